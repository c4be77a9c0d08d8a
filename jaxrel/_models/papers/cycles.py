"""The mean length of a replacement cycle and its mean number of failures, by quadrature.

A cycle outlasts age t if no failure so far called for a replacement, which has the chance
exp(-P(t)) with P the integral of p dH, and if fewer than `limit` others occurred. The means are the
integrals of that survival function over t and over H. They are taken in log time, between the ages
at which H reaches given levels, so one rule suits every baseline and time unit.
"""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.special import log_gamma_tail
from ..._parts.baseline import AbstractBaseline

# Gauss-Legendre nodes in a panel, which are exact for a polynomial of degree 23.
_ORDER = 12
# Panels whose cumulative hazards grow sixteenfold, from where all before adds less than rounding.
_EARLY_LEVELS = 2.0 ** np.arange(-43, -3, 4)
# Later panels. A chance that depends on age may change anywhere, and so needs narrow ones.
_PANELS, _PANELS_FOR_A_VARYING_CHANCE = 24, 160
_AROUND_THE_LIMIT = np.arange(-6.0, 7.0, 2.0)  # in standard deviations
_MOST_TERMS = 20  # of a Poisson sum; the incomplete gamma function serves for more
# Where to look for a tail like a power of age, from near the largest float inwards.
_FAR_LOG_AGES = np.array([600.0, 300.0, 150.0, 75.0, 40.0, 20.0, 10.0, 5.0, 2.0, 0.0, -5.0, -20.0])


class _Tail(NamedTuple):
    """Past a far age, H goes on as a straight line in log t.

    That is exact for a tail like a power of t, whose mass may lie beyond the largest float, and
    a lighter tail has no mass there.
    """

    log_age: Array
    height: Array
    slope: Array


def cycle_mean(baseline: AbstractBaseline, chance: Any, limit: Any, *, of_time: bool) -> Array:
    """The mean time or number of failures up to a replacement; infinite where it diverges.

    `chance` is p, a number or a function of age. `limit` is None, an int or a traced number.
    """
    tail = _tail(baseline)
    far_chance = chance(jnp.exp(tail.log_age)) if callable(chance) else chance
    # How fast the integrand dies, for each unit of H.
    decay = far_chance if limit is None else 1.0
    decay = lax.stop_gradient(decay - 1 / tail.slope if of_time else decay + 0 * tail.slope)
    bounded = tail.slope < 1e-100  # H stops rising, so the system may never fail again
    finite = (decay > 1e-12) | (bounded & (not of_time))

    levels = _levels(chance, limit, jnp.where(decay > 1e-12, decay, 1.0))
    levels = jnp.where(bounded, jnp.minimum(levels, tail.height * (1 - 1e-13)), levels)
    edges = _log_ages(*lax.stop_gradient((baseline, tail, levels)))
    nodes, weights, running = _gauss_legendre()
    half = jnp.diff(edges)[:, None] / 2
    log_t = edges[:-1, None] + half * (nodes + 1)

    inside = jnp.minimum(log_t, tail.log_age)
    height, slope = _height_and_slope(baseline, inside)
    height += slope * (log_t - inside)
    if callable(chance):
        steps = chance(jnp.exp(inside)) * slope * half
        by_panel = steps @ weights
        replacing = (jnp.cumsum(by_panel) - by_panel)[:, None] + steps @ running
    else:
        replacing = chance * height
    log_survival = -replacing + _log_chance_of_fewer(limit, height - replacing)
    if of_time:
        values = jnp.exp(jnp.where(finite, log_survival + log_t, 0.0))
        early = jnp.exp(edges[0])
    else:
        values = jnp.exp(log_survival) * slope
        early = levels[0]
    return jnp.where(finite, early + jnp.sum(values * half * weights), jnp.inf)


def _height_and_slope(baseline: AbstractBaseline, log_t: Array) -> tuple[Array, Array]:
    """The cumulative hazard, and its derivative in log time."""
    t = jnp.exp(log_t)
    return baseline.cumulative_hazard(t), jnp.exp(baseline.log_hazard(t) + log_t)


def _tail(baseline: AbstractBaseline) -> _Tail:
    heights, slopes = _height_and_slope(lax.stop_gradient(baseline), jnp.asarray(_FAR_LOG_AGES))
    # The farthest age that the baseline can be read at. If it overflows at the next one out, the
    # tail is light, and that age is merely an upper end that no level reaches.
    readable = jnp.isfinite(heights) & jnp.isfinite(slopes)
    index = jnp.argmax(readable)
    # A slope that grew by under 0.1% since the age before is constant but for rounding.
    power_like = (index == 0) | (slopes[index] <= 1.001 * slopes[index + 1])
    return _Tail(
        jnp.asarray(_FAR_LOG_AGES)[jnp.where(power_like, index, 0)],
        jnp.where(power_like, heights[index], jnp.inf),
        jnp.where(power_like, slopes[index], 1e300),
    )


def _levels(chance: Any, limit: Any, decay: Array) -> Array:
    """The values of H at the edges of the panels."""
    count = 1.0 if limit is None else limit
    panels = _PANELS_FOR_A_VARYING_CHANCE if callable(chance) else _PANELS
    # By here the integrand is far below rounding, even after the mean count of a large limit. The
    # panels grow geometrically from 1/8, where the early ones end.
    top = (3 * count + 200) / decay
    levels = [_EARLY_LEVELS, (8 * top) ** np.linspace(0, 1, panels + 1) / 8]
    if limit is not None and not callable(chance) and not _is_small(limit):
        # Survival falls off a cliff where the minimal repairs reach a large limit.
        cliff = (count + _AROUND_THE_LIMIT * jnp.sqrt(count)) / (1 - jnp.minimum(chance, 0.999))
        return jnp.sort(jnp.concatenate([*levels, jnp.clip(cliff, 0.125, top)]))
    return jnp.concatenate(levels)


def _log_ages(baseline: AbstractBaseline, tail: _Tail, levels: Array) -> Array:
    """The log age at which H reaches each level, by the tail's straight line past its start."""
    reached = jnp.log(baseline.inverse_cumulative_hazard(jnp.minimum(levels, tail.height)))
    beyond = tail.log_age + (levels - tail.height) / jnp.maximum(tail.slope, 1e-100)
    return jnp.where(levels > tail.height, beyond, jnp.clip(reached, -700.0, tail.log_age))


def _is_small(limit: Any) -> bool:
    return isinstance(limit, int) and limit <= _MOST_TERMS


def _log_chance_of_fewer(limit: Any, mean: Array) -> Any:
    """log P(a Poisson count of this mean is below `limit`)."""
    if limit is None:
        return 0.0
    if not _is_small(limit):
        return log_gamma_tail(
            jnp.asarray(limit, float), jnp.log(jnp.abs(mean) + 1e-100)
        ).log_survival
    coefficients = jnp.array([1 / math.factorial(k) for k in reversed(range(limit))])
    return jnp.log(jnp.polyval(coefficients, mean)) - mean


@functools.cache
def _gauss_legendre() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes and weights on (-1, 1), and the matrix that integrates from -1 to each node."""
    legendre = np.polynomial.legendre
    nodes, weights = legendre.leggauss(_ORDER)
    coefficients = np.linalg.inv(legendre.legvander(nodes, _ORDER - 1))
    return nodes, weights, legendre.legval(nodes, legendre.legint(coefficients, lbnd=-1))
