"""Joint likelihood-ratio regions of two parameters."""

import dataclasses
import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Numbers
from ..._core.backend import on_host
from ..._core.caching import cached
from ..._core.layout import values_of
from ..._pure.maximum import inner_covariance
from ..fitted import Fitted

_RAYS = 72  # of the outline: one for every 5 degrees
_FARTHEST = 50.0  # in the solver's coordinates


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Region:
    """The pairs of values whose profile log-likelihood is at least `threshold`.

    Attributes
    ----------
    fit, names, level
        The fit, the two parameters and the confidence level.

    Examples
    --------
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> region = fit.region("scale", "shape")
    >>> bool(region.contains(fit.params["scale"], fit.params["shape"]))
    True
    """

    fit: Fitted
    names: tuple[str, str]
    level: float

    @property
    def threshold(self) -> float:
        """The maximum plus log(1 - level), from the chi-squared with 2 degrees of freedom."""
        return self.fit.log_likelihood - self.fit.penalty + math.log1p(-self.level)

    def log_likelihood(self, first: ArrayLike, second: ArrayLike) -> np.ndarray:
        """The profile log-likelihood at pairs of values, which broadcast; -inf out of bounds."""
        return np.vectorize(self._log_likelihood, otypes=[float])(first, second)[()]

    def contains(self, first: ArrayLike, second: ArrayLike) -> np.ndarray:
        """Whether pairs of values lie in the region."""
        return self.log_likelihood(first, second) >= self.threshold

    @cached
    @on_host
    def extent(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each parameter in the region."""
        drop = -math.log1p(-self.level)
        extents = {}
        for name in self.names:
            least, greatest = self.fit._surface.extent(name, drop)
            extents[name] = float(least), float(greatest)
        return extents

    @cached
    @on_host
    def boundary(self) -> np.ndarray:
        """A closed polygon, one pair a row, where rays from the estimate leave the region.

        It follows a bound where that cuts the region. An island around a second local maximum is
        not outlined, but `contains` and `extent` cover it.
        """
        problem, optimum = self.fit._surface.problem, self.fit._surface.optimum
        covariance = inner_covariance(optimum, problem.coordinates)[np.ix_(*[self._indices] * 2)]
        covariance += np.diag(np.where(np.diagonal(covariance) > 0, 0.0, 0.01))
        angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
        rays = np.stack([np.cos(angles), np.sin(angles)], axis=1) @ np.linalg.cholesky(covariance).T
        points = [self._exit(ray) for ray in rays]
        return np.array([*points, points[0]])

    def __repr__(self) -> str:
        spans = ", ".join(f"{n} {a:.6g} to {b:.6g}" for n, (a, b) in self.extent.items())
        return f"{100 * self.level:g}% likelihood-ratio region: {spans}"

    @cached
    def _indices(self) -> list[int]:
        return [self.fit._surface.layout.index(name) for name in self.names]

    @on_host
    def _log_likelihood(self, *pair: float) -> float:
        problem = self.fit._surface.problem
        values = values_of(self.fit.model)
        coordinates = problem.coordinates
        for index, value in zip(self._indices, pair, strict=True):
            inside = coordinates.lower[index] <= value <= coordinates.upper[index]
            if not (inside and problem.layout.parameters[index].domain.admits(value)):
                return -math.inf
            values[index] = value
        if len(self.fit.free) > 2:
            return self.fit._surface.profile_at(dict(zip(self.names, pair, strict=True)))
        log_likelihood = problem.point(coordinates.internal(values)).value
        return -math.inf if np.isnan(log_likelihood) else float(log_likelihood)

    def _exit(self, ray: np.ndarray) -> Numbers:
        """Return the pair of values at which a ray from the estimate leaves the region."""
        from scipy.optimize import brentq

        coordinates, centre = self.fit._surface.problem.coordinates, self.fit._surface.optimum.x
        direction = np.zeros(centre.size)
        direction[self._indices] = ray
        radius = math.sqrt(-2 * math.log1p(-self.level))

        def at(distance: float) -> Numbers:
            x = np.clip(centre + distance * direction, coordinates.box.lower, coordinates.box.upper)
            return coordinates.exact(x)[self._indices]

        @functools.cache
        def excess(distance: float) -> float:
            # The root of the deviance is nearly linear along a ray, so few steps find the edge.
            drop = self.fit.log_likelihood - self.fit.penalty - self._log_likelihood(*at(distance))
            return math.sqrt(2 * min(max(drop, 0.0), 1e6)) - radius

        near, far = 0.0, radius
        while excess(far) < 0:
            if far * np.abs(ray).max() > _FARTHEST or np.array_equal(at(far), at(near)):
                return at(far)
            near, far = far, 1.6 * far
        return at(brentq(excess, near, far, xtol=1e-7))
