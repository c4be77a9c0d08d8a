"""A test of fit in proportion to the fleet: a bootstrap if it is small, else chi-squared."""

from typing import NamedTuple

import numpy as np

from .._core.keys import Key
from .._core.results import TestResult
from .._data.kinds import as_fleet
from .._diagnostics import goodness_of_fit, residuals
from .._diagnostics.goodness import with_calendar
from .._inference import Fit

# The replicates of the bootstrap, by the most rows. More would take longer than all the rest.
_REPLICATES = {1000: 99, 20_000: 39}
# From this many failures on, each of ten cells expects 20, and the chi-squared distribution holds.
_LARGE, _CELLS = 200, 10
# Pearson's test needs about five in a cell.
_FEWEST_IN_A_CELL = 5


class Agreement(NamedTuple):
    """A test of fit, and for a large fleet the share of the failures that fall out of place."""

    test: TestResult
    misplaced: float | None = None


def agreement(fit: Fit, key: Key) -> Agreement:
    fleet = as_fleet(fit.data, counts=True)
    work = len(fleet.time) * fit.model._traits.cost
    replicates = max((count for rows, count in _REPLICATES.items() if work <= rows), default=0)
    if fleet.counts is not None or not fit.status.is_proper:
        return Agreement(
            goodness_of_fit(fit, replicates=replicates or min(_REPLICATES.values()), key=key)
        )
    if replicates and fleet.n_failures < _LARGE:
        return Agreement(goodness_of_fit(fit, replicates=replicates, key=key))
    found = residuals(fit)
    result = chi_squared(found.rescaled, found.censored)
    return result._replace(test=with_calendar(result.test, fit, fleet))


def chi_squared(gaps: np.ndarray, censored: np.ndarray) -> Agreement:
    """Akritas's (1988) Pearson test for censored data, on gaps that should be unit exponential.

    The cells expect equal numbers of failures. Estimating the parameters only lowers the statistic
    (Chernoff and Lehmann), so with a degree of freedom for every cell the test is conservative.
    """
    from scipy.special import chdtrc

    failures = int(np.sum(~censored))
    cells = min(_CELLS, failures // _FEWEST_IN_A_CELL)
    if cells < 2:
        raise ValueError("there are too few failures for a test on so many rows.")
    order = np.argsort(gaps)
    # The total time on test up to each gap is the number of failures expected by then.
    expected_by = np.cumsum(np.diff(gaps[order], prepend=0.0) * np.arange(len(gaps), 0, -1))
    observed, _ = np.histogram(expected_by[~censored[order]], cells, (0, expected_by[-1]))
    expected = expected_by[-1] / cells
    statistic = float(np.sum((observed - expected) ** 2) / expected)
    method = f"Pearson test of the rescaled gaps, chi-squared({cells})"
    test = TestResult(statistic, float(chdtrc(cells, statistic)), method, cells)
    return Agreement(test, float(np.abs(observed - expected).sum() / (2 * failures)))
