"""The small results that all of inference shares."""

import dataclasses
import enum
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from .arrays import Real, namespace

Side = Literal["two-sided", "lower", "upper"]

# How an interval is named in print, where that is not "<method> confidence". Percentiles may be
# those of a bootstrap or of a posterior.
_INTERVAL_NAMES = {
    "wald": "Wald confidence",
    "wald-linear": "linear Wald confidence",
    "profile": "profile likelihood confidence",
    "poisson": "Poisson confidence",
    "bca": "BCa confidence",
    "percentile": "percentile",
    "known parameters": "known parameters",
    "prediction": "prediction",
    "credible": "credible",
    "equal-tailed": "equal-tailed credible",
    "shortest": "shortest credible",
}


class Status(enum.IntEnum):
    """How a fit ended.

    Attributes
    ----------
    CONVERGED
        At a maximum inside the bounds, with a zero gradient and a definite Hessian.
    ON_BOUND
        At a maximum with a parameter on its bound. Wald theory does not hold for that one.
    NO_MAXIMUM
        The likelihood keeps rising as a parameter runs to zero or infinity.
    NOT_IDENTIFIED
        The likelihood is flat in some direction, so many parameter values fit equally well.
    NOT_CONVERGED
        The solver stopped at a point that is none of these.

    Examples
    --------
    >>> status = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing()).status
    >>> print(status, status.is_proper)
    converged True
    """

    CONVERGED = 0
    ON_BOUND = 1
    NO_MAXIMUM = 2
    NOT_IDENTIFIED = 3
    NOT_CONVERGED = 4

    @property
    def is_proper(self) -> bool:
        """Whether the fit found a maximum."""
        return self <= Status.ON_BOUND

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


@dataclasses.dataclass(frozen=True)
class Interval:
    """An estimate with its confidence, prediction or credible interval.

    It unpacks as `lower, upper = interval`. The numbers are floats, or arrays for an array target.

    Attributes
    ----------
    estimate, standard_error
        The point estimate and its standard error. For a prediction or a posterior, the latter is a
        standard deviation.
    lower, upper
        The ends of the interval.
    level, method
        Its probability, and how it was found.
    side
        "two-sided"; or "lower" or "upper" if that limit alone holds at the `level`. The other is
        then the end of the target's range.

    Examples
    --------
    >>> shape = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing()).interval("shape")
    >>> lower, upper = shape
    >>> lower < shape.estimate < upper, shape.level, shape.method
    (True, 0.95, 'wald')
    """

    estimate: Any
    standard_error: Any
    lower: Any
    upper: Any
    level: float
    method: str
    side: Side = "two-sided"

    def __post_init__(self) -> None:
        for name in ("estimate", "standard_error", "lower", "upper"):
            value = np.asarray(getattr(self, name), dtype=float)
            object.__setattr__(self, name, value if value.ndim else float(value))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.lower, self.upper))

    def __str__(self) -> str:
        rows = np.broadcast(self.estimate, self.standard_error, self.lower, self.upper)
        name = _INTERVAL_NAMES.get(self.method, f"{self.method} confidence")
        limits = {
            "two-sided": f"{name} interval [{{0:.6g}}, {{1:.6g}}]",
            "lower": f"lower {name} limit {{0:.6g}}",
            "upper": f"upper {name} limit {{1:.6g}}",
        }[self.side]
        return "\n".join(
            f"{estimate:.6g} (se {error:.3g}), {100 * self.level:g}% " + limits.format(lower, upper)
            for estimate, error, lower, upper in rows
        )


@dataclasses.dataclass(frozen=True)
class TestResult:
    """The outcome of a hypothesis test.

    Attributes
    ----------
    statistic, p_value
        The test statistic, and the probability under the null of one as extreme.
    method
        Which test it is, and the distribution that the statistic is referred to.
    degrees_of_freedom
        Of that distribution, if it has any.

    Examples
    --------
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> jr.likelihood_ratio_test({"shape": 1}, fit).degrees_of_freedom
    1
    """

    __test__: ClassVar[bool] = False  # not a test case, whatever pytest makes of the name

    statistic: float
    p_value: float
    method: str
    degrees_of_freedom: float | None = None

    def __str__(self) -> str:
        return f"{self.method}: statistic {self.statistic:.6g}, p-value {self.p_value:.4g}"


def check_level(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def two_sided_level(level: float, side: Side) -> float:
    """The level of the central interval that has the limits asked for."""
    if side not in get_args(Side):
        raise ValueError(f"side must be one of {list(get_args(Side))}, not {side!r}.")
    if side == "two-sided":
        return check_level(level)
    if check_level(level) <= 0.5:
        raise ValueError(
            f"A one-sided level must be above 0.5, not {level:g}. Ask for the other side."
        )
    return 2 * float(level) - 1


def open_end(lower: Real, upper: Real, side: Side, span: tuple[Real, Real]) -> tuple[Real, Real]:
    """Make an interval one-sided, by moving the end not asked for to the end of the range."""
    xp = namespace(lower, upper)
    if side == "upper":
        return xp.where(xp.isnan(upper), np.nan, xp.minimum(span[0], upper)), upper
    if side == "lower":
        return lower, xp.where(xp.isnan(lower), np.nan, xp.maximum(span[1], lower))
    return lower, upper


def sided(
    central: Callable[[float], Interval],
    level: float,
    side: Side,
    span: Callable[[], tuple[Real, Real]],
) -> Interval:
    """Return the interval on a side, from a function that gives central ones at any level."""
    found = central(two_sided_level(level, side))
    if side == "two-sided":
        return found
    lower, upper = open_end(found.lower, found.upper, side, span())
    return dataclasses.replace(found, lower=lower, upper=upper, level=float(level), side=side)
