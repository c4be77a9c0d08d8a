"""What a model of several causes refuses, and what its causes warn of."""

from collections.abc import Mapping

import numpy as np

from ..._core.errors import DataError, ModelError
from ..._data.fleet import FAILURE, Fleet
from ..._data.names import cell_text, listed
from ..._parts.repairs import Minimal
from ..columns import column, refuse_rows
from ..mixed.composite import AbstractComposite
from ..repair.repair_process import RepairProcess
from .rule import CauseRule
from .sharing import named_leaves
from .views import Processes


def as_causes(given: object) -> dict[str, AbstractComposite]:
    """The processes by name, in the order in which JAX keeps a dict."""
    if not isinstance(given, Mapping) or len(given) < 2:
        raise ModelError(
            'Causes takes a dict of two or more processes by cause, as in {"seal": '
            'RepairProcess(Weibull()), "bearing": RepairProcess(Weibull())}.'
        )
    named = [(cell_text(name), process) for name, process in given.items()]
    causes = dict(sorted(named, key=lambda item: item[0]))
    if len(causes) < len(given):
        raise ModelError(f"The causes {listed(given)} must all have different names.")
    for name, process in causes.items():
        if (
            not isinstance(process, AbstractComposite)
            or process._cause_names
            or (process._traits.retires and not process._traits.final_event)
        ):
            raise ModelError(
                f"Cause {name!r} must be a RepairProcess, a TrendRenewal, a LEYP or a Lifetime, "
                f"not {type(process).__name__}."
            )
        if process._terminal_labels:
            raise ModelError(
                f"Scrapping ends the life of the whole system, not of cause {name!r}. Write "
                "Causes(..., frailty=..., terminal=...)."
            )
    return causes


def check_shared(causes: Processes, shared: tuple[str, ...]) -> None:
    """Refuse a shared name that is not a parameter of two or more causes."""
    names = [[name for _, name, _ in named_leaves(process)] for process in causes.values()]
    for name in shared:
        if sum(any(name in (x, x.partition("[")[0]) for x in own) for own in names) < 2:
            common = sorted({x for own in names for x in own if sum(x in y for y in names) > 1})
            raise ModelError(
                f"shared names {name!r}, which is no parameter of two or more causes. They have "
                f"{listed(common) or 'none'} in common."
            )


def check_whole(rule: CauseRule) -> None:
    """Refuse causes whose combination would average or score something twice."""
    hiding = [view.name for view in rule.views if view.process._traits.latent]
    if hiding and rule.frailty is not None:
        raise ModelError(
            f"Cause {hiding[0]!r} already averages over something unseen, so a frailty of all "
            "causes cannot be averaged over as well. Keep one of the two."
        )
    scoring = [
        label.casefold()
        for view in rule.views
        if isinstance(view.process, RepairProcess)
        for effect, kinds in view.process._rule.effects
        for label in view.process.maintenance
        if effect.scores_marks and view.process._kind_of(label) in kinds
    ]
    twice = [label for label in scoring if scoring.count(label) > 1]
    if twice:
        raise ModelError(f"Two causes would count the density of the marks of {twice[0]!r}.")


def masking_fault(rule: CauseRule, hidden: tuple[str, ...], repair_is_known: bool) -> str | None:
    """Why a failure that may be of any of these causes cannot be scored, if it cannot."""
    processes = [view.process for view in rule.views if view.name in hidden]
    if any(process._traits.latent for process in processes):
        return (
            "it ties together causes that each average over something unseen. Give one frailty to "
            "all, with Causes(..., frailty=...), or leave the masked rows out."
        )
    if rule.splits:
        return "another cause averages over something unseen. Fit that cause apart."
    unchanged = all(
        isinstance(x, RepairProcess) and isinstance(x.repair, Minimal) for x in processes
    )
    if repair_is_known or all(x._traits.final_event for x in processes):
        return None
    if rule.age == "shared":
        return (
            "the causes have different repairs, so it is unknown which acted on the age. Give all "
            "the same effect, or say what a masked repair does with masked_repair=."
        )
    if unchanged:
        return None
    return (
        "it is unknown which cause's age the repair reduced. Say what a masked repair does to "
        'each, with masked_repair=; or use age="shared", or minimal repair.'
    )


def check_labels(rule: CauseRule, fleet: Fleet, faults: Mapping[str, str]) -> np.ndarray:
    """The code of each row, once every failure is known to have one that can be scored."""
    if rule.column not in fleet.columns:
        raise DataError(
            f"Causes needs a column {rule.column!r}, but the fleet has "
            f"{listed(fleet.columns) or 'no further columns'}. Name it with cause= when reading "
            "the table, or with Causes(..., column=...)."
        )
    values = column(fleet, rule.column)
    failed = fleet.kind == FAILURE
    codes = np.asarray(rule.labels.codes(values))
    unknown = failed & (codes < 0)
    if unknown.any():
        label = cell_text(values[unknown.argmax()])
        refuse_rows(
            fleet,
            unknown,
            f"the cause is {repr(label) if label else 'blank'}, and the model knows "
            f"{listed(rule.labels.names)}. If it is unknown which failed, pass masked={label!r}, "
            "or a dict of label to the possible causes. If several failed, give each a row.",
        )
    for label, fault in faults.items():
        masked = failed & (codes == rule.labels.names.index(label))
        refuse_rows(fleet, masked, f"the cause is masked, and {fault}")
    return codes
