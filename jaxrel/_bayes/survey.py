"""Where the chains start, and the shape of the posterior at its mode."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._core.errors import ModelError
from .._execution.problem import Problem
from .._models.consistency import verify_model
from .._runtime.programs import Program
from .density import Density

# A point this far below the mode, in log density, is still a fair place to start a chain. For two
# parameters, that bounds a region of 99.75%.
_PLAUSIBLE = 6.0
_IMPOSSIBLE = 1e300  # the depth where the density is not finite, as BFGS needs a number


class _Depth(NamedTuple):
    """Minus the log density, and its gradient."""

    value: float
    gradient: np.ndarray


@Program
def _value_and_gradient(density: Density, point: Any) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda point: density(point))(point)


def survey(
    density: Density, problem: Problem, chains: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mode, a root of the covariance there, and scattered starts in units of that root."""
    from scipy.optimize import approx_fprime, minimize

    prior, free, coordinates = density.prior, density.free, problem.coordinates
    unit = np.where(np.isinf(prior.lower) & np.isinf(prior.upper), coordinates.size[free], 1.0)

    def depth(scaled: np.ndarray) -> _Depth:
        value, gradient = jax.device_get(_value_and_gradient(density, scaled * unit))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return _Depth(_IMPOSSIBLE, np.zeros(len(free)))
        return _Depth(-float(value), -gradient * unit)

    # The search for the maximum likelihood has been near every local maximum.
    search = problem.search
    seen = [
        search.best.x,
        problem.setup.grid.starts[0],
        *search.screened.x[search.screened.settled],
    ]
    order = problem.setup.order
    if order is not None:
        seen += order.mirror_images(search.best.x)  # the priors may favour any of them
    with np.errstate(all="ignore"):
        natural = [density.values, *map(coordinates.natural, seen)]
        points = np.array([0 * unit, *(density.point_of(row) / unit for row in natural)])
        depths = np.array([depth(point).value for point in points])
        if depths.min() == _IMPOSSIBLE:
            verify_model(problem.model, problem.data)
            raise ModelError(
                "The posterior density or its gradient is not finite at any point tried. Check "
                "the priors, or give the model values at which both they and the data are possible."
            )
        found = minimize(depth, points[depths.argmin()], jac=True, method="BFGS")
        curvature = np.atleast_2d(approx_fprime(found.x, lambda x: depth(x).gradient, 1e-6))
    sizes, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    # The floor keeps a flat direction about three units wide. The warm-up adapts the rest.
    root = directions / np.sqrt(np.maximum(np.abs(sizes), 0.1))

    plausible = points[depths < found.fun + _PLAUSIBLE]
    plausible = np.linalg.solve(root, (plausible - found.x).T).T
    starts = [np.zeros(len(free))]
    while len(starts) < chains:
        # Each further chain starts as far as it can from the others, so that R-hat can tell.
        distances = np.linalg.norm(plausible[:, None] - np.array(starts), axis=-1).min(axis=1)
        starts.append(plausible[distances.argmax()] if len(plausible) else starts[0])
    moved = np.array(starts) + random.normal(size=(chains, len(free)))
    sound = np.array([depth(found.x + root @ start).value < _IMPOSSIBLE for start in moved])
    return found.x * unit, unit[:, None] * root, np.where(sound[:, None], moved, starts)
