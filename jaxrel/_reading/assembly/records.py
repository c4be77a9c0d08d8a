"""From unordered rows to a checked `Fleet`. Every layout and entry point ends here."""

import dataclasses
from typing import NoReturn

import numpy as np

from ..._core.arrays import first_of_each
from ..._core.errors import DataError
from ..._core.messages import Part
from ..._data.fleet import FAILURE, NO_EVENT, OUTAGE_END, OUTAGE_START, Fleet
from ..._data.names import quoted
from ..._data.outages import with_restorations
from .. import limits
from ..notices import refuse, row_name
from ..values.codes import CHANGE, DOWN, END, ENTRY, NO_ROWS, PAUSE, RESUME, UP

# Times within this relative distance differ by rounding alone, and are made equal.
ROUNDING = 1e-12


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

    def with_ends(self, systems: np.ndarray, time: np.ndarray, rows: np.ndarray) -> "Records":
        """Append the end of each of `systems`, with blank columns."""

        def blanks(values: np.ndarray) -> np.ndarray:
            return np.full(len(rows), np.nan if values.dtype.kind == "f" else "", values.dtype)

        return dataclasses.replace(
            self,
            system=np.concatenate([self.system, systems]),
            time=np.concatenate([self.time, time]),
            code=np.concatenate([self.code, np.full(len(rows), END, self.code.dtype)]),
            rows=np.concatenate([self.rows, rows]),
            columns={name: np.concatenate([x, blanks(x)]) for name, x in self.columns.items()},
        )

    def of_systems(self, kept: np.ndarray) -> "Records":
        """Without the ids where `kept` is false, which must have no rows."""
        system = (np.cumsum(kept) - 1)[self.system]
        return dataclasses.replace(self, ids=self.ids[kept], system=system)

    def refuse(self, bad: np.ndarray, cause: str, *advice: Part) -> None:
        """Raise for the first row where `bad` holds. `cause` may mention {time}."""
        if bad.any():
            index = int(bad.argmax())
            others = np.count_nonzero(bad) - 1
            more = f" ({others:,} more like it.)" if others else ""
            self.fail(index, cause.replace("{time}", quoted(self.time[index])), *advice, more)

    def fail(self, index: int, *cause: Part) -> NoReturn:
        system = quoted(self.ids[self.system[index]])
        refuse(f"System {system}, {row_name(self.rows[index])}: ", *cause)


def assemble(
    records: Records,
    *,
    entry: np.ndarray | None = None,
    end: np.ndarray | None = None,
    exact: bool = False,
) -> Fleet:
    """Sort and check `records`. `entry` and `end` hold one age a system, NaN where not given.

    Times that are not `exact`, as those from dates are, may be equal but for rounding.
    """
    check_times(records)
    if not exact:
        time, entry, end = without_rounding(records.time, entry, end)
        records = dataclasses.replace(records, time=time)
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
    down = _down(records, offsets)
    fleet = Fleet(
        ids=records.ids,
        offsets=offsets,
        time=records.time + 0.0,
        kind=np.where(records.code < CHANGE, records.code, NO_EVENT),
        observed=_observed(records, offsets) & ~down,
        down=down,
        maintenance=records.maintenance,
        columns=records.columns,
        source_rows=records.rows,
    )
    return with_restorations(fleet)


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


def without_rounding(
    time: np.ndarray, entry: np.ndarray | None, end: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """Give times that are nearly equal, in any systems, the value with the fewest digits.

    So 1.1 + 2.2 is 3.3. Two whole numbers never count as nearly equal.
    """
    ages = np.concatenate([x for x in (time, entry, end) if x is not None])
    # Sorting is slow, and times that all fit on a grid of eleven digits cannot be that near.
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.floor(11 - np.log10(np.fmax.reduce(ages)))
        if scale >= 1 and not (np.abs(np.rint(ages * scale) / scale - ages) > 0).any():
            return time, entry, end
    ages.sort()
    with np.errstate(invalid="ignore"):
        steps = np.diff(ages)
    near = np.flatnonzero(steps > 0)
    near = near[(steps[near] <= ROUNDING * ages[near]) & (steps[near] < 1)]
    if not near.size:
        return time, entry, end
    values = np.union1d(ages[near], ages[near + 1])
    group = np.cumsum(~np.isin(values, ages[near + 1])) - 1
    order = np.lexsort((np.array([len(repr(value)) for value in values.tolist()]), group))
    chosen = values[order[first_of_each(group[order])]][group]

    def made_equal(given: np.ndarray) -> np.ndarray:
        place = np.minimum(np.searchsorted(values, given), len(values) - 1)
        return np.where(values[place] == given, chosen[place], given)

    entry, end = (None if x is None else made_equal(x) for x in (entry, end))
    return made_equal(time), entry, end


def cumulated(records: Records) -> Records:
    """Turn gaps into cumulative times, adding up each system's rows in the order given."""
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
    return records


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
        rows = ", ".join(
            f"{row_name(records.rows[i])} (time {quoted(records.time[i])})" for i in later
        )
        records.fail(
            index,
            f"observation ends at time {quoted(records.time[index])}, yet the system goes on in "
            f"{rows}. Keep one end, after the last event; mark a break in the record with "
            "'pause' and 'resume'; or give different systems different ids.",
        )


def _down(records: Records, offsets: np.ndarray) -> np.ndarray:
    """Whether the spell that ends at each row is an outage."""
    step = (records.code == DOWN).astype(np.int8) - (records.code == UP)
    if not step.any():
        return np.zeros(len(step), dtype=bool)
    down_after = np.cumsum(step)
    unclosed = np.zeros(len(step), dtype=bool)
    unclosed[offsets[1:] - 1] = down_after[offsets[1:] - 1] > 0
    records.refuse(
        (down_after < 0) | (down_after > 1) | unclosed,
        f"at time {{time}}, the rows {OUTAGE_START!r} and {OUTAGE_END!r} do not come in pairs. "
        "Give each outage one of each.",
    )
    down = down_after - step > 0
    records.refuse(
        down & np.isin(records.code, [FAILURE, ENTRY, RESUME, PAUSE]),
        "the system is down at time {time}, so it cannot fail, and observation cannot start or "
        "stop. Move the row out of the outage.",
    )
    return down


def _observed(records: Records, offsets: np.ndarray) -> np.ndarray:
    """Whether the spell that ends at each row was observed, from the entries and pauses."""
    code, system = records.code, records.system
    if not ((code > CHANGE) & (code < END)).any():
        return np.ones(len(code), dtype=bool)
    first, last = offsets[:-1], offsets[1:] - 1
    # In a log of windows, the first opens and the last closes as the others do.
    code = code.copy()
    code[first[(code[first] == RESUME) & (code[last] == PAUSE)]] = ENTRY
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
        hidden_after > 1, "'pause' at time {time}, when the system was not observed. Remove it."
    )
    hidden = hidden_after - step > 0
    stays_hidden = np.zeros(len(code), dtype=bool)
    stays_hidden[last] = hidden[last]
    records.refuse(
        stays_hidden,
        "the record stops at time {time} while the system is not observed. Add the missing "
        "'resume' or 'end', or end the record where observation stopped.",
    )
    return ~hidden
