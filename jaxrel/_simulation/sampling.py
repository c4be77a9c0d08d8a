"""Whole data sets from the compiled simulator, with as much room as each history needs."""

import functools
import operator
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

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
_CELLS = 2**16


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


def draw(plan: Plan, words: np.ndarray, replicates: np.ndarray, steps: int = FIRST_STEPS) -> Sample:
    """The given replicates. A history that needs more than `steps` is run again with more."""
    count = len(plan.known)
    lanes = np.arange(len(replicates) * count)
    pieces = list(_pieces(plan, words, replicates, lanes, steps))
    joined = (
        jax.tree.map(lambda *parts: np.concatenate(parts), *pieces) if pieces[1:] else pieces[0]
    )
    order = np.argsort(joined.lanes, kind="stable")
    new = joined.lengths[order]
    starts = (np.cumsum(joined.lengths) - joined.lengths)[order]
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
    by_lane = (lengths, joined.steps[order], joined.outcomes[order])
    return Sample(plan, rows, source, *(values.reshape(-1, count) for values in by_lane))


class _Piece(NamedTuple):
    rows: History
    source: np.ndarray
    lanes: np.ndarray
    lengths: np.ndarray
    steps: np.ndarray
    outcomes: np.ndarray


def _pieces(
    plan: Plan, words: np.ndarray, replicates: np.ndarray, lanes: np.ndarray, steps: int
) -> Iterator[_Piece]:
    """Finished histories of the given lanes, in any order."""
    count, scheduled = len(plan.known), plan.records.lengths
    layout, values = Layout.of(plan.model), values_of(plan.model)
    most = (
        MOST_EVENTS if isinstance(plan.model, AbstractProcess) else MOST_EVENTS_OF_A_BARE_LIKELIHOOD
    )
    roomier = min(max(4 * steps, FIRST_STEPS), most)
    fitting = (scheduled[lanes % count] <= steps) | (steps >= most)
    waiting, lanes = [lanes[~fitting]], lanes[fitting]
    widest = max(1, _CELLS // steps)
    width = min(widest, 4 ** max(2, -(-(len(lanes) - 1).bit_length() // 2)))
    rows = round_up(scheduled.max() if steps >= most else min(scheduled.max(), steps))
    for first in range(0, len(lanes), width):
        chosen = lanes[first : first + width]
        replicate, system = np.divmod(np.resize(chosen, width), count)
        inputs = replicates[replicate], system, plan.agenda(system, rows)
        path = jax.device_get(run_lanes(layout, steps, values, words, inputs))
        path = jax.tree.map(operator.itemgetter(slice(len(chosen))), path)
        done = path.outcome != Outcome.UNFINISHED
        wrong = (path.outcome > Outcome.EXHAUSTED) | (~done & (steps >= most))
        if wrong.any():
            lane = int(wrong.argmax())
            name = quoted(plan.schedule.ids[system[lane]])
            cause = _CAUSES[path.outcome[lane]].format(time=path.history.time[lane, -1], most=most)
            which = f" of replicate {replicates[replicate[lane]]}" * (len(replicates) > 1)
            raise ModelError(f"System {name}{which} could not be simulated: {cause}")
        listed = path.listed & done[:, None]
        history = path.history.replace(marks={x: path.history.marks[x] for x in plan.drawn})
        source = path.source + plan.records.starts[system[: len(chosen)], None]
        yield _Piece(
            *jax.tree.map(lambda x, kept=listed: x[kept], (history, source)),
            chosen[done],
            listed.sum(axis=1)[done],
            steps - listed[done, ::-1].argmax(axis=1),
            path.outcome[done],
        )
        waiting.append(chosen[~done])
        # Going deep before going on finds an explosive process at its first few systems.
        if 2 * done.sum() < len(done) and steps > 8 * FIRST_STEPS:
            yield from _pieces(plan, words, replicates, waiting.pop(), roomier)
    if len(rest := np.concatenate(waiting)):
        yield from _pieces(plan, words, replicates, rest, roomier)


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
