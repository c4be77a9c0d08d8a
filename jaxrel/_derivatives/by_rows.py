"""The derivatives of a likelihood that is a sum over rows, at less than half the usual cost.

Batched tangents carry every zero through the whole likelihood. Here a cheap loop finds the states,
with derivatives only in the coordinates that move them. The costly terms then follow for a slab of
rows at once, each derivative from only the inputs that it reaches.
"""

import collections
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.backend import on_cpu
from .._core.layout import Layout
from .._core.points import Point
from .._data.fleet import NO_EVENT
from .._data.history import Block, History
from .._data.packed import Packed, as_packed
from .._models.process import ROWS_WORTH_SPLITTING
from .sparse import Derivatives, keys_of, push
from .sparsity import numbers_of, parameter_reaches, state_of, state_slots

# The code to compile grows with the square of the parameters, and of the state's slots.
_MOST_PARAMETERS = 5
_MOST_SLOTS = 16
_SLAB_CELLS = 768  # a slab and its derivatives stay in the processor's cache


def suits(layout: Layout, history: History, rows: int) -> bool:
    """Whether `sum_over_rows` applies to histories of this kind and length, and pays."""
    return (
        is_small_and_additive(layout)
        and rows < ROWS_WORTH_SPLITTING
        and len(state_slots(layout, history)) <= _MOST_SLOTS
    )


@functools.lru_cache(maxsize=256)
def is_small_and_additive(layout: Layout) -> bool:
    """Whether the model has few parameters, and a log-likelihood that is a sum over rows."""
    model = layout.build(np.ones(layout.size))
    small = layout.size <= _MOST_PARAMETERS and not any(layout.shapes)
    # Ages that are summed row by row are rounded, which may matter where a user's hazard jumps.
    return small and model._traits.additive and (model._is_sequential or not layout.has_user_code)


def sum_over_rows(layout: Layout, natural: Point, block: Block | Packed) -> Point:
    """Return the log-likelihood with its derivatives, given the parameters with theirs.

    All arrays may have one more axis at the end, for data sets with parameters of their own.
    """
    history, weights, restarts = as_packed(block)
    everything = tuple(range(layout.size))
    slots = state_slots(layout, history)
    keys = keys_of(everything)
    moving = tuple(sorted({i for _, key in slots for i in key}))  # the coordinates that move states
    by_order = natural.value, natural.gradient, natural.hessian
    parameters = [
        {key: by_order[len(key)][*key, index] for key in keys_of(reach)}
        for index, reach in enumerate(parameter_reaches(layout))
    ]
    advance = _for_each(_advance, layout, shared_axes=1, own_axes=weights.ndim - 1)
    term = _for_each(_term, layout, shared_axes=2, own_axes=weights.ndim - 1)

    def inputs(carried: Array) -> list[Derivatives]:
        state = collections.defaultdict[int, Derivatives](dict)
        for (number, key), values in zip(slots, carried, strict=True):
            state[number][key] = values
        # The barrier keeps XLA from hoisting each pair's copy of log(scale) and the like out of the
        # loop, where the copies would never be merged.
        return lax.optimization_barrier([*parameters, *state.values()])

    def step(carried: Array, item: tuple[History, Array | None]) -> tuple[Array, Array]:
        row, renews = item
        after = push(functools.partial(advance, row), inputs(carried), moving or (0,))
        stacked = _stack([after[key][number] for number, key in slots])
        return stacked if renews is None else jnp.where(renews, 0.0, stacked), carried

    slabs = jax.tree.map(_in_slabs, (history, restarts))

    def add_slab(index: Array, carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        state, sums = carry
        slab_rows, slab_restarts = jax.tree.map(lambda values: values[index], slabs)
        last, states = lax.scan(step, state, (slab_rows, slab_restarts))
        terms = push(functools.partial(term, slab_rows), inputs(states.swapaxes(0, 1)), everything)
        return last, [total + terms[key] for total, key in zip(sums, keys, strict=True)]

    rows, _ = slabs
    first_state = jnp.zeros((len(slots), *weights.shape))
    no_sums = [jnp.zeros(rows.gap.shape[1:])] * len(keys)
    _, sums = lax.fori_loop(0, _in_use(rows), add_slab, (first_state, no_sums))
    totals = _weighted_sums(sums, weights)  # in the order of `keys`: value, gradient, pairs
    pairs = [[keys.index((min(i, j), max(i, j))) for j in everything] for i in everything]
    return Point(natural.x, totals[0], totals[1 : layout.size + 1], totals[np.array(pairs)])


def _advance(model: Any, state: Any, row: History) -> list[Array]:
    return numbers_of(model.advance(state, row))


def _term(model: Any, state: Any, row: History) -> Array:
    return model._row_log_likelihood(state, row)


def _for_each(
    function: Callable[[Any, Any, History], Any], layout: Layout, shared_axes: int, own_axes: int
) -> Callable[[History, list[Array]], Any]:
    """Vectorise `function(model, state, row)`.

    The result takes rows, and a list of the parameters followed by the state's numbers. The
    parameters are the same along `shared_axes` leading axes, and differ along `own_axes` more.
    """

    def of_numbers(values: list[Array], numbers: list[Array], row: History) -> Any:
        model = layout.build(values)
        return function(model, state_of(numbers, model.initial_state()), row)

    mapped: Callable[..., Any] = of_numbers
    for axis in [0] * own_axes + [None] * shared_axes:
        mapped = jax.vmap(mapped, (axis, 0, 0))
    return jax.jit(lambda row, inputs: mapped(inputs[: layout.size], inputs[layout.size :], row))


def _in_slabs(values: Array) -> Array:
    """Cut the leading axis of rows into equal slabs of at most about `_SLAB_CELLS` cells."""
    rows = len(values)
    most = max(1, _SLAB_CELLS * rows // values.size) if on_cpu() else rows
    depth = next(depth for depth in range(min(most, rows), 0, -1) if rows % depth == 0)
    return jnp.reshape(values, (rows // depth, depth, *values.shape[1:]))


def _in_use(slabs: History) -> Any:
    """How many slabs there are before only padding is left."""
    count = len(slabs.gap)
    if count == 1:
        return count
    real = ((slabs.gap != 0) | (slabs.kind != NO_EVENT)).reshape(count, -1)
    return jnp.max(jnp.where(real.any(axis=1), jnp.arange(count) + 1, 0))


def _stack(parts: list[Array]) -> Array:
    """`jnp.stack` as one kernel. With many, XLA hands each step of a loop from thread to thread."""
    index = lax.broadcasted_iota(np.int32, (len(parts), *parts[0].shape), 0)
    return lax.select_n(index, *(jnp.broadcast_to(part, index.shape) for part in parts))


def _weighted_sums(cells: list[Array], weights: Array) -> Array:
    """Sum each array over its rows and weighted columns, in one kernel for all."""
    weighted = [jnp.where(weights == 0, 0.0, values) * weights for values in cells]
    add = functools.partial(jax.tree.map, jnp.add)
    return jnp.stack(lax.reduce(weighted, [0.0] * len(cells), add, (0, 1)))
