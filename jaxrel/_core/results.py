"""The small results that all of inference shares."""

import dataclasses
import enum
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np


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
    """An estimate with its standard error and limits: floats, or arrays for an array target.

    It unpacks as `lower, upper = interval`.
    """

    estimate: Any
    standard_error: Any
    lower: Any
    upper: Any
    level: float
    method: str

    def __post_init__(self) -> None:
        for name in ("estimate", "standard_error", "lower", "upper"):
            value = np.asarray(getattr(self, name), dtype=float)
            object.__setattr__(self, name, value if value.ndim else float(value))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.lower, self.upper))

    def __str__(self) -> str:
        rows = np.broadcast(self.estimate, self.standard_error, self.lower, self.upper)
        return "\n".join(
            f"{estimate:.6g} (se {error:.3g}), {100 * self.level:g}% {self.method} interval "
            f"[{lower:.6g}, {upper:.6g}]"
            for estimate, error, lower, upper in rows
        )


@dataclasses.dataclass(frozen=True)
class TestResult:
    """The outcome of a hypothesis test. `method` says which test, and the law used for it."""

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
