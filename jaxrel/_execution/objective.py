"""The log-likelihood of one data set, block by block, on all the cores and devices there are."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._core.arrays import Numbers, Vector
from .._core.backend import is_jit_disabled, on_cpu
from .._core.caching import cached
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.points import Point
from .._data.history import Block, Records, round_up
from .._data.sheets import SHORT, Sheet, fills_columns, sheets_of, width_for
from .._derivatives import by_rows
from .._derivatives.likelihood import Part, evaluate, score_products
from .._derivatives.row_formulas import row_formulas
from .._models.likelihood import block_log_likelihood
from .._pure.penalties import AbstractPenalty, penalty_at_each
from .._runtime.flattening import Flattening, flatten
from .._runtime.programs import Effort, Program
from .._runtime.threads import cores, side_by_side
from .devices import is_alone, require_same_on_all_hosts
from .efforts import demand, evaluation_seconds, repaid_effort, row_seconds

Evaluator = Callable[[Vector], Point]

# Below this many rows, handing work to other threads or devices costs more than it saves.
_ROWS_WORTH_SHARING = 4096
# How many parameter vectors one call of `Objective.log_likelihoods` evaluates.
_VECTORS_AT_ONCE, _VECTORS_ON_A_GPU = 256, 2048
_EVALUATIONS_AHEAD = 10  # that are taken to follow, in judging whether optimising will pay
_COSTLY_ROW = 1e-5  # seconds, or a hundred plain rows; beyond it, padding is avoided


def unflatten_point(x: Vector, flat: np.ndarray) -> Point:
    """Rebuild a point from its value, gradient and Hessian, laid end to end."""
    size = x.size
    return Point(x, flat[0], flat[1 : size + 1], flat[size + 1 :].reshape(size, size))


class _Prepared(NamedTuple):
    """For each sheet and each block of the data, its executable and its arrays."""

    effort: Effort
    sheets: list[tuple[Callable[..., Numbers], list[Numbers]]]
    blocks: list[tuple[Callable[..., Numbers], list[Numbers]]]


class Objective:
    """The penalised log-likelihood of one data set, for a search that is driven from the host.

    The data stay on their devices, and each shape of them compiles once for a model. The program is
    replaced by a better optimised one as the work done comes to repay that.
    """

    def __init__(
        self, layout: Layout, records: Records, penalty: AbstractPenalty | None = None
    ) -> None:
        self.penalty = penalty
        self.layout = layout
        self.records = records
        self.rows = int(records.lengths.sum())
        self.is_large = self.rows >= _ROWS_WORTH_SHARING
        is_shared = self.is_large and len(records.lengths) > 1 and not is_alone()
        self.devices = jax.device_count() if is_shared else 1
        if self.devices > 1:
            require_same_on_all_hosts("fit different data or models", layout, records, penalty)
        self._in_use: _Prepared | None = None
        self._own_seconds = 0.0

    @cached
    def kind(self) -> Hashable:
        """A key that is equal for data sets that mostly share their programs."""
        return self.layout, *self._shapes

    @cached
    def blocks(self) -> list[Block]:
        """The data as padded blocks, on their devices."""
        is_costly = row_seconds(self.layout) > _COSTLY_ROW and self.records.small_shape
        # Without jit, each row of padding is a slow step in Python.
        is_eager = is_jit_disabled() and self.records.small_shape
        return self._snug_blocks if is_costly or is_eager else self._blocks_of(self.records)

    @cached
    def parts(self) -> Sequence[Part]:
        """The data as `evaluate` takes them fastest: in sheets, but for a few long histories."""
        records, lengths = self.records, self.records.lengths
        on_one_cpu = self.devices == 1 and on_cpu()
        if not on_one_cpu or row_formulas(self.layout, records.rows) is None:
            return self.blocks
        others: Sequence[Part] = []
        if not fills_columns(lengths.max(), self.rows, width_for(lengths)):
            if lengths.min() > SHORT or not self.is_large:  # a second program would not pay
                return self.blocks
            others = self._blocks_of(records.among(lengths > SHORT))
            records = records.among(lengths <= SHORT)
        ones = np.ones(len(records.lengths), int)
        sheets = sheets_of(records, ones, ones, width_for(records.lengths), most=1)
        return [*(jax.device_put(sheet) for _, sheet in sheets), *others]

    @cached
    def _shapes(self) -> dict[Hashable, Part]:
        """One part of each shape. Each needs a program of its own."""
        return {_shape_of(part): part for part in self.parts}

    @cached
    def _cells(self) -> int:
        """The rows that an evaluation steps through, with their padding."""
        return sum(map(_cells_of, self.parts))

    @property
    def seconds_for_derivatives(self) -> float:
        """About how long one evaluation takes, with the program in use."""
        effort = self._in_use.effort if self._in_use else Effort.LEAST
        return evaluation_seconds(self.layout, self._cells, effort)

    @property
    def can_wait(self) -> bool:
        """Whether work may go on with a slower program. All devices must switch at one moment."""
        return on_cpu() and self.devices == 1

    def _program_for_the_next(self, coordinates: Coordinates) -> _Prepared:
        """Return the program for the next evaluation, and count that evaluation's work.

        This data set waits only for a compilation that its own work repays. What earlier data sets
        of its kind have repaid is compiled in the background.
        """
        prepared = self._in_use
        if prepared is not None and prepared.effort > Effort.LEAST:
            return prepared
        seconds, programs = evaluation_seconds(self.layout, self._cells), len(self._shapes)
        self._own_seconds += seconds
        needed = repaid_effort(
            self.layout, self._own_seconds + _EVALUATIONS_AHEAD * seconds, programs
        )
        wanted = repaid_effort(self.layout, demand.add(self.kind, seconds), programs)
        if prepared is None and wanted > needed:
            prepared = self._prepared(wanted, coordinates, wait=not self.can_wait)
        if prepared is None or needed > prepared.effort:
            prepared = self._prepared(needed, coordinates, wait=True)
        assert prepared is not None
        self._in_use = prepared
        return prepared

    def evaluator(self, coordinates: Coordinates) -> Evaluator:
        """Return the function that gives the value, gradient and Hessian in these coordinates."""
        constants = flatten(coordinates)

        def at(x: Vector) -> Point:
            _, sheets, blocks = self._program_for_the_next(coordinates)
            x = np.asarray(x, float)
            points = []
            if sheets:
                values = coordinates.natural(x)
                calls = [functools.partial(run, values[:, None], *data) for run, data in sheets]
                entries = self._sum(calls)[:, 0]
                points.append(by_rows.in_coordinates(coordinates, x, values, entries))
            if blocks:
                calls = [functools.partial(run, x, constants, *data) for run, data in blocks]
                points.append(unflatten_point(x, self._sum(calls)))
            found = functools.reduce(Point.plus, points)
            if self.penalty is None:
                return found
            return found.less(jax.device_get(self.penalty.at(coordinates, x)))

        return np.errstate(all="ignore")(at)

    def _prepared(self, effort: Effort, coordinates: Coordinates, wait: bool) -> _Prepared | None:
        """The programs of all parts, which compile side by side; None while any is not ready."""
        x = np.zeros(self.layout.size)

        def executable(part: Part) -> Callable[..., Numbers] | None:
            program: Program[Numbers]
            given: tuple[object, ...]
            if isinstance(part, Sheet):
                program, given = Program(by_rows.sheet_entries, effort), (x[:, None],)
            else:
                program = Program(_derivatives, effort)
                given = Flattening.of(coordinates), x, flatten(coordinates)
            prepare = program.prepare if wait else program.prepare_later
            return prepare(self.layout, *given, part)[0]

        runs = side_by_side([functools.partial(executable, x) for x in self._shapes.values()])
        if not all(runs):
            return None
        by_shape = dict(zip(self._shapes, filter(None, runs), strict=True))
        prepared = _Prepared(effort, [], [])
        for part in self.parts:
            calls = prepared.sheets if isinstance(part, Sheet) else prepared.blocks
            calls.append((by_shape[_shape_of(part)], jax.tree.leaves(part)))
        return prepared

    def log_likelihoods(self, values: np.ndarray, ahead: int = 0) -> np.ndarray:
        """The log-likelihood alone at each row of natural values, with about `ahead` to follow."""
        effort = Effort.for_seconds(2 * row_seconds(self.layout) * self.rows * ahead)
        most = _VECTORS_AT_ONCE if on_cpu() else _VECTORS_ON_A_GPU
        at_once = most if ahead else min(len(values), most)
        shape = -(-len(values) // at_once), at_once, values.shape[1]
        at = functools.partial(Program(_log_likelihoods, effort), self.layout)
        sums = []
        for rows in np.resize(values, shape):
            total = self._sum([functools.partial(at, rows, x) for x in self._snug_blocks])
            sums.append(
                total if self.penalty is None else total - penalty_at_each(self.penalty, rows)
            )
        return np.concatenate(sums)[: len(values)]

    @cached
    def _snug_blocks(self) -> list[Block]:
        """Blocks with little padding, which repay a shape of their own if evaluations are many."""
        if not self.records.small_shape:
            return self.blocks
        lengths = self.records.lengths
        shape = max(round_up(lengths.max()), 8), max(round_up(len(lengths)), 4)
        return [self.records.block(np.arange(len(lengths)), *shape)]

    def score_products(self, coordinates: Coordinates, x: Vector) -> np.ndarray:
        """The sum over systems of the score's outer product, in the solver's coordinates."""
        products = functools.partial(Program(score_products), self.layout, coordinates, x)
        return self._sum([functools.partial(products, block) for block in self.blocks])

    def _sum(self, calls: Sequence[Callable[[], Numbers]]) -> np.ndarray:
        """Add up the results of one call for each block, on several threads where that pays."""
        if len(calls) == 1:
            return np.asarray(calls[0]())
        if self.is_large and self.devices == 1 and on_cpu() and cores() > 1:
            results = side_by_side([lambda call=call: np.asarray(call()) for call in calls])  # type: ignore[misc]
        else:
            results = jax.device_get([call() for call in calls])  # all queued, and one wait
        with np.errstate(all="ignore"):
            return np.sum(results, axis=0)

    def _blocks_of(self, records: Records) -> list[Block]:
        return [self._place(x._replace(systems=None)) for x in records.blocks(self.devices)]

    def _place(self, part: Part) -> Any:
        """Put a part of the data on the device, or shard its systems over all devices."""
        if self.devices == 1:
            return jax.device_put(part) if self.is_large or not on_cpu() else part
        mesh = Mesh(np.array(jax.devices()), ("systems",))

        def spread(values: np.ndarray) -> Array:
            sharding = NamedSharding(mesh, PartitionSpec(*[None] * (values.ndim - 1), "systems"))
            return jax.make_array_from_callback(values.shape, sharding, values.__getitem__)

        return jax.tree.map(spread, part)


def _cells_of(part: Part) -> int:
    if isinstance(part, Sheet):
        return int(np.asarray(part.starts).max()) * part.weights.shape[1]
    return jax.tree.leaves(part)[0].size


def _shape_of(part: Part) -> Hashable:
    return isinstance(part, Sheet), jax.tree.leaves(part)[0].shape


def _derivatives(
    layout: Layout, given: Flattening, x: Array, constants: Array, block: Block
) -> Numbers:
    found = evaluate(layout, given.unflatten(constants), x, (block,))
    return flatten((found.value, found.gradient, found.hessian))


def _log_likelihoods(layout: Layout, values: Array, block: Block) -> Array:
    def log_likelihood(row: Array) -> Array:
        return block_log_likelihood(layout.build(row), block)

    narrow = block.weights.size <= 128 or not on_cpu()
    return jax.lax.map(log_likelihood, values, batch_size=16 if narrow else None)
