"""What one kind of unit does, at the estimates and under draws of its parameters.

Each figure has a first row at the estimates and, if anything was estimated, a row for each draw.
"""

import dataclasses
from collections.abc import Callable, Hashable
from typing import TypeAlias

import numpy as np

from .._core.errors import ModelError, warn
from .._core.keys import substream
from .._data.fleet import FAILURE, Fleet
from .._data.names import listed, name_key
from .._future.failure_rates import POINTS, FailureRates
from .._future.new_systems import (
    Life,
    Values,
    cumulative_hazards,
    fixed_life,
    is_renewal,
    lives,
    require_described,
)
from .._future.scenario import new_system
from .._future.sources import Source
from .._inference.arguments import model_of, require_positive
from .._inference.estimated import AbstractEstimated
from .._models.model import AbstractModel
from .._models.repair.repair_process import RepairProcess
from .._parts.baseline import AbstractBaseline
from .._parts.repairs import Perfect
from .._simulation.plan import Plan
from . import downtime

ModelLike: TypeAlias = AbstractEstimated | AbstractModel | AbstractBaseline

# Times within this factor share a lattice, on which the least of them still has 256 steps.
_SPREAD = 16
# A unit's steady rate is read from about its 40th failure to its 80th. Later would cost more steps;
# `_UNSETTLED` checks that it is late enough.
_FAILURES_TO_SETTLE = 40
# With common random numbers, which give 320 failures to compare with those at the estimate.
_PATHS_A_DRAW = 8
_UNSETTLED = 0.1  # a larger relative gap from the long-run rate draws a warning


@dataclasses.dataclass(frozen=True, eq=False)
class Process:
    """The failures or the repairs of a unit."""

    given: ModelLike
    model: AbstractModel
    covariates: Values

    @staticmethod
    def of(given: ModelLike, covariates: Values) -> "Process":
        is_baseline = isinstance(given, AbstractBaseline)
        model = RepairProcess(given, Perfect()) if is_baseline else model_of(given)  # type: ignore[arg-type]
        read = set(map(name_key, model.columns))
        own = {name: x for name, x in (covariates or {}).items() if name_key(name) in read}
        require_described(model, own, "The unit")
        return Process(given, model, own)

    @property
    def unit(self) -> str | None:
        data = self.given.data if isinstance(self.given, AbstractEstimated) else None
        return data.account.unit if isinstance(data, Fleet) else None


@dataclasses.dataclass(frozen=True, eq=False)
class Kind:
    """A kind of unit. Its copies fail independently, under the same parameters."""

    failures: Process
    repairs: Process | float | None

    @staticmethod
    def of(failures: ModelLike, repairs: ModelLike | float | None, covariates: Values) -> "Kind":
        """Check the arguments of a `Component`, and build its kind from them."""
        up = Process.of(failures, covariates)
        down: Process | float | None = None
        if isinstance(repairs, ModelLike):
            down = Process.of(repairs, covariates)
            _require_durations(down)
        elif repairs is not None:
            if np.ndim(repairs):
                raise ModelError(
                    "repairs must be a fit, a distribution or one fixed duration. Fit a list of "
                    "repair times first: fit(Lifetime(LogNormal()), Fleet.from_lifetimes(times))."
                )
            down = require_positive("repairs", repairs)
        kind = Kind(up, down)
        used = {name for process in kind.processes for name in process.covariates or ()}
        unused = [name for name in covariates or () if name not in used]
        if unused:
            raise ModelError(f"covariates names {listed(unused)}, which the model lacks.")
        return kind

    @property
    def processes(self) -> list[Process]:
        return [x for x in (self.failures, self.repairs) if isinstance(x, Process)]


def _require_durations(repairs: Process) -> None:
    """Refuse a fit of recurrent events in the place of the repair times."""
    given = repairs.given
    if isinstance(given, AbstractEstimated) and isinstance(given.data, Fleet):
        fleet = given.data
        several = np.bincount(fleet.system_index, fleet.kind == FAILURE).max() > 1
        if several and not repairs.model._is_renewed_by(FAILURE):
            raise ModelError(
                "repairs must be a distribution of durations, and this fit is of recurrent events. "
                "Give the failures first, and then the repair times."
            )


class Evaluation:
    """One question put to a diagram. All copies of a fit meet the same draws."""

    def __init__(self, replicates: int, words: np.ndarray) -> None:
        self._replicates = replicates
        self._words = words
        self._draws: dict[int, np.ndarray] = {}
        self._lives: dict[Process, list[Life]] = {}
        self._figures: dict[Hashable, np.ndarray] = {}

    def reliability(self, kind: Kind, times: np.ndarray) -> np.ndarray:
        """The probability that a new unit has no failure by each time."""

        def figure() -> np.ndarray:
            hazards = cumulative_hazards(
                self._plan(kind.failures), self._values(kind.failures), times
            )
            if np.isnan(hazards).any():
                raise ModelError("The model's chance of no failure is NaN at some of these times.")
            return np.exp(-hazards)

        return self._once((kind, "reliability", times.tobytes()), figure)

    def means(self, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
        """The mean time to a failure, and of a repair."""
        repairs = self._repairs(kind)
        up = self._once((kind.failures, "mean"), lambda: self._mean_up_time(kind.failures))
        down = np.array([[x.mean] for x in repairs])
        if np.isinf(down[0]):
            raise ModelError("The repair time has no finite mean, so there is no steady state.")
        # A draw with an endless mean must still give an availability of 0 or 1.
        return np.minimum(up, 1e150), np.minimum(down, 1e100)

    def _mean_up_time(self, process: Process) -> np.ndarray:
        """The long-run MTBF: the mean life under renewals, and otherwise simulated."""
        if self._renews(process):
            return np.array([[x.mean] for x in self._life(process)])
        model = process.model
        rate = np.inf
        if model._traits.state_rule and not (model._traits.latent or model._traits.retires):
            source = Source(model, None)
            rates = FailureRates(source, None, process.covariates, None, 1.0, 8192, self._words)
            rate = rates.unmaintained
        if not 0 < rate < np.inf:
            raise ModelError(
                "This unit's rate of failure settles at no one level, so there is no steady state "
                "to give. Ask for availability(times) or mean_availability(horizon)."
            )
        # Control variate: dividing by the paths' error at the estimate lets few serve each draw.
        ages = np.linspace(1, 2, POINTS) * _FAILURES_TO_SETTLE / rate
        counts = rates.mean_counts(ages, _PATHS_A_DRAW, self._values(process))
        late = np.nan_to_num(counts[:, -1] - counts[:, 0], nan=np.inf)
        if len(late) > 1 and abs(late[0] / _FAILURES_TO_SETTLE - 1) > _UNSETTLED:
            warn("The unit takes long to settle, so the interval of its steady state is rough.")
        return (late[0] / np.maximum(late, 1e-100) / rate)[:, None]

    def availability(self, kind: Kind, times: np.ndarray, *, to_average: bool) -> np.ndarray:
        """The point availability at each time, with a lattice for each range of times.

        An average needs only one lattice, as its first steps count for little.
        """

        def figure() -> np.ndarray:
            parts = [np.zeros((1, len(times)))]
            left = times > 0
            self._repairs(kind)  # raises if there are none, even where all times are zero
            while left.any():
                horizon = times[left].max()
                here = left & (to_average | (times >= horizon / _SPREAD))
                nodes = np.linspace(0, horizon, downtime.NODES + 1)
                down = self._chances_down(kind, horizon)
                parts.append(np.array([np.interp(times, nodes, row) for row in down]) * here)
                left &= ~here
            return 1 - np.sum(np.broadcast_arrays(*parts), axis=0)

        return self._once((kind, "availability", times.tobytes()), figure)

    def _chances_down(self, kind: Kind, horizon: float) -> np.ndarray:
        """The unavailability on an even lattice of times up to the horizon."""
        process = kind.failures
        downs = self._repairs(kind)
        values = self._values(process)
        count = max(len(values), len(downs))
        downs = downs * (count // len(downs))
        if self._renews(process):
            return downtime.by_renewals(
                self._life(process) * (count // len(values)), downs, horizon
            )
        if not process.model._traits.state_rule:
            raise ModelError("Availability needs a model with a state rule: an AbstractProcess.")
        source = Source(process.model._kept_in_service(), None)
        plan = new_system(source, process.covariates, horizon).plan()
        # Units of different kinds are independent, but only their chances are combined, so all may
        # share their random numbers.
        values = np.broadcast_to(values, (count, values.shape[1]))
        return downtime.by_simulation(plan, values, downs, horizon, self._words)

    def _renews(self, process: Process) -> bool:
        """Whether every repair leaves the unit as good as new, as under a constant rate."""
        traits = process.model._traits
        if traits.poisson and not traits.latent:
            return all(life.is_exponential for life in self._life(process))
        return is_renewal(process.model)

    def _repairs(self, kind: Kind) -> list[Life]:
        if kind.repairs is None:
            raise ModelError(
                "Availability needs each unit's repair times: use availability(failures, repairs) "
                "in place of a bare fit. Without them there is only reliability(times)."
            )
        if isinstance(kind.repairs, Process):
            return self._life(kind.repairs)
        return [fixed_life(kind.repairs)]

    def _life(self, process: Process) -> list[Life]:
        if process not in self._lives:
            self._lives[process] = lives(self._plan(process), self._values(process))
        return self._lives[process]

    def _plan(self, process: Process) -> Plan:
        return new_system(Source(process.model, None), process.covariates).plan()

    def _values(self, process: Process) -> np.ndarray:
        """The parameter values of a process: the estimate, and then any draws."""
        if id(process.given) not in self._draws:
            source = Source.of(process.given, process.model)
            rows = [source.repeated(1)]
            if source.estimated is not None and self._replicates:
                words = substream(self._words, len(self._draws))
                rows.append(source.draws(self._replicates, words))
            self._draws[id(process.given)] = np.concatenate(rows)
        return self._draws[id(process.given)]

    def _once(self, name: Hashable, figure: Callable[[], np.ndarray]) -> np.ndarray:
        if name not in self._figures:
            self._figures[name] = figure()
        return self._figures[name]
