"""Records cut in two: a past to fit, and the counts of a future to score."""

import dataclasses

import numpy as np

from .._core.errors import DataError, warn
from .._data.account import Account
from .._data.fleet import FAILURE, FIRST_MAINTENANCE, NO_EVENT, Fleet
from .._data.moments import Duration, Moment, ages_at, durations
from .._data.names import counted
from .._future.in_service import leaving_ages, planned_ends, were_retired
from .._models.columns import is_numeric
from .._simulation.design import ends_at_a_failure

_MOST_UNWATCHED = 0.05  # the share of the held-out time that may pass without a word
_NEGLIGIBLE = 0.01


@dataclasses.dataclass(frozen=True, eq=False)
class Holdout:
    """`horizons` and `observed` are by system of the `past`. Nothing else tells of the future."""

    past: Fleet
    horizons: np.ndarray  # the time watched after the cut
    observed: np.ndarray
    newcomers: tuple[int, int]  # the systems first watched after the cut, and their failures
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
    """A failure that closes a record also sets its window, so it may be left uncounted."""
    if (holdout is None) == (cut is None):
        raise TypeError("Give either holdout=, a span before each record's end, or cut=, a date.")
    leaving = leaving_ages(fleet) if leaving is None else leaving
    ends = planned_ends(fleet, leaving)
    ages = (
        ends - durations(fleet, holdout, "holdout") if cut is None else ages_at(fleet, cut, "cut")
    )
    # A subtraction must not move an event that falls on the cut to the other side.
    system, slack = fleet.system_index, 1e-12 * fleet.end
    on_cut = np.abs(fleet.time - ages[system]) <= slack[system]
    ages = np.minimum(ages, fleet.end)
    ages[system[on_cut]] = fleet.time[on_cut]

    later = np.clip(fleet.time - ages[system], 0, fleet.gap)
    failed = (fleet.kind == FAILURE) & fleet.observed & (fleet.time > ages[system])
    horizons, counts = (np.bincount(system, x) for x in (later * fleet.observed, failed))
    known = ages > fleet.entry
    if not known.any():
        raise DataError("Nothing was watched before the cut. Hold out less.")
    if not horizons[known].any():
        raise DataError("No system was watched both before and after the cut. Move it earlier.")
    closing = ends_at_a_failure(fleet) & (horizons > 0) & known & np.isinf(leaving)
    if count_closing and closing.sum() > _NEGLIGIBLE * counts[known].sum():
        warn(
            f"The records of {counted(closing.sum(), 'system')} end at a failure. If that is why "
            "they end, the held-out count is too high by as many. Give the true end of observation."
        )
    unwatched = 1 - horizons[known].sum() / later[known[system]].sum()
    if interrupted := bool(unwatched > _MOST_UNWATCHED):
        warn(
            f"{unwatched:.0%} of the held-out time was not watched. Each system is forecast for as "
            "long as it was watched, as if without a break."
        )
    horizons = np.where((horizons > 0) & (leaving > ages), horizons + ends - fleet.end, 0.0)
    if not horizons[known].any():
        raise DataError("No system was still in service at the cut. Move it earlier.")
    counts -= closing * (not count_closing)
    newcomers = int(np.count_nonzero(~known)), int(counts[~known].sum())
    past = _up_to(fleet.take(known), ages[known])
    return Holdout(past, horizons[known], counts[known].astype(int), newcomers, interrupted)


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
        # A covariate holds over the spell that the cut falls in. A mark is of the event to come.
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
