"""The value, gradient and Hessian of a function in one pass."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import Numbers
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.points import Point
from .._data.history import Block
from .._data.packed import Packed
from .._models.likelihood import block_log_likelihood, system_terms
from . import by_rows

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


def evaluate(layout: Layout, coordinates: Coordinates, x: Numbers, parts: tuple[Any, ...]) -> Point:
    """The log-likelihood of some blocks, and its derivatives in the solver's coordinates."""
    x = jnp.asarray(x)
    if not all(goes_by_rows(layout, part) for part in parts):
        return evaluate_whole(layout, coordinates, x, parts)
    natural = differentiate(coordinates.natural, x)
    points = [by_rows.sum_over_rows(layout, natural, part) for part in parts]
    value = functools.reduce(jnp.add, [point.value for point in points])
    gradient = functools.reduce(jnp.add, [point.gradient for point in points])
    hessian = functools.reduce(jnp.add, [point.hessian for point in points])
    return Point(x, value, gradient, hessian)


def goes_by_rows(layout: Layout, part: Block | Packed) -> bool:
    """Whether `by_rows` differentiates this part of the data."""
    if isinstance(part, Packed):
        return True
    return by_rows.suits(layout, part.records, len(jax.tree.leaves(part.records)[0]))


def evaluate_whole(
    layout: Layout, coordinates: Coordinates, x: Array, blocks: tuple[Block, ...]
) -> Point:
    """`evaluate` for any model, by differentiating all of its likelihood at once."""

    def total(x: Array) -> Any:
        model = layout.build(coordinates.natural(x))
        return sum(block_log_likelihood(model, block) for block in blocks)

    # A user's code may hide a NaN behind a mask, which only reverse mode lets through.
    return differentiate(total, x, forward=layout.has_user_code and x.size <= 12)


def score_products(layout: Layout, coordinates: Coordinates, x: Numbers, block: Block) -> Array:
    """Sum the score's outer product over independent units: the meat of the sandwich estimator."""
    scores = jax.jacfwd(lambda x: system_terms(layout.build(coordinates.natural(x)), block))(x)
    totals = layout.build(coordinates.natural(x))._group_totals(
        scores.T, block.records, block.weights
    )
    return totals @ (block.weights[:, None] * scores)
