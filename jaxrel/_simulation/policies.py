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

ROUNDING = 1e-9  # the relative error within which two ages count as one


class Situation(NamedTuple):
    """What a planner knows of a system. Its frailty is not among that."""

    process: AbstractProcess
    state: Any
    row: History  # the present, with the marks of the interval ahead
    accumulated: Array  # the intensity's integral since the last failure or maintenance
    key: Array  # for a policy that acts at random times; a new one at each step


class AbstractPolicy(eqx.Module):
    """A rule for one type of maintenance. Each number is one for all systems or one for each."""

    reads_state: ClassVar[bool] = True
    dimensions: ClassVar[int] = 0  # of one system's numbers

    @abc.abstractmethod
    def due(self, now: Situation, last: Array) -> Numbers:
        """The age at which this policy next acts, given the age at which it `last` did."""

    def settled_until(self, now: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        """The age to take as `last` when a record that ends `now` is run on.

        It is before `now` if an action is still owed, which is then done at once. `recorded` is
        the age at the last action of this type, or NaN if the records know no such maintenance.
        """
        return now

    def for_replacements(self, ages: np.ndarray) -> "AbstractPolicy":
        """The same policy for new systems that take the place of systems of these ages."""
        return self

    def in_path(self, key: Array) -> "AbstractPolicy":
        """The policy in one simulated path, after any draw that all systems share."""
        return self

    def __repr__(self) -> str:
        names = [field.name for field in dataclasses.fields(self)]
        arguments = ", ".join(f"{name}={brief(getattr(self, name))}" for name in names)
        return f"{type(self).__name__}({arguments})"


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
    """Convert an argument of a design to an array of floats, or say why it cannot be."""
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


def is_by_date(moments: np.ndarray, ages: np.ndarray) -> bool:
    """Whether ages in a plan stand for dates, so that they pass on to a system's replacement.

    They do if each system has its own, or if none of them has passed yet. Ages that all systems
    share, and that some have passed, can only be a rule by age. `moments` is one list for all
    systems, or a row for each.
    """
    return moments.ndim == 2 or bool(np.all(moments >= ages[:, None]))


def _owed_since(
    now: np.ndarray, recorded: np.ndarray, latest: np.ndarray, before: np.ndarray
) -> np.ndarray:
    """`settled_until` for a timetable whose last two entries up to now are `before` and `latest`.

    A recorded action counts for the entry that it is nearest to. A timetable of maintenance that
    the records do not know is a new one, so it owes only what is due this very moment.
    """
    halfway = (before + latest) / 2
    owed = np.where(np.isnan(recorded), latest >= now * (1 - ROUNDING), recorded < halfway)
    return np.where(owed & np.isfinite(latest), halfway, now)


class Periodic(AbstractPolicy):
    """Maintenance at the ages first, first + period, ..., whatever happens in between.

    Parameters
    ----------
    period
        The time between actions: one for all systems, or one for each.
    first
        The age at the first action. By default it is one period.

    Examples
    --------
    >>> jr.Periodic(12, first=3)
    Periodic(period=12, first=3)
    """

    period: Any
    first: Any
    reads_state = False

    def __init__(self, period: ArrayLike, *, first: ArrayLike | None = None) -> None:
        self.period = _positive("The period", period)
        self.first = self.period if first is None else _positive("first", first)

    def due(self, now: Situation, last: Array) -> Numbers:
        done = jnp.floor((last - self.first) / self.period + ROUNDING) + 1
        return jnp.where(last < self.first, self.first, self.first + done * self.period)

    def settled_until(self, now: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            passed = np.floor((now - self.first) / self.period + ROUNDING)
            latest = np.where(passed > 0, self.first + passed * self.period, self.first)
            latest = np.where(passed >= 0, latest, -np.inf)
        return _owed_since(now, recorded, latest, latest - self.period)

    def for_replacements(self, ages: np.ndarray) -> AbstractPolicy:
        if self.first is self.period or not is_by_date(self.first[..., None], ages):
            return self
        wait = self.first - ages
        with np.errstate(invalid="ignore"):
            wait = np.where(wait > 0, wait, self.period - -wait % self.period)
        return Periodic(self.period, first=wait)


class AtTimes(AbstractPolicy):
    """Maintenance at the given ages.

    Parameters
    ----------
    times
        One list of ages for all systems, or a list for each.

    Examples
    --------
    >>> design = jr.Design(horizon=10, maintenance=jr.AtTimes([[2, 6], [5]]))
    >>> design.n_systems
    2
    """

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

    def settled_until(self, now: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        times = np.broadcast_to(self.times, (len(now), self.times.shape[-1]))
        passed = times <= now[:, None] * (1 + ROUNDING)
        latest = np.max(times, axis=1, where=passed, initial=-np.inf)
        before = np.max(times, axis=1, where=times < latest[:, None], initial=0.0)
        return _owed_since(now, recorded, latest, before)

    def for_replacements(self, ages: np.ndarray) -> AbstractPolicy:
        if not is_by_date(self.times, ages):
            return self
        waits = self.times - ages[:, None]
        return AtTimes(np.where(waits > 0, waits, np.inf))


class AfterGaps(AbstractPolicy):
    """Maintenance as a renewal process: each action comes a random gap after the last.

    `gaps` lists equally likely values in increasing order. `error` is the standard error of their
    common scale, on the log scale. A system that has waited longer than any gap is served at once.
    """

    gaps: Any
    error: Any
    reads_state = False
    dimensions = 1

    def __init__(self, gaps: Any, error: Any = 0.0) -> None:
        self.gaps, self.error = gaps, error + np.zeros(1)

    def due(self, now: Situation, last: Array) -> Numbers:
        # Each step may draw afresh, given that no action has come so far.
        outlasted = jnp.sum(self.gaps < (now.row.time - last) * (1 - ROUNDING))
        left = self.gaps.size - outlasted
        chosen = outlasted + jnp.floor(jax.random.uniform(now.key) * left).astype(int)
        return last + self.gaps[jnp.minimum(chosen, self.gaps.size - 1)]

    def settled_until(self, now: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        return np.maximum(recorded, 0.0)

    def in_path(self, key: Array) -> AbstractPolicy:
        return AfterGaps(self.gaps * jnp.exp(self.error * jax.random.normal(key)), self.error)


class AtVirtualAge(AbstractPolicy):
    """Maintenance whenever the virtual age reaches a threshold.

    Parameters
    ----------
    age
        The threshold: one for all systems, or one for each.

    Examples
    --------
    >>> design = jr.Design(systems=5, horizon=100, maintenance=jr.AtVirtualAge(20))
    """

    age: Any

    def __init__(self, age: ArrayLike) -> None:
        self.age = _positive("The virtual age", age)

    def due(self, now: Situation, last: Array) -> Numbers:
        return now.row.time + now.process._time_to_age(now.state, now.row, self.age)


class AtIntensity(AbstractPolicy):
    """Maintenance whenever the intensity is at a threshold or above, and is not falling.

    Parameters
    ----------
    intensity
        The threshold, in failures per unit of time: one for all systems, or one for each.

    Examples
    --------
    >>> design = jr.Design(systems=5, horizon=100, maintenance=jr.AtIntensity(0.2))
    """

    intensity: Any

    def __init__(self, intensity: ArrayLike) -> None:
        self.intensity = _positive("The intensity", intensity)

    def due(self, now: Situation, last: Array) -> Numbers:
        def log_intensity(gap: Array) -> Array:
            return now.process._spell(now.state, now.row.after(gap)).log_rate

        def unless_falling(gap: Array) -> Array:
            value, slope = jax.jvp(log_intensity, (gap,), (gap,))
            return jnp.where(slope < -1e-12, 0.0, jnp.exp(value))

        return now.row.time + invert(unless_falling, self.intensity, now.row.time)


class AtFailureProbability(AbstractPolicy):
    """Maintenance when the probability of a failure since the last event reaches a threshold.

    An event is a failure or any maintenance.

    Parameters
    ----------
    probability
        The threshold, between 0 and 1: one for all systems, or one for each.

    Examples
    --------
    >>> design = jr.Design(systems=5, horizon=100, maintenance=jr.AtFailureProbability(0.1))
    """

    probability: Any

    def __init__(self, probability: ArrayLike) -> None:
        self.probability = _positive("The probability", probability, below=1)

    def due(self, now: Situation, last: Array) -> Numbers:
        left = -jnp.log1p(-self.probability) - now.accumulated
        wait = now.process._waiting_time(now.state, now.row, jnp.where(left > 0, left, 1.0))
        return now.row.time + jnp.where(left > 0, wait, 0.0)
