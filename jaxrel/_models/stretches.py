"""A blocked parallel scan: a long history as many stretches that are stepped side by side.

Where the update is affine in the state, so is a whole stretch of rows. Its matrix and offset come
from autodiff, and a short loop over those gives the state at which each stretch begins.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from .._data.history import History, round_up


def in_stretches(
    advance: Callable[[Any, History], Any], initial: Any, history: History
) -> tuple[Any, History]:
    """The state before each stretch, and the stretches along a leading axis, padded at the end."""
    rows = history.time.size
    length = round_up(math.isqrt(rows))
    spare = -rows % length
    if spare:
        history = history.padded(spare)
    stretches = jax.tree.map(lambda values: values.reshape(-1, length), history)
    first, unravel = ravel_pytree(initial)

    def affine_map(stretch: History) -> tuple[Array, Array]:
        def across(start: Array) -> tuple[Array, Array]:
            end, _ = lax.scan(lambda at, row: (advance(at, row), None), unravel(start), stretch)
            flat, _ = ravel_pytree(end)
            return flat, flat  # one to differentiate, and one as the offset

        return jax.jacfwd(across, has_aux=True)(jnp.zeros_like(first))

    def jump(start: Array, affine: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, offset = affine
        return jnp.sum(matrix * start, axis=1) + offset, start

    _, starts = lax.scan(jump, first, jax.vmap(affine_map)(stretches))
    return jax.vmap(unravel)(starts), stretches
