"""What the failures and the maintenance of a forecast will cost."""

import numpy as np

from .._core.errors import ModelError, warn
from .._core.keys import generator, substream
from .._data.fleet import FAILURE, Fleet
from .._data.moments import BySystem, numbers_by_system
from .._data.names import counted, quoted
from .._future import continuations
from .._future.prices import require_discount
from .._future.scenario import Outlook
from .._models.columns import numeric_column, refuse_rows
from .counts import Counts, Prediction, weighted_draws

_ENOUGH_COSTS = 20
_NUMBERS_AT_ONCE = 2**21
_MOST_DISCOUNT = 0.2  # within one period, over which its failures count as evenly spread


def predicted_cost(
    outlook: Outlook,
    prediction: Prediction,
    failure_cost: BySystem,
    pm_cost: BySystem | None,
    discount: float,
) -> Counts:
    """The law of the whole cost, at its present value."""
    fleet, factors = outlook.fleet, _discount_factors(outlook.times, require_discount(discount))

    def present(cumulative: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            values = np.diff(cumulative, prepend=0.0) @ factors
        return np.where(np.isfinite(cumulative[..., -1]), values, np.inf)

    counts = prediction.cumulative
    own = outlook.source.model._own_failures(fleet)[0]
    if (past := recorded_costs(fleet, failure_cost, own)) is not None:
        totals = counts.draws[:, -1]
        worth = present(counts.draws) / np.clip(totals, 1, 1e300)
        mean, draws = past.mean() * present(counts.mean), worth * _sums(past, totals, outlook.words)
    elif np.ptp(prices := numbers_by_system(fleet, failure_cost, "failure_cost")) == 0:
        mean, draws = prices[0] * present(counts.mean), prices[0] * present(counts.draws)
    else:
        draws = present(weighted_draws(outlook, prediction, prices))
        mean = draws.mean() if outlook.source.is_posterior else present(prices @ prediction.means)
    if pm_cost is not None:
        if not outlook.planned.policies:
            raise ModelError("pm_cost is given, but the forecast plans no maintenance.")
        prices = numbers_by_system(fleet, pm_cost, "pm_cost")
        upkeep = present(weighted_draws(outlook, prediction, prices, continuations.action_counts))
        mean, draws = mean + np.mean(upkeep, where=np.isfinite(upkeep)), draws + upkeep
    return Counts(np.asarray(mean), draws)


def recorded_costs(fleet: Fleet, name: object, rows: np.ndarray | None = None) -> np.ndarray | None:
    """The costs of the failures, or of other `rows`, if `name` is a column of each event's own."""
    if not isinstance(name, str):
        return None
    values = numeric_column(fleet, name)
    if np.array_equal(values, values[fleet.offsets[:-1]][fleet.system_index]):
        return None
    rows = fleet.kind == FAILURE if rows is None else rows
    refuse_rows(fleet, rows & (np.isinf(values) | (values < 0)), f"{name!r} is no cost.")
    known = values[rows & ~np.isnan(values)]
    if not known.size:
        raise ModelError(f"Column {quoted(name)} gives no cost for these events.")
    if blank := np.count_nonzero(rows) - known.size:
        warn(f"{quoted(name)} is blank for {counted(blank, 'event')}, taken to cost like the rest.")
    if known.size < _ENOUGH_COSTS:
        warn(
            f"The cost rests on only {counted(known.size, 'recorded cost')}. It allows for nothing "
            f"above the dearest so far, {known.max():,.6g}, so the upper limit may be too low."
        )
    return known


def _sums(costs: np.ndarray, counts: np.ndarray, words: np.ndarray) -> np.ndarray:
    """The cost of so many failures, by the Bayesian bootstrap: the law of a cost is unsure too."""
    random, (values, repeats) = (
        generator(substream(words, 4), 0),
        np.unique(costs, return_counts=True),
    )
    sound, sums = counts < 1e15, []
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
