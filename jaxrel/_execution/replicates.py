"""The engine of every study: compute something of each of many data sets, in chunks."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from .._core.backend import on_cpu
from .._core.keys import generator, whole_number
from .._core.layout import Layout, values_of
from .._data.history import Block, Records
from .._derivatives import by_rows
from .._models.model import AbstractModel
from .._pure.change_points import MOST_CANDIDATES
from .._pure.refits import Refit
from .._runtime.programs import Effort
from .._simulation.units import given_by
from .costs import evaluation_seconds
from .devices import in_batches, map_leading, mapped_leading
from .objective import demand
from .pipeline import Pipeline, UnitsPipeline, pipeline_for
from .shapes import (
    BlockShape,
    ChunkShape,
    cells,
    choose_shapes,
    chunk_shape,
    chunk_size,
    common_shapes,
    stacked,
)
from .source import Source
from .tasks import Replicates, Statistic, Task

_BATCH_CELLS = 2**16  # a thread takes up to 8 chunks at once, if they have no more cells than this
_CELLS_OF_A_SHORT_RUN = 2**21  # they take about as long to fit as a program does to compile

_GAIN_BY_ROWS = 4  # those derivatives cost less, and skip the padding
# Plain autodiff of a chunk, unoptimised, takes about this many times the estimate. The first level
# of optimisation cures that, and the last adds little.
_LOSS_UNOPTIMISED = 5
_efforts: dict[Hashable, Effort] = {}


def over_simulations(
    source: Source,
    tasks: Sequence[Task],
    replicates: int,
    words: np.ndarray,
    *,
    progress: bool | None = None,
    one_of_many: bool = False,
) -> Replicates:
    """The tasks' results on the first data sets of a source."""
    planned = plan_work(source, tasks, replicates, words, one_of_many=one_of_many)

    def request() -> object:
        return words, source.fingerprint(), [task.model for task in tasks]

    return in_batches(
        planned.work, replicates, planned.batch, progress, planned.chunk, request=request
    )


class PlannedWork(NamedTuple):
    """A function for `in_batches`, with the data sets in a batch and in a compiled chunk."""

    work: Callable[[np.ndarray], Replicates]  # of the data sets of these numbers
    batch: int
    chunk: int


def plan_work(
    source: Source,
    tasks: Sequence[Task],
    replicates: int,
    words: np.ndarray,
    *,
    chunk: int | None = None,
    one_of_many: bool = False,
) -> PlannedWork:
    """Work in which the host packs the simulated histories, so that any design will do.

    If other sources like it may follow, a short run takes more padding to share a program.
    """
    replicates = whole_number("replicates", replicates)
    lengths = source.trial.lengths[source.trial.simulated]
    shapes = [choose_shapes(lengths, not task.keeps_systems_together) for task in tasks]
    common = common_shapes(lengths)
    cost = max(task.model._traits.cost for task in tasks)
    if one_of_many and cells(common) * cost * replicates < _CELLS_OF_A_SHORT_RUN:
        shapes = [common] * len(tasks)
    size = min(map(cells, shapes))
    chunk = chunk_size(size * cost, chunk)
    request = words.tobytes(), replicates, values_of(source.model).tobytes()
    effort = _effort(tasks[0].model, shapes[0], cells(shapes[0]), replicates, request, one_of_many)

    def work(indices: np.ndarray) -> Replicates:
        drawn = source.draw(words, indices)
        results = [
            _on_each(task, drawn.records(task.model), block_shapes, chunk, effort)
            for task, block_shapes in zip(tasks, shapes, strict=True)
        ]
        return Replicates(drawn.simulated, drawn.failures, results)

    return PlannedWork(work, _batch_size(size, chunk), chunk)


def plan_study(
    source: Source, tasks: Sequence[Task], replicates: int, words: np.ndarray, chunk: int | None
) -> PlannedWork:
    """Work that stays on the device, where the data sets have one design and one shape."""
    lengths = source.trial.lengths[source.trial.simulated]

    def on_the_host() -> PlannedWork:
        return plan_work(source, tasks, replicates, words, chunk=chunk)

    usual = choose_shapes(lengths, not any(task.keeps_systems_together for task in tasks))
    if callable(source.design) or len(usual) > 1:
        return on_the_host()
    pipeline: Pipeline | UnitsPipeline | None
    plan = source.plan
    if plan is None:
        shape = ChunkShape(1, source.systems, 1, chunk_size(cells(usual), chunk))
        pipeline = UnitsPipeline.of(
            source.model, given_by(source.model, source.design), tasks, words
        )
    else:
        layouts = [Layout.of(task.model) for task in tasks]
        shape = chunk_shape(
            (Layout.of(plan.model), *layouts, plan.rules),
            lengths,
            chunk,
            grouped=all(task.only_searches and not task.keeps_systems_together for task in tasks),
            skips_padding=all(by_rows.suits(x, plan.records.rows, usual[0].rows) for x in layouts),
        )
        pipeline = (
            pipeline_for(plan, tasks, words, shape) if plan.model._traits.state_rule else None
        )
    if pipeline is None:
        return on_the_host()
    request = words.tobytes(), replicates, values_of(source.model).tobytes(), usual
    effort = _effort(tasks[0].model, shape, cells(usual), replicates, request, False)
    run = mapped_leading(pipeline, effort)
    fallback = functools.cache(on_the_host)  # for data sets that overflow the pipeline's rows

    def work(indices: np.ndarray) -> Replicates:
        chunks = np.resize(indices, (-(-len(indices) // shape.chunk), shape.chunk))
        parts = jax.device_get([run(chosen) for chosen in chunks])
        found, overflowed = jax.tree.map(lambda *x: np.concatenate(x)[: len(indices)], *parts)
        if overflowed.any():
            again = jax.tree.leaves(fallback().work(indices[overflowed]))
            for values, redone in zip(jax.tree.leaves(found), again, strict=True):
                values[overflowed] = redone
        return found

    return PlannedWork(work, _batch_size(cells(usual), shape.chunk), shape.chunk)


def _batch_size(size: int, chunk: int) -> int:
    return chunk * int(np.clip(_BATCH_CELLS // (size * chunk), 1, 8))


def _effort(
    model: AbstractModel,
    shapes: Hashable,
    size: int,
    replicates: int,
    request: Hashable,
    one_of_many: bool,
) -> Effort:
    """How far to optimise, by all the work of this kind so far. A light study is taken to recur.

    A request that was made before gets the effort that it had, and so the very same digits.
    """
    layout = Layout.of(model)
    request = layout, shapes, request
    known = _efforts.get(request)
    if known is not None:
        return known
    swept = sum(bool(item.domain.sweep) for item in layout.parameters)
    changes = sum(item.domain.is_change_point for item in layout.parameters)
    # A scan takes about three steps from each side of each row.
    evaluations = 10 + 30 * swept**2 + 6 * changes * min(size, MOST_CANDIDATES)
    seconds = evaluation_seconds(layout, replicates * size) * evaluations
    is_light = by_rows.is_small_and_additive(layout)
    seconds /= _GAIN_BY_ROWS if is_light else 1
    # A whole search takes several times as long to compile as the programs that Effort expects.
    slowness = 4 if is_light else 2 * max(layout.size, 2)
    asked = demand.add((layout, shapes), seconds) / slowness
    effort = Effort.for_seconds(asked)
    if not is_light:
        effort = max(effort, min(Effort.for_seconds(_LOSS_UNOPTIMISED * asked), Effort.SOME))
    if not on_cpu() or (is_light and seconds > 1 and not one_of_many):
        effort = Effort.FULL
    if len(_efforts) > 10_000:
        _efforts.clear()
    return _efforts.setdefault(request, effort)


def _on_each(
    task: Task,
    records: Records,
    block_shapes: tuple[BlockShape, ...],
    chunk: int,
    effort: Effort,
) -> Any:
    """Run a task on every data set in `records`, chunk by chunk. Results keep their order."""
    positions, parts = [], []
    for chosen, blocks in stacked(records, block_shapes, chunk):
        positions.append(chosen)
        found = map_leading(task.batched, blocks, effort)
        if task.then is not None:
            found = found, map_leading(_Then(task.then), (found, blocks), min(effort, Effort.SOME))
        parts.append(_first(len(chosen), found))
    order = np.argsort(np.concatenate(positions))
    return jax.tree.map(lambda *values: np.concatenate(values)[order], *parts)


class _Then(eqx.Module):
    """A task's second stage, mapped over the first stage's results and their data sets."""

    function: Callable[[Any, tuple[Block, ...]], Any]

    def __call__(self, both: tuple[Any, tuple[Block, ...]]) -> Any:
        return jax.vmap(lambda found, own: self.function(found, own))(*both)


def _first(count: int, arrays: Any) -> Any:
    return jax.tree.map(lambda values: values[:count], arrays)


class _Reweighted(eqx.Module):
    """A statistic of bootstrap resamples, each given as how often it holds each system."""

    function: Statistic
    blocks: tuple[Block, ...]

    def __call__(self, counts: Any) -> Any:
        @jax.vmap
        def weighted(counts: Any) -> tuple[Block, ...]:
            return tuple(x._replace(weights=x.weights * counts[x.systems]) for x in self.blocks)

        return self.function(weighted(counts))


def over_resamples(
    refit: Refit,
    records: Records,
    groups: np.ndarray,
    replicates: int,
    words: np.ndarray,
    *,
    progress: bool | None = None,
) -> Any:
    """The refits of data sets made by drawing with replacement from the `groups` of systems."""
    group_count = int(groups.max()) + 1
    blocks = tuple(records.blocks())
    systems = len(records.lengths)
    chunk = chunk_size(sum(jax.tree.leaves(block.records)[0].size for block in blocks), None)
    shapes = tuple(BlockShape(int(records.lengths.max()), len(x.weights)) for x in blocks[:1])
    request = words.tobytes(), replicates
    effort = _effort(refit.setup.model, shapes, cells(shapes), replicates, request, True)
    blocks = jax.device_put(blocks) if jax.device_count() == 1 else blocks

    def work(indices: np.ndarray) -> Any:
        # The counts are as long as the blocks are wide, so fleets of like size share a program.
        counts = np.zeros((chunk, sum(len(block.weights) for block in blocks)))
        for row, index in zip(counts, np.resize(indices, chunk), strict=True):
            drawn = generator(words, int(index)).integers(group_count, size=group_count)
            row[:systems] = np.bincount(drawn, minlength=group_count)[groups]
        return _first(len(indices), map_leading(_Reweighted(refit, blocks), counts, effort))

    count = whole_number("replicates", replicates)
    asked = words, records, groups, refit.setup.model
    return in_batches(work, count, chunk, progress, chunk, request=lambda: asked)
