"""A search of a subsample of the systems, which tells the search of all where to look.

A subsample can miss a few odd systems that make a local maximum of their own. So both ends of every
sweep are always screened again. If they are not as the subsample predicts, the whole search is run.
"""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Numbers
from .._core.results import Status
from .multistart import Search
from .screening import slopes_along
from .start_grid import OWN_START, PREVIOUS_ASCENT, StartGrid

# Drops in log-likelihood from the subsample's maximum. Both are well beyond the 1.92 of a 95%
# confidence interval.
_RULED_OUT = 12.0  # a node this far down is no contender
_IMPLAUSIBLE = 4.0  # an end of a sweep this far down is not plausible
_SURPRISE = 4.0  # how many standard deviations an end may lie above its prediction
_FAR_LONGER = 16  # the ratio of the longest histories beyond which warm starts are not used


class Subsample(NamedTuple):
    """A finished search of a sample."""

    grid: StartGrid
    found: Search
    lengths: np.ndarray

    def next_grid(self, whole: StartGrid, lengths: np.ndarray) -> StartGrid:
        """Plan the next search: the maximum, the ends of each sweep, and the ascents in doubt."""
        grid, screened = self.grid, self.found.screened
        # Away from the maximum, what suits short histories can be absurd for far longer ones.
        alike = lengths.max() <= _FAR_LONGER * self.lengths.max()
        starts = np.where((screened.settled & alike)[:, None], screened.x, whole.starts)
        active = self._ends | (self._contenders & (not self._has_one_clear_maximum))
        holds, polishable = grid.holds.copy(), grid.polishable.copy()
        # The maximum goes first, so that the others can stop as soon as they are well below it.
        starts[0] = self.found.best.x
        holds[0] = False
        active[0] = polishable[0] = True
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
        """How far each screened point lies below the maximum, in log-likelihood."""
        return self.found.best.value - self.found.screened.value

    @property
    def _nodes(self) -> Numbers:
        return np.asarray(self.grid.sweeps.any(axis=1))

    @property
    def _ends(self) -> Numbers:
        return self._nodes & ~(self.grid.follows & np.roll(self.grid.follows, -1))

    @property
    def _contenders(self) -> Numbers:
        """Which ascents came close enough to the maximum to win with more data."""
        reached = np.fmax(self.found.screened.value, self.found.polished)
        close = self.grid.polishable & (reached > self.found.best.value - _RULED_OUT)
        if self._nodes.any():
            return close
        # Starts that reached one local maximum need only one of them to go on, and the global
        # maximum has an ascent of its own.
        close &= (reached < self.found.best.value - 0.01) & (self.found.polished != -np.inf)
        values = np.round(np.where(close, reached, np.inf), 1)
        _, first_of_each = np.unique(values, return_index=True)
        return close & np.isin(np.arange(len(close)), first_of_each)

    @property
    def _has_one_clear_maximum(self) -> bool:
        """Whether the profile is unimodal among the contenders, and no end of a sweep is plausible.

        Local maxima that are too narrow for a subsample to show lie at the ends.
        """
        screened = self.found.screened
        ahead = self.grid.sweeps @ self.found.best.x - self.grid.node
        with np.errstate(invalid="ignore"):
            rising = screened.settled & (slopes_along(self.grid, screened) * ahead > -0.05)
        polished = self.found.polished
        doubtful = self._nodes & ~rising | np.isfinite(polished) & (
            polished < self.found.best.value - 0.01
        )
        plausible = self._ends & (self._shortfall < _IMPLAUSIBLE)
        return bool(self._nodes.any() and not np.any(self._contenders & doubtful | plausible))

    def _is_beside_a_contender(self, x: Numbers) -> bool:
        """Whether `x` lies near the subsample's maximum, or next to a contender, in every sweep."""
        grid = self.grid
        for index in np.flatnonzero(grid.sweeps.any(axis=0)):
            ascents = np.flatnonzero(grid.sweeps[:, index])
            ascents = ascents[np.argsort(grid.node[ascents])]
            here, there = np.searchsorted(grid.node[ascents], [x[index], self.found.best.x[index]])
            beside = self._contenders[ascents[max(here - 1, 0) : here + 1]].any()
            if abs(here - there) > 1 and not beside:
                return False
        return True
