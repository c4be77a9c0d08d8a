"""Planning a search: which starts and which nodes to screen."""

import numpy as np

from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .multistart import BEST_SO_FAR, OWN_START, PREVIOUS_ASCENT, StartGrid

# Nodes beyond a parameter's usual range, as multiples of that range.
_BEYOND = np.array([0.02, 0.06, 0.15, 0.3, 0.6, 1.2, 2.5, 5, 10])


def sweeps_of(layout: Layout, coordinates: Coordinates) -> dict[int, np.ndarray]:
    """The nodes of each free parameter that has any, within its bounds."""
    sweeps = {}
    for index, item in enumerate(layout.parameters):
        usual = np.array(item.domain.sweep, dtype=float)
        if not (usual.size and coordinates.box.free[index]):
            continue
        lower, upper = coordinates.lower[index], coordinates.upper[index]
        low, high = usual.min(), usual.max()
        if (lower, upper) != (low, high):
            wide = [usual, high + (high - low) * _BEYOND, low - (high - low) * _BEYOND]
            nodes = np.concatenate([*wide, [lower, upper]])
            nodes = np.unique(nodes[np.isfinite(nodes) & (nodes >= lower) & (nodes <= upper)])
            if len(nodes) < 6 and np.isfinite(upper - lower):
                nodes = np.union1d(nodes, np.linspace(lower, upper, 5))
            usual = nodes if usual[0] < usual[-1] else nodes[::-1]
        sweeps[index] = usual / coordinates.size[index]
    return sweeps


def plan_starts(starts: np.ndarray, sweeps: dict[int, np.ndarray], spiky: bool) -> StartGrid:
    count, size = starts.shape
    used = count + sum(map(len, sweeps.values()))
    ascents = -(-used // 18) * 18  # few lengths, so few compilations
    grid = StartGrid(
        starts=np.concatenate([starts, starts[:1].repeat(ascents - count, axis=0)]),
        source=np.full(ascents, OWN_START),
        holds=np.zeros((ascents, size), bool),
        sweeps=np.zeros((ascents, size), bool),
        node=np.zeros(ascents),
        follows=np.zeros(ascents, bool),
        active=np.arange(ascents) < used,
        polishable=np.arange(ascents) < used,
        spiky=np.asarray(spiky),
    )
    grid.holds[:count, list(sweeps)] = True
    grid.polishable[0] = not sweeps  # the first sweep begins where this ascent ends
    first = count
    for index, nodes in sweeps.items():
        span = slice(first, first + len(nodes))
        grid.starts[span, index] = grid.node[span] = nodes
        grid.holds[span, index] = grid.sweeps[span, index] = True
        grid.source[span], grid.follows[span] = PREVIOUS_ASCENT, True
        grid.source[first], grid.follows[first] = BEST_SO_FAR, False
        first = span.stop
    return grid
