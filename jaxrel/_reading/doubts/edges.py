"""Doubts about the two ends of the window: a log that starts late, or stops early.

Time outside the true records counts as exposure without failures, which lowers every rate and
makes a false trend. It shows as a step in the rate of events along the calendar.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..._core.messages import Message, option, use
from ..._data.fleet import FAILURE
from ..._data.names import counted, quoted
from ..notices import MATERIAL, TABLE_ROWS, notify
from ..values.codes import CHANGE, END, ENTRY, LEFT_OUT
from ..values.dates import shown
from ..values.table import Column
from .evidence import Evidence

# The pace of a log is judged by at least this many events, if it has them.
_PACE_EVENTS = 20
# A step is abrupt if a stretch of this many times their exposure, just before them, holds at most
# this share of their number: a rate 30 times as low, which no smooth ageing gives.
_QUIET_STRETCH, _QUIET_SHARE = 3, 0.1
# At most this share of all events may be strays, or three in a short log.
_MOST_STRAYS = 0.05
# The p-values that raise a doubt: about an end that nobody stated, and about one that was stated.
_UNSTATED, _STATED = 0.005, 1e-6


class _Step(NamedTuple):
    """The log is in full swing from `moment`, after `strays` events and a `share` of exposure."""

    moment: float
    strays: int
    share: float
    p_value: float


@dataclasses.dataclass(frozen=True)
class _Axis:
    """The calendar as plain numbers, with the span over which each system was observed."""

    starts: np.ndarray
    stops: np.ndarray

    def reversed(self) -> "_Axis":
        return _Axis(-self.stops, -self.starts)

    def exposure_until(self, moments: np.ndarray) -> np.ndarray:
        def time_since(edges: np.ndarray) -> np.ndarray:
            edges = np.sort(edges)
            passed = np.searchsorted(edges, moments)
            return passed * moments - np.append(0.0, np.cumsum(edges))[passed]

        return time_since(self.starts) - time_since(self.stops)

    @property
    def exposure(self) -> float:
        return float(np.sum(self.stops - self.starts))


def doubt_edges(seen: Evidence) -> None:
    line = seen.line
    if line.origin is None or line.start is not None:
        return
    starts, stops = seen.spans
    observed = starts < stops
    times = seen.on_calendar(line.time)
    counting = (seen.code > LEFT_OUT) & (seen.code < CHANGE)
    counting &= (times >= starts[seen.system]) & (times <= stops[seen.system])
    if not counting.any() or not observed.any():
        return
    axis = _Axis(starts[observed], stops[observed])
    # An entry that names the column of in-service dates says that the records are complete.
    entry = seen.roles.bounds.get("entry")
    complete = isinstance(entry, Column) and entry is seen.roles.bounds.get("in_service")
    if not (complete or seen.roles.starts_at_first_row or (seen.code == ENTRY).any()):
        _doubt_edge(seen, axis, times, counting, "entry")
    if line.end is not None and not (seen.code == END).any():
        _doubt_edge(seen, axis.reversed(), -times, counting, "end")


def _doubt_edge(
    seen: Evidence, axis: _Axis, times: np.ndarray, counting: np.ndarray, edge: str
) -> None:
    """Judge all events, then each log of several, then the failures among other events."""
    stated = seen.roles.bounds.get(edge) not in (None, "first", "last")
    threshold = _STATED if stated else _UNSTATED
    whole = f"The records of column {quoted(seen.roles.clock.name)}"
    trials = [(whole, _abrupt_step(axis, times[counting]), threshold)]
    from_new = edge == "entry" and seen.line.entry is None
    log = seen.cells.table.rows // TABLE_ROWS
    if log.min() < log.max():
        for number in np.unique(log[counting]):
            step = _silence(
                axis, times[counting & (log == number)], times[counting].min(), from_new
            )
            trials.append((f"The records of log {number}", step, _UNSTATED))
    failed = counting & (seen.code == FAILURE)
    if failed.any() and (counting & ~failed).any():
        trials.append(("The failures", _abrupt_step(axis, times[failed]), _STATED))
    for subject, step, level in trials:
        if step is not None and step.p_value < level and step.share >= MATERIAL:
            notify(_edge_message(seen, subject, step, edge), weight=step.share)
            return


def _distinct(times: np.ndarray) -> np.ndarray:
    """`np.unique`, but hashing first, since a log of dates has few different ones."""
    import pandas as pd

    return np.sort(pd.unique(times))


def _abrupt_step(axis: _Axis, times: np.ndarray) -> _Step | None:
    """The clearest step from a near silence to the full pace, after at most a few stray events."""
    from scipy.special import bdtr

    # Events at one moment count once, since a batch of orders says little about a rate.
    moments = _distinct(times)
    exposure = axis.exposure_until(moments)
    most = max(int(_MOST_STRAYS * len(moments)), min(3, len(moments) // 5))
    first = np.arange(most + 1)
    last = np.minimum(first + np.maximum(_PACE_EVENTS - 1, 2 * first), len(moments) - 1)
    busy, pace = exposure[last] - exposure[first], last - first
    quiet_from = exposure[first] - _QUIET_STRETCH * busy
    within_quiet = first - np.searchsorted(exposure, quiet_from)
    abrupt = (pace > 0) & (quiet_from > 0) & (within_quiet <= _QUIET_SHARE * pace)
    if not abrupt.any():
        return None
    first, last = first[abrupt], last[abrupt]
    # At a constant rate, the number of events before the step is binomial.
    p_values = bdtr(first, last, exposure[first] / exposure[last])
    best = int(np.argmax(exposure[first] * (p_values <= max(p_values.min(), _STATED))))
    # Of steps that are all beyond doubt, the earliest that ends the long silence is the true one.
    near = exposure[first] >= (1 - MATERIAL) * exposure[first[best]]
    chosen = int(np.argmax(near & (p_values <= max(p_values[best], _STATED))))
    moment = moments[first[chosen]]
    share = exposure[first[chosen]] / axis.exposure
    return _Step(moment, int(np.sum(times < moment)), share, p_values[chosen])


def _silence(axis: _Axis, times: np.ndarray, others_from: float, from_new: bool) -> _Step | None:
    """The time before a log's first event, and the chance of it at that log's mean rate."""
    if times.min() <= others_from:
        return None
    moments = _distinct(times)
    before, share = axis.exposure_until(np.array([others_from, moments[0]])) / axis.exposure
    # The other logs must have run for a while without this one.
    if share - before < 2 * MATERIAL:
        return None
    # New systems may fail at a rate that rises with their age, which leaves a longer silence.
    expected_share = share**2 if from_new else share
    return _Step(moments[0], 0, share, (1 - expected_share) ** len(moments))


def _edge_message(seen: Evidence, subject: str, step: _Step, edge: str) -> Message:
    moment = seen.from_calendar(step.moment if edge == "entry" else -step.moment)
    value = str(moment.astype("datetime64[D]")) if seen.line.dated else float(moment)
    verb, side = ("start", "before") if edge == "entry" else ("stop", "after")
    events = f"only {counted(step.strays, 'event')}" if step.strays else "no event"
    finding = (
        f"{subject} seem to {verb} on {shown(moment)}: {step.share:.0%} of the exposure lies "
        f"{side} then, with {events}. That time counts as observed, so rates come out low and a "
        "trend may be false. "
    )
    if edge == "end":
        remedy = use(end=value, unmatched="after-end") if step.strays else use(end=value)
        return Message(finding, "If the records end then, ", remedy, ".")
    advice = Message(finding, "If the records began then, ", use(entry=value))
    origin = seen.roles.bounds.get("in_service")
    if isinstance(origin, Column):
        return Message(advice, "; if they are complete, ", option(entry=origin.name), ".")
    return Message(advice, ".")
