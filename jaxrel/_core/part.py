"""The base class of every model and of every piece of one."""

import copy
import dataclasses
import inspect
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import numpy as np

from .errors import ModelError


class Part(eqx.Module):
    """An immutable piece of a model, whose declared parameters are checked on construction."""

    # Whether its likelihood tends to have several local maxima that no single sweep would find.
    needs_many_starts: ClassVar[bool] = False

    # Equinox would build a module for each method looked up, which costs more than a small fit.
    __getattribute__ = object.__getattribute__

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name, default in vars(cls).items():
            declared = isinstance(default, dataclasses.Field) and "domain" in default.metadata
            if declared or (type(default) is float and name in inspect.get_annotations(cls)):
                _refuse_taken_name(cls, name)

    def in_order(self) -> Self:
        """The same distribution with its like terms in one order, such as the slower of two first.

        Give this where terms can swap their values and leave the likelihood as it is. Fits,
        profiles, bootstraps and studies then use one labelling. It must be a JAX function.
        """
        return self

    def _following(self, reordered: Self) -> Self:
        """`reordered`, in which like terms inside have swapped, with what belongs to them too."""
        return reordered

    def constructor_arguments(self) -> dict[str, object]:
        """What the constructor needs to make an equal part."""
        fields = {field.name for field in dataclasses.fields(self)}
        names = inspect.signature(type(self).__init__).parameters
        return {name: getattr(self, name) for name in names if name in fields}

    def shared_parameters(self) -> dict[str, tuple[str, ...]]:
        """By name, the paths for which one parameter stands. The first holds its value."""
        return {}

    def label_words(self) -> list[str]:
        """Its share of a model's name in a table."""
        return [type(self).__name__]

    def overrides(self, method: str, interface: type) -> bool:
        """Whether the part gives its own `method`, in place of that of an interface."""
        return getattr(type(self), method) is not getattr(interface, method)

    def replaced(self, **fields: object) -> Self:
        """A copy with some fields changed, static ones too, and nothing checked."""
        part = copy.copy(self)
        for name, value in fields.items():
            object.__setattr__(part, name, value)
        return part

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            domain = field.metadata.get("domain")
            value = getattr(self, field.name)
            if domain is None or (value is None and field.metadata.get("optional")):
                continue
            for leaf in jax.tree.leaves(value, is_leaf=lambda leaf: leaf is None):
                if isinstance(leaf, jax.core.Tracer):
                    continue
                if not eqx.is_array_like(leaf) or not domain.admits(np.asarray(leaf)):
                    raise ModelError(
                        f"{type(self).__name__}: {field.name} must be {domain}, not {leaf}."
                    )
                needed = domain.broken_tie(np.asarray(leaf))
                if needed:
                    raise ModelError(
                        f"{type(self).__name__}: {field.name} must be {needed}, not {leaf}."
                    )

    def __repr__(self) -> str:
        values = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self))
        shown = (f"{name}={_show(value)}" for name, value in values if not _is_empty(value))
        return f"{type(self).__name__}({', '.join(shown)})"


def _refuse_taken_name(cls: type, name: str) -> None:
    """A parameter must not hide a method or a setting that the library reads."""
    for base in cls.__mro__[1:]:
        is_ours = base.__module__.startswith("jaxrel.") and name in vars(base)
        if is_ours and name not in {field.name for field in dataclasses.fields(base)}:
            raise ModelError(
                f"{cls.__name__} cannot have a parameter named {name!r}, since every "
                f"{base.__name__} has a member of that name. Rename it, as in '{name}_'."
            )


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, dict | tuple) and not value)


def _show(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_show(item)}" for key, item in value.items()) + "}"
    if isinstance(value, float | np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer):
        return np.array2string(
            np.asarray(value), separator=", ", formatter={"float_kind": "{:.6g}".format}
        )
    return repr(value)
