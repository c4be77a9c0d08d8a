"""Compiled runs of one system that keep totals and no rows, and the closed forms beside them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.arrays import Numbers
from .._core.keys import as_key
from .._core.layout import Layout
from .._core.numerics import select
from .._data.fleet import FAILURE
from .._data.history import History
from .._models.implied import as_process
from .._models.process import AbstractProcess
from .._simulation.stepping import Agenda, Outcome, Progress, begin, step, step_draws


class Future(NamedTuple):
    """One run of one system."""

    process: AbstractProcess
    agenda: Agenda
    key: Array
    ages: Array  # increasing; totals are read at each
    budget: (
        Array  # the exposure at which the next failure comes, for the continuations that take one
    )
    most_steps: Array

    def step(
        self, at: Progress, index: Array, exposure: Array | None = None
    ) -> tuple[Progress, History]:
        drawn, key = step_draws(self.key, index)
        exposure = drawn if exposure is None else jnp.where(jnp.isnan(exposure), drawn, exposure)
        following, (row, _, _) = step(self.process, self.agenda, at, exposure, key)
        return following, row

    def goes_on(self, at: Progress, index: Array) -> Array:
        return (at.outcome == Outcome.UNFINISHED) & (index < self.most_steps)

    @property
    def start(self) -> Progress:
        return begin(self.process, self.agenda, self.key)


# A continuation gives its values, NaN from where the run was cut short, and the run's `Outcome`.
Continuation = Callable[[Future], tuple[Array, Array]]
_Reading = tuple[Progress, Array, Array, Array, Array]
_Waiting = tuple[Progress, Array, Array, Array]


def failure_counts(future: Future) -> tuple[Array, Array]:
    """The number of failures up to each age."""
    return _counts(future, lambda row: row.kind == FAILURE)


def action_counts(future: Future) -> tuple[Array, Array]:
    """The number of planned actions up to each age."""
    return _counts(future, lambda row: jnp.isin(row.kind, jnp.array(future.agenda.rules.kinds)))


def _counts(future: Future, counted: Callable[[History], Numbers]) -> tuple[Array, Array]:
    def advance(carry: tuple[Progress, Array, Array]) -> tuple[Progress, Array, Array]:
        at, index, counts = carry
        following, row = future.step(at, index)
        return following, index + 1, counts + (counted(row) & (row.time <= future.ages))

    start = (future.start, jnp.zeros((), int), jnp.zeros_like(future.ages))
    end, _, counts = lax.while_loop(
        lambda carry: future.goes_on(carry[0], carry[1]), advance, start
    )
    return jnp.where(_is_whole(end) | (future.ages < end.time), counts, jnp.nan), end.outcome


def compensators(future: Future) -> tuple[Array, Array]:
    """The intensity's integral up to each age. With an infinite budget nothing fails on the way.

    It has the mean of the count, with less noise, and is continuous in the age.
    """
    positions = jnp.arange(future.ages.size)

    def advance(carry: _Reading) -> _Reading:
        at, index, position, total, totals = carry
        following, row = future.step(at, index, future.budget)
        # The same step is drawn again until every age inside its spell has been read.
        age = future.ages[position]
        reads = (age <= row.time) | (following.outcome == Outcome.EXHAUSTED)
        length = jnp.where(reads, jnp.maximum(age - at.time, 0.0), row.gap)
        reached = (
            total + future.process._spell(at.state, row.replace(time=at.time).after(length))[1]
        )
        totals = jnp.where(reads & (positions == position), reached, totals)
        moved = select(
            reads, (at, index, position + 1, total), (following, index + 1, position, reached)
        )
        return *moved, totals

    end, _, position, total, totals = lax.while_loop(
        lambda carry: future.goes_on(carry[0], carry[1]) & (carry[2] < positions.size),
        advance,
        (
            future.start,
            jnp.zeros((), int),
            jnp.zeros((), int),
            jnp.zeros(()),
            jnp.zeros_like(future.ages),
        ),
    )
    totals = jnp.where(positions < position, totals, jnp.where(_is_whole(end), total, jnp.nan))
    return totals, jnp.where(position == positions.size, Outcome.FINISHED, end.outcome)


def first_failure(future: Future) -> tuple[Array, Array]:
    """The age at which the intensity's integral reaches the budget; infinite if it never does."""

    def advance(carry: _Waiting) -> _Waiting:
        at, index, left, _ = carry
        following, row = future.step(at, index, left)
        left = jnp.maximum(left - future.process._spell(at.state, row)[1], 0.0)
        return following, index + 1, left, jnp.where(row.kind == FAILURE, row.time, jnp.inf)

    end, _, _, age = lax.while_loop(
        lambda carry: future.goes_on(carry[0], carry[1]) & jnp.isinf(carry[3]),
        advance,
        (future.start, jnp.zeros((), int), future.budget, jnp.asarray(jnp.inf, float)),
    )
    found = jnp.isfinite(age) | _is_whole(end)
    return jnp.where(found, age, jnp.nan)[None], jnp.where(found, Outcome.FINISHED, end.outcome)


def count_law(future: Future) -> tuple[Array, Array]:
    """The mean count up to each age, followed by the variance of the gamma factor."""
    past = future.agenda.rows.first(future.agenda.known)
    means, dispersion = future.process._count_law(past, future.ages - past.time[-1])
    return jnp.append(means, jnp.ravel(dispersion)[0]), jnp.asarray(Outcome.FINISHED)


def _is_whole(end: Progress) -> Array:
    return (end.outcome == Outcome.FINISHED) | (end.outcome == Outcome.EXHAUSTED)


def run_grid(
    continuation: Continuation,
    layout: Layout,
    capacity: int,
    words: Array,
    most_steps: Array,
    runs: tuple[Array, Array, Array],
    systems: tuple[Array, Array, Agenda],
) -> tuple[Array, Array]:
    """A continuation for each run (values, stream, budget) and each system (stream, ages, agenda).

    Runs lie along the first axis of their arrays, and systems along the last.
    """

    def one(run: tuple[Array, ...], system: tuple[Array, Array, Agenda]) -> tuple[Array, Array]:
        (values, replicate, budget), (stream, ages, agenda) = run, system
        key = jax.random.fold_in(jax.random.fold_in(as_key(words), replicate), stream)
        process = as_process(layout.build(values), capacity)
        return continuation(Future(process, agenda, key, ages, budget, most_steps))

    return jax.vmap(jax.vmap(one, (None, -1)), (0, None))(runs, systems)
