"""From unordered rows to a checked `Fleet`. Every layout and entry point ends here."""

import dataclasses
from typing import NoReturn

import numpy as np

from .._core.errors import DataError
from .._data.fleet import FAILURE, NO_EVENT, Fleet
from .._data.names import quoted
from . import limits

# Rows without an event. Codes rise in the order that rows take at one time, after the events.
CHANGE, ENTRY, RESUME, PAUSE, END = range(1001, 1006)
RESERVED = {
    "failure": FAILURE,
    "change": CHANGE,
    "entry": ENTRY,
    "resume": RESUME,
    "pause": PAUSE,
    "end": END,
}
# Two times that should be equal count as equal within this relative distance.
ROUNDING = 1e-13
NO_ROWS = "There are no rows. A fleet needs at least one failure or end of record."


@dataclasses.dataclass(frozen=True)
class Records:
    """Rows in any order. `system` indexes `ids`; `code` is a `Fleet.kind` or a reserved code."""

    ids: np.ndarray
    system: np.ndarray
    time: np.ndarray
    code: np.ndarray
    rows: np.ndarray
    maintenance: tuple[str, ...] = ()
    columns: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def select(self, index: np.ndarray) -> "Records":
        return dataclasses.replace(
            self,
            system=self.system[index],
            time=self.time[index],
            code=self.code[index],
            rows=self.rows[index],
            columns={name: values[index] for name, values in self.columns.items()},
        )

    def with_copies(self, of: np.ndarray, time: np.ndarray, code: int) -> "Records":
        """Append a row for each in `of`, with its system, source row and columns."""
        count = len(self.time)
        grown = self.select(np.concatenate([np.arange(count), of]))
        grown.time[count:] = time
        grown.code[count:] = code
        return grown

    def refuse(self, bad: np.ndarray, cause: str) -> None:
        """Raise for the first row where `bad` holds. `cause` may mention {time}."""
        if bad.any():
            index = int(bad.argmax())
            others = np.count_nonzero(bad) - 1
            more = f" ({others:,} more like it.)" if others else ""
            self.fail(index, cause.replace("{time}", quoted(self.time[index])) + more)

    def fail(self, index: int, cause: str) -> NoReturn:
        system = quoted(self.ids[self.system[index]])
        raise DataError(f"System {system}, row {self.rows[index]}: {cause}")


def assemble(
    records: Records, *, entry: np.ndarray | None = None, end: np.ndarray | None = None
) -> Fleet:
    """Sort and check `records`. `entry` and `end` hold one age a system, NaN where not given."""
    check_times(records)
    records = _sorted(records)
    if end is not None:
        records = _with_end(records, end)
    if entry is not None:
        records = _with_entry(records, entry)
    offsets = _offsets(records)
    lengths = offsets[1:] - offsets[:-1]
    limits.check_limit(
        int(lengths.max()),
        limits.MAX_HISTORY_ROWS,
        of=f"System {quoted(records.ids[lengths.argmax()])}",
        unit="rows",
        remedy="Check that the system column tells the systems apart.",
    )
    _check_ends(records, offsets)
    return Fleet(
        ids=records.ids,
        offsets=offsets,
        time=records.time + 0.0,
        kind=np.where(records.code < CHANGE, records.code, NO_EVENT),
        observed=_observed(records, offsets),
        maintenance=records.maintenance,
        columns=records.columns,
        source_rows=records.rows,
    )


def check_times(records: Records, noun: str = "time") -> None:
    time = records.time
    if not time.size:
        raise DataError(NO_ROWS)
    if time.min() >= 0 and time.max() < np.inf:
        return
    records.refuse(np.isnan(time), f"the {noun} is missing. Fill it in or remove the row.")
    records.refuse(
        np.isinf(time), f"the {noun} is infinite. Close a record with the finite time of its end."
    )
    records.refuse(
        time < 0, f"the {noun} {{time}} is negative. Count time from when the system was new."
    )


def cumulated(records: Records, end: np.ndarray | None) -> tuple[Records, np.ndarray | None]:
    """Turn gaps into cumulative times, adding up each system's rows in the order given.

    An end typed as the sum of the gaps may differ from it by rounding alone, and becomes that sum.
    """
    check_times(records, "gap")
    records = records.select(np.argsort(records.system, kind="stable"))
    offsets = _offsets(records)
    lengths = np.diff(offsets)
    time = records.time
    # Summing each system apart keeps one system's rounding error out of the next.
    with np.errstate(over="ignore"):
        for length in np.unique(lengths):
            index = offsets[:-1][lengths == length, None] + np.arange(length)
            time[index] = np.cumsum(time[index], axis=1)
    if end is not None:
        total = time[offsets[1:] - 1]
        end = np.where(np.isclose(end, total, rtol=ROUNDING, atol=0), total, end)
    return records, end


def _offsets(records: Records) -> np.ndarray:
    return np.searchsorted(records.system, np.arange(len(records.ids) + 1))


def _sorted(records: Records) -> Records:
    """Order by system, time, code and then the other columns, so that input order is moot."""
    system, time, code = records.system, records.time, records.code
    unclear = np.flatnonzero((system[1:] == system[:-1]) & (time[1:] <= time[:-1]))
    in_order = (time[unclear + 1] == time[unclear]) & (code[unclear + 1] >= code[unclear])
    if not in_order.all():
        return _sorted(records.select(_order(system, time, code)))
    if (system[1:] < system[:-1]).any():
        return _sorted(records.select(np.argsort(system, kind="stable")))
    twins = unclear[code[unclear + 1] == code[unclear]]
    if not twins.size:
        return records
    tied = np.union1d(twins, twins + 1)
    extras = [records.columns[name] for name in sorted(records.columns, key=str.casefold)]
    keys = [values[tied] for values in (system, time, code, *extras, records.rows)]
    order = np.arange(len(time))
    order[tied] = tied[np.lexsort(keys[::-1])]
    return records.select(order)


def _order(system: np.ndarray, time: np.ndarray, code: np.ndarray) -> np.ndarray:
    """`np.lexsort` by system, time and code, through two quick sorts of plain numbers."""
    by_time = np.argsort(time)
    rank = np.empty(len(time), dtype=np.int64)
    rank[by_time] = np.cumsum(np.diff(time[by_time], prepend=-1.0) > 0)
    return np.argsort((system * (len(time) + 1) + rank) * (END + 1) + code)


def _check_ages(records: Records, ages: np.ndarray, first: np.ndarray, noun: str) -> None:
    bad = np.flatnonzero((ages < 0) | np.isinf(ages))
    if bad.size:
        records.fail(
            first[bad[0]],
            f"the {noun} {quoted(ages[bad[0]])} is not an age. It must be finite and not negative.",
        )


def _with_end(records: Records, end: np.ndarray) -> Records:
    last = _offsets(records)[1:] - 1
    _check_ages(records, end, last, "end")
    closed = records.code[last] == END
    clash = np.flatnonzero((records.time[last] > end) | (closed & (records.time[last] < end)))
    if clash.size:
        index = last[clash[0]]
        what = "end row is" if closed[clash[0]] else "last row is"
        records.fail(
            index,
            f"the {what} at time {quoted(records.time[index])}, but the end of observation is "
            f"given as {quoted(end[clash[0]])}. Correct one of them.",
        )
    needed = ~closed & ~np.isnan(end)
    return _sorted(records.with_copies(last[needed], end[needed], END))


def _with_entry(records: Records, entry: np.ndarray) -> Records:
    offsets = _offsets(records)
    last = offsets[1:] - 1
    _check_ages(records, entry, last, "entry")
    too_late = np.flatnonzero(entry > records.time[last])
    if too_late.size:
        index = last[too_late[0]]
        records.fail(
            index,
            f"the record ends at time {quoted(records.time[index])}, before its entry at "
            f"{quoted(entry[too_late[0]])}. Give the end of observation, or correct the entry.",
        )
    late = entry > 0
    if not late.any():
        return records
    earlier = np.add.reduceat(records.time <= entry[records.system], offsets[:-1], dtype=np.int64)
    following = np.minimum(offsets[:-1] + earlier, last)
    return _sorted(records.with_copies(following[late], entry[late], ENTRY))


def _check_ends(records: Records, offsets: np.ndarray) -> None:
    early = records.code == END
    early[offsets[1:] - 1] = False
    if early.any():
        index = int(early.argmax())
        later = np.arange(index + 1, min(offsets[records.system[index] + 1], index + 5))
        rows = ", ".join(f"row {records.rows[i]} (time {quoted(records.time[i])})" for i in later)
        records.fail(
            index,
            f"observation ends at time {quoted(records.time[index])}, yet the system goes on in "
            f"{rows}. Keep one end, after the last event; mark a break in the record with "
            "'pause' and 'resume'; or give different systems different ids.",
        )


def _observed(records: Records, offsets: np.ndarray) -> np.ndarray:
    """Whether the spell that ends at each row was watched, from the entries and pauses."""
    code, system = records.code, records.system
    if not ((code > CHANGE) & (code < END)).any():
        return np.ones(len(code), dtype=bool)
    first, last = offsets[:-1], offsets[1:] - 1
    enters = (code == ENTRY) & (records.time > 0)
    step = (code == PAUSE).astype(np.int64) - (code == RESUME) - enters

    def running_sum(values: np.ndarray) -> np.ndarray:
        total = np.cumsum(values)
        return total - (total - values)[first][system]

    entries = running_sum(code == ENTRY)
    records.refuse(entries > 1, "a second entry, at time {time}. Use 'resume' after a 'pause'.")
    hidden_after = running_sum(step) + running_sum(enters)[last][system]
    records.refuse(hidden_after < 0, "'resume' at time {time} has no 'pause' before it. Add one.")
    records.refuse(
        hidden_after > 1, "'pause' at time {time}, when the system was not watched. Remove it."
    )
    hidden = hidden_after - step > 0
    stays_hidden = np.zeros(len(code), dtype=bool)
    stays_hidden[last] = hidden[last]
    records.refuse(
        stays_hidden,
        "the record stops at time {time} while the system is not watched. Add the missing "
        "'resume' or 'end', or end the record where observation stopped.",
    )
    return ~hidden
