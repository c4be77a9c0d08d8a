"""The trend-renewal process: a renewal process on a clock that runs faster or slower with age."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import Real, is_traced
from .._core.errors import ModelError
from .._core.layout import Layout
from .._data.fleet import FAILURE, Fleet
from .._data.history import History
from .._data.kinds import Data, as_fleet
from .._parts import distributions
from .._parts.baseline import AbstractBaseline
from .._parts.means import mean_life
from .._parts.mistakes import require_part
from .._parts.mixing import AbstractFrailty
from .columns import refuse_rows
from .covariates import Covariates, Given
from .mixed.composite import AbstractComposite
from .mixed.frailty import JointFrailty, suited
from .mixed.terminal import Terminal
from .process import Spell
from .repair import checks as repair_checks
from .traits import Traits, Unwatched

# The field that only rescales each distribution, which the trend does already.
_WITH_A_MEAN: dict[type, str] = {
    distributions.Exponential: "rate",
    distributions.PowerLaw: "rate",
    distributions.Weibull: "scale",
    distributions.Gamma: "scale",
    distributions.GeneralizedGamma: "scale",
    distributions.LogNormal: "scale",
}
_SCALES: dict[type, str] = {
    **_WITH_A_MEAN,
    distributions.LogLogistic: "scale",
    distributions.ParetoII: "scale",
}
_ASSUMPTIONS = {
    "recorded": "every failure outside observation is in the table",
    "renewed": "a new gap begins whenever observation starts",
}


class _State(NamedTuple):
    age: Array
    clock: Array  # the trend's time since the last failure
    log_frailty: Array | None


class TrendRenewal(AbstractComposite):
    """Gaps that are independent and alike on the clock of a trend (Lindqvist and others 2003).

    An exponential `renewal` gives a Poisson process, and a linear trend a renewal process.

    Parameters
    ----------
    baseline
        Its cumulative hazard is the trend, which at great ages is near the mean count.
    renewal
        The distribution of the gaps on that clock; by default `Weibull()`. It is scaled to a mean
        of 1, or to a scale of 1 if it may have no mean. Its parameters are named as
        "renewal.shape".
    covariates, origin
        As in `RepairProcess`. They multiply the speed of the clock.
    frailty, terminal
        As in `RepairProcess`. The frailty multiplies the intensity, not the trend.
    unobserved
        "recorded" or "renewed", as in `RepairProcess`.

    Examples
    --------
    >>> model = jr.TrendRenewal(jr.PowerLaw(rate=0.1, shape=1.5), jr.Weibull(shape=2))
    """

    baseline: AbstractBaseline
    renewal: AbstractBaseline = eqx.field(metadata={"prefix": True})
    covariates: Covariates
    frailty: AbstractFrailty | None
    terminal: Terminal | None = eqx.field(metadata={"prefix": True})
    unobserved: Literal["recorded", "renewed"] | None = eqx.field(static=True)

    def __init__(
        self,
        baseline: AbstractBaseline,
        renewal: AbstractBaseline | None = None,
        *,
        covariates: Given = None,
        origin: Mapping[str, float] | None = None,
        frailty: AbstractFrailty | None = None,
        terminal: Terminal | None = None,
        unobserved: Literal["recorded", "renewed"] | None = None,
    ) -> None:
        renewal = distributions.Weibull() if renewal is None else renewal
        require_part("baseline", baseline, AbstractBaseline, "Weibull()")
        require_part("renewal", renewal, AbstractBaseline, "Weibull()")
        if unobserved not in (None, *_ASSUMPTIONS):
            raise ModelError(f"unobserved must be one of {list(_ASSUMPTIONS)}, not {unobserved!r}.")
        self.baseline = baseline
        self.renewal = _without_scale(renewal)
        self.covariates = Covariates.of(covariates, origin)
        self.unobserved = unobserved
        self.frailty = frailty
        self.terminal = suited(terminal, frailty)

    @property
    def _unit_renewal(self) -> AbstractBaseline:
        """The renewal distribution at a scale of 1."""
        field = _SCALES.get(type(self.renewal))
        return self.renewal.replaced(**{field: np.float64(1.0)}) if field else self.renewal

    @property
    def _stretch(self) -> Real:
        """The factor of the trend's clock that gives the gaps a mean of 1."""
        return mean_life(self._unit_renewal) if type(self.renewal) in _WITH_A_MEAN else 1.0

    def constructor_arguments(self) -> dict[str, object]:
        return super().constructor_arguments() | {"renewal": self._unit_renewal}

    @property
    def _joint(self) -> JointFrailty:
        return JointFrailty(self, self.frailty, self.terminal)

    @property
    def maintenance(self) -> tuple[str, ...]:
        return self._terminal_labels

    @property
    def _traits(self) -> Traits:
        assumed: dict[str | None, Unwatched] = {"recorded": "listed", "renewed": "none"}
        unwatched = assumed.get(self.unobserved, "unlisted")
        return self._joint.traits(Traits(state_rule=True, unwatched=unwatched))

    def describe(self) -> list[tuple[str, str]]:
        kind = type(self.renewal)
        scale = ""
        if kind in _SCALES:
            scale = ", of mean 1" if kind in _WITH_A_MEAN else ", of scale 1"
        lines = [
            ("Model", "TrendRenewal, independent gaps on the clock H(t)"),
            ("Trend", self.baseline.describe()),
            ("Renewal", kind.__name__ + scale),
        ]
        if self.covariates:
            lines.append(
                ("Covariates", self.covariates.describe("clock x exp(coefficient x value)"))
            )
        if self.unobserved is not None:
            lines.append(("Unobserved", _ASSUMPTIONS[self.unobserved]))
        return lines + self._joint.describe()

    # The state rule

    def initial_state(self) -> _State:
        zero = jnp.zeros(())
        return _State(zero, zero, None if self.frailty is None else zero)

    def _trend(self, state: _State, row: History) -> tuple[Array, Array]:
        """The log speed of the clock at the end of the interval, and how far it runs by then."""
        log_speed, passed = self.baseline.spell(state.age, row.gap)
        factor = self._stretch * jnp.exp(self.covariates.log_factor(row.marks))
        return log_speed + jnp.log(factor), passed * factor

    def _spell(self, state: _State, row: History) -> Spell:
        log_speed, passed = self._trend(state, row)
        log_hazard, accumulated = self._unit_renewal.spell(state.clock, passed)
        log_frailty = 0.0 if state.log_frailty is None else state.log_frailty
        return Spell(log_speed + log_hazard + log_frailty, accumulated * jnp.exp(log_frailty))

    def advance(self, state: _State, row: History) -> _State:
        restarts = (row.kind == FAILURE) | (row.unseen & (self.unobserved == "renewed"))
        _, passed = self._trend(state, row)
        clock = jnp.where(restarts, 0.0, state.clock + passed)
        return state._replace(age=state.age + row.gap, clock=clock)

    def _waiting_time(self, state: _State, row: History, exposure: Array) -> Array:
        if state.log_frailty is not None:
            exposure = exposure * jnp.exp(-state.log_frailty)
        passed = self._unit_renewal.time_to_accumulate(state.clock, exposure) / self._stretch
        passed *= jnp.exp(-self.covariates.log_factor(row.marks))
        return self.baseline.time_to_accumulate(state.age, passed)

    # The data

    @property
    def _allows_unobserved(self) -> bool:
        return self.unobserved is not None

    def _check_unobserved(self, fleet: Fleet) -> None:
        offers = "; ".join(f"{name!r} if {meaning}" for name, meaning in _ASSUMPTIONS.items())
        refuse_rows(
            fleet,
            fleet._unseen & (self.unobserved is None),
            "the time before this row was not observed, so the time of the last failure is "
            f"unknown. State an assumption with TrendRenewal(..., unobserved=...): {offers}.",
        )

    def _check_columns(self, fleet: Fleet, kind: np.ndarray) -> None:
        super()._check_columns(fleet, kind)
        tied = (fleet.gap == 0) & (kind == FAILURE) & fleet.observed
        tied &= (np.roll(kind, 1) == FAILURE) | (fleet.time == 0)
        if tied.any() and repair_checks.is_singular_at_zero(Layout.of(self._unit_renewal)):
            refuse_rows(
                fleet,
                tied,
                "a gap between failures is zero, where the hazard of the renewal distribution is "
                "zero or infinite, so the likelihood breaks down. Give the exact times, or merge "
                "tied rows when reading the table.",
            )

    def _unused_data(self, data: Data) -> list[str]:
        return self._joint.unused_data(as_fleet(data))

    def _likely_causes(self, data: Data) -> list[str]:
        causes = super()._likely_causes(data) + repair_checks.no_shape(as_fleet(data))
        if type(self.renewal) not in _SCALES:
            causes.append(
                f"A renewal distribution {type(self.renewal).__name__} is not scaled to a mean of "
                "1, so its scale and the trend's are one. Hold a parameter of either."
            )
        return causes


def _without_scale(renewal: AbstractBaseline) -> AbstractBaseline:
    """The renewal distribution with its scale taken out of the parameters."""
    field = _SCALES.get(type(renewal))
    if field is None:
        return renewal
    scale = None if is_traced(renewal) else getattr(renewal, field)
    if scale is not None and scale != 1:
        has_mean_one = type(renewal) in _WITH_A_MEAN and np.isclose(mean_life(renewal), 1, 1e-4)
        if not has_mean_one:
            raise ModelError(
                f"TrendRenewal sets the {field} of the renewal distribution itself, as the trend "
                f"holds the only scale. Leave out {field}={scale:g}."
            )
    return renewal.replaced(**{field: None})
