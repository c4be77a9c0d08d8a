"""When each row happened and each system was watched, as dates or numbers, and then as ages."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from .._core.errors import DataError
from .._data.calendar import in_unit
from .._data.names import listed, quoted
from . import guesses
from .cells import CellReader
from .dates import DAY, durations, has_short_years, looks_like_durations, looks_like_years, shown
from .notices import assume, notify, refuse, spelt
from .roles import Roles
from .systems import Systems
from .table import Column, Table, as_column


@dataclasses.dataclass(frozen=True)
class Timeline:
    """Moments as the input has them, NaN or NaT where one is not given.

    `time`, `start` and `restored` hold one a row, and the rest one a system. Without an `origin`
    the moments are ages already.
    """

    time: np.ndarray
    start: np.ndarray | None
    restored: np.ndarray | None
    origin: np.ndarray | None
    entry: np.ndarray | None
    end: np.ndarray | None
    retired: np.ndarray | None
    unit: str | None

    @property
    def dated(self) -> bool:
        return self.time.dtype.kind == "M"

    def ages(self, moments: np.ndarray, systems: np.ndarray | slice = slice(None)) -> np.ndarray:
        if self.origin is None:
            return moments
        elapsed = moments - self.origin[systems]
        if self.dated:
            return in_unit(elapsed, self.unit or "days")
        # A difference has no more good digits than the numbers that it is taken from.
        size = np.fmax.reduce(np.abs(self.origin), initial=1.0)
        return np.round(elapsed, 14 - int(np.log10(size))) if np.isfinite(size) else elapsed


@dataclasses.dataclass(frozen=True)
class TimelineReader:
    cells: CellReader
    roles: Roles
    systems: Systems
    unit: str | None

    def read(self) -> Timeline:
        roles = self.roles
        if roles.dated and roles.layout == "gap":
            raise DataError("gap= takes times between events, not dates. Use time= for dates.")
        reader = dataclasses.replace(self, unit=self._unit())
        time = reader._moments(self.cells, roles.clock)
        start = reader._moments(self.cells, roles.start) if roles.start else None
        origin = reader._origin(time if start is None else start)
        entry, end, retired = (reader._per_system(x, origin) for x in ("entry", "end", "retired"))
        restored = reader._moments(self.cells, roles.restored, time) if roles.restored else None
        years = origin is not None and not roles.dated and looks_like_years(origin, whole=False)
        unit = "years" if years else reader.unit
        return Timeline(time, start, restored, origin, entry, end, retired, unit)

    def _unit(self) -> str | None:
        clock = self.roles.clock
        if self.roles.dated:
            return self.unit or "days"
        if clock.cells.dtype.kind == "O" and looks_like_durations(clock):
            return self.unit or "hours"
        return self.unit

    def _moments(
        self,
        cells: CellReader,
        column: Column,
        since: np.ndarray | None = None,
        closing: bool = False,
    ) -> np.ndarray:
        """Dates or numbers, like the clock. A duration counts `since` other moments."""
        if looks_like_durations(column) and (since is not None or not self.roles.dated):
            spans = durations(column)
            if isinstance(spans, int):
                cells.table.fail(
                    column.first_with(spans),
                    f"{quoted(column.texts[spans])} in column {quoted(column.name)} is not a "
                    "duration, as the first is. Write it as hours and minutes, such as 1250:30.",
                )
            if since is not None and self.roles.dated:
                if column.cells.dtype.kind != "m" and column is self.roles.restored:
                    assume(f"{quoted(column.name)} is the length of an outage, not a time of day.")
                return since + spans.astype("timedelta64[us]")
            if self.unit is None:
                refuse(
                    f"Column {quoted(column.name)} holds durations. Choose their unit with "
                    "unit=, such as 'hours'.",
                    unit="hours",
                )
            return in_unit(spans, self.unit)
        if self.roles.dated:
            return cells.dates(column, closing=closing)
        values = cells.numbers(column)
        if column is self.roles.clock and self.unit and not self._takes_unit(values):
            raise DataError(
                "unit= converts dates and durations, and these times are plain numbers."
            )
        if column.name in ("tl", "tr"):
            # SurPyval writes an infinite limit where there is none.
            values[np.isinf(values)] = np.nan
        return values

    def _takes_unit(self, times: np.ndarray) -> bool:
        if self.unit == "years" and looks_like_years(times, whole=False):
            return True
        return any(looks_like_durations(as_column(x)) for x in self.roles.bounds.values())

    def _origin(self, times: np.ndarray) -> np.ndarray | None:
        roles, table = self.roles, self.cells.table
        if roles.starts_at_first_row:
            origin = np.full(len(self.systems.ids), np.array(None).astype(times.dtype))
            np.fmin.at(origin, self.systems.index, times)
            return origin
        given = self._per_system("in_service", None)
        if given is not None:
            column = roles.bounds["in_service"]
            two_digits = roles.dated and isinstance(column, Column) and has_short_years(column)
            return _in_the_past(given, times, as_column(column)) if two_digits else given
        if not roles.dated:
            return None
        register = self.systems.register
        among = [c for c in roles.unexplained if (c in table.columns) == (register is None)]
        column = guesses.in_service(self.cells, among, times if register is None else None)
        first = np.fmin.reduce(times).astype("datetime64[D]")
        # An event at age zero suits no model, so the clocks start before the first.
        likely = column.name if column else str(first - DAY * int((times == first).any()))
        refuse(
            f"Column {quoted(roles.clock.name)} holds dates, and ages need the date when "
            "each system was new. Pass in_service= a column, a date or a dict by system, or "
            "in_service='first' to start each clock at the system's first row."
            + (f" The likeliest is {spelt(in_service=likely)}." if column else ""),
            in_service=likely,
        )

    def _per_system(self, role: str, origin: np.ndarray | None) -> np.ndarray | None:
        """One value a system, from a column, a mapping by id or one value for all."""
        given = self.roles.bounds.get(role)
        if given is None or isinstance(given, Column):
            return self._from_column(role, given, origin) if given else None
        if isinstance(given, Mapping):
            names = [str(name) for name in self.systems.ids.tolist()]
            if role != "in_service" and (unknown := given.keys() - set(names)):
                whose = "have no rows" if self.systems.register is None else "are not registered"
                raise DataError(
                    f"{role}= names systems that {whose}: {listed(sorted(unknown))}. Give each an "
                    "end, or leave it out."
                )
            table = Table.from_frame({role: [given.get(name) for name in names]})
        else:
            table = Table.from_frame({role: [given]})
        cells = dataclasses.replace(self.cells, table=table, peers=())
        try:
            parsed = self._moments(cells, table.columns[0], origin, role in ("end", "retired"))
        except DataError as error:
            cause = str(error).partition(": ")[2] or str(error)
            cause = cause.replace(f"in column '{role}'", f"in {role}=")
            if isinstance(given, str):
                cause += f" If it should name a column, {self.cells.table.describe_columns()}."
            raise DataError(cause.replace(f"Column '{role}'", f"{role}=")) from None
        values = np.broadcast_to(parsed, self.systems.ids.shape).copy()
        if column := self.roles.partial.get(role):
            own = self._from_column(role, column, origin)
            assume(f"{role}= fills only the blanks of column {quoted(column.name)}.")
            mapped = isinstance(given, Mapping) & (values == values)
            return np.where(np.isnan(own) | mapped, values, own)
        return values

    def _from_column(self, role: str, column: Column, origin: np.ndarray | None) -> np.ndarray:
        """The one value that each system has in `column`, where blanks do not count."""
        closing, register = role in ("end", "retired"), self.systems.register
        if register is not None and column in register.columns:
            cells = dataclasses.replace(self.cells, table=register, peers=(self.cells.table,))
            return self._moments(cells, column, origin, closing)
        system = self.systems.index
        since = origin[system] if origin is not None and looks_like_durations(column) else None
        values = self._moments(self.cells, column, since, closing)
        filled = values == values
        each = np.full(len(self.systems.ids), np.array(None).astype(values.dtype))
        each[system[filled][::-1]] = values[filled][::-1]
        if (differs := filled & (values != each[system])).any():
            row = int(differs.argmax())
            self.cells.table.fail(
                row,
                f"column {quoted(column.name)} is {shown(values[row])} here and "
                f"{shown(each[system[row]])} in an earlier row. It must hold one value for each "
                "system; for intervals, pass start= and stop=, and for outages, restored=.",
                **({"restored": column.name} if role == "end" else {}),
            )
        return each


def _in_the_past(origin: np.ndarray, times: np.ndarray, column: Column) -> np.ndarray:
    """A year of two digits, such as 50, is not 2050 if that is long after the last record."""
    import pandas as pd

    future = origin > np.fmax.reduce(times) + 366 * DAY
    if future.any():
        notify(
            f"Column {quoted(column.name)} has years of two digits. Those that would follow the "
            f"records, such as {shown(origin[future][0])}, were put a century earlier, and others "
            "may belong there too. Save the years in full."
        )
        origin[future] = (pd.DatetimeIndex(origin[future]) - pd.DateOffset(years=100)).to_numpy()
    return origin
