"""Curves estimated with no model whose limits are not those of a mean function's variance."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._core.results import Interval, Side, sided
from .._data.names import counted
from .._inference.arguments import require_ages, require_probability

if TYPE_CHECKING:
    import pandas as pd

# For a level: the standard error and the two limits, before the first step and from each on.
Band = Callable[[float], tuple[np.ndarray, np.ndarray, np.ndarray]]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StepFunction:
    """A curve by age. Between two inspections, where it is unknown, it keeps its earlier value.

    Attributes
    ----------
    times, estimate : array (steps,)
        The ages at which it may step, and its value from each.
    start, end : float
        The first and last age at which any system was watched. It is undefined outside them.
    method, quantity : str
        How it was estimated, and what it is of.
    """

    times: np.ndarray
    estimate: np.ndarray
    start: float
    end: float
    method: str
    quantity: str
    _limits: str  # the name of their method
    _band: Band

    _at_start: ClassVar[float] = 0.0
    _span: ClassVar[tuple[float, float]] = (0.0, np.inf)

    def __call__(self, times: ArrayLike) -> np.ndarray:
        """The value at `times`, in the order asked; NaN outside the ages watched."""
        return self._read(np.append(self._at_start, self.estimate), times)

    def interval(
        self, times: ArrayLike | None = None, *, level: float = 0.95, side: Side = "two-sided"
    ) -> Interval:
        """Pointwise confidence limits at `times`, by default at every step."""
        times = self.times if times is None else times
        return sided(functools.partial(self._central, times), level, side, lambda: self._span)

    def _central(self, times: ArrayLike, level: float) -> Interval:
        error, lower, upper = (self._read(values, times) for values in self._band(level))
        return Interval(self(times), error, lower, upper, level, self._limits)

    def summary(self, *, level: float = 0.95, side: Side = "two-sided") -> "pd.DataFrame":
        """A row for each step: the estimate and its limits."""
        import pandas as pd

        limits = self.interval(level=level, side=side)
        table = {x: getattr(limits, x) for x in ("estimate", "standard_error", "lower", "upper")}
        return pd.DataFrame(table, index=pd.Index(self.times, name="time"))

    def _read(self, values: np.ndarray, times: ArrayLike) -> np.ndarray:
        ages = require_ages(times)
        found = values[np.searchsorted(self.times, ages, side="right")]
        return np.where((ages >= self.start) & (ages <= self.end), found, np.nan)[()]

    def __repr__(self) -> str:
        return (
            f"{self.method} estimate of {self.quantity} from age {self.start:.6g} to "
            f"{self.end:.6g}: {self(self.end):.4g}, in {counted(self.times.size, 'step')}"
        )


class SurvivalFunction(StepFunction):
    """The share of parts that outlast each age: the result of `kaplan_meier`.

    It has the `times`, `estimate`, `interval` and `summary` of a `StepFunction`.
    """

    _at_start = 1.0
    _span = (0.0, 1.0)

    def life(
        self, fraction: ArrayLike, *, level: float = 0.95, side: Side = "two-sided"
    ) -> Interval:
        """The age by which this fraction has failed, with the ages at which the limits reach it.

        An estimate that the data do not reach is NaN, and such an upper limit is infinite.
        """
        left = 1 - require_probability("fraction", fraction)

        def reached(curve: np.ndarray, never: float) -> np.ndarray:
            first = np.searchsorted(-np.minimum.accumulate(curve), -left - 1e-9)
            return np.concatenate([[self.start], self.times, [never]])[first]

        def central(level: float) -> Interval:
            _, lower, upper = self._band(level)
            estimate = reached(np.append(1.0, self.estimate), np.nan)
            ends = reached(lower, self.end), reached(upper, np.inf)
            return Interval(estimate, np.nan * left, *ends, level, self._limits)

        return sided(central, level, side, lambda: (0.0, np.inf))
