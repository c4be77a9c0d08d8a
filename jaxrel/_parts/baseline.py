"""The interface of a baseline, which derives whatever a subclass leaves out."""

import functools
import inspect
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .._core.backend import double_precision
from .._core.errors import ModelError
from .._core.numerics import integrate, invert
from .._core.part import Part
from .._core.special import safe_log

# Derivatives at age zero are taken just above it, where they are finite and have the right sign.
JUST_ABOVE_ZERO = 1e-30
# Below this ratio of an interval to the age, H(end) - H(start) has lost half its digits.
_SHORT_SPELL = 3e-8


class AbstractBaseline(Part):
    """The hazard of a new system as a function of its age.

    A subclass declares parameters with `positive`, `real` or `bounded`, and gives
    `cumulative_hazard` or `hazard`, elementwise in the age. The other follows by differentiation
    or by quadrature. `log_hazard` and `inverse_cumulative_hazard` may be given for speed.

    Examples
    --------
    >>> class Linear(jr.AbstractBaseline):
    ...     slope: float = jr.positive(1.0)
    ...     def cumulative_hazard(self, t):
    ...         return self.slope * t**2 / 2
    >>> float(Linear(slope=0.5).hazard(4.0))
    2.0
    """

    formula: ClassVar[str] = "a hazard of its own"

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        # With 64 bits off, a power of a large age would overflow.
        formulas = {"cumulative_hazard", "hazard", "log_hazard", "inverse_cumulative_hazard"}
        for name in vars(cls).keys() & formulas:
            method = vars(cls)[name]
            if inspect.isfunction(method):
                setattr(cls, name, double_precision(method))

    def __check_init__(self) -> None:
        if not any(map(self.gives, ("cumulative_hazard", "hazard", "log_hazard"))):
            raise ModelError(
                f"{type(self).__name__} must define cumulative_hazard(self, t) or hazard(self, t)."
            )

    def gives(self, method: str) -> bool:
        """Whether the subclass defines this method itself, so that it need not be derived."""
        return self.overrides(method, AbstractBaseline)

    def like_terms(self) -> list["AbstractBaseline"]:
        """Terms that may swap their values with others of their class."""
        return []

    def describe(self) -> str:
        return f"{type(self).__name__}, {self.formula}"

    @double_precision
    def cumulative_hazard(self, t: ArrayLike) -> Array:
        """The expected number of failures up to age t under minimal repair."""
        started = jnp.asarray(t) > 0
        return jnp.where(started, integrate(self.hazard, 0.0, _off_zero(t)), 0.0)

    @double_precision
    def hazard(self, t: ArrayLike) -> Array:
        """The failure rate at age t."""
        if self.gives("log_hazard"):
            return jnp.exp(self.log_hazard(t))
        t = jnp.asarray(t, float)
        return jax.jvp(self.cumulative_hazard, (t,), (jnp.ones_like(t),))[1]

    @double_precision
    def log_hazard(self, t: ArrayLike) -> Array:
        """The logarithm of the hazard."""
        return safe_log(self.hazard(t))

    @double_precision
    def survival(self, t: ArrayLike) -> Array:
        """The chance that a new system reaches age t without a failure."""
        return jnp.exp(-self.cumulative_hazard(t))

    @double_precision
    def inverse_cumulative_hazard(self, exposure: ArrayLike) -> Array:
        """The age at which the cumulative hazard reaches `exposure`; infinite if it never does."""
        return jnp.vectorize(lambda target: invert(self.cumulative_hazard, target))(exposure)

    def spell(self, start: ArrayLike, length: ArrayLike) -> tuple[Array, Array]:
        """The log hazard at age start + length, and the hazard accumulated from `start` to there.

        Both have finite derivatives at age zero. The log hazard at age zero is its true limit,
        which may be infinite, so mask it on rows that are not failures.
        """
        start = jnp.asarray(start, float)
        end = start + length
        log_hazard = jnp.broadcast_to(self.log_hazard(_off_zero(end)), end.shape)
        if self.gives("cumulative_hazard"):
            floor = self.cumulative_hazard(jnp.asarray(JUST_ABOVE_ZERO))
            before = self.cumulative_hazard(_off_zero(start)) - jnp.where(start > 0, 0.0, floor)
            accumulated = self.cumulative_hazard(_off_zero(end)) - before
        else:
            accumulated = integrate(self.hazard, start, jnp.where(end > 0, length, JUST_ABOVE_ZERO))
        short = length <= _SHORT_SPELL * end
        accumulated = jnp.where(
            short, length * jnp.exp(jnp.where(short, log_hazard, 0.0)), accumulated
        )
        at_zero = lax.stop_gradient(self.log_hazard(jnp.zeros(())))
        return jnp.where((end > 0) | jnp.isfinite(at_zero), log_hazard, at_zero), accumulated

    def _accumulated(self, start: ArrayLike, length: ArrayLike) -> Array:
        _, accumulated = self.spell(start, length)
        return accumulated

    def time_to_accumulate(self, start: ArrayLike, exposure: ArrayLike) -> Array:
        """The length of the interval from age `start` over which `exposure` accumulates."""
        start = jnp.asarray(start, float)
        if not self.gives("inverse_cumulative_hazard"):
            return invert(functools.partial(self._accumulated, start), exposure, start)
        length = self.inverse_cumulative_hazard(self.cumulative_hazard(start) + exposure) - start
        short = length < _SHORT_SPELL * start
        return jnp.where(short, exposure / self.hazard(_off_zero(start)), length)


def _off_zero(t: ArrayLike) -> Array:
    """Move an age of exactly zero just above it, by an addition that keeps its derivative."""
    return jnp.where(jnp.asarray(t) == 0, JUST_ABOVE_ZERO, 0.0) + t
