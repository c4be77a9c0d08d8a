"""Several logs as one table, and a date and a time of day as one column."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from ..._core.errors import DataError
from ..._core.messages import InPython, option
from ..._data.names import cell_text, listed, name_key, quoted
from ..._data.options import TableOptions
from .. import limits
from ..notices import assume, notify, refuse
from ..values import looks
from ..values.cells import CellReader
from ..values.dates import looks_like_dates, times_of_day
from ..values.table import Column, Table, as_column
from .ids import joined

_REQUIRED = ("system", "time", "gap", "start", "stop")
_OPTIONAL = ("event", "count", "cause", "restored", "downtime")
_TIMES = ("time", "start", "stop", "restored")


class Log(NamedTuple):
    """A table of events. Its rows are all `label`, unless they have labels of their own."""

    table: Table
    label: str | None = None


def as_one(
    logs: Sequence[Log], register: Table | None, options: TableOptions
) -> tuple[Table, TableOptions]:
    """One table, and options in which each role is the name of one of its columns."""
    given: dict[str, object] = dict(options)
    several = len(logs) > 1
    tables = [log.table.numbered(i) if several else log.table for i, log in enumerate(logs, 1)]

    def reader(table: Table) -> CellReader:
        peers = tuple(x for x in (*tables, register) if x is not None and x is not table)
        return CellReader(table, options.get("decimal"), options.get("date_format"), peers)

    if _date_beside_time(tables[0], given):
        given["time"] = ["date", "time"]
        assume("The column of times holds the time of day of each date.")
    # The roles whose columns must be renamed or joined, so that each has one in every log.
    wanted: dict[str, list[object]] = {}
    for role in (*_REQUIRED, *_OPTIONAL):
        names = split_names(given.get(role), tables)
        if names and (several or len(names) > 1):
            wanted[role] = names
    common: dict[str, str] = {}
    tables = [_with_one_column_each(reader(table), wanted, common) for table in tables]
    for role, names in wanted.items():
        if role not in common:
            refuse(option(role), f" names {listed(names)}, but {tables[0].describe_columns()}.")
    given |= common
    if any(log.label is not None for log in logs):
        given["event"] = event = cell_text(given.get("event") or "event")
        tables = [_labelled(x, event, log.label) for x, log in zip(tables, logs, strict=True)]
    if any(log.label == "pm" for log in logs):
        # Calling a log "pm" says what its rows are, even where every label must be stated.
        given["labels"] = {"pm": "pm", **options.get("labels", {})}
    if not several:
        return tables[0], cast(TableOptions, given)
    if "event" not in given and not any(table.find("event") for table in tables):
        notify(
            "Every row of every log was read as a failure. Confirm with ",
            option(event=False),
            ", or give the logs by what they hold",
            InPython(", as in {'failure': ..., 'pm': ...}"),
            ".",
        )
    named = [x for x in given.values() if isinstance(x, str)]
    typed = [_typed(reader(x), [*named, "time", "date", "in_service", "end"]) for x in tables]
    return _stacked(typed, common.get("count")), cast(TableOptions, given)


def split_names(given: object, tables: list[Table]) -> list[object]:
    """The names in a list, or between commas. A list of one is doubled, to mark it as a list."""
    if isinstance(given, list | tuple):
        return list(given) * (2 if len(given) == 1 else 1)
    if isinstance(given, str) and "," in given and not any(table.find(given) for table in tables):
        return [*given.split(",")]
    return [] if given is None or given is False else [given]


def _date_beside_time(table: Table, options: Mapping[str, object]) -> bool:
    """Whether `time` can only be the time of day of `date`. As 0608 alone, it could be an age."""
    if options.keys() & {"time", "gap", "start", "stop"}:
        return False
    hour = table.find("time")
    date = table.find("date") if hour else None
    if not hour or not date or not looks_like_dates(date):
        return False
    if not looks.holds_times_of_day(hour):
        return False
    padded = any(len(text) > 2 and text[0] == "0" for text in hour.texts)
    dated = looks_like_dates(as_column(options.get("in_service"))) or "register" in options
    named = options.get("in_service")
    dated |= isinstance(named, str) and (
        named in ("first", "unknown") or table.find(named) is not None
    )
    return any(":" in text for text in hour.texts) or (padded and dated)


def _with_one_column_each(
    cells: CellReader, wanted: Mapping[str, list[object]], common: dict[str, str]
) -> Table:
    """Give each role one column, under the name that `common` has for it or gains."""
    table, made, spent = cells.table, {}, set()
    for role, names in wanted.items():
        found = [column for column in dict.fromkeys(map(table.find, names)) if column]
        if not found and role in _REQUIRED:
            refuse(
                option(role),
                f" names {listed(dict.fromkeys(names))}, but {table.describe_columns()}. If logs "
                "call the column differently, list each name.",
            )
        if role == "system" and len(found) > 1:
            # The parts stay, since a site may also be a covariate or a filter.
            column = joined(found)
            name = common.setdefault(role, column.name)
            made[name] = column.changed(name=name)
            continue
        if len(found) > (2 if role in _TIMES else 1):
            refuse(option(role), f" names {listed(c.name for c in found)}. Choose one of them.")
        if found:
            column = _date_and_time(cells, *found) if len(found) == 2 else found[0]
            name = common.setdefault(role, column.name)
            made[name] = column.changed(name=name, parts=column.parts or (column.name,))
            spent.update(found)
    rest = [column for column in table.columns if column not in spent]
    rest = [c.changed(name=f"source_{c.name}") if c.name in made else c for c in rest]
    return dataclasses.replace(table, columns=[*made.values(), *rest])


def _date_and_time(cells: CellReader, date: Column, hour: Column) -> Column:
    if looks_like_dates(hour) and not looks_like_dates(date):
        date, hour = hour, date
    days = cells.dates(date)
    midnights = days.astype("datetime64[D]")
    if looks_like_dates(hour):
        # A spreadsheet or a database may keep a time of day under some arbitrary date.
        stamps = cells.dates(hour)
        hours = stamps - stamps.astype("datetime64[D]")
    else:
        found = times_of_day(hour)
        if isinstance(found, int):
            cells.table.fail(
                hour.first_with(found),
                f"{quoted(hour.texts[found])} in column {quoted(hour.name)} is not a time of day.",
            )
        hours = found
    clash = (days > midnights) & (hours == hours) & (days != midnights + hours)
    if clash.any():
        cells.table.fail(
            int(clash.argmax()),
            f"column {quoted(date.name)} has a time of day of its own, and {quoted(hour.name)} "
            "has another. Name only the date.",
        )
    if (np.isnat(hours) & ~np.isnat(days)).any():
        assume(f"A date with a blank {quoted(hour.name)} is at midnight.")
    return Column(
        f"{date.name} + {hour.name}",
        np.where(np.isnat(hours), days, midnights + hours).astype("datetime64[us]"),
        date.rows,
        faults={**date.faults, **hour.faults},
        parts=(date.name, hour.name),
    )


def _labelled(table: Table, event: str, label: str | None) -> Table:
    own = table.find(event)
    if own:
        cells = np.where(own.blank(), np.array(label, dtype=object), own.cells)
        return table.replacing({own: dataclasses.replace(own, cells=cells)})
    index = np.zeros(len(table.rows), dtype=np.intp)
    column = Column.from_distinct(index, np.array([label or ""], dtype=object), table.rows)
    return dataclasses.replace(
        table, columns=[*table.columns, column.changed(name=event, parts=("label of the log",))]
    )


def _typed(cells: CellReader, names: list[str]) -> Table:
    """Read dates and decimals by each log's own conventions, which stacking would mix."""
    table, typed = cells.table, {}
    for column in filter(None, map(table.find, names)):
        # What cannot be read stays text, to be refused later unless its row is left out.
        with contextlib.suppress(DataError):
            if looks_like_dates(column):
                typed[column] = dataclasses.replace(column, cells=cells.dates(column))
    for column in table.columns:
        if column.cells.dtype.kind == "O" and table.decimal == "," and column not in typed:
            with contextlib.suppress(DataError):
                if any("," in text for text in column.texts):
                    typed[column] = dataclasses.replace(column, cells=cells.numbers(column))
    return table.replacing(typed)


def _stacked(tables: list[Table], count: str | None) -> Table:
    """The rows of all, by the names of the columns. A log is blank in a column that it lacks."""
    groups: dict[tuple[str, int], dict[int, Column]] = {}
    for number, table in enumerate(tables):
        keys = [name_key(column.name) for column in table.columns]
        for place, column in enumerate(table.columns):
            groups.setdefault((keys[place], keys[:place].count(keys[place])), {})[number] = column
    rows = np.concatenate([table.rows for table in tables])
    limits.check_table_size(len(rows), len(groups))
    columns = []
    for group in groups.values():
        first = next(iter(group.values()))
        kinds = {column.cells.dtype.kind for column in group.values()}
        dtype = first.cells.dtype if kinds in ({"f"}, {"M"}, {"m"}) else np.dtype(object)
        blank = np.array(1 if first.name == count else None).astype(dtype)
        pieces = [
            _as(group[number].cells, dtype) if number in group else np.full(len(x.rows), blank)
            for number, x in enumerate(tables)
        ]
        faults = {row: text for column in group.values() for row, text in column.faults.items()}
        parts = tuple(dict.fromkeys(part for column in group.values() for part in column.parts))
        cells = np.concatenate(pieces)
        columns.append(Column(first.name, cells, rows, first.categorical, faults, parts))
    separators = {table.separator for table in tables}
    decimals = {table.decimal for table in tables} - {None}
    if len({table.epoch for table in tables}) > 1:
        notify("The workbooks count their days from different years. Store dates, not numbers.")
    return Table(
        columns,
        rows,
        next((mark for mark in (";", "\t") if mark in separators), tables[0].separator),
        decimals.pop() if len(decimals) == len(separators) == 1 else None,
        epoch=tables[0].epoch,
    )


def _as(cells: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if cells.dtype.kind in "Mm":
        cells = cells.astype(f"{cells.dtype.kind}8[us]")
        return cells if dtype.kind != "O" else cells.astype(object)
    return cells.astype(dtype)
