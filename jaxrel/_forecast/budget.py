"""Which systems to replace first, within a budget."""

import numpy as np

from .._core.errors import warn
from .._data.moments import BySystem, numbers_by_system
from .._future.prices import Cost, cause_weights, failure_prices
from .._future.scenario import Conditions
from .._inference.arguments import require_positive
from .costs import weighted_means
from .counts import Expected, Prediction, expected_counts
from .outlook import Outlook

_WITHIN_NOISE = 4.0  # a saving of fewer Monte Carlo standard errors than this counts as none
_CORE = 100  # on either side of the first system that does not fit, all choices are weighed
LOSES = "costs more than it saves within the horizon"


def replacement_table(
    outlook: Outlook,
    prediction: Prediction,
    budget: float,
    replacement_cost: BySystem,
    failure_cost: Cost,
    when_new: BySystem | None,
    covariates: Conditions,
) -> dict[str, np.ndarray]:
    """The columns of `Forecast.replacements`."""
    fleet = outlook.fleet
    budget = require_positive("budget", budget)
    prices = numbers_by_system(fleet, replacement_cost, "replacement_cost")
    if not prices.all():
        raise ValueError("replacement_cost must be above 0 for every system.")
    if when_new is not None and covariates:
        raise ValueError("Describe the new systems by when_new or by covariates, not by both.")
    kept = prediction.system_means
    worth, weights = cause_weights(failure_prices(outlook.source, fleet, failure_cost, kept))

    # The burden is the count of failures, each with the weight of its cause.
    at_estimate = prediction.expected.means[:, -1]
    burden = weighted_means(outlook, prediction, weights)[:, -1]
    mean_weight = np.divide(burden, at_estimate, out=np.ones(len(fleet)), where=at_estimate > 0)
    if when_new is not None:
        new = numbers_by_system(fleet, when_new, "when_new")
        noise = np.zeros(len(fleet))
        new_burden = mean_weight * new
    else:
        _doubt_young_ages(outlook)
        counts = _when_new(outlook, covariates, None)
        weighted = counts if weights is None else _when_new(outlook, covariates, weights)
        new = counts.means[:, -1]
        new_burden = weighted.means[:, -1]
        noise = weighted.errors
    avoided = mean_weight * kept - new_burden
    alike = np.abs(avoided) <= 1e-9 * new_burden + _WITHIN_NOISE * noise
    saving = np.where(alike, 0.0, worth * avoided)

    if not (saving > 0).any():
        warn("No system is expected to fail more than a new one would, so none is chosen.")
    chosen = _knapsack(saving, prices, budget)
    loses = f"{LOSES}, if a failure costs 1" if weights is None and np.all(worth == 1) else LOSES
    return {
        "age": fleet.end,
        "kept": kept,
        "new": new,
        "saving": saving,
        "cost": prices,
        "saving_per_cost": saving / prices,
        "replace": chosen,
        "note": np.where(chosen & (saving < prices), loses, ""),
    }


def _when_new(outlook: Outlook, covariates: Conditions, weights: np.ndarray | None) -> Expected:
    """Return the expected failures of a new system in the place of each."""
    scenario = outlook.scenario.of_replacements(covariates).replace(weights=weights)
    return expected_counts(outlook.of(scenario))


def _doubt_young_ages(outlook: Outlook) -> None:
    youngest = (outlook.source.data or outlook.fleet).entry.min()
    if youngest > outlook.times[-1] / 2:
        warn(
            f"No system was observed before the age of {youngest:,.4g}, so the failures of a new "
            "one are an extrapolation. If you know better, give them as when_new=."
        )


def _knapsack(savings: np.ndarray, prices: np.ndarray, budget: float) -> np.ndarray:
    """The 0-1 knapsack: greedy by saving per cost, and exact on a core around the margin."""
    from scipy.optimize import milp

    budget *= 1 + 1e-12
    order = np.argsort(-savings / prices, kind="stable")
    order = order[(savings[order] > 0) & (prices[order] <= budget)]
    fitting = np.count_nonzero(np.cumsum(prices[order]) <= budget)
    chosen = np.zeros(len(prices), bool)
    chosen[order[:fitting]] = True
    if fitting == len(order) or not np.ptp(prices[order]):
        return chosen
    core = order[max(fitting - _CORE, 0) : fitting + _CORE]
    left = budget - prices[chosen].sum() + prices[core] @ chosen[core]  # to spend on the core
    better = chosen.copy()
    found = milp(
        -savings[core] / savings[core].max(),
        constraints=(prices[core][None] / left * 1e6, 0, 1e6),
        integrality=np.ones(len(core)),
        bounds=(0, 1),
        options={"node_limit": 10_000},
    )
    if found.x is not None:
        better[core] = found.x > 0.5
    return better if prices @ better <= budget and savings @ better > savings @ chosen else chosen
