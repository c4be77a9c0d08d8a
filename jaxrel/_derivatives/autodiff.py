"""The value, gradient and Hessian of any function in one pass."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from .._core.arrays import Numbers
from .._core.points import Point

# Forward mode costs the square of the number of parameters, and reverse mode about five times it.
MOST_FORWARD = 5


def differentiate(function: Callable[[Array], Numbers], x: Numbers, forward: bool = False) -> Point:
    """Return the value, gradient and Hessian of `function` at `x`.

    Few parameters take forward-over-forward mode, which is faster and is not upset by NaNs behind a
    mask. More take forward-over-reverse mode, unless `forward` is set.
    """
    basis = np.eye(x.size)

    def forward_gradient(x: Array) -> tuple[Array, Array]:
        return jax.vmap(lambda v: jax.jvp(function, (x,), (v,)), out_axes=(None, 0))(basis)

    first = forward_gradient if forward or x.size <= MOST_FORWARD else jax.value_and_grad(function)
    (value, gradient), (_, hessian) = jax.vmap(
        lambda v: jax.jvp(first, (x,), (v,)), out_axes=(None, 0)
    )(basis)
    return Point(x, value, gradient, hessian)
