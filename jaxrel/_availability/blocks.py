"""What a unit and a diagram of units have in common: the questions that they answer."""

import abc
import collections
import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.backend import on_host
from .._core.errors import ModelError
from .._core.keys import Key, key_words, whole_number
from .._core.results import Interval, Side, open_end, two_sided_level
from .._inference.arguments import require_ages, require_choice, require_positive, tails
from .units import Evaluation, Kind

if TYPE_CHECKING:
    import pandas as pd

Chances = Mapping["AbstractBlock", np.ndarray]
Copies = dict["AbstractBlock", "AbstractBlock"]

_MOST_SHARED = 14  # each unit that is drawn twice doubles the work of factoring
# Shares of a horizon, dense where a new unit settles. The last step is 0.2% of it.
_SHARES = np.linspace(0, 1, 1025) ** 2


class _LongRun(NamedTuple):
    availability: np.ndarray
    failure_frequency: np.ndarray


class AbstractBlock(abc.ABC):
    """A unit, or a reliability block diagram of independent units. All start new at time 0.

    Each figure is an `Interval`. Its ends are percentiles over `replicates` draws of the
    parameters of every fit; a model's own count as known. `side` may ask for a one-sided
    interval.

    Examples
    --------
    >>> pumps = jr.Component(jr.Exponential(0.01), repairs=25).copies(2)
    >>> round(float(jr.Parallel(*pumps).availability().estimate), 2)
    0.96
    """

    name: str | None

    @property
    @abc.abstractmethod
    def _units(self) -> list["AbstractBlock"]:
        """The independent units, each as often as it is drawn."""

    @property
    @abc.abstractmethod
    def _kinds(self) -> list[Kind]: ...

    @abc.abstractmethod
    def _works(self, chances: Chances) -> np.ndarray:
        """The chance that the block works, if each drawing of a unit were independent."""

    @abc.abstractmethod
    def _copy(self, done: Copies) -> Self: ...

    # A unit gives its own figures. A diagram is never asked for them.

    def _own_reliability(self, evaluation: Evaluation, times: np.ndarray) -> np.ndarray:
        return functools.reduce(
            np.multiply, (evaluation.reliability(x, times) for x in self._kinds)
        )

    def _own_long_run(self, evaluation: Evaluation) -> _LongRun:
        """The steady state. All parts stand while one is down."""
        means = [evaluation.means(kind) for kind in self._kinds]
        running = 1 / np.asarray(1 + sum(down / up for up, down in means))
        return _LongRun(running, running * sum(1 / up for up, _ in means))

    def _own_availability(
        self, evaluation: Evaluation, times: np.ndarray, to_average: bool = False
    ) -> np.ndarray:
        if len(self._kinds) > 1:
            raise ModelError(
                "For a Series with stops=True only the long run is known: call availability() "
                "with no times."
            )
        return evaluation.availability(self._kinds[0], times, to_average=to_average)

    def copies(self, count: int) -> list[Self]:
        """Further blocks of the same make, which fail independently and share its parameters."""
        return [self._copy({}) for _ in range(whole_number("count", count))]

    @on_host
    def reliability(
        self,
        times: ArrayLike,
        *,
        level: float = 0.95,
        side: Side = "two-sided",
        replicates: int = 1000,
        key: Key = 0,
    ) -> Interval:
        """The chance of working throughout a mission of each length, with no repair during it."""
        evaluation = _evaluation(level, side, replicates, key)
        ages = _times(times)
        rows = self._combined(lambda unit: unit._own_reliability(evaluation, ages))
        return _percentile_interval(rows.reshape(-1, *np.shape(times)), level, side)

    @on_host
    def availability(
        self,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        side: Side = "two-sided",
        replicates: int = 1000,
        key: Key = 0,
    ) -> Interval:
        """The chance of being up at each time or, with no times, in the long run.

        Each unit has a crew of its own, and runs on while the others are down.
        """
        evaluation = _evaluation(level, side, replicates, key)
        rows = self._combined(_availability(evaluation, times))
        return _percentile_interval(
            rows.reshape(-1, *np.shape(0 if times is None else times)), level, side
        )

    @on_host
    def mean_availability(
        self,
        horizon: float,
        *,
        level: float = 0.95,
        side: Side = "two-sided",
        replicates: int = 1000,
        key: Key = 0,
    ) -> Interval:
        """The expected share of the time up to `horizon` that is spent up."""
        evaluation = _evaluation(level, side, replicates, key)
        times = require_positive("horizon", horizon) * _SHARES
        rows = self._combined(lambda unit: unit._own_availability(evaluation, times, True))
        return _percentile_interval(np.trapezoid(rows, _SHARES), level, side)

    @on_host
    def failure_frequency(
        self,
        *,
        level: float = 0.95,
        side: Side = "two-sided",
        replicates: int = 1000,
        key: Key = 0,
    ) -> Interval:
        """How often the block goes down, per unit of calendar time, in the long run."""
        evaluation = _evaluation(level, side, replicates, key)
        figures = {unit: unit._own_long_run(evaluation) for unit in self._units}
        chances = {unit: chance for unit, (chance, _) in figures.items()}
        rows = sum(self._birnbaum(chances, unit) * rate for unit, (_, rate) in figures.items())
        return _percentile_interval(np.ravel(rows), level, side, most=np.inf)

    @on_host
    def importance(
        self,
        time: float | None = None,
        *,
        of: Literal["availability", "reliability"] = "availability",
        level: float = 0.95,
        side: Side = "two-sided",
        replicates: int = 1000,
        key: Key = 0,
    ) -> "pd.DataFrame":
        """How much each unit matters at one time, or in the long run; the most critical first.

        `estimate`, `lower` and `upper` are Birnbaum's importance: the chance that the block works
        if and only if the unit does. `own` is the unit's own figure, and `criticality` the share
        of the block's shortfall that a perfect unit would remove.
        """
        import pandas as pd

        require_choice("of", of, ("availability", "reliability"))
        evaluation = _evaluation(level, side, replicates, key)
        if of == "reliability":
            ages = np.array([require_positive("time", time)])
            chances = {unit: unit._own_reliability(evaluation, ages) for unit in self._units}
        else:
            time = None if time is None else require_positive("time", time)
            chances = {unit: _availability(evaluation, time)(unit) for unit in self._units}
        shortfall = 1 - self._combined(chances.__getitem__)[0, 0]
        table = []
        for unit, own in chances.items():
            found = _percentile_interval(self._birnbaum(chances, unit)[:, 0], level, side)
            share = found.estimate * (1 - own[0, 0]) / shortfall if shortfall else np.nan
            table.append((found.estimate, found.lower, found.upper, own[0, 0], share))
        index = pd.Index(list(self._names.values()), name="unit")
        frame = pd.DataFrame(table, index, ["estimate", "lower", "upper", "own", "criticality"])
        return frame.sort_values("criticality", ascending=False, kind="stable")

    @property
    def _names(self) -> dict["AbstractBlock", str]:
        """Each unit's name, numbered from the left where several have the same."""
        names = {unit: unit.name or "unit" for unit in self._units}
        uses = collections.Counter(names.values())
        seen = collections.Counter[str]()
        for unit, name in names.items():
            seen[name] += 1
            names[unit] = f"{name} {seen[name]}" if uses[name] > 1 else name
        return names

    def _combined(self, chance: Callable[["AbstractBlock"], np.ndarray]) -> np.ndarray:
        """The structure function, by pivotal decomposition on each unit that is drawn twice."""
        uses = collections.Counter(self._units)
        shared = [unit for unit in uses if uses[unit] > 1]
        if len(shared) > _MOST_SHARED:
            raise ModelError(
                f"{len(shared)} units are drawn more than once, and at most {_MOST_SHARED} may be. "
                "Draw what the paths have in common once, in series with the rest."
            )

        def factored(chances: Chances, left: list[AbstractBlock]) -> np.ndarray:
            if not left:
                return self._works(chances)
            pivot, *others = left
            up = factored({**chances, pivot: np.full((1, 1), 1)}, others)
            down = factored({**chances, pivot: np.full((1, 1), 0)}, others)
            return chances[pivot] * up + (1 - chances[pivot]) * down

        return factored({unit: chance(unit) for unit in uses}, shared)

    def _birnbaum(self, chances: Chances, unit: "AbstractBlock") -> np.ndarray:
        """Birnbaum's importance: the block's chance with the unit up, less that with it down."""
        up, down = ({**chances, unit: np.full((1, 1), x)} for x in (1.0, 0.0))
        return self._combined(up.__getitem__) - self._combined(down.__getitem__)


def _evaluation(level: float, side: Side, replicates: int, key: Key) -> Evaluation:
    """Check that there are enough draws for the level, and start an evaluation with them."""
    tail, _ = tails(two_sided_level(level, side))
    if whole_number("replicates", replicates) * tail < 1:
        raise ValueError(
            f"{replicates:,} draws cannot show confidence intervals at a level of {level:g}. Use "
            f"replicates={round(20 / tail):_}."
        )
    return Evaluation(replicates, key_words(key))


def _times(times: ArrayLike) -> np.ndarray:
    ages = np.ravel(require_ages(times))
    if not ages.size or np.isinf(ages).any():
        raise ValueError("times must be one or more finite numbers.")
    return ages


def _availability(
    evaluation: Evaluation, times: ArrayLike | None
) -> Callable[[AbstractBlock], np.ndarray]:
    """The function that gives a unit's availability at these times, or in the long run."""
    if times is None:
        return lambda unit: unit._own_long_run(evaluation).availability
    ages = _times(times)
    return lambda unit: unit._own_availability(evaluation, ages)


def _percentile_interval(rows: np.ndarray, level: float, side: Side, most: float = 1.0) -> Interval:
    """Summarise a figure whose first row is at the estimates, and whose others are draws."""
    rows = np.clip(rows, 0, most)
    draws, method = (rows[1:], "percentile") if len(rows) > 1 else (rows, "known parameters")
    lower, upper = np.quantile(draws, tails(two_sided_level(level, side)), axis=0)
    ends = open_end(lower, upper, side, (0, most))
    return Interval(rows[0], draws.std(axis=0), *ends, level, method, side)
