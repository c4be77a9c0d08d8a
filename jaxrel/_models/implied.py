"""The state rule of a model that gives only its log-likelihood."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.numerics import invert
from .._data.fleet import FAILURE, NO_EVENT
from .._data.history import History
from .model import AbstractModel
from .process import AbstractProcess, Spell


class _Past(NamedTuple):
    history: History
    length: Array
    last: History  # the row before the padding


class ImpliedProcess(AbstractProcess):
    """The state rule that a bare log-likelihood implies. The state is the history itself.

    Lengthening a history by an interval lowers the log-likelihood by that interval's compensator,
    and a failure at its end adds the log intensity. Each step costs a whole log-likelihood.
    """

    model: AbstractModel
    capacity: int = eqx.field(static=True)  # rows that may follow the history resumed from

    @property
    def columns(self) -> tuple[str, ...]:
        return self.model.columns

    @property
    def maintenance(self) -> tuple[str, ...]:
        return self.model.maintenance

    @property
    def _covariate_names(self) -> tuple[str, ...]:
        return self.model._covariate_names

    def system_log_likelihood(self, history: History) -> Array:
        return self.model.system_log_likelihood(history)

    def initial_state(self) -> _Past:
        zeros = jnp.zeros(1)
        marks = dict.fromkeys(self.columns, zeros)
        return self._past(History(zeros, zeros, zeros.astype(jnp.int32), zeros == 0, marks), 0)

    def _resume(self, history: History, key: Array) -> _Past:
        # Trailing padding is written over, in case the model counts rows.
        used = (history.gap > 0) | (history.kind != NO_EVENT)
        return self._past(history, jnp.max(jnp.where(used, jnp.arange(used.size) + 1, 0)))

    def _ending_in(self, state: _Past, row: History, kind: int) -> Array:
        """The log-likelihood of the past, followed by the row's interval and this kind of event."""
        last = row.replace(kind=jnp.asarray(kind), observed=jnp.asarray(True), outage=None)
        return self.model.system_log_likelihood(self.advance(state, last).history)

    def _spell(self, state: _Past, row: History) -> Spell:
        before = self._ending_in(state, row.after(-row.gap).after(0.0), NO_EVENT)
        quiet = self._ending_in(state, row, NO_EVENT)
        return Spell(self._ending_in(state, row, FAILURE) - quiet, before - quiet)

    def _waiting_time(self, state: _Past, row: History, exposure: Array) -> Array:
        before = self._ending_in(state, row.after(0.0), NO_EVENT)

        def compensator(gap: Array) -> Array:
            return before - self._ending_in(state, row.after(gap), NO_EVENT)

        return invert(compensator, exposure, row.time)

    def advance(self, state: _Past, row: History) -> _Past:
        """Append the row to the history that the state holds."""
        history = state.history
        row = row.replace(marks={name: row.marks[name] for name in history.marks})
        row = row.replace(outage=None if history.outage is None else row.down)
        # An interval that goes on stays one row, as in the data, so a model may read `gap` as the
        # time since the last event.
        last = state.last
        goes_on = (state.length > 0) & (last.kind == NO_EVENT) & (last.observed == row.observed)
        goes_on &= last.down == row.down
        for name, value in row.marks.items():
            goes_on &= last.marks[name] == value
        row = row.replace(gap=row.gap + goes_on * last.gap)
        place = state.length - goes_on
        row = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), row, last)
        # Padding repeats the last row, with no length and no event. Selects are quicker than
        # indexing here, and this runs in every step of the search for a waiting time.
        position = jnp.arange(history.time.size)
        filled = jax.tree.map(lambda old, new: jnp.where(position >= place, new, old), history, row)
        filled = filled.replace(
            gap=jnp.where(position > place, 0.0, filled.gap),
            kind=jnp.where(position > place, NO_EVENT, filled.kind),
        )
        return _Past(filled, place + 1, row)

    def _spells(self, history: History) -> Spell:
        history = jax.tree.map(jnp.asarray, history)

        def step(state: _Past, row: History) -> tuple[_Past, Spell]:
            return self.advance(state, row), self._spell(state, row)

        start = _Past(history.first(0), jnp.asarray(0, int), history.row(0))
        _, spells = lax.scan(step, start, history)
        return spells

    def _past(self, history: History, length: Any) -> _Past:
        """The state after the first `length` rows of a history, with room for more."""
        padded = history.padded(self.capacity).first(length)
        return _Past(padded, jnp.asarray(length, int), padded.row(jnp.maximum(length - 1, 0)))


def as_process(model: AbstractModel, capacity: int = 0) -> AbstractProcess:
    """The state rule of any model of a fleet, good for `capacity` further rows.

    Use it inside compiled code. Host methods such as `_encode` belong to the model itself.
    """
    if isinstance(model, AbstractProcess):
        return model._with_room(capacity)
    return ImpliedProcess(model, capacity)
