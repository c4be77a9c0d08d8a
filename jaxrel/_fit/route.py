"""Planning a search: which starts and which nodes to scout."""

import numpy as np

from .._core.layout import Layout
from .coordinates import Coordinates
from .search import BEST_SO_FAR, OWN_START, PREVIOUS_LEG, Route, Search

# Nodes beyond a parameter's usual range, as multiples of that range.
_BEYOND = np.array([0.02, 0.06, 0.15, 0.3, 0.6, 1.2, 2.5, 5, 10])
# A node this far below the best on a sample of the data is no contender on all of it.
_RULED_OUT = 12.0
_IMPLAUSIBLE = 4.0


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
        starts=np.concatenate([starts, np.tile(starts[0], (legs - count, 1))]),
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


def narrowed(route: Route, pilot: Search) -> Route:
    """The legs that a search on a sample of the data could not rule out, started from its ends."""
    swept = route.sweeps.any(axis=1)
    reached = np.fmax(pilot.scouted.value, pilot.polished)
    active = route.active & route.polishable & (reached > pilot.best.value - _RULED_OUT)
    if not swept.any():
        # Starts that met on one peak need only one of them to go on.
        _, distinct = np.unique(np.round(np.where(active, reached, np.inf), 1), return_index=True)
        active &= np.isin(np.arange(len(active)), distinct)
    continued = route.follows & np.roll(active, 1)
    return route._replace(
        starts=np.where(pilot.scouted.settled[:, None], pilot.scouted.x, route.starts),
        source=np.where(continued, PREVIOUS_LEG, OWN_START),
        active=active,
    )


def thinned(route: Route, pilot: Search) -> Route:
    """Of a narrowed route, only the pilot's summit and the ends, if all else rises towards it.

    Peaks too narrow for a sample to show lie at the ends of a sweep, so an end that the sample
    finds plausible keeps the whole route.
    """
    scouted, swept = pilot.scouted, route.sweeps.any(axis=1)
    nodes = route.active & swept
    ends = nodes & ~(route.follows & np.roll(route.follows, -1))
    ahead = route.sweeps @ pilot.best.x - route.node
    with np.errstate(invalid="ignore"):
        rising = scouted.settled & (scouted.slope * ahead > -0.05)
    other_summits = route.active & (pilot.polished < pilot.best.value - 0.01)
    plausible = scouted.value > pilot.best.value - _IMPLAUSIBLE
    if not nodes.any() or np.any(nodes & ~rising | ends & plausible | other_summits):
        return route
    summit = np.arange(len(nodes)) == np.argmax(np.where(nodes, scouted.value, -np.inf))
    return route._replace(
        starts=np.where(summit[:, None], pilot.best.x, route.starts),
        source=np.full_like(route.source, OWN_START),
        holds=route.holds & ~summit[:, None],
        active=summit | ends,
    )


def covers(route: Route, x: np.ndarray) -> bool:
    """Whether, on every sweep, x lies next to a node that the route scouts."""
    for index in np.flatnonzero(route.sweeps.any(axis=0)):
        legs = np.flatnonzero(route.sweeps[:, index])
        legs = legs[np.argsort(route.node[legs])]
        above = np.searchsorted(route.node[legs], x[index])
        if not route.active[legs[max(above - 1, 0) : above + 1]].any():
            return False
    return True
