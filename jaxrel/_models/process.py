"""Recurrent failures as a state rule: likelihood, simulator and forecast all step the same one."""

import abc
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from .._core.arrays import Numbers
from .._core.errors import ModelError
from .._core.layout import Layout, is_built_in, parts_of
from .._core.numerics import integrate, invert
from .._core.special import safe_log
from .._data.fleet import COUNTS, FAILURE, NO_EVENT, RESTORED, Fleet
from .._data.history import History
from .._data.kinds import Data
from .._parts.baseline import JUST_ABOVE_ZERO, AbstractBaseline
from .._parts.mistakes import verify_baseline
from .columns import refuse_rows
from .likelihood import map_rows
from .model import AbstractModel
from .stretches import in_stretches
from .traits import Recurrence, Traits

State: TypeAlias = Any  # a pytree of the model's own

# Short histories come many to a block, and summing as the loop goes keeps them in the cache. Long
# ones come few, so there the loop only finds the states and the costly part runs along the rows.
_MOST_ROWS_IN_STEP = 96
# From this length on, a loop over the rows takes longer than finding the stretches' affine maps.
ROWS_WORTH_SPLITTING = 2048

_FINER_STEP = 0.019  # about a fifth of the usual step, and no divisor of it, so the nodes differ
_WORST_INTEGRAL = 0.01  # of the log-likelihood: a tenth of a standard error costs half as much
ROUGH_INTENSITY = (
    "The intensity swings or jumps too much between two rows for numerical integration. Give the "
    "model cumulative_intensity, or split the long intervals with rows of the event 'change'."
)


class Spell(NamedTuple):
    """The log of a rate at the end of an interval, and the rate's integral over the interval."""

    log_rate: Array
    integral: Array


class RowTerms(NamedTuple):
    """What a row's events add to the log-likelihood, and the integral of the intensity."""

    events: Array
    integral: Array


class States(NamedTuple):
    """The state after a history, and that before each of its rows."""

    last: State
    before: State


class AbstractProcess(AbstractModel):
    """A model of recurrent failures, given by a state, an intensity and an update rule.

    A subclass gives `initial_state`, `advance`, and `cumulative_intensity` or `intensity`. A `row`
    is a `History` of scalars. A state holds at the previous row, and `row.gap` is the time since.
    The row's marks hold over that whole interval.

    Examples
    --------
    >>> class Worsening(jr.AbstractProcess):
    ...     rate: float = jr.positive(1.0)
    ...     def initial_state(self):
    ...         return 0.0  # the number of failures so far
    ...     def advance(self, failures, row):
    ...         return failures + row.failed
    ...     def cumulative_intensity(self, failures, row):
    ...         return self.rate * (1 + failures) * row.gap
    >>> round(float(jr.log_likelihood(Worsening(), jr.Fleet.from_times([2], end=3))), 3)
    -4.0
    """

    def __check_init__(self) -> None:
        methods = ("cumulative_intensity", "intensity", "_spell")
        if not any(self.overrides(method, AbstractProcess) for method in methods):
            raise ModelError(
                f"{type(self).__name__} must define cumulative_intensity(self, state, row) or "
                "intensity(self, state, row)."
            )

    @abc.abstractmethod
    def initial_state(self) -> State:
        """The state of a new system: a pytree of numbers or arrays whose shapes never change."""

    @abc.abstractmethod
    def advance(self, state: State, row: History) -> State:
        """The state after the row's interval and its event, if any, as `row.kind` tells."""

    def intensity(self, state: State, row: History) -> Array:
        """The rate of failure at the end of the row's interval."""
        return jnp.exp(self._spell(state, row).log_rate)

    def cumulative_intensity(self, state: State, row: History) -> Array:
        """The integral of the intensity over the row's interval."""
        return self._spell(state, row).integral

    def _spell(self, state: State, row: History) -> Spell:
        """The log intensity at the end of the row's interval, and the intensity's integral."""
        start = row.time - row.gap
        gap = jnp.where(row.gap == 0, JUST_ABOVE_ZERO, 0.0) + row.gap

        def after(method: Callable[[State, History], Array], gap: Array) -> Array:
            return jnp.asarray(method(state, row.replace(time=start + gap, gap=gap)), float)

        rate = functools.partial(after, self.intensity)
        if not self.overrides("cumulative_intensity", AbstractProcess):
            intensity = rate(gap)
            integral = integrate(jnp.vectorize(rate), 0.0, gap)
        else:
            total = functools.partial(after, self.cumulative_intensity)
            integral, intensity = jax.jvp(total, (gap,), (jnp.ones_like(gap),))
            intensity = rate(gap) if self.overrides("intensity", AbstractProcess) else intensity
        return Spell(safe_log(intensity), jnp.where(row.gap == 0, 0.0, integral))

    @property
    def _integrates_numerically(self) -> bool:
        """Whether the model gives only its intensity, whose integral is then by quadrature."""
        return not any(
            self.overrides(x, AbstractProcess) for x in ("cumulative_intensity", "_spell")
        )

    def _quadrature_error(self, state: State, row: History) -> Array:
        """How much the integral over the row's interval changes with five times as many nodes."""

        def rate(gap: Array) -> Array:
            inside = row.replace(time=row.time - row.gap + gap, gap=gap)
            return jnp.asarray(self.intensity(state, inside), float)

        finer = integrate(jnp.vectorize(rate), 0.0, row.gap, step=_FINER_STEP)
        return jnp.where(row.gap > 0, jnp.abs(finer - self._spell(state, row).integral), 0.0)

    def _inaccuracies(self, data: Data) -> list[str]:
        if not self._integrates_numerically:
            return []
        error = np.nansum(map_rows(_quadrature_errors, self, self._encode(data)))
        if error <= _WORST_INTEGRAL:
            return []
        return [
            f"The integral of the intensity of {type(self).__name__} is off by up to {error:.2g} "
            f"in the log-likelihood, so the estimates may be off too. {ROUGH_INTENSITY}"
        ]

    def _first_state(self) -> State:
        """`initial_state` as arrays. A whole number becomes a float, as a sum with one would."""

        def as_array(leaf: ArrayLike) -> Array:
            return jnp.asarray(leaf, float if type(leaf) in (int, float) else None)

        return jax.tree.map(as_array, self.initial_state())

    @property
    def _traits(self) -> Traits:
        return Traits(
            state_rule=True,
            latent=self.overrides("_resume", AbstractProcess),
            retires=self.overrides("retired", AbstractProcess),
            unwatched="unlisted",
        )

    @property
    def _allows_outages(self) -> bool:
        # A likelihood of ours leaves outages out. One that a user wrote must say that it does, and
        # a user's rule that reads the event `restored` follows the repairs itself.
        model = type(self)
        sums = (model.system_log_likelihood, model._row_log_likelihood, model._sum_rows)
        if not _is_ours(model.advance) and self._kind_of(RESTORED) is not None:
            return False
        return self.handles_unobserved or all(map(_is_ours, sums))

    def _waiting_time(self, state: State, row: History, exposure: Array) -> Array:
        """How long after `row` the intensity's integral reaches `exposure`, with its marks held.

        Infinite if it never does.
        """
        return invert(lambda gap: self._spell(state, row.after(gap)).integral, exposure, row.time)

    def draw_marks(self, state: State, row: History, key: Array) -> dict[str, Array]:
        """For a simulation, the random marks of the row's event, such as its cause, by column.

        `advance` then finds them in `row.marks`. Every call gives the same names. Those that
        start with "_" are latent, and go into no table.
        """
        return {}

    def log_density_of_marks(self, state: State, row: History) -> Array | float:
        """What the marks of the row's event add to the log-likelihood: 0 on a row with none."""
        return 0.0

    def _scored_columns(self, data: Data) -> frozenset[str]:
        scores = self.overrides("log_density_of_marks", AbstractProcess)
        return frozenset(self.columns if scores else ())

    @property
    def _drawn_columns(self) -> tuple[str, ...]:
        return _drawn_columns(Layout.of(self))

    def _as_seen(self, state: State) -> State:
        """The state as a planner of maintenance knows it."""
        return state

    def retired(self, state: State) -> Array:
        """Whether the system has left service, which ends its history."""
        return jnp.asarray(False)

    def _other_events(
        self, state: State, row: History, entered: Array, key: Array
    ) -> list[tuple[Array, int]]:
        """The time after `row` to each event that comes by chance but is no failure, and its kind.

        `entered` says whether observation has begun.
        """
        return []

    @property
    def _whole(self) -> "AbstractProcess":
        """The process of all failures, where this one is that of a single cause."""
        return self

    def _with_room(self, capacity: int) -> "AbstractProcess":
        """The process, with a state rule for so many further rows in any bare model inside it."""
        return self

    def _in_service(self, history: History) -> History:
        """The history with no time after the end of life. An event there makes it undefined."""
        if not self._traits.final_event:
            return history
        ends = self._ends_service(history)
        over = jnp.cumsum(ends) > ends
        empty = jnp.where((history.kind == NO_EVENT) & (history.failures == 0), 0.0, jnp.nan)
        return history.replace(gap=jnp.where(over, empty, history.gap))

    def _virtual_age(self, state: State, row: History) -> Numbers:
        """The age at which the baseline is read at the end of the row's interval."""
        return row.time

    def _time_to_age(self, state: State, row: History, age: Array) -> Array:
        """How long after `row` the virtual age reaches `age`; negative if it is past."""
        return age - row.time

    def _resume(self, history: History, key: Array) -> State:
        """The state after a history, with anything latent drawn given that history.

        A history of padding alone gives a new system.
        """
        return self._states(history).last

    def _resume_before(self, history: History, planned: History, key: Array) -> State:
        """`_resume`, for a system that is known to reach the entry among its `planned` rows."""
        return self._resume(history, key)

    @property
    def _is_sequential(self) -> bool:
        """False if `_states` has a way to the states that needs no loop."""
        return True

    @property
    def _is_affine(self) -> bool:
        """Whether the state is a few numbers, and `advance` an affine function of them."""
        return False

    def _states(self, history: History) -> States:
        """Step the state rule through a history."""

        def onward(state: State, rows: History) -> tuple[State, State]:
            return lax.scan(lambda state, row: (self.advance(state, row), state), state, rows)

        if not self._splits(history):
            return States(*onward(self._first_state(), history))
        ends, states = jax.vmap(onward)(*self._stretches(history))

        def joined(values: Array) -> Array:
            stretches, length, *shape = values.shape
            return values.reshape(stretches * length, *shape)[: history.time.size]

        return States(jax.tree.map(lambda values: values[-1], ends), jax.tree.map(joined, states))

    def _spells(self, history: History) -> Spell:
        """`_spell` for every row. Only the cheap update is sequential."""
        return jax.vmap(self._spell)(self._states(history).before, history)

    def _compensators(self, history: History) -> Array:
        """For each row, -log P(no failure in its interval | what was observed before it).

        Summed from one failure to the next over observed intervals, these are unit exponential.
        """
        return self._spells(history).integral

    def _sum_rows(self, term: Callable[[State, History], Array], history: History) -> Array:
        """The sum of `term(state, row)` over a history."""

        def step(carry: tuple[State, Array], row: History) -> tuple[tuple[State, Array], None]:
            state, total = carry
            return (self.advance(state, row), total + term(state, row)), None

        def onward(state: State, rows: History) -> Array:
            (_, total), _ = lax.scan(step, (state, jnp.zeros(())), rows)
            return total

        if self._is_sequential and history.time.size <= _MOST_ROWS_IN_STEP:
            return onward(self._first_state(), history)
        if self._splits(history):
            return jnp.sum(jax.vmap(onward)(*self._stretches(history)))
        return jnp.sum(jax.vmap(term)(self._states(history).before, history))

    def _splits(self, history: History) -> bool:
        """Whether a history is long enough, and the rule simple enough, for a parallel scan."""
        return history.time.size >= ROWS_WORTH_SPLITTING and self._is_sequential and self._is_affine

    def _stretches(self, history: History) -> tuple[State, History]:
        return in_stretches(self.advance, self.initial_state(), history)

    def _row_terms(self, state: State, row: History) -> RowTerms:
        log_intensity, compensator = self._spell(state, row)
        marks = self.log_density_of_marks(state, row)
        return RowTerms(event_terms(row, log_intensity, compensator) + marks, compensator)

    def _row_log_likelihood(self, state: State, row: History) -> Array:
        return counting_terms(row, *self._spell(state, row)) + self.log_density_of_marks(state, row)

    def system_log_likelihood(self, history: History) -> Array:
        return self._sum_rows(self._row_log_likelihood, history)

    @property
    def _recurrence(self) -> Recurrence | None:
        if self.overrides("system_log_likelihood", AbstractProcess):
            return None
        return self._sum_along_the_rule()

    def _sum_along_the_rule(self) -> Recurrence:
        def step(
            state: State, totals: list[Array], row: History
        ) -> tuple[State, list[Array], Array]:
            return self.advance(state, row), totals, self._row_log_likelihood(state, row)

        return Recurrence(lambda: (self._first_state(), []), step)

    def _verify(self, data: Data) -> None:
        """Refuse failures where the hazard is zero or infinite, and check a user's baselines."""
        assert isinstance(data, Fleet)
        instant = _instant_failures(data)
        if is_built_in(self) and not instant.any():
            return
        log_intensity, ages = map_rows(_intensity_and_age, self, self._encode(data))
        singular = instant & (ages == 0) & np.isinf(log_intensity)
        fault = "where this baseline's hazard is zero or infinite, so the likelihood breaks down."
        refuse_rows(
            data,
            singular & (data.time == 0),
            f"a failure falls at age zero, {fault} Give its exact time; leave it out if it only "
            "starts the clock; or use a baseline with a finite hazard there, such as Gompertz.",
        )
        refuse_rows(
            data, singular, f"a failure falls at virtual age zero, {fault} {WAYS_OUT_OF_TIES}"
        )
        self._verify_ages(data, ages)

    def _verify_ages(self, fleet: Fleet, ages: np.ndarray) -> None:
        """Check the user's baselines over the virtual ages that the data reach."""
        for part in parts_of(self):
            if isinstance(part, AbstractBaseline) and not is_built_in(part):
                verify_baseline(part, ages)


class AbstractReplacementProcess(AbstractProcess):
    """A process in which a limit on the number of failures forces a replacement."""

    @abc.abstractmethod
    def cycle_means(self, limit: Array) -> tuple[Array, Array]:
        """The mean time and failures up to a replacement, under this limit."""


WAYS_OUT_OF_TIES = (
    "Give the exact times; merge tied rows when reading the table; or use minimal repair, or a "
    "baseline with a finite hazard at age zero such as Gompertz."
)


def counting_terms(history: History, log_intensity: Array, compensator: Array) -> Array:
    """Each row's part of the log-likelihood of a counting process."""
    integral = jnp.where(history.observed, compensator, 0.0)
    return event_terms(history, log_intensity, compensator) - integral


def event_terms(history: History, log_intensity: Array, compensator: Array) -> Array:
    """What each row's failures add: one at its end, and any counted within its interval."""
    terms = jnp.where(history.failed, log_intensity, 0.0)
    if COUNTS not in history.marks:
        return terms
    count = history.counted * history.marks[COUNTS]
    return terms + count * safe_log(jnp.where(count > 0, compensator, 1.0)) - gammaln(count + 1)


@functools.lru_cache(maxsize=256)
def _drawn_columns(layout: Layout) -> tuple[str, ...]:
    """The names of the marks that a kind of model draws, found by tracing `draw_marks`."""

    def draw(values: Array) -> dict[str, Array]:
        model = layout.build(values)
        zero = jnp.zeros(())
        marks = dict.fromkeys(model._mark_names, zero)
        row = History(zero, zero, jnp.asarray(FAILURE), zero == 0, marks)
        return model.draw_marks(model._first_state(), row, jax.random.key(0))

    return tuple(x for x in jax.eval_shape(draw, np.zeros(layout.size)) if not x.startswith("_"))


def _is_ours(method: object) -> bool:
    return method.__module__.startswith("jaxrel.")


def _instant_failures(fleet: Fleet) -> np.ndarray:
    """Flag the observed failures that close an interval of no length."""
    return (fleet.gap == 0) & (fleet.kind == FAILURE) & fleet.observed


def _quadrature_errors(model: AbstractProcess, history: History) -> Array:
    errors = jax.vmap(model._quadrature_error)(model._states(history).before, history)
    return jnp.where(history.observed, errors, 0.0)


def _intensity_and_age(model: AbstractProcess, history: History) -> tuple[Numbers, Numbers]:
    _, states = model._states(history)
    log_intensity, _ = jax.vmap(model._spell)(states, history)
    return log_intensity, jax.vmap(model._virtual_age)(states, history)
