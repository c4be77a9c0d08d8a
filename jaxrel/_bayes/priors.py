"""Priors by parameter name, on the natural scale, and the unbounded coordinates of a sampler."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid, sigmoid, softplus
from jax.scipy.special import xlog1py, xlogy

from .._core.arrays import Numbers
from .._core.errors import ModelError
from .._core.layout import Layout, Parameter
from .._parts.baseline import AbstractBaseline


def _normal(z: Array, *_: Array) -> Array:
    return -(z**2) / 2


def _cauchy(z: Array) -> Array:
    return -jnp.log1p(z**2)


# Log densities of SciPy's standard forms, up to a constant, inside their support.
_FAMILIES: dict[str, Callable[..., Array]] = {
    "beta": lambda z, a, b: xlogy(a - 1, z) + xlog1py(b - 1, -z),
    "cauchy": _cauchy,
    "chi2": lambda z, df: xlogy(df / 2 - 1, z) - z / 2,
    "expon": lambda z: -z,
    "gamma": lambda z, a: xlogy(a - 1, z) - z,
    "halfcauchy": _cauchy,
    "halfnorm": _normal,
    "invgamma": lambda z, a: -(a + 1) * jnp.log(z) - 1 / z,
    "laplace": lambda z: -jnp.abs(z),
    "logistic": lambda z: -z - 2 * softplus(-z),
    "lognorm": lambda z, s: -((jnp.log(z) / s) ** 2) / 2 - jnp.log(z),
    "loguniform": lambda z, a, b: -jnp.log(z),
    "norm": _normal,
    "t": lambda z, df: -(df + 1) / 2 * jnp.log1p(z**2 / df),
    "truncnorm": _normal,
    "uniform": jnp.zeros_like,
    "weibull_min": lambda z, c: xlogy(c - 1, z) - z**c,
}


class _Family(eqx.Module):
    name: str = eqx.field(static=True)
    numbers: np.ndarray  # the shapes, then loc and scale

    def __call__(self, x: Numbers) -> Array:
        *shapes, loc, scale = self.numbers
        return _FAMILIES[self.name]((x - loc) / scale, *shapes)


class _Lifetime(eqx.Module):
    law: AbstractBaseline

    def __call__(self, x: Numbers) -> Array:
        return self.law.log_hazard(x) - self.law.cumulative_hazard(x)


class Prior(eqx.Module):
    """The joint prior of the free parameters, and a map onto their ranges from the real line."""

    densities: tuple[Callable[[Array], Array], ...]
    lower: np.ndarray
    upper: np.ndarray
    groups: tuple[tuple[int, ...], ...] = eqx.field(static=True)  # positions, for each density
    descriptions: tuple[str, ...] = eqx.field(static=True)  # by position

    def constrain(self, point: Numbers) -> tuple[Array, Array]:
        """The parameters at an unbounded point, and the log density of the prior at that point."""
        below, above = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        lower, upper = jnp.where(below, self.lower, 0.0), jnp.where(above, self.upper, 0.0)
        both, one = below & above, below ^ above
        distance = jnp.exp(jnp.where(one, point, 0.0))
        values = jnp.select(
            [both, below, above],
            [lower + (upper - lower) * sigmoid(point), lower + distance, upper - distance],
            point,
        )
        stretch = jnp.where(both, log_sigmoid(point) + log_sigmoid(-point), one * point)
        terms = (
            jnp.sum(jax.vmap(density)(values[np.array(group)]))
            for density, group in zip(self.densities, self.groups, strict=True)
        )
        return values, jnp.sum(stretch) + sum(terms)

    def unconstrain(self, values: Numbers) -> np.ndarray:
        """The point of these values, moved inside if they are on or past an end of their range."""
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        with np.errstate(all="ignore"):
            share = np.clip((values - self.lower) / (self.upper - self.lower), 0.01, 0.99)
            distance = np.where(below, values - self.lower, self.upper - values)
            return np.select(
                [below & above, below | above],
                [np.log(share / (1 - share)), np.log(np.where(distance > 0, distance, 0.01))],
                values,
            )


def read_priors(
    layout: Layout,
    free: list[int],
    priors: Any,
    bounds: Mapping[str, Any] | None,
    edges: Mapping[str, float],
) -> Prior:
    """`edges` are values above which the likelihood is zero."""
    if not isinstance(priors, Mapping):
        raise ModelError(
            f"priors must be a dict by parameter name, as in {{'shape': scipy.stats.gamma(2)}}, "
            f"not {priors!r}."
        )
    owner: dict[int, str] = {}
    # An element's own prior goes last, and so wins over that of its whole array.
    for name in sorted(priors, key=lambda name: name in layout.names):
        if not set(where := layout.indices(name)) & set(free):
            raise ModelError(f"{name} is fixed, so it takes no prior.")
        owner |= dict.fromkeys(where, name)
    asked = {i: span for name, span in (bounds or {}).items() for i in layout.indices(name)}
    read = {name: _read(name, prior) for name, prior in priors.items()}
    flat = (None, (-math.inf, math.inf), "uniform")
    found = [read[owner[index]] if index in owner else flat for index in free]
    ranges = np.array(
        [_range(layout.parameters[i], x[1], asked.get(i)) for i, x in zip(free, found, strict=True)]
    )
    open_ended = np.isinf(ranges).any(axis=1)
    bare = [
        layout.names[i] for i, wide in zip(free, open_ended, strict=True) if wide and i not in owner
    ]
    if bare:
        raise ModelError(
            f"No prior is given for {', '.join(bare)}. Give each one, as in priors={{{bare[0]!r}: "
            "scipy.stats.norm(0, 10)}, or hold it with fixed=. Only a parameter with a finite "
            "range is uniform by default."
        )
    for row, index in zip(ranges, free, strict=True):
        name = layout.names[index]
        row[1] = min(row[1], edges.get(name, math.inf))
        if row[1] <= row[0]:
            raise ModelError(
                f"The data rule out {name} above {row[1]:g}, where all its prior lies."
            )
    groups = {name: [k for k, i in enumerate(free) if owner.get(i) == name] for name in priors}
    used = [name for name in priors if groups[name]]
    return Prior(
        tuple(read[name][0] for name in used),
        ranges[:, 0],
        ranges[:, 1],
        tuple(tuple(groups[name]) for name in used),
        tuple(f"{x[2]} on ({a:g}, {b:g})" for x, (a, b) in zip(found, ranges, strict=True)),
    )


def _range(parameter: Parameter, support: tuple[float, float], asked: Any) -> tuple[float, float]:
    """A prior with a finite support sets the range; any other is cut to the usual one."""
    domain = parameter.domain
    allowed: tuple[float, ...] = domain.limits if np.isfinite(support).all() else domain.bounds
    if asked is not None:
        allowed = tuple(
            end if x is None else x for x, end in zip(asked, domain.limits, strict=True)
        )
    lower = max(support[0], allowed[0], domain.limits[0])
    upper = min(support[1], allowed[1], domain.limits[1])
    if not lower < upper:
        raise ModelError(
            f"The prior of {parameter.name} lies on ({support[0]:g}, {support[1]:g}), outside its "
            f"range ({allowed[0]:g}, {allowed[1]:g})."
        )
    return lower, upper


def _read(name: str, prior: Any) -> tuple[Any, tuple[float, float], str]:
    """A prior's log density, support and description."""
    everywhere = (-math.inf, math.inf)
    if isinstance(prior, AbstractBaseline):
        return _Lifetime(prior), (0.0, math.inf), repr(prior)
    if hasattr(prior, "dist") and hasattr(prior, "kwds"):
        return _from_scipy(name, prior)
    if hasattr(prior, "log_prob"):
        return prior.log_prob, everywhere, type(prior).__name__
    if callable(prior) and not isinstance(prior, type) and not hasattr(prior, "rvs"):
        return prior, everywhere, getattr(prior, "__name__", type(prior).__name__)
    raise ModelError(
        f"The prior of {name} must be a frozen SciPy law such as scipy.stats.gamma(2, scale=3), a "
        f"lifetime law such as LogNormal(1, 0.5), or a JAX log density; not {prior!r}."
    )


def _from_scipy(name: str, prior: Any) -> tuple[_Family, tuple[float, float], str]:
    family = prior.dist.name
    if family not in _FAMILIES:
        raise ModelError(
            f"The prior of {name} is SciPy's {family}, which has no JAX form here. Use one of "
            f"{', '.join(_FAMILIES)}, or give its log density as a JAX function."
        )
    labels = [*(prior.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(labels, prior.args, strict=False)) | prior.kwds
    support = np.array(prior.support(), dtype=float)
    if support.shape != (2,) or np.isnan(support).any():
        raise ModelError(f"The prior of {name} needs single, valid numbers, not {given}.")
    numbers = np.array([({"loc": 0, "scale": 1} | given)[label] for label in labels], dtype=float)
    shown = ", ".join(f"{label}={value:g}" for label, value in given.items())
    return _Family(family, numbers), (support[0], support[1]), f"{family}({shown})"
