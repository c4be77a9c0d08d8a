"""Nonparametric curves whose confidence intervals come from Greenwood's formula or a bootstrap."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._core.results import Interval, Side, sided
from .._data.names import counted
from .._inference.arguments import require_ages, require_probability, tails

if TYPE_CHECKING:
    import pandas as pd

# For a level: the standard error and the interval's ends, before the first step and from each on.
Band = Callable[[float], tuple[np.ndarray, np.ndarray, np.ndarray]]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StepFunction:
    """A curve by age. Between two inspections, where it is unknown, it keeps its earlier value.

    Its confidence intervals there span those of both inspections.

    Attributes
    ----------
    times, estimate : array (steps,)
        The ages at which it may step, and its value from each.
    start, end : float
        The first and last age at which any system was observed. It is undefined outside them.
    method, quantity : str
        How it was estimated, and what it is of.
    """

    times: np.ndarray
    estimate: np.ndarray
    start: float
    end: float
    method: str
    quantity: str
    _interval_method: str
    _band: Band
    _may_come_earlier: np.ndarray  # by step, whether its failures lie anywhere since the last
    _at_risk: tuple[np.ndarray, np.ndarray]  # ages, and the number under observation after each

    _at_start: ClassVar[float] = 0.0
    _span: ClassVar[tuple[float, float]] = (0.0, np.inf)

    def __call__(self, times: ArrayLike) -> np.ndarray:
        """The value at `times`, in the order asked; NaN outside the ages observed."""
        return self._read(np.append(self._at_start, self.estimate), times)

    def interval(
        self, times: ArrayLike | None = None, *, level: float = 0.95, side: Side = "two-sided"
    ) -> Interval:
        """Pointwise confidence intervals at `times`, by default at every step."""
        times = self.times if times is None else times
        return sided(functools.partial(self._central, times), level, side, lambda: self._span)

    def _central(self, times: ArrayLike, level: float) -> Interval:
        """The two-sided interval, widened between inspections and where few are at risk."""
        ages, estimate = require_ages(times), self(times)
        errors, lowers, uppers = self._band(level)
        step = np.searchsorted(self.times, ages, side="right")
        is_between = np.append(self._may_come_earlier, False)[step]
        is_between &= ages > np.append(self.start, self.times)[step]
        following = step + is_between
        lower = np.minimum(lowers[step], lowers[following])
        upper = np.maximum(uppers[step], uppers[following])
        # The exact confidence bound of a count of 0 among those still at risk, as a cumulative
        # hazard.
        missed = -np.log(tails(level)[0]) / self._witnesses(ages)
        if self._at_start:
            lower = np.minimum(lower, estimate * np.exp(-missed))
        else:
            upper = np.maximum(upper, estimate + missed)
        lower, upper = (np.where(np.isnan(estimate), np.nan, end) for end in (lower, upper))
        return Interval(
            estimate, self._read(errors, times), lower, upper, level, self._interval_method
        )

    def _witnesses(self, ages: np.ndarray) -> np.ndarray:
        """How many systems show that the curve is still flat, where the variance cannot tell.

        That is before the first failure, and once most of those who outlasted the latest failure
        have left. Elsewhere the number is infinite.
        """
        changes, at_risk = self._at_risk
        counts = np.where(at_risk > 0, at_risk, np.inf)
        place = np.maximum(np.searchsorted(changes, ages) - 1, 0)
        moves = self.times[np.diff(self.estimate, prepend=self._at_start) != 0]
        latest = np.searchsorted(moves, ages, side="right")
        after_move = np.searchsorted(changes, np.append(self.start, moves), side="right") - 1
        outlasted = at_risk[after_move][latest]
        is_thinned = (2 * counts[place] < outlasted) & (ages > np.append(self.start, moves)[latest])
        since_failure = np.where(is_thinned, counts[place], np.inf)
        return np.where(latest == 0, np.minimum.accumulate(counts)[place], since_failure)

    def summary(self, *, level: float = 0.95, side: Side = "two-sided") -> "pd.DataFrame":
        """A row for each step: the estimate and its confidence interval."""
        import pandas as pd

        interval = self.interval(level=level, side=side)
        table = {x: getattr(interval, x) for x in ("estimate", "standard_error", "lower", "upper")}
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

    Examples
    --------
    >>> curve = jr.kaplan_meier(jr.Fleet.from_lifetimes([3, 5, 8, 9]))
    >>> float(curve.life(0.5).estimate)
    5.0
    """

    _at_start = 1.0
    _span = (0.0, 1.0)

    def life(
        self, fraction: ArrayLike, *, level: float = 0.95, side: Side = "two-sided"
    ) -> Interval:
        """The age by which this fraction has failed, with the Brookmeyer-Crowley interval.

        Its ends are the ages at which the curve's confidence band reaches the fraction. An estimate
        that the data do not reach is NaN, and such an upper end is infinite.
        """
        left = 1 - require_probability("fraction", fraction)

        # The band may change at each of these ages, or just after it.
        changes, _ = self._at_risk
        ages = np.unique(np.concatenate([self.times, changes]))
        ages = ages[(ages >= self.start) & (ages <= self.end)]
        just_after = np.minimum(np.nextafter(ages, np.inf), self.end)

        def reached(curve: np.ndarray, never: float) -> np.ndarray:
            first = np.searchsorted(-np.minimum.accumulate(curve), -left - 1e-9)
            return np.append(ages, never)[first]

        def central(level: float) -> Interval:
            at, after = self._central(ages, level), self._central(just_after, level)
            lower = reached(np.minimum(at.lower, after.lower), self.end)
            estimate, upper = reached(at.estimate, np.nan), reached(at.upper, np.inf)
            return Interval(estimate, np.nan * left, lower, upper, level, self._interval_method)

        return sided(central, level, side, lambda: (0.0, np.inf))
