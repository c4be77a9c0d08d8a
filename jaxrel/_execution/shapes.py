"""Many data sets of one design as stacked blocks, in a few shapes that compile once."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from .._core.backend import on_cpu
from .._core.keys import whole_number
from .._data.history import Block, Records, round_up

# Each further block is compiled anew, which takes seconds, so it must save this much padding.
_CELLS_WORTH_A_BLOCK, _FACTOR_WORTH_A_BLOCK = 1024, 1.75
_MOST_SPLITS = 3
# A cell is one row of one system. These budgets bound the size of a chunk's arrays.
_CHUNK_CELLS, _CHUNK_CELLS_ON_A_GPU = 2**13, 2**21
_MOST_IN_A_CHUNK = 32  # on a CPU, where a compiled search waits for its slowest member
_CELLS_OF_A_SMALL_DATA_SET = 2**10
_BATCH_CELLS = 2**16  # a thread takes up to 8 chunks at once, if they have no more cells than this
_CELLS_OF_A_SHORT_RUN = 2**21  # they take about as long to fit as a program does to compile


class BlockShape(NamedTuple):
    """One block of a data set: its `width` next-longest systems, padded to `rows`."""

    rows: int
    width: int


class Padding(NamedTuple):
    """The blocks of each data set, and how many data sets a program takes at once."""

    blocks: tuple[BlockShape, ...]
    chunk: int

    @property
    def cells(self) -> int:
        """Of one data set."""
        return _cells(self.blocks)

    @property
    def batch(self) -> int:
        """How many data sets a thread takes at once."""
        return self.chunk * int(np.clip(_BATCH_CELLS // (self.cells * self.chunk), 1, 8))

    def for_one_evaluation(self) -> "Padding":
        """Wider chunks of tiny data sets, where no member waits for another's search to end."""
        if self.chunk < _MOST_IN_A_CHUNK:
            return self
        return self._replace(chunk=max(self.chunk, _power_of_two(_CHUNK_CELLS // self.cells, 256)))


def plan_padding(
    lengths: np.ndarray,
    split: bool,
    chunk: int | None,
    cost: int = 1,
    replicates: int | None = None,
) -> Padding:
    """A padding that holds every pilot data set, given their (replicates, systems) lengths.

    A row has `cost` times the usual work. If the `replicates` are given and are few, the padding is
    a roomier one, which the pilots of other fleets of this size are likely to give too.
    """
    blocks = _cheapest_blocks(lengths, split)
    rows = _enough_for(lengths.max(axis=1))
    rows = 1 if rows == 1 else max(16, 1 << (rows - 1).bit_length())
    if replicates and rows * lengths.shape[1] * cost * replicates < _CELLS_OF_A_SHORT_RUN:
        blocks = (BlockShape(rows, lengths.shape[1]),)
    return Padding(blocks, _chunk_size(_cells(blocks) * cost, chunk))


def _chunk_size(size: int, asked: int | None) -> int:
    devices = jax.local_device_count()
    if asked is not None:
        return -(-whole_number("chunk", asked) // devices) * devices
    budget, most = (_CHUNK_CELLS, _MOST_IN_A_CHUNK) if on_cpu() else (_CHUNK_CELLS_ON_A_GPU, 4096)
    if on_cpu() and size <= _CELLS_OF_A_SMALL_DATA_SET:  # fewer would leave vectors half empty
        return devices * most
    return devices * _power_of_two(budget // size, most)


def _power_of_two(count: int, most: int) -> int:
    """Round `count` down to a power of two, of at most `most`."""
    return min(most, 1 << (max(count, 1).bit_length() - 1))


def _cheapest_blocks(lengths: np.ndarray, split: bool) -> tuple[BlockShape, ...]:
    longest = -np.sort(-lengths).min(axis=0)  # by rank, the greatest length in any pilot
    count = lengths.shape[1]
    first = _enough_for(lengths.max(axis=1))
    ranks = [4**power for power in range(1, 16) if split and 4**power < count]

    def block_shapes(splits: tuple[int, ...]) -> tuple[BlockShape, ...]:
        # Other data sets will have a few more long systems than any pilot had.
        rows = [first, *(round_up(longest[3 * rank // 4]) for rank in splits)]
        return tuple(map(BlockShape, rows, np.diff([0, *splits, count]).tolist()))

    def cost(block_shapes: tuple[BlockShape, ...]) -> float:
        overhead = _FACTOR_WORTH_A_BLOCK ** len(block_shapes)
        return (_cells(block_shapes) + _CELLS_WORTH_A_BLOCK) * overhead

    choices = (itertools.combinations(ranks, size) for size in range(_MOST_SPLITS + 1))
    return min(map(block_shapes, itertools.chain(*choices)), key=cost)


def _cells(block_shapes: tuple[BlockShape, ...]) -> int:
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
    records: Records, weights: np.ndarray, padding: Padding
) -> Iterator[tuple[np.ndarray, tuple[Block, ...]]]:
    """Yield chunks of data sets: their positions, and their blocks along a leading axis.

    A short chunk is filled up with repeats. A data set that is too long for the padding gets
    more rows, and so a program of its own.
    """
    block_shapes, chunk = padding
    lengths: np.ndarray = records.lengths.reshape(weights.shape)
    if len(block_shapes) > 1:
        order = np.argsort(-lengths, axis=1, kind="stable")
    else:
        order = np.broadcast_to(np.arange(lengths.shape[1]), lengths.shape)
    groups = np.split(order, np.cumsum([one.width for one in block_shapes])[:-1], axis=1)
    needed = np.stack([np.take_along_axis(lengths, x, 1).max(axis=1) for x in groups], axis=1)
    rows = np.tile([one.rows for one in block_shapes], (len(lengths), 1))
    while (rows < needed).any():
        rows[rows < needed] *= 4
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
            yield chosen, tuple(_blocks(records, weights, offset, x[filled], n) for x, n in pairs)


def _blocks(
    records: Records, weights: np.ndarray, offset: np.ndarray, systems: np.ndarray, rows: int
) -> Block:
    position, width = np.arange(rows)[:, None], (offset + systems)[:, None, :]
    last = records.lengths[width] - 1
    source = records.starts[width] + np.minimum(position, last)
    gathered = records.gather(source, padding=position > last)
    return Block(gathered, weights.take(offset + systems), systems)
