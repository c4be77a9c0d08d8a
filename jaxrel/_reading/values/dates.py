"""Dates, years and durations, as people and programs write them."""

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from ..._data.names import cell_text
from .table import SPREADSHEET_EPOCH, Column, Readings

MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "<na>"])
DAY = np.timedelta64(1, "D")
# From 1900, which is about the earliest epoch.
_SECONDS_TO_YEAR_10000 = 2.55e11
FIRST_YEAR, LAST_YEAR = 1800, 2200  # wider than the life of any plant on record

_DATE_SHAPE = re.compile(r"(\d{1,4}|[^\W\d]{3,9})[-./ ]+(\d{1,2}|[^\W\d]{3,9})[-./, ]+\d{1,4}\b")
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:[\d:.]++(?: ?(?:Z|[+-][\d:]+))?)?"
_ISO_LINES = re.compile(rf"(?:(?:{_ISO})?\n)*+")
_ZONE = re.compile(r":[\d.]+ ?(?:Z|[+-][\d:]+)$", re.MULTILINE)
_DATE_ORDERS = {
    "%d/%m/%Y": ["%d %m %Y", "%d %m %y", "%d %b %Y", "%d %b %y"],
    "%m/%d/%Y": ["%m %d %Y", "%m %d %y", "%b %d %Y"],
    "%Y/%m/%d": ["%Y %m %d", "%Y %b %d"],
    "%y/%m/%d": ["%y %m %d"],
}
_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S %f", " %I:%M %p", " %I:%M:%S %p"]
# English, German, French, Spanish, Portuguese, Italian, Dutch and the Nordic languages.
_MONTHS = {
    "Jan": "jan|jän|ene|gen",
    "Feb": "feb|f[eé]v",
    "Mar": "m[aä]r|mrz|mrt|maart",
    "Apr": "a[pvb]r",
    "May": "ma[yij]|mei|mag",
    "Jun": "jun|juin|giu",
    "Jul": "jul|juil|lug",
    "Aug": "aug|ao[uû]|ago",
    "Sep": "se[pt]",
    "Oct": "o[cktu]t",
    "Nov": "nov",
    "Dec": "d[eéi][cz]|des",
}
_MONTH = re.compile(
    r"\b(?:" + "|".join(f"(?P<{name}>{starts})" for name, starts in _MONTHS.items()) + r")[^\W\d]*",
    re.IGNORECASE,
)
# Each rewrites a way of writing dates into a plainer one, in lines that hold one date each.
_REWRITES = [
    (re.compile(pattern, re.MULTILINE), plainer)
    for pattern, plainer in [
        (r" (?:UTC|GMT)$", ""),  # R
        (r"^(\d{4})/(\d\d)/(\d\d)\b", r"\1-\2-\3"),  # GDAL and ArcGIS
        (r"^(\d\d?)([A-Za-z]{3})(\d{4}|\d\d)(?::|\b)", r"\1 \2 \3 "),  # SAS and Stata
        (r"^(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]", r"\1/\2/\3 "),
        (r"^(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? | de(?= )|(?<=\d)(?:st|nd|rd|th)\b", ""),
    ]
]
_DURATION = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,7}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_TIME_OF_DAY = re.compile(
    r"(\d\d?)(?:[:h](\d\d)(?::(\d\d(?:\.\d+)?))?)? ?(?:(?P<half>[ap])\.?m\.?)?", re.IGNORECASE
)
# The range in which numbers are plausible as dates of the last decades, by `date_format`.
_NUMBERED = {
    "%Y%m%d": (19000101, 21001231),
    "serial": (29_000, 55_000),
    "unix": (6e8, 2.5e9),
    "unix-ms": (6e11, 2.5e12),
}


def plain(text: str) -> str:
    """Full-width digits and the typographic minus in ASCII. Superscripts stay what they are."""
    if text.isascii():
        return text
    return "".join(
        unicodedata.normalize("NFKC", char) if "\uff01" <= char <= "\uff5e" else char
        for char in text.replace("\u2212", "-")
    )


def shown(value: np.generic) -> str:
    """A date or a number as a message gives it."""
    item = value.item()
    return f"{item:.12g}" if isinstance(item, float) else cell_text(item).replace("T", " ")


def _first_text(column: Column) -> str:
    head = (cell_text(cell) for cell in column.cells[:20].tolist())
    first = next((text for text in head if text.lower() not in MISSING), None)
    return first or next((text for text in column.texts if text.lower() not in MISSING), "")


def _plainer(lines: str) -> str:
    lines = plain(lines)
    for pattern, plainer in _REWRITES:
        lines = pattern.sub(plainer, lines)
    return lines


def looks_like_dates(column: Column) -> bool:
    if column.cells.dtype.kind != "O":
        return column.cells.dtype.kind == "M"
    return column.remembered(_starts_with_date)


def _starts_with_date(column: Column) -> bool:
    first = _plainer(_first_text(column))
    found = _DATE_SHAPE.match(re.sub(r"(?<=\d)T(?=\d)", " ", first))
    if not found or max(map(len, re.findall(r"\d+", found[0]))) < 2:
        return False
    return all(part.isdigit() or _MONTH.match(part) for part in found.groups())


def looks_like_years(numbers: np.ndarray, *, whole: bool = True) -> bool:
    if not numbers.size:
        return False
    if not FIRST_YEAR <= np.fmin.reduce(numbers) <= np.fmax.reduce(numbers) <= LAST_YEAR:
        return False
    return not whole or not (numbers % 1 > 0).any()


def years_among_dates(column: Column) -> np.ndarray | None:
    """The cells that hold only a year, as a register has for its oldest systems, and else NaN."""
    if column.cells.dtype.kind != "O" or 4 not in set(map(len, column.texts)):
        return None
    years = [text if len(text) == 4 and text.isdecimal() else np.nan for text in column.texts]
    return column.per_row(years, float)


def from_years(years: np.ndarray, closing: bool) -> np.ndarray:
    first_days = (years - 1970 + int(closing)).astype("timedelta64[Y]") + np.datetime64("1970", "Y")
    return first_days.astype("datetime64[us]") - int(closing) * DAY


def format_of_numbers(numbers: np.ndarray) -> str | None:
    """The `date_format` under which all these numbers would be recent dates."""
    low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    form = next((form for form, (a, b) in _NUMBERED.items() if a <= low <= high <= b), None)
    if form == "%Y%m%d" and ((numbers % 100 > 31) | (numbers // 100 % 100 > 12)).any():
        return None
    return form


def day_numbers(counts: np.ndarray, form: str, epoch: np.datetime64) -> np.ndarray | int:
    """Dates from a count of days or seconds, or the position of a count that is no date."""
    seconds = counts * {"unix": 1, "unix-ms": 1e-3}.get(form, 86_400)
    outside = np.abs(seconds) > _SECONDS_TO_YEAR_10000
    if form == "serial":
        # Before March 1900 spreadsheets count a leap day that never was.
        outside |= counts < (61 if epoch == SPREADSHEET_EPOCH else 0)
        seconds = np.round(seconds)
    else:
        epoch = np.datetime64("1970-01-01", "us")
    if outside.any():
        return int(outside.argmax())
    return epoch + np.round(seconds * 1e3).astype("timedelta64[ms]")


def _parse(texts: list[str], formats: Iterable[str]) -> np.ndarray | int:
    """Read every text with one of `formats`, trying only those that some text needs."""
    import pandas as pd

    values = np.full(len(texts), np.datetime64("NaT", "us"), dtype="datetime64[us]")
    strings = np.array(texts, dtype=object)
    pending = np.flatnonzero(strings != "")
    while pending.size:
        first = int(pending[0])
        for form in formats:
            if form != "ISO8601":
                try:
                    datetime.datetime.strptime(texts[first], form)
                except (ValueError, re.error):
                    continue
            parsed = pd.to_datetime(
                strings[pending], format=form, errors="coerce", utc=True, cache=False
            )
            values[pending] = parsed.tz_localize(None).to_numpy()
            break
        if np.isnat(values[first]):
            values[first] = _beyond_nanoseconds(texts[first], formats)
        if np.isnat(values[first]):
            return first
        pending = pending[np.isnat(values[pending])]
    return values


def _beyond_nanoseconds(text: str, formats: Iterable[str]) -> np.datetime64:
    """A date that pandas 2 cannot hold, such as the 9999-12-31 that databases use for never."""
    for form in formats:
        with contextlib.suppress(ValueError, re.error):
            if form == "ISO8601":
                moment = datetime.datetime.fromisoformat(text)
            else:
                moment = datetime.datetime.strptime(text, form)
            return np.datetime64(moment.replace(tzinfo=None), "us")
    return np.datetime64("NaT", "us")


def _filled(column: Column) -> list[str]:
    # No word for a blank is longer, which spares most cells the lower-casing.
    return [text if len(text) > 4 or text.lower() not in MISSING else "" for text in column.texts]


def date_readings(column: Column) -> Readings:
    """The column as dates, under each order of day, month and year."""
    return column.readings(_date_readings)


def _date_readings(column: Column) -> Readings:
    texts = _filled(column)
    lines = "\n".join([*texts, ""])
    dashed, iso = "-" in lines, _ISO_LINES.fullmatch(lines)
    if not iso:
        lines = _plainer(lines)
        texts, iso = lines.split("\n")[:-1], _ISO_LINES.fullmatch(lines)
    if iso:
        if ("+" in lines or lines.count("-") > 2 * (len(texts) - texts.count(""))) and ":" in lines:
            # Some versions of pandas give a time without a zone that of the row before it.
            texts = [_in_utc(text) if text and not _ZONE.search(text) else text for text in texts]
        return {"ISO": _parse(texts, ["ISO8601"])}
    lines = _MONTH.sub(lambda match: str(match.lastgroup), lines)
    lines = re.sub(r"[-./, ]+|(?<=\d)T(?=\d)", " ", lines)
    words = [line.strip() or text for line, text in zip(lines.split("\n"), texts, strict=False)]
    return {
        order: _parse(words, [day + clock for day in days for clock in _CLOCKS])
        for order, days in _DATE_ORDERS.items()
        if order != "%y/%m/%d" or dashed
    }


def _in_utc(text: str) -> str:
    return f"{text}Z" if ":" in text else f"{text}T00:00Z"


def read_as_told(column: Column, form: str) -> np.ndarray | int:
    if form in _DATE_ORDERS:
        usual = date_readings(column)
        told = usual.get("ISO", usual.get(form, 0))
        if isinstance(told, np.ndarray):
            return told
    told = _parse(_filled(column), [form + clock for clock in _CLOCKS])
    if isinstance(told, int):
        usual = date_readings(column)
        told = usual.get("ISO", usual.get(form, told))
    return told


def has_short_years(column: Column) -> bool:
    return column.cells.dtype.kind == "O" and not re.search(r"\d{4}", _first_text(column))


def _from_seconds(column: Column, seconds: list[float | None]) -> np.ndarray | int:
    if None in seconds:
        return seconds.index(None)
    return np.round(column.per_row(seconds, float) * 1e6).astype("timedelta64[us]")


def looks_like_durations(column: Column) -> bool:
    if column.cells.dtype.kind != "O":
        return column.cells.dtype.kind == "m"
    typed = isinstance(column.cells[0], np.timedelta64) if column.cells.size else False
    return typed or bool(_DURATION.fullmatch(_first_text(column)))


def durations(column: Column) -> np.ndarray | int:
    """Hours and minutes, such as 1250:30, or the position of a distinct cell that is none."""
    if column.cells.dtype.kind == "m":
        return column.cells

    def seconds(cell: object, text: str) -> float | None:
        if isinstance(cell, np.timedelta64):
            return float(cell / np.timedelta64(1, "s"))
        found = _DURATION.fullmatch(text)
        if found:
            days, hours, minutes, rest = (float(part or 0) for part in found.groups())
            return ((days * 24 + hours) * 60 + minutes) * 60 + rest
        return np.nan if text.lower() in MISSING else 0.0 if text == "0" else None

    return _from_seconds(column, list(map(seconds, column.distinct.values, column.texts)))


def times_of_day(column: Column) -> np.ndarray | int:
    """Times such as 14:30, 2:30 PM, 1430 or a spreadsheet's 0.604, as durations from midnight."""
    if column.cells.dtype.kind == "m":
        return column.cells
    texts = [text for text in column.texts if text.lower() not in MISSING]
    fractions = all(re.fullmatch(r"0([.,]\d+)?", text) for text in texts)
    # Whole numbers are hours, unless one is too long for that.
    digits = max((len(text) for text in texts if text.isdecimal()), default=0)
    packed = digits > 2 or any(text.isdecimal() and int(text) > 24 for text in texts)

    def seconds(text: str) -> float | None:
        if text.lower() in MISSING:
            return np.nan
        if fractions:
            return round(float(text.replace(",", ".")) * 86_400)
        if packed and text.isdecimal():
            text = ":".join(re.findall("..?", text.zfill(6 if digits > 4 else 4)))
        found = _TIME_OF_DAY.fullmatch(text.removeprefix("0 days "))
        if not found:
            return None
        hours, minutes, rest = (float(part or 0) for part in found.group(1, 2, 3))
        if found["half"] and hours <= 12:
            hours = hours % 12 + (12 if found["half"].lower() == "p" else 0)
        total = (hours * 60 + minutes) * 60 + rest
        return total if minutes < 60 and rest < 61 and total <= 86_400 else None

    return _from_seconds(column, [seconds(text) for text in column.texts])
