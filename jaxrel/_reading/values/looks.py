"""What the values of a column look like, beside the systems that its rows belong to."""

import numpy as np

from . import words
from .cells import CellReader
from .dates import MISSING, looks_like_dates, looks_like_years, times_of_day
from .table import Column

# A column with more different values than this is not taken for one of labels.
_MOST_KINDS = 30
# Most columns can be ruled out by this many first rows, which spares parsing the rest.
_HEAD = 2000


def groups(system: Column | None, rows: int) -> np.ndarray:
    """A number for each row's system, before the ids are checked."""
    if system is None:
        return np.zeros(rows, dtype=np.int64)
    return _merged(system, system.texts)


def _merged(column: Column, keys: list[str]) -> np.ndarray:
    places: dict[str, int] = {}
    return column.per_row([places.setdefault(key, len(places)) for key in keys], np.int64)


def varies(values: np.ndarray, system: np.ndarray) -> bool:
    """Whether some system has two different values. A NaN does not count."""
    filled = values == values
    values, system = values[filled], system[filled]
    one = np.empty(system.max(initial=0) + 1, dtype=values.dtype)
    one[system] = values
    return bool((one[system] != values).any())


def text_varies(column: Column, system: np.ndarray) -> bool:
    filled = ~column.blank()
    return varies(_merged(column, [x.lower() for x in column.texts])[filled], system[filled])


def is_last(time: np.ndarray, system: np.ndarray) -> np.ndarray:
    latest = np.full(system.max() + 1, np.array(None).astype(time.dtype))
    np.fmax.at(latest, system, time)
    return time == latest[system]


def are_chained(starts: np.ndarray, stops: np.ndarray, system: np.ndarray) -> bool:
    """Whether most intervals start where their system's previous one stopped."""
    order = np.lexsort((stops, system))
    follows = np.diff(system[order]) == 0
    joined = follows & (starts[order][1:] == stops[order][:-1])
    return bool(np.count_nonzero(joined) > max(1, np.count_nonzero(follows) / 2))


def kinds(column: Column) -> list[str]:
    """The labels of a column that has only a few, or else nothing."""
    import pandas as pd

    if column.cells.dtype.kind in "Mm" or len(pd.unique(column.cells[:_HEAD])) > 2 * _MOST_KINDS:
        return []
    found = {text.lower(): text for text in column.texts if text.lower() not in MISSING}
    return sorted(found.values()) if len(found) <= _MOST_KINDS else []


def truths(column: Column) -> np.ndarray | None:
    """A column of yes and no, in any spelling, as booleans. A blank is no."""
    keys = {text: words.words(text.removesuffix(".0")) for text in kinds(column) if text[0] != "-"}
    known = len(keys) == len(kinds(column)) and set(keys.values()) <= words.YES | words.NO
    if not keys or not known:
        return None
    yes = {text.lower() for text, key in keys.items() if key in words.YES}
    return column.per_row([text.lower() in yes for text in column.texts])


def whole_numbers(cells: CellReader, column: Column) -> np.ndarray | None:
    """The column as floats, if it holds only whole numbers from zero on, and blanks."""
    for part in (column.select(np.arange(min(_HEAD, len(column.rows)))), column):
        numbers = cells.peek_numbers(part)
        if numbers is None or np.isinf(numbers).any() or ((numbers < 0) | (numbers % 1 > 0)).any():
            return None
    return numbers


def holds_years(cells: CellReader, column: Column, *, whole: bool = True) -> bool:
    for part in (column.select(np.arange(min(_HEAD, len(column.rows)))), column):
        numbers = cells.peek_numbers(part)
        if numbers is None or not (
            np.isnan(numbers).all() or looks_like_years(numbers, whole=whole)
        ):
            return False
    return numbers is not None and not np.isnan(numbers).all()


def holds_times_of_day(column: Column) -> bool:
    """Whether every cell is a time of day that is written as one: 14:30, or 0608 and 1745."""
    if column.cells.dtype.kind in "Mm" or looks_like_dates(column):
        return False
    head = Column("", column.cells[:_HEAD], column.rows[:_HEAD])
    if column.cells.dtype.kind == "f" and (head.cells > np.floor(head.cells)).any():
        return False
    if not any(":" in text or (len(text) > 2 and text.isdecimal()) for text in head.texts):
        return False
    return not isinstance(times_of_day(head), int) and not isinstance(times_of_day(column), int)


def last_rows(cells: CellReader, clock: Column) -> np.ndarray:
    """Each system's latest rows, as far as the clock can be read yet."""
    times = cells.peek_dates(clock)
    times = cells.peek_numbers(clock) if times is None else times
    if times is None or words.says(words.GAP, clock.name):
        times = np.arange(len(clock.rows), dtype=float)
    return is_last(times, groups(cells.table.system, len(times)))
