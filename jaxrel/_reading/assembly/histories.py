"""From the rows of a table, with their kinds and times, to each system's history."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from ..._core.arrays import first_of_each
from ..._core.messages import option, use
from ..._data.fleet import Fleet
from ..._data.names import counted, quoted
from ..._data.options import TableOptions
from ..notices import assume, leave_out, notify, refuse
from ..roles.assignment import Roles
from ..values.codes import BLANK, CHANGE, END, FILTERED, LEFT_OUT
from ..values.table import Column
from .counts import COUNT
from .downtime import with_downtime
from .intervals import from_intervals
from .records import Records, assemble, cumulated
from .systems import Systems
from .timeline import Timeline


def histories(
    records: Records,
    counts: np.ndarray | None,
    roles: Roles,
    line: Timeline,
    systems: Systems,
    watched: np.ndarray,
    options: TableOptions,
) -> tuple[Fleet, np.ndarray]:
    """The checked fleet, and which of the `systems` are in it."""
    # A system put into service after the records began was observed from new.
    entry = None if line.entry is None else line.ages(line.entry)
    entry = entry if entry is None or line.origin is None else np.maximum(entry, 0.0)
    end = _ends(records, roles, line)
    spare = _spare_rows(records, roles, end, counts is not None)
    if counts is not None:
        records = dataclasses.replace(records, columns=records.columns | {COUNT: counts})
    kept, rows = _close_emptied(records, spare, end, watched)
    start, restored = (
        None if x is None else line.ages(x, systems.index)[rows]
        for x in (line.start, line.restored)
    )
    records = records if isinstance(rows, slice) else records.select(rows)
    idle = np.flatnonzero(kept & (np.bincount(records.system, minlength=len(kept)) == 0))
    if idle.size:
        if end is None or np.isnan(end[idle]).any():
            refuse(f"System {quoted(records.ids[idle[0]])} has no rows and no ", option("end"), ".")
        register = systems.register
        numbers = register.rows[idle] if register else records.rows.max() + 1 + np.arange(idle.size)
        records = records.with_ends(idle, end[idle], numbers)
        start = None if start is None else np.concatenate([start, np.zeros(idle.size)])
        restored = None if restored is None else np.concatenate([restored, end[idle]])
    if not kept.all():
        records = records.of_systems(kept)
        entry, end = (None if x is None else x[kept] for x in (entry, end))
    if start is not None:
        records = from_intervals(records, start)
    elif roles.layout == "gap":
        records = cumulated(records)
    elif restored is not None and roles.restored:
        drop = options.get("unmatched") == "drop"
        records, entry, end = with_downtime(
            records, restored, entry, end, name=roles.restored.name, drop=drop
        )
    return assemble(records, entry=entry, end=end, exact=line.dated), kept


def _ends(records: Records, roles: Roles, line: Timeline) -> np.ndarray | None:
    """The ends by system. One end for the whole fleet leaves a system's own earlier end alone."""
    if line.end is None:
        return None
    end = line.ages(line.end).copy()
    if isinstance(roles.bounds.get("end"), Column | Mapping):
        return end
    if line.start is not None:
        refuse("Intervals already say when observation ends. Leave out ", option("end"), ".")
    end[records.system[(records.code == END) & (records.time <= end[records.system])]] = np.nan
    return end


def _spare_rows(records: Records, roles: Roles, end: np.ndarray | None, counts: bool) -> np.ndarray:
    """The rows that are left out, only start a clock, or only list a system.

    Those whose time passes all the same become `CHANGE`, in place.
    """
    code, time, system = records.code, records.time, records.system
    spare = code <= LEFT_OUT
    blank = np.isnan(time)
    if end is not None and blank.any():
        unlabelled = (code == BLANK) | (roles.event is None)
        spare |= unlabelled & blank & ~np.isnan(end[system]) & (np.bincount(system) == 1)[system]
    if roles.start is not None:
        code[(code == BLANK) & ~spare | (code <= LEFT_OUT)] = CHANGE
        spare &= np.isnan(time)
    elif roles.starts_at_first_row:
        starting = (time == 0) & (code < CHANGE)
        leave_out(records.rows[starting & ~spare], "that only start a system's clock")
        spare |= starting
        if roles.restored:
            assume("The outage that starts a system's clock counts as time observed.")
    blank = (code == BLANK) & ~spare
    if blank.any():
        records.refuse(
            blank,
            "the event is blank. Label the row 'failure', 'end' or a type of maintenance, or say "
            "what a blank means: ",
            option(labels={"": "end"}),
            ", or ",
            option(labels={"": None}),
            " to leave such rows out.",
        )
    if roles.layout == "gap":
        passing = (code <= LEFT_OUT) & ~((code == FILTERED) & np.isnan(time))
        code[passing], spare[passing] = CHANGE, False
    elif counts and roles.start is None and not records.columns:
        # A count of zero only shows that the system was observed, which a later row shows too.
        latest = np.zeros(len(records.ids)) if end is None else np.nan_to_num(end)
        np.fmax.at(latest, system[~spare], time[~spare])
        spare |= (code == CHANGE) & (time < latest[system])
    return spare


def _close_emptied(
    records: Records, spare: np.ndarray, end: np.ndarray | None, watched: np.ndarray
) -> tuple[np.ndarray, np.ndarray | slice]:
    """The systems and the rows to keep. One left with no row keeps a spare one as its end."""
    code, time, system = records.code, records.time, records.system
    if not spare.any() and watched.all():
        return watched, slice(None)
    emptied = np.bincount(system[~spare], minlength=len(watched)) == 0
    rows = np.flatnonzero((emptied & watched)[system])
    stand_in = rows[first_of_each(system[rows])]
    ends = np.full(len(stand_in), np.nan) if end is None else end[system[stand_in]]
    only_starts_clock = (time[stand_in] == 0) & (code[stand_in] > LEFT_OUT)
    ends = np.where(np.isnan(ends) & only_starts_clock, 0.0, ends)
    unknown = np.isnan(ends)
    relabelled = unknown & (code[stand_in] != FILTERED)
    if relabelled.any():
        records.fail(
            stand_in[relabelled.argmax()],
            option("labels"),
            " leaves the system with no rows. Say how long it was observed, with ",
            option("end"),
            ".",
        )
    kept = watched.copy()
    if unknown.any():
        kept[system[stand_in[unknown]]] = False
        notify(
            f"{counted(unknown.sum(), 'system')} lost every row and were left out, such as "
            f"{quoted(records.ids[system[stand_in[unknown][0]]])}. To count them as observed "
            "without a failure, ",
            use("end"),
            ".",
        )
    code[stand_in], time[stand_in], spare[stand_in] = END, ends, False
    if not kept.any():
        refuse(
            "No system was in service between ",
            option("entry"),
            " and ",
            option("end"),
            ". Check both.",
        )
    return kept, np.flatnonzero(~spare & kept[system])
