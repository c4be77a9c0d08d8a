"""The compiled simulator, which draws each waiting time by inversion.

It steps the same state rule as the likelihood.
"""

import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.arrays import Numbers
from .._core.numerics import select
from .._data.counts import EXACT
from .._data.fleet import COUNTS, FAILURE, NO_EVENT
from .._data.history import History
from .._models.implied import as_process
from .._models.model import AbstractModel
from .._models.process import AbstractProcess
from .._models.traits import Unwatched
from .policies import AbstractPolicy, AtFailureProbability, Situation

# This many events in a row at one instant, to within rounding, mean that they never stop.
_MOST_AT_ONCE = 30
# What brings the next row, where no policy does.
_SCHEDULE, _CHANCE = -1, -2
# Streams of a step's key, far from the small numbers that a model's own draws fold in.
_THINNING_STREAM, _FIRST_POLICY_STREAM = 2**20, 2**20 + 1


class Outcome(enum.IntEnum):
    """How far the simulation of one system has come, or why it stopped."""

    UNFINISHED = 0  # more steps are needed
    FINISHED = 1
    EXHAUSTED = 2  # the system will never fail again, and nothing else ends its record
    UNDEFINED = 3  # the time of the next event was NaN or negative
    EXPLODED = 4  # failures piled up at one instant
    STUCK = 5  # maintenance did


class Rules(NamedTuple):
    """What is fixed at compilation."""

    kinds: tuple[int, ...]  # of the maintenance that each policy calls for
    unwatched: Unwatched  # failures outside observation
    resumes: bool  # whether any system has a past
    counts: bool = False  # whether the failures of some intervals are only counted


class Agenda(eqx.Module):
    """What is settled in advance for one system, or for many along the last axis."""

    rows: History  # its past, then each scheduled row; the last one ends the record
    length: Any
    known: Any  # how many rows are past
    failures: Any  # the count at which the record ends
    policies: tuple[AbstractPolicy, ...]
    settled: tuple[Any, ...] | None  # the age up to which each policy has acted, if not the present
    rules: Rules = eqx.field(static=True)


class Path(NamedTuple):
    """What followed the past, as (steps, systems) arrays. Only the listed steps are rows."""

    history: History  # with every drawn mark
    source: Array  # the scheduled row whose marks hold
    listed: Array
    outcome: Array  # by system, like the next
    reached: Numbers
    used: Array  # how many steps were taken


class Progress(NamedTuple):
    """Where the simulation of one system stands between two steps."""

    state: Any
    time: Numbers
    listed_time: Numbers  # of the last step that left a row
    unlisted_gap: Array  # the time since that step
    position: Array  # in the agenda's rows
    failures: Array  # observed so far
    last_actions: tuple[Array, ...]  # the age at which each policy last acted
    accumulated: Array  # the cumulative intensity since the last event, if a policy reads it
    at_once: Array  # how many events in a row have come at one instant
    outcome: Array
    uncounted: Array | None = None  # failures that wait for the next inspection


def run_systems(
    model: AbstractModel, agenda: Agenda, keys: Array, shared_keys: Array, steps: int
) -> Path:
    """Up to `steps` events of each system, until all have ended. More steps only add to a path.

    The systems of one data set have equal `shared_keys`, from which their groups' effects come.
    """
    process = as_process(model, steps)

    @jax.jit  # traced once, for the shapes and for the loop
    @functools.partial(jax.vmap, in_axes=(-1, 0, 0, None))
    def step_all(agenda: Agenda, key: Array, at: Progress, index: Array) -> Any:
        return step(process, agenda, at, *step_draws(key, index))

    def begin_one(agenda: Agenda, key: Array, shared_key: Array) -> Progress:
        return begin(process._in_replicate(shared_key), agenda, key)

    def unfinished(carry: tuple[Array, Progress, Any]) -> Array:
        index, at, _ = carry
        return (index < steps) & jnp.any(at.outcome == Outcome.UNFINISHED)

    def one_more(carry: tuple[Array, Progress, Any]) -> tuple[Array, Progress, Any]:
        index, at, rows = carry
        at, row = step_all(agenda, keys, at, index)
        return index + 1, at, jax.tree.map(lambda x, new: x.at[index].set(new), rows, row)

    first = jnp.zeros((), int)
    start = jax.vmap(begin_one, (-1, 0, 0))(agenda, keys, shared_keys)
    _, row = jax.eval_shape(step_all, agenda, keys, start, first)
    blank = jax.tree.map(lambda x: jnp.zeros((steps, *x.shape), x.dtype), row)
    used, end, (history, source, listed) = lax.while_loop(
        unfinished, one_more, (first, start, blank)
    )
    return Path(history, source, listed, end.outcome, end.listed_time, used)


def begin(process: AbstractProcess, agenda: Agenda, key: Array) -> Progress:
    """A system after its past, with anything latent drawn given that past."""
    rows = agenda.rows
    past = rows.first(agenda.known) if agenda.rules.resumes else rows.row(slice(1)).first(0)
    state = process._resume_before(past, rows, jax.random.fold_in(key, 0))
    time = past.time[-1]
    zero, count = jnp.zeros(()), jnp.zeros((), jnp.int32)
    over = process.retired(state) | (agenda.known >= agenda.length)
    over |= jnp.any(process._ends_service(past))
    return Progress(
        state=state,
        time=time,
        listed_time=time,
        unlisted_gap=zero,
        position=count + jnp.minimum(agenda.known, agenda.length - 1),
        failures=count,
        last_actions=agenda.settled or (time,) * len(agenda.policies),
        accumulated=_since_last_event(process._whole, past) if _accumulates(agenda) else zero,
        at_once=count,
        outcome=count + over,
        uncounted=zero if agenda.rules.counts else None,
    )


def step_draws(key: Array, index: Array) -> tuple[Array, Array]:
    """The unit exponential of a system's step, and the key of that step's marks."""
    key = jax.random.fold_in(key, index + 1)
    # A derived key is itself 64 random bits, which halves the hashing that a draw needs.
    high, low = jax.random.key_data(key)
    # 52 random bits, and half a step, so that neither 0 nor 1 can be drawn.
    uniform = (high.astype(float) * 2.0**20 + (low >> 12).astype(float) + 0.5) * 2.0**-52
    return -jnp.log(uniform), jax.random.fold_in(key, 0)


def step(
    process: AbstractProcess,
    agenda: Agenda,
    at: Progress,
    exposure: Array,
    key: Array,
    keeps: Callable[[Numbers], Array] | None = None,
) -> tuple[Progress, tuple[History, Array, Array]]:
    """Go to the earliest of the next scheduled row, a policy's action, a failure and scrapping.

    Gives that step's part of a `Path` too. With an infinite `exposure` nothing fails. For thinning,
    `keeps` gives the chance that a failure at some age is kept; the others leave no event.
    """
    rows = agenda.rows
    ahead = rows.row(at.position if rows.time.size > 1 else 0)
    here = ahead.replace(time=at.time, gap=jnp.zeros(()), kind=jnp.zeros_like(ahead.kind))
    closing = at.position == agenda.length - 1
    situation = Situation(process._whole, process._as_seen(at.state), here, at.accumulated, key)
    time, kind, acting = _next_planned(agenda, situation, at.last_actions, ahead, closing)

    # An exponential has no memory, so each step may draw afresh.
    entered = rows.entered[at.position]
    for wait, own in process._other_events(at.state, here, entered, jax.random.fold_in(key, 1)):
        sooner = (at.time + wait < time) | jnp.isnan(wait)
        time = jnp.where(sooner, at.time + wait, time)
        kind = jnp.where(sooner, own, kind)
        acting = jnp.where(sooner, _CHANCE, acting)
    spared = jnp.isinf(exposure)
    if agenda.rules.unwatched == "none":
        spared |= ~ahead.observed
    elif ahead.outage is not None:
        spared |= ahead.outage
    wait = process._waiting_time(at.state, here, jnp.where(spared, 1.0, exposure))
    wait = jnp.where(spared, jnp.inf, wait)
    fails = at.time + wait < time
    if keeps is not None:
        chance = jax.random.uniform(jax.random.fold_in(key, _THINNING_STREAM))
        rejected = fails & (chance >= keeps(at.time + wait))
        time = jnp.where(rejected, at.time + wait, time)
        kind = jnp.where(rejected, NO_EVENT, kind)
        acting = jnp.where(rejected, _CHANCE, acting)
        fails = fails & ~rejected
    gap = jnp.where(fails, wait, time - at.time)
    row = here.replace(
        time=jnp.where(fails, at.time + wait, time), gap=gap, kind=jnp.where(fails, FAILURE, kind)
    )
    drawn = process.draw_marks(at.state, row, key)
    row = row.replace(marks={**row.marks, **drawn})
    state = process.advance(at.state, row)

    # A failure between inspections leaves no row, and adds to the next inspection's count.
    timed = fails
    uncounted = at.uncounted
    if uncounted is not None:
        inspected = ahead.observed & (ahead.marks[COUNTS] >= 0)
        timed = fails & ~inspected
        uncounted = uncounted + (fails & inspected)
        row = row.replace(marks={**row.marks, COUNTS: jnp.where(inspected, uncounted, EXACT)})
    scheduled = ~fails & (acting == _SCHEDULE)
    failures = at.failures + (timed & row.observed)
    at_once = jnp.where(~scheduled & (gap <= 1e-12 * at.time), at.at_once + 1, 0)
    undefined = ~((wait >= 0) & (gap >= 0))
    endless = jnp.isinf(row.time)
    finished = (scheduled & closing) | (failures >= agenda.failures) | process.retired(state)
    finished |= process._ends_service(row) & (timed | ~fails)
    outcome = jnp.select(
        [undefined, endless, finished, at_once >= _MOST_AT_ONCE],
        [
            Outcome.UNDEFINED,
            Outcome.EXHAUSTED,
            Outcome.FINISHED,
            jnp.where(fails, Outcome.EXPLODED, Outcome.STUCK),
        ],
        Outcome.UNFINISHED,
    ).astype(at.outcome.dtype)

    running = at.outcome == Outcome.UNFINISHED
    listed = running & ~undefined & ~endless
    if agenda.rules.unwatched == "unlisted":
        listed &= ~fails | row.observed | finished
    if uncounted is not None:
        listed &= timed | ~fails
    shown = row.replace(
        time=jnp.where(listed, row.time, at.listed_time),
        gap=jnp.where(listed, at.unlisted_gap + gap, 0.0),
        kind=jnp.where(listed, row.kind, NO_EVENT),
    )
    accumulated = at.accumulated
    if _accumulates(agenda):
        accumulated += process._whole._spell(situation.state, row).integral
        accumulated = jnp.where(row.kind == NO_EVENT, accumulated, 0.0)
    following = Progress(
        state=state,
        time=row.time,
        listed_time=shown.time,
        unlisted_gap=jnp.where(listed, 0.0, at.unlisted_gap + gap),
        position=at.position + (scheduled & ~closing),
        failures=failures,
        last_actions=tuple(
            jnp.where(~fails & (acting == index), time, last)
            for index, last in enumerate(at.last_actions)
        ),
        accumulated=accumulated,
        at_once=at_once,
        outcome=outcome,
        uncounted=None if uncounted is None else jnp.where(listed, 0.0, uncounted),
    )
    # A finished system rests in its last sound state, so that it never slows an inner solver.
    resting = at._replace(listed_time=shown.time, outcome=jnp.where(running, outcome, at.outcome))
    moves_on = running & (outcome == Outcome.UNFINISHED)
    return select(moves_on, following, resting), (shown, at.position, listed)


def _next_planned(
    agenda: Agenda, now: Situation, last_actions: tuple[Array, ...], ahead: History, closing: Array
) -> tuple[Numbers, Numbers, Numbers]:
    """The time and kind of the next row if nothing fails, and the policy behind it, if any."""
    time, kind, acting = ahead.time, ahead.kind, jnp.asarray(_SCHEDULE)
    # Ties go to the first policy. Maintenance at the very end of a record is not done.
    for index in reversed(range(len(agenda.policies))):
        own = now._replace(key=jax.random.fold_in(now.key, _FIRST_POLICY_STREAM + index))
        due = jnp.maximum(agenda.policies[index].due(own, last_actions[index]), now.row.time)
        at_the_end = closing & (due >= ahead.time * (1 - 1e-12))
        sooner = ((due <= time) & ~at_the_end) | jnp.isnan(due)
        time = jnp.where(sooner, due, time)
        kind = jnp.where(sooner, agenda.rules.kinds[index], kind)
        acting = jnp.where(sooner, index, acting)
    return time, kind, acting


def _accumulates(agenda: Agenda) -> bool:
    """Whether some policy needs the cumulative intensity since the last event."""
    return any(isinstance(policy, AtFailureProbability) for policy in agenda.policies)


def _since_last_event(process: AbstractProcess, past: History) -> Array:
    """The cumulative intensity from the last event of a history to its end."""
    events_to_come = lax.cumsum((past.kind != NO_EVENT).astype(int), reverse=True)
    return jnp.sum(jnp.where(events_to_come == 0, process._spells(past).integral, 0.0))
