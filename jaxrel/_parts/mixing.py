"""The interface of a frailty, which derives its moments from a density or a Laplace transform."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, logsumexp
from jax.typing import ArrayLike

from .._core.arrays import Numbers
from .._core.errors import ModelError
from .._core.parameters import Part

# Trapezoids under a sinh map: dense at the mode, and far into the heavy left tail of a log gamma.
STEP = 0.125
_FIRST_NODE, _LAST_NODE = -4.75, 3.2
_FARTHEST_LOG = 150.0
_ANGLES = 128


class AbstractFrailty(Part):
    """The law of an unseen factor z that multiplies the intensity of one system for life.

    A subclass declares its parameters and gives `log_density`, `laplace_transform` or both. Give
    the law a mean of 1, or the baseline's level is not identified. Either serves for a fit, its
    intervals and residuals. Simulation, and so a forecast or a bootstrap, needs the density.
    """

    formula: ClassVar[str] = "a law of its own"
    is_gamma: ClassVar[bool] = False

    def __check_init__(self) -> None:
        methods = ("log_density", "laplace_transform", "log_moment")
        if not any(self.overrides(method, AbstractFrailty) for method in methods):
            raise ModelError(
                f"{type(self).__name__} must define log_density(self, z) or "
                "laplace_transform(self, s)."
            )

    def log_density(self, z: Array) -> Array:
        """The log density, elementwise in z > 0. It must be smooth, with one peak."""
        raise ModelError(
            f"{type(self).__name__} has only a Laplace transform, from which a frailty cannot be "
            "drawn. Add the method log_density(self, z)."
        )

    def laplace_transform(self, s: Numbers) -> Array:
        """E[exp(-s z)], elementwise, in a form that holds for a complex s."""
        return jnp.exp(self.log_moment(0.0, s))

    # Given `count` failures and a compensator `exposure` at z = 1, the law is tilted by
    # z**count exp(-z exposure).

    def describe(self) -> str:
        return f"{type(self).__name__}, {self.formula}"

    def log_moment(self, count: ArrayLike, exposure: ArrayLike) -> Array:
        """log E[z**count exp(-z exposure)]."""
        return self.numerical_log_moment(count, exposure, refinement=1)

    def numerical_log_moment(self, count: ArrayLike, exposure: ArrayLike, refinement: int) -> Array:
        def by_quadrature(count: Array, exposure: Array) -> Array:
            log_z, log_weights = self.quadrature(count, exposure, STEP / 2 / refinement)
            return logsumexp(count * log_z - exposure * jnp.exp(log_z) + log_weights)

        def by_contour(count: Array, exposure: Array) -> Array:
            return _log_derivative(self, count, exposure, _ANGLES * refinement)

        method = by_quadrature if self.overrides("log_density", AbstractFrailty) else by_contour
        return jnp.vectorize(method)(jnp.asarray(count, float), jnp.asarray(exposure, float))

    def draw(self, count: ArrayLike, exposure: ArrayLike, key: Array) -> Array:
        """log z from the tilted law, by inverting its distribution on a fine grid."""
        log_z, log_weights = self.quadrature(count, exposure, STEP / 8)
        masses = jax.nn.softmax(count * log_z - exposure * jnp.exp(log_z) + log_weights)
        return jnp.interp(jax.random.uniform(key), jnp.cumsum(masses) - masses / 2, log_z)

    def log_average(
        self, log_likelihood: Callable[[Array], Array], count: ArrayLike, exposure: ArrayLike
    ) -> Array:
        """log E[exp(log_likelihood(log z))], for a likelihood shaped like the given tilt."""
        log_z, log_weights = self.quadrature(count, exposure)
        return logsumexp(jax.vmap(log_likelihood)(log_z) + log_weights)

    def quadrature(
        self, count: ArrayLike, exposure: ArrayLike, step: float = STEP
    ) -> tuple[Array, Array]:
        """Nodes in log z placed for the tilted law, and log weights for the law itself."""
        mode, width = lax.stop_gradient(self._peak(count, exposure))
        nodes = np.arange(_FIRST_NODE, _LAST_NODE, step)
        log_z = mode + width * np.sinh(nodes)
        return log_z, self._density_of_log(log_z) + jnp.log(width * step * np.cosh(nodes))

    def _density_of_log(self, log_z: Array) -> Array:
        within = jnp.abs(log_z) < _FARTHEST_LOG
        log_z = jnp.where(within, log_z, 0.0)
        return jnp.where(within, self.log_density(jnp.exp(log_z)) + log_z, -jnp.inf)

    def _peak(self, count: ArrayLike, exposure: ArrayLike) -> tuple[Array, Array]:
        """The mode of log z under the tilted law, and the width there."""
        law, count, exposure = lax.stop_gradient((self, jnp.asarray(count), jnp.asarray(exposure)))

        def slope(log_z: Array) -> Array:
            own = jax.jvp(law._density_of_log, (log_z,), (jnp.ones(()),))[1]
            return own + count - exposure * jnp.exp(log_z)

        def newton(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            rise, bend = jax.jvp(slope, carry[:1], (jnp.ones(()),))
            curvature = jnp.maximum(-bend, 1e-3)
            return carry[0] + jnp.clip(rise / curvature, -1.0, 1.0), curvature

        start = jnp.log((1.0 + count) / (1.0 + exposure)), jnp.ones(())
        mode, curvature = lax.fori_loop(0, 24, newton, start)
        return mode, lax.rsqrt(curvature)


def _log_derivative(law: AbstractFrailty, count: Array, s: Array, angles: int) -> Array:
    """log |the transform's derivative of order `count`|, by Cauchy's integral around s.

    The circle passes near the saddle point, where the terms of the sum cancel least (Bornemann
    2011), and stays inside the nearest singularity.
    """
    still, order, centre = lax.stop_gradient((law, jnp.maximum(count, 1.0), s))

    def bisect(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        radius = jnp.exp(middle)
        value, slope = jax.jvp(still.laplace_transform, (centre - radius,), (-radius,))
        # A transform that underflows is still far from the saddle.
        inside = (value > 0) & (slope > 0) & (slope <= order * value) & jnp.isfinite(slope)
        inside |= (value == 0) & (radius < centre)
        return jnp.where(inside, middle, ends[0]), jnp.where(inside, ends[1], middle)

    log_radius = lax.fori_loop(0, 16, bisect, (jnp.asarray(-30.0), jnp.asarray(30.0)))[0]
    log_radius -= 13 / angles  # the trapezoid rule's error is then below exp(-26)
    turns = np.pi * (np.arange(angles) + 0.5) / angles
    around = law.laplace_transform(s - jnp.exp(log_radius + 1j * turns))
    mean = jnp.mean(jnp.real(around * jnp.exp(-1j * order * turns)))
    derivative = jnp.log(jnp.where(count > 0, mean, 1.0)) + gammaln(order + 1) - order * log_radius
    return jnp.where(
        count > 0, derivative, jnp.log(law.laplace_transform(jnp.where(count > 0, 0.0, s)))
    )
