"""The log-likelihood of one data set, block by block, on all the cores and devices there are."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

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
from .._core.programs import Demand, Effort, Program
from .._data.history import Block, Records, round_up
from .._data.packed import LONGEST_TO_PACK, Packed, pack_histories
from .._derivatives import by_rows
from .._derivatives.likelihood import evaluate, evaluate_whole, score_products
from .._models.likelihood import block_log_likelihood
from .._pure.penalties import AbstractPenalty, penalty_at_each
from .costs import evaluation_seconds, optimising_seconds, row_seconds
from .devices import is_alone, require_same_on_all_hosts
from .flattening import Flattening, flatten
from .threads import cores, side_by_side

Evaluator = Callable[[Vector], Point]
Part = Block | Packed
_Prepared = tuple[Effort, list[Callable[..., Numbers]], list[list[Numbers]]]

# Below this many rows, handing work to other threads or devices costs more than it saves.
_ROWS_WORTH_SHARING = 4096
_HEIGHTS_AT_ONCE, _HEIGHTS_ON_A_GPU = 256, 2048
_EVALUATIONS_AHEAD, _COSTLY_ROW = 10, 1e-5

demand = Demand()


class Objective:
    """The data stay on their devices, and each shape of them compiles once for a model."""

    def __init__(
        self, layout: Layout, records: Records, penalty: AbstractPenalty | None = None
    ) -> None:
        self.penalty = penalty
        self.layout, self.records, self.rows = layout, records, int(records.lengths.sum())
        self.is_large = self.rows >= _ROWS_WORTH_SHARING
        is_shared = self.is_large and len(records.lengths) > 1 and not is_alone()
        self.devices = jax.device_count() if is_shared else 1
        if self.devices > 1:
            require_same_on_all_hosts("fit different data or models", layout, records, penalty)
        self._in_use: _Prepared | None = None
        self._least_effort = Effort.LEAST

    @cached
    def kind(self) -> Hashable:
        """Data sets of one kind mostly share their programs."""
        return self.layout, self.records.small_shape or self.rows.bit_length()

    @cached
    def blocks(self) -> list[Block]:
        is_costly = row_seconds(self.layout) > _COSTLY_ROW and self.records.small_shape
        # Without jit, each row of padding is a slow step in Python.
        is_eager = is_jit_disabled() and self.records.small_shape
        return self._snug_blocks if is_costly or is_eager else self._blocks_of(self.records)

    @cached
    def parts(self) -> Sequence[Part]:
        """The data as `evaluate` takes them fastest: blocks, with short histories packed."""
        records, short = self.records, self.records.lengths <= LONGEST_TO_PACK
        suits = (
            self.devices == 1
            and on_cpu()
            and by_rows.suits(self.layout, records.rows, LONGEST_TO_PACK)
        )
        if records.small_shape or not suits or 2 * records.lengths[short].sum() < self.rows:
            return self.blocks
        others = [] if short.all() else self._blocks_of(records.among(~short))
        return [*others, *map(self._place, pack_histories(records.among(short)))]

    @property
    def seconds_for_derivatives(self) -> float:
        """About how long one evaluation takes, with the program in use."""
        effort = self._in_use[0] if self._in_use else Effort.LEAST
        return evaluation_seconds(self.layout, self.rows, effort)

    @cached
    def _shape_count(self) -> int:
        return 1 if self.records.small_shape else self.records.shape_count

    def expect_many_fits(self) -> Effort:
        """Optimise at once, and say how far. Plain autodiff gains little from the last level."""
        by_rows_or_wide = by_rows.is_small_and_additive(self.layout) or not on_cpu()
        self._least_effort = Effort.FULL if by_rows_or_wide else Effort.SOME
        return self._least_effort

    def _effort(self) -> Effort:
        """For the next evaluation: full once the work so far would have repaid it."""
        layout, in_use = self.layout, self._in_use
        ahead = _EVALUATIONS_AHEAD * evaluation_seconds(layout, self.rows, Effort.LEAST)
        some = ahead > self._shape_count * optimising_seconds(layout, Effort.SOME)
        effort = max(in_use[0] if in_use else Effort(some), self._least_effort)
        seconds = evaluation_seconds(layout, self.rows, effort)
        asked = demand.add(self.kind, seconds) + _EVALUATIONS_AHEAD * seconds
        repaid = asked > self._shape_count * optimising_seconds(layout, Effort.FULL)
        return Effort.FULL if repaid or not on_cpu() else effort

    def evaluator(self, coordinates: Coordinates) -> Evaluator:
        constants, size = flatten(coordinates), self.layout.size

        def at(x: Vector) -> Point:
            effort, in_use = self._effort(), self._in_use
            if in_use is None or effort > in_use[0]:
                in_use = self._in_use = self._prepared(effort, coordinates)
            x = np.asarray(x, float)
            calls = [
                functools.partial(run, x, constants, *data)
                for run, data in zip(*in_use[1:], strict=True)
            ]
            total = self._sum(calls)
            found = Point(x, total[0], total[1 : size + 1], total[size + 1 :].reshape(size, size))
            if self.penalty is None:
                return found
            with np.errstate(all="ignore"):
                return found.less(jax.device_get(self.penalty.at(coordinates, x)))

        return at

    def _prepared(self, effort: Effort, coordinates: Coordinates) -> _Prepared:
        """An executable for each part, and that part's arrays. They compile side by side."""
        program, optimised = Program(_derivatives, effort), effort is Effort.FULL
        shared = self.layout, optimised, Flattening.of(coordinates)
        shared += np.zeros(self.layout.size), flatten(coordinates)  # type: ignore[assignment]
        parts = self.parts if optimised else self.blocks
        shapes = [jax.tree.leaves(part)[0].shape for part in parts]
        examples = dict(zip(shapes, parts, strict=True))
        prepared = side_by_side(
            [functools.partial(program.prepare, *shared, x) for x in examples.values()]
        )
        runs = {shape: run for shape, (run, _) in zip(examples, prepared, strict=True)}
        return effort, [runs[shape] for shape in shapes], [jax.tree.leaves(x) for x in parts]

    def heights(self, values: np.ndarray, ahead: int = 0) -> np.ndarray:
        """The log-likelihood alone at each row of natural values, with about `ahead` to follow."""
        effort = Effort.for_seconds(2 * row_seconds(self.layout) * self.rows * ahead)
        most = _HEIGHTS_AT_ONCE if on_cpu() else _HEIGHTS_ON_A_GPU
        at_once = most if ahead else min(len(values), most)
        shape = -(-len(values) // at_once), at_once, values.shape[1]
        at = functools.partial(Program(_heights, effort), self.layout)
        sums = []
        for rows in np.resize(values, shape):
            total = self._sum([functools.partial(at, rows, x) for x in self._snug_blocks])
            sums.append(
                total if self.penalty is None else total - penalty_at_each(self.penalty, rows)
            )
        return np.concatenate(sums)[: len(values)]

    @cached
    def _snug_blocks(self) -> list[Block]:
        """For very many or very costly evaluations, a shape of its own costs less than padding."""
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
        if self.devices == 1:
            return jax.device_put(part) if self.is_large or not on_cpu() else part
        mesh = Mesh(np.array(jax.devices()), ("systems",))

        def spread(values: np.ndarray) -> Array:
            sharding = NamedSharding(mesh, PartitionSpec(*[None] * (values.ndim - 1), "systems"))
            return jax.make_array_from_callback(values.shape, sharding, values.__getitem__)

        return jax.tree.map(spread, part)


def _derivatives(
    layout: Layout, optimised: bool, given: Flattening, x: Array, constants: Array, part: Part
) -> Numbers:
    # Plain autodiff is the quicker to compile, and the derivatives by rows the quicker to run.
    method = evaluate if optimised else evaluate_whole
    return flatten(method(layout, given.unflatten(constants), x, (part,))[1:])  # type: ignore[arg-type]


def _heights(layout: Layout, values: Array, block: Block) -> Array:
    def height(row: Array) -> Array:
        return block_log_likelihood(layout.build(row), block)

    narrow = block.weights.size <= 128 or not on_cpu()
    return jax.lax.map(height, values, batch_size=16 if narrow else None)
