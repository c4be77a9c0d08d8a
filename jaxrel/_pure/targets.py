"""Targets of inference, and the scale on which each is nearly normal."""

import dataclasses
import functools
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.backend import double_precision
from .._core.errors import ModelError
from .._core.layout import Layout
from .._core.numerics import namespace
from .._core.scales import LINEAR, SCALES, Scale
from .setup import Setup

Target = str | Callable[[Any], Any]


@dataclasses.dataclass(frozen=True)
class TargetFunction:
    """A target as a function of the parameter vector. Equal targets share their compilations."""

    layout: Layout
    target: Target

    def __call__(self, values: Any) -> Any:
        if not isinstance(self.target, str):
            return jnp.asarray(self.target(self.layout.build(values)), float)
        if self.target in self.layout.names:
            return values[self.layout.index(self.target)]
        return values[np.array(self.layout.indices(self.target))]


def as_function(layout: Layout, target: Target) -> TargetFunction:
    if isinstance(target, str):
        layout.indices(target)
    elif not callable(target):
        raise ModelError(f"A target is a parameter's name or a function of the model: {target!r}.")
    return TargetFunction(layout, target)


_PROBES = 96


@functools.partial(jax.jit, static_argnums=0)
def _at_each(function: TargetFunction, points: Array) -> Array:
    return jax.lax.map(function, points)


@functools.partial(jax.jit, static_argnums=0)
def _with_jacobian(function: TargetFunction, values: Array) -> tuple[Array, Array]:
    return function(values), jax.jacfwd(function)(values)


def value_and_jacobian(function: TargetFunction, values: Any) -> tuple[Any, Any]:
    if isinstance(function.target, str):
        return function(values), function(np.eye(function.layout.size))
    xp, (value, jacobian) = namespace(values), _with_jacobian(function, values)
    return xp.asarray(value), xp.asarray(jacobian)


@double_precision
def choose_scale(setup: Setup, values: Any, target: Target, scale: str | None = None) -> Scale:
    """A parameter's range, or the narrowest one that a function keeps to over far-flung models."""
    if scale is not None:
        if scale not in SCALES:
            raise ValueError(f"scale must be one of {list(SCALES)}, not {scale!r}.")
        return SCALES[scale]
    coordinates = setup.coordinates
    if isinstance(target, str):
        index = setup.layout.indices(target)[0]
        domain = setup.layout.parameters[index].domain
        if domain.kind != "bounded":
            return Scale(*domain.bounds)
        return Scale(float(coordinates.lower[index]), float(coordinates.upper[index]))
    box, random = coordinates.box, np.random.default_rng(0)
    # Some probes move one parameter alone, and far: a small count must be seen to pass 1.
    shifts = random.normal(size=(_PROBES, box.free.size)) * np.geomspace(0.1, 30, _PROBES)[:, None]
    shifts[::2] *= np.arange(box.free.size) == np.arange(_PROBES // 2)[:, None] % box.free.size
    x = np.clip(coordinates.internal(np.asarray(values)) + shifts, box.lower, box.upper)
    with np.errstate(all="ignore"):
        points = np.array([values, *map(coordinates.natural, x)])
    seen = np.asarray(_at_each(as_function(setup.layout, target), points))
    if (seen[0] < 0).any() or (seen < -1e-12).any():
        return LINEAR
    return SCALES["log" if (seen > 1 + 1e-9).any() else "logit"]


def normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def delta_error(jacobian: Any, covariance: Any) -> Any:
    xp = namespace(jacobian, covariance)
    # A parameter with no variance adds none, even where the target is steep in it.
    jacobian = xp.where(xp.diagonal(covariance) == 0, 0.0, jacobian)
    return xp.sqrt(xp.maximum(xp.sum((jacobian @ covariance) * jacobian, axis=-1), 0.0))


def wald_limits(
    value: Any, error: Any, scale: Scale, level: float, linear: bool
) -> tuple[Any, Any]:
    """Symmetric on the target's scale; or, if `linear`, on its own and cut off at its range."""
    xp, half = namespace(value, error), normal_quantile(level) * error
    plain = [xp.clip(value + sign * half, *scale) for sign in (-1, 1)]
    if linear:
        return plain[0], plain[1]
    inside = (value > scale.lower) & (value < scale.upper) & (error != 0)
    centre, width = scale.forward(value), half * scale.slope(value)
    return (
        xp.where(inside, scale.backward(centre - width), plain[0]),
        xp.where(inside, scale.backward(centre + width), plain[1]),
    )


def is_closed(layout: Layout, target: Target) -> bool:
    """Whether the target is a parameter that can rest on a bound."""
    if not isinstance(target, str):
        return False
    return layout.parameters[layout.indices(target)[0]].domain.kind == "bounded"
