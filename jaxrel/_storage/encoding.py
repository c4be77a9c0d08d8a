"""Models and results as plain JSON values."""

import base64
import enum
import inspect
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .constructors import arguments_of
from .records import RECORDS
from .vocabulary import ITSELF, OWN, TYPE, field_names, name_of

# A small array is listed, so that a person can read it. A larger one is saved as bytes, which are
# compact.
_MOST_LISTED = 256


def encode(value: Any) -> Any:
    """Turn a value into plain JSON values, with a type tag on whatever JSON has no form for."""
    if isinstance(value, enum.Enum):
        return {**_named(type(value)), "name": value.name}
    if isinstance(value, np.float64 | np.integer | np.bool_ | np.str_):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {TYPE: "float", "value": str(value)}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return _array(value)
    for name, record in RECORDS.items():
        if type(value) is record.cls:
            return {TYPE: name} | _entries(record.entries(value))
    if name_of(type(value)) is not None:
        return _named(type(value)) | _entries(arguments_of(value))
    fields = field_names(type(value))
    if fields is not None:
        return _named(type(value)) | _entries({name: getattr(value, name) for name in fields})
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {TYPE: "tuple", "items": encode(list(value))}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key != TYPE for key in value):
            return _entries(value)
        return {TYPE: "dict", "items": [encode(list(pair)) for pair in value.items()]}
    if isinstance(value, jax.tree_util.Partial):
        return {TYPE: "partial", "items": encode([value.func, value.args, value.keywords])}
    has_name = inspect.isfunction(inspect.unwrap(value)) and value.__name__.isidentifier()
    if has_name or name_of(value) is not None:
        return _named(value) | {ITSELF: True}
    raise TypeError(
        f"{value!r} cannot be saved. A field may hold numbers, text, arrays, Equinox modules, "
        "dataclasses and functions defined with def, or lists, tuples and dicts of those."
    )


def _entries(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: encode(value) for name, value in values.items()}


def _named(thing: Any) -> dict[str, Any]:
    """The type tag of a class or function, marked if it is the user's own."""
    name = name_of(thing)
    return {TYPE: thing.__name__, OWN: True} if name is None else {TYPE: name}


def _array(value: Any) -> dict[str, Any]:
    """Small arrays are listed, to be readable; large ones are little-endian bytes in base 64."""
    array = np.asarray(value)
    saved: dict[str, Any] = {TYPE: "array", "dtype": array.dtype.name, "shape": list(array.shape)}
    if isinstance(value, jax.Array):
        saved["jax"] = True
    if array.dtype.kind in "OUT":
        return saved | {"dtype": "object", "values": encode(array.ravel().tolist())}
    if array.dtype.kind not in "biuf":
        raise TypeError(f"An array of {array.dtype} cannot be saved.")
    if array.size <= _MOST_LISTED:
        return saved | {"values": encode(array.ravel().tolist())}
    little = array.astype(array.dtype.newbyteorder("<"), copy=False)
    return saved | {"base64": base64.b64encode(little.tobytes()).decode()}
