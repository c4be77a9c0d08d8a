"""`count=`: a row that stands for several failures, or for none."""

import numpy as np

from .._data.fleet import FAILURE, Fleet
from .._data.names import quoted
from . import limits, looks
from .cells import CellReader
from .records import CHANGE, END
from .table import Column

# The counts travel among the columns until ties are settled, under a name that no table has
# and that sorts last, so that it does not change the order of tied rows.
COUNT = "\U0010ffffcount"


def read_counts(cells: CellReader, column: Column, code: np.ndarray) -> np.ndarray:
    """How often each row occurs. A failure that occurs zero times becomes `CHANGE`, in place."""
    yes = looks.truths(column) if cells.peek_numbers(column) is None else None
    counts = cells.numbers(column) if yes is None else yes.astype(float)
    failed = code == FAILURE
    if (bad := failed & (~(counts >= 0) | (counts != np.floor(counts)) | np.isinf(counts))).any():
        cause = f"the count in column {quoted(column.name)} must be a whole number, 0 or more."
        cells.table.fail(int(bad.argmax()), cause)
    if (bad := (code == END) & (counts > 1)).any():
        cells.table.fail(
            int(bad.argmax()),
            f"the record ends here, yet column {quoted(column.name)} counts more than 1. Put "
            "failures on a row of their own, and give each system its own end.",
        )
    code[failed & (counts == 0)] = CHANGE
    counts = np.where(code == FAILURE, counts, 1.0)
    limits.check_table_size(int(np.minimum(counts, 1e15).sum()), 1)
    return counts


def repeated(fleet: Fleet) -> Fleet:
    """The fleet with a row for each failure."""
    columns = dict(fleet.columns)
    counts = np.where(fleet.kind == FAILURE, columns.pop(COUNT), 1).astype(int)
    offsets = np.concatenate([[0], np.cumsum(counts)])[fleet.offsets]
    rows = np.repeat(np.arange(len(counts)), counts)
    return fleet._replace(columns=columns)._with_rows(rows, offsets)
