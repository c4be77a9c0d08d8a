"""`describe`, and its result."""

import dataclasses
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._core.errors import DataError
from .._core.messages import Message, option
from .._core.results import Interval, check_level
from .._data.account import as_lines
from .._data.calendar import SECONDS_IN
from .._data.fleet import Fleet
from .._data.kinds import as_fleet
from .._data.names import cell_text, counted, listed
from .._data.periods import CALENDAR_PERIODS, calendar_edges, period_names, periods_between
from .._data.spans import rounded, span
from .._models.columns import CAUSE
from . import figures

if TYPE_CHECKING:
    import pandas as pd

# Three years by month still fit on a screen.
_MOST_PERIODS = 36
# A table by a period that is asked for may be long, but more rows than this are a slip of the unit.
_MOST_ROWS = 100_000
# The worst systems and causes that fit on a printed line.
_NAMED = 3
NO_CAUSE = "not given"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Description:
    """The plain figures of a fleet. They are averages over its records, and assume no model.

    Attributes
    ----------
    systems, failures : int
        How many there are.
    exposure : float
        The running time under observation, in the fleet's `unit`.
    mtbf : Interval
        The mean time between one system's failures: exposure over failures.
    mttr, availability : Interval or None
        The mean time to repair, and running time over running and repair time. Stops for
        maintenance count in neither. They are None if the records have no downtime.
    unit : str or None
        The unit of time, where it is known.

    Examples
    --------
    >>> figures = jr.describe(jr.Fleet.from_times({"a": [20, 50, 90], "b": [70]}, end=100))
    >>> figures.failures, figures.exposure, figures.mtbf.estimate
    (4, 200.0, 50.0)
    >>> figures.by_system()["failures"].to_dict()
    {'a': 3, 'b': 1}
    """

    systems: int
    failures: int
    exposure: float
    mtbf: Interval
    mttr: Interval | None
    availability: Interval | None
    unit: str | None
    _fleet: Fleet

    def summary(self) -> "pd.DataFrame":
        """The `estimate`, `standard_error`, `lower`, `upper` and `method` of each figure."""
        import pandas as pd

        names = ("estimate", "standard_error", "lower", "upper", "method")
        found = {"mtbf": self.mtbf, "mttr": self.mttr, "availability": self.availability}
        rows = {key: [getattr(x, name) for name in names] for key, x in found.items() if x}
        return pd.DataFrame.from_dict(rows, "index", columns=names).rename_axis("figure")

    def by_system(self) -> "pd.DataFrame":
        """The Pareto table of the systems, with the most failures first.

        It has their `failures`, `share` and `cumulative` share, their `exposure` and `mtbf`, and
        their `downtime` and `mttr` if the records have downtime.
        """
        fleet = self._fleet
        exposure = np.bincount(fleet.system_index, fleet.gap * fleet.observed)
        return self._pareto("system", fleet.ids, fleet.system_index, exposure)

    def by_cause(self) -> "pd.DataFrame":
        """The same table for the causes. Each has the exposure of the whole fleet."""
        fleet = self._fleet
        if CAUSE not in fleet.columns:
            fault = "The fleet has no causes. Name their column with "
            raise DataError(Message(fault, option("cause"), " when reading it."))
        import pandas as pd

        index, values = pd.factorize(fleet.columns[CAUSE], sort=True, use_na_sentinel=False)
        names = np.array([cell_text(value) or NO_CAUSE for value in values], dtype=object)
        table = self._pareto("cause", names, index, np.full(len(names), self.exposure))
        return table[table["failures"] > 0]

    def by_period(
        self, period: Literal["day", "week", "month", "quarter", "year"] | float | None = None
    ) -> "pd.DataFrame":
        """The `failures`, `exposure` and `rate` of each period, from its `start` to its `stop`.

        Periods are those of the calendar if the fleet has dates, and otherwise bands of age, whose
        width is a number. By default there are at most 36. A failure that was only counted falls
        in the period of its inspection.
        """
        import pandas as pd

        fleet, failures = self._fleet, figures.failures_by_row(self._fleet)
        stops, rows = fleet.time, fleet.observed
        starts = stops - fleet.gap
        if fleet.calendar is None:
            name, edges = _bands_of_age(starts[rows].min(), stops[rows].max(), period)
            cuts = edges
        else:
            opening, closing = (
                fleet.calendar.dates(x, fleet.system_index) for x in (starts, stops)
            )
            name, edges = _calendar_periods(opening[rows], closing[rows], failures[rows], period)
            tick = np.timedelta64(round(SECONDS_IN[fleet.calendar.unit]), "s")
            starts, stops, cuts = ((x - edges[0]) / tick for x in (opening, closing, edges))
        # A date belongs to the period that it opens, and an age to the band that it closes.
        place = np.searchsorted(cuts, stops, "left" if fleet.calendar is None else "right") - 1
        counts = np.bincount(np.clip(place, 0, len(cuts) - 2), failures, len(cuts) - 1)
        exposure = np.diff(_time_since(starts[rows], cuts) - _time_since(stops[rows], cuts))
        exposure[0] += self.exposure - exposure.sum()
        exposure[exposure < 1e-9 * self.exposure] = 0.0
        table = {"start": edges[:-1], "stop": edges[1:], "failures": counts.astype(int)}
        rate = counts / np.where(exposure > 0, exposure, np.nan)
        index = pd.Index(period_names(name, edges), name=name if fleet.calendar else "age")
        return pd.DataFrame(table | {"exposure": exposure, "rate": rate}, index=index)

    def _pareto(
        self, heading: str, names: np.ndarray, index: np.ndarray, exposure: np.ndarray
    ) -> "pd.DataFrame":
        import pandas as pd

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(index, values, len(names))

        failures = total(figures.failures_by_row(self._fleet))
        columns = {"failures": failures.astype(int), "share": failures / max(self.failures, 1)}
        with np.errstate(divide="ignore", invalid="ignore"):
            columns |= {"exposure": exposure, "mtbf": exposure / failures}
            if self.mttr:
                downtime, finished = map(total, figures.repairs(self._fleet))
                mttr = downtime / np.where(finished > 0, finished, np.nan)
                columns |= {"downtime": downtime, "mttr": mttr}
        table = pd.DataFrame(columns, index=pd.Index(names, name=heading))
        table = table.sort_values(["failures", "exposure"], ascending=[False, True], kind="stable")
        table.insert(2, "cumulative", table["share"].cumsum())
        return table

    @property
    def _has_causes(self) -> bool:
        return CAUSE in self._fleet.columns and self.failures > 0

    def _facts(self) -> list[tuple[str, str]]:
        """The figures in words, each under its heading."""
        level = f"{100 * self.mtbf.level:g}% confidence interval"
        facts = [("MTBF", f"at least {span(self.mtbf.lower, self.unit)}, with no failure so far")]
        if self.failures:
            widened = "; widened, as failures cluster" if self.mtbf.method != "chi-squared" else ""
            facts = [("MTBF", self._time_words(self.mtbf, level, widened))]
        if self.mttr and self.availability:
            share, lower, upper = self._availability_texts()
            facts.append(("MTTR", self._time_words(self.mttr, level)))
            facts.append(("Availability", f"{share} ({level} {lower} to {upper})"))
        if self.failures and self._fleet.calendar:
            table = self.by_period()
            counts = table["failures"]
            text = f"{rounded(counts.mean())} on average; the most, {counts.max():,}, in "
            facts.append((f"Per {table.index.name}", text + str(counts.idxmax())))
        if self.failures and self.systems > 1:
            facts.append(("Most failures", _leaders(self.by_system(), "system")))
        if self._has_causes:
            facts.append(("Main causes", _leaders(self.by_cause(), "cause")))
        return facts

    def _availability_texts(self) -> list[str]:
        """The estimate and its limits, with two digits of the share of time that is lost."""
        found = self.availability
        assert found is not None
        digits = max(1, 1 - int(np.floor(np.log10(max(100 * (1 - found.estimate), 1e-9)))))
        return [f"{share:.{digits}%}" for share in (found.estimate, *found)]

    def _time_words(self, found: Interval, level: str, remark: str = "") -> str:
        estimate = span(found.estimate, self.unit)
        lower, upper = (span(x, self.unit, like=found.estimate).partition(" ")[0] for x in found)
        limits = f"{lower} to {upper}" if np.isfinite(found.upper) else f"from {lower}"
        return f"{estimate} ({level} {limits}{remark})"

    def __repr__(self) -> str:
        records = f"{counted(self.systems, 'system')}, {counted(self.failures, 'failure')}"
        exposure = span(self.exposure, self.unit, 6)
        return as_lines([("Records", f"{records} in {exposure}"), *self._facts()])


def _leaders(table: "pd.DataFrame", noun: str) -> str:
    """The first rows of a Pareto table, in words."""
    top = table[table["failures"] > 0].head(_NAMED)
    rows = zip(top.index, top["failures"], top["share"], strict=True)
    named = ", ".join(
        f"{listed([name])} with {count:,} ({share:.0%})" for name, count, share in rows
    )
    return f"{named}, of {counted(len(table), noun)}" if len(table) > len(top) else named


def _time_since(moments: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """At each cut, the summed time since all the moments before it."""
    moments = np.sort(moments)
    passed = np.searchsorted(moments, cuts)
    return passed * cuts - np.append(0.0, np.cumsum(moments))[passed]


def _bands_of_age(first: np.float64, last: np.float64, width: object) -> tuple[str, np.ndarray]:
    if width is None:
        return periods_between(first, last, _MOST_PERIODS)
    if isinstance(width, str):
        raise ValueError("The fleet has no dates, so period must be the width of a band of age.")
    size = float(width)  # type: ignore[arg-type]
    if not 0 < size < np.inf or (last - first) / size > _MOST_ROWS:
        raise ValueError(
            f"period must be a positive width that gives at most {_MOST_ROWS:,} bands."
        )
    start = np.floor(first / size)
    return f"{size:g}", np.arange(start, max(np.ceil(last / size), start + 1) + 1) * size


def _calendar_periods(
    opening: np.ndarray, closing: np.ndarray, failures: np.ndarray, period: object
) -> tuple[str, np.ndarray]:
    # An entry one second early, or an end at midnight, does not make a period of its own.
    second = np.timedelta64(1, "s")
    first = np.where(failures > 0, np.minimum(opening + second, closing), opening + second).min()
    last = max(first, np.where(failures > 0, closing, closing - second).max())
    if period is None:
        return periods_between(first, last, _MOST_PERIODS)
    if period not in CALENDAR_PERIODS:
        raise ValueError(f"period must be one of {listed(CALENDAR_PERIODS)}, not {period!r}.")
    return str(period), calendar_edges(first, last, str(period))


def describe(fleet: Fleet, *, level: float = 0.95) -> Description:
    """The plain figures of a fleet: MTBF, MTTR, availability, and where the failures are.

    Nothing is fitted or compiled. The figures are averages over the records, so under a trend they
    are not those of today. The interval of the MTBF is exact for a Poisson process of constant
    rate, and is widened if the systems differ or the failures cluster.

    Parameters
    ----------
    fleet
        The histories. MTTR and availability need outages, from `restored=` or `downtime=`.
    level
        Of the confidence intervals.

    Returns
    -------
    Description
        The figures, and the tables `by_period()`, `by_system()` and `by_cause()`.
        `jaxrel.plot.pareto` and `jaxrel.plot.periods` draw them.

    Examples
    --------
    >>> import jaxrel as jr
    >>> fleet = jr.Fleet.from_times({"a": [20, 50, 90], "b": [70]}, end=100)
    >>> jr.describe(fleet).mtbf.estimate
    50.0
    """
    fleet, level = as_fleet(fleet, "describe", counts=True), check_level(level)
    if not fleet.exposure > 0:
        raise DataError("No time was observed, so there is nothing to describe.")
    spread, repairs = figures.dispersion(fleet), figures.repairs(fleet)
    return Description(
        systems=len(fleet),
        failures=fleet.n_failures,
        exposure=fleet.exposure,
        mtbf=figures.mtbf(fleet, spread, level),
        mttr=figures.mttr(repairs, level),
        availability=figures.availability(fleet, repairs, spread, level),
        unit=fleet.account.unit or (fleet.calendar.unit if fleet.calendar else None),
        _fleet=fleet,
    )
