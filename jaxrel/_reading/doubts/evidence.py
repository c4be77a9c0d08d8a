"""What is known of a table once its roles are settled and its times are read."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..cells import CellReader
from ..labels import LEFT_OUT
from ..roles import Roles
from ..table import Column
from ..timeline import Timeline

OR_LIST = "If not, list it in columns=."
# Columns of dates are judged on about this many rows, since reading all can take seconds.
_SAMPLE_ROWS = 10_000


@dataclasses.dataclass(frozen=True)
class Evidence:
    """`system` and `code` hold each row's system and kind."""

    cells: CellReader
    roles: Roles
    options: Mapping[str, object]
    system: np.ndarray
    code: np.ndarray
    line: Timeline

    def in_log(self, column: Column) -> bool:
        return column in self.cells.table.columns

    @property
    def clock_is_named(self) -> bool:
        return bool(self.options.keys() & {"time", "gap", "start", "stop", "restored"})

    @cached_property
    def rows_of_system(self) -> np.ndarray:
        """For each row, how many its system has."""
        return np.bincount(self.system)[self.system]

    @cached_property
    def sample(self) -> np.ndarray:
        """The rows of evenly spread systems."""
        chosen = np.zeros(self.system.max() + 1, dtype=bool)
        step = 1 + len(self.code) // _SAMPLE_ROWS
        chosen[self.system[0] % step :: step] = True
        return np.flatnonzero(chosen[self.system] & (self.code > LEFT_OUT))[: 2 * _SAMPLE_ROWS]
