"""Reading a fleet's columns for a model, and naming the rows that it cannot use."""

from collections.abc import Mapping

import numpy as np

from .._core.arrays import Numbers, namespace
from .._core.errors import DataError
from .._core.messages import Message
from .._data.events import Column, Labels
from .._data.fleet import FAILURE, Fleet
from .._data.names import cell_text, listed

CAUSE = "cause"  # the column in which the reader puts what failed


def name_rows(fleet: Fleet, mask: np.ndarray, most: int = 3) -> str:
    """Name the first few flagged rows for a message, and count the rest."""
    rows = np.flatnonzero(mask)
    named = "; ".join(fleet.describe_row(row) for row in rows[:most])
    return named + (f" and {len(rows) - most:,} more" if len(rows) > most else "")


def refuse_rows(fleet: Fleet, mask: np.ndarray, cause: str) -> None:
    """Raise a DataError that names the flagged rows and the cause, if any row is flagged."""
    if mask.any():
        raise DataError(Message(f"At {name_rows(fleet, mask)}: ", cause))


def column(fleet: Fleet, name: str) -> np.ndarray:
    if name not in fleet.columns:
        present = ", ".join(map(repr, fleet.columns)) or "no further columns"
        raise DataError(f"The model needs a column {name!r}, but the fleet has {present}.")
    return fleet.columns[name]


def numeric_column(fleet: Fleet, name: str) -> np.ndarray:
    values = column(fleet, name)
    if not is_numeric(values):
        text = np.array([bool(value) and not is_number(value) for value in values])
        refuse_rows(fleet, text, f"{name!r} holds text, and the model needs a number.")
        raise DataError(f"The column {name!r} was read as text, and the model needs numbers.")
    return values


def failures_of(fleet: Fleet, cause: str, required: bool = True) -> np.ndarray:
    """Which rows are failures with this label. If `required`, some must be."""
    if CAUSE not in fleet.columns:
        raise DataError("The fleet has no column 'cause'. Name it with cause= when reading it.")
    failed = fleet.kind == FAILURE
    values, places = np.unique(fleet.columns[CAUSE][failed], return_inverse=True)
    labels = [cell_text(value) for value in values]
    chosen = np.array([label.casefold() == cell_text(cause).casefold() for label in labels], bool)
    if required and not chosen.any():
        raise DataError(f"No failure has the cause {cause!r}; the causes are {listed(labels)}.")
    failed[failed] = chosen[places]
    return failed


def numbers_in(columns: Mapping[str, Column], name: str) -> Numbers:
    values = columns[name]
    if isinstance(values, Labels):
        raise DataError(f"The column {name!r} holds text, and the model needs numbers.")
    return namespace(values).asarray(values, dtype=float)


def is_numeric(values: Column) -> bool:
    return not isinstance(values, Labels) and values.dtype.kind in "fiub"


def is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
