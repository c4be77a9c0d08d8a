"""Doubts about the column of times: what was read as ages, or as observed time, may be neither."""

import re

import numpy as np

from ..._core.messages import Message, option, use
from ..._data.fleet import FAILURE
from ..._data.names import name_key, quoted
from ..notices import notify
from ..roles import guesses
from ..values import looks, words
from ..values.codes import CHANGE, END
from ..values.dates import format_of_numbers, looks_like_dates, looks_like_durations, shown
from ..values.table import Column
from ..values.words import says
from .evidence import Evidence

Reading = tuple[str, dict[str, object]]


def doubt_clock(seen: Evidence) -> None:
    if seen.line.origin is not None or "in_service" in seen.options or seen.roles.layout == "gap":
        return
    for other_reading in (_another_column, _calendar, _gaps):
        found = other_reading(seen)
        if found:
            kind, remedy = found
            notify(
                f"Column {quoted(seen.roles.clock.name)} was read as ages, but looks like {kind}. "
                "If so, ",
                use(**remedy) if remedy else Message("name the right column with ", option("time")),
                "; if they are ages, confirm with ",
                option(in_service=0),
                ".",
                weight=1.0,
                # Only another column is plain enough, from its values, to be tried unasked.
                **(remedy if other_reading is _another_column else {}),
            )
            return


def _another_column(seen: Evidence) -> Reading | None:
    clock, columns = seen.roles.clock, seen.cells.table.columns
    if _is_coordinate(seen):
        kind = "a coordinate"
    elif _is_time_of_day(seen):
        kind = "a time of day"
    else:
        date = None if seen.clock_is_named else _date_out_of_step(seen)
        if not date:
            return None
        kind = f"something else, as it does not grow with the dates in {quoted(date.name)}"
    dated = any(map(looks_like_dates, columns))
    others = [column for column in columns if dated or column is not clock]
    likely = guesses.clock(seen.cells, [c for c in others if c is not seen.cells.table.system])
    return kind, likely


def _is_coordinate(seen: Evidence) -> bool:
    clock = seen.roles.clock
    if name_key(clock.name) != "x":
        return says(words.COORDINATE, clock.name) and len(clock.name) > 1
    others = (c for c in seen.roles.unexplained if says(words.COORDINATE, c.name))
    return not seen.clock_is_named and any(looks.truths(column) is None for column in others)


def _is_time_of_day(seen: Evidence) -> bool:
    clock = seen.roles.clock
    if clock.cells.dtype.kind != "O" and not seen.roles.unexplained:
        return False
    # The last time of day, written as hhmm.
    if not np.fmax.reduce(seen.line.time) <= 2400 or not looks.holds_times_of_day(clock):
        return False
    if looks_like_durations(clock):
        return "unit" not in seen.options
    return any(re.fullmatch(r"0\d\d\d", x) for x in clock.texts) or bool(_date_out_of_step(seen))


def _date_out_of_step(seen: Evidence) -> Column | None:
    """A column of dates along which the clock often runs backward."""
    for column in seen.roles.unexplained:
        if not seen.in_log(column) or not looks_like_dates(column):
            continue
        dates = seen.cells.peek_dates(column.select(seen.sample))
        if dates is None:
            continue
        system, time = seen.system[seen.sample], seen.line.time[seen.sample]
        order = np.lexsort((time, dates, system))
        later = (np.diff(system[order]) == 0) & (dates[order][1:] > dates[order][:-1])
        # Ages never fall as dates rise, and times of day do half the time. A few falls may be
        # slips.
        if later.any() and (np.diff(time[order])[later] < 0).mean() > 0.2:
            return column
    return None


def _calendar(seen: Evidence) -> Reading | None:
    time = seen.line.time
    low, high = np.fmin.reduce(time), np.fmax.reduce(time)
    if not low < high or (len(time) <= 2 and not says(words.YEAR, seen.roles.clock.name)):
        return None
    span = f"from {shown(low)} to {shown(high)}"
    # Narrower than the years that can be read, since ages in hours may lie near them too.
    if 1900 <= low <= high <= 2060:
        origin = guesses.in_service(seen.cells, seen.roles.unexplained)
        years = [c for c in seen.roles.unexplained if looks.holds_years(seen.cells, c, whole=False)]
        origin = origin or (years[0] if len(years) == 1 else None)
        return f"calendar years, {span}", {"in_service": origin.name if origin else "unknown"}
    # Ages run from near zero, and dates that are written as numbers lie close together.
    form = format_of_numbers(time) if high < 1.25 * low else None
    if form:
        return f"dates as numbers, {span}", {"date_format": form}
    return None


def _gaps(seen: Evidence) -> Reading | None:
    """Rows that are gathered by system are usually in order too, and then their ages rise."""
    roles = seen.roles
    if roles.layout != "time" or roles.restored:
        return None
    # A log may be in order only within each kind of row. A count of zero is no kind of its own.
    kind = np.where(np.isin(seen.code, [CHANGE, END]), FAILURE, seen.code)
    same = np.diff(seen.system) == 0
    falls = np.diff(seen.line.time)[same & (np.diff(kind) == 0)] < 0
    gathered = np.count_nonzero(~same) <= seen.system.max()
    # Independent gaps fall half the time; ages in order never do, or always.
    if gathered and len(falls) >= 5 and 0.25 <= falls.mean() <= 0.75 and _ends_allow_gaps(seen):
        return "times between failures, as it goes up and down", {"gap": roles.clock.name}
    return None


def _ends_allow_gaps(seen: Evidence) -> bool:
    """Gaps add up to no more than a given end. An `end` row that is the largest shows ages."""
    time, end = np.nan_to_num(seen.line.time), seen.line.end
    closing = seen.code == END
    if closing.any():
        return not looks.is_last(time, seen.system)[closing].all()
    return end is None or not (np.bincount(seen.system, time, len(end)) > end * (1 + 1e-9)).any()


def doubt_intervals(seen: Evidence) -> None:
    """Short intervals far apart, each with an event, are more likely down than observed."""
    line, start, stop = seen.line, seen.roles.start, seen.roles.clock
    if line.start is None or start is None or "restored" in seen.options:
        return
    if ((seen.code >= FAILURE) & (seen.code < CHANGE)).mean() <= 0.5:
        return
    order = seen.sample[np.lexsort((line.start[seen.sample], seen.system[seen.sample]))]
    system = seen.system[order]
    begins, ends = (line.ages(moments[order], system) for moments in (line.start, line.time))
    holes = begins - np.where(np.diff(system, prepend=-1) != 0, 0.0, np.roll(ends, 1))
    # One interval a unit, with a flag of failure, is a table of lives that were entered late.
    lives = seen.roles.event is not None and seen.rows_of_system.max() == 1
    if lives or not holes.size or (ends < begins).any():
        return
    # Intervals of observation mostly touch. Outages are short, and mostly apart.
    if (holes > 0).mean() > 0.75 and np.nansum(holes) > np.nansum(ends - begins):
        remedy = {"time": start.name, "restored": stop.name}
        notify(
            f"The intervals from {quoted(start.name)} to {quoted(stop.name)} were read as the "
            "only time observed, but they are short and far apart, like outages. If so, ",
            use(**remedy),
            "; if not, ",
            option(restored=False),
            ".",
            weight=1.0,
        )
