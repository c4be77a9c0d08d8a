"""Parameter values that the data find plausible, for carrying uncertainty into a forecast."""

from typing import Any

import jax
import numpy as np

from .._core.points import Point
from .._execution.problem import Problem

_SWEEPS = 60


def asymptotic_draws(problem: Problem, peak: Point, count: int, key: Any) -> np.ndarray:
    """Draws from the exponential of the likelihood's quadratic expansion, within the bounds.

    Bounded coordinates come from Gibbs sweeps over their marginal, the rest exactly given those.
    On a bound the slope counts too, so that parameter varies rather than being taken as known.
    """
    from scipy.stats import truncnorm

    random, box = np.random.default_rng(_seed(key)), problem.coordinates.box
    closed = box.free & (box.closed_below | box.closed_above)
    walled, rest = np.flatnonzero(closed), np.flatnonzero(box.free & ~closed)
    precision = -peak.hessian
    rest_covariance = np.linalg.inv(precision[np.ix_(rest, rest)])
    response = -rest_covariance @ precision[np.ix_(rest, walled)]
    marginal = precision[np.ix_(walled, walled)] + precision[np.ix_(walled, rest)] @ response
    slope = peak.gradient[walled]
    # On a bound the curvature may have any sign; the slope there sets the least decay.
    wrong = box.on_bound(peak.x)[walled] & ~(np.diagonal(marginal) > 0)
    marginal[wrong], marginal[:, wrong] = 0.0, 0.0
    marginal[wrong, wrong] = slope[wrong] ** 2 / 100
    if walled.size and np.linalg.eigvalsh(marginal)[0] <= 0:
        marginal = np.diag(np.diagonal(marginal))

    shifts = np.zeros((count, peak.x.size))
    for _ in range(_SWEEPS if walled.size > 1 else 1):
        for row, index in enumerate(walled):
            shifts[:, index] = 0.0
            spread = marginal[row, row] ** -0.5
            mean = (slope[row] - shifts[:, walled] @ marginal[row]) * spread**2
            ends = [(end[index] - peak.x[index] - mean) / spread for end in (box.lower, box.upper)]
            shifts[:, index] = truncnorm.rvs(*ends, mean, spread, size=count, random_state=random)
    noise = random.normal(size=(count, rest.size)) @ np.linalg.cholesky(rest_covariance).T
    shifts[:, rest] = shifts[:, walled] @ response.T + noise
    x = np.clip(peak.x + shifts, box.lower, box.upper)
    return np.array([problem.coordinates.natural(row) for row in x])


def _seed(key: Any) -> Any:
    return key if isinstance(key, int | np.integer) else np.asarray(jax.random.key_data(key))
