"""Baselines of NHPP software reliability models, which expect a finite number of faults."""

import abc
import dataclasses

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._core.backend import double_precision
from .._core.parameters import NONNEGATIVE, POSITIVE, parameter
from .baseline import AbstractBaseline

# Starting values under which most of the faults, but not all, show within the records.
_TOTAL = dataclasses.replace(POSITIVE, start=lambda scales: 1.5 * scales.age / scales.gap)
_RATE = dataclasses.replace(POSITIVE, start=lambda scales: 2 / scales.age)
_SERIES_BELOW = 1e-2  # the series and the closed form both have about 12 digits here


class AbstractFiniteBaseline(AbstractBaseline):
    """A baseline whose cumulative hazard rises to a finite total."""

    @abc.abstractmethod
    def remaining(self, t: ArrayLike) -> Array:
        """The expected number of faults not yet found at time t."""


class GoelOkumoto(AbstractFiniteBaseline):
    """The Goel-Okumoto model, H(t) = total (1 - exp(-rate t)).

    Parameters
    ----------
    total
        The expected number of faults in all.
    rate
        The constant rate at which each fault is found.

    Examples
    --------
    >>> round(float(jr.GoelOkumoto(total=100, rate=0.1).remaining(10.0)), 1)
    36.8
    """

    total: float = parameter(_TOTAL, 1.0)
    rate: float = parameter(_RATE, 1.0)
    formula = "H(t) = total (1 - exp(-rate t))"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return -self.total * jnp.expm1(-self.rate * jnp.asarray(t))

    def log_hazard(self, t: ArrayLike) -> Array:
        return jnp.log(self.total * self.rate) - self.rate * jnp.asarray(t)

    @double_precision
    def remaining(self, t: ArrayLike) -> Array:
        """The expected number of faults not yet found at time t."""
        return self.total * jnp.exp(-self.rate * jnp.asarray(t))


class DelayedS(AbstractFiniteBaseline):
    """Yamada's delayed S-shaped model, H(t) = total (1 - (1 + rate t) exp(-rate t)).

    Parameters
    ----------
    total
        The expected number of faults in all.
    rate
        Faults are found fastest at the time 1 / rate.

    Examples
    --------
    >>> round(float(jr.DelayedS(total=100, rate=0.1).remaining(10.0)), 1)
    73.6
    """

    total: float = parameter(_TOTAL, 1.0)
    rate: float = parameter(_RATE, 1.0)
    formula = "H(t) = total (1 - (1 + rate t) exp(-rate t))"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        # Beyond the cap exp(-x) is 0, and an infinite x would give NaN.
        x = jnp.minimum(self.rate * jnp.asarray(t), 1e3)
        # The two terms of the closed form cancel near zero, so use its Taylor series there.
        series = x**2 * (1 / 2 - x * (1 / 3 - x * (1 / 8 - x * (1 / 30 - x / 144))))
        return self.total * jnp.where(x < _SERIES_BELOW, series, -jnp.expm1(-x) - x * jnp.exp(-x))

    def log_hazard(self, t: ArrayLike) -> Array:
        x = self.rate * jnp.asarray(t)
        rising = jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1.0)), -jnp.inf)
        return jnp.log(self.total * self.rate) + rising - x

    @double_precision
    def remaining(self, t: ArrayLike) -> Array:
        """The expected number of faults not yet found at time t."""
        x = self.rate * jnp.asarray(t)
        return self.total * (1 + x) * jnp.exp(-x)


class InflectionS(AbstractFiniteBaseline):
    """Ohba's inflection S-shaped model.

    H(t) = total (1 - exp(-rate t)) / (1 + inflection exp(-rate t)).

    Parameters
    ----------
    total
        The expected number of faults in all.
    rate
        The rate at which each remaining fault is found in the long run.
    inflection
        0 gives `GoelOkumoto`. Above 1 the curve is S-shaped.

    Examples
    --------
    >>> round(float(jr.InflectionS(total=100, rate=0.1, inflection=2).remaining(10.0)), 1)
    63.6
    """

    total: float = parameter(_TOTAL, 1.0)
    rate: float = parameter(_RATE, 1.0)
    inflection: float = parameter(NONNEGATIVE, 1.0)
    formula = "H(t) = total (1 - exp(-rate t))/(1 + inflection exp(-rate t))"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        x = self.rate * jnp.asarray(t)
        return -self.total * jnp.expm1(-x) / (1 + self.inflection * jnp.exp(-x))

    def log_hazard(self, t: ArrayLike) -> Array:
        x = self.rate * jnp.asarray(t)
        start = jnp.log(self.total * self.rate) + jnp.log1p(self.inflection)
        return start - x - 2 * jnp.log1p(self.inflection * jnp.exp(-x))

    @double_precision
    def remaining(self, t: ArrayLike) -> Array:
        """The expected number of faults not yet found at time t."""
        decay = jnp.exp(-self.rate * jnp.asarray(t))
        return self.total * (1 + self.inflection) * decay / (1 + self.inflection * decay)
