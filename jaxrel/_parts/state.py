"""The state that repairs act on, and the few rules from which every repair effect is composed."""

import contextlib
import contextvars
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._core.arrays import Numbers


@dataclasses.dataclass
class Reads:
    """What a repair effect asked of the state while it was traced, so that the state keeps it."""

    memory: int = 0
    gap: bool = False
    ages: list[tuple[Array, "Ledger"]] = dataclasses.field(default_factory=list)


_recorders = contextvars.ContextVar[tuple[Reads, ...]]("recorders", default=())


@contextlib.contextmanager
def recording() -> Iterator[Reads]:
    """Note what the code within the block reads of any state or event."""
    reads = Reads()
    token = _recorders.set((*_recorders.get(), reads))
    try:
        yield reads
    finally:
        _recorders.reset(token)


class Ledger(NamedTuple):
    """A total kept as what each of the latest intervals added, newest first, and the rest."""

    recent: Array
    older: Array

    @staticmethod
    def empty(memory: int = 0) -> "Ledger":
        return Ledger(jnp.zeros(memory), jnp.zeros(()))

    @property
    def total(self) -> Array:
        return self.older + jnp.sum(self.recent) if self.recent.size else self.older

    def add(self, amount: ArrayLike) -> "Ledger":
        """Add an amount to the entry of the present interval."""
        if not self.recent.size:
            return self._replace(older=self.older + amount)
        return self._replace(recent=self.recent + amount * (np.arange(self.recent.size) == 0))

    def keep(self, share: ArrayLike, memory: int | None) -> "Ledger":
        """Multiply the newest `memory` entries by `share`; all of them if it is None."""
        if memory is None:
            return Ledger(self.recent * share, self.older * share)
        recent = self.widened(memory).recent
        return self._replace(recent=recent * jnp.where(np.arange(recent.size) < memory, share, 1))

    def widened(self, memory: int) -> "Ledger":
        """Return the ledger with at least `memory` separate entries, and record that need."""
        for reads in _recorders.get():
            reads.memory = max(reads.memory, memory)
        missing = memory - self.recent.size
        return self._replace(recent=jnp.pad(self.recent, (0, missing))) if missing > 0 else self

    def close(self) -> "Ledger":
        """Open the entry of the next interval."""
        if not self.recent.size:
            return self
        return Ledger(jnp.pad(self.recent[:-1], (1, 0)), self.older + self.recent[-1])


class RepairState(NamedTuple):
    """The condition of a system. A repair effect reads `age` and returns a changed state.

    A field is None until some effect of the model uses it, so that it costs nothing.

    Examples
    --------
    >>> class Overhaul(jr.AbstractRepair):
    ...     def update(self, state: jr.RepairState, event):
    ...         return state.keep_age(0.5).accelerate(1.1)
    >>> model = jr.RepairProcess(jr.Weibull(), pm={"overhaul": Overhaul()})
    """

    wear: Ledger
    repairs: tuple[Array, ...] = ()  # by effect, since the last renewal
    log_speed: Array | None = None
    stress: Ledger | None = None  # the intensity just after the last event
    full_stress: Array | None = None  # what that would be with no reduction
    log_frailty: Array | None = None
    elapsed: Array | None = None  # since the last failure or maintenance

    @property
    def age(self) -> Array:
        """The virtual age."""
        age = self.wear.total
        for reads in _recorders.get():
            reads.ages.append((age, self.wear))
        return age

    def keep_age(self, share: ArrayLike, memory: int | None = None) -> "RepairState":
        """Keep a share of the age gained in the last `memory` intervals, or of all the age."""
        return self._replace(wear=self.wear.keep(share, memory))

    def with_age(self, age: ArrayLike) -> "RepairState":
        """Set the virtual age. What each interval added shrinks in proportion."""
        if not self.wear.recent.size:
            return self._replace(wear=self.wear._replace(older=jnp.asarray(age, float)))
        aged = self.age > 0
        wear = self.wear.keep(age / jnp.where(aged, self.age, 1.0), None)
        return self._replace(wear=wear._replace(older=jnp.where(aged, wear.older, age)))

    def keep_intensity(self, share: ArrayLike, memory: int | None = None) -> "RepairState":
        """Keep a share of the intensity gained in the last `memory` intervals, or of all of it."""
        stress = Ledger.empty() if self.stress is None else self.stress
        return self._replace(stress=stress.keep(share, memory))

    def accelerate(self, factor: ArrayLike) -> "RepairState":
        """Multiply the speed at which the system ages from now on."""
        log_speed = 0.0 if self.log_speed is None else self.log_speed
        return self._replace(log_speed=log_speed + jnp.log(factor))

    def renew(self) -> "RepairState":
        """As good as new: no age, the first speed and no repairs counted. Frailty stays."""

        def zero(value: Array | None) -> Array | None:
            return None if value is None else jnp.zeros_like(value)

        return self._replace(
            wear=Ledger(*map(jnp.zeros_like, self.wear)),
            repairs=tuple(map(jnp.zeros_like, self.repairs)),
            log_speed=zero(self.log_speed),
            stress=self.stress and Ledger(*map(jnp.zeros_like, self.stress)),
            full_stress=zero(self.full_stress),
        )


@dataclasses.dataclass(frozen=True)
class Event:
    """What a repair effect may know about the repair at hand."""

    time: Numbers  # the age of the system
    count: Array  # repairs with this effect since the last renewal, this one included
    marks: dict[str, Numbers]  # the row's values in the effect's `columns`
    elapsed: Array | None = None

    @property
    def gap(self) -> Array:
        """The time since the last failure or maintenance, or since the system was new."""
        for reads in _recorders.get():
            reads.gap = True
        return jnp.zeros(()) if self.elapsed is None else self.elapsed
