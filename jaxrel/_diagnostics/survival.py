"""The survival function of parts that fail once, with no assumed law."""

import numpy as np

from .._core.errors import DataError, warn
from .._data.counts import check_counts
from .._data.fleet import FAILURE, Fleet
from .._data.kinds import as_fleet
from .._inference.arguments import tails
from .._models.lifetime import check_lives
from .inspections import most_likely, percentile_band, resampled
from .risk_sets import RiskSets, watched_ages, watched_until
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
    if fleet.counts is None:
        method, (times, estimate, band) = "Kaplan-Meier", _product_limit(fleet)
    else:
        method, (times, estimator) = "Turnbull", most_likely(fleet, lifetimes=True)
        estimate, hazards = (
            np.exp(-estimator(np.ones(len(fleet)))),
            resampled(fleet, estimator, times.size),
        )
        band = percentile_band(lambda: np.exp(-hazards()), lambda tail: tail ** (1 / len(fleet)))
    if (estimate == 0).any() and (gone := times[estimate == 0][0]) <= fleet.entry.max():
        warn(
            f"Every part watched at the age {gone:.6g} failed then, so the curve is 0 although "
            "others entered later. Start the records at an age when more parts were watched."
        )
    limits = "Greenwood" if fleet.counts is None else "bootstrap"
    span = float(starts[0]), float(ends[-1])
    return SurvivalFunction(times, estimate, *span, method, "survival", limits, band)


def _product_limit(fleet: Fleet) -> tuple[np.ndarray, np.ndarray, Band]:
    from scipy.special import ndtri

    sets = RiskSets.of(fleet, fleet.kind == FAILURE, np.ones(fleet.time.size))
    at_risk, failures = sets.over_spells(1.0), sets.at_events(sets.amounts)
    survival = np.append(1.0, np.cumprod(1 - failures / at_risk))

    def band(level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = np.sqrt(np.append(0.0, np.cumsum(failures / (at_risk * (at_risk - failures)))))
            power = np.exp(ndtri(tails(level)[1]) * spread / -np.log(survival))
            error, lower, upper = survival * spread, survival**power, survival ** (1 / power)
        # Before the first failure and after the last the variance says nothing, so the limits are
        # the binomial one of no failure, and the last that was defined.
        lower[0], upper[0] = (
            tails(level)[0] ** (1 / (at_risk[0] if at_risk.size else len(fleet))),
            1,
        )
        return (
            error,
            np.where(survival > 0, lower, 0.0),
            np.where(survival > 0, upper, upper[survival > 0][-1]),
        )

    return sets.times, survival[1:], band
