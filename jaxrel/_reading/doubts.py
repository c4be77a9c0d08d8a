"""Other readings of a table's columns that are plausible, and would change counts or exposure."""

import dataclasses
import re
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from .._data.fleet import FAILURE
from .._data.names import listed, name_key, quoted
from . import guesses, looks, words
from .cells import CellReader
from .dates import format_of_numbers, looks_like_dates, looks_like_years, shown
from .labels import LEFT_OUT
from .notices import notify, spelt
from .records import CHANGE, END
from .roles import Roles, last_rows
from .systems import Systems
from .table import Column, bare_key
from .timeline import Timeline
from .words import says

_WINDOW_NAMES = re.compile(r"(entry|start|end|stop)(age|time|date|ofrecords?|ofobservation)?")
_OR_LIST = "If not, list it in columns=."
# Columns of dates are judged on about this many rows, since reading all can take seconds.
_SAMPLE_ROWS = 20_000
_MOST_FAILURES_A_ROW = 30


@dataclasses.dataclass(frozen=True)
class Doubter:
    """Judges the columns that no option explains, once the rest of the table has been read."""

    cells: CellReader
    roles: Roles
    options: Mapping[str, object]
    systems: Systems
    code: np.ndarray
    line: Timeline

    def speak(self) -> None:
        self._clock()
        self._outages()
        columns = [column for column in self.roles.unexplained if not column.blank().all()]
        in_log = [column for column in columns if column in self.cells.table.columns]
        doubted = self._kinds_of_row(in_log)
        for column in columns:
            if column not in doubted:
                self._bound_by_name(column) or self._times(column, column in in_log)

    def _clock(self) -> None:
        """Numbers that were read as ages, but may be a position, a time of day or a date."""
        clock, line, table = self.roles.clock, self.line, self.cells.table
        if line.origin is not None or "in_service" in self.options:
            return
        name, others = quoted(clock.name), [c for c in table.columns if c is not clock]
        if not self.options.keys() & {"time", "gap", "stop"}:
            kind = None
            if looks.has_coordinates(clock, others):
                kind = "a coordinate"
            elif date := next(filter(self._disagrees, self.roles.unexplained), None):
                kind = f"a time of day or a duration, with the date in {quoted(date.name)}"
            if kind:
                dated = any(map(looks_like_dates, others))
                likely = guesses.clock(self.cells, table.columns if dated else others)
                notify(
                    f"Column {name} was read as ages, but looks like {kind}. Name the times, as "
                    f"in {spelt(**likely) or 'time='}, or confirm with time={name}.",
                    **likely,
                )
                return
        if self.roles.layout == "gap":
            return
        low, high = np.fmin.reduce(line.time), np.fmax.reduce(line.time)
        telling = low < high and (len(line.time) > 2 or says(words.YEAR, clock.name))
        remedy: dict[str, object]
        if telling and 1900 <= low <= high <= 2060:
            origin = guesses.in_service(self.cells, self.roles.unexplained, None)
            kind, remedy = "calendar years", {"in_service": origin.name if origin else int(low) - 1}
        elif telling and high < 1.25 * low and (form := format_of_numbers(line.time)):
            kind, remedy = "dates as numbers", {"date_format": form}
        else:
            return
        notify(
            f"Column {name} was read as ages, but runs from {shown(low)} to {shown(high)}, like "
            f"{kind}. If so, pass {spelt(**remedy)}; if they are ages, in_service=0.",
            **remedy,
        )

    def _disagrees(self, column: Column) -> bool:
        """Whether `column` holds the dates of the rows, and the clock does not run with them."""
        if column not in self.cells.table.columns or not looks_like_dates(column):
            return False
        rows, clock = self._sample, self.roles.clock
        dates = self.cells.peek_dates(column.select(rows))
        if dates is None or self.roles.layout != "time":
            return False
        system, time = self.systems.index[rows], self.line.time[rows]
        order = np.lexsort((time, dates, system))
        days = np.diff(dates[order]) / np.timedelta64(1, "D")
        steps = np.diff(time[order])[(np.diff(system[order]) == 0) & (days > 0)]
        hours = clock.cells.dtype.kind == "O" and any(re.match(r"0\d\d\d$", x) for x in clock.texts)
        if hours and looks.holds_times_of_day(clock):
            return True
        return bool(steps.size and (steps < 0).mean() > 0.2)

    def _outages(self) -> None:
        """Short intervals far apart, each with an event, are more likely down than watched."""
        line, start, stop = self.line, self.roles.start, self.roles.clock
        if line.start is None or start is None or "restored" in self.options:
            return
        order = np.lexsort((line.start, self.systems.index))
        system = self.systems.index[order]
        begins, ends = (line.ages(x[order], system) for x in (line.start, line.time))
        holes = begins - np.where(np.diff(system, prepend=-1) != 0, 0.0, np.roll(ends, 1))
        events = (self.code >= FAILURE) & (self.code < CHANGE)
        sparse = (holes > 0).mean() > 0.75 and np.nansum(holes) > 2 * np.nansum(ends - begins)
        several = len(system) > len(self.systems.ids) or self.roles.event is None
        if sparse and several and not (ends < begins).any() and events.mean() > 0.5:
            remedy = {"time": start.name, "restored": stop.name}
            notify(
                f"The intervals from {quoted(start.name)} to {quoted(stop.name)} were read as the "
                "only time watched, but they are short and far apart, like outages. If so, pass "
                f"{spelt(**remedy)}; if not, restored=False.",
                **remedy,
                start=None,
                stop=None,
            )

    def _kinds_of_row(self, columns: list[Column]) -> list[Column]:
        """Columns by which some rows would be no failure, or several."""
        doubted = [column for column in columns if self._not_done(column) or self._count(column)]
        if self.roles.event or "event" in self.options:
            return doubted + [column for column in columns if self._planned(column)]
        likely = [c for c in columns if c not in doubted and self._tells_rows_apart(c)]
        if likely:
            remedy = guesses.event(self.cells, likely, last_rows(self.cells, self.roles.clock))
            best = remedy.get("count") or remedy["event"] or likely[0].name
            likely.sort(key=lambda column: column.name != best)
            how = (
                spelt(**remedy)
                if remedy.get("count") or remedy["event"]
                else f"event={quoted(best)} with labels="
            )
            notify(
                f"Every row was read as a failure, but column {quoted(best)} "
                f"({listed(looks.kinds(likely[0]), 5)}) may say what each is"
                + (f", as may {listed(c.name for c in likely[1:])}" if likely[1:] else "")
                + f". If so, pass {how}; if it says what failed, cause={quoted(best)}; or confirm "
                "with event=False.",
                **remedy,
            )
        return doubted + likely

    def _tells_rows_apart(self, column: Column) -> bool:
        """Whether a column has a few labels, which are not a trait of each system."""
        labels, system = looks.kinds(column), self.systems.index
        flag = looks.truths(column)
        if flag is None and (len(labels) < 2 or looks_like_dates(column) or ":" in labels[0]):
            return any(says(words.PLANNED, label) for label in labels)
        if flag is not None:
            if flag.all() or (not flag.any() and column.blank().sum() == 0):
                return False
            # With one row a system, a trait and a flag of failure look alike.
            several = np.bincount(system)[system] > 1
            trait = (
                not looks.varies(flag, system) and flag[several].any() and not flag[several].all()
            )
            return self.roles.count is None and not trait
        if any(
            says(words.PLANNED, label) or says(words.ENDED, label * (len(label) > 1))
            for label in labels
        ):
            return True
        if self.cells.peek_numbers(column) is not None:
            codes = len(labels) <= 4 and all(re.fullmatch(r"-?\d(\.0)?", x) for x in labels)
            if not codes or says(words.MEASURE, column.name):
                return False
        named = says(words.KIND, column.name) and len(system) == len(self.systems.ids)
        repeats = len(labels) < len(system) or len(labels) <= 3
        if name_key(column.name) == "cause" or not repeats:
            return False
        return named or looks.text_varies(column, system)

    def _not_done(self, column: Column) -> bool:
        """Orders that were cancelled, or are only planned."""
        labels = looks.kinds(column) if column.cells.dtype.kind == "O" else []
        void = [label for label in labels if says(words.NOT_DONE, label)]
        # Alone, "planned" is as likely a type of work as the state of an order.
        if not void or (len(void) == 1 and says(words.PLANNED, void[0]) and not self.roles.event):
            return False
        rows = self._holding(column, void) & (self.code > LEFT_OUT) & (self.code < CHANGE)
        if not (rows & ((self.code == FAILURE) | (not says(words.PLANNED, void[0])))).any():
            return False
        kept = [label for label in labels if label not in void] + [""] * ("" in column.texts)
        notify(
            f"Column {quoted(column.name)} is {listed(void)} in {rows.sum():,} of the events. To "
            f"leave them out, pass {spelt(where={column.name: kept})}. {_OR_LIST}",
            **({"where": {column.name: kept}} if kept else {}),
        )
        return True

    def _planned(self, column: Column) -> bool:
        """Failures that another column calls preventive, though `event` is named or read."""
        labels = looks.kinds(column) if column.cells.dtype.kind == "O" and self.roles.event else []
        planned = [x for x in labels if says(words.PLANNED, x) and not says(words.FAILED, x)]
        if not planned or not (self._holding(column, planned) & (self.code == FAILURE)).any():
            return False
        if not looks.text_varies(column, self.systems.index):
            return False
        notify(
            f"Rows in which column {quoted(column.name)} is {listed(planned)} were read as "
            f"failures. If it says what each row is, pass event={quoted(column.name)}. {_OR_LIST}"
        )
        return True

    @staticmethod
    def _holding(column: Column, labels: list[str]) -> np.ndarray:
        keys = {label.lower() for label in labels}
        return column.per_row([text.lower() in keys for text in column.texts])

    def _count(self, column: Column) -> bool:
        if self.roles.count or "count" in self.options or says(words.MEASURE, column.name):
            return False
        numbers = looks.whole_numbers(self.cells, column)
        failed, closing = self.code == FAILURE, self.code == END
        if numbers is None or not (numbers[failed] > 1).any() or np.isnan(numbers[failed]).any():
            return False
        counts, system = numbers[failed], self.systems.index[failed]
        rises = np.diff(counts)[np.diff(system) == 0] if len(self.systems.ids) else counts
        # A running number, such as 1, 2, 3 within each system, counts nothing twice.
        if rises.size > 1 and (rises == 1).all():
            return False
        if (numbers[closing] > 1).any():
            return False
        if not says(words.COUNT, column.name):
            small = counts.max() <= _MOST_FAILURES_A_ROW and not says(words.KIND, column.name)
            if closing.any():
                plausible = counts.min() >= 1 and not (numbers[closing] > 0).any()
            else:
                few = (
                    2 < len(counts) < 10
                    or np.bincount(np.minimum(counts, 2).astype(int))[:2].sum() > len(counts) / 3
                )
                plausible = few and "event" not in self.options and looks.varies(counts, system)
            if not small or not plausible or says(words.IDENTIFIER, column.name):
                return False
        likely = says(words.COUNT, column.name) or closing.any()
        codes = "" if self.roles.event else f" If it holds codes, pass event={quoted(column.name)}."
        notify(
            f"Column {quoted(column.name)} may count the failures of each row: {counts.sum():,.0f}"
            f" and not {len(counts):,}. If so, pass count={quoted(column.name)}; if not, "
            f"count=False.{codes}",
            **({"count": column.name} if likely else {}),
        )
        return True

    def _bound_by_name(self, column: Column) -> bool:
        match = _WINDOW_NAMES.fullmatch(bare_key(column.name))
        if not match or "columns" in self.options or (self.line.dated and looks_like_dates(column)):
            return False
        option = "entry" if match[1] in ("entry", "start") else "end"
        overridden = match[0] == option and not isinstance(self.roles.bounds.get(option), Column)
        if self.roles.bounds.keys() & {"entry", "end"} and not overridden:
            return False
        if column in self.cells.table.columns and looks.text_varies(column, self.systems.index):
            return False
        notify(
            f"Column {quoted(column.name)} was kept as an ordinary column. If it bounds the "
            f"observation, pass {option}={quoted(column.name)}; if not, list it in columns=.",
            **({} if option in self.options else {option: column.name}),
        )
        return True

    @cached_property
    def _sample(self) -> np.ndarray:
        """The rows of evenly spread systems."""
        step = 1 + len(self.code) // _SAMPLE_ROWS
        system = self.systems.index
        chosen = (system % step == system[0] % step) & (self.code > LEFT_OUT)
        return np.flatnonzero(chosen)[: 2 * _SAMPLE_ROWS]

    def _times(self, column: Column, in_log: bool) -> bool:
        """A column of moments: a start of service, a retirement, or the end of each outage."""
        line, name = self.line, quoted(column.name)
        rows = self._sample
        system, time = self.systems.index[rows], line.time[rows]
        part = column.select(rows) if in_log else column
        values = guesses.moments(self.cells, part) if line.dated else self.cells.peek_numbers(part)
        if values is None or not rows.size or says(words.BOOKKEEPING, column.name):
            return False
        whole, values = (values, values) if in_log else (values, values[system])
        filled = (values == values) & (time == time)
        constant = not looks.varies(values, system)
        before = (values <= time)[filled].mean() if filled.any() else 0.0
        after = (values >= time)[filled].mean() if filled.any() else 1.0
        remedy: dict[str, object]
        if constant and before > 0.9 and self._may_start_service(column, values, time):
            kind, remedy = "when each system was new", {"in_service": column.name}
        elif constant and after > 0.9 and self._may_end_service(column, whole, values, time):
            option = "retired" if line.dated or "end" in self.roles.bounds else "end"
            kind, remedy = "when each system left service", {option: column.name}
        elif in_log and after > 0.9 and self._may_end_outages(part, values, time):
            kind, remedy = "when each outage ended", {"restored": column.name}
        elif in_log and line.dated and not constant and self._may_be_clock(part, values, time):
            notify(
                f"The events were dated by column {quoted(self.roles.clock.name)}, but {name} has "
                f"other dates. Choose with time={name} or time={quoted(self.roles.clock.name)}."
            )
            return True
        else:
            return False
        # A guess from values alone is worth a question, and not a place in a suggested command.
        sure = any(says(x, column.name) for x in (words.INSTALLED, words.RETIRED, words.CLOSING))
        otherwise = "If not, pass restored=False." if "restored" in remedy else _OR_LIST
        notify(
            f"Column {name} was not used, but may say {kind}. If so, pass {spelt(**remedy)}. "
            + otherwise,
            **(remedy if sure else {}),
        )
        return True

    def _may_start_service(self, column: Column, values: np.ndarray, time: np.ndarray) -> bool:
        line, named = self.line, says(words.INSTALLED, column.name)
        if isinstance(self.roles.bounds.get("in_service"), Column | Mapping):
            return False
        if line.origin is not None and line.dated:
            if np.array_equal(values, line.origin[self.systems.index[self._sample]]):
                return False
            return named or guesses.precedes(values, time) or bool((values < time).all())
        if line.origin is None and (
            "in_service" in self.options or looks_like_years(time, whole=False)
        ):
            return False
        same_scale = looks_like_years(values, whole=False) == looks_like_years(time, whole=False)
        plausible = named or looks_like_years(values, whole=False)
        return plausible and same_scale and looks.truths(column) is None

    def _may_end_service(
        self, column: Column, whole: np.ndarray, values: np.ndarray, time: np.ndarray
    ) -> bool:
        line, system = self.line, self.systems.index[self._sample]
        named = says(words.RETIRED, column.name) or says(words.CLOSING, column.name)
        if "retired" in self.roles.bounds or isinstance(self.roles.bounds.get("end"), Column):
            return False
        if line.start is not None or (self.code == END).any() or looks.truths(column) is not None:
            return False
        if line.end is not None and not (whole < np.fmax.reduce(line.end)).any():
            return False
        if column in self.cells.table.columns and not says(words.RETIRED, column.name):
            # With one row a system, the end of an outage is constant too.
            if line.dated and (np.bincount(system[values == values]) <= 1).all():
                return False
        if line.dated:
            if np.array_equal(values, time) or (not looks_like_dates(column) and not named):
                return False
            return (
                column in self.cells.table.columns
                or np.isnat(whole).any()
                or named
                or (np.fmin.reduce(whole) > np.fmin.reduce(time))
            )
        near = values <= 3 * np.fmax.reduce(time)
        enough = (
            line.end is None and len(np.unique(system)) > 3 and len(system) > len(np.unique(system))
        )
        return named or (enough and bool((near & (values >= time)).all()))

    def _may_end_outages(self, column: Column, values: np.ndarray, time: np.ndarray) -> bool:
        if "restored" in self.options or self.roles.layout != "time":
            return False
        if not self.line.dated and not says(words.CLOSING, column.name):
            return False
        system = self.systems.index[self._sample]
        ages = self.line.ages(time, system)
        down = self.line.ages(values, system) - ages
        return bool(np.nansum(np.maximum(down, 0)) > 0)

    def _may_be_clock(self, column: Column, values: np.ndarray, time: np.ndarray) -> bool:
        if self.options.keys() & {"time", "stop", "restored"} or not looks_like_dates(column):
            return False
        return bool((np.abs(values - time) >= np.timedelta64(1, "D")).any())
