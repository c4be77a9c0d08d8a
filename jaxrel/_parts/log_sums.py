"""The log of a sum over many nodes, whose terms depend on a few numbers.

Plain autodiff carries every parameter of a model through every node. Here the nodes are visited
once, for the derivatives in those few numbers, which are the mean and the covariance of the terms'
own derivatives. Autodiff still finds those, and any derivative of a higher order.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

Inputs = TypeVar("Inputs")
Constants = TypeVar("Constants")
Scalars = tuple[Array, ...]
Terms = Callable[[Scalars, Constants], Array]


def log_sum(
    log_terms: Callable[[Inputs, Constants], Array], inputs: Inputs, constants: Constants
) -> Array:
    """logsumexp(log_terms(inputs, constants)), in which only the inputs have derivatives."""
    numbers, structure = eqx.partition(inputs, eqx.is_inexact_array)
    leaves, treedef = jax.tree.flatten(numbers)
    if any(map(jnp.ndim, leaves)):
        return logsumexp(log_terms(inputs, constants))

    def terms(scalars: Scalars, constants: Constants) -> Array:
        return log_terms(eqx.combine(jax.tree.unflatten(treedef, scalars), structure), constants)

    scalars = tuple(jnp.asarray(leaf, float) for leaf in leaves)
    return _value(terms, scalars, jax.lax.stop_gradient(constants))


def _along(terms: Terms, index: int) -> Terms:
    """The derivative in one input. Taken singly, those that are zero cost nothing."""

    def slope(scalars: Scalars, constants: Constants) -> Array:
        def moved(value: Array) -> Array:
            return terms((*scalars[:index], value, *scalars[index + 1 :]), constants)

        return jax.jvp(moved, (scalars[index],), (jnp.ones(()),))[1]

    return slope


def _weights_and_slopes(terms: Terms, scalars: Scalars, constants: object) -> tuple[Array, Scalars]:
    """Each node's share of the sum, and the derivatives of its log term in each input."""
    weights = jax.nn.softmax(terms(scalars, constants))
    slopes = (_along(terms, i)(scalars, constants) for i in range(len(scalars)))
    return weights, tuple(jnp.where(weights > 0, slope, 0.0) for slope in slopes)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _value(terms: Terms, scalars: Scalars, constants: object) -> Array:
    return logsumexp(terms(scalars, constants))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _gradient(terms: Terms, scalars: Scalars, constants: object) -> Scalars:
    weights, slopes = _weights_and_slopes(terms, scalars, constants)
    return tuple(jnp.sum(weights * slope) for slope in slopes)


def _dot(slopes: Scalars, steps: Scalars) -> Array:
    return jnp.asarray(sum(slope * step for slope, step in zip(slopes, steps, strict=True)))


@_value.defjvp
def _value_jvp(
    terms: Terms, primals: tuple[Scalars, object], tangents: tuple[Scalars, object]
) -> tuple[Array, Array]:
    return _value(terms, *primals), _dot(_gradient(terms, *primals), tangents[0])


@_gradient.defjvp
def _gradient_jvp(
    terms: Terms, primals: tuple[Scalars, object], tangents: tuple[Scalars, object]
) -> tuple[Scalars, Scalars]:
    """The Hessian is the weighted mean of the terms' Hessians plus their slopes' covariance."""
    weights, slopes = _weights_and_slopes(terms, *primals)
    means = tuple(jnp.sum(weights * slope) for slope in slopes)

    @functools.cache
    def bend(i: int, j: int) -> Array:
        own = jnp.where(weights > 0, _along(_along(terms, i), j)(*primals), 0.0)
        return jnp.sum(weights * (own + (slopes[i] - means[i]) * (slopes[j] - means[j])))

    inputs = range(len(slopes))
    rows = (tuple(bend(min(i, j), max(i, j)) for j in inputs) for i in inputs)
    return means, tuple(_dot(row, tangents[0]) for row in rows)
