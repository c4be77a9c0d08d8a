"""Doubts about unused columns of moments: a start of service, a retirement, an outage's end."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._core.messages import Message, use
from ..._data.names import quoted
from ..notices import MATERIAL, notify
from ..roles import guesses
from ..values import looks, words
from ..values.codes import END
from ..values.dates import DAY, looks_like_dates, looks_like_years
from ..values.table import Column, bare_key
from ..values.words import says
from .evidence import Evidence, or_ignore

_WINDOW_NAMES = re.compile(r"(entry|start|end|stop)(age|time|date|ofrecords?|ofobservation)?")


class Moments(NamedTuple):
    """A column's `values` beside the `time` and `system` of sampled rows.

    A register's column has more in `every`, since systems without rows have a value too.
    """

    column: Column
    values: np.ndarray
    every: np.ndarray
    time: np.ndarray
    system: np.ndarray

    def mostly(self, holds: np.ndarray) -> bool:
        filled = ~np.isnan(self.values) & ~np.isnan(self.time)
        # A tenth of the rows may be slips.
        return bool(np.count_nonzero(holds) >= 0.9 * np.count_nonzero(filled))

    @property
    def constant(self) -> bool:
        return not looks.varies(self.values, self.system)


def doubt_bound(seen: Evidence, column: Column) -> None:
    if _doubt_name(seen, column) or says(words.BOOKKEEPING, column.name) or not seen.sample.size:
        return
    part = column.select(seen.sample) if seen.in_log(column) else column
    every = guesses.moments(seen.cells, part) if seen.line.dated else seen.cells.peek_numbers(part)
    if every is None or looks.truths(part) is not None:
        return
    system, name = seen.system[seen.sample], quoted(column.name)
    values = every if seen.in_log(column) else every[system]
    found = Moments(column, values, every, seen.line.time[seen.sample], system)
    if _doubt_other_end(seen, found):
        return
    if _starts_service(seen, found):
        kind, role = "when each system was new", "in_service"
    elif _ends_service(seen, found):
        closed = seen.line.dated or "end" in seen.roles.bounds
        kind, role = "when each system left service", "retired" if closed else "end"
    elif _ends_outages(seen, found):
        kind, role = "when each outage ended", "restored"
    else:
        return
    share = _share_at_stake(seen, found, role)
    # A slight change gets a line in the account, if the column's name speaks for it too.
    named = any(says(x, column.name) for x in (words.INSTALLED, words.RETIRED, words.CLOSING))
    if share >= MATERIAL or named:
        notify(
            f"Column {name} was not used, but may say {kind}, which would change the exposure by "
            f"{share:.1%}. If so, ",
            use(**{role: column.name}),
            ". ",
            Message("If not, ", use(restored=False), ".")
            if role == "restored"
            else or_ignore(column),
            weight=share,
        )


def _share_at_stake(seen: Evidence, found: Moments, role: str) -> float:
    """By what share the exposure of the sampled systems would change if the column had `role`."""
    starts, stops = seen.spans
    if seen.in_log(found.column):
        moments, judged = np.full(len(starts), np.nan), np.unique(found.system)
        np.fmax.at(moments, found.system, seen.on_calendar(found.values))
    else:
        moments, judged = seen.on_calendar(found.every), np.arange(len(starts))
    if role == "restored":
        until = np.minimum(seen.on_calendar(found.values), stops[found.system])
        change = np.nansum(np.maximum(until - seen.on_calendar(found.time), 0))
    elif role == "in_service":
        bounded = seen.line.entry is not None or seen.roles.starts_with_records
        moved = np.maximum(moments, starts) if bounded else moments
        change = np.nansum(np.abs(np.minimum(moved, stops) - starts)[judged])
    else:
        moved = np.maximum(moments, starts)
        moved = moved if seen.line.end is None else np.minimum(moved, stops)
        change = np.nansum(np.abs(moved - stops)[judged])
    exposure = np.nansum((stops - starts)[judged])
    return min(float(change / exposure), 1.0) if exposure > 0 else 1.0


def _doubt_name(seen: Evidence, column: Column) -> bool:
    match, bounds = _WINDOW_NAMES.fullmatch(bare_key(column.name)), seen.roles.bounds
    if not match or "columns" in seen.options:
        return False
    role = "entry" if match[1] in ("entry", "start") else "end"
    overridden = match[0] == role and not isinstance(bounds.get(role), Column)
    if bounds.keys() & {"entry", "end"} and not overridden:
        return False
    if role == "end" and seen.line.dated and not overridden:
        return False
    if seen.in_log(column) and looks.text_varies(column, seen.system):
        return False
    notify(
        f"Column {quoted(column.name)} was kept as an ordinary column. If it bounds the "
        "observation, ",
        use(**{role: column.name}),
        ". ",
        or_ignore(column),
    )
    return True


def _doubt_other_end(seen: Evidence, found: Moments) -> bool:
    """The clock may be one end of an interval, and this column the other."""
    if seen.roles.layout != "time" or seen.roles.restored or not seen.in_log(found.column):
        return False
    return _doubt_starts(seen, found) or _doubt_stops(seen, found)


def _doubt_starts(seen: Evidence, found: Moments) -> bool:
    """Starts of intervals, which matter if a first one is late or there is a hole between two."""
    line, column, clock = seen.line, found.column, seen.roles.clock
    if "entry" in seen.roles.bounds or not (found.values <= found.time).all():
        return False
    order = np.lexsort((found.time, found.system))
    system = found.system[order]
    starts, stops = (line.ages(x[order], system) for x in (found.values, found.time))
    first = np.diff(system, prepend=-1) != 0
    joined = starts == np.where(first, 0.0, np.roll(stops, 1))
    named = says(words.OPENING, column.name) or words.are_numbered_pair(column.name, clock.name)
    named &= not line.dated and bool((starts < stops).any())
    chained = looks.are_chained(starts, stops, system)
    if joined.all() or (starts < 0).any() or not (chained or named):
        return False
    remedy = {"start": column.name, "stop": clock.name}
    notify(
        f"Column {quoted(column.name)} was not used, but may say from when each row's interval "
        "was observed. If so, ",
        use(**remedy),
        ". ",
        or_ignore(column),
    )
    return True


def _doubt_stops(seen: Evidence, found: Moments) -> bool:
    """If the clock holds the starts, every event is read one interval too early."""
    column, clock = found.column, seen.roles.clock
    if not (found.values >= found.time).all() or not (found.values > found.time).any():
        return False
    chained = looks.are_chained(found.time, found.values, found.system)
    if not chained and not words.are_numbered_pair(clock.name, column.name):
        return False
    remedy = {"start": clock.name, "stop": column.name}
    notify(
        f"Column {quoted(column.name)} was not used, but may say when each row's event was, at "
        f"the end of an interval that starts at {quoted(clock.name)}. If so, ",
        use(**remedy),
        ". ",
        or_ignore(column),
    )
    return True


def _starts_service(seen: Evidence, found: Moments) -> bool:
    line, values, time = seen.line, found.values, found.time
    if isinstance(seen.roles.bounds.get("in_service"), Column | Mapping):
        return False
    if not found.constant or np.isnan(values).all() or not found.mostly(values <= time):
        return False
    named = says(words.INSTALLED, found.column.name)
    if line.origin is not None and np.array_equal(values, line.origin[found.system]):
        return False
    if line.dated:
        earlier = looks_like_dates(found.column) and bool((values < time).all())
        return named or earlier or _long_precedes(values, time)
    years, in_years = (looks_like_years(x, whole=False) for x in (values, time))
    if line.origin is None:
        # Calendar years that were read as ages have a doubt of their own.
        return named and not years and not in_years and "in_service" not in seen.options
    return years == in_years and (named or (years and bool((values < time).any())))


def _long_precedes(starts: np.ndarray, events: np.ndarray) -> bool:
    """The year or the month of each event comes before it too, but never by more than a year."""
    return bool((events - starts > 366 * DAY).any())


def _ends_service(seen: Evidence, found: Moments) -> bool:
    line, column, bounds = seen.line, found.column, seen.roles.bounds
    if "retired" in bounds or isinstance(bounds.get("end"), Column) or line.start is not None:
        return False
    if not found.constant or not found.mostly(found.values >= found.time):
        return False
    if line.end is not None and not (found.every < np.fmax.reduce(line.end)).any():
        return False
    retired = says(words.RETIRED, column.name)
    if (seen.code == END).any() and not (retired and line.dated):
        return False
    named = retired or says(words.CLOSING, column.name)
    repeated = np.bincount(found.system[found.values == found.values], minlength=1).max() > 1
    if not line.dated:
        near = (found.values >= found.time) & (found.values <= 3 * np.fmax.reduce(found.time))
        enough = line.end is None and repeated and len(np.unique(found.system)) > 3
        return named or bool(enough and near.all())
    if not seen.in_log(column):
        return named or bool(np.fmin.reduce(found.every) > np.fmin.reduce(found.time))
    # With one row a system, the end of an outage is constant too.
    return (retired or bool(repeated)) and (named or bool((found.values > found.time).any()))


def _ends_outages(seen: Evidence, found: Moments) -> bool:
    stated = seen.options.keys() & {"restored", "downtime"}
    if stated or seen.roles.layout != "time" or not seen.in_log(found.column):
        return False
    if not seen.line.dated and not says(words.CLOSING, found.column.name):
        return False
    if found.constant and seen.rows_of_system.max() > 1 and not seen.line.dated:
        return False
    ends = seen.line.end
    if found.constant and ends is not None and (found.values >= ends[found.system]).all():
        return False
    return found.mostly(found.values >= found.time) and bool((found.values > found.time).any())
