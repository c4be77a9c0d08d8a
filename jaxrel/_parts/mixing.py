"""The interface of a frailty, which derives its moments from a density or a Laplace transform."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, logsumexp
from jax.typing import ArrayLike

from .._core.arrays import Numbers, Real
from .._core.errors import ModelError
from .._core.part import Part
from .log_sums import log_sum

# The trapezoid rule under a sinh map: its nodes are dense at the mode, and reach far into the heavy
# left tail of a log gamma.
STEP = 0.125
# The sinh of these is 58 widths to the left, and 12 to the right.
_FIRST_NODE, _LAST_NODE = -4.75, 3.2
_FARTHEST_LOG = 150.0  # beyond it, a fourth power of z would leave the range of a float
_ANGLES = 128  # on the circle of Cauchy's formula, which gives the derivatives of a transform


class PowerTilt(NamedTuple):
    """The log-likelihood in log z of `events` whose rate is z**power times `exposure`."""

    power: Real
    events: Real
    exposure: Real

    def __call__(self, log_z: Array) -> Array:
        log_rate = self.power * log_z
        # The cap only keeps the derivatives finite at nodes that have no weight.
        return self.events * log_rate - self.exposure * jnp.exp(jnp.minimum(log_rate, 100.0))


class AbstractFrailty(Part):
    """The distribution of an unseen factor z that multiplies the intensity of one system for life.

    A subclass declares its parameters and gives `log_density`, `laplace_transform` or both. Give
    it a mean of 1, or the baseline's level is not identified. Either serves for a fit, its
    intervals and residuals. Simulation, and so a forecast or a bootstrap, needs the density.

    Examples
    --------
    >>> class UnitExponential(jr.AbstractFrailty):
    ...     def laplace_transform(self, s):
    ...         return 1 / (1 + s)
    >>> model = jr.RepairProcess(jr.Weibull(), frailty=UnitExponential())
    """

    formula: ClassVar[str] = "a distribution of its own"
    is_gamma: ClassVar[bool] = False

    def __check_init__(self) -> None:
        methods = ("log_density", "laplace_transform", "log_moment")
        if not any(self.overrides(method, AbstractFrailty) for method in methods):
            raise ModelError(
                f"{type(self).__name__} must define log_density(self, z) or "
                "laplace_transform(self, s)."
            )

    def log_density(self, z: Array) -> Array:
        """The log density, elementwise in z > 0. It must be smooth, with one mode."""
        raise ModelError(
            f"{type(self).__name__} has only a Laplace transform, from which a frailty cannot be "
            "drawn. Add the method log_density(self, z)."
        )

    def laplace_transform(self, s: Numbers) -> Array:
        """E[exp(-s z)], elementwise, in a form that holds for a complex s."""
        return jnp.exp(self.log_moment(0.0, s))

    # Given `count` failures and a compensator `exposure` at z = 1, the distribution is tilted by
    # z**count exp(-z exposure).

    @property
    def has_density(self) -> bool:
        return any(self.overrides(x, AbstractFrailty) for x in ("log_density", "_density_of_log"))

    def describe(self) -> str:
        return f"{type(self).__name__}, {self.formula}"

    def log_moment(self, count: ArrayLike, exposure: ArrayLike) -> Array:
        """log E[z**count exp(-z exposure)]."""
        return self.numerical_log_moment(count, exposure, refinement=1)

    def numerical_log_moment(self, count: ArrayLike, exposure: ArrayLike, refinement: int) -> Array:
        """`log_moment` by quadrature over the density, or else by differentiating the transform.

        `refinement` multiplies the number of nodes.
        """

        def by_quadrature(count: Array, exposure: Array) -> Array:
            log_z, log_weights = self.quadrature(count, exposure, STEP / 2 / refinement)
            return logsumexp(count * log_z - exposure * jnp.exp(log_z) + log_weights)

        def by_contour(count: Array, exposure: Array) -> Array:
            return _log_derivative(self, count, exposure, _ANGLES * refinement)

        method = by_quadrature if self.overrides("log_density", AbstractFrailty) else by_contour
        return jnp.vectorize(method)(jnp.asarray(count, float), jnp.asarray(exposure, float))

    def draw(self, count: ArrayLike, exposure: ArrayLike, key: Array) -> Array:
        """log z from the tilted distribution."""
        return self.draw_on_grid(count, exposure, key, None, STEP / 8)

    def draw_on_grid(
        self, count: ArrayLike, exposure: ArrayLike, key: Array, also: PowerTilt | None, step: float
    ) -> Array:
        """log z under the tilt and perhaps a second one, by inverting its distribution."""
        log_z, log_weights = self.quadrature(count, exposure, step, also)
        log_weights += 0.0 if also is None else also(log_z)
        masses = jax.nn.softmax(count * log_z - exposure * jnp.exp(log_z) + log_weights)
        return jnp.interp(jax.random.uniform(key), jnp.cumsum(masses) - masses / 2, log_z)

    def log_average(
        self,
        log_likelihood: Callable[[Array], Array],
        count: ArrayLike,
        exposure: ArrayLike,
        also: PowerTilt | None = None,
        step: float = STEP,
    ) -> Array:
        """log E[exp(log_likelihood(log z))], for a likelihood shaped like the given tilts."""
        log_z, log_weights = self.quadrature(count, exposure, step, also)
        return logsumexp(jax.vmap(log_likelihood)(log_z) + log_weights)

    def log_joint_moment(
        self, count: Array, exposure: Array, also: PowerTilt, step: float
    ) -> Array:
        """`log_moment` under a second tilt too."""
        inputs = (self, exposure, also.power, also.exposure)
        log_z, log_spacing = self._nodes(count, exposure, step, also)
        return log_sum(_joint_terms, inputs, (count, also.events, log_z, log_spacing))

    def quadrature(
        self,
        count: ArrayLike,
        exposure: ArrayLike,
        step: float = STEP,
        also: PowerTilt | None = None,
    ) -> tuple[Array, Array]:
        """Nodes in log z placed for the posterior, and log weights for the prior."""
        log_z, log_spacing = self._nodes(count, exposure, step, also)
        return log_z, self._density_of_log(log_z) + log_spacing

    def _nodes(
        self, count: ArrayLike, exposure: ArrayLike, step: float, also: PowerTilt | None
    ) -> tuple[Array, Array]:
        """Adaptive quadrature nodes in log z, centred on the mode, and the log of their spacing."""
        if also is None:
            mode, width = lax.stop_gradient(self._mode(count, exposure))
        else:
            mode, width = lax.stop_gradient(self._search_mode(count, exposure, also))
        nodes = np.arange(_FIRST_NODE, _LAST_NODE, step)
        return mode + width * np.sinh(nodes), jnp.log(width) + np.log(step * np.cosh(nodes))

    def _density_of_log(self, log_z: Array) -> Array:
        """The log density of log z."""
        within = jnp.abs(log_z) < _FARTHEST_LOG
        log_z = jnp.where(within, log_z, 0.0)
        return jnp.where(within, self.log_density(jnp.exp(log_z)) + log_z, -jnp.inf)

    def _mode(self, count: ArrayLike, exposure: ArrayLike) -> tuple[Array, Array]:
        """The mode of log z under the tilted distribution, and the width there."""
        return self._search_mode(count, exposure, None)

    def _search_mode(
        self, count: ArrayLike, exposure: ArrayLike, also: PowerTilt | None
    ) -> tuple[Array, Array]:
        """Find the mode and the width of log z by Newton's method, in steps of at most 1."""
        prior, count, exposure = lax.stop_gradient(
            (self, jnp.asarray(count), jnp.asarray(exposure))
        )
        second = lax.stop_gradient(also)

        def slope(log_z: Array) -> Array:
            own = jax.jvp(prior._density_of_log, (log_z,), (jnp.ones(()),))[1]
            own += 0.0 if second is None else jax.jvp(second.__call__, (log_z,), (jnp.ones(()),))[1]
            return own + count - exposure * jnp.exp(log_z)

        def newton(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            log_z, _ = carry
            rise, bend = jax.jvp(slope, (log_z,), (jnp.ones(()),))
            # Where the density is not concave, the floor gives a step of the greatest length.
            curvature = jnp.maximum(-bend, 1e-3)
            return log_z + jnp.clip(rise / curvature, -1.0, 1.0), curvature

        start = jnp.log((1.0 + count) / (1.0 + exposure)), jnp.ones(())
        # The steps can cover a factor of exp(20) in z, and leave a few to converge.
        mode, curvature = lax.fori_loop(0, 24, newton, start)
        return mode, lax.rsqrt(curvature)


def _joint_terms(
    inputs: tuple[AbstractFrailty, Real, Real, Real], constants: tuple[Array, Real, Array, Array]
) -> Array:
    """The log of each node's term in the integral under two tilts."""
    frailty, exposure, power, second_exposure = inputs
    count, events, log_z, log_spacing = constants
    first = PowerTilt(1.0, count, exposure)(log_z)
    second = PowerTilt(power, events, second_exposure)(log_z)
    return first + second + frailty._density_of_log(log_z) + log_spacing


def _log_derivative(frailty: AbstractFrailty, count: Array, s: Array, angles: int) -> Array:
    """log |the transform's derivative of order `count`|, by Cauchy's integral around s.

    The circle passes near the saddle point, where the terms of the sum cancel least (Bornemann
    2011), and stays inside the nearest singularity.
    """
    still, order, centre = lax.stop_gradient((frailty, jnp.maximum(count, 1.0), s))

    def bisect(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        middle = (low + high) / 2
        radius = jnp.exp(middle)
        value, slope = jax.jvp(still.laplace_transform, (centre - radius,), (-radius,))
        # A transform that underflows is still far from the saddle.
        inside = (value > 0) & (slope > 0) & (slope <= order * value) & jnp.isfinite(slope)
        inside |= (value == 0) & (radius < centre)
        return jnp.where(inside, middle, low), jnp.where(inside, high, middle)

    # Sixteen halvings place the radius to 0.1%.
    log_radius, _ = lax.fori_loop(0, 16, bisect, (jnp.asarray(-30.0), jnp.asarray(30.0)))
    log_radius -= 13 / angles  # the trapezoid rule's error is then below exp(-26)
    turns = np.pi * (np.arange(angles) + 0.5) / angles
    around = frailty.laplace_transform(s - jnp.exp(log_radius + 1j * turns))
    mean = jnp.mean(jnp.real(around * jnp.exp(-1j * order * turns)))
    derivative = jnp.log(jnp.where(count > 0, mean, 1.0)) + gammaln(order + 1) - order * log_radius
    return jnp.where(
        count > 0, derivative, jnp.log(frailty.laplace_transform(jnp.where(count > 0, 0.0, s)))
    )
