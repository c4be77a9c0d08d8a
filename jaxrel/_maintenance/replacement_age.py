"""The age at which a system is best replaced, with or without discounting."""

import dataclasses
import functools
from typing import Literal, NamedTuple

import numpy as np

from .._core.backend import on_host
from .._core.errors import warn
from .._core.keys import Key, key_words, whole_number
from .._data.fleet import FAILURE
from .._future.failure_rates import POINTS, FailureRates
from .._future.new_systems import Life, Values, cumulative_hazards, lives, require_described
from .._future.prices import Cost, failure_cost_when_new, require_discount
from .._future.scenario import new_system
from .._future.sources import Source
from .._inference.arguments import model_of, require_choice, require_positive
from .._inference.estimated import AbstractEstimated
from .._models.model import AbstractModel
from .optimum import Optimum, cheapest, vertex

_DRAWS = 400  # of the parameters; a 2.5% tail then holds ten of them
_MOST_GRIDS = 6  # of `POINTS` ages each
_FINER = 16  # interpolated ages for each computed one
_SLIGHT, _SLIGHT_IF_SIMULATED = 1e-5, 2e-3  # a saving below this share is the method's error
_WORTHLESS = 15.0  # discount x age beyond which nothing counts


class ReplacementAge(Optimum):
    """The result of `optimal_replacement`, with `cost_rate`, `saving`, `curve()` and `interval()`.

    Examples
    --------
    >>> part = jr.Lifetime(jr.Weibull(scale=100, shape=3))
    >>> round(jr.optimal_replacement(part, failure_cost=5, replacement_cost=1).cost_rate, 2)
    0.03
    """

    choice = "age"

    @property
    def age(self) -> float:
        """The age at which to replace; infinite for "never"."""
        return self._best


class _Prices(NamedTuple):
    failure: float
    replacement: float
    discount: float
    weights: np.ndarray | None  # of a failure's cost, by cause


class _Curve(NamedTuple):
    """The cost rate of replacing at each age. A saving below the share `slight` does not count."""

    ages: np.ndarray
    costs: np.ndarray
    slight: float

    @property
    def best(self) -> float:
        pays = self.costs[cheapest(self.costs)] < (1 - self.slight) * self.costs[-1]
        return float(vertex(self.ages, self.costs)) if pays else np.inf


@on_host
def optimal_replacement(
    fit: AbstractEstimated | AbstractModel,
    *,
    failure_cost: Cost,
    replacement_cost: float,
    discount: float = 0.0,
    at_failure: Literal["replace", "repair"] | None = None,
    covariates: Values = None,
    replicates: int = 8192,
    key: Key = 0,
) -> ReplacementAge:
    """The age of replacement with the least cost, when each system is followed by a like one.

    Parameters
    ----------
    fit
        A fit, a bootstrap, a posterior or a model. No preventive maintenance is done.
    failure_cost
        All that a failure costs, with the new system if it takes one: a number, a dict by cause,
        or a column of the fitted data that holds the past costs.
    replacement_cost
        The cost of a planned replacement.
    discount
        The continuous rate of interest per unit of time: 5% a year is 0.05 / 365.25 in days.
    at_failure
        Whether to "replace" a system that fails, so that the age starts again, or to "repair" it
        as the model says. By default the first for a `Lifetime`, competing risks or perfect repair.
    covariates, replicates, key
        As for `optimal_maintenance`.

    Returns
    -------
    A result with `age`, `cost_rate`, `run_to_failure`, `saving`, `curve()` and `interval()`. With
    a discount, a cost rate is the steady payment of the same present value.

    Examples
    --------
    >>> part = jr.Lifetime(jr.Weibull(scale=100, shape=3))
    >>> round(jr.optimal_replacement(part, failure_cost=5, replacement_cost=1).age)
    50
    """
    model = model_of(fit)
    words = key_words(key)
    require_described(model, covariates, "The best age")
    fails_once = model._traits.fails_once
    if not fails_once or at_failure == "repair":
        model = model._kept_in_service()
    at_failure = at_failure or (
        "replace" if fails_once or model._is_renewed_by(FAILURE) else "repair"
    )
    require_choice("at_failure", at_failure, ("replace", "repair"))
    source = Source.of(fit, model)
    replicates = whole_number("replicates", replicates)
    failure_cost, weights = failure_cost_when_new(source, failure_cost)
    replacement_cost = require_positive("replacement_cost", replacement_cost)
    prices = _Prices(failure_cost, replacement_cost, require_discount(discount), weights)

    policy: _AgeReplacement | _PeriodicReplacement
    if at_failure == "replace":
        policy = _AgeReplacement(source, covariates, prices, words)
    else:
        if not model._traits.state_rule:
            replicates = -(-replicates // 16)  # each step costs a whole log-likelihood
        ratio = replacement_cost / failure_cost
        rates = FailureRates(source, None, covariates, None, ratio, replicates, words, weights)
        policy = _PeriodicReplacement(rates, prices)

    curve = policy.curve
    never = policy.never()
    age = curve.best
    cost = float(np.min(curve.costs))
    reason = None
    if age == np.inf or cost >= (1 - curve.slight) * never:
        age, cost = np.inf, never
        reason = "The failures that a replacement prevents cost less than the replacement itself."
    method = policy.method
    if discount:
        method += f"; discounted at {discount:.4g} per unit of time"
    centre = age if age < np.inf else curve.ages[np.argmax(curve.costs < 1.5 * curve.costs.min())]
    shown = (curve.ages > centre / 6) & (curve.ages < 5 * centre)
    around = curve.ages[shown], curve.costs[shown]
    return ReplacementAge(
        age, cost, never, reason, method, around, source.if_uncertain(policy.redrawn)
    )


@dataclasses.dataclass(frozen=True, eq=False)
class _AgeReplacement:
    """Barlow and Proschan's age replacement: at the age or at a failure, whichever is first."""

    source: Source
    covariates: Values
    prices: _Prices
    words: np.ndarray
    method = "a failed system is replaced; quadrature"

    @functools.cached_property
    def curve(self) -> _Curve:
        return self._curves(self.source.repeated(1))[0]

    def never(self) -> float:
        return float(self.curve.costs[-1])

    def redrawn(self) -> np.ndarray:
        return np.array([x.best for x in self._curves(self.source.draws(_DRAWS, self.words))])

    def _curves(self, values: np.ndarray) -> list[_Curve]:
        plan = new_system(self.source, self.covariates).plan()
        weights = self.prices.weights
        each = lives(plan, values)
        if weights is None:
            return [self._curve(life, np.ones(len(life.ages) - 1)) for life in each]
        # The mean weight of a failure at some age follows the cause-specific hazards there.
        ages = np.array([life.ages for life in each])
        weighted = np.diff(cumulative_hazards(plan, values, ages, weights))
        plain = np.diff(cumulative_hazards(plan, values, ages, np.ones_like(weights)))
        with np.errstate(all="ignore"):
            means = np.clip(np.nan_to_num(weighted / plain, nan=1.0), weights.min(), weights.max())
        return [self._curve(life, own) for life, own in zip(each, means, strict=True)]

    def _curve(self, life: Life, mean_weights: np.ndarray) -> _Curve:
        """The renewal-reward cost rates. `mean_weights` hold between the ages of the life."""
        prices = self.prices
        ages = np.geomspace(life.ages[0], life.ages[-1], 4 * len(life.ages))
        lived = life.time_lived(ages, prices.discount)
        planned = life.survival(ages) * np.exp(-prices.discount * ages)
        failed = 1 - planned - prices.discount * lived
        middles = ages / np.sqrt(ages[1] / ages[0])  # of the step that ends at each age
        weights = np.interp(middles, np.sqrt(life.ages[:-1] * life.ages[1:]), mean_weights)
        burden = np.cumsum(weights * np.diff(failed, prepend=0.0))
        return _Curve(
            ages, (prices.failure * burden + prices.replacement * planned) / lived, _SLIGHT
        )


@dataclasses.dataclass(frozen=True, eq=False)
class _PeriodicReplacement:
    """Replacement at the age alone, with the model's repair at each failure before it."""

    rates: FailureRates
    prices: _Prices

    @property
    def method(self) -> str:
        return f"a failed system is repaired; {'closed form' if self.rates.exact else 'simulated'}"

    @functools.cached_property
    def curve(self) -> _Curve:
        _, counts = self._mean_function
        return self._curve(counts)

    def never(self) -> float:
        """The cost rate with no replacement; NaN if the computed ages do not reach far enough."""
        curve, prices = self.curve, self.prices
        if not prices.discount:
            return prices.failure * self.rates.unmaintained
        if prices.discount * curve.ages[-1] >= _WORTHLESS:
            return float(curve.costs[-1])
        if curve.best < np.inf:
            return np.nan
        warn("The cost still falls at the greatest age within reach. A best age may lie beyond.")
        return float(curve.costs[-1])

    def redrawn(self) -> np.ndarray:
        rates = self.rates
        ages, counts = self._mean_function
        few = max(rates.paths // 128, 2)
        values = rates.source.draws(_DRAWS, rates.words)
        # Control variate: dividing by the paths' error at the estimate lets few serve each draw.
        with np.errstate(all="ignore"):
            errors = counts / self._means(ages, few, rates.source.repeated(1))[0]
        drawn = self._means(ages, few, values) * np.nan_to_num(errors, nan=1.0, posinf=1.0)
        return np.array([self._curve(own).best for own in drawn])

    @functools.cached_property
    def _mean_function(self) -> tuple[np.ndarray, np.ndarray]:
        """Ages a third of an octave apart, and the mean failures by each at the estimate."""
        rates = self.rates
        ages, counts = np.empty(0), np.empty(0)
        grids = rates.typical_period * 2.0 ** (np.arange(_MOST_GRIDS * POINTS) / 3 - 6)
        for grid in np.split(grids, _MOST_GRIDS):
            ages = np.append(ages, grid)
            counts = np.append(counts, self._means(grid, rates.paths, rates.source.repeated(1)))
            # A closed form costs nothing. A simulation goes on only while it tells something.
            if not np.isfinite(counts[-1]) or (
                not rates.exact and counts[-1] > 100 * rates.cost_ratio
            ):
                break
        return ages, counts

    def _means(self, ages: np.ndarray, paths: int, values: np.ndarray) -> np.ndarray:
        parts = np.split(ages, len(ages) // POINTS)
        return np.hstack([self.rates.mean_counts(part, paths, values) for part in parts])

    def _curve(self, counts: np.ndarray) -> _Curve:
        ages, _ = self._mean_function
        slight = _SLIGHT if self.rates.exact else _SLIGHT_IF_SIMULATED
        return _repair_curve(ages, counts, self.prices, slight)


def _repair_curve(ages: np.ndarray, counts: np.ndarray, prices: _Prices, slight: float) -> _Curve:
    """The cost rates of periodic replacement, from the mean number of failures by each age.

    Those means are interpolated by a cubic spline on log scales, where they are smooth.
    """
    from scipy.interpolate import CubicSpline

    known = np.logical_and.accumulate(counts < 1e100) & (counts > 1e-100)
    if known.sum() < 2:
        return _Curve(ages, 1 / ages, slight)
    logs = np.log(ages[known])
    fine = np.linspace(logs[0], logs[-1], _FINER * len(logs))
    ages = np.exp(fine)
    discount = prices.discount
    counts = np.exp(CubicSpline(logs, np.log(counts[known]))(fine))
    worth = np.exp(-discount * ages)
    time = ages
    if discount:
        # The discounted number of failures, by integration by parts.
        earlier = CubicSpline(fine, discount * worth * counts * ages).antiderivative()(fine)
        counts = worth * counts + earlier + discount * ages[0] * counts[0] / 2
        time = -np.expm1(-discount * ages) / discount
    return _Curve(ages, (prices.failure * counts + prices.replacement * worth) / time, slight)
