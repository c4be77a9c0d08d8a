"""The predictive distribution of what the failures and the maintenance of a forecast will cost."""

import numpy as np

from .._core.errors import ModelError, warn
from .._core.keys import generator, substream
from .._future.prices import (
    Cost,
    Price,
    cause_weights,
    failure_prices,
    maintenance_prices,
    require_discount,
)
from .counts import Counts, Prediction, expected_counts, weighted_draws
from .outlook import Outlook

_NUMBERS_AT_ONCE = 2**21  # paths times distinct costs, to bound the memory of the bootstrap
_MOST_DISCOUNT = 0.2  # within one period, over which its failures count as evenly spread


def predicted_cost(
    outlook: Outlook,
    prediction: Prediction,
    failure_cost: Cost,
    pm_cost: Cost | None,
    discount: float,
) -> Counts:
    """Return the mean and the draws of the whole cost, at its present value."""
    source, fleet = outlook.source, outlook.fleet
    labels = list(outlook.planned.policies)
    factors = _discount_factors(outlook.times, require_discount(discount))
    if pm_cost is not None and not labels:
        raise ModelError("pm_cost is given, but the forecast plans no maintenance.")
    failures = failure_prices(source, fleet, failure_cost, prediction.expected.means[:, -1])
    upkeep = {} if pm_cost is None else maintenance_prices(source, fleet, pm_cost, labels)

    def present(cumulative: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            values = np.diff(cumulative, prepend=0.0) @ factors
        return np.where(np.isfinite(cumulative[..., -1]), values, np.inf)

    def worth(price: Price, amounts: np.ndarray) -> np.ndarray:
        """Each path's present value, with the spread of the recorded costs if there are any."""
        if price.recorded is None or not price.recorded.any():
            return present(amounts)
        totals = amounts[:, -1]
        sums = _resampled(price.recorded, np.round(totals / price.recorded.mean()), random)
        return present(amounts) / np.clip(totals, 1e-300, 1e300) * sums

    random = generator(substream(outlook.words, 4), 0)
    failure_amounts, upkeep_amounts = _amounts(outlook, prediction, failures, upkeep)
    draws = np.sum([worth(*pair) for pair in failure_amounts + upkeep_amounts], axis=0)
    if source.is_posterior:
        mean = np.sum([present(amounts).mean() for _, amounts in failure_amounts])
    else:
        prices, weights = cause_weights(failures)
        mean = present(prices @ weighted_means(outlook, prediction, weights))
    for _, amounts in upkeep_amounts:
        mean += np.mean(present(amounts), where=np.isfinite(amounts[:, -1]))
    return Counts(np.asarray(mean), draws)


def weighted_means(
    outlook: Outlook, prediction: Prediction, weights: np.ndarray | None
) -> np.ndarray:
    """Each system's expected failures up to each time, with a weight for each cause."""
    if weights is None:
        return prediction.expected.means
    return expected_counts(outlook.of(outlook.scenario.replace(weights=weights))).means


_Amounts = list[tuple[Price, np.ndarray]]


def _amounts(
    outlook: Outlook, prediction: Prediction, failures: list[Price], upkeep: dict[str, Price]
) -> tuple[_Amounts, _Amounts]:
    """For each class of failures and of maintenance, its cumulative cost at the mean prices."""
    model = outlook.source.model
    running = outlook.horizons > 0
    if len(failures) == 1 and not upkeep:
        (price,) = failures
        if np.ptp(price.by_system) == 0 and price.by_system[0] > 0:
            return [(price, price.by_system[0] * prediction.cumulative.draws)], []
        amounts = weighted_draws(outlook, prediction, price.by_system[None], by_class=False)
        return [(price, amounts[:, 0])], []

    causes = max(len(model._cause_names), 1)
    kinds = outlook.paths().plan.rules.kinds
    weights = np.zeros((causes + len(kinds), len(running)))
    weights[:causes] = [price.by_system for price in failures]
    positions = [causes + kinds.index(model._kind_of(label) or 0) for label in upkeep]
    for position, price in zip(positions, upkeep.values(), strict=True):
        weights[position] = price.by_system
    amounts = weighted_draws(outlook, prediction, weights * running, by_class=True).swapaxes(0, 1)
    by_cause = amounts[:causes] if len(failures) > 1 else [amounts[:causes].sum(axis=0)]
    return (
        list(zip(failures, by_cause, strict=True)),
        list(zip(upkeep.values(), amounts[positions], strict=True)),
    )


def _resampled(costs: np.ndarray, counts: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The cost of so many events, by the Bayesian bootstrap (Rubin 1981) of the recorded costs."""
    values, repeats = np.unique(costs, return_counts=True)
    sound = counts < 1e15
    sums = []
    batches = -(-len(counts) * len(values) // _NUMBERS_AT_ONCE)
    for some in np.array_split(np.where(sound, counts, 0).astype(np.int64), batches):
        sums.append(random.multinomial(some, random.dirichlet(repeats, len(some))) @ values)
    return np.where(sound, np.concatenate(sums), np.inf)


def _discount_factors(times: np.ndarray, discount: float) -> np.ndarray:
    """The mean of exp(-discount t) over each period."""
    if not discount:
        return np.ones(len(times))
    steps = discount * np.diff(times, prepend=0.0)
    if steps.max() > _MOST_DISCOUNT:
        warn(
            f"Money loses {-np.expm1(-steps.max()):.0%} of its value within one period, so the "
            "present value is rough. Check that discount is per unit of the fleet's time, and "
            "forecast with more periods."
        )
    return np.exp(steps - discount * times) * -np.expm1(-steps) / steps
