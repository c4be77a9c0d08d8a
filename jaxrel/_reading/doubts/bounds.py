"""Doubts about unused columns of moments: a start of service, a retirement, an outage's end."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._data.names import quoted
from .. import guesses, looks, words
from ..dates import DAY, looks_like_dates, looks_like_years
from ..notices import notify, spelt
from ..records import END
from ..table import Column, bare_key
from ..words import says
from .evidence import OR_LIST, Evidence

_WINDOW_NAMES = re.compile(r"(entry|start|end|stop)(age|time|date|ofrecords?|ofobservation)?")


class Moments(NamedTuple):
    """A column's `values` beside the `time` and `system` of sampled rows.

    A register's column has more in `every`, since systems without rows have a value too.
    """

    column: Column
    values: np.ndarray
    every: np.ndarray
    time: np.ndarray
    system: np.ndarray

    def mostly(self, holds: np.ndarray) -> bool:
        filled = ~np.isnan(self.values) & ~np.isnan(self.time)
        return bool(np.count_nonzero(holds) >= 0.9 * np.count_nonzero(filled))

    @property
    def constant(self) -> bool:
        return not looks.varies(self.values, self.system)


def doubt_bound(seen: Evidence, column: Column) -> None:
    if _doubt_name(seen, column) or says(words.BOOKKEEPING, column.name) or not seen.sample.size:
        return
    part = column.select(seen.sample) if seen.in_log(column) else column
    every = guesses.moments(seen.cells, part) if seen.line.dated else seen.cells.peek_numbers(part)
    if every is None or looks.truths(part) is not None:
        return
    system, name = seen.system[seen.sample], quoted(column.name)
    values = every if seen.in_log(column) else every[system]
    found = Moments(column, values, every, seen.line.time[seen.sample], system)
    if _doubt_other_end(seen, found):
        return
    if _starts_service(seen, found):
        kind, option = "when each system was new", "in_service"
    elif _ends_service(seen, found):
        closed = seen.line.dated or "end" in seen.roles.bounds
        kind, option = "when each system left service", "retired" if closed else "end"
    elif _ends_outages(seen, found):
        kind, option = "when each outage ended", "restored"
    elif _dates_events(seen, found):
        kind, option = f"when each event was, in place of {quoted(seen.roles.clock.name)}", "time"
    else:
        return
    otherwise = {"restored": False, "time": seen.roles.clock.name}.get(option)
    # A guess from values alone is worth a question, and not a place in a suggested command.
    sure = any(says(x, column.name) for x in (words.INSTALLED, words.RETIRED, words.CLOSING))
    notify(
        f"Column {name} was not used, but may say {kind}. If so, pass {option}={name}. "
        + (OR_LIST if otherwise is None else f"If not, pass {spelt(**{option: otherwise})}."),
        **({option: column.name} if sure and option != "time" else {}),
    )


def _doubt_name(seen: Evidence, column: Column) -> bool:
    match, bounds = _WINDOW_NAMES.fullmatch(bare_key(column.name)), seen.roles.bounds
    if not match or "columns" in seen.options:
        return False
    option = "entry" if match[1] in ("entry", "start") else "end"
    overridden = match[0] == option and not isinstance(bounds.get(option), Column)
    if bounds.keys() & {"entry", "end"} and not overridden:
        return False
    if option == "end" and seen.line.dated and not overridden:
        return False
    if seen.in_log(column) and looks.text_varies(column, seen.system):
        return False
    notify(
        f"Column {quoted(column.name)} was kept as an ordinary column. If it bounds the "
        f"observation, pass {option}={quoted(column.name)}; if not, list it in columns=.",
        **({} if option in seen.options else {option: column.name}),
    )
    return True


def _doubt_other_end(seen: Evidence, found: Moments) -> bool:
    """The clock may be one end of an interval, and this column the other."""
    if seen.roles.layout != "time" or seen.roles.restored or not seen.in_log(found.column):
        return False
    return _doubt_starts(seen, found) or _doubt_stops(seen, found)


def _doubt_starts(seen: Evidence, found: Moments) -> bool:
    """Starts of intervals, which matter if a first one is late or there is a hole between two."""
    line, column, clock = seen.line, found.column, seen.roles.clock
    if "entry" in seen.roles.bounds or not (found.values <= found.time).all():
        return False
    order = np.lexsort((found.time, found.system))
    system = found.system[order]
    starts, stops = (line.ages(x[order], system) for x in (found.values, found.time))
    first = np.diff(system, prepend=-1) != 0
    joined = starts == np.where(first, 0.0, np.roll(stops, 1))
    named = says(words.OPENING, column.name) or words.are_numbered_pair(column.name, clock.name)
    named &= not line.dated and bool((starts < stops).any())
    chained = looks.are_chained(starts, stops, system)
    if joined.all() or (starts < 0).any() or not (chained or named):
        return False
    remedy = {"start": column.name, "stop": clock.name}
    notify(
        f"Column {quoted(column.name)} was not used, but may say from when each row's interval was "
        f"watched. If so, pass {spelt(**remedy)}. {OR_LIST}",
        **(remedy if chained or first.all() else {}),
    )
    return True


def _doubt_stops(seen: Evidence, found: Moments) -> bool:
    """If the clock holds the starts, every event is read one interval too early."""
    column, clock = found.column, seen.roles.clock
    if not (found.values >= found.time).all() or not (found.values > found.time).any():
        return False
    chained = looks.are_chained(found.time, found.values, found.system)
    if not chained and not words.are_numbered_pair(clock.name, column.name):
        return False
    remedy = {"start": clock.name, "stop": column.name}
    notify(
        f"Column {quoted(column.name)} was not used, but may say when each row's event was, at the "
        f"end of an interval that starts at {quoted(clock.name)}. If so, pass {spelt(**remedy)}. "
        + OR_LIST,
        **remedy,
    )
    return True


def _starts_service(seen: Evidence, found: Moments) -> bool:
    line, values, time = seen.line, found.values, found.time
    if isinstance(seen.roles.bounds.get("in_service"), Column | Mapping):
        return False
    if not found.constant or np.isnan(values).all() or not found.mostly(values <= time):
        return False
    named = says(words.INSTALLED, found.column.name)
    if line.origin is not None and np.array_equal(values, line.origin[found.system]):
        return False
    if line.dated:
        earlier = looks_like_dates(found.column) and bool((values < time).all())
        return named or earlier or guesses.precedes(values, time)
    years, in_years = (looks_like_years(x, whole=False) for x in (values, time))
    if line.origin is None:
        # Calendar years that were read as ages have a doubt of their own.
        return named and not years and not in_years and "in_service" not in seen.options
    return years == in_years and (named or (years and bool((values < time).any())))


def _ends_service(seen: Evidence, found: Moments) -> bool:
    line, column, bounds = seen.line, found.column, seen.roles.bounds
    if "retired" in bounds or isinstance(bounds.get("end"), Column) or line.start is not None:
        return False
    if not found.constant or not found.mostly(found.values >= found.time):
        return False
    if line.end is not None and not (found.every < np.fmax.reduce(line.end)).any():
        return False
    retired = says(words.RETIRED, column.name)
    if (seen.code == END).any() and not (retired and line.dated):
        return False
    named = retired or says(words.CLOSING, column.name)
    repeated = np.bincount(found.system[found.values == found.values], minlength=1).max() > 1
    if not line.dated:
        near = (found.values >= found.time) & (found.values <= 3 * np.fmax.reduce(found.time))
        enough = line.end is None and repeated and len(np.unique(found.system)) > 3
        return named or bool(enough and near.all())
    if not seen.in_log(column):
        return named or bool(np.fmin.reduce(found.every) > np.fmin.reduce(found.time))
    # With one row a system, the end of an outage is constant too.
    return (retired or bool(repeated)) and (named or bool((found.values > found.time).any()))


def _ends_outages(seen: Evidence, found: Moments) -> bool:
    if "restored" in seen.options or seen.roles.layout != "time" or not seen.in_log(found.column):
        return False
    if not seen.line.dated and not says(words.CLOSING, found.column.name):
        return False
    if found.constant and seen.rows_of_system.max() > 1 and not seen.line.dated:
        return False
    ends = seen.line.end
    if found.constant and ends is not None and (found.values >= ends[found.system]).all():
        return False
    return found.mostly(found.values >= found.time) and bool((found.values > found.time).any())


def _dates_events(seen: Evidence, found: Moments) -> bool:
    if seen.clock_is_named or not seen.line.dated or not seen.in_log(found.column):
        return False
    if found.constant or not looks_like_dates(found.column):
        return False
    return bool((np.abs(found.values - found.time) >= DAY).any())
