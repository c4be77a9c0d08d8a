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
from .._data.packed import LONGEST_TO_PACK, Packed, pack_histories
from .._derivatives import by_rows
from .._derivatives.likelihood import evaluate, evaluate_whole, score_products
from .._models.likelihood import block_log_likelihood
from .._pure.penalties import AbstractPenalty, penalty_at_each
from .._runtime.flattening import Flattening, flatten
from .._runtime.programs import Demand, Effort, Program
from .._runtime.threads import cores, side_by_side
from .costs import evaluation_seconds, optimising_seconds, row_seconds
from .devices import is_alone, require_same_on_all_hosts

Evaluator = Callable[[Vector], Point]
Part = Block | Packed

# Below this many rows, handing work to other threads or devices costs more than it saves.
_ROWS_WORTH_SHARING = 4096
# How many parameter vectors one call of `Objective.log_likelihoods` evaluates.
_VECTORS_AT_ONCE, _VECTORS_ON_A_GPU = 256, 2048
_EVALUATIONS_AHEAD = 10  # that are taken to follow, in judging whether optimising will pay
_COSTLY_ROW = 1e-5  # seconds, or a hundred plain rows; beyond it, padding is avoided

demand = Demand()  # the work that this process has asked of each kind of program


def unflatten_point(x: Vector, flat: np.ndarray) -> Point:
    """Rebuild a point from its value, gradient and Hessian, laid end to end."""
    size = x.size
    return Point(x, flat[0], flat[1 : size + 1], flat[size + 1 :].reshape(size, size))


class _Prepared(NamedTuple):
    """An executable for each part of the data, and that part's arrays."""

    effort: Effort
    runs: list[Callable[..., Numbers]]
    arrays: list[list[Numbers]]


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
        self._wanted_effort = Effort.LEAST
        self._own_seconds = 0.0

    @cached
    def kind(self) -> Hashable:
        """A key that is equal for data sets that mostly share their programs."""
        return self.layout, self.records.small_shape or self.rows.bit_length()

    @cached
    def blocks(self) -> list[Block]:
        """The data as padded blocks, on their devices."""
        is_costly = row_seconds(self.layout) > _COSTLY_ROW and self.records.small_shape
        # Without jit, each row of padding is a slow step in Python.
        is_eager = is_jit_disabled() and self.records.small_shape
        return self._snug_blocks if is_costly or is_eager else self._blocks_of(self.records)

    @cached
    def parts(self) -> Sequence[Part]:
        """The data as `evaluate` takes them fastest: blocks, with short histories packed."""
        records = self.records
        short = records.lengths <= LONGEST_TO_PACK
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
        effort = self._in_use.effort if self._in_use else Effort.LEAST
        return evaluation_seconds(self.layout, self.rows, effort)

    @cached
    def _shape_count(self) -> int:
        return 1 if self.records.small_shape else self.records.shape_count

    @property
    def can_wait(self) -> bool:
        """Whether work may go on with a slower program. All devices must switch at one moment."""
        return on_cpu() and self.devices == 1

    def expect_many_fits(self) -> Effort:
        """Ask for optimised code, and say how far. Plain autodiff gains little from FULL."""
        by_rows_or_wide = by_rows.is_small_and_additive(self.layout) or not on_cpu()
        self._wanted_effort = Effort.FULL if by_rows_or_wide else Effort.SOME
        return self._wanted_effort

    def _repaid_effort(self, seconds_so_far: float) -> Effort:
        """The effort that this much work, and a few evaluations more, would have repaid."""
        ahead = _EVALUATIONS_AHEAD * self.seconds_for_derivatives
        shapes = self._shape_count
        some, full = (optimising_seconds(self.layout, x) for x in (Effort.SOME, Effort.FULL))
        if self._in_use is None and ahead > shapes * some:
            ahead = _EVALUATIONS_AHEAD * evaluation_seconds(self.layout, self.rows, Effort.SOME)
            return Effort.FULL if seconds_so_far + ahead > shapes * full else Effort.SOME
        return Effort.FULL if seconds_so_far + ahead > shapes * full else Effort.LEAST

    def _program_for_the_next(self, coordinates: Coordinates) -> _Prepared:
        """Return the program for the next evaluation, and count that evaluation's work.

        This data set waits only for a compilation that its own work repays. What earlier data sets
        of its kind have repaid is compiled in the background.
        """
        needed = self._repaid_effort(self._own_seconds) if on_cpu() else Effort.FULL
        prepared = self._in_use
        if prepared is None:
            wanted = max(self._repaid_effort(demand.add(self.kind, 0.0)), self._wanted_effort)
            if wanted > needed:
                prepared = self._prepared(wanted, coordinates, wait=not self.can_wait)
        if prepared is None or needed > prepared.effort:
            prepared = self._prepared(needed, coordinates, wait=True)
        assert prepared is not None
        self._in_use = prepared
        self._own_seconds += self.seconds_for_derivatives
        demand.add(self.kind, self.seconds_for_derivatives)
        return prepared

    def evaluator(self, coordinates: Coordinates) -> Evaluator:
        """Return the function that gives the value, gradient and Hessian in these coordinates."""
        constants = flatten(coordinates)

        def at(x: Vector) -> Point:
            prepared = self._program_for_the_next(coordinates)
            x = np.asarray(x, float)
            calls = [
                functools.partial(run, x, constants, *data)
                for run, data in zip(prepared.runs, prepared.arrays, strict=True)
            ]
            found = unflatten_point(x, self._sum(calls))
            if self.penalty is None:
                return found
            with np.errstate(all="ignore"):
                return found.less(jax.device_get(self.penalty.at(coordinates, x)))

        return at

    def _prepared(self, effort: Effort, coordinates: Coordinates, wait: bool) -> _Prepared | None:
        """The programs of all parts, which compile side by side; None while any is not ready."""
        program = Program(_derivatives, effort)
        optimised = effort is Effort.FULL
        form, x = Flattening.of(coordinates), np.zeros(self.layout.size)
        shared = self.layout, optimised, form, x, flatten(coordinates)
        parts = self.parts if optimised else self.blocks
        shapes = [jax.tree.leaves(part)[0].shape for part in parts]
        examples = dict(zip(shapes, parts, strict=True))
        prepare = program.prepare if wait else program.prepare_later
        prepared = side_by_side([functools.partial(prepare, *shared, x) for x in examples.values()])
        runs = {shape: run for shape, (run, _) in zip(examples, prepared, strict=True) if run}
        if len(runs) < len(examples):
            return None
        return _Prepared(effort, [runs[x] for x in shapes], [jax.tree.leaves(x) for x in parts])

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


def _derivatives(
    layout: Layout, optimised: bool, given: Flattening, x: Array, constants: Array, part: Part
) -> Numbers:
    # Plain autodiff is the quicker to compile, and the derivatives by rows the quicker to run.
    method = evaluate if optimised else evaluate_whole
    found = method(layout, given.unflatten(constants), x, (part,))  # type: ignore[arg-type]
    return flatten((found.value, found.gradient, found.hessian))


def _log_likelihoods(layout: Layout, values: Array, block: Block) -> Array:
    def log_likelihood(row: Array) -> Array:
        return block_log_likelihood(layout.build(row), block)

    narrow = block.weights.size <= 128 or not on_cpu()
    return jax.lax.map(log_likelihood, values, batch_size=16 if narrow else None)
