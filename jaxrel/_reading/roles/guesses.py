"""The likeliest column of times, of ids and of in-service dates.

A guess is only ever suggested, beside sample values, and never acted on. What a label means and
which rows to leave out are never guessed.
"""

import re

import numpy as np

from ..._data.names import name_key
from ..values import looks, words
from ..values.cells import CellReader
from ..values.dates import format_of_numbers, from_years, looks_like_dates, looks_like_durations
from ..values.table import Column, Table
from ..values.words import says

Options = dict[str, object]


def _variety(column: Column) -> float:
    """The distinct values as a share of the rows."""
    return len(column.texts) / max(len(column.rows), 1)


def _filled(column: Column) -> float:
    return 1 - float(column.blank().mean())


def clock(cells: CellReader, columns: list[Column]) -> Options:
    """The options that name the times of the events, or none if no column stands out."""
    peeked = {column: cells.peek_numbers(column) for column in columns}
    numbers = {column: values for column, values in peeked.items() if values is not None}
    dates = [c for c in columns if looks_like_dates(c)]
    dates += [c for c, x in numbers.items() if says(words.DATE, c.name) and format_of_numbers(x)]
    of_systems = (words.INSTALLED, words.RETIRED, words.BOOKKEEPING)
    dates = [c for c in dates if not any(says(pattern, c.name) for pattern in of_systems)]
    if dates:
        date = max(dates, key=_rank_as_event_date)
        if date in numbers and not looks_like_dates(date):
            return {"time": date.name, "date_format": format_of_numbers(numbers[date])}
        return _dated_clock(cells, date, columns)
    starts = [c for c in numbers if says(words.OPENING, c.name)]
    stops = [c for c in numbers if says(words.CLOSING, c.name)]
    timely = [c for c in numbers if says(words.AGE, c.name)]
    pairs = [(a, b) for a in timely for b in timely if words.are_numbered_pair(a.name, b.name)]
    for start, stop in [*zip(starts[:1], stops[:1], strict=False), *pairs]:
        if not (numbers[start] > numbers[stop]).any():
            return {"start": start.name, "stop": stop.name}
    ages = [
        column
        for column in columns
        if (column in numbers or looks_like_durations(column))
        and (says(words.AGE, column.name) or says(words.GAP, column.name))
        and not (says(words.SPENT, column.name) or says(words.INSTALLED, column.name))
    ]
    if len(ages) != 1:
        return {}
    return {"gap" if says(words.GAP, ages[0].name) else "time": ages[0].name}


def _rank_as_event_date(column: Column) -> tuple[bool, ...]:
    name = column.name
    return (
        _filled(column) > 0.5,
        not says(words.CLOSING, name),
        says(words.FAILED, name),
        says(words.OPENING, name),
    )


def _dated_clock(cells: CellReader, date: Column, columns: list[Column]) -> Options:
    """The date, with the time of day if the next column or one named alike holds it."""
    following = columns[columns.index(date) + 1 :][:1]
    twin = name_key(date.name).replace("date", "time")
    for hour in [*following, *(c for c in columns if name_key(c.name) == twin)]:
        if _is_time_of(cells, date, hour):
            return {"time": [date.name, hour.name]}
    return {"time": date.name}


def _is_time_of(cells: CellReader, date: Column, hour: Column) -> bool:
    """Whether `hour` is likely the time of day that the bare dates in `date` lack."""
    if says(words.CLOSING, hour.name) != says(words.CLOSING, date.name):
        return False
    written = any(":" in text for text in hour.texts[:50]) or says(words.AGE, hour.name)
    if says(words.SPENT, hour.name) or not written or not looks.holds_times_of_day(hour):
        return False
    dates = cells.peek_dates(date)
    return dates is not None and not (dates > dates.astype("datetime64[D]")).any()


def may_be_ids(column: Column) -> bool:
    if column.cells.dtype.kind in "Mm" or len(set(column.texts)) == 1:
        return False
    return not any(re.fullmatch(r"-?\d*[.,]\d+", text) for text in column.texts)


def system(columns: list[Column], register: Table | None) -> Options:
    """The column whose values are in the register, or else the only one named for an asset."""
    candidates = [c for c in columns if may_be_ids(c) and not looks_like_dates(c)]
    if register is not None and candidates:
        shares = [max(overlap(c, key) for key in register.columns) for c in candidates]
        registered = [c for c, share in zip(candidates, shares, strict=True) if share > 0.5]
        candidates = registered or candidates
        if len(registered) == 1:
            return {"system": registered[0].name}
    others = (words.KIND, words.MEASURE, words.AGE, words.COUNT, words.DATE)
    named = [
        column
        for column in candidates
        if (says(words.ASSET, column.name) or name_key(column.name) == "id")
        and not any(says(pattern, column.name) for pattern in others)
        and (says(words.ASSET, column.name) or _variety(column) < 1)
    ]
    return {"system": named[0].name} if len(named) == 1 else {}


def overlap(ids: Column, key: Column) -> float:
    """The share of `ids` that are in `key`, if that has a value of its own in most rows."""
    # A register may repeat a few ids by mistake.
    if _variety(key) < 0.9:
        return 0.0
    return len(set(ids.texts) & set(key.texts) - {""}) / len(ids.texts)


def in_service(cells: CellReader, columns: list[Column]) -> Column | None:
    """The fullest column of dates or years that is named for installation."""
    named = [
        column
        for column in columns
        if says(words.INSTALLED, column.name)
        and (looks_like_dates(column) or looks.holds_years(cells, column, whole=False))
    ]
    return max(named, key=lambda column: (_filled(column), looks_like_dates(column)), default=None)


def moments(cells: CellReader, column: Column) -> np.ndarray | None:
    """The dates in a column, or the first days of its years."""
    dates = cells.peek_dates(column)
    if dates is not None or not looks.holds_years(cells, column):
        return dates
    years = cells.peek_numbers(column)
    return None if years is None else from_years(years, closing=False)
