"""Doubts about unused columns by which a row would be no failure, or several."""

import re

import numpy as np

from ..._core.messages import Message, option, use
from ..._data.fleet import FAILURE
from ..._data.names import listed, name_key, quoted
from ..notices import MATERIAL, notify
from ..values import looks, words
from ..values.codes import CHANGE, END, LEFT_OUT
from ..values.dates import looks_like_dates
from ..values.table import Column
from ..values.words import says
from .evidence import Evidence, or_ignore

# Larger whole numbers are taken for counts only if the column's name says so.
_MOST_FAILURES_A_ROW = 30
# Numbers are taken for codes of events only if there are fewer than this many different ones.
_MOST_CODES = 5
# A longer text that holds a word such as "cancelled" is a remark, and no status.
_LONGEST_STATUS = 30
# Fewer rows at a fixed step may be chance, or an example that someone typed.
_FEWEST_READINGS = 30


def doubt_rows(seen: Evidence, columns: list[Column]) -> list[Column]:
    """Raise the doubts, and return the columns that they are about."""
    doubted = [c for c in columns if _doubt_not_done(seen, c) or _doubt_count(seen, c)]
    rest = [column for column in columns if column not in doubted]
    if not doubted:
        _doubt_readings(seen)
    if seen.roles.event:
        return doubted + [column for column in rest if _doubt_planned(seen, column)]
    if "event" in seen.options:
        return doubted
    likely = [column for column in rest if _tells_rows_apart(seen, column)]
    if likely:
        best, *others = sorted(likely, key=lambda column: not says(words.KIND, column.name))
        rivals = f", as may {listed(column.name for column in others)}" if others else ""
        notify(
            f"Every row was read as a failure, but column {quoted(best.name)} "
            f"({listed(looks.kinds(best), 5)}) may say what each is{rivals}. If so, ",
            use(event=best.name),
            " with ",
            option("labels"),
            "; if it says what failed, ",
            option(cause=best.name),
            "; or confirm with ",
            option(event=False),
            ".",
            # Any one of the labels may be the only failure.
            weight=1.0,
        )
    return doubted + likely


def _doubt_readings(seen: Evidence) -> None:
    """A failure on every day or every hour is more likely a reading of a state."""
    if not seen.line.dated or seen.roles.count or "count" in seen.options:
        return
    if (seen.code[seen.sample] == FAILURE).all() and _are_periodic(seen, _FEWEST_READINGS):
        notify(
            "Every row was read as a failure, but a system's rows come at a fixed step, as "
            "readings of its state do. If so, keep one row for each failure, or name a column that "
            "counts them with ",
            option("count"),
            "; if not, confirm with ",
            option(count=False),
            ".",
            weight=1.0,
        )


def _tells_rows_apart(seen: Evidence, column: Column) -> bool:
    """Whether a column has a few labels, which are not a trait of each system."""
    # The marks that the library's own models read.
    key = name_key(column.name)
    if key in ("cause", "degree") or (key == "repair" and "minimal" in column.texts):
        return False
    flag = looks.truths(column)
    if flag is not None:
        if seen.roles.count or flag.all() or not (flag.any() or column.blank().any()):
            return False
        # Only systems with several rows can show that it is a trait.
        among = flag[seen.rows_of_system > 1]
        return bool(looks.varies(flag, seen.system) or among.all() or not among.any())
    labels = looks.kinds(column)
    if any(says(words.PLANNED, label) or says(words.ENDED, label) for label in labels):
        return True
    if len(labels) < 2 or looks_like_dates(column) or looks.holds_times_of_day(column):
        return False
    named = says(words.KIND, column.name) or says(words.FAILED, column.name)
    if seen.cells.peek_numbers(column) is not None and not _are_codes(seen, column, labels, named):
        return False
    if len(labels) == len(seen.code) > 3:
        return False
    return looks.text_varies(column, seen.system) or (named and seen.rows_of_system.max() == 1)


def _are_codes(seen: Evidence, column: Column, labels: list[str], named: bool) -> bool:
    """Whether a few small whole numbers are more likely codes than measurements."""
    repeat = len(seen.code) >= 3 * len(labels)
    digits = r"-?\d{1,3}(\.0)?" if named or repeat else r"-?\d(\.0)?"
    if len(labels) >= min(_MOST_CODES, len(seen.code)) or says(words.MEASURE, column.name):
        return False
    return all(re.fullmatch(digits, x) for x in labels) and not _is_running_number(seen, column)


def _is_running_number(seen: Evidence, column: Column) -> bool:
    """Such as 1, 2, 3 within each system."""
    numbers, failed = seen.cells.peek_numbers(column), seen.code == FAILURE
    if numbers is None:
        return False
    rises = np.diff(numbers[failed])[np.diff(seen.system[failed]) == 0]
    return bool((rises == 1).all() and rises.size > 1 and np.nanmax(numbers) > 2)


def _share_holding(column: Column, labels: list[str], among: np.ndarray) -> float:
    """The share of the rows `among` in which the column has one of the labels."""
    keys = {label.lower() for label in labels}
    holding = column.per_row([text.lower() in keys for text in column.texts])
    return int(np.sum(holding & among)) / max(int(among.sum()), 1)


def _text_labels(column: Column) -> list[str]:
    return looks.kinds(column) if column.cells.dtype.kind == "O" else []


def _doubt_not_done(seen: Evidence, column: Column) -> bool:
    """Orders that were cancelled, or are only planned."""
    labels = _text_labels(column)
    void = [x for x in labels if says(words.NOT_DONE, x) and len(x) < _LONGEST_STATUS]
    # Alone, "planned" is as likely a type of work as the state of an order.
    only_planned = all(says(words.PLANNED, label) for label in void)
    if not void or (only_planned and not seen.roles.event):
        return False
    share = _share_holding(column, void, seen.code == FAILURE)
    if not only_planned:
        events = (seen.code > LEFT_OUT) & (seen.code < CHANGE)
        share = max(share, _share_holding(column, void, events))
    if share >= MATERIAL:
        notify(
            f"Column {quoted(column.name)} is {listed(void)} in {share:.0%} of the events. To "
            "leave them out, ",
            use(exclude={column.name: void}),
            ". ",
            or_ignore(column),
            weight=share,
        )
    return share >= MATERIAL


def _doubt_planned(seen: Evidence, column: Column) -> bool:
    """Failures that another column calls preventive."""
    labels = _text_labels(column)
    planned = [x for x in labels if says(words.PLANNED, x) and not says(words.FAILED, x)]
    if not planned or len(labels) == len(seen.code):
        return False
    share = _share_holding(column, planned, seen.code == FAILURE)
    if share < MATERIAL or not looks.text_varies(column, seen.system):
        return False
    notify(
        f"Rows in which column {quoted(column.name)} is {listed(planned)} were read as failures, "
        f"{share:.0%} of all. If it says what each row is, ",
        use(event=column.name),
        ". ",
        or_ignore(column),
        weight=share,
    )
    return True


def _doubt_count(seen: Evidence, column: Column) -> bool:
    """Whole numbers that may count the failures of a row, or the parts that it stands for."""
    if seen.roles.count or "count" in seen.options:
        return False
    named = words.names_a_count(column.name)
    if says(words.MEASURE, column.name) and not named:
        return False
    numbers = looks.whole_numbers(seen.cells, column)
    if numbers is None or not (numbers > 1).any() or _is_running_number(seen, column):
        return False
    failed, ends = seen.code == FAILURE, numbers[seen.code == END]
    if (ends > 1).any():
        if not named or seen.rows_of_system.max() > 1:
            return False
        counts, what = numbers[seen.code > LEFT_OUT], "parts"
    elif named or _like_counts(seen, column, numbers):
        counts, what = numbers[failed], "failures"
    else:
        return False
    has_long_records = len(np.unique(seen.system[seen.rows_of_system > 2])) > 2
    is_trait = has_long_records and not looks.varies(numbers, seen.system)
    share = np.nansum(np.abs(counts - 1)) / max(len(counts), 1)
    if is_trait or share < MATERIAL:
        return False
    message = Message(
        f"Column {quoted(column.name)} may count the {what} of each row: {np.nansum(counts):,.0f} "
        f"and not {len(counts):,}. If so, ",
        use(count=column.name),
        "; if not, ",
        option(count=False),
        ".",
    )
    if not (seen.roles.event or named):
        message = Message(message, " If it holds codes, ", use(event=column.name), ".")
    notify(message, weight=min(share, 1.0))
    return True


def _like_counts(seen: Evidence, column: Column, numbers: np.ndarray) -> bool:
    """Whether small whole numbers look like counts, whatever their column is called."""
    if says(words.KIND, column.name) or says(words.IDENTIFIER, column.name):
        return False
    failed = seen.code == FAILURE
    counts, others = numbers[failed], numbers[seen.code > FAILURE]
    if np.fmax.reduce(numbers) > _MOST_FAILURES_A_ROW or not (counts > 1).any():
        return False
    if others.size:
        return bool((counts >= 1).all() and not (others > 0).any())
    if np.isnan(counts).any() or not looks.varies(counts, seen.system[failed]):
        return False
    if says(words.FAILED, column.name) or _are_periodic(seen):
        return True
    # Counts are often 0 or 1, and measurements seldom. A very short column gets the benefit of the
    # doubt.
    mostly_one = 2 < len(counts) < 10 or (counts <= 1).mean() > 1 / 3
    return bool(mostly_one and "event" not in seen.options)


def _are_periodic(seen: Evidence, fewest: int = 4) -> bool:
    """Whether rows come at a fixed step, such as a month, as tallies do and failures do not."""
    times, system = seen.on_calendar(seen.line.time[seen.sample]), seen.system[seen.sample]
    order = np.lexsort((times, system))
    steps = np.diff(times[order])[np.diff(system[order]) == 0]
    steps = steps[steps > 0]
    # Months differ in length by up to a tenth.
    return len(steps) >= fewest and np.isclose(steps, np.median(steps), rtol=0.11).mean() > 0.9
