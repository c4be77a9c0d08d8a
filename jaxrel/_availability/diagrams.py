"""Reliability block diagrams of fitted components."""

import copy
import functools
from collections.abc import Iterable
from typing import Self, TypeAlias, overload

import numpy as np

from .._core.errors import ModelError
from .._core.keys import whole_number
from .._data.fleet import Fleet
from .._data.names import listed
from .._future.new_systems import Values
from .blocks import AbstractBlock, Chances, Copies
from .observed import ObservedAvailability, observed_availability
from .units import Kind, ModelLike


class Component(AbstractBlock):
    """One physical unit. Wherever the same object is drawn in a diagram, it is that one unit.

    Parameters
    ----------
    failures
        A fit, a bootstrap, a posterior or a model, on the clock of operating time. A bare
        baseline is the distribution of a life that each repair renews. No maintenance is done.
    repairs
        The time from a failure until the unit is back: the fit of a `Lifetime`, a baseline, or one
        fixed duration. Reliability alone needs none.
    name
        Its name in a table of importance.
    covariates
        The unit's value in each column that the models read.

    Examples
    --------
    >>> pump = jr.Component(jr.Exponential(rate=0.01), repairs=25, name="pump")
    >>> round(float(pump.availability().estimate), 2)
    0.8
    """

    def __init__(
        self,
        failures: ModelLike,
        repairs: ModelLike | float | None = None,
        *,
        name: str | None = None,
        covariates: Values = None,
    ) -> None:
        self.name = name
        self._kind = Kind.of(failures, repairs, covariates)
        _require_one_unit_of_time(self._kinds)

    @property
    def _units(self) -> list[AbstractBlock]:
        return [self]

    @property
    def _kinds(self) -> list[Kind]:
        return [self._kind]

    def _works(self, chances: Chances) -> np.ndarray:
        return chances[self]

    def _copy(self, done: Copies) -> Self:
        return done.setdefault(self, copy.copy(self))  # type: ignore[return-value]

    def __repr__(self) -> str:
        return f"Component({self.name or 'unit'})"


Member: TypeAlias = AbstractBlock | ModelLike | Iterable[AbstractBlock | ModelLike]


class AbstractDiagram(AbstractBlock):
    """A k-out-of-n structure, of which series and parallel are the extremes."""

    _needed: int
    _members: list[AbstractBlock]
    _stops: bool = False

    def _join(self, given: tuple[Member, ...], needed: int | None, name: str | None) -> None:
        """Set and check the members, of which `needed` must work; None means all of them."""
        flat = [x for item in given for x in (item if isinstance(item, list | tuple) else [item])]
        # Each mention of a bare fit is a unit of its own, but one evaluation serves them all.
        made = {id(x): Component(x) for x in flat if not isinstance(x, AbstractBlock)}  # type: ignore[arg-type]
        members = [x if isinstance(x, AbstractBlock) else made[id(x)]._copy({}) for x in flat]
        self.name = name
        self._members = members
        self._needed = len(members) if needed is None else needed
        if not 1 <= self._needed <= len(members):
            raise ModelError(
                f"{type(self).__name__} needs {max(self._needed, 1)} or more blocks, and has "
                f"{len(members)}."
            )
        if len({frozenset(member._units) for member in members}) < len(members):
            raise ModelError(
                f"Two blocks of this {type(self).__name__} are the very same units. For several "
                "of one make, pass block.copies(count)."
            )
        _require_one_unit_of_time(self._kinds)
        stopping = [unit for unit in set(self._units) if isinstance(unit, AbstractDiagram)]
        inner = [part for unit in stopping for part in unit._members]
        if len({*inner, *self._units}) < len(inner) + len(set(self._units)):
            raise ModelError("A unit of a Series with stops=True cannot be drawn elsewhere too.")

    @property
    def _units(self) -> list[AbstractBlock]:
        return [self] if self._stops else [x for member in self._members for x in member._units]

    @property
    def _kinds(self) -> list[Kind]:
        return [kind for member in self._members for kind in member._kinds]

    def _works(self, chances: Chances) -> np.ndarray:
        if self._stops:
            return chances[self]
        each = [member._works(chances) for member in self._members]
        spare = len(each) - self._needed
        if spare < self._needed:
            return _at_most(spare, [1 - chance for chance in each])
        return 1 - _at_most(self._needed - 1, each)

    def _copy(self, done: Copies) -> Self:
        twin = copy.copy(self)
        twin._members = [member._copy(done) for member in self._members]
        return done.setdefault(self, twin)  # type: ignore[return-value]

    def __repr__(self) -> str:
        names = self._names

        def shown(block: AbstractBlock) -> str:
            if not isinstance(block, AbstractDiagram):
                return names.get(block, block.name or "unit")
            words = [shown(member) for member in block._members]
            if isinstance(block, KOutOfN):
                words.insert(0, str(block._needed))
            if block._stops:
                words.append("stops=True")
            return f"{type(block).__name__}({', '.join(words)})"

        return shown(self)


class Series(AbstractDiagram):
    """Blocks that must all work.

    Parameters
    ----------
    *blocks
        Each is a `Component`, another diagram, or a list of them. A bare fit, model or baseline
        is a new unit at each mention, with no repair times.
    stops
        Whether the other components stand, and do not age, while one is repaired. The series is
        then one unit, and its availability is known only in the long run.
    name
        Its name in a table of importance.

    Examples
    --------
    >>> line = jr.Series(jr.Exponential(0.01), jr.Exponential(0.04))
    >>> round(float(line.reliability(20).estimate), 3)
    0.368
    """

    def __init__(self, *blocks: Member, stops: bool = False, name: str | None = None) -> None:
        self._join(blocks, None, name)
        if stops and not all(isinstance(member, Component) for member in self._members):
            raise ModelError("A Series with stops=True holds components, and no other diagram.")
        self._stops = stops


class Parallel(AbstractDiagram):
    """Blocks of which one must work. All run at once (active redundancy).

    Parameters
    ----------
    *blocks, name
        As for `Series`.

    Examples
    --------
    >>> pair = jr.Parallel(jr.Exponential(0.01), jr.Exponential(0.01))
    >>> round(float(pair.reliability(100).estimate), 3)
    0.6
    """

    def __init__(self, *blocks: Member, name: str | None = None) -> None:
        self._join(blocks, 1, name)


class KOutOfN(AbstractDiagram):
    """Blocks of which `k` must work. All run at once (active redundancy).

    Parameters
    ----------
    k
        How many of the blocks must work.
    *blocks, name
        As for `Series`.

    Examples
    --------
    >>> voter = jr.KOutOfN(2, jr.Component(jr.Exponential(0.01)).copies(3))
    >>> round(float(voter.reliability(100).estimate), 3)
    0.306
    """

    def __init__(self, k: int, *blocks: Member, name: str | None = None) -> None:
        self._join(blocks, whole_number("k", k), name)


def _at_most(count: int, chances: list[np.ndarray]) -> np.ndarray:
    """The probability that at most `count` independent events happen (Poisson binomial)."""
    exactly = [np.ones((1, 1)), *[np.zeros((1, 1))] * count]
    for chance in chances:
        fewer = [np.zeros((1, 1)), *exactly[:-1]]
        exactly = [x * (1 - chance) + y * chance for x, y in zip(exactly, fewer, strict=True)]
    return functools.reduce(np.add, exactly)


def _require_one_unit_of_time(kinds: list[Kind]) -> None:
    units = {process.unit for kind in kinds for process in kind.processes if process.unit}
    if len(units) > 1:
        raise ModelError(
            f"The fits count time in {listed(sorted(units))}. Read all their data in one unit."
        )


@overload
def availability(failures: Fleet, *, planned: bool = False) -> ObservedAvailability: ...
@overload
def availability(
    failures: ModelLike,
    repairs: ModelLike | float,
    *,
    name: str | None = None,
    covariates: Values = None,
) -> Component: ...
def availability(
    failures: ModelLike | Fleet,
    repairs: ModelLike | float | None = None,
    *,
    name: str | None = None,
    covariates: Values = None,
    planned: bool = False,
) -> Component | ObservedAvailability:
    """The availability of a unit from its failures and its repair times, or that seen in a log.

    Parameters
    ----------
    failures, repairs, name, covariates
        As for `Component`. Or a `Fleet` alone, that was read with `restored=` or has an event
        "restored" after each failure: no model is needed then.
    planned
        For a fleet: whether stops for maintenance count as downtime. By default they count as
        neither up nor down.

    Returns
    -------
    A result with `availability(times)` and `mean_availability(horizon)`. A `Component` also has
    the long run, and goes into diagrams. That of a fleet has the `operating` times and the
    `repairs`, as fleets to fit.

    Examples
    --------
    >>> pump = jr.availability(jr.Exponential(rate=0.01), repairs=25)
    >>> round(float(pump.availability().estimate), 2)
    0.8
    """
    if isinstance(failures, Fleet):
        if repairs is not None or name or covariates:
            raise ValueError("A fleet holds its own repair times. Pass it alone, or pass two fits.")
        return observed_availability(failures, planned)
    if repairs is None or planned:
        raise ValueError(
            "Pass the failures and the repair times, as in availability(fit, repairs). planned= "
            "is for a fleet."
        )
    return Component(failures, repairs, name=name, covariates=covariates)
