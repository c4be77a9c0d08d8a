"""Which column plays which part, from the options and the usual names."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from .._core.errors import DataError
from .._data.names import name_key, quoted
from .._data.options import TableOptions
from .cells import looks_like_dates
from .labels import label_key
from .notices import notify
from .table import Column, Table, bare_key

_INDICATOR = {"1": "failure", "true": "failure", "0": "end", "false": "end"}
_INDICATOR_NAMES = ("event", "status", "failure", "failed")
_EVENT_NAMES = re.compile(r"event.*|status|state|type|kind|c|cens.*|fail(ure|ed)?|delta|action")
_WINDOW_NAMES = re.compile(r"(entry|start|end|stop)(age|time|date|ofrecords?|ofobservation)?")


@dataclasses.dataclass(frozen=True)
class Roles:
    """The columns of a layout. `clock` holds times, gaps or the stops of intervals.

    `entry`, `end` and `in_service` are a column or whatever else the caller gave.
    """

    clock: Column
    dated: bool
    gaps: bool
    start: Column | None
    system: Column | None
    event: Column | None
    vocabulary: Mapping[str, str]
    count: Column | None
    entry: Any
    end: Any
    in_service: Any
    others: list[Column]


def clock_names(options: Mapping[str, Any]) -> set[str]:
    """The keys of the names that the column of times may have."""
    given = {name_key(str(options[o])) for o in ("time", "gap", "stop") if o in options}
    return given or {"time", "gap", "stop", "date", "x"}


def label_names(options: Mapping[str, Any]) -> set[str]:
    """The keys of the names of columns that hold labels, even if those look like numbers."""
    given = [options.get("system"), options.get("event"), *options.get("categories", ())]
    return {"system", "event", "i", "c", "type"} | {name_key(str(name)) for name in given if name}


def find_clock(table: Table, options: Mapping[str, Any]) -> tuple[str, Column]:
    """The option that the layout is named after (time, gap or stop), and its column."""
    given = [option for option in ("time", "gap", "stop") if option in options]
    if len(given) > 1 or ("start" in options and given not in ([], ["stop"])):
        raise DataError("Give one layout: time=, or gap=, or start= with stop=.")
    if given:
        return given[0], table.require(options[given[0]], given[0])
    usual = {"time": "time", "gap": "gap", "stop": "stop", "date": "time", "x": "time"}
    for name in ["stop"] if "start" in options else usual:
        if column := table.find(name):
            return usual[name], column
    if table.find(options.get("start", "start")) and (column := table.find("end")):
        return "stop", column
    raise DataError(
        f"No column of times was found: {table.describe_columns()}. Name it with time= "
        "(cumulative times or dates), gap= (times between events), or start= and stop=."
    )


def assign_roles(table: Table, options: TableOptions) -> Roles:
    given: Mapping[str, Any] = options
    layout, clock = find_clock(table, given)
    surpyval = name_key(clock.name) == "x"
    kept = [table.require(name, "columns") for name in given.get("columns", ())]
    kept += [table.require(name, "categories") for name in given.get("categories", ())]
    named = [given.get(o) for o in ("system", "event", "start", "entry", "end", "in_service")]
    taken = [clock, *kept, *(table.find(name) for name in named if isinstance(name, str))]
    used = [clock]

    def role(option: str, surpyval_name: str = "", *, column_only: bool = True) -> Any:
        value = given.get(option)
        if value is False:
            return None
        if value is None:
            column = table.find(option) if option != "count" else None
            column = column or (table.find(surpyval_name) if surpyval and surpyval_name else None)
            column = None if column in taken else column
        elif column_only:
            column = table.require(value, option)
        elif not (column := table.find(value) if isinstance(value, str) else None):
            return value
        if column in used:
            raise DataError(f"Column {quoted(column.name)} cannot be {option}= and something else.")
        used.extend([column] if column else [])
        return column

    system, event, count = role("system", "i"), role("event", "c"), role("count", "n")
    start = role("start") if layout == "stop" else None
    if layout == "stop" and start is None:
        raise DataError(f"Intervals need start= as well as stop=: {table.describe_columns()}.")
    entry = role("entry", "tl", column_only=False)
    end = role("end", "tr", column_only=False)
    dated = _holds_dates(clock, given)
    in_service = role("in_service", column_only=False) if dated else None
    if event is None and "event" not in given:
        column = table.find("type")
        if column and column not in taken and _vam_vocabulary(column):
            event = column
            used.append(column)
    unclaimed = [column for column in table.columns if column not in used and column not in kept]
    if "event" not in given and event is None:
        _refuse_unnamed_events(unclaimed, given)
    if "system" not in given and system is None:
        _refuse_unnamed_systems(unclaimed)
    if entry is None and end is None and "columns" not in given:
        _mention_unused_windows(unclaimed)
    others = kept if "columns" in given else [c for c in table.columns if c not in used]
    return Roles(
        clock=clock,
        dated=dated,
        gaps=layout == "gap",
        start=start,
        system=system,
        event=event,
        vocabulary=_vocabulary(event, surpyval) if event else {},
        count=count,
        entry=entry,
        end=end,
        in_service=in_service,
        others=list(dict.fromkeys(others)),
    )


def _holds_dates(clock: Column, options: Mapping[str, Any]) -> bool:
    told = "in_service" in options or "date_format" in options
    return told or bare_key(clock.name).endswith("date") or looks_like_dates(clock)


def _vam_vocabulary(column: Column) -> dict[str, str]:
    """VAM's types: -1 a failure, 0 an end, and k the k-th kind of maintenance."""
    keys = {label_key(text) for text in column.texts} - {""}
    if "-1" not in keys or not all(key.isdecimal() for key in keys - {"-1"}):
        return {}
    return {key: f"pm{key}" for key in keys} | {"-1": "failure", "0": "end"}


def _vocabulary(event: Column, surpyval: bool) -> Mapping[str, str]:
    """What numeric labels mean. Conventions disagree, so only a known column name settles it."""
    name = name_key(event.name)
    if surpyval and name == "c":
        return {"0": "failure", "1": "end"}
    if name == "type":
        return _vam_vocabulary(event)
    if name in _INDICATOR_NAMES and all(label_key(t) in _INDICATOR for t in event.texts if t):
        return _INDICATOR
    return {}


def _refuse_unnamed_events(columns: list[Column], options: Mapping[str, Any]) -> None:
    if "labels" in options:
        raise DataError("labels= needs a column of events. Name it with event=.")
    for column in columns:
        labelled = column.cells.dtype.kind == "O" and any(
            text.lower() in ("failure", "end", "pm", "censored") for text in column.texts
        )
        if labelled or _EVENT_NAMES.fullmatch(name_key(column.name)):
            raise DataError(
                f"There is no column 'event', but {quoted(column.name)} may say what each row is. "
                f"Pass event={quoted(column.name)}, or event=False if every row is a failure."
            )


def _refuse_unnamed_systems(columns: list[Column]) -> None:
    for column in columns:
        if column.cells.dtype.kind in "Mm" or len(set(column.texts)) == 1:
            continue
        if not any(re.fullmatch(r"-?\d*[.,]\d+", text) for text in column.texts):
            raise DataError(
                f"There is no column 'system', but {quoted(column.name)} may tell systems apart. "
                "Name the column of ids with system=, or pass system=False if all rows belong to "
                "one system."
            )


def _mention_unused_windows(columns: list[Column]) -> None:
    for column in columns:
        if match := _WINDOW_NAMES.fullmatch(bare_key(column.name)):
            option = "entry" if match[1] in ("entry", "start") else "end"
            notify(
                f"Column {quoted(column.name)} was kept as an ordinary column. If it bounds the "
                f"observation, pass {option}={quoted(column.name)}; if not, list it in columns=."
            )
