"""Fleets of parts that fail at most once, from lists of censored lifetimes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import DataError
from .._data.fleet import COUNTS, FAILURE, NO_EVENT, Fleet
from .._data.names import cell_text, listed, name_key
from .._data.per_system import is_series
from . import limits
from .assembly.counts import replicated
from .assembly.records import without_rounding
from .roles.ids import as_ids

# The rows that a part may have: its entry, its last age at work, and the inspection that it failed.
_ENTRY, _LAST_SEEN, _FOUND_FAILED = range(3)


def fleet_from_lifetimes(
    times: ArrayLike,
    censored: ArrayLike | None,
    upper: ArrayLike | None,
    entry: ArrayLike | None,
    covariates: Mapping[str, ArrayLike] | None,
    count: ArrayLike | None,
) -> Fleet:
    """`Fleet.from_lifetimes`."""
    if censored is not None and upper is not None:
        raise DataError("Give censored= or upper=, not both. An infinite upper age is censored.")
    given = {} if covariates is None else dict(covariates.items())
    parts = _Parts(times, [censored, upper, entry, count, *given.values()])
    lower = parts.numbers("times", times)
    flags = parts.numbers("censored", 0 if censored is None else censored)
    parts.require(np.isin(flags, (0, 1)), "censored must be true or false")
    last = np.where(flags, np.inf, lower) if upper is None else parts.numbers("upper", upper)
    start = parts.numbers("entry", 0 if entry is None else entry)
    parts.require(np.isfinite(lower) & (lower >= 0), "the time must be a finite age, 0 or more")
    ages = np.stack([start, lower, last], axis=1)
    finite = np.isfinite(ages)
    ages[finite], _, _ = without_rounding(ages[finite], None, None)
    start, lower, last = ages.T
    rule = "upper must be an age from its time on, or infinite if it still works"
    parts.require(last >= lower, rule)
    within = np.isfinite(last) & (last > lower)
    observed = (start < lower) | ((start == lower) & (within | (start == 0)))
    parts.require((start >= 0) & observed, "the entry must be an age from 0 on, before its time")

    kept = np.stack([start > 0, ~within | (lower > start), within], axis=1)
    owner, place = np.nonzero(kept)
    columns = {name: parts.covariate(name, values)[owner] for name, values in given.items()}
    if within.any():
        # Among inspected parts, one that still works was inspected too.
        inspected = within | (np.isinf(last) & (lower > 0) & ~(last == lower).any())
        counted = inspected[owner] & (place != _ENTRY)
        columns[COUNTS] = np.where(counted, place == _FOUND_FAILED, np.nan)
    fleet = Fleet(
        ids=parts.ids,
        offsets=np.append(0, np.cumsum(kept.sum(axis=1))),
        time=ages[kept],
        kind=np.where((place == _LAST_SEEN) & (last == lower)[owner], FAILURE, NO_EVENT),
        observed=place != _ENTRY,
        columns=columns,
        source_rows=owner + 1,
    )
    if count is None:
        return fleet
    copies = parts.numbers("count", count)
    whole = np.isfinite(copies) & (copies >= 0) & (copies == np.floor(copies))
    parts.require(whole, "the count must be a whole number, 0 or more")
    limits.check_table_size(int(copies.sum()), 1)
    if not copies.any():
        raise DataError("Every count is 0, so there is no part.")
    return replicated(fleet, copies.astype(np.int64), numbered=not parts.named)


def _labels_of(values: Any) -> list[str] | None:
    """The labels of a Series or a mapping, as text."""
    if is_series(values) or isinstance(values, Mapping):
        return [cell_text(label) for label in values.keys()]  # noqa: SIM118
    return None


def _is_by_id(values: Any) -> bool:
    """Whether the labels name parts. Unnamed whole numbers are the rows of some frame."""
    if is_series(values):
        return bool(values.index.name) or values.index.dtype.kind not in "iu"
    return isinstance(values, Mapping)


class _Parts:
    """Lines up the arguments. Those with labels are matched by them, and others by position."""

    def __init__(self, times: Any, others: list[Any]) -> None:
        labelled = [x for x in (times, *others) if _labels_of(x) is not None]
        self._order = _labels_of(labelled[0]) if labelled else None
        self._size = len(times) if isinstance(times, Mapping) else np.size(_numbers("times", times))
        if not self._size or (not isinstance(times, Mapping) and np.ndim(times) > 1):
            raise DataError("times must be a list with one age for each part.")
        names = _labels_of(times) if _is_by_id(times) else None
        self.named = names is not None and len(set(names)) == len(names)
        self.ids = as_ids(names) if names and self.named else np.arange(1, self._size + 1)

    def require(self, sound: np.ndarray, rule: str) -> None:
        if not sound.all():
            raise DataError(f"Part {self.ids[sound.argmin()]}: {rule}.")

    def numbers(self, name: str, given: Any) -> np.ndarray:
        return self._for_each(name, _numbers(name, self._in_order(name, given)))

    def covariate(self, name: str, given: Any) -> np.ndarray:
        if name_key(name) in ("system", "time", "event"):
            raise DataError(f"A covariate cannot be named {listed([name])}: a table uses that.")
        title = f"The covariate {name!r}"
        ordered = self._in_order(title, given)
        values = self._for_each(title, np.asarray(ordered))
        blank = np.broadcast_to(np.ma.getmask(ordered), values.shape)
        if values.dtype.kind in "fiub":
            return np.where(blank, np.nan, values.astype(float))
        return np.where(blank, "", np.array([*map(cell_text, values)], object))

    def _in_order(self, name: str, given: Any) -> Any:
        labels = _labels_of(given)
        if labels is None or self._order is None:
            return given
        values = list(given.values()) if isinstance(given, Mapping) else given.tolist()
        if labels == self._order:
            return values if isinstance(given, Mapping) else given
        by_label = dict(zip(labels, values, strict=True))
        unique = len(by_label) == len(labels) and len(set(self._order)) == len(self._order)
        missing = [label for label in self._order if label not in by_label]
        if missing or not unique:
            fault = f"has no value for {listed(missing)}" if missing else "has a repeated label"
            raise DataError(
                f"{name} is matched to the parts by its index, which {fault}. To match by "
                "position, pass .to_numpy()."
            )
        return [by_label[label] for label in self._order]

    def _for_each(self, name: str, values: np.ndarray) -> np.ndarray:
        if values.shape not in ((), (self._size,)):
            raise DataError(
                f"{name} must be one value, or one for each of the {self._size:,} parts."
            )
        return np.broadcast_to(values, (self._size,))


def _numbers(name: str, given: ArrayLike) -> np.ndarray:
    try:
        if np.ma.is_masked(given) or np.asarray(given).dtype.kind in "mM":
            raise TypeError
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be plain numbers, with none masked or missing.") from None
