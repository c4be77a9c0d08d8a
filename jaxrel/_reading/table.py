"""Named columns of equal length, whatever held them."""

import copy
import dataclasses
import datetime
import numbers
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from .._core.errors import DataError
from .._data.names import listed, name_key, quoted, tidy
from . import limits


def cell_text(cell: Any) -> str:
    """A cell as a person would type it, so that 7, 7.0 and ' 7' are one label."""
    if isinstance(cell, str):
        return tidy(cell)
    if isinstance(cell, bytes):
        return tidy(cell.decode(errors="backslashreplace"))
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float | np.floating) and cell.is_integer() and abs(float(cell)) < 2**63:
        return str(int(cell))
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell)


def is_number(cell: Any) -> bool:
    return isinstance(cell, numbers.Number) and not isinstance(cell, complex | np.timedelta64)


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """One column's cells, with the row numbers that messages give."""

    name: str
    cells: np.ndarray
    rows: np.ndarray
    categorical: bool = False

    @classmethod
    def from_distinct(cls, index: np.ndarray, values: np.ndarray, rows: np.ndarray) -> "Column":
        column = cls("", values[index], rows)
        vars(column)["distinct"] = index, values
        return column

    def renamed(self, name: str) -> "Column":
        column = copy.copy(self)
        vars(column)["name"] = name
        return column

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's position among the distinct cells, and those. Text is parsed once a value."""
        import pandas as pd

        cells = self.cells
        if cells.dtype.kind == "M":
            cells = cells.astype("datetime64[us]")
        try:
            index, values = pd.factorize(cells)
        except (TypeError, ValueError):
            raise DataError(
                f"Column {quoted(self.name)} holds lists or other objects. Give one number, date "
                "or label a row; Fleet.from_times takes a list for each system."
            ) from None
        if values.dtype.kind == "M":
            values = values.astype(object)
        if (missing := index < 0).any():
            index[missing] = len(values)
            values = np.append(values.astype(object), [""])
        return index, values

    @cached_property
    def texts(self) -> list[str]:
        """The distinct cells as tidy text; a blank is ""."""
        cells = self.distinct[1].tolist()
        if set(map(type, cells)) == {str}:
            joined = "|".join(["", *cells, ""])
            untidy = "  " in joined or " |" in joined or "| " in joined
            if joined.isascii() and joined.isprintable() and not untidy:
                return cells
        return [cell_text(cell) for cell in cells]

    def blank(self) -> np.ndarray:
        if self.cells.dtype.kind in "biufMm":
            return self.cells != self.cells
        if "" not in self.texts:
            return np.zeros(len(self.cells), dtype=bool)
        return np.array([not text for text in self.texts], dtype=bool)[self.distinct[0]]

    def first_with(self, value: int) -> int:
        """The position of the first cell that holds distinct value number `value`."""
        return int(np.argmax(self.distinct[0] == value))

    def select(self, index: np.ndarray) -> "Column":
        column = dataclasses.replace(self, cells=self.cells[index], rows=self.rows[index])
        if "distinct" in vars(self):
            import pandas as pd

            positions, kept = pd.factorize(self.distinct[0][index])
            vars(column)["distinct"] = positions, self.distinct[1][kept]
        return column


@dataclasses.dataclass(frozen=True)
class Table:
    """Columns and row numbers. A text file has a `separator`, and may show its `decimal`."""

    columns: list[Column]
    rows: np.ndarray
    separator: str | None = None
    decimal: str | None = None
    system: Column | None = None

    @classmethod
    def from_frame(cls, frame: Any) -> "Table":
        named = _named_values(frame)
        arrays = [_array(name, values) for name, values in named]
        if len({len(array) for array in arrays}) > 1:
            lengths = (f"{quoted(n)}: {len(a)}" for (n, _), a in zip(named, arrays, strict=True))
            raise DataError(f"The columns differ in length ({', '.join(lengths)}).")
        count = len(arrays[0]) if arrays else 0
        limits.check_table_size(count, len(arrays))
        rows = np.arange(1, count + 1)
        columns = [
            Column(cell_text(name), array, rows, _is_categorical(values))
            for (name, values), array in zip(named, arrays, strict=True)
        ]
        return cls(columns, rows)

    def find(self, name: Any) -> Column | None:
        """The column of that name, in any case or spacing, and with or without a unit."""
        name = cell_text(name)
        key = name_key(name)
        found = (
            [column for column in self.columns if column.name == name]
            or [column for column in self.columns if name_key(column.name) == key]
            or [column for column in self.columns if bare_key(column.name) == key]
        )
        if len(found) > 1:
            raise DataError(
                f"More than one column could be {quoted(name)}: "
                f"{listed(column.name for column in found)}. Rename or remove one."
            )
        return found[0] if found else None

    def require(self, name: Any, option: str) -> Column:
        column = self.find(name)
        if column is None:
            raise DataError(f"{option}= names {quoted(name)}, but {self.describe_columns()}.")
        return column

    def describe_columns(self) -> str:
        return f"the columns are {listed((column.name for column in self.columns), 20)}"

    def select(self, index: np.ndarray) -> "Table":
        columns = [column.select(index) for column in self.columns]
        return Table(columns, self.rows[index], self.separator, self.decimal)

    def without_empty_rows(self, usually_filled: Column) -> "Table":
        empty = np.flatnonzero(usually_filled.blank())
        for column in self.columns:
            if not empty.size:
                return self
            empty = empty[Column(column.name, column.cells[empty], empty).blank()]
        return self.select(np.delete(np.arange(len(self.rows)), empty)) if empty.size else self

    def fail(self, position: int, cause: str) -> NoReturn:
        """Raise for the row at `position`, naming its system where that is known."""
        place = f"Row {self.rows[position]}"
        if self.system is not None:
            name = self.system.texts[self.system.distinct[0][position]]
            if name:
                place = f"System {name if name.isdigit() else quoted(name)}, {place.lower()}"
        raise DataError(f"{place}: {cause}")


def bare_key(name: str) -> str:
    """The key of a column name without a trailing unit, as in 'Time (h)'."""
    return name_key(name.partition("(")[0].partition("[")[0])


def _named_values(frame: Any) -> list[tuple[Any, Any]]:
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        levels = [name for name in frame.index.names if name and name not in frame.columns]
        return [(name, frame.index.get_level_values(name)) for name in levels] + [*frame.items()]
    if isinstance(frame, Mapping):
        return list(frame.items())
    if hasattr(frame, "get_columns"):
        return [(column.name, column) for column in frame.get_columns()]
    if names := getattr(getattr(frame, "dtype", None), "names", None):
        return [(name, frame[name]) for name in names]
    raise DataError(
        f"Expected a pandas or Polars DataFrame or a dict of columns, not {type(frame).__name__}. "
        "Use read_csv for a file, and Fleet.from_times for lists of times."
    )


def _array(name: Any, values: Any) -> np.ndarray:
    if isinstance(values, list | tuple):
        # NumPy would turn [1.5, "a"] and [nan, "a"] into text.
        plain = set(map(type, values)) <= {int, float}
        array = np.array(values) if plain else np.fromiter(values, dtype=object, count=len(values))
    elif isinstance(values, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    else:
        array = np.asarray(values)
    if array.ndim != 1:
        raise DataError(f"Column {quoted(name)} must be a flat sequence, with one value a row.")
    return array if array.dtype.kind in "biufMmO" else array.astype(object)


def _is_categorical(values: Any) -> bool:
    return type(getattr(values, "dtype", None)).__name__ in (
        "CategoricalDtype",
        "Categorical",
        "Enum",
    )
