"""Priors by parameter name, on the natural scale, and the unbounded coordinates of a sampler."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid, sigmoid

from .._core.arrays import Numbers
from .._core.constraints import Constraints, make_constraints, tied_arrays
from .._core.coordinates import natural_bounds
from .._core.errors import ModelError
from .._core.layout import Layout, Parameter
from .families import is_function, read_prior, takes_the_whole_array

# How far a start on an end of its range is moved in. That is about -4.6 on the unbounded scale.
_INSIDE = 0.01


class _OfArray(eqx.Module):
    """A log density of a whole array parameter."""

    density: Callable[[Array], Array]
    positions: np.ndarray  # among all values, in the array's shape
    counted: np.ndarray  # the elements that have no prior of their own

    def __call__(self, values: Array) -> Array:
        terms = self.density(values[self.positions])
        is_by_element = jnp.shape(terms) == self.positions.shape
        return jnp.sum(jnp.where(self.counted, terms, 0.0) if is_by_element else terms)


class _OfEach(eqx.Module):
    """The log density of each element of a tied array."""

    density: Callable[[Array], Array]

    def __call__(self, values: Array) -> Array:
        return jax.vmap(self.density)(values.ravel()).reshape(values.shape)


class _OfModel(eqx.Module):
    """One log density of all parameters."""

    density: Callable[[Any], Array]
    layout: Layout = eqx.field(static=True)

    def __call__(self, values: Array) -> Array:
        found = self.density(self.layout.build(values))
        if found is None or jnp.shape(found) != ():
            what = "None" if found is None else f"an array of shape {jnp.shape(found)}"
            raise ModelError(f"A joint prior must return one number, not {what}. Sum its terms.")
        return jnp.asarray(found, float)


class Prior(eqx.Module):
    """The joint prior of the free parameters, and a map onto their ranges from the real line."""

    densities: tuple[Callable[[Array], Array], ...]
    lower: np.ndarray
    upper: np.ndarray
    groups: tuple[tuple[int, ...], ...] = eqx.field(static=True)  # positions, for each density
    descriptions: tuple[str, ...] = eqx.field(static=True)  # by position
    joint: tuple[Callable[[Array], Array], ...] = ()  # further terms, of the values of all
    # Among all values. With ties, `lower` and `upper` are those of the plain numbers.
    ties: Constraints | None = None

    def constrain(self, point: Numbers) -> tuple[Array, Array]:
        """The parameters at an unbounded point, and there the log density but for `joint`."""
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
            share = np.clip((values - self.lower) / (self.upper - self.lower), _INSIDE, 1 - _INSIDE)
            distance = np.where(below, values - self.lower, self.upper - values)
            return np.select(
                [below & above, below | above],
                [np.log(share / (1 - share)), np.log(np.where(distance > 0, distance, _INSIDE))],
                values,
            )


def read_priors(
    layout: Layout,
    free: list[int],
    priors: Any,
    bounds: Mapping[str, Any] | None,
    edges: Mapping[str, float],
    values: np.ndarray,
) -> tuple[Prior, dict[str, tuple[float, float]]]:
    """The prior, and the range of each free parameter. Above `edges` the likelihood is zero."""
    is_joint = is_function(priors)
    if not (is_joint or isinstance(priors, Mapping)):
        raise ModelError(
            "priors must be a dict by parameter name, as in {'shape': scipy.stats.gamma(2)}, or "
            f"one JAX log density of the model; not {priors!r}."
        )
    joint: list[Callable[[Array], Array]] = [_OfModel(priors, layout)] if is_joint else []
    priors = {} if is_joint else priors
    owner: dict[int, str] = {}
    # An element's own prior goes last, and so wins over that of its whole array.
    for name in sorted(priors, key=lambda name: name in layout.names):
        where = layout.indices(name)
        if not set(where) & set(free):
            raise ModelError(f"{name} is fixed, so it takes no prior.")
        owner |= dict.fromkeys(where, name)
    asked = {i: span for name, span in (bounds or {}).items() for i in layout.indices(name)}
    read = {name: read_prior(name, prior) for name, prior in priors.items()}
    flat = (None, (-math.inf, math.inf), "joint" if is_joint else "uniform")
    found = [read[owner[index]] if index in owner else flat for index in free]
    ranges = np.array(
        [
            _range(layout.parameters[index], support, asked.get(index))
            for index, (_, support, _) in zip(free, found, strict=True)
        ]
    )
    open_ended = np.isinf(ranges).any(axis=1)
    bare = [
        layout.names[i] for i, wide in zip(free, open_ended, strict=True) if wide and i not in owner
    ]
    if bare and not is_joint:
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
    used = []
    for name in filter(groups.get, priors):
        positions = _positions(layout, name)
        density, _, _ = read[name]
        counted = np.isin(positions, np.array(free)[groups[name]])
        if takes_the_whole_array(name, density, positions.shape, ranges[groups[name][0]]):
            joint.append(_OfArray(density, positions, counted))
        elif layout.parameters[positions.flat[0]].domain.tie:
            joint.append(_OfArray(_OfEach(density), positions, counted))
        else:
            used.append(name)
    lower, upper = natural_bounds(layout, {})
    for _, _, members in tied_arrays(layout):  # those that are held share the others' range
        for row, index in zip(ranges, free, strict=True):
            if index in members:
                lower[members], upper[members] = row
    lower[free], upper[free] = ranges.T
    ties = make_constraints(layout, np.isin(np.arange(layout.size), free), values, lower, upper)
    sampled = free
    if ties is not None:
        lower, upper = ties.lower, ties.upper
        sampled = [i for i in free if not ties.last_share[i]]
    prior = Prior(
        densities=tuple(read[name][0] for name in used),
        lower=lower[sampled],
        upper=upper[sampled],
        groups=tuple(tuple(sampled.index(free[k]) for k in groups[name]) for name in used),
        descriptions=tuple(
            f"{words} on ({a:g}, {b:g})"
            for (_, _, words), (a, b) in zip(found, ranges, strict=True)
        ),
        joint=tuple(joint),
        ties=ties,
    )
    return prior, {layout.names[i]: (a, b) for i, (a, b) in zip(free, ranges.tolist(), strict=True)}


def _positions(layout: Layout, name: str) -> np.ndarray:
    """Where a parameter's values are, in the parameter's own shape."""
    where = np.array(layout.indices(name))
    if name in layout.names:
        return where.reshape(())
    last = layout.names[where[-1]].removeprefix(name).strip("[]").split(",")
    shape = [int(x) + 1 for x in last] if all(map(str.isdigit, last)) else [where.size]
    return where.reshape(shape) if math.prod(shape) == where.size else where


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
