"""A penalty on the parameters, which a fit takes off the log-likelihood."""

import abc
import dataclasses
from collections.abc import Callable, Hashable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import Matrix, Numbers, Vector
from .._core.coordinates import Coordinates
from .._core.errors import ModelError
from .._core.layout import Layout
from .._core.points import Point
from .._derivatives.autodiff import differentiate
from .._runtime.hoisting import Hoisted
from .._runtime.programs import Program

PenaltyFunction = Callable[[Any], Any]


class AbstractPenalty(eqx.Module):
    """A function of the parameters that is subtracted from the log-likelihood."""

    @abc.abstractmethod
    def __call__(self, values: Vector) -> Array:
        """The penalty at the natural values of all parameters."""

    def at(self, coordinates: Coordinates, x: Vector) -> Point:
        """The penalty with its derivatives in the solver's coordinates."""
        return _differentiated(self, coordinates, x)


@Program
def _differentiated(penalty: AbstractPenalty, coordinates: Coordinates, x: Vector) -> Point:
    return differentiate(lambda x: penalty(coordinates.natural(x)), x, forward=True)


class _Form:
    """A trace that equals any other of its structure, so that both share their programs."""

    def __init__(self, traced: Hoisted) -> None:
        self.traced = traced
        self._hash = hash(traced.structure)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, _Form) and self.key == other.key)

    def __reduce__(self) -> Any:
        return str, (f"a traced penalty, {self._hash}",)  # for fingerprints; it is never loaded

    @property
    def key(self) -> Hashable:
        return self.traced.structure


class FrozenPenalty(AbstractPenalty):
    """A user's function of the model, with the numbers that it read when the fit was made.

    Fits in a loop over a smoothing parameter thus each keep their own, and share one compilation.
    """

    form: _Form = eqx.field(static=True)
    numbers: list[Numbers]

    @staticmethod
    def of(function: PenaltyFunction, layout: Layout) -> "FrozenPenalty":
        """Trace a user's function, and keep the numbers that it reads now."""
        if not callable(function):
            raise ModelError(
                "penalty must be a JAX function of the model, as in lambda m: 10 * "
                f"jnp.sum(jnp.diff(m.weights) ** 2), not {function!r}."
            )

        def of_values(values: Array) -> Array:
            penalty = function(layout.build(values))
            if penalty is None or jnp.shape(penalty) != ():
                what = "None" if penalty is None else f"an array of shape {jnp.shape(penalty)}"
                raise ModelError(f"The penalty must return one number, not {what}. Sum its terms.")
            return jnp.asarray(penalty, float)

        traced = Hoisted(of_values, [np.ones(layout.size)], differentiable=True)
        return FrozenPenalty(_Form(traced), traced.numbers)

    def __call__(self, values: Vector) -> Array:
        return jnp.asarray(self.form.traced.replay(self.numbers, [jnp.asarray(values)])[0])


class QuadraticPenalty(AbstractPenalty):
    """A penalty as a file holds it: its Taylor expansion of second order about the estimates.

    That is the penalty itself for ridge and smoothing penalties, of the parameters or of their
    logarithms. `is_exact` says whether it was.
    """

    logged: Numbers
    centre: Vector
    value: Numbers
    gradient: Vector
    hessian: Matrix
    is_exact: bool = eqx.field(static=True)

    @staticmethod
    def of(penalty: AbstractPenalty, layout: Layout, values: np.ndarray) -> "QuadraticPenalty":
        """Expand a penalty about `values`, and test the expansion at a few random points.

        The parameters themselves are tried first, and then the logarithms of the positive ones.
        """
        if isinstance(penalty, QuadraticPenalty):
            return penalty
        positive = np.array([item.domain.kind == "positive" for item in layout.parameters])
        probes = values * np.exp(np.random.default_rng(0).normal(size=(8, values.size)))
        probes += np.where(positive, 0.0, np.random.default_rng(1).normal(size=probes.shape))
        seen = _at_each(penalty, probes)
        for logged in (np.zeros_like(positive), positive):
            centre = np.where(logged, np.log(np.where(logged, values, 1.0)), values)
            _, value, gradient, hessian = map(np.asarray, _expanded(penalty, logged, centre))
            quadratic = QuadraticPenalty(logged, centre, value, gradient, hessian, is_exact=True)
            if np.allclose(_at_each(quadratic, probes), seen, rtol=1e-8, atol=1e-10):
                return quadratic
        return dataclasses.replace(quadratic, is_exact=False)

    def __call__(self, values: Vector) -> Array:
        linked = jnp.where(self.logged, jnp.log(jnp.where(self.logged, values, 1.0)), values)
        step = linked - self.centre
        return self.value + step @ self.gradient + step @ self.hessian @ step / 2


@Program
def _expanded(penalty: AbstractPenalty, logged: Array, centre: Array) -> Point:
    def linked(y: Array) -> Array:
        return penalty(jnp.where(logged, jnp.exp(jnp.where(logged, y, 0.0)), y))

    return differentiate(linked, centre, forward=True)


@Program
def _at_each(penalty: AbstractPenalty, rows: Array) -> Array:
    return jax.vmap(penalty.__call__)(rows)


def penalty_at_each(penalty: AbstractPenalty, rows: np.ndarray) -> np.ndarray:
    """The penalty at each row of natural values."""
    return np.asarray(_at_each(penalty, rows))
