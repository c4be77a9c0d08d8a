"""Coordinates in which a likelihood is nearest to normal, and the flat prior in them.

The prior is flat in the log of a positive parameter, and in any other as it is. A rate per
time**p counts as the time scale that it stands for, so that one distribution has one prior.

Under left truncation the likelihood does not fall as p goes to 0, where that prior has infinite
mass. There it is flat in p itself and in the log of the expected count.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Numbers
from ..._core.points import Point
from ..._models.time_units import declared_units, time_units
from ..surface import Surface

_STEP = 1e-3  # of the differences, which touch only the change of coordinates


class _Ridge(NamedTuple):
    """A level and the power that it is raised to. In their own terms their ridge is curved."""

    level: int
    power: int
    is_scale: bool
    anchor: float  # leaves the two uncorrelated at the maximum


class Unbounded:
    """A change from the solver's coordinates x to y, which covers all of space.

    y has an axis for each free parameter. Bounds are removed by logs and logits, and the curved
    ridge between a level and its power is straightened.
    """

    def __init__(self, surface: Surface) -> None:
        problem, layout = surface.problem, surface.layout
        self.surface = surface
        self.coordinates = problem.coordinates
        box = problem.coordinates.box
        self.free = np.flatnonzero(box.free)
        self.below, self.above = box.closed_below & box.free, box.closed_above & box.free
        self.tilt = np.zeros(self.free.size)  # the slope of the log prior along a plateau
        units = time_units(layout) if problem.overview.are_histories else declared_units(layout)
        rates = np.flatnonzero(units.slopes.any(axis=1) & box.free)
        self._speeds = units.shift[rates], units.slopes[rates]
        pairs = [(int(j), int(np.abs(units.slopes[j]).argmax()), False) for j in rates]
        pairs += [
            (j, layout.sibling(j, item.domain.raised_to), True)
            for j, item in enumerate(layout.parameters)
            if item.domain.raised_to
        ]
        is_open = box.free & ~self.below & ~self.above
        self.ridges = [
            self._ridge(level, power, is_scale)
            for level, power, is_scale in pairs
            if is_open[level] and box.free[power]
        ]
        records = problem.records
        powers = [ridge.power for ridge in self.ridges]
        late = problem.overview.are_histories and records.rows.observed[records.starts].mean() < 0.5
        logged = self.coordinates.logged
        self.late_powers = [j for j in (*powers, *set(powers)) if late and logged[j]]

    def _ridge(self, level: int, power: int, is_scale: bool) -> _Ridge:
        surface, coordinates = self.surface, self.coordinates
        covariance, value = surface.inner_covariance, surface.values[power]
        if surface.plateau is not None or not covariance[power, power] > 0:
            at_age = np.log(surface.problem.overview.scales.age / coordinates.size[level])
            return _Ridge(level, power, is_scale, float(at_age) if is_scale else 0.0)
        own = value if coordinates.logged[power] else coordinates.size[power]
        slope = covariance[level, power] / covariance[power, power] / own
        return _Ridge(
            level, power, is_scale, surface.optimum.x[level] + value * slope if is_scale else slope
        )

    def solver_points(self, y: Numbers) -> tuple[np.ndarray, np.ndarray]:
        """For rows of y: the solver's coordinates, and the log prior density."""
        box = self.coordinates.box
        both = self.below & self.above
        x = np.zeros((len(y), box.free.size))
        x[:, self.free] = y
        with np.errstate(all="ignore"):
            log_share, log_rest = -np.logaddexp(0, -x), -np.logaddexp(0, x)
            log_prior = y @ self.tilt + np.sum(
                np.where(both, log_share + log_rest, x), 1, where=self.below | self.above
            )
            one_sided = np.where(self.below, box.lower + np.exp(x), box.upper - np.exp(x))
            between = box.lower + (box.upper - box.lower) * np.exp(log_share)
            x = np.where(both, between, np.where(self.below | self.above, one_sided, x))
            values = self.coordinates.natural(x)
            for level, power, is_scale, anchor in self.ridges:
                p = values[:, power]
                x[:, level] = anchor - x[:, level] / p if is_scale else x[:, level] + anchor * p
                log_prior -= np.log(p) if is_scale else 0.0
            log_prior += np.log(values[:, self.late_powers]).sum(axis=1)
            shifts, slopes = self._speeds
            for shift, slope in zip(shifts, slopes, strict=True):
                log_prior -= np.log(np.abs(shift + values[:, slope != 0] @ slope[slope != 0]))
        return x, log_prior

    def of(self, x: np.ndarray) -> np.ndarray:
        """The y of a point, moved a little inside any bound that it is on."""
        box = self.coordinates.box
        y = np.array(x)
        values = self.coordinates.natural(x)
        for level, power, is_scale, anchor in self.ridges:
            p = values[power]
            y[level] = (anchor - x[level]) * p if is_scale else x[level] - anchor * p
        margin = 1e-3 * np.minimum(box.upper - box.lower, 1.0)
        from_below, from_above = (
            np.log(np.where(room > 0, room, margin)) for room in (x - box.lower, box.upper - x)
        )
        y = np.where(
            self.below, from_below - self.above * from_above, np.where(self.above, from_above, y)
        )
        return y[self.free]

    def point(self, y: np.ndarray, with_prior: bool = True) -> Point:
        """The log-likelihood plus the log prior, with derivatives in y."""
        size = y.size
        steps = _STEP * np.eye(size)
        pairs = [np.searchsorted(self.free, (ridge.level, ridge.power)) for ridge in self.ridges]
        both = np.reshape([steps[j] + steps[k] for j, k in pairs], (-1, size))
        x, log_prior = self.solver_points(
            y + np.vstack([np.zeros(size), steps, -steps, both, -both])
        )
        if not np.isfinite(x).all():
            return Point(y, np.asarray(-np.inf), np.zeros(size), np.zeros((size, size)))
        _, value, gradient, hessian = self.surface.problem.point(x[0])
        x, gradient = x[:, self.free], gradient[self.free]
        jacobian = (x[1 : size + 1] - x[size + 1 : 2 * size + 1]).T / (2 * _STEP)
        with np.errstate(all="ignore"):
            # To first order in x, all that is left is this function of y.
            rest = (x - x[0]) @ gradient + with_prior * (log_prior - log_prior[0])
            up, down, *across = np.split(rest[1:], [size, 2 * size, 2 * size + len(pairs)])
            bend = np.diag(up + down)
            for (j, k), mixed in zip(pairs, across[0] + across[1], strict=True):
                bend[j, k] = bend[k, j] = (mixed - bend[j, j] - bend[k, k]) / 2
            curvature = (
                jacobian.T @ hessian[np.ix_(self.free, self.free)] @ jacobian + bend / _STEP**2
            )
            return Point(y, value + with_prior * log_prior[0], (up - down) / (2 * _STEP), curvature)
