"""The search for the global maximum as one compiled loop, for jit, vmap and export."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax

from .._core.arrays import Numbers, namespace, with_entries
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.results import Status
from .._data.history import Block, History
from .._data.packed import Packed
from .._derivatives.likelihood import evaluate
from .._optimiser import multistart
from .._optimiser.multistart import Search, StartGrid
from .label_order import in_order
from .maximum import Maximum, maximum_at
from .setup import Setup


def maximise(setup: Setup, blocks: tuple[Block, ...]) -> Maximum:
    """The global maximum of the likelihood of some blocks, by the search that `fit` runs."""
    setup = with_edges(setup, blocks)
    found = search_blocks(setup.layout, setup.coordinates, setup.grid, blocks)
    return conclude(setup, blocks, found)


def conclude(setup: Setup, blocks: tuple[Block, ...], found: Search) -> Maximum:
    layout, coordinates = setup.layout, setup.coordinates
    found = in_order(
        setup.order, coordinates, found, lambda x: evaluate(layout, coordinates, x, blocks)
    )
    status = found.status
    if isinstance(blocks[0].records, History):
        failures = sum(jnp.sum(block.records.failures * block.weights) for block in blocks)
        status = unless_nothing_happened(status, found.best.value, failures, coordinates)
    return maximum_at(found.best, status, found.screened, coordinates)


def unless_nothing_happened(
    status: Numbers, height: Numbers, failures: Numbers | int, coordinates: Coordinates
) -> Numbers:
    """With no failure, a likelihood of 1 is reached only as the intensity vanishes."""
    xp = namespace(status, height)
    hopeless = (failures == 0) & (xp.abs(height) < 1e-3) & xp.any(coordinates.box.open_ended())
    return xp.where(hopeless, float(Status.NO_MAXIMUM), status)


def search_blocks(
    layout: Layout, coordinates: Coordinates, grid: StartGrid, blocks: tuple[Block | Packed, ...]
) -> Search:
    def step(state: Search) -> Search:
        seen = evaluate(layout, coordinates, state.climb.trial, blocks)
        return multistart.advance(state, seen, grid, coordinates.box)

    return lax.while_loop(lambda state: ~state.finished, step, multistart.begin(grid))


def with_edges(setup: Setup, blocks: tuple[Block, ...]) -> Setup:
    """The setup in JAX arrays, holding any edge estimates at their values for these blocks."""
    setup = jax.tree.map(jnp.asarray, setup)
    if not setup.edges:
        return setup
    held, found = setup.coordinates.held, setup.model._edge_estimates(blocks)
    for name in setup.edges:
        held = with_entries(held, [setup.layout.index(name)], found[name])
    return dataclasses.replace(setup, coordinates=setup.coordinates._replace(held=held))
