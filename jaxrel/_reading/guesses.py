"""The likeliest column for a role. A guess is only ever suggested, and never acted on."""

import re

import numpy as np

from .._data.names import name_key
from . import looks, words
from .cells import CellReader
from .dates import format_of_numbers, from_years, looks_like_dates, looks_like_durations
from .table import Column, Table
from .words import says

Options = dict[str, object]
_MOST_LABELS_SPELT = 8
_MEANINGS = {
    "failure": words.FAILED,
    "pm": words.SERVICED,
    "end": words.ENDED,
    "entry": words.ENTERED,
}


def _score(column: Column, *weights: tuple[re.Pattern[str], float]) -> float:
    """The weights of the words in its name, less a penalty for blanks."""
    named = sum(weight for pattern, weight in weights if says(pattern, column.name))
    return named - 4 * float(column.blank().mean())


def _variety(column: Column) -> float:
    return len(column.texts) / len(column.rows)


def clock(cells: CellReader, columns: list[Column]) -> Options:
    """The options that name the times of the events."""

    def as_date(column: Column) -> float:
        return _variety(column) + _score(
            column,
            (words.FAILED, 2),
            (words.OPENING, 1),
            (words.CLOSING, -2.5),
            (words.INSTALLED, -6),
            (words.RETIRED, -6),
            (words.BOOKKEEPING, -6),
        )

    def as_age(column: Column) -> float:
        timely = says(words.AGE, column.name) or says(words.GAP, column.name)
        spent = re.search("down|durat|repair|lost", words.words(column.name))
        weights = [(words.FAILED, 1), (words.IDENTIFIER, -3), (words.INSTALLED, -6)]
        return 3 * timely - 3 * bool(spent) + _variety(column) + _score(column, *weights)

    numbers = {c: values for c in columns if (values := cells.peek_numbers(c)) is not None}
    dates = [c for c in columns if looks_like_dates(c) and as_date(c) > -4]
    dates += [c for c, x in numbers.items() if says(words.DATE, c.name) and format_of_numbers(x)]
    if dates:
        date = max(dates, key=as_date)
        beside = columns[columns.index(date) + 1 :][:1] + [
            c for c in columns if name_key(c.name) == name_key(date.name).replace("date", "time")
        ]
        hour = next((c for c in beside if is_time_of(cells, date, c)), None)
        return {"time": [date.name, hour.name] if hour else date.name}
    starts = [c for c in numbers if says(words.OPENING, c.name)]
    stops = [c for c in numbers if says(words.CLOSING, c.name)]
    timely = [c for c in numbers if says(words.AGE, c.name)]
    pairs = [(a, b) for a in timely for b in timely if words.are_numbered_pair(a.name, b.name)]
    for start, stop in [*zip(starts[:1], stops[:1], strict=False), *pairs]:
        if not (numbers[start] > numbers[stop]).any():
            return {"start": start.name, "stop": stop.name}
    ages = [c for c in columns if c in numbers or looks_like_durations(c)]
    ages = [c for c in ages if not c.blank().all() and not says(words.COORDINATE, c.name)]
    if not ages:
        return {}
    age = max(ages, key=as_age)
    return {"gap" if says(words.GAP, age.name) else "time": age.name}


def is_time_of(cells: CellReader, date: Column, hour: Column) -> bool:
    """Whether `hour` is likely the time of day that the bare dates in `date` lack."""
    if says(words.CLOSING, hour.name) != says(words.CLOSING, date.name):
        return False
    if re.search("down|durat|repair|lost|spent", words.words(hour.name)):
        return False
    written = any(":" in text for text in hour.texts[:50]) or says(words.AGE, hour.name)
    if not written or not looks.holds_times_of_day(hour):
        return False
    dates = cells.peek_dates(date)
    return dates is not None and not (dates > dates.astype("datetime64[D]")).any()


def may_be_ids(column: Column) -> bool:
    if column.cells.dtype.kind in "Mm" or len(set(column.texts)) == 1:
        return False
    return not any(re.fullmatch(r"-?\d*[.,]\d+", text) for text in column.texts)


def system(columns: list[Column], register: Table | None) -> Options:
    """Ids repeat, are many, and are named for a thing. With a register, they are in it."""

    def score(column: Column) -> float:
        named = _score(
            column,
            (words.ASSET, 3),
            (words.IDENTIFIER, 2),
            (words.RECORD, -3),
            (words.KIND, -3),
            (words.MEASURE, -3),
            (words.AGE, -3),
            (words.COUNT, -3),
        )
        repeats = _variety(column) < 1
        known = 0.0
        if register is not None:
            known = 6 * max((overlap(column, other) for other in register.columns), default=0)
        is_flag = looks.truths(column) is not None
        # A part may be what is followed, where nothing else is.
        part = 2.5 * says(words.CAUSE, column.name) * (column is columns[0])
        first = 0.5 * (column is columns[0])
        return named + known + (1.5 + _variety(column)) * repeats - 2 * is_flag + first + part

    candidates = [c for c in columns if may_be_ids(c) and not looks_like_dates(c)]
    candidates = [c for c in candidates if not says(words.DATE, c.name)]
    best = max(candidates, key=score, default=None)
    return {"system": best.name if best is not None and score(best) > 1.4 else False}


def overlap(ids: Column, key: Column) -> float:
    """The share of `ids` that are in `key`, if that has a value of its own in most rows."""
    if _variety(key) < 0.9:
        return 0.0
    return len(set(ids.texts) & set(key.texts) - {""}) / len(ids.texts)


def meaning(label: str) -> str | None:
    """What a label sounds like, if anything."""
    return next((name for name, pattern in _MEANINGS.items() if says(pattern, label)), None)


def event(cells: CellReader, columns: list[Column], last: np.ndarray) -> Options:
    """The column that says what each row is, with its labels. `last` marks systems' last rows."""

    def score(column: Column) -> float:
        meanings = set(map(meaning, looks.kinds(column)))
        telling = 2 * len(meanings - {None}) * (len(meanings) > 1 and meanings != {"failure", None})
        weights = [(words.KIND, 1), (words.FAILED, 2), (words.CAUSE, -1)]
        closes = _closing_label(column, last) is not None
        return (
            telling + 2 * (looks.truths(column) is not None) + 3 * closes + _score(column, *weights)
        )

    for column in sorted((c for c in columns if looks.kinds(c)), key=score, reverse=True):
        if (found := labels(cells, column, last)) and score(column) > 2.5:
            return found
    causes = [c.name for c in columns if says(words.CAUSE, c.name) and looks.kinds(c)]
    return {"event": False} | ({"cause": causes[0]} if causes else {})


def _closing_label(column: Column, last: np.ndarray) -> str | None:
    """The one label that stands on last rows only, and on many, as the end of a record does."""
    if last.all() or not 2 <= len(looks.kinds(column)) <= 4:
        return None
    size = len(column.texts)
    early, closing = (np.bincount(column.distinct[0][x], minlength=size) for x in (~last, last))
    found = np.flatnonzero((early == 0) & (closing > 1) & (3 * closing >= closing.sum()))
    return column.texts[found[0]] if len(found) == 1 else None


def labels(cells: CellReader, column: Column, last: np.ndarray) -> Options:
    """The options under which `column` says what each row is, or none if it does not seem to."""
    texts, closing = sorted(set(column.texts)), _closing_label(column, last)
    meanings: dict[str, str | None] = {text: meaning(text) for text in texts}
    if (yes := looks.truths(column)) is not None:
        censors = bool(re.search("cens|susp", column.name.lower()))
        said = {text: bool(yes[column.first_with(i)]) for i, text in enumerate(column.texts)}
        if closing is None and not censors and (~yes & ~last).any():
            return {"count": column.name, "event": False}
        ending = censors if closing is None else said[closing]
        meanings = {text: "end" if said[text] == ending else "failure" for text in texts}
    elif closing is not None and meanings[closing] in (None, "end"):
        meanings[closing] = "end"
    followed = {column.texts[i] for i in np.unique(column.distinct[0][~last])}
    ends = {text for text, said in meanings.items() if said == "end"}
    if "entry" in meanings.values() and ends & followed:
        windows = {"entry": "resume", "end": "pause"}
        meanings = {text: windows.get(said or "", said) for text, said in meanings.items()}
    elif ends and followed:
        # A code that no row ever follows, such as a death's, more likely ends a record.
        meanings |= {x: "end" for x in texts if x.isdecimal() and x not in followed}
    told = set(meanings.values())
    if not told - {None, "failure"}:
        return {}
    # Beside named failures the rest is other work. Beside named maintenance it is what failed.
    rest = "pm" if "failure" in told and "pm" in told else "failure"
    meanings = {text: said or (rest if text else None) for text, said in meanings.items()}
    if len(meanings) > _MOST_LABELS_SPELT:
        meanings = {text: said for text, said in meanings.items() if said != rest} | {"*": rest}
    return {"event": column.name, "labels": meanings}


def in_service(
    cells: CellReader, columns: list[Column], events: np.ndarray | None
) -> Column | None:
    """The column of dates or years that is named for installation, or comes before the `events`."""
    dated = [c for c in columns if looks_like_dates(c) or looks.holds_years(cells, c, whole=False)]
    dated += [c for c in columns if cells.peek_numbers(c) is not None and says(words.YEAR, c.name)]
    if named := [column for column in dated if says(words.INSTALLED, column.name)]:
        return max(named, key=lambda column: _score(column) + looks_like_dates(column))
    for column in dated:
        if says(words.BOOKKEEPING, column.name) or says(words.RETIRED, column.name):
            continue
        dates = moments(cells, column)
        # The year or the month of each event comes before it too, but never by more than a year.
        if dates is not None and (events is None or precedes(dates, events)):
            return column
    return None


def moments(cells: CellReader, column: Column) -> np.ndarray | None:
    """The dates in a column, or the first days of its years."""
    if (dates := cells.peek_dates(column)) is not None or not looks.holds_years(cells, column):
        return dates
    years = cells.peek_numbers(column)
    return None if years is None else from_years(years, closing=False)


def precedes(starts: np.ndarray, events: np.ndarray) -> bool:
    if starts.dtype != events.dtype:
        return False
    long_before = events - starts > np.timedelta64(366, "D")
    return bool(long_before.any() and (starts > events).mean() < 0.1)
