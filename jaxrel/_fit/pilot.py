"""What a search of a sample of the systems can spare the search of all of them.

A sample can miss a few odd systems that make a peak of their own. So both ends of every sweep are
always scouted again, and if they are not where the sample said, nothing is spared.
"""

from typing import NamedTuple

import numpy as np

from .results import Status
from .search import OWN_START, PREVIOUS_LEG, Route, Search

# How far below the sample's summit a node is no contender, and an end is not plausible.
_RULED_OUT, _IMPLAUSIBLE = 12.0, 4.0
_SURPRISE = 4.0  # in standard deviations
_FAR_LONGER = 16


class Pilot(NamedTuple):
    """A finished search of a sample."""

    route: Route
    found: Search
    lengths: np.ndarray

    def next_route(self, whole: Route, lengths: np.ndarray) -> Route:
        """The summit, the ends, and whatever legs are in doubt, each from where it ended."""
        route, scouted = self.route, self.found.scouted
        # Away from the summit, what suits short histories can be absurd for far longer ones.
        alike = lengths.max() <= _FAR_LONGER * self.lengths.max()
        starts = np.where((scouted.settled & alike)[:, None], scouted.x, whole.starts)
        active = self._ends | (self._contenders & (not self._has_one_clear_peak))
        holds, polishable = route.holds.copy(), route.polishable.copy()
        # The summit goes first, so that the others can stop as soon as they are well below it.
        starts[0], holds[0], active[0], polishable[0] = self.found.best.x, False, True, True
        return route._replace(
            starts=starts,
            source=np.where(route.follows & np.roll(active, 1), PREVIOUS_LEG, OWN_START),
            holds=holds,
            active=active,
            polishable=polishable,
        )

    def foresaw(self, found: Search, lengths: np.ndarray) -> bool:
        """Whether a search of more rows along `next_route` ended as this one suggests."""
        shortfall = np.maximum(self._shortfall[self._ends], 0.0)
        growth = lengths.sum() / self.lengths.sum()
        with np.errstate(invalid="ignore"):
            least = (shortfall - _SURPRISE * np.sqrt(2 * shortfall)) * growth
            surprise = found.best.value - found.scouted.value[self._ends] < least
        proper = found.status <= Status.ON_BOUND
        return bool(proper and not surprise.any() and self._is_beside_a_contender(found.best.x))

    @property
    def _shortfall(self) -> np.ndarray:
        return self.found.best.value - self.found.scouted.value

    @property
    def _nodes(self) -> np.ndarray:
        return self.route.sweeps.any(axis=1)

    @property
    def _ends(self) -> np.ndarray:
        return self._nodes & ~(self.route.follows & np.roll(self.route.follows, -1))

    @property
    def _contenders(self) -> np.ndarray:
        reached = np.fmax(self.found.scouted.value, self.found.polished)
        close = self.route.polishable & (reached > self.found.best.value - _RULED_OUT)
        if self._nodes.any():
            return close
        # Starts that met on one peak need only one of them to go on, and the summit has its own.
        close &= reached < self.found.best.value - 0.01
        heights = np.round(np.where(close, reached, np.inf), 1)
        return close & np.isin(np.arange(len(close)), np.unique(heights, return_index=True)[1])

    @property
    def _has_one_clear_peak(self) -> bool:
        """Peaks too narrow for a sample lie at the ends, so a plausible end leaves it unclear."""
        scouted = self.found.scouted
        ahead = self.route.sweeps @ self.found.best.x - self.route.node
        with np.errstate(invalid="ignore"):
            rising = scouted.settled & (scouted.slope * ahead > -0.05)
        doubtful = self._nodes & ~rising | (self.found.polished < self.found.best.value - 0.01)
        plausible = self._ends & (self._shortfall < _IMPLAUSIBLE)
        return bool(self._nodes.any() and not np.any(self._contenders & doubtful | plausible))

    def _is_beside_a_contender(self, x: np.ndarray) -> bool:
        route = self.route
        for index in np.flatnonzero(route.sweeps.any(axis=0)):
            legs = np.flatnonzero(route.sweeps[:, index])
            legs = legs[np.argsort(route.node[legs])]
            here, there = np.searchsorted(route.node[legs], [x[index], self.found.best.x[index]])
            beside = self._contenders[legs[max(here - 1, 0) : here + 1]].any()
            if abs(here - there) > 1 and not beside:
                return False
        return True
