"""Many data sets of one design as stacked blocks, in a few shapes that compile once."""

import collections
import itertools
from collections.abc import Hashable, Iterator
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
_CELLS_OF_A_SMALL_DATA_SET = 2**10
_SPARE_SYSTEMS = 4  # a program has room for this many times the systems of its first study
_GROUP_LANES, _GROUP_LANES_ON_A_GPU = 192, 2**17  # systems times data sets
_GROUPED_CELLS, _GROUPED_CELLS_ON_A_GPU = 2**20, 2**24


class BlockShape(NamedTuple):
    """One block of a data set: its `width` next-longest systems, padded to `rows`."""

    rows: int
    width: int


class ChunkShape(NamedTuple):
    """Data sets that are simulated and fitted at once, each with room for groups of systems."""

    rows: int
    group: int
    groups: int
    chunk: int


_chunk_shapes = collections.defaultdict[Hashable, list[ChunkShape]](list)


def chunk_size(size: int, asked: int | None) -> int:
    """How many data sets to fit at once. A batched Newton loop waits for its slowest member."""
    devices = jax.local_device_count()
    if asked is not None:
        return -(-whole_number("chunk", asked) // devices) * devices
    budget, most = (_CHUNK_CELLS, 32) if on_cpu() else (_CHUNK_CELLS_ON_A_GPU, 4096)
    if on_cpu() and size <= _CELLS_OF_A_SMALL_DATA_SET:  # fewer would leave vectors half empty
        return devices * most
    return devices * _power_of_two(budget // size, most)


def chunk_shape(
    kind: Hashable, lengths: np.ndarray, asked: int | None, grouped: bool, skips_padding: bool
) -> ChunkShape:
    """The first shape of this kind of study that suits the pilot's lengths, or else a new one."""
    systems = lengths.shape[1]
    longest = int(lengths.max())
    rows = _enough_for(lengths.max(axis=1))
    known = _chunk_shapes[kind, asked, grouped, on_cpu()]
    for shape in known:
        room = shape.group * shape.groups
        least = max(shape.group // 2, room // _SPARE_SYSTEMS**2) if shape.groups > 1 else room
        enough = min(rows, longest + longest // 8) <= shape.rows
        if least <= systems <= room and enough and shape.rows <= rows * (8 if skips_padding else 2):
            return shape
    budget = _GROUPED_CELLS if on_cpu() else _GROUPED_CELLS_ON_A_GPU
    if grouped and rows * systems <= budget // 2:
        # More systems bring a longer longest history.
        rows = -(-(rows + rows // 4) // 16) * 16 if skips_padding else round_up(rows + rows // 8)
        room = _SPARE_SYSTEMS * systems
        devices = jax.local_device_count()
        most, lanes = (32, _GROUP_LANES) if on_cpu() else (4096, _GROUP_LANES_ON_A_GPU)
        chunk = chunk_size(1, asked or devices * _power_of_two(budget // (rows * room), most))
        group = -(-systems // max(2, -(-systems * chunk // (lanes * devices))))
        known.append(ChunkShape(rows, group, -(-room // group), chunk))
    else:
        known.append(ChunkShape(rows, systems, 1, chunk_size(rows * systems, asked)))
    return known[-1]


def _power_of_two(count: int, most: int) -> int:
    """Round `count` down to a power of two, of at most `most`."""
    return min(most, 1 << (max(count, 1).bit_length() - 1))


def choose_shapes(lengths: np.ndarray, split: bool) -> tuple[BlockShape, ...]:
    """A shape that holds every pilot data set, given their (replicates, systems) lengths."""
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
        return (cells(block_shapes) + _CELLS_WORTH_A_BLOCK) * overhead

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
    """Yield chunks of data sets: their positions, and their blocks along a leading axis.

    A short chunk is filled up with repeats. A data set that is too long for `block_shapes` gets
    more rows, and so a program of its own.
    """
    lengths = records.lengths.reshape(-1, sum(one.width for one in block_shapes))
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
            yield chosen, tuple(_blocks(records, offset, x[filled], n) for x, n in pairs)


def _blocks(records: Records, offset: np.ndarray, systems: np.ndarray, rows: int) -> Block:
    position, width = np.arange(rows)[:, None], (offset + systems)[:, None, :]
    last = records.lengths[width] - 1
    source = records.starts[width] + np.minimum(position, last)
    return Block(records.gather(source, padding=position > last), np.ones(systems.shape), systems)
