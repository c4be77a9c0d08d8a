"""Baselines of free shape, and baselines built from others."""

import abc
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._core.arrays import Real
from .._core.errors import ModelError
from .._core.parameters import NONNEGATIVE, TimeScales, parameter
from .baseline import AbstractBaseline


def _mean_rate(scales: TimeScales) -> Real:
    return 1 / scales.gap


_LEVELS = dataclasses.replace(NONNEGATIVE, start=_mean_rate, size=_mean_rate)


class AbstractSplineBaseline(AbstractBaseline):
    """A hazard that is a sum of B-splines with weights of 0 or more, and constant after them."""

    @property
    def is_smooth(self) -> bool:
        """Whether the hazard has neither jumps nor corners."""
        _, degree, _ = self._spline()
        return degree > 1

    @abc.abstractmethod
    def _spline(self) -> tuple[tuple[float, ...], int, Any]:
        """The knots from 0 on, the degree, and the weight of each B-spline."""

    def hazard(self, t: ArrayLike) -> Array:
        return self._evaluate(t, integrated=False)

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return self._evaluate(t, integrated=True)

    def _evaluate(self, t: ArrayLike, integrated: bool) -> Array:
        """Evaluate the piecewise polynomial, or its integral, by Horner's rule."""
        knots, degree, weights = self._spline()
        # A failure on a knot belongs to the piece that ends there, whose exposure it has.
        piece = jnp.sum(jnp.asarray(t)[..., None] > np.array(knots[1:]), axis=-1)
        offset = t - jnp.asarray(knots)[piece]
        total = jnp.zeros_like(offset)
        for coefficients in jnp.asarray(_pieces(knots, degree, integrated)) @ weights:
            total = total * offset + coefficients[piece]
        return total


class PiecewiseConstant(AbstractSplineBaseline):
    """A hazard of rates[0] up to breaks[0], then rates[1] up to breaks[1], and so on.

    Parameters
    ----------
    breaks
        Increasing ages above zero.
    rates
        One more than there are breaks; all 1 by default. An estimate may be exactly 0.

    Examples
    --------
    >>> float(jr.PiecewiseConstant([10], rates=[0.5, 2.0]).cumulative_hazard(12.0))
    9.0
    """

    breaks: tuple[float, ...] = eqx.field(static=True)
    rates: Array = parameter(_LEVELS)
    formula = "h(t) = rates[i] between breaks"

    def __init__(self, breaks: Sequence[float], rates: ArrayLike | None = None) -> None:
        self.breaks = _increasing("breaks", breaks)
        self.rates = _sized("rates", rates, len(self.breaks) + 1)

    def _spline(self) -> tuple[tuple[float, ...], int, Any]:
        return (0.0, *self.breaks), 0, self.rates


class Spline(AbstractSplineBaseline):
    """A smooth hazard: B-splines from age 0 that level off to a constant at the last knot.

    Parameters
    ----------
    knots
        Increasing ages above zero. Put the last near the greatest age of interest.
    weights
        In units of the hazard, and all 1 by default. There are len(knots) + degree - 1 of them,
        or len(knots) + 1 for a degree of 1.
    degree
        1 for a broken line, 3 for cubic pieces.

    Examples
    --------
    >>> round(float(jr.Spline([10], weights=[1.0, 3.0], degree=1).hazard(5.0)), 3)
    2.0
    """

    knots: tuple[float, ...] = eqx.field(static=True)
    degree: int = eqx.field(static=True)
    weights: Array = parameter(_LEVELS)
    formula = "h(t) = sum of weights[i] B_i(t)"

    def __init__(
        self, knots: Sequence[float], weights: ArrayLike | None = None, *, degree: int = 3
    ) -> None:
        if degree not in range(1, 6):
            raise ModelError(f"A spline's degree must be from 1 to 5, not {degree!r}.")
        self.knots, self.degree = _increasing("knots", knots), degree
        self.weights = _sized("weights", weights, len(self.knots) + max(degree - 1, 1))

    def _spline(self) -> tuple[tuple[float, ...], int, Any]:
        # Two equal weights at the end level the curve off, so that it has no corner there.
        repeated = [self.weights[-1:]] if self.degree > 1 else []
        return (0.0, *self.knots), self.degree, jnp.concatenate([self.weights, *repeated])


class Sum(AbstractBaseline):
    """The sum of named hazards, as in `Sum(early=Weibull(), wear=Weibull())` for a bathtub.

    A parameter is named after its term: "early.shape". Terms of one kind could swap their values,
    so estimates keep them in the order of steepness that the model has. Without values, the first
    name in the alphabet is the least steep.

    Parameters
    ----------
    **terms
        Two or more baselines, by name.

    Examples
    --------
    >>> baseline = jr.Sum(chance=jr.Exponential(0.1), wear=jr.Weibull(scale=10, shape=3))
    >>> round(float(baseline.cumulative_hazard(10.0)), 3)
    2.0
    """

    terms: dict[str, AbstractBaseline]
    needs_many_starts = True

    def __init__(self, **terms: AbstractBaseline) -> None:
        if len(terms) < 2 or not all(isinstance(t, AbstractBaseline) for t in terms.values()):
            raise ModelError("Sum takes two or more baselines by name: Sum(early=..., wear=...).")
        self.terms = dict(sorted(terms.items()))

    def constructor_arguments(self) -> dict[str, object]:
        return dict(self.terms)

    def like_terms(self) -> list[AbstractBaseline]:
        return list(self.terms.values())

    def describe(self) -> str:
        return "sum of " + "; ".join(f"{name}: {t.describe()}" for name, t in self.terms.items())

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return functools.reduce(jnp.add, (x.cumulative_hazard(t) for x in self.terms.values()))

    def log_hazard(self, t: ArrayLike) -> Array:
        return functools.reduce(jnp.logaddexp, (x.log_hazard(t) for x in self.terms.values()))


# The search starts at a small part of the record, and off the bound of 0.
_AGE = dataclasses.replace(NONNEGATIVE, start=lambda s: s.age / 10, size=lambda s: s.age)


class InitialAge(AbstractBaseline):
    """A baseline entered at `initial_age`: H(t) = H0(initial_age + t) - H0(initial_age).

    Parameters
    ----------
    baseline
        The baseline H0, which counts age from new.
    initial_age
        The age that a system already has when its clock starts.

    Examples
    --------
    >>> used = jr.InitialAge(jr.Weibull(scale=10, shape=2), initial_age=5)
    >>> round(float(used.hazard(0.0)), 3)
    0.1
    """

    baseline: AbstractBaseline
    initial_age: float = parameter(_AGE, 0.0)
    needs_many_starts = True

    def describe(self) -> str:
        return f"{self.baseline.describe()}, from initial_age on"

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return self.baseline._accumulated(self.initial_age, t)

    def log_hazard(self, t: ArrayLike) -> Array:
        return self.baseline.log_hazard(self.initial_age + jnp.asarray(t))


@functools.cache
def _pieces(knots: tuple[float, ...], degree: int, integrated: bool) -> np.ndarray:
    """The basis as polynomials in the age past each knot: (falling power, piece, weight)."""
    from scipy.interpolate import BSpline, PPoly

    if degree == 0:
        table = np.eye(len(knots))[None]
    else:
        padded = np.concatenate([np.zeros(degree), knots, np.full(degree, knots[-1])])
        basis = BSpline(padded, np.eye(len(knots) + degree - 1), degree)
        powers = range(degree, -1, -1)
        table = np.stack([basis(knots, nu=k) / np.prod(range(1, k + 1)) for k in powers])
        table[:-1, -1] = 0.0  # past the last knot only the constant term is left
    polynomials = PPoly(table, [*knots, 2 * knots[-1]])
    return (polynomials.antiderivative() if integrated else polynomials).c


def _increasing(name: str, ages: Sequence[float]) -> tuple[float, ...]:
    values = np.asarray(ages, dtype=float)
    usable = values.ndim == 1 and values.size and np.all(np.isfinite(values))
    if not usable or np.any(np.diff(values, prepend=0.0) <= 0):
        raise ModelError(f"The {name} must be increasing ages above zero, not {ages}.")
    return tuple(values.tolist())


def _sized(name: str, values: Any, size: int) -> Any:
    if values is None:
        return np.ones(size)
    if np.shape(values) != (size,):
        raise ModelError(f"{size} {name} are needed, not {np.size(values)}.")
    return values
