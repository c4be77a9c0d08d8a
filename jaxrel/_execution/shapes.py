"""Many data sets of one design as stacked blocks, in a few shapes that compile once."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from .._data.history import Block, Records, round_up

# Each further block is compiled anew, which takes seconds, so it must save this much padding.
_CELLS_WORTH_A_BLOCK, _FACTOR_WORTH_A_BLOCK = 1024, 1.75
_MOST_SPLITS = 3


class BlockShape(NamedTuple):
    """One block of a data set: its `width` next-longest systems, padded to `rows`."""

    rows: int
    width: int


def choose_shapes(lengths: np.ndarray, split: bool) -> tuple[BlockShape, ...]:
    """A shape that holds every pilot data set, given their (replicates, systems) lengths."""
    longest, count = -np.sort(-lengths).min(axis=0), lengths.shape[1]
    first = _enough_for(lengths.max(axis=1))
    ranks = [4**power for power in range(1, 16) if split and 4**power < count]

    def block_shapes(splits: tuple[int, ...]) -> tuple[BlockShape, ...]:
        # Other data sets will have a few more long systems than any pilot had.
        rows = [first, *(round_up(longest[3 * rank // 4]) for rank in splits)]
        return tuple(map(BlockShape, rows, np.diff([0, *splits, count]).tolist()))

    def cost(block_shapes: tuple[BlockShape, ...]) -> float:
        return (cells(block_shapes) + _CELLS_WORTH_A_BLOCK) * _FACTOR_WORTH_A_BLOCK ** len(
            block_shapes
        )

    choices = (itertools.combinations(ranks, size) for size in range(_MOST_SPLITS + 1))
    return min(map(block_shapes, itertools.chain(*choices)), key=cost)


def common_shapes(lengths: np.ndarray) -> tuple[BlockShape, ...]:
    """A roomier shape, which the pilots of other fleets of this size are likely to give too."""
    rows = _enough_for(lengths.max(axis=1))
    return (
        BlockShape(1 if rows == 1 else max(16, 1 << (rows - 1).bit_length()), lengths.shape[1]),
    )


def cells(block_shapes: tuple[BlockShape, ...]) -> int:
    return sum(one.rows * one.width for one in block_shapes)


def _enough_for(longest: np.ndarray) -> int:
    """A length that hardly any data set will pass, given the longest history in each pilot.

    One that does costs a compilation, while every row of padding costs time in every replicate.
    """
    most = int(longest.max())
    tail = most - int(np.quantile(longest, 0.9 if len(longest) >= 128 else 0.0))
    length = most + min(2 * tail if len(longest) >= 128 else tail, most)
    step = 1 << max(length.bit_length() - 4, 1)
    return round_up(length) if length <= 8 or len(longest) < 128 else -(-length // step) * step


def stacked(
    records: Records, block_shapes: tuple[BlockShape, ...], chunk: int
) -> Iterator[tuple[np.ndarray, tuple[Block, ...]]]:
    """Positions of data sets, and their blocks along a leading axis that repeats fill up."""
    lengths = records.lengths.reshape(-1, sum(one.width for one in block_shapes))
    if block_shapes[1:]:
        order = np.argsort(-lengths, axis=1, kind="stable")
    else:
        order = np.broadcast_to(np.arange(lengths.shape[1]), lengths.shape)
    groups = np.split(order, np.cumsum([one.width for one in block_shapes])[:-1], axis=1)
    needed = np.stack([np.take_along_axis(lengths, x, 1).max(axis=1) for x in groups], axis=1)
    rows = np.tile([one.rows for one in block_shapes], (len(lengths), 1))
    while (short := rows < needed).any():
        rows[short] *= 4
    for shape in np.unique(rows, axis=0):
        alike = np.flatnonzero((rows == shape).all(axis=1))
        # A chunk works until its longest history ends, so like goes with like.
        alike = alike[np.argsort(needed[alike, 0], kind="stable")]
        usual = shape.tolist() == [one.rows for one in block_shapes]
        size = chunk if usual else jax.local_device_count()
        for first in range(0, len(alike), size):
            chosen = alike[first : first + size]
            filled = np.resize(chosen, size)
            offset = filled[:, None] * lengths.shape[1]
            pairs = zip(groups, shape, strict=True)
            yield chosen, tuple(_blocks(records, offset, x[filled], n) for x, n in pairs)


def _blocks(records: Records, offset: np.ndarray, systems: np.ndarray, rows: int) -> Block:
    position, width = np.arange(rows)[:, None], (offset + systems)[:, None, :]
    last = records.lengths[width] - 1
    source = records.starts[width] + np.minimum(position, last)
    return Block(records.gather(source, padding=position > last), np.ones(systems.shape), systems)
