"""How several causes move a system from row to row, and which of them a failure has."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.arrays import Numbers, Real
from ..._core.errors import ModelError
from ..._data.fleet import FAILURE, NO_EVENT
from ..._data.history import History
from ..._parts.mixing import AbstractFrailty
from ..mixed.frailty import JointFrailty
from ..model import TRUE_CAUSE
from ..process import RowTerms, Spell, State, States
from .labels import CauseLabels, is_among
from .views import OTHER_FAILURE, View


class CausesState(NamedTuple):
    parts: tuple[State, ...]
    log_frailty: Array | None


@dataclasses.dataclass(frozen=True)
class CauseRule:
    """The state rule of `Causes`. If one cause is `counted`, the intensity is that cause's."""

    views: list[View]
    labels: CauseLabels
    age: str
    column: str
    counted: int | None
    frailty: AbstractFrailty | None

    @property
    def splits(self) -> bool:
        """Whether a cause hides part of its state, which only its own likelihood averages over."""
        return any(view.process._traits.latent for view in self.views)

    @property
    def is_sequential(self) -> bool:
        return any(view.process._is_sequential for view in self.views)

    def _each(self, state: CausesState, row: History) -> list[tuple[View, State, History]]:
        """For each cause: its view, its part of the state, and the row as it sees it."""
        return [(x, part, x.of(row)) for x, part in zip(self.views, state.parts, strict=True)]

    def state(self, parts: list[State], shape: tuple[int, ...] = ()) -> CausesState:
        return CausesState(tuple(parts), None if self.frailty is None else jnp.zeros(shape))

    def initial_state(self) -> CausesState:
        return self.state([view.process._first_state() for view in self.views])

    def advance(self, state: CausesState, row: History) -> CausesState:
        parts = (view.process.advance(part, own) for view, part, own in self._each(state, row))
        return state._replace(parts=tuple(parts))

    def states(self, history: History) -> States:
        last, before = zip(*(x.process._states(x.of(history)) for x in self.views), strict=True)
        return States(self.state(list(last)), self.state(list(before), history.time.shape))

    def as_seen(self, state: CausesState) -> CausesState:
        parts = (x.process._as_seen(part) for x, part in zip(self.views, state.parts, strict=True))
        return CausesState(tuple(parts), None)

    def _spells_by_cause(self, state: CausesState, row: History) -> tuple[list[Array], list[Array]]:
        """By cause, at a shared frailty of 1."""
        spells = [view.process._spell(part, own) for view, part, own in self._each(state, row)]
        return [log for log, _ in spells], [integral for _, integral in spells]

    def spell(self, state: CausesState, row: History) -> Spell:
        logs, integrals = self._spells_by_cause(state, row)
        own = slice(None) if self.counted is None else slice(self.counted, self.counted + 1)
        log_frailty = 0.0 if state.log_frailty is None else state.log_frailty
        return Spell(_log_sum(logs[own]) + log_frailty, sum(integrals[own]) * jnp.exp(log_frailty))

    def ends_service(self, rows: History, scrapped: Numbers) -> Numbers:
        ends = scrapped
        for view in self.views:
            ends = ends | view.process._ends_service(view.of(rows))
        return ends

    def virtual_age(self, state: CausesState, row: History) -> Numbers:
        view, part, own = self._each(state, row)[self.counted or 0]
        has_one = self.age == "shared" or self.counted is not None
        return view.process._virtual_age(part, own) * (1.0 if has_one else jnp.nan)

    def time_to_age(self, state: CausesState, row: History, age: Array) -> Array:
        if self.age != "shared":
            raise ModelError("Each cause has its own virtual age. Use Periodic or AtIntensity.")
        view, part, own = self._each(state, row)[0]
        return view.process._time_to_age(part, own, age)

    # The likelihood

    def row_terms(self, state: CausesState, row: History) -> RowTerms:
        """What a row's failure adds, and the integral of the intensity of all causes.

        A masked failure has the sum of the intensities of its possible causes.
        """
        logs, integrals = self._spells_by_cause(state, row)
        code = row.marks[self.column]
        possible = [is_among(code, np.flatnonzero(own)) for own in self.labels.candidates.T]
        logs = [jnp.where(may, log, -jnp.inf) for may, log in zip(possible, logs, strict=True)]
        term = jnp.where(row.failed, _log_sum(logs), 0.0) + self.unusable(row)
        for view, part, own in self._each(state, row):
            term += view.process.log_density_of_marks(part, own)
        return RowTerms(term, jnp.asarray(sum(integrals)))

    def unusable(self, rows: History) -> Array:
        """NaN for a label that the host would have refused, had the events not been traced."""
        return jnp.where((rows.kind == FAILURE) & (rows.marks[self.column] < 0), jnp.nan, 0.0)

    # Drawing

    def waiting_time(self, state: CausesState, row: History, cause: int, exposure: Array) -> Array:
        view, part, own = self._each(state, row)[cause]
        log_frailty = 0.0 if state.log_frailty is None else state.log_frailty
        return view.process._waiting_time(part, own, exposure * jnp.exp(-log_frailty))

    def other_failures(
        self, state: CausesState, row: History, key: Array
    ) -> list[tuple[Array, int]]:
        """The time to the next failure of each cause that is not counted."""
        if self.counted is None:
            return []
        events = []
        for cause in sorted({*range(len(state.parts))} - {self.counted}):
            exposure = jax.random.exponential(jax.random.fold_in(key, cause))
            events.append((self.waiting_time(state, row, cause, exposure), OTHER_FAILURE))
        return events

    def draw_marks(self, state: CausesState, row: History, key: Array) -> dict[str, Array]:
        """Draw a failure's cause in proportion to the intensities, then its label and marks."""
        log_intensities, _ = self._spells_by_cause(state, row)
        logs = jnp.stack(log_intensities)
        if self.counted is not None:
            is_counted = np.arange(logs.size) == self.counted
            logs = jnp.where(is_counted == (row.kind == FAILURE), logs, -jnp.inf)
        keys = jax.random.split(jax.random.fold_in(key, 2), 2 + logs.size)
        code = cause = jax.random.categorical(keys[0], logs)
        if any(self.labels.shares or ()):
            chances = jnp.asarray(np.maximum(self.labels.chances(), 0.0))[code]
            code = jax.random.categorical(keys[1], jnp.log(chances))
        marks = {self.column: code.astype(float), TRUE_CAUSE: cause.astype(float)}
        labelled = self._each(state, row.replace(marks={**row.marks, **marks}))
        for (view, part, own), own_key in zip(labelled, keys[2:], strict=True):
            for name, value in view.process.draw_marks(part, own, own_key).items():
                name = view.prefix + name if name.startswith("_") else name
                marks[name] = jnp.where(own.kind != NO_EVENT, value, marks.get(name, 0.0))
        return marks


@dataclasses.dataclass(frozen=True)
class SeparateCauses(JointFrailty):
    """Causes of which some average over a latent state of their own, so each is scored apart."""

    rule: CauseRule

    def recurrence(self) -> None:
        return None

    def failures_log_likelihood(self, history: History) -> Array:
        terms = (view.process.system_log_likelihood(view.of(history)) for view in self.rule.views)
        return sum(terms, jnp.sum(self.rule.unusable(history)))

    def compensators(self, history: History) -> Array:
        counted = self.rule.counted
        views = self.rule.views if counted is None else [self.rule.views[counted]]
        return jnp.asarray(sum(view.process._compensators(view.of(history)) for view in views))

    def draw_state(self, history: History, scrap_exposure: Real, key: Array) -> CausesState:
        views = self.rule.views
        keys = zip(views, jax.random.split(key, len(views)), strict=True)
        return self.rule.state([view.process._resume(view.of(history), own) for view, own in keys])


def _log_sum(logs: list[Array]) -> Array:
    """Log-sum-exp whose derivatives stay finite where it is not, as on a row at age zero."""
    top = lax.stop_gradient(jnp.max(jnp.stack(logs), axis=0))
    finite = jnp.isfinite(top)
    total = sum(jnp.exp(jnp.where(finite, log - jnp.where(finite, top, 0.0), 0.0)) for log in logs)
    return top + jnp.log(total)
