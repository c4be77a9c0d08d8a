"""The age at which a system is best replaced, with or without discounting."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from .._core.backend import on_host
from .._core.errors import warn
from .._core.keys import Key, key_words, whole_number
from .._data.fleet import FAILURE
from .._future.failure_rates import POINTS, FailureRates
from .._future.new_systems import Life, Values, lives, plan_of_one, require_described
from .._future.prices import require_discount
from .._future.sources import Source
from .._inference.arguments import model_of, require_choice, require_positive
from .._inference.estimated import AbstractEstimated
from .._models.model import AbstractModel
from .optimum import Optimum, cheapest, vertex

_DRAWS, _MOST_GRIDS, _FINER = 400, 6, 16
_SLIGHT, _SLIGHT_IF_SIMULATED = 1e-5, 2e-3  # a saving below this share is the method's error
_WORTHLESS = 15.0  # discount x age beyond which nothing counts


class ReplacementAge(Optimum):
    """The best age of replacement, with `cost_rate`, `saving`, `curve()` and `interval()`."""

    choice = "age"

    @property
    def age(self) -> float:
        """The age at which to replace; infinite for "never"."""
        return self._best


class _Prices(NamedTuple):
    failure: float
    replacement: float
    discount: float


class _Curve(NamedTuple):
    ages: np.ndarray
    costs: np.ndarray
    slight: float

    @property
    def best(self) -> float:
        pays = self.costs[cheapest(self.costs)] < (1 - self.slight) * self.costs[-1]
        return float(vertex(self.ages, self.costs)) if pays else np.inf


_Solved = tuple[_Curve, float, Callable[[], list[_Curve]], str]


@on_host
def optimal_replacement(
    fit: AbstractEstimated | AbstractModel,
    *,
    failure_cost: float,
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
        All that a failure costs, with the new system if it takes one.
    replacement_cost
        The cost of a planned replacement.
    discount
        The continuous rate of interest per unit of time: 5% a year is 0.05 / 365.25 in days.
    at_failure
        Whether to "replace" a system that fails, so that the age starts again, or to "repair" it
        as the model says. By default the first for a `Lifetime` or perfect repair.
    covariates, replicates, key
        As for `optimal_maintenance`.

    Returns
    -------
    A result with `age`, `cost_rate`, `run_to_failure`, `saving`, `curve()` and `interval()`. With
    a discount, a cost rate is the steady payment of the same present value.
    """
    prices = _Prices(
        require_positive("failure_cost", failure_cost),
        require_positive("replacement_cost", replacement_cost),
        require_discount(discount),
    )
    require_described(model_of(fit), covariates, "The best age")
    model, words = model_of(fit)._kept_in_service(), key_words(key)
    at_failure = at_failure or ("replace" if model._is_renewed_by(FAILURE) else "repair")
    require_choice("at_failure", at_failure, ("replace", "repair"))
    source, replicates = Source.of(fit, model), whole_number("replicates", replicates)
    if at_failure == "replace":
        curve, never, redrawn, how = _replaced(source, covariates, prices, words)
    else:
        ratio = prices.replacement / prices.failure
        replicates = replicates if model._traits.state_rule else -(-replicates // 16)
        rates = FailureRates(source, None, covariates, None, ratio, replicates, words)
        curve, never, redrawn, how = _repaired(rates, prices)
    age, cost, reason = curve.best, float(np.min(curve.costs)), None
    if age == np.inf or cost >= (1 - curve.slight) * never:
        age, cost = np.inf, never
        reason = "The failures that a replacement prevents cost less than the replacement itself."
    method = f"a failed system is {'replaced' if at_failure == 'replace' else 'repaired'}; {how}"
    method += f"; discounted at {discount:.4g} per unit of time" * bool(discount)
    centre = age if age < np.inf else curve.ages[np.argmax(curve.costs < 1.5 * curve.costs.min())]
    shown = (curve.ages > centre / 6) & (curve.ages < 5 * centre)
    draws = source.when_asked(lambda: np.array([x.best for x in redrawn()]))
    return ReplacementAge(
        age, cost, never, reason, method, (curve.ages[shown], curve.costs[shown]), draws
    )


def _replaced(source: Source, covariates: Values, prices: _Prices, words: np.ndarray) -> _Solved:
    plan = plan_of_one(source.model, covariates)

    def curve(life: Life) -> _Curve:
        ages = np.geomspace(life.ages[0], life.ages[-1], 4 * len(life.ages))
        lived = life.time_lived(ages, prices.discount)
        planned = life.survival(ages) * np.exp(-prices.discount * ages)
        failed = 1 - planned - prices.discount * lived
        return _Curve(
            ages, (prices.failure * failed + prices.replacement * planned) / lived, _SLIGHT
        )

    found = curve(lives(plan, source.repeated(1))[0])
    return (
        found,
        float(found.costs[-1]),
        lambda: [*map(curve, lives(plan, source.draws(_DRAWS, words)))],
        "quadrature",
    )


def _repaired(rates: FailureRates, prices: _Prices) -> _Solved:
    slight, estimate = _SLIGHT if rates.exact else _SLIGHT_IF_SIMULATED, rates.source.repeated(1)
    grids = rates.typical_period * 2.0 ** (np.arange(_MOST_GRIDS * POINTS) / 3 - 6)

    def means(ages: np.ndarray, paths: int, values: np.ndarray) -> np.ndarray:
        parts = np.split(ages, len(ages) // POINTS)
        return np.hstack([rates.mean_counts(part, paths, values) for part in parts])

    # A closed form costs nothing. A simulation goes on only while it tells something.
    ages, counts = grids[:0], np.empty(0)
    for grid in np.split(grids, _MOST_GRIDS):
        ages, counts = np.append(ages, grid), np.append(counts, means(grid, rates.paths, estimate))
        if not np.isfinite(counts[-1]) or (not rates.exact and counts[-1] > 100 * rates.cost_ratio):
            break
    found = _repair_curve(ages, counts, prices, slight)
    never = float(found.costs[-1])
    if not prices.discount:
        never = prices.failure * rates.unmaintained
    elif prices.discount * found.ages[-1] < _WORTHLESS:
        if found.best == np.inf:
            warn(
                "The cost still falls at the greatest age within reach. A best age may lie beyond."
            )
        never = np.nan if found.best < np.inf else never

    def redrawn() -> list[_Curve]:
        few, values = max(rates.paths // 128, 2), rates.source.draws(_DRAWS, rates.words)
        # Few paths serve each draw, once their error at the estimate is taken out.
        with np.errstate(all="ignore"):
            correction = np.nan_to_num(counts / means(ages, few, estimate)[0], nan=1.0, posinf=1.0)
        return [
            _repair_curve(ages, x, prices, slight) for x in means(ages, few, values) * correction
        ]

    return found, never, redrawn, "closed form" if rates.exact else "simulated"


def _repair_curve(ages: np.ndarray, counts: np.ndarray, prices: _Prices, slight: float) -> _Curve:
    """From the mean failures by each age, of which the log is smooth in the log of the age."""
    from scipy.interpolate import CubicSpline

    known = np.logical_and.accumulate(counts < 1e100) & (counts > 1e-100)
    if known.sum() < 2:
        return _Curve(ages, 1 / ages, slight)
    logs = np.log(ages[known])
    fine = np.linspace(logs[0], logs[-1], _FINER * len(logs))
    ages, discount = np.exp(fine), prices.discount
    counts = np.exp(CubicSpline(logs, np.log(counts[known]))(fine))
    worth, time = np.exp(-discount * ages), ages
    if discount:
        earlier = CubicSpline(fine, discount * worth * counts * ages).antiderivative()(fine)
        counts = worth * counts + earlier + discount * ages[0] * counts[0] / 2
        time = -np.expm1(-discount * ages) / discount
    return _Curve(ages, (prices.failure * counts + prices.replacement * worth) / time, slight)
