"""Reading a fleet's columns for a model, and naming the rows that it cannot use."""

from collections.abc import Mapping

import numpy as np

from .._core.arrays import Numbers, namespace
from .._core.errors import DataError
from .._data.events import Column, Labels
from .._data.fleet import Fleet


def name_rows(fleet: Fleet, mask: np.ndarray, most: int = 3) -> str:
    rows = np.flatnonzero(mask)
    named = "; ".join(fleet.describe_row(row) for row in rows[:most])
    return named + (f" and {len(rows) - most:,} more" if len(rows) > most else "")


def refuse_rows(fleet: Fleet, mask: np.ndarray, cause: str) -> None:
    if mask.any():
        raise DataError(f"At {name_rows(fleet, mask)}: {cause}")


def column(fleet: Fleet, name: str) -> np.ndarray:
    if name not in fleet.columns:
        present = ", ".join(map(repr, fleet.columns)) or "no further columns"
        raise DataError(f"The model needs a column {name!r}, but the fleet has {present}.")
    return fleet.columns[name]


def numeric_column(fleet: Fleet, name: str) -> np.ndarray:
    values = column(fleet, name)
    if not is_numeric(values):
        text = np.array([bool(value) and not _is_number(value) for value in values])
        refuse_rows(fleet, text, f"{name!r} holds text, and the model needs a number.")
        raise DataError(f"The column {name!r} was read as text, and the model needs numbers.")
    return values


def numbers_in(columns: Mapping[str, Column], name: str) -> Numbers:
    values = columns[name]
    if isinstance(values, Labels):
        raise DataError(f"The column {name!r} holds text, and the model needs numbers.")
    return namespace(values).asarray(values, dtype=float)


def is_numeric(values: Column) -> bool:
    return not isinstance(values, Labels) and values.dtype.kind in "fiub"


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
