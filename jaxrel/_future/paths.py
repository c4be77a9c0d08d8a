"""Many simulated paths of many systems, in pieces of few shapes and bounded memory."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.backend import on_cpu
from .._core.errors import ModelError
from .._core.keys import replicate_keys
from .._core.layout import Layout
from .._data.history import length_groups
from .._data.names import quoted
from .._runtime.programs import Effort, Program
from .._runtime.threads import cores, side_by_side
from .._simulation.plan import Plan
from .._simulation.stepping import Outcome
from .continuations import ByPath, BySystem, Continuation, compensators, count_law, run_grid
from .scenario import Scenario

MOST_STEPS = 2**16  # of one run, after which it counts as cut short
# The runs and the systems of one call. A call waits for its slowest run, so a CPU's are small.
_RUNS, _WIDEST = 1024, 32
_RUNS_ON_A_GPU, _WIDEST_ON_A_GPU = 2**19, 2**12
_PATHS_IN_CLOSED_FORM, _WIDEST_IN_CLOSED_FORM = 32, 256
_SECONDS_A_STEP = 4e-6  # of one run, as measured with no optimisation
# A bare likelihood keeps its whole history, and each step costs in proportion to the room.
_RUNS_OF_A_BARE_LIKELIHOOD, _CAPACITIES = 128, (24, 96, 384, 1024)

_WHY_CUT_SHORT = {
    Outcome.UNFINISHED: "it has too many events to simulate. Shorten the horizon.",
    Outcome.UNDEFINED: "the time of its next event is NaN or negative. Check that the model's "
    "intensity is a number from 0 on at the ages ahead.",
    Outcome.EXPLODED: "under this model its failures come ever faster and pile up at one age. "
    "Shorten the horizon.",
    Outcome.STUCK: "maintenance is due again as soon as it is done. Raise the policy's threshold.",
}


class Piece(NamedTuple):
    """A continuation's values for some of the systems."""

    systems: np.ndarray
    values: np.ndarray  # (paths, systems, ages); NaN from where a run was cut short
    outcomes: np.ndarray  # (paths, systems)


class _Shape(NamedTuple):
    systems: int  # of one call
    paths: int
    lengths: tuple[int, ...]  # to which histories are padded


@dataclasses.dataclass(frozen=True, eq=False)
class Paths:
    """The simulator of a scenario."""

    scenario: Scenario
    words: np.ndarray  # of the random key
    common: bool = False  # whether all systems share their random numbers, to be compared
    expected: int = 1  # how many paths will be asked for, to choose how far to optimise
    failures: int | None = None  # after which a system stops

    @functools.cached_property
    def plan(self) -> Plan:
        return self.scenario.plan(self.failures)

    @property
    def is_bare(self) -> bool:
        """Whether the model gives only a log-likelihood, and no state rule."""
        return not self.scenario.model._traits.state_rule

    def pieces(
        self,
        continuation: Continuation,
        values: np.ndarray,
        ages: np.ndarray,
        *,
        budgets: np.ndarray | float = np.nan,
        factors: np.ndarray | None = None,
        streams: np.ndarray | None = None,
        most_steps: int = MOST_STEPS,
        then: Callable[[Piece], Any] = lambda piece: piece,
    ) -> Iterator[Any]:
        """Run each system once for each row of parameter `values`, some systems at a time.

        `ages` has a row for each system, and `factors` of the calendar a row for each path or one
        for all. Paths with equal `streams` share their random numbers. `then` is what to make of
        each `Piece`, in the thread that computed it.
        """
        plan = self.plan
        model = plan.model
        count = len(values)
        closed = continuation is count_law
        if streams is None:
            streams = np.arange(count)
        if model._traits.grouped:
            past = plan.records._replace(lengths=plan.known)
            model, values = model._given_groups(past, values, replicate_keys(self.words, streams))
        layout = Layout.of(model)
        lengths = plan.records.lengths
        shape = self._shape(closed)
        thinned = factors is not None and not closed
        paths = ByPath(
            values,
            streams,
            np.broadcast_to(np.asarray(budgets, float), count),
            np.broadcast_to(factors, (count, factors.shape[1])) if thinned else None,  # type: ignore[arg-type, union-attr]
        )
        calendar = self.scenario.calendar
        clocks = calendar.clocks(self.scenario.now) if calendar and thinned else None
        capacities = _CAPACITIES if self.is_bare and not closed else (0,)
        program = Program(run_grid, self._effort(continuation))

        def run(first: int, systems: BySystem) -> tuple[np.ndarray, np.ndarray]:
            chosen = np.minimum(np.arange(first, first + shape.paths), count - 1)
            some = jax.tree.map(lambda each: each[chosen], paths)
            for capacity in capacities:
                most = np.asarray(min(most_steps, capacity or most_steps))
                shared = layout, capacity, self.words, most, self.scenario.weights
                found, outcomes = jax.device_get(program(continuation, *shared, some, systems))
                if most == most_steps or not np.any(outcomes == Outcome.UNFINISHED):
                    break
            return found, outcomes

        def piece(systems: np.ndarray) -> Any:
            filled = np.resize(systems, shape.systems)
            longest = int(lengths[filled].max())
            rows = next((x for x in shape.lengths if x >= longest), _power_of_two(longest))
            by_system = BySystem(
                np.zeros_like(filled) if self.common else filled,
                ages[filled].T,
                plan.agenda(filled, rows),
                None if clocks is None else clocks[:, filled],
            )
            calls = [functools.partial(run, x, by_system) for x in range(0, count, shape.paths)]
            # In a large fleet the pieces themselves keep every core busy.
            results = side_by_side(calls, 1 if len(lengths) > 8 * cores() * shape.systems else None)
            found, outcomes = (
                np.concatenate(parts)[:count, : len(systems)]
                for parts in zip(*results, strict=True)
            )
            if calendar and factors is not None and continuation in (compensators, count_law):
                spans = ages[systems] - self.scenario.now[systems, None]
                means = found[..., : ages.shape[1]]
                means[:] = calendar.scaled(means, factors, systems, spans)
            return then(Piece(systems, found, outcomes))

        order = np.argsort(lengths, kind="stable")
        *others, last = np.split(order, range(shape.systems, len(order), shape.systems))
        # The last and the first differ most in shape, so their programs compile side by side.
        calls = [functools.partial(piece, systems) for systems in (last, *others)]
        at_once = 2 * cores() if on_cpu() else 1
        for first in range(0, len(calls), at_once):
            yield from side_by_side(calls[first : first + at_once])

    def _effort(self, continuation: Continuation) -> Effort:
        # A search for the best period runs its paths many times over, and for many steps.
        if self.common and continuation is compensators:
            return Effort.SOME
        steps = 0.5 if continuation is count_law else 10
        return Effort.for_seconds(_SECONDS_A_STEP * steps * self.expected * len(self.plan.known))

    def _shape(self, closed: bool) -> _Shape:
        """Choose the systems and paths of one compiled call, and the padding of histories."""
        systems = _power_of_two(len(self.plan.known))
        if not on_cpu():
            width = min(systems, _WIDEST_ON_A_GPU)
            return _Shape(width, min(_RUNS_ON_A_GPU // width, 4096), (1, 32))
        if closed and systems > 4 * _WIDEST:
            groups = length_groups(np.sort(self.plan.records.lengths))
            lengths = tuple(sorted(rows for rows, _, _ in groups))
            return _Shape(_WIDEST_IN_CLOSED_FORM, _PATHS_IN_CLOSED_FORM, lengths)
        width = min(systems, _WIDEST)
        runs = _RUNS_OF_A_BARE_LIKELIHOOD if self.is_bare else _RUNS
        return _Shape(width, runs // width, (1, 16, 64))

    def require_whole(self, piece: Piece) -> np.ndarray:
        """The values of a piece, or an error that says why a run was cut short."""
        paths, positions = np.nonzero(np.isnan(piece.values).any(axis=-1))
        if paths.size:
            name = quoted(self.plan.schedule.ids[piece.systems[positions[0]]])
            outcome = piece.outcomes[paths[0], positions[0]]
            reason = _WHY_CUT_SHORT.get(outcome, _WHY_CUT_SHORT[Outcome.UNDEFINED])
            raise ModelError(f"System {name} cannot be run on: {reason}")
        return piece.values


def _power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()
