"""Did a change help? The rate of failures after a known moment against that before it."""

import dataclasses
import functools
from typing import Literal

import numpy as np

from .._core.errors import DataError, warn
from .._core.results import TestResult
from .._data.fleet import FAILURE, Fleet
from .._data.kinds import as_fleet
from .._data.moments import Moment, ages_at
from .._inference.arguments import require_choice
from .._inference.quantity import Quantity, solve_rising

_CLEAR_TREND = 2.0  # standard errors


@dataclasses.dataclass(frozen=True, kw_only=True)
class ChangeTest(TestResult):
    """A test of a change. Its `statistic` is the `ratio` of the rate after to the rate before.

    Attributes
    ----------
    ratio
        A float with an exact `interval()`. Below 1, failures became rarer.
    before, after : int
        The failures of the systems that were observed on both sides.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([1, 3, 4, 6, 8, 9, 13, 17], end=20)
    >>> test = jr.change_test(fleet, at=10)
    >>> test.before, test.after
    (6, 2)
    """

    ratio: Quantity
    before: int
    after: int

    def __str__(self) -> str:
        lower, upper = self.ratio.interval()
        return (
            f"{self.method}: {self.before:,} failures before and {self.after:,} after; rate ratio "
            f"{self.ratio:.3g} (95% confidence interval {lower:.3g} to {upper:.3g}), "
            f"p-value {self.p_value:.4g}"
        )


def change_test(
    fleet: Fleet,
    *,
    at: Moment,
    alternative: Literal["two-sided", "decreasing", "increasing"] = "two-sided",
) -> ChangeTest:
    """Test whether the rate of failures changed at a date or an age.

    Each system is compared with itself, at a constant rate of its own on either side. Given its
    total, its failures after the change are then binomial, so the test and the confidence interval
    are exact. A warning says if the rate drifts within the two sides, which would pass for a
    change.

    Parameters
    ----------
    fleet
        The histories. Systems that were observed on one side only tell nothing.
    at
        A date or an age: one for all, one for each system, or a column of ages. It must not have
        been chosen by looking at the failures.
    alternative
        "decreasing" asks only whether the change helped.

    Returns
    -------
    A result with `p_value`, and the `ratio` of the rates with its `interval()`.

    Examples
    --------
    >>> test = jr.change_test(jr.Fleet.from_times([1, 3, 4, 6, 8, 9, 13, 17], end=20), at=10)
    >>> round(test.ratio, 2), round(test.p_value, 2)
    (0.33, 0.29)
    """
    fleet = as_fleet(fleet, "change_test")
    require_choice("alternative", alternative, ("two-sided", "decreasing", "increasing"))
    system = fleet.system_index
    moment = ages_at(fleet, at, "at")[system]
    late = np.clip(fleet.time - moment, 0, fleet.gap) * fleet.observed
    early = fleet.gap * fleet.observed - late
    time_before, time_after = np.bincount(system, early), np.bincount(system, late)
    both = (time_before > 0) & (time_after > 0)
    failed = (fleet.kind == FAILURE) & fleet.observed & both[system]
    if not failed.any():
        raise DataError(
            "No system that failed was observed both before and after the change. Check at=."
        )
    totals = np.bincount(system, failed)
    after = int(np.sum(failed & (fleet.time > moment)))
    # Systems with the same odds of failing after the change make one binomial.
    odds, groups = np.unique(time_after[totals > 0] / time_before[totals > 0], return_inverse=True)
    sizes = np.bincount(groups, totals[totals > 0]).astype(int)

    null = _binomial_sum(odds, sizes)
    falling, rising = null[: after + 1].sum(), null[after:].sum()
    one_sided = {"decreasing": falling, "increasing": rising}
    p_value = min(float(one_sided.get(alternative, 2 * min(falling, rising))), 1.0)
    drift = _drift(fleet, failed, moment, early, late)
    if abs(drift) > _CLEAR_TREND:
        warn(
            f"The rate also {'rises' if drift > 0 else 'falls'} within the time before and after "
            f"the change (Laplace statistic {drift:.2f}), and the ratio includes that drift. To "
            "separate them, fit a model with a covariate that switches at the change."
        )
    ratio = _ratio(odds, sizes, after)
    method = f"Exact test of a change, {alternative}"
    before = int(sizes.sum()) - after
    return ChangeTest(float(ratio), p_value, method, ratio=ratio, before=before, after=after)


def _binomial_sum(odds: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The probabilities of a sum of binomials, from 0 on."""
    from scipy.stats import binom

    masses = np.ones(1)
    for own, size in zip(odds, sizes, strict=True):
        masses = np.convolve(masses, binom.pmf(np.arange(size + 1), size, own / (1 + own)))
    return masses


def _ratio(odds: np.ndarray, sizes: np.ndarray, after: int) -> Quantity:
    """The conditional maximum-likelihood estimate of the rate ratio, with its exact interval."""
    total = int(sizes.sum())
    target = np.clip(after, 0.5, total - 0.5)
    centre = solve_rising(lambda ratio: sizes @ (1 - 1 / (1 + ratio * odds)), target, 1.0)
    # Any other ratio is an exponential tilt of the distribution at this one, which does not
    # underflow near the count seen.
    with np.errstate(divide="ignore"):
        logs = np.log(_binomial_sum(odds * centre, sizes))

    limit = functools.partial(_exact_limit, centre, logs, after)
    estimate = {0: 0.0, total: np.inf}.get(after, centre)  # all failures may be on one side
    return Quantity.of(estimate, limit, "exact")


def _exact_limit(centre: float, logs: np.ndarray, after: int, confidence: float) -> float:
    """A confidence bound of the ratio, from the log probabilities of each count at `centre`."""
    from scipy.special import softmax

    least = after + 1 if confidence > 0.5 else after
    if not 0 < least < len(logs):
        return np.inf if least else 0.0
    counts = np.arange(len(logs))
    return centre * solve_rising(
        lambda tilt: softmax(logs + counts * np.log(tilt))[least:].sum(), confidence, 1.0
    )


def _drift(
    fleet: Fleet, failed: np.ndarray, moment: np.ndarray, early: np.ndarray, late: np.ndarray
) -> float:
    """Laplace's trend statistic, with a rate for each system on each side.

    `early` and `late` are the observed lengths of each interval before and after the change.
    """
    system = fleet.system_index
    score, variance = 0.0, 1e-300
    before = (early, fleet.time - fleet.gap + early / 2, fleet.time <= moment)
    after = (late, fleet.time - late / 2, fleet.time > moment)
    for length, middle, side in (before, after):
        exposure = np.maximum(np.bincount(system, length), 1e-300)
        centre = (np.bincount(system, length * middle) / exposure)[system]
        spread = np.bincount(system, length * ((middle - centre) ** 2 + length**2 / 12)) / exposure
        free = failed & side & (fleet.time < fleet.end[system])
        score += np.sum((fleet.time - centre)[free])
        variance += spread[system[free]].sum()
    return float(score / np.sqrt(variance))
