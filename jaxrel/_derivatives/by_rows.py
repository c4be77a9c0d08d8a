"""The derivatives of a likelihood that is one pass over the rows, at little more than its cost.

Plain autodiff carries every zero through the whole likelihood, and XLA then computes each result
in a loop of its own. Here systems lie side by side in columns, and one fused loop steps the
formulas of `row_formulas.py` for all of them.

A function's *entries* are its value, its gradient and the upper triangle of its Hessian, along the
leading axis. They are in the parameters, or in the logarithms of the positive ones, until
`in_coordinates` applies the chain rule.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.arrays import Numbers, along_first, namespace
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.points import Point
from .._data.history import Block
from .._data.sheets import Sheet
from .autodiff import differentiate
from .expressions import Scalar, Stage, ancestors
from .row_formulas import RowFormulas, keys_of, row_formulas
from .vectorising import compute


def sheet_entries(layout: Layout, values: Array, sheet: Sheet) -> Array:
    """The entries of each data set of a sheet, at its own column of parameters.

    A sheet is wide, so each step takes one row, with its state and its terms together.
    """
    starts, owners, weights = map(jnp.asarray, (sheet.starts, sheet.owners, sheet.weights))
    formulas = row_formulas(layout, sheet.rows)
    assert formulas is not None
    leaves = [jnp.asarray(leaf) for leaf in jax.tree.leaves(sheet.rows)]
    count, width = values.shape[1], weights.shape[1]

    def add_tile(tile: Array, totals: Array) -> Array:
        given = _given(formulas, values[:, owners[tile]])
        first, invariant, hoisted = _before_the_rows(formulas, given, width)

        def step(index: Array, carried: Array) -> Array:
            known = _unstacked(formulas.carried, carried) | _unstacked(invariant, hoisted)
            for node, leaf in zip(formulas.row, leaves, strict=True):
                known[node] = lax.dynamic_index_in_dim(
                    leaf, index, keepdims=False, allow_negative_indices=False
                )
            return compute(formulas.following, known, width)

        last = lax.fori_loop(starts[tile], starts[tile + 1], step, first)
        entries = _after_the_rows(layout, formulas, given, last, weights[tile])
        if count == 1:
            return totals + entries.sum(axis=1)
        return totals.at[owners[tile]].add(entries.T)

    nothing = jnp.zeros((count, len(keys_of(layout.size))))
    return lax.fori_loop(0, sheet.tiles, add_tile, nothing).T


def block_entries(layout: Layout, values: Array, block: Block) -> Array:
    """The entries of a block's log-likelihood, at one vector of parameters.

    A block may be narrow, so a loop finds only the states, and all the terms follow at once.
    """
    formulas = row_formulas(layout, block.records)
    assert formulas is not None
    leaves = [jnp.asarray(leaf) for leaf in jax.tree.leaves(block.records)]
    rows, width = leaves[0].shape
    given = _given(formulas, values[:, None])
    first, invariant, hoisted = _before_the_rows(formulas, given, 1)
    size = formulas.state_size

    def known_in(state: Array, row: list[Array]) -> dict[Scalar, Array]:
        constants = jnp.broadcast_to(hoisted, (len(hoisted), state.shape[1]))
        known = _unstacked(formulas.carried[:size], state) | _unstacked(invariant, constants)
        return known | dict(zip(formulas.row, row, strict=True))

    def step(state: Array, row: list[Array]) -> tuple[Array, Array]:
        return compute(formulas.following[:size], known_in(state, row), width), state

    last, states = lax.scan(step, jnp.broadcast_to(first[:size], (size, width)), leaves)
    known = known_in(states.swapaxes(0, 1).reshape(size, rows * width), [x.ravel() for x in leaves])
    known |= dict.fromkeys(formulas.carried[size:], jnp.zeros(rows * width))
    terms = compute(formulas.following[size:], known, rows * width)
    last = jnp.vstack([last, terms.reshape(-1, rows, width).sum(axis=1)])
    given = {node: jnp.broadcast_to(vector, width) for node, vector in given.items()}
    return _after_the_rows(layout, formulas, given, last, block.weights).sum(axis=1)


def _given(formulas: RowFormulas, values: Array) -> dict[Scalar, Array]:
    """The vectors of the parameters, and of the numbers that a user's code read."""
    given = dict(zip(formulas.parameters, values, strict=True))
    for nodes, numbers in formulas.numbers:
        given.update(zip(nodes, jnp.tile(numbers[:, None], (1, values.shape[1])), strict=True))
    return given


def _before_the_rows(
    formulas: RowFormulas, given: dict[Scalar, Array], width: int
) -> tuple[Array, list[Scalar], Array]:
    """The first carried values, and the loop's invariants with their values."""

    def is_invariant(node: Scalar) -> bool:
        # They are kept as floats, which cannot hold every whole number that bits may make.
        return node.stage == Stage.PARAMETER and (node.dtype.kind in "fb" or not node.operands)

    invariant = [*filter(is_invariant, ancestors(formulas.following, stops_at=is_invariant))]
    found = compute([*formulas.first, *invariant], given, width)
    return found[: len(formulas.first)], invariant, found[len(formulas.first) :]


def _after_the_rows(
    layout: Layout, formulas: RowFormulas, given: dict[Scalar, Array], last: Array, weights: Numbers
) -> Array:
    """The weighted entries of each column, from its last carried values."""
    known = given | _unstacked(formulas.carried, last)
    if formulas.closing is not None:
        known |= _closing_partials(layout, formulas, known)
    return jnp.where(weights == 0, 0.0, compute(formulas.entries, known, len(weights))) * weights


def _unstacked(nodes: list[Scalar], vectors: Array) -> dict[Scalar, Array]:
    return {node: x.astype(node.dtype) for node, x in zip(nodes, vectors, strict=True)}


def _closing_partials(
    layout: Layout, formulas: RowFormulas, known: dict[Scalar, Array]
) -> dict[Scalar, Array]:
    """Differentiate a closing term that has no formulas, for each column."""
    assert formulas.closing is not None
    totals, arguments, partials = formulas.closing

    def closing(values: Array, totals: Array) -> Array:
        return layout.build(values)._recurrence.closing(totals)

    def moved(shift: Array) -> Array:
        """The columns share no term, so one shift of them all gives the derivatives of each."""
        own = known | {x: known[x] + step for x, step in zip(arguments, shift, strict=True)}
        given = (jnp.stack([own[x] for x in nodes]) for nodes in (formulas.parameters, totals))
        return jax.vmap(closing, in_axes=1)(*given)

    _, value, gradient, hessian = differentiate(moved, np.zeros(len(arguments)), forward=True)
    return _unstacked(partials, jnp.vstack([value, gradient, *hessian]))


def in_coordinates(
    coordinates: Coordinates, x: Numbers, values: Numbers, entries: Numbers
) -> Point:
    """Carry the entries at some natural values over to the solver's coordinates, where they are x.

    All may have one more axis at the end, for many data sets.
    """
    xp, size = namespace(x, entries), len(x)
    free, logged, sizes = (
        along_first(vector, x)
        for vector in (coordinates.box.free, coordinates.logged, coordinates.size)
    )
    gradient = xp.where(free, entries[1 : size + 1], 0.0)
    hessian = xp.where(free[:, None] & free, entries[_hessian_places(size)], 0.0)
    if xp is jnp or coordinates.coupling.any():
        # By the shift of the coordinates, a parameter moves those whose unit depends on it.
        coupling = coordinates.coupling.reshape(size, size, *sizes.shape[1:])
        shifts = xp.where(free & (coupling != 0), coupling * xp.where(logged, values, 1.0), 0.0)
        pull = (shifts * gradient[:, None]).sum(axis=0)
        for _ in ("rows", "columns"):
            hessian = hessian - (shifts[:, :, None] * hessian[:, None]).sum(axis=0)
            hessian = hessian.swapaxes(0, 1)
        position = along_first(np.arange(size), x)
        bends = (position[:, None] == position) & logged
        gradient, hessian = gradient - pull, xp.where(bends, hessian - pull, hessian)
    units = xp.where(logged, 1.0, sizes)
    return Point(x, entries[0], gradient * units, hessian * units[:, None] * units)


@functools.cache
def _hessian_places(size: int) -> np.ndarray:
    places = np.zeros((size, size), int)
    places[np.triu_indices(size)] = np.arange(size + 1, len(keys_of(size)))
    return np.maximum(places, places.T)
