"""Planning a search: which starts and which nodes to scout."""

import numpy as np

from .._core.layout import Layout
from .coordinates import Coordinates
from .search import BEST_SO_FAR, OWN_START, PREVIOUS_LEG, Route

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


def plan_route(starts: np.ndarray, sweeps: dict[int, np.ndarray], spiky: bool) -> Route:
    count, size = starts.shape
    used = count + sum(map(len, sweeps.values()))
    legs = -(-used // 18) * 18  # few lengths, so few compilations
    route = Route(
        starts=np.concatenate([starts, starts[:1].repeat(legs - count, axis=0)]),
        source=np.full(legs, OWN_START),
        holds=np.zeros((legs, size), bool),
        sweeps=np.zeros((legs, size), bool),
        node=np.zeros(legs),
        follows=np.zeros(legs, bool),
        active=np.arange(legs) < used,
        polishable=np.arange(legs) < used,
        spiky=np.asarray(spiky),
    )
    route.holds[:count, list(sweeps)] = True
    route.polishable[0] = not sweeps  # the first sweep begins where this leg ends
    first = count
    for index, nodes in sweeps.items():
        span = slice(first, first + len(nodes))
        route.starts[span, index] = route.node[span] = nodes
        route.holds[span, index] = route.sweeps[span, index] = True
        route.source[span], route.follows[span] = PREVIOUS_LEG, True
        route.source[first], route.follows[first] = BEST_SO_FAR, False
        first = span.stop
    return route
