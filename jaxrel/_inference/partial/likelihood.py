"""The partial likelihood, and by autodiff its information and each system's part in its score."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.arrays import Numbers
from ..._core.programs import Program
from .spells import Rows


class Partial(NamedTuple):
    value: np.ndarray
    score: np.ndarray
    information: np.ndarray
    influence: np.ndarray  # (systems, coefficients), padded: the score's slope in a system's weight
    risk: np.ndarray  # by spell, the total at its failure, in units of exp(shift)
    shift: np.ndarray


def evaluate(coefficients: np.ndarray, rows: Rows, factors: np.ndarray | None = None) -> Partial:
    """With the term of each failure multiplied by its spell's factor, which its time alone sets."""
    factors = rows.weights if factors is None else factors
    return Partial(*map(np.asarray, _evaluate(coefficients, rows, factors)))


@Program
def _evaluate(coefficients: Numbers, rows: Rows, factors: Numbers) -> tuple[Array, ...]:
    size = rows.stop.size + 1

    def summed(values: Numbers, places: Numbers) -> Array:
        return jax.ops.segment_sum(values, places, size)

    def log_likelihood(coefficients: Array, weights: Array) -> tuple[Array, tuple[Array, Array]]:
        logs = rows.values @ coefficients
        shift = lax.stop_gradient(logs.max())
        risks = weights * jnp.exp(logs - shift)
        # Summed from the last time back, the small risk sets there keep their digits.
        at_risk = lax.cumsum(summed(risks, rows.stop) - summed(risks, rows.first), reverse=True)
        tied = summed(jnp.where(rows.failed & (rows.first < rows.stop), risks, 0.0), rows.stop)
        total = jnp.where(rows.failed, at_risk[rows.stop] - rows.shares * tied[rows.stop], 1.0)
        counts = jnp.maximum(summed(1.0 * rows.failed, rows.stop), 1.0)
        mean_weights = (summed(weights * rows.failed, rows.stop) / counts)[rows.stop]
        terms = weights * (logs - shift) - mean_weights * jnp.log(total)
        return jnp.sum(jnp.where(rows.failed, factors * terms, 0.0)), (total, shift)

    def slopes(
        coefficients: Array,
    ) -> tuple[tuple[Array, Array], tuple[Array, tuple[Array, Array]]]:
        found, gradient = jax.value_and_grad(log_likelihood, (0, 1), True)(
            coefficients, rows.weights
        )
        return gradient, found

    (score, _), along, (value, (total, shift)) = jax.linearize(slopes, coefficients, has_aux=True)

    def column(direction: Array) -> tuple[Array, Array]:
        bend, by_spell = along(direction)
        return -bend, summed(by_spell * rows.weights, rows.system)

    information, influence = lax.map(column, jnp.eye(coefficients.size))
    return value, score, information, influence.T, total, shift
