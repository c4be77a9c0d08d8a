"""Tests of whether failures come faster or slower with age."""

from typing import Literal, NamedTuple

import numpy as np

from .._calendar.confounding import trend_doubt
from .._core.errors import DataError, warn
from .._core.results import TestResult
from .._data.fleet import FAILURE, Fleet
from .._data.kinds import as_fleet
from .._inference.arguments import require_choice
from .._models.columns import refuse_rows
from .risk_sets import observed_windows

_ENOUGH_FOR_A_VARIANCE = 20  # systems
_QUESTIONS = {
    False: "does each system's own rate change as it ages?",
    True: "do older systems fail more often than younger ones?",
}


class _Failures(NamedTuple):
    """The observed failures, each on the clock of its system's observed time."""

    rows: np.ndarray
    system: np.ndarray
    time: np.ndarray
    end: np.ndarray
    free: np.ndarray  # false for a failure that closes observation: its place was not left open
    from_new: np.ndarray  # whether the clock began at age zero


def trend_test(
    fleet: Fleet,
    *,
    method: Literal["laplace", "mil-hdbk-189", "lewis-robinson"] = "laplace",
    alternative: Literal["two-sided", "increasing", "decreasing"] = "two-sided",
    pooled: bool = False,
) -> TestResult:
    """Test for a trend in the rate of failures, in one system or common to many.

    Each system has one rate of its own through all its pauses and downtime, and is judged over the
    ages when it was observed. A failure that ends a history counts as its end. Maintenance is not
    taken into account.

    Parameters
    ----------
    fleet
        The histories.
    method
        "laplace" and "mil-hdbk-189" test a Poisson process of constant rate. The first statistic
        is standard normal, and positive if failures speed up; the second is chi-squared with two
        degrees of freedom a failure, and small if they do. "lewis-robinson" tests the wider
        hypothesis of a renewal process, and reads like Laplace's.
    alternative
        The direction of the rate to look for.
    pooled
        Whether to give all systems one rate, and so ask if the older fail more often than the
        younger. With late entry (left truncation) and short records, only this has power. It cannot
        tell age from the year of manufacture.

    Returns
    -------
    A result with `statistic` and `p_value`. Its `method` says which question it answers.

    Examples
    --------
    >>> test = jr.trend_test(jr.Fleet.from_times([5, 8, 9, 9.5], end=10))
    >>> round(test.statistic, 2), round(test.p_value, 3)
    (1.99, 0.046)
    """
    from scipy.special import chdtr, chdtrc, ndtr

    fleet = as_fleet(fleet, "trend_test")
    require_choice("method", method, ("laplace", "mil-hdbk-189", "lewis-robinson"))
    require_choice("alternative", alternative, ("two-sided", "increasing", "decreasing"))
    if pooled and method == "lewis-robinson":
        raise ValueError("The Lewis-Robinson test reads each system's own gaps, so it cannot pool.")
    failures = _failures(fleet, pooled)
    freedom = None
    if method == "mil-hdbk-189":
        shares = _shares_of_exposure(fleet, failures, pooled)
        statistic = float(-2 * np.log(shares).sum())
        freedom = 2 * shares.size
        rising, falling = chdtr(freedom, statistic), chdtrc(freedom, statistic)
        name = f"MIL-HDBK-189 trend test, chi-squared({freedom})"
    else:
        statistic = (
            _laplace(fleet, failures, pooled) if method == "laplace" else _lewis_robinson(failures)
        )
        rising, falling = ndtr(-statistic), ndtr(statistic)
        name = f"{method.title()} trend test"
    one_sided = {"increasing": rising, "decreasing": falling}
    p_value = one_sided.get(alternative, min(1.0, 2 * min(rising, falling)))
    name = f"Pooled {name}, {alternative}" if pooled else f"{name}, {alternative}"
    if len(fleet) > 1 and (pooled or np.ptp(fleet.entry) > 0):
        name += f": {_QUESTIONS[pooled]}"
        if not pooled and p_value > 0.05 and abs(_laplace(fleet, _failures(fleet, True), True)) > 3:
            warn(
                "No trend shows within the systems' own records, but their rates differ with age "
                "from one system to another. trend_test(fleet, pooled=True) tests that."
            )
    if fleet.calendar is not None and p_value <= 0.05:
        doubt = trend_doubt(fleet, pooled, _laplace(fleet, failures, pooled))
        if doubt:
            warn(doubt)
            name += " (the calendar may be what it sees)"
    return TestResult(statistic, float(p_value), name, freedom)


def _running(fleet: Fleet, values: np.ndarray) -> np.ndarray:
    """The cumulative sum within each system."""
    total = np.cumsum(values)
    return total - (total - values)[fleet.offsets[:-1]][fleet.system_index]


def _failures(fleet: Fleet, pooled: bool) -> _Failures:
    """Place the failures on their systems' clocks, and mark those that close observation."""
    clock = fleet.time - _running(fleet, fleet.gap * ~fleet.observed)
    rows = np.flatnonzero((fleet.kind == FAILURE) & fleet.observed)
    system = fleet.system_index[rows]
    last_seen = np.maximum.reduceat(np.where(fleet.observed, fleet.time, 0), fleet.offsets[:-1])
    if pooled:
        at_the_end = fleet.time[rows] == last_seen.max()
        closes = at_the_end & (rows == rows[at_the_end].max(initial=-1))
    else:
        closes = (np.diff(system, append=-1) != 0) & (fleet.time[rows] == last_seen[system])
    end = np.add.reduceat(fleet.gap * fleet.observed, fleet.offsets[:-1])[system]
    free = ~closes & (end > 0)
    if not free.any():
        raise DataError("A trend test needs a failure before the end of observation; none is.")
    return _Failures(rows, system, clock[rows], end, free, fleet.entry[system] == 0)


def _laplace(fleet: Fleet, failures: _Failures, pooled: bool) -> float:
    """The score of a log-linear trend, given the number of failures."""
    # Downtime follows from a failure, so it is no part of the ages left open to that failure.
    last_observed = np.maximum.accumulate(np.where(fleet.observed, np.arange(fleet.time.size), 0))
    latest_failure = np.maximum.accumulate(
        np.where(fleet.kind == FAILURE, np.arange(fleet.time.size), 0)
    )
    down = ~fleet.observed & (fleet.time > fleet.entry[fleet.system_index])
    down &= (fleet.kind[latest_failure] == FAILURE) & (
        fleet.time[latest_failure] == fleet.time[last_observed]
    )
    down &= fleet.system_index[latest_failure] == fleet.system_index
    ages = fleet.time - _running(fleet, fleet.gap * down)

    group = np.zeros_like(fleet.system_index) if pooled else fleet.system_index
    observed = fleet.gap * fleet.observed
    middles = ages - fleet.gap / 2
    exposure = np.maximum(np.bincount(group, observed), 1e-300)
    centres = (np.bincount(group, observed * middles) / exposure)[group]
    variances = (
        np.bincount(group, observed * ((middles - centres) ** 2 + observed**2 / 12)) / exposure
    )
    rows = failures.rows[failures.free]
    lateness = (ages - centres)[rows]
    variance = variances[group[rows]].sum()
    if pooled and len(fleet) >= _ENOUGH_FOR_A_VARIANCE:
        # Systems that differ make the score vary more than a Poisson process would.
        expected = (
            np.bincount(fleet.system_index, observed * (middles - centres))
            * rows.size
            / exposure[0]
        )
        scores = np.bincount(fleet.system_index[rows], lateness, len(fleet)) - expected
        variance = max(variance, len(fleet) * scores.var(ddof=1))
    return float(lateness.sum() / np.sqrt(variance))


def _shares_of_exposure(fleet: Fleet, failures: _Failures, pooled: bool) -> np.ndarray:
    """For each failure, the share of the observed time that lies at lower ages."""
    rows = failures.rows[failures.free]
    shares = (failures.time / np.where(failures.free, failures.end, 1.0))[failures.free]
    if pooled:
        ages = fleet.time[rows]
        starts, ends, _ = observed_windows(fleet)
        starts, ends = np.sort(starts), np.sort(ends)

        def beyond(edges: np.ndarray) -> np.ndarray:
            """At each failure's age, the sum of the times by which it has passed the edges."""
            passed = np.searchsorted(edges, ages)
            return passed * ages - np.append(0.0, np.cumsum(edges))[passed]

        shares = (beyond(starts) - beyond(ends)) / fleet.exposure
    refuse_rows(
        fleet,
        np.isin(np.arange(fleet.time.size), rows[shares <= 0]),
        "a failure at the very start of observation makes the MIL-HDBK-189 statistic infinite. "
        "Give its exact time, or use method='laplace'.",
    )
    return shares


def _lewis_robinson(failures: _Failures) -> float:
    """Laplace's statistic over the gaps' coefficient of variation.

    In a sum over many short histories, its error in each would add up. Their whole gaps are
    exchangeable under a renewal process, so the exact moments over all orders are used there.
    """
    first = np.diff(failures.system, prepend=-1) != 0
    whole = ~first | failures.from_new
    gaps = (failures.time - np.where(first, 0.0, np.roll(failures.time, 1)))[whole]
    _, begins, window, counts = np.unique(
        failures.system[whole], return_index=True, return_inverse=True, return_counts=True
    )
    means = np.bincount(window, gaps) / counts
    squares = np.bincount(window, (gaps - means[window]) ** 2)
    if not np.any(squares > 1e-24 * means**2):
        raise DataError(
            "The Lewis-Robinson test needs a system with two whole gaps between failures that "
            "differ. Use method='laplace'."
        )
    if first.sum() == 1:
        shares = (failures.time / failures.end)[failures.free]
        laplace = np.sum(shares - 0.5) * np.sqrt(12 / shares.size)
        return float(laplace * means[0] / np.sqrt(squares[0] / (counts[0] - 1)))
    earliness = (counts[window] - 1) / 2 - (np.arange(gaps.size) - begins[window])
    return float(earliness @ gaps / np.sqrt(np.sum(squares * counts * (counts + 1.0)) / 12))
