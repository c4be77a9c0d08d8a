"""What the optimiser and the derivatives share: a box of bounds, and a function at a point."""

from typing import NamedTuple

from .arrays import Flags, Matrix, Numbers, Vector


class Box(NamedTuple):
    lower: Vector
    upper: Vector
    closed_below: Flags  # a true bound, not a wall
    closed_above: Flags
    free: Flags
    kinked: Flags  # a free change point, in which the curvature says nothing

    def on_bound(self, x: Vector) -> Flags:
        below, above = self.closed_below & (x <= self.lower), self.closed_above & (x >= self.upper)
        return self.free & (below | above)

    def open_ended(self) -> Flags:
        return self.free & ~(self.closed_below & self.closed_above)


class Point(NamedTuple):
    x: Vector
    value: Numbers
    gradient: Vector
    hessian: Matrix

    def less(self, other: "Point") -> "Point":
        """The difference of two functions at one point."""
        return Point(
            self.x, *(mine - theirs for mine, theirs in zip(self[1:], other[1:], strict=True))
        )
