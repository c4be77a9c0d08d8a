"""Which systems to replace first, within a budget."""

import dataclasses

import numpy as np

from .._core.errors import warn
from .._data.moments import BySystem, numbers_by_system
from .._future.scenario import Conditions, Outlook, above_zero
from .._inference.arguments import require_positive
from .._simulation.design import Design
from .._simulation.plan import make_plan
from .._simulation.schedule import for_fleet
from .costs import recorded_costs
from .counts import expected_counts

_WITHIN_NOISE = 4.0  # Monte Carlo errors of one of the two means
_CORE = 100  # on either side of the first system that does not fit, all choices are weighed


def replacement_table(
    outlook: Outlook,
    kept: np.ndarray,
    budget: float,
    replacement_cost: BySystem,
    failure_cost: BySystem,
    when_new: BySystem | None,
    covariates: Conditions,
) -> dict[str, np.ndarray]:
    """By system, given the failures expected of each if it is `kept`."""
    fleet, budget = outlook.fleet, require_positive("budget", budget)
    prices = numbers_by_system(fleet, replacement_cost, "replacement_cost")
    if not prices.all():
        raise ValueError("replacement_cost must be above 0 for every system.")
    past = recorded_costs(fleet, failure_cost)
    worth = numbers_by_system(fleet, failure_cost if past is None else past.mean(), "failure_cost")
    if when_new is None:
        new, noise = _failures_when_new(outlook, covariates)
    elif covariates:
        raise ValueError("Describe the new systems by when_new or by covariates, not by both.")
    else:
        new, noise = numbers_by_system(fleet, when_new, "when_new"), np.zeros(len(fleet))
    alike = np.abs(kept - new) <= 1e-9 * new + _WITHIN_NOISE * noise
    saving = np.where(alike, 0.0, worth * (kept - new))
    if not (saving > 0).any():
        warn("No system is expected to fail more than a new one would, so none is chosen.")
    return {
        "age": fleet.end,
        "kept": kept,
        "new": new,
        "saving": saving,
        "cost": prices,
        "saving_per_cost": saving / prices,
        "replace": _knapsack(saving, prices, budget),
    }


def _failures_when_new(outlook: Outlook, covariates: Conditions) -> tuple[np.ndarray, np.ndarray]:
    """The mean for a new system in the place of each, and its Monte Carlo error."""
    fleet, model = outlook.fleet, outlook.source.model
    if fleet.entry.min() > outlook.times[-1] / 2:
        warn(
            f"No system was watched before the age of {fleet.entry.min():,.4g}, so the failures of "
            "a new one are an extrapolation. If you know better, give them as when_new=."
        )
    last = fleet.offsets[1:] - 1
    values = {name: fleet.columns[name][last] for name in model._covariate_names}
    given = for_fleet({**(outlook.covariates or {}), **(covariates or {})}, fleet)
    values |= {fleet.columns.spelling(name) or name: x for name, x in given.items()}  # type: ignore[attr-defined]
    design = Design(
        len(fleet),
        above_zero(outlook.horizons),
        covariates=values,
        maintenance=outlook.planned.from_new,
    )
    futures = dataclasses.replace(outlook.futures(), plan=make_plan(model, design))
    outlook = dataclasses.replace(outlook, covariates=given)
    means, _, errors = expected_counts(outlook, futures, outlook.spans)
    return means[:, -1], errors


def _knapsack(savings: np.ndarray, prices: np.ndarray, budget: float) -> np.ndarray:
    """The choice that saves most. Far from the margin, the saving per cost decides alone."""
    from scipy.optimize import milp

    budget *= 1 + 1e-12
    order = np.argsort(-savings / prices, kind="stable")
    order = order[(savings[order] > 0) & (prices[order] <= budget)]
    fitting, chosen = (
        np.count_nonzero(np.cumsum(prices[order]) <= budget),
        np.zeros(len(prices), bool),
    )
    chosen[order[:fitting]] = True
    if fitting == len(order) or not np.ptp(prices[order]):
        return chosen
    core = order[max(fitting - _CORE, 0) : fitting + _CORE]
    left, better = budget - prices[chosen].sum() + prices[core] @ chosen[core], chosen.copy()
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
