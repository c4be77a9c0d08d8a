"""Models and results from plain JSON values, built only of classes that are already known."""

import base64
import dataclasses
import enum
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._core.errors import DataError
from .._core.parameters import as_parameter
from .._data.names import listed, quoted
from .constructors import construct
from .records import RECORDS
from .vocabulary import ITSELF, LATER_KEYS, OWN, TYPE, built_in, field_names


class MissingClassError(DataError):
    """The file is sound, but needs something that the caller did not pass."""


def decode(saved: Any, own: Mapping[str, Any]) -> Any:
    """Undo `encode`. A malformed value raises whichever ordinary error it runs into."""
    if isinstance(saved, list):
        return [decode(item, own) for item in saved]
    if not isinstance(saved, dict):
        return saved
    if TYPE not in saved:
        return {key: decode(item, own) for key, item in saved.items()}
    name = saved[TYPE]
    known = [key for key in saved if not key.startswith("@") or key in LATER_KEYS]
    fields = {key: decode(saved[key], own) for key in known}
    if saved.get(OWN):
        if name not in own:
            raise MissingClassError(
                f"The file uses {quoted(name)}, which is no part of jaxrel. Loading imports "
                "nothing, so pass your definition of it: load(path, classes=[...])."
            )
        return own[name] if saved.get(ITSELF) else _own_instance(own[name], fields)
    if name in _BUILDERS:
        return _BUILDERS[name](**fields)
    if name not in built_in():
        raise MissingClassError(
            f"The file uses {quoted(name)}, which this version of jaxrel does not have. Upgrade "
            "jaxrel."
        )
    return built_in()[name] if saved.get(ITSELF) else construct(built_in()[name], fields)


def _own_instance(cls: Any, fields: dict[str, Any]) -> Any:
    """Set the fields directly, since a constructor's arguments need not be the fields."""
    if isinstance(cls, enum.EnumType):
        return cls[fields["name"]]
    names = field_names(cls)
    if dataclasses.is_dataclass(cls):  # a subclass of ours inherits the fields added since
        later = [field for field in dataclasses.fields(cls) if field.metadata.get("later")]
        fields = {field.name: field.default for field in later} | fields
    if names is None or set(names) != fields.keys():
        raise MissingClassError(
            f"The saved {cls.__name__} has the fields {listed(fields) or 'none'}, but the class "
            f"has {listed(names or ()) or 'none'}."
        )
    if issubclass(cls, tuple):
        return cls(**fields)
    instance = object.__new__(cls)
    for field in dataclasses.fields(cls):
        value = fields[field.name]
        if "domain" in field.metadata:
            value = jax.tree.map(lambda x: as_parameter(x) if type(x) is float else x, value)
        object.__setattr__(instance, field.name, value)
    for base in cls.__mro__:
        check = vars(base).get("__check_init__")
        if check:
            check(instance)
    return instance


def _array(dtype: str, shape: list[int], **content: Any) -> Any:
    """Rebuild an array from its listed values, or from its bytes in base 64."""
    if np.dtype(dtype).kind not in "biufO":
        raise ValueError(f"it holds an array of {quoted(dtype)}")
    if "base64" in content:
        data = base64.b64decode(content["base64"], validate=True)
        array = np.frombuffer(data, np.dtype(dtype).newbyteorder("<")).astype(dtype)
    else:
        array = np.array(content["values"], dtype=dtype)
    return jax.device_put(array.reshape(shape)) if content.get("jax") else array.reshape(shape)


def _partial(items: list[Any]) -> jax.tree_util.Partial:
    function, arguments, keywords = items
    return jax.tree_util.Partial(function, *arguments, **keywords)


_BUILDERS: dict[str, Any] = {
    "float": lambda value: float(value),
    "tuple": lambda items: tuple(items),
    "dict": lambda items: dict(items),
    "partial": _partial,
    "array": _array,
} | {name: record.build for name, record in RECORDS.items()}
