"""The log-barrier method, which finds one end of a profile likelihood interval.

That end is an extreme of the target over the confidence region, in which the log-likelihood exceeds
a threshold. It is approached from inside, by maximising

    weight * target + log(log-likelihood - threshold)

for growing weights. The method needs no inverse of the target, and follows curved ridges and bounds
as any other local search does. `_pure/profile.py` drives it.
"""

import numpy as np

from .._core.arrays import Flags, Matrix, Numbers, Real, Vector, namespace
from .._core.points import Point
from .._core.scales import LINEAR, SCALES, Scale
from .screening import Screened

# Each row is a stage: (shortfall, tolerance of the Newton decrement). A stage ends about
# `shortfall` standard errors from the limit. Only the last must converge closely, as the others
# merely start the next.
STAGES = np.array([(1.0, 0.1), (0.1, 0.1), (0.01, 0.1), (1e-3, 0.1), (1e-4, 1e-4)])
STEPS = 100  # the most Newton steps in one stage


def search_scale(scale: Scale, value: Real, closed: bool) -> Scale:
    """Choose the log scale for a positive target, unless it is `closed` and may end on a bound."""
    return LINEAR if closed or scale.lower != 0 or not np.all(value > 0) else SCALES["log"]


def spread(target: Point, covariance: Matrix, free: Flags) -> Numbers:
    """Return the target's standard error by the delta method, which scales the barrier's weight.

    A bound or a flat direction can make it zero or huge, so it is kept within reach of the length
    of the target's gradient.
    """
    xp = namespace(target.gradient, covariance)
    gradient = xp.where(free, target.gradient, 0.0)
    norm = xp.sqrt(gradient @ gradient)
    error = xp.sqrt(xp.abs(gradient @ covariance @ gradient))
    usable = xp.where(error > 1e-6 * norm, xp.minimum(error, norm), 0.05 * norm)
    return xp.where(usable > 0, usable, 1.0)


def combine(likelihood: Point, target: Point, threshold: Real, weight: Real, centre: Real) -> Point:
    """Return the barrier objective with its derivatives. `centre` is the target's estimate."""
    xp = namespace(likelihood.value)
    slack = likelihood.value - threshold
    pull = likelihood.gradient / slack
    return Point(
        likelihood.x,
        weight * (target.value - centre) + xp.log(slack),
        weight * target.gradient + pull,
        weight * target.hessian + likelihood.hessian / slack - pull[:, None] * pull[None, :],
    )


def limit(target: Real, slack: Real, weight: Real, centre: Real, logged: Numbers) -> Numbers:
    """Extrapolate from the end of the last stage to the confidence limit, on the search scale.

    The limit is infinite where the target has run very far from its estimate: a thousand standard
    errors, or a factor of exp(60) if it is `logged`.
    """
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
    """Return three starts: the maximum `x`, and the first and last screened point in the region.

    The last two may lie in parts of the confidence region that are not joined to the first.
    """
    xp = namespace(x)
    inside = screened.settled & (screened.value > threshold + 0.02)
    ends = xp.argmax(inside), len(inside) - 1 - xp.argmax(inside[::-1])
    return xp.stack([x, *(xp.where(xp.any(inside), screened.x[end], x) for end in ends)])
