"""The period of preventive maintenance that costs least."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.backend import on_host
from .._core.errors import ModelError, warn
from .._core.keys import Key, key_words, whole_number
from .._core.messages import InPython, Message
from .._data.fleet import FIRST_MAINTENANCE
from .._data.names import listed
from .._future.failure_rates import POINTS, FailureRates, actions
from .._future.new_systems import Values, require_described
from .._future.prices import Cost, failure_cost_when_new, pm_cost_when_new
from .._future.sources import ASSUMED, Source
from .._inference.arguments import model_of, require_positive
from .._inference.estimated import AbstractEstimated
from .._models.model import AbstractModel
from .._parts.repairs import AbstractRepair, Perfect
from .optimum import Optimum, best_whole_number, cheapest, still_falls, vertex, whole_numbers

# Draws of the parameters for an interval. A 2.5% tail holds ten of 400.
_DRAWS, _DRAWS_IN_CLOSED_FORM = 400, 4000
_SLIGHT = 2e-3  # a simulated saving below this share is noise


class MaintenancePeriod(Optimum):
    """The result of `optimal_maintenance`, with `cost_rate`, `saving`, `curve()` and `interval()`.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(scale=100, shape=2))
    >>> round(jr.optimal_maintenance(model, failure_cost=4, pm_cost=1).cost_rate, 3)
    0.04
    """

    choice = "period"

    @property
    def period(self) -> float:
        """The time between maintenance actions; infinite for "never"."""
        return self._best


class _Found(NamedTuple):
    """The best period and its cost rate, and the curve of costs around it."""

    period: float
    cost: float
    grid: np.ndarray
    costs: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class _Search:
    """The costs of one problem, and the grid searches for its cheapest period."""

    rates: FailureRates
    failure_cost: float
    pm_cost: float

    def priced(self, periods: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """The cost per unit of time at each period, given the failure rate that it leaves."""
        horizon = self.rates.horizon
        frequency = 1 / periods if horizon is None else actions(horizon, periods) / horizon
        with np.errstate(over="ignore"):
            return self.pm_cost * frequency + self.failure_cost * rates

    def costs(self, periods: np.ndarray, rough: bool = False) -> np.ndarray:
        """The cost rate of each period at the estimate. A rough one uses fewer paths."""
        paths = max(self.rates.paths // 8, 32) if rough else None
        return self.priced(periods, self.rates.at(periods, paths)[0])

    def long_run(self) -> _Found:
        """Screen ten octaves at a time until the least cost is inside, then close in on it."""
        grid = self.rates.typical_period * 2.0 ** (np.arange(POINTS) / 3 - 4)
        costs = self.costs(grid, rough=True)
        first_screen = (grid, costs)
        for _ in range(5):
            best = cheapest(costs)
            if 0 < best < POINTS - 1:
                break
            grid = grid * 2.0 ** (9 if best else -9)
            costs = self.costs(grid, rough=True)
        if still_falls(costs) or not self.pays(costs[cheapest(costs)] * 0.8):
            return _Found(np.inf, np.inf, *first_screen)
        centre = grid[cheapest(costs)]
        grid = centre * 2.0 ** np.linspace(-2.5, 2.5, POINTS)
        costs = self.costs(grid)
        seen = [(grid, costs)]
        # On a finer grid than the third, a flat curve's differences would be rounding alone.
        for _ in range(3 if self.rates.exact else 1):
            reach = (grid[1] / grid[0]) ** 1.5
            grid = grid[cheapest(costs)] * np.geomspace(1 / reach, reach, POINTS)
            costs = self.costs(grid)
            seen.append((grid, costs))
        if not self.rates.exact and np.isfinite(costs).all():
            # A simulated curve is rough close up, and its least point would follow the roughness.
            costs = np.polynomial.Polynomial.fit(np.log(grid), costs, 4)(np.log(grid))
        period = float(vertex(grid, costs))
        cost = float(costs[cheapest(costs)])
        shown_periods, shown_costs = np.concatenate(seen[:2], axis=1)  # the two widest grids
        return _Found(period, cost, shown_periods, shown_costs)

    def within(self, horizon: float) -> _Found:
        """Find the best number of equal periods, then let the last one be shorter."""
        most = np.ceil(4 * horizon / self.rates.typical_period) + 4
        for _ in range(4):
            counts = whole_numbers(1, most)
            costs = self.costs(horizon / counts, rough=True)
            if counts[cheapest(costs)] < most:
                break
            most *= 8
        count = counts[cheapest(costs)]
        counts = whole_numbers(max(count // 5, 1), 5 * count + 2)
        costs = self.costs(horizon / counts)
        count = best_whole_number(lambda counts: self.costs(horizon / counts), counts, costs)
        period, cost = np.inf, np.inf
        for parts in range(max(int(count), 2), int(count) + 2):
            grid = horizon / np.linspace(parts, parts - 1, POINTS, endpoint=False)
            near = self.costs(grid)
            best = cheapest(near)
            if near[best] < cost:
                period, cost = float(grid[best]), float(near[best])
        return _Found(period, cost, horizon / counts, costs)

    def pays(self, cost: float) -> bool:
        """Whether a cost rate beats running to failure by more than the method's error."""
        margin = 1e-9 if self.rates.exact else _SLIGHT
        return not cost >= (1 - margin) * self.failure_cost * self.rates.unmaintained

    def redrawn(self, period: float) -> np.ndarray:
        """The best period under each draw of the parameters."""
        rates, horizon = self.rates, self.rates.horizon
        centre = period if np.isfinite(period) else rates.typical_period
        # Dense near the optimum, and far enough above it to tell a draw for which nothing pays.
        if rates.label:
            top = 4.0
        elif rates.exact:
            top = 30.0
        else:
            top = 9.0
        grid = centre * 2.0 ** np.sinh(np.linspace(-2, np.arcsinh(top), POINTS))
        if horizon is not None:
            grid = horizon / whole_numbers(1, np.ceil(4 * horizon / centre) + 2)[::-1]
        values = rates.source.draws(_DRAWS_IN_CLOSED_FORM if rates.exact else _DRAWS, rates.words)
        few = max(rates.paths // 64, 2)
        # Control variate: dividing by the paths' error at the estimate lets few serve each draw.
        at_estimate = rates.at(grid)
        with np.errstate(all="ignore"):
            correction = np.nan_to_num(at_estimate / rates.at(grid, few), nan=1.0, posinf=1.0)
        costs = self.priced(grid, rates.at(grid, few, values) * correction)
        if horizon is not None:
            best = grid[cheapest(costs)]
            return np.where(best < horizon, best, np.inf)
        # This grid is coarse, so it gives only how far each draw moves the optimum.
        origin = vertex(grid, self.priced(grid, at_estimate[0])) if period < np.inf else centre
        return np.where(still_falls(costs), np.inf, vertex(grid, costs) * centre / origin)


@on_host
def optimal_maintenance(
    fit: AbstractEstimated | AbstractModel | Sequence[AbstractEstimated | AbstractModel],
    *,
    failure_cost: Cost,
    pm_cost: Cost,
    effect: str | AbstractRepair | None = None,
    horizon: float | None = None,
    covariates: Values = None,
    replicates: int = 8192,
    key: Key = 0,
) -> MaintenancePeriod | Any:
    """The period of preventive maintenance with the least expected cost per unit of time.

    A new system is maintained at every multiple of the period. In between it is repaired as the
    model says. The cost is exact under minimal repair with renewals, and otherwise simulated.

    Parameters
    ----------
    fit
        A fit, a bootstrap, a posterior or a model. A list of them gives a list of results.
    failure_cost, pm_cost
        The cost of one failure, and of one maintenance action. Each is a number, a dict by cause
        or by type of maintenance, or a column of the fitted data that holds the past costs.
    effect
        What the maintenance does: one of the model's labels, or an effect such as `Perfect()`.
        By default it is the model's own maintenance or, if it has none, a renewal.
    horizon
        The service life over which to count costs. By default, the long run.
    covariates
        The system's value in each column that the model reads.
    replicates
        About how many periods to simulate for each candidate.
    key
        An int or a JAX key.

    Returns
    -------
    A result with `period`, `cost_rate`, `run_to_failure`, `saving`, `curve()` and `interval()`.
    If nothing pays, the period is infinite and `reason` says why.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(scale=100, shape=2))
    >>> round(jr.optimal_maintenance(model, failure_cost=4, pm_cost=1).period, 1)
    50.0
    """
    if isinstance(fit, list | tuple):
        prices = {"failure_cost": failure_cost, "pm_cost": pm_cost}
        plan = {"effect": effect, "horizon": horizon, "covariates": covariates}
        options: dict[str, Any] = prices | plan | {"replicates": replicates, "key": key}
        return [optimal_maintenance(one, **options) for one in fit]
    horizon = None if horizon is None else require_positive("horizon", horizon)
    require_described(model_of(fit), covariates, "The best period")
    model = model_of(fit)._kept_in_service()
    action = _action(model, effect)
    source = Source.of(fit, model, action.effect)
    replicates = whole_number("replicates", replicates)
    failure_cost, weights = failure_cost_when_new(source, failure_cost)
    pm_cost = pm_cost_when_new(source, pm_cost, action.label)
    if not model._traits.state_rule:
        replicates = -(-replicates // 16)  # each step costs a whole log-likelihood
    label = None if action.renews else action.label or ASSUMED
    ratio = pm_cost / failure_cost
    rates = FailureRates(
        source, label, covariates, horizon, ratio, replicates, key_words(key), weights
    )
    search = _Search(rates, failure_cost, pm_cost)
    period, cost, grid, costs = search.long_run() if horizon is None else search.within(horizon)
    unmaintained = failure_cost * rates.unmaintained
    reason = None
    if period == np.inf or not search.pays(cost):
        period, cost = np.inf, unmaintained
        reason = _why_never(search, grid)
    span = "in the long run" if horizon is None else f"over a life of {horizon:,.6g}"
    method = f"{action.words}, {span}; {'closed form' if rates.exact else 'simulated'}"
    draws = source.if_uncertain(functools.partial(search.redrawn, period))
    return MaintenancePeriod(period, cost, unmaintained, reason, method, (grid, costs), draws)


class _Action(NamedTuple):
    """The maintenance whose period is sought."""

    words: str
    renews: bool
    label: str | None = None  # if it is one of the model's own types
    effect: AbstractRepair | None = None  # to add to the model, if it is not


def _action(model: AbstractModel, effect: str | AbstractRepair | None) -> _Action:
    """Work out which maintenance the argument `effect` means."""
    if effect is None and len(model.maintenance) > 1:
        raise ModelError(
            f"The model has the maintenance types {listed(model.maintenance)}. Choose one, as in "
            f"effect={model.maintenance[0]!r}, or plan replacements with effect=Perfect()."
        )
    if effect is None:
        effect = model.maintenance[0] if model.maintenance else Perfect()
    if isinstance(effect, Perfect):
        return _Action("renewal as good as new", renews=True)
    if isinstance(effect, AbstractRepair):
        return _Action(f"maintenance by {effect!r}", renews=False, effect=effect)
    kind = model._kind_of(effect) if isinstance(effect, str) else None
    if kind is None:
        raise ModelError(
            f"effect must be an effect such as Perfect(), or a maintenance label of the model "
            f"({listed(model.maintenance) or 'it has none'}), not {effect!r}."
        )
    label = model.maintenance[kind - FIRST_MAINTENANCE]
    return _Action(f"the model's maintenance {label!r}", model._is_renewed_by(kind), label)


def _why_never(search: _Search, grid: np.ndarray) -> str:
    """Say in a sentence why no period pays."""
    unmaintained = search.rates.unmaintained
    if not np.isfinite(unmaintained):
        warn(
            Message(
                "The cost still falls at the longest period that could be computed, although the "
                "system wears. A best period may lie beyond it",
                InPython("; a horizon= settles the matter"),
                ".",
            ),
        )
        return "The system wears so slowly that no period within reach pays."
    rates = search.rates.at(grid, 32)[0]
    if not np.any(rates < unmaintained * (1 - 1e-6)):
        return (
            "Maintenance prevents no failures: nothing wears out, or the maintenance does not "
            "undo the wear."
        )
    return "The failures that maintenance prevents cost less than the maintenance itself."
