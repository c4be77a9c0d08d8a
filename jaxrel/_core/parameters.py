"""Declaring parameters: their range, and what the fit may assume about their size."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.typing import ArrayLike

from .arrays import Real
from .errors import ModelError


class TimeScales(NamedTuple):
    """What the data say about the unit of time, before any model is fitted."""

    gap: Real  # observed time per failure
    age: Real  # mean age at the end of observation


@dataclasses.dataclass(frozen=True)
class Domain:
    """Everything the generic machinery knows about one parameter.

    Attributes
    ----------
    kind
        A positive parameter is fitted on the log scale. The others are fitted as they are, and
        may rest on a finite bound.
    bounds, limits
        The range searched by default, and the widest one that `fit(bounds=...)` may ask for.
    start
        A starting value for data of the given scales. None leaves the fit to find one.
    size
        A typical magnitude of a parameter that is not positive; 1 if None.
    time_power
        The power of time in its unit, where `start` does not tell: a number, or the name of a
        sibling parameter, with "-" in front for a rate per time**p.
    raised_to
        For a scale that acts as (t / scale)**p, the name of the sibling parameter p.
    sweep
        Values at which the profile likelihood is screened for local maxima, in the order visited.
    tie
        How the elements of an array depend on each other, if they do.
    is_change_point
        Whether the likelihood may jump or kink as the parameter passes a time of the data.
    """

    kind: Literal["positive", "real", "bounded"]
    bounds: tuple[float, float] = (-math.inf, math.inf)
    limits: tuple[float, float] = (-math.inf, math.inf)
    start: Callable[[TimeScales], Real] | None = None
    size: Callable[[TimeScales], Real] | None = None
    time_power: float | str | None = None
    raised_to: str | None = None
    sweep: tuple[float, ...] = ()
    tie: Literal["simplex", "ordered"] | None = None
    is_change_point: bool = False

    def admits(self, value: Any) -> bool:
        """Whether all of `value` is finite and within the widest range."""
        lower, upper = self.limits
        above = value > lower if self.kind == "positive" else value >= lower
        return bool((np.isfinite(value) & above & (value <= upper)).all())

    def broken_tie(self, value: Any) -> str | None:
        """What an array must be but is not, if its elements are tied."""
        if self.tie is None:
            return None
        if np.ndim(value) != 1 or np.size(value) < 2:
            return "a list of two or more numbers"
        if self.tie == "simplex":
            # Shares may be typed to six decimals, or come in 32-bit floats.
            return None if abs(np.sum(value) - 1) < 1e-6 else "shares that add up to 1"
        return (
            None if (np.diff(value) >= -1e-12 * np.abs(value).max()).all() else "in ascending order"
        )

    def __str__(self) -> str:
        if self.kind == "bounded":
            return f"a finite number in [{self.limits[0]:g}, {self.limits[1]:g}]"
        return "a positive number" if self.kind == "positive" else "a finite number"


_HALF_LINE = (0.0, math.inf)
POSITIVE = Domain("positive", _HALF_LINE, _HALF_LINE)
REAL = Domain("real")

# Built-in parameters know their dimension, which spares the fit a search for starting values.
SHAPE = dataclasses.replace(POSITIVE, start=lambda scales: 1.0)
DURATION = dataclasses.replace(POSITIVE, start=lambda scales: scales.gap)
WEIBULL_SCALE = dataclasses.replace(DURATION, raised_to="shape")
RATE = dataclasses.replace(POSITIVE, start=lambda scales: 1 / scales.gap)
COEFFICIENT = dataclasses.replace(REAL, start=lambda scales: 0.0)
NONNEGATIVE = Domain("bounded", _HALF_LINE, _HALF_LINE, start=lambda scales: 0.5)
PROBABILITY = Domain("bounded", (0.0, 1.0), (0.0, 1.0), start=lambda scales: 0.5)

# The nodes at which a repair's share of age kept is screened. A local maximum near 0 is as narrow
# as the shortest gap is short, so the nodes close in geometrically there. Near 1, features have a
# width of one over the number of failures.
SHARES_KEPT = (1, 0.98, 0.93, 0.83, 0.68, 0.5, 0.33, 0.19, 0.09, 0.035, 0.01, 2e-3, 2e-4, 1e-5, 0)


def as_parameter(value: Any) -> Any:
    """Numbers become NumPy doubles, which JAX and Equinox both differentiate."""
    if isinstance(value, jax.Array):
        return value
    try:
        return np.array(value, dtype=float)[()]
    except (TypeError, ValueError):
        # A list of traced values, or a mistake that `Part` reports with the parameter's name.
        return value


def parameter(domain: Domain, default: Any = dataclasses.MISSING) -> Any:
    """A module field that the fit estimates."""
    options: dict[str, Any] = {"converter": as_parameter, "metadata": {"domain": domain}}
    if default is dataclasses.MISSING:
        return eqx.field(**options)
    if np.ndim(default):
        return eqx.field(default_factory=lambda: default, **options)
    return eqx.field(default=default, **options)


def positive(default: ArrayLike = 1.0, *, time_power: float | str | None = None) -> Any:
    """Declare a parameter above zero, such as a scale or a rate.

    Parameters
    ----------
    default
        Its value in a model that is given none. An array declares an array of parameters.
    time_power
        The power of time in its unit: 1 for a life, -1 for a rate, 0 for a shape, and "-shape" for
        a rate per time**shape. By default the fit works it out from the likelihood.

    Returns
    -------
    A field for the class of a model or a part.

    Examples
    --------
    >>> class Rayleigh(jr.AbstractBaseline):
    ...     scale: float = jr.positive(2.0)
    ...     def cumulative_hazard(self, t):
    ...         return (t / self.scale) ** 2
    >>> Rayleigh()
    Rayleigh(scale=2)
    """
    return parameter(_with_unit(POSITIVE, time_power), default)


def real(default: ArrayLike = 0.0, *, time_power: float | None = None) -> Any:
    """Declare a parameter of either sign.

    Parameters
    ----------
    default, time_power
        As in `positive`.

    Returns
    -------
    A field for the class of a model or a part.

    Examples
    --------
    >>> class LogRate(jr.AbstractBaseline):
    ...     log_rate: float = jr.real(-1.0)
    ...     def cumulative_hazard(self, t):
    ...         return np.e**self.log_rate * t
    >>> LogRate()
    LogRate(log_rate=-1)
    """
    return parameter(_with_unit(REAL, time_power), default)


def _with_unit(domain: Domain, time_power: float | str | None) -> Domain:
    named = isinstance(time_power, str) and domain.kind == "positive"
    if not (named or isinstance(time_power, int | float | None)):
        raise ModelError(
            "time_power must be a number or, for a positive parameter, the name of another such "
            f"as '-shape', not {time_power!r}."
        )
    return dataclasses.replace(domain, time_power=time_power)


def bounded(
    default: ArrayLike = 0.5,
    lower: float = 0.0,
    upper: float = 1.0,
    *,
    time_power: float | None = None,
) -> Any:
    """Declare a parameter in a closed range. An estimate may rest on either end.

    Parameters
    ----------
    default
        Its value in a model that is given none.
    lower, upper
        The range. If it is finite, the fit screens it for several local maxima.
    time_power
        As in `positive`, for a range with an infinite end.

    Returns
    -------
    A field for the class of a model or a part.

    Examples
    --------
    >>> class Blend(jr.AbstractBaseline):
    ...     share: float = jr.bounded(0.5, lower=0, upper=1)
    ...     def cumulative_hazard(self, t):
    ...         return self.share * t + (1 - self.share) * t**2
    >>> Blend(share=1.0)
    Blend(share=1)
    """
    if not lower < upper:
        raise ModelError(f"bounded() needs lower < upper, not [{lower}, {upper}].")
    span = (float(lower), float(upper))
    if math.isinf(upper - lower):
        return parameter(_with_unit(Domain("bounded", span, span), time_power), default)
    if time_power:
        raise ModelError("A finite range holds in one unit of time only. Leave out time_power.")
    # Either end may be the one with narrow local maxima.
    near_end = [share for share in SHARES_KEPT if share < 0.5]
    shares = [1 - share for share in reversed(near_end)] + [0.5, *near_end]
    sweep = tuple(lower * (1 - share) + upper * share for share in shares)
    start = float(np.mean(default))
    return parameter(Domain("bounded", span, span, lambda scales: start, sweep=sweep), default)


def simplex(default: ArrayLike | Sequence[float]) -> Any:
    """Declare an array of shares, which are at least 0 and add up to 1.

    Each share has an estimate and an interval, and may rest on 0. They count as one parameter
    fewer than they are.

    Parameters
    ----------
    default
        Two or more shares that add up to 1.

    Returns
    -------
    A field for the class of a model or a part.

    Examples
    --------
    >>> class Kinds(jr.AbstractModel):
    ...     shares: jax.Array = jr.simplex([0.5, 0.3, 0.2])
    ...     def system_log_likelihood(self, unit):
    ...         return jnp.log(self.shares[unit["kind"].astype(int)])
    """
    return _tied(Domain("bounded", (0.0, 1.0), (0.0, 1.0), time_power=0, tie="simplex"), default)


def ordered(
    default: ArrayLike | Sequence[float],
    lower: float = -math.inf,
    upper: float = math.inf,
    *,
    time_power: float | None = None,
) -> Any:
    """Declare an array in ascending order. Neighbours may tie, which counts as being on a bound.

    Parameters
    ----------
    default
        Two or more values in ascending order.
    lower, upper
        A closed range for all of them. For rates or scales, give lower=0.
    time_power
        As in `positive`.

    Returns
    -------
    A field for the class of a model or a part.

    Examples
    --------
    >>> class Worsening(jr.AbstractBaseline):
    ...     rates: jax.Array = jr.ordered([1.0, 2.0], lower=0)
    ...     def cumulative_hazard(self, t):
    ...         return self.rates[0] * jnp.minimum(t, 5) + self.rates[1] * jnp.maximum(t - 5, 0)
    """
    if not lower < upper:
        raise ModelError(f"ordered() needs lower < upper, not [{lower}, {upper}].")
    span = (float(lower), float(upper))
    kind: Any = "real" if span == REAL.bounds else "bounded"
    return _tied(_with_unit(Domain(kind, span, span, tie="ordered"), time_power), default)


def _tied(domain: Domain, default: Any) -> Any:
    values = np.array(default, dtype=float)
    needed = domain.broken_tie(values)
    if needed or not domain.admits(values):
        raise ModelError(
            f"The default of {domain.tie}() must be {needed or domain}, not {default}."
        )
    return parameter(domain, values)


def change_point(default: float, lower: float, upper: float) -> Any:
    """Declare an age at which the model may jump or kink, such as the start of wear-out.

    The fit searches between all neighbouring times of the data, and on both sides of each. The
    change point gets no standard error, and a profile interval with a cut that holds at a jump.

    Parameters
    ----------
    default
        Its value in a model that is given none.
    lower, upper
        The finite range to search, in the data's unit. Leave some failures on both sides of it:
        the likelihood has no maximum if a rate can rest on one failure and no exposure.

    Returns
    -------
    A field for the class of a model or a part.

    Examples
    --------
    >>> class Jump(jr.AbstractBaseline):
    ...     before: float = jr.positive(1.0)
    ...     after: float = jr.positive(1.0)
    ...     at: float = jr.change_point(5.0, lower=1, upper=9)
    ...     def cumulative_hazard(self, t):
    ...         return jnp.where(t < self.at, self.before * t,
    ...                          self.before * self.at + self.after * (t - self.at))
    """
    if not -math.inf < lower < upper < math.inf:
        raise ModelError(f"change_point() needs finite lower < upper, not [{lower}, {upper}].")
    span = (float(lower), float(upper))
    start = float(np.mean(default))
    domain = Domain(
        "bounded",
        bounds=span,
        limits=span,
        start=lambda scales: start,
        size=lambda scales: span[1] - span[0],
        is_change_point=True,
    )
    return parameter(domain, default)
