"""The maximum that a search found, as estimates and observed information on the natural scale."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.arrays import Matrix, Numbers, namespace
from .._core.coordinates import Coordinates
from .._core.points import Point
from .._core.results import Status
from .._optimiser.screening import Screened


class Maximum(NamedTuple):
    """The result of a search on the natural scale.

    The arrays cover all parameters. Those that are held, or on a bound, have no variance here.
    """

    values: Numbers
    log_likelihood: Numbers
    status: Numbers
    on_bound: Numbers
    information: Numbers
    covariance: Numbers  # NaN throughout without a proper maximum
    point: Point
    screened: Screened
    polished: Numbers  # as in a `Search`


def maximum_at(
    point: Point, status: Numbers, screened: Screened, polished: Numbers, coordinates: Coordinates
) -> Maximum:
    """Carry a point and its Hessian from the solver's coordinates to the natural scale."""
    xp, box = namespace(point.x), coordinates.box
    on_bound = coordinates.pinned(point.x)
    jacobian = coordinates.jacobian(point.x)
    own = xp.diagonal(jacobian)
    if coordinates.constraints is None:
        # The inverse in closed form: the coupling only ever links a rate to an uncoupled shape.
        inverse = (2 * xp.diag(own) - jacobian) / own[:, None] / own[None, :]
    else:
        inverse = xp.linalg.inv(jacobian + xp.diag(own == 0))
    # The chain rule's second term, which matters where the gradient of a logarithm is not zero.
    bend = xp.diag(xp.where(coordinates.logged, point.gradient, 0.0))
    curvature = xp.where(box.free[:, None] & box.free[None, :], bend - point.hessian, 0.0)
    proper = status <= Status.ON_BOUND.value
    covariance = jacobian @ inner_covariance(point, coordinates, proper) @ jacobian.T
    return Maximum(
        coordinates.exact(point.x),
        point.value,
        xp.asarray(status).astype(int),
        on_bound,
        inverse.T @ curvature @ inverse,
        xp.where(proper, covariance, xp.nan),
        point,
        screened,
        polished,
    )


def inner_covariance(
    point: Point, coordinates: Coordinates, proper: Numbers | bool = True
) -> Matrix:
    """The inverse information in the solver's coordinates, given bounds and change points."""
    xp, box = namespace(point.x), coordinates.box
    moving = box.free & ~box.on_bound(point.x) & ~box.kinked & proper
    both = moving[:, None] & moving[None, :]
    return xp.where(both, invert_scaled(xp.where(both, -point.hessian, xp.eye(moving.size))), 0.0)


def invert_scaled(matrix: Matrix) -> Matrix:
    """Invert a definite matrix whose rows differ widely in size, after diagonal scaling."""
    xp = namespace(matrix)
    root = xp.sqrt(xp.abs(xp.diagonal(matrix)))
    scale = root[:, None] * root[None, :]
    inverse = (np.linalg.inv if xp is np else _gauss_jordan)(matrix / scale) / scale
    return (inverse + inverse.T) / 2


def _gauss_jordan(matrix: Matrix) -> Array:
    """Invert a definite matrix without pivoting. For a batch of small ones this beats LAPACK."""
    size = len(matrix)

    def eliminate(k: Array, table: Array) -> Array:
        row = table[k] / table[k, k]
        return jnp.where((jnp.arange(size) == k)[:, None], row, table - table[:, k, None] * row)

    return lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]


def sandwich(point: Point, coordinates: Coordinates, score_products: Matrix) -> Matrix:
    """Return the sandwich covariance, which holds under a wrong model for independent systems."""
    bread = coordinates.jacobian(point.x) @ inner_covariance(point, coordinates)
    return bread @ score_products @ bread.T
