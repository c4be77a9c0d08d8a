"""Whole data sets from the compiled simulator, with as much room as each history needs."""

import functools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._core.devices import on_cpu
from .._core.errors import DataError, FitWarning, ModelError
from .._core.layout import Layout, values_of
from .._core.precision import double_precision
from .._data.fleet import FIRST_MAINTENANCE, NO_EVENT, Fleet
from .._data.history import History, Records, round_up
from .._data.names import counted, quoted
from .._models.model import AbstractModel, require_model
from .._models.process import AbstractProcess
from .design import NO_LIMIT, Design
from .keys import as_key, key_words, whole_number
from .plan import Plan, make_plan, model_kinds, require_design
from .stepping import Agenda, Outcome, run_system

MOST_EVENTS = 2**20
MOST_EVENTS_OF_A_BARE_LIKELIHOOD = 2**11  # each of its steps costs a whole log-likelihood
FIRST_STEPS = 32
_CELLS, _CELLS_ON_A_GPU = 2**16, 2**22


class Room(NamedTuple):
    """The shape of the first attempt at a draw. The histories do not depend on it."""

    steps: int = FIRST_STEPS
    width: int | None = None  # the usual number of lanes, so that fewer need no compilation
    strict: bool = True  # whether a system that goes wrong raises, or only marks its replicate


DEFAULT_ROOM = Room()


class Sample(NamedTuple):
    """Simulated histories end to end, replicate after replicate."""

    plan: Plan
    rows: History  # in the kinds of the plan's model, with the drawn marks alone
    source: np.ndarray  # for each row, the row of the schedule whose columns hold
    lengths: np.ndarray  # (replicates, systems), like the next two
    steps: np.ndarray  # with the failures that are not listed
    outcomes: np.ndarray

    def records(self, model: AbstractModel) -> Records:
        """The histories as `model.encode` would give them."""
        plan, drawn = self.plan, self.rows.marks
        if drawn:
            marks = model.marks(self._columns())
        else:
            marks = {name: x[self.source] for name, x in model.marks(plan.schedule.columns).items()}
        used = sorted({*plan.rules.kinds, *np.unique(plan.records.rows.kind).tolist()} - {0, 1})
        labels = [plan.model.maintenance[kind - FIRST_MAINTENANCE] for kind in used]
        kinds = np.zeros(FIRST_MAINTENANCE + len(plan.model.maintenance), dtype=np.int32)
        kinds[[0, 1, *used]] = model_kinds(model, labels)
        lengths = self.lengths.ravel()
        rows = self.rows.replace(kind=kinds[self.rows.kind], marks=marks)
        return Records(rows, np.cumsum(lengths) - lengths, lengths)

    def data(self) -> Fleet:
        """One fleet of all the histories."""
        schedule, labels = self.plan.schedule, self.plan.model.maintenance
        used = np.unique(self.rows.kind[self.rows.kind >= FIRST_MAINTENANCE]).tolist()
        used.sort(key=lambda kind: labels[kind - FIRST_MAINTENANCE].casefold())
        kinds = np.zeros(FIRST_MAINTENANCE + len(labels), dtype=np.int32)
        kinds[[0, 1, *used]] = np.arange(FIRST_MAINTENANCE + len(used))
        columns = self._columns()
        for name in self.rows.marks:
            columns[name] = np.where(self.rows.kind == NO_EVENT, np.nan, columns[name])
        return Fleet(
            ids=schedule.ids if len(self.lengths) == 1 else np.arange(self.lengths.size) + 1,
            offsets=np.concatenate([[0], np.cumsum(self.lengths)]),
            time=self.rows.time,
            kind=kinds[self.rows.kind],
            observed=self.rows.observed,
            maintenance=[labels[kind - FIRST_MAINTENANCE].casefold() for kind in used],
            columns=columns,
        )

    def _columns(self) -> dict[str, np.ndarray]:
        given = self.plan.schedule.columns
        return {name: values[self.source] for name, values in given.items()} | self.rows.marks


@double_precision
def simulate(model: AbstractModel, design: Design, key: Any, *, replicate: int = 0) -> Any:
    """Draw a data set from a model, exactly, by inverting its cumulative intensity.

    Parameters
    ----------
    model
        Any model, at the parameter values it holds.
    design
        How the systems are run and watched.
    key
        An int or a JAX key. A system's draws depend only on it and on the system's position.
    replicate
        Which of the data sets of `study(model, design, key=key)` to give.

    Returns
    -------
    Fleet
        Or the model's own kind of data, such as `Pairs`.

    Raises
    ------
    ModelError
        If the process explodes, passes 1,048,576 events in one system, or gives NaN.
    """
    replicates = np.array([whole_number("replicate", replicate, least=0)])
    if draws_records(require_model(model)):
        return model.decode(draw_records(model, design, key_words(key), replicates).rows)
    sample = draw(make_plan(model, design), key_words(key), replicates)
    if exhausted := np.count_nonzero(sample.outcomes == Outcome.EXHAUSTED):
        warnings.warn(
            f"{counted(exhausted, 'system')} will never fail again, short of the design's end; "
            "each such record stops at its last event. Give the design a horizon to record the "
            "time without failures too.",
            FitWarning,
            stacklevel=3,
        )
    return sample.data()


def draws_records(model: Any) -> bool:
    """Whether the model's data are no histories, so that it draws each record itself."""
    return hasattr(model, "draw_record")


def draw_records(model: Any, design: Design, words: np.ndarray, replicates: np.ndarray) -> Records:
    schedule, count = require_design(design).schedule, design.n_systems
    plain = len(schedule.time) == count and (design.failures == NO_LIMIT).all()
    if not plain or design.policies or schedule.columns:
        raise DataError(f"A design for {type(model).__name__} takes only systems and a horizon.")
    drawn = _draw_records(Layout.of(model), values_of(model), words, replicates, schedule.end)
    rows = jax.tree.map(lambda x: np.asarray(x).reshape(-1, *x.shape[3:]), drawn)
    total = count * len(replicates)
    return Records(rows, np.arange(total), np.ones(total, dtype=int))


def _system_key(words: Array, replicate: Array, system: Array) -> Array:
    return jax.random.fold_in(jax.random.fold_in(as_key(words), replicate), system)


@functools.partial(jax.jit, static_argnums=0)
def _draw_records(
    layout: Layout, values: Array, words: Array, replicates: Array, horizons: Array
) -> Any:
    def one(replicate: Array, system: Array, horizon: Array) -> Any:
        return layout.build(values).draw_record(_system_key(words, replicate, system), horizon)

    systems = np.arange(len(horizons))
    return jax.vmap(jax.vmap(one, (None, 0, 0)), (0, None, None))(replicates, systems, horizons)


@functools.partial(jax.jit, static_argnums=(0, 1))
def run_lanes(
    layout: Layout, steps: int, values: Array, words: Array, lanes: tuple[Array, Array, Agenda]
) -> Any:
    """Simulate one history for each (replicate, system, agenda) along the last axis."""

    def one(replicate: Array, system: Array, agenda: Agenda) -> Any:
        return run_system(
            layout.build(values), agenda, _system_key(words, replicate, system), steps
        )

    return jax.vmap(one, in_axes=-1)(*lanes)


def draw(
    plan: Plan, words: np.ndarray, replicates: np.ndarray, room: Room = DEFAULT_ROOM
) -> Sample:
    """The given replicates. A history that needs more room is run again with more."""
    count = len(plan.known)
    lanes = np.arange(len(replicates) * count)
    drawing = _Drawing(plan, words, replicates, room.strict)
    pieces = list(drawing.pieces(lanes, room.steps, room.width))
    joined = pieces[0]
    if pieces[1:]:
        joined = jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)

    def by_lane(values: np.ndarray) -> np.ndarray:
        """A lane that was given up has no rows, and the outcome UNFINISHED."""
        ordered = np.zeros(len(lanes), dtype=values.dtype)
        ordered[joined.lanes] = values
        return ordered

    new, starts = by_lane(joined.lengths), by_lane(np.cumsum(joined.lengths) - joined.lengths)
    rows, source = joined.rows, joined.source
    known = np.tile(plan.known, len(replicates))
    lengths = np.maximum(known + new, 1)
    if pieces[1:] or (lengths != new).any():
        # The schedule's own rows go behind the drawn ones, to be picked where they are past.
        scheduled = plan.records.rows
        marks = {name: scheduled.marks[name] for name in rows.marks}
        lane = np.repeat(lanes, lengths)
        position = np.arange(len(lane)) - (np.cumsum(lengths) - lengths)[lane]
        is_new = (position >= known[lane]) & (new[lane] > 0)
        own = len(source) + plan.records.starts[lane % count] + position
        index = np.where(is_new, (starts - known)[lane] + position, own)
        rows = jax.tree.map(
            lambda *parts: np.concatenate(parts)[index], rows, scheduled.replace(marks=marks)
        )
        source = np.concatenate([source, np.arange(len(scheduled.time))])[index]
        empty = (known + new == 0)[lane]
        rows.time[empty] = rows.gap[empty] = rows.kind[empty] = 0
    arrays = lengths, by_lane(joined.steps), by_lane(joined.outcomes)
    return Sample(plan, rows, source, *(values.reshape(-1, count) for values in arrays))


class _Piece(NamedTuple):
    rows: History
    source: np.ndarray
    lanes: np.ndarray
    lengths: np.ndarray
    steps: np.ndarray
    outcomes: np.ndarray


class _Drawing:
    """One call of `draw`. A lane is one system of one replicate."""

    def __init__(self, plan: Plan, words: np.ndarray, replicates: np.ndarray, strict: bool) -> None:
        self.plan, self.words, self.replicates, self.strict = plan, words, replicates, strict
        self.layout, self.values = Layout.of(plan.model), values_of(plan.model)
        has_rule = isinstance(plan.model, AbstractProcess)
        self.most = MOST_EVENTS if has_rule else MOST_EVENTS_OF_A_BARE_LIKELIHOOD
        self.given_up = np.zeros(len(replicates), dtype=bool)

    def pieces(self, lanes: np.ndarray, steps: int, width: int | None = None) -> Iterator[_Piece]:
        """Finished histories of the given lanes, in any order."""
        count, scheduled = len(self.plan.known), self.plan.records.lengths
        steps = min(steps, self.most)
        roomier = max(FIRST_STEPS, 2 * _power_of_four(2 * steps))
        fitting = (scheduled[lanes % count] <= steps) | (steps == self.most)
        waiting, lanes = [lanes[~fitting]], lanes[fitting]
        widest = max(1, (_CELLS if on_cpu() else _CELLS_ON_A_GPU) // steps)
        if width is None:
            width = min(widest, max(16, _power_of_four(len(lanes))))
        else:
            width = -(-width // -(-width // widest))
        rows = round_up(scheduled.max() if steps == self.most else min(scheduled.max(), steps))
        while len(lanes := lanes[~self.given_up[lanes // count]] if self.given_up.any() else lanes):
            chosen, lanes = lanes[:width], lanes[width:]
            piece, unfinished = self._run(chosen, width, rows, steps)
            yield piece
            # Going deep before going on finds an explosive process at its first few systems.
            if 2 * len(unfinished) > len(chosen) and steps > 8 * FIRST_STEPS:
                yield from self.pieces(unfinished, roomier)
            else:
                waiting.append(unfinished)
        if len(rest := np.concatenate(waiting)):
            yield from self.pieces(rest, roomier)

    def _run(
        self, lanes: np.ndarray, width: int, rows: int, steps: int
    ) -> tuple[_Piece, np.ndarray]:
        plan = self.plan
        replicate, system = np.divmod(np.resize(lanes, width), len(plan.known))
        inputs = self.replicates[replicate], system, plan.agenda(system, rows)
        path = jax.device_get(run_lanes(self.layout, steps, self.values, self.words, inputs))
        path, replicate, system = jax.tree.map(lambda x: x[: len(lanes)], (path, replicate, system))
        unfinished = path.outcome == Outcome.UNFINISHED
        wrong = (path.outcome > Outcome.EXHAUSTED) | (unfinished & (steps == self.most))
        if self.strict and wrong.any():
            lane = int(wrong.argmax())
            cause = _CAUSES[path.outcome[lane]]
            raise ModelError(
                f"System {quoted(plan.schedule.ids[system[lane]])} could not be simulated: "
                + cause.format(time=path.history.time[lane, -1], most=self.most)
            )
        self.given_up[replicate[wrong]] = True
        done = ~unfinished & ~wrong
        listed = path.listed & done[:, None]
        history = path.history.replace(marks={x: path.history.marks[x] for x in plan.drawn})
        source = path.source + plan.records.starts[system, None]
        piece = _Piece(
            *jax.tree.map(lambda values: values[listed], (history, source)),
            lanes[done],
            listed.sum(axis=1)[done],
            steps - listed[done, ::-1].argmax(axis=1),
            path.outcome[done],
        )
        return piece, lanes[unfinished & ~wrong]


def _power_of_four(least: int) -> int:
    return 4 ** -(-max(least - 1, 0).bit_length() // 2)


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
