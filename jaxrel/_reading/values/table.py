"""Named columns of equal length, whatever held them."""

import copy
import dataclasses
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, Protocol, TypeAlias, TypeVar, runtime_checkable

import numpy as np

from ..._core.errors import DataError
from ..._core.messages import Part, option
from ..._data.account import EMPTY
from ..._data.names import cell_text, listed, name_key, quoted
from ..._data.per_system import is_data_frame
from .. import limits
from ..notices import TABLE_ROWS, leave_out, refuse, row_name

R = TypeVar("R")
# What each convention makes of a column's distinct cells, or the first of them that it cannot read.
Readings: TypeAlias = dict[str, np.ndarray | int]

# As a position among distinct cells: a blank that is added after the last of them.
_BLANK = -1
EACH_ROW = "row"
SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")


def is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Number) and not isinstance(cell, complex | np.timedelta64)


class Distinct(NamedTuple):
    """The different `values` in a column, and each cell's position among them."""

    codes: np.ndarray
    values: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """One column's cells, with the row numbers that messages give.

    `faults` describes, by row, the cells of a workbook that look blank but hold an error.
    """

    name: str
    cells: np.ndarray
    rows: np.ndarray
    categorical: bool = False
    faults: Mapping[int, str] = dataclasses.field(default_factory=dict)
    parts: tuple[str, ...] = ()  # the input's own names for it, if it was renamed or joined
    # What was worked out from the cells. Copies under another name share it.
    memo: dict[object, Any] = dataclasses.field(default_factory=dict, init=False, repr=False)

    @classmethod
    def from_distinct(cls, index: np.ndarray, values: np.ndarray, rows: np.ndarray) -> "Column":
        column = cls("", values[index], rows)
        column.memo["distinct"] = Distinct(index, values)
        return column

    def changed(self, **fields: object) -> "Column":
        """The same cells under other fields, without finding the distinct ones again."""
        column = copy.copy(self)
        vars(column).update(fields)
        return column

    def blanked(self, where: np.ndarray) -> "Column":
        kind = self.cells.dtype.kind
        cells = self.cells.astype(self.cells.dtype if kind in "fMm" else object)
        cells[where] = None
        column = dataclasses.replace(self, cells=cells)
        if kind == "O" and "distinct" in self.memo:
            self._hand_down(column, np.where(where, _BLANK, self.distinct.codes))
        return column

    def per_row(self, values: Sequence[object], dtype: type = bool) -> np.ndarray:
        """Spread one value for each distinct cell over the rows."""
        return np.array(values, dtype=dtype)[self.distinct.codes]

    def remembered(self, work: Callable[["Column"], R]) -> R:
        """The result of `work` on this column, which is done only once."""
        if work not in self.memo:
            self.memo[work] = work(self)
        return self.memo[work]

    @property
    def distinct(self) -> Distinct:
        """The cells in a form in which text is parsed once a value."""
        if "distinct" not in self.memo:
            self.memo["distinct"] = self._factorized()
        return self.memo["distinct"]

    def _factorized(self) -> Distinct:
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
        missing = index < 0
        if missing.any():
            index[missing] = len(values)
            values = np.append(values.astype(object), [""])
        return Distinct(index, values)

    @property
    def texts(self) -> list[str]:
        """The distinct cells as tidy text; a blank is ""."""
        return self.remembered(Column._tidy_texts)

    def _tidy_texts(self) -> list[str]:
        cells = self.distinct.values.tolist()
        if set(map(type, cells)) == {str}:
            joined = "|".join(["", *cells, ""])
            untidy = "  " in joined or " |" in joined or "| " in joined
            if joined.isascii() and joined.isprintable() and not untidy:
                return cells
        return [cell_text(cell) for cell in cells]

    def blank(self) -> np.ndarray:
        return self.remembered(Column._blanks).copy()

    def _blanks(self) -> np.ndarray:
        if self.cells.dtype.kind in "biufMm":
            return self.cells != self.cells
        if "" not in self.texts:
            return np.zeros(len(self.cells), dtype=bool)
        return self.per_row([not text for text in self.texts])

    def first_with(self, value: int) -> int:
        """The position of the first cell that holds distinct value number `value`."""
        return int(np.argmax(self.distinct.codes == value))

    def select(self, index: np.ndarray) -> "Column":
        column = dataclasses.replace(self, cells=self.cells[index], rows=self.rows[index])
        if "distinct" in self.memo:
            self._hand_down(column, self.distinct.codes[index])
        return column

    def _hand_down(self, column: "Column", positions: np.ndarray) -> None:
        """Spare a column the work done here. `positions` are its cells among the distinct ones."""
        import pandas as pd

        index, kept = pd.factorize(positions)
        values = self.distinct.values
        values = np.append(values, [""]) if _BLANK in kept else values
        column.memo["distinct"] = Distinct(index, values[kept])
        column.memo["source"] = self, kept
        if Column._tidy_texts in self.memo:
            texts = np.array([*self.texts, ""], dtype=object)
            column.memo[Column._tidy_texts] = texts[kept].tolist()

    def readings(self, read: Callable[["Column"], Readings]) -> Readings:
        """What `read` makes of the distinct cells, taken from the source column if that has it."""
        return self._known_readings(read) or self.remembered(read)

    def _known_readings(self, read: Callable[["Column"], Readings]) -> Readings:
        if read in self.memo or "source" not in self.memo:
            return self.memo.get(read, {})
        source, kept = self.memo["source"]
        return {
            convention: np.append(values, np.array(None).astype(values.dtype))[kept]
            for convention, values in source._known_readings(read).items()
            if isinstance(values, np.ndarray)
        }


@dataclasses.dataclass(frozen=True)
class Table:
    """Columns and row numbers. A text file has a `separator`, and may show its `decimal`.

    A workbook counts its days from `epoch`.
    """

    columns: list[Column]
    rows: np.ndarray
    separator: str | None = None
    decimal: str | None = None
    system: Column | None = None
    epoch: np.datetime64 = SPREADSHEET_EPOCH

    @classmethod
    def from_frame(cls, frame: object) -> "Table":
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

    def find(self, name: object) -> Column | None:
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

    def require(self, name: object, role: str) -> Column:
        column = self.find(name)
        if column is None:
            refuse(option(role), f" names {quoted(name)}, but {self.describe_columns()}.")
        return column

    def describe_columns(self) -> str:
        return f"the columns are {listed((column.name for column in self.columns), 20)}"

    def select(self, index: np.ndarray) -> "Table":
        chosen = {column: column.select(index) for column in self.columns}
        return dataclasses.replace(self.replacing(chosen), rows=self.rows[index])

    def replacing(self, new: Mapping[Column, Column]) -> "Table":
        columns = [new.get(column, column) for column in self.columns]
        system = self.system and new.get(self.system, self.system)
        return dataclasses.replace(self, columns=columns, system=system)

    def with_row_ids(self) -> "Table":
        """With a column `row` that makes each row a system of its own."""
        ids = Column(EACH_ROW, np.arange(1, len(self.rows) + 1), self.rows)
        return dataclasses.replace(self, columns=[ids, *self.columns])

    def numbered(self, number: int) -> "Table":
        """The table as one of several, whose rows messages tell apart."""
        offset = number * TABLE_ROWS
        rows = self.rows + offset
        columns = [
            column.changed(rows=rows, faults={r + offset: x for r, x in column.faults.items()})
            for column in self.columns
        ]
        return dataclasses.replace(self, columns=columns, rows=rows)

    def without_empty_rows(self, usually_filled: Column) -> "Table":
        empty = np.flatnonzero(usually_filled.blank())
        for column in self.columns:
            if not empty.size:
                return self
            empty = empty[~np.isin(self.rows[empty], list(column.faults))]
            empty = empty[Column(column.name, column.cells[empty], empty).blank()]
        leave_out(self.rows[empty], EMPTY)
        return self.select(np.delete(np.arange(len(self.rows)), empty)) if empty.size else self

    def place(self, position: int) -> str:
        """The row at `position`, with its system where that is known."""
        row = row_name(self.rows[position])
        name = "" if self.system is None else cell_text(self.system.cells[position])
        if not name:
            return row.capitalize()
        return f"System {name if name.isdigit() else quoted(name)}, {row}"

    def fail(self, position: int, *cause: Part, **remedy: object) -> NoReturn:
        refuse(f"{self.place(position)}: ", *cause, **remedy)


def as_column(given: object) -> Column:
    """The values of an option that takes a column, a mapping by id or one value."""
    if isinstance(given, Column):
        return given
    values = [*given.values()] if isinstance(given, Mapping) else [given]
    return Table.from_frame({"": values}).columns[0]


def bare_key(name: str) -> str:
    """The key of a column name without a trailing unit, as in 'Time (h)'."""
    return name_key(name.partition("(")[0].partition("[")[0])


def is_frame(value: object) -> bool:
    """Whether `value` is a table in memory."""
    structured = isinstance(value, np.ndarray) and bool(value.dtype.names)
    return structured or is_data_frame(value) or isinstance(value, Mapping | _HasColumns)


@runtime_checkable
class _HasColumns(Protocol):
    """A Polars frame."""

    def get_columns(self) -> list[Any]: ...


def _named_values(frame: object) -> list[tuple[object, object]]:
    if is_data_frame(frame):
        levels = [name for name in frame.index.names if name and name not in frame.columns]
        return [(name, frame.index.get_level_values(name)) for name in levels] + [*frame.items()]
    if isinstance(frame, Mapping):
        return list(frame.items())
    if isinstance(frame, _HasColumns):
        return [(column.name, column) for column in frame.get_columns()]
    if isinstance(frame, np.ndarray) and frame.dtype.names:
        return [(name, frame[name]) for name in frame.dtype.names]
    raise DataError(
        f"Expected a pandas or Polars DataFrame or a dict of columns, not {type(frame).__name__}. "
        "Use read_csv for a file, and Fleet.from_times for lists of times."
    )


def _array(name: object, values: object) -> np.ndarray:
    if isinstance(values, list | tuple):
        # NumPy would turn [1.5, "a"] and [nan, "a"] into text.
        plain = set(map(type, values)) <= {int, float}
        unmasked = (None if cell is np.ma.masked else cell for cell in values)
        array = np.array(values) if plain else np.fromiter(unmasked, object, count=len(values))
    elif isinstance(values, np.ma.MaskedArray):
        # Dates and durations have a blank of their own, and would turn into integers as objects.
        array = values.data.astype(values.dtype if values.dtype.kind in "fMm" else object)
        array[np.ma.getmaskarray(values)] = None
    elif _holds_integers(values) and np.asarray(values).dtype.kind == "f":
        # NumPy makes floats of integers with a blank among them, which merges ids above 2**53.
        array = np.array(values.to_list(), dtype=object)  # type: ignore[attr-defined]
    else:
        array = np.asarray(values)
    if array.ndim != 1:
        raise DataError(f"Column {quoted(name)} must be a flat sequence, with one value a row.")
    return array if array.dtype.kind in "biufMmO" else array.astype(object)


def _holds_integers(values: object) -> bool:
    """Whether a pandas or Polars column is of integers, which may be nullable."""
    return "int" in str(getattr(values, "dtype", "")).lower() and hasattr(values, "to_list")


def _is_categorical(values: object) -> bool:
    """Whether a pandas or Polars column was declared to hold categories."""
    return str(getattr(values, "dtype", "")).startswith(("category", "Categorical", "Enum"))
