"""When each row happened and each system was observed, as dates or numbers, and then as ages."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np

from ..._core.errors import DataError
from ..._core.messages import Message, message_of, option, use
from ..._data.calendar import in_unit
from ..._data.names import listed, quoted
from ..._data.options import TableOptions
from ..notices import assume, current, notify, refuse
from ..roles import guesses
from ..roles.assignment import Roles
from ..values.cells import CellReader
from ..values.dates import (
    DAY,
    durations,
    has_short_years,
    looks_like_durations,
    looks_like_years,
    shown,
)
from ..values.table import Column, Table, as_column
from .restorations import after_lengths
from .systems import Systems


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
    """Reads every column and option of moments in the same way as the clock."""

    cells: CellReader
    roles: Roles
    systems: Systems
    unit: str | None
    options: TableOptions
    # The column of times before any filter, whose first and last moments are those of the records.
    whole_clock: Column

    @property
    def drops(self) -> bool:
        return self.options.get("unmatched") == "drop"

    def read(self) -> Timeline:
        roles = self.roles
        if roles.dated and roles.layout == "gap":
            refuse(
                option("gap"),
                " takes times between events, not dates. Name dates with ",
                option("time"),
                ".",
            )
        reader = dataclasses.replace(self, unit=self._unit())
        extremes = reader._extremes()
        time = reader._times()
        start = reader._moments(self.cells, roles.start) if roles.start else None
        earliest = time if start is None else start
        first, last = extremes or (np.fmin.reduce(earliest), np.fmax.reduce(time))
        origin = None if roles.starts_with_records else reader._origin(earliest)
        entry = reader._edge("entry", "first", first, origin)
        if roles.starts_with_records:
            opening = reader._for_all(first)
            entry = opening if entry is None else np.where(np.isnan(entry), opening, entry)
            origin = reader._origin_of_records(entry, time)
        end, retired = (
            reader._edge("end", "last", last, origin),
            reader._per_system("retired", origin),
        )
        restored = reader._restorations(time)
        years = origin is not None and not roles.dated and looks_like_years(origin, whole=False)
        unit = "years" if years else reader.unit
        return Timeline(time, start, restored, origin, entry, end, retired, unit)

    def _times(self) -> np.ndarray:
        """The clock. Where rows may be dropped, a few cells that are no dates count as blank."""
        clock = self.roles.clock
        if not self.roles.dated:
            return self._moments(self.cells, clock)
        mended = self.cells.without_bad_dates(clock)
        try:
            return self._moments(self.cells, mended if self.drops and mended else clock)
        except DataError as error:
            if self.drops or mended is None:
                raise
            refuse(
                message_of(error), " Or leave out such rows with ", option(unmatched="drop"), "."
            )

    def _extremes(self) -> tuple[np.generic, np.generic] | None:
        """The first and the last moment in the log, counting rows that a filter left out."""
        words = [x for x in self.roles.bounds.values() if isinstance(x, str)]
        needed = {"first", "last", "unknown"}.intersection(words) or current().end_may_move
        if self.roles.start or not needed:
            return None
        if len(self.whole_clock.rows) == len(self.roles.clock.rows):
            return None
        table = dataclasses.replace(self.cells.table, rows=self.whole_clock.rows, system=None)
        try:
            times = self._moments(dataclasses.replace(self.cells, table=table), self.whole_clock)
        except DataError:
            return None  # a row that is left out may hold anything
        return np.fmin.reduce(times), np.fmax.reduce(times)

    def _for_all(self, moment: np.generic) -> np.ndarray:
        """One moment for every system. A date stands for its whole day."""
        if self.roles.dated:
            moment = moment.astype("datetime64[D]").astype("datetime64[us]")
        return np.full(len(self.systems.ids), moment)

    def _edge(
        self, role: str, word: str, moment: np.generic, origin: np.ndarray | None
    ) -> np.ndarray | None:
        """The entries or the ends, for which `word` stands for the log's own extreme `moment`."""
        given = self.roles.bounds.get(role)
        if not isinstance(given, str) or given != word:
            values = self._per_system(role, origin)
            is_one_date = self.roles.dated and not isinstance(given, Column | Mapping)
            if role == "end" and values is not None and is_one_date:
                return self._stated_end(values, moment)
            return values
        if self.roles.layout == "gap":
            refuse(option(**{role: word}), " needs cumulative times or dates, and not gaps.")
        values = self._for_all(moment)
        verb = "begin" if role == "entry" else "end"
        assume(f"The records are taken to {verb} with the log's {word} row, at {shown(values[0])}.")
        return self._with_own_column(role, values, origin, mapped=False)

    def _stated_end(self, ends: np.ndarray, last: np.generic) -> np.ndarray:
        """The end in a recipe is that of an earlier export, which this one may have passed."""
        stated, reached = np.fmax.reduce(ends), self._for_all(last)
        if current().end_may_move and reached[0] > stated:
            notify(
                f"The log runs past the recipe's end, {shown(stated)}, so the records were taken "
                "to "
                f"end with its last row, at {shown(reached[0])}. ",
                use("end"),
                " with the day of the export, if that is later.",
            )
            ends = np.where(ends == stated, reached, ends)
        current().stated_end = np.fmax.reduce(ends)
        return ends

    def _origin_of_records(self, entry: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Age zero where true ages are unknown: the entry, or just before an event there."""
        assume("The ages of the systems are unknown, so time counts from the start of the records.")
        if not (time == entry[self.systems.index]).any():
            return entry
        # An event at age zero suits no model, so the clocks start one tick of the log sooner.
        if not self.roles.dated:
            return entry - 1
        bare = not (time > time.astype("datetime64[D]")).any()
        return entry - (DAY if bare else np.timedelta64(1, "s"))

    def _restorations(self, time: np.ndarray) -> np.ndarray | None:
        """When each row's outage ended, from a column of those moments or of their lengths."""
        column = self.roles.restored
        if column is None:
            return None
        if not self.roles.restored_is_length:
            return self._moments(self.cells, column, time)
        if looks_like_durations(column):
            read = self._moments(self.cells, column, time)
            return read if self.roles.dated else time + read
        return after_lengths(self.cells, column, time, self.systems.index, self.unit, self.options)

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
                guessed = column is self.roles.restored and not self.roles.restored_is_length
                if column.cells.dtype.kind != "m" and guessed:
                    assume(f"{quoted(column.name)} is the length of an outage, not a time of day.")
                return since + spans.astype("timedelta64[us]")
            if self.unit is None:
                refuse(
                    f"Column {quoted(column.name)} holds durations. Choose their unit with ",
                    option("unit"),
                    ", such as 'hours'.",
                    unit="hours",
                )
            return in_unit(spans, self.unit)
        if self.roles.dated:
            return cells.dates(column, closing=closing)
        values = cells.numbers(column)
        if column is self.roles.clock and self.unit and not self._takes_unit(values):
            refuse(
                option("unit"), " converts dates and durations, and these times are plain numbers."
            )
        if column.name in ("tl", "tr"):
            # SurPyval writes an infinite limit where there is none.
            values[np.isinf(values)] = np.nan
        return values

    def _takes_unit(self, times: np.ndarray) -> bool:
        in_years = self.unit == "years" and looks_like_years(times, whole=False)
        if in_years or self.options.get("downtime_unit"):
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
        column = guesses.in_service(self.cells, among)
        refuse(
            f"Column {quoted(roles.clock.name)} holds dates, and ages need the date when each "
            "system was new. ",
            use(in_service=column.name) if column else use("in_service"),
            ", or another column or date. " if column else " with a column or a date. ",
            "If that is not known, ",
            option(in_service="unknown"),
            " counts time from the start of the records, and ",
            option(in_service="first"),
            " from each system's first row.",
            in_service=column.name if column else "unknown",
        )

    def _per_system(self, role: str, origin: np.ndarray | None) -> np.ndarray | None:
        """One value a system, from a column, a mapping by id or one value for all."""
        given = self.roles.bounds.get(role)
        if given is None or isinstance(given, Column):
            return self._from_column(role, given, origin) if given else None
        if isinstance(given, Mapping):
            names = [str(name) for name in self.systems.ids.tolist()]
            unknown = given.keys() - set(names)
            if role != "in_service" and unknown:
                whose = "have no rows" if self.systems.register is None else "are not registered"
                refuse(
                    option(role),
                    f" names systems that {whose}: {listed(sorted(unknown))}. Give each an end, "
                    "or leave it out.",
                )
            table = Table.from_frame({role: [given.get(name) for name in names]})
        else:
            if isinstance(given, str) and not re.search(r"\d|inf", given):
                refuse(option(role), f" names {quoted(given)}, but {self._columns_in_words()}.")
            table = Table.from_frame({role: [given]})
        cells = dataclasses.replace(self.cells, table=table, peers=())
        try:
            parsed = self._moments(cells, table.columns[0], origin, role in ("end", "retired"))
        except DataError as error:
            refuse(self._about_option(role, given, message_of(error)))
        values = np.broadcast_to(parsed, self.systems.ids.shape).copy()
        return self._with_own_column(role, values, origin, mapped=isinstance(given, Mapping))

    def _about_option(self, role: str, given: object, problem: str) -> Message:
        """A problem with the value of an option, which was read as a table of one column."""
        first, *rest = Message(problem).parts
        finding = re.sub(r"^Row \d+: ", "", str(first))
        before, found, after = re.sub("^Column", "column", finding).partition(f"column '{role}'")
        message = Message(before, option(role) if found else "", after, *rest)
        if not isinstance(given, str):
            return message
        return Message(message, f" If it should name a column, {self._columns_in_words()}.")

    def _columns_in_words(self) -> str:
        words, register = self.cells.table.describe_columns(), self.systems.register
        return f"{words}; in the register, {register.describe_columns()}" if register else words

    def _with_own_column(
        self, role: str, values: np.ndarray, origin: np.ndarray | None, *, mapped: bool
    ) -> np.ndarray:
        """The table's own column prevails over one value for all, but not over those `mapped`."""
        column = self.roles.partial.get(role)
        if column is None:
            return values
        own = self._from_column(role, column, origin)
        assume(option(role), f" fills only the blanks of column {quoted(column.name)}.")
        return np.where(np.isnan(own) | (mapped & ~np.isnan(values)), values, own)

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
        differs = filled & (values != each[system])
        if differs.any():
            row = int(differs.argmax())
            self.cells.table.fail(
                row,
                f"column {quoted(column.name)} is {shown(values[row])} here and "
                f"{shown(each[system[row]])} in an earlier row. It must hold one value for each "
                "system; for intervals, ",
                use("start"),
                " and ",
                option("stop"),
                ", and for outages, ",
                option("restored"),
                ".",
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
