"""Short histories one after another in each lane: little padding, and one shape for any fleet."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .history import Block, History, Records

LONGEST_IN_A_QUEUE = 32
_SHARE = 128  # a lane takes the systems that begin within this many rows
_FEW_LANES, _MANY_LANES = 32, 128


class Queues(NamedTuple):
    """Like a `Block`, but a lane holds several systems. Only a sum over all rows makes sense."""

    histories: History
    weights: Any  # 0 for an empty lane
    handover: Any  # whether the next row begins another system


def in_queues(records: Records) -> Iterator[Queues]:
    """All systems, of which none has more than `LONGEST_IN_A_QUEUE` rows."""
    stops = np.cumsum(records.lengths)
    starts, total = stops - records.lengths, int(stops[-1])
    source = np.repeat(records.starts - starts, records.lengths) + np.arange(total)
    closes = np.zeros(total, bool)
    closes[stops - 1] = True

    lanes = _FEW_LANES if total <= _FEW_LANES * _SHARE else _MANY_LANES
    count = -(-total // (lanes * _SHARE))
    cuts = np.linspace(0, total, count * lanes + 1)
    edges = np.append(starts, total)[np.searchsorted(starts, cuts)]
    position = np.arange(_SHARE + LONGEST_IN_A_QUEUE)[:, None]
    for first, stop in zip(
        edges[:-1].reshape(-1, lanes), edges[1:].reshape(-1, lanes), strict=True
    ):
        reached = first + position
        row = np.minimum(reached, stop - 1)
        histories = records.gather(source[row], padding=reached >= stop)
        yield Queues(histories, (stop > first).astype(float), closes[row] & (row < stop - 1))


def as_queues(block: Block | Queues) -> Queues:
    """A block is queues of one system each."""
    return block if isinstance(block, Queues) else Queues(block.records, block.weights, None)
