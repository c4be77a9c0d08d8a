"""The steps from tables in any layout to a fleet, and the account of how it was read.

The rows that count are chosen, each column gets its role, labels and times are read, the window
is applied, other readings are doubted, and the rows are assembled into histories.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._core.errors import DataError
from .._core.messages import option, use
from .._data.account import UNREAD
from .._data.calendar import Calendar
from .._data.fleet import FAILURE, NO_EVENT, Fleet
from .._data.names import counted, quoted
from .._data.options import TableOptions
from . import notices
from .assembly import counts, window
from .assembly.extras import doubt_changes, read_cause, read_extras
from .assembly.histories import histories
from .assembly.records import Records
from .assembly.scrapping import doubt_scrapping
from .assembly.systems import Systems, from_register, with_ids, with_key
from .assembly.ties import settle_ties
from .assembly.timeline import Timeline, TimelineReader
from .assembly.unmatched import Unmatched
from .doubts import Evidence, raise_doubts
from .notices import REGISTER, TABLE_ROWS, assume, leave_out, notify, refuse, state
from .roles import guesses
from .roles.assignment import Roles, assign_roles
from .roles.filters import by_table, conditions, filtered
from .roles.finding import find_clock, usual_column
from .roles.ids import respelt, system_ids
from .roles.labels import bounding_rows, event_codes
from .roles.logs import Log, as_one
from .values.cells import CellReader
from .values.codes import CHANGE, END, FILTERED, LEFT_OUT, NO_ROWS
from .values.table import EACH_ROW, Column, Table
from .values.workbook_faults import mention_faults, refuse_faults

# Dropping this share of the events is the first thing that an account says.
_LARGE_LOSS = 0.1
# Fewer dropped rows than this raise no warning, since the account names about half of them.
_ROWS_WORTH_A_WARNING = 10


class _Chosen(NamedTuple):
    """The rows that count. An `idle` one was filtered out, and stays only to list its system."""

    table: Table
    idle: np.ndarray
    registered: Systems | None
    whole_clock: Column


def fleet_from_logs(logs: Sequence[Log], register: Table | None, options: TableOptions) -> Fleet:
    register = register and register.numbered(REGISTER)
    state(columns={column.name: UNREAD for log in logs for column in log.table.columns})
    if not any(log.table.rows.size for log in logs):
        raise DataError(NO_ROWS)
    table, options = as_one(logs, register, options)
    unmatched = Unmatched(drop=options.get("unmatched") == "drop")
    table, idle, systems, whole_clock = _rows_that_count(table, register, options, unmatched)
    register = systems.register if systems else None
    peers = () if register is None else (register,)
    cells = CellReader(table, options.get("decimal"), options.get("date_format"), peers)
    roles = assign_roles(cells, register, options)
    _state_roles(table, register, roles, idle)
    systems = systems or _systems_of_log(table, roles, "id_match" in options)

    code, maintenance = _codes(cells, roles, options, idle)
    repeats, parts = _counts(cells, roles, options, code, systems)
    line = TimelineReader(cells, roles, systems, options.get("unit"), options, whole_clock).read()
    notices.current().events = line.time, code.copy()
    window.note_extent(line)
    line = window.with_whole_days(line, systems.index, code, not roles.starts_with_records)
    cuts_end = options.get("unmatched") == "after-end"
    line = window.cut_to_window(table, line, systems.index, code, roles, cuts_end)
    watched = window.watched_systems(table, line, systems, code, unmatched)
    raise_doubts(Evidence(cells, roles, options, systems.index, code, line, watched))
    window.doubt_the_end(line, roles, systems, code, watched)

    extras, traits = read_extras(cells, register, roles, options.get("categories", ()))
    changes = table.rows[code == CHANGE] if repeats is None and roles.start is None else None
    if roles.cause:
        extras["cause"] = read_cause(roles.cause)
    ages = line.ages(line.time, systems.index)
    records = Records(systems.ids, systems.index, ages, code, table.rows, maintenance, extras)
    fleet, kept = histories(records, repeats, roles, line, systems, watched, options)
    if changes is not None and changes.size:
        doubt_changes(fleet, changes, vouched="columns" in options)
    fleet = settle_ties(fleet, options.get("ties"))
    _state_loss(fleet)
    if repeats is not None:
        fleet = counts.repeated(fleet)
    fleet = _completed(fleet, {name: x[kept] for name, x in traits.items()}, roles, line, kept)
    if parts is not None:
        fleet = counts.replicated(fleet, parts[kept], numbered=options.get("system") == EACH_ROW)
    _final_remarks(fleet, options, listed_apart=register is not None)
    window.describe_window(fleet, line.unit)
    return fleet._replace(account=notices.account())


def _rows_that_count(
    table: Table, register: Table | None, options: TableOptions, unmatched: Unmatched
) -> _Chosen:
    """Apply the filters, and leave out the rows that have no id or are not in the register."""
    _, clock = find_clock(table, options)
    table = table.without_empty_rows(clock)
    if not table.rows.size:
        raise DataError(NO_ROWS)
    table, register = _with_systems(table, register, options)
    layout, clock = find_clock(table, options)
    in_log, in_register = by_table(conditions(options), table, register)
    idle = np.zeros(len(table.rows), dtype=bool)
    if in_log:
        event = usual_column(table, clock, options, "event")
        bounds = idle if event is None else bounding_rows(event, options.get("labels", {}))
        table, idle = filtered(
            table,
            in_log,
            bounds,
            spells=layout != "time",
            registered=register is not None,
            vouched=[table.find(name) for name in options.get("columns", ())],
        )
    keep = with_ids(table, unmatched, unless=idle)
    if not keep.all():
        table, idle = table.select(np.flatnonzero(keep)), idle[keep]
    systems = None
    if register is not None and table.rows.size:
        systems = from_register(table, register, in_register, unmatched, unless=idle)
        keep = systems.index >= 0
        if not keep.all():
            table, idle = table.select(np.flatnonzero(keep)), idle[keep]
            systems = dataclasses.replace(systems, index=systems.index[keep])
    if not table.rows.size:
        unmatched.settle()
        refuse(
            "No row of the log is left. Check that ", option("system"), " names the column of ids."
        )
    if idle.any() and layout == "time":
        # What a row that is left out says of its own event may be anything, such as "pending".
        of_events = [
            usual_column(table, clock, options, x) for x in ("restored", "downtime", "count")
        ]
        _, kept_clock = find_clock(table, options)
        spoilt = filter(None, [kept_clock, *of_events])
        table = table.replacing({column: column.blanked(idle) for column in spoilt})
    return _Chosen(table, idle, systems, clock)


def _with_systems(
    table: Table, register: Table | None, options: TableOptions
) -> tuple[Table, Table | None]:
    """Both tables with their column of ids, spelt as the options ask."""
    if options.get("system") == EACH_ROW and not table.find(EACH_ROW):
        table = table.with_row_ids()
    layout, clock = find_clock(table, options)
    ids = usual_column(table, clock, options, "system")
    _note_roles({clock: layout} | ({ids: "system"} if ids else {}))
    table = dataclasses.replace(table, system=ids)
    if ids is None:
        if register is not None:
            refuse(
                f"A register needs the log's ids, and {table.describe_columns()}. Name them with ",
                option("system"),
                ".",
                **guesses.system([c for c in table.columns if c is not clock], register),
            )
        return table, None
    aliases, loosely = options.get("aliases", {}), options.get("id_match") == "loose"
    registered: list[str] = []
    if register is not None:
        register = with_key(register, ids, options.get("register_system"))
        assert register.system is not None
        registered = register.system.texts
    if aliases or loosely:
        table = table.replacing({ids: respelt(ids, aliases, loosely, registered)})
    return table, register


def _state_roles(table: Table, register: Table | None, roles: Roles, idle: np.ndarray) -> None:
    """Put each column's role in the account, and refuse error cells in those that have one."""
    named: dict[str, str] = {}
    for source, suffix in [(table, ""), (register, " (register)")]:
        for column in source.columns if source else ():
            for name in column.parts or [column.name]:
                named.setdefault(name + suffix, roles.of(column))
            if column in roles.used:
                refuse_faults(column, None if source is register else ~idle)
            elif column in roles.others:
                mention_faults(column)
    state(columns=named, ages_known=not (roles.starts_with_records or roles.starts_at_first_row))
    notes = notices.current()
    key = register.system if register else None
    _note_roles({c: "register_system" if c is key else role for c, role in roles.used.items()})
    if notes.code_page:
        labelled = [column for column in roles.used if column.cells.dtype.kind == "O"]
        in_use = not all("".join(column.texts).isascii() for column in labelled)
        notify(notes.code_page, weight=notices.MATERIAL if in_use else 0.0, encoding="cp1252")


def _note_roles(roles: Mapping[Column, str]) -> None:
    """Note the name of each role's column, unless that was made from others."""
    own = {column: role for column, role in roles.items() if not column.parts}
    notices.current().roles = {
        one: column.name for column, role in own.items() for one in role.split(" and ")
    }


def _systems_of_log(table: Table, roles: Roles, exact: bool) -> Systems:
    """Those with rows, and those that only `end=` or `in_service=` names: they had no event."""
    systems = Systems(*system_ids(table, exact=exact))
    ends, origins = roles.bounds.get("end"), roles.bounds.get("in_service")
    named = [name for given in (ends, origins) if isinstance(given, Mapping) for name in given]
    grown = systems.including(named) if named and table.system is not None else systems
    if grown is not systems and (ends is None or isinstance(ends, Column)):
        idle = np.delete(grown.ids, grown.index)[0]
        refuse(
            f"System {quoted(str(idle))} is in ",
            option("in_service"),
            " but has no rows. If it never failed, give ",
            option("end"),
            " a date or a dict by system; if it was not observed, leave it out.",
        )
    return grown


def _codes(
    cells: CellReader, roles: Roles, options: TableOptions, idle: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    """What each row is, and the types of maintenance."""
    table, event = cells.table, roles.event
    if event is None:
        return np.where(idle, FILTERED, FAILURE).astype(np.int32), ()
    column = event.blanked(idle) if idle.any() else event
    code, maintenance = event_codes(table, column, options.get("labels", {}), roles.vocabulary)
    leave_out(table.rows[(code == LEFT_OUT) & ~idle], "that ", option("labels"), " maps to nothing")
    code[idle] = FILTERED
    ends = np.count_nonzero(code == END)
    if ends > 1 and table.system is None and "system" not in options and roles.start is None:
        refuse(
            f"There is no column of ids, yet {ends:,} rows end a record. If each row is the life "
            "of one unit, ",
            use(system=EACH_ROW),
            "; if not, name the ids.",
            system=EACH_ROW,
        )
    return code, maintenance


def _counts(
    cells: CellReader, roles: Roles, options: TableOptions, code: np.ndarray, systems: Systems
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """How often each row occurs, or else how many parts each system stands for."""
    if roles.count is None:
        return None, None
    found = counts.read_counts(cells, roles.count)
    if counts.are_parts(found, code, systems.index, options.get("system") == EACH_ROW):
        assume(f"Each row is the lifetime of as many parts as {quoted(roles.count.name)} counts.")
        parts = np.ones(len(systems.ids), dtype=np.int64)
        parts[systems.index] = counts.parts_by_row(cells, roles.count, found, code)
        return None, parts
    repeats = counts.failures_by_row(cells, roles.count, found, code, systems.index)
    # SurPyval's `n` is short for identical rows, which "drop-duplicates" makes one.
    once = ("merge",) if "count" in options else ("merge", "drop-duplicates")
    if options.get("ties") in once and (repeats > 1).any():
        assume("Under ", option("ties"), ", a row that counts several failures is one failure.")
        repeats = np.ones_like(repeats)
    return repeats, None


def _state_loss(fleet: Fleet) -> None:
    """Speak up if many events found no place, even though the user allowed some to be dropped."""
    lost = notices.current().lost
    rows = sum(lost.values())
    share = rows / max(rows + int(np.sum(fleet.kind != NO_EVENT)), 1)
    if share < _LARGE_LOSS:
        return
    reasons = "; ".join(f"{counted(count, 'row')} {reason}" for reason, count in lost.most_common())
    loss = f"{share:.0%} of the events are left out: {reasons}. Rates and forecasts omit them."
    state(loss=f"{notices.account().loss} {loss}".strip())
    if rows >= _ROWS_WORTH_A_WARNING:
        notify(loss, weight=notices.FIRST)


def _completed(
    fleet: Fleet, traits: Mapping[str, np.ndarray], roles: Roles, line: Timeline, kept: np.ndarray
) -> Fleet:
    """The fleet with the register's columns and the calendar."""
    columns = dict(fleet.columns) | {name: x[fleet.system_index] for name, x in traits.items()}
    if roles.cause:
        columns["cause"] = np.where(fleet.kind == NO_EVENT, "", columns["cause"])
    rows, calendar = fleet.source_rows, None
    if rows is not None and rows.max() > TABLE_ROWS:
        rows = rows % TABLE_ROWS
    if line.dated and line.origin is not None:
        calendar = Calendar(line.origin[kept], line.unit or "days")
    window.note_retirements(fleet, line, kept)
    return fleet._replace(columns=columns, source_rows=rows, calendar=calendar)


def _final_remarks(fleet: Fleet, options: TableOptions, *, listed_apart: bool) -> None:
    """What only the finished fleet shows, and the notes on the columns that were asked for."""
    have_events = np.logical_or.reduceat(fleet.kind != NO_EVENT, fleet.offsets[:-1])
    if fleet.calendar and not listed_apart and len(fleet) > 1 and have_events.all():
        assume(
            "Every system has an event. If others had none, list them all with ",
            option("register"),
            ".",
        )
    doubt_scrapping(fleet)
    for name in options.get("columns", ()):
        note = notices.account().note_on(str(name))
        if note:
            notify(note, weight=notices.MATERIAL)
