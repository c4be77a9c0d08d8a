"""A scenario for the systems in service, with the periods and the paths of its forecast."""

import dataclasses

import numpy as np

from .._data.fleet import Fleet
from .._future.paths import Paths
from .._future.plans import MaintenancePlan
from .._future.scenario import Scenario
from .._future.sources import Source


@dataclasses.dataclass(frozen=True, eq=False)
class Outlook:
    """What a forecast is of. Everything that is later asked of it meets the same random numbers."""

    scenario: Scenario
    fleet: Fleet
    times: np.ndarray  # from now, at which totals are read; the last is the longest horizon
    words: np.ndarray  # of the random key
    replicates: int

    @property
    def source(self) -> Source:
        return self.scenario.source

    @property
    def horizons(self) -> np.ndarray:
        return self.scenario.horizons

    @property
    def planned(self) -> MaintenancePlan:
        return self.scenario.planned

    @property
    def closed(self) -> bool:
        return self.scenario.closed

    @property
    def is_exact(self) -> bool:
        """Whether each system's count has a known distribution, so that nothing need be drawn."""
        return self.closed and self.source.estimated is None and self.scenario.calendar is None

    @property
    def spans(self) -> np.ndarray:
        """How long each system has run on by each of the times."""
        return np.minimum(self.times, self.horizons[:, None])

    @property
    def ages(self) -> np.ndarray:
        return self.scenario.now[:, None] + self.spans

    def of(self, scenario: Scenario) -> "Outlook":
        return dataclasses.replace(self, scenario=scenario)

    def paths(self, failures: int | None = None) -> Paths:
        return Paths(self.scenario, self.words, expected=self.replicates, failures=failures)

    def drawn_values(self) -> np.ndarray:
        """The parameters of each path."""
        return self.source.draws(self.replicates, self.words)

    def drawn_factors(self) -> np.ndarray | None:
        """The calendar's factors in each path."""
        calendar = self.scenario.calendar
        return None if calendar is None else calendar.draws(self.replicates, self.words)

    @property
    def season(self) -> np.ndarray | None:
        """The calendar's factors at their estimates."""
        return None if self.scenario.calendar is None else self.scenario.calendar.mean
