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
from .._core.layout import Layout, parts_of
from .._data.history import round_up
from .._data.names import quoted
from .._models.model import AbstractModel
from .._runtime.programs import Effort, Program
from .._runtime.threads import cores, side_by_side
from .._simulation.plan import Plan
from .._simulation.stepping import Outcome
from .continuations import (
    Batching,
    ByPath,
    BySystem,
    Continuation,
    count_law,
    failure_totals,
    run_grid,
)
from .scenario import Scenario

MOST_STEPS = 2**16  # of one run, after which it counts as cut short
# The runs and the systems of one call, and the fewest paths that go side by side in it.
_RUNS, _WIDEST, _FEWEST_PATHS = 1024, 32, 128
_RUNS_ON_A_GPU, _WIDEST_ON_A_GPU = 2**19, 2**12
_PATHS_IN_CLOSED_FORM, _WIDEST_IN_CLOSED_FORM = 32, 128
# A bare likelihood keeps its whole history, and each step costs in proportion to the room.
_CAPACITIES = (16, 96, 384, 1024)
# Histories are padded to few lengths, so that forecasts from other cuts of a fleet share a program.
_LENGTHS = (1, 32, 64)
# Rough times on a CPU, which decide only what to compile. Unoptimised: a simulated run, and a row
# or an age of a closed form. Optimised: a row of a history, and compiling one more shape.
_SECONDS_A_RUN, _SECONDS_A_TERM = 1.2e-5, 2e-7
_SECONDS_A_PAST_ROW, _SECONDS_TO_COMPILE = 2e-8, 2.0
_SECONDS_WORTH_EFFORT = {Effort.FULL: 40.0, Effort.SOME: 1.5}
_COST_OF_A_SEARCH = 10  # of a step whose waiting time is found by quadrature or from a likelihood
# In a large fleet's closed form, so many systems get all paths, and all systems so many paths.
SAMPLE, PIVOTS = 128, 64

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
    batching: Batching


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

    @functools.cached_property
    def is_costly(self) -> bool:
        return is_costly(self.scenario.model)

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
        counted: bool = False,
        among: np.ndarray | None = None,
        then: Callable[[Piece], Any] = lambda piece: piece,
    ) -> Iterator[Any]:
        """Run each system once for each row of parameter `values`, some systems at a time.

        `ages` has a row for each system, and `factors` of the calendar a row for each path or one
        for all. Paths with equal `streams` share their random numbers. `counted` asks for drawn
        counts in place of means. `among` names the systems to run, if not all. `then` is what to
        make of each `Piece`, in the thread that computed it.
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
        calendar = self.scenario.calendar
        thinning = clocks = None
        # With no season the factors are 1, so that the program for the drawn ones serves.
        if calendar is not None and not closed:
            thinning = np.broadcast_to(
                1.0 if factors is None else factors, (count, calendar.length)
            )
            clocks = calendar.clocks(self.scenario.now)
        paths = ByPath(
            values, streams, np.broadcast_to(np.asarray(budgets, float), count), thinning
        )
        capacities = _CAPACITIES if self.is_bare and not closed else (0,)
        padded = self._padded_lengths(closed)
        batches = [
            _rows_of(paths, np.minimum(np.arange(first, first + shape.paths), count - 1))
            for first in range(0, count, shape.paths)
        ]

        def run(some: ByPath, systems: BySystem) -> tuple[np.ndarray, np.ndarray]:
            """Run the systems, and then with more room those that needed it."""
            rows = len(systems.agenda.rows.time)
            effort = self._effort(continuation, np.mean(padded == rows), rows + ages.shape[1])
            program = Program(run_grid, effort)
            wanted, results = np.asarray(systems.most_steps), None
            for capacity in capacities:
                most = np.minimum(wanted, capacity or most_steps)
                fixed = continuation, layout, shape.batching, capacity
                shared = self.words, np.asarray(counted), self.scenario.weights
                found = program(*fixed, *shared, some, systems._replace(most_steps=most))
                if results is None:
                    results = np.asarray(found[0]), np.asarray(found[1])
                else:
                    results = _with_rows(results, found, wanted > 0)
                is_cut_short = (most < wanted) & np.any(results[1] == Outcome.UNFINISHED, axis=1)
                if not is_cut_short.any():
                    break
                wanted = wanted * is_cut_short
            assert results is not None
            return results

        def piece(systems: np.ndarray) -> Any:
            filled = np.resize(systems, shape.systems)
            by_system = BySystem(
                np.zeros_like(filled) if self.common else filled,
                ages[filled].T,
                plan.agenda(filled, int(padded[filled].max())),
                None if clocks is None else clocks[:, filled],
                most_steps * (np.arange(shape.systems) < len(systems)),
            )
            calls = [functools.partial(run, some, by_system) for some in batches]
            # In a large fleet the pieces themselves keep every core busy.
            results = side_by_side(calls, 1 if len(lengths) > 8 * cores() * shape.systems else None)
            found, outcomes = (
                np.concatenate(parts, axis=1)[: len(systems), :count].swapaxes(0, 1)
                for parts in zip(*results, strict=True)
            )
            whole = Piece(systems, found, outcomes)
            is_mean = continuation in (failure_totals, count_law) and not counted
            return then(self.in_the_calendar(whole, ages, factors) if is_mean else whole)

        order = np.argsort(lengths, kind="stable")
        if among is not None:
            order = order[np.isin(order, among)]
        *others, last = np.split(order, range(shape.systems, len(order), shape.systems))
        # The last and the first differ most in shape, so their programs compile side by side.
        calls = [functools.partial(piece, systems) for systems in (last, *others)]
        at_once = 2 * cores() if on_cpu() else 1
        for first in range(0, len(calls), at_once):
            yield from side_by_side(calls[first : first + at_once])

    def in_the_calendar(self, piece: Piece, ages: np.ndarray, factors: np.ndarray | None) -> Piece:
        """Apply the calendar's factors, if any, to a piece of cumulative means, in place."""
        calendar = self.scenario.calendar
        if calendar is not None and factors is not None:
            spans = ages[piece.systems] - self.scenario.now[piece.systems, None]
            means = piece.values[..., : ages.shape[1]]
            means[:] = calendar.scaled(means, factors, piece.systems, spans)
        return piece

    def _effort(self, continuation: Continuation, share: float, terms: int) -> Effort:
        """How far to optimise the program for this share of the systems, with so many terms."""
        # A search for the best period runs its paths many times over, and for many steps.
        if self.common and continuation is failure_totals:
            return Effort.SOME
        closed = continuation is count_law
        seconds = _SECONDS_A_TERM * terms if closed else _SECONDS_A_RUN
        seconds *= _COST_OF_A_SEARCH if self.is_costly else 1
        seconds *= self._paths_ahead(closed) * share * len(self.plan.known)
        repaid = (effort for effort, least in _SECONDS_WORTH_EFFORT.items() if seconds > least)
        return next(repaid, Effort.LEAST)

    def _paths_ahead(self, closed: bool) -> float:
        """About how many paths of each system will be evaluated."""
        sampled = _PATHS_IN_CLOSED_FORM + PIVOTS + self.expected * SAMPLE / len(self.plan.known)
        return min(self.expected, sampled) if closed else self.expected

    def _shape(self, closed: bool) -> _Shape:
        """Choose the systems and the paths of one compiled call."""
        systems = _power_of_two(len(self.plan.known))
        if not on_cpu():
            width = min(systems, _WIDEST_ON_A_GPU)
            return _Shape(width, min(_RUNS_ON_A_GPU // width, 4096), Batching.ALL)
        if closed:  # no run takes longer than another
            width = _WIDEST_IN_CLOSED_FORM if systems > 4 * _WIDEST else min(systems, _WIDEST)
            return _Shape(width, max(_RUNS // width, _PATHS_IN_CLOSED_FORM), Batching.ALL)
        width = min(systems, _WIDEST)
        if self.is_bare:  # each step is a whole likelihood, which has rows to go side by side
            return _Shape(width, max(_FEWEST_PATHS // width, 32), Batching.NONE)
        return _Shape(width, max(_RUNS // width, _FEWEST_PATHS), Batching.PATHS)

    def _padded_lengths(self, closed: bool) -> np.ndarray:
        """The rows to which each history is padded. A second length must repay its program."""
        lengths = self.plan.records.lengths
        longest = int(lengths.max())
        if self.is_bare:
            return np.full(len(lengths), round_up(longest))
        rows = next((x for x in _LENGTHS if x >= longest), _power_of_two(longest))
        seconds = _SECONDS_A_PAST_ROW * self.scenario.model._traits.cost * self._paths_ahead(closed)
        saved = {x: seconds * (rows - x) * np.count_nonzero(lengths <= x) for x in _powers(rows)}
        short = max(saved, key=saved.__getitem__)
        if saved[short] < _SECONDS_TO_COMPILE:
            return np.full(len(lengths), rows)
        return np.where(lengths <= short, short, rows)

    def require_whole(self, piece: Piece) -> np.ndarray:
        """The values of a piece, or an error that says why a run was cut short."""
        paths, positions = np.nonzero(np.isnan(piece.values).any(axis=-1))
        if paths.size:
            name = quoted(self.plan.schedule.ids[piece.systems[positions[0]]])
            outcome = piece.outcomes[paths[0], positions[0]]
            reason = _WHY_CUT_SHORT.get(outcome, _WHY_CUT_SHORT[Outcome.UNDEFINED])
            raise ModelError(f"System {name} cannot be run on: {reason}")
        return piece.values


def is_costly(model: AbstractModel) -> bool:
    """Whether each cumulative intensity takes a whole likelihood or a numerical integral."""
    by_quadrature = (getattr(part, "_integrates_numerically", False) for part in parts_of(model))
    return not model._traits.state_rule or any(by_quadrature)


def _rows_of(paths: ByPath, rows: np.ndarray) -> ByPath:
    return jax.tree.map(lambda values: values[rows], paths)


def _with_rows(old: Any, new: Any, rows: np.ndarray) -> Any:
    """The arrays `old`, with the flagged rows taken from `new`."""
    return jax.tree.map(lambda a, b: np.where(rows, np.asarray(b).T, a.T).T, old, new)


def _powers(most: int) -> list[int]:
    """The powers of two up to `most`."""
    return [1 << exponent for exponent in range(most.bit_length())]


def _power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()
