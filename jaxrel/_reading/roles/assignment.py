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
from .vocabularies import vam_vocabulary, vocabulary

BOUNDS = ("in_service", "entry", "end", "retired")
_EVENT_NAMES = re.compile(r"event.*|status|state|type|kind|c|cens.*|fail(ure|ed)?|delta|action")
_SURPYVAL = {"system": "i", "event": "c", "count": "n", "entry": "tl", "end": "tr"}
_ONLY_IF_NAMED = ("count", "cause", "restored", "downtime", "retired")
# The pairs of roles that one column may have.
_SHARED = ({"event", "cause"}, {"in_service", "entry"})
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


def clock_names(options: Mapping[str, object]) -> set[str]:
    """The keys of the names that the column of times may have."""
    return _keys(options, "time", "gap", "stop", "start") or {"time", "gap", "stop", "date", "x"}


def label_names(options: Mapping[str, object]) -> set[str]:
    """The keys of the names of columns that hold labels, even if those look like numbers."""
    named = _keys(options, "system", "register_system", "event", "cause", "categories")
    return {"system", "event", "i", "c", "type"} | named


def _keys(options: Mapping[str, object], *chosen: str) -> set[str]:
    given = [options[option] for option in chosen if options.get(option)]
    names = [str(x) for one in given for x in (one if isinstance(one, list | tuple) else [one])]
    return {name_key(part) for name in names for part in (name, *name.split(","))}


def find_clock(table: Table, options: Mapping[str, object]) -> tuple[str, Column]:
    """The option that the layout is named after (time, gap or stop), and its column."""
    given = [option for option in ("time", "gap", "stop") if option in options]
    if len(given) > 1 or ("start" in options and given not in ([], ["stop"])):
        refuse(
            "Give one layout: ",
            option("time"),
            ", or ",
            option("gap"),
            ", or ",
            option("start"),
            " with ",
            option("stop"),
            ".",
        )
    if given:
        return given[0], table.require(options[given[0]], given[0])
    start = table.find(options.get("start", "start"))
    if start and options.get("restored") and ("start" in options or not table.find("time")):
        return "time", start
    usual = {"time": "time", "gap": "gap", "stop": "stop", "date": "time", "x": "time"}
    for name in ["stop"] if "start" in options else usual:
        column = table.find(name)
        if column:
            if name == "date" and "date_format" not in options and not looks_like_dates(column):
                _refuse_part_of_date(table, column)
            return usual[name], column
    end = table.find("end") if start else None
    if end:
        return "stop", end
    likely = guesses.clock(CellReader(table), table.columns) if "start" not in options else {}
    refuse(
        f"No column of times was found: {table.describe_columns()}. Name it with ",
        option("time"),
        " (cumulative times or dates), ",
        option("gap"),
        " (times between events), or ",
        option("start"),
        " and ",
        option("stop"),
        ".",
        *([" The likeliest is ", option(**likely), "."] if likely else []),
        **likely,
    )


def _refuse_part_of_date(table: Table, column: Column) -> None:
    """A column `date` may hold the day of the month, beside another with the whole date."""
    cells = CellReader(table)
    numbers = cells.peek_numbers(column)
    if numbers is not None and np.fmax.reduce(numbers, initial=0) <= 31:
        likely = guesses.clock(cells, [other for other in table.columns if other is not column])
        if "time" in likely:
            refuse(
                f"Column {quoted(column.name)} holds no dates. ",
                use(**likely),
                ".",
                **likely,
            )


def usual_column(
    table: Table, clock: Column, options: Mapping[str, object], role: str
) -> Column | None:
    """The column that an option names, or else the one with the role's usual name."""
    if options.get(role) is False:
        return None
    if role in options:
        return table.require(options[role], role)
    names = [] if role in _ONLY_IF_NAMED else [role]
    names += [_SURPYVAL[role]] if name_key(clock.name) == "x" and role in _SURPYVAL else []
    column = next(filter(None, map(table.find, names)), None)
    others = ("system", "event", "start", "count", "cause", "restored", "downtime", *BOUNDS)
    spoken_for = [options.get(x) for x in others if {x, role} not in _SHARED]
    for kept in map(options.get, ("columns", "ignore", "categories")):
        if isinstance(kept, list | tuple):
            spoken_for += kept
    taken = column and [table.find(name) for name in spoken_for if isinstance(name, str)]
    return None if column is clock or column in (taken or ()) else column


def assign_roles(cells: CellReader, register: Table | None, options: TableOptions) -> Roles:
    table, given = cells.table, dict(options)
    layout, clock = find_clock(table, given)
    tables = [table] if register is None else [register, table]
    used = {clock: layout}

    def lookup(name: object) -> Column | None:
        return next(filter(None, (x.find(name) for x in tables)), None)

    def claim(column: Column | None, role: str) -> Column | None:
        if column in used and {used[column], role} not in _SHARED:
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
