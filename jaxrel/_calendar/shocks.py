"""How much years and months differ beyond chance: the posterior of a variance component.

Each period multiplies the intensity of every system by one random factor of mean 1. The likelihood
of its variance is the restricted (REML) quasi-likelihood of the Pearson residuals, which allows for
what the model's own parameters have absorbed. The prior puts a mass on zero.
"""

from typing import NamedTuple

import numpy as np

from .._core.results import TestResult
from .months import MonthlyCounts
from .season import TwoWayFit

DEVIATIONS = np.append(0.0, np.geomspace(0.003, 1.5, 100))  # of a factor, for the posterior
# The prior's mass on zero, in units of the log variance. With 8 years of records, this keeps 95%
# prediction intervals at about 93% or more, and widens them by a fifth where there is no variance.
# With no such mass they hold 95% at any variance, but are two thirds wider where there is none.
_MASS_ON_ZERO = 3.0
_FEWEST_EXPECTED = 1.0  # in a year whose Pearson residual is taken for normal
_FEWEST_CONTRASTS = 2  # degrees of freedom, below which no variance is estimated
_UNABSORBED = 0.05  # the least share of a contrast between years that the fit must leave


class Shocks(NamedTuple):
    """The posterior of the standard deviation of a period's factor, and a test that it is 0."""

    chances: np.ndarray  # of each of `DEVIATIONS`
    test: TestResult

    def quantile(self, probability: float) -> float:
        position = int(np.searchsorted(np.cumsum(self.chances), probability))
        return float(DEVIATIONS[min(position, len(DEVIATIONS) - 1)])

    @property
    def variance(self) -> float:
        """The posterior mean of the variance."""
        return float(self.chances @ DEVIATIONS**2)

    def variances(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Draws of the variance, one from each of `count` strata."""
        shares = (random.permutation(count) + random.random(count)) / count
        positions = np.searchsorted(np.cumsum(self.chances), shares)
        return DEVIATIONS[np.minimum(positions, len(DEVIATIONS) - 1)] ** 2


def year_shocks(counts: MonthlyCounts) -> Shocks | None:
    """Estimate the variance of the years' factors, from counts whose `expected` has the season.

    The result is None if there are too few years.
    """
    expected, observed = counts.by_year(counts.expected), counts.by_year(counts.observed)
    moves = counts.by_year(counts.slopes * counts.expected[:, None])
    kept = expected >= _FEWEST_EXPECTED
    if np.count_nonzero(kept) <= _FEWEST_CONTRASTS or not observed[kept].any():
        return None
    # The general level is no difference between years, whether or not the model was fitted to it.
    level = observed[kept].sum() / expected[kept].sum()
    roots = np.sqrt(level * expected[kept])
    moves = moves[kept] / np.sqrt(expected[kept, None])
    # REML: keep the contrasts of the Pearson residuals that neither the level nor the fit absorbs.
    centring = np.eye(len(roots)) - np.outer(roots, roots) / (roots @ roots)
    left, directions = np.linalg.eigh(centring @ (np.eye(len(roots)) - moves @ moves.T) @ centring)
    left, directions = left[left > _UNABSORBED], directions[:, left > _UNABSORBED]
    if left.size < _FEWEST_CONTRASTS:
        return None
    residuals = directions.T @ (observed[kept] / roots - roots) / np.sqrt(left)
    loadings = np.sqrt(left)[:, None] * directions.T * roots
    gains, rotation = np.linalg.eigh(loadings @ loadings.T)
    return _posterior((rotation.T @ residuals) ** 2, gains, "years")


def month_shocks(fit: TwoWayFit) -> Shocks | None:
    """Estimate the variance of the months' factors, from the residuals of the two-way fit."""
    if fit.freedom < _FEWEST_CONTRASTS:
        return None
    squares = np.full(fit.freedom, fit.pearson / fit.freedom)
    gains = np.full(fit.freedom, fit.typical)
    return _posterior(squares, gains, "months")


def _posterior(squares: np.ndarray, gains: np.ndarray, periods: str) -> Shocks:
    """Return the posterior, given the `squares` of independent normal residuals.

    Each has the variance 1 + gain * variance, where the latter is that of a period's factor.
    """
    from scipy.special import chdtrc, softmax

    variances = 1 + np.outer(DEVIATIONS**2, gains)
    log_likelihood = -np.sum(np.log(variances) + squares / variances, axis=1) / 2
    # Jeffreys' prior is uniform in the log of a residual's variance. It is tapered so that thin
    # data, which rule nothing out, do not bring in factors that vary by more than their mean. The
    # taper is flat well below that, or it would narrow the intervals where years differ widely.
    steps = np.diff(np.log1p(DEVIATIONS**2 * gains.mean()))
    prior = np.append(_MASS_ON_ZERO, steps * np.exp(-(DEVIATIONS[1:] ** 4)))
    statistic, freedom = float(squares.sum()), len(squares)
    name = f"Test that {periods} differ by chance alone, chi-squared({freedom})"
    test = TestResult(statistic, float(chdtrc(freedom, statistic)), name, freedom)
    return Shocks(softmax(log_likelihood + np.log(prior)), test)


def drift_covariance(counts: MonthlyCounts) -> np.ndarray:
    """How far past years' factors of variance 1 would have misled the fit about the future.

    A run of hard years raises the estimated level, or bends the estimated trend. This is the
    covariance of that error in the log intensity at the end of the records, and of its slope by the
    month.
    """
    if not counts.estimated:
        return np.zeros((2, 2))
    response = counts.line_ahead @ counts.by_year(counts.slopes * counts.expected[:, None]).T
    return response @ response.T
