"""The classes and functions that a saved file may name. A name is only ever looked up here."""

import dataclasses
import enum
import functools
import inspect
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from .._core.parameters import Part
from .._fit.fit_result import Fit
from .._fit.results import Status
from .._models.covariates import Column

RESULTS = (Fit,)
_ACTIVATIONS = (
    "celu",
    "elu",
    "gelu",
    "identity",
    "leaky_relu",
    "relu",
    "selu",
    "sigmoid",
    "silu",
    "softplus",
)
_LAYERS = ("LayerNorm", "Lambda", "Linear", "MLP", "Sequential")


def _subclasses(cls: type) -> Iterator[type]:
    for subclass in cls.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


@functools.cache
def built_in() -> dict[str, Any]:
    """By saved name: the library's parts and results, and what a small network is made of."""
    parts = [cls for cls in _subclasses(Part) if cls.__module__.startswith("jaxrel.")]
    known: dict[str, Any] = {
        cls.__name__: cls
        for cls in (*parts, *RESULTS, Column, Status)
        if not cls.__name__.startswith("Abstract")
    }
    known |= {f"equinox.{name}": getattr(eqx.nn, name) for name in _LAYERS}
    known |= {f"jax.{name}": getattr(jax.nn, name) for name in _ACTIVATIONS}
    known |= {f"jax.{name}": getattr(jnp, name) for name in ("exp", "sin", "tanh")}
    # The function that leaves an MLP's output as it is has no public name.
    unchanged = inspect.signature(eqx.nn.MLP.__init__).parameters["final_activation"].default
    return known | {"equinox.identity": unchanged}


def field_names(cls: Any) -> tuple[str, ...] | None:
    """The fields that make up an instance, or None if the class is not a plain record."""
    if not isinstance(cls, type) or issubclass(cls, enum.Enum):
        return None
    if dataclasses.is_dataclass(cls):
        return tuple(field.name for field in dataclasses.fields(cls))
    return getattr(cls, "_fields", None) if issubclass(cls, tuple) else None
