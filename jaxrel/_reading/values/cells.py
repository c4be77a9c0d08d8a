"""Numbers and dates from typed text. A column with two readings is settled or refused."""

import dataclasses
import re
from collections.abc import Callable, Iterable

import numpy as np

from ..._core.arrays import first_of_each
from ..._core.messages import Message, option, use
from ..._data.names import quoted
from ..notices import assume, current, notify, refuse
from .dates import (
    FIRST_YEAR,
    LAST_YEAR,
    MISSING,
    date_readings,
    day_numbers,
    format_of_numbers,
    from_years,
    looks_like_dates,
    looks_like_years,
    plain,
    read_as_told,
    years_among_dates,
)
from .table import Column, Readings, Table, is_number

# More different unreadable dates than this are a second format, and no slips of the pen.
_MOST_BAD_DATES = 10


def _number_lines(decimal: str, thousands: str) -> re.Pattern[str]:
    """Matches as many whole lines as are numbers."""
    whole = rf"[1-9]\d{{0,2}}(?:(?:[{thousands} '\u2019]\d{{3}})+|\d*)|\d+"
    if thousands == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    number = rf"(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan"
    return re.compile(rf"(?:[+-]?(?:{number})\n)*+", re.ASCII | re.IGNORECASE)


_NUMBER_LINES = {".": _number_lines(".", ","), ",": _number_lines(",", ".")}


def _without_currency(lines: str) -> str:
    """Amounts as a spreadsheet saves them, such as -$5.00 or 5,00 €, if all are in one currency."""
    signs = [re.escape(sign) for sign in "$€£¥₹" if sign in lines]
    if len(signs) != 1:
        return lines
    return re.sub(rf"(?m)^(-?){signs[0]} ?(?=[-\d.,])|(?<=\d) ?{signs[0]}$", r"\1", lines)


def _number_readings(column: Column) -> Readings:
    """The column as numbers, under each decimal mark."""
    return column.readings(_parse_numbers)


def _parse_numbers(column: Column) -> Readings:
    digits = "".join(column.texts)
    if "" not in column.texts and digits.isascii() and digits.isdigit():
        return dict.fromkeys(_NUMBER_LINES, np.array(column.texts, dtype=np.float64))
    cells = column.distinct.values.tolist()
    typed = [i for i, cell in enumerate(cells) if type(cell) is not str and is_number(cell)]
    texts = ["nan" if text.lower() in MISSING else plain(text) for text in column.texts]
    for i in typed:
        texts[i] = "nan"
    lines = _without_currency("\n".join([*texts, ""]))
    readings: Readings = {}
    for decimal, pattern in _NUMBER_LINES.items():
        match = pattern.match(lines)
        assert match is not None
        if match.end() < len(lines):
            readings[decimal] = lines.count("\n", 0, match.end())
            continue
        digits = lines.translate(dict.fromkeys(map(ord, " '\u2019.,".replace(decimal, ""))))
        values = np.array(digits.replace(",", ".").split(), dtype=np.float64)
        values[typed] = [float(cells[i]) for i in typed]
        readings[decimal] = values
    return readings


def _possible(readings: Readings) -> dict[str, np.ndarray]:
    return {name: values for name, values in readings.items() if isinstance(values, np.ndarray)}


def _starts_as_numbers(column: Column) -> bool:
    return bool(_possible(_number_readings(Column("", column.cells[:20], column.rows[:20]))))


def _any_reading(column: Column, readings: Readings, liked: str | None) -> np.ndarray | None:
    possible = _possible(readings)
    if not possible:
        return None
    return possible.get(liked or "", next(iter(possible.values())))[column.distinct.codes]


def _conventions(tables: Iterable[Table], read: Callable[[Column], Readings]) -> set[str]:
    """The decimal marks, or the orders of dates, that some column can only be read with."""
    shown: set[str] = set()
    for table in tables:
        shown |= set(table.decimal or "")
        for column in table.columns:
            if column is table.system or column.cells.dtype.kind != "O":
                continue
            alike = looks_like_dates(column) == (read is date_readings)
            possible = _possible(read(column)) if alike else {}
            if len(possible) == 1:
                shown |= possible.keys()
    return shown


def _furthest_failure(readings: Readings) -> int:
    return max(position for position in readings.values() if isinstance(position, int))


@dataclasses.dataclass(frozen=True)
class CellReader:
    """Reads the columns of one table, which share a decimal mark and an order of dates.

    The `peers` are the tables that are read with it. They settle what it leaves open.
    """

    table: Table
    decimal: str | None = None
    date_format: str | None = None
    peers: tuple[Table, ...] = ()

    def peek_numbers(self, column: Column) -> np.ndarray | None:
        """One reading of the column as floats, if it has any. Nothing is settled or refused."""
        if column.cells.dtype.kind in "biuf":
            return column.cells.astype(np.float64)
        if column.cells.dtype.kind != "O" or not _starts_as_numbers(column):
            return None
        return _any_reading(column, _number_readings(column), self.decimal or self.table.decimal)

    def peek_dates(self, column: Column) -> np.ndarray | None:
        """The same for dates, where the cells are written as dates."""
        if column.cells.dtype.kind == "M":
            return column.cells.astype("datetime64[us]")
        if not looks_like_dates(column):
            return None
        readings = date_readings(column)
        shown = _conventions([self.table], date_readings) if len(_possible(readings)) > 1 else ()
        return _any_reading(column, readings, self.date_format or min(shown, default=None))

    def numbers(self, column: Column) -> np.ndarray:
        """The column as floats, NaN for a blank."""
        values = self.numbers_or_failure(column)
        if isinstance(values, np.ndarray):
            return values
        text = column.texts[values]
        remedy = "Correct it, or remove the row if it is a note, a total or a row of units."
        if any(pattern.fullmatch(text + "\n") for pattern in _NUMBER_LINES.values()):
            remedy = Message(
                "Use one decimal mark throughout, and name it with ", option("decimal"), "."
            )
        self.table.fail(
            column.first_with(values),
            f"{quoted(text)} in column {quoted(column.name)} is not a number. ",
            remedy,
        )

    def numbers_or_failure(self, column: Column) -> np.ndarray | int:
        """The column as floats, or the position of a distinct cell that is not a number."""
        if column.cells.dtype.kind in "biuf":
            return column.cells.astype(np.float64)
        readings = _number_readings(column)
        if self.decimal:
            readings = {self.decimal: readings[self.decimal]}
        possible = _possible(readings)
        if not possible:
            return _furthest_failure(readings)
        # A point is a decimal point, except in files that decimal-comma locales write.
        if "." in possible and self.table.separator not in (";", "\t"):
            has_comma = "," in "".join(column.texts)
            possible = possible if has_comma else {".": possible["."]}
        return self._settle(column, possible, _number_readings, "decimal")

    def dates(self, column: Column, *, closing: bool = False) -> np.ndarray:
        """The column as instants, NaT for a blank. Times with a zone are converted to UTC.

        A bare year is its first day, or its last if it is `closing` a record.
        """
        if column.cells.dtype.kind == "M":
            return column.cells.astype("datetime64[us]")
        numbers = None if looks_like_dates(column) else self.peek_numbers(column)
        years = years_among_dates(column) if numbers is None else numbers
        if years is not None and looks_like_years(years) and self.date_format != "%Y":
            day = "31 December" if closing else "1 January"
            assume(f"A year in {quoted(column.name)} stands for its {day}.")
            dates = from_years(years, closing)
            if numbers is None:
                return np.where(np.isnan(years), self.dates(column.blanked(years == years)), dates)
            return dates
        readings = self._dates_as_told(column) or date_readings(column)
        possible = _possible(readings)
        if possible:
            if len(possible) == 1:
                current().date_orders.update(possible)
            return self._settle(column, possible, date_readings, "date_format")
        failure = _furthest_failure(readings)
        text = column.texts[failure]
        remedy: str = Message(
            "Correct it, write all dates one way, or give ",
            option("date_format"),
            ", such as '%d/%m/%Y'.",
        )
        likely = None if numbers is None else format_of_numbers(numbers)
        if numbers is not None and looks_like_years(numbers[:1]):
            remedy = "A column of years must hold only years. Correct or clear the other cells."
            odd = ~np.isnan(numbers) & ~np.isin(numbers, np.arange(FIRST_YEAR, LAST_YEAR + 1))
            failure = int(column.distinct.codes[odd.argmax()])
            text = column.texts[failure]
        elif text.replace(".", "", 1).isdigit():
            remedy = Message(
                "For a spreadsheet's day numbers ",
                use(date_format="serial"),
                "; for dates such as 20240131, ",
                option(date_format="%Y%m%d"),
                "; for a count from 1970, ",
                option(date_format="unix"),
                ", 'unix-ms' or 'unix-days'.",
            )
        self.table.fail(
            column.first_with(failure),
            f"{quoted(text)} in column {quoted(column.name)} cannot be read as a date. ",
            remedy,
            **({"date_format": likely} if likely else {}),
        )

    def without_bad_dates(self, column: Column) -> Column | None:
        """The column with its few unreadable dates blanked. None if it has none, or too many."""
        if column.cells.dtype.kind != "O" or not looks_like_dates(column):
            return None
        mended = column
        for _ in range(min(_MOST_BAD_DATES, len(column.texts) // 4) + 1):
            readings = self._dates_as_told(mended) or date_readings(mended)
            if _possible(readings):
                return None if mended is column else mended
            mended = mended.blanked(mended.distinct.codes == _furthest_failure(readings))
        return None

    def _dates_as_told(self, column: Column) -> Readings | None:
        """The reading under `date_format`. ISO dates are understood whatever it says."""
        form = self.date_format
        if form is None:
            return None
        if "%" in form:
            return {form: read_as_told(column, form)}
        if form not in ("serial", "unix", "unix-ms", "unix-days"):
            refuse(
                option("date_format"),
                " must be 'serial', 'unix', 'unix-ms', 'unix-days' or like '%d/%m/%Y', not "
                f"{form!r}.",
            )
        if looks_like_dates(column):
            return None
        counts = self.numbers(column)[first_of_each(column.distinct.codes)]
        return {form: day_numbers(counts, form, self.table.epoch)}

    def _settle(
        self,
        column: Column,
        possible: dict[str, np.ndarray],
        read: Callable[[Column], Readings],
        setting: str,
    ) -> np.ndarray:
        """Choose among readings that differ by what the other columns show, or refuse."""
        (name, values), *rest = possible.items()
        for other_name, other in rest:
            differ = (values != other) & (values == values)
            if not differ.any():
                continue
            shown = _conventions([self.table], read) & possible.keys()
            borrows = not shown
            shown = shown or _conventions(self.peers, read) & possible.keys()
            if borrows and len(shown) == 1:
                borrowed = {setting: min(shown)}
                notify(
                    f"Column {quoted(column.name)} has two readings, and was read as the other "
                    "table is written. Confirm with ",
                    option(**borrowed),
                    ", or save both alike.",
                )
            if len(shown) == 1:
                return possible[shown.pop()][column.distinct.codes]
            at = int(differ.argmax())
            one, another = (
                str(v[at]).partition("T")[0].removesuffix(".0") for v in (values, other)
            )
            self.table.fail(
                column.first_with(at),
                f"{quoted(column.texts[at])} in column {quoted(column.name)} is ambiguous: "
                f"{one} or {another}. ",
                use(**{setting: name}),
                " for the first, or ",
                option(**{setting: other_name}),
                " for the second.",
            )
        return values[column.distinct.codes]
