"""Maintenance policies: rules that say when the next preventive action is due."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from .._core.arrays import Numbers, is_traced
from .._core.errors import DataError
from .._core.numerics import invert
from .._data.history import History
from .._data.per_system import check_positional
from .._models.process import AbstractProcess


class Situation(NamedTuple):
    """What a planner knows of a system. Its frailty is not among that."""

    process: AbstractProcess
    state: Any
    row: History  # the present, with the marks of the spell ahead
    accumulated: Array  # the intensity's integral since the last failure or maintenance


class AbstractPolicy(eqx.Module):
    """A rule for one type of maintenance. Each number is one for all systems or one for each."""

    reads_state: ClassVar[bool] = True
    dimensions: ClassVar[int] = 0  # of one system's numbers

    @abc.abstractmethod
    def due(self, now: Situation, last: Array) -> Numbers:
        """The age at which this policy next acts, given the age at which it `last` did."""

    def __repr__(self) -> str:
        names = (field.name for field in dataclasses.fields(self))
        return (
            f"{type(self).__name__}({', '.join(f'{x}={brief(getattr(self, x))}' for x in names)})"
        )


def brief(values: Any) -> str:
    """An array on one short line."""
    if isinstance(values, jax.core.Tracer):
        return repr(values)
    shown = np.array2string(
        np.asarray(values),
        separator=", ",
        threshold=6,
        edgeitems=2,
        formatter={"float_kind": "{:g}".format},
    )
    return " ".join(shown.split())


def as_numbers(name: str, values: object) -> np.ndarray:
    if is_traced(values):
        raise TypeError(
            f"{name} is traced, but a design is settled before tracing. Build one for each value, "
            "as study(grid=...) does. In jaxrel.pure, the model and the key may be traced."
        )
    check_positional(values, name)
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(
            f"{name} must be a number or an array of numbers, not {values!r}."
        ) from None


def padded(name: str, values: Any, filler: Any = np.inf) -> np.ndarray:
    """One list for all systems, or a list for each as a matrix with `filler` after short ones."""
    if isinstance(values, list | tuple) and values and all(np.ndim(item) for item in values):
        width = max(map(len, values))
        values = [[*item, *[filler] * (width - len(item))] for item in values]
    return np.atleast_1d(as_numbers(name, values))


def _positive(name: str, values: Any, below: float | None = None) -> Any:
    if isinstance(values, jax.core.Tracer):
        return values
    numbers = as_numbers(name, values)
    if not (numbers > 0).all() or (below is not None and (numbers >= below).any()):
        wanted = "positive" if below is None else f"between 0 and {below:g}"
        raise DataError(f"{name} must be {wanted}, not {values!r}.")
    return numbers


class Periodic(AbstractPolicy):
    """Maintenance at the ages first, first + period, ..., whatever happens in between.

    `first` is one period by default.
    """

    period: Any
    first: Any
    reads_state = False

    def __init__(self, period: ArrayLike, *, first: ArrayLike | None = None) -> None:
        self.period = _positive("The period", period)
        self.first = self.period if first is None else _positive("first", first)

    def due(self, now: Situation, last: Array) -> Numbers:
        done = jnp.floor((last - self.first) / self.period + 1e-9) + 1
        return jnp.where(last < self.first, self.first, self.first + done * self.period)


class AtTimes(AbstractPolicy):
    """Maintenance at the given ages: one list for all systems, or a list for each."""

    times: Any
    reads_state = False
    dimensions = 1

    def __init__(self, times: Any) -> None:
        self.times = _positive("Each time", padded("times", times))
        ordered = np.sort(self.times)
        if ((ordered[..., 1:] == ordered[..., :-1]) & np.isfinite(ordered[..., 1:])).any():
            raise DataError("AtTimes lists a time twice. Give each once.")

    def due(self, now: Situation, last: Array) -> Numbers:
        return jnp.min(jnp.where(self.times > last, self.times, jnp.inf), initial=jnp.inf)


class AtVirtualAge(AbstractPolicy):
    """Maintenance whenever the virtual age reaches `age`."""

    age: Any

    def __init__(self, age: ArrayLike) -> None:
        self.age = _positive("The virtual age", age)

    def due(self, now: Situation, last: Array) -> Numbers:
        return now.row.time + now.process._time_to_age(now.state, now.row, self.age)


class AtIntensity(AbstractPolicy):
    """Maintenance whenever the intensity is at `intensity` or above, and is not falling."""

    intensity: Any

    def __init__(self, intensity: ArrayLike) -> None:
        self.intensity = _positive("The intensity", intensity)

    def due(self, now: Situation, last: Array) -> Numbers:
        def log_intensity(gap: Array) -> Array:
            return now.process._spell(now.state, now.row.after(gap))[0]

        def unless_falling(gap: Array) -> Array:
            value, slope = jax.jvp(log_intensity, (gap,), (gap,))
            return jnp.where(slope < -1e-12, 0.0, jnp.exp(value))

        return now.row.time + invert(unless_falling, self.intensity, now.row.time)


class AtFailureProbability(AbstractPolicy):
    """Maintenance when the chance of a failure since the last event reaches `probability`.

    An event is a failure or any maintenance.
    """

    probability: Any

    def __init__(self, probability: ArrayLike) -> None:
        self.probability = _positive("The probability", probability, below=1)

    def due(self, now: Situation, last: Array) -> Numbers:
        left = -jnp.log1p(-self.probability) - now.accumulated
        wait = now.process._waiting_time(now.state, now.row, jnp.where(left > 0, left, 1.0))
        return now.row.time + jnp.where(left > 0, wait, 0.0)
