"""Tests of whether systems share one power law, so that they may be pooled."""

from typing import Literal

import numpy as np

from .._core.errors import DataError
from .._core.keys import Key, generator, key_words, whole_number
from .._core.results import TestResult
from .._data.fleet import FAILURE, Fleet
from .._data.kinds import as_fleet
from .._inference.arguments import require_choice
from .._models.columns import refuse_rows
from .._simulation.design import ends_at_a_failure


def pooling_test(
    fleet: Fleet,
    *,
    of: Literal["both", "shapes", "rates"] = "both",
    replicates: int = 1999,
    key: Key = 0,
) -> TestResult:
    """Test whether the systems follow one power law, under minimal repair.

    A failure that ends a record counts as its end. Maintenance and covariates play no part.

    Parameters
    ----------
    fleet
        Two or more systems.
    of
        "shapes" is Bartlett's test of one shape, whatever the rates; it needs every system
        observed from new. "rates" sets each system's count against its share under one power law,
        and simulates the null distribution, so it suits thin records. "both" doubles the lesser
        p-value, and tests the rates alone where the shapes cannot be tested.
    replicates, key
        For the test of rates: the number of simulated fleets, and an int or a JAX key.

    Returns
    -------
    A result with `statistic` and `p_value`. A small p-value speaks against pooling.

    Examples
    --------
    >>> jr.pooling_test(jr.datasets.boeing(), of="shapes").degrees_of_freedom
    6
    """
    fleet = as_fleet(fleet, "pooling_test")
    require_choice("of", of, ("both", "shapes", "rates"))
    if len(fleet) < 2 or not fleet.n_failures:
        raise DataError("A test of pooling needs two or more systems, and a failure.")
    failed = (fleet.kind == FAILURE) & fleet.observed
    cause = "a failure at age zero breaks the power law. Give its exact time."
    refuse_rows(fleet, failed & (fleet.time == 0), cause)
    if of == "shapes":
        return _shapes(fleet, failed)
    rates = _rates(fleet, failed, whole_number("replicates", replicates), key)
    if of == "rates":
        return rates
    try:
        shapes = _shapes(fleet, failed)
    except DataError:
        return TestResult(rates.statistic, rates.p_value, f"{rates.method}; shapes not testable")
    worse = min(shapes, rates, key=lambda result: result.p_value)
    method = f"{worse.method}, doubled for testing both shapes and rates"
    return TestResult(
        worse.statistic, min(2 * worse.p_value, 1.0), method, worse.degrees_of_freedom
    )


def _shapes(fleet: Fleet, failed: np.ndarray) -> TestResult:
    """Bartlett's corrected likelihood-ratio test that all systems have one shape."""
    from scipy.special import chdtrc

    refuse_rows(
        fleet,
        ~fleet.observed & (fleet.gap > 0),
        'the test of shapes needs every system observed from new without a break. Use of="rates".',
    )
    system = fleet.system_index[failed]
    logs = np.bincount(system, np.log(fleet.end[system] / fleet.time[failed]), len(fleet))
    free = np.bincount(system, minlength=len(fleet)) - ends_at_a_failure(fleet)
    free, logs = free[logs > 0], logs[logs > 0]
    freedom = len(free) - 1
    if freedom < 1:
        raise DataError("The test of shapes needs two systems that fail before their records end.")
    ratio = 2 * (free @ np.log(free / logs) - free.sum() * np.log(free.sum() / logs.sum()))
    statistic = max(float(ratio / (1 + (np.sum(1 / free) - 1 / free.sum()) / (6 * freedom))), 0.0)
    method = f"Bartlett's test of one shape, chi-squared({freedom})"
    return TestResult(statistic, float(chdtrc(freedom, statistic)), method, freedom)


def _rates(fleet: Fleet, failed: np.ndarray, replicates: int, key: Key) -> TestResult:
    """The deviance test that all systems have one rate, with a Monte Carlo p-value."""
    from scipy.special import xlogy

    expected = _expected(fleet, failed)
    exposed = expected > 0
    expected = expected[exposed]
    counts = np.bincount(fleet.system_index, failed)[exposed]
    stopped = ends_at_a_failure(fleet)[exposed]

    def deviance(counts: np.ndarray, means: np.ndarray) -> float:
        return float(2 * xlogy(counts, counts / (means * counts.sum() / means.sum())).sum())

    # A record that stops at a failure has a fixed count and a random length.
    random = generator(key_words(key), 0)
    timed = ~stopped
    drawn = np.empty(replicates)
    for index in range(replicates):
        again, means = counts.copy(), expected.copy()
        means[stopped] = random.standard_gamma(counts[stopped])
        if stopped.any():
            again[timed] = random.poisson(expected[timed])
        else:
            again = random.multinomial(int(counts.sum()), expected / expected.sum())
        drawn[index] = deviance(again, means)
    observed = deviance(counts, expected)
    p_value = (1 + int(np.count_nonzero(drawn >= observed - 1e-9))) / (1 + replicates)
    return TestResult(observed, p_value, f"Deviance test of one rate, {replicates:,} replicates")


def _expected(fleet: Fleet, failed: np.ndarray) -> np.ndarray:
    """Each system's failures under the one power law that fits best."""
    from scipy.optimize import minimize_scalar

    stops = fleet.time / fleet.end.max()
    starts = np.maximum(stops - fleet.gap / fleet.end.max(), 0)
    count = failed.sum()
    logs = np.log(stops[failed]).sum()

    def spells(log_shape: float) -> np.ndarray:
        return (stops ** np.exp(log_shape) - starts ** np.exp(log_shape)) * fleet.observed

    def loss(log_shape: float) -> float:
        return count * (np.log(spells(log_shape).sum()) - log_shape) - np.exp(log_shape) * logs

    shares = np.bincount(fleet.system_index, spells(minimize_scalar(loss, bounds=(-6, 4)).x))
    return count * shares / shares.sum()
