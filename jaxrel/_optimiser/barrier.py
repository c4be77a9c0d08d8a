"""Profile limits of any target: its extremes over the region where the likelihood is high enough.

Maximising  weight x target + log(likelihood's slack over the threshold)  for growing weights
moves to the edge of the region from inside, so it needs no inverse of the target, and follows
curved ridges and bounds like any other climb.
"""

import numpy as np

from .._core.arrays import Flags, Matrix, Numbers, Real, Vector, namespace
from .._core.points import Point
from .._core.scales import LINEAR, SCALES, Scale
from .multistart import Screened

# Each stage ends about `shortfall` standard errors from the limit: (shortfall, tolerance).
STAGES = np.array([(1.0, 0.1), (0.1, 0.1), (0.01, 0.1), (1e-3, 0.1), (1e-4, 1e-4)])
STEPS = 100


def search_scale(scale: Scale, value: Real, closed: bool) -> Scale:
    """Logarithms for a quantity that cannot reach zero; no link for one that may end on a bound."""
    return LINEAR if closed or scale.lower != 0 or not np.all(value > 0) else SCALES["log"]


def spread(target: Point, covariance: Matrix, free: Flags) -> Numbers:
    """The target's standard error, kept in reason where a bound or a flat direction distorts it."""
    xp = namespace(target.gradient, covariance)
    gradient = xp.where(free, target.gradient, 0.0)
    norm, error = xp.sqrt(gradient @ gradient), xp.sqrt(xp.abs(gradient @ covariance @ gradient))
    usable = xp.where(error > 1e-6 * norm, xp.minimum(error, norm), 0.05 * norm)
    return xp.where(usable > 0, usable, 1.0)


def combine(likelihood: Point, target: Point, threshold: Real, weight: Real, centre: Real) -> Point:
    xp, slack = namespace(likelihood.value), likelihood.value - threshold
    pull = likelihood.gradient / slack
    return Point(
        likelihood.x,
        weight * (target.value - centre) + xp.log(slack),
        weight * target.gradient + pull,
        weight * target.hessian + likelihood.hessian / slack - pull[:, None] * pull[None, :],
    )


def limit(target: Real, slack: Real, weight: Real, centre: Real, logged: Numbers) -> Numbers:
    """The limit on the search scale, from where the last stage ended."""
    xp = namespace(target, slack)
    # At the edge the barrier leaves exactly 1 / weight to go, to first order.
    at_edge = slack < 0.02
    distance = xp.abs(target - centre)
    far = distance * xp.abs(weight) * STAGES[-1, 0] > 1e3
    # Where a target touches zero inside the region, rounding stops its log early.
    far_in_logs = (distance > 60) | ((distance > 20) & (weight < 0) & ~at_edge)
    endless = xp.where(logged, far_in_logs, far)
    return xp.where(endless, xp.sign(weight) * xp.inf, target + at_edge / weight)


def outer_seeds(x: Vector, screened: Screened, threshold: Real) -> Matrix:
    """The peak, and the first and the last screened node in the region, which may be islands."""
    xp = namespace(x)
    inside = screened.settled & (screened.value > threshold + 0.02)
    ends = xp.argmax(inside), len(inside) - 1 - xp.argmax(inside[::-1])
    return xp.stack([x, *(xp.where(xp.any(inside), screened.x[end], x) for end in ends)])
