"""Tests of whether failures come faster or slower with age."""

from typing import Literal, NamedTuple

import numpy as np

from .._core.errors import DataError
from .._core.results import TestResult
from .._data.fleet import FAILURE, Fleet
from .._inference.arguments import require_choice, require_fleet
from .._models.columns import refuse_rows
from .risk_sets import watched_windows


class _Failures(NamedTuple):
    """The observed failures, each in its unbroken window of observation."""

    rows: np.ndarray
    window: np.ndarray
    time: np.ndarray
    start: np.ndarray
    end: np.ndarray
    free: np.ndarray  # false for a failure that closes observation: its place was not left open


def trend_test(
    fleet: Fleet,
    *,
    method: Literal["laplace", "mil-hdbk-189", "lewis-robinson"] = "laplace",
    alternative: Literal["two-sided", "increasing", "decreasing"] = "two-sided",
) -> TestResult:
    """Test for a trend in the rate of failures, in one system or common to many.

    Each system may have a rate of its own, and is judged over the ages when it was watched. A
    failure that ends a history counts as its end. Maintenance is not taken into account.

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

    Returns
    -------
    A result with `statistic` and `p_value`.
    """
    from scipy.special import chdtr, chdtrc, ndtr

    fleet = require_fleet(fleet, "trend_test")
    require_choice("method", method, ("laplace", "mil-hdbk-189", "lewis-robinson"))
    require_choice("alternative", alternative, ("two-sided", "increasing", "decreasing"))
    failures, freedom = _failures(fleet), None
    if method == "mil-hdbk-189":
        statistic, freedom = _military_handbook(fleet, failures), 2 * int(failures.free.sum())
        rising, falling = chdtr(freedom, statistic), chdtrc(freedom, statistic)
        name = f"MIL-HDBK-189 trend test, chi-squared({freedom})"
    else:
        statistic = _laplace(failures) if method == "laplace" else _lewis_robinson(failures)
        rising, falling = ndtr(-statistic), ndtr(statistic)
        name = f"{method.title()} trend test"
    p_value = {"increasing": rising, "decreasing": falling}.get(
        alternative, min(1.0, 2 * min(rising, falling))
    )
    return TestResult(statistic, float(p_value), f"{name}, {alternative}", freedom)


def _failures(fleet: Fleet) -> _Failures:
    starts, ends, windows = watched_windows(fleet)
    rows = np.flatnonzero((fleet.kind == FAILURE) & fleet.observed)
    window, time = windows[rows], fleet.time[rows]
    last = np.diff(window, append=-1) != 0
    free = ~(last & (time == ends[window])) & (ends > starts)[window]
    if not free.any():
        raise DataError("A trend test needs a failure before the end of observation; none is.")
    return _Failures(rows, window, time, starts[window], ends[window], free)


def _laplace(failures: _Failures) -> float:
    _, _, time, start, end, free = failures
    lateness = np.sum(time - (start + end) / 2, where=free)
    return float(lateness / np.sqrt(np.sum((end - start) ** 2, where=free) / 12))


def _military_handbook(fleet: Fleet, failures: _Failures) -> float:
    rows, _, time, start, end, free = failures
    refuse_rows(
        fleet,
        np.isin(np.arange(fleet.time.size), rows[free & (time == start)]),
        "a failure at the very start of observation makes the MIL-HDBK-189 statistic infinite. "
        "Give its exact time, or use method='laplace'.",
    )
    return float(2 * np.sum(np.log((end - start)[free] / (time - start)[free])))


def _lewis_robinson(failures: _Failures) -> float:
    """Laplace's statistic over the gaps' coefficient of variation.

    In a sum over many short histories, its error in each would add up. Their whole gaps are
    exchangeable under a renewal process, so the exact moments over all orders are used there.
    """
    first = np.diff(failures.window, prepend=-1) != 0
    whole = ~first | (failures.start == 0)
    gaps = (failures.time - np.where(first, 0.0, np.roll(failures.time, 1)))[whole]
    _, begins, window, counts = np.unique(failures.window[whole], True, True, True)
    means = np.bincount(window, gaps) / counts
    squares = np.bincount(window, (gaps - means[window]) ** 2)
    if not np.any(squares > 1e-24 * means**2):
        raise DataError(
            "The Lewis-Robinson test needs a system with two whole gaps between failures that "
            "differ. Use method='laplace'."
        )
    if first.sum() == 1:
        return _laplace(failures) * float(means[0] / np.sqrt(squares[0] / (counts[0] - 1)))
    earliness = (counts[window] - 1) / 2 - (np.arange(gaps.size) - begins[window])
    return float(earliness @ gaps / np.sqrt(np.sum(squares * counts * (counts + 1.0)) / 12))
