"""The maintenance that a future holds: as the user gives it, or carried on from the records."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._core.errors import ModelError
from .._data.fleet import Fleet
from .._data.names import counted, quoted
from .._models.model import AbstractModel
from .._parts.repairs import AbstractRepair
from .._simulation.design import as_policies, last_actions, require_one_each
from .._simulation.policies import AbstractPolicy, Periodic
from .in_service import in_service
from .recorded_plan import LAPSED, RecordedPlan, recorded_plan
from .sources import ASSUMED

_Some: TypeAlias = AbstractPolicy | Sequence[AbstractPolicy]
Maintenance: TypeAlias = _Some | Mapping[str, _Some] | Literal["continue"] | None


class MaintenancePlan(NamedTuple):
    """The policies of each type of maintenance, by label, and what they amount to in words."""

    policies: dict[str, list[AbstractPolicy]]
    words: str = ""

    def for_replacements(self, ages: np.ndarray) -> "MaintenancePlan":
        """The plan for new systems that take the place of systems of these ages."""
        policies = {
            label: [policy.for_replacements(ages) for policy in own]
            for label, own in self.policies.items()
        }
        return self._replace(policies=policies)


NO_MAINTENANCE = MaintenancePlan({}, "no further maintenance")


def planned(
    model: AbstractModel,
    fleet: Fleet,
    maintenance: Maintenance,
    effect: AbstractRepair | None = None,
    unit: str | None = None,
) -> MaintenancePlan:
    """The plan that the arguments of `forecast` ask for.

    `unit` names the unit of time in the words, for a fleet that does not know its own.
    """
    unit = fleet.account.unit or unit or "units"
    if isinstance(maintenance, str) and maintenance != "continue":
        raise ValueError(f"maintenance must be 'continue' or policies, not {maintenance!r}.")
    if effect is not None and (not maintenance or isinstance(maintenance, Mapping | str)):
        raise ModelError("An effect needs a plan with no label, as in maintenance=Periodic(90).")
    if isinstance(maintenance, str):
        return _carried_on(model, fleet, unit)
    if not maintenance:
        return NO_MAINTENANCE
    given = as_policies(maintenance)
    require_one_each(len(fleet), given)
    if effect is not None:
        words = f"{maintenance!r} with the effect {effect!r}"
        return MaintenancePlan({ASSUMED: [policy for _, policy in given]}, words)
    if not model._planned_labels:
        raise ModelError(
            "The model knows no maintenance, so say what the plan's does: pass effect=Perfect() "
            "or effect=ARA(rho=0.5), or fit a RepairProcess with pm={...}."
        )
    policies: dict[str, list[AbstractPolicy]] = {}
    clauses = []
    for named, policy in given:
        label = named or _only_label(model, policy)
        policies.setdefault(label, []).append(policy)
        overdue = policy.settled_until(fleet.end, last_actions(fleet, label)) < fleet.end
        clauses.append(f"{quoted(label)} {_in_words(policy, unit)}{_at_once(fleet, overdue)}")
    return MaintenancePlan(policies, "; ".join(clauses) or NO_MAINTENANCE.words)


def _only_label(model: AbstractModel, policy: AbstractPolicy) -> str:
    first, *others = model._planned_labels
    if others:
        raise ModelError(
            f"Say which of {[first, *others]} the policy is for, as in "
            f"maintenance={{{first!r}: {type(policy).__name__}(...)}}."
        )
    return first


def _carried_on(model: AbstractModel, fleet: Fleet, unit: str) -> MaintenancePlan:
    """Each type of maintenance goes on from each system's last action, as it did in the records."""
    policies: dict[str, list[AbstractPolicy]] = {}
    clauses = []
    known = {label.casefold() for label in model._planned_labels}
    for label in fleet.maintenance:
        found = recorded_plan(fleet, label) if label.casefold() in known else None
        if found is None:
            continue
        if found.active.any():
            policies[label] = [found.policy]
            clauses.append(f"{quoted(label)} {_as_recorded(fleet, found, unit)}")
        else:
            clauses.append(f"no more {quoted(label)}, which has lapsed")
    return MaintenancePlan(policies, "; ".join(clauses) or NO_MAINTENANCE.words)


def _as_recorded(fleet: Fleet, plan: RecordedPlan, unit: str) -> str:
    gaps = plan.gaps[plan.active]
    text = f"{_every(gaps.mean(axis=1), unit)}, as in the records"
    if plan.slips:
        text += f" on average, and slipping as it did, by {gaps[0].std() / gaps[0].mean():.0%}"
    idle = np.count_nonzero(~plan.active & in_service(fleet))
    if idle:
        text += f", but for {counted(idle, 'system')} with none for {LAPSED:g} periods"
    return text + _at_once(fleet, plan.overdue)


def _at_once(fleet: Fleet, overdue: np.ndarray) -> str:
    count = np.count_nonzero(overdue & in_service(fleet))
    return f" (at once for {counted(count, 'system')} where it is due)" if count else ""


def _in_words(policy: AbstractPolicy, unit: str) -> str:
    if isinstance(policy, Periodic) and policy.first is policy.period:
        return f"{_every(policy.period, unit)} of age"
    return f"by {policy!r}"


def _every(periods: np.ndarray, unit: str) -> str:
    """Word a range of periods, each to three significant digits, as in "every 90 to 120 days"."""
    rounded = [float(f"{period:.3g}") for period in (np.min(periods), np.max(periods))]
    ends = dict.fromkeys(f"{period:,.10g}" for period in rounded)
    return f"every {' to '.join(ends)} {unit}"
