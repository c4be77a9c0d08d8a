"""The plan of maintenance that the records show: each system's period, and how much it slips.

The gaps between actions of one type follow a one-way random-effects model on the log scale. A
system's period is its mean gap, shrunk towards the fleet's. The ratios of gap to period are pooled,
and their distribution is the Kaplan-Meier estimate, since each record ends within a gap.
"""

from typing import NamedTuple

import numpy as np

from .._data.fleet import FIRST_MAINTENANCE, Fleet
from .._simulation.design import last_actions
from .._simulation.policies import ROUNDING, AfterGaps

LAPSED = 3.0  # periods with no action, after which a system counts as off the plan
_QUANTILES = 64  # enough to keep 98% of a normal variance
_PUNCTUAL = 1e-6  # a standard deviation of the log gaps below this is rounding


class RecordedPlan(NamedTuple):
    """One type of maintenance, by system."""

    gaps: np.ndarray  # (systems, values): equally likely times from one action to the next
    error: float  # the standard error of their common scale, on the log scale
    waited: np.ndarray  # since the last action
    active: np.ndarray  # whether the system is still on the plan

    @property
    def policy(self) -> AfterGaps:
        return AfterGaps(np.where(self.active[:, None], self.gaps, np.inf), self.error)

    @property
    def slips(self) -> bool:
        return self.gaps.shape[1] > 1

    @property
    def overdue(self) -> np.ndarray:
        return self.active & (self.waited >= self.gaps[:, -1] * (1 - ROUNDING))


class _Gaps(NamedTuple):
    """The completed gaps between actions, and the system that each belongs to."""

    lengths: np.ndarray
    owner: np.ndarray
    first_waits: np.ndarray  # by system, from its entry to its first action; NaN with none


def recorded_plan(fleet: Fleet, label: str) -> RecordedPlan | None:
    """The plan of one of the fleet's labels; None if no such action is on record."""
    rows = np.flatnonzero(fleet.kind == FIRST_MAINTENANCE + fleet.maintenance.index(label))
    if not rows.size:
        return None
    system, ages = fleet.system_index[rows], fleet.time[rows]
    follows = (np.diff(system) == 0) & (np.diff(ages) > 0)
    first_waits = np.full(len(fleet), np.nan)
    np.fmin.at(first_waits, system, ages - fleet.entry[system])
    gaps = _Gaps(np.diff(ages)[follows], system[1:][follows], first_waits)
    waited = fleet.end - np.maximum(last_actions(fleet, label), 0.0)
    within, between = _variance_components(gaps)
    if within > _PUNCTUAL**2:
        return _slipping(gaps, waited, within, between)
    periods = _own_periods(gaps, waited, fleet.end - fleet.entry)
    return RecordedPlan(periods[:, None], 0.0, waited, waited < LAPSED * periods)


def _variance_components(gaps: _Gaps) -> tuple[float, float]:
    """The variances of the log gaps within and between systems, by analysis of variance."""
    systems, owner, counts = np.unique(gaps.owner, return_inverse=True, return_counts=True)
    logs = np.log(gaps.lengths)
    if logs.size < 2:
        return 0.0, 0.0
    if logs.size == systems.size:
        # With one gap a system, only the wait for the first action can show a period of its own.
        punctual = np.allclose(gaps.first_waits[systems], gaps.lengths, rtol=_PUNCTUAL, atol=0)
        return 0.0 if punctual else float(logs.var(ddof=1)), 0.0
    means = np.bincount(owner, logs) / counts
    within = float(np.sum((logs - means[owner]) ** 2) / (logs.size - systems.size))
    if systems.size == 1:
        return within, 0.0
    excess = counts @ (means - logs.mean()) ** 2 - (systems.size - 1) * within
    return within, max(float(excess / (logs.size - counts @ counts / logs.size)), 0.0)


def _own_periods(gaps: _Gaps, waited: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Each system's period under a plan that never slips."""
    served = ~np.isnan(gaps.first_waits)
    if not gaps.lengths.size:
        # No system has two actions, so the period is at least the wait on either side of its one.
        period = max(gaps.first_waits[served].mean(), waited[served].mean())
        return np.full(len(waited), period or np.inf)
    counts = np.bincount(gaps.owner, minlength=len(waited))
    totals = np.bincount(gaps.owner, gaps.lengths, len(waited))
    periods = np.where(counts, totals / np.maximum(counts, 1), gaps.lengths.mean())
    # One short gap in a long record is no plan to go on at that pace.
    return np.where((counts == 1) & (2 * LAPSED * periods < observed), observed / 2, periods)


def _slipping(gaps: _Gaps, waited: np.ndarray, within: float, between: float) -> RecordedPlan:
    """Estimate a plan that slips. Each period is the best linear unbiased predictor (BLUP)."""
    logs = np.log(gaps.lengths)
    counts = np.bincount(gaps.owner, minlength=len(waited))
    totals = np.bincount(gaps.owner, logs, len(waited))
    precisions = 1 / (within + counts * between)
    fleet_mean = precisions @ totals / (precisions @ counts)
    log_periods = fleet_mean + between * precisions * (totals - counts * fleet_mean)
    periods = np.exp(log_periods)

    # A gap draws its system's period towards itself, so its residual is smaller than the error of
    # predicting a new gap. A gap with a leverage above a half tells too little of that error.
    leverage = (between * precisions)[gaps.owner]
    telling = leverage <= 0.5
    residuals = (logs - log_periods[gaps.owner])[telling]
    leverage = leverage[telling]
    ratios = np.exp(residuals * np.sqrt((1 + leverage) / (1 - leverage)))

    active = waited < max(LAPSED, ratios.max()) * periods
    quantiles = _kaplan_meier_quantiles(ratios, (waited / periods)[active])
    error = float(quantiles.std() / quantiles.mean() / np.sqrt(logs.size))
    return RecordedPlan(periods[:, None] * quantiles, error, waited, active)


def _kaplan_meier_quantiles(complete: np.ndarray, censored: np.ndarray) -> np.ndarray:
    """Equally likely values. What is left beyond the longest observation is put there (Efron)."""
    values = np.append(complete, censored)
    order = np.argsort(values, kind="stable")
    ended = order < len(complete)
    ended[-1] = True
    survival = np.cumprod(1 - ended / np.arange(len(values), 0, -1))
    probabilities = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    return values[order][np.searchsorted(1 - survival, probabilities)]
