"""A history as the process of one cause sees it: the others' failures are repairs, or nothing."""

from collections.abc import Mapping
from typing import NamedTuple, cast

import jax

from ..._core.arrays import namespace
from ..._core.errors import ModelError
from ..._data.fleet import FAILURE, FIRST_MAINTENANCE, NO_EVENT, Fleet
from ..._data.history import History
from ..._parts.repairs import AbstractRepair
from ..mixed.composite import AbstractComposite
from ..repair.repair_process import RepairProcess
from .labels import CauseLabels

OTHER_FAILURE = -1  # the kind of a simulated failure that a forecast of one cause does not count
_MASKED = "masked repair"

Processes = Mapping[str, AbstractComposite]


class View(NamedTuple):
    """The process of a cause, with an effect for every event that acts on it."""

    name: str
    process: AbstractComposite
    column: str
    failures: tuple[int, ...]  # the process's kind for a failure of each code
    maintenance: tuple[int, ...]  # and for each type of maintenance

    @property
    def prefix(self) -> str:
        """Of the latent marks that this process draws."""
        return f"_{self.name}:"

    def of(self, rows: History) -> History:
        """The rows with each event's kind as this cause's process numbers it."""
        code = rows.marks[self.column]
        xp = namespace(rows.kind, code)
        failed = (rows.kind == FAILURE) | (rows.kind == OTHER_FAILURE)
        kind = 0 * rows.kind
        for given, own in enumerate(self.failures):
            kind = xp.where(failed & (code == given), own, kind) if own else kind
        for given, own in enumerate(self.maintenance, FIRST_MAINTENANCE):
            kind = xp.where(rows.kind == given, own, kind) if own else kind
        marks = {name.removeprefix(self.prefix): values for name, values in rows.marks.items()}
        return rows.replace(kind=kind, marks=marks)

    def fleet(self, fleet: Fleet, rows: History) -> Fleet:
        return fleet._replace(kind=self.of(rows).kind, maintenance=self.process.maintenance)


def own_ages(
    causes: Processes,
    labels: CauseLabels,
    column: str,
    planned: tuple[str, ...],
    masked_repair: AbstractRepair | None,
) -> list[View]:
    """The views of causes that each keep their own age, on which only their own repairs act."""
    views = []
    for (name, process), own in zip(causes.items(), labels.candidates.T, strict=True):
        masked = FAILURE
        if masked_repair is not None and own[len(causes) :].any():
            process = process._with_maintenance(_MASKED, masked_repair)
            masked = _kind(process, _MASKED)
        kinds = [FAILURE] * len(causes) + [masked] * len(labels.masks)
        failures = tuple(kind if acts else NO_EVENT for kind, acts in zip(kinds, own, strict=True))
        views.append(
            View(name, process, column, failures, tuple(_kind(process, x) for x in planned))
        )
    return views


def one_age(
    given: Processes,
    labels: CauseLabels,
    column: str,
    planned: tuple[str, ...],
    masked_repair: AbstractRepair | None,
    one_repair: bool,
) -> list[View]:
    """Each process gets every effect, so all of them keep the same age."""
    causes = cast(Mapping[str, RepairProcess], given)
    repairs = {name: f"repair of {labels.causes[0] if one_repair else name}" for name in causes}
    effects = {} if masked_repair is None else {_MASKED: masked_repair}
    links = {f"failure of {name}": repairs[name] for name in causes}
    masked = _MASKED if effects else repairs[labels.causes[0]]
    links |= {f"failure of {label}": masked for label, _ in labels.masks}
    for name, process in causes.items():
        effects.setdefault(repairs[name], process.repair)
        own: dict[str, AbstractRepair | str] = {x.casefold(): y for x, y in process.pm.items()}
        for label, other in process.shared:
            own[label.casefold()] = repairs[name] if other == "failure" else other.casefold()
        for label, effect in own.items():
            known = links.get(label) or effects.get(label) or effect
            if _form(known) != _form(effect):
                raise ModelError(
                    f"The causes share one age, but give {label!r} different effects on it. Give "
                    "it in one cause, or alike in all."
                )
            if isinstance(effect, str):
                links[label] = effect
            else:
                effects.setdefault(label, effect)

    views = []
    for name, process in causes.items():
        process = process.replaced(
            pm={label: effects[label] for label in sorted(effects) if label != repairs[name]},
            shared=tuple((x, "failure" if y == repairs[name] else y) for x, y in links.items()),
        )
        failures = [
            FAILURE if x == name else _kind(process, f"failure of {x}") for x in labels.names
        ]
        views.append(
            View(name, process, column, tuple(failures), tuple(_kind(process, x) for x in planned))
        )
    return views


def check_one_age(causes: Processes) -> None:
    """Refuse processes that cannot read one virtual age."""
    for name, process in causes.items():
        fault = None
        if not isinstance(process, RepairProcess):
            fault = f"a {type(process).__name__} has no virtual age"
        elif process._rule.hides_renewals:
            fault = "the unseen renewals of BrownProschan are summed over for one cause at a time"
        elif any(effect.scores_marks for effect, _ in process._rule.effects):
            fault = "every cause would count the density of the marks of its repairs"
        if fault:
            raise ModelError(f'Cause {name!r} cannot share an age, as {fault}. Use age="own".')
    processes = cast(Mapping[str, RepairProcess], causes).values()
    if len({(x.unobserved, _form(x.accelerated and x.accelerated.names)) for x in processes}) > 1:
        raise ModelError(
            "The causes share one age, so they need the same accelerated= and the same unobserved=."
        )


def check_effects(views: list[View]) -> None:
    for view in views:
        if isinstance(view.process, RepairProcess):
            view.process._check_parts()


def _form(effect: object) -> object:
    """What must agree between two effects: their structure, but not their values."""
    return effect if isinstance(effect, str | tuple) else jax.tree.structure(effect)


def _kind(process: AbstractComposite, label: str) -> int:
    return process._kind_of(label) or NO_EVENT
