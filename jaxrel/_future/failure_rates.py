"""Failures per unit of time of a new system, by the period of its maintenance."""

import dataclasses
import functools

import numpy as np

from .._core.errors import ModelError
from .._core.messages import InPython, Message, option
from .._simulation.policies import Periodic
from . import continuations
from .new_systems import Values
from .paths import MOST_STEPS, Paths
from .plans import MaintenancePlan
from .scenario import Scenario
from .sources import Source

POINTS = 32  # every grid has this size, so that one compilation serves the whole search
# The steps that a run may take. Each of a bare likelihood's costs a whole log-likelihood.
_STEPS, _STEPS_OF_A_BARE_LIKELIHOOD = 1024, 64
_FEWEST_PATHS = 32
_FEWEST_CYCLES = 32  # periods of maintenance over which a long-run rate is averaged
_SETTLED = 1e-3  # a rate this close to its last value, relative to it, has ended its burn-in


@dataclasses.dataclass(frozen=True, eq=False)
class FailureRates:
    """The rates of one model under one kind of maintenance, in the long run or over a horizon.

    All periods and all parameters use common random numbers, so the rates are smooth in both.
    A rate is NaN where it takes too many events to simulate.
    """

    source: Source
    label: str | None  # of the maintenance; None if it renews
    covariates: Values
    horizon: float | None
    cost_ratio: float  # maintenance to failure: about the failures in a good period
    replicates: int
    words: np.ndarray
    weights: np.ndarray | None = None  # what a failure of each cause counts for

    @functools.cached_property
    def closed(self) -> bool:
        """Whether a system that is left alone has its mean count in closed form."""
        return self._simulator(np.ones(1)).scenario.closed

    @property
    def exact(self) -> bool:
        """Whether no simulation is needed: a closed form, under maintenance that renews."""
        return self.closed and self.label is None

    @functools.cached_property
    def typical_period(self) -> float:
        """The age by which a new system's failures would have cost one maintenance."""
        budgets = self.cost_ratio * 0.25 ** np.arange(POINTS)
        unweighted = dataclasses.replace(self, weights=None)
        simulator = unweighted._simulator(np.array([1e300]))
        values = self.source.repeated(POINTS)
        (piece,) = simulator.pieces(
            continuations.first_failure, values, np.ones((1, 1)), budgets=budgets
        )
        ages = piece.values[np.isfinite(piece.values) & (piece.values > 0)]
        if not ages.size:
            simulator.require_whole(piece)
            raise ModelError("Under this model a new system never fails.")
        return float(ages[0])

    @functools.cached_property
    def paths(self) -> int:
        """The histories to simulate, so that they hold about `replicates` periods in all."""
        cycles = 1.0
        if self.label is not None:
            cycles = self.horizon / self.typical_period if self.horizon else _FEWEST_CYCLES
        if self.source.model._traits.latent:
            cycles = min(cycles, 8)  # a frailty is drawn only once a history
        return max(int(self.replicates / max(cycles, 1)), _FEWEST_PATHS)

    def at(
        self, periods: np.ndarray, paths: int | None = None, values: np.ndarray | None = None
    ) -> np.ndarray:
        """A row of rates for each row of parameter `values`; by default one, at the estimate."""
        values = self.source.repeated(1) if values is None else values
        paths = paths or self.paths
        horizon = self.horizon
        if self.label is None:
            counts = self.mean_counts(periods, paths, values)
            if horizon is None:
                return counts / periods
            whole = actions(horizon, periods)
            rest = self.mean_counts(horizon - whole * periods, paths, values)
            return (np.where(whole > 0, whole * counts, 0.0) + rest) / horizon
        if horizon is None:
            cycles = self._burn_in + max(self._burn_in, _FEWEST_CYCLES)
            ages = periods[:, None] * [self._burn_in, cycles]
        else:
            cycles = int(max(horizon / periods.min(), horizon / self.typical_period))
            ages = np.tile([0.0, horizon], (len(periods), 1))
        most = int(8 * max(cycles, _FEWEST_CYCLES) * max(self.cost_ratio, 1))
        counts = self._totals(self._simulator(ages[:, 1], periods), ages, paths, values, most)
        return np.diff(counts.mean(axis=1))[..., 0] / np.diff(ages)[..., 0]

    def mean_counts(self, ages: np.ndarray, paths: int, values: np.ndarray) -> np.ndarray:
        """The failures by each age with no maintenance: a row for each row of `values`."""
        return self._left_alone(ages, paths, values, self._steps // 4).mean(axis=1)

    @functools.cached_property
    def unmaintained(self) -> float:
        """The rate with no maintenance at all; infinite if it grows without limit."""
        values = self.source.repeated(1)
        latent = self.source.model._traits.latent
        paths = self.paths if latent else max(self.replicates // 8, _FEWEST_PATHS)
        if self.horizon is not None:
            ages = np.full(POINTS, self.horizon)
            paths = max(paths, int(self.replicates * min(self.typical_period / self.horizon, 1)))
            counts = self._left_alone(ages, paths, values, 8 * self._steps)
            return float(counts[..., 0].mean()) / self.horizon
        first = self.typical_period * (2.0**20 if self.closed else 1 / 16)
        for start in first / 2.0 ** np.array([0, 24]):
            ages = start * 2.0 ** np.arange(POINTS)
            rates = _window_rates(self._left_alone(ages, paths, values, self._steps)[0], ages)
            if rates.shape[1] >= 3:
                return _limit(rates)
        return np.inf

    @property
    def _steps(self) -> int:
        bare = self._simulator(np.ones(1)).is_bare
        return int((_STEPS_OF_A_BARE_LIKELIHOOD if bare else _STEPS) * max(self.cost_ratio / 8, 1))

    @functools.cached_property
    def _burn_in(self) -> int:
        """The periods after which a maintained system has forgotten that it was new."""
        period = np.array([self.typical_period / 4])
        ages = period * 2.0 ** np.minimum(np.arange(POINTS), 11)
        simulator = self._simulator(ages[-1:], period)
        values = self.source.repeated(1)
        counts = self._totals(simulator, ages[None], 256, values, 16 * self._steps)[0, :, 0]
        rates = _window_rates(counts[:, :12], ages[:12])
        if rates.shape[1] < 3 or _limit(rates) == np.inf:
            raise ModelError(
                Message(
                    "This maintenance never removes all the wear, so failures come ever faster "
                    "whatever its period, and the long run has no finite cost. ",
                    InPython(
                        "Give the service life as horizon=, or plan replacements with "
                        "effect=Perfect().",
                        Message("To plan renewals, give ", option(pm="perfect"), "."),
                    ),
                )
            )
        excess = rates - rates[:, -1:]
        apart = np.abs(excess.mean(axis=0)) > _SETTLED * rates[:, -1].mean() + 3 * _error(excess)
        return int(2 ** np.clip(np.flatnonzero(apart).max(initial=0) + 1, 4, 10))

    def _left_alone(
        self, ages: np.ndarray, paths: int, values: np.ndarray, most: int
    ) -> np.ndarray:
        """Mean counts as (values, paths, ages), with no maintenance."""
        order = np.argsort(ages)
        simulator = self._simulator(ages[order[-1:]])
        grid = ages[None, order]
        if self.closed:
            (piece,) = simulator.pieces(continuations.count_law, values, grid)
            counts = piece.values[..., :-1]
        else:
            counts = self._totals(simulator, grid, paths, values, most)[:, :, 0]
        return counts[..., np.argsort(order)]

    def _totals(
        self, simulator: Paths, ages: np.ndarray, paths: int, values: np.ndarray, most: int
    ) -> np.ndarray:
        """Return cumulative intensities as (values, paths, systems, ages), within `most` steps."""
        totals = np.empty((len(values) * paths, *ages.shape))
        for piece in simulator.pieces(
            continuations.failure_totals,
            np.repeat(values, paths, axis=0),
            ages,
            streams=np.tile(np.arange(paths), len(values)),
            most_steps=min(most, MOST_STEPS),
        ):
            totals[:, piece.systems] = piece.values
        return totals.reshape(len(values), paths, *ages.shape)

    def _simulator(self, ends: np.ndarray, periods: np.ndarray | None = None) -> Paths:
        """New systems that run to these ends, each maintained at one of the periods."""
        scenario = Scenario(self.source, ends, covariates=self.covariates, weights=self.weights)
        if periods is not None and self.label is not None:
            scenario = scenario.replace(planned=MaintenancePlan({self.label: [Periodic(periods)]}))
        return Paths(scenario, self.words, common=True)


def actions(horizon: float, periods: np.ndarray) -> np.ndarray:
    """How often maintenance is done within a horizon. None is done at its very end."""
    return np.ceil(horizon / periods * (1 - 1e-12)) - 1


def _window_rates(counts: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Each path's rate from one age to the next, as far as all paths got."""
    reached = np.logical_and.accumulate((counts < 1e150).all(axis=0))
    return np.diff(counts[:, reached]) / np.diff(ages[reached])


def _error(values: np.ndarray) -> np.ndarray:
    """Return the Monte Carlo standard error of a mean over paths."""
    return values.std(axis=0) / np.sqrt(len(values))


def _limit(rates: np.ndarray) -> float:
    """Extrapolate the rates over windows that double in length, by Aitken's delta-squared process.

    A power of the age changes by a constant factor in each, so the rest is a geometric series.
    """
    changes = np.diff(rates[:, -3:])
    last = float(rates[:, -1].mean())
    before, change = changes.mean(axis=0)
    if abs(change) <= 4 * _error(changes)[1] + 1e-9 * last or change * before <= 0:
        return last
    factor = change / before
    if factor >= (0.9 if change > 0 else 1.0):
        return np.inf if change > 0 else 0.0
    limit = last + change * factor / (1 - factor)
    return float(limit) if limit > 1e-6 * last else 0.0
