"""Targets of inference, and the scale on which each is nearly normal."""

import dataclasses
from collections.abc import Callable, Hashable
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._core.arrays import Matrix, Numbers, Real, Vector, namespace
from .._core.backend import double_precision
from .._core.coordinates import Coordinates
from .._core.errors import ModelError
from .._core.layout import Layout
from .._core.scales import SCALES, Scale
from .._runtime.programs import Program
from .setup import Setup

Target = str | Callable[[Any], ArrayLike]


@dataclasses.dataclass(frozen=True)
class TargetFunction:
    """A target as a function of the parameter vector. Equal targets share their compilations."""

    layout: Layout
    target: Target

    def __hash__(self) -> int:
        # A callable object need not be hashable.
        return hash((self.layout, self.target if isinstance(self.target, Hashable) else None))

    def __call__(self, values: Numbers) -> Numbers:
        if not isinstance(self.target, str):
            return jnp.asarray(self.target(self.layout.build(values)), float)
        if self.target in self.layout.names:
            return values[self.layout.index(self.target)]
        return values[np.array(self.layout.indices(self.target))]


def as_function(layout: Layout, target: Target) -> TargetFunction:
    """Check a target, and return it as a function of the parameter vector."""
    if isinstance(target, str):
        layout.indices(target)
    elif not callable(target):
        raise ModelError(f"A target is a parameter's name or a function of the model: {target!r}.")
    return TargetFunction(layout, target)


_PROBES = 96  # the points in one call of `_at_each`; `range_seen` needs exactly one call


@Program
def _at_each(function: TargetFunction, points: Array) -> Array:
    return jax.lax.map(function, points)


@Program
def _with_jacobian(function: TargetFunction, values: Array) -> tuple[Numbers, Numbers]:
    return function(values), jax.jacfwd(function)(values)


def value_and_jacobian(function: TargetFunction, values: Vector) -> tuple[Numbers, Numbers]:
    """Return a target and its derivatives in the natural values of the parameters."""
    if isinstance(function.target, str):
        return function(values), function(np.eye(function.layout.size))
    xp = namespace(values)
    value, jacobian = _with_jacobian(function, values)
    return xp.asarray(value), xp.asarray(jacobian)


def at_each(function: TargetFunction, rows: Matrix) -> Numbers:
    """The target at each row of values. One compilation serves any number of rows."""
    if isinstance(function.target, str):
        return function(rows.T).T
    if namespace(rows) is jnp:
        return jax.lax.map(function, rows)
    filled = np.resize(rows, (-(-len(rows) // _PROBES), _PROBES, rows.shape[1]))
    return np.concatenate([_at_each(function, part) for part in filled])[: len(rows)]


def scale_named(name: str) -> Scale:
    if name not in SCALES:
        raise ValueError(f"scale must be one of {list(SCALES)}, not {name!r}.")
    return SCALES[name]


def scale_of_parameter(layout: Layout, name: str, lower: Vector, upper: Vector) -> Scale:
    """Return the scale of a parameter's Wald interval, given the bounds of the fit."""
    index = layout.indices(name)[0]
    domain = layout.parameters[index].domain
    if domain.kind != "bounded":
        return Scale(*domain.bounds)
    return Scale(float(lower[index]), float(upper[index]))


def range_of_parameter(
    layout: Layout, name: str, lower: Vector, upper: Vector
) -> tuple[Real, Real]:
    """The bounds of a fit, for one parameter or for each element of an array."""
    pick = TargetFunction(layout, name)
    return pick(np.asarray(lower)), pick(np.asarray(upper))


def range_of_target(setup: Setup, target: Target, span: Scale) -> tuple[Real, Real]:
    """Where a one-sided interval ends: at a parameter's bounds, or with a function's `span`."""
    if not isinstance(target, str):
        return span
    return range_of_parameter(
        setup.layout, target, setup.coordinates.lower, setup.coordinates.upper
    )


@double_precision
def choose_scale(setup: Setup, values: Vector, target: Target, scale: str | None = None) -> Scale:
    """A parameter's range, or the narrowest one that a function keeps to over far-flung models."""
    coordinates = setup.coordinates
    if scale is not None:
        return scale_named(scale)
    if isinstance(target, str):
        return scale_of_parameter(setup.layout, target, coordinates.lower, coordinates.upper)
    seen = range_seen(as_function(setup.layout, target), coordinates, np.asarray(values))
    return [*SCALES.values()][seen]


def range_seen(function: TargetFunction, coordinates: Coordinates, values: Vector) -> Numbers:
    """The position in `SCALES` of the range that a function keeps to."""
    xp, box = namespace(values), coordinates.box
    count = _PROBES - 1
    # Some probes move one parameter alone, and far: a small count must be seen to pass 1.
    shifts = np.random.default_rng(0).normal(size=(count, values.size))
    shifts *= np.geomspace(0.1, 30, count)[:, None]
    shifts[::2] *= np.arange(values.size) == np.arange(_PROBES // 2)[:, None] % values.size
    x = xp.clip(coordinates.internal(values) + shifts, box.lower, box.upper)
    with np.errstate(all="ignore"):
        seen = at_each(function, xp.vstack([values, coordinates.natural(x)]))
    negative = (seen[0] < 0).any() | (seen < -1e-12).any()
    return xp.where(negative, 0, xp.where((seen > 1 + 1e-9).any(), 1, 2))


def moves_with_bounds(function: TargetFunction, coordinates: Coordinates, x: Vector) -> Numbers:
    """Which elements of a target change as estimates on their bounds, or change points, move.

    The slope does not tell: that of q**2 is 0 at q = 0.
    """
    box = coordinates.box
    xp = namespace(x, box.lower)
    pinned = box.on_bound(x) | box.kinked
    if isinstance(function.target, str):
        return function(coordinates.pinned(x) | box.kinked)
    room = xp.where(box.upper - x > x - box.lower, box.upper - x, box.lower - x)
    inward = xp.clip(room, -1.0, 1.0) * pinned
    # Unequal steps, so that a difference of two such parameters moves as well.
    shares = np.array([[0.0], [0.1], [0.9]]) * np.linspace(0.7, 1, x.size)
    seen = at_each(function, coordinates.natural(x + shares * inward))
    return ~xp.isclose(seen[1:], seen[0], rtol=1e-12, atol=0, equal_nan=True).all(axis=0)


def normal_quantile(level: float) -> float:
    """Return the z value of a two-sided interval, such as 1.96 for a level of 0.95."""
    return NormalDist().inv_cdf((1 + level) / 2)


def delta_error(jacobian: Numbers, covariance: Matrix) -> Numbers:
    """Return the standard error of a target by the delta method."""
    xp = namespace(jacobian, covariance)
    # A parameter with no variance adds none, even where the target is steep in it.
    jacobian = xp.where(xp.diagonal(covariance) == 0, 0.0, jacobian)
    return xp.sqrt(xp.maximum(xp.sum((jacobian @ covariance) * jacobian, axis=-1), 0.0))


def wald_limits(
    value: Numbers, error: Numbers, scale: Scale, level: float, linear: bool
) -> tuple[Numbers, Numbers]:
    """Return the ends of a Wald interval, which is symmetric on the target's `scale`.

    If `linear`, it is symmetric about the value itself, and is cut off at the target's range.
    """
    xp = namespace(value, error)
    half = normal_quantile(level) * error
    plain_lower, plain_upper = (xp.clip(value + sign * half, *scale) for sign in (-1, 1))
    if linear:
        return plain_lower, plain_upper
    inside = (value > scale.lower) & (value < scale.upper) & (error != 0)
    centre, width = scale.forward(value), half * scale.slope(value)
    return (
        xp.where(inside, scale.backward(centre - width), plain_lower),
        xp.where(inside, scale.backward(centre + width), plain_upper),
    )


def is_closed(layout: Layout, target: Target) -> bool:
    """Whether the target is a parameter that can rest on a bound."""
    if not isinstance(target, str):
        return False
    return layout.parameters[layout.indices(target)[0]].domain.kind == "bounded"
