"""`calendar_effects`, and the result that shows them."""

import calendar
import dataclasses
import functools
from typing import TYPE_CHECKING

import numpy as np

from .._core.backend import on_host
from .._core.errors import DataError, warn
from .._core.layout import Layout, values_of
from .._core.results import TestResult
from .._data.account import as_lines
from .._data.fleet import Fleet
from .._data.names import counted
from .._inference import Fit
from .._inference.arguments import model_and_fleet, tails
from .._inference.estimated import AbstractEstimated
from .._inference.quantity import Quantity
from .._models.model import AbstractModel
from .effects import Effects, estimate_effects
from .months import MONTHS, monthly_counts
from .shocks import Shocks

if TYPE_CHECKING:
    import pandas as pd

_DRAWS = 4000  # of the seasonal factors, for their intervals
_UNTESTED = TestResult(np.nan, np.nan, "Not tested, as the records are too short or too coarse")
# Months that cannot be modelled draw a warning if they differ at this p-value, in a test of those
# with enough expected failures for Pearson's statistic.
_CLEAR, _ENOUGH_EXPECTED = 1e-4, 5.0


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CalendarEffects:
    """The season of a dated fleet, and how much its years and months differ beyond chance.

    Attributes
    ----------
    level : float
        The probability of the credible intervals in `seasons`.

    Examples
    --------
    >>> days = np.random.default_rng(0).choice(np.arange(1, 2900), 100, replace=False)
    >>> log = pd.DataFrame({"system": "pump", "date": np.datetime64("2015-01-01") + days})
    >>> fleet = jr.Fleet.from_frame(log, in_service="2015-01-01", end="2023-01-01")
    >>> effects = jr.calendar_effects(jr.fit(jr.RepairProcess(jr.Exponential()), fleet))
    >>> int(effects.by_year()["observed"].sum())
    100
    """

    level: float
    _effects: Effects

    @functools.cached_property
    def seasons(self) -> "pd.DataFrame":
        """By month from 1 to 12: the failures `observed` and `expected`, and the seasonal factor.

        The factor's `estimate`, `lower` and `upper` are all 1 unless the data show a season.
        """
        import pandas as pd

        counts, season = self._effects.counts, self._effects.season
        draws = np.ones((1, MONTHS))
        if season is not None:
            draws = season.draws(_DRAWS, np.random.default_rng(0))
        lower, upper = np.quantile(draws, tails(self.level), axis=0)
        table = {
            "estimate": self._effects.factors,
            "lower": lower,
            "upper": upper,
            "observed": np.bincount(counts.month_of_year, counts.observed, MONTHS),
            "expected": np.bincount(counts.month_of_year, counts.expected, MONTHS),
        }
        return pd.DataFrame(table, pd.RangeIndex(1, MONTHS + 1, name="month"))

    @property
    def spread(self) -> Quantity:
        """The standard deviation of the factor that all systems share in a year: 0.2 for 20%.

        It is the posterior median, and has an `interval()`. It is NaN for too few years.
        """
        return _deviation(self._effects.years)

    @property
    def monthly_spread(self) -> Quantity:
        """The same for the factor of a single month, beyond its season and its year."""
        return _deviation(self._effects.months)

    @property
    def season_test(self) -> TestResult:
        """The test that the months of the year are alike."""
        return self._effects.season_test or _UNTESTED

    @property
    def spread_test(self) -> TestResult:
        """The test that the years differ from what the model expects by chance alone."""
        return _UNTESTED if self._effects.years is None else self._effects.years.test

    @property
    def incomplete(self) -> np.datetime64 | None:
        """The month from which the records look incomplete, or None."""
        shortfall = self._effects.shortfall
        return None if shortfall is None else self._effects.counts.months[shortfall.start]

    def by_month(self) -> "pd.DataFrame":
        """The failures `observed` in each month, `expected` by the model, and with the season."""
        import pandas as pd

        counts = self._effects.counts
        table = {
            "observed": counts.observed,
            "expected": counts.expected,
            "with_season": counts.expected * self._effects.past_factors,
        }
        return pd.DataFrame(
            table, pd.PeriodIndex(counts.months.astype(str), freq="M", name="month")
        )

    def by_year(self) -> "pd.DataFrame":
        """The sums of `by_month` over calendar years, and the `ratio` of observed to expected."""
        months = self.by_month()
        table = months.groupby(months.index.year.rename("year")).sum()
        return table.assign(ratio=table["observed"] / table["with_season"])

    def __repr__(self) -> str:
        effects = self._effects
        facts = [
            ("Season", self._season_words),
            ("Years", _spread_words(effects.years)),
            ("Months", _spread_words(effects.months)),
        ]
        facts += [("Doubt", doubt) for doubt in doubts(effects)]
        months = counted(np.count_nonzero(effects.counts.expected), "month")
        return f"Calendar effects over {months}\n{as_lines(facts)}"

    @property
    def _season_words(self) -> str:
        effects, factors = self._effects, self._effects.factors
        if effects.season_test is None:
            return "not estimated: that takes two years of records, dated to the month"
        test = f"(p = {effects.season_test.p_value:.2g})"
        if effects.season is None:
            return f"none shows {test}"
        low, high = (calendar.month_name[int(x) + 1] for x in (factors.argmin(), factors.argmax()))
        return f"a factor from {factors.min():.2f} in {low} to {factors.max():.2f} in {high} {test}"


def _deviation(shocks: Shocks | None) -> Quantity:
    if shocks is None:
        return Quantity.of(np.nan, functools.partial(np.multiply, np.nan), "credible")
    return Quantity.of(shocks.quantile(0.5), shocks.quantile, "credible")


def _spread_words(shocks: Shocks | None) -> str:
    if shocks is None:
        return "not estimated: the records hold too few"
    lower, median, upper = map(shocks.quantile, (0.025, 0.5, 0.975))
    found = (
        f"differ by {median:.0%} beyond chance" if median else "no difference beyond chance shows"
    )
    return (
        f"{found} (95% credible interval {lower:.0%} to {upper:.0%}; p = {shocks.test.p_value:.2g})"
    )


@on_host
def calendar_effects(
    fit: AbstractEstimated | AbstractModel,
    fleet: Fleet | None = None,
    *,
    cause: str | None = None,
    level: float = 0.95,
) -> CalendarEffects:
    """Compare a dated fleet's failures with those that a model expects, by month and by year.

    Systems share winters, hard years and changes in reporting. These act as factors on the
    intensity of all systems at once. Forecasts of a dated fleet carry them by default.

    Parameters
    ----------
    fit
        A fit, a bootstrap, a posterior or a model.
    fleet
        Histories that were read from dates: by default those fitted.
    cause
        Under `Causes`, look at the failures of this cause alone.
    level
        The probability of the intervals of the seasonal factors.

    Returns
    -------
    CalendarEffects
        With `seasons`, `spread`, `season_test`, `spread_test`, `incomplete`, `by_month()` and
        `by_year()`. `jaxrel.plot.calendar_effects` draws it.

    Examples
    --------
    >>> dates = [f"{year}-01-{day}" for year in range(2015, 2023) for day in range(10, 20)]
    >>> dates += [f"{year}-{month:02}-15" for year in range(2015, 2023) for month in range(2, 13)]
    >>> log = {"system": "pump", "date": dates}
    >>> fleet = jr.Fleet.from_frame(pd.DataFrame(log), in_service="2015-01-01", end="2023-01-01")
    >>> effects = jr.calendar_effects(jr.fit(jr.RepairProcess(jr.Exponential()), fleet))
    >>> int(effects.seasons["estimate"].idxmax())
    1
    """
    tails(level)
    model, fleet = model_and_fleet(fit, fleet, "calendar_effects")
    if fleet.calendar is None:
        raise DataError(
            "calendar_effects needs a fleet that was read from dates, with in_service=. This one "
            "has only ages."
        )
    effects = effects_of(fit, model if cause is None else model._of_cause(cause), fleet)
    for doubt in doubts(effects):
        warn(doubt)
    return CalendarEffects(level, effects)


def effects_of(given: object, model: AbstractModel, fleet: Fleet) -> Effects:
    """The effects in a dated fleet, under the prepared model of a fit or of a bare model."""
    assert fleet.calendar is not None
    fixed = None
    if isinstance(given, AbstractEstimated) and given.data == fleet:
        fixed = given.fixed if isinstance(given, Fit) else ()
    dates = fleet.calendar.origin.tobytes(), fleet.calendar.unit  # which a fleet's hash leaves out
    return _remembered(Layout.of(model), tuple(values_of(model)), fleet, dates, fixed)


@functools.lru_cache(maxsize=4)
def _remembered(
    layout: Layout,
    values: tuple[float, ...],
    fleet: Fleet,
    dates: tuple[bytes, str],
    fixed: tuple[str, ...] | None,
) -> Effects:
    """Estimate the effects once, as a report or a planner makes several forecasts from a fit."""
    return estimate_effects(monthly_counts(layout.build(np.array(values)), fleet, fixed))


def doubts(effects: Effects) -> list[str]:
    """In words, what the calendar shows that the effects do not carry."""
    from scipy.special import chdtrc

    counts, shortfall = effects.counts, effects.shortfall
    if shortfall is not None:
        month = counts.months[shortfall.start].item()
        return [
            f"The records may be incomplete from {month:%B %Y}: they hold "
            f"{shortfall.observed:,.0f} failures since then, where about {shortfall.expected:,.0f} "
            "were to be expected. If reports are missing, the fitted rate is too low. End the "
            "records before that month, with end=."
        ]
    cells = counts.expected >= _ENOUGH_EXPECTED
    observed, expected = counts.observed[cells], counts.expected[cells]
    if effects.season_test is not None or counts.coarse or cells.sum() < 2 or not observed.any():
        return []
    expected = expected * observed.sum() / expected.sum()
    if chdtrc(len(observed) - 1, np.sum((observed - expected) ** 2 / expected)) > _CLEAR:
        return []
    return [
        "The months differ from what the model expects by more than chance, but under two years of "
        "records cannot tell a season from a trend or a shock. A forecast leaves that out, so its "
        "prediction interval may be too narrow."
    ]
