"""The survival function of parts that fail once, with no assumed distribution."""

import functools

import numpy as np

from .._core.errors import DataError, warn
from .._data.counts import check_counts
from .._data.fleet import FAILURE, Fleet
from .._data.kinds import as_fleet
from .._inference.arguments import tails
from .._models.lifetime import check_lives
from .inspections import Resampled, inside_a_count
from .risk_sets import RiskSets, numbers_at_risk, observed_ages, observed_until
from .step_functions import Band, SurvivalFunction


def kaplan_meier(fleet: Fleet) -> SurvivalFunction:
    """The share of parts that outlast each age, allowing for censoring and left truncation.

    Confidence intervals are Greenwood's, on the log-log scale. If some lives are censored on the
    left or in an interval, the estimate is Turnbull's, and its intervals come from resampling the
    parts.

    Parameters
    ----------
    fleet
        Parts that fail at most once, as from `Fleet.from_lifetimes`.

    Returns
    -------
    A curve. Call it for values, or use `interval(times)`, `life(fraction)` and `summary()`.

    Examples
    --------
    >>> parts = jr.Fleet.from_lifetimes([3, 5, 8, 9], censored=[False, True, False, True])
    >>> float(jr.kaplan_meier(parts)(8))
    0.375
    """
    fleet = as_fleet(fleet, "kaplan_meier", counts=True)
    check_counts(fleet)
    check_lives(fleet)
    failed = fleet.kind == FAILURE
    if not fleet.observed.any():
        raise DataError("No part was observed at any age.")
    fleet = observed_until(fleet, failed if fleet.counts is None else failed | (fleet.counts > 0))
    starts, ends = observed_ages(fleet)
    if len(starts) > 1:
        warn(
            f"No part was observed between the ages {ends[0]:.6g} and {starts[1]:.6g}, so from "
            "there on the curve lacks the failures of that stretch."
        )
    band: Band
    if fleet.counts is None:
        method = "Kaplan-Meier"
        times, estimate, band = _product_limit(fleet)
        may_come_earlier = np.zeros(times.size, bool)
    else:
        method = "Turnbull"
        band = Resampled(fleet, "lifetimes")
        times, estimate = band.curve()
        may_come_earlier = inside_a_count(fleet, times)
    gone = times[estimate == 0]
    if gone.size and gone[0] <= fleet.entry.max():
        warn(
            f"Every part observed at the age {gone[0]:.6g} failed then, so the curve is 0 although "
            "others entered later. Start the records at an age when more parts were observed."
        )
    return SurvivalFunction(
        times=times,
        estimate=estimate,
        start=float(starts[0]),
        end=float(ends[-1]),
        method=method,
        quantity="survival",
        _interval_method="Greenwood" if fleet.counts is None else "bootstrap",
        _band=band,
        _may_come_earlier=may_come_earlier,
        _at_risk=numbers_at_risk(fleet),
    )


def _product_limit(fleet: Fleet) -> tuple[np.ndarray, np.ndarray, Band]:
    """The Kaplan-Meier estimate: the ages of its steps, its values and its band."""
    sets = RiskSets.of(fleet, fleet.kind == FAILURE, np.ones(fleet.time.size))
    at_risk, failures = sets.over_spells(1.0), sets.at_events(sets.amounts)
    survival = np.append(1.0, np.cumprod(1 - failures / at_risk))
    with np.errstate(divide="ignore"):
        spread = np.sqrt(np.append(0.0, np.cumsum(failures / (at_risk * (at_risk - failures)))))
    return sets.times, survival[1:], functools.partial(_greenwood, survival, spread)


def _greenwood(
    survival: np.ndarray, spread: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log-log confidence interval, from the standard error of log survival."""
    from scipy.special import ndtri

    with np.errstate(divide="ignore", invalid="ignore"):
        power = np.exp(ndtri(tails(level)[1]) * spread / -np.log(survival))
        error = survival * spread
        lower, upper = survival**power, survival ** (1 / power)
    lower[0] = upper[0] = 1.0
    # Once all have failed the variance says nothing, so the upper end is the last that it gave.
    alive = survival > 0
    return error, np.where(alive, lower, 0.0), np.where(alive, upper, upper[alive][-1])
