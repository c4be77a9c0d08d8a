"""The scales on which an estimate is nearly normal."""

import math
from typing import Any, NamedTuple

from .arrays import namespace


class Scale(NamedTuple):
    """The range of a target: logit between two finite ends, log from one, else linear."""

    lower: float = -math.inf
    upper: float = math.inf

    def forward(self, value: Any) -> Any:
        """Apply the link function, which maps the range onto the real line."""
        xp = namespace(value)
        if self == LINEAR:
            return value
        above = xp.log(value - self.lower) if self.lower > -math.inf else 0.0
        return above - (xp.log(self.upper - value) if self.upper < math.inf else 0.0)

    def slope(self, value: Any) -> Any:
        """Return the derivative of the link function."""
        return 1.0 if self == LINEAR else 1 / (value - self.lower) + 1 / (self.upper - value)

    def backward(self, linked: Any) -> Any:
        """Apply the inverse of the link function."""
        xp = namespace(linked)
        if self.upper == math.inf:
            return linked if self == LINEAR else self.lower + xp.exp(linked)
        if self.lower == -math.inf:
            return self.upper - xp.exp(-linked)
        return self.lower + (self.upper - self.lower) / (1 + xp.exp(-linked))


LINEAR = Scale()
SCALES = {"linear": LINEAR, "log": Scale(0.0), "logit": Scale(0.0, 1.0)}
