"""Special functions that stay accurate, with two derivatives, where the plain formula fails."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, logsumexp
from jax.typing import ArrayLike


def safe_log(x: ArrayLike) -> Array:
    """log(x), whose value at x <= 0 passes no NaN to a gradient once it is masked."""
    x = jnp.asarray(x)
    return jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1.0)), jnp.where(x == 0, -jnp.inf, jnp.nan))


def expm1_ratio(x: ArrayLike) -> Array:
    """expm1(x) / x, which is 1 at 0."""
    # Below this, the first term left out of the series, x**8 / 9!, is under the rounding of 1.
    small = jnp.abs(x) < 0.03
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = _horner([1 / math.factorial(k + 1) for k in range(8)], near)
    return jnp.where(small, series, jnp.expm1(far) / far)


def log1p_ratio(x: ArrayLike) -> Array:
    """log1p(x) / x, which is 1 at 0."""
    # Below this, the first term left out of the series, x**8 / 9, is under the rounding of 1.
    small = jnp.abs(x) < 0.01
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = _horner([(-1) ** k / (k + 1) for k in range(8)], near)
    return jnp.where(small, series, jnp.log1p(far) / far)


def stirling_error(inverse: ArrayLike) -> Array:
    """log Gamma(k) less Stirling's formula, as a function of 1 / k, which may be 0.

    Stirling's series holds from k = 10, and the recurrence of Gamma moves a lower k up to there.
    The derivatives of `gammaln` would take several times as long to compile and to run.
    """
    small = jnp.asarray(inverse) < 0.1  # the first term left out of the series is then under 2e-14
    k = 1 / jnp.where(small, 1.0, inverse)
    near = jnp.where(small, inverse, 1 / (k + 10))
    series = near * _horner([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188], near * near)
    skipped = _horner(np.poly(-np.arange(1.0, 10))[::-1].tolist(), k)  # (k + 1) ... (k + 9)
    moved = (k + 9.5) * jnp.log(k + 10) - (k + 0.5) * jnp.log(k) - 10 - jnp.log(skipped)
    return series + jnp.where(small, 0.0, moved)


def log_rising(step: ArrayLike, count: ArrayLike) -> Array:
    """The sum of log1p(step j) over j < count, smooth down to step = 0."""
    span = jnp.multiply(step, count)
    leading = (log1p_ratio(span) - 1) * count + jnp.log1p(span) * (count - 0.5)
    return leading + stirling_error(step / (1 + span)) - stirling_error(step)


_GAMMA_TERMS = 48  # of the series, and nodes of the quadrature: equal, so that one sum serves both
# The x up to which the series is used. Its terms fall at least as x**k / k!, far below rounding by
# the last.
_GAMMA_SERIES_BELOW = 1.5
_NEGLIGIBLE_EXPONENT = 40.0  # exp(-40) is below the rounding of a 64-bit float


class GammaTail(NamedTuple):
    log_survival: Array  # log Q(a, x)
    log_hazard: Array  # in log x: log(x f(x) / Q(a, x)), where f is the density


@jax.jit
def log_gamma_tail(a: ArrayLike, log_x: ArrayLike) -> GammaTail:
    """The upper tail at x of the gamma distribution of scalar shape a.

    JAX's `gammaincc` has no second derivative in a and underflows in the tail. Here the smaller
    tail over x f(x) is a sum of exponentials: a power series for small x, and otherwise
    Gauss-Legendre quadrature over u = log(t / x) of exp(a u - x expm1(u)).
    """
    a, log_x = jnp.asarray(a), jnp.asarray(log_x)
    x = jnp.exp(log_x)
    use_series = x <= _GAMMA_SERIES_BELOW
    upper = ~use_series & (x >= a)

    order = np.arange(_GAMMA_TERMS)
    series = order * log_x[..., None] - jnp.cumsum(jnp.log(a + order))

    far_x = jnp.where(use_series, 2 * _GAMMA_SERIES_BELOW, x)
    reach = _reach(lax.stop_gradient(a), lax.stop_gradient(far_x))[..., None]
    nodes, weights = np.polynomial.legendre.leggauss(_GAMMA_TERMS)
    u = reach * (nodes + 1) / 2
    quadrature = a * u - far_x[..., None] * jnp.expm1(u) + jnp.log(jnp.abs(reach) * weights / 2)

    log_ratio = logsumexp(jnp.where(use_series[..., None], series, quadrature), axis=-1)
    log_density = a * log_x - x - gammaln(a)
    log_tail = log_density + log_ratio
    log_q = jnp.where(upper, log_tail, jnp.log1p(-jnp.exp(jnp.where(upper, -1.0, log_tail))))
    return GammaTail(log_q, jnp.where(upper, -log_ratio, log_density - log_q))


def _reach(a: Array, x: Array) -> Array:
    """The signed u, on the side of the smaller tail, at which the integrand is negligible."""
    cut = _NEGLIGIBLE_EXPONENT
    parabola = 2 * cut / (jnp.abs(x - a) + jnp.hypot(x - a, jnp.sqrt(2 * cut * x)))
    u = jnp.where(x >= a, parabola, -parabola)
    # Newton's method from the root of a parabola. The end of a negligible tail need not be exact.
    return lax.fori_loop(
        0, 6, lambda _, u: u - (x * jnp.expm1(u) - a * u - cut) / (x * jnp.exp(u) - a), u
    )


def _horner(coefficients: list[float], x: Array) -> Array:
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total
