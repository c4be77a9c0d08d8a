"""Simulated histories, as the rows that a model reads or as a fleet."""

from typing import NamedTuple

import numpy as np

from .._data.events import Column, Labels
from .._data.fleet import FIRST_MAINTENANCE, Fleet
from .._data.history import History, Records
from .._models.model import AbstractModel
from .._simulation.plan import Plan


class Sample(NamedTuple):
    """Simulated histories end to end, replicate after replicate."""

    plan: Plan
    rows: History  # in the kinds of the plan's model, with the drawn marks alone
    source: np.ndarray  # for each row, the row of the schedule whose columns hold
    lengths: np.ndarray  # (replicates, systems), like the next
    outcomes: np.ndarray

    def records(self, model: AbstractModel) -> Records:
        """Return the histories as `model._encode` would give them."""
        plan, drawn = self.plan, self.rows.marks
        if drawn:
            marks = model._marks(self._columns())
        else:
            marks = {
                name: x[self.source] for name, x in model._marks(plan.schedule.columns).items()
            }
        lengths = self.lengths.ravel()
        rows = self.rows.replace(kind=plan.kinds_for(model)[self.rows.kind], marks=marks)
        return Records(rows, np.cumsum(lengths) - lengths, lengths)

    def data(self) -> Fleet:
        """One fleet of all the histories."""
        schedule, labels = self.plan.schedule, self.plan.model.maintenance
        used = np.unique(self.rows.kind[self.rows.kind >= FIRST_MAINTENANCE]).tolist()
        used.sort(key=lambda kind: labels[kind - FIRST_MAINTENANCE].casefold())
        kinds = np.zeros(FIRST_MAINTENANCE + len(labels), dtype=np.int32)
        kinds[[0, 1, *used]] = np.arange(FIRST_MAINTENANCE + len(used))
        columns = {x: y.text() if isinstance(y, Labels) else y for x, y in self._columns().items()}
        return Fleet(
            ids=schedule.ids if len(self.lengths) == 1 else np.arange(self.lengths.size) + 1,
            offsets=np.concatenate([[0], np.cumsum(self.lengths)]),
            time=self.rows.time,
            kind=kinds[self.rows.kind],
            observed=self.rows.observed,
            down=self.rows.outage,
            maintenance=[labels[kind - FIRST_MAINTENANCE].casefold() for kind in used],
            columns=columns,
        )

    def _columns(self) -> dict[str, Column]:
        given = self.plan.schedule.columns
        drawn = self.plan.model._as_columns(self.rows.marks, self.rows.kind)
        return {name: values[self.source] for name, values in given.items()} | drawn
