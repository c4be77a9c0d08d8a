"""A fleet in counting-process form: intervals at risk, each on a clock and in a stratum.

Such a (start, stop] interval of one system is called a spell here.
"""

from typing import NamedTuple

import numpy as np

from ..._core.errors import DataError
from ..._data.fleet import FAILURE, Fleet
from ..._data.history import round_up
from ..._data.names import cell_text
from ..._models.columns import column, failures_of, refuse_rows
from ..._models.covariates import Covariates

_SAME_GAP = 1e-12  # of the greatest age: gaps are differences, which rounding can set apart


class Options(NamedTuple):
    """The arguments of `cox` that shape the risk sets, kept with its result."""

    ties: str
    clock: str
    by_failure: bool | int
    strata: tuple[str, ...]
    cause: str | None
    unobserved: str | None
    cluster: str | None = None


class Rows(NamedTuple):
    """Padded spells. Spell r holds the failure times `first[r]:stop[r]`, sorted by stratum."""

    values: np.ndarray  # of the covariates, standardised
    system: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    failed: np.ndarray  # at the time `stop - 1`
    shares: np.ndarray  # of the tied failures' risk that has left before this one
    weights: np.ndarray  # 0 for padding


class Spells(NamedTuple):
    """The observed spells, with what undoes the standardisation of their covariates."""

    rows: Rows
    means: np.ndarray  # by stratum
    deviations: np.ndarray
    time: np.ndarray  # by spell, where it ends, like the next
    stratum: np.ndarray
    strata: list[tuple[str, ...]]

    @property
    def failures(self) -> np.ndarray:
        return np.flatnonzero(self.rows.failed)


def spells_of(fleet: Fleet, covariates: Covariates, options: Options) -> Spells:
    """Build the risk sets of a fleet, as the range of failure times that each spell covers."""
    events = fleet.kind == FAILURE
    events = events if options.cause is None else failures_of(fleet, options.cause)
    observed = fleet.observed
    if not (events & observed).any():
        raise DataError("No failure was observed, so there is nothing to regress.")
    if options.unobserved is None and (options.by_failure or options.clock == "gaps"):
        refuse_rows(
            fleet,
            fleet._unseen,
            "the time before this row was not observed, so the number and the time of the earlier "
            'failures are unknown. If the table lists them all, pass unobserved="recorded".',
        )
    start, time = _on_clock(fleet, events, options.clock)
    strata, stratum = _strata(fleet, events, options)
    times = np.unique(time[events & observed])
    base = stratum * (times.size + 1)
    keys = np.unique((base + np.searchsorted(times, time))[events & observed])
    first, stop = (
        np.searchsorted(keys, base + np.searchsorted(times, x, "right")) for x in (start, time)
    )
    # A system that fails twice at one age is at risk once, in the spell before.
    again = events & observed & (first == stop)
    follows = np.roll(events & observed, 1) & (np.roll(stratum, 1) == stratum)
    refuse_rows(
        fleet,
        again & ~follows,
        "the system fails with no time at risk in this stratum. Give the exact times; merge tied "
        'rows when reading the table; or use clock="gaps".',
    )

    failed = events[observed]
    place = stop[observed][failed]
    order = np.argsort(place, kind="stable")
    shares = np.zeros(failed.size)
    if options.ties == "efron":
        rank = np.arange(place.size) - np.searchsorted(place[order], place[order])
        shares[np.flatnonzero(failed)[order]] = rank / np.bincount(place)[place[order]]
    marks = covariates.marks(fleet.columns)
    values = np.column_stack([marks[name][observed] for name in covariates.coefficients])
    # Each stratum's baseline absorbs a shift of its covariates, so each is centred by itself.
    counts = np.maximum(np.bincount(stratum[observed], minlength=len(strata)), 1)
    sums = [np.bincount(stratum[observed], own, len(strata)) for own in values.T]
    means = np.column_stack(sums) / counts[:, None]
    values = values - means[stratum[observed]]
    deviations = values.std(axis=0)
    # A spread that is only the rounding of the mean counts as none.
    deviations = np.where(deviations > 1e-10 * np.abs(means).max(axis=0), deviations, np.inf)
    own = fleet.system_index[observed], first[observed], stop[observed]
    rows = Rows(values / deviations, *own, failed, shares, np.ones(failed.size))
    # All small data sets are padded to one shape, and so share one compilation.
    spare = max(round_up(max(failed.size, len(fleet))), 256) - failed.size
    rows = Rows(*(np.pad(x, [(0, spare)] + [(0, 0)] * (x.ndim - 1)) for x in rows))
    return Spells(rows, means, deviations, time[observed], stratum[observed], strata)


def _on_clock(fleet: Fleet, events: np.ndarray, clock: str) -> tuple[np.ndarray, np.ndarray]:
    """Where each spell starts and ends. The first on a clock is at risk at time zero itself."""
    time = fleet.time
    opens = np.zeros(events.size, bool)
    opens[fleet.offsets[:-1]] = True
    if clock == "gaps":
        origins = np.where(opens, 0.0, np.roll(time, 1))
        opens |= np.roll(events, 1)
        time = time - origins[np.maximum.accumulate(np.where(opens, np.arange(time.size), 0))]
        distinct, places = np.unique(time, return_inverse=True)
        apart = np.diff(distinct, prepend=-np.inf) > _SAME_GAP * fleet.end.max()
        time = distinct[apart][np.cumsum(apart) - 1][places]
    return np.where(opens, -np.inf, np.roll(time, 1)), time


def _strata(
    fleet: Fleet, events: np.ndarray, options: Options
) -> tuple[list[tuple[str, ...]], np.ndarray]:
    """The label of each stratum, and the stratum of each row."""
    parts = [column(fleet, name) for name in options.strata]
    for name, values in zip(options.strata, parts, strict=True):
        blank = np.isnan(values) if values.dtype.kind == "f" else values == ""
        refuse_rows(fleet, blank, f"the stratum {name!r} is blank. Fill it in on every row.")
    if options.by_failure:
        earlier = np.cumsum(events) - events
        number = 1 + earlier - earlier[fleet.offsets[:-1]][fleet.system_index]
        parts.append(
            number if options.by_failure is True else np.minimum(number, options.by_failure)
        )
    stratum, examples = np.zeros(events.size, int), np.zeros(1, int)
    for values in parts:
        levels, codes = np.unique(values, return_inverse=True)
        _, examples, stratum = np.unique(
            stratum * levels.size + codes, return_index=True, return_inverse=True
        )
    return [tuple(cell_text(values[row]) for values in parts) for row in examples], stratum
