"""Reliability growth in a development test: the Crow-AMSAA model, and Duane's line."""

import dataclasses
import functools
from typing import Literal, NamedTuple

import numpy as np

from .._core.errors import DataError, ModelError, warn
from .._core.keys import Key, generator, key_words, whole_number
from .._core.results import TestResult
from .._data.account import as_lines
from .._data.calendar import in_unit
from .._data.fleet import FAILURE, Fleet
from .._data.kinds import as_fleet
from .._data.names import counted, listed, quoted
from .._inference.arguments import require_choice, require_positive
from .._inference.quantity import Quantity
from .._models.columns import refuse_rows
from .._simulation.design import ends_at_a_failure
from .crow_bounds import cramer_von_mises, mtbf_factor
from .projection import Projection, project

_DRAWS = 100_000  # of the pivots; a 5% tail then has a Monte Carlo error of 0.07%
_NUMBERS_AT_ONCE = 2**21  # 16 MB of random numbers


class Duane(NamedTuple):
    """Duane's least-squares line: cumulative MTBF = `coefficient` x time^`slope`.

    `cumulative_mtbf` and `mtbf` are read off it at the end of the test. It has no valid
    confidence intervals.
    """

    slope: float
    coefficient: float
    cumulative_mtbf: float
    mtbf: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Growth:
    """The Crow-AMSAA model of a test: H(t) = rate t^shape failures by the test time t.

    `shape`, `mtbf`, `cumulative_mtbf` and `time_to` give floats that have an `interval()`.

    Attributes
    ----------
    times : array (failures,)
        The test time of each failure, in order.
    stopped : str
        "time" or "failure".

    Examples
    --------
    >>> test = jr.growth(jr.Fleet.from_times([3, 10, 25, 60, 140], end=200))
    >>> round(test.growth_rate, 2), round(test.cumulative_mtbf, 1)
    (0.54, 40.0)
    """

    times: np.ndarray
    stopped: str
    _ends: np.ndarray  # of each clock
    _clocks: np.ndarray  # of each failure
    _rows: np.ndarray
    _fleet: Fleet

    @property
    def end(self) -> float:
        """The test time at the end."""
        if len(self._ends) > 1 and (np.ptp(self._ends) or self.stopped == "failure"):
            raise ModelError(
                "Systems that stop at different ages have an exact shape, but no one MTBF. Fit "
                "RepairProcess(PowerLaw()), and ask for the hazard at the age that you mean."
            )
        return float(self._ends[0])

    @property
    def shape(self) -> Quantity:
        """The maximum-likelihood shape, with an exact interval. Below 1, reliability grows."""
        return Quantity.of(len(self.times) / self._logs.sum(), self._limit_of_shape, "exact")

    def _limit_of_shape(self, confidence: float) -> float:
        from scipy.special import gammaincinv

        return gammaincinv(len(self._logs), confidence) / self._logs.sum()

    @property
    def unbiased_shape(self) -> float:
        """The shape without its upward bias; NaN if there are too few failures for one."""
        if len(self._logs) == 1:
            return np.nan
        return float((len(self._logs) - 1) / self._logs.sum())

    @property
    def growth_rate(self) -> float:
        """One less the shape."""
        return 1 - self.shape

    @property
    def rate(self) -> float:
        """The rate of the power law, as `PowerLaw` takes it."""
        return len(self.times) / len(self._ends) / self.end**self.shape

    @property
    def cumulative_mtbf(self) -> Quantity:
        """The whole running time over the failures, with an exact confidence interval."""
        estimate = self.end * len(self._ends) / len(self.times)
        return Quantity.of(estimate, self._limit_of_cumulative_mtbf, "exact")

    def _limit_of_cumulative_mtbf(self, confidence: float) -> float:
        from scipy.special import gammainccinv

        # A test that stops at a time counts one more failure towards the lower limit.
        count = len(self.times)
        if confidence < 0.5 and self.stopped == "time":
            count += 1
        return self.end * len(self._ends) / gammainccinv(count, confidence)

    @property
    def mtbf(self) -> Quantity:
        """The demonstrated MTBF, which is that at the end of the test, with Crow's bounds."""
        return Quantity.of(self.cumulative_mtbf / self.shape, self._limit_of_mtbf, "Crow")

    def _limit_of_mtbf(self, confidence: float) -> float:
        return self.mtbf * mtbf_factor(len(self.times), self.stopped == "failure", confidence)

    @property
    def duane(self) -> Duane:
        """The line through the cumulative MTBF at each failure, on log scales."""
        if not np.ptp(self.times):
            raise DataError("Duane's line needs failures at two or more different times.")
        mtbfs = self.times * len(self._ends) / np.arange(1, len(self.times) + 1)
        slope, intercept = np.polyfit(np.log(self.times), np.log(mtbfs), 1).tolist()
        cumulative = float(np.exp(intercept) * self.end**slope)
        return Duane(slope, float(np.exp(intercept)), cumulative, cumulative / (1 - slope))

    def time_to(self, mtbf: float, *, key: Key = 0) -> Quantity:
        """The total test time at which the demonstrated MTBF reaches a goal, if growth goes on.

        Its confidence interval is approximate: percentiles over the exact pivots of the shape
        and the count. The upper end is infinite if the data do not rule out that nothing grows.
        """
        goal = require_positive("mtbf", mtbf)
        count = len(self.times)
        random = generator(key_words(key), 0)
        shapes = random.standard_gamma(len(self._logs), _DRAWS) / self._logs.sum()
        # A count that was stopped at a time is Poisson, and takes Jeffreys' half failure.
        means = random.standard_gamma(count + 0.5 if self.stopped == "time" else count, _DRAWS)
        # The estimate goes first, and the draws follow it.
        shapes, means = np.append(self.shape, shapes), np.append(count, means)
        ratios = goal * shapes * means / (self.end * len(self._ends))
        with np.errstate(over="ignore", divide="ignore"):
            times = self.end * ratios ** (1 / np.maximum(1 - shapes, 0))
        if self.shape >= 1:
            outcome = "is never reached" if ratios[0] > 1 else "is met now, but will not stay so"
            warn(
                f"The shape is {self.shape:.3g}, so reliability does not grow: the goal {outcome}."
            )
        return Quantity.of(
            times[0], functools.partial(np.quantile, times[1:], method="inverted_cdf"), "pivotal"
        )

    def goodness_of_fit(self, *, replicates: int = 9999, key: Key = 0) -> TestResult:
        """The Cramer-von Mises test of the power law, by its exact, simulated null distribution."""
        count = len(self._logs)
        random = generator(key_words(key), 0)
        if count < 2:
            raise DataError("A test of fit needs two or more failures before the end.")
        observed = float(cramer_von_mises(self._logs))
        batch = max(_NUMBERS_AT_ONCE // count, 1)
        sizes = np.diff([*range(0, whole_number("replicates", replicates), batch), replicates])
        drawn = np.concatenate(
            [cramer_von_mises(random.standard_exponential((size, count))) for size in sizes]
        )
        p_value = (1 + int(np.count_nonzero(drawn >= observed))) / (1 + replicates)
        return TestResult(observed, p_value, "Cramer-von Mises test of the power law")

    def projection(
        self,
        *,
        mode: str = "mode",
        effectiveness: str = "effectiveness",
        handbook: Literal["189A", "189C"] = "189C",
    ) -> Projection:
        """The MTBF once the fixes that were put off to the end of the test are in.

        Parameters
        ----------
        mode
            The column of each failure's mode. Its name starts with A if it will not be fixed, BC
            if it was fixed during the test, and BD if it will be fixed after it.
        effectiveness
            The column of the share of a BD mode's rate that its fix removes.
        handbook
            MIL-HDBK-189A uses unbiased shapes, and 189C plain ones.
        """
        require_choice("handbook", handbook, ("189A", "189C"))
        if len(self._ends) > 1:
            raise ModelError('A projection is of one test. Use growth(fleet, clock="shared").')
        shape = self.unbiased_shape if handbook == "189A" else float(self.shape)
        return project(
            self._fleet, self._rows, self.times, self.end, shape, mode, effectiveness, handbook
        )

    @property
    def _logs(self) -> np.ndarray:
        """log(T / t) of each failure that did not stop its clock."""
        logs = np.sort(np.log(self._ends[self._clocks] / self.times))
        return logs[len(self._ends) :] if self.stopped == "failure" else logs

    def __repr__(self) -> str:
        def with_interval(quantity: Quantity) -> str:
            lower, upper = quantity.interval(level=0.9)
            return f"{quantity:,.5g} (90% confidence interval {lower:,.4g} to {upper:,.4g})"

        facts = [
            ("Crow-AMSAA", f"{counted(len(self.times), 'failure')}, stopped at a {self.stopped}"),
            ("Shape", f"{with_interval(self.shape)}; unbiased {self.unbiased_shape:.4g}"),
        ]
        try:
            facts.append(("Demonstrated MTBF", f"{with_interval(self.mtbf)} at {self.end:,.7g}"))
            facts.append(("Cumulative MTBF", with_interval(self.cumulative_mtbf)))
        except ModelError as reason:
            facts.append(("MTBF", str(reason)))
        return as_lines(facts)


def growth(
    fleet: Fleet,
    *,
    stopped: Literal["time", "failure"] | None = None,
    clock: Literal["shared", "own"] | None = None,
) -> Growth:
    """Fit the Crow-AMSAA model of reliability growth, with its exact bounds.

    Parameters
    ----------
    fleet
        The failures of a test that was observed from its start.
    stopped
        Whether the test ran to a set "time", or to a set "failure". The bounds differ. It may be
        left out only if the test ran on after its last failure.
    clock
        Needed for several systems. Prototypes that get the same fixes go on one "shared" clock,
        the sum of their running times; without dates, they are taken to have run side by side.
        Systems in the field each keep their "own" age.

    Returns
    -------
    A result with `shape`, `mtbf`, `cumulative_mtbf`, `duane`, `time_to(mtbf)`,
    `goodness_of_fit()` and `projection()`.

    Examples
    --------
    >>> test = jr.growth(jr.Fleet.from_times([3, 10, 25, 60, 140], end=200))
    >>> round(test.shape, 2), round(test.mtbf)
    (0.46, 87)
    """
    fleet = as_fleet(fleet, "growth")
    if clock is None and len(fleet) > 1:
        raise ValueError(
            'Say how the systems count time: clock="shared" for prototypes that get the same '
            'fixes, or clock="own" for systems in the field.'
        )
    require_choice("clock", clock or "own", ("shared", "own"))
    rows = np.flatnonzero((fleet.kind == FAILURE) & fleet.observed)
    _check_test(fleet, rows)
    running = fleet.gap * fleet.observed
    if clock == "shared":
        times, clocks, ends = _shared_clock(fleet, rows)
    else:
        clocks = fleet.system_index[rows]
        last = fleet.offsets[1:] - 1
        idle = np.cumsum(fleet.gap - running)
        ages = fleet.time - idle + np.append(0.0, idle[last[:-1]])[fleet.system_index]
        times, ends = ages[rows], ages[last]
    at_failure = ends_at_a_failure(fleet) if clock != "shared" else np.array([times.max()]) >= ends
    if stopped is None and at_failure.any():
        raise ValueError(
            'The record ends at a failure. Say stopped="failure" if the test was to stop at that '
            'failure, or stopped="time" if it ran to a set time; give that time as the end.'
        )
    require_choice("stopped", stopped or "time", ("time", "failure"))
    if stopped == "failure" and not at_failure.all():
        which = "The test" if len(ends) == 1 else f"System {quoted(fleet.ids[~at_failure][0])}"
        raise DataError(f'{which} runs on after any failure, so it was stopped="time".')
    order = np.argsort(times, kind="stable")
    found = Growth(times[order], stopped or "time", ends, clocks[order], rows[order], fleet)
    if not found._logs.sum() > 0:
        raise DataError("The shape needs a failure before the end of the test, and there is none.")
    return found


def _check_test(fleet: Fleet, failures: np.ndarray) -> None:
    """Refuse records that the exact theory does not cover, and warn of what is left out."""
    if not failures.size:
        raise DataError("No failure was observed, so there is no growth to measure.")
    refuse_rows(
        fleet,
        ~fleet.observed & (fleet.time <= fleet.entry[fleet.system_index]) & (fleet.time > 0),
        "the exact bounds need the test from its start. For a late entry, fit "
        "RepairProcess(PowerLaw()).",
    )
    refuse_rows(
        fleet,
        (fleet.kind == FAILURE) & (fleet.time == 0),
        "a failure at time zero breaks the power law. Give its exact time.",
    )
    if np.any(fleet.gap * ~fleet.observed):
        warn("Time that was not observed is taken as downtime, and is left off the test's clock.")
    if fleet.maintenance:
        warn(f"The events {listed(fleet.maintenance)} play no part in a model of growth.")


def _shared_clock(fleet: Fleet, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each failure, and at the end, the time that all systems have run by then."""
    stops = fleet.time
    calendar = fleet.calendar
    if calendar is not None:
        delays = in_unit(calendar.origin - calendar.origin.min(), calendar.unit)
        stops = stops + delays[fleet.system_index]
    edges = np.concatenate([(stops - fleet.gap)[fleet.observed], stops[fleet.observed]])
    order = np.argsort(edges, kind="stable")
    running = np.cumsum(np.repeat([1, -1], len(edges) // 2)[order])
    totals = np.append(0.0, np.cumsum(running[:-1] * np.diff(edges[order])))
    times = np.interp(stops[rows], edges[order], totals)
    closes = np.isclose(times, totals[-1], rtol=1e-12, atol=0)
    return np.where(closes, totals[-1], times), np.zeros(len(rows), int), totals[-1:]
