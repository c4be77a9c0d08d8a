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
from .._data.fleet import FIRST_MAINTENANCE, Fleet
from .._data.names import listed, quoted
from .._data.pairs import Pairs
from .._fit.fit_result import Fit
from .._fit.results import Status
from .encoding import OWN, TYPE
from .vocabulary import built_in, field_names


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
    fields = {key: decode(item, own) for key, item in saved.items() if not key.startswith("@")}
    if saved.get(OWN):
        if name not in own:
            raise MissingClassError(
                f"The file uses {quoted(name)}, which is no part of jaxrel. Loading imports "
                "nothing, so pass your definition of it: load(path, classes=[...])."
            )
        thing = own[name]
    elif name in _BUILDERS:
        return _BUILDERS[name](**fields)
    elif name in built_in():
        thing = built_in()[name]
    else:
        raise ValueError(f"it names {quoted(name)}, which this version of jaxrel does not have")
    if saved.get("@itself"):
        return thing
    if isinstance(thing, enum.EnumType):
        return thing[fields["name"]]
    return _instance(thing, fields, bool(saved.get(OWN)))


def _instance(cls: Any, fields: dict[str, Any], is_own: bool) -> Any:
    """Set the fields directly, since a constructor's arguments need not be the fields."""
    names = field_names(cls)
    if names is None or set(names) != fields.keys():
        error = MissingClassError if is_own else ValueError
        raise error(
            f"The saved {cls.__name__} has the fields {listed(fields) or 'none'}, but the class "
            f"has {listed(names or ()) or 'none'}"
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
        if check := vars(base).get("__check_init__"):
            check(instance)
    if isinstance(instance, Fit):
        _check_fit(instance)
    return instance


def _check_fit(fit: Fit) -> None:
    square = (len(fit.free),) * 2
    if not (
        isinstance(fit.data, Fleet | Pairs)
        and isinstance(fit.status, Status)
        and sorted([*fit.free, *fit.fixed]) == sorted(fit.params)
        and fit.information.shape == fit.covariance.shape == square
    ):
        raise ValueError("the parts of the fit do not belong together")


def _array(dtype: str, shape: list[int], **content: Any) -> Any:
    if np.dtype(dtype).kind not in "biufO":
        raise ValueError(f"it holds an array of {quoted(dtype)}")
    if "base64" in content:
        data = base64.b64decode(content["base64"], validate=True)
        array = np.frombuffer(data, np.dtype(dtype).newbyteorder("<")).astype(dtype)
    else:
        array = np.array(content["values"], dtype=dtype)
    return jax.device_put(array.reshape(shape)) if content.get("jax") else array.reshape(shape)


def _fleet(**fields: Any) -> Fleet:
    fleet = Fleet(**fields)
    offsets, rows = fleet.offsets, fleet.time.shape
    per_row = [fleet.kind, fleet.observed, *fleet.columns.values()]
    if not (
        offsets.shape == (len(fleet.ids) + 1,)
        and (offsets[0], offsets[-1]) == (0, *rows)
        and (np.diff(offsets) > 0).all()
        and all(values.shape == rows for values in per_row)
        and np.isfinite(fleet.time).all()
        and (fleet.gap >= 0).all()
        and np.isin(fleet.kind, range(FIRST_MAINTENANCE + len(fleet.maintenance))).all()
    ):
        raise ValueError("the rows of the fleet do not belong together")
    return fleet


_BUILDERS: dict[str, Any] = {
    "float": lambda value: float(value),
    "tuple": lambda items: tuple(items),
    "dict": lambda items: dict(items),
    "partial": lambda items: jax.tree_util.Partial(items[0], *items[1], **items[2]),
    "array": _array,
    "Fleet": _fleet,
    "Pairs": Pairs,
}
