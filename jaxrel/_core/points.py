"""What the optimiser and the derivatives share: a box of bounds, and a function at a point."""

from typing import Any, NamedTuple


class Box(NamedTuple):
    lower: Any
    upper: Any
    closed_below: Any  # a true bound, not a wall
    closed_above: Any
    free: Any

    def on_bound(self, x: Any) -> Any:
        below, above = self.closed_below & (x <= self.lower), self.closed_above & (x >= self.upper)
        return self.free & (below | above)

    def open_ended(self) -> Any:
        return self.free & ~(self.closed_below & self.closed_above)


class Point(NamedTuple):
    x: Any
    value: Any
    gradient: Any
    hessian: Any
