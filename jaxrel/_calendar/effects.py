"""The season and the shocks of a fleet's monthly counts, and draws of them for months to come."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._core.results import TestResult
from .months import MONTHS, MonthlyCounts
from .season import Season, estimate_season, season_test, two_way_fit
from .shocks import Shocks, drift_covariance, month_shocks, year_shocks

_MONTHS_FOR_A_SEASON = 2 * MONTHS - 1  # before a month comes again, a season looks like a trend
_ROUNDS = 4  # of estimating the season and the shift of the estimates by turns
_LONGEST_LAPSE = 12  # months at the end that are tested for missing reports
# The last months look incomplete below this share of what is expected, at this p-value. The level
# allows for testing each length.
_MISSING, _CLEAR = 0.6, 0.002


class Shortfall(NamedTuple):
    """Last months that hold far fewer failures than expected."""

    start: int  # the position of the first of them
    observed: float
    expected: float


@dataclasses.dataclass(frozen=True, eq=False)
class Effects:
    """What the months and years of a fleet have in common. A part is None if it does not show."""

    counts: MonthlyCounts
    season: Season | None
    season_test: TestResult | None
    years: Shocks | None
    months: Shocks | None
    shift: np.ndarray | None = None  # of the estimates, had the fit known the season
    shortfall: Shortfall | None = None

    @property
    def factors(self) -> np.ndarray:
        """The seasonal factors, from January."""
        return np.ones(MONTHS) if self.season is None else self.season.factors

    @property
    def seasonal(self) -> MonthlyCounts:
        """The counts that the effects were estimated from, with the season in `expected`."""
        counts = self.counts if self.shortfall is None else self.counts.before(self.shortfall.start)
        return dataclasses.replace(counts, expected=counts.expected * self.past_factors)

    @property
    def past_factors(self) -> np.ndarray:
        """What the season does to the expected failures of each month of the records."""
        counts = self.counts
        correction = 1.0 if self.shift is None else np.exp(counts.slopes @ self.shift)
        return correction * self.factors[counts.month_of_year]

    def means(self, first: int, length: int) -> np.ndarray:
        """The estimated factors of the months from `first` on, as in `draws`."""
        return self._correction(first, length) * self.factors[self.month_of_year(first, length)]

    def _correction(self, first: int, length: int) -> np.ndarray:
        if self.shift is None:
            return np.ones(length)
        return np.exp(self.seasonal.line_ahead @ self.shift @ self._line(first, length))

    def _line(self, first: int, length: int) -> np.ndarray:
        """A constant and the time ahead. No slope goes further than the records reach back."""
        ahead = np.clip(first + np.arange(length) + 0.5, 0, self.counts.boundary)
        return np.stack([np.ones(length), ahead])

    @property
    def is_empty(self) -> bool:
        return self.season is None and self.years is None and self.months is None

    def draws(self, count: int, first: int, length: int, random: np.random.Generator) -> np.ndarray:
        """(count, length): the factors of the months from `first` on, drawn from the posterior.

        `first` counts from the end of the records. It and `length` are whole years.
        """
        factors = np.tile(self._correction(first, length), (count, 1))
        if self.season is not None:
            factors *= self.season.draws(count, random)[:, self.month_of_year(first, length)]
        monthly = np.zeros(count) if self.months is None else self.months.variances(count, random)
        factors *= _gamma_factors(monthly, length, random)
        if self.years is None:
            return factors
        # A year's total varies with its months too, which must not count twice.
        yearly = self.years.variances(count, random)
        own = np.maximum(yearly - monthly * np.sum((self.factors / self.factors.sum()) ** 2), 0.0)
        factors *= np.repeat(_gamma_factors(own, length // MONTHS, random), MONTHS, axis=1)

        covariance = drift_covariance(self.seasonal)
        line = self._line(first, length)
        errors = random.multivariate_normal([0, 0], covariance, count, method="eigh") @ line
        # The error is symmetric in the log, like that of the parameters. Giving its factor a mean
        # of 1 would lower both limits, and put most misses above the interval.
        return factors * np.exp(np.sqrt(yearly)[:, None] * errors)

    def month_of_year(self, first: int, length: int) -> np.ndarray:
        """That of each of `length` months from `first` on, counted from the end of the records."""
        counts = self.counts
        return (counts.month_of_year[0] + counts.boundary + first + np.arange(length)) % MONTHS


def estimate_effects(counts: MonthlyCounts) -> Effects:
    """Estimate the effects, leaving out last months that look incomplete."""
    shortfall = _shortfall(counts)
    complete = counts if shortfall is None else counts.before(shortfall.start)
    return dataclasses.replace(_of_all_months(complete), counts=counts, shortfall=shortfall)


def _of_all_months(counts: MonthlyCounts) -> Effects:
    """Estimate the season and the shocks, taking every month as complete."""
    if counts.coarse or np.count_nonzero(counts.expected) < _MONTHS_FOR_A_SEASON:
        return Effects(
            counts, season=None, season_test=None, years=year_shocks(counts), months=None
        )
    fit = two_way_fit(counts)
    effects = Effects(counts, estimate_season(fit), season_test(fit), years=None, months=None)
    # Systems that all began in winter seem to improve with age. A step of Fisher scoring takes such
    # an error out of the estimates, after which the season itself comes out a little different.
    for _ in range(_ROUNDS if effects.season is not None and counts.estimated else 0):
        shift = _scoring_step(counts, effects.factors[counts.month_of_year])
        shifted = dataclasses.replace(
            counts, expected=counts.expected * np.exp(counts.slopes @ shift)
        )
        fit = two_way_fit(shifted)
        effects = dataclasses.replace(
            effects, season=estimate_season(fit) or effects.season, shift=shift
        )
    return dataclasses.replace(
        effects, years=year_shocks(effects.seasonal), months=month_shocks(fit)
    )


def _scoring_step(counts: MonthlyCounts, factors: np.ndarray) -> np.ndarray:
    """The change in the estimates, in standard errors, that these monthly factors call for."""
    excess = counts.expected * (factors - 1)
    information = np.eye(counts.slopes.shape[1]) + counts.slopes.T @ (
        counts.slopes * excess[:, None]
    )
    return np.linalg.lstsq(information, -counts.slopes.T @ excess, rcond=None)[0]


def _shortfall(counts: MonthlyCounts) -> Shortfall | None:
    """The last months that are least likely under the effects of the earlier ones, if unlikely."""
    from scipy.special import betainc

    length = len(counts.expected)
    tested = min(_LONGEST_LAPSE, length // 3)
    if counts.coarse or not tested:
        return None
    earlier = _of_all_months(counts.before(length - tested))
    past = earlier.seasonal
    expected = counts.expected * earlier.past_factors
    if not past.observed.any() or not past.expected.any():
        return None
    expected = expected * min(past.observed.sum() / past.expected.sum(), 1.0)
    yearly, monthly = (0.0 if x is None else x.variance for x in (earlier.years, earlier.months))
    found = None
    least = _CLEAR
    for months in range(1, tested + 1):
        seen, mean = counts.observed[-months:].sum(), expected[-months:].sum()
        # The count is negative binomial, with the variance of the shocks and of the season's error.
        size = 1 / (yearly + monthly / months + MONTHS / months / past.observed.sum())
        p_value = betainc(size, seen + 1, size / (size + mean))
        if seen < _MISSING * mean and p_value < least:
            found = Shortfall(length - months, float(seen), float(mean))
            least = p_value
    return found


def _gamma_factors(variances: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    """(len(variances), length): independent gamma factors of mean 1."""
    shapes = 1 / np.maximum(variances, 1e-12)[:, None]
    return random.standard_gamma(shapes, (len(variances), length)) / shapes
