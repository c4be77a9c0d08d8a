"""The classes and functions that a saved file may name. A name is only ever looked up here."""

import dataclasses
import enum
import functools
import inspect
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from .. import _models, _parts
from .._core.part import Part
from .._models import papers

TYPE = "@type"  # an object with this key is more than a dict
OWN = "@own"  # marks a class or function of the user's, which `load` must be given
ITSELF = "@itself"  # marks a function, as opposed to an instance of a class
# Entries that were added after format 1 was first released. Earlier releases pass over them.
LATER_KEYS = (
    *("@calendar", "@account", "@down"),  # of a fleet
    *("@penalty", "@cluster", "@ranges", "@log_likelihood", "@errors", "@notes"),  # of results
)

_ACTIVATIONS = [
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
]
_LAYERS = ["LayerNorm", "Lambda", "Linear", "MLP", "Sequential"]


@functools.cache
def built_in() -> dict[str, Any]:
    """By saved name: the library's public parts, and what a small network is made of."""
    known: dict[str, Any] = {}
    for package in (_parts, _models, papers):
        for name in package.__all__:
            thing = getattr(package, name)
            if isinstance(thing, type) and issubclass(thing, Part) and "Abstract" not in name:
                known[name] = thing
    known |= {f"equinox.{name}": getattr(eqx.nn, name) for name in _LAYERS}
    known |= {f"jax.{name}": getattr(jax.nn, name) for name in _ACTIVATIONS}
    known |= {f"jax.{name}": getattr(jnp, name) for name in ("exp", "sin", "tanh")}
    # The function that leaves an MLP's output as it is has no public name.
    unchanged = inspect.signature(eqx.nn.MLP.__init__).parameters["final_activation"].default
    return known | {"equinox.identity": unchanged}


def name_of(thing: Any) -> str | None:
    """The name under which a built-in class or function is saved; None for anything else."""
    return next((name for name, known in built_in().items() if known is thing), None)


def field_names(cls: Any) -> tuple[str, ...] | None:
    """The fields that make up an instance, or None if the class is not a plain record."""
    if not isinstance(cls, type) or issubclass(cls, enum.Enum):
        return None
    if dataclasses.is_dataclass(cls):
        return tuple(field.name for field in dataclasses.fields(cls))
    return getattr(cls, "_fields", None) if issubclass(cls, tuple) else None
