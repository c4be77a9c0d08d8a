"""The coordinates that the solver moves in: free of the time unit, and of order one."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Flags, Matrix, Vector, namespace
from .errors import ModelError
from .layout import Layout
from .points import Box

Bounds = Mapping[str, tuple[float | None, float | None]]

# Where a parameter has no bound, reaching one of these walls means that it ran away.
_LOG_WALL, _LINEAR_WALL = 100.0, 1e6


class Coordinates(NamedTuple):
    """A positive parameter is size exp(x + shift), and any other is size x + shift.

    The shift is offset - coupling @ values. It carries a unit that depends on another parameter,
    as that of a rate per time**p does. That straightens the ridge between the two, which in
    seconds would be too curved to follow. A parameter that others depend on has no shift itself.
    """

    logged: Flags
    size: Vector
    offset: Vector
    coupling: Matrix
    held: Vector  # the values of the parameters that are not free
    lower: Vector  # bounds on the natural scale
    upper: Vector
    box: Box

    def natural(self, x: Vector) -> Vector:
        xp, logged = namespace(x, self.size, self.held), self.logged
        moved = self.size * xp.where(logged, xp.exp(xp.where(logged, x, 0.0)), x)
        plain = xp.where(self.box.free, moved, self.held)
        shift = self.offset - (self.coupling * plain[..., None, :]).sum(axis=-1)
        shifted = xp.where(logged, plain * xp.exp(xp.where(logged, shift, 0.0)), plain + shift)
        return xp.where(self.box.free, shifted, self.held)

    def exact(self, x: Vector) -> Vector:
        """`natural`, with a parameter on its bound equal to that bound to the last digit."""
        xp, box = namespace(x, self.size), self.box
        values = xp.where(
            box.free & box.closed_below & (x <= box.lower), self.lower, self.natural(x)
        )
        return xp.where(box.free & box.closed_above & (x >= box.upper), self.upper, values)

    def internal(self, values: Vector) -> Vector:
        """The point in the box nearest to natural values."""
        xp, logged = namespace(values, self.size), self.logged
        values = xp.where(self.box.free, values, self.held)
        with np.errstate(all="ignore"):
            shift = self.offset - (self.coupling * values[..., None, :]).sum(axis=-1)
            logs = xp.log(xp.where(logged, values / self.size, 1.0))
            x = xp.where(logged, logs - shift, (values - shift) / self.size)
        return xp.where(self.box.free, xp.clip(x, self.box.lower, self.box.upper), 0.0)

    def jacobian(self, x: Vector) -> Matrix:
        """d natural / dx, with the identity's rows for held parameters so that it inverts."""
        xp, values = namespace(x, self.size), self.natural(x)
        own = xp.where(self.box.free, xp.where(self.logged, values, self.size), 1.0)
        by_shift = xp.where(self.logged, values, 1.0) * self.box.free
        return xp.diag(own) - by_shift[:, None] * self.coupling * (own * self.box.free)[None, :]


class Typical(NamedTuple):
    """Where the parameters are expected, for data in a given unit of time."""

    start: Vector
    size: Vector
    centred: np.ndarray  # whether a real parameter is measured from its start, not from zero
    slopes: Matrix  # how each start, or its log if it is positive, moves with each other value


def make_coordinates(
    layout: Layout, values: Vector, typical: Typical, fixed: Sequence[int], bounds: Bounds
) -> Coordinates:
    xp, sizes = namespace(values, *typical), typical.size
    logged = np.array([item.domain.kind == "positive" for item in layout.parameters])
    lower, upper = natural_bounds(layout, bounds)
    given = np.zeros(layout.size, bool)
    given[list(fixed)] = True
    free, held = (lower < upper) & ~given, xp.where(given | (lower < upper), values, lower)

    closed_below, closed_above = np.where(logged, lower > 0, lower > -np.inf), upper < np.inf
    shifts = free & ~closed_below & ~closed_above
    coupling = xp.where(shifts[:, None], -typical.slopes, 0.0)
    offset = coupling @ typical.start + xp.where(shifts & typical.centred, typical.start, 0.0)

    wall = np.where(logged, _LOG_WALL, _LINEAR_WALL)
    with np.errstate(all="ignore"):
        low, high = (xp.where(logged, xp.log(end / sizes), end / sizes) for end in (lower, upper))
    low = xp.where(closed_below, low, xp.minimum(high, 0) - wall)
    high = xp.where(closed_above, high, xp.maximum(low, 0) + wall)
    box = Box(low, high, closed_below, closed_above, free)
    return Coordinates(logged, sizes, offset, coupling, held, lower, upper, box)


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
