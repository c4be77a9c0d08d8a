"""Numbers and dates from typed text. A column with two readings is settled or refused."""

import dataclasses
import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from .._core.errors import DataError
from .._data.names import quoted
from .table import Column, Table, is_number

# What a convention makes of a column's distinct cells, or the first of them that it cannot read.
Readings: TypeAlias = dict[str, np.ndarray | int]

_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "<na>"])
_DATE_SHAPE = re.compile(r"(\d{1,4}|[^\W\d]{3,9})[-./ ]+(\d{1,2}|[^\W\d]{3,9})[-./, ]+\d{2,4}\b")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d($|[T ]\d\d:[\d:.]+ ?(Z|[+-][\d:]+)?$)")
_DATE_ORDERS = {
    "%d/%m/%Y": ["%d %m %Y", "%d %m %y", "%d %b %Y", "%d %B %Y", "%d %b %y"],
    "%m/%d/%Y": ["%m %d %Y", "%m %d %y", "%b %d %Y", "%B %d %Y"],
    "%Y/%m/%d": ["%Y %m %d", "%Y %b %d"],
    "%y/%m/%d": ["%y %m %d"],
}
_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S %f", " %I:%M %p", " %I:%M:%S %p"]
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")


def _number_lines(decimal: str, thousands: str) -> re.Pattern[str]:
    """Matches as many whole lines as are numbers."""
    whole = rf"[1-9]\d{{0,2}}(?:(?:[{thousands} '\u2019]\d{{3}})+|\d*)|\d+"
    if thousands == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    number = rf"(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan"
    return re.compile(rf"(?:[+-]?(?:{number})\n)*+", re.ASCII | re.IGNORECASE)


_NUMBER_LINES = {".": _number_lines(".", ","), ",": _number_lines(",", ".")}


def _plain(text: str) -> str:
    """Full-width digits and the typographic minus in ASCII. Superscripts stay what they are."""
    if text.isascii():
        return text
    return "".join(
        unicodedata.normalize("NFKC", char) if "\uff01" <= char <= "\uff5e" else char
        for char in text.replace("\u2212", "-")
    )


def _without_currency(lines: str) -> str:
    """Amounts as a spreadsheet saves them, such as -$5.00 or 5,00 €, if all are in one currency."""
    signs = [re.escape(sign) for sign in "$€£¥₹" if sign in lines]
    if len(signs) != 1:
        return lines
    return re.sub(rf"(?m)^(-?){signs[0]} ?(?=[-\d.,])|(?<=\d) ?{signs[0]}$", r"\1", lines)


def _number_readings(column: Column) -> Readings:
    if "" not in column.texts and (digits := "".join(column.texts)).isascii() and digits.isdigit():
        return dict.fromkeys(_NUMBER_LINES, np.array(column.texts, dtype=np.float64))
    cells = column.distinct[1].tolist()
    typed = [i for i, cell in enumerate(cells) if type(cell) is not str and is_number(cell)]
    texts = ["nan" if text.lower() in _MISSING else _plain(text) for text in column.texts]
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


def _parse_dates(texts: list[str], formats: Iterable[str]) -> np.ndarray | int:
    """Read every text with one of `formats`, trying only those that some text needs."""
    import pandas as pd

    values = np.full(len(texts), np.datetime64("NaT", "us"), dtype="datetime64[us]")
    pending = np.flatnonzero([text.lower() not in _MISSING for text in texts])
    strings = np.array(texts, dtype=object)
    while pending.size:
        first = int(pending[0])
        for form in formats:
            if form != "ISO8601":
                try:
                    datetime.datetime.strptime(texts[first], form)
                except (ValueError, re.error):
                    continue
            parsed = pd.to_datetime(strings[pending], format=form, errors="coerce", utc=True)
            values[pending] = parsed.tz_localize(None).to_numpy()
            break
        if np.isnat(values[first]):
            return first
        pending = pending[np.isnat(values[pending])]
    return values


def _date_readings(column: Column) -> Readings:
    texts = ["" if text.lower() in _MISSING else _plain(text) for text in column.texts]
    if all(_ISO_DATE.match(text) for text in texts if text):
        return {"ISO": _parse_dates(texts, ["ISO8601"])}
    words = [re.sub(r"[-./, ]+|(?<=\d)T(?=\d)", " ", text).strip() for text in texts]
    dashed = any("-" in text for text in texts)
    return {
        order: _parse_dates(words, [day + clock for day in days for clock in _CLOCKS])
        for order, days in _DATE_ORDERS.items()
        if order != "%y/%m/%d" or dashed
    }


def _possible(readings: Readings) -> dict[str, np.ndarray]:
    return {name: values for name, values in readings.items() if isinstance(values, np.ndarray)}


def _furthest_failure(readings: Readings) -> int:
    return max(position for position in readings.values() if isinstance(position, int))


def looks_like_dates(column: Column) -> bool:
    if column.cells.dtype.kind != "O":
        return column.cells.dtype.kind == "M"
    first = next((text for text in column.texts if text.lower() not in _MISSING), "")
    shaped = _DATE_SHAPE.match(_plain(first).replace("T", " ", first[:1].isdigit()))
    return bool(shaped)


@dataclasses.dataclass(frozen=True)
class CellReader:
    """Reads the columns of one table, which share a decimal mark and an order of dates."""

    table: Table
    decimal: str | None = None
    date_format: str | None = None

    def numbers(self, column: Column) -> np.ndarray:
        """The column as floats, NaN for a blank."""
        values = self.numbers_or_failure(column)
        if isinstance(values, np.ndarray):
            return values
        text = column.texts[values]
        remedy = "Correct it, or remove the row if it is a note, a total or a row of units."
        if any(pattern.fullmatch(text + "\n") for pattern in _NUMBER_LINES.values()):
            remedy = "Use one decimal mark throughout, and name it with decimal=."
        self.table.fail(
            column.first_with(values),
            f"{quoted(text)} in column {quoted(column.name)} is not a number. {remedy}",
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

    def dates(self, column: Column) -> np.ndarray:
        """The column as instants, NaT for a blank. Times with a zone are converted to UTC."""
        if column.cells.dtype.kind == "M":
            return column.cells.astype("datetime64[us]")
        readings = self._dates_as_told(column) or _date_readings(column)
        if possible := _possible(readings):
            return self._settle(column, possible, _date_readings, "date_format")
        failure = _furthest_failure(readings)
        text = column.texts[failure]
        remedy = "Correct it, write all dates one way, or give date_format=, such as '%d/%m/%Y'."
        if text.replace(".", "", 1).isdigit():
            remedy = (
                "For a spreadsheet's day numbers pass date_format='serial'; for dates such as "
                "20240131, date_format='%Y%m%d'."
            )
        self.table.fail(
            column.first_with(failure),
            f"{quoted(text)} in column {quoted(column.name)} cannot be read as a date. {remedy}",
        )

    def _dates_as_told(self, column: Column) -> Readings | None:
        """The reading under `date_format`. ISO dates are understood whatever it says."""
        form = self.date_format
        if form is None:
            return None
        if form == "serial" and not looks_like_dates(column):
            days = self.numbers(column)[np.unique(column.distinct[0], return_index=True)[1]]
            # Before March 1900 spreadsheets count a leap day that never was.
            if (outside := (days < 61) | (days > 2_958_465)).any():
                return {form: int(outside.argmax())}
            return {form: _SPREADSHEET_EPOCH + np.round(days * 86_400).astype("timedelta64[s]")}
        if form != "serial" and "%" not in form:
            raise DataError(f"date_format= must be 'serial' or like '%d/%m/%Y', not {form!r}.")
        told = _parse_dates(column.texts, [form + clock for clock in _CLOCKS])
        if isinstance(told, int):
            usual = _date_readings(column)
            told = usual.get("ISO", usual.get(form, told))
        return {form: told}

    def _settle(
        self,
        column: Column,
        possible: dict[str, np.ndarray],
        read: Callable[[Column], Readings],
        option: str,
    ) -> np.ndarray:
        """Choose among readings that differ by what the other columns show, or refuse."""
        (name, values), *rest = possible.items()
        for other_name, other in rest:
            differ = (values != other) & (values == values)
            if not differ.any():
                continue
            shown = self._conventions_shown(read, option) & possible.keys()
            if len(shown) == 1:
                return possible[shown.pop()][column.distinct[0]]
            at = int(differ.argmax())
            one, another = (
                str(v[at]).partition("T")[0].removesuffix(".0") for v in (values, other)
            )
            self.table.fail(
                column.first_with(at),
                f"{quoted(column.texts[at])} in column {quoted(column.name)} is ambiguous: "
                f"{one} or {another}. Pass {option}={name!r} for the first, or "
                f"{option}={other_name!r} for the second.",
            )
        return values[column.distinct[0]]

    def _conventions_shown(self, read: Callable[[Column], Readings], option: str) -> set[str]:
        shown = set(self.table.decimal or "")
        for column in self.table.columns:
            if column is self.table.system or column.cells.dtype.kind != "O":
                continue
            alike = looks_like_dates(column) == (option != "decimal")
            if alike and len(possible := _possible(read(column))) == 1:
                shown |= possible.keys()
        return shown
