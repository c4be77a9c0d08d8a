"""The gamma and the lognormal frailty distributions."""

import math
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike

from .._core.parameters import NONNEGATIVE, parameter
from .._core.special import log1p_ratio, log_rising, stirling_error
from .mixing import STEP, AbstractFrailty, PowerTilt

_NEARLY_ZERO = 1e-5  # of a variance; a straight line below it is off by about its square


class AbstractFrailtyWithVariance(AbstractFrailty):
    """A frailty that tends to 1 as its variance goes to 0, where the likelihood stays smooth."""

    variance: eqx.AbstractVar[float]

    def log_average(
        self,
        log_likelihood: Callable[[Array], Array],
        count: ArrayLike,
        exposure: ArrayLike,
        also: PowerTilt | None = None,
        step: float = STEP,
    ) -> Array:
        """log E[exp(log_likelihood(log z))], for a likelihood shaped like the given tilt."""
        log_z, log_weights = self._spread.quadrature(count, exposure, step, also)
        values = jax.vmap(log_likelihood)(jnp.append(log_z, 0.0))
        return self._down_to_zero(values[-1], logsumexp(values[:-1] + log_weights))

    def log_joint_moment(
        self, count: Array, exposure: Array, also: PowerTilt, step: float
    ) -> Array:
        average = AbstractFrailty.log_joint_moment(self._spread, count, exposure, also, step)
        return self._down_to_zero(-exposure - also.exposure, average)

    @property
    def _spread(self) -> Self:
        """The frailty with a variance of at least `_NEARLY_ZERO`, at which it has a density."""
        flat = self.variance < _NEARLY_ZERO
        return self._with_variance(jnp.where(flat, _NEARLY_ZERO, self.variance))

    def _down_to_zero(self, at_one: Array, average: Array) -> Array:
        """The density collapses at variance 0, so the last stretch to it is a straight line."""
        flat = self.variance < _NEARLY_ZERO
        # Elsewhere `at_one` may be so vast that adding it and taking it off would leave nothing.
        at_one = jnp.where(flat, at_one, 0.0)
        share = jnp.where(flat, self.variance / _NEARLY_ZERO, 1.0)
        return at_one + share * (average - at_one)

    def draw_on_grid(
        self, count: ArrayLike, exposure: ArrayLike, key: Array, also: PowerTilt | None, step: float
    ) -> Array:
        # A grid needs some width. A standard deviation of 1e-6 is as good as none.
        spread = self._with_variance(jnp.maximum(self.variance, 1e-12))
        return AbstractFrailty.draw_on_grid(spread, count, exposure, key, also, step)

    def _with_variance(self, variance: Array) -> Self:
        return eqx.tree_at(lambda frailty: frailty.variance, self, variance)


class GammaFrailty(AbstractFrailtyWithVariance):
    """A gamma frailty of mean 1 and the given variance, integrated out in closed form.

    Parameters
    ----------
    variance
        The variance of the frailty. At 0 all systems are alike.

    Examples
    --------
    >>> round(float(jr.GammaFrailty(variance=1.0).laplace_transform(1.0)), 3)
    0.5
    """

    variance: float = parameter(NONNEGATIVE, 0.5)
    formula = "mean 1; variance is that of the frailty"
    is_gamma = True

    def log_moment(self, count: ArrayLike, exposure: ArrayLike) -> Array:
        spread = self.variance * jnp.asarray(exposure)
        decay = exposure * log1p_ratio(spread) + count * jnp.log1p(spread)
        return log_rising(self.variance, count) - decay

    def draw(self, count: ArrayLike, exposure: ArrayLike, key: Array) -> Array:
        shape = 1 / jnp.maximum(self.variance, 1e-20)
        return jax.random.loggamma(key, shape + count) - jnp.log(shape + exposure)

    def _density_of_log(self, log_z: Array) -> Array:
        constant = -0.5 * jnp.log(2 * math.pi * self.variance) - stirling_error(self.variance)
        return (log_z - jnp.expm1(log_z)) / self.variance + constant

    def _mode(self, count: ArrayLike, exposure: ArrayLike) -> tuple[Array, Array]:
        shape = 1 / self.variance + jnp.asarray(count)
        return jnp.log(shape / (1 / self.variance + exposure)), lax.rsqrt(shape)


class LogNormalFrailty(AbstractFrailtyWithVariance):
    """A lognormal frailty of mean 1 whose logarithm has the given variance.

    It is integrated out by quadrature, adapted to each system.

    Parameters
    ----------
    variance
        The variance of the log frailty. At 0 all systems are alike.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(), frailty=jr.LogNormalFrailty(variance=0.3))
    """

    variance: float = parameter(NONNEGATIVE, 0.5)
    formula = "mean 1; variance is that of the log frailty"

    def log_moment(self, count: ArrayLike, exposure: ArrayLike) -> Array:
        return jnp.vectorize(self._log_moment)(count, exposure)

    def _log_moment(self, count: Array, exposure: Array) -> Array:
        """Use a Taylor series in the variance where that is small, and else quadrature."""
        variance = self.variance
        # The first term that the series leaves out is of the third order in the variance.
        slight = variance * (1 + count + exposure) < 1e-4
        excess = count - exposure
        series = -exposure + variance * (excess**2 - count) / 2
        series += variance**2 * exposure * (exposure - 2 * excess**2) / 4
        spread = self._with_variance(jnp.where(slight, 1.0, variance))
        log_z, log_weights = spread.quadrature(count, exposure)
        tilt = count * log_z - exposure * jnp.exp(jnp.minimum(log_z, 100.0))
        return jnp.where(slight, series, logsumexp(tilt + log_weights))

    def draw(self, count: ArrayLike, exposure: ArrayLike, key: Array) -> Array:
        # Rejection sampling: propose from the prior's normal, moved to the posterior mode. The
        # tangent of the tilt at the mode bounds it.
        mode, _ = self._mode(count, exposure)

        def propose(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            attempt, _, _ = carry
            first, second = jax.random.split(jax.random.fold_in(key, attempt))
            shift = jnp.sqrt(self.variance) * jax.random.normal(first)
            penalty = jnp.exp(mode) * exposure * (jnp.expm1(shift) - shift)
            return attempt + 1, shift, penalty > jax.random.exponential(second)

        def try_again(carry: tuple[Array, Array, Array]) -> Array:
            attempt, _, rejected = carry
            # The limit only ends the loop for absurd values, which then give NaN.
            return rejected & (attempt < 100_000)

        start = (jnp.asarray(0), jnp.zeros(()), jnp.asarray(True))
        _, shift, rejected = lax.while_loop(try_again, propose, start)
        return jnp.where(rejected, jnp.nan, mode + shift)

    def _density_of_log(self, log_z: Array) -> Array:
        squared = (log_z + self.variance / 2) ** 2 / self.variance
        return -0.5 * (squared + jnp.log(2 * math.pi * self.variance))

    def _mode(self, count: ArrayLike, exposure: ArrayLike) -> tuple[Array, Array]:
        variance, count, exposure = lax.stop_gradient((self.variance, count, exposure))
        centre = variance * (jnp.asarray(count) - 0.5)
        # The mode is centre - W(variance exposure exp(centre)), with Lambert's W. Newton's method
        # finds log W. It starts within 1 of the root and squares its error, so eight steps are
        # ample.
        log_argument = jnp.log(jnp.maximum(variance * exposure, 1e-300)) + centre
        log_w = lax.fori_loop(
            0,
            8,
            lambda _, y: y - (y + jnp.exp(y) - log_argument) / (1 + jnp.exp(y)),
            jnp.where(log_argument > 1, jnp.log(jnp.maximum(log_argument, 1.0)), log_argument),
        )
        w = jnp.exp(log_w)
        return centre - w, jnp.sqrt(variance / (1 + w))
