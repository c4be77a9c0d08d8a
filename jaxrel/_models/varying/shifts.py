"""Moving a model's parameters by an effect, on a scale that keeps each within its range."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from ..._core.arrays import Real, is_traced
from ..._core.errors import ModelError
from ..._core.layout import Layout, params_of
from ..._core.parameters import Domain
from ..._data.names import listed
from ..model import AbstractModel


def scale_of(domain: Domain) -> str:
    """The scale on which effects add, which keeps a parameter within its usual range."""
    ends = sum(map(math.isfinite, domain.bounds))
    return ("linear", "log", "logit")[ends]


def _moved(value: Real, shift: Real, domain: Domain) -> Real:
    """A value with a shift added on its own scale: linear, log or logit."""
    lower, upper = domain.bounds
    if scale_of(domain) == "linear":
        return value + shift
    if scale_of(domain) == "log" and math.isfinite(lower):
        return lower + (value - lower) * jnp.exp(shift)
    if scale_of(domain) == "log":
        return upper - (upper - value) * jnp.exp(-shift)
    # Written with the odds, so that it holds on the bounds too.
    below, above = (value - lower) * jnp.exp(shift), upper - value
    moved = lower + (upper - lower) * below / (below + above)
    return jnp.where((value >= lower) & (value <= upper), moved, jnp.nan)


def shifted(model: AbstractModel, shifts: Mapping[str, Real]) -> Any:
    """The model with each named parameter moved on its own scale."""
    layout = Layout.of(model)
    by_index: dict[int, Real] = {}
    for name, shift in shifts.items():
        for index in layout.indices(name):
            by_index[index] = by_index.get(index, 0.0) + shift
    leaves, structure = jax.tree.flatten(model)
    start = 0
    for position, shape in enumerate(layout.shapes):
        if shape is None:
            continue
        indices = range(start, start + math.prod(shape))
        start = indices.stop
        if any(index in by_index for index in indices):
            shift = jnp.array([by_index.get(index, 0.0) for index in indices]).reshape(shape)
            leaves[position] = _moved(leaves[position], shift, layout.parameters[indices[0]].domain)
    return jax.tree.unflatten(structure, leaves)


def domain_of(model: AbstractModel, name: str) -> Domain | None:
    """The domain of a parameter; None for a coefficient of a level that data have yet to show."""
    layout = Layout.of(model)
    if name not in layout.names and "[" in name and column_of(name) in model._covariate_names:
        return None
    try:
        return layout.named(name).domain
    except ModelError:
        raise ModelError(
            f"Varying names {name!r}, but the model has only {listed(layout.names, 20)}."
        ) from None


def column_of(name: str) -> str:
    """The column whose coefficient a parameter would be: "site" for "seal.site[b]"."""
    stem, _, _ = name.partition("[")
    _, _, column = stem.rpartition(".")
    return column


def scale_name(model: AbstractModel, name: str) -> str:
    """`scale_of` for a parameter of a model."""
    domain = domain_of(model, name)
    return "linear" if domain is None else scale_of(domain)


def require_can_vary(model: AbstractModel, names: list[str]) -> None:
    """Refuse parameters that no shift can keep within their range."""
    values = {} if is_traced(model) else params_of(model)
    for name in names:
        domain = domain_of(model, name)
        if domain is None:
            continue
        if domain.tie or domain.is_change_point:
            raise ModelError(
                f"{name} is declared with simplex, ordered or change_point, and those cannot "
                "vary. Write it in terms of plain parameters, which can."
            )
        lower, upper = domain.bounds
        if name in values and not lower <= values[name] <= upper:
            raise ModelError(
                f"{name} is {values[name]:g}, but a parameter that varies must lie within its "
                f"usual range, {[lower, upper]}."
            )
