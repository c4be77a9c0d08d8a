"""The coordinates that the solver moves in: free of the time unit, and of order one."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .errors import ModelError
from .layout import Layout
from .numerics import namespace
from .parameters import TimeScales
from .points import Box

Bounds = Mapping[str, tuple[float | None, float | None]]

# Where a parameter has no bound, reaching one of these walls means that it ran away.
_LOG_WALL, _LINEAR_WALL = 100.0, 1e6


class Coordinates(NamedTuple):
    """A positive parameter is size exp(x), and any other is size x.

    A rate per time**p also carries the factor unit**(1 - p), through `coupling`. That straightens
    the ridge between the two, which in seconds would be too curved to follow.
    """

    logged: Any
    size: Any
    coupling: Any
    held: Any  # the values of the parameters that are not free
    lower: Any  # bounds on the natural scale
    upper: Any
    box: Box

    def natural(self, x: Any) -> Any:
        xp = namespace(x, self.size)
        plain = self._uncoupled(x, xp)
        return xp.where(self.box.free, plain * self._factor(plain, xp), self.held)

    def exact(self, x: Any) -> Any:
        """`natural`, with a parameter on its bound equal to that bound to the last digit."""
        xp, box = namespace(x, self.size), self.box
        values = xp.where(
            box.free & box.closed_below & (x <= box.lower), self.lower, self.natural(x)
        )
        return xp.where(box.free & box.closed_above & (x >= box.upper), self.upper, values)

    def internal(self, values: np.ndarray) -> np.ndarray:
        """The point in the box nearest to natural values. Host only."""
        values = np.where(self.box.free, values, self.held)
        with np.errstate(all="ignore"):
            scaled = values / self.size
            x = np.where(self.logged, np.log(scaled) - self.coupling @ (1 - values), scaled)
        return np.where(self.box.free, np.clip(x, self.box.lower, self.box.upper), 0.0)

    def jacobian(self, x: Any) -> Any:
        """d natural / dx, with the identity's rows for held parameters so that it inverts."""
        xp, values = namespace(x, self.size), self.natural(x)
        own = xp.where(self.box.free, xp.where(self.logged, values, self.size), 1.0)
        return xp.diag(own) - values[:, None] * self.coupling * (own * self.box.free)[None, :]

    def _uncoupled(self, x: Any, xp: Any) -> Any:
        moved = self.size * xp.where(self.logged, xp.exp(xp.where(self.logged, x, 0.0)), x)
        return xp.where(self.box.free, moved, self.held)

    def _factor(self, plain: Any, xp: Any) -> Any:
        return xp.exp((self.coupling * (1 - plain)).sum(axis=1))


def make_coordinates(
    layout: Layout,
    values: np.ndarray,
    sizes: np.ndarray,
    scales: TimeScales,
    fixed: Sequence[int],
    bounds: Bounds,
) -> Coordinates:
    domains = [item.domain for item in layout.parameters]
    logged = np.array([domain.kind == "positive" for domain in domains])
    lower, upper = natural_bounds(layout, bounds)
    free = lower < upper
    held = np.where(free, values, lower)
    free[list(fixed)], held[list(fixed)] = False, values[list(fixed)]

    closed_below, closed_above = np.where(logged, lower > 0, lower > -np.inf), upper < np.inf
    coupling = np.zeros((layout.size, layout.size))
    for rate, power in exponents(layout).items():
        if free[rate] and not (closed_below[rate] or closed_above[rate]):
            coupling[rate, power] = np.log(scales.age)

    wall = np.where(logged, _LOG_WALL, _LINEAR_WALL)
    with np.errstate(all="ignore"):
        low, high = (np.where(logged, np.log(end / sizes), end / sizes) for end in (lower, upper))
    low = np.where(closed_below, low, np.minimum(high, 0) - wall)
    high = np.where(closed_above, high, np.maximum(low, 0) + wall)
    box = Box(low, high, closed_below, closed_above, free)
    return Coordinates(logged, sizes, coupling, held, lower, upper, box)


def exponents(layout: Layout) -> dict[int, int]:
    """For each rate per time**p, by position, the position of its p."""
    paths, found = [item.path for item in layout.parameters], {}
    for index, item in enumerate(layout.parameters):
        if item.domain.exponent:
            stem, dot, _ = item.path.rpartition(".")
            found[index] = paths.index(stem + dot + item.domain.exponent)
    return found


def natural_bounds(layout: Layout, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = np.array([item.domain.bounds for item in layout.parameters]).reshape(-1, 2).T
    for name, pair in bounds.items():
        if np.asarray(pair, dtype=object).shape != (2,):
            raise ModelError(f"The bounds of {name} must be a pair (lower, upper), not {pair!r}.")
        for index in layout.indices(name):
            least, most = layout.parameters[index].domain.limits
            low = least if pair[0] is None else float(pair[0])
            high = most if pair[1] is None else float(pair[1])
            if not low <= high:
                raise ModelError(f"The bounds of {name} must have lower <= upper, not {pair}.")
            if low < least or high > most:
                raise ModelError(
                    f"The bounds {pair} of {name} go beyond [{least:g}, {most:g}], outside which "
                    "the model is not defined."
                )
            lower[index], upper[index] = low, high
    return lower, upper
