"""A new system of one kind, and the distribution of its first failure under any model."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.errors import ModelError, warn
from .._core.layout import Layout
from .._data.fleet import FAILURE
from .._data.history import History
from .._data.names import listed, name_key
from .._models.model import AbstractModel
from .._runtime.programs import Program
from .._simulation.plan import Plan

Values: TypeAlias = Mapping[str, float | str] | None  # one system's covariates

_DRAWS_A_CALL, _AGES = 64, 512  # the one shape in which cumulative hazards are compiled
_ALL_AGES = np.geomspace(1e-25, 1e25, _AGES)  # wide enough for any unit of time
_UNTOUCHED, _SPENT = 1e-14, 80.0  # the cumulative hazards between which a life is tabulated
_UNDEFINED = (
    "The model's chance of no failure is NaN at some ages of a new system. Check that its hazard "
    "is defined at every age."
)


def require_described(model: AbstractModel, covariates: Values, subject: str) -> None:
    """Refuse covariates that do not single out one kind of system."""
    if model._traits.draws_units:
        raise ModelError(f"{type(model).__name__} is no model of recurrent failures.")
    given = set(map(name_key, covariates or ()))
    missing = [name for name in model._covariate_names if name_key(name) not in given]
    if missing:
        raise ModelError(
            f"{subject} depends on {listed(missing)}. Say which system is meant, as in "
            f"covariates={{{missing[0]!r}: value}}."
        )
    unused = given - set(map(name_key, model.columns))
    if unused:
        raise ModelError(f"covariates names {listed(sorted(unused))}, which the model lacks.")


def is_renewal(model: AbstractModel) -> bool:
    """Whether the times between failures are independent and alike."""
    if model._traits.fails_once:  # a new part takes the place of each, with a frailty of its own
        return True
    model = model._kept_in_service()
    return model._is_renewed_by(FAILURE) and not model._traits.latent


def cumulative_hazards(
    plan: Plan, values: np.ndarray, ages: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """-log P(no failure by each age), for each row of `values`, and of `ages` if it has rows.

    That chance is the likelihood of a history with no event, so it averages over all that is
    hidden, and needs nothing more of a model. With `weights`, it is the weighted sum of the
    cause-specific cumulative hazards instead.
    """
    ages = np.broadcast_to(ages, (len(values), ages.shape[-1]))
    layout = Layout.of(plan.model)
    row = plan.records.rows
    found = np.empty(ages.shape)
    for first in range(0, len(values), _DRAWS_A_CALL):
        draws = np.minimum(np.arange(first, first + _DRAWS_A_CALL), len(values) - 1)
        for start in range(0, ages.shape[1], _AGES):
            cells = np.ix_(draws, np.minimum(np.arange(start, start + _AGES), ages.shape[1] - 1))
            found[cells] = Program(_uneventful)(layout, row, values[draws], ages[cells], weights)
    return np.where(ages > 0, np.maximum(found, 0.0), 0.0)


def _uneventful(
    layout: Layout, row: History, values: Array, ages: Array, weights: Array | None
) -> Array:
    def one(values: Array, age: Array) -> Array:
        history = row.replace(time=jnp.full(1, age), gap=jnp.full(1, age))
        model = layout.build(values)
        if weights is None:
            return -model.system_log_likelihood(history)
        each = [model._of_cause(name)._compensators(history) for name in model._cause_names]
        return weights @ jnp.concatenate(each)

    return jax.vmap(jax.vmap(one, (None, 0)))(values, ages)


@dataclasses.dataclass(frozen=True, eq=False)
class Life:
    """The distribution of a duration, as its cumulative hazard at ages evenly spaced in the log."""

    ages: np.ndarray
    hazards: np.ndarray

    def __post_init__(self) -> None:
        if np.isnan(self.hazards).any():
            raise ModelError(_UNDEFINED)

    @functools.cached_property
    def mean(self) -> float:
        """Beyond the last age, the survival is taken to fall as the same power of the age."""
        total = float(self.time_lived(self.ages[-1]))
        rest = np.exp(-self.hazards[-1]) * self.ages[-1]
        if rest < 1e-12 * total:
            return total
        power = np.diff(self.hazards[-2:])[0] / np.log(self.ages[-1] / self.ages[-2])
        return float(total + rest / (power - 1)) if power > 1 + 1e-6 else np.inf

    @property
    def is_exponential(self) -> bool:
        rates = self.hazards / self.ages
        return bool(np.ptp(rates) < 1e-5 * rates.max())

    def survival(self, ages: np.ndarray) -> np.ndarray:
        return np.exp(-np.exp(self._log_hazard(np.log(np.clip(ages, *self.ages[[0, -1]])))))

    @functools.cached_property
    def _log_hazard(self) -> Callable[[np.ndarray], np.ndarray]:
        """Smooth and monotone: a kink at each age would pull the best age towards one of them."""
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(np.log(self.ages), np.log(np.clip(self.hazards, 1e-300, 1e300)))

    def time_lived(self, limits: np.ndarray, discount: float = 0.0) -> np.ndarray:
        """Return the restricted mean of the duration: the survival's integral up to each limit."""
        from scipy.interpolate import CubicSpline

        first, last = self.ages[[0, -1]]
        alive = np.exp(-self.hazards - discount * self.ages)
        integral = CubicSpline(np.log(self.ages), alive * self.ages).antiderivative()
        within = integral(np.log(np.clip(limits, first, last)))
        start = np.minimum(limits, first)
        start = -np.expm1(-discount * start) / discount if discount else start
        return start + within + alive[-1] * np.maximum(limits - last, 0)

    def on_lattice(self, step: float, count: int) -> np.ndarray:
        """The chance at each multiple of `step`, if a duration is split between the two nearest."""
        from scipy.interpolate import CubicSpline

        edges = step * np.arange(count + 1)
        first = self.ages[0]
        if self.survival(edges[-1:]) < 0.5 or not self.hazards[0] or edges[-1] > self.ages[-1]:
            return -np.diff(np.diff(self.time_lived(edges)) / step, prepend=1.0)
        # Where it seldom ends so soon, differences of the time lived would be rounding alone.
        ended = -np.expm1(-self.hazards)
        integral = CubicSpline(np.log(self.ages), ended * self.ages).antiderivative()
        over = integral(np.log(np.maximum(edges, first)))
        over += ended[0] * np.minimum(edges, first) ** 2 / (2 * first)
        return np.diff(np.diff(over) / step, prepend=0.0)

    def log_quantiles(self, log_hazards: np.ndarray) -> np.ndarray:
        """Return the log of the age at which each log cumulative hazard is reached."""
        return np.interp(log_hazards, np.log(np.maximum(self.hazards, 1e-300)), np.log(self.ages))


def fixed_life(duration: float) -> Life:
    """A duration with no spread."""
    return Life(duration * np.array([1.0, 1 + 1e-12]), np.array([0.0, 700.0]))


def lives(plan: Plan, values: np.ndarray) -> list[Life]:
    """Return the distribution of the first failure under each row of parameter `values`.

    A first pass over all ages finds the range that matters, and a second tabulates it.
    """
    ages = np.broadcast_to(_ALL_AGES, (len(values), _AGES))
    hazards = _sound(cumulative_hazards(plan, values, ages))
    rows = np.arange(len(values))
    first = np.clip(np.sum(hazards < _UNTOUCHED, axis=1) - 1, 0, _AGES - 2)
    last = np.clip(np.sum(hazards < _SPENT, axis=1), first + 1, _AGES - 1)
    ages = np.geomspace(ages[rows, first], ages[rows, last], _AGES, axis=1)
    hazards = cumulative_hazards(plan, values, ages)
    if np.isnan(hazards[0, 1:-1]).any():
        raise ModelError(_UNDEFINED)
    undefined = np.isnan(hazards[:, 1:-1]).any(axis=1)
    if undefined.any():
        warn(
            f"Under {undefined.sum():,} of {len(values):,} draws of the parameters, the chance of "
            "no failure is NaN at some ages. No failure is taken to happen at those ages, so the "
            "intervals may be off. Check the model's formula over its parameters' whole range."
        )
    return [Life(*pair) for pair in zip(ages, _sound(hazards), strict=True)]


def _sound(hazards: np.ndarray) -> np.ndarray:
    """Make cumulative hazards rise, and stay level where a formula breaks down at an absurd age."""
    return np.minimum(np.maximum.accumulate(np.nan_to_num(hazards), axis=1), 700.0)
