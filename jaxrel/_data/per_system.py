"""Arguments with a value for each system. Labels match by id, and never by position."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from .._core.errors import DataError, warn
from .names import cell_text, listed

if TYPE_CHECKING:
    import pandas as pd


def is_instance(value: object, library: str, name: str) -> bool:
    """`isinstance` without the import: a library that is not loaded has made no value."""
    return library in sys.modules and isinstance(value, getattr(sys.modules[library], name))


def is_series(value: object) -> TypeGuard[pd.Series]:
    return is_instance(value, "pandas", "Series")


def is_data_frame(value: object) -> TypeGuard[pd.DataFrame]:
    return is_instance(value, "pandas", "DataFrame")


def by_id(values: Mapping[object, object] | pd.Series, option: str) -> dict[str, object]:
    """The values by the text of each id. An id may repeat only with the same value."""
    found: dict[str, object] = {}
    for key, value in values.items():
        name = cell_text(key)
        if name in found and cell_text(found[name]) != cell_text(value):
            raise DataError(f"{option} gives system {name!r} more than one value.")
        found[name] = value
    return found


def labelled_by_id(values: object, ids: np.ndarray) -> bool:
    """Whether `values` is a mapping, or a Series whose index names systems and not rows."""
    if not is_series(values):
        return isinstance(values, Mapping)
    labels, names = set(map(cell_text, values.index)), set(map(str, ids.tolist()))
    if values.index.name or labels >= names:
        return True
    # Other whole numbers are the row numbers of the frame that the values came from.
    numbered = values.index.dtype.kind in "iu"
    return labels < names if numbered else bool(labels & names) or ids.dtype.kind != "i"


def in_order(values: object, ids: np.ndarray, option: str) -> object:
    """`values` in the order of `ids`, if they are labelled by id. Each system must have one."""
    if not (is_series(values) or isinstance(values, Mapping)) or not labelled_by_id(values, ids):
        return values
    found, names = by_id(values, option), [str(name) for name in ids.tolist()]
    missing = [name for name in names if name not in found]
    if missing:
        raise DataError(f"{option} is given by system, but has no value for {listed(missing)}.")
    return [found[name] for name in names]


def check_positional(values: object, option: str) -> None:
    """Raise or warn where turning `values` into a plain array loses a mask, or an order of ids."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise DataError(f"{option} has masked values. Fill them in, as with .filled(value).")
    if (is_series(values) or is_data_frame(values)) and not values.index.is_monotonic_increasing:
        warn(
            f"{option} is taken by position, and its index is not in the order of a fleet's ids. "
            "Pass .loc[fleet.ids] to match by id, or .to_numpy() to keep this order.",
            UserWarning,
        )
