"""The engine of every study: compute something of each of many data sets, in batches.

On a CPU the host simulates a batch, drives its searches, and hands the maxima to a program that
reads them. On an accelerator the same steps are fused, so that a chunk is one program.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.backend import on_cpu
from .._core.keys import generator, whole_number
from .._core.layout import Layout, values_of
from .._data.history import Records
from .._pure.change_points import MOST_CANDIDATES
from .._pure.refits import Refit
from .._runtime.programs import Effort
from .._simulation.units import given_by
from .data_sets import DataSets, in_fixed_chunks, in_order, search_each
from .devices import in_batches, map_leading, mapped_leading
from .efforts import effort_of_request, evaluation_seconds
from .pipeline import Pipeline, UnitsPipeline, pipeline_for
from .shapes import Padding, plan_padding
from .source import Source
from .tasks import Each, Replicates, Task

# A step of the host's search costs about a millisecond, whatever the size of its batch. So batches
# are large, as far as their rows take little memory and a progress bar still moves.
_MOST_IN_A_BATCH, _ROWS_IN_A_BATCH = 1024, 2**18
# The times that a traced search takes to compile, in those of its likelihood's derivatives.
_PROGRAMS_IN_A_SEARCH = 6


class PlannedWork(NamedTuple):
    """A function for `in_batches`, with the size of its batches and of the first of them."""

    work: Callable[[np.ndarray], Replicates]  # of the data sets of these numbers
    batch: int
    first: int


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
    planned = _plan_on_the_host(source, tasks, replicates, words, None, one_of_many)

    def request() -> object:
        return words, source.fingerprint(), [task.model for task in tasks]

    return in_batches(
        planned.work, replicates, planned.batch, progress, planned.first, request=request
    )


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
    count, group_count = whole_number("replicates", replicates), int(groups.max()) + 1
    task = Task(refit.setup.model, refit)
    job = _Job.of(task, records.lengths[None], count, words.tobytes(), None, one_of_many=True)

    def weights_of(index: int) -> np.ndarray:
        drawn = generator(words, int(index)).integers(group_count, size=group_count)
        return np.bincount(drawn, minlength=group_count)[groups]

    def work(indices: np.ndarray) -> Any:
        copies = records.among(np.tile(np.arange(len(groups)), len(indices)))
        return job.run(DataSets(copies, np.array([*map(weights_of, indices)], float)))

    batch, first = job.batch_sizes()
    asked = words, records, groups, refit.setup.model
    return in_batches(work, count, batch, progress, first, request=lambda: asked)


def plan_study(
    source: Source, tasks: Sequence[Task], replicates: int, words: np.ndarray, chunk: int | None
) -> PlannedWork:
    """Plan a study. It stays on an accelerator if its data sets have one design and one shape."""
    on_the_host = _plan_on_the_host(source, tasks, replicates, words, chunk)
    if searches_on_the_host() or callable(source.design):
        return on_the_host
    lengths = source.trial.lengths[source.trial.simulated]
    padding = plan_padding(lengths, not any(x.keeps_systems_together for x in tasks), chunk)
    pipeline: Pipeline | UnitsPipeline | None = None
    if source.plan is None:
        given = given_by(source.model, source.design)
        pipeline = UnitsPipeline.of(source.model, given, tasks, words)
    elif len(padding.blocks) == 1 and source.model._traits.state_rule:
        pipeline = pipeline_for(source.plan, tasks, words, padding.blocks[0].rows)
    if pipeline is None:
        return on_the_host
    request = words.tobytes(), values_of(source.model).tobytes()
    run = mapped_leading(pipeline, _effort(tasks[0], padding, replicates, request, traced=True))

    def work(indices: np.ndarray) -> Replicates:
        chunks = np.resize(indices, (-(-len(indices) // padding.chunk), padding.chunk))
        parts = jax.device_get([run(chosen) for chosen in chunks])
        found, overflowed = jax.tree.map(lambda *x: np.concatenate(x)[: len(indices)], *parts)
        if overflowed.any():
            again = jax.tree.leaves(on_the_host.work(indices[overflowed]))
            for values, redone in zip(jax.tree.leaves(found), again, strict=True):
                values[overflowed] = redone
        return found

    return PlannedWork(work, padding.batch, padding.chunk)


def searches_on_the_host() -> bool:
    """Whether there is one CPU device. Several devices each run a whole search by themselves."""
    return on_cpu() and jax.local_device_count() == 1


def _plan_on_the_host(
    source: Source,
    tasks: Sequence[Task],
    replicates: int,
    words: np.ndarray,
    chunk: int | None,
    one_of_many: bool = False,
) -> PlannedWork:
    """Work in which the host packs the simulated histories, so that any design will do."""
    replicates = whole_number("replicates", replicates)
    lengths = source.trial.lengths[source.trial.simulated]
    request = words.tobytes(), values_of(source.model).tobytes()
    jobs = [_Job.of(task, lengths, replicates, request, chunk, one_of_many) for task in tasks]

    def work(indices: np.ndarray) -> Replicates:
        drawn = source.draw(words, indices)
        weights = np.ones(drawn.lengths.shape)
        results = [job.run(DataSets(drawn.records(job.task.model), weights)) for job in jobs]
        return Replicates(drawn.simulated, drawn.failures, results)

    return PlannedWork(work, *min(job.batch_sizes() for job in jobs))


class _Job(NamedTuple):
    """A task, with the padding and the compiler's effort for its programs."""

    task: Task
    padding: Padding
    searched_at_once: int  # by the host
    search_effort: Effort | None  # for the derivatives, if the host drives the task's searches
    effort: Effort

    @staticmethod
    def of(
        task: Task,
        lengths: np.ndarray,
        replicates: int,
        request: Hashable,
        chunk: int | None,
        one_of_many: bool,
    ) -> "_Job":
        """Plan for data sets like those of these lengths.

        If the run is `one_of_many`, a short one takes more padding to share a program.
        """
        cost = task.model._traits.cost
        shared = replicates if one_of_many else None
        padding = plan_padding(lengths, not task.keeps_systems_together, chunk, cost, shared)
        refit = task.function
        # Each data set has change points of its own to scan, which one batch of steps cannot do.
        driven = isinstance(refit, Refit) and not refit.setup.change_points
        driven = driven and searches_on_the_host()
        effort = functools.partial(_effort, task, padding, replicates, request)
        fitting = int(np.clip(_ROWS_IN_A_BATCH / lengths.sum(axis=1).mean(), 1, _MOST_IN_A_BATCH))
        at_once = fitting if chunk is None else padding.batch
        return _Job(task, padding, at_once, effort(False) if driven else None, effort(True))

    def batch_sizes(self) -> tuple[int, int]:
        """How many data sets a thread takes at once, and how many go first to show any mistake."""
        if self.search_effort is None:
            return self.padding.batch, self.padding.chunk
        return self.searched_at_once, 0

    def run(self, data: DataSets) -> Any:
        """The task's results on the data sets, along the leading axis."""
        function, then = self.task.function, self.task.then
        if self.search_effort is None:
            found = self._with_blocks(function, data)
        else:
            assert isinstance(function, Refit)
            searches = search_each(function, data, self.padding, self.search_effort)
            if function.finishes_with_data:
                found = self._with_blocks(function.finish, data, searches)
            else:
                finish = functools.partial(map_leading, Each(function.finish), effort=Effort.LEAST)
                found = in_fixed_chunks(finish, (searches, ()))
        return found if then is None else (found, self._with_blocks(then, data, found))

    def _with_blocks(self, function: Callable[..., Any], data: DataSets, *earlier: Any) -> Any:
        """`function` of each data set's earlier results, if any, and of its blocks."""
        positions, results = [], []
        for chosen, blocks in data.chunks(self.padding):
            filled = np.resize(chosen, len(blocks[0].weights))
            own = jax.tree.map(lambda values, filled=filled: values[filled], earlier)
            positions.append(chosen)
            results.append(map_leading(Each(function), (*own, blocks), self.effort))
        return in_order(positions, results)


def _effort(
    task: Task, padding: Padding, replicates: int, request: Hashable, traced: bool
) -> Effort:
    """The effort for a task's derivatives, or for a program in which its searches are `traced`."""
    layout = Layout.of(task.model)
    swept = sum(bool(item.domain.sweep) for item in layout.parameters)
    changes = sum(item.domain.is_change_point for item in layout.parameters)
    # As counted on the catalogue. A scan takes about three steps from each side of each row.
    evaluations = 10 + 20 * swept**2 + 6 * changes * min(padding.cells, MOST_CANDIDATES)
    if traced and isinstance(task.function, Refit):
        evaluations *= task.function.searches
    seconds = evaluation_seconds(layout, replicates * padding.cells) * evaluations
    programs = _PROGRAMS_IN_A_SEARCH if traced else 1
    return effort_of_request(layout, (padding, traced), request, seconds, programs)
