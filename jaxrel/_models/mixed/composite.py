"""The common frame of the built-in processes, which hands each question to one of their parts.

A built-in process is a state rule with optional parts: sets of `Covariates`, and a `JointFrailty`
that averages over a frailty and adds scrapping. No statistical method is implemented here.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Self

import numpy as np
from jax import Array

from ..._core.arrays import Numbers, Real
from ..._core.errors import ModelError
from ..._core.layout import Layout
from ..._data.events import Column
from ..._data.fleet import Fleet
from ..._data.history import History
from ..._data.kinds import Data, as_fleet
from ..covariates import Covariates, require_one_origin
from ..model import AbstractModel
from ..process import AbstractProcess, State
from ..traits import Recurrence
from .frailty import JointFrailty

Change = Callable[[Covariates], Covariates]


class AbstractComposite(AbstractProcess):
    """A process whose fields of type `Covariates`, and whose `_joint`, are its parts."""

    def __check_init__(self) -> None:
        require_one_origin(self._covariate_sets.values())
        self._joint.check_parts()

    # Covariates. Several sets may read one column, and then share its marks and its origin.

    @property
    def _own_covariates(self) -> dict[str, Covariates]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: own for name, own in fields.items() if isinstance(own, Covariates)}

    @property
    def _covariate_sets(self) -> dict[str, Covariates]:
        """Every set of coefficients in the model, by its path."""
        terminal = self._joint.terminal
        if terminal is None:
            return self._own_covariates
        return self._own_covariates | {"terminal.covariates": terminal.covariates}

    def _with_covariates(self, change: Change) -> Self:
        """The model with each of those sets changed."""
        model = self.replaced(**{name: change(own) for name, own in self._own_covariates.items()})
        terminal = self._joint.terminal
        if terminal is None:
            return model
        return model.replaced(terminal=terminal.replaced(covariates=change(terminal.covariates)))

    @property
    def columns(self) -> tuple[str, ...]:
        return self._covariate_names

    @property
    def _covariate_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(x for own in self._covariate_sets.values() for x in own.names))

    @property
    def _mark_names(self) -> tuple[str, ...]:
        terms = (term for own in self._covariate_sets.values() for term in own.coefficients)
        others = (name for name in self.columns if name not in self._covariate_names)
        return tuple(dict.fromkeys((*terms, *others)))

    def _marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        sets = self._covariate_sets.values()
        return {term: values for own in sets for term, values in own.marks(columns).items()}

    def _prepare(self, data: Data) -> Self:
        if not self._covariate_names or not isinstance(data, Fleet):
            return self
        return self._with_covariates(lambda own: own.prepare(data))

    def _prepare_fit(self, data: Data, fixed: tuple[str, ...]) -> Self:
        if not self._covariate_names:
            return self
        # Another origin would change the meaning of a baseline parameter that the user holds.
        paths = [item.path for item in Layout.of(self).parameters if item.name in fixed]
        if any("baseline." in path and not path.endswith("baseline.shape") for path in paths):
            return self
        fleet = as_fleet(data, counts=True)
        columns = (item for own in self._covariate_sets.values() for item in own.columns)
        given = {item.name for item in columns if item.origin is not None}
        return self._with_covariates(lambda own: own.centred(fleet, given))

    def _check_covariates(self, fleet: Fleet) -> None:
        for own in self._covariate_sets.values():
            own.check(fleet)

    def _check_columns(self, fleet: Fleet, kind: np.ndarray) -> None:
        self._check_covariates(fleet)
        self._joint.check_scrappings(fleet, kind)

    def _typical_sizes(self, rows: History) -> dict[str, Real]:
        return {
            f"{path}.{term}": size
            for path, own in self._covariate_sets.items()
            for term, size in own.typical_sizes(rows).items()
        }

    def _likely_causes(self, data: Data) -> list[str]:
        fleet = as_fleet(data, counts=True)
        causes = super()._likely_causes(data)
        for own in self._own_covariates.values():
            causes = causes or own.likely_causes(fleet)
        terminal = self._joint.terminal
        return causes if terminal is None else causes + terminal.likely_causes(fleet)

    # Frailty and scrapping

    @property
    def _joint(self) -> JointFrailty:
        return JointFrailty(self, frailty=None, terminal=None)

    def system_log_likelihood(self, history: History) -> Array:
        return self._joint.log_likelihood(self._in_service(history))

    @property
    def _recurrence(self) -> Recurrence | None:
        if self.overrides("system_log_likelihood", AbstractComposite) or self._traits.final_event:
            return None
        return self._joint.recurrence()

    def _compensators(self, history: History) -> Array:
        return self._joint.compensators(self._in_service(history))

    def _expected_frailty(self, history: History) -> tuple[Array, Array]:
        return self._joint.expected_frailty(history)

    def _count_law(self, history: History, horizon: Real) -> tuple[Array, Array]:
        return self._joint.count_distribution(history, horizon)

    def _resume(self, history: History, key: Array) -> State:
        return self._joint.draw_state(history, 0.0, key)

    def _resume_before(self, history: History, planned: History, key: Array) -> State:
        if self._joint.terminal is None or self._joint.frailty is None:
            return self._resume(history, key)
        return self._joint.draw_state(history, self._joint.before_entry(history, planned), key)

    def _as_seen(self, state: State) -> State:
        return state if self._joint.frailty is None else state._replace(log_frailty=None)

    @property
    def _terminal_labels(self) -> tuple[str, ...]:
        terminal = self._joint.terminal
        return () if terminal is None else (terminal.label,)

    def _ends_service(self, rows: History) -> Numbers:
        return self._joint.scrapped(rows)

    def _other_events(
        self, state: State, row: History, entered: Array, key: Array
    ) -> list[tuple[Array, int]]:
        return self._joint.next_scrapping(state, row, entered, key)

    def _kept_in_service(self) -> AbstractModel:
        if self._traits.final_event:
            raise ModelError(
                "Under this model an event ends the life of a system, and no cost is known for "
                "that. Plan with a model that has no such event, or compare plans with forecast."
            )
        return self

    def _scored_columns(self, data: Data) -> frozenset[str]:
        scored = {label.casefold() for label in self._terminal_labels}
        has_pause = isinstance(data, Fleet) and data._paused.any()
        if has_pause and not self._joint.skips_pauses(data):
            scored |= {f"{label} in a pause" for label in scored}
        return frozenset(scored)

    def _verify_ages(self, fleet: Fleet, ages: np.ndarray) -> None:
        super()._verify_ages(fleet, ages)
        self._joint.verify(fleet)

    def _inaccuracies(self, data: Data) -> list[str]:
        return self._joint.inaccuracies(data)
