"""Two dependent lifetimes with Pareto margins and a shared shock."""

import dataclasses
import functools
import numbers
from collections.abc import Sequence
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..._core.arrays import Real, namespace
from ..._core.backend import double_precision
from ..._core.errors import DataError, ModelError
from ..._core.parameters import DURATION, NONNEGATIVE, TimeScales, parameter
from ..._core.special import safe_log
from ..._data.events import Events
from ..._data.history import Block, Records
from ..._data.kinds import Data
from ..._data.pairs import Pair, Pairs, refuse_pairs
from ..._data.units import Units
from ..._parts.observed import optional_parameter
from ..model import AbstractModel, Unit

# A rate may be 0, as the shared one is for independent components. Its unit is one over a log time.
_RATE = dataclasses.replace(
    NONNEGATIVE, start=lambda scales: 0.5 / scales.gap, size=lambda scales: 1 / scales.gap
)


class BivariatePareto(AbstractModel):
    """P(X > x, Y > y) = (x/b)^-theta1 (y/b)^-theta2 (max(x, y)/b)^-theta3, for x, y >= b.

    This is the model of Veenus and Nair (1994) and Hanagal (1996), fitted to `Pairs`. Shocks kill
    the first component, the second or both, at the rates theta1, theta2 and theta3 in log time.

    Parameters
    ----------
    theta1, theta2, theta3
        The three rates, each from 0 on. With theta3 = 0 the lifetimes are independent.
    scale
        The least possible lifetime b.
    estimate_scale
        Whether the scale is a parameter. Its estimate is the least time in the data, whose error
        falls as 1/n and adds nothing to the standard errors of the rates.

    Examples
    --------
    >>> model = jr.BivariatePareto(1.4, 0.4, 0.2)
    >>> round(float(model.series_reliability(2.0)), 3), round(float(model.stress_strength()), 3)
    (0.25, 0.7)
    """

    theta1: float = parameter(_RATE)
    theta2: float = parameter(_RATE)
    theta3: float = parameter(_RATE)
    scale: float | None = optional_parameter(DURATION)
    known_scale: float | None = eqx.field(static=True, kw_only=True)

    def __init__(
        self,
        theta1: float = 1.0,
        theta2: float = 1.0,
        theta3: float = 1.0,
        *,
        scale: float = 1.0,
        estimate_scale: bool = False,
    ) -> None:
        if not estimate_scale and not (isinstance(scale, numbers.Real) and 0 < scale < np.inf):
            raise ModelError(
                f"BivariatePareto: scale must be a positive number, not {scale!r}. To estimate "
                "it, pass estimate_scale=True."
            )
        self.theta1, self.theta2, self.theta3 = theta1, theta2, theta3
        self.scale = scale if estimate_scale else None
        self.known_scale = None if estimate_scale else float(scale)

    def describe(self) -> list[tuple[str, str]]:
        formula = "P(X > x, Y > y) = (x/b)^-theta1 (y/b)^-theta2 (max(x, y)/b)^-theta3"
        scale = "the least time seen" if self.known_scale is None else f"{self.known_scale:g}"
        return [("Model", f"BivariatePareto, {formula}"), ("Scale", f"b = {scale}")]

    @double_precision
    def survival(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The chance that the first component outlives x and the second outlives y."""
        return jnp.exp(-self._exposure(x, y))

    def series_reliability(self, time: ArrayLike) -> Array:
        """The chance that both components outlive `time`."""
        return self.survival(time, time)

    @double_precision
    def parallel_reliability(self, time: ArrayLike) -> Array:
        """The chance that at least one component outlives `time`."""
        return self.survival(time, 0.0) + self.survival(0.0, time) - self.survival(time, time)

    @double_precision
    def stress_strength(self) -> Array:
        """P(X < Y): the chance that the stress X is strictly below the strength Y."""
        return jnp.asarray(self.theta1 / self._total)

    @double_precision
    def expected_information(self, systems: int) -> np.ndarray:
        """The Fisher information on the three rates in so many uncensored pairs.

        The Hessian depends on a pair only through which component failed first, so its mean is
        a sum of three terms. For censored pairs, use the observed information of the fit.
        An estimated scale adds a last row and column, in which the information is infinite.
        """
        if not systems >= 1:
            raise ValueError(f"systems must be a number of pairs, from 1 on, not {systems!r}.")
        rates = np.array([self.theta1, self.theta2, self.theta3])
        if not rates.all():
            raise ModelError(f"The expected information is infinite where a rate is 0: {self!r}.")
        matrix = systems * np.asarray(_information_per_pair(rates))
        if self.known_scale is None:
            matrix = np.pad(matrix, (0, 1)) + np.diag([0, 0, 0, np.inf])
        return matrix

    def system_log_likelihood(self, history: Pair) -> Array:
        x, y, x_censored, y_censored = history
        x_failed, y_failed = ~x_censored, ~y_censored
        both = x_failed & y_failed & (x == y)
        # Once its partner is dead, a shared shock kills a component alone. The same holds once
        # the partner is no longer observed.
        x_rate = self.theta1 + jnp.where(x > y, self.theta3, 0.0)
        y_rate = self.theta2 + jnp.where(y > x, self.theta3, 0.0)
        x_hazard = jnp.where(x_failed, jnp.where(both, self.theta3, x_rate) / x, 1.0)
        y_hazard = jnp.where(y_failed & ~both, y_rate / y, 1.0)
        terms = safe_log(x_hazard) + safe_log(y_hazard) - self._exposure(x, y)
        too_early = (x_failed & (x < self._scale)) | (y_failed & (y < self._scale))
        return jnp.sum(jnp.where(too_early, -jnp.inf, terms))

    def _edge_estimates(self, blocks: Sequence[Block]) -> dict[str, Array]:
        """The likelihood rises with the scale until it meets the first failure."""
        if self.known_scale is not None:
            return {}

        def first_failure(block: Block) -> Array:
            x, y, x_censored, y_censored = block.records
            times = jnp.minimum(
                jnp.where(x_censored, jnp.inf, x), jnp.where(y_censored, jnp.inf, y)
            )
            return jnp.min(jnp.where(block.weights > 0, times, jnp.inf))

        return {"scale": functools.reduce(jnp.minimum, map(first_failure, blocks))}

    def draw_unit(self, key: Array, given: Unit) -> Unit:
        if "horizon" not in given:
            raise DataError(
                "Censored pairs do not show when the others would have been censored. Give that, "
                'as in design=Design(systems, horizon), or use method="systems".'
            )
        rates = jnp.stack([self.theta1, self.theta2, self.theta3])
        # Each shock is one number, so that a tie is exact.
        shocks = self._scale * jnp.exp(jax.random.exponential(key, (3,)) / rates)
        lives = jnp.minimum(shocks[:2], shocks[2])  # its own shock, or the shared one
        x, y = jnp.minimum(lives, given["horizon"])
        x_censored, y_censored = lives > given["horizon"]
        return Pair(x, y, x_censored, y_censored)._asdict()

    def constructor_arguments(self) -> dict[str, object]:
        scale = {"scale": self._scale, "estimate_scale": self.known_scale is None}
        return super().constructor_arguments() | scale

    def _unit_rows(self, units: Units) -> Pair:
        never = np.zeros(len(units), bool)
        x_censored = units.columns.get("x_censored", never) != 0
        y_censored = units.columns.get("y_censored", never) != 0
        return Pair(units["x"], units["y"], x_censored, y_censored)

    def _decode(self, units: Units) -> Pairs:
        if np.isinf([units["x"], units["y"]]).any():
            raise ModelError(
                f"{self!r} gives lifetimes beyond the largest float. Give the design a horizon."
            )
        return Pairs(**self._unit_rows(units)._asdict())

    def _encode(self, data: Data) -> Records:
        data = self._pairs(data)
        if self.known_scale is not None:
            refuse_pairs(
                _failure_times(data).min(axis=0) < self.known_scale,
                f"a lifetime is below the scale, {self.known_scale:g}, which the model rules out. "
                "Give the true one as BivariatePareto(scale=...), or pass estimate_scale=True.",
            )
        return Records(data.rows, np.arange(len(data)), np.ones(len(data), int))

    def _time_scales(self, data: Data | Events) -> TimeScales:
        pairs = self._unit_rows(data) if isinstance(data, Units) else self._pairs(data).rows
        xp = namespace(*pairs)
        times = xp.stack([pairs.x, pairs.y])
        failures = xp.sum(~xp.stack([pairs.x_censored, pairs.y_censored]))
        exposure = xp.log(xp.maximum(times / (self.known_scale or times.min()), 1.0)).sum()
        gap = xp.where(exposure > 0, exposure, 1.0) / xp.maximum(failures, 1)
        return TimeScales(gap, xp.median(times))

    def _pairs(self, data: object) -> Pairs:
        if not isinstance(data, Pairs | Units):
            raise DataError(f"BivariatePareto needs Pairs(x, y), not {type(data).__name__}.")
        return data if isinstance(data, Pairs) else self._decode(data)

    def _likely_causes(self, data: Data) -> list[str]:
        data = self._pairs(data)
        if not data.n_failures:
            return super()._likely_causes(data)
        x, y = _failure_times(data)
        return [
            f"{name} never failed first, so the data tell {own} from theta3 poorly or not at all."
            for name, own, first in (("X", "theta1", x < y), ("Y", "theta2", y < x))
            if not first.any()
        ]

    @property
    def _scale(self) -> Real:
        return cast(Real, self.scale if self.known_scale is None else self.known_scale)

    @property
    def _total(self) -> Real:
        return self.theta1 + self.theta2 + self.theta3

    def _exposure(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Minus the log of the joint survival function."""
        x, y = (jnp.asarray(time, float) for time in (x, y))
        u, v = (jnp.log(jnp.where(t < self._scale, 1.0, t / self._scale)) for t in (x, y))
        return self.theta1 * u + self.theta2 * v + self.theta3 * jnp.maximum(u, v)


def _failure_times(data: Pairs) -> np.ndarray:
    """The two rows of lifetimes, infinite where censored."""
    return np.where([data.x_censored, data.y_censored], np.inf, [data.x, data.y])


@jax.jit
def _information_per_pair(rates: Array) -> Array:
    """The Fisher information of one pair: the mean Hessian over the three orders of failure."""

    def hessian(x: Array, y: Array) -> Array:
        pair = Pair(x, y, jnp.asarray(False), jnp.asarray(False))
        return jax.hessian(lambda at: BivariatePareto(*at).system_log_likelihood(pair))(rates)

    x_first_y_first_tied = jnp.array([2.0, 3.0, 2.0]), jnp.array([3.0, 2.0, 2.0])
    return -jnp.tensordot(rates / jnp.sum(rates), jax.vmap(hessian)(*x_first_y_first_tied), 1)
