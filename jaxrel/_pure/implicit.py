"""Derivatives of a maximum in the data and the held values, by the implicit function theorem."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from .._core.arrays import Numbers
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.points import Point
from .._data.history import Block
from .._derivatives.likelihood import differentiate
from .._models.likelihood import weighted_log_likelihood

Given = tuple[Array, tuple[Block, ...]]  # the held values, and the data


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def follow(
    layout: Layout, given: Given, coordinates: Coordinates, peak: Point, proper: Array
) -> Point:
    """`peak`, which moves with what is given so that the score stays zero.

    An estimate on its bound stays there. Without a proper maximum, or with a change point,
    the derivatives are NaN.
    """
    return peak


@follow.defjvp
def _(layout: Layout, primals: tuple, tangents: tuple) -> tuple[Point, Point]:
    given, coordinates, _, proper = primals
    peak = follow(layout, *primals)

    def at(x: Numbers, given: Given) -> Point:
        def total(x: Array) -> Array:
            model = layout.build(coordinates._replace(held=given[0]).natural(x))
            return jnp.asarray(sum(weighted_log_likelihood(model, block) for block in given[1]))

        return differentiate(total, x, forward=True)

    is_smooth = proper & ~jnp.any(coordinates.box.kinked)
    moving = coordinates.box.free & ~coordinates.box.on_bound(peak.x)
    pull = jax.jvp(lambda given: at(peak.x, given).gradient, (given,), (tangents[0],))[1]
    curvature = jnp.where(moving[:, None] & moving, -peak.hessian, jnp.eye(moving.size))
    move = (
        jnp.linalg.inv(curvature) @ jnp.where(moving, pull, 0.0) * jnp.where(is_smooth, 1, jnp.nan)
    )
    return peak, jax.jvp(at, (peak.x, given), (move, tangents[0]))[1]
