"""The fit and its intervals as pure functions, for jit, vmap and export."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.points import Point
from .._core.results import Status
from .._core.scales import LINEAR, Scale
from .._data.history import Block, History
from .._derivatives.likelihood import differentiate, evaluate, score_products
from .._optimiser import barrier, multistart, newton
from .._optimiser.newton import RUNNING
from .estimate import Estimate, estimate_at, inner_covariance, sandwich
from .label_order import in_order
from .setup import Setup
from .targets import (
    Target,
    as_function,
    delta_error,
    is_closed,
    normal_quantile,
    value_and_jacobian,
    wald_limits,
)

METHODS = ("wald", "wald-linear", "robust", "profile")


def maximise(setup: Setup, blocks: tuple[Block, ...]) -> Estimate:
    """The global maximum of the likelihood of some blocks, by the search that `fit` runs."""
    setup = with_edges(setup, blocks)
    found = search_blocks(setup.layout, setup.coordinates, setup.grid, blocks)
    return conclude(setup, blocks, found)


def conclude(setup: Setup, blocks: tuple[Block, ...], found: multistart.Search) -> Estimate:
    coordinates, status = setup.coordinates, found.status
    found = in_order(setup.like_terms, coordinates, found)
    if isinstance(blocks[0].records, History):
        failures = sum(jnp.sum(block.records.failed * block.weights) for block in blocks)
        hopeless = (failures == 0) & jnp.any(coordinates.box.open_ended())
        status = jnp.where(hopeless, Status.NO_MAXIMUM.value, status)
    return estimate_at(found.best, status, found.screened, coordinates)


def search_blocks(
    layout: Layout, coordinates: Coordinates, grid: multistart.StartGrid, blocks: tuple[Block, ...]
) -> multistart.Search:
    def step(state: multistart.Search) -> multistart.Search:
        seen = evaluate(layout, coordinates, state.climb.trial, blocks)
        return multistart.advance(state, seen, grid, coordinates.box)

    return lax.while_loop(lambda state: ~state.finished, step, multistart.begin(grid))


def with_edges(setup: Setup, blocks: tuple[Block, ...]) -> Setup:
    """The setup in JAX arrays, holding any edge estimates at their values for these blocks."""
    setup = jax.tree.map(jnp.asarray, setup)
    if not setup.edges:
        return setup
    held, found = setup.coordinates.held, setup.model.edge_estimates(blocks)
    for name in setup.edges:
        held = held.at[setup.layout.index(name)].set(found[name])
    return dataclasses.replace(setup, coordinates=setup.coordinates._replace(held=held))


def limits(
    setup: Setup,
    blocks: tuple[Block, ...],
    estimate: Estimate,
    target: Target,
    scale: Scale,
    level: float,
    method: str,
) -> tuple[Array, Array, Array, Array]:
    """A target's estimate, standard error, lower and upper limit; NaN where there is none.

    A parameter on its bound has no standard error and no Wald limits.
    """
    setup = with_edges(setup, blocks)
    function, covariance = as_function(setup.layout, target), estimate.covariance
    if method == "robust":
        x = estimate.point.x
        products = sum(score_products(setup.layout, setup.coordinates, x, b) for b in blocks)
        covariance = sandwich(estimate.point, setup.coordinates, products) + 0 * covariance
    value, jacobian = value_and_jacobian(function, estimate.values)
    error = delta_error(jacobian, covariance)
    if isinstance(target, str):
        error = jnp.where(function(estimate.on_bound), jnp.nan, error)
    if target in setup.edges:
        return value, value * jnp.nan, value * jnp.nan, value * jnp.nan
    if method != "profile":
        return value, error, *wald_limits(value, error, scale, level, method == "wald-linear")

    walking = barrier.search_scale(scale, 1.0, is_closed(setup.layout, target))
    threshold = estimate.log_likelihood - normal_quantile(level) ** 2 / 2

    def both_limits(element: Array) -> Array:
        def linked(x: Array) -> Array:
            return walking.forward(jnp.ravel(function(setup.coordinates.natural(x)))[element])

        return _extremes(setup, blocks, estimate, linked, threshold, walking)

    ends = jnp.clip(walking.backward(lax.map(both_limits, jnp.arange(value.size))), *scale)
    ends = jnp.where(estimate.status <= Status.ON_BOUND.value, ends, jnp.nan)
    return value, error, ends[:, 0].reshape(value.shape), ends[:, 1].reshape(value.shape)


def _extremes(
    setup: Setup,
    blocks: tuple[Block, ...],
    estimate: Estimate,
    linked: Callable[[Array], Array],
    threshold: Array,
    walking: Scale = LINEAR,
) -> Array:
    coordinates, peak = setup.coordinates, estimate.point
    proper = estimate.status <= Status.ON_BOUND.value
    centre = differentiate(linked, peak.x, forward=True)
    inner = inner_covariance(peak, coordinates, proper)
    spread = barrier.spread(centre, inner, coordinates.box.free)

    def walk(lane: tuple[Array, Array]) -> Array:
        seed, sign = lane

        def stage(carry: tuple[Array, Array], setting: Any) -> tuple[Any, None]:
            weight = sign / (setting[0] * spread)

            def step(climb: newton.Climb) -> newton.Climb:
                likelihood = evaluate(setup.layout, coordinates, climb.trial, blocks)
                target = differentiate(linked, climb.trial, forward=True)
                seen = barrier.combine(likelihood, target, threshold, weight, centre.value)
                return newton.advance(climb, seen, coordinates.box, setting[1], barrier.STEPS)[0]

            end: Point = lax.while_loop(
                lambda climb: (climb.status == RUNNING) & proper, step, newton.begin(carry[0])
            ).point
            return (end.x, end.value), None

        (x, height), _ = lax.scan(stage, (seed, jnp.zeros(())), barrier.STAGES)
        weight, reached = sign / (barrier.STAGES[-1, 0] * spread), linked(x)
        slack = jnp.exp(height - weight * (reached - centre.value))
        found = barrier.limit(reached, slack, weight, centre.value, walking)
        return jnp.where(height > -jnp.inf, found, jnp.nan)

    seeds = barrier.outer_seeds(peak.x, estimate.screened, threshold)[
        : 3 if setup.has_sweeps else 1
    ]
    lanes = jnp.tile(seeds, (2, 1)), jnp.repeat(jnp.array([-1.0, 1.0]), len(seeds))
    lower, upper = lax.map(walk, lanes).reshape(2, -1)
    return jnp.stack([jnp.nanmin(lower), jnp.nanmax(upper)])
