"""The plan of a search: its starts, and the nodes at which to screen each bounded parameter."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from .._core.arrays import Matrix, Numbers, Vector, namespace
from .._core.coordinates import Coordinates
from .._core.layout import Layout

# Where an ascent starts: at its own start, at the best screened point, or where the last one ended.
OWN_START, BEST_SO_FAR, PREVIOUS_ASCENT = range(3)

# Nodes beyond a parameter's usual range, as multiples of that range.
_BEYOND = np.array([0.02, 0.06, 0.15, 0.3, 0.6, 1.2, 2.5, 5, 10])
# The lattice for two or three bounded parameters, as shares of the way along each sweep. Their
# local maxima lie mostly on or near the faces of their box, so it includes both ends.
_JOINT_RANKS = {2: (0, 0.25, 0.55, 0.8, 1), 3: (0, 0.25, 0.6, 1)}
_MOST_JOINT_NODES = 64  # more parameters get a random lattice, as large as that for three


class StartGrid(NamedTuple):
    """The plan of a search. Every field but `spiky` has one entry for each ascent."""

    starts: Numbers  # also the fallback where a borrowed start has no likelihood
    source: Numbers  # OWN_START, BEST_SO_FAR or PREVIOUS_ASCENT
    holds: Numbers  # which coordinates stay fixed during screening
    sweeps: Numbers  # the coordinate that the ascent's node is on, one-hot; none for a start
    node: Numbers  # the value at which that coordinate is held
    follows: Numbers  # whether the ascent before is the neighbouring node
    # On the lattice, by coordinate, the ascents at the next node below and above; else its own.
    neighbours: Numbers
    active: Numbers  # whether the ascent is run; the others are padding
    polishable: Numbers
    spiky: Numbers  # ties make the likelihood unbounded, so any proper maximum is preferred


def sweeps_of(layout: Layout, coordinates: Coordinates) -> dict[int, np.ndarray]:
    """Return the nodes, on the natural scale, of each free parameter that is swept.

    A domain names its usual nodes. They are extended or cut to the bounds that the user set.
    """
    sweeps = {}
    for index, item in enumerate(layout.parameters):
        if not (item.domain.sweep and coordinates.box.free[index]):
            continue
        usual = np.array(item.domain.sweep, dtype=float)
        lower, upper = float(coordinates.lower[index]), float(coordinates.upper[index])
        low, high = usual.min(), usual.max()
        if (lower, upper) != (low, high):
            wide = [usual, high + (high - low) * _BEYOND, low - (high - low) * _BEYOND]
            nodes = np.concatenate([*wide, [lower, upper]])
            nodes = np.unique(nodes[np.isfinite(nodes) & (nodes >= lower) & (nodes <= upper)])
            if len(nodes) < 6 and np.isfinite(upper - lower):
                nodes = np.union1d(nodes, np.linspace(lower, upper, 5))
            usual = nodes if usual[0] < usual[-1] else nodes[::-1]
        sweeps[index] = usual
    return sweeps


@functools.cache
def _joint_ranks(count: int) -> np.ndarray:
    """Points of a coarse lattice over several parameters, as shares of the way along each sweep."""
    if count < 2:
        return np.zeros((0, count))
    if count in _JOINT_RANKS:
        points = np.array(list(itertools.product(_JOINT_RANKS[count], repeat=count)))
    else:
        points = np.random.default_rng(0).choice(_JOINT_RANKS[3], (_MOST_JOINT_NODES, count))
    # A nearest-neighbour tour, so that each ascent can start from where the last one ended.
    tour, left = [0], list(range(1, len(points)))
    while left:
        distances = np.abs(points[left] - points[tour[-1]]).sum(axis=1)
        tour.append(left.pop(int(distances.argmin())))
    return points[tour]


@functools.cache
def _joint_neighbours(count: int) -> np.ndarray:
    """For each point of that lattice and each axis, the next points below and above, or itself.

    The last node of a sweep is no point's neighbour. The likelihood can have a cusp there, from
    which a local search does not move.
    """
    points = _joint_ranks(count)
    neighbours = np.zeros((*points.shape, 2), int)
    for own, axis in np.ndindex(points.shape):
        offsets = points - points[own]
        in_line = ~np.delete(offsets, axis, axis=1).any(axis=1)
        in_line &= points[:, axis] < 1
        for side, sign in enumerate((-1, 1)):
            ahead = np.where(
                in_line & (sign * offsets[:, axis] > 0), sign * offsets[:, axis], np.inf
            )
            neighbours[own, axis, side] = ahead.argmin() if ahead.min() < np.inf else own
    return neighbours


def plan_starts(
    starts: Matrix,
    tried: Numbers,
    sweeps: dict[int, np.ndarray],
    size: Vector,
    spiky: Numbers,
    least: int,
) -> StartGrid:
    """Plan ascents from the starts marked as `tried`, from a lattice, and then along each sweep.

    `size` scales the nodes to the solver's coordinates. The grid is padded to `least` ascents or
    more.
    """
    xp = namespace(starts, tried, size, spiky)
    count = len(starts)
    ranks = _joint_ranks(len(sweeps))
    first = count + len(ranks)
    used = first + sum(map(len, sweeps.values()))
    ascents = max(-(-used // 18) * 18, least)  # few lengths, so few compilations
    nodes = np.full((ascents, size.size), np.nan)
    source = np.full(ascents, OWN_START)
    holds, swept = np.zeros((2, *nodes.shape), bool)
    follows = np.zeros(ascents, bool)
    neighbours = np.broadcast_to(np.arange(ascents)[:, None, None], (*nodes.shape, 2)).copy()
    polishable = np.arange(ascents) < used
    holds[:first, list(sweeps)] = True
    source[count:first] = np.where(np.arange(len(ranks)) == 0, BEST_SO_FAR, PREVIOUS_ASCENT)
    polishable[0] = not sweeps  # the first sweep begins where this ascent ends
    for column, (index, own) in enumerate(sweeps.items()):
        at = np.rint(ranks[:, column] * (len(own) - 1)).astype(int)
        nodes[count : count + len(ranks), index] = own[at]
        beside = count + _joint_neighbours(len(sweeps))[:, column]
        neighbours[count : count + len(ranks), index] = (
            beside if own[0] < own[-1] else beside[:, ::-1]
        )
        span = slice(first, first + len(own))
        nodes[span, index] = own
        holds[span, index] = swept[span, index] = True
        source[span] = PREVIOUS_ASCENT
        follows[span] = True
        source[first] = BEST_SO_FAR
        follows[first] = False
        first = span.stop
    own_start = np.where(np.arange(ascents) < count, np.arange(ascents), 0)
    placed = xp.where(np.isnan(nodes), starts[own_start], np.nan_to_num(nodes) / size)
    active = xp.concatenate([tried, np.arange(count, ascents) < used])
    node = xp.sum(xp.where(swept, placed, 0.0), axis=1)
    return StartGrid(
        placed, source, holds, swept, node, follows, neighbours, active, polishable, spiky
    )
