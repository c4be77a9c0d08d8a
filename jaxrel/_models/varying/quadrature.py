"""Adaptive Gauss-Hermite quadrature over nested random effects (Pinheiro and Chao 2006).

The effects are independent standard normals u[0], u[1], ..., from the outermost level inwards. Each
belongs to a group of systems, and every system holds its own copy of those of its groups. A normal
approximation at the joint mode places the nodes, and with one node that is Laplace's method. As the
groups are nested, the work is linear in the number of systems.

The likelihood is only ever evaluated here, at points that a local quadratic fit chooses. So JAX
differentiates the result through the mode and the nodes, with no derivative of a model beyond the
second.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from ..._core.arrays import Numbers

# From the effects, as (dimensions, *systems), to each system's log-likelihood given them.
Conditional = Callable[[Array], Array]

# The spacing of the quadratic fit, in prior standard deviations. It balances the fit's bias, which
# grows with its square, against rounding, which is about 1e-10 of the curvature here.
_SPACING = 0.01
_LEAST_PRECISION = 0.1  # the prior alone gives 1; far less means the integrand is not concave
_MODE_TOLERANCE = 1e-6  # a further Newton step squares it
_MOST_MODE_STEPS = 60  # down an exponential wall, Newton's method gains a factor of e a step
_IMPOSSIBLE = -1e300  # stands for a log-likelihood of minus infinity, and has safe derivatives

# By how many effects are drawn at once: the points of a lattice, and their spacing in posterior
# standard deviations. The trapezoidal rule's error is about 2 exp(-2 pi^2 / spacing^2).
_LATTICES = {1: (17, 0.8), 2: (9, 1.25), 3: (7, 1.5), 4: (5, 1.8)}


class Grouping(NamedTuple):
    """Which systems share an effect. With no `number`, each has its own."""

    number: Array | None = None  # of each system's group, below the number of systems
    size: Array | float = 1.0  # of each system's group

    @staticmethod
    def of(codes: Sequence[Array], present: Array) -> "Grouping":
        """Systems that agree in all codes form a group. Those not `present` stay out of it."""
        keys = jnp.stack([*codes, jnp.where(present, 0.0, 1.0)])
        order = jnp.lexsort(keys)
        opens = jnp.any(keys[:, order] != jnp.roll(keys[:, order], 1, axis=1), axis=0)
        index = jnp.zeros_like(order).at[order].set(jnp.cumsum(opens.at[0].set(False)))
        return Grouping(index, Grouping(index).total(jnp.ones(index.shape)))

    def total(self, values: Array) -> Array:
        """For each system along the last axis, the sum over its group."""
        if self.number is None:
            return values
        return jnp.zeros_like(values).at[..., self.number].add(values)[..., self.number]

    def largest(self, values: Array) -> Array:
        """For each system, the largest in its group of some values that are not negative."""
        if self.number is None:
            return values
        return jnp.zeros_like(values).at[self.number].max(values)[self.number]


class Rule(NamedTuple):
    """Nodes z for one effect, and the log of their weights over the standard normal kernel."""

    nodes: Numbers  # (nodes,), or (nodes, *systems)
    log_weights: Numbers

    @staticmethod
    @functools.cache
    def gauss_hermite(count: int) -> "Rule":
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        return Rule(nodes, np.log(weights / weights.sum()) + nodes**2 / 2)

    def padded(self, count: int) -> "Rule":
        """The same rule, with nodes of no weight to make up the count."""
        spare = 0, count - len(self.nodes)
        return Rule(
            np.pad(self.nodes, spare), np.pad(self.log_weights, spare, constant_values=-np.inf)
        )

    @staticmethod
    def shifted_lattice(dimensions: int, uniform: Array) -> "Rule":
        """Equally spaced nodes at a random offset.

        A node chosen by its posterior weight then has the posterior's own continuous distribution.
        In many dimensions there is one node, drawn from the normal approximation.
        """
        if dimensions not in _LATTICES:
            return Rule(jax.scipy.special.ndtri(uniform)[None], np.zeros(1))
        count, spacing = _LATTICES[dimensions]
        places = np.arange(count).reshape(count, *[1] * uniform.ndim) - count / 2
        return Rule(spacing * (places + uniform), np.full(count, math.log(spacing / math.tau**0.5)))


class _Normal(NamedTuple):
    """A normal approximation, as each effect's distribution given those outside it."""

    centre: Array  # (dimensions, *systems), like the next
    precision: Array
    slopes: Array  # (dimensions, dimensions, *systems): how far each moves with each outer one


class Posterior(NamedTuple):
    """The effects given the data, on a grid with an axis for each effect before the systems'."""

    log_likelihood: Array  # each system's equal share of its outermost group's
    effects: list[Array]  # effect k varies along the first k + 1 axes, like the next
    chances: list[Array]  # of the nodes of effect k, given those outside it

    def moments(self, of: Callable[[list[Array]], Array]) -> tuple[Array, Array]:
        """The posterior mean and standard deviation of a function of the effects."""
        weights = math.prod(self.chances)
        axes = tuple(range(len(self.effects)))
        values = of(self.effects)
        mean = jnp.sum(weights * values, axis=axes)
        return mean, jnp.sqrt(jnp.sum(weights * (values - mean) ** 2, axis=axes))

    def draw(self, uniforms: Array) -> Array:
        """One value of each of the outer effects, for which there is a row of `uniforms`."""
        axes = tuple(range(len(self.effects)))
        chosen = jnp.ones(())  # 1 at the nodes drawn so far, and 0 elsewhere
        drawn = []
        for axis, uniform in enumerate(uniforms):
            chances = jnp.sum(chosen * self.chances[axis], axis=axes[:axis], keepdims=True)
            upper = jnp.cumsum(chances, axis=axis) / jnp.sum(chances, axis=axis, keepdims=True)
            place = jnp.minimum(
                jnp.sum(upper <= uniform, axis, keepdims=True), upper.shape[axis] - 1
            )
            chosen = chosen * (lax.broadcasted_iota(int, upper.shape, axis) == place)
            drawn.append(jnp.sum(chosen * self.effects[axis], axis=axes))
        return jnp.stack(drawn)


def integrate_effects(
    conditional: Conditional,
    groupings: Sequence[Grouping],
    rules: Sequence[Rule],
    systems: tuple[int, ...],
    differentiable: bool = True,
) -> Posterior:
    """Integrate over the effects, each of which has a grouping and a rule.

    `systems` is the shape of what `conditional` returns: () for one system alone.
    """
    count = len(rules)
    # One Newton step from the mode gives it a first derivative, and a second step a second. The
    # third finds the curvature there.
    steps = 3 if differentiable else 1
    normal = _approximation(conditional, groupings, systems, steps)

    def on_axis(values: Numbers, axis: int) -> Array:
        """Nodes or weights, along their own axis of the grid."""
        shape = [len(values) if other == axis else 1 for other in range(count)]
        return jnp.reshape(values, (*shape, *(values.shape[1:] or [1] * len(systems))))

    effects: list[Array] = []
    for k, rule in enumerate(rules):
        moved = sum(normal.slopes[k, j] * (effects[j] - normal.centre[j]) for j in range(k))
        spread = on_axis(rule.nodes, k) / jnp.sqrt(normal.precision[k])
        effects.append(normal.centre[k] + moved + spread)
    points = jnp.stack(jnp.broadcast_arrays(*effects))
    flat = jnp.moveaxis(points.reshape(count, -1, *systems), 1, 0)
    terms = _at_each(conditional, flat).reshape(points.shape[1:])

    chances: list[Array] = []
    for k in reversed(range(count)):
        prior = on_axis(rules[k].log_weights, k) - effects[k] ** 2 / 2
        joint = groupings[k].total(terms) + prior - jnp.log(normal.precision[k]) / 2
        integral = logsumexp(joint, axis=k, keepdims=True)
        chances.insert(0, jnp.exp(joint - integral))
        terms = integral / groupings[k].size
    terms = terms.reshape(systems)
    # An impossible system's share of its group is still far below any real log-likelihood.
    return Posterior(jnp.where(terms < 1e-50 * _IMPOSSIBLE, -jnp.inf, terms), effects, chances)


def _at_each(conditional: Conditional, points: Array) -> Array:
    """The log-likelihood at one point after another, which keeps the memory of one."""

    @jax.checkpoint
    def at(point: Array) -> Array:
        values = conditional(point)
        return jnp.where(values > _IMPOSSIBLE, values, _IMPOSSIBLE)

    return lax.map(at, points)


def _approximation(
    conditional: Conditional, groupings: Sequence[Grouping], systems: tuple[int, ...], steps: int
) -> _Normal:
    """The normal approximation at the mode, through whose last `steps` derivatives flow."""
    start = jnp.zeros((len(groupings), *systems))
    converted, constants = jax.closure_convert(conditional, start)
    constants = lax.stop_gradient(constants)
    mode = _find_mode(lambda effects: converted(effects, *constants), groupings, start)

    def refine(effects: Array, no_input: None) -> tuple[Array, _Normal]:
        _, normal = _newton(conditional, groupings, effects)
        # The limit only acts where the search gave up, far from any maximum of the likelihood.
        centre = effects + jnp.clip(normal.centre - effects, -1.0, 1.0)
        return centre, normal._replace(centre=centre)

    _, passes = lax.scan(refine, mode, length=steps)
    return jax.tree.map(lambda values: values[-1], passes)


def _find_mode(conditional: Conditional, groupings: Sequence[Grouping], start: Array) -> Array:
    """Newton's method with step halving, for each outermost group by itself."""

    def unfinished(carry: tuple[Array, Array, Array, Array]) -> Array:
        _, _, step, count = carry
        return (count == 0) | (
            jnp.any(jnp.abs(step) > _MODE_TOLERANCE) & (count < _MOST_MODE_STEPS)
        )

    def improve(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        best, value, step, count = carry
        trial = best + step
        reached, normal = _newton(conditional, groupings, trial)
        # The bias of the quadratic fit may lower the log posterior a little at the mode itself.
        rose = reached >= value - 1e-6 * (1 + jnp.abs(reached))
        # One factor shortens a whole group's step, which keeps it a direction of ascent.
        onward = normal.centre - trial
        excess = jnp.max(jnp.abs(onward) / (2 + jnp.abs(trial)), axis=0)
        onward /= jnp.maximum(groupings[0].largest(excess), 1.0)
        best, value = jnp.where(rose, trial, best), jnp.where(rose, reached, value)
        return best, value, jnp.where(rose, onward, step / 2), count + 1

    first = start, jnp.full(start.shape[1:], -jnp.inf), start, jnp.zeros((), int)
    mode, *_ = lax.while_loop(unfinished, improve, first)
    return mode


def _newton(
    conditional: Conditional, groupings: Sequence[Grouping], effects: Array
) -> tuple[Array, _Normal]:
    """Each outermost group's log posterior, and the normal centred on Newton's next point.

    Gaussian elimination from the innermost effect outwards keeps the nested structure.
    """
    count = len(groupings)
    value, gradient, curvature = _quadratic_fit(conditional, effects)
    prior = sum(effects[k] ** 2 / (2 * groupings[k].size) for k in range(count))
    zero = jnp.zeros_like(value)
    precisions, steps, slopes = [zero] * count, [zero] * count, [[zero] * count for _ in groupings]
    for k in reversed(range(count)):
        grouping = groupings[k]
        row = grouping.total(curvature[k, : k + 1])
        precisions[k] = jnp.maximum(jnp.abs(row[k] + 1), _LEAST_PRECISION)
        steps[k] = (grouping.total(gradient[k]) - effects[k]) / precisions[k]
        slopes[k][:k] = list(-row[:k] / precisions[k])
        share = row[:k] / grouping.size
        gradient = gradient[:k] - share * steps[k]
        curvature = curvature[:k, :k] - share[:, None] * row[None, :k] / precisions[k]
    for k in range(count):
        steps[k] = steps[k] + sum(slopes[k][j] * steps[j] for j in range(k))
    normal = _Normal(effects + jnp.array(steps), jnp.array(precisions), jnp.array(slopes))
    return groupings[0].total(value - prior), normal


def _quadratic_fit(conditional: Conditional, effects: Array) -> tuple[Array, Array, Array]:
    """The value, the gradient and minus the Hessian in the effects, by central differences."""
    count = len(effects)
    unit = np.eye(count)
    pairs = list(itertools.combinations(range(count), 2))
    directions = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
    offsets = _SPACING * np.concatenate([np.zeros((1, count)), directions, -directions])
    values = _at_each(conditional, effects + offsets.reshape(-1, count, *[1] * (effects.ndim - 1)))
    centre = values[0]
    ahead, behind = jnp.split(values[1:], 2)
    sound = jnp.all(values > _IMPOSSIBLE, axis=0)
    gradient = jnp.where(sound, ahead[:count] - behind[:count], 0.0) / (2 * _SPACING)
    bends = jnp.where(sound, 2 * centre - ahead - behind, 0.0) / _SPACING**2

    def entry(i: int, j: int) -> Array:
        if i == j:
            return bends[i]
        return (bends[count + pairs.index((min(i, j), max(i, j)))] - bends[i] - bends[j]) / 2

    return centre, gradient, jnp.array([[entry(i, j) for j in range(count)] for i in range(count)])
