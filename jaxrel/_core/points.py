"""What the optimiser and the derivatives share: a box of bounds, and a function at a point."""

from typing import NamedTuple

from .arrays import Flags, Matrix, Numbers, Vector, namespace


class Box(NamedTuple):
    """The bounds of a search, in the solver's coordinates.

    An end that is not closed is a wall far out, which only a parameter that runs away reaches.
    """

    lower: Vector
    upper: Vector
    closed_below: Flags  # a true bound, not a wall
    closed_above: Flags
    free: Flags
    kinked: Flags  # a free change point, in which the curvature says nothing

    def on_bound(self, x: Vector) -> Flags:
        below = self.closed_below & (x <= self.lower)
        above = self.closed_above & (x >= self.upper)
        return self.free & (below | above)

    def nearest(self, x: Vector) -> Vector:
        """The nearest point of the box."""
        xp = namespace(x, self.lower)
        return xp.minimum(xp.maximum(x, self.lower), self.upper)

    def a_little_inside(self, x: Vector) -> Vector:
        """Keep a start off the bounds, where derivatives can be singular and hold a search."""
        xp = namespace(x, self.lower)
        margin = 0.01 * xp.minimum(self.upper - self.lower, 1.0)
        return xp.minimum(xp.maximum(x, self.lower + margin), self.upper - margin)

    def open_ended(self) -> Flags:
        """Which free coordinates can run to infinity on some side."""
        return self.free & ~(self.closed_below & self.closed_above)


class Point(NamedTuple):
    """A function's value, gradient and Hessian at `x`."""

    x: Vector
    value: Numbers
    gradient: Vector
    hessian: Matrix

    def plus(self, other: "Point") -> "Point":
        """The sum of two functions at one point."""
        return Point(
            self.x,
            self.value + other.value,
            self.gradient + other.gradient,
            self.hessian + other.hessian,
        )

    def less(self, other: "Point") -> "Point":
        """The difference of two functions at one point."""
        return Point(
            self.x,
            self.value - other.value,
            self.gradient - other.gradient,
            self.hessian - other.hessian,
        )
