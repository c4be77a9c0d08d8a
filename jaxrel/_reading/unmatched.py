"""Rows that have no place in the fleet: refused together, or left out on request."""

import dataclasses

import numpy as np

from .._data.names import cell_text, counted, listed
from .notices import leave_out, refuse, rows_named
from .table import Table


@dataclasses.dataclass
class Unmatched:
    """Gathers every kind first, so that one message shows all that dropping them would lose."""

    drop: bool
    first: str = ""
    kinds: list[str] = dataclasses.field(default_factory=list)

    def add(self, table: Table, where: np.ndarray, reason: str, cause: str) -> None:
        """`reason` completes "3 rows ...", and `cause` is what is wrong with the first of them."""
        if not where.any():
            return
        if table.system is not None:
            ids = [x for x in dict.fromkeys(map(cell_text, table.system.cells[where])) if x]
            reason += f", of system{'s' * (len(ids) > 1)} {listed(ids, 5)}" if ids else ""
        rows = table.rows[where]
        if self.drop:
            leave_out(rows, reason)
        self.first = self.first or f"{table.place(int(where.argmax()))}: {cause}"
        self.kinds.append(f"{counted(rows.size, 'row')} {reason} ({rows_named(rows)})")

    def settle(self) -> None:
        if self.kinds and not self.drop:
            refuse(
                f"{self.first} In all: {'; '.join(self.kinds)}. Correct them, or leave them out "
                "with unmatched='drop'.",
                unmatched="drop",
            )
