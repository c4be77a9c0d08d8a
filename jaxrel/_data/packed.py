"""Packing short histories end to end in columns, for little padding and few compiled shapes."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .history import Block, History, Records

# A column takes the systems that begin within its share of rows, and needs spare rows for the one
# that begins last. These sizes keep the padding to a fifth.
LONGEST_TO_PACK = 32
_SHARE = 128
_FEW_COLUMNS, _MANY_COLUMNS = 32, 128  # the two widths that are ever compiled


class Packed(NamedTuple):
    """Like a `Block`, but a column holds several systems. Only a sum over all rows makes sense."""

    histories: History
    weights: Any  # 0 for an empty column
    restarts: Any  # (rows, columns): whether the next row begins another system


def pack_histories(records: Records) -> Iterator[Packed]:
    """Pack all systems into blocks. None may have more than `LONGEST_TO_PACK` rows."""
    stops = np.cumsum(records.lengths)
    starts = stops - records.lengths
    total = int(stops[-1])
    source = np.repeat(records.starts - starts, records.lengths) + np.arange(total)
    closes = np.zeros(total, bool)
    closes[stops - 1] = True

    width = _FEW_COLUMNS if total <= _FEW_COLUMNS * _SHARE else _MANY_COLUMNS
    count = math.ceil(total / (width * _SHARE))  # of blocks
    # Cut the rows evenly, and move each cut on to the start of the next system.
    cuts = np.linspace(0, total, count * width + 1)
    edges = np.append(starts, total)[np.searchsorted(starts, cuts)]
    position = np.arange(_SHARE + LONGEST_TO_PACK)[:, None]
    column_starts, column_stops = edges[:-1].reshape(-1, width), edges[1:].reshape(-1, width)
    for first, stop in zip(column_starts, column_stops, strict=True):
        reached = first + position
        row = np.minimum(reached, stop - 1)
        histories = records.gather(source[row], padding=reached >= stop)
        yield Packed(histories, (stop > first).astype(float), closes[row] & (row < stop - 1))


def as_packed(block: Block | Packed) -> Packed:
    """A plain block has one system in each column."""
    return block if isinstance(block, Packed) else Packed(block.records, block.weights, None)
