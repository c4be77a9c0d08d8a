"""A nonparametric mean cumulative function, and its comparison between groups."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import DataError
from .._core.results import Interval, Side, TestResult, sided
from .._data.names import counted, listed, quoted
from .._inference.arguments import require_ages, tails
from .risk_sets import RiskSets

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False)
class MeanFunction:
    """The mean number or cost of events per system up to each age: a step function.

    Attributes
    ----------
    times, estimate, standard_error, at_risk : array (steps,)
        The ages at which it steps, its value and standard error from each, and the number of
        systems observed then.
    start, end : float
        The first and last age at which any system was observed. It is undefined outside them.
    method : str
        The variance: "robust" or "poisson".
    quantity : str
        What is summed, such as "failures".
    n_systems : int
        The number of systems behind it.

    Examples
    --------
    >>> curve = jr.mcf(jr.Fleet.from_times([[2, 5, 9], [4, 8]], end=10))
    >>> curve.estimate.tolist()
    [0.5, 1.0, 1.5, 2.0, 2.5]
    """

    times: np.ndarray
    estimate: np.ndarray
    standard_error: np.ndarray
    at_risk: np.ndarray
    start: float
    end: float
    method: str
    quantity: str
    n_systems: int
    _unmatched: np.ndarray  # the error of the steps at which one system alone was observed
    _fewest_at_risk: tuple[np.ndarray, np.ndarray]  # ages, and the least number up to after each
    _largest: float  # what one event may add
    _is_share: bool = False  # a cumulative incidence, which cannot pass 1

    def __call__(self, times: ArrayLike) -> Any:
        """The value at `times`, in the order asked; NaN outside the ages observed."""
        return self._read(self.estimate, times)

    def interval(
        self, times: ArrayLike | None = None, *, level: float = 0.95, side: Side = "two-sided"
    ) -> Interval:
        """Pointwise confidence intervals at `times`, by default at every step.

        They are symmetric on the log scale, so never negative, unless a sum of costs is. A robust
        variance from few systems is uncertain and too small, and the intervals widen to allow for
        it. Before the first event, the upper end is the exact one of a Poisson count of 0; for a
        sum of costs there is none. With `side` "lower" or "upper", that end alone holds.
        """
        times = self.times if times is None else times
        least = 0.0 if (np.diff(self.estimate, prepend=0.0) >= 0).all() else -np.inf
        most = 1.0 if self._is_share else np.inf
        return sided(functools.partial(self._central, times), level, side, lambda: (least, most))

    def _central(self, times: ArrayLike, level: float) -> Interval:
        estimate = self(times)
        error = self._read(self.standard_error, times)
        spread = np.hypot(error, self._read(self._unmatched, times))
        margin = self._multiplier(level) * spread
        positive = estimate > 0
        factor = np.exp(np.minimum(margin / np.where(positive, estimate, np.inf), 700))
        lower = np.where(positive, estimate / factor, estimate - margin)
        upper = np.where(positive, estimate * factor, estimate + margin)
        # Where all systems agree, as before any event, the variance is 0 but the uncertainty is
        # not.
        unseen = np.where(spread == 0, self._unseen(times, level), 0.0)
        lower = np.where(
            estimate < 0, lower - unseen, np.maximum(lower - unseen, np.minimum(lower, 0))
        )
        upper = np.minimum(upper + unseen, 1.0 if self._is_share else np.inf)
        return Interval(estimate, error, lower, upper, level, self.method)

    def _unseen(self, times: ArrayLike, level: float) -> np.ndarray:
        """How much the systems observed could all have missed, by bad luck alone."""
        ages = require_ages(times)
        changes, fewest = self._fewest_at_risk
        at_risk = fewest[np.maximum(np.searchsorted(changes, ages) - 1, 0)]
        return np.where(ages > self.start, -np.log(tails(level)[0]) / at_risk * self._largest, 0.0)

    def summary(self, *, level: float = 0.95, side: Side = "two-sided") -> "pd.DataFrame":
        """A row for each step: the systems at risk, the estimate and its confidence interval."""
        import pandas as pd

        interval = self.interval(level=level, side=side)
        names = ("estimate", "standard_error", "lower", "upper")
        table = {"at_risk": self.at_risk} | {name: getattr(interval, name) for name in names}
        return pd.DataFrame(table, index=pd.Index(self.times, name="time"))

    def _multiplier(self, level: float) -> float:
        """The critical value. With equal windows a robust variance gives Student's interval."""
        from scipy.special import ndtri, stdtrit

        _, upper = tails(level)
        count = self.n_systems
        if self.method == "poisson":
            return float(ndtri(upper))
        return float(stdtrit(count - 1, upper) * np.sqrt(count / (count - 1)))

    def _read(self, values: np.ndarray, times: ArrayLike) -> Any:
        ages = require_ages(times)
        found = np.append(0.0, values)[np.searchsorted(self.times, ages, side="right")]
        return np.where((ages >= self.start) & (ages <= self.end), found, np.nan)[()]

    def __repr__(self) -> str:
        last = self.interval(self.end)
        what = f"Mean cumulative {self.quantity} per system"
        if self._is_share:
            what = f"Cumulative incidence of {self.quantity}"
        return (
            f"{what} from age {self.start:.6g} to "
            f"{self.end:.6g}: {last.estimate:.4g} ({self.method} standard error "
            f"{last.standard_error:.3g}), in {counted(self.times.size, 'step')}"
        )


@dataclasses.dataclass(frozen=True, eq=False)
class MeanFunctions(Mapping[Any, MeanFunction]):
    """A mean cumulative function for each level of a column, like a dict.

    Examples
    --------
    >>> log = {"system": [1, 2, 3, 4], "time": [2, 5, 4, 8], "site": ["N", "N", "S", "S"]}
    >>> curves = jr.mcf(jr.Fleet.from_frame(log, end=10), by="site")
    >>> float(curves["N"](4)), float(curves["S"](9))
    (0.5, 1.0)
    """

    by: str
    curves: dict[Any, MeanFunction]
    _sets: RiskSets | str  # or why the log-rank test does not apply
    _groups: np.ndarray | None  # of each system, as a position in `curves`; None for no difference

    def __getitem__(self, group: Any) -> MeanFunction:
        if group not in self.curves:
            raise KeyError(f"{self.by!r} has no level {quoted(group)}; it has {listed(self)}.")
        return self.curves[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.curves)

    def __len__(self) -> int:
        return len(self.curves)

    def difference(
        self,
        first: Any,
        second: Any,
        times: ArrayLike,
        *,
        level: float = 0.95,
        side: Side = "two-sided",
    ) -> Interval:
        """The curve of group `first` less that of `second` at `times`, with pointwise intervals."""
        if self._groups is None:
            raise DataError(f"There is no interval for a difference: {self._sets}")
        if first == second:
            raise ValueError(f"Name two different groups, not {quoted(first)} twice.")
        central = functools.partial(self._difference, self[first], self[second], times)
        return sided(central, level, side, lambda: (-np.inf, np.inf))

    @staticmethod
    def _difference(
        first: MeanFunction, second: MeanFunction, times: ArrayLike, level: float
    ) -> Interval:
        one, other = first.interval(times, level=level), second.interval(times, level=level)
        estimate = one.estimate - other.estimate
        error = np.hypot(one.standard_error, other.standard_error)
        margins = (
            np.where(
                own.standard_error > 0,
                curve._multiplier(level) * own.standard_error,
                own.upper - own.estimate,
            )
            for curve, own in ((first, one), (second, other))
        )
        margin = np.hypot(*margins)
        return Interval(estimate, error, estimate - margin, estimate + margin, level, one.method)

    def test(self) -> TestResult:
        """Test that all groups have one mean function, over the ages that they share.

        This is the log-rank score with a variance taken between systems, so failures need not
        form a Poisson process. It has little power against curves that cross.
        """
        from scipy.special import chdtrc

        if isinstance(self._sets, str) or self._groups is None:
            raise DataError(f"The log-rank test does not apply: {self._sets}")
        sets = self._sets
        sizes = np.bincount(self._groups)
        if len(self) < 2 or sizes.min() < 2:
            raise DataError(
                f"The test needs two groups or more, each of two systems or more; those of "
                f"{self.by!r} have {listed(sizes)}."
            )
        at_risk = sets.over_spells(1.0)
        steps = sets.at_events(sets.amounts) / at_risk
        scores = np.empty((len(self), self._groups.size))
        for group in range(len(self)):
            member = (self._groups[sets.system] == group).astype(float)
            share = sets.over_spells(member) / at_risk
            excess = member * (sets.amounts - sets.within_spells(steps))
            excess -= sets.weighted_events(share) - sets.within_spells(share * steps)
            scores[group] = np.bincount(sets.system, excess, self._groups.size)
        # The score's covariance is singular, so the statistic takes its generalised inverse.
        spreads, directions = np.linalg.eigh(scores @ scores.T)
        kept = spreads > 1e-12 * np.sum(sets.amounts**2)
        if not kept.any():
            raise DataError(
                f"No event fell at an age when two groups of {self.by!r} were observed."
            )
        statistic = float(np.sum((scores.sum(axis=1) @ directions[:, kept]) ** 2 / spreads[kept]))
        freedom = int(kept.sum())
        method = f"robust log-rank test of {self.by!r}, chi-squared({freedom})"
        return TestResult(statistic, float(chdtrc(freedom, statistic)), method, freedom)

    def summary(self, *, level: float = 0.95, side: Side = "two-sided") -> "pd.DataFrame":
        """The tables of all groups, one under the other."""
        import pandas as pd

        tables = {group: curve.summary(level=level, side=side) for group, curve in self.items()}
        return pd.concat(tables, names=[self.by])

    def __repr__(self) -> str:
        return "\n".join(f"{self.by} {quoted(group)}: {curve}" for group, curve in self.items())
