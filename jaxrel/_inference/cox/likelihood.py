"""The partial likelihood, and by autodiff its information and each system's part in its score."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.arrays import Numbers
from ..._runtime.programs import Program
from .spells import Rows

# A running sum that has fallen to this share of all that was added to it keeps nine digits.
_LEAST_SHARE_LEFT = 1e-7


class Partial(NamedTuple):
    """Cox's partial log-likelihood at some coefficients, with its derivatives."""

    value: np.ndarray
    score: np.ndarray
    information: np.ndarray
    influence: np.ndarray  # (systems, coefficients), padded: the score's slope in a system's weight
    log_risk: np.ndarray  # by spell, the log of the total risk at its failure


class _Tree(NamedTuple):
    """A segment tree over the failure times. Each spell is cut into the few nodes that tile it."""

    spells: np.ndarray
    nodes: np.ndarray  # node 1 is the root, and node i has the children 2i and 2i + 1
    ancestors: np.ndarray  # (levels, places): the nodes that hold the time before each place


def evaluate(coefficients: np.ndarray, rows: Rows, factors: np.ndarray | None = None) -> Partial:
    """Evaluate the partial likelihood. `factors` weight each failure's term by its time alone.

    A running sum over the risk sets is quick, but it subtracts the spells that leave. Where that
    cancels, as when a covariate drifts with time, a segment tree gives the sums by addition alone.
    """
    factors = rows.weights if factors is None else factors
    *found, kept_digits = _evaluate(coefficients, rows, factors, None)
    if not kept_digits:
        *found, _ = _evaluate(coefficients, rows, factors, _tree_of(rows))
    return Partial(*map(np.asarray, found))


def _tree_of(rows: Rows) -> _Tree:
    depth = int(rows.stop.max()).bit_length()
    leaves = 1 << depth
    left, right = rows.first + leaves, rows.stop + leaves
    spells, nodes = [], []
    for _ in range(depth + 1):
        takes_left = (left < right) & (left % 2 == 1)
        takes_right = (left < right) & (right % 2 == 1)
        spells += [np.flatnonzero(takes_left), np.flatnonzero(takes_right)]
        nodes += [left[takes_left], right[takes_right] - 1]
        left, right = (left + 1) // 2, right // 2
    times = np.clip(np.arange(rows.stop.size + 1) - 1, 0, leaves - 1)
    ancestors = (times + leaves) >> np.arange(depth + 1)[:, None]
    return _Tree(np.concatenate(spells), np.concatenate(nodes), ancestors)


def _by_running_sum(logs: Array, weights: Array, rows: Rows) -> tuple[Array, Array, Array]:
    """At each place: the total risk in units of exp(shift), that shift, and all that was added."""
    size = rows.stop.size + 1
    shift = lax.stop_gradient(logs.max())
    risks = weights * jnp.exp(logs - shift)
    entering, leaving = (jax.ops.segment_sum(risks, x, size) for x in (rows.stop, rows.first))
    # Summed from the last time back, the small risk sets there keep their digits.
    at_risk = lax.cumsum(entering - leaving, reverse=True)
    return at_risk, jnp.full(size, shift), lax.cumsum(entering, reverse=True)


def _by_tree(logs: Array, weights: Array, tree: _Tree) -> tuple[Array, Array, Array]:
    """The same, with each place's own largest risk as its unit, so that nothing underflows."""
    size = 1 << len(tree.ancestors)
    own = logs[tree.spells]
    largest = jax.ops.segment_max(lax.stop_gradient(own), tree.nodes, size)
    risks = weights[tree.spells] * jnp.exp(own - largest[tree.nodes])
    sums = jax.ops.segment_sum(risks, tree.nodes, size)
    shift = jnp.nan_to_num(largest[tree.ancestors].max(axis=0), neginf=0.0)
    at_risk = jnp.sum(sums[tree.ancestors] * jnp.exp(largest[tree.ancestors] - shift), axis=0)
    return at_risk, shift, at_risk


@Program
def _evaluate(
    coefficients: Numbers, rows: Rows, factors: Numbers, tree: _Tree | None
) -> tuple[Array, ...]:
    """Return the fields of `Partial`, followed by whether the sums kept their digits."""
    size = rows.stop.size + 1

    def summed(values: Numbers, places: Numbers) -> Array:
        return jax.ops.segment_sum(values, places, size)

    def log_likelihood(coefficients: Array, weights: Array) -> tuple[Array, tuple[Array, Array]]:
        logs = rows.values @ coefficients
        if tree is None:
            at_risk, shift, added = _by_running_sum(logs, weights, rows)
        else:
            at_risk, shift, added = _by_tree(logs, weights, tree)
        # Efron's method: each of several tied failures takes a share of their risk from the total.
        relative = logs - shift[rows.stop]
        is_tied = rows.failed & (rows.first < rows.stop)
        tied = summed(is_tied * weights * jnp.exp(jnp.where(is_tied, relative, 0.0)), rows.stop)
        total = jnp.where(rows.failed, at_risk[rows.stop] - rows.shares * tied[rows.stop], 1.0)
        counts = jnp.maximum(summed(1.0 * rows.failed, rows.stop), 1.0)
        mean_weights = (summed(weights * rows.failed, rows.stop) / counts)[rows.stop]
        terms = weights * relative - mean_weights * jnp.log(total)
        # The second derivative of a logarithm squares its argument, which must not underflow.
        is_sound = total > jnp.maximum(_LEAST_SHARE_LEFT * added[rows.stop], 1e-100)
        extras = jnp.log(total) + shift[rows.stop], jnp.all(is_sound | ~rows.failed)
        return jnp.sum(jnp.where(rows.failed, factors * terms, 0.0)), extras

    def slopes(
        coefficients: Array,
    ) -> tuple[tuple[Array, Array], tuple[Array, tuple[Array, Array]]]:
        found, gradient = jax.value_and_grad(log_likelihood, (0, 1), True)(
            coefficients, rows.weights
        )
        return gradient, found

    (score, _), along, (value, extras) = jax.linearize(slopes, coefficients, has_aux=True)

    def column(direction: Array) -> tuple[Array, Array]:
        bend, by_spell = along(direction)
        return -bend, summed(by_spell * rows.weights, rows.system)

    information, influence = lax.map(column, jnp.eye(coefficients.size))
    return value, score, information, influence.T, *extras
