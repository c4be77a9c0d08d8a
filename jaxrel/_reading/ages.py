"""The age of each row and the ages at which each system was watched, from numbers or dates."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.errors import DataError
from .._data.names import listed, quoted
from .._data.options import SECONDS_IN
from .cells import CellReader
from .roles import Roles
from .table import Column, Table, cell_text


@dataclasses.dataclass(frozen=True)
class Ages:
    """`time` and `start` hold one age a row; `entry` and `end`, one a system. NaN is not given."""

    time: np.ndarray
    start: np.ndarray | None
    entry: np.ndarray | None
    end: np.ndarray | None


def is_mapping(value: Any) -> bool:
    return hasattr(value, "items")


def starts_at_first_row(roles: Roles) -> bool:
    return isinstance(roles.in_service, str) and roles.in_service == "first"


@dataclasses.dataclass(frozen=True)
class AgeReader:
    cells: CellReader
    roles: Roles
    ids: np.ndarray
    system: np.ndarray
    unit: str | None

    def read(self) -> Ages:
        return self._from_dates() if self.roles.dated else self._from_numbers()

    def _from_numbers(self) -> Ages:
        roles = self.roles
        durations = roles.clock.cells.dtype.kind == "m"
        if durations and self.unit is None:
            raise DataError(
                f"Column {quoted(roles.clock.name)} holds durations. Choose their unit with "
                "unit=, such as 'hours'."
            )
        if self.unit and not durations:
            raise DataError(
                "unit= converts dates and durations, and these times are plain numbers."
            )

        def numbers(cells: CellReader, column: Column) -> np.ndarray:
            if column.cells.dtype.kind == "m":
                return self._in_unit(column.cells)
            values = cells.numbers(column)
            if column.name in ("tl", "tr"):
                # SurPyval writes an infinite limit where there is none.
                values[np.isinf(values)] = np.nan
            return values

        return Ages(
            time=numbers(self.cells, roles.clock),
            start=None if roles.start is None else numbers(self.cells, roles.start),
            entry=self._per_system("entry", numbers),
            end=self._per_system("end", numbers),
        )

    def _from_dates(self) -> Ages:
        roles, table = self.roles, self.cells.table
        if roles.gaps:
            raise DataError("gap= takes times between events, not dates. Use time= for dates.")
        dates = self.cells.dates(roles.clock)
        starts = None if roles.start is None else self.cells.dates(roles.start)
        origin = self._in_service(dates if starts is None else starts)
        time = self._in_unit(dates - origin[self.system])
        if (early := time < 0).any():
            row = int(early.argmax())
            table.fail(
                row,
                f"the date {_day(dates[row])} is before the system went into service, on "
                f"{_day(origin[self.system[row]])}. Correct one of them.",
            )
        entry, end = (self._per_system(option, CellReader.dates) for option in ("entry", "end"))
        if end is not None:
            if (late := np.fmax(dates, origin[self.system]) > end[self.system]).any():
                row = int(late.argmax())
                table.fail(
                    row,
                    f"{_day(np.fmax(dates[row], origin[self.system[row]]))} is after the end of "
                    f"records, {_day(end[self.system[row]])}. Correct one of them.",
                )
            end = self._in_unit(end - origin)
        return Ages(
            time=time,
            start=None if starts is None else self._in_unit(starts - origin[self.system]),
            # A system put into service after the records began was watched from new.
            entry=None if entry is None else np.maximum(self._in_unit(entry - origin), 0.0),
            end=end,
        )

    def _in_service(self, dates: np.ndarray) -> np.ndarray:
        if starts_at_first_row(self.roles):
            origin = np.full(len(self.ids), np.datetime64("NaT", "us"), dtype=dates.dtype)
            np.fmin.at(origin, self.system, dates)
        elif (given := self._per_system("in_service", CellReader.dates)) is not None:
            origin = given
        else:
            raise DataError(
                f"Column {quoted(self.roles.clock.name)} holds dates, and ages need the date when "
                "each system was new. Pass in_service= a column, a date or a dict by system, or "
                "in_service='first' to start each clock at the system's first row."
            )
        if (missing := np.isnat(origin)[self.system]).any():
            self.cells.table.fail(
                int(missing.argmax()), "the system has no in-service date. Give it in in_service=."
            )
        return origin

    def _in_unit(self, durations: np.ndarray) -> np.ndarray:
        return durations / np.timedelta64(1, "s") / SECONDS_IN[self.unit or "days"]

    def _per_system(
        self, option: str, read: Callable[[CellReader, Column], np.ndarray]
    ) -> np.ndarray | None:
        """One value a system, from a column, a mapping by id or one value for all."""
        given = getattr(self.roles, option)
        if given is None:
            return None
        if isinstance(given, Column):
            return self._constant(given, read(self.cells, given))
        if is_mapping(given):
            by_id = {cell_text(name): value for name, value in given.items()}
            names = [str(name) for name in self.ids.tolist()]
            if option != "in_service" and (unknown := by_id.keys() - set(names)):
                raise DataError(
                    f"{option}= names systems that have no rows: {listed(sorted(unknown))}. Give "
                    "each an end, or leave it out."
                )
            values = [by_id.get(name) for name in names]
        elif np.ndim(given):
            raise DataError(f"{option}= takes a column's name, one value, or a dict by system.")
        else:
            values = [given]
        table = Table.from_frame({option: values})
        try:
            parsed = read(dataclasses.replace(self.cells, table=table), table.columns[0])
        except DataError as error:
            cause = str(error).partition(": ")[2].replace(f"in column '{option}'", f"in {option}=")
            if isinstance(given, str):
                cause += f" If it should name a column, {self.cells.table.describe_columns()}."
            raise DataError(cause) from None
        return np.broadcast_to(parsed, self.ids.shape).copy()

    def _constant(self, column: Column, values: np.ndarray) -> np.ndarray:
        """The one value that each system has in `column`, where blanks do not count."""
        filled = values == values
        each = np.full(len(self.ids), np.array(None).astype(values.dtype))
        each[self.system[filled][::-1]] = values[filled][::-1]
        if (differs := filled & (values != each[self.system])).any():
            row = int(differs.argmax())
            self.cells.table.fail(
                row,
                f"column {quoted(column.name)} is {_day(values[row])} here and "
                f"{_day(each[self.system[row]])} in an earlier row. It must hold one value for "
                "each system; for intervals, pass start= and stop=.",
            )
        return each


def _day(value: Any) -> str:
    return cell_text(value.item())
