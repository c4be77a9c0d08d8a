"""The life of a part that is not repaired."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._core.arrays import Numbers, is_traced
from .._core.errors import ModelError
from .._core.special import safe_log
from .._data.counts import count_marks
from .._data.events import Column
from .._data.fleet import COUNTS, FAILURE, Fleet
from .._data.history import History
from .._data.kinds import Data, as_fleet
from .._data.names import listed, name_key
from .._parts.baseline import AbstractBaseline
from .._parts.means import mean_life
from .._parts.mistakes import require_part
from .._parts.repairs import Perfect
from .acceleration import ageing, describe_roles, in_two_roles, log_speed, refuse_both_roles
from .columns import refuse_rows
from .covariates import Covariates, Given
from .mixed.composite import AbstractComposite
from .process import Spell, States
from .repair import checks as repair_checks
from .repair.repair_process import RepairProcess
from .traits import Traits

Values = Mapping[str, float | str] | None


class _State(NamedTuple):
    age: Array
    failed: Array


class Lifetime(AbstractComposite):
    """Parts that fail at most once, or any other durations, such as the lengths of repairs.

    A life may be censored on the right, on the left or in an interval, and observation may start
    late (left truncation): see `Fleet.from_lifetimes`. For a confidence interval of a B-life, write
    `fit.interval(lambda model: model.life(0.1))`.

    Parameters
    ----------
    baseline
        The distribution of a life.
    covariates, accelerated, origin
        As in `RepairProcess`.

    Examples
    --------
    >>> part = jr.Lifetime(jr.Weibull(scale=100, shape=2))
    >>> round(float(part.life(0.1)), 1), round(float(part.mean()), 1)
    (32.5, 88.6)
    """

    baseline: AbstractBaseline
    covariates: Covariates
    accelerated: Covariates | None

    handles_unobserved: ClassVar[bool] = True

    def __init__(
        self,
        baseline: AbstractBaseline,
        *,
        covariates: Given = None,
        accelerated: Given = None,
        origin: Mapping[str, float] | None = None,
    ) -> None:
        require_part("baseline", baseline, AbstractBaseline, "Weibull()")
        self.baseline = baseline
        self.covariates, self.accelerated = in_two_roles(covariates, accelerated, origin)

    def survival(self, time: ArrayLike, covariates: Values = None) -> Array:
        """The chance that a new part with these covariates outlasts `time`."""
        require_known(covariates, self._covariate_names)
        return jnp.exp(-self._cumulative_hazard(time, covariates))

    def _cumulative_hazard(self, time: ArrayLike, covariates: Values) -> Array:
        speed, factor = self._effects(covariates)
        return factor * self.baseline.cumulative_hazard(speed * jnp.asarray(time, float))

    def life(self, fraction: ArrayLike, covariates: Values = None) -> Array:
        """The age by which this fraction of parts has failed: the B10 life for 0.1."""
        require_fraction(fraction)
        require_known(covariates, self._covariate_names)
        speed, factor = self._effects(covariates)
        exposure = -jnp.log1p(-jnp.asarray(fraction, float)) / factor
        return self.baseline.inverse_cumulative_hazard(exposure) / speed

    def mean(self, covariates: Values = None) -> Array:
        """The mean life, for a baseline that has it in closed form. It may be infinite."""
        if self.covariates:
            raise ModelError(
                "Under covariates that multiply the hazard, the mean has no closed form. Use "
                "accelerated=, or the median, life(0.5)."
            )
        require_known(covariates, self._covariate_names)
        speed, _ = self._effects(covariates)
        return mean_life(self.baseline) / speed

    def _effects(self, values: Values) -> tuple[Array, Array]:
        """The speed of ageing, and the factor of the hazard."""
        speeds = self.accelerated or Covariates.of(None)
        slowing, log_factor = (own.log_factor(own.at(values)) for own in (speeds, self.covariates))
        return jnp.exp(-slowing), jnp.exp(log_factor)

    @property
    def _traits(self) -> Traits:
        return Traits(state_rule=True, retires=True, final_event=True, fails_once=True)

    def describe(self) -> list[tuple[str, str]]:
        lines = [("Model", "Lifetime, one failure at most"), ("Baseline", self.baseline.describe())]
        return lines + describe_roles(self.covariates, self.accelerated)

    def _kept_in_service(self) -> RepairProcess:
        return RepairProcess(
            self.baseline, Perfect(), covariates=self.covariates, accelerated=self.accelerated
        )

    # The state rule

    def initial_state(self) -> _State:
        return _State(jnp.zeros(()), jnp.asarray(False))

    def advance(self, state: _State, row: History) -> _State:
        return _State(
            state.age + ageing(self.accelerated, row, row.gap), state.failed | (row.kind == FAILURE)
        )

    @property
    def _is_sequential(self) -> bool:
        return False

    def _states(self, history: History) -> States:
        ages = jnp.pad(jnp.cumsum(ageing(self.accelerated, history, history.gap)), (1, 0))
        failed = jnp.pad(jnp.cumsum(self._ends_service(history)), (1, 0)) > 0
        return States(_State(ages[-1], failed[-1]), _State(ages[:-1], failed[:-1]))

    def _spell(self, state: _State, row: History) -> Spell:
        gained = ageing(self.accelerated, row, row.gap)
        log_hazard, accumulated = self.baseline.spell(state.age, gained)
        log_factor = self.covariates.log_factor(row.marks)
        log_intensity = log_hazard + log_factor + log_speed(self.accelerated, row)
        return Spell(
            jnp.where(state.failed, -jnp.inf, log_intensity),
            jnp.where(state.failed, 0.0, accumulated * jnp.exp(log_factor)),
        )

    def _waiting_time(self, state: _State, row: History, exposure: Array) -> Array:
        exposure = exposure * jnp.exp(-self.covariates.log_factor(row.marks))
        speed = ageing(self.accelerated, row, 1.0)
        wait = self.baseline.time_to_accumulate(state.age, exposure) / speed
        return jnp.where(state.failed, jnp.inf, wait)

    def _virtual_age(self, state: _State, row: History) -> Array:
        return state.age + ageing(self.accelerated, row, row.gap)

    def _ends_service(self, rows: History) -> Numbers:
        return rows.failures > 0

    def _row_log_likelihood(self, state: _State, row: History) -> Array:
        log_hazard, accumulated = self._spell(state, row)
        term = jnp.where(row.failed, log_hazard, 0.0) - jnp.where(row.observed, accumulated, 0.0)
        if COUNTS not in row.marks:
            return term
        # An interval-censored life contributes the probability of failing within its interval.
        within = row.counted & (row.marks[COUNTS] > 0)
        term = jnp.where(within, safe_log(-jnp.expm1(-jnp.where(within, accumulated, 1.0))), term)
        return jnp.where(row.failures > 1, jnp.nan, term)

    def _compensators(self, history: History) -> Array:
        _, states = self._states(history)
        _, accumulated = jax.vmap(self._spell)(states, history)
        return jnp.where(history.counted, -jnp.expm1(-accumulated), accumulated)

    # The data

    def _prepare_fit(self, data: Data, fixed: tuple[str, ...]) -> Self:
        fleet = as_fleet(data, counts=True)
        refuse_both_roles(self.baseline, self.covariates, self.accelerated, fleet, fixed)
        return super()._prepare_fit(data, fixed)

    def _marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        return super()._marks(columns) | count_marks(columns)

    def _check_takes_counts(self) -> None:
        """A count of 1 is a life censored in an interval."""

    def _check_columns(self, fleet: Fleet, kind: np.ndarray) -> None:
        self._check_covariates(fleet)
        check_lives(fleet)

    def _irregularities(self, free: Numbers) -> list[str]:
        return self._kept_in_service()._irregularities(free)

    def _likely_causes(self, data: Data) -> list[str]:
        return super()._likely_causes(data) + repair_checks.no_shape(as_fleet(data, counts=True))


def require_fraction(fraction: ArrayLike) -> None:
    if not is_traced(fraction) and not np.all(np.abs(np.asarray(fraction) - 0.5) < 0.5):
        raise ValueError(f"fraction must lie between 0 and 1, as 0.1 for B10, not {fraction}.")


def require_known(values: Values, covariates: tuple[str, ...]) -> None:
    """Refuse values of covariates that the model does not have."""
    known = set(map(name_key, covariates))
    unknown = [name for name in values or () if name_key(name) not in known]
    if unknown:
        raise ModelError(f"covariates names {listed(unknown)}, which the model lacks.")


def check_lives(fleet: Fleet) -> None:
    """Refuse a record that is no single life."""
    failed = fleet.kind == FAILURE
    refuse_rows(
        fleet,
        failed & ~fleet.observed,
        "the part failed outside observation. Leave it out if that was before its entry; else "
        "give the interval in which it failed.",
    )
    failures = failed if fleet.counts is None else failed + np.nan_to_num(fleet.counts)
    total = np.cumsum(failures)
    refuse_rows(
        fleet,
        (failures > 0) & (total - (total - failures)[fleet.offsets[:-1]][fleet.system_index] > 1),
        "the part fails a second time. Give each part an id of its own, or, if a new part takes "
        "the place of each that fails, use RepairProcess(..., Perfect()).",
    )
