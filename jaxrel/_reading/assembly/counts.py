"""`count=`: a row that stands for several failures, for none, or for several like parts."""

import numpy as np

from ..._core.messages import option
from ..._data.fleet import FAILURE, Fleet
from ..._data.names import quoted
from .. import limits
from ..values import looks
from ..values.cells import CellReader
from ..values.codes import CHANGE, END
from ..values.table import Column

# The counts travel among the columns until ties are settled, under a name that no table has
# and that sorts last, so that it does not change the order of tied rows.
COUNT = "\U0010ffffcount"
# Counts are cut to this before they are added, so that the sum is still a finite whole number.
_BEYOND_ANY_LIMIT = 1e15


def read_counts(cells: CellReader, column: Column) -> np.ndarray:
    """The column as numbers. Yes and no, in any spelling, are 1 and 0."""
    yes = looks.truths(column) if cells.peek_numbers(column) is None else None
    return cells.numbers(column) if yes is None else yes.astype(float)


def are_parts(counts: np.ndarray, code: np.ndarray, system: np.ndarray, each_row: bool) -> bool:
    """Whether the table holds grouped lifetimes: one row for several parts that fared alike."""
    if np.bincount(system).max() > 1 or not (counts > 1).any():
        return False
    return bool((counts[code == END] > 1).any() or (each_row and not (counts == 0).any()))


def _require_whole(cells: CellReader, column: Column, counts: np.ndarray) -> None:
    bad = ~(counts >= 0) | (counts != np.floor(counts)) | np.isinf(counts)
    if bad.any():
        cause = f"the count in column {quoted(column.name)} must be a whole number, 0 or more."
        cells.table.fail(int(bad.argmax()), cause)
    limits.check_table_size(int(np.minimum(counts, _BEYOND_ANY_LIMIT).sum()), 1)


def parts_by_row(
    cells: CellReader, column: Column, counts: np.ndarray, code: np.ndarray
) -> np.ndarray:
    """How many parts each row of grouped lifetimes stands for. A blank on an end is one."""
    counts = np.where(np.isnan(counts) & (code != FAILURE), 1.0, counts)
    _require_whole(cells, column, counts)
    return counts.astype(np.int64)


def failures_by_row(
    cells: CellReader, column: Column, counts: np.ndarray, code: np.ndarray, system: np.ndarray
) -> np.ndarray:
    """How often each row occurs. A failure that occurs zero times becomes `CHANGE`, in place."""
    several = (code == END) & (counts > 1)
    if several.any():
        cells.table.fail(
            int(several.argmax()),
            f"the record ends here, yet column {quoted(column.name)} counts more than 1. Put "
            "failures on a row of their own, and give each system its own end. If each row is "
            "the lifetime of several parts, use ",
            option(system="row"),
            ".",
        )
    counts = np.where(code == FAILURE, counts, 1.0)
    _require_whole(cells, column, counts)
    longest = np.bincount(system, counts).argmax()
    limits.check_limit(
        int(counts[system == longest].sum()),
        limits.MAX_HISTORY_ROWS,
        of=f"With the counts of column {quoted(column.name)}, one system",
        unit="rows",
        remedy="Check that the column counts failures.",
    )
    code[counts == 0] = CHANGE
    return np.maximum(counts, 1.0)


def repeated(fleet: Fleet) -> Fleet:
    """The fleet with a row for each failure."""
    columns = dict(fleet.columns)
    counts = np.where(fleet.kind == FAILURE, columns.pop(COUNT), 1).astype(int)
    offsets = np.concatenate([[0], np.cumsum(counts)])[fleet.offsets]
    rows = np.repeat(np.arange(len(counts)), counts)
    return fleet._replace(columns=columns)._with_rows(rows, offsets)


def replicated(fleet: Fleet, copies: np.ndarray, *, numbered: bool) -> Fleet:
    """The fleet with so many copies of each system, `numbered` anew or named "A #1", "A #2"."""
    source = np.repeat(np.arange(len(fleet)), copies)
    ids: np.ndarray = np.arange(1, len(source) + 1)
    if not numbered:
        places = ids - np.repeat(np.cumsum(copies) - copies, copies)
        names = zip(fleet.ids[source].tolist(), places.tolist(), strict=True)
        ids = np.array([f"{name} #{place}" for name, place in names], dtype=object)
    return fleet.take(source)._replace(ids=ids, account=fleet.account)
