"""A number that knows its own confidence interval."""

from collections.abc import Callable
from typing import Self

import numpy as np

from .._core.results import Interval, Side, sided
from .arguments import tails

Quantile = Callable[[float], float]


class Quantity(float):
    """A positive estimate. It is a float, with a confidence `interval`.

    Results such as `Growth` and `CalendarEffects` return it.

    Examples
    --------
    >>> growth = jr.growth(jr.Fleet.from_times([[2, 5, 9, 20, 41, 70]], end=100))
    >>> lower, upper = growth.shape.interval(level=0.9)
    >>> lower < growth.shape < upper
    True
    """

    _limit: Quantile  # the limit that the true value stays below with a given confidence
    _method: str

    @classmethod
    def of(cls, estimate: float, limit: Quantile, method: str) -> Self:
        quantity = cls(estimate)
        quantity._limit = limit
        quantity._method = method
        return quantity

    @property
    def estimate(self) -> float:
        """The number itself."""
        return float(self)

    def interval(self, *, level: float = 0.95, side: Side = "two-sided") -> Interval:
        """The confidence interval. Its standard error is half the width of the central 68%."""
        return sided(self._central, level, side, lambda: (0.0, np.inf))

    def _central(self, level: float) -> Interval:
        # The second pair holds the chance within one standard deviation of a normal mean.
        lower, upper, below, above = map(self._limit, (*tails(level), *tails(0.6827)))
        error = (above - below) / 2 if np.isfinite(above) else np.inf
        return Interval(float(self), error, lower, upper, level, self._method)


def solve_rising(function: Callable[[float], float], target: float, guess: float) -> float:
    """The positive number at which a rising function reaches the target."""
    from scipy.optimize import brentq

    def excess(log_ratio: float) -> float:
        return function(guess * np.exp(log_ratio)) - target

    # Double a bracket on the log scale, from 1% to beyond any sensible ratio.
    reach = 0.01
    while reach < 100 and not excess(-reach) <= 0 <= excess(reach):
        reach *= 2
    return float(guess * np.exp(brentq(excess, -reach, reach, xtol=1e-13)))
