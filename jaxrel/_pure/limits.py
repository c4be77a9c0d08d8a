"""Wald and profile limits as pure functions."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.arrays import Numbers, Real
from .._core.points import Box, Point
from .._core.results import Status
from .._core.scales import Scale
from .._data.history import Block
from .._derivatives.likelihood import differentiate, evaluate, score_products
from .._optimiser import barrier, newton
from .._optimiser.newton import RUNNING
from .maximum import Maximum, inner_covariance, sandwich
from .search import with_edges
from .setup import Setup
from .targets import (
    Target,
    as_function,
    delta_error,
    is_closed,
    moves_with_bounds,
    normal_quantile,
    value_and_jacobian,
    wald_limits,
)

METHODS = ("wald", "wald-linear", "robust", "profile")


def limits(
    setup: Setup,
    blocks: tuple[Block, ...],
    maximum: Maximum,
    target: Target,
    scale: Scale,
    level: float,
    method: str,
) -> tuple[Numbers, Numbers, Numbers, Numbers]:
    """A target's estimate, standard error, lower and upper limit; NaN where there is none.

    What depends on an estimate on its bound has no standard error and no Wald limits.
    """
    setup = with_edges(setup, blocks) if blocks else setup
    function, covariance = as_function(setup.layout, target), maximum.covariance
    if method == "robust":
        x = maximum.point.x
        products = sum(score_products(setup.layout, setup.coordinates, x, b) for b in blocks)
        covariance = (
            sandwich(maximum.point, setup.coordinates, jnp.asarray(products)) + 0 * covariance
        )
    value, jacobian = value_and_jacobian(function, maximum.values)
    pinned = moves_with_bounds(function, setup.coordinates, maximum.point.x)
    error = jnp.where(pinned, jnp.nan, delta_error(jacobian, covariance))
    if target in setup.edges:
        return value, value * jnp.nan, value * jnp.nan, value * jnp.nan
    if method != "profile":
        return value, error, *wald_limits(value, error, scale, level, method == "wald-linear")

    link = barrier.search_scale(scale, 1.0, is_closed(setup.layout, target))
    threshold = maximum.log_likelihood - normal_quantile(level) ** 2 / 2

    def both_limits(element: Array) -> Array:
        def linked(x: Array) -> Array:
            return link.forward(jnp.ravel(function(setup.coordinates.natural(x)))[element])

        return _extremes(setup, blocks, maximum, linked, threshold, link)

    ends = jnp.clip(link.backward(lax.map(both_limits, jnp.arange(value.size))), *scale)
    ends = jnp.where(maximum.status <= Status.ON_BOUND.value, ends, jnp.nan)
    return value, error, ends[:, 0].reshape(value.shape), ends[:, 1].reshape(value.shape)


class Edge(NamedTuple):
    """Where the log-likelihood has fallen to a threshold, on one side of a target's estimate."""

    pull: Real  # the side, over the target's spread
    threshold: Real
    centre: Real
    stages: Numbers = barrier.STAGES


def climb_to_edge(
    likelihood: Callable[[Numbers], Point],
    linked: Callable[[Array], Array],
    box: Box,
    seed: Numbers,
    edge: Edge,
    wanted: Numbers | bool = True,
) -> tuple[Numbers, Numbers, Numbers]:
    """All stages of the barrier in one loop: the last point, its height and its decrement."""

    def stage(last: tuple[Numbers, ...], setting: Numbers) -> tuple[tuple[Numbers, ...], None]:
        def step(climb: newton.Climb) -> newton.Climb:
            both = likelihood(climb.trial), differentiate(linked, climb.trial, forward=True)
            seen = barrier.combine(*both, edge.threshold, edge.pull / setting[0], edge.centre)
            return newton.advance(climb, seen, box, setting[1], barrier.STEPS)[0]

        end = lax.while_loop(lambda x: (x.status == RUNNING) & wanted, step, newton.begin(last[0]))
        return (end.point.x, end.point.value, end.decrement), None

    first: tuple[Numbers, ...] = seed, jnp.zeros(()), jnp.zeros(())
    x, height, decrement = lax.scan(stage, first, edge.stages)[0]
    return x, height, decrement


def _extremes(
    setup: Setup,
    blocks: tuple[Block, ...],
    maximum: Maximum,
    linked: Callable[[Array], Array],
    threshold: Numbers,
    link: Scale,
) -> Array:
    coordinates, peak = setup.coordinates, maximum.point
    proper = maximum.status <= Status.ON_BOUND.value
    centre = differentiate(linked, peak.x, forward=True)
    inner = inner_covariance(peak, coordinates, proper)
    spread = barrier.spread(centre, inner, coordinates.box.free)

    def limit_from(start: tuple[Array, Array]) -> Array:
        seed, sign = start
        x, height, _ = climb_to_edge(
            lambda x: evaluate(setup.layout, coordinates, x, blocks),
            linked,
            coordinates.box,
            seed,
            Edge(sign / spread, threshold, centre.value),
            proper,
        )
        weight, reached = sign / (barrier.STAGES[-1, 0] * spread), linked(jnp.asarray(x))
        slack = jnp.exp(height - weight * (reached - centre.value))
        found = barrier.limit(reached, slack, weight, centre.value, link)
        return jnp.where(height > -jnp.inf, found, jnp.nan)

    screened = maximum.screened
    seeds = barrier.outer_seeds(peak.x, screened, threshold)[: 3 if setup.swept else 1]
    sides = [seeds, seeds]
    if setup.swept > 1:
        reached = jax.vmap(linked)(jnp.asarray(screened.x))
        sides = [
            jnp.vstack([seeds, barrier.farthest_seeds(peak.x, screened, threshold, sign * reached)])
            for sign in (-1, 1)
        ]
    starts = jnp.vstack(sides), np.repeat([-1.0, 1.0], len(sides[0]))
    lower, upper = lax.map(limit_from, starts).reshape(2, -1)
    return jnp.stack([jnp.nanmin(lower), jnp.nanmax(upper)])
