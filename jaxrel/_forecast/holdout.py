"""Records cut in two: a past to fit, and the counts of a future to score."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from .._core.errors import DataError, warn
from .._core.keys import whole_number
from .._data.account import Account
from .._data.calendar import SECONDS_IN
from .._data.fleet import FAILURE, FIRST_MAINTENANCE, NO_EVENT, Fleet
from .._data.moments import Duration, Moment, ages_at, durations
from .._data.names import counted
from .._future.in_service import leaving_ages, planned_ends, were_retired
from .._models.columns import is_numeric
from .._simulation.design import ends_at_a_failure

_MOST_UNOBSERVED = 0.05  # the share of the held-out time that may be unobserved with no warning
_NEGLIGIBLE = 0.01  # of the held-out failures
_SHORTEST_PAST = 0.1  # of the records, that the earliest of several origins keeps to fit
_ROUNDING = 1e-12  # times that are this close, relative to their size, count as equal


@dataclasses.dataclass(frozen=True, eq=False)
class Holdout:
    """`horizons` and `observed` are by system of the `past`. Nothing else tells of the future."""

    past: Fleet
    horizons: np.ndarray  # the time observed after the cut
    observed: np.ndarray
    newcomers: tuple[int, int]  # the systems first observed after the cut, and their failures
    interrupted: bool  # whether pauses take up much of the held-out time

    @property
    def scored(self) -> np.ndarray:
        return self.horizons > 0


def split(
    fleet: Fleet,
    holdout: Duration | None,
    cut: Moment | None,
    leaving: np.ndarray | None = None,
    *,
    count_closing: bool = True,
) -> Holdout:
    """Cut at one moment, and hold out all that follows.

    A failure that closes a record also sets its window, so it may be left uncounted.
    """
    if (holdout is None) == (cut is None):
        raise TypeError("Give either holdout=, a span before each record's end, or cut=, a date.")
    leaving = leaving_ages(fleet) if leaving is None else leaving
    ends = planned_ends(fleet, leaving)
    ages = (
        ends - durations(fleet, holdout, "holdout") if cut is None else ages_at(fleet, cut, "cut")
    )
    return between(fleet, ages, ends, leaving, count_closing)


def rolling_cuts(
    fleet: Fleet,
    holdout: Duration,
    origins: int | Sequence[Moment],
    step: Duration | None,
    leaving: np.ndarray,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each origin, the latest first: each system's age there, and at the end of its window."""
    spans = durations(fleet, holdout, "holdout")
    ends = planned_ends(fleet, leaving)
    if isinstance(origins, Iterable) and not isinstance(origins, str):
        if step is not None:
            raise TypeError("step= spaces a number of origins. A list of origins needs none.")
        cuts = sorted((ages_at(fleet, x, "origins") for x in origins), key=np.sum, reverse=True)
        if not cuts:
            raise ValueError("origins must be a number, or a list of one or more dates or ages.")
        return [(ages, np.minimum(ages + spans, ends)) for ages in cuts]
    count = whole_number("origins", origins)
    last = ends
    steps = spans
    if fleet.calendar is not None:
        # One date for all, so that no system's past overlaps another's future.
        last = fleet.calendar.ages(fleet.calendar.dates(fleet.end).max())
        steps = np.minimum(spans, SECONDS_IN["years"] / SECONDS_IN[fleet.calendar.unit])
    if step is not None:
        steps = durations(fleet, step, "step")
    elif count > 1:
        room = (1 - _SHORTEST_PAST) * np.max(last - fleet.entry) - spans.max()
        steps = np.minimum(steps, room / (count - 1))
    if count > 1 and not steps.max() > 0:
        raise DataError("The records leave no room for an earlier origin. Hold out less.")
    cuts = [last - spans - back * steps for back in range(count)]
    return [(ages, np.minimum(ages + spans, ends)) for ages in cuts]


def between(
    fleet: Fleet, ages: np.ndarray, stops: np.ndarray, leaving: np.ndarray, count_closing: bool
) -> Holdout:
    """Cut each system at one age, and hold out what followed up to another.

    A system that left service counts as observed up to its stop all the same.
    """
    system = fleet.system_index
    ages = np.minimum(_onto_rows(fleet, ages), fleet.end)
    stops = _onto_rows(fleet, stops)
    later = np.minimum(fleet.time, stops[system]) - np.maximum(fleet.time - fleet.gap, ages[system])
    later = np.where(later > _ROUNDING * fleet.time, later, 0.0)
    inside = (fleet.time > ages[system]) & (fleet.time <= stops[system])
    failed = (fleet.kind == FAILURE) & fleet.observed & inside
    horizons = np.bincount(system, later * fleet.observed)
    counts = np.bincount(system, failed)
    known = ages > fleet.entry
    if not known.any():
        raise DataError("Nothing was observed before the cut. Hold out less.")
    if not horizons[known].any():
        raise DataError("No system was observed both before and after the cut. Move it earlier.")
    closing = ends_at_a_failure(fleet) & (horizons > 0) & known & np.isinf(leaving)
    closing &= fleet.end <= stops
    if count_closing and closing.sum() > _NEGLIGIBLE * counts[known].sum():
        warn(
            f"The records of {counted(closing.sum(), 'system')} end at a failure. If that is why "
            "they end, the held-out count is too high by as many. Give the true end of observation."
        )
    unobserved = 1 - horizons[known].sum() / later[known[system]].sum()
    interrupted = bool(unobserved > _MOST_UNOBSERVED)
    if interrupted:
        warn(
            f"{unobserved:.0%} of the held-out time was not observed. Each system is forecast for "
            "as long as it was observed, as if without a break."
        )
    after_leaving = np.maximum(stops - fleet.end, 0.0)
    horizons = np.where((horizons > 0) & (leaving > ages), horizons + after_leaving, 0.0)
    if not horizons[known].any():
        raise DataError("No system was still in service at the cut. Move it earlier.")
    if not count_closing:
        counts -= closing
    newcomers = int(np.count_nonzero(~known & (stops > fleet.entry))), int(counts[~known].sum())
    past = _up_to(fleet.take(known), ages[known])
    return Holdout(past, horizons[known], counts[known].astype(int), newcomers, interrupted)


def _onto_rows(fleet: Fleet, ages: np.ndarray) -> np.ndarray:
    """Snap each age to a row within rounding of it, so that no event crosses a cut by rounding."""
    system = fleet.system_index
    ages = np.array(ages)
    near = np.abs(fleet.time - ages[system]) <= _ROUNDING * fleet.end[system]
    ages[system[near]] = fleet.time[near]
    return ages


def _up_to(fleet: Fleet, ages: np.ndarray) -> Fleet:
    """The fleet as it stood at each system's age."""
    system = fleet.system_index
    before = fleet.time <= ages[system]
    first = np.diff(system, prepend=-1) != 0
    spans = ~before & (first | (np.roll(fleet.time, 1) < ages[system]))
    kept = before | spans
    kind = np.where(spans, NO_EVENT, fleet.kind)
    done = np.unique(kind[kept & (kind >= FIRST_MAINTENANCE)])
    kind = np.where(kind < FIRST_MAINTENANCE, kind, FIRST_MAINTENANCE + np.searchsorted(done, kind))

    def known_then(values: np.ndarray) -> np.ndarray:
        # A covariate holds over the interval that the cut falls in. A mark is of the event to come.
        blank = np.isnan(values) if is_numeric(values) else values == ""
        is_mark = blank.any() and blank[fleet.kind == NO_EVENT].all()
        return np.where(spans & is_mark, np.nan if is_numeric(values) else "", values)

    gone = were_retired(fleet) & (fleet.end <= ages)
    whole = fleet._replace(
        time=np.minimum(fleet.time, ages[system]),
        kind=kind,
        maintenance=[fleet.maintenance[code - FIRST_MAINTENANCE] for code in done],
        columns={name: known_then(values) for name, values in fleet.columns.items()},
        account=Account(
            unit=fleet.account.unit, retired=tuple(fleet.ids[gone].astype(str).tolist())
        ),
    )
    offsets = np.append(0, np.cumsum(np.bincount(system[kept], minlength=len(fleet))))
    return whole._with_rows(np.flatnonzero(kept), offsets)
