"""Seasonal factors: a Poisson regression on the month, with a Gaussian-process prior on its log.

Each year has a level of its own, so that a hard year is not taken for a season. The prior's
amplitude is averaged over by Laplace's method, and may be zero.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._core.results import TestResult
from .months import MONTHS, MonthlyCounts

_AMPLITUDES = 0.05 * 2.0 ** np.arange(6)  # standard deviations of the log factors
_EVIDENCE = 3.0  # the Bayes factor from which Kass and Raftery (1995) call evidence positive
_ROUGHNESS = 0.1  # the share of the prior's variance that each month has to itself
_FREE_LEVEL = 100.0  # a prior variance that leaves the mean of the log factors to the data
_SWEEPS = 10  # of iterative proportional fitting, which costs little on a table of 12 months
_MOST_STEPS, _SETTLED = 30, 1e-6  # of Newton's method, and the change in a log factor that ends it


class Season(NamedTuple):
    """The posterior of the 12 log factors, as a normal distribution."""

    mean: np.ndarray
    covariance: np.ndarray
    shares: np.ndarray  # of the expected failures that fall in each month of the year

    @property
    def factors(self) -> np.ndarray:
        """The estimates. They leave the failures expected over the records as they were."""
        return np.exp(self.mean) / (np.exp(self.mean) @ self.shares)

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        factors = np.exp(
            random.multivariate_normal(self.mean, self.covariance, count, method="eigh")
        )
        return factors / (factors @ self.shares)[:, None]


class TwoWayFit(NamedTuple):
    """The counts fitted with a free factor for each year and for each month of the year."""

    observed: np.ndarray  # by month of the year
    expected: np.ndarray  # likewise, with the years' factors but no season
    pearson: float  # the chi-squared statistic of what remains
    freedom: int
    typical: float  # the mean count of a month

    @property
    def dispersion(self) -> float:
        """The variance of a month's count over its mean; at least a Poisson count's."""
        return max(self.pearson / self.freedom, 1.0) if self.freedom > 0 else 1.0


def two_way_fit(counts: MonthlyCounts) -> TwoWayFit:
    """Fit by iterative proportional fitting."""
    month, year = counts.month_of_year, counts.year
    observed = np.bincount(month, counts.observed, MONTHS)
    factors = np.ones(MONTHS)
    for _ in range(_SWEEPS):
        seasonal = counts.by_year(counts.expected * factors[month])
        level = counts.expected * _ratio(counts.by_year(counts.observed), seasonal)[year]
        expected = np.bincount(month, level, MONTHS)
        factors = _ratio(observed, expected)
    fitted = level * factors[month]
    # A sliver of a month would get a vast residual from one failure.
    cells = fitted > 0.1 * np.median(fitted[fitted > 0]) if fitted.any() else fitted > 0
    pearson = float(np.sum((counts.observed - fitted)[cells] ** 2 / fitted[cells]))
    freedom = (
        np.count_nonzero(cells) - np.unique(year[cells]).size - np.unique(month[cells]).size + 1
    )
    return TwoWayFit(observed, expected, pearson, int(freedom), fitted.sum() / max(cells.sum(), 1))


def season_test(fit: TwoWayFit) -> TestResult:
    """Pearson's test that the months of the year are alike, allowing for overdispersion."""
    from scipy.special import chdtrc, fdtrc

    seen = fit.expected > 0
    freedom = max(int(seen.sum()) - 1, 1)
    dispersion = fit.dispersion
    statistic = float(np.sum((fit.observed - fit.expected)[seen] ** 2 / fit.expected[seen]))
    statistic /= dispersion
    if dispersion > 1:
        p_value = fdtrc(freedom, fit.freedom, statistic / freedom)
        distribution = "quasi-Poisson F"
    else:
        p_value = chdtrc(freedom, statistic)
        distribution = "chi-squared"
    return TestResult(statistic, float(p_value), f"Test of no season, {distribution}", freedom)


def estimate_season(fit: TwoWayFit) -> Season | None:
    """The posterior of the factors, or None unless the counts give evidence of a season."""
    from scipy.special import logsumexp, softmax

    observed, expected = fit.observed / fit.dispersion, fit.expected / fit.dispersion
    if not observed.any():
        return None
    none = _laplace(observed, expected, 0.0)
    each = [_laplace(observed, expected, amplitude) for amplitude in _AMPLITUDES]
    evidences = np.array([own.log_evidence for own in each])
    if logsumexp(evidences, b=1 / len(each)) - none.log_evidence < np.log(_EVIDENCE):
        return None
    weights = softmax(evidences)
    modes = np.array([own.mode for own in each])
    mean = weights @ modes
    covariance = np.tensordot(weights, [own.covariance for own in each], 1)
    covariance += (modes - mean).T @ ((modes - mean) * weights[:, None])
    return Season(mean, (covariance + covariance.T) / 2, expected / expected.sum())


class _Laplace(NamedTuple):
    mode: np.ndarray
    covariance: np.ndarray
    log_evidence: float


def _laplace(observed: np.ndarray, expected: np.ndarray, amplitude: float) -> _Laplace:
    """Return Laplace's approximation to the posterior of the log factors, for one amplitude.

    The mode is found by Newton's method, in coordinates in which the prior is standard normal.
    """
    basis = np.column_stack([np.full(MONTHS, np.sqrt(_FREE_LEVEL)), amplitude * _harmonics()])
    position = np.zeros(basis.shape[1])
    for _ in range(_MOST_STEPS):
        means = expected * np.exp(basis @ position)
        precision = np.eye(len(position)) + basis.T @ (basis * means[:, None])
        step = np.linalg.solve(precision, basis.T @ (observed - means) - position)
        change = np.abs(basis @ step).max()
        position += step / max(change, 1.0)
        if change < _SETTLED:
            break
    mode = basis @ position
    log_posterior = observed @ mode - expected @ np.exp(mode) - position @ position / 2
    log_evidence = log_posterior - np.linalg.slogdet(precision)[1] / 2
    return _Laplace(mode, basis @ np.linalg.solve(precision, basis.T), float(log_evidence))


@functools.cache
def _harmonics() -> np.ndarray:
    """A square root of the prior's correlation: waves that weaken with frequency, and noise."""
    orders = np.arange(1, MONTHS // 2 + 1)
    angles = 2 * np.pi / MONTHS * np.outer(np.arange(MONTHS), orders)
    amplitudes = np.sqrt((1 - _ROUGHNESS) * orders**-3.0 / np.sum(orders**-3.0))
    noise = np.sqrt(_ROUGHNESS) * np.eye(MONTHS)
    return np.hstack([amplitudes * np.cos(angles), amplitudes * np.sin(angles), noise])


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.inf)
