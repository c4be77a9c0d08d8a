"""Doubts about unused columns by which a row would be no failure, or several."""

import re

import numpy as np

from ..._data.fleet import FAILURE
from ..._data.names import listed, name_key, quoted
from .. import guesses, looks, words
from ..dates import looks_like_dates
from ..labels import LEFT_OUT
from ..looks import last_rows
from ..notices import notify, spelt
from ..records import CHANGE, END
from ..table import Column
from ..words import says
from .evidence import OR_LIST, Evidence

_MOST_FAILURES_A_ROW = 30


def doubt_rows(seen: Evidence, columns: list[Column]) -> list[Column]:
    """Raise the doubts, and return the columns that they are about."""
    doubted = [c for c in columns if _doubt_not_done(seen, c) or _doubt_count(seen, c)]
    rest = [column for column in columns if column not in doubted]
    if seen.roles.event:
        return doubted + [column for column in rest if _doubt_planned(seen, column)]
    likely = [c for c in rest if "event" not in seen.options and _tells_rows_apart(seen, c)]
    if likely:
        remedy = guesses.event(seen.cells, likely, last_rows(seen.cells, seen.roles.clock))
        telling = remedy.get("count") or remedy["event"]
        best, *others = sorted(likely, key=lambda column: column.name != telling)
        name = quoted(best.name)
        notify(
            f"Every row was read as a failure, but column {name} ({listed(looks.kinds(best), 5)}) "
            "may say what each is"
            + (f", as may {listed(column.name for column in others)}" if others else "")
            + f". If so, pass {spelt(**remedy) if telling else f'event={name} with labels='}; if "
            f"it says what failed, cause={name}; or confirm with event=False.",
            **remedy,
        )
    return doubted + likely


def _tells_rows_apart(seen: Evidence, column: Column) -> bool:
    """Whether a column has a few labels, which are not a trait of each system."""
    # The marks that the library's own models read.
    if name_key(column.name) in ("cause", "degree") or (
        name_key(column.name) == "repair" and "minimal" in column.texts
    ):
        return False
    if (flag := looks.truths(column)) is not None:
        if seen.roles.count or flag.all() or not (flag.any() or column.blank().any()):
            return False
        # Only systems with several rows can show that it is a trait.
        among = flag[seen.rows_of_system > 1]
        return bool(looks.varies(flag, seen.system) or among.all() or not among.any())
    labels = looks.kinds(column)
    if any(says(words.PLANNED, x) or (len(x) > 1 and says(words.ENDED, x)) for x in labels):
        return True
    if len(labels) < 2:
        return False
    if looks_like_dates(column) or looks.holds_times_of_day(column):
        return False
    named = says(words.KIND, column.name) or says(words.FAILED, column.name)
    if seen.cells.peek_numbers(column) is not None:
        digits = r"-?\d{1,3}(\.0)?" if named or len(seen.code) >= 3 * len(labels) else r"-?\d(\.0)?"
        codes = len(labels) < min(5, len(seen.code)) and all(
            re.fullmatch(digits, label) for label in labels
        )
        if not codes or says(words.MEASURE, column.name) or _is_running_number(seen, column):
            return False
    if len(labels) == len(seen.code) > 3:
        return False
    return looks.text_varies(column, seen.system) or (named and seen.rows_of_system.max() == 1)


def _is_running_number(seen: Evidence, column: Column) -> bool:
    """Such as 1, 2, 3 within each system."""
    numbers, failed = seen.cells.peek_numbers(column), seen.code == FAILURE
    if numbers is None:
        return False
    rises = np.diff(numbers[failed])[np.diff(seen.system[failed]) == 0]
    return bool((rises == 1).all() and rises.size > 1 and np.nanmax(numbers) > 2)


def _holding(column: Column, labels: list[str]) -> np.ndarray:
    keys = {label.lower() for label in labels}
    return column.per_row([text.lower() in keys for text in column.texts])


def _doubt_not_done(seen: Evidence, column: Column) -> bool:
    """Orders that were cancelled, or are only planned."""
    labels = looks.kinds(column) if column.cells.dtype.kind == "O" else []
    void = [label for label in labels if says(words.NOT_DONE, label) and len(label) < 30]
    # Alone, "planned" is as likely a type of work as the state of an order.
    only_planned = all(says(words.PLANNED, label) for label in void)
    if not void or (only_planned and not seen.roles.event):
        return False
    rows = _holding(column, void) & (seen.code > LEFT_OUT) & (seen.code < CHANGE)
    if not (rows & (seen.code == FAILURE) if only_planned else rows).any():
        return False
    where = {column.name: [x for x in labels if x not in void] + [""] * ("" in column.texts)}
    notify(
        f"Column {quoted(column.name)} is {listed(void)} in {rows.sum():,} of the events. To leave "
        f"them out, pass {spelt(where=where)}. {OR_LIST}",
        **({"where": where} if where[column.name] else {}),
    )
    return True


def _doubt_planned(seen: Evidence, column: Column) -> bool:
    """Failures that another column calls preventive."""
    labels = looks.kinds(column) if column.cells.dtype.kind == "O" else []
    planned = [x for x in labels if says(words.PLANNED, x) and not says(words.FAILED, x)]
    if not planned or not (_holding(column, planned) & (seen.code == FAILURE)).any():
        return False
    if len(labels) == len(seen.code) or not looks.text_varies(column, seen.system):
        return False
    notify(
        f"Rows in which column {quoted(column.name)} is {listed(planned)} were read as failures. "
        f"If it says what each row is, pass event={quoted(column.name)}. {OR_LIST}"
    )
    return True


def _doubt_count(seen: Evidence, column: Column) -> bool:
    if seen.roles.count or "count" in seen.options or says(words.MEASURE, column.name):
        return False
    numbers, named = looks.whole_numbers(seen.cells, column), says(words.COUNT, column.name)
    if numbers is None or not (named or np.fmax.reduce(numbers) <= _MOST_FAILURES_A_ROW):
        return False
    counts, others = numbers[seen.code == FAILURE], numbers[seen.code > FAILURE]
    if not (counts > 1).any() or (numbers[seen.code == END] > 1).any():
        return False
    if _is_running_number(seen, column) or not (
        named or _like_counts(seen, column, counts, others)
    ):
        return False
    if len(np.unique(seen.system[seen.rows_of_system > 2])) > 2 and not looks.varies(
        numbers, seen.system
    ):
        return False
    name = quoted(column.name)
    notify(
        f"Column {name} may count the failures of each row: {np.nansum(counts):,.0f} and not "
        f"{len(counts):,}. If so, pass count={name}; if not, count=False."
        + ("" if seen.roles.event or named else f" If it holds codes, pass event={name}."),
        **({"count": column.name} if named or others.size else {}),
    )
    return True


def _like_counts(seen: Evidence, column: Column, counts: np.ndarray, others: np.ndarray) -> bool:
    """Whether small whole numbers look like counts, whatever their column is called."""
    if says(words.KIND, column.name) or says(words.IDENTIFIER, column.name):
        return False
    if others.size:
        return bool((counts >= 1).all() and not (others > 0).any())
    mostly_one = 2 < len(counts) < 10 or (counts <= 1).mean() > 1 / 3
    varies = looks.varies(counts, seen.system[seen.code == FAILURE])
    return bool(
        mostly_one and varies and not np.isnan(counts).any() and "event" not in seen.options
    )
