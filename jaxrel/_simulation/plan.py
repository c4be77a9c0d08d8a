"""A design read for one model: the arrays that the compiled simulator needs."""

import dataclasses
from collections.abc import Sequence
from typing import Any, cast

import jax
import numpy as np

from .._core.errors import DataError, ModelError, warn
from .._core.layout import is_built_in
from .._data.counts import count_marks
from .._data.fleet import COUNTS, FAILURE, FIRST_MAINTENANCE, NO_EVENT, RESTORED, Fleet
from .._data.history import History, Records, round_up
from .._data.names import name_key
from .._models.consistency import require_counting_process
from .._models.likelihood import map_systems
from .._models.model import AbstractModel, require_model
from .._models.process import AbstractProcess
from .design import NO_LIMIT, Design, last_actions
from .final_events import without_final_events
from .policies import AbstractPolicy
from .schedule import rebuilt
from .stepping import Agenda, Rules


@dataclasses.dataclass(frozen=True)
class Plan:
    """A prepared model, and each system's past and scheduled rows in that model's terms."""

    model: AbstractModel
    schedule: Fleet
    records: Records  # the same rows, with the model's kinds and marks
    known: np.ndarray
    failures: np.ndarray
    policies: tuple[AbstractPolicy, ...]  # with systems along the last axis
    settled: tuple[np.ndarray, ...] | None  # by policy and system, if a record is run on
    rules: Rules
    drawn: tuple[str, ...]  # the marks that the model draws for each event

    def agenda(self, systems: np.ndarray | None = None, rows: int | None = None) -> Agenda:
        """The given systems, or all, side by side along the last axis."""
        systems = np.arange(len(self.known)) if systems is None else systems
        lengths = self.records.lengths[systems]
        block = self.records.block(systems, rows or round_up(lengths.max()), len(systems))
        return Agenda(
            block.records,
            lengths.astype(np.int32),
            self.known[systems],
            self.failures[systems],
            jax.tree.map(lambda values: values[..., systems], self.policies),
            jax.tree.map(lambda values: values[systems], self.settled),
            self.rules,
        )

    @property
    def maintenance_kinds(self) -> tuple[int, ...]:
        """The kinds of row that the schedule or a policy calls for, and that of scrapping."""
        kinds = {*self.rules.kinds, *np.unique(self.records.rows.kind).tolist()}
        kinds.update(model_kinds(self.model, self.model._terminal_labels).tolist())
        return tuple(sorted(kinds - {NO_EVENT, FAILURE}))

    def kinds_for(self, model: AbstractModel) -> np.ndarray:
        """A table from the kinds of the simulated rows to those of another model."""
        used, labels = self.maintenance_kinds, self.model.maintenance
        kinds = np.zeros(FIRST_MAINTENANCE + len(labels), dtype=np.int32)
        own = model_kinds(model, [labels[kind - FIRST_MAINTENANCE] for kind in used])
        kinds[[NO_EVENT, FAILURE, *used]] = own
        return kinds


def require_design(design: object) -> Design:
    if not isinstance(design, Design):
        hint = " Design.from_fleet(fleet) gives a fleet's own." if isinstance(design, Fleet) else ""
        raise DataError(f"Expected a Design, not {type(design).__name__}.{hint}")
    return design


def make_plan(model: AbstractModel, design: Design, columns: Sequence[str] = ()) -> Plan:
    """Check a design against a model. `columns` are needed beside those that the model reads."""
    model, design = require_model(model), require_design(design)
    schedule, failures = design.schedule, design.failures
    absent = [name for name in model.columns if name not in schedule.columns]
    blanks = dict.fromkeys(absent, np.zeros(len(schedule.time)))
    filled = rebuilt(schedule, columns={**schedule.columns, **blanks})
    model = prepared_for(model, filled, design.fleet)
    marks = model._marks(filled.columns)
    drawn = model._drawn_columns
    marks = dict.fromkeys(drawn, np.zeros(len(schedule.time))) | marks
    if design.fleet is not None and (design.continues or drawn):
        seen = model._encode(design.fleet).rows.marks
        rows_seen = _is_past(design) if design.continues else slice(None)
        for name in seen.keys() & drawn:
            marks[name] = marks[name].copy()
            marks[name][rows_seen] = seen[name]
    missing = [name for name in absent if name not in drawn]
    if missing:
        raise DataError(
            f"The model reads the column {missing[0]!r}, which the design does not give. Add it, "
            f"as in Design(..., covariates={{{missing[0]!r}: values}})."
        )
    unwatched = model._traits.unwatched
    marks = marks | count_marks(schedule.columns)
    kind = model_kinds(model, schedule.maintenance, bool(schedule.down.any()))[schedule.kind]
    rows = History(schedule.time, schedule.gap, kind, schedule.observed, marks, schedule._outages)

    if design.fleet is not None and not design.continues:
        needed = [name for name in (*model.columns, *columns) if name not in drawn]
        _check_known_in_advance(model, design.fleet, needed)
        schedule, rows = _without_failures(design, rows, needed, redraw=unwatched != "none")
        if model._traits.final_event:
            schedule, rows, ended = without_final_events(model, design.fleet, schedule, rows)
            failures = np.where(ended, NO_LIMIT, failures)
        elif model._traits.retires:
            retired = map_systems(_has_retired, model, model._encode(design.fleet))
            failures = np.where(retired, NO_LIMIT, failures)
            time = schedule.time.copy()
            time[schedule.offsets[1:][retired] - 1] = np.inf
            schedule = rebuilt(schedule, time=time)
            rows = rows.replace(time=time, gap=schedule.gap)
    if not model._traits.retires and (np.isinf(schedule.end) & (failures == NO_LIMIT)).any():
        raise DataError(
            f"The design never ends, and {type(model).__name__} retires no system. Give it a "
            "horizon or a number of failures."
        )
    kinds, policies, settled = _policies(model, design)
    all_observed = design.continues or not rows.unseen.any()
    counts = schedule.counts is not None and not design.continues
    rules = Rules(kinds, "none" if all_observed else unwatched, bool(design.known.any()), counts)
    records = Records(rows, schedule.offsets[:-1], np.diff(schedule.offsets))
    require_counting_process(model, records)
    if counts:
        drawn += (COUNTS,)
    return Plan(model, schedule, records, design.known, failures, policies, settled, rules, drawn)


def prepared_for(model: AbstractModel, schedule: Fleet, fleet: Fleet | None) -> AbstractModel:
    """The model with the structure that the data give it, or else that the schedule does."""
    model = model._prepare(schedule if fleet is None else fleet)
    model._check_covariates(schedule)
    return model


def _check_known_in_advance(model: AbstractModel, fleet: Fleet, columns: Sequence[str]) -> None:
    """Warn or raise if a covariate is internal, in that it mostly changes at the failures.

    Such a column belongs to the outcome, and is no part of the design.
    """
    failed = (fleet.kind == FAILURE) & fleet.observed
    for name in (x for x in columns if x in fleet.columns):
        changes = _changes_after(fleet, fleet.columns[name])
        if np.sum(changes & failed) < max(2, changes.sum() / 2):
            continue
        message = (
            f"{name!r} changes at the failures, but the model does not say how to draw it, so "
            "simulated fleets would keep its old values at the old ages. "
        )
        if not is_built_in(model) and name not in model._covariate_names:
            raise ModelError(
                f"{message}Add the method draw_marks to an AbstractProcess or a repair effect, or "
                'use bootstrap(method="systems").'
            )
        warn(f'{message}Prefer profile intervals, or bootstrap(method="systems").')


def _changes_after(fleet: Fleet, values: np.ndarray) -> np.ndarray:
    """Flag the rows after which a system's value changes. Two blanks count as equal."""
    following = np.roll(values, -1)
    changes = (values != following) & ((values == values) | (following == following))
    changes[fleet.offsets[1:] - 1] = False
    return changes


def _is_past(design: Design) -> np.ndarray:
    """Flag the rows of the schedule that have already happened."""
    schedule = design.schedule
    ends = schedule.offsets[:-1] + design.known
    return np.arange(len(schedule.time)) < ends[schedule.system_index]


def model_kinds(model: AbstractModel, labels: Sequence[str], outages: bool = False) -> np.ndarray:
    """A table from the kinds of a fleet with these maintenance labels to the model's."""
    kinds = [model._kind_of(label) for label in labels]
    if outages and RESTORED in labels:  # it needs no effect where it ends an outage
        kinds[labels.index(RESTORED)] = model._kind_of(RESTORED) or NO_EVENT
    if None in kinds:
        label = labels[kinds.index(None)]
        raise ModelError(
            f"The design has the maintenance {label!r}, to which {type(model).__name__} gives no "
            f"effect. Give it one, as in RepairProcess(..., pm={{{label!r}: ARA()}})."
        )
    return np.array([*range(FIRST_MAINTENANCE), *kinds], dtype=np.int32)


def _policies(
    model: AbstractModel, design: Design
) -> tuple[tuple[int, ...], tuple[AbstractPolicy, ...], tuple[np.ndarray, ...] | None]:
    """The kind of each policy's rows, the policies by system, and where each resumes a record."""
    labelled = []
    for label, policy in design.policies:
        if label is not None and label.casefold() in map(str.casefold, model._terminal_labels):
            raise ModelError(f"{label!r} comes by chance under this model, so no policy plans it.")
        if label is None and len(model._planned_labels) > 1:
            raise ModelError(
                f"Say which of {list(model._planned_labels)} the policy is for, as in "
                f"maintenance={{{model.maintenance[0]!r}: {type(policy).__name__}(...)}}."
            )
        if policy.reads_state and model._traits.unknown_age:
            raise ModelError(
                f"{type(policy).__name__} needs the state of the system, which nobody knows under "
                "BrownProschan, a Mixture or random effects. Use Periodic or AtTimes."
            )
        label = (*model._planned_labels, "pm")[0] if label is None else label
        labelled.append((label, policy))
    labelled.sort(key=lambda item: item[0].casefold())  # as a fleet orders events at one time
    kinds = model_kinds(model, [label for label, _ in labelled])[FIRST_MAINTENANCE:]
    policies = tuple(_by_system(policy, design.n_systems) for _, policy in labelled)
    fleet = design.fleet
    settled = None
    if fleet is not None and design.continues:
        settled = tuple(
            policy.settled_until(fleet.end, last_actions(fleet, label))
            for label, policy in labelled
        )
    return tuple(kinds.tolist()), policies, settled


def _by_system(policy: AbstractPolicy, count: int) -> AbstractPolicy:
    """The policy with its numbers for each of `count` systems along the last axis."""

    def spread(values: Any) -> np.ndarray:
        own_shape = np.shape(values)[np.ndim(values) - policy.dimensions :]
        return np.broadcast_to(values, (count, *own_shape)).T

    return jax.tree.map(spread, policy)


def _without_failures(
    design: Design, rows: History, needed: Sequence[str], redraw: bool
) -> tuple[Fleet, History]:
    """Drop the rows of an observed fleet that only its failures called for, and their marks."""
    schedule = design.schedule
    last = schedule.offsets[1:] - 1
    past = _is_past(design)
    quiet = (rows.kind == NO_EVENT) | ((rows.kind == FAILURE) & redraw & ~past)
    wanted = set(map(name_key, (*needed, COUNTS)))
    kept = past | ~quiet | (schedule.observed != np.roll(schedule.observed, -1))
    kept |= schedule.down != np.roll(schedule.down, -1)
    columns = {}
    for name, values in schedule.columns.items():
        changes = _changes_after(schedule, values)
        if name_key(name) in wanted or not changes.any():
            columns[name] = values
            kept |= changes
    kept[last] = True
    if schedule.counts is not None:
        kept |= schedule.counts >= 0
    shorter = rebuilt(
        schedule,
        offsets=np.concatenate([[0], np.cumsum(kept)[last]]),
        time=schedule.time[kept],
        kind=np.where(quiet, NO_EVENT, schedule.kind)[kept],
        observed=schedule.observed[kept],
        down=schedule.down[kept],
        columns={name: values[kept] for name, values in columns.items()},
    )
    rows = jax.tree.map(lambda x: x[kept], rows.replace(kind=np.where(quiet, NO_EVENT, rows.kind)))
    return shorter, rows.replace(gap=shorter.gap)


def _has_retired(model: AbstractModel, history: History) -> jax.Array:
    process = cast(AbstractProcess, model)  # only a process retires
    return process.retired(process._states(history).last)
