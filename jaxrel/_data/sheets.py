"""Packing the histories of one data set, or of many, into sheets of a fixed shape.

A sheet is a table of rows by columns. Systems of like length lie side by side in a *tile*, and the
tiles follow each other down the sheet. So there is little padding, and one compiled program serves
data sets of every size.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from .._core.arrays import Numbers
from .history import History, Records

# A step of the compiled loop has a fixed cost, about that of 50 cells. Sheets are wide to spread
# it, unless the systems are too few to fill them.
NARROW, WIDE = 16, 256
_DEPTH = 128  # rows of a full sheet, which is then a millisecond's work
_LENGTHS = (64, 512, 4096)  # of the longest history. Each makes a shape, and so a compilation.
LONGEST = _LENGTHS[-1]
SHORT = 64  # histories up to this length cost little, however many columns they leave empty


class Sheet(NamedTuple):
    """Systems of a few data sets. Only the first `tiles` tiles are in use."""

    rows: History  # as (rows, columns)
    starts: Numbers  # the first row of each tile, and then the end of the last
    owners: Numbers  # by tile and column, the system's data set among those of this sheet
    weights: Numbers  # likewise; 0 for an empty column
    tiles: Numbers


def fills_columns(longest: int, rows: int, width: int) -> bool:
    """Whether histories suit a loop over so many columns, which runs until the longest ends."""
    return longest <= min(LONGEST, SHORT + 2 * rows // width)


def width_for(lengths: np.ndarray) -> int:
    """The width of the sheets of one data set: wide if its first tile is at least half full."""
    return WIDE if WIDE * lengths.max() <= 2 * lengths.sum() else NARROW


def sheets_of(
    records: Records,
    data_sets: np.ndarray,
    weights: np.ndarray,
    width: int,
    most: int,
    room: int = 0,
) -> Iterator[tuple[np.ndarray, Sheet]]:
    """Yield sheets, each with the numbers of its data sets, of which it holds at `most` so many.

    `data_sets` and `weights` are by system. A large data set is cut into pieces, at places that do
    not depend on the others, so that its sums have the same digits in any company. The sheets have
    the shape for histories of at least `room` rows.
    """
    lengths = records.lengths
    longest = next(size for size in _LENGTHS if size >= max(room, lengths.max()))
    depth = max(_DEPTH, longest)
    order = np.argsort(data_sets * (longest + 1) - lengths, kind="stable")
    owners, ends = data_sets[order], np.cumsum(lengths[order])
    begins = ends - lengths[order]

    is_first = np.diff(owners, prepend=-1) != 0
    within = begins - np.maximum.accumulate(np.where(is_first, begins, 0))
    in_a_piece = width * depth - longest  # a piece passes this by less than one history
    opens_piece = is_first | (np.diff(within // in_a_piece, prepend=0) != 0)
    edges = np.append(np.flatnonzero(opens_piece), len(order))
    piece, piece_ends = np.cumsum(opens_piece) - 1, ends[edges[1:] - 1]

    first = 0
    while first < len(piece_ends):
        fitting = np.searchsorted(piece_ends, begins[edges[first]] + width * depth, side="right")
        stop = min(int(fitting), first + most)
        span = slice(edges[first], edges[stop])
        systems = order[span]
        shape = depth + longest, width
        sheet = _sheet(records.among(systems), piece[span] - first, weights[systems], shape)
        yield owners[edges[first:stop]], sheet
        first = stop


def _sheet(
    records: Records, owners: np.ndarray, weights: np.ndarray, shape: tuple[int, int]
) -> Sheet:
    """Lay out systems from the longest down. Their padding is then at most one tile's rows."""
    depth, width = shape
    order = np.argsort(-records.lengths.astype(np.int16), kind="stable")
    tiles = -(-len(order) // width)
    is_real = np.arange(tiles * width).reshape(tiles, width) < len(order)
    systems = np.pad(order, (0, tiles * width - len(order)), mode="edge").reshape(tiles, width)
    heights = records.lengths[systems[:, 0]]
    starts = np.append(0, np.cumsum(heights))

    tile = np.repeat(np.arange(tiles), heights)
    position = (np.arange(starts[-1]) - starts[tile])[:, None]
    last = (records.lengths[systems] - 1)[tile]
    source = records.starts[systems][tile] + np.minimum(position, last)
    rows = records.gather(source, padding=position > last)

    def filled_up(values: np.ndarray, size: int = depth) -> np.ndarray:
        whole = np.zeros((size, *values.shape[1:]), values.dtype)
        whole[: len(values)] = values
        return whole

    return Sheet(
        jax.tree.map(filled_up, rows),
        filled_up(starts, depth + 1),
        filled_up(owners[systems].astype(np.int32)),
        filled_up(np.where(is_real, weights[systems], 0.0)),
        np.asarray(tiles),
    )
