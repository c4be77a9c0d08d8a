"""The window of the records: the rows that fall in it, and what is assumed of its two ends."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from ..._core.messages import Message, option, use
from ..._data.calendar import SECONDS_IN
from ..._data.fleet import FAILURE, Fleet
from ..._data.names import counted, listed, quoted
from ..notices import account, assume, current, leave_out, notify, refuse, state
from ..roles.assignment import Roles
from ..values.codes import BLANK, CHANGE, END, FILTERED, LEFT_OUT
from ..values.dates import DAY, shown
from ..values.table import Column, Table
from .systems import Systems
from .timeline import Timeline
from .unmatched import Unmatched


def with_whole_days(
    line: Timeline, system: np.ndarray, code: np.ndarray, ages_known: bool
) -> Timeline:
    """Let a first and a last day hold all their events, and close each record at retirement."""
    live = code > LEFT_OUT

    def through_the_day(ends: np.ndarray | None) -> np.ndarray | None:
        if ends is None or not line.dated:
            return ends
        late = np.flatnonzero(line.time > ends[system])
        days = ends[system[late]]
        same_day = live[late] & (line.time[late].astype("datetime64[D]") == days)
        if not same_day.any():
            return ends
        assume("Events on the last day count, so the records run to the end of that day.")
        return np.where(np.isin(ends, days[same_day]), ends + DAY, ends)

    end, retired, entry = through_the_day(line.end), through_the_day(line.retired), line.entry
    if retired is not None:
        end = retired if end is None else np.fmin(end, retired)
        retired = np.where(_stand_for_the_end(line), np.array(None).astype(retired.dtype), retired)
    if entry is not None and line.origin is not None and line.start is None and ages_known:
        second: np.timedelta64 | float
        if line.dated:
            whole, second = entry == entry.astype("datetime64[D]"), np.timedelta64(1, "s")
        else:
            whole, second = (entry % 1 == 0) & (line.unit == "years"), 1 / SECONDS_IN["years"]
        at_entry = (line.time == entry[system]) & (code >= FAILURE) & (code < CHANGE)
        early = (
            whole
            & (entry > line.origin)
            & (np.bincount(system[at_entry], minlength=len(entry)) > 0)
        )
        if early.any():
            assume("Events on the first day count, so their systems enter one second before it.")
            entry = np.where(early, entry - second, entry)
    return dataclasses.replace(line, entry=entry, end=end, retired=retired)


def _stand_for_the_end(line: Timeline) -> np.ndarray | bool:
    """A register may give the last date of the records to the systems still in service."""
    if not line.dated or line.retired is None:
        return False
    ends = (
        line.retired if line.end is None else np.where(np.isnan(line.end), line.retired, line.end)
    )
    return line.retired >= np.fmax.reduce(np.append(ends, line.time))


def note_extent(line: Timeline) -> None:
    """Note the window as it was given, for a picture of it."""
    starts = np.zeros(1) if line.origin is None else line.origin
    if line.entry is not None:
        starts = line.entry if line.origin is None else np.fmax(line.entry, line.origin)
    elif line.start is not None:
        starts = line.start
    ends = line.time if line.end is None or np.isnan(line.end).all() else line.end
    current().window = np.array([np.fmin.reduce(starts), np.fmax.reduce(ends)])


def cut_to_window(
    table: Table, line: Timeline, system: np.ndarray, code: np.ndarray, roles: Roles, at_end: bool
) -> Timeline:
    """Leave out the rows beyond a window that was chosen to cut the log. They become `FILTERED`."""

    def cut(outside: np.ndarray, reason: str) -> None:
        leave_out(table.rows[outside & (code > LEFT_OUT)], reason)
        code[outside] = FILTERED

    if at_end and line.end is not None and line.start is None:
        # A row after its own system's retirement is an error in the data, and no such choice.
        cut(line.time > np.fmax.reduce(line.end), "after the end of records")
    if not roles.starts_with_records or line.entry is None:
        return line
    if line.start is None:
        cut(line.time < line.entry[system], "before the start of records")
    return dataclasses.replace(line, entry=None)


def watched_systems(
    table: Table, line: Timeline, systems: Systems, code: np.ndarray, unmatched: Unmatched
) -> np.ndarray:
    """Which systems were ever observed. Rows outside their system's record become `FILTERED`."""
    system, register = systems.index, systems.register
    watched = np.ones(len(systems.ids), dtype=bool)
    noun = "date" if line.dated else "time"

    def set_aside(
        where: np.ndarray, reason: str, cause: str, limit: np.ndarray | None = None
    ) -> None:
        where = where & (code > LEFT_OUT) if line.start is None else where
        if where.any():
            row = where.argmax()
            moments = (shown(line.time[row]), "" if limit is None else shown(limit[system[row]]))
            unmatched.add(table, where, reason, cause.format(*moments) if "{}" in cause else cause)
            code[where] = FILTERED

    if unmatched.drop or line.dated:
        # A lone row with no time and no label only lists its system.
        blank = np.isnan(line.time)
        if blank.any():
            listing = (np.bincount(system) == 1)[system] & (line.end is not None)
            set_aside(blank & ~listing & (code != BLANK), f"with no {noun}", "the time is missing.")
    if line.origin is not None:
        watched = ~np.isnan(line.origin)
        idle = ~watched & (np.bincount(system, minlength=len(watched)) == 0)
        cause: str = Message(
            "the system has no in-service date, which ", option("in_service"), " gives."
        )
        if register is not None:
            unmatched.add(register, ~watched, "with no in-service date", cause)
        elif idle.any():
            refuse(f"System {quoted(systems.ids[idle][0])} has an end and no rows, and ", cause)
        if not watched.all():
            set_aside(~watched[system], "with no in-service date", cause)
            code[~watched[system]] = FILTERED
            assume(
                f"Left out, with no date to count ages from: {listed(systems.ids[~watched], 5)}."
            )
        cause = f"the {noun} {{}} is before the system went into service, on {{}}."
        set_aside(line.time < line.origin[system], "before service began", cause, line.origin)
    if line.end is not None and (unmatched.drop or line.origin is not None):
        cause = "{} is after the end of records, {}."
        set_aside(line.time > line.end[system], "after the end of records", cause, line.end)
    unmatched.settle()

    outside = np.zeros_like(watched)
    if line.origin is not None and line.end is not None:
        outside |= line.origin > line.end
    if line.retired is not None and line.entry is not None:
        outside |= line.retired < line.entry
    if outside.any():
        names = listed(systems.ids[outside], 5)
        assume(f"Not in service during the records: {counted(outside.sum(), 'system')}, {names}.")
        gone = outside[system] & (code > LEFT_OUT)
        leave_out(table.rows[gone], "of systems that were retired before the records began")
        code[outside[system]] = FILTERED
    return watched & ~outside


def doubt_the_end(
    line: Timeline, roles: Roles, systems: Systems, code: np.ndarray, watched: np.ndarray
) -> None:
    """Speak up for systems that nothing closes, so that they stop at their last row."""
    given = roles.bounds.get("end", roles.bounds.get("retired"))
    if line.start is not None and systems.register is None:
        return
    unclosed = watched.copy() if line.end is None else watched & np.isnan(line.end)
    if (given is None and line.origin is None and systems.register is None) or not unclosed.any():
        return
    unclosed[systems.index[code == END]] = False
    if isinstance(given, Mapping):
        unclosed &= [str(name) not in given for name in systems.ids.tolist()]
    if not unclosed.any() or (isinstance(given, Column) and given.name == "tr"):
        return
    remedy: dict[str, object] = {"end": "last"}
    if isinstance(given, Column) and given.name.lower() != "end":
        remedy["retired"] = given.name
    has_rows = np.bincount(systems.index, minlength=len(watched)) > 0
    which = f"{counted(unclosed.sum(), 'system')} ({listed(systems.ids[unclosed], 5)})"
    if (unclosed & ~has_rows).any():
        refuse(
            f"No end is given for {which}, and one with no event has no last row to end at. Give "
            "the end of the records with ",
            option("end"),
            ", or take the log's last row for it with ",
            option(**remedy),
            ".",
            **remedy,
        )
    if isinstance(given, Mapping):
        idle = systems.ids[~has_rows & (systems.register is None)]
        invented = ""
        if len(idle):
            invented = f" It adds {listed(idle, 5)}, with no event: check the spelling."
        doubt_omitted_ends(which, invented)
        return
    lost = "each ends at its last row, so the quiet time after it is lost and rates come out high"
    if isinstance(given, Column):
        notify(
            f"Column {quoted(given.name)} is blank for {which}: {lost}. Give the end of the "
            "records for the blanks, with ",
            option("end"),
            " or ",
            option(**remedy),
            ".",
        )
        return
    latest = np.fmax.reduce(line.time)
    unclosed[systems.index[line.time == latest]] = False
    if unclosed.any():
        notify(
            f"The records of column {quoted(roles.clock.name)} have no end. They run to "
            f"{shown(latest)}, and stop sooner for {counted(unclosed.sum(), 'system')}: {lost}. ",
            use("end"),
            " with the day when the log was exported, or ",
            option(**remedy),
            " for its last row.",
            weight=_share_lost(line, systems.index, unclosed),
            **remedy,
        )


def _share_lost(line: Timeline, system: np.ndarray, unclosed: np.ndarray) -> float:
    """The share of the exposure that lies between systems' last rows and the log's last."""
    reached = np.zeros(len(unclosed))
    np.fmax.at(reached, system, line.ages(line.time, system))
    # Time before the log's first row may be no exposure either, so it does not dilute the share.
    first, last = (
        np.maximum(line.ages(np.full(len(unclosed), extreme.reduce(line.time))), 0.0)
        for extreme in (np.fmin, np.fmax)
    )
    return float(np.nansum((last - reached)[unclosed]) / np.nansum(last - first))


def doubt_omitted_ends(which: str, more: str = "") -> None:
    notify(
        option("end"),
        f" has no value for {which}, and so each ends at its last row.{more} Give every system "
        "an end, or None if its record does stop there.",
    )


def note_retirements(fleet: Fleet, line: Timeline, kept: np.ndarray) -> None:
    if line.retired is None or line.end is None:
        return
    closed = line.retired == line.end
    state(retired=tuple(map(str, fleet.ids[closed[kept]].tolist())))


def describe_window(fleet: Fleet, unit: str | None) -> None:
    def span(ages: np.ndarray) -> str:
        if fleet.calendar is None:
            low, high = f"age {ages.min():,.7g}", f"age {ages.max():,.7g}"
        else:
            # To the minute, so that an entry one second before a day shows as that day.
            dates = fleet.calendar.dates(ages) + np.timedelta64(1, "s")
            low, high = (shown(x.astype("datetime64[m]")) for x in (dates.min(), dates.max()))
        return low if low == high else f"between {low} and {high}"

    entry = np.zeros(len(fleet)) if fleet.observed.all() else fleet.entry
    late = np.count_nonzero(entry)
    start = f"{span(entry)}; {late:,} of {counted(len(fleet), 'system')} had run before"
    if not late:
        known = account().ages_known
        start = f"{span(entry)}, " + ("taken as new" if known else "at unknown ages")
    end = span(fleet.end)
    if fleet._open_ended:
        end += f"; the last event of {counted(fleet._open_ended, 'system')}, for want of an end"
    state(unit=unit, start=start, end=end)
