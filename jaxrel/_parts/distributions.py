"""The classical lifetime distributions as baselines, each exact at age zero and in the far tail."""

import abc
import dataclasses
import math

import jax.numpy as jnp
from jax import Array
from jax.nn import log_sigmoid, softplus
from jax.scipy.special import log_ndtr, ndtri
from jax.typing import ArrayLike

from .._core.arrays import Real, namespace
from .._core.parameters import (
    COEFFICIENT,
    DURATION,
    POSITIVE,
    RATE,
    SHAPE,
    WEIBULL_SCALE,
    TimeScales,
    parameter,
)
from .._core.special import GammaTail, expm1_ratio, log1p_ratio, log_gamma_tail
from .baseline import JUST_ABOVE_ZERO, AbstractBaseline


class AbstractLogTimeBaseline(AbstractBaseline):
    """A baseline written in log(t), so that one logarithm serves both hazard functions."""

    @abc.abstractmethod
    def _cumulative(self, log_t: Array) -> Array: ...

    @abc.abstractmethod
    def _log_hazard(self, log_t: Array) -> Array: ...

    @abc.abstractmethod
    def _power_at_zero(self) -> Real:
        """The p for which the cumulative hazard starts like t**p."""

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return jnp.where(jnp.asarray(t) == 0, 0.0, self._cumulative(_log(t)))

    def log_hazard(self, t: ArrayLike) -> Array:
        power = self._power_at_zero()
        singular = (jnp.asarray(t) == 0) & (power != 1)
        return jnp.where(
            singular, jnp.where(power > 1, -jnp.inf, jnp.inf), self._log_hazard(_log(t))
        )


class Exponential(AbstractBaseline):
    """The exponential distribution, whose hazard is constant: H(t) = rate t.

    Parameters
    ----------
    rate
        The failures per unit of time, or 1 / MTBF.

    Examples
    --------
    >>> float(jr.Exponential(rate=0.25).cumulative_hazard(8.0))
    2.0
    """

    rate: float = parameter(RATE, 1.0)
    formula = "H(t) = rate t"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return self.rate * jnp.asarray(t)

    def log_hazard(self, t: ArrayLike) -> Array:
        return jnp.full(jnp.shape(t), jnp.log(self.rate))

    def inverse_cumulative_hazard(self, exposure: ArrayLike) -> Array:
        return jnp.asarray(exposure) / self.rate


class Weibull(AbstractLogTimeBaseline):
    """The Weibull distribution: H(t) = (t / scale)^shape.

    Parameters
    ----------
    scale
        The characteristic life, by which 63.2% of new systems have failed.
    shape
        Above 1 is wear-out, 1 a constant hazard, and below 1 early failure.

    Examples
    --------
    >>> round(float(jr.Weibull(scale=100, shape=2).survival(100.0)), 3)
    0.368
    """

    scale: float = parameter(WEIBULL_SCALE, 1.0)
    shape: float = parameter(SHAPE, 1.0)
    formula = "H(t) = (t/scale)^shape"

    def _cumulative(self, log_t: Array) -> Array:
        return jnp.exp(self.shape * (log_t - jnp.log(self.scale)))

    def _log_hazard(self, log_t: Array) -> Array:
        return jnp.log(self.shape) - log_t + self.shape * (log_t - jnp.log(self.scale))

    def _power_at_zero(self) -> Real:
        return self.shape

    def inverse_cumulative_hazard(self, exposure: ArrayLike) -> Array:
        return self.scale * _root(exposure, self.shape)


class PowerLaw(AbstractLogTimeBaseline):
    """H(t) = rate t^shape: the Weibull distribution in the form of Crow and of Duane.

    Parameters
    ----------
    rate
        The expected number of failures by age 1, under minimal repair.
    shape
        Above 1 the system deteriorates, and below 1 it improves.

    Examples
    --------
    >>> round(float(jr.PowerLaw(rate=0.5, shape=2).cumulative_hazard(4.0)), 3)
    8.0
    """

    rate: float = parameter(dataclasses.replace(RATE, time_power="-shape"), 1.0)
    shape: float = parameter(SHAPE, 1.0)
    formula = "H(t) = rate t^shape"

    def _cumulative(self, log_t: Array) -> Array:
        return jnp.exp(jnp.log(self.rate) + self.shape * log_t)

    def _log_hazard(self, log_t: Array) -> Array:
        return jnp.log(self.rate) + jnp.log(self.shape) + (self.shape - 1) * log_t

    def _power_at_zero(self) -> Real:
        return self.shape

    def inverse_cumulative_hazard(self, exposure: ArrayLike) -> Array:
        return _root(jnp.asarray(exposure) / self.rate, self.shape)


class Gompertz(AbstractBaseline):
    """The Gompertz or log-linear (Cox-Lewis) hazard: h(t) = rate exp(growth t).

    Parameters
    ----------
    rate
        The hazard at age zero.
    growth
        The slope of the log hazard, of either sign.

    Examples
    --------
    >>> round(float(jr.Gompertz(rate=2, growth=0.1).hazard(10.0)), 3)
    5.437
    """

    rate: float = parameter(RATE, 1.0)
    growth: float = parameter(dataclasses.replace(COEFFICIENT, size=lambda s: 1 / s.age), 0.0)
    formula = "H(t) = rate expm1(growth t)/growth"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        t = jnp.asarray(t)
        return self.rate * t * expm1_ratio(self.growth * t)

    def log_hazard(self, t: ArrayLike) -> Array:
        return jnp.log(self.rate) + self.growth * jnp.asarray(t)

    def inverse_cumulative_hazard(self, exposure: ArrayLike) -> Array:
        flat = jnp.asarray(exposure) / self.rate
        never = self.growth * flat <= -1
        return jnp.where(
            never, jnp.inf, flat * log1p_ratio(jnp.where(never, 0, self.growth * flat))
        )


def _tame_shape(scales: TimeScales) -> Real:
    """A shape that keeps t**shape near 1, for the two distributions that have no scale."""
    xp = namespace(scales.age)
    return 1 / xp.maximum(1.0, xp.log(scales.age))


def _tame_rate(scales: TimeScales) -> Real:
    """A starting rate that suits the starting shape of `_tame_shape`."""
    return namespace(scales.age).maximum(scales.age, 1.0) / scales.gap


_SCALELESS_RATE = dataclasses.replace(POSITIVE, start=_tame_rate)
_SCALELESS_SHAPE = dataclasses.replace(POSITIVE, start=_tame_shape)


class Chen(AbstractLogTimeBaseline):
    """Chen's distribution: H(t) = rate expm1(t^shape). It depends on the unit of time.

    Parameters
    ----------
    rate
        The factor of the hazard.
    shape
        Below 1 the hazard is a bathtub, and otherwise it rises.

    Examples
    --------
    >>> round(float(jr.Chen(rate=1, shape=0.5).cumulative_hazard(1.0)), 3)
    1.718
    """

    rate: float = parameter(_SCALELESS_RATE, 1.0)
    shape: float = parameter(_SCALELESS_SHAPE, 1.0)
    formula = "H(t) = rate expm1(t^shape)"

    def _cumulative(self, log_t: Array) -> Array:
        return self.rate * jnp.expm1(jnp.exp(self.shape * log_t))

    def _log_hazard(self, log_t: Array) -> Array:
        power_law = jnp.log(self.rate) + jnp.log(self.shape) + (self.shape - 1) * log_t
        return power_law + jnp.exp(self.shape * log_t)

    def _power_at_zero(self) -> Real:
        return self.shape

    def inverse_cumulative_hazard(self, exposure: ArrayLike) -> Array:
        return _root(jnp.log1p(jnp.asarray(exposure) / self.rate), self.shape)


class BurrXII(AbstractLogTimeBaseline):
    """The Burr XII distribution: H(t) = rate log1p(t^shape). It depends on the unit of time.

    Parameters
    ----------
    rate
        The factor of the hazard.
    shape
        Above 1 the hazard rises and then falls, and otherwise it only falls.

    Examples
    --------
    >>> round(float(jr.BurrXII(rate=2, shape=3).survival(1.0)), 3)
    0.25
    """

    rate: float = parameter(_SCALELESS_RATE, 1.0)
    shape: float = parameter(_SCALELESS_SHAPE, 1.0)
    formula = "H(t) = rate log1p(t^shape)"

    def _cumulative(self, log_t: Array) -> Array:
        return self.rate * softplus(self.shape * log_t)

    def _log_hazard(self, log_t: Array) -> Array:
        return jnp.log(self.rate) + jnp.log(self.shape) - log_t + log_sigmoid(self.shape * log_t)

    def _power_at_zero(self) -> Real:
        return self.shape

    def inverse_cumulative_hazard(self, exposure: ArrayLike) -> Array:
        return _root_of_expm1(jnp.asarray(exposure) / self.rate, self.shape)


class ParetoII(AbstractBaseline):
    """The Pareto II or Lomax distribution, whose hazard falls: H(t) = shape log1p(t / scale).

    Parameters
    ----------
    scale
        The age at which the hazard has halved.
    shape
        The index of the tail. The mean life is finite only above 1.

    Examples
    --------
    >>> round(float(jr.ParetoII(scale=10, shape=2).survival(10.0)), 3)
    0.25
    """

    scale: float = parameter(DURATION, 1.0)
    shape: float = parameter(SHAPE, 1.0)
    formula = "H(t) = shape log1p(t/scale)"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return self.shape * jnp.log1p(jnp.asarray(t) / self.scale)

    def log_hazard(self, t: ArrayLike) -> Array:
        return jnp.log(self.shape / self.scale) - jnp.log1p(jnp.asarray(t) / self.scale)

    def inverse_cumulative_hazard(self, exposure: ArrayLike) -> Array:
        return self.scale * jnp.expm1(jnp.asarray(exposure) / self.shape)


class LogLogistic(AbstractLogTimeBaseline):
    """The log-logistic distribution: H(t) = log1p((t / scale)^shape).

    Parameters
    ----------
    scale
        The median life.
    shape
        Above 1 the hazard rises and then falls, and otherwise it only falls.

    Examples
    --------
    >>> round(float(jr.LogLogistic(scale=10, shape=3).survival(10.0)), 3)
    0.5
    """

    scale: float = parameter(WEIBULL_SCALE, 1.0)
    shape: float = parameter(SHAPE, 1.0)
    formula = "H(t) = log1p((t/scale)^shape)"

    def _cumulative(self, log_t: Array) -> Array:
        return softplus(self.shape * (log_t - jnp.log(self.scale)))

    def _log_hazard(self, log_t: Array) -> Array:
        return jnp.log(self.shape) - log_t + log_sigmoid(self.shape * (log_t - jnp.log(self.scale)))

    def _power_at_zero(self) -> Real:
        return self.shape

    def inverse_cumulative_hazard(self, exposure: ArrayLike) -> Array:
        return self.scale * _root_of_expm1(exposure, self.shape)


class LogNormal(AbstractLogTimeBaseline):
    """The lognormal distribution, with the parameters that SciPy uses.

    Parameters
    ----------
    scale
        The median life, so that log(life) has the mean log(scale).
    shape
        The standard deviation of log(life).

    Examples
    --------
    >>> round(float(jr.LogNormal(scale=10, shape=0.5).survival(10.0)), 3)
    0.5
    """

    scale: float = parameter(DURATION, 1.0)
    shape: float = parameter(SHAPE, 1.0)
    formula = "H(t) = -log Phi(-log(t/scale)/shape)"

    def _cumulative(self, log_t: Array) -> Array:
        # JAX's asymptotic series starts at -20, where its default of three terms loses digits.
        return -log_ndtr((jnp.log(self.scale) - log_t) / self.shape, series_order=8)

    def _log_hazard(self, log_t: Array) -> Array:
        z = (log_t - jnp.log(self.scale)) / self.shape
        log_density = -z * z / 2 - log_t - jnp.log(self.shape * math.sqrt(2 * math.pi))
        return log_density + self._cumulative(log_t)

    def _power_at_zero(self) -> Real:
        return math.inf

    def inverse_cumulative_hazard(self, exposure: ArrayLike) -> Array:
        exposure = jnp.asarray(exposure, float)
        early = exposure < 0.5
        underflows = exposure > 600  # exp(-600) is near the smallest float
        tail = jnp.where(early, -jnp.expm1(-exposure), jnp.exp(-jnp.minimum(exposure, 600)))
        z = jnp.where(early, 1, -1) * ndtri(tail)
        # Past the range of the quantile function, iterate on Mills' ratio instead. Each step
        # divides the error by far**2, which is over 1,000.
        large = jnp.maximum(exposure, 600)
        far = jnp.sqrt(2 * large)
        for _ in range(5):
            mills = (1 - far**-2 + 3 * far**-4 - 15 * far**-6) / (far * math.sqrt(2 * math.pi))
            far = jnp.sqrt(2 * (large + jnp.log(mills)))
        return self.scale * jnp.exp(self.shape * jnp.where(underflows, far, z))


class Gamma(AbstractLogTimeBaseline):
    """The gamma distribution: H(t) = -log Q(shape, t / scale).

    Q is the regularised upper incomplete gamma function.

    Parameters
    ----------
    scale
        The mean life divided by the shape.
    shape
        Above 1 the hazard rises to 1 / scale, and below 1 it falls to it.

    Examples
    --------
    >>> round(float(jr.Gamma(scale=10, shape=2).survival(10.0)), 3)
    0.736
    """

    scale: float = parameter(DURATION, 1.0)
    shape: float = parameter(SHAPE, 1.0)
    formula = "H(t) = -log Q(shape, t/scale)"

    def _cumulative(self, log_t: Array) -> Array:
        return -log_gamma_tail(self.shape, log_t - jnp.log(self.scale)).log_survival

    def _log_hazard(self, log_t: Array) -> Array:
        return log_gamma_tail(self.shape, log_t - jnp.log(self.scale)).log_hazard - log_t

    def _power_at_zero(self) -> Real:
        return self.shape


class GeneralizedGamma(AbstractLogTimeBaseline):
    """Stacy's generalised gamma distribution: H(t) = -log Q(nu, (t / scale)^shape).

    Parameters
    ----------
    scale
        The scale of time.
    shape
        The power of time. At 1 the distribution is `Gamma`.
    nu
        The shape of the underlying gamma variable. At 1 the distribution is `Weibull`.

    Examples
    --------
    >>> round(float(jr.GeneralizedGamma(scale=10, shape=3, nu=2).survival(10.0)), 3)
    0.736
    """

    scale: float = parameter(DURATION, 1.0)
    shape: float = parameter(SHAPE, 1.0)
    nu: float = parameter(SHAPE, 1.0)
    formula = "H(t) = -log Q(nu, (t/scale)^shape)"

    def _cumulative(self, log_t: Array) -> Array:
        return -self._tail(log_t).log_survival

    def _log_hazard(self, log_t: Array) -> Array:
        return self._tail(log_t).log_hazard + jnp.log(self.shape) - log_t

    def _power_at_zero(self) -> Real:
        return self.shape * self.nu

    def _tail(self, log_t: Array) -> GammaTail:
        return log_gamma_tail(self.nu, self.shape * (log_t - jnp.log(self.scale)))


def _log(t: ArrayLike) -> Array:
    return jnp.log(jnp.where(jnp.asarray(t) == 0, JUST_ABOVE_ZERO, t))


def _root(x: ArrayLike, power: ArrayLike) -> Array:
    """x ** (1 / power), with finite derivatives at x = 0."""
    return jnp.where(jnp.asarray(x) == 0, 0.0, jnp.exp(_log(x) / power))


def _root_of_expm1(x: ArrayLike, power: ArrayLike) -> Array:
    """expm1(x) ** (1 / power), without the overflow of expm1."""
    x = jnp.asarray(x)
    return jnp.exp(x / power) * _root(-jnp.expm1(-x), power)
