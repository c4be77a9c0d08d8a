"""Baselines with a finite total, for the faults found in software."""

import abc
import dataclasses

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._core.backend import double_precision
from .._core.parameters import NONNEGATIVE, POSITIVE, parameter
from .baseline import AbstractBaseline

_TOTAL = dataclasses.replace(POSITIVE, start=lambda scales: 1.5 * scales.age / scales.gap)
_RATE = dataclasses.replace(POSITIVE, start=lambda scales: 2 / scales.age)
_SERIES_BELOW = 1e-2  # the series and the closed form both have about 12 digits here


class AbstractFiniteBaseline(AbstractBaseline):
    @abc.abstractmethod
    def remaining(self, t: ArrayLike) -> Array:
        """The expected number of faults not yet found at time t."""


class GoelOkumoto(AbstractFiniteBaseline):
    """H(t) = total (1 - exp(-rate t)): each fault is found at a constant rate."""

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
    """H(t) = total (1 - (1 + rate t) exp(-rate t)): Yamada's delayed S-shaped curve."""

    total: float = parameter(_TOTAL, 1.0)
    rate: float = parameter(_RATE, 1.0)
    formula = "H(t) = total (1 - (1 + rate t) exp(-rate t))"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        x = jnp.minimum(self.rate * jnp.asarray(t), 1e3)
        # The two terms cancel near zero.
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
    """H(t) = total (1 - exp(-rate t)) / (1 + inflection exp(-rate t)): Ohba's S-shaped curve.

    With an inflection of 0 it is `GoelOkumoto`.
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
