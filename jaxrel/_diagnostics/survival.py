"""The survival function of parts that fail once, with no assumed law."""

import functools

import numpy as np

from .._core.errors import DataError, warn
from .._data.counts import check_counts
from .._data.fleet import FAILURE, Fleet
from .._data.kinds import as_fleet
from .._inference.arguments import tails
from .._models.lifetime import check_lives
from .inspections import Resampled, inside_a_count
from .risk_sets import RiskSets, numbers_at_risk, watched_ages, watched_until
from .step_functions import Band, SurvivalFunction


def kaplan_meier(fleet: Fleet) -> SurvivalFunction:
    """The share of parts that outlast each age, allowing for censoring and late entry.

    Limits are Greenwood's, on the log-log scale. If some lives are censored on the left or in an
    interval, the estimate is Turnbull's, and its limits come from resampling the parts.

    Returns
    -------
    A curve. Call it for values, or use `interval(times)`, `life(fraction)` and `summary()`.
    """
    fleet = as_fleet(fleet, "kaplan_meier", counts=True)
    check_counts(fleet)
    check_lives(fleet)
    failed = fleet.kind == FAILURE
    if not fleet.observed.any():
        raise DataError("No part was watched at any age.")
    fleet = watched_until(fleet, failed if fleet.counts is None else failed | (fleet.counts > 0))
    starts, ends = watched_ages(fleet)
    if len(starts) > 1:
        warn(
            f"No part was watched between the ages {ends[0]:.6g} and {starts[1]:.6g}, so from "
            "there on the curve lacks the failures of that stretch."
        )
    band: Band
    if fleet.counts is None:
        method, (times, estimate, band) = "Kaplan-Meier", _product_limit(fleet)
        may_come_earlier = np.zeros(times.size, bool)
    else:
        method, band = "Turnbull", Resampled(fleet, "lifetimes")
        times, estimate = band.curve()
        may_come_earlier = inside_a_count(fleet, times)
    if (estimate == 0).any() and (gone := times[estimate == 0][0]) <= fleet.entry.max():
        warn(
            f"Every part watched at the age {gone:.6g} failed then, so the curve is 0 although "
            "others entered later. Start the records at an age when more parts were watched."
        )
    limits = "Greenwood" if fleet.counts is None else "bootstrap"
    span = float(starts[0]), float(ends[-1])
    return SurvivalFunction(
        times,
        estimate,
        *span,
        method,
        "survival",
        limits,
        band,
        may_come_earlier,
        numbers_at_risk(fleet),
    )


def _product_limit(fleet: Fleet) -> tuple[np.ndarray, np.ndarray, Band]:
    sets = RiskSets.of(fleet, fleet.kind == FAILURE, np.ones(fleet.time.size))
    at_risk, failures = sets.over_spells(1.0), sets.at_events(sets.amounts)
    survival = np.append(1.0, np.cumprod(1 - failures / at_risk))
    with np.errstate(divide="ignore"):
        spread = np.sqrt(np.append(0.0, np.cumsum(failures / (at_risk * (at_risk - failures)))))
    return sets.times, survival[1:], functools.partial(_greenwood, survival, spread)


def _greenwood(
    survival: np.ndarray, spread: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log-log limits, from the standard error of log survival."""
    from scipy.special import ndtri

    with np.errstate(divide="ignore", invalid="ignore"):
        power = np.exp(ndtri(tails(level)[1]) * spread / -np.log(survival))
        error, lower, upper = survival * spread, survival**power, survival ** (1 / power)
    lower[0] = upper[0] = 1.0
    # Once all have failed the variance says nothing, so the upper limit is the last that it gave.
    alive = survival > 0
    return error, np.where(alive, lower, 0.0), np.where(alive, upper, upper[alive][-1])
