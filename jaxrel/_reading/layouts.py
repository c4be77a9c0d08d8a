"""From tables in any layout to a fleet, and the account of how."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from .._core.errors import DataError
from .._data.account import UNREAD
from .._data.calendar import Calendar
from .._data.fleet import FAILURE, NO_EVENT, Fleet
from .._data.names import quoted
from .._data.options import TableOptions
from . import guesses, notices, window
from .cells import CellReader
from .counts import read_counts, repeated
from .doubts import Evidence, raise_doubts
from .extras import doubt_changes, read_cause, read_extras
from .filters import by_table, filtered
from .histories import histories
from .labels import FILTERED, LEFT_OUT, bounding_rows, event_codes, system_ids
from .logs import Log, as_one
from .looks import last_rows
from .notices import REGISTER, TABLE_ROWS, assume, leave_out, refuse, state
from .records import CHANGE, END, NO_ROWS, Records
from .roles import Roles, assign_roles, find_clock, usual_column
from .scrapping import doubt_scrapping
from .systems import Systems, from_register, register_key, with_ids
from .table import EACH_ROW, Column, Table
from .ties import settle_ties
from .timeline import Timeline, TimelineReader
from .unmatched import Unmatched
from .workbook_faults import mention_faults, refuse_faults


def fleet_from_logs(logs: Sequence[Log], register: Table | None, options: TableOptions) -> Fleet:
    register = register and register.numbered(REGISTER)
    state(columns={column.name: UNREAD for log in logs for column in log.table.columns})
    if not any(log.table.rows.size for log in logs):
        raise DataError(NO_ROWS)
    table, options = as_one(logs, register, options)
    unmatched = Unmatched(drop=options.get("unmatched") == "drop")
    table, idle, systems = _rows_that_count(table, register, options, unmatched)
    register = systems.register if systems else None
    peers = () if register is None else (register,)
    cells = CellReader(table, options.get("decimal"), options.get("date_format"), peers)
    roles = assign_roles(cells, register, options)
    _state_roles(table, register, roles, idle)
    systems = systems or _systems_of_log(table, roles)

    code, maintenance = _codes(cells, roles, options, idle)
    unnamed = table.system is None and "system" not in options and roles.start is None
    if unnamed and (code == END).sum() > 1:
        refuse(
            f"There is no column of ids, yet {(code == END).sum():,} rows end a record. If each "
            f"row is the life of one unit, pass system={EACH_ROW!r}; if not, name the ids.",
            system=EACH_ROW,
        )
    counts = read_counts(cells, roles.count, code) if roles.count else None
    # SurPyval's `n` is short for identical rows, which "drop-duplicates" makes one.
    once = ("merge",) if "count" in options else ("merge", "drop-duplicates")
    if counts is not None and options.get("ties") in once and (counts > 1).any():
        assume("Under ties=, a row that counts several failures is one failure.")
        counts = np.minimum(counts, 1.0)
    line = TimelineReader(cells, roles, systems, options.get("unit")).read()
    line = window.with_whole_days(line, systems.index, code)
    watched = window.watched_systems(table, line, systems, code, unmatched)
    raise_doubts(Evidence(cells, roles, options, systems.index, code, line))
    window.doubt_the_end(line, roles, systems, code, watched)
    window.doubt_the_start(line, roles, systems.index, code)

    extras, traits = read_extras(cells, register, roles, options.get("categories", ()))
    changes = table.rows[code == CHANGE] if counts is None and roles.start is None else None
    if roles.cause:
        extras["cause"] = read_cause(roles.cause)
    ages = line.ages(line.time, systems.index)
    records = Records(systems.ids, systems.index, ages, code, table.rows, maintenance, extras)
    fleet, kept = histories(records, counts, roles, line, systems, watched, options)
    if changes is not None and changes.size:
        doubt_changes(fleet, changes, vouched="columns" in options)
    fleet = settle_ties(fleet, options.get("ties"))
    if counts is not None:
        fleet = repeated(fleet)
    return _finished(
        fleet, {name: x[kept] for name, x in traits.items()}, roles, line, kept, register
    )


def _rows_that_count(
    table: Table, register: Table | None, options: TableOptions, unmatched: Unmatched
) -> tuple[Table, np.ndarray, Systems | None]:
    """The rows that count, a mask of those that only list a system, and a register's systems."""
    table = table.without_empty_rows(find_clock(table, options)[1])
    if not table.rows.size:
        raise DataError(NO_ROWS)
    if options.get("system") == EACH_ROW and not table.find(EACH_ROW):
        table = table.with_row_ids()
    layout, clock = find_clock(table, options)
    table = dataclasses.replace(table, system=usual_column(table, clock, options, "system"))
    if register is not None:
        if table.system is None:
            refuse(
                f"A register needs the log's ids, and {table.describe_columns()}. Name them with "
                "system=.",
                **guesses.system([c for c in table.columns if c is not clock], register),
            )
        key = register_key(register, table.system, options.get("register_system"))
        register = dataclasses.replace(register, system=key)
    in_log, in_register = by_table(options.get("where", {}), table, register)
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
        if not (keep := systems.index >= 0).all():
            table, idle = table.select(np.flatnonzero(keep)), idle[keep]
            systems = dataclasses.replace(systems, index=systems.index[keep])
    if not table.rows.size:
        unmatched.settle()
        raise DataError("No row of the log is left. Check that system= names the column of ids.")
    if idle.any() and layout == "time":
        # What a row that is left out says of its own event may be anything, such as "pending".
        named = [usual_column(table, clock, options, role) for role in ("restored", "count")]
        spoilt = filter(None, [find_clock(table, options)[1], *named])
        table = table.replacing({column: column.blanked(idle) for column in spoilt})
    return table, idle, systems


def _state_roles(table: Table, register: Table | None, roles: Roles, idle: np.ndarray) -> None:
    named: dict[str, str] = {}
    for whose, columns in [
        ("", table.columns),
        (" (register)", register.columns if register else []),
    ]:
        for column in columns:
            named |= {name + whose: roles.of(column) for name in column.parts or [column.name]}
            if column in roles.used:
                refuse_faults(column, None if whose else ~idle)
            elif column in roles.others:
                mention_faults(column)
    state(columns=named)


def _systems_of_log(table: Table, roles: Roles) -> Systems:
    """Those with rows, and those that only `end=` or `in_service=` names: they had no event."""
    systems = Systems(*system_ids(table))
    by_id = [roles.bounds.get(role) for role in ("end", "in_service")]
    named = [name for given in by_id if isinstance(given, Mapping) for name in given]
    grown = systems.including(named) if named and table.system is not None else systems
    if grown is not systems and (by_id[0] is None or isinstance(by_id[0], Column)):
        idle = np.delete(grown.ids, grown.index)[0]
        raise DataError(
            f"System {quoted(str(idle))} is in in_service= but has no rows. If it never failed, "
            "give end= a date or a dict by system; if it was not watched, leave it out."
        )
    return grown


def _codes(
    cells: CellReader, roles: Roles, options: TableOptions, idle: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    table, event = cells.table, roles.event
    if event is None:
        return np.where(idle, FILTERED, FAILURE).astype(np.int32), ()

    def likely() -> dict[str, object]:
        guess = guesses.labels(cells, event, last_rows(cells, roles.clock))
        causes = {"event": False, "cause": event.name} if "cause" not in options else {}
        return guess or causes

    column = event.blanked(idle) if idle.any() else event
    labels = options.get("labels", {})
    code, maintenance = event_codes(table, column, labels, roles.vocabulary, likely)
    leave_out(table.rows[(code == LEFT_OUT) & ~idle], "that labels= maps to nothing")
    code[idle] = FILTERED
    return code, maintenance


def _finished(
    fleet: Fleet,
    traits: Mapping[str, np.ndarray],
    roles: Roles,
    line: Timeline,
    kept: np.ndarray,
    register: Table | None,
) -> Fleet:
    """With the register's columns, the calendar and the account."""
    columns = dict(fleet.columns) | {name: x[fleet.system_index] for name, x in traits.items()}
    if roles.cause:
        columns["cause"] = np.where(fleet.kind == NO_EVENT, "", columns["cause"])
    rows = fleet.source_rows
    dated = line.dated and line.origin is not None
    fleet = fleet._replace(
        columns=columns,
        source_rows=rows % TABLE_ROWS if rows is not None and rows.max() > TABLE_ROWS else rows,
        calendar=Calendar(line.origin[kept], line.unit or "days")
        if dated and line.origin is not None
        else None,
    )
    unlisted = dated and register is None and len(fleet) > 1
    if unlisted and np.logical_or.reduceat(fleet.kind != NO_EVENT, fleet.offsets[:-1]).all():
        assume("Every system has an event. If others had none, list them all with register=.")
    doubt_scrapping(fleet)
    window.note_retirements(fleet, line, kept)
    window.describe_window(fleet, line.unit)
    return fleet._replace(account=notices.account())
