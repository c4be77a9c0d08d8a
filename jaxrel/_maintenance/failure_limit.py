"""The number of failures after which a Sheu-Griffith system is best replaced."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.backend import on_host
from .._core.errors import ModelError
from .._core.keys import Key, key_words
from .._core.layout import Layout, values_of
from .._future.failure_rates import POINTS
from .._future.sources import Source
from .._inference.arguments import model_of, require_positive
from .._inference.estimated import AbstractEstimated
from .._models.model import AbstractModel
from .._models.process import AbstractReplacementProcess
from .._runtime.programs import Effort, Program
from .optimum import Optimum, best_whole_number, cheapest, whole_numbers

_LARGEST = 100_000  # the highest limit that is searched
_DRAWS = 400  # of the parameters; a 2.5% tail then holds ten of them
_SLIGHT = 1e-7  # a saving below this share is the error of the quadrature


class ReplacementLimit(Optimum):
    """The result of `optimal_limit`, with `cost_rate`, `saving`, `curve()` and `interval()`.

    Examples
    --------
    >>> model = jr.SheuGriffith(jr.Weibull(scale=100, shape=2), p=0)
    >>> jr.optimal_limit(model, repair_cost=1, replacement_cost=4.5).limit
    4
    """

    choice = "limit"

    @property
    def limit(self) -> int | None:
        """The failure at which to replace, as `SheuGriffith` takes it; None for "never"."""
        return None if self.reason else int(self._best)


@on_host
def optimal_limit(
    fit: AbstractEstimated | AbstractModel,
    *,
    repair_cost: float,
    replacement_cost: float,
    breakdown_cost: float | None = None,
    key: Key = 0,
) -> ReplacementLimit:
    """The `limit` of a `SheuGriffith` model with the least long-run cost per unit of time.

    Parameters
    ----------
    fit
        A fit, a bootstrap, a posterior or a model. Its own limit plays no part.
    repair_cost
        The cost of a minimal repair.
    replacement_cost
        The cost of the replacement that the limit forces, in place of that failure's repair.
    breakdown_cost
        The cost of a replacement after a failure that cannot be repaired, which has the chance
        p. By default the same.
    key
        An int or a JAX key, for the interval.

    Returns
    -------
    A result with `limit`, `cost_rate`, `run_to_failure`, `saving`, `curve()` and `interval()`.
    If no limit pays, it is None and `reason` says why.

    Examples
    --------
    >>> model = jr.SheuGriffith(jr.Weibull(scale=100, shape=2), p=0)
    >>> jr.optimal_limit(model, repair_cost=1, replacement_cost=4.5).limit
    4
    """
    model = model_of(fit)
    words = key_words(key)
    if not isinstance(model, AbstractReplacementProcess):
        raise ModelError(
            f"optimal_limit needs a SheuGriffith model, not {type(model).__name__}. For minimal "
            "repair throughout, use SheuGriffith(baseline, p=0)."
        )
    repair = require_positive("repair_cost", repair_cost)
    planned = require_positive("replacement_cost", replacement_cost)
    forced = planned
    if breakdown_cost is not None:
        forced = require_positive("breakdown_cost", breakdown_cost)
    source = Source.of(fit, model)
    estimate = values_of(model)
    search = _Search(source, repair, planned, forced)
    limit, screened = search.best(estimate, _LARGEST)
    # With no breakdowns the cycle has no end, and the cost tends to that of the repairs alone.
    change = screened[-1] / screened[-2] - 1
    if change < -1e-2:
        unlimited = 0.0
    elif change > 1e-2 or (change > _SLIGHT and limit < np.inf):
        unlimited = np.inf
    else:
        unlimited = screened[-1]
    shown = whole_numbers(1, max(3 * limit, 12) if limit < np.inf else POINTS)
    cost, reason = unlimited, None
    if limit < np.inf:
        cost = search.costs(np.full(POINTS, limit), estimate)[0]
    else:
        reason = "Each further repair costs less for the time it buys than a new system does."
    reach = min(10 * max(limit, 10), _LARGEST)  # a draw whose best lies further counts as never
    draws = source.if_uncertain(functools.partial(search.redrawn, reach, words))
    method = "replacement at a count of failures; quadrature"
    curve = (shown, search.costs(shown, estimate))
    return ReplacementLimit(limit, float(cost), float(unlimited), reason, method, curve, draws)


class _Search(NamedTuple):
    """The costs of one problem, and the search over the limits for the cheapest."""

    source: Source
    repair_cost: float
    replacement_cost: float
    breakdown_cost: float

    def costs(self, limits: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The long-run cost per unit of time at each limit, by the renewal-reward theorem."""
        cycles = Program(_cycles, Effort.SOME)(Layout.of(self.source.model), values, limits)
        time, failures, with_one_more = np.asarray(cycles)
        # One more failure happens just when all up to the limit could have been repaired.
        at_limit = with_one_more - failures
        replacing = self.replacement_cost * at_limit + self.breakdown_cost * (1 - at_limit)
        return (self.repair_cost * (failures - 1) + replacing) / time

    def best(self, values: np.ndarray, largest: float) -> tuple[float, np.ndarray]:
        """The cheapest limit up to `largest`, infinite if none pays; and the costs on a grid."""
        grid = whole_numbers(1, largest)
        screened = self.costs(grid, values)
        limit = best_whole_number(lambda limits: self.costs(limits, values), grid, screened)
        pays = screened[cheapest(screened)] < (1 - _SLIGHT) * screened[-1]
        return limit if pays else np.inf, screened

    def redrawn(self, largest: float, words: np.ndarray) -> np.ndarray:
        """The best limit under each draw of the parameters."""
        return np.array([self.best(x, largest)[0] for x in self.source.draws(_DRAWS, words)])


def _cycles(layout: Layout, values: Array, limits: Array) -> Array:
    """At each limit, a cycle's mean time and failures, and its failures at the next limit."""
    both = jnp.concatenate([limits, limits + 1])
    time, failures = jax.vmap(layout.build(values).cycle_means)(both)
    return jnp.stack([time[: limits.size], failures[: limits.size], failures[limits.size :]])
