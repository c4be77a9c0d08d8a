"""Many runs of many systems, in pieces of few shapes and bounded memory."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.backend import on_cpu
from .._core.errors import ModelError
from .._core.layout import Layout
from .._core.programs import Effort, Program
from .._data.history import length_groups
from .._data.names import quoted
from .._execution.threads import cores, side_by_side
from .._simulation.plan import Plan
from .._simulation.stepping import Agenda, Outcome
from .continuations import Continuation, compensators, count_law, run_grid

MOST_STEPS = 2**16
_FUTURES, _WIDEST = 1024, 32
_FUTURES_ON_A_GPU, _WIDEST_ON_A_GPU = 2**19, 2**12
_RUNS_IN_CLOSED_FORM, _WIDEST_IN_CLOSED_FORM = 32, 256
_SECONDS_A_STEP = 4e-6  # of one future, unoptimised
# A bare likelihood keeps its whole history, and each step costs in proportion to the room.
_FUTURES_OF_A_BARE_LIKELIHOOD, _CAPACITIES = 128, (16, 64, 256, 1024)

_CAUSES = {
    Outcome.UNFINISHED: "it has too many events to simulate. Shorten the horizon.",
    Outcome.UNDEFINED: "the time of its next event is NaN or negative. Check that the model's "
    "intensity is a number from 0 on at the ages ahead.",
    Outcome.EXPLODED: "under this model its failures come ever faster and pile up at one age. "
    "Shorten the horizon.",
    Outcome.STUCK: "maintenance is due again as soon as it is done. Raise the policy's threshold.",
}


class Piece(NamedTuple):
    systems: np.ndarray
    values: np.ndarray  # (runs, systems, ages); NaN from where a run was cut short
    outcomes: np.ndarray  # (runs, systems)


@dataclasses.dataclass(frozen=True, eq=False)
class Futures:
    """What may happen to the systems of a plan."""

    plan: Plan
    words: np.ndarray
    common: bool = False  # whether all systems share their random numbers, to be compared
    expected_runs: int = 1  # of each system, for choosing how far to optimise

    @property
    def is_bare(self) -> bool:
        return not self.plan.model._traits.state_rule

    def pieces(
        self,
        continuation: Continuation,
        values: np.ndarray,
        ages: np.ndarray,
        *,
        budgets: np.ndarray | float = np.nan,
        streams: np.ndarray | None = None,
        most_steps: int = MOST_STEPS,
        then: Callable[[Piece], Any] = lambda piece: piece,
    ) -> Iterator[Any]:
        """Run each system once for each row of parameter `values`, some systems at a time.

        `ages` has a row for each system. Runs with equal `streams` share their random numbers.
        `then` is what to make of each `Piece`, in the thread that computed it.
        """
        plan, count = self.plan, len(values)
        layout, lengths = Layout.of(plan.model), plan.records.lengths
        streams = np.arange(count) if streams is None else streams
        runs = (streams, np.broadcast_to(np.asarray(budgets, float), count))
        width, depth, row_counts = self._shape(closed=continuation is count_law)
        capacities = _CAPACITIES if self.is_bare and continuation is not count_law else (0,)
        # A search for the best period runs its futures many times over, and for many steps.
        steps = 0.5 if continuation is count_law else 10
        effort = Effort.for_seconds(_SECONDS_A_STEP * steps * self.expected_runs * len(lengths))
        effort = Effort.SOME if self.common and continuation is compensators else effort
        program = Program(run_grid, effort)

        def run(
            first: int, systems: tuple[np.ndarray, np.ndarray, Agenda]
        ) -> tuple[np.ndarray, ...]:
            chosen = np.minimum(np.arange(first, first + depth), count - 1)
            some = values[chosen], runs[0][chosen], runs[1][chosen]
            for capacity in capacities:
                most = np.asarray(min(most_steps, capacity or most_steps))
                result = jax.device_get(
                    program(continuation, layout, capacity, self.words, most, some, systems)
                )
                if most == most_steps or not np.any(result[1] == Outcome.UNFINISHED):
                    break
            return result

        def piece(systems: np.ndarray) -> Any:
            filled = np.resize(systems, width)
            longest = int(lengths[filled].max())
            rows = next((x for x in row_counts if x >= longest), _power_of_two(longest))
            agenda = plan.agenda(filled, rows)
            shared = (filled * (not self.common), ages[filled].T, agenda)
            calls = [functools.partial(run, first, shared) for first in range(0, count, depth)]
            results = side_by_side(calls, 1 if len(lengths) > 8 * cores() * width else None)
            found, outcomes = (
                np.concatenate([np.asarray(result[i]) for result in results]) for i in range(2)
            )
            return then(
                Piece(systems, found[:count, : len(systems)], outcomes[:count, : len(systems)])
            )

        order = np.argsort(lengths, kind="stable")
        parts = np.split(order, range(width, len(order), width))
        # The last and the first differ most in shape, so their programs compile side by side.
        calls = [functools.partial(piece, systems) for systems in (parts[-1], *parts[:-1])]
        at_once = 2 * cores() if on_cpu() else 1
        for first in range(0, len(calls), at_once):
            yield from side_by_side(calls[first : first + at_once])

    def _shape(self, closed: bool) -> tuple[int, int, tuple[int, ...]]:
        """The systems and the runs of one call, and the lengths to which histories are padded.

        A simulated call waits for its slowest future, so on a CPU it is best kept small.
        """
        systems = _power_of_two(len(self.plan.known))
        if not on_cpu():
            width = min(systems, _WIDEST_ON_A_GPU)
            return width, min(_FUTURES_ON_A_GPU // width, 4096), (1, 32)
        if closed and systems > 4 * _WIDEST:
            return _WIDEST_IN_CLOSED_FORM, _RUNS_IN_CLOSED_FORM, self._few_lengths()
        width = min(systems, _WIDEST)
        return (
            width,
            (_FUTURES_OF_A_BARE_LIKELIHOOD if self.is_bare else _FUTURES) // width,
            (1, 16, 64),
        )

    def _few_lengths(self) -> tuple[int, ...]:
        groups = length_groups(np.sort(self.plan.records.lengths))
        return tuple(sorted(rows for rows, _, _ in groups))

    def require_whole(self, piece: Piece) -> np.ndarray:
        """The values of a piece, or an error that says why a run was cut short."""
        runs, positions = np.nonzero(np.isnan(piece.values).any(axis=-1))
        if runs.size:
            name = quoted(self.plan.schedule.ids[piece.systems[positions[0]]])
            cause = _CAUSES.get(piece.outcomes[runs[0], positions[0]], _CAUSES[Outcome.UNDEFINED])
            raise ModelError(f"System {name} cannot be run on: {cause}")
        return piece.values


def _power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()
