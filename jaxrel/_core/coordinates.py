"""The coordinates that the solver moves in: free of the time unit, and of order one."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Flags, Matrix, Vector, namespace
from .constraints import ROUNDING, Constraints, make_constraints, tied_arrays
from .errors import ModelError
from .layout import Layout
from .points import Box

Bounds = Mapping[str, tuple[float | None, float | None]]

# Where a parameter has no bound, reaching one of these walls means that it ran away. They are in
# units of its typical size: far beyond any estimate, and far short of an overflow.
_LOG_WALL, _LINEAR_WALL = 100.0, 1e6


class Coordinates(NamedTuple):
    """A positive parameter is size exp(x + shift), and any other is size x + shift.

    The shift is offset - coupling @ values. It carries a unit that depends on another parameter,
    as that of a rate per time**p does. That straightens the ridge between the two, which in
    seconds would be too curved to follow. A parameter that others depend on has no shift itself.

    Where elements of an array are tied, all this gives the plain numbers of `constraints`.
    """

    logged: Flags
    size: Vector
    offset: Vector
    coupling: Matrix
    held: Vector  # the values of the parameters that are not free
    lower: Vector  # bounds on the natural scale
    upper: Vector
    box: Box
    constraints: Constraints | None = None

    @property
    def estimated(self) -> Flags:
        """The free parameters, with the last of each array of shares, which has no coordinate."""
        if self.constraints is None:
            return self.box.free
        return self.box.free | self.constraints.last_share

    def natural(self, x: Vector) -> Vector:
        """Return the values of all parameters at a point of the solver, or at rows of points."""
        plain = self._plain(x)
        return plain if self.constraints is None else self.constraints.values(plain)

    def pinned(self, x: Vector) -> Flags:
        """Which parameters are on a bound: for ordered ones a tie, and for shares 0 or 1."""
        flags, ties = self.box.on_bound(x), self.constraints
        if ties is None:
            return flags
        xp, values = namespace(x, self.size), self.natural(x)
        gaps = xp.abs(values - values[:, None]) <= ROUNDING * xp.abs(values)
        at_an_end = (values < ROUNDING) | (values > 1 - ROUNDING)
        is_tied = ties.moving & xp.any(gaps & ties.neighbours, axis=1)
        return xp.where(ties.is_share, at_an_end, flags | is_tied)

    def _plain(self, x: Vector) -> Vector:
        xp, logged = namespace(x, self.size, self.held), self.logged
        moved = self.size * xp.where(logged, xp.exp(xp.where(logged, x, 0.0)), x)
        plain = xp.where(self.box.free, moved, self.held)
        shift = self.offset - (self.coupling * plain[..., None, :]).sum(axis=-1)
        shifted = xp.where(logged, plain * xp.exp(xp.where(logged, shift, 0.0)), plain + shift)
        return xp.where(self.box.free, shifted, self.held)

    def exact(self, x: Vector) -> Vector:
        """`natural`, with a parameter on its bound equal to that bound to the last digit."""
        xp, box = namespace(x, self.size), self.box
        own = box.free if self.constraints is None else box.free & ~self.constraints.moving
        values = xp.where(own & box.closed_below & (x <= box.lower), self.lower, self.natural(x))
        return xp.where(own & box.closed_above & (x >= box.upper), self.upper, values)

    def internal(self, values: Vector) -> Vector:
        """The point in the box nearest to natural values."""
        xp, logged = namespace(values, self.size), self.logged
        values = xp.where(self.box.free, values, self.held)
        if self.constraints is not None:
            values = self.constraints.plain(values)
        with np.errstate(all="ignore"):
            shift = self.offset - (self.coupling * values[..., None, :]).sum(axis=-1)
            logs = xp.log(xp.where(logged, values / self.size, 1.0))
            x = xp.where(logged, logs - shift, (values - shift) / self.size)
        return xp.where(self.box.free, xp.clip(x, self.box.lower, self.box.upper), 0.0)

    def jacobian(self, x: Vector) -> Matrix:
        """d natural / dx, with the identity's rows for held parameters so that it inverts."""
        xp, values = namespace(x, self.size), self._plain(x)
        own = xp.where(self.box.free, xp.where(self.logged, values, self.size), 1.0)
        by_shift = xp.where(self.logged, values, 1.0) * self.box.free
        plain = xp.diag(own) - by_shift[:, None] * self.coupling * (own * self.box.free)[None, :]
        return plain if self.constraints is None else self.constraints.jacobian(values) @ plain


class Typical(NamedTuple):
    """Where the parameters are expected, for data in a given unit of time."""

    start: Vector
    size: Vector
    centred: np.ndarray  # whether a real parameter is measured from its start, not from zero
    slopes: Matrix  # how each start, or its log if it is positive, moves with each other value


def make_coordinates(
    layout: Layout, values: Vector, typical: Typical, fixed: Sequence[int], bounds: Bounds
) -> Coordinates:
    """Build the solver's coordinates and its box. A parameter with equal bounds is held."""
    xp, sizes = namespace(values, *typical), typical.size
    logged = np.array([item.domain.kind == "positive" for item in layout.parameters])
    lower, upper = natural_bounds(layout, bounds)
    given = np.zeros(layout.size, bool)
    given[list(fixed)] = True
    free = (lower < upper) & ~given
    held = xp.where(given | (lower < upper), values, lower)

    least, most = lower, upper
    may_shift = free
    constraints = make_constraints(layout, free, held, lower, upper)
    if constraints is not None:
        free = free & ~constraints.last_share
        least, most = constraints.lower, constraints.upper
        may_shift = free & ~constraints.moving
        # Increments take the size of the largest element, and fractions have none.
        for _, _, members in tied_arrays(layout):
            sizes = xp.where(np.isin(np.arange(layout.size), members), sizes[members].max(), sizes)
        sizes = xp.where(constraints.moving & (most == 1), 1.0, sizes)

    closed_below = np.where(logged, least > 0, least > -np.inf)
    closed_above = most < np.inf
    shifts = may_shift & ~closed_below & ~closed_above
    coupling = xp.where(shifts[:, None], -typical.slopes, 0.0)
    offset = coupling @ typical.start + xp.where(shifts & typical.centred, typical.start, 0.0)

    wall = np.where(logged, _LOG_WALL, _LINEAR_WALL)
    with np.errstate(all="ignore"):
        low, high = (xp.where(logged, xp.log(end / sizes), end / sizes) for end in (least, most))
    low = xp.where(closed_below, low, xp.minimum(high, 0) - wall)
    high = xp.where(closed_above, high, xp.maximum(low, 0) + wall)
    kinked = free & np.array([item.domain.is_change_point for item in layout.parameters])
    box = Box(low, high, closed_below, closed_above, free, kinked)
    return Coordinates(logged, sizes, offset, coupling, held, lower, upper, box, constraints)


def natural_bounds(layout: Layout, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
    """Return each parameter's lower and upper bound, with a user's `bounds` checked and put in."""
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
