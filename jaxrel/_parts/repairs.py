"""Repair effects: each is one rule that updates the state of a system."""

import abc
import dataclasses
import math
from typing import ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.errors import ModelError
from .._core.numerics import select
from .._core.parameters import PROBABILITY, SHAPE, SHARES_KEPT, Domain, parameter
from .._core.part import Part
from .state import Event, RepairState, recording

KEPT = Domain("bounded", (0.0, 1.0), (0.0, math.inf), lambda scales: 1.0, sweep=SHARES_KEPT)
REMOVED = Domain(
    "bounded",
    (0.0, 1.0),
    (-math.inf, 1.0),
    lambda scales: 0.0,
    sweep=tuple(1 - share for share in SHARES_KEPT),
)
# Older age compounds over the repairs, so the likelihood changes fastest near a weight of 1.
_WEIGHTS = (1, 0.98, 0.93, 0.83, 0.68, 0.5, 0.25, 0)
# Each way to explain the data by unseen renewals can give a local maximum, so the starting values
# must be dense everywhere.
_RENEWAL_CHANCES = (0, 0.02, 0.06, 0.12, 0.2, 0.28, 0.36, 0.45, 0.55, 0.65, 0.75, 0.85, 0.97, 1)


class AbstractRepair(Part):
    """What a repair or a maintenance action does to a system.

    A subclass declares its parameters and gives `update`. To read columns of the table, it also
    names them: `columns = ("degree",)`.

    Examples
    --------
    >>> class Capped(jr.AbstractRepair):
    ...     cap: float = jr.positive(1.0)
    ...     def update(self, state, event):
    ...         return state.age * self.cap / (state.age + self.cap)
    >>> model = jr.RepairProcess(jr.Weibull(), Capped(cap=50))
    """

    formula: ClassVar[str] = "a rule of its own"
    is_affine: ClassVar[bool] = False  # whether `update` is an affine function of the state
    # For a report: the share that it removes, as a number or from a parameter, and of what.
    _share_removed: ClassVar[float | str | None] = None
    _acts_on: ClassVar[str] = "the wear"
    _acts_on_age: ClassVar[bool] = True

    @abc.abstractmethod
    def update(self, state: RepairState, event: Event) -> RepairState | Array:
        """The state after the repair, or just the new virtual age.

        `state.age` is the virtual age before the repair. The state's methods `keep_age`,
        `with_age`, `keep_intensity`, `accelerate` and `renew` each return a new state. `event`
        has `time`, `gap` (since the last failure or maintenance), `count` (repairs of this kind
        so far, this one included) and `marks`.
        """

    @property
    def columns(self) -> tuple[str, ...]:
        """The numeric columns that `update` reads from `event.marks`."""
        return ()

    def refuse_marks(self, column: str, values: np.ndarray) -> tuple[np.ndarray, str]:
        """Which values of a column cannot be used, and what they should be."""
        return ~np.isfinite(values), "a finite number"

    def draw_marks(self, state: RepairState, event: Event, key: Array) -> dict[str, Array]:
        """For a simulation, the random marks of one repair."""
        return {}

    def log_density_of_marks(self, state: RepairState, event: Event) -> Array | None:
        """The marks' term in the log-likelihood, if their distribution is part of the model."""
        return None

    @property
    def scores_marks(self) -> bool:
        return self.overrides("log_density_of_marks", AbstractRepair)

    def describe(self) -> str:
        return f"{type(self).__name__}, {self.formula}"

    def apply(self, state: RepairState, event: Event) -> RepairState:
        """Call `update`, and turn a bare virtual age that it returns into a state."""
        with recording() as reads:
            result = self.update(state, event)
        if isinstance(result, RepairState):
            return result
        if not isinstance(result, int | float | Array) or jnp.shape(result) != ():
            raise ModelError(
                f"{type(self).__name__}.update must return a state or one number, the new "
                f"virtual age, not {result!r}."
            )
        # The age of a changed state, as in `state.keep_age(q, 1).age`, brings its intervals along.
        wear = next((wear for age, wear in reads.ages if age is result), None)
        return state.with_age(result) if wear is None else state._replace(wear=wear)


class Minimal(AbstractRepair):
    """Minimal repair, as bad as old. Failures form a non-homogeneous Poisson process (NHPP).

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(), jr.Minimal())
    """

    formula = "as bad as old"
    _share_removed = 0.0
    is_affine = True

    def update(self, state: RepairState, event: Event) -> RepairState:
        return state


class Perfect(AbstractRepair):
    """Perfect repair, as good as new. Failures form a renewal process.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(), jr.Perfect())
    """

    formula = "as good as new"
    _share_removed = 1.0
    is_affine = True

    def update(self, state: RepairState, event: Event) -> RepairState:
        return state.renew()


class KijimaI(AbstractRepair):
    """Kijima's first virtual age model (1989): a repair acts on the last interval alone.

    Parameters
    ----------
    q
        The share kept of the age gained since the last repair: 1 is minimal repair, 0 perfect.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(scale=100, shape=2), jr.KijimaI(q=0.3))
    """

    q: float = parameter(KEPT, 0.5)
    formula = "age = previous age + q x interval; q is the share kept (1 minimal, 0 perfect)"
    _share_removed = "1 - q"
    _acts_on = "the wear since the last repair"
    is_affine = True

    def update(self, state: RepairState, event: Event) -> RepairState:
        return state.keep_age(self.q, memory=1)


class KijimaII(AbstractRepair):
    """Kijima's second virtual age model (1989): a repair acts on the whole virtual age.

    Parameters
    ----------
    q
        The share of the virtual age that is kept: 1 is minimal repair, and 0 perfect.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(scale=100, shape=2), jr.KijimaII(q=0.3))
    """

    q: float = parameter(KEPT, 0.5)
    formula = "age = q (previous age + interval); q is the share kept (1 minimal, 0 perfect)"
    _share_removed = "1 - q"
    is_affine = True

    def update(self, state: RepairState, event: Event) -> RepairState:
        return state.keep_age(self.q)


class KijimaMixture(AbstractRepair):
    """The weighted mean of the ages that Kijima I and II leave (Ferreira and others 2015).

    Parameters
    ----------
    q
        The share of the age that is kept: 1 is minimal repair, and 0 perfect.
    weight
        1 is Kijima I, and 0 is Kijima II. It has no effect where q is 0 or 1.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(), jr.KijimaMixture(q=0.3, weight=0.8))
    """

    q: float = parameter(KEPT, 0.5)
    weight: float = parameter(dataclasses.replace(PROBABILITY, sweep=_WEIGHTS), 0.5)
    formula = "age = (weight + (1 - weight) q) previous age + q x interval; weight 1 is Kijima I"
    is_affine = True

    def update(self, state: RepairState, event: Event) -> RepairState:
        wear = state.wear.widened(1)
        first, second = wear.keep(self.q, 1), wear.keep(self.q, None)
        mixed = jax.tree.map(lambda a, b: self.weight * a + (1 - self.weight) * b, first, second)
        return state._replace(wear=mixed)


class AbstractRepairWithMemory(AbstractRepair):
    """An effect that reaches back over the last `memory` intervals, or over all of them."""

    memory: eqx.AbstractVar[int | None]

    def __check_init__(self) -> None:
        whole = isinstance(self.memory, int | np.integer) and not isinstance(self.memory, bool)
        if self.memory is not None and not (whole and self.memory >= 1):
            raise ModelError(
                f"{type(self).__name__}: memory must be a whole number from 1 on, or None for "
                f"an infinite one, not {self.memory!r}."
            )

    def label_words(self) -> list[str]:
        return [f"{type(self).__name__}{self.memory or ''}"]

    def describe(self) -> str:
        reaches = {None: "all intervals", 1: "the last interval"}
        reach = reaches.get(self.memory, f"the last {self.memory} intervals")
        return super().describe().format(reach)


class ARA(AbstractRepairWithMemory):
    """Arithmetic reduction of age (Doyen and Gaudoin 2004).

    Parameters
    ----------
    rho
        The share removed of the age gained in the last `memory` intervals. 0 is minimal repair.
    memory
        With q = 1 - rho, a memory of 1 is Kijima I and None, an infinite memory, is Kijima II.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(), jr.ARA(0.2, memory=1), pm={"pm": jr.ARA(0.8)})
    """

    rho: float = parameter(REMOVED, 0.5)
    memory: int | None = eqx.field(static=True, default=None)
    formula = "rho is the share removed from the age gained in {} (0 minimal)"
    _share_removed = "rho"
    is_affine = True

    def update(self, state: RepairState, event: Event) -> RepairState:
        return state.keep_age(1 - self.rho, self.memory)


class ARI(AbstractRepairWithMemory):
    """Arithmetic reduction of intensity (Doyen and Gaudoin 2004).

    The likelihood is zero where the intensity would be negative at either end of an interval.

    Parameters
    ----------
    rho
        The share removed of the intensity gained in the last `memory` intervals. 0 is minimal
        repair.
    memory
        A number of intervals, or None for all of them.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(shape=2), jr.ARI(rho=0.5, memory=1))
    """

    rho: float = parameter(REMOVED, 0.5)
    memory: int | None = eqx.field(static=True, default=None)
    formula = "rho is the share removed from the intensity gained in {} (0 minimal)"
    _share_removed = "rho"
    _acts_on = "the rate of failure"
    _acts_on_age = False

    def update(self, state: RepairState, event: Event) -> RepairState:
        return state.keep_intensity(1 - self.rho, self.memory)


class Reset(AbstractRepairWithMemory):
    """All the age gained in the last `memory` intervals is removed; the speed of ageing stays.

    Parameters
    ----------
    memory
        1 is "as good as previous", and None, for all intervals, is "quasi as good as new".

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(), pm={"pm": jr.Reset(memory=1)})
    """

    memory: int | None = eqx.field(static=True, default=None)
    formula = "the age gained in {} is removed"
    is_affine = True

    def update(self, state: RepairState, event: Event) -> RepairState:
        return state.keep_age(0.0, self.memory)


_PACES = {"linear": lambda count: count, "log": jnp.log1p, "sqrt": jnp.sqrt}


class Geometric(AbstractRepair):
    """The geometric, quasi-renewal or G1 process: each repair makes the system age faster.

    Parameters
    ----------
    acceleration
        After k repairs the system ages at a speed of acceleration**f(k), so above 1 lives
        shorten. SurPyval's G1 parameter is 1 / acceleration - 1.
    repair
        What else the repair does. By default it removes all the age; `ARA(...)` removes some.
    pace
        The function f: "linear" for k, "log" for log(1 + k), or "sqrt".

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(), jr.Geometric(acceleration=1.1))
    """

    acceleration: float = parameter(SHAPE, 1.0)
    repair: AbstractRepair = dataclasses.field(default_factory=Reset)
    pace: Literal["linear", "log", "sqrt"] = eqx.field(static=True, default="linear", kw_only=True)

    def __check_init__(self) -> None:
        if self.pace not in _PACES:
            raise ModelError(f"Geometric: pace must be one of {list(_PACES)}, not {self.pace!r}.")
        inner = self.repair
        if not isinstance(inner, AbstractRepair) or isinstance(inner, Perfect | BrownProschan):
            raise ModelError(
                "Geometric: repair must be an effect that keeps the speed of ageing, such as "
                f"Reset() or ARA(), not {inner!r}."
            )
        if inner.columns:
            raise ModelError("Geometric: repair cannot be an effect that reads columns.")

    def describe(self) -> str:
        power = {"linear": "k", "log": "log(1 + k)", "sqrt": "sqrt(k)"}[self.pace]
        return f"Geometric, speed = acceleration^{power} after k repairs; {self.repair.describe()}"

    def update(self, state: RepairState, event: Event) -> RepairState:
        pace = _PACES[self.pace]
        power = pace(event.count) - pace(event.count - 1)
        return self.repair.apply(state, event).accelerate(self.acceleration**power)


RENEWED = "_renewed"  # the mark that says whether a Brown-Proschan repair was perfect


class BrownProschan(AbstractRepair):
    """Each repair is perfect with probability p and minimal otherwise; which one is not recorded.

    The likelihood sums over the unseen types exactly, at a cost that grows with the square of a
    history's length. Where the types are recorded, use `SheuGriffith`.

    Parameters
    ----------
    p
        The probability that a repair is perfect.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(shape=2), jr.BrownProschan(p=0.25))
    """

    p: float = parameter(dataclasses.replace(PROBABILITY, sweep=_RENEWAL_CHANCES), 0.5)
    formula = "perfect with probability p, else minimal; the type is not observed"

    def update(self, state: RepairState, event: Event) -> RepairState:
        return select(event.marks.get(RENEWED, 0.0) > 0, state.renew(), state)

    def draw_marks(self, state: RepairState, event: Event, key: Array) -> dict[str, Array]:
        return {RENEWED: (jax.random.uniform(key) < self.p).astype(float)}
