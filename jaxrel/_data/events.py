"""Event histories as padded arrays, which JAX can trace, batch and differentiate."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Shaped

from .._core.arrays import Numbers, is_traced, namespace
from .._core.errors import DataError
from .fleet import FAILURE, FIRST_MAINTENANCE, NO_EVENT, Fleet
from .history import History


class Labels(eqx.Module):
    """A categorical column: positions among its `levels`."""

    codes: Numbers
    levels: tuple[str, ...] = eqx.field(static=True)

    @staticmethod
    def of(text: np.ndarray) -> Labels:
        levels, codes = np.unique(text.astype(str), return_inverse=True)
        return Labels(codes.reshape(text.shape), tuple(levels.tolist()))

    def text(self) -> np.ndarray:
        return np.array(self.levels)[np.asarray(self.codes)]


Column = Numbers | Labels


class Events(eqx.Module):
    """Histories as (systems, rows) arrays: a pytree for `jit`, `vmap` and `grad`.

    Parameters
    ----------
    time
        The age of the system at each row, in increasing order.
    failed
        Whether the row is a failure.
    mask
        True on real rows, of which a system's last ends its record. What other rows hold is
        ignored. A system with no real row counts for nothing.
    marks
        Columns by name, with a value for each row or for each system. A value holds over the
        interval that ends at its row. A NumPy array of text is categorical.
    maintenance
        By label, whether the row is maintenance of that type.
    entry
        The age at which each system's observation began.
    observed
        Whether the interval that ends at the row was observed. By default all were, after the
        entry.
    weights
        How many times each system counts in the log-likelihood.
    overflowed
        By system, whether a simulation ran out of rows. Such a record stops at its last row.
    down
        Whether the interval that ends at the row is an outage, in which the system could not fail.

    Examples
    --------
    >>> events = jr.pure.Events([[2.0, 5.0, 10.0]], [[True, True, False]], [[True, True, True]])
    >>> events.to_fleet()
    Fleet(1 system, 2 failures, exposure 10)
    """

    time: Float[Numbers, "systems rows"]
    failed: Bool[Numbers, "systems rows"]
    mask: Bool[Numbers, "systems rows"]
    marks: dict[str, Column]
    maintenance: dict[str, Bool[Numbers, "systems rows"]]
    entry: Float[Numbers, "systems"] | None
    observed: Bool[Numbers, "systems rows"] | None
    weights: Float[Numbers, "systems"]
    overflowed: Bool[Numbers, "systems"]
    down: Bool[Numbers, "systems rows"] | None

    def __init__(
        self,
        time: ArrayLike,
        failed: ArrayLike,
        mask: ArrayLike,
        *,
        marks: Mapping[str, ArrayLike | Labels] | None = None,
        maintenance: Mapping[str, ArrayLike] | None = None,
        entry: ArrayLike | None = None,
        observed: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        overflowed: ArrayLike = False,
        down: ArrayLike | None = None,
    ) -> None:
        self.time = _array(time, float)
        shape = self.time.shape
        if len(shape) < 2 or not all(shape):
            raise DataError(
                f"time must have the shape (systems, rows), not {shape}. For one system, pass "
                "time[None]."
            )
        self.failed, self.mask = _flags("failed", failed, shape), _flags("mask", mask, shape)
        self.marks = {name: _column(name, x, shape) for name, x in (marks or {}).items()}
        self.maintenance = {
            label: _flags(f"maintenance {label!r}", flags, shape)
            for label, flags in (maintenance or {}).items()
        }
        self.entry = None if entry is None else _by_system("entry", entry, shape, float)
        self.observed = None if observed is None else _flags("observed", observed, shape)
        self.weights = _by_system("weights", 1.0 if weights is None else weights, shape, float)
        self.overflowed = _by_system("overflowed", overflowed, shape, bool)
        self.down = None if down is None else _flags("down", down, shape)

    @staticmethod
    def from_fleet(fleet: Fleet) -> Events:
        """A fleet's histories, padded to the longest. The ids are not kept."""
        lengths = np.diff(fleet.offsets)[:, None]
        position = np.arange(lengths.max())
        source = fleet.offsets[:-1, None] + np.minimum(position, lengths - 1)
        mask = position < lengths
        kind = np.where(mask, fleet.kind[source], NO_EVENT)
        return Events(
            fleet.time[source],
            kind == FAILURE,
            mask,
            marks={name: values[source] for name, values in fleet.columns.items()},
            maintenance={x: kind == i for i, x in enumerate(fleet.maintenance, FIRST_MAINTENANCE)},
            observed=None if fleet.observed.all() else fleet.observed[source],
            down=fleet.down[source] if fleet.down.any() else None,
        )

    def to_fleet(self) -> Fleet:
        """The same histories as a `Fleet`, with the ids 1, 2, ... It cannot hold weights."""
        if np.any(np.asarray(self.unbatched().weights) != 1):
            raise DataError("A Fleet has no weights. Fit weighted events with jaxrel.pure.fit.")
        empty = np.flatnonzero(~np.asarray(self.mask).any(axis=1)).tolist()
        if empty:
            raise DataError(f"The system at position {empty[0]} has no real row. Leave it out.")
        return self.unweighted_fleet()

    def unweighted_fleet(self) -> Fleet:
        """Check the histories and convert them to a `Fleet`, ignoring any weights."""
        events = jax.tree.map(np.asarray, self.unbatched())
        faulty = events.faulty()
        if faulty.any():
            raise DataError(
                f"The system at position {faulty.argmax()} has a real row whose time is negative, "
                "not finite or before that of the last, or that is two events at once; or its "
                "weight or entry is not a number from 0 on."
            )
        labels = [x for x, flags in events.maintenance.items() if np.any(flags & events.mask)]
        labels.sort(key=str.casefold)
        kinds = {label: kind for kind, label in enumerate(labels, FIRST_MAINTENANCE)}
        rows, real = events.rows(kinds)
        lengths = real.sum(axis=1)
        rows = jax.tree.map(lambda values: values[real], rows)
        return Fleet(
            ids=np.flatnonzero(lengths) + 1,
            offsets=np.append(0, np.cumsum(lengths[lengths > 0])),
            time=rows.time,
            kind=rows.kind,
            observed=rows.observed,
            down=rows.outage,
            maintenance=[label.casefold() for label in labels],
            columns={
                name: values.text() if isinstance(values, Labels) else values
                for name, values in rows.marks.items()
            },
        )

    def outline(self) -> Fleet:
        """One idle system that has every column and level: all that is known of traced events."""
        levels = {
            x: column.levels for x, column in self.marks.items() if isinstance(column, Labels)
        }
        count = max(map(len, levels.values()), default=1)
        return Fleet(
            ids=[1],
            offsets=[0, count],
            time=np.arange(count) + 1.0,
            kind=np.zeros(count),
            observed=np.ones(count),
            columns={
                name: np.resize(levels[name], count) if name in levels else np.zeros(count)
                for name in self.marks
            },
        )

    def with_marks(self, marks: Mapping[str, Column]) -> Events:
        """Return a copy that has these marks in place of its own."""
        events = copy.copy(self)
        object.__setattr__(events, "marks", dict(marks))
        return events

    def unbatched(self) -> Events:
        """Return the events themselves, or raise if they are a batch of several data sets."""
        if self.time.ndim != 2:
            raise DataError(
                f"These events are a batch of shape {self.time.shape[:-2]}. Map over it with "
                "jax.vmap, or take one: jax.tree.map(lambda x: x[0], events)."
            )
        return self

    def faulty(self) -> Bool[Numbers, "systems"]:
        """Flag the systems whose arrays are not a valid history."""
        xp = namespace(*jax.tree.leaves(self))
        time = xp.where(self.mask, self.time, 0.0)
        events = sum(flags.astype(int) for flags in (self.failed, *self.maintenance.values()))
        sound = xp.isfinite(time) & (time >= xp.maximum(_running_maximum(time), 0.0)) & (events < 2)
        faulty = (
            xp.any(self.mask & ~sound, axis=1) | ~xp.isfinite(self.weights) | (self.weights < 0)
        )
        return faulty if self.entry is None else faulty | ~(self.entry >= 0)

    def rows(self, kinds: Mapping[str, int]) -> tuple[History, Bool[Numbers, "systems rows"]]:
        """The histories with systems first, padded as a model expects, and which rows are real."""
        xp = namespace(*jax.tree.leaves(self))
        mask, position = self.mask, np.arange(self.mask.shape[1])
        kind = xp.where(self.failed, FAILURE, NO_EVENT)
        for label, code in kinds.items():
            kind = xp.where(self.maintenance[label], code, kind)
        observed = xp.ones_like(mask) if self.observed is None else self.observed
        if self.down is not None:
            observed = observed & ~self.down
        marks = cast(Mapping[str, Numbers], self.marks)  # labels are pytrees of one array
        rows = History(self.time, self.time, kind.astype(np.int32), observed, marks, self.down)
        # Real rows first, and then the last of them again.
        count = mask.sum(axis=1, keepdims=True)
        real: Numbers = position < count
        source = _take(xp.argsort(~mask, axis=1, stable=True), xp.minimum(position, count - 1))
        rows = jax.tree.map(lambda values: _take(values, source), rows)
        if self.entry is not None:
            rows, real = _with_entry(rows, real, self.entry[:, None])
        time = xp.where(count > 0, rows.time, 0.0)
        gap = xp.diff(time, axis=1, prepend=xp.zeros((len(time), 1)))
        return rows.replace(time=time, gap=gap, kind=xp.where(real, rows.kind, NO_EVENT)), real


def _with_entry(rows: History, real: Numbers, entry: Numbers) -> tuple[History, Numbers]:
    """Apply left truncation: split the interval that holds the entry, and hide what precedes."""
    xp = namespace(rows.time, real, entry)
    width = real.shape[1]
    position = np.arange(width + 1)
    count = real.sum(axis=1, keepdims=True)
    place = xp.sum(real & (rows.time <= entry), axis=1, keepdims=True)
    splits = (entry > 0) & (place < count) & ~xp.any(real & (rows.time == entry), 1, keepdims=True)
    source = xp.minimum(position - (splits & (position > place)), width - 1)
    rows = jax.tree.map(lambda x: _take(x, source), rows)
    added = splits & (position == place)
    time = xp.where(added, entry, rows.time)
    observed = rows.observed & ((time > entry) | (entry == 0))
    kind = xp.where(added, NO_EVENT, rows.kind)
    return rows.replace(time=time, kind=kind, observed=observed), position < count + splits


def _take(values: Numbers, positions: Numbers) -> Numbers:
    return namespace(values, positions).take_along_axis(values, positions, axis=1)


def _running_maximum(values: Numbers) -> Numbers:
    if isinstance(values, Array):
        return lax.cummax(values, axis=1)
    return np.maximum.accumulate(values, axis=1)


def _array(given: ArrayLike, dtype: type | None = None) -> Numbers:
    if np.ma.isMaskedArray(given) and np.ma.is_masked(given):
        raise DataError("Events takes plain arrays. Say which rows are real with mask.")
    return (jnp if is_traced(given) else np).asarray(given, dtype)


def _flags(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Bool[Numbers, "systems rows"]:
    flags = _array(given)
    if flags.shape != shape:
        raise DataError(f"{name} must have the shape of time, {shape}, not {flags.shape}.")
    return flags.astype(bool)


def _by_system(
    name: str, given: ArrayLike, shape: tuple[int, ...], dtype: type
) -> Shaped[Numbers, "systems"]:
    values = _array(given, dtype)
    if values.shape not in ((), shape[:-1]):
        raise DataError(f"{name} must be one value, or one for each system, not {values.shape}.")
    return namespace(values).broadcast_to(values, shape[:-1])


def _column(name: str, given: ArrayLike | Labels, shape: tuple[int, ...]) -> Column:
    """Broadcast a mark to one value for each row. Text becomes a categorical column."""
    if isinstance(given, Labels):
        return given
    values = _array(given)
    if values.shape == shape[:-1]:
        values = namespace(values).broadcast_to(values[..., None], shape)
    if values.shape != shape:
        raise DataError(
            f"The mark {name!r} needs a value for each system or each row, not {values.shape}."
        )
    return Labels.of(np.asarray(values)) if values.dtype.kind in "OUT" else values.astype(float)
