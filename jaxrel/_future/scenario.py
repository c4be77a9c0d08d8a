"""A fleet as it stands, and what is planned for it."""

import dataclasses
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._data.fleet import Fleet
from .._simulation.design import continuation
from .._simulation.plan import make_plan
from .._simulation.schedule import Steps
from .paths import Futures
from .plans import Planned
from .sources import Source

Conditions: TypeAlias = Mapping[str, ArrayLike | Steps] | None  # covariates, as in `Design`


@dataclasses.dataclass(frozen=True, eq=False)
class Outlook:
    source: Source
    fleet: Fleet
    horizons: np.ndarray  # by system; 0 for one that is not to run at all
    times: np.ndarray  # from now, at which the periods end
    planned: Planned
    covariates: Conditions
    words: np.ndarray
    replicates: int

    @property
    def closed(self) -> bool:
        changes = self.planned.policies or self.covariates
        return not changes and self.source.model._traits.count_law

    @property
    def is_random(self) -> bool:
        """Whether chance enters before the first failure."""
        return self.source.model._traits.latent or bool(self.planned.policies)

    @property
    def spans(self) -> np.ndarray:
        """How long each system has run on by the end of each period."""
        return np.minimum(self.times, self.horizons[:, None])

    @property
    def ages(self) -> np.ndarray:
        return self.fleet.end[:, None] + self.spans

    def futures(self, durations: ArrayLike | None = None, failures: int | None = None) -> Futures:
        fleet, model = self.fleet, self.source.model
        past = model._encode(fleet).rows.marks
        design = continuation(
            fleet,
            above_zero(self.horizons if durations is None else durations),
            failures=failures,
            covariates=self.covariates,
            maintenance=self.planned.policies,
        )
        plan = make_plan(model, design)
        # Some marks, such as the types of repair, are read only from a whole fleet.
        system, rows = plan.schedule.system_index, plan.records.rows
        position = np.arange(system.size) - plan.records.starts[system]
        source = fleet.offsets[system] + np.minimum(position, plan.known[system] - 1)
        marks = {name: values[source] for name, values in past.items()} | rows.marks
        records = plan.records._replace(rows=rows.replace(marks=marks))
        plan = dataclasses.replace(plan, model=model, records=records)
        return Futures(plan, self.words, expected_runs=self.replicates)


def above_zero(durations: ArrayLike) -> np.ndarray:
    """A design must run every system. One that should not runs a little, and is read at once."""
    values = np.asarray(durations, float)
    return np.where(values > 0, values, 1e-6 * values.max())
