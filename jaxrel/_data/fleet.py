"""The event histories of a group of systems."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._core.arrays import is_traced
from .._core.backend import USE_PURE
from .._core.errors import DataError
from .account import Account
from .calendar import Calendar
from .names import ByName, cell_text, counted, listed, name_key, quoted
from .per_system import in_order, is_series

if TYPE_CHECKING:
    import pandas as pd

    from .options import TableOptions

NO_EVENT = 0
FAILURE = 1
FIRST_MAINTENANCE = 2
COUNTS = "failures_in_interval"  # the column of failures at unknown times within a row's interval
SCRAPPED = "scrapped"  # the usual label of the event that ends a life
RESTORED = "restored"  # the label of the event that ends an outage
OUTAGE_START, OUTAGE_END = "down from", "down until"  # label the rows that bound an outage


def _frozen(values: ArrayLike, dtype: DTypeLike | None = None) -> np.ndarray:
    array = np.asarray(values, dtype=dtype).view()
    array.flags.writeable = False
    return array


@jax.tree_util.register_static
class Fleet:
    """The failures and maintenance of one or more systems, and when each was observed.

    Build one with `read_csv`, `Fleet.from_frame`, `Fleet.from_times` or `Fleet.from_gaps`, which
    check the data. The constructor trusts its arguments. A fleet never changes, compares by
    value, and may be an argument of a jitted function.

    Attributes
    ----------
    ids : array (systems,)
        The name of each system.
    offsets : array (systems + 1,)
        System `s` owns rows `offsets[s]:offsets[s + 1]`: at least one, sorted by time. At one
        time, failures come first, then maintenance, then rows without an event.
    time : array (rows,)
        Cumulative time since the system was new.
    kind : array (rows,)
        0 for no event (an end, an entry, a pause), 1 for a failure, and `2 + i` for
        `maintenance[i]`.
    observed : array (rows,)
        Whether the system was running and under observation in the interval that ends at the row.
    down : array (rows,)
        Whether that interval is an outage: time that is no exposure, and is known to hold no
        failure. An interval that is neither observed nor down lies before a delayed entry or in a
        pause.
    maintenance : tuple of str
        The labels of the maintenance types, sorted.
    columns : mapping of str to array (rows,)
        Marks and covariates. A value holds over the interval that ends at its row. Numbers are
        floats with NaN for a blank; categories are strings with "" for a blank.
    source_rows : array (rows,) or None
        The row of the input that each row came from.
    calendar : Calendar or None
        For a fleet read from dates: `origin`, each system's date of age zero, and the `unit` of
        ages. `calendar.dates(ages)` and `calendar.ages(date)` convert for each system.
    account : Account
        What the input was read as: the sheet, each column's role, the unit, the window, the rows
        left out, and each doubt. Neither this nor the calendar counts when fleets are compared.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([[2, 5, 9], [4, 8]], end=10)
    >>> fleet
    Fleet(2 systems, 5 failures, exposure 20)
    >>> fleet.take([1]).to_frame()["time"].tolist()
    [4.0, 8.0, 10.0]
    """

    ids: np.ndarray
    offsets: np.ndarray
    time: np.ndarray
    kind: np.ndarray
    observed: np.ndarray
    down: np.ndarray
    maintenance: tuple[str, ...]
    columns: Mapping[str, np.ndarray]
    source_rows: np.ndarray | None
    calendar: Calendar | None
    account: Account

    def __init__(
        self,
        *,
        ids: ArrayLike,
        offsets: ArrayLike,
        time: ArrayLike,
        kind: ArrayLike,
        observed: ArrayLike,
        maintenance: Iterable[str] = (),
        columns: Mapping[str, ArrayLike] | None = None,
        source_rows: ArrayLike | None = None,
        calendar: Calendar | None = None,
        account: Account | None = None,
        down: ArrayLike | None = None,
    ) -> None:
        observed = _frozen(observed, bool)
        down = np.zeros_like(observed) if down is None else np.asarray(down, bool) & ~observed
        vars(self).update(
            ids=_frozen(ids),
            offsets=_frozen(offsets, np.int64),
            time=_frozen(time, np.float64),
            kind=_frozen(kind, np.int32),
            observed=observed,
            down=_frozen(down),
            maintenance=tuple(maintenance),
            columns=ByName({name: _frozen(values) for name, values in (columns or {}).items()}),
            source_rows=None if source_rows is None else _frozen(source_rows, np.int64),
            calendar=calendar,
            account=account or Account(),
        )

    def _replace(self, **changes: Any) -> Fleet:
        names = ["ids", "offsets", "time", "kind", "observed", "down", "maintenance", "columns"]
        names += ["source_rows", "calendar", "account"]
        return Fleet(**{name: getattr(self, name) for name in names} | changes)

    def _with_rows(self, rows: np.ndarray, offsets: np.ndarray) -> Fleet:
        """Return the fleet made of the given rows, which `offsets` divides among its systems."""
        return self._replace(
            offsets=offsets,
            time=self.time[rows],
            kind=self.kind[rows],
            observed=self.observed[rows],
            down=self.down[rows],
            columns={name: values[rows] for name, values in self.columns.items()},
            source_rows=None if self.source_rows is None else self.source_rows[rows],
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Fleet cannot be changed. Edit fleet.to_frame() and read it again.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    @classmethod
    def from_frame(cls, frame: object, **options: Unpack[TableOptions]) -> Fleet:
        """Read a pandas or Polars data frame, or a dict of arrays.

        Columns named `system`, `time` and `event` need no options. `read_csv` describes the
        options for other names, labels and layouts. Messages count rows from 1. Several
        logs come as a list of frames, or as a dict of frames by the event that each holds.

        Examples
        --------
        >>> log = {"system": ["A", "A"], "time": [3, 10], "event": ["failure", "end"]}
        >>> jr.Fleet.from_frame(log)
        Fleet(1 system, 1 failure, exposure 10)
        """
        # The reader builds fleets and so lies above this module, which loads it only when called.
        from .._reading.files import fleet_from_frame

        return fleet_from_frame(frame, options)

    @classmethod
    def from_times(
        cls, times: object, end: ArrayLike | None = None, entry: ArrayLike | None = None
    ) -> Fleet:
        """Build a fleet from cumulative failure times.

        Parameters
        ----------
        times : sequence of sequences, or mapping of id to sequence
            The failure times of each system. A flat sequence is one system. Without a mapping,
            the ids are 1, 2, ...
        end : float, sequence or mapping, optional
            When observation ended, for all systems or for each. By default, at the last failure.
            A pandas Series is matched by its index, and a masked value is one not given.
        entry : float, sequence or mapping, optional
            The age at which observation began (left truncation). Failures up to then are a known
            earlier history.
        """
        return cls._from_lists(times, end, entry, gaps=False)

    @classmethod
    def from_gaps(
        cls, gaps: object, end: ArrayLike | None = None, entry: ArrayLike | None = None
    ) -> Fleet:
        """Build a fleet from the times between failures, the first counted from age zero.

        The arguments are those of `from_times`; `end` and `entry` are still cumulative times.

        Examples
        --------
        >>> jr.Fleet.from_gaps([2, 3, 4], end=10) == jr.Fleet.from_times([2, 5, 9], end=10)
        True
        """
        return cls._from_lists(gaps, end, entry, gaps=True)

    @classmethod
    def from_counts(cls, source: object, **options: object) -> Fleet:
        """Read counts of failures between inspections, from a frame or a file.

        The columns are `system`, `start`, `time` and `count`: that many failures fell in
        (start, time]. Intervals with none need rows too. With no `start`, each interval begins
        where the last ended. With an `event` column, a row with a blank count was observed
        throughout, and maintenance or scrapping may end any row. Options are those of `read_csv`.
        """
        from .._reading.counted import fleet_from_counts

        return fleet_from_counts(source, options)

    @classmethod
    def from_lifetimes(
        cls,
        times: ArrayLike,
        *,
        censored: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        count: ArrayLike | None = None,
    ) -> Fleet:
        """Build a fleet of parts that fail at most once. Each argument has a value for each part.

        Series and dicts are matched by their labels, and other sequences by position.

        Parameters
        ----------
        times
            The age at failure, or the last age at which the part was seen working.
        censored
            True where the part was still working at that age.
        upper
            Instead: the age by which it had failed. That is the same age for an exact life, and
            infinite for a part that still works. A left-censored life has a time of 0.
        entry
            The age at which the part came under observation (left truncation).
        covariates
            Numbers or labels, by column.
        count
            How many parts each entry stands for.

        Examples
        --------
        >>> jr.Fleet.from_lifetimes([3, 5, 8], censored=[False, False, True])
        Fleet(3 systems, 2 failures, exposure 16)
        """
        from .._reading.lifetimes import fleet_from_lifetimes

        return fleet_from_lifetimes(times, censored, upper, entry, covariates, count)

    @classmethod
    def _from_lists(cls, *given: object, gaps: bool) -> Fleet:
        from .._reading.lists import fleet_from_lists

        try:
            return fleet_from_lists(*given, gaps=gaps)
        except (TypeError, ValueError):
            if is_traced(given):
                raise TypeError(f"A Fleet cannot hold tracers. {USE_PURE}") from None
            raise

    @property
    def n_systems(self) -> int:
        """The number of systems."""
        return len(self.ids)

    @cached_property
    def n_failures(self) -> int:
        """The number of failures that happened under observation."""
        timed = int(np.count_nonzero((self.kind == FAILURE) & self.observed))
        return timed if self.counts is None else timed + int(np.nansum(self.counts))

    @cached_property
    def counts(self) -> np.ndarray | None:
        """For each row, the failures counted in its interval; NaN where failures have times.

        It is None if all have times.
        """
        counts = self.columns.get(COUNTS)
        if counts is not None and counts.dtype.kind not in "fiu":
            raise DataError(f"The column {COUNTS!r} must hold counts of failures, not text.")
        return None if counts is None or np.isnan(counts).all() else counts

    @cached_property
    def system_index(self) -> np.ndarray:
        """For each row, the position of its system in `ids`."""
        return _frozen(np.repeat(np.arange(self.n_systems), np.diff(self.offsets)))

    @cached_property
    def gap(self) -> np.ndarray:
        """For each row, the time since the system's previous row, or since age zero."""
        return _frozen(self.time - self._spell_starts())

    @cached_property
    def end(self) -> np.ndarray:
        """For each system, the age at which its record ends."""
        return _frozen(self.time[self.offsets[1:] - 1])

    @cached_property
    def entry(self) -> np.ndarray:
        """For each system, the age at which observation began."""
        seen_from = np.where(self.observed, self._spell_starts(), np.inf)
        return _frozen(np.minimum(np.minimum.reduceat(seen_from, self.offsets[:-1]), self.end))

    @cached_property
    def exposure(self) -> float:
        """The total time under observation."""
        return float(np.sum(self.gap, where=self.observed))

    @property
    def _unseen(self) -> np.ndarray:
        """Which intervals may hold unseen events: before a late entry, or in a pause."""
        return ~(self.observed | self.down)

    @property
    def _paused(self) -> np.ndarray:
        """Which of those intervals lie in a pause."""
        return self._unseen & (self.time > self.entry[self.system_index])

    @property
    def _outages(self) -> np.ndarray | None:
        """`down`, or None if there is no outage, which spares compiled code an array."""
        return self.down if self.down.any() else None

    def _spell_starts(self) -> np.ndarray:
        starts = np.concatenate([[0.0], self.time[:-1]])
        starts[self.offsets[:-1]] = 0.0
        return starts

    def describe_row(self, row: int) -> str:
        """Name a row as messages do, such as "system 'A', row 7 (time 12.5)"."""
        number = row + 1 if self.source_rows is None else self.source_rows[row]
        system = self.ids[np.searchsorted(self.offsets, row, side="right") - 1]
        return f"system {quoted(system)}, row {number} (time {quoted(self.time[row])})"

    def take(self, positions: ArrayLike) -> Fleet:
        """The fleet of the systems at `positions` in `ids`, or of those where a mask is true.

        Text names systems by id. Whole numbers are always positions.
        """
        chosen = self._positions(positions)
        lengths = np.diff(self.offsets)[chosen]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        rows = np.repeat(self.offsets[chosen] - offsets[:-1], lengths) + np.arange(offsets[-1])
        calendar, account = self.calendar, self.account
        if account.start:
            note = f"{counted(len(chosen), 'system')} of {len(self):,} were taken after reading."
            account = dataclasses.replace(account, assumptions=(*account.assumptions, note))
        return self._with_rows(rows, offsets)._replace(
            ids=self.ids[chosen],
            calendar=calendar and Calendar(calendar.origin[chosen], calendar.unit),
            account=account,
        )

    def _positions(self, given: object) -> np.ndarray:
        """Turn ids, positions or a mask into positions among the systems."""
        if is_series(given) and given.dtype.kind == "b":
            given = in_order(given, self.ids, "The mask")
        if isinstance(given, np.ma.MaskedArray):
            given = given.filled(False) if given.dtype == bool else given.compressed()
        wanted = np.atleast_1d(np.asarray(given))
        if wanted.size and wanted.dtype.kind not in "OUT":
            return np.arange(self.n_systems)[wanted]
        places = {str(name): place for place, name in enumerate(self.ids.tolist())}
        names = [cell_text(name) for name in wanted.tolist()]
        unknown = [name for name in names if name not in places]
        if unknown:
            raise DataError(
                f"There is no system {listed(unknown)}: the ids are {listed(self.ids)}."
            )
        return np.array([places[name] for name in names], dtype=np.int64)

    def to_frame(self) -> pd.DataFrame:
        """One row for each row of the fleet: `system`, `time`, `event` and the other columns.

        Rows without an event are labelled `end`, `entry`, `pause`, `resume`, `down from`,
        `down until` or `change`, so that `Fleet.from_frame` reads it back to an equal fleet.
        """
        import pandas as pd

        table = {"system": self.ids[self.system_index], "time": self.time, "event": self._labels()}
        for name, values in self.columns.items():
            table[name] = pd.Categorical(values) if values.dtype.kind in "OUT" else values
        return pd.DataFrame(table)

    def _labels(self) -> np.ndarray:
        """Name the event of each row, as `to_frame` writes it and the reader takes it back."""
        labels = np.array(["change", "failure", *self.maintenance], dtype=object)[self.kind]
        quiet = self.kind == NO_EVENT
        observed = self._under_observation()
        observed_next = np.roll(observed, -1)
        opens = quiet & ~observed & observed_next
        observed_so_far = np.cumsum(observed)
        before_system = (observed_so_far - observed)[self.offsets[:-1]]
        labels[opens] = "resume"
        labels[opens & (observed_so_far == before_system[self.system_index])] = "entry"
        labels[quiet & observed & ~observed_next] = "pause"
        last = self.offsets[1:] - 1
        if self.down.any():
            down_next = np.roll(self.down, -1)
            starts, stops = ~self.down & down_next, self.down & ~down_next
            outage = np.cumsum(starts)
            # An outage that is open, or closed by an event `restored`, is read from its events.
            stops &= quiet
            stops[last] = False
            starts &= quiet & np.isin(outage, outage[stops])
            stops &= np.isin(outage, outage[starts])
            labels[starts], labels[stops] = OUTAGE_START, OUTAGE_END
        labels[last[quiet[last]]] = "end"
        return labels

    def _under_observation(self) -> np.ndarray:
        """`observed`, with each outage that touches observed time counted in."""
        if not self.down.any():
            return self.observed
        rows = np.arange(self.time.size)
        before = np.maximum.accumulate(np.where(self.down, 0, rows))
        after = np.minimum.accumulate(np.where(self.down, rows[-1], rows)[::-1])[::-1]
        after = np.minimum(after, self.offsets[1:][self.system_index] - 1)
        return self.observed[before] | self.observed[after]

    @property
    def _maintenance_counts(self) -> dict[str, int]:
        counts = np.bincount(self.kind, minlength=FIRST_MAINTENANCE + len(self.maintenance))
        return dict(zip(self.maintenance, counts[FIRST_MAINTENANCE:].tolist(), strict=True))

    @property
    def _scrapped(self) -> np.ndarray:
        """Which rows have the label `SCRAPPED`."""
        if SCRAPPED not in self.maintenance:
            return np.zeros(self.kind.size, bool)
        return self.kind == FIRST_MAINTENANCE + self.maintenance.index(SCRAPPED)

    @property
    def _open_ended(self) -> int:
        """How many records stop at an event that need not have ended them."""
        last = self.offsets[1:] - 1
        return int(np.count_nonzero((self.kind[last] != NO_EVENT) & ~self._scrapped[last]))

    @cached_property
    def _repeats(self) -> tuple[np.ndarray, np.ndarray]:
        """Event rows at the time of the event before them, and those that copy it exactly."""
        tied = np.flatnonzero(self.time[1:] == self.time[:-1]) + 1
        if tied.size:
            tied = tied[(self.kind[tied] != NO_EVENT) & (self.kind[tied - 1] != NO_EVENT)]
            tied = tied[self.system_index[tied] == self.system_index[tied - 1]]
        copies = tied[self.kind[tied] == self.kind[tied - 1]]
        for values in self.columns.values():
            this, previous = values[copies], values[copies - 1]
            both_nan = (this != this) & (previous != previous)  # np.isnan refuses text
            copies = copies[(this == previous) | both_nan]
        return tied, copies

    def ties(self) -> pd.DataFrame:
        """The events that share their system and time with another event.

        The table is that of `to_frame`, indexed by source row. Its column `duplicate` marks the
        rows that repeat an earlier one in every column.
        """
        tied, copies = self._repeats
        rows = np.union1d(tied, tied - 1)
        table = self.to_frame().iloc[rows].assign(duplicate=np.isin(rows, copies))
        numbers = rows + 1 if self.source_rows is None else self.source_rows[rows]
        return table.set_axis(numbers).rename_axis("row")

    @cached_property
    def _digest(self) -> bytes:
        """A hash of the fleet's content, by which fleets are compared."""
        names = sorted(self.columns, key=name_key)
        digest = hashlib.sha256(repr((self.maintenance, [*map(name_key, names)])).encode())
        arrays = [self.ids, self.offsets, self.time, self.kind, self.observed]
        if self.down.any():
            arrays.append(self.down)
        for values in arrays + [self.columns[name] for name in names]:
            if values.dtype.kind in "OUT":
                digest.update(repr(values.tolist()).encode(errors="backslashreplace"))
            elif values.dtype.kind == "f":
                # One bit pattern for every NaN, and one for zero.
                digest.update(np.where(np.isnan(values), np.nan, values.astype(float) + 0.0).data)
            else:
                digest.update(values.astype(np.int64).data)
        return digest.digest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Fleet):
            return NotImplemented
        return self is other or self._digest == other._digest

    def __hash__(self) -> int:
        return int.from_bytes(self._digest[:7])

    def __len__(self) -> int:
        return self.n_systems

    def __repr__(self) -> str:
        facts = [counted(self.n_systems, "system"), counted(self.n_failures, "failure")]
        facts += [f"{count:,} {quoted(label)}" for label, count in self._maintenance_counts.items()]
        facts.append(f"exposure {self.exposure:,.8g}")
        if self.down.any():
            facts.append(f"downtime {np.sum(self.gap, where=self.down):,.8g}")
        late = np.count_nonzero(self.entry)
        if late:
            facts.append(f"{late:,} entering late")
        tied, copies = self._repeats
        if tied.size:
            facts.append(
                f"{counted(tied.size, 'tied event')} ({counted(copies.size, 'duplicate')})"
            )
        if self.columns:
            facts.append(f"columns {listed(self.columns)}")
        return f"Fleet({', '.join(facts)})"
