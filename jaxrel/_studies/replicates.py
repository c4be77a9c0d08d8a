"""The engine of every study: draw data sets in batches and compute something of each."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from .._core.devices import in_batches, map_leading, on_cpu
from .._core.errors import DataError
from .._data.history import Block, Records, round_up
from .._models.model import AbstractModel, require_model
from .._simulation import sampling
from .._simulation.keys import generator, key_words, substream, whole_number
from .._simulation.plan import make_plan
from .._simulation.stepping import Outcome
from .packing import Tier, choose_tiers, enough_for, stacked
from .refits import Refit

# The pilot settles shapes and starting values. Its key is fixed, so that they are the same in
# every call, and no replicate's result depends on which others were asked for.
_PILOT = substream(key_words(0), 1)
_PILOT_SYSTEMS = 2**15
_FAILURES_IN_A_PILOT = 30
_PILOT_FITS, _WORTH_PILOT_FITS = 64, 256
_FEW_SYSTEMS = 64
_CHUNK_CELLS, _CHUNK_CELLS_ON_A_GPU = 2**13, 2**21
_BATCH_CELLS = 2**16

Statistic = Callable[[tuple[Block, ...]], Any]


class Task(NamedTuple):
    """What to compute of each data set."""

    model: AbstractModel  # the prepared model whose rows the function reads
    function: Statistic  # pure; a module, so that arrays are traced
    splits: bool = True  # whether it can take a data set as several blocks


class Replicates(NamedTuple):
    simulated: np.ndarray  # false where a system exploded, passed the limit or gave NaN
    failures: np.ndarray
    results: list[Any]  # by task, with replicates along the leading axis


class _Batch(NamedTuple):
    records: Callable[[AbstractModel], Records]
    data: Callable[[], Any]
    lengths: np.ndarray  # (replicates, systems), like `steps`
    steps: np.ndarray
    simulated: np.ndarray
    failures: np.ndarray


class Source:
    """Data sets of a model under a design, or under a function that draws a design for each."""

    def __init__(self, model: AbstractModel, design: Any) -> None:
        self.model, self.design = require_model(model), design
        first = design(generator(_PILOT, 0)) if callable(design) else design
        self.plan = None if sampling.draws_records(model) else make_plan(model, first)
        self.model = model if self.plan is None else self.plan.model
        self.systems = sampling.require_design(first).n_systems
        self._room = sampling.Room(sampling.FIRST_STEPS, None, strict=False)
        if not self._draw(_PILOT, np.arange(min(4, self._pilot_size))).simulated.any():
            self._room = self._room._replace(strict=True)
            self._draw(_PILOT, np.arange(1))  # raises, with the cause
        self._pilot = self._draw(_PILOT, np.arange(self._pilot_size))

    @property
    def _pilot_size(self) -> int:
        return int(np.clip(_PILOT_SYSTEMS // self.systems, 4, 32 if callable(self.design) else 256))

    @functools.cached_property
    def pilot(self) -> Any:
        """A typical data set; several pooled if one alone has few failures."""
        sound = np.flatnonzero(self._pilot.simulated)
        enough = np.searchsorted(np.cumsum(self._pilot.failures[sound]), _FAILURES_IN_A_PILOT)
        return self._draw(_PILOT, sound[: 1 if callable(self.design) else enough + 1]).data()

    def run(
        self,
        tasks: Sequence[Task],
        replicates: int,
        words: np.ndarray,
        *,
        chunk: int | None = None,
        progress: bool | None = None,
    ) -> Replicates:
        replicates = whole_number("replicates", replicates)
        lengths = self._pilot.lengths[self._pilot.simulated]
        shapes = [choose_tiers(lengths, task.splits) for task in tasks]
        cells = min(sum(tier.rows * tier.lanes for tier in tiers) for tiers in shapes)
        chunk = chunk_size(cells, chunk)
        batch = chunk * int(np.clip(_BATCH_CELLS // (cells * chunk), 1, 8))
        steps = enough_for(self._pilot.steps.max(axis=1))
        if self.systems > _FEW_SYSTEMS:  # then it is cheaper to run the long histories twice
            steps = int(np.quantile(self._pilot.steps, 0.97)) + 1
        width = self.systems * (1 if callable(self.design) else batch)
        room = sampling.Room(round_up(steps), width, strict=False)

        stages = [
            self._stage(task, tiers, chunk, replicates)
            for task, tiers in zip(tasks, shapes, strict=True)
        ]

        def work(indices: np.ndarray) -> Replicates:
            drawn = self._draw(words, indices, room)
            results = [stage.of(drawn.records(stage.task.model)) for stage in stages]
            return Replicates(drawn.simulated, drawn.failures, results)

        return in_batches(work, replicates, batch, progress, first=chunk)

    def _stage(self, task: Task, tiers: tuple[Tier, ...], chunk: int, replicates: int) -> "_Stage":
        stage, refit = _Stage(task, tiers, chunk), task.function
        sound = np.flatnonzero(self._pilot.simulated)[:_PILOT_FITS]
        if isinstance(refit, Refit) and refit.may_shorten and replicates >= _WORTH_PILOT_FITS:
            records = _data_sets(self._pilot.records(task.model), sound, self.systems)
            return stage._replace(short=refit.shortened(stage.each(refit, records)[1]))
        return stage

    def _draw(self, words: np.ndarray, indices: np.ndarray, room: Any = None) -> _Batch:
        room = room or self._room
        if not callable(self.design):
            return self._draw_under(self.design, self.plan, words, indices, room)
        batches = []
        for index in indices:
            design = sampling.require_design(self.design(generator(words, int(index))))
            if design.n_systems != self.systems:
                raise DataError("The function that draws a design must keep the number of systems.")
            plan = self.plan and make_plan(self.model, design)
            batches.append(self._draw_under(design, plan, words, np.array([index]), room))

        def records(model: AbstractModel) -> Records:
            parts = [batch.records(model) for batch in batches]
            rows = jax.tree.map(lambda *x: np.concatenate(x), *(part.rows for part in parts))
            lengths = np.concatenate([part.lengths for part in parts])
            return Records(rows, np.cumsum(lengths) - lengths, lengths)

        arrays = map(np.concatenate, zip(*(batch[2:] for batch in batches), strict=True))
        return _Batch(records, batches[0].data, *arrays)

    def _draw_under(
        self, design: Any, plan: Any, words: np.ndarray, indices: np.ndarray, room: Any
    ) -> _Batch:
        if plan is None:
            # A short last batch is filled up, which spares it a compilation.
            filled = np.resize(indices, max(len(indices), (room.width or 0) // self.systems))
            drawn = sampling.draw_records(self.model, design, words, filled)
            ones = np.ones((len(indices), self.systems), dtype=int)
            drawn = _first(ones.size, drawn)
            data = functools.partial(self.model.decode, drawn.rows)  # type: ignore[attr-defined]
            unknown = np.full(len(indices), np.nan)
            return _Batch(lambda _: drawn, data, ones, ones, ones[:, 0] == 1, unknown)
        sample = sampling.draw(plan, words, indices, room)
        simulated = np.isin(sample.outcomes, (Outcome.FINISHED, Outcome.EXHAUSTED)).all(axis=1)
        rows = sample.lengths.sum(axis=1)
        failures = np.add.reduceat(sample.rows.failed, np.cumsum(rows) - rows, dtype=float)
        failures[~simulated] = np.nan
        return _Batch(
            sample.records, sample.data, sample.lengths, sample.steps, simulated, failures
        )


def chunk_size(cells: int, asked: int | None) -> int:
    """How many data sets to fit at once. A batched Newton loop waits for its slowest member."""
    devices = jax.local_device_count()
    if asked is not None:
        return -(-whole_number("chunk", asked) // devices) * devices
    budget, most = (_CHUNK_CELLS, 32) if on_cpu() else (_CHUNK_CELLS_ON_A_GPU, 4096)
    return devices * min(most, 1 << (max(budget // cells, 1).bit_length() - 1))


class _Stage(NamedTuple):
    """A task, with the shape in which it runs."""

    task: Task
    tiers: tuple[Tier, ...]
    chunk: int
    short: Refit | None = None

    def of(self, records: Records) -> Any:
        whole = self.task.function
        if self.short is None:
            found = self.each(whole, records)
            return found[0] if isinstance(whole, Refit) else found
        found, trace = self.each(self.short, records)
        if (unclear := np.flatnonzero(~self.short.is_clear(trace))).size:
            systems = sum(tier.lanes for tier in self.tiers)
            again = self.each(whole, _data_sets(records, unclear, systems))[0]
            for old, new in zip(jax.tree.leaves(found), jax.tree.leaves(again), strict=True):
                old[unclear] = new
        return found

    def each(self, function: Statistic, records: Records) -> Any:
        positions, parts = [], []
        for chosen, blocks in stacked(records, self.tiers, self.chunk):
            positions.append(chosen)
            parts.append(_first(len(chosen), map_leading(function, blocks)))
        order = np.argsort(np.concatenate(positions))
        return jax.tree.map(lambda *values: np.concatenate(values)[order], *parts)


def _data_sets(records: Records, chosen: np.ndarray, systems: int) -> Records:
    return Records(records.rows, *(x.reshape(-1, systems)[chosen].ravel() for x in records[1:]))


def _first(count: int, arrays: Any) -> Any:
    return jax.tree.map(lambda values: values[:count], arrays)


class _Reweighted(eqx.Module):
    function: Statistic
    blocks: tuple[Block, ...]

    def __call__(self, counts: Any) -> Any:
        weighted = (x._replace(weights=x.weights * counts[x.systems]) for x in self.blocks)
        return self.function(tuple(weighted))


def over_resamples(
    refit: Refit,
    records: Records,
    replicates: int,
    words: np.ndarray,
    *,
    progress: bool | None = None,
) -> Any:
    """The refits of data sets made by drawing systems with replacement."""
    blocks, systems = tuple(records.blocks()), len(records.lengths)
    chunk = chunk_size(sum(jax.tree.leaves(block.records)[0].size for block in blocks), None)
    blocks = jax.device_put(blocks) if jax.device_count() == 1 else blocks

    def work(indices: np.ndarray) -> Any:
        # The counts are as long as the blocks are wide, so fleets of like size share a program.
        counts = np.zeros((chunk, sum(len(block.weights) for block in blocks)))
        for row, index in zip(counts, np.resize(indices, chunk), strict=True):
            drawn = generator(words, int(index)).integers(systems, size=systems)
            row[:systems] = np.bincount(drawn, minlength=systems)
        return _first(len(indices), map_leading(_Reweighted(refit, blocks), counts)[0])

    return in_batches(work, whole_number("replicates", replicates), chunk, progress)
