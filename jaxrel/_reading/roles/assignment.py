"""Which column plays which part, from the options and the usual names."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np

from ..._core.messages import option, use
from ..._data.account import KEPT, UNREAD
from ..._data.names import listed, name_key, quoted
from ..._data.options import TableOptions
from ..notices import refuse
from ..values import looks
from ..values.cells import CellReader
from ..values.dates import format_of_numbers, looks_like_dates, looks_like_years
from ..values.table import EACH_ROW, Column, Table, as_column, bare_key
from . import guesses
from .finding import BOUNDS, SHARED, find_clock, usual_column
from .vocabularies import vam_vocabulary, vocabulary

_EVENT_NAMES = re.compile(r"event.*|status|state|type|kind|c|cens.*|fail(ure|ed)?|delta|action")
_IN_REGISTER = {"in_service": ("in_service", "installed"), "retired": ("retired",)}


@dataclasses.dataclass(frozen=True)
class Roles:
    """The columns of a layout. `clock` holds times, gaps or the stops of intervals.

    Each of the `bounds` that is given is a column of the log or the register, a mapping by id, or
    one value. `partial` holds the columns of entries or ends whose blanks such a value fills.
    `unexplained` are the columns of both tables that neither an option nor a usual name covers.
    """

    layout: str
    clock: Column
    dated: bool
    start: Column | None
    event: Column | None
    vocabulary: Mapping[str, str]
    count: Column | None
    cause: Column | None
    restored: Column | None
    restored_is_length: bool
    bounds: Mapping[str, object]
    partial: Mapping[str, Column]
    used: Mapping[Column, str]
    others: list[Column]
    unexplained: list[Column]

    @property
    def starts_at_first_row(self) -> bool:
        given = self.bounds.get("in_service")
        return isinstance(given, str) and given == "first"

    @property
    def starts_with_records(self) -> bool:
        """Whether the ages are unknown, so that all clocks start when the records do."""
        given = self.bounds.get("in_service")
        return isinstance(given, str) and given == "unknown"

    def of(self, column: Column) -> str:
        return self.used.get(column) or (KEPT if column in self.others else UNREAD)


def assign_roles(cells: CellReader, register: Table | None, options: TableOptions) -> Roles:
    table, given = cells.table, dict(options)
    layout, clock = find_clock(table, given)
    tables = [table] if register is None else [register, table]
    used = {clock: layout}

    def lookup(name: object) -> Column | None:
        return next(filter(None, (x.find(name) for x in tables)), None)

    def claim(column: Column | None, role: str) -> Column | None:
        if column in used and {used[column], role} not in SHARED:
            refuse(f"Column {quoted(column.name)} cannot be ", option(role), " and something else.")
        if column:
            used[column] = f"{used[column]} and {role}" if column in used else role
        return column

    kept: list[Column] = []
    for listing in ("columns", "categories"):
        for name in options.get(listing, ()):  # type: ignore[attr-defined]
            found_in = [column for column in (x.find(name) for x in tables) if column]
            kept += found_in or [table.require(name, listing)]
    ignored = [x.find(name) for x in tables for name in options.get("ignore", ())]
    claim(table.system, "system")
    claim(register.system if register else None, "system")
    event, count, cause, restored, downtime = (
        claim(usual_column(table, clock, given, role), role)
        for role in ("event", "count", "cause", "restored", "downtime")
    )
    start = claim(usual_column(table, clock, given, "start"), "start") if layout == "stop" else None
    if layout == "stop" and start is None:
        refuse(
            "Intervals need ",
            option("start"),
            " as well as ",
            option("stop"),
            f": {table.describe_columns()}.",
        )
    if restored and downtime:
        refuse("Give the outages in one way: ", option("restored"), " or ", option("downtime"), ".")
    if (restored or downtime) and layout != "time":
        refuse(
            option("restored" if restored else "downtime"),
            " goes with ",
            option("time"),
            ", the start of each outage.",
        )

    bounds: dict[str, object] = {}
    for role in BOUNDS:
        value = given.get(role)
        if value is None:
            names = _IN_REGISTER.get(role, (role,))
            found = register and next(filter(None, map(register.find, names)), None)
            value = found or usual_column(table, clock, given, role)
            value = None if value in (*kept, *used, *ignored) else value
        elif isinstance(value, str):
            value = lookup(value) or value
        if value is not None and value is not False:
            bounds[role] = value
    dated = _settle_axis(cells, layout, clock, bounds, given)
    own_end = register.find("end") if register else None
    if own_end and own_end is not bounds.get("end") and own_end not in kept:  # noqa: SIM102
        # Beside one end for all, a register's own column of ends says when systems left.
        if "end" in given and "retired" not in bounds and given.get("retired") is not False:
            bounds["retired"] = own_end
    for role, value in bounds.items():
        claim(value if isinstance(value, Column) else None, role)
    partial: dict[str, Column] = {}
    for role in ("entry", "end"):
        named = lookup(role) if role in bounds and not isinstance(bounds[role], Column) else None
        if named and named not in (*used, *kept) and _has_gaps_to_fill(cells, named, dated):
            partial[role] = named
    used |= {column: f"{role}, where it is filled" for role, column in partial.items()}

    column = table.find("type") if event is None and "event" not in given else None
    if column and column not in (*used, *kept, *ignored) and vam_vocabulary(column):
        event = claim(column, "event")
    every = [column for x in tables[::-1] for column in x.columns if column not in ignored]
    others = kept if "columns" in given else [column for column in every if column not in used]
    filtering = [*options.get("where", {}), *options.get("exclude", {})]
    filters = [table.find(name) or lookup(name) for name in filtering]
    id_parts = [x.find(name) for x in tables if x.system for name in x.system.parts]
    unexplained = [column for column in every if column not in (*used, *kept, *filters, *id_parts)]
    in_log = [column for column in unexplained if column in table.columns]
    if "system" not in given and table.system is None:
        _refuse_unnamed_systems(cells, in_log, given)
    if "event" not in given and event is None:
        _refuse_unnamed_events(in_log, given)
    used |= {column: "where" for column in filters if column and column not in used}
    return Roles(
        layout=layout,
        clock=clock,
        dated=dated,
        start=start,
        event=event,
        vocabulary=vocabulary(cells, clock, event, given, intervals=start is not None)
        if event
        else {},
        count=count,
        cause=cause,
        restored=restored or downtime,
        restored_is_length=downtime is not None,
        bounds=bounds,
        partial=partial,
        used=used,
        others=list(dict.fromkeys(others)),
        unexplained=unexplained,
    )


def _settle_axis(
    cells: CellReader,
    layout: str,
    clock: Column,
    bounds: dict[str, object],
    options: Mapping[str, object],
) -> bool:
    """Whether the clock holds dates. An `in_service` that its ages do not need leaves `bounds`."""
    if looks_like_dates(clock) or "date_format" in options:
        return True
    named, origin = bare_key(clock.name).endswith("date"), bounds.get("in_service")
    if origin is None:
        return named
    column = as_column(origin)
    origins, times = cells.peek_numbers(column), cells.peek_numbers(clock)
    years = times is not None and looks_like_years(times, whole=False)
    from_year = origins is not None and looks_like_years(origins, whole=False)
    unasked = "in_service" not in options and not (
        years and (from_year or looks_like_dates(column))
    )
    if (unasked and not named) or (
        origins is not None and column is not origin and not origins.any()
    ):
        del bounds["in_service"]
        return False
    if (
        (origins is None and column.texts not in (["first"], ["unknown"]))
        or layout == "gap"
        or times is None
    ):
        _refuse_numbers_beside_dates(cells, clock, options)
        return True
    return not years and (named or from_year or format_of_numbers(times) is not None)


def _refuse_numbers_beside_dates(
    cells: CellReader, clock: Column, options: Mapping[str, object]
) -> None:
    if cells.table.find("date") not in (None, clock) and not options.keys() & {
        "time",
        "gap",
        "stop",
    }:
        likely = guesses.clock(cells, cells.table.columns)
        refuse(
            option("in_service"),
            f" is for dates, and column {quoted(clock.name)} holds none. Name the dates, as in ",
            option(**likely),
            ".",
            **likely,
        )


def _has_gaps_to_fill(cells: CellReader, column: Column, dated: bool) -> bool:
    values = guesses.moments(cells, column) if dated else cells.peek_numbers(column)
    if values is None or np.isnan(values).all():
        return False
    if column not in cells.table.columns:
        return bool(np.isnan(values).any())
    system = looks.groups(cells.table.system, len(values))
    return not np.bincount(system, values == values).all() and not looks.varies(values, system)


def _refuse_unnamed_events(columns: list[Column], options: Mapping[str, object]) -> None:
    if "labels" in options:
        refuse(option("labels"), " needs a column of events. Name it with ", option("event"), ".")
    for column in columns:
        labelled = column.cells.dtype.kind == "O" and any(
            text.lower() in ("failure", "end", "pm", "censored") for text in column.texts
        )
        if labelled or _EVENT_NAMES.fullmatch(name_key(column.name)):
            refuse(
                f"There is no column 'event', but {quoted(column.name)} may say what each row is. ",
                use(event=column.name),
                "; or ",
                option(event=False),
                ", if every row is a failure.",
            )


def _refuse_unnamed_systems(
    cells: CellReader, columns: list[Column], options: Mapping[str, object]
) -> None:
    candidates = [column for column in columns if guesses.may_be_ids(column)]
    if not candidates:
        return
    likely = guesses.system(candidates, None)
    if not likely and "event" not in options and not cells.table.find("event"):
        _refuse_unnamed_events(columns, options)
    names = [*likely.values()] or [column.name for column in candidates]
    refuse(
        f"There is no column 'system', but {listed(names, 4)} may tell systems apart. Name the "
        "column of ids with ",
        option(**likely) if likely else option("system"),
        ", or ",
        use(system=False),
        " if all rows belong to one system, or ",
        option(system=EACH_ROW),
        " if each is the lifetime of one.",
        **likely,
    )
