"""What the searches for a best period, a best age and a best limit share."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .._core.backend import on_host
from .._core.errors import ModelError
from .._core.results import Interval, Side, sided
from .._future.failure_rates import POINTS
from .._inference.arguments import tails

if TYPE_CHECKING:
    import pandas as pd

Costs = Callable[[np.ndarray], np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """The cheapest policy of one family.

    Attributes
    ----------
    cost_rate : float
        Its expected cost per unit of time.
    run_to_failure : float
        That of doing no maintenance; infinite if failures would come ever faster.
    reason : str or None
        Why no maintenance pays, if none does.
    method : str
        What was assumed, and how the cost was computed.
    """

    choice: ClassVar[str]
    _best: float
    cost_rate: float
    run_to_failure: float
    reason: str | None
    method: str
    _curve: tuple[np.ndarray, np.ndarray]
    _draws: Callable[[], np.ndarray] | None  # the optimum under each draw of the parameters

    @property
    def saving(self) -> float:
        """The share of the cost of running to failure that the policy saves."""
        return 0.0 if self.reason else 1 - self.cost_rate / self.run_to_failure

    @property
    def is_uncertain(self) -> bool:
        """Whether the parameters were estimated, so that there is an `interval`."""
        return self._draws is not None

    def curve(self) -> "pd.DataFrame":
        """The cost rate of the policies around the best one."""
        import pandas as pd

        choices, costs = self._curve
        choices, first = np.unique(choices, return_index=True)
        table = pd.DataFrame({self.choice: choices, "cost_rate": costs[first]})
        return table[np.isfinite(table["cost_rate"])].reset_index(drop=True)

    @on_host
    def interval(self, *, level: float = 0.95, side: Side = "two-sided") -> Interval:
        """A confidence interval for the optimum, by solving again under draws of the parameters.

        An infinite upper end means that the data do not rule out "never". With `side` "lower" or
        "upper", that end alone holds at the level.
        """
        return sided(self._central, level, side, lambda: (0.0, np.inf))

    @functools.cached_property
    def _redrawn(self) -> np.ndarray:
        if self._draws is None:
            raise ModelError("An interval needs a proper fit, a bootstrap or a posterior.")
        return self._draws()

    def _central(self, level: float) -> Interval:
        probabilities = tails(level)
        draws = self._redrawn
        lower, upper = np.quantile(draws, probabilities, method="inverted_cdf").tolist()
        error = float(draws.std()) if np.isfinite(draws).all() else np.inf
        return Interval(self._best, error, lower, upper, level, "percentile")

    def __repr__(self) -> str:
        if self.reason:
            lines = [f"Best {self.choice}: never. {self.reason}"]
        else:
            lines = [f"Best {self.choice}: {self._best:,.5g}"]
        if self.is_uncertain:
            interval = self.interval()
            lower, upper = (
                "never" if end == np.inf else f"{end:,.4g}"
                for end in (interval.lower, interval.upper)
            )
            lines.append(f"95% interval: {lower} to {upper}")
        cost = f"Cost per unit of time: {self.cost_rate:,.4g}"
        if self.run_to_failure == np.inf:
            cost += "; with no maintenance it grows without limit"
        elif not self.reason and self.run_to_failure > 0:
            cost += (
                f", {self.saving:.1%} below the {self.run_to_failure:,.4g} of running to failure"
            )
        return "\n".join([*lines, cost, f"({self.method})"])


def cheapest(costs: np.ndarray) -> np.ndarray:
    """The position of the least cost along the last axis, passing over NaN."""
    return np.argmin(np.where(np.isnan(costs), np.inf, costs), axis=-1)


def still_falls(costs: np.ndarray) -> np.ndarray:
    """Whether the least cost is that of the last choice that could be costed."""
    following = np.append(costs, np.full((*costs.shape[:-1], 1), np.nan), axis=-1)
    return np.isnan(np.take_along_axis(following, cheapest(costs)[..., None] + 1, -1)[..., 0])


def vertex(grid: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The lowest point of a parabola, on a log scale, through the least cost and its neighbours."""
    best = cheapest(costs)
    around = np.clip(best, 1, len(grid) - 2)[..., None] + np.arange(-1, 2)
    x = np.log(grid)[around]
    y = np.take_along_axis(costs, around, -1)
    with np.errstate(all="ignore"):
        slopes = np.diff(y) / np.diff(x)
        middles = (x[..., 1:] + x[..., :-1]) / 2
        top = middles[..., 0] - slopes[..., 0] * np.diff(middles)[..., 0] / np.diff(slopes)[..., 0]
        return np.where(np.isfinite(top) & (best == around[..., 1]), np.exp(top), grid[best])


def whole_numbers(low: float, high: float, count: int = POINTS) -> np.ndarray:
    """`count` whole numbers from `low` to `high`: consecutive at first, then ever wider apart."""
    spread = np.round(np.geomspace(low, high, count))
    return np.minimum(np.maximum(spread, low + np.arange(count)), high)


def best_whole_number(costs_of: Costs, grid: np.ndarray, costs: np.ndarray) -> float:
    """Narrow a screened grid of whole numbers down to the cheapest."""
    while True:
        best = int(cheapest(costs))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        if max(grid[best] - low, high - grid[best]) <= 1:
            return float(grid[best])
        grid = whole_numbers(low, high)
        costs = costs_of(grid)
