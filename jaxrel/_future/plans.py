"""The maintenance that a forecast assumes: as given, or carried on from the records."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._core.errors import ModelError
from .._data.fleet import FIRST_MAINTENANCE, Fleet
from .._data.names import counted, quoted
from .._models.model import AbstractModel
from .._parts.repairs import AbstractRepair
from .._simulation.policies import AbstractPolicy, Periodic
from .sources import ASSUMED

_Some: TypeAlias = AbstractPolicy | Sequence[AbstractPolicy]
Policies: TypeAlias = _Some | Mapping[str, _Some] | None
Maintenance: TypeAlias = Policies | Literal["continue"]

_IRREGULAR = 0.5  # the gaps' coefficient of variation about each system's own period
_LAPSED = 3.0  # periods with no action, after which a system counts as off the plan


class Planned(NamedTuple):
    policies: Policies
    from_new: Policies  # the same plan for systems that take the place of these
    words: str


def planned(
    model: AbstractModel,
    fleet: Fleet,
    maintenance: Maintenance,
    effect: AbstractRepair | None = None,
    unit: str | None = None,
) -> Planned:
    """`unit` names the unit of time in the words, for a fleet that does not know its own."""
    unit = fleet.account.unit or unit or "units"
    if isinstance(maintenance, str) and maintenance != "continue":
        raise ValueError(f"maintenance must be 'continue' or policies, not {maintenance!r}.")
    if effect is not None and (not maintenance or isinstance(maintenance, Mapping | str)):
        raise ModelError("An effect needs a plan with no label, as in maintenance=Periodic(90).")
    if isinstance(maintenance, str):
        return _carried_on(model, fleet, unit)
    if not maintenance:
        return Planned(None, None, "no further maintenance")
    if effect is not None:
        assumed = {ASSUMED: maintenance}
        return Planned(assumed, assumed, f"{maintenance!r} with the effect {effect!r}")  # type: ignore[arg-type]
    if not model._planned_labels:
        raise ModelError(
            "The model knows no maintenance, so say what the plan's does: pass effect=Perfect() "
            "or effect=ARA(rho=0.5), or fit a RepairProcess with pm={...}."
        )
    by_label = (
        maintenance if isinstance(maintenance, Mapping) else {model.maintenance[0]: maintenance}
    )
    words = "; ".join(
        f"{quoted(label)} {_in_words(rule, unit)}" for label, rule in by_label.items()
    )
    return Planned(maintenance, maintenance, words)


def _in_words(rule: _Some, unit: str) -> str:
    if isinstance(rule, Periodic) and rule.first is rule.period:
        return f"{_every(rule.period, unit)} of age"
    return f"by {rule!r}"


def _every(periods: np.ndarray, unit: str) -> str:
    ends = dict.fromkeys(f"{float(f'{x:.3g}'):,.10g}" for x in (np.min(periods), np.max(periods)))
    return f"every {' to '.join(ends)} {unit}"


def _carried_on(model: AbstractModel, fleet: Fleet, unit: str) -> Planned:
    """Each system keeps its own mean period, counted on from its last action of each type."""
    policies, from_new, words = {}, {}, []
    for kind, label in enumerate(fleet.maintenance, FIRST_MAINTENANCE):
        rows = np.flatnonzero(fleet.kind == kind)
        if not rows.size or label.casefold() not in map(str.casefold, model._planned_labels):
            continue
        periods, last, spread = _periods(fleet, rows)
        active = fleet.end - last < _LAPSED * periods
        if not active.any():
            words.append(f"no more {quoted(label)}, which has lapsed")
            continue
        policies[label] = Periodic(periods, first=np.where(active, last + periods, np.inf))
        from_new[label] = Periodic(periods, first=np.where(active, periods, np.inf))
        text = f"{quoted(label)} {_every(periods[active], unit)}, as in the records"
        text += " on average, though it was irregular" * bool(spread > _IRREGULAR)
        if idle := np.count_nonzero(~active):
            text += f", but for {counted(idle, 'system')} with none for {_LAPSED:g} periods"
        words.append(text)
    return Planned(policies or None, from_new or None, "; ".join(words) or "no further maintenance")


def _periods(fleet: Fleet, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Each system's period and the age of its last action, and how far gaps stray from periods."""
    system, ages, count = fleet.system_index[rows], fleet.time[rows], len(fleet)
    follows = (np.diff(system) == 0) & (np.diff(ages) > 0)
    gaps, owner = np.diff(ages)[follows], system[1:][follows]
    watched = fleet.end - fleet.entry
    usual = gaps.mean() if gaps.size else watched[np.unique(system)].mean()
    numbers = np.bincount(owner, minlength=count)
    periods = np.where(numbers, np.bincount(owner, gaps, count) / np.maximum(numbers, 1), usual)
    # One short gap in a long record is no plan to go on at that pace.
    actions = np.bincount(system, minlength=count)
    periods = np.where(
        (numbers == 1) & (periods * _LAPSED * actions < watched), watched / 2, periods
    )
    last = fleet.entry.copy()
    np.maximum.at(last, system, ages)
    return periods, last, float(np.std(gaps / periods[owner])) if gaps.size else 0.0
