"""The global search of `fit` on many data sets at once, driven from the host.

Only the derivatives of the likelihood are compiled. NumPy takes the steps of all searches together,
and a data set leaves the batch when its search has ended.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import Numbers
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.points import Point
from .._data.history import Block, History, Records
from .._data.sheets import LONGEST, WIDE, sheets_of
from .._derivatives import by_rows
from .._derivatives.likelihood import evaluate_each
from .._derivatives.row_formulas import row_formulas
from .._optimiser import multistart
from .._optimiser.multistart import Search
from .._pure.refits import Refit
from .._pure.search import unless_nothing_happened, with_edges
from .._pure.setup import Setup
from .._runtime.programs import Effort, Program
from .shapes import Padding, stacked

Evaluator = Callable[[Numbers], Point]  # of one column of x for each data set

_IN_A_SHEET = 256  # data sets, whose systems then fill several tiles however few each has


class DataSets(NamedTuple):
    """Data sets with equally many systems, one after the other."""

    records: Records
    weights: np.ndarray  # (data sets, systems): 1, or how often a resample holds the system

    def among(self, chosen: np.ndarray) -> "DataSets":
        systems = np.arange(self.weights.size).reshape(self.weights.shape)[chosen]
        return DataSets(self.records.among(systems.ravel()), self.weights[chosen])

    def chunks(self, padding: Padding) -> list[tuple[np.ndarray, tuple[Block, ...]]]:
        """The data sets in chunks: their positions, and their blocks along a leading axis."""
        return list(stacked(self.records, self.weights, padding))


def goes_by_rows(layout: Layout, records: Records) -> bool:
    """Whether these data sets are evaluated in sheets."""
    return records.lengths.max() <= LONGEST and row_formulas(layout, records.rows) is not None


def search_each(refit: Refit, data: DataSets, padding: Padding, effort: Effort) -> Search:
    """The finished search of each data set, along the leading axis.

    The padding and the effort are for a model that is differentiated whole.
    """
    setup, count = refit.setup, len(data.weights)
    held = _held_values(setup, data, padding)

    def evaluator_of(chosen: np.ndarray) -> Evaluator:
        if not setup.edges and goes_by_rows(setup.layout, data.records):
            likelihood = _in_sheets(setup, data.among(chosen), int(data.records.lengths.max()))
        else:
            likelihood = _in_blocks(setup, held[chosen], data.among(chosen), padding, effort)
        if setup.penalty is None and refit.tether is None:
            return likelihood
        return lambda x: likelihood(x).less(_penalties(refit, held[chosen], x))

    found = multistart.search_many(evaluator_of, setup.grid, setup.coordinates.box, count)
    if isinstance(data.records.rows, History):
        so_far = np.append(0, np.cumsum(data.records.rows.failures))
        own = so_far[data.records.starts + data.records.lengths] - so_far[data.records.starts]
        failures = np.sum(own.reshape(count, -1) * data.weights, axis=1)
        status = unless_nothing_happened(
            found.status, found.best.value, failures, setup.coordinates
        )
        found = found._replace(status=status)
    return jax.tree.map(lambda values: np.moveaxis(values, -1, 0), found)


def _in_sheets(setup: Setup, data: DataSets, longest: int) -> Evaluator:
    """Evaluate by rows. The program is small, so it is optimised for work of any size."""
    layout, coordinates = setup.layout, setup.coordinates
    owners, _ = np.nonzero(data.weights)
    present = np.flatnonzero(data.weights)
    records, weights = data.records.among(present), data.weights.ravel()[present]
    calls, pieces = [], []
    for own, sheet in sheets_of(records, owners, weights, WIDE, _IN_A_SHEET, longest):
        values = np.zeros((layout.size, _IN_A_SHEET))
        run, arrays = Program(by_rows.sheet_entries, Effort.SOME).prepare(layout, values, sheet)
        calls.append((run, np.resize(own, _IN_A_SHEET), jax.device_put(arrays[1:])))
        pieces.append(own)
    first_pieces = np.flatnonzero(np.diff(np.concatenate(pieces), prepend=-1))

    def evaluate(x: Numbers) -> Point:
        values = coordinates.natural(x.T).T
        found = [run(values.take(columns, axis=1), *sheet) for run, columns, sheet in calls]
        entries = np.hstack(
            [np.asarray(y)[:, : len(own)] for y, own in zip(found, pieces, strict=True)]
        )
        if entries.shape[1] > x.shape[1]:
            entries = np.add.reduceat(entries, first_pieces, axis=1)
        return by_rows.in_coordinates(coordinates, x, values, entries)

    return evaluate


def _in_blocks(
    setup: Setup, held: np.ndarray, data: DataSets, padding: Padding, effort: Effort
) -> Evaluator:
    """Evaluate by plain autodiff of padded blocks."""
    calls, positions = [], []
    for chosen, blocks in data.chunks(padding.for_one_evaluation()):
        filled = np.resize(chosen, len(blocks[0].weights))
        given = held[filled], setup.layout, setup.coordinates, held[filled], blocks
        run, arrays = Program(evaluate_each, effort).prepare(*given)
        calls.append((run, filled, jax.device_put(arrays[1:])))
        positions.append(chosen)

    def evaluate(x: Numbers) -> Point:
        found = in_order(positions, [run(x.T[filled], *arrays) for run, filled, arrays in calls])
        return _with_lanes_last(found)

    return evaluate


def in_order(positions: list[np.ndarray], chunks: list[Any]) -> Any:
    """Join the results of chunks, whose first few items belong at the given positions."""
    order = np.argsort(np.concatenate(positions))

    def joined(*parts: Numbers) -> np.ndarray:
        used = [np.asarray(x)[: len(own)] for x, own in zip(parts, positions, strict=True)]
        return np.concatenate(used)[order]

    return jax.tree.map(joined, *chunks)


def in_fixed_chunks(function: Callable[[Any], Any], items: Any) -> Any:
    """`function(items)` along a leading axis of any length, in chunks that share one program."""
    count = len(jax.tree.leaves(items)[0])
    positions = np.split(np.arange(count), range(_IN_A_SHEET, count, _IN_A_SHEET))
    filled = (np.resize(own, _IN_A_SHEET) for own in positions)
    chunks = (jax.tree.map(lambda values, own=own: values[own], items) for own in filled)
    return in_order(positions, [function(chunk) for chunk in chunks])


def _with_lanes_last(point: Point) -> Point:
    return Point(
        *(np.ascontiguousarray(np.moveaxis(np.asarray(values), 0, -1)) for values in point)
    )


def _penalties(refit: Refit, held: np.ndarray, x: Numbers) -> Point:
    each = functools.partial(_penalty_of_each, refit.setup.coordinates, refit.penalties)
    return _with_lanes_last(in_fixed_chunks(each, (held, x.T)))


@Program
def _penalty_of_each(coordinates: Coordinates, penalties: Any, given: tuple[Array, Array]) -> Point:
    return jax.vmap(lambda held, x: penalties.at(coordinates._replace(held=held), x))(*given)


def _held_values(setup: Setup, data: DataSets, padding: Padding) -> np.ndarray:
    """For each data set, the values of the parameters that the search does not move."""
    if not setup.edges:
        return np.tile(setup.coordinates.held, (len(data.weights), 1))
    positions, chunks = zip(*data.chunks(padding), strict=True)
    return in_order(list(positions), [_edges_of_each(setup, blocks) for blocks in chunks])


@Program
def _edges_of_each(setup: Setup, blocks: tuple[Block, ...]) -> Array:
    return jax.vmap(lambda own: jnp.asarray(with_edges(setup, own).coordinates.held))(blocks)
