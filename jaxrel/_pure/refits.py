"""The global search of `fit`, on a chunk of data sets at once."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.arrays import Numbers
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.numerics import select
from .._core.points import Point
from .._core.results import Status
from .._data.history import Block, History
from .._derivatives import by_rows
from .._derivatives.likelihood import MOST_FORWARD, differentiate, evaluate, goes_by_rows
from .._optimiser import multistart
from .maximum import Maximum
from .search import conclude, evaluator, global_search, with_edges
from .setup import Setup


class Groups(NamedTuple):
    """The systems of one block in groups of a size, of which only the first few hold any."""

    size: int
    used: Numbers


class Refit(eqx.Module):
    """Maximum likelihood, and what `read(setup, blocks, estimate)` takes of each data set.

    The data sets lie along the leading axis of the blocks.
    """

    setup: Setup = eqx.field(converter=lambda setup: dataclasses.replace(setup, breaks=None))
    read: Callable[[Setup, tuple[Block, ...], Maximum], Any]
    tether: Callable[[Array], Array] | None = None  # of x, taken off the log-likelihood

    def __call__(self, blocks: tuple[Block, ...], groups: Groups | None = None) -> Any:
        if self.setup.change_points:
            return jax.vmap(self._with_change_points)(blocks)
        setup = jax.tree.map(jnp.asarray, self.setup)
        count = len(blocks[0].weights)
        grid, box = setup.grid, setup.coordinates.box
        held = jax.vmap(lambda own: with_edges(setup, own).coordinates.held)(blocks)
        at = _evaluator(setup.layout, setup.coordinates, held, blocks, groups)

        @jax.vmap
        def advance(state: multistart.Search, seen: Point, held: Numbers) -> multistart.Search:
            if setup.penalty is not None:
                seen = seen.less(setup.penalty.at(setup.coordinates._replace(held=held), seen.x))
            if self.tether is not None:
                seen = seen.less(differentiate(self.tether, seen.x, forward=True))
            return select(state.finished, state, multistart.advance(state, seen, grid, box))

        def read(own: tuple[Block, ...], found: multistart.Search) -> Any:
            return self.read(setup, own, conclude(with_edges(setup, own), own, found))

        found = lax.while_loop(
            lambda states: ~jnp.all(states.finished),
            lambda states: advance(states, at(jnp.asarray(states.local_search.trial)), held),
            jax.vmap(lambda: multistart.begin(grid), axis_size=count)(),
        )
        return jax.vmap(read)(blocks, found)

    def _with_change_points(self, blocks: tuple[Block, ...]) -> Any:
        """Each data set has breaks of its own, and so a search of its own."""
        setup = with_edges(self.setup, blocks)
        likelihood = evaluator(setup.layout, setup.coordinates, blocks, setup.penalty)

        def at(x: Numbers) -> Point:
            if self.tether is None:
                return likelihood(x)
            return likelihood(x).less(differentiate(self.tether, x, forward=True))

        return self.read(setup, blocks, conclude(setup, blocks, global_search(setup, at)))


def _evaluator(
    layout: Layout,
    coordinates: Coordinates,
    held: Numbers,
    blocks: tuple[Block, ...],
    groups: Groups | None,
) -> Callable[[Array], Point]:
    """`evaluate` at one row of x for each data set, with the longer axis innermost.

    `jax.vmap` alone leaves the systems innermost, and a few of them half fill the processor's
    vectors.
    """
    count, systems = blocks[0].weights.shape
    width = systems if groups is None else groups.size
    across = len(blocks) == 1 and width < count and layout.size <= MOST_FORWARD
    # That route takes each system by itself, which systems that share an effect cannot be.
    across = across and not layout.build(np.ones(layout.size))._traits.grouped
    at = functools.partial(_across_data_sets if across else _one_by_one, layout, coordinates, held)

    def arranged(values: Array) -> Array:
        if groups is not None:
            values = jnp.moveaxis(values.reshape(*values.shape[:-1], -1, width), -2, 0)
        return jnp.moveaxis(values, int(groups is not None), -1) if across else values

    blocks = jax.tree.map(arranged, blocks)
    if groups is None:
        return functools.partial(at, blocks)

    def of_all(x: Array) -> Point:
        def add(index: Array, total: Point) -> Point:
            found = at(jax.tree.map(lambda values: values[index], blocks), x)
            return Point(
                x,
                jnp.add(total.value, found.value),
                jnp.add(total.gradient, found.gradient),
                jnp.add(total.hessian, found.hessian),
            )

        nothing = (jnp.zeros((count, *[layout.size] * order)) for order in range(3))
        return lax.fori_loop(0, groups.used, add, Point(x, *nothing))

    return of_all


def _one_by_one(
    layout: Layout, coordinates: Coordinates, held: Numbers, blocks: tuple[Block, ...], x: Array
) -> Point:
    """Evaluate each data set by itself, with the data sets along the leading axis."""

    def one(held: Numbers, own: tuple[Block, ...], x: Array) -> Point:
        return evaluate(layout, coordinates._replace(held=held), x, own)

    return jax.vmap(one)(held, blocks, x)


def _across_data_sets(
    layout: Layout, coordinates: Coordinates, held: Numbers, blocks: tuple[Block, ...], x: Array
) -> Point:
    """Evaluate one block that has the data sets along its last axis."""
    block = blocks[0]
    records, weights = block.records, block.weights

    def natural(held: Numbers, x: Array) -> Point:
        return differentiate(coordinates._replace(held=held).natural, x)

    def term(held: Numbers, x: Array, history: History) -> Array:
        model = layout.build(coordinates._replace(held=held).natural(x))
        return model.system_log_likelihood(history)

    def totals(x: Array) -> Array:
        terms = jax.vmap(jax.vmap(term, (0, 0, -1)), (None, None, -2))(held, x, records)
        return jnp.sum(jnp.where(weights == 0, 0.0, terms) * weights, axis=0)

    if goes_by_rows(layout, block):
        found = by_rows.sum_over_rows(layout, jax.vmap(natural, out_axes=-1)(held, x), block)
    else:
        # The data sets share no term, so one shift of them all gives the derivatives of each.
        found = differentiate(lambda shift: totals(x + shift), jnp.zeros(layout.size))
    return Point(x, found.value, found.gradient.T, jnp.moveaxis(found.hessian, -1, 0))


class Refitted(NamedTuple):
    """What a plain refit keeps of one data set."""

    status: Numbers
    log_likelihood: Numbers  # the supremum; NaN if the search did not reach it
    values: Numbers


def plain_refit(setup: Setup, tether: Callable[[Array], Array] | None = None) -> Refit:
    """Return the refit that the bootstrap, the test of fit and every simulated test share."""
    return Refit(dataclasses.replace(setup, swept=0), _refitted, tether)


def _refitted(setup: Setup, blocks: tuple[Block, ...], found: Maximum) -> Refitted:
    log_likelihood = jnp.where(
        found.status == Status.NOT_CONVERGED.value, jnp.nan, found.log_likelihood
    )
    return Refitted(found.status.astype(jnp.int8), log_likelihood, found.values)
