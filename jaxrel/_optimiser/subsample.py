"""What a search of a sample of the systems can spare the search of all of them.

A sample can miss a few odd systems that make a peak of their own. So both ends of every sweep are
always screened again, and if they are not where the sample said, nothing is spared.
"""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Numbers
from .._core.results import Status
from .multistart import OWN_START, PREVIOUS_ASCENT, Search, StartGrid

# How far below the sample's peak a node is no contender, and an end is not plausible.
_RULED_OUT, _IMPLAUSIBLE = 12.0, 4.0
_SURPRISE = 4.0  # in standard deviations
_FAR_LONGER = 16


class Subsample(NamedTuple):
    """A finished search of a sample."""

    grid: StartGrid
    found: Search
    lengths: np.ndarray

    def next_grid(self, whole: StartGrid, lengths: np.ndarray) -> StartGrid:
        """The peak, the ends, and whatever ascents are in doubt, each from where it ended."""
        grid, screened = self.grid, self.found.screened
        # Away from the peak, what suits short histories can be absurd for far longer ones.
        alike = lengths.max() <= _FAR_LONGER * self.lengths.max()
        starts = np.where((screened.settled & alike)[:, None], screened.x, whole.starts)
        active = self._ends | (self._contenders & (not self._has_one_clear_peak))
        holds, polishable = grid.holds.copy(), grid.polishable.copy()
        # The peak goes first, so that the others can stop as soon as they are well below it.
        starts[0], holds[0], active[0], polishable[0] = self.found.best.x, False, True, True
        return grid._replace(
            starts=starts,
            source=np.where(grid.follows & np.roll(active, 1), PREVIOUS_ASCENT, OWN_START),
            holds=holds,
            active=active,
            polishable=polishable,
        )

    def foresaw(self, found: Search, lengths: np.ndarray) -> bool:
        """Whether a search of more rows along `next_grid` ended as this one suggests."""
        shortfall = np.maximum(self._shortfall[self._ends], 0.0)
        growth = lengths.sum() / self.lengths.sum()
        with np.errstate(invalid="ignore"):
            least = (shortfall - _SURPRISE * np.sqrt(2 * shortfall)) * growth
            surprise = found.best.value - found.screened.value[self._ends] < least
        proper = found.status <= Status.ON_BOUND
        return bool(proper and not surprise.any() and self._is_beside_a_contender(found.best.x))

    @property
    def _shortfall(self) -> Numbers:
        return self.found.best.value - self.found.screened.value

    @property
    def _nodes(self) -> Numbers:
        return np.asarray(self.grid.sweeps.any(axis=1))

    @property
    def _ends(self) -> Numbers:
        return self._nodes & ~(self.grid.follows & np.roll(self.grid.follows, -1))

    @property
    def _contenders(self) -> Numbers:
        reached = np.fmax(self.found.screened.value, self.found.polished)
        close = self.grid.polishable & (reached > self.found.best.value - _RULED_OUT)
        if self._nodes.any():
            return close
        # Starts that met on one peak need only one of them to go on, and the peak has its own.
        close &= reached < self.found.best.value - 0.01
        heights = np.round(np.where(close, reached, np.inf), 1)
        return close & np.isin(np.arange(len(close)), np.unique(heights, return_index=True)[1])

    @property
    def _has_one_clear_peak(self) -> bool:
        """Peaks too narrow for a sample lie at the ends, so a plausible end leaves it unclear."""
        screened = self.found.screened
        ahead = self.grid.sweeps @ self.found.best.x - self.grid.node
        with np.errstate(invalid="ignore"):
            rising = screened.settled & (screened.slope * ahead > -0.05)
        doubtful = self._nodes & ~rising | (self.found.polished < self.found.best.value - 0.01)
        plausible = self._ends & (self._shortfall < _IMPLAUSIBLE)
        return bool(self._nodes.any() and not np.any(self._contenders & doubtful | plausible))

    def _is_beside_a_contender(self, x: Numbers) -> bool:
        grid = self.grid
        for index in np.flatnonzero(grid.sweeps.any(axis=0)):
            ascents = np.flatnonzero(grid.sweeps[:, index])
            ascents = ascents[np.argsort(grid.node[ascents])]
            here, there = np.searchsorted(grid.node[ascents], [x[index], self.found.best.x[index]])
            beside = self._contenders[ascents[max(here - 1, 0) : here + 1]].any()
            if abs(here - there) > 1 and not beside:
                return False
        return True
