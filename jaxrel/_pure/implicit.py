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
from .._derivatives.autodiff import differentiate
from .._models.likelihood import weighted_log_likelihood

Given = tuple[Array, tuple[Block, ...]]  # the held values, and the data


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def follow(
    layout: Layout, given: Given, coordinates: Coordinates, optimum: Point, proper: Array
) -> Point:
    """Return `optimum`, with derivatives by which it follows `given` at a score of zero.

    An estimate on its bound stays there. Without a proper maximum, or with a change point, the
    derivatives are NaN.
    """
    return optimum


@follow.defjvp
def _(layout: Layout, primals: tuple, tangents: tuple) -> tuple[Point, Point]:
    given, coordinates, _, proper = primals
    given_tangent, *_ = tangents
    optimum = follow(layout, *primals)

    def at(x: Numbers, given: Given) -> Point:
        held, blocks = given

        def total(x: Array) -> Array:
            model = layout.build(coordinates._replace(held=held).natural(x))
            return jnp.asarray(sum(weighted_log_likelihood(model, block) for block in blocks))

        return differentiate(total, x, forward=True)

    is_smooth = proper & ~jnp.any(coordinates.box.kinked)
    moving = coordinates.box.free & ~coordinates.box.on_bound(optimum.x)
    _, pull = jax.jvp(lambda given: at(optimum.x, given).gradient, (given,), (given_tangent,))
    curvature = jnp.where(moving[:, None] & moving, -optimum.hessian, jnp.eye(moving.size))
    move = (
        jnp.linalg.inv(curvature) @ jnp.where(moving, pull, 0.0) * jnp.where(is_smooth, 1, jnp.nan)
    )
    _, optimum_tangent = jax.jvp(at, (optimum.x, given), (move, given_tangent))
    return optimum, optimum_tangent
