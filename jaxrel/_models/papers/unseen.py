"""The failures of a `LEYP` system that were not seen.

Their count is negative binomial, of size 1/alpha + those seen and probability
q = (1 + the observed growth of mu) / mu, for mu = exp(alpha x the baseline's integral). The doubt
is -log(q) / alpha, and 0 if nothing was missed. As mu may overflow, it is found from q, which
keeps its digits near 0, or from missed = (1 - q) / alpha, which keeps them down to alpha = 0.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..._core.arrays import Numbers
from ..._core.special import expm1_ratio, log1p_ratio


def _doubt(alpha: Any, q: Array, missed: Array) -> Array:
    """-log(q) / alpha, from whichever of q and `missed` holds more digits."""
    near_one = q > 0.5
    near = missed * log1p_ratio(-alpha * jnp.where(near_one, missed, 0.0))
    return jnp.where(near_one, near, -jnp.log(q) / jnp.where(near_one, 1.0, alpha))


def _growth(alpha: Any, accumulated: Array) -> Array:
    """The growth of mu over an interval, divided by alpha and by mu at its end."""
    return accumulated * expm1_ratio(-alpha * accumulated)


def last_doubt(alpha: Any, accumulated: Array, observed: Numbers) -> Array:
    """The doubt at the end of a history, from the baseline's integral over each interval."""
    total = jnp.sum(accumulated)
    growth = _growth(alpha, accumulated) * jnp.exp(alpha * (jnp.cumsum(accumulated) - total))
    q = jnp.exp(-alpha * total) + alpha * jnp.sum(growth, where=observed)
    return _doubt(alpha, q, jnp.sum(growth, where=~observed))


def after_interval(
    alpha: Any, q: Array, missed: Array, accumulated: Array, observed: Numbers
) -> tuple[Array, Array]:
    """q and `missed` after one more interval, by a recursion that never forms mu itself."""
    decay, growth = jnp.exp(-alpha * accumulated), _growth(alpha, accumulated)
    return (
        q * decay + jnp.where(observed, alpha * growth, 0.0),
        missed * decay + jnp.where(observed, 0.0, growth),
    )


def doubt_by_row(alpha: Any, accumulated: Array, observed: Numbers) -> Array:
    """The doubt after each row."""

    def step(carry: tuple[Array, Array], row: tuple[Array, Numbers]) -> tuple[Any, Any]:
        after = after_interval(alpha, *carry, *row)
        return after, after

    _, (q, missed) = lax.scan(step, (jnp.ones(()), jnp.zeros(())), (accumulated, observed))
    return _doubt(alpha, q, missed)


def closing_term(alpha: Any, totals: Array) -> Array:
    """What the unseen failures add to the log-likelihood, given the count seen, q and `missed`."""
    count, q, missed = totals
    return (1 + alpha * count) * _doubt(alpha, q, missed)
