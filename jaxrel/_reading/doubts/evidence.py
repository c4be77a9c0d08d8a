"""What is known of a table once its roles are settled and its times are read."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..._core.messages import InPython, Message, use
from ..assembly.timeline import Timeline
from ..roles.assignment import Roles
from ..values.cells import CellReader
from ..values.codes import LEFT_OUT
from ..values.dates import DAY
from ..values.table import Column

# Columns of dates are judged on about this many rows, since reading all can take seconds.
_SAMPLE_ROWS = 10_000
_EPOCH = np.datetime64("2000-01-01", "us")


def or_ignore(column: Column) -> Message:
    """The way to settle a doubt about a column that is not what it looks like."""
    return Message("If not, ", use(ignore=[column.name]), InPython(", or list it in columns="), ".")


@dataclasses.dataclass(frozen=True)
class Evidence:
    """`system` and `code` hold each row's system and kind, and `watched` the systems that count."""

    cells: CellReader
    roles: Roles
    options: Mapping[str, object]
    system: np.ndarray
    code: np.ndarray
    line: Timeline
    watched: np.ndarray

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

    def on_calendar(self, moments: np.ndarray) -> np.ndarray:
        """Moments as plain numbers, NaN for a blank. Dates become days."""
        return (moments - _EPOCH) / DAY if self.line.dated else moments.astype(float)

    def from_calendar(self, number: float) -> np.generic:
        if not self.line.dated:
            return np.float64(number)
        return _EPOCH + np.timedelta64(round(number * 86_400), "s")

    @cached_property
    def spans(self) -> tuple[np.ndarray, np.ndarray]:
        """From when to when each system was observed, as `on_calendar` gives moments."""
        line, live = self.line, self.code > LEFT_OUT
        starts = np.zeros(len(self.watched))
        if line.origin is not None:
            starts = self.on_calendar(line.origin)
        if line.entry is not None:
            starts = np.fmax(starts, self.on_calendar(line.entry))
        stops = np.full(len(starts), np.nan)
        np.fmax.at(stops, self.system[live], self.on_calendar(line.time)[live])
        if line.end is not None:
            ends = self.on_calendar(line.end)
            stops = np.where(np.isnan(ends), stops, ends)
        return starts, np.where(self.watched, np.fmax(stops, starts), starts)
