"""One description of a future, which every decision reads."""

import dataclasses
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import ModelError
from .._data.fleet import Fleet
from .._data.names import name_key
from .._models.model import AbstractModel
from .._simulation.design import Design, continuation
from .._simulation.plan import Plan, make_plan
from .._simulation.schedule import Steps, for_fleet
from .plans import NO_MAINTENANCE, MaintenancePlan
from .seasons import CalendarAhead
from .sources import Source

Conditions: TypeAlias = Mapping[str, ArrayLike | str | Steps] | None  # covariates, as in `Design`


@dataclasses.dataclass(frozen=True, eq=False)
class Scenario:
    """Which systems run on, for how long, and under which maintenance, covariates and calendar.

    All times are in the unit of the data that the model was fitted to. `prices.py` says what the
    events of a scenario cost, and `paths.py` simulates them.

    Attributes
    ----------
    source
        The model, and the uncertainty of its parameters.
    horizons
        How long each system runs on: 0 for one that is out of service.
    fleet
        The histories from which the systems go on, or None if all are new.
    planned, covariates
        The maintenance and the covariates ahead, by each system's age.
    calendar
        The season and the shocks that the systems share, if any.
    weights
        What a failure of each of the model's causes counts for in a mean; by default 1.
    """

    source: Source
    horizons: np.ndarray
    fleet: Fleet | None = None
    planned: MaintenancePlan = NO_MAINTENANCE
    covariates: Conditions = None
    calendar: CalendarAhead | None = None
    weights: np.ndarray | None = None

    @property
    def model(self) -> AbstractModel:
        return self.source.model

    @property
    def now(self) -> np.ndarray:
        """The present age of each system."""
        return np.zeros(len(self.horizons)) if self.fleet is None else self.fleet.end

    @property
    def closed(self) -> bool:
        """Whether the counts of failures have a closed form."""
        # A closed form reads the covariates of the last row, and those given may differ.
        steps = any(isinstance(values, Steps) for values in (self.covariates or {}).values())
        changes = steps if self.fleet is None else bool(self.covariates)
        return self.model._traits.count_law and not changes and not self.planned.policies

    @property
    def is_random(self) -> bool:
        """Whether chance enters before the first failure."""
        return self.model._traits.latent or bool(self.planned.policies)

    def replace(self, **changes: object) -> "Scenario":
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def of_replacements(self, covariates: Conditions = None) -> "Scenario":
        """The same future for a new system in the place of each, with these `covariates` changed.

        What was planned by date stays on its dates, and what was planned by age starts again.
        """
        fleet, model = self.fleet, self.model
        assert fleet is not None
        last = fleet.offsets[1:] - 1
        read = [name for name in model.columns if name not in model._drawn_columns]
        values = {name_key(name): (name, fleet.columns[name][last]) for name in read}
        for name, given in for_fleet(self.covariates or {}, fleet).items():
            moved = given._for_replacements(fleet.end) if isinstance(given, Steps) else given
            values[name_key(name)] = name, moved
        for name, given in for_fleet(covariates or {}, fleet).items():
            values[name_key(name)] = name, given
        return self.replace(
            fleet=None,
            planned=self.planned.for_replacements(fleet.end),
            covariates=dict(values.values()),
        )

    def plan(self, failures: int | None = None) -> Plan:
        """The arrays that the simulator needs. Each system stops after so many `failures`."""
        # A design must run every system. One that should not runs a little, and is read at once.
        durations = np.where(self.horizons > 0, self.horizons, 1e-6 * self.horizons.max())
        fleet, model, policies = self.fleet, self.model, self.planned.policies
        if fleet is None and model._traits.grouped:
            raise ModelError(
                "This needs a new system, which is not offered under random effects that groups "
                "share. Use the model of one kind of system, model.at(covariates), or simulate a "
                "whole Design."
            )
        if fleet is None:
            design = Design(
                len(durations),
                durations,
                failures=failures,
                covariates=self.covariates,
                maintenance=policies,
            )
            return make_plan(model, design)
        design = continuation(
            fleet, durations, failures=failures, covariates=self.covariates, maintenance=policies
        )
        return _with_recorded_marks(make_plan(model, design), model, fleet)


def new_system(source: Source, covariates: Conditions, horizon: float = 1.0) -> Scenario:
    """The future of one new system that gets no maintenance."""
    return Scenario(source, np.array([horizon]), covariates=covariates)


def _with_recorded_marks(plan: Plan, model: AbstractModel, fleet: Fleet) -> Plan:
    """Add the marks that are read only from a whole fleet, such as the types of repair."""
    recorded = model._encode(fleet).rows.marks
    system, rows = plan.schedule.system_index, plan.records.rows
    position = np.arange(system.size) - plan.records.starts[system]
    origin = fleet.offsets[system] + np.minimum(position, plan.known[system] - 1)
    marks = {name: values[origin] for name, values in recorded.items()} | rows.marks
    records = plan.records._replace(rows=rows.replace(marks=marks))
    return dataclasses.replace(plan, model=model, records=records)
