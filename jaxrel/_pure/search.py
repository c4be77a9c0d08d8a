"""The search for the global maximum as one compiled loop, for jit, vmap and export."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp

from .._core.arrays import Numbers, namespace, with_entries
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.points import Point
from .._core.results import Status
from .._data.history import Block, History
from .._derivatives.likelihood import Part, evaluate
from .._optimiser import multistart
from .._optimiser.multistart import Search
from . import change_points
from .change_points import breaks_of
from .label_order import in_order
from .maximum import Maximum, maximum_at
from .penalties import AbstractPenalty
from .setup import Setup


def maximise(setup: Setup, blocks: tuple[Block, ...]) -> Maximum:
    """The global maximum of the likelihood of some blocks, by the search that `fit` runs."""
    setup = with_edges(setup, blocks)
    at = evaluator(setup.layout, setup.coordinates, blocks, setup.penalty)
    return conclude(setup, blocks, global_search(setup, at))


def global_search(setup: Setup, at: Callable[[Numbers], Point]) -> Search:
    """Run the search: on the host for a setup of NumPy arrays, or else as a traced loop."""
    coordinates, grid = setup.coordinates, setup.grid
    if setup.breaks is None:
        return multistart.search(at, grid, coordinates.box, namespace(grid.starts))
    return change_points.search(at, coordinates, grid, setup.breaks, setup.change_points)


def conclude(setup: Setup, blocks: tuple[Block, ...], found: Search) -> Maximum:
    """Turn a finished search into a `Maximum`, with like terms in order and its final status."""
    coordinates = setup.coordinates
    at = evaluator(setup.layout, coordinates, blocks, setup.penalty)
    found = in_order(setup.order, coordinates, found, at)
    status = found.status
    if blocks and isinstance(blocks[0].records, History):
        failures = sum(jnp.sum(block.records.failures * block.weights) for block in blocks)
        status = unless_nothing_happened(status, found.best.value, failures, coordinates)
    return maximum_at(found.best, status, found.screened, found.polished, coordinates)


def unless_nothing_happened(
    status: Numbers, log_likelihood: Numbers, failures: Numbers | int, coordinates: Coordinates
) -> Numbers:
    """Change the status to NO_MAXIMUM for data with no failure, whose likelihood has reached 1.

    That likelihood is reached only as the intensity vanishes.
    """
    xp = namespace(status, log_likelihood)
    hopeless = (
        (failures == 0) & (xp.abs(log_likelihood) < 1e-3) & xp.any(coordinates.box.open_ended())
    )
    return xp.where(hopeless, float(Status.NO_MAXIMUM), status)


def evaluator(
    layout: Layout,
    coordinates: Coordinates,
    blocks: tuple[Part, ...],
    penalty: AbstractPenalty | None,
) -> Callable[[Numbers], Point]:
    """What a fit maximises: the log-likelihood of some blocks, less any penalty."""

    def at(x: Numbers) -> Point:
        found = evaluate(layout, coordinates, x, blocks)
        return found if penalty is None else found.less(penalty.at(coordinates, found.x))

    return at


def with_edges(setup: Setup, blocks: tuple[Block, ...]) -> Setup:
    """The setup in JAX arrays, with the edge estimates and the breaks of these blocks."""
    setup = jax.tree.map(jnp.asarray, setup)
    if setup.change_points:
        setup = dataclasses.replace(setup, breaks=breaks_of(setup.layout, setup.values, blocks))
    if not setup.edges:
        return setup
    held = setup.coordinates.held
    found = setup.model._edge_estimates(blocks)
    for name in setup.edges:
        held = with_entries(held, [setup.layout.index(name)], found[name])
    return dataclasses.replace(setup, coordinates=setup.coordinates._replace(held=held))
