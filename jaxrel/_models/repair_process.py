"""A baseline, repair effects, covariates and frailty, composed into one process."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.errors import ModelError
from .._core.layout import Layout
from .._core.numerics import select
from .._core.special import safe_log
from .._data.fleet import FAILURE, FIRST_MAINTENANCE, Fleet
from .._data.history import History, Records
from .._parts.baseline import JUST_ABOVE_ZERO, AbstractBaseline
from .._parts.frailty import AbstractFrailty
from .._parts.repairs import (
    ARA,
    AbstractRepair,
    BrownProschan,
    KijimaI,
    KijimaII,
    Minimal,
    Perfect,
    Reset,
)
from .._parts.state import Event, Ledger, RepairState
from . import hidden, repair_checks
from .covariates import Covariates
from .process import AbstractProcess

Unobserved = Literal["recorded", "minimal", "renewed"]

_AFFINE = {ARA, KijimaI, KijimaII, Minimal, Perfect, Reset}
_MOST_IN_AN_AFFINE_STATE = 8


class RepairProcess(AbstractProcess):
    """Failures of a system whose repairs and maintenance change its virtual age or intensity.

    The intensity is  frailty x exp(coefficients . covariates) x (speed h(virtual age) - relief).

    Parameters
    ----------
    baseline
        The hazard h of a new system.
    repair
        The effect of the repair after each failure. Minimal by default.
    pm
        The effect of each type of preventive maintenance, by event label. Its parameters are
        named "label.rho". In place of an effect, another label or "failure" shares that one.
    covariates
        A list of columns, or a dict of column to coefficient. A column of text is categorical;
        so is one given as {level: coefficient}, or as {} to have the levels found.
    origin
        The value from which a numeric covariate is measured; the baseline holds there. It is 0
        by default, but `fit` moves it to the mean of a covariate far from 0, and says so.
    frailty
        A law for unseen differences between systems.
    unobserved
        What to assume of time before a late entry or in a gap, where the state depends on it:
        "recorded", every event of that time is in the table; "minimal", the events not listed
        changed nothing; "renewed", the system is as good as new when observation starts again.
    """

    baseline: AbstractBaseline
    repair: AbstractRepair
    pm: dict[str, AbstractRepair]
    covariates: Covariates
    frailty: AbstractFrailty | None
    shared: tuple[tuple[str, str], ...] = eqx.field(static=True)  # (label, label of its effect)
    unobserved: Unobserved | None = eqx.field(static=True)

    def __init__(
        self,
        baseline: AbstractBaseline,
        repair: AbstractRepair | None = None,
        *,
        pm: Mapping[str, AbstractRepair | str] | None = None,
        covariates: Sequence[str] | Mapping[str, Any] | Covariates | None = None,
        origin: Mapping[str, float] | None = None,
        frailty: AbstractFrailty | None = None,
        unobserved: Unobserved | None = None,
    ) -> None:
        if not isinstance(pm, Mapping | None):
            raise ModelError(
                f'pm must be a dict by event label, as in {{"pm": ARA()}}, not {pm!r}.'
            )
        labelled = sorted((pm or {}).items())
        self.baseline = baseline
        self.repair = Minimal() if repair is None else repair
        self.pm = {label: effect for label, effect in labelled if not isinstance(effect, str)}
        self.shared = tuple((label, other) for label, other in labelled if isinstance(other, str))
        self.covariates = Covariates.of(covariates, origin)
        self.frailty = frailty
        self.unobserved = unobserved

    def __check_init__(self) -> None:
        repair_checks.check_parts(self)

    @property
    def maintenance(self) -> tuple[str, ...]:
        return (*sorted(self.pm), *(label for label, _ in self.shared))

    @property
    def columns(self) -> tuple[str, ...]:
        read = (name for effect, _ in self.effects for name in effect.columns)
        return tuple(dict.fromkeys((*self.covariates.names, *read)))

    @property
    def effects(self) -> list[tuple[AbstractRepair, list[int]]]:
        """Each distinct effect, with the kinds of row that it follows."""
        kinds = {"failure": [FAILURE]} | {label: [] for label in sorted(self.pm)}
        for kind, label in enumerate(self.maintenance, FIRST_MAINTENANCE):
            kinds[dict(self.shared).get(label, label)].append(kind)
        return [(self.pm.get(label, self.repair), rows) for label, rows in kinds.items()]

    @property
    def is_poisson(self) -> bool:
        """Whether events leave the intensity as it is."""
        return all(isinstance(effect, Minimal) for effect, _ in self.effects)

    @property
    def is_sequential(self) -> bool:
        return not self.is_poisson or self.unobserved == "renewed"

    @property
    def is_affine(self) -> bool:
        numbers = sum(leaf.size for leaf in jax.tree.leaves(state_shapes(Layout.of(self))))
        return numbers <= _MOST_IN_AN_AFFINE_STATE and all(
            type(x) in _AFFINE for x, _ in self.effects
        )

    @property
    def hides_renewals(self) -> bool:
        return any(isinstance(effect, BrownProschan) for effect, _ in self.effects)

    @property
    def is_latent(self) -> bool:
        return self.frailty is not None or self.hides_renewals

    @property
    def is_additive(self) -> bool:
        return type(self) is RepairProcess and not self.is_latent

    def describe(self) -> list[tuple[str, str]]:
        lines = [("Baseline", self.baseline.describe()), ("Repair", self.repair.describe())]
        lines += [(f"PM {label!r}", effect.describe()) for label, effect in self.pm.items()]
        lines += [(f"PM {label!r}", f"the effect of {other!r}") for label, other in self.shared]
        if self.covariates:
            lines.append(("Covariates", self.covariates.describe()))
        if self.frailty is not None:
            lines.append(("Frailty", self.frailty.describe()))
        if self.unobserved is not None:
            lines.append(("Unobserved", repair_checks.ASSUMPTIONS[self.unobserved]))
        return lines

    # The state rule

    def initial_state(self) -> RepairState:
        shapes = state_shapes(Layout.of(self))
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), shapes)

    def spell(self, state: RepairState, row: History) -> tuple[Array, Array]:
        log_intensity, compensator = self.baseline.spell(state.age, _ageing(state, row.gap))
        if state.log_speed is not None:
            log_intensity += state.log_speed
        if state.stress is not None:
            log_intensity, compensator = self._relieved(state, row, log_intensity, compensator)
        if self.covariates or state.log_frailty is not None:
            log_factor = self._log_factor(state, row)
            return log_intensity + log_factor, compensator * jnp.exp(log_factor)
        return log_intensity, compensator

    def advance(self, state: RepairState, row: History) -> RepairState:
        aged = self._aged(state, row)
        result = aged
        for index, (effect, kinds) in enumerate(self.effects):
            counted, event = self._before_repair(aged, row, index)
            repaired = effect.apply(counted, event)
            repaired = repaired._replace(
                wear=repaired.wear.close(), stress=repaired.stress and repaired.stress.close()
            )
            result = select(_is_among(row.kind, kinds), repaired, result)
        if self.unobserved == "renewed":
            result = select(row.observed, result, result.renew())
        return result

    def walk(self, history: History) -> tuple[RepairState, RepairState]:
        if self.is_sequential:
            return super().walk(history)
        ages = jnp.pad(history.time, (1, 0))

        def at(age: Array) -> RepairState:
            return self.initial_state().with_age(age)

        return at(ages[-1]), jax.vmap(at)(ages[:-1])

    def waiting_time(self, state: RepairState, row: History, exposure: Array) -> Array:
        if state.stress is not None:
            return super().waiting_time(state, row, exposure)
        exposure = exposure * jnp.exp(-self._log_factor(state, row))
        return self.baseline.time_to_accumulate(state.age, exposure) / _ageing(state, 1.0)

    def virtual_age(self, state: RepairState, row: History) -> Array:
        return state.age + _ageing(state, row.gap)

    def time_to_age(self, state: RepairState, row: History, age: Array) -> Array:
        return (age - state.age) / _ageing(state, 1.0)

    def draw_marks(self, state: RepairState, row: History, key: Array) -> dict[str, Array]:
        aged, marks = self._aged(state, row), dict[str, Array]()
        for index, (effect, kinds) in enumerate(self.effects):
            for name, value in effect.draw_marks(
                *self._before_repair(aged, row, index), key
            ).items():
                marks[name] = jnp.where(_is_among(row.kind, kinds), value, marks.get(name, 0.0))
        return marks

    def log_density_of_marks(self, state: RepairState, row: History) -> Array | float:
        aged, total = self._aged(state, row), cast(Array, 0.0)
        for index, (effect, kinds) in enumerate(self.effects):
            term = effect.log_density_of_marks(*self._before_repair(aged, row, index))
            if term is not None:
                total += jnp.where(_is_among(row.kind, kinds) & row.observed, term, 0.0)
        return total

    def _log_factor(self, state: RepairState, row: History) -> Any:
        log_frailty = 0.0 if state.log_frailty is None else state.log_frailty
        return log_frailty + self.covariates.log_factor(row.marks)

    def _aged(self, state: RepairState, row: History) -> RepairState:
        return state._replace(wear=state.wear.add(_ageing(state, row.gap)))

    def _before_repair(
        self, state: RepairState, row: History, index: int
    ) -> tuple[RepairState, Event]:
        counts = tuple(count + (i == index) for i, count in enumerate(state.repairs))
        state = state._replace(repairs=counts)
        if state.stress is not None and state.full_stress is not None:
            hazard = self.baseline.hazard(state.age + JUST_ABOVE_ZERO)
            state = state._replace(
                stress=state.stress.add(hazard - state.full_stress), full_stress=hazard
            )
        return state, Event(row.time, counts[index], row.marks)

    def _relieved(
        self, state: Any, row: History, log_hazard: Array, accumulated: Array
    ) -> tuple[Array, Array]:
        """Subtract what repairs took off the intensity. A negative one has likelihood zero."""
        relief = state.full_stress - state.stress.total
        relieved = relief != 0
        intensity = jnp.exp(jnp.where(jnp.isfinite(log_hazard), log_hazard, 0.0)) - relief
        negative = relieved & (row.gap > 0) & ((intensity < 0) | (state.stress.total < 0))
        log_intensity = safe_log(jnp.where(intensity > 0, intensity, 0.0))
        return (
            jnp.where(relieved | (intensity > 1e-300) & (state.age > 0), log_intensity, log_hazard),
            jnp.where(negative, jnp.inf, accumulated - relief * row.gap),
        )

    # The likelihood, which averages over whatever is hidden

    def row_log_likelihood(self, state: RepairState, row: History) -> Array:
        return super().row_log_likelihood(state, row) + self.log_density_of_marks(state, row)

    def system_log_likelihood(self, history: History) -> Array:
        return hidden.log_likelihood(self, history)

    def compensators(self, history: History) -> Array:
        return hidden.compensators(self, history)

    def resume(self, history: History, key: Array) -> RepairState:
        return hidden.draw_state(self, history, key)

    # The data

    def prepare(self, data: Any) -> Self:
        if not self.covariates or not isinstance(data, Fleet):
            return self
        return self._with_covariates(self.covariates.prepare(data))

    def prepare_fit(self, data: Any, fixed: tuple[str, ...]) -> Self:
        # Another origin would change the meaning of a baseline parameter that the user holds.
        if not self.covariates or set(fixed) & set(Layout.of(self.baseline).names) - {"shape"}:
            return self
        return self._with_covariates(self.covariates.centred(data))

    def _with_covariates(self, covariates: Covariates) -> Self:
        model = copy.copy(self)
        object.__setattr__(model, "covariates", covariates)
        return model

    def marks(self, columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        # A blank on a row that an effect does not follow must still be safe to compute with.
        read = {
            name: np.nan_to_num(np.asarray(columns[name], dtype=float), nan=0.5)
            for effect, _ in self.effects
            for name in effect.columns
            if name in columns
        }
        return read | self.covariates.marks(columns)

    def check_columns(self, fleet: Fleet, kind: np.ndarray) -> None:
        self.covariates.check(fleet)
        repair_checks.check_marks(self, fleet, kind)
        if self.hides_renewals:
            repair_checks.check_hidden_length(fleet)

    def check_unobserved(self, fleet: Fleet) -> None:
        repair_checks.check_unobserved(self, fleet)

    def typical_sizes(self, records: Records) -> dict[str, float]:
        return self.covariates.typical_sizes(records)

    def verify_ages(self, fleet: Fleet, ages: np.ndarray) -> None:
        repair_checks.check_ages(self, fleet, ages)
        super().verify_ages(fleet, ages)

    def cautions(self, data: Any) -> list[str]:
        return repair_checks.tie_cautions(self, data)

    def irregularities(self, free: np.ndarray) -> list[str]:
        return repair_checks.moving_corners(self, free)

    def likely_causes(self, data: Any) -> list[str]:
        causes = super().likely_causes(data) or self.covariates.likely_causes(data)
        return causes + repair_checks.likely_causes(self, data)


def _ageing(state: RepairState, gap: Any) -> Any:
    return gap if state.log_speed is None else gap * jnp.exp(state.log_speed)


def _is_among(kind: Array, kinds: list[int]) -> Array:
    return functools.reduce(jnp.logical_or, (kind == other for other in kinds))


@functools.lru_cache(maxsize=256)
def state_shapes(layout: Layout) -> RepairState:
    """The least state that serves all effects of a model, found by trying each on an empty one."""

    def needed(values: Array) -> RepairState:
        model, zero = layout.build(values), jnp.zeros(())
        state = RepairState(Ledger.empty(), (zero,) * len(model.effects))
        event = Event(zero, zero, dict.fromkeys(model.columns, zero))
        for effect, _ in model.effects:
            try:
                state = effect.apply(state, event)
            except KeyError as error:
                raise ModelError(
                    f"{type(effect).__name__} reads the column {error}; declare it in the class "
                    f"with columns = ({error},)."
                ) from error
        return state._replace(
            full_stress=None if state.stress is None else zero,
            log_frailty=None if model.frailty is None else zero,
        )

    return jax.eval_shape(needed, np.zeros(layout.size))
