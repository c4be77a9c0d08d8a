"""What a history tells of a system's frailty, and averages over the frailty given that."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.arrays import Real
from ..._parts.mixing import STEP, AbstractFrailty, PowerTilt

# A power of the frailty steepens one side of the integrand, which needs closer nodes.
FINE_STEP = STEP / 2


class Evidence(NamedTuple):
    """Events, and the integrals of their rates at a frailty of 1: by row, or summed."""

    failures: Real
    exposure: Real
    scrappings: Real = 0.0
    scrap_exposure: Real = 0.0

    def total(self) -> "Evidence":
        return jax.tree.map(jnp.sum, self)

    def so_far(self) -> "Evidence":
        """For each row, the sums up to and including it."""
        return jax.tree.map(jnp.cumsum, Evidence(*jnp.broadcast_arrays(*self)))

    def before(self) -> "Evidence":
        return jax.tree.map(lambda total: jnp.pad(total[:-1], (1, 0)), self.so_far())


class FrailtyAverage(NamedTuple):
    """A frailty z, and the power of it that multiplies the rate of scrapping, if any does."""

    frailty: AbstractFrailty
    alpha: Real | None

    def log_moment(self, seen: Evidence, step: float = FINE_STEP) -> Array:
        """The log of the mean, over z, of the factors of the likelihood that hold z."""
        if self.alpha is None:
            return self.frailty.log_moment(seen.failures, seen.exposure)

        alpha = self.alpha

        def one(failures: Array, exposure: Array, *scrapping: Array) -> Array:
            return self.frailty.log_joint_moment(
                failures, exposure, PowerTilt(alpha, *scrapping), step
            )

        return jnp.vectorize(one)(*seen)

    def log_average(
        self, failures: Callable[[Array], Array], seen: Evidence, step: float = FINE_STEP
    ) -> Array:
        """`log_moment`, where the failures' log-likelihood is any function of log z."""
        if self.alpha is None:
            return self.frailty.log_average(failures, seen.failures, seen.exposure)
        scrapping = PowerTilt(self.alpha, seen.scrappings, seen.scrap_exposure)
        return self.frailty.log_average(
            lambda log_z: failures(log_z) + scrapping(log_z),
            seen.failures,
            seen.exposure,
            scrapping,
            step,
        )

    def draw(self, seen: Evidence, key: Array) -> Array:
        """log z, from its distribution given the evidence."""
        if self.alpha is None:
            return self.frailty.draw(seen.failures, seen.exposure, key)
        scrapping = PowerTilt(self.alpha, seen.scrappings, seen.scrap_exposure)
        return self.frailty.draw_on_grid(seen.failures, seen.exposure, key, scrapping, STEP / 4)


def mean_and_deviation(log_moment: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The posterior mean and standard deviation of z.

    `log_moment(k)` is the log of the mean, over z, of the likelihood times z**k.
    """
    zeroth, first, second = jax.vmap(log_moment)(jnp.arange(3.0))
    mean = jnp.exp(first - zeroth)
    return mean, mean * jnp.sqrt(jnp.maximum(jnp.expm1(second + zeroth - 2 * first), 0.0))
