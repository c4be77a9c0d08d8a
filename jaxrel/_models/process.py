"""Recurrent failures as a state rule: likelihood, simulator and forecast all step the same one."""

import abc
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.layout import is_built_in, parts_of
from .._core.numerics import invert
from .._data.fleet import FAILURE, Fleet
from .._data.history import History
from .._parts.baseline import AbstractBaseline
from .._parts.mistakes import verify_baseline
from .columns import refuse_rows
from .model import AbstractModel, map_rows
from .stretches import in_stretches

# Short histories come many to a block, and summing as the loop goes keeps them in the cache. Long
# ones come few, so there the loop only finds the states and the costly part runs along the rows.
_MOST_ROWS_IN_STEP = 96
ROWS_WORTH_SPLITTING = 2048


class AbstractProcess(AbstractModel):
    """A model of recurrent failures, given by a state, an intensity and an update rule.

    A `row` is a `History` of scalars. A state holds at the previous row, and `row.gap` is the
    time since. The row's marks hold over that whole spell.
    """

    @abc.abstractmethod
    def initial_state(self) -> Any:
        """The state of a new system: a pytree of arrays whose shapes never change."""

    @abc.abstractmethod
    def spell(self, state: Any, row: History) -> tuple[Array, Array]:
        """The log intensity at the end of the row's spell, and its integral over the spell."""

    @abc.abstractmethod
    def advance(self, state: Any, row: History) -> Any:
        """The state after the row's spell and its event, if any."""

    def waiting_time(self, state: Any, row: History, exposure: Array) -> Array:
        """How long after `row` the intensity's integral reaches `exposure`, with its marks held.

        Infinite if it never does.
        """
        return invert(lambda gap: self.spell(state, row.after(gap))[1], exposure, row.time)

    def draw_marks(self, state: Any, row: History, key: Array) -> dict[str, Array]:
        """For a simulation, the random marks of the row's event, to be put in before `advance`.

        Every call gives the same names. Those that start with "_" are latent: not for a table.
        """
        return {}

    def retired(self, state: Any) -> Array:
        """Whether the system has left service, which ends its history."""
        return jnp.asarray(False)

    def virtual_age(self, state: Any, row: History) -> Array:
        """The age at which the baseline is read at the end of the row's spell."""
        return row.time

    def time_to_age(self, state: Any, row: History, age: Array) -> Array:
        """How long after `row` the virtual age reaches `age`; negative if it is past."""
        return age - row.time

    def resume(self, history: History, key: Array) -> Any:
        """The state after a history, with anything latent drawn from its law given that history.

        A history of padding alone gives a new system.
        """
        return self.states(history)[0]

    @property
    def is_latent(self) -> bool:
        """Whether `resume` uses its key."""
        return False

    @property
    def is_sequential(self) -> bool:
        """False if `states` has a way to the states that needs no loop."""
        return True

    @property
    def is_affine(self) -> bool:
        """Whether the state is a few numbers, and `advance` an affine function of them."""
        return False

    @property
    def is_additive(self) -> bool:
        """Whether the likelihood is the sum of `row_log_likelihood`, from a state of all zeros."""
        return False

    def states(self, history: History) -> tuple[Any, Any]:
        """The last state, and the state before each row."""

        def onward(state: Any, rows: History) -> tuple[Any, Any]:
            return lax.scan(lambda state, row: (self.advance(state, row), state), state, rows)

        if not self._splits(history):
            return onward(self.initial_state(), history)
        ends, states = jax.vmap(onward)(*self._stretches(history))

        def joined(values: Array) -> Array:
            stretches, length, *shape = values.shape
            return values.reshape(stretches * length, *shape)[: history.time.size]

        return jax.tree.map(lambda values: values[-1], ends), jax.tree.map(joined, states)

    def spells(self, history: History) -> tuple[Array, Array]:
        """`spell` for every row. Only the cheap update is sequential."""
        return jax.vmap(self.spell)(self.states(history)[1], history)

    def compensators(self, history: History) -> Array:
        """For each row, -log P(no failure in its spell | what was observed before it).

        Summed from one failure to the next over observed spells, these are unit exponential.
        """
        return self.spells(history)[1]

    def sum_rows(self, term: Callable[[Any, History], Array], history: History) -> Array:
        """The sum of `term(state, row)` over a history."""

        def step(carry: tuple[Any, Array], row: History) -> tuple[Any, None]:
            state, total = carry
            return (self.advance(state, row), total + term(state, row)), None

        def onward(state: Any, rows: History) -> Array:
            return lax.scan(step, (state, jnp.zeros(())), rows)[0][1]

        if self.is_sequential and history.time.size <= _MOST_ROWS_IN_STEP:
            return onward(self.initial_state(), history)
        if self._splits(history):
            return jnp.sum(jax.vmap(onward)(*self._stretches(history)))
        return jnp.sum(jax.vmap(term)(self.states(history)[1], history))

    def _splits(self, history: History) -> bool:
        return history.time.size >= ROWS_WORTH_SPLITTING and self.is_sequential and self.is_affine

    def _stretches(self, history: History) -> tuple[Any, History]:
        return in_stretches(self.advance, self.initial_state(), history)

    def row_log_likelihood(self, state: Any, row: History) -> Array:
        return counting_terms(row, *self.spell(state, row))

    def system_log_likelihood(self, history: History) -> Array:
        return self.sum_rows(self.row_log_likelihood, history)

    def verify(self, data: Any) -> None:
        instant = _instant_failures(data)
        if is_built_in(self) and not instant.any():
            return
        log_intensity, ages = map_rows(_intensity_and_age, self, self.encode(data))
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
        self.verify_ages(data, ages)

    def verify_ages(self, fleet: Fleet, ages: np.ndarray) -> None:
        """Check the user's baselines over the virtual ages that the data reach."""
        for part in parts_of(self):
            if isinstance(part, AbstractBaseline) and not is_built_in(part):
                verify_baseline(part, ages)


WAYS_OUT_OF_TIES = (
    "Give the exact times; merge tied rows when reading the table; or use minimal repair, or a "
    "baseline with a finite hazard at age zero such as Gompertz."
)


def counting_terms(history: History, log_intensity: Array, compensator: Array) -> Array:
    """Each row's part of the log-likelihood of a counting process."""
    watched = jnp.where(history.observed, compensator, 0.0)
    return jnp.where(history.failed, log_intensity, 0.0) - watched


def _instant_failures(fleet: Fleet) -> np.ndarray:
    return (fleet.gap == 0) & (fleet.kind == FAILURE) & fleet.observed


def _intensity_and_age(model: AbstractProcess, history: History) -> tuple[Array, Array]:
    states = model.states(history)[1]
    return jax.vmap(model.spell)(states, history)[0], jax.vmap(model.virtual_age)(states, history)
