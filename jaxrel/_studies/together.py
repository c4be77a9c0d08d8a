"""The global search of `fit` on a chunk of data sets at once."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.layout import Layout
from .._core.numerics import select
from .._data.history import Block, History
from .._fit import search
from .._fit.batch import Estimate, Setup, _on
from .._fit.coordinates import Coordinates
from .._fit.derivatives import differentiate, evaluate
from .._fit.estimate import estimate_at
from .._fit.newton import Point
from .._fit.results import Status

# A data set of fewer systems leaves the processor's vectors half empty.
_FILLS_THE_VECTORS = 64
_MOST_PARAMETERS = 5


def conclude(setup: Setup, blocks: tuple[Block, ...], found: search.Search) -> Estimate:
    status = found.status
    if isinstance(blocks[0].records, History):
        failures = sum(jnp.sum(block.records.failed * block.weights) for block in blocks)
        hopeless = (failures == 0) & jnp.any(setup.coordinates.box.open_ended())
        status = jnp.where(hopeless, Status.NO_MAXIMUM.value, status)
    return estimate_at(found.best, status, found.scouted, setup.coordinates)


def maximise_each(setup: Setup, blocks: tuple[Block, ...]) -> Estimate:
    """What `jax.vmap` of `maximise` over the leading axis of the blocks gives, but faster."""
    setup, count = jax.tree.map(jnp.asarray, setup), len(blocks[0].weights)
    layout, route, coordinates = setup.layout, setup.route, setup.coordinates
    held = jax.vmap(lambda own: _on(setup, own).coordinates.held)(blocks)
    narrow = len(blocks) == 1 and blocks[0].weights.shape[1] < _FILLS_THE_VECTORS
    if narrow and layout.size <= _MOST_PARAMETERS:
        at = functools.partial(_interleaved, layout, coordinates, held, _as_one(blocks[0]))
    else:

        def one(held: Array, blocks: tuple[Block, ...], x: Array) -> Point:
            return evaluate(layout, coordinates._replace(held=held), x, blocks)

        at = functools.partial(jax.vmap(one), held, blocks)

    @jax.vmap
    def advance(state: search.Search, seen: Point) -> search.Search:
        return select(state.finished, state, search.advance(state, seen, route, coordinates.box))

    found = lax.while_loop(
        lambda states: ~jnp.all(states.finished),
        lambda states: advance(states, at(states.climb.trial)),
        jax.vmap(lambda: search.begin(route), axis_size=count)(),
    )
    return jax.vmap(lambda own, state: conclude(_on(setup, own), own, state))(blocks, found)


def _as_one(blocks: Block) -> Block:
    """One wide block: the first system of every data set, then the second, and so on."""
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1).reshape(*x.shape[1:-1], -1), blocks)


def _interleaved(
    layout: Layout, coordinates: Coordinates, held: Array, block: Block, x: Array
) -> Point:
    """`evaluate` at one row of x for each data set, on a block from `_as_one`."""

    def natural(held: Array, x: Array) -> Array:
        return coordinates._replace(held=held).natural(x)

    def term(values: Array, system: Block) -> Array:
        return layout.build(values).system_log_likelihood(system.records)

    # The data sets share no term, so one shift of them all gives the derivatives of each.
    def totals(shift: Array) -> Array:
        values = jax.vmap(natural, out_axes=-1)(held, x + shift)
        terms = jax.vmap(term, -1)(jnp.tile(values, block.weights.size // len(x)), block)
        terms = jnp.where(block.weights > 0, terms, 0.0) * block.weights
        return jnp.sum(terms.reshape(-1, len(x)), axis=0)

    _, value, gradient, hessian = differentiate(totals, jnp.zeros(layout.size), forward=True)
    return Point(x, value, gradient.T, jnp.moveaxis(hessian, -1, 0))
