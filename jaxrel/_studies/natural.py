"""Reliabilities of paired lifetimes estimated by counting, with no model."""

import statistics
from collections.abc import Sequence
from types import ModuleType

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._core.arrays import Numbers
from .._core.errors import DataError, warn
from .._core.results import Interval, Side, open_end, two_sided_level
from .._data.history import Block
from .._data.pairs import Pair, Pairs


class NaturalEstimates(eqx.Module):
    """Sample shares with binomial Wald intervals, to set beside those of `BivariatePareto`.

    "series" is the share of pairs in which both components outlive `time`, "parallel" that in which
    one does, and "stress_strength" that with x < y. Call `intervals` on `Pairs`, or pass this to
    `study` as an estimator. A share is NaN if censoring hides the outcome of a pair.

    Parameters
    ----------
    time
        The length of the mission.
    level
        The confidence level.

    Examples
    --------
    >>> pairs = jr.Pairs([1.0, 3.0, 4.0, 0.5], [3.0, 5.0, 1.0, 1.5])
    >>> jr.NaturalEstimates(2.0).intervals(pairs)["series"].estimate
    0.25
    """

    time: float = eqx.field(static=True, converter=float)
    level: float = eqx.field(static=True, default=0.95, kw_only=True)

    def __check_init__(self) -> None:
        if not (0 < self.time < np.inf and 0 < self.level < 1):
            raise ValueError("NaturalEstimates needs a positive time and a level between 0 and 1.")

    def intervals(self, pairs: Pairs, *, side: Side = "two-sided") -> dict[str, Interval]:
        """The three shares with their intervals, by name; with `side`, one limit alone."""
        if not isinstance(pairs, Pairs):
            raise DataError(f"NaturalEstimates needs Pairs(x, y), not {type(pairs).__name__}.")
        shares = self._shares(
            np, pairs.rows, np.ones(len(pairs)), two_sided_level(self.level, side)
        )
        hidden = [name for name, (share, _, _, _) in shares.items() if np.isnan(share)]
        if hidden:
            warn(
                f"Censoring hides the outcome of some pairs for {hidden}, so those shares are NaN. "
                "A fit of BivariatePareto uses censored pairs."
            )
        certain = [name for name, (_, error, _, _) in shares.items() if error == 0]
        if certain:
            warn(
                f"All pairs agree on {certain}, so those Wald intervals have no width and do not "
                "hold."
            )
        return {
            name: Interval(
                share, error, *open_end(lower, upper, side, (0, 1)), self.level, "wald-linear", side
            )
            for name, (share, error, lower, upper) in shares.items()
        }

    def __call__(
        self, blocks: Block | Sequence[Block]
    ) -> dict[str, tuple[Numbers, Numbers, Numbers]]:
        """The estimates and intervals for one replicate of a study."""
        blocks = [blocks] if isinstance(blocks, Block) else blocks
        whole = jax.tree.map(lambda *parts: jnp.concatenate([*map(jnp.ravel, parts)]), *blocks)
        shares = self._shares(jnp, whole.records, whole.weights, self.level)
        return {name: (share, lower, upper) for name, (share, _, lower, upper) in shares.items()}

    def _shares(
        self, xp: ModuleType, rows: Pair, weights: Numbers, level: float
    ) -> dict[str, tuple[Numbers, ...]]:
        x, y, x_censored, y_censored = rows
        x_lasts = (x > self.time) | (x_censored & (x == self.time))
        y_lasts = (y > self.time) | (y_censored & (y == self.time))
        x_fails, y_fails = ~x_lasts & ~x_censored, ~y_lasts & ~y_censored
        x_first = ~x_censored & ((x < y) | (y_censored & (x == y)))
        outcomes = {
            "series": (x_lasts & y_lasts, x_fails | y_fails),
            "parallel": (x_lasts | y_lasts, x_fails & y_fails),
            "stress_strength": (x_first, ~y_censored & (y <= x)),
        }
        z = statistics.NormalDist().inv_cdf((1 + level) / 2)
        count = weights.sum()

        def estimate(yes: Numbers, no: Numbers) -> tuple[Numbers, ...]:
            share = xp.where(weights @ ~(yes | no) > 0, xp.nan, weights @ yes / count)
            error = xp.sqrt(share * (1 - share) / count)
            return share, error, xp.maximum(share - z * error, 0), xp.minimum(share + z * error, 1)

        return {name: estimate(*outcome) for name, outcome in outcomes.items()}
