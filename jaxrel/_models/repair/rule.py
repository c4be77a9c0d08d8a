"""How a baseline, repair effects, covariates and frailty move a system from row to row."""

import dataclasses
import functools
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.arrays import Numbers, Real
from ..._core.errors import ModelError
from ..._core.layout import Layout, is_built_in
from ..._core.numerics import select
from ..._core.special import safe_log
from ..._data.fleet import NO_EVENT
from ..._data.history import History
from ..._parts.baseline import JUST_ABOVE_ZERO, AbstractBaseline
from ..._parts.repairs import AbstractRepair, BrownProschan, Minimal
from ..._parts.state import Event, Ledger, RepairState, recording
from ..acceleration import ageing, log_speed
from ..covariates import Covariates
from ..process import Spell

# Stepping a history in stretches takes a Jacobian of the state, which repays only a small one.
_MOST_IN_AN_AFFINE_STATE = 8


@dataclasses.dataclass(frozen=True)
class RepairRule:
    """The state rule of a `RepairProcess`, given its frailty and every renewal."""

    baseline: AbstractBaseline
    effects: list[tuple[AbstractRepair, list[int]]]  # each with the kinds of row that it follows
    covariates: Covariates
    accelerated: Covariates | None
    unobserved: str | None

    @property
    def is_poisson(self) -> bool:
        """Whether events leave the intensity as it is."""
        return all(isinstance(effect, Minimal) for effect, _ in self.effects)

    @property
    def hides_renewals(self) -> bool:
        return any(isinstance(effect, BrownProschan) for effect, _ in self.effects)

    @property
    def is_sequential(self) -> bool:
        return not self.is_poisson or self.unobserved == "renewed"

    def is_affine(self, shapes: RepairState) -> bool:
        """Whether the state is a few numbers, and `advance` an affine function of them."""
        numbers = sum(leaf.size for leaf in jax.tree.leaves(shapes))
        # A user's subclass inherits the flag, but perhaps not the rule.
        affine = all(effect.is_affine and is_built_in(effect) for effect, _ in self.effects)
        return affine and numbers <= _MOST_IN_AN_AFFINE_STATE

    def spell(self, state: RepairState, row: History) -> Spell:
        """The log intensity at the end of the row's interval, and the intensity's integral."""
        if self.accelerated is not None:
            row = row.replace(gap=ageing(self.accelerated, row, row.gap))
        log_intensity, compensator = self.baseline.spell(state.age, _sped_up(state, row.gap))
        if state.log_speed is not None:
            log_intensity += state.log_speed
        if state.stress is not None:
            log_intensity, compensator = self._relieved(state, row, log_intensity, compensator)
        if self.accelerated is not None:
            log_intensity += log_speed(self.accelerated, row)
        if self.covariates or state.log_frailty is not None:
            log_factor = self._log_factor(state, row)
            return Spell(log_intensity + log_factor, compensator * jnp.exp(log_factor))
        return Spell(log_intensity, compensator)

    def advance(self, state: RepairState, row: History) -> RepairState:
        """Age the system through the row's interval, and then apply the effect of its event."""
        aged = self._aged(state, row)
        result = aged
        for index, (effect, kinds) in enumerate(self.effects):
            counted, event = self._before_repair(aged, row, index)
            repaired = effect.apply(counted, event)
            repaired = repaired._replace(
                wear=repaired.wear.close(), stress=repaired.stress and repaired.stress.close()
            )
            result = select(_is_among(row.kind, kinds), repaired, result)
        renewed = row.unseen & (self.unobserved == "renewed")
        if self.unobserved == "renewed":
            result = select(renewed, result.renew(), result)
        if result.elapsed is not None:
            restarts = (row.kind != NO_EVENT) | renewed
            result = result._replace(elapsed=jnp.where(restarts, 0.0, result.elapsed))
        return result

    def ages_under_minimal_repair(self, history: History) -> Array:
        """The age before each row and after the last, which then need no loop."""
        if self.accelerated is None:
            return jnp.pad(history.time, (1, 0))
        return jnp.pad(jnp.cumsum(ageing(self.accelerated, history, history.gap)), (1, 0))

    def waiting_time(self, state: RepairState, row: History, exposure: Array) -> Array:
        """The inverse of the intensity's integral, where no repair has reduced the intensity."""
        exposure = exposure * jnp.exp(-self._log_factor(state, row))
        return self.baseline.time_to_accumulate(state.age, exposure) / self._gain(state, row, 1.0)

    def virtual_age(self, state: RepairState, row: History) -> Array:
        return state.age + self._gain(state, row, row.gap)

    def time_to_age(self, state: RepairState, row: History, age: Array) -> Array:
        return (age - state.age) / self._gain(state, row, 1.0)

    def draw_marks(self, state: RepairState, row: History, key: Array) -> dict[str, Array]:
        aged = self._aged(state, row)
        marks: dict[str, Array] = {}
        for index, (effect, kinds) in enumerate(self.effects):
            drawn = effect.draw_marks(*self._before_repair(aged, row, index), key)
            for name, value in drawn.items():
                marks[name] = jnp.where(_is_among(row.kind, kinds), value, marks.get(name, 0.0))
        return marks

    def log_density_of_marks(self, state: RepairState, row: History) -> Array | float:
        aged = self._aged(state, row)
        total = cast(Array, 0.0)
        for index, (effect, kinds) in enumerate(self.effects):
            term = effect.log_density_of_marks(*self._before_repair(aged, row, index))
            if term is not None:
                total += jnp.where(_is_among(row.kind, kinds) & row.observed, term, 0.0)
        return total

    def _log_factor(self, state: RepairState, row: History) -> Real:
        log_frailty = 0.0 if state.log_frailty is None else state.log_frailty
        return log_frailty + self.covariates.log_factor(row.marks)

    def _aged(self, state: RepairState, row: History) -> RepairState:
        """The state at the end of the row's interval, before its event."""
        elapsed = None if state.elapsed is None else state.elapsed + row.gap
        return state._replace(wear=state.wear.add(self._gain(state, row, row.gap)), elapsed=elapsed)

    def _gain(self, state: RepairState, row: History, time: Real) -> Real:
        """The virtual age that a time adds, at the speed of the repairs and of the covariates."""
        return _sped_up(state, ageing(self.accelerated, row, time))

    def _before_repair(
        self, state: RepairState, row: History, index: int
    ) -> tuple[RepairState, Event]:
        """The state and the event that the effect at `index` gets, with this repair counted."""
        counts = tuple(count + (i == index) for i, count in enumerate(state.repairs))
        state = state._replace(repairs=counts)
        if state.stress is not None and state.full_stress is not None:
            hazard = self.baseline.hazard(state.age + JUST_ABOVE_ZERO)
            state = state._replace(
                stress=state.stress.add(hazard - state.full_stress), full_stress=hazard
            )
        return state, Event(row.time, counts[index], dict(row.marks), state.elapsed)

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


def _sped_up(state: RepairState, gap: Real) -> Real:
    """The age that a time adds at the speed which the repairs have left."""
    return gap if state.log_speed is None else gap * jnp.exp(state.log_speed)


def _is_among(kind: Numbers, kinds: list[int]) -> Array:
    return functools.reduce(jnp.logical_or, (kind == other for other in kinds))


@functools.lru_cache(maxsize=256)
def state_shapes(layout: Layout) -> RepairState:
    """The least state that serves all effects of a model, found by trying each on an empty one."""

    def needed(values: Array) -> RepairState:
        model = layout.build(values)
        zero = jnp.zeros(())
        state = RepairState(Ledger.empty(), (zero,) * len(model._rule.effects))
        event = Event(zero, zero, dict.fromkeys(model.columns, zero))
        for effect, _ in model._rule.effects:
            try:
                with recording() as reads:
                    state = effect.apply(state, event)
            except KeyError as error:
                raise ModelError(
                    f"{type(effect).__name__} reads the column {error}; declare it in the class "
                    f"with columns = ({error},)."
                ) from error
            # An effect that returns only an age has still read these.
            elapsed = zero if reads.gap else state.elapsed
            state = state._replace(wear=state.wear.widened(reads.memory), elapsed=elapsed)
        return state._replace(
            full_stress=None if state.stress is None else zero,
            log_frailty=None if model.frailty is None else zero,
        )

    return jax.eval_shape(needed, np.zeros(layout.size))
