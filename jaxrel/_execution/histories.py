"""Whole histories from the compiled simulator, with as much room as each one needs."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .._core.backend import on_cpu
from .._core.errors import ModelError
from .._core.keys import replicate_keys, system_keys
from .._core.layout import Layout, values_of
from .._data.history import History, round_up
from .._data.names import quoted
from .._runtime.programs import Effort, Program
from .._simulation.plan import Plan
from .._simulation.stepping import Agenda, Outcome, Path, run_systems
from .sample import Sample

# The (steps, width) of each attempt at a history. Every fleet and study runs in these same shapes,
# so a model compiles once, and again only for long histories. Spare steps are not taken.
ATTEMPTS = ((64, 512), (2**10, 64), (2**14, 16), (2**20, 1))
# Each step of a bare likelihood costs a log-likelihood of as many rows as there are steps.
_ATTEMPTS_OF_A_BARE_LIKELIHOOD = ((32, 128), (2**8, 16), (2**11, 1))
_WIDER_ON_A_GPU = 64  # the factor on an attempt's width, where there are many paths


def draw(plan: Plan, words: np.ndarray, replicates: np.ndarray, *, strict: bool = True) -> Sample:
    """Simulate the given replicates of a plan.

    A system that goes wrong raises an error if `strict`, and otherwise marks its replicate.
    """
    count = len(plan.known)
    paths = np.arange(len(replicates) * count)
    pieces = list(_Drawing(plan, words, replicates, strict).pieces(paths))
    joined = pieces[0]
    if len(pieces) > 1:
        joined = jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)

    def by_path(values: np.ndarray) -> np.ndarray:
        """A path that was given up has no rows, and the outcome UNFINISHED."""
        ordered = np.zeros(len(paths), dtype=values.dtype)
        ordered[joined.paths] = values
        return ordered

    new = by_path(joined.lengths)
    starts = by_path(np.cumsum(joined.lengths) - joined.lengths)
    rows, source = joined.rows, joined.source
    known = np.tile(plan.known, len(replicates))
    lengths = np.maximum(known + new, 1)
    if (np.diff(joined.paths) < 0).any() or (lengths != new).any():
        # Put the paths in order, each with its known past before its new rows. The schedule's rows
        # are appended to the drawn ones, so that one index picks from both.
        scheduled = plan.records.rows
        marks = {name: scheduled.marks[name] for name in rows.marks}
        owner = np.repeat(paths, lengths)
        position = np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]
        is_new = (position >= known[owner]) & (new[owner] > 0)
        own = len(source) + plan.records.starts[owner % count] + position
        index = np.where(is_new, (starts - known)[owner] + position, own)
        rows = jax.tree.map(
            lambda *parts: np.concatenate(parts)[index], rows, scheduled.replace(marks=marks)
        )
        source = np.concatenate([source, np.arange(len(scheduled.time))])[index]
        empty = (known + new == 0)[owner]
        rows.time[empty] = rows.gap[empty] = rows.kind[empty] = 0
    outcomes = by_path(joined.outcomes).reshape(-1, count)
    return Sample(plan, rows, source, lengths.reshape(-1, count), outcomes)


def run_histories(
    layout: Layout, steps: int, values: Array, words: Array, paths: tuple[Array, Array, Agenda]
) -> Path:
    """Simulate one history for each (replicate, system, agenda) along the last axis."""
    replicates, systems, agenda = paths
    keys = system_keys(words, replicates, systems), replicate_keys(words, replicates)
    return run_systems(layout.build(values), agenda, *keys, steps)


class _Piece(NamedTuple):
    """The finished histories of one run of the simulator, end to end."""

    rows: History
    source: np.ndarray
    paths: np.ndarray
    lengths: np.ndarray
    outcomes: np.ndarray


class _Drawing:
    """One call of `draw`. A path is one system of one replicate."""

    def __init__(self, plan: Plan, words: np.ndarray, replicates: np.ndarray, strict: bool) -> None:
        self.plan = plan
        self.words = words
        self.replicates = replicates
        self.strict = strict
        self.layout = Layout.of(plan.model)
        self.values = values_of(plan.model)
        has_rule = plan.model._traits.state_rule
        self.attempts = ATTEMPTS if has_rule else _ATTEMPTS_OF_A_BARE_LIKELIHOOD
        self.most, _ = self.attempts[-1]
        self.given_up = np.zeros(len(replicates), dtype=bool)

    def pieces(self, paths: np.ndarray, attempt: int = 0) -> Iterator[_Piece]:
        """Yield the finished histories of the given paths, in any order.

        Paths that need more steps than this attempt has are run again in the next.
        """
        count, scheduled = len(self.plan.known), self.plan.records.lengths
        steps, width = self.attempts[attempt]
        if not on_cpu() and len(paths) > 8 * width > 8:
            width *= _WIDER_ON_A_GPU
        fitting = (scheduled <= steps) | (steps == self.most)
        rows = round_up(scheduled.max(initial=1, where=fitting))
        fits = fitting[paths % count]
        waiting = [paths[~fits]]
        paths = paths[fits]
        while True:
            if self.given_up.any():
                paths = paths[~self.given_up[paths // count]]
            if not len(paths):
                break
            chosen, paths = paths[:width], paths[width:]
            piece, unfinished = self._run(chosen, width, rows, steps)
            yield piece
            # Going deep before going on finds an explosive process at its first few systems.
            if 2 * len(unfinished) > len(chosen):
                yield from self.pieces(unfinished, attempt + 1)
            else:
                waiting.append(unfinished)
        rest = np.concatenate(waiting)
        if len(rest):
            yield from self.pieces(rest, attempt + 1)

    def _run(
        self, paths: np.ndarray, width: int, rows: int, steps: int
    ) -> tuple[_Piece, np.ndarray]:
        """Run the simulator once. Return the finished histories, and the paths that need more."""
        plan, count = self.plan, len(paths)
        replicate, system = np.divmod(paths[np.arange(width) % count], len(plan.known))
        inputs = self.replicates[replicate], system, plan.agenda(system, rows)
        # One effort for all, so that a system's draws are the same to the last digit in any call.
        path = Program(run_histories, Effort.SOME)(
            self.layout, steps, self.values, self.words, inputs
        )
        outcome = np.asarray(path.outcome)[:count]
        used = int(path.used)
        unfinished = outcome == Outcome.UNFINISHED
        wrong = (outcome > Outcome.EXHAUSTED) | (unfinished & (steps == self.most))
        if self.strict and wrong.any():
            first = int(wrong.argmax())
            raise ModelError(
                f"System {quoted(plan.schedule.ids[system[first]])} could not be simulated: "
                + _CAUSES[outcome[first]].format(
                    time=np.asarray(path.reached)[first], most=self.most
                )
            )
        self.given_up[replicate[:count][wrong]] = True
        done = ~unfinished & ~wrong
        owner, step = np.nonzero((np.asarray(path.listed)[:used, :count] & done).T)
        history = path.history.replace(marks={x: path.history.marks[x] for x in plan.drawn})
        cells = step * width + owner
        history, source = jax.tree.map(lambda x: np.asarray(x).take(cells), (history, path.source))
        piece = _Piece(
            history,
            source + plan.records.starts[system[owner]],
            paths[done],
            np.bincount(owner, minlength=count)[done],
            outcome[done],
        )
        return piece, paths[unfinished & ~wrong]


_CAUSES = {
    Outcome.UNFINISHED: "it passed the limit of {most:,} events at age {time:.6g}. The process may "
    "be explosive. Shorten the horizon, or stop at a count with Design(failures=...).",
    Outcome.UNDEFINED: "after age {time:.6g} the time of its next event is NaN or negative. Check "
    "that the model's intensity is a number from 0 on at every age that the design reaches.",
    Outcome.EXPLODED: "the process is explosive, with ever more failures at age {time:.6g}. "
    "Shorten the horizon, or stop at a count with Design(failures=...).",
    Outcome.STUCK: "at age {time:.6g} maintenance is due again as soon as it is done, because it "
    "no longer brings the system back under the policy's threshold. Raise the threshold, or give "
    "the maintenance a stronger effect.",
}
