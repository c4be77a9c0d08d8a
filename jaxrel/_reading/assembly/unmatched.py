"""Rows that have no place in the fleet: refused together, or left out on request."""

import dataclasses

import numpy as np

from ..._core.messages import Message, option
from ..._data.names import counted, listed
from ..notices import REGISTER, TABLE_ROWS, current, leave_out, refuse, rows_named
from ..values.table import Table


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
        rows = table.rows[where]
        if rows[0] // TABLE_ROWS != REGISTER:
            current().lost[reason] += rows.size
        if table.system is not None:
            column = table.system
            ids = [column.texts[i] for i in dict.fromkeys(column.distinct.codes[where].tolist())]
            ids = [name for name in dict.fromkeys(ids) if name]
            if ids:
                reason += f", of {'systems' if len(ids) > 1 else 'system'} {listed(ids, 5)}"
        if self.drop:
            leave_out(rows, reason)
        self.first = self.first or Message(f"{table.place(int(where.argmax()))}: ", cause)
        self.kinds.append(f"{counted(rows.size, 'row')} {reason} ({rows_named(rows)})")

    def settle(self) -> None:
        if self.kinds and not self.drop:
            refuse(
                self.first,
                f" In all: {'; '.join(self.kinds)}. Correct them, or leave them out with ",
                option(unmatched="drop"),
                ".",
            )
