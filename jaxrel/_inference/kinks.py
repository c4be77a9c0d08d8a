"""Finding a jump or a kink of the likelihood that the model did not declare.

Between two points of a smooth function, the changes in value and in slope follow from the
derivatives at the ends, with an error that falls as the cube of their distance. Across a jump or a
kink it does not fall. So bisection on that error either dies out in a few steps, or closes in.
"""

from typing import NamedTuple

import numpy as np

from .._core.points import Point
from .._data.names import listed
from .._execution.problem import Problem

# To either side, in conditional standard errors: beyond any usual confidence interval.
_REACH = 4.0
# In log-likelihood, or in its slope per standard error: a thousandth of the drop that bounds a 95%
# interval.
_NEGLIGIBLE = 2e-3
_HALVINGS = 18  # of the bisection, which leaves a step of 4 / 2**18 standard errors


class _Probe(NamedTuple):
    distance: float
    point: Point


def undeclared_kinks(problem: Problem, x: np.ndarray) -> list[str]:
    """A warning if a user's likelihood is not smooth near x, but for its declared change points."""
    if not problem.layout.has_user_code:
        return []
    box, centre = problem.coordinates.box, problem.point(x)
    moving = np.asarray(box.free & ~box.kinked)
    with np.errstate(all="ignore"):
        errors = np.abs(np.diagonal(centre.hessian)) ** -0.5
    # Derivatives can be singular on a bound, so the line stops short of it.
    room = np.minimum(x - box.lower, box.upper - x)
    signs = np.where(np.arange(x.size) % 2, -1.0, 1.0)
    direction = np.where(moving, signs * np.fmin(errors, np.minimum(0.8 * room, 1.0) / _REACH), 0.0)
    if not direction.any():
        return []

    def at(distance: float) -> _Probe:
        return _Probe(distance, problem.point(x + distance * direction))

    def misfit(pair: tuple[_Probe, _Probe]) -> float:
        (start, left), (stop, right) = pair
        length = stop - start
        with np.errstate(all="ignore"):
            slopes = [point.gradient[moving] @ direction[moving] for point in (left, right)]
            bends = [_along(point, direction, moving) for point in (left, right)]
            # The trapezoid rule with its end correction, which is exact for a cubic.
            rise = length * sum(slopes) / 2 - length**2 * (bends[1] - bends[0]) / 12
            of_slope = abs(slopes[1] - slopes[0] - length * sum(bends) / 2)
            total = float(abs(right.value - left.value - rise) + of_slope)
        return total if np.isfinite(total) else 0.0

    left, middle, right = at(-_REACH), _Probe(0.0, centre), at(_REACH)
    for _ in range(_HALVINGS):
        left, right = pair = max((left, middle), (middle, right), key=misfit)
        if misfit(pair) < _NEGLIGIBLE:
            return []
        middle = at((left.distance + right.distance) / 2)
    names = _culprits(problem, left.point, right.point, direction)
    if not names:
        return []
    return [
        f"The likelihood has a jump or a kink in {listed(names, show=str)}. The fit may have "
        "stopped at a lower local maximum, and its standard errors and intervals do not hold. "
        "Declare a breakpoint with change_point(default, lower, upper), or make the model smooth "
        "in it."
    ]


def _along(point: Point, direction: np.ndarray, moving: np.ndarray) -> float:
    """Return the second derivative along a direction."""
    return float(direction[moving] @ point.hessian[np.ix_(moving, moving)] @ direction[moving])


def _culprits(problem: Problem, left: Point, right: Point, direction: np.ndarray) -> list[str]:
    """The parameters that cross the break when each moves alone, in a step too short to curve."""
    names = []
    middle = (left.x + right.x) / 2
    # Each parameter costs two Hessians, so only so many are tried. The step is several times the
    # bracket, to be sure of crossing the break.
    for index in np.flatnonzero(direction)[:64]:
        step = np.where(np.arange(direction.size) == index, 8 * (right.x - left.x), 0.0)
        below, above = problem.point(middle - step), problem.point(middle + step)
        rise = (below.gradient[index] + above.gradient[index]) * step[index]
        bend = (below.hessian[index, index] + above.hessian[index, index]) * step[index]
        of_slope = (above.gradient[index] - below.gradient[index] - bend) * direction[index]
        if abs(above.value - below.value - rise) + abs(of_slope) > _NEGLIGIBLE / 10:
            names.append(problem.layout.names[index])
    return names
