"""Compiled runs of one system that keep totals and no rows, and the closed form beside them.

A continuation takes a `Run`. It gives its values, which are NaN from where the run was cut short,
and the run's `Outcome`.
"""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.arrays import Numbers
from .._core.keys import as_key
from .._core.layout import Layout
from .._data.fleet import FAILURE
from .._data.history import History
from .._models.implied import as_process
from .._models.model import TRUE_CAUSE
from .._models.process import AbstractProcess, State
from .._simulation.stepping import Agenda, Outcome, Progress, begin, step, step_draws
from .seasons import factor_at

_SHARED_STREAM = 2**31  # of a path's key; no system has this number


class Run(NamedTuple):
    """One simulated path of one system."""

    process: AbstractProcess
    agenda: Agenda
    key: Array
    ages: Array  # increasing; totals are read at each
    budget: Array  # the cumulative intensity at which the next failure comes; NaN to draw it
    most_steps: Array
    counted: Array  # whether `failure_totals` gives counts
    weights: Array | None = None  # what a failure of each cause counts for in a mean
    factors: Array | None = None  # of the intensity in each month of the calendar
    clock: Array | None = None  # the month at age zero, and the months in a unit of time

    def step(
        self, at: Progress, index: Array, exposure: Array | None = None
    ) -> tuple[Progress, History]:
        """The next row. The calendar's factors act by thinning (Lewis and Shedler 1979)."""
        drawn, key = step_draws(self.key, index)
        exposure = drawn if exposure is None else jnp.where(jnp.isnan(exposure), drawn, exposure)
        keeps = None
        if self.factors is not None:
            exposure = exposure / self.factors.max()
            keeps = self._kept_share
        following, (row, _, _) = step(self.process, self.agenda, at, exposure, key, keeps)
        return following, row

    def _kept_share(self, age: Numbers) -> Array:
        assert self.factors is not None and self.clock is not None
        origin, months_per_unit = self.clock
        return factor_at(self.factors, origin + months_per_unit * age) / self.factors.max()

    def goes_on(self, at: Progress, index: Array) -> Array:
        return (at.outcome == Outcome.UNFINISHED) & (index < self.most_steps)

    @property
    def start(self) -> Progress:
        return begin(self.process, self.agenda, self.key)

    def weighted(self, figure: Callable[[Any], Array]) -> Array:
        """A figure of the process or, with `weights`, the weighted sum of that of each cause."""
        if self.weights is None:
            return figure(self.process)
        each = [figure(self.process._of_cause(name)) for name in self.process._cause_names]
        return jnp.tensordot(self.weights, jnp.stack(each), 1)

    def cumulative_intensity(self, state: State, row: History) -> Array:
        return self.weighted(lambda process: process._spell(state, row)[1])


Continuation = Callable[[Run], tuple[Array, Array]]


class _Counting(NamedTuple):
    at: Progress
    steps: Array
    counts: Array  # (classes, ages)


def event_counts(run: Run) -> tuple[Array, Array]:
    """The counts up to each age of the failures of each cause, then of each policy's maintenance.

    The blocks lie end to end. A model with no causes has one block of failures, and policies that
    share a label share the count of its actions.
    """
    causes = len(run.process._cause_names)
    kinds = jnp.array(run.agenda.rules.kinds, int)

    def advance(now: _Counting) -> _Counting:
        following, row = run.step(now.at, now.steps)
        cause = row.marks[TRUE_CAUSE] == jnp.arange(causes) if causes else jnp.array([True])
        classes = jnp.concatenate([cause & (row.kind == FAILURE), row.kind == kinds])
        added = classes[:, None] & (row.time <= run.ages)
        return _Counting(following, now.steps + 1, now.counts + added)

    nothing = jnp.zeros((max(causes, 1) + kinds.size, run.ages.size))
    start = _Counting(run.start, jnp.zeros((), int), nothing)
    end = lax.while_loop(lambda now: run.goes_on(now.at, now.steps), advance, start)
    reached = _is_whole(end.at) | (run.ages < end.at.time)
    return jnp.where(reached, end.counts, jnp.nan).ravel(), end.at.outcome


class _Reading(NamedTuple):
    position: Array  # of the next age to read
    totals: Array  # at each age that has been read
    total: Array  # at the last age or row that was reached
    is_inside: Array  # whether that was an age


class _Accumulating(NamedTuple):
    at: Progress
    steps: Array
    reading: _Reading
    counts: Array


def failure_totals(run: Run) -> tuple[Array, Array]:
    """The cumulative intensity up to each age or, if the run is `counted`, the number of failures.

    The first has the mean of the second, with less noise, and is continuous in the age. With an
    infinite budget nothing fails on the way. A forecast needs both, so they share one program.
    """
    count = run.ages.size

    def advance(now: _Accumulating) -> _Accumulating:
        at = now.at
        following, row = run.step(at, now.steps, run.budget)
        is_endless = following.outcome == Outcome.EXHAUSTED

        def read(reading: _Reading) -> _Reading:
            """Go to the next age inside the row's interval or, after the last, to its end."""
            age = run.ages[jnp.minimum(reading.position, count - 1)]
            is_inside = (reading.position < count) & ((age <= row.time) | is_endless)
            length = jnp.where(is_inside, jnp.maximum(age - at.time, 0.0), row.gap)
            interval = row.replace(time=at.time).after(length)
            total = now.reading.total + run.cumulative_intensity(at.state, interval)
            found = is_inside & (run.ages == age)  # equal ages are read at once
            position = reading.position + jnp.maximum(found.sum(), is_inside)
            return _Reading(position, jnp.where(found, total, reading.totals), total, is_inside)

        # Among many paths side by side, one that has ended must not keep the others reading.
        first = now.reading._replace(is_inside=goes_on(now) & ~run.counted)
        reading = lax.while_loop(lambda reading: reading.is_inside, read, first)
        added = (row.kind == FAILURE) & (row.time <= run.ages)
        return _Accumulating(following, now.steps + 1, reading, now.counts + added)

    def goes_on(now: _Accumulating) -> Array:
        return run.goes_on(now.at, now.steps) & (now.reading.position < count)

    zero = jnp.zeros((), int)
    nothing = _Reading(zero, jnp.zeros_like(run.ages), jnp.zeros(()), jnp.asarray(False))
    start = _Accumulating(run.start, zero, nothing, jnp.zeros_like(run.ages))
    at, _, end, counts = lax.while_loop(goes_on, advance, start)
    counts = jnp.where(_is_whole(at) | (run.ages < at.time), counts, jnp.nan)
    unread = jnp.where(_is_whole(at), end.total, jnp.nan)
    means = jnp.where(jnp.arange(count) < end.position, end.totals, unread)
    outcome = jnp.where(end.position == count, Outcome.FINISHED, at.outcome)
    return jnp.where(run.counted, counts, means), outcome


class _Waiting(NamedTuple):
    at: Progress
    steps: Array
    left: Array  # of the budget
    age: Array  # at the failure


def first_failure(run: Run) -> tuple[Array, Array]:
    """The age at which the cumulative intensity reaches the budget; infinite if it never does."""

    def advance(now: _Waiting) -> _Waiting:
        following, row = run.step(now.at, now.steps, now.left)
        left = jnp.maximum(now.left - run.cumulative_intensity(now.at.state, row), 0.0)
        age = jnp.where(row.kind == FAILURE, row.time, jnp.inf)
        return _Waiting(following, now.steps + 1, left, age)

    end = lax.while_loop(
        lambda now: run.goes_on(now.at, now.steps) & jnp.isinf(now.age),
        advance,
        _Waiting(run.start, jnp.zeros((), int), run.budget, jnp.asarray(jnp.inf, float)),
    )
    found = jnp.isfinite(end.age) | _is_whole(end.at)
    outcome = jnp.where(found, Outcome.FINISHED, end.at.outcome)
    return jnp.where(found, end.age, jnp.nan)[None], outcome


def count_law(run: Run) -> tuple[Array, Array]:
    """The mean count up to each age in closed form, followed by the variance of its gamma rate."""
    past = run.agenda.rows.first(run.agenda.known)
    spans = run.ages - past.time[-1]
    means, dispersion = run.process._count_law(past, spans)
    if run.weights is not None:
        means = run.weighted(lambda process: process._count_law(past, spans)[0])
    return jnp.append(means, jnp.ravel(dispersion)[0]), jnp.asarray(Outcome.FINISHED)


def _is_whole(end: Progress) -> Array:
    """Whether a run reached its end, or can have no further event."""
    return (end.outcome == Outcome.FINISHED) | (end.outcome == Outcome.EXHAUSTED)


class ByPath(NamedTuple):
    """What all systems share in a path. Paths lie along the first axis."""

    values: Numbers  # of the parameters
    stream: Numbers
    budget: Numbers
    factors: Numbers | None


class BySystem(NamedTuple):
    """What a system has in every path. Systems lie along the last axis."""

    stream: Numbers
    ages: Numbers
    agenda: Agenda
    clock: Numbers | None
    most_steps: Numbers


class Batching(enum.Enum):
    """Which runs are stepped side by side. All of those wait for the slowest."""

    NONE = enum.auto()
    PATHS = enum.auto()  # of one system, which take about equally many steps
    ALL = enum.auto()


def run_grid(
    continuation: Continuation,
    layout: Layout,
    batching: Batching,
    capacity: int,
    words: Array,
    counted: Array,
    weights: Array | None,
    paths: ByPath,
    systems: BySystem,
) -> tuple[Array, Array]:
    """Run a continuation for each system and each path, which are the first axes of the results.

    `capacity` is the rows of history that a model with no state rule may keep.
    """

    def one(path: ByPath, system: BySystem) -> tuple[Array, Array]:
        path_key = jax.random.fold_in(as_key(words), path.stream)
        shared_key = jax.random.fold_in(path_key, _SHARED_STREAM)
        policies = tuple(
            policy.in_path(jax.random.fold_in(shared_key, index))
            for index, policy in enumerate(system.agenda.policies)
        )
        run = Run(
            process=as_process(layout.build(path.values), capacity),
            agenda=dataclasses.replace(system.agenda, policies=policies),
            key=jax.random.fold_in(path_key, system.stream),
            ages=jnp.asarray(system.ages),
            budget=jnp.asarray(path.budget),
            most_steps=jnp.asarray(system.most_steps),
            counted=counted,
            weights=weights,
            factors=jax.tree.map(jnp.asarray, path.factors),
            clock=jax.tree.map(jnp.asarray, system.clock),
        )
        return continuation(run)

    def each_path(system: BySystem) -> tuple[Array, Array]:
        if batching is Batching.NONE:
            return lax.map(lambda path: one(path, system), paths)
        return jax.vmap(one, (0, None))(paths, system)

    if batching is Batching.ALL:
        return jax.vmap(each_path, -1)(systems)
    return lax.map(each_path, jax.tree.map(lambda values: jnp.moveaxis(values, -1, 0), systems))
