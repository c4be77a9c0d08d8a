"""What a file holds, before any of it is given a meaning: samples, labels and rows per period."""

import contextlib
import dataclasses
from collections import Counter
from collections.abc import Mapping

import numpy as np

from .._core.errors import DataError
from .._data.fleet import FAILURE
from .._data.names import cell_text, quoted
from .._data.periods import periods_between
from .formats.sources import Content
from .notices import Notes
from .roles.labels import label_key
from .roles.logs import split_names
from .values.cells import CellReader
from .values.codes import CHANGE, LEFT_OUT
from .values.dates import date_readings, looks_like_dates
from .values.table import Column, Table

# The examples of a column, and the characters of each, that fit beside its name.
_SAMPLES = 4
_LONGEST_SAMPLE = 40
# A column with more different values than this holds no labels that a person would go through.
MOST_LABELS = 300


@dataclasses.dataclass(frozen=True)
class ColumnSurvey:
    """`kind` is "dates", "numbers", "text" or "empty". `labels` counts the rows of each."""

    name: str
    kind: str
    samples: list[str]
    distinct: int
    blank: int
    labels: dict[str, int] | None


@dataclasses.dataclass(frozen=True)
class Histogram:
    """The `failures` and the `other` events between `edges`, which are dates or numbers."""

    period: str
    edges: np.ndarray
    failures: np.ndarray
    other: np.ndarray


def survey(table: Table) -> list[ColumnSurvey]:
    return [dataclasses.replace(c.remembered(_survey), name=c.name) for c in table.columns]


def sheets(source: object, notes: Notes) -> dict[str, list[ColumnSurvey]]:
    """The tables that a reading opened or, if it could not choose a sheet, all sheets."""
    tables = dict(notes.tables)
    if not tables and isinstance(source, Content):
        with contextlib.suppress(DataError):
            for name in source.book.names if source.book else ():
                with contextlib.suppress(DataError):
                    tables[f"sheet {quoted(name)}"] = source.book.table(name, {})  # type: ignore[union-attr]
    return {name: survey(table) for name, table in tables.items()}


def parse_ahead(table: Table) -> None:
    """Parse every column once, so that any later choice of roles or rows finds the work done."""
    cells = CellReader(table)
    for column in table.columns:
        if column.cells.dtype.kind == "O" and looks_like_dates(column):
            date_readings(column)
        else:
            cells.peek_numbers(column)


def _survey(column: Column) -> ColumnSurvey:
    blank = column.blank()
    filled = np.flatnonzero(~blank)
    # Rows from all through the file show more than its first few do.
    spread = (
        filled[np.linspace(0, len(filled) - 1, 3 * _SAMPLES).astype(int)] if filled.size else []
    )
    distinct = len(column.distinct.values) - int(blank.any())
    labels = column.remembered(rows_by_label) if distinct <= MOST_LABELS else None
    # Of a few labels, the commonest are shown.
    common = list(filter(None, labels)) if labels and distinct <= 2 * _SAMPLES else []
    texts = [cell_text(column.cells[row]) for row in (*spread[::3], *spread)]
    samples = list(dict.fromkeys(common or texts))[:_SAMPLES]
    samples = [
        x if len(x) <= _LONGEST_SAMPLE else x[: _LONGEST_SAMPLE - 3] + "..." for x in samples
    ]
    head = Column("", column.cells[spread], np.asarray(spread)) if filled.size else None
    kind = "empty"
    if head is not None:
        is_number = CellReader(Table([head], head.rows)).peek_numbers(head) is not None
        kind = "dates" if looks_like_dates(column) else "numbers" if is_number else "text"
    return ColumnSurvey(column.name, kind, samples, distinct, int(blank.sum()), labels)


def rows_by_label(column: Column) -> dict[str, int]:
    """The rows of each label. Spellings that the reader takes for one label count as one."""
    rows: Counter[str] = Counter()
    spellings: dict[str, str] = {}
    for text, count in zip(column.texts, np.bincount(column.distinct.codes).tolist(), strict=True):
        rows[spellings.setdefault(label_key(text), text)] += count
    return dict(rows.most_common())


def events_per_period(notes: Notes, options: Mapping[str, object], most: int) -> Histogram | None:
    """The events as far as a reading came. Before the labels are known, all rows are shown."""
    if "gap" in options or "gap" in notes.roles:
        return None
    if notes.events is not None:
        return histogram(*notes.events, most)
    logs = [table for name, table in notes.tables if not name.endswith("as register")]
    found = [times for times in (_peek_clock(log, options) for log in logs) if times is not None]
    if len({times.dtype.kind for times in found}) != 1:
        return None
    return histogram(np.concatenate(found), None, most)


def _peek_clock(table: Table, options: Mapping[str, object]) -> np.ndarray | None:
    """One reading of the column of times, without settling anything about it."""
    names = split_names(options.get("time", options.get("stop")), [table]) or ["date", "time"]
    cells = CellReader(table, date_format=options.get("date_format"))  # type: ignore[arg-type]
    with contextlib.suppress(DataError):
        for column in filter(None, map(table.find, names)):
            if cells.date_format:
                return cells.dates(column)
            dates = cells.peek_dates(column)
            return cells.peek_numbers(column) if dates is None else dates
    return None


def histogram(times: np.ndarray, code: np.ndarray | None, most: int) -> Histogram | None:
    """The events in at most so many periods. Without a `code`, none is known to be a failure."""
    counting = np.isfinite(times)
    if code is not None:
        counting &= (code > LEFT_OUT) & (code < CHANGE)
    if not counting.any():
        return None
    failed = np.zeros(len(times), dtype=bool) if code is None else code == FAILURE
    period, edges = periods_between(times[counting].min(), times[counting].max(), most)
    place = np.searchsorted(edges, times[counting], side="right") - 1
    place = np.minimum(place, len(edges) - 2)
    failures, other = (
        np.bincount(place[chosen[counting]], minlength=len(edges) - 1)
        for chosen in (failed, ~failed)
    )
    return Histogram(period, edges, failures, other)
