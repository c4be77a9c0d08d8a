"""What compiled code sees of the data: histories, padded into blocks of similar length."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from .._core.arrays import Numbers, Real, namespace
from .._core.backend import on_cpu
from .._core.errors import ModelError
from .fleet import COUNTS, FAILURE, NO_EVENT


class History(eqx.Module):
    """The rows of one system in time order, or a single row.

    Each row closes an interval of operation. Padding is rows with no event and no length, at the
    time and with the marks of the last real row, so a sum over intervals and failures ignores it.

    Attributes
    ----------
    time
        The age of the system at the row.
    gap
        The length of the interval that ends at the row.
    kind
        0 for no event, 1 for a failure, and 2 + i for the model's i-th maintenance label.
    observed
        Whether the system was running and under observation in the interval.
    marks
        The columns that the model asked for, by name.
    outage
        What `down` gives, or None if the data hold no outage.

    Examples
    --------
    >>> history = jr.History(
    ...     time=np.array([2.0, 10.0]),
    ...     gap=np.array([2.0, 8.0]),
    ...     kind=np.array([1, 0]),
    ...     observed=np.array([True, True]),
    ...     marks={},
    ... )
    >>> history.failed.tolist()
    [True, False]
    """

    time: Float[Numbers, "*rows"]
    gap: Float[Numbers, "*rows"]
    kind: Int[Numbers, "*rows"]
    observed: Bool[Numbers, "*rows"]
    marks: Mapping[str, Float[Numbers, "*rows"]]
    outage: Bool[Numbers, "*rows"] | None = None

    @property
    def down(self) -> Numbers:
        """Whether the interval is an outage: no exposure, and known to hold no failure."""
        if self.outage is None:
            return namespace(self.observed).zeros_like(self.observed)
        return self.outage

    @property
    def running(self) -> Numbers:
        """Whether the system could fail in the interval, be it observed or not."""
        return ~self.down

    @property
    def unseen(self) -> Numbers:
        """Whether the interval may hold events that were not seen: before entry, or in a pause."""
        return ~self.observed if self.outage is None else ~(self.observed | self.outage)

    @property
    def failed(self) -> Numbers:
        """Whether the row is a failure that was observed."""
        return (self.kind == FAILURE) & self.observed

    @property
    def counted(self) -> Numbers:
        """Whether the failures of the interval are known only as a count."""
        # Padding repeats the marks of the last row, but has no length.
        return self.observed & (self.gap > 0) & (self.marks.get(COUNTS, -1.0) >= 0)

    @property
    def failures(self) -> Numbers:
        """The number of observed failures in the interval, whether timed or counted."""
        timed = self.failed.astype(float)
        return timed + self.counted * self.marks[COUNTS] if COUNTS in self.marks else timed

    @property
    def entered(self) -> Numbers:
        """Whether observation has begun by this row."""
        return namespace(self.observed).cumsum(self.observed) > 0

    def __getitem__(self, name: object) -> NoReturn:
        raise ModelError(
            f"The model reads {name!r} as an entry of Units, but it got the history of a system. "
            "Fit it to Units; to simulate it, add the method draw_unit(self, key, given). The "
            "columns of a fleet are in history.marks."
        )

    def replace(self, **changes: Any) -> "History":
        return dataclasses.replace(self, **changes)

    def row(self, index: Numbers | int | slice) -> "History":
        return jax.tree.map(lambda values: values[index], self)

    def after(self, gap: Real) -> "History":
        """The row, with no event, that closes an interval of length `gap` after this row."""
        return self.replace(time=self.time + gap, gap=gap, kind=jnp.zeros_like(self.kind))

    def padded(self, rows: int) -> "History":
        """The history with `rows` more rows of padding."""
        longer = jax.tree.map(lambda values: jnp.pad(values, (0, rows), mode="edge"), self)
        return longer.first(self.time.size)

    def first(self, count: Numbers | int) -> "History":
        """The history with all but its first `count` rows turned into padding."""
        position = jnp.arange(self.time.shape[0])
        kept = position < count
        held = jax.tree.map(jnp.asarray, self).row(jnp.clip(position, 0, jnp.maximum(count - 1, 0)))
        return held.replace(
            time=jnp.where(count > 0, held.time, 0.0),
            gap=jnp.where(kept, self.gap, 0.0),
            kind=jnp.where(kept, self.kind, NO_EVENT),
        )


class Block(NamedTuple):
    """Systems side by side. Arrays are (rows, systems), so a scan steps all systems at once."""

    records: Any
    # 1 for a system and 0 for padding, or how often a bootstrap resample holds each system.
    weights: Float[Numbers, "*batch systems"]
    systems: Any  # positions in the data; padding repeats a real system


class Records(NamedTuple):
    """The rows of all systems end to end: a pytree of NumPy arrays, such as a `History`."""

    rows: Any
    starts: np.ndarray
    lengths: np.ndarray
    groups: np.ndarray | None = None  # by system, its group, if systems share a random effect

    def block(self, systems: np.ndarray, rows: int, width: int) -> Block:
        """The given systems, padded to a given shape."""
        weights = (np.arange(width) < len(systems)).astype(float)
        systems = np.concatenate([systems, np.full(width - len(systems), systems[-1])])
        position, lengths = np.arange(rows)[:, None], self.lengths[systems]
        source = self.starts[systems] + np.minimum(position, lengths - 1)
        return Block(self.gather(source, padding=position >= lengths), weights, systems)

    def gather(self, source: np.ndarray, padding: np.ndarray) -> Any:
        """The rows at the given positions, of which some are emptied into padding."""
        if isinstance(self.rows, dict):  # a unit has one row, and its own axes in place of that
            unit = source[..., 0, :]
            return {x: np.moveaxis(own[unit], unit.ndim - 1, -1) for x, own in self.rows.items()}
        rows = jax.tree.map(lambda values: values.take(source, axis=0), self.rows)
        if isinstance(rows, History):
            np.putmask(np.asarray(rows.gap), padding, 0.0)
            np.putmask(np.asarray(rows.kind), padding, NO_EVENT)
        return rows

    def among(self, systems: np.ndarray) -> "Records":
        """The records of the systems at these positions. The rows are shared, not copied."""
        groups = None if self.groups is None else self.groups[systems]
        return Records(self.rows, self.starts[systems], self.lengths[systems], groups)

    @property
    def small_shape(self) -> tuple[int, int] | None:
        """The rows and width of the one small block that holds all systems, if there is one."""
        count, longest = len(self.lengths), int(self.lengths.max())
        shapes = _SMALL_SHAPES if isinstance(self.rows, History) else ()
        for rows, width in shapes:
            if longest <= rows and count <= width:
                return rows, width
        return None

    @property
    def shape_count(self) -> int:
        """How many shapes `blocks` takes for a large fleet."""
        return len(length_groups(np.sort(self.lengths)))

    def blocks(self, devices: int = 1, snug: bool = False) -> Iterator[Block]:
        """All systems, in few shapes with little padding. The width divides by `devices`.

        A small data set gets a shape that others share, unless it must be `snug`. A group is never
        split over blocks.
        """
        small = self.small_shape
        if small and not snug:
            rows, width = small
            yield self.block(np.arange(len(self.lengths)), rows, width * devices)
            return
        if self.groups is not None:
            yield from self._blocks_of_groups(self.groups, devices)
            return
        order = np.argsort(self.lengths, kind="stable")
        for rows, start, stop in length_groups(self.lengths[order]):
            width = _width(rows, -(-(stop - start) // devices)) * devices
            for first in range(start, stop, width):
                yield self.block(order[first : min(first + width, stop)], rows, width)

    def _blocks_of_groups(self, groups: np.ndarray, devices: int) -> Iterator[Block]:
        """As `blocks`, with each system taken to be as long as the longest of its group."""
        groups = np.unique_inverse(groups).inverse_indices
        longest = np.zeros(groups.max() + 1, int)
        np.maximum.at(longest, groups, self.lengths)
        order = np.lexsort((groups, longest[groups]))
        edges = np.flatnonzero(np.diff(groups[order], prepend=-1, append=-1))
        for rows, start, stop in length_groups(longest[groups[order]]):
            own = edges[(edges >= start) & (edges <= stop)]
            width = max(_width(rows, stop - start), round_up(np.diff(own).max()))
            width = -(-width // devices) * devices
            while start < stop:
                end = own[np.searchsorted(own, start + width, side="right") - 1]
                yield self.block(order[start:end], rows, width)
                start = end

    def sample(self, rows: int) -> "Records":
        """About `rows` rows: systems spread evenly over the lengths, long ones cut short.

        Groups stay whole, since one system of each would tell little of what they share.
        """
        if self.groups is not None:
            return self._sample_of_groups(self.groups, rows)
        # No history takes more than a sixteenth of the sample, unless there are fewer systems.
        lengths = np.minimum(self.lengths, max(rows // len(self.lengths), rows // 16))
        count = max(1, min(len(lengths), int(rows / lengths.mean())))
        if count < len(lengths):
            count = _power_of_two_up_to(count)  # so that few shapes are ever compiled
        return self._replace(lengths=lengths).among(_evenly_spread(lengths, count))

    def _sample_of_groups(self, groups: np.ndarray, rows: int) -> "Records":
        """Whole groups, spread evenly over their numbers of rows.

        That of the longest history is among them, so the blocks mostly keep their compiled shape.
        """
        group = np.unique_inverse(groups).inverse_indices
        totals = np.bincount(group, self.lengths)
        count = min(len(totals), max(_FEWEST_GROUPS, round(rows / totals.mean())))
        chosen = [*_evenly_spread(totals, count), group[self.lengths.argmax()]]
        return self.among(np.flatnonzero(np.isin(group, chosen)))


# Each shape costs a compilation, and up to about a thousand cells the padding costs nothing.
_SMALL_SHAPES = ((16, 16), (128, 8), (64, 16), (32, 32), (16, 64), (8, 128))
_BLOCK_CELLS = 8192  # a block and its derivatives stay in the processor's cache
# The least and the most padding that one more compiled shape must save.
_CELLS_WORTH_A_SHAPE, _CELLS_WORTH_ANY_SHAPE = 8192, 2**17
_WIDER_ON_A_GPU = 2**9  # a block then has four million cells, enough to fill the device
_FEWEST_GROUPS = 8  # in a sample; they give the spread between groups to about a quarter


def _evenly_spread(sizes: np.ndarray, count: int) -> np.ndarray:
    """The positions of `count` of the sizes, at evenly spaced quantiles."""
    ranks = ((np.arange(count) + 0.5) * len(sizes) / count).astype(int)
    return np.argsort(sizes, kind="stable")[ranks]


def round_up(count: int) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12, 16, 24, ..."""
    power = 1 << (max(int(count), 1) - 1).bit_length()
    return 3 * power // 4 if count <= 3 * power // 4 and power > 2 else power


def length_groups(lengths: np.ndarray) -> list[tuple[int, int, int]]:
    """Split sorted lengths into buckets (rows, start, stop), by dynamic programming.

    The cost is the number of padded cells, plus a price for each shape that must be compiled.
    That price is about as many cells as the data have rows.
    """
    total = int(lengths.sum())
    # For a huge fleet, a shape must save 5% of the work.
    price = max(_CELLS_WORTH_A_SHAPE, min(total, _CELLS_WORTH_ANY_SHAPE), total // 20)
    rungs = sorted(set(map(round_up, np.unique(lengths).tolist())))
    stops = np.searchsorted(lengths, rungs, side="right").tolist()
    cheapest: dict[int, tuple[int, list[tuple[int, int, int]]]] = {0: (0, [])}  # by where they stop
    for rung, stop in zip(rungs, stops, strict=True):
        rows = min(rung, _closely(int(lengths[stop - 1])))
        cheapest[stop] = min(
            (cost + price + rows * (stop - start), [(rows, start, stop), *groups])
            for start, (cost, groups) in cheapest.items()
        )
    return cheapest[len(lengths)][1]


def _closely(rows: int) -> int:
    """Round a length up in fine steps.

    A very long history fills a block alone, so its padding is worth keeping to an eighth.
    """
    step = 1 << max(rows.bit_length() - 4, _BLOCK_CELLS.bit_length() - 1)
    return -(-rows // step) * step


def _width(rows: int, count: int) -> int:
    """How many of `count` systems go side by side in a block of so many rows."""
    cells = _BLOCK_CELLS if on_cpu() else _BLOCK_CELLS * _WIDER_ON_A_GPU
    return min(round_up(count), _power_of_two_up_to(max(cells // rows, 1)))


def _power_of_two_up_to(count: int) -> int:
    return 1 << (count.bit_length() - 1)
