"""Cells that a workbook's reader gives as blank, though they hold an error or a formula."""

import numpy as np

from ..._core.errors import DataError
from ..._data.names import quoted
from ..notices import note_column, row_name
from .table import Column


def _describe(column: Column, counting: np.ndarray | None) -> str | None:
    if not column.faults:
        return None
    rows = column.rows if counting is None else column.rows[counting]
    rows = rows[np.isin(rows, list(column.faults))]
    if not rows.size:
        return None
    more = f" ({rows.size - 1:,} more like it)" if rows.size > 1 else ""
    place = f"{row_name(rows[0]).capitalize()}, column {quoted(column.name)}"
    return f"{place}: {column.faults[rows[0]]}{more}."


def refuse_faults(column: Column, counting: np.ndarray | None = None) -> None:
    fault = _describe(column, counting)
    if fault:
        raise DataError(f"{fault} Correct it in a spreadsheet program, and save the workbook.")


def mention_faults(column: Column) -> None:
    fault = _describe(column, None)
    if fault:
        note_column(column.name, f"{fault} It was read as blank.")
