"""Fleets from plain lists of failure times or gaps."""

import dataclasses
from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np

from .._core.errors import DataError
from .._data.fleet import FAILURE, Fleet
from .._data.names import cell_text, counted, listed, quoted
from .._data.per_system import by_id, is_series, labelled_by_id
from . import limits
from .assembly.records import Records, assemble, cumulated
from .assembly.window import describe_window, doubt_omitted_ends
from .notices import Notes, account, assume, notify
from .roles.ids import as_ids
from .values.codes import END, NO_ROWS
from .values.table import is_frame


@runtime_checkable
class _Array(Protocol):
    def __array__(self) -> np.ndarray: ...


def fleet_from_lists(histories: object, end: object, entry: object, *, gaps: bool) -> Fleet:
    """`Fleet.from_times` and `Fleet.from_gaps`."""
    with Notes():
        return _read_lists(histories, end, entry, gaps)


def _read_lists(histories: object, end: object, entry: object, gaps: bool) -> Fleet:
    ids, values = _histories(histories, gaps)
    lengths = np.array([len(history) for history in values], dtype=np.int64)
    limits.check_table_size(int(lengths.sum()), 1)
    ends, entries = _per_system(end, ids, "end"), _per_system(entry, ids, "entry")
    idle = np.flatnonzero(lengths == 0)
    for position in idle:
        if ends is None or np.isnan(ends[position]):
            raise DataError(
                f"System {quoted(ids[position])} has no rows: no failure and no end. Say how long "
                "it was observed, with end=."
            )
        values[position] = ends[position : position + 1]
    lengths[idle] = 1
    starts = np.cumsum(lengths) - lengths
    code = np.full(lengths.sum(), FAILURE)
    code[starts[idle]] = END
    records = Records(
        ids=ids,
        system=np.repeat(np.arange(len(ids)), lengths),
        time=np.concatenate(values),
        code=code,
        rows=np.arange(len(code)) - np.repeat(starts, lengths) + 1,
    )
    if gaps:
        records = cumulated(records)
    # Systems are sorted by id, as they are when read from a table.
    order = np.argsort(ids, kind="stable")
    records = dataclasses.replace(records, ids=ids[order], system=np.argsort(order)[records.system])
    fleet = assemble(
        records,
        entry=None if entries is None else entries[order],
        end=None if ends is None else ends[order],
    )
    falls = np.flatnonzero((np.diff(records.time) < 0) & (np.diff(records.system) == 0))
    if falls.size:
        notify(
            f"The times of system {quoted(records.ids[records.system[falls[0]]])} were not in "
            "order, and have been sorted. If they are times between failures, use Fleet.from_gaps."
        )
    describe_window(fleet, None)
    return fleet._replace(account=account())


def _histories(histories: object, gaps: bool) -> tuple[np.ndarray, list[np.ndarray]]:
    if is_series(histories) and all(np.ndim(history) for history in histories):
        index = histories.index
        if index.name or list(index) != list(range(len(index))):
            if not index.is_unique:
                raise DataError("Two systems have the same id in the index. Rename one.")
            histories = dict(histories.items())
    if isinstance(histories, Mapping):
        ids = as_ids([cell_text(key) for key in histories])
        if len(set(ids)) < len(ids):
            raise DataError(f"Two systems have the same id among {listed(histories)}. Rename one.")
        items = list(histories.values())
    else:
        if is_frame(histories):
            raise DataError("This is a table, not a list of times. Use Fleet.from_frame.")
        if isinstance(histories, _Array):
            histories = np.asanyarray(histories)
        try:
            items = list(histories)  # type: ignore[call-overload]
        except TypeError:
            raise DataError(f"Expected a list for each system, not {quoted(histories)}.") from None
        if items and not any(isinstance(item, list | tuple) or np.ndim(item) for item in items):
            items = [histories if isinstance(histories, str | np.ndarray) else items]
        ids = np.arange(1, len(items) + 1)
    if not items:
        raise DataError(NO_ROWS)
    values = []
    for name, item in zip(ids, items, strict=True):
        history = _floats(_unmasked(item, name, gaps))
        if history is None or history.ndim != 1:
            raise DataError(
                f"System {quoted(name)}: expected a flat list of numbers, not {quoted(str(item))}. "
                "For dates or text, use Fleet.from_frame."
            )
        values.append(history)
    return ids, values


def _unmasked(history: object, name: object, gaps: bool) -> object:
    """A history without its masked values, which pad it to the length of the others."""
    if not isinstance(history, np.ma.MaskedArray) or history.ndim != 1:
        return history
    masked = np.ma.getmaskarray(history)
    if gaps and (masked[:-1] & ~masked[1:]).any():
        raise DataError(
            f"System {quoted(name)}: a gap is masked, so the times after it are unknown. Fill it "
            "in, or mask the rest too."
        )
    if masked.any():
        assume("Masked values are no failures.")
    return history.compressed()


def _floats(values: object) -> np.ndarray | None:
    try:
        if isinstance(values, list | tuple):
            values = [None if value is np.ma.masked else value for value in values]
        array = np.asanyarray(values)
        return (
            np.ma.filled(array.astype(np.float64), np.nan) if array.dtype.kind in "iufO" else None
        )
    except (TypeError, ValueError, OverflowError):
        return None


def _per_system(given: object, ids: np.ndarray, option: str) -> np.ndarray | None:
    if given is None:
        return None
    if (is_series(given) or isinstance(given, Mapping)) and labelled_by_id(given, ids):
        by_name, names = by_id(given, f"{option}="), [str(name) for name in ids.tolist()]
        unknown = by_name.keys() - set(names)
        if unknown:
            raise DataError(
                f"{option}= names systems that are not here: {listed(sorted(unknown))}."
            )
        omitted = [name for name in names if name not in by_name]
        if option == "end" and omitted:
            doubt_omitted_ends(listed(omitted, 5))
        given = [by_name.get(name) for name in names]
    ages = _floats(given)
    if ages is None or ages.shape not in [(), ids.shape]:
        raise DataError(
            f"{option}= must be one number, or one for each of the {counted(len(ids), 'system')}; "
            f"got {quoted(str(given))}."
        )
    return np.broadcast_to(ages, ids.shape)
