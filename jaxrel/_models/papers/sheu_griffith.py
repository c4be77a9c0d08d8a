"""Minimal repairs until a replacement, which comes by chance or at a limit."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..._core.arrays import Numbers
from ..._core.backend import double_precision
from ..._core.errors import ModelError
from ..._core.numerics import select
from ..._core.parameters import COEFFICIENT, PROBABILITY
from ..._core.special import safe_log
from ..._data.events import Column
from ..._data.fleet import FAILURE, Fleet
from ..._data.history import History, Records
from ..._data.kinds import Data, as_fleet
from ..._parts.baseline import AbstractBaseline
from ..._parts.mistakes import require_part
from ..._parts.observed import optional_parameter
from ..._runtime.programs import fresh_jit
from ..columns import refuse_rows
from ..process import AbstractReplacementProcess, Spell, States, counting_terms
from . import repair_types
from .cycles import cycle_mean
from .repair_types import PERFECT

_TREND = dataclasses.replace(COEFFICIENT, size=lambda scales: 1 / scales.age)


class _State(NamedTuple):
    age: Array  # since the last replacement, as are the failures
    failures: Array
    retired: Array


class SheuGriffith(AbstractReplacementProcess):
    """A failure ends in a replacement with chance p and else in a minimal repair, up to a limit.

    The failure numbered `limit` forces a replacement (Sheu and Griffith). With no limit this is
    the model of Brown and Proschan (1983) with the types of repair on record, and with a chance
    that depends on age it is that of Block, Borges and Savits.

    The type of each failure is read from a column `repair` (minimal, perfect or unknown) or
    `perfect` (1, 0 or blank). Without either, each system is one cycle: a record that ends on a
    failure ends in a replacement, and one that ends later is of a system still running.

    Parameters
    ----------
    baseline
        The hazard of a new system.
    p
        The chance of a replacement: a number, or a function of the age since the last one. The
        fields of a callable Equinox module are estimated.
    limit
        The number of failures that forces a replacement; None for no limit.
    trend
        If given, a parameter that multiplies the odds of a replacement by exp(trend x age).
    renews
        Whether a replaced system goes on as new in the same record. By default its record ends,
        unless the data show a system failing again after a perfect repair.
    last_type_known
        Whether a simulation records the type of a failure that reaches the limit. A fit uses
        whatever types the data hold.

    Examples
    --------
    >>> model = jr.SheuGriffith(jr.Exponential(0.1), p=0.5, limit=2)
    >>> round(float(model.mean_time_to_perfect_repair()), 3)
    15.0
    """

    baseline: AbstractBaseline
    p: float | None = optional_parameter(PROBABILITY)
    trend: float | None = optional_parameter(_TREND)
    curve: Callable[[Array], Array] | None = eqx.field(kw_only=True)
    limit: int | None = eqx.field(static=True, kw_only=True)
    renews: bool = eqx.field(static=True, kw_only=True)
    last_type_known: bool = eqx.field(static=True, kw_only=True)

    def __init__(
        self,
        baseline: AbstractBaseline,
        p: float | Callable[[Array], Array] = 0.5,
        limit: int | None = None,
        *,
        trend: float | None = None,
        renews: bool = False,
        last_type_known: bool = False,
    ) -> None:
        whole = isinstance(limit, int | np.integer) and not isinstance(limit, bool)
        if limit is not None and not (whole and limit >= 1):
            raise ModelError(
                f"SheuGriffith: limit must be a whole number from 1 on, or None, not {limit!r}."
            )
        if p is None or (callable(p) and trend is not None):
            raise ModelError("SheuGriffith: p must be a number, or a function of age and no trend.")
        self.baseline = baseline
        self.trend = trend
        if callable(p):
            self.p = None
            self.curve = p if isinstance(p, eqx.Module) else jax.tree_util.Partial(p)
        else:
            self.p = p
            self.curve = None
        self.limit = None if limit is None else int(limit)
        self.renews = bool(renews)
        self.last_type_known = bool(last_type_known)

    def __check_init__(self) -> None:
        require_part("baseline", self.baseline, AbstractBaseline, "PowerLaw()")

    def constructor_arguments(self) -> dict[str, object]:
        curve = self.curve
        if isinstance(curve, jax.tree_util.Partial) and not curve.args and not curve.keywords:
            curve = curve.func
        return super().constructor_arguments() | {"p": self.p if curve is None else curve}

    def _kept_in_service(self) -> Self:
        return self.replaced(renews=True)

    def _scored_columns(self, data: Data) -> frozenset[str]:
        types = self._encode(data).rows.marks[PERFECT]
        return frozenset(() if np.isnan(types).all() else ("the type of each repair",))

    def describe(self) -> list[tuple[str, str]]:
        chance = "a chance p" if self.curve is None else "a chance that depends on age"
        if self.trend is not None:
            chance = "odds of p/(1 - p) x exp(trend x age)"
        limit = "" if self.limit is None else f"; failure {self.limit} forces a replacement"
        return [
            ("Model", f"SheuGriffith, replacement with {chance}, else minimal repair{limit}"),
            ("Baseline", self.baseline.describe()),
        ]

    def chance(self, age: ArrayLike) -> Array:
        """The chance that a failure at this age calls for a replacement."""
        age = jnp.asarray(age, float)
        if self.curve is not None:
            return jnp.broadcast_to(self.curve(age), age.shape)
        perfect, _ = self._chances(age)
        return perfect

    def mean_time_to_perfect_repair(self) -> Array:
        """The mean age at a replacement; infinite where the tail is too heavy to have one."""
        return _mean(self, self.limit, True)

    def mean_failures_per_cycle(self) -> Array:
        """The mean number of failures up to a replacement, the last one included."""
        return _mean(self, self.limit, False)

    def cycle_means(self, limit: Numbers | int | None) -> tuple[Array, Array]:
        """The mean time and failures up to a replacement under another limit, even a traced one."""
        return _mean(self, limit, True), _mean(self, limit, False)

    def _chances(self, age: Array) -> tuple[Array, Array]:
        """The chances of a replacement and of a minimal repair, each with all its digits."""
        if self.p is None:
            chance = self.chance(age)
            return chance, 1 - chance
        if self.trend is None:
            return jnp.full_like(age, self.p), jnp.full_like(age, 1 - self.p)
        # The cap keeps the odds and their derivatives within the range of a float.
        log_odds = jnp.clip(self.trend * age, -300.0, 300.0)
        perfect, minimal = self.p * jnp.exp(log_odds / 2), (1 - self.p) * jnp.exp(-log_odds / 2)
        return perfect / (perfect + minimal), minimal / (perfect + minimal)

    # The state rule

    def initial_state(self) -> _State:
        return _State(jnp.zeros(()), jnp.zeros(()), jnp.asarray(False))

    def _spell(self, state: _State, row: History) -> Spell:
        log_hazard, accumulated = self.baseline.spell(state.age, row.gap)
        return Spell(log_hazard, jnp.where(state.retired, 0.0, accumulated))

    def advance(self, state: _State, row: History) -> _State:
        failed = row.kind == FAILURE
        replaced = failed & ((row.marks.get(PERFECT, 0.0) == 1) | self._at_limit(state))
        older = state._replace(age=state.age + row.gap, failures=state.failures + failed)
        new = self.initial_state() if self.renews else older._replace(retired=jnp.asarray(True))
        return select(replaced, new, older)

    def _waiting_time(self, state: _State, row: History, exposure: Array) -> Array:
        wait = self.baseline.time_to_accumulate(state.age, exposure)
        return jnp.where(state.retired, jnp.inf, wait)

    def draw_marks(self, state: _State, row: History, key: Array) -> dict[str, Array]:
        perfect = jax.random.uniform(key) < self.chance(state.age + row.gap)
        unknown = (row.kind != FAILURE) | (self._at_limit(state) & (not self.last_type_known))
        return {PERFECT: jnp.where(unknown, jnp.nan, perfect.astype(float))}

    def retired(self, state: _State) -> Array:
        return state.retired

    def _virtual_age(self, state: _State, row: History) -> Array:
        return state.age + row.gap

    def _time_to_age(self, state: _State, row: History, age: Array) -> Array:
        return age - state.age

    def _resume(self, history: History, key: Array) -> _State:
        # Below the limit, only the last failure of a record can be of unknown type.
        history = self.typed(history)
        types = history.marks[PERFECT]
        _, states = self._states(history)
        ages = states.age + history.gap
        drawn = jax.random.uniform(key) < self.chance(ages)
        known = history.replace(marks={PERFECT: jnp.where(jnp.isnan(types), drawn, types)})
        return self._states(known).last

    def _at_limit(self, state: _State) -> Array:
        """Whether the next failure forces a replacement."""
        return jnp.asarray(False) if self.limit is None else state.failures + 1 >= self.limit

    def typed(self, history: History) -> History:
        """The history with the types that its end implies, if its table gave none."""
        types = history.marks.get(PERFECT)
        failed = history.kind == FAILURE
        if types is not None:
            return history
        count = jnp.cumsum(failed)
        last = (count == count[-1]) & (history.time == history.time[-1])
        types = jnp.where(count == (self.limit or -1), jnp.nan, last.astype(float))
        return history.replace(marks={**history.marks, PERFECT: types})

    def _states(self, history: History) -> States:
        return super()._states(self.typed(history))

    def system_log_likelihood(self, history: History) -> Array:
        return self._sum_rows(self._term, self.typed(history))

    def _term(self, state: _State, row: History) -> Array:
        """A row's log-likelihood: that of its failure time, and of its type if that is known."""
        given = row.marks[PERFECT]
        perfect, minimal = self._chances(state.age + row.gap)
        chance = jnp.where(given == 1, perfect, minimal)
        chance = jnp.where(row.failed & ~jnp.isnan(given), chance, 1.0)
        chance = jnp.where(row.failed & state.retired, 0.0, chance)
        return counting_terms(row, *self._spell(state, row)) + safe_log(chance)

    # The data

    def _prepare(self, data: Data) -> Self:
        if not isinstance(data, Fleet):
            return self
        shown = repair_types.shown_by(data, self.limit)
        return self.replaced(
            renews=self.renews or shown.renews,
            last_type_known=self.last_type_known or shown.last_type_known,
        )

    def _encode(self, data: Data) -> Records:
        records = super()._encode(data)
        types = repair_types.checked_types(as_fleet(data), self.limit, self.renews)
        return records._replace(rows=records.rows.replace(marks={PERFECT: types}))

    def _marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        recorded = repair_types.recorded(columns)
        return {} if recorded is None else {PERFECT: recorded.types}

    def _check_unobserved(self, fleet: Fleet) -> None:
        refuse_rows(
            fleet,
            fleet._unseen,
            "the time before this row was not observed, so the failures since the last "
            "replacement are unknown. Start each record at a replacement.",
        )

    def _verify_ages(self, fleet: Fleet, ages: np.ndarray) -> None:
        super()._verify_ages(fleet, ages)
        if self.curve is not None:
            chances = np.asarray(self.chance(ages))
            wrong = ~((chances >= 0) & (chances <= 1))
            if wrong.any():
                raise ModelError(
                    f"SheuGriffith: p is {chances[wrong][0]:.6g} at age {ages[wrong][0]:.6g}. "
                    "It must lie between 0 and 1."
                )

    def _verify(self, data: Data) -> None:
        super()._verify(data)
        if self.curve is not None:
            fleet = as_fleet(data)
            self._verify_ages(fleet, repair_types.cycle_ages(fleet, self.limit))

    def _likely_causes(self, data: Data) -> list[str]:
        causes = super()._likely_causes(data)
        if as_fleet(data).n_failures and np.isnan(self._encode(data).rows.marks[PERFECT]).all():
            causes.append("No failure is of a known type, so the data say nothing of p. Hold it.")
        return causes


@double_precision
@fresh_jit
def _mean(model: SheuGriffith, limit: Numbers | int | None, of_time: bool) -> Array:
    steady = model.curve is None and model.trend is None
    return cycle_mean(model.baseline, model.p if steady else model.chance, limit, of_time=of_time)
