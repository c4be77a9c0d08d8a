"""Fleets from plain lists of failure times or gaps."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import DataError
from .._data.fleet import FAILURE, Fleet
from .._data.names import counted, listed, quoted
from . import limits
from .labels import as_ids
from .notices import notify
from .records import END, NO_ROWS, Records, assemble, cumulated
from .table import cell_text


def fleet_from_lists(histories: Any, end: Any, entry: Any, *, gaps: bool) -> Fleet:
    ids, values = _histories(histories)
    lengths = np.array([len(history) for history in values], dtype=np.int64)
    limits.check_table_size(int(lengths.sum()), 1)
    ends, entries = _per_system(end, ids, "end"), _per_system(entry, ids, "entry")
    idle = np.flatnonzero(lengths == 0)
    for position in idle:
        if ends is None or np.isnan(ends[position]):
            raise DataError(
                f"System {quoted(ids[position])} has no rows: no failure and no end. Say how long "
                "it was watched, with end=."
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
        records, ends = cumulated(records, ends)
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
    return fleet


def _histories(histories: Any) -> tuple[np.ndarray, list[np.ndarray]]:
    if hasattr(histories, "iloc") and histories.ndim == 1 and histories.index.name:
        grouped = all(np.ndim(history) for history in histories)
        histories = dict(histories.items()) if grouped else histories
    if isinstance(histories, Mapping):
        ids = as_ids([cell_text(key) for key in histories])
        if len(set(ids)) < len(ids):
            raise DataError(f"Two systems have the same id among {listed(histories)}. Rename one.")
        items = list(histories.values())
    else:
        if hasattr(histories, "columns"):
            raise DataError("This is a table, not a list of times. Use Fleet.from_frame.")
        if hasattr(histories, "__array__"):
            histories = np.asarray(histories)
        try:
            items = list(histories)
        except TypeError:
            raise DataError(f"Expected a list for each system, not {quoted(histories)}.") from None
        if items and not any(isinstance(item, list | tuple) or np.ndim(item) for item in items):
            items = [histories if isinstance(histories, str) else items]
        ids = np.arange(1, len(items) + 1)
    if not items:
        raise DataError(NO_ROWS)
    values = []
    for name, item in zip(ids, items, strict=True):
        history = _floats(item)
        if history is None or history.ndim != 1:
            raise DataError(
                f"System {quoted(name)}: expected a flat list of numbers, not {quoted(str(item))}. "
                "For dates or text, use Fleet.from_frame."
            )
        values.append(history)
    return ids, values


def _floats(values: Any) -> np.ndarray | None:
    try:
        array = np.asarray(values)
        return array.astype(np.float64) if array.dtype.kind in "iufO" else None
    except (TypeError, ValueError, OverflowError):
        return None


def _per_system(given: Any, ids: np.ndarray, option: str) -> np.ndarray | None:
    if given is None:
        return None
    if hasattr(given, "items") and (isinstance(given, Mapping) or given.index.name):
        by_name = {cell_text(key): value for key, value in given.items()}
        if unknown := by_name.keys() - set(map(str, ids)):
            raise DataError(
                f"{option}= names systems that are not here: {listed(sorted(unknown))}."
            )
        given = [by_name.get(str(name)) for name in ids]
    ages = _floats(given)
    if ages is None or ages.shape not in [(), ids.shape]:
        raise DataError(
            f"{option}= must be one number, or one for each of the {counted(len(ids), 'system')}; "
            f"got {quoted(str(given))}."
        )
    return np.broadcast_to(ages, ids.shape)
