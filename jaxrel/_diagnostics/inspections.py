"""Cumulative hazards of no assumed form, from failures known only to within an interval."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.caching import cached
from .._core.errors import DataError, warn
from .._data.counts import check_counts
from .._data.fleet import FAILURE, Fleet
from .._inference.arguments import tails
from .._models.columns import refuse_rows
from .risk_sets import numbers_at_risk, observed_ages
from .step_functions import StepFunction

_RESAMPLES = 399  # with the estimate that makes 400, of which a 2.5% tail holds ten
_FEWEST_AT_AN_AGE = 5  # with fewer inspections for each step, the bootstrap draws a warning
_TOLERANCE = 1e-3  # of the score of a step, relative to its exposure

Estimator = Callable[[np.ndarray], np.ndarray]  # from a weight for each system to the curve


class Stretches(NamedTuple):
    """Stretch r holds the steps `first[r]:stop[r]`, and `counts[r]` failures."""

    system: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    counts: np.ndarray

    def cover(self, values: np.ndarray, steps: int) -> np.ndarray:
        """For each step, the sum of `values` over the stretches that hold it."""
        opened, closed = (np.bincount(x, values, steps + 1) for x in (self.first, self.stop))
        return np.cumsum(opened - closed)[:-1]

    def within(self, steps: np.ndarray) -> np.ndarray:
        """For each stretch, the sum of the steps that it holds."""
        running = np.append(0.0, np.cumsum(steps))
        return running[self.stop] - running[self.first]


def most_likely(fleet: Fleet, lifetimes: bool) -> tuple[np.ndarray, Estimator]:
    """The ages of the steps, and the estimator that maximises the likelihood over their sizes.

    The likelihood is that of Poisson counts (Wellner and Zhang 2000), or of lives (Turnbull 1976).
    A failure with a time of its own lies in the instant before that time.
    """
    assert fleet.counts is not None
    observed = fleet.observed
    counts = np.nan_to_num(fleet.counts)
    timed = (fleet.kind == FAILURE) & observed
    starts = np.roll(fleet.time, 1)
    instants = np.nextafter(fleet.time, -np.inf)
    starts[fleet.offsets[:-1]] = 0.0
    shown = np.unique(fleet.time[observed])
    grid = np.unique(np.concatenate([shown, starts[observed], instants[timed]]))

    def stretches(rows: np.ndarray, ends: list[np.ndarray], counts: np.ndarray) -> Stretches:
        first, stop = (np.searchsorted(grid, x[rows], side="right") for x in ends)
        return Stretches(fleet.system_index[rows], first, np.maximum(first, stop), counts[rows])

    counted = stretches(counts > 0, [starts, fleet.time], counts)
    exact = stretches(timed, [instants, fleet.time], 1.0 * timed)
    failing = Stretches(*map(np.concatenate, zip(counted, exact, strict=True)))
    survived = [starts, np.where(timed & lifetimes, instants, fleet.time)]
    running = stretches(observed & ((counts == 0) | (not lifetimes)), survived, counts)

    def estimator(weights: np.ndarray) -> np.ndarray:
        exposure = np.round(running.cover(weights[running.system], grid.size), 6)
        # A resample needs only the digits that a percentile interval keeps.
        tolerance = 1e-9 if (weights == 1).all() else _TOLERANCE / 3
        own = failing.counts * weights[failing.system]
        steps = _steps(failing, own, exposure, lifetimes, tolerance)
        return np.cumsum(steps)[np.searchsorted(grid, shown)]

    return shown, estimator


def _steps(
    failing: Stretches, weights: np.ndarray, exposure: np.ndarray, lifetimes: bool, tolerance: float
) -> np.ndarray:
    """The nonparametric maximum-likelihood steps of the cumulative hazard, by L-BFGS-B."""
    from scipy.optimize import Bounds, minimize

    size = exposure.size
    possible = failing.cover(1.0 * (weights > 0), size) > 0.5
    # Where no life is known to get through, the step is infinite and explains all that hold it.
    certain = possible & (exposure == 0)
    weights = np.where(failing.within(1.0 * certain) > 0, 0.0, weights)
    free = possible & ~certain
    steps = np.zeros(size)
    if not weights.any():
        return np.where(certain, np.inf, steps)

    def loss(expected: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss and its gradient in the failures expected at each step, which are of a size."""
        steps[free] = expected / exposure[free]
        total = failing.within(steps)
        safe = np.clip(total, 1e-3 / exposure.sum(), 700 if lifetimes else None)
        logs, slopes = np.log(safe), 1 / safe
        if lifetimes:
            logs, slopes = np.log(-np.expm1(-safe)), 1 / np.expm1(safe)
        logs += slopes * (total - safe)  # a tangent below the least plausible total keeps it finite
        score = failing.cover(weights * slopes, size)[free] / exposure[free]
        return float(expected.sum() - weights @ logs), 1 - score

    expected = np.full(free.sum(), weights.sum() / free.sum())
    for _ in range(0 if lifetimes else 20):  # EM, which is quick while far from the maximum
        expected *= 1 - loss(expected)[1]
    options = {"ftol": 0.0, "gtol": tolerance, "maxiter": 20_000, "maxfun": 40_000, "maxcor": 20}
    expected = minimize(loss, expected, jac=True, bounds=Bounds(0), options=options).x
    if np.abs(np.minimum(expected, loss(expected)[1])).max() > _TOLERANCE:
        warn("The search for the steps stopped short of the maximum. Round the ages more coarsely.")
    return np.where(certain, np.inf, steps)


def _isotonic(fleet: Fleet) -> tuple[np.ndarray, Estimator]:
    """The isotonic regression of the counts so far on the age (Sun and Kalbfleisch 1995)."""
    from scipy.optimize import isotonic_regression

    assert fleet.counts is not None
    refuse_rows(
        fleet,
        ~fleet.observed | (fleet.kind == FAILURE),
        "the pseudo-likelihood needs counts alone, from age zero and with no gap. Use "
        'estimator="likelihood".',
    )
    counts = np.nan_to_num(fleet.counts)
    seen = fleet.gap > 0
    totals = np.cumsum(counts)
    totals = (totals - (totals - counts)[fleet.offsets[:-1]][fleet.system_index])[seen]
    ages, places = np.unique(fleet.time[seen], return_inverse=True)

    def estimator(weights: np.ndarray) -> np.ndarray:
        own = weights[fleet.system_index[seen]]
        sizes, sums = np.bincount(places, own), np.bincount(places, own * totals)
        some = sizes > 0
        fitted = isotonic_regression(sums[some] / sizes[some], weights=sizes[some]).x
        return np.append(0.0, fitted)[np.cumsum(some)]

    return ages, estimator


class Resampled:
    """A curve by some `method`, and percentile bootstrap intervals once they are asked for.

    The method is "likelihood", "pseudo-likelihood", or "lifetimes" for a survival function.
    """

    def __init__(self, fleet: Fleet, method: str) -> None:
        self.fleet, self.method = fleet, method

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """The ages of the steps, and the estimate from each on."""
        ages, estimator = self._estimator()
        return ages, self._shown(estimator(np.ones(len(self.fleet))))

    def __call__(self, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The standard error and the two ends of the pointwise interval at each step."""
        lower, upper = np.quantile(self._curves, tails(level), axis=0)
        return self._curves.std(axis=0, ddof=1), lower, upper

    def _estimator(self) -> tuple[np.ndarray, Estimator]:
        if self.method == "pseudo-likelihood":
            return _isotonic(self.fleet)
        return most_likely(self.fleet, lifetimes=self.method == "lifetimes")

    def _shown(self, hazards: np.ndarray) -> np.ndarray:
        return np.exp(-hazards) if self.method == "lifetimes" else hazards

    @cached
    def _curves(self) -> np.ndarray:
        """The curve of each resample, with its value at the start in front."""
        count = len(self.fleet)
        random = np.random.default_rng(0)
        if count < 2:
            raise DataError("Intervals come from resampling systems, and there is only one.")
        ages, estimator = self._estimator()
        if self.fleet.observed.sum() < _FEWEST_AT_AN_AGE * ages.size:
            warn(
                "Few systems were inspected at each age. The curve then converges slowly, and "
                "intervals from resampling may cover less often than their level."
            )
        draws = (
            np.bincount(random.integers(count, size=count), None, count) for _ in range(_RESAMPLES)
        )
        return self._shown(np.pad([estimator(1.0 * x) for x in draws], ((0, 0), (1, 0))))


def inside_a_count(fleet: Fleet, ages: np.ndarray) -> np.ndarray:
    """For each age, whether failures were counted over a stretch that holds the time before it."""
    assert fleet.counts is not None
    counted = np.nan_to_num(fleet.counts) > 0
    starts, ends = np.sort((fleet.time - fleet.gap)[counted]), np.sort(fleet.time[counted])
    begun = np.searchsorted(starts, ages * (1 - 1e-12))  # a start is a difference, and so rounded
    return begun > np.searchsorted(ends, ages)


def mean_of_counts(fleet: Fleet, method: str) -> StepFunction:
    """The mean cumulative function of panel count data, by the given method."""
    check_counts(fleet)
    band = Resampled(fleet, method)
    starts, ends = observed_ages(fleet)
    ages, estimate = band.curve()
    return StepFunction(
        times=ages,
        estimate=estimate,
        start=float(starts[0]),
        end=float(ends[-1]),
        method=f"Maximum {method}",
        quantity="failures",
        _interval_method="bootstrap",
        _band=band,
        _may_come_earlier=inside_a_count(fleet, ages),
        _at_risk=numbers_at_risk(fleet),
    )
