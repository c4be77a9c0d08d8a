"""From a table in any layout to a fleet."""

import dataclasses

import numpy as np

from .._core.errors import DataError
from .._data.fleet import FAILURE, Fleet
from .._data.names import quoted
from .._data.options import TableOptions, checked
from . import limits
from .ages import AgeReader, Ages, is_mapping, starts_at_first_row
from .cells import CellReader
from .extras import read_extras
from .intervals import from_intervals
from .labels import BLANK, LEFT_OUT, event_codes, system_ids
from .notices import notify
from .records import CHANGE, END, NO_ROWS, Records, assemble, cumulated
from .roles import Roles, assign_roles, find_clock
from .table import Column, Table, cell_text
from .ties import settle_ties


def fleet_from_frame(frame: object, options: TableOptions) -> Fleet:
    return fleet_from_table(Table.from_frame(frame), checked(options))


def fleet_from_table(table: Table, options: TableOptions) -> Fleet:
    if table.rows.size:
        table = table.without_empty_rows(find_clock(table, options)[1])
    if not table.rows.size:
        raise DataError(NO_ROWS)
    roles = assign_roles(table, options)
    table = dataclasses.replace(table, system=roles.system)
    maintenance: tuple[str, ...]
    code, maintenance = np.full(len(table.rows), FAILURE, dtype=np.int32), ()
    if roles.event is not None:
        labels = options.get("labels", {})
        code, maintenance = event_codes(table, roles.event, labels, roles.vocabulary)
    table, roles, code = _with_idle_systems(table, roles, code)

    cells = CellReader(table, options.get("decimal"), options.get("date_format"))
    ids, system = system_ids(table)
    ages = AgeReader(cells, roles, ids, system, options.get("unit")).read()
    categories = [table.find(name) for name in options.get("categories", ())]
    extras = read_extras(cells, roles.others, categories)
    records = Records(ids, system, ages.time, code, table.rows, maintenance, extras)
    if not extras and roles.start is None and (code == CHANGE).any():
        notify(
            "Rows labelled 'change' were read as changes of a covariate, but there is none. If "
            "they are maintenance, rename them: labels={'change': 'replacement'}."
        )

    end = _ends(records, roles, ages)
    rows = _rows_to_keep(records, roles, end)
    if roles.count is not None:
        rows = _repeated(rows, cells, roles.count)
    if rows is not None:
        records = records.select(rows)
    if ages.start is not None:
        records = from_intervals(records, ages.start if rows is None else ages.start[rows])
    elif roles.gaps:
        records, end = cumulated(records, end)
    return settle_ties(assemble(records, entry=ages.entry, end=end), options.get("ties"))


def _with_idle_systems(
    table: Table, roles: Roles, code: np.ndarray
) -> tuple[Table, Roles, np.ndarray]:
    """Add a blank row for each system that only `end=` or `in_service=` names: it had no event."""
    if roles.system is None:
        return table, roles, code
    named = [
        cell_text(id)
        for by_id in (roles.end, roles.in_service)
        if is_mapping(by_id)
        for id, _ in by_id.items()
    ]
    idle = sorted(set(named) - set(roles.system.texts)) if named else []
    if not idle:
        return table, roles, code
    if roles.end is None or isinstance(roles.end, Column):
        raise DataError(
            f"System {quoted(idle[0])} is in in_service= but has no rows. If it never failed, give "
            "end= a date or a dict by system; if it was not watched, leave it out."
        )
    rows = np.concatenate([table.rows, table.rows[-1] + 1 + np.arange(len(idle))])

    def grown(column: Column) -> Column:
        kind = column.cells.dtype.kind
        cells = column.cells if kind in "fMm" else column.cells.astype(object)
        added = np.array(idle if column is roles.system else [None] * len(idle), dtype=object)
        added = added if column is roles.system else added.astype(cells.dtype)
        return dataclasses.replace(column, cells=np.concatenate([cells, added]), rows=rows)

    new = {column: grown(column) for column in table.columns}
    changes = {name: new[value] for name, value in vars(roles).items() if isinstance(value, Column)}
    roles = dataclasses.replace(roles, **changes, others=[new[c] for c in roles.others])  # type: ignore[arg-type]
    table = dataclasses.replace(table, columns=list(new.values()), rows=rows, system=roles.system)
    return table, roles, np.concatenate([code, np.full(len(idle), BLANK, dtype=code.dtype)])


def _ends(records: Records, roles: Roles, ages: Ages) -> np.ndarray | None:
    """The ends by system. One end for the whole fleet leaves a system's own earlier end alone."""
    if ages.end is None or isinstance(roles.end, Column) or is_mapping(roles.end):
        return ages.end
    if ages.start is not None:
        raise DataError("Intervals already say when observation ends. Leave out end=.")
    end = ages.end.copy()
    end[records.system[(records.code == END) & (records.time <= end[records.system])]] = np.nan
    return end


def _rows_to_keep(records: Records, roles: Roles, end: np.ndarray | None) -> np.ndarray | None:
    """Settle the rows that are no event, in place, and return those to keep (None for all).

    These are the rows that `labels` leaves out, those that only start a clock, and those that
    only list a system. A system with no other row keeps one of them as its end.
    """
    code, time, system = records.code, records.time, records.system
    spare = code == LEFT_OUT
    if end is not None:
        unlabelled = (code == BLANK) | (roles.event is None)
        spare |= (
            unlabelled
            & np.isnan(time)
            & ~np.isnan(end[system])
            & (np.bincount(system) == 1)[system]
        )
    if roles.start is not None:
        code[(code == BLANK) & ~spare | (code == LEFT_OUT)] = CHANGE
        spare &= np.isnan(time)
    elif starts_at_first_row(roles):
        spare |= (time == 0) & (code < CHANGE)
    records.refuse(
        (code == BLANK) & ~spare,
        "the event is blank. Label the row 'failure', 'end' or a type of maintenance, or say what "
        "a blank means: labels={'': 'end'}, or {'': None} to leave such rows out.",
    )
    if not spare.any():
        return None
    if roles.gaps and (code == LEFT_OUT).any():
        # The gap of a row that is left out still passes.
        spare &= code != LEFT_OUT
        code[code == LEFT_OUT] = CHANGE
    emptied = np.flatnonzero(np.bincount(system[~spare], minlength=len(records.ids)) == 0)
    stand_in = np.unique(system, return_index=True)[1][emptied]
    ends = np.full(len(emptied), np.nan) if end is None else end[emptied]
    only_starts_clock = (time[stand_in] == 0) & (code[stand_in] != LEFT_OUT)
    ends = np.where(np.isnan(ends) & only_starts_clock, 0.0, ends)
    if (unknown := np.isnan(ends)).any():
        records.fail(
            stand_in[unknown.argmax()],
            "labels= leaves the system with no rows. Say how long it was watched, with end=.",
        )
    code[stand_in], time[stand_in], spare[stand_in] = END, ends, False
    return np.flatnonzero(~spare)


def _repeated(rows: np.ndarray | None, cells: CellReader, count: Column) -> np.ndarray:
    """SurPyval's `n`: each row stands for that many events."""
    rows = np.arange(len(count.rows)) if rows is None else rows
    counts = cells.numbers(count)[rows]
    if (bad := ~(counts >= 1) | (counts != np.floor(counts)) | np.isinf(counts)).any():
        cells.table.fail(rows[bad.argmax()], "the count n must be a whole number, 1 or more.")
    limits.check_table_size(int(np.minimum(counts, 1e15).sum()), 1)
    return np.repeat(rows, counts.astype(np.int64))
