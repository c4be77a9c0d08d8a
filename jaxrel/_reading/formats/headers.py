"""Finding the row of column names under whatever titles a file begins with."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..._core.errors import DataError
from ..._data.names import cell_text, name_key, quoted
from ..notices import assume
from ..roles.finding import clock_names, label_names
from ..values.table import Column, Table, bare_key

# Titles and notes above a table take a page or two at most.
SEARCHED_ROWS = 200

_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}\b")
_STARTS_AS_NUMBER = re.compile(r"[+-]?\d")


def find_header(rows: Sequence[Sequence[object]], options: Mapping[str, object]) -> tuple[int, int]:
    """How many expected names the best row has (0 if none names the times), and its position.

    Without such a row the position is that of the first of the fullest rows.
    """
    clocks = clock_names(options)
    expected = clocks | label_names(options) | {"start"}
    texts = [list(filter(None, map(cell_text, row))) for row in rows[:SEARCHED_ROWS]]
    has_numbers = [any(map(_STARTS_AS_NUMBER.match, cells)) for cells in texts]
    best, position = 0, max(range(len(texts)), key=lambda i: len(texts[i]), default=0)
    if texts and has_numbers[position]:
        # That is a row of data, under a header in which some column has no name.
        wordy = (i for i in reversed(range(position)) if not has_numbers[i])
        position = next((i for i in wordy if 2 * len(texts[i]) > len(texts[position])), position)
    # Under a full row of words, a row with numbers is data, even if a cell reads "x" or "date".
    data_from = position + 1 if texts and not has_numbers[position] else len(texts)
    for i, cells in enumerate(texts):
        if has_numbers[i] and i >= data_from:
            continue
        keys = {key for cell in cells for key in (name_key(cell), bare_key(cell))}
        # A detail such as "Date, 2024-01-31" has a name too, but a value beside it.
        score = 2 * len(keys & expected) - has_numbers[i]
        if keys & clocks and score > best:
            best, position = score, i
    return best, position


def first_unnamed_row(rows: Sequence[Sequence[object]], header: int) -> int | None:
    """Where the data begin, if the supposed header has a date just as its neighbours do."""

    def dated(row: Sequence[object]) -> set[int]:
        return {place for place, cell in enumerate(row) if _DATE.match(cell_text(cell))}

    places = dated(rows[header])
    if not any(places & dated(row) for row in [*rows[:header], *rows[header + 1 : header + 2]]):
        return None
    assume("The table has no row of names, so its columns are called 'column 1', 'column 2', ...")
    return next(number for number, row in enumerate(rows) if places & dated(row))


def numbered_names(width: int) -> list[str]:
    return [f"column {number + 1}" for number in range(width)]


def table_below(
    rows_to_header: Sequence[Sequence[object]],
    body: list[Column],
    separator: str | None = None,
    decimal: str | None = None,
) -> Table:
    """The table whose names are in the last of `rows_to_header` and whose columns are `body`."""
    names = [cell_text(cell) for cell in rows_to_header[-1]]
    while names and not names[-1]:
        names.pop()
    rows = body[0].rows
    _refuse_data_above(rows_to_header, names, body)
    columns = []
    for position, column in enumerate(body):
        name = names[position] if position < len(names) else ""
        column = column.changed(name=name or f"column {position + 1}")
        if not name:
            filled = np.flatnonzero(~column.blank())
            # pandas and R write their row labels first, under no name.
            if not filled.size or (position == 0 and len(column.texts) >= len(rows) > 1):
                continue
            if position >= len(names):
                raise too_many_fields(rows[filled[0]], len(names))
        columns.append(column)
    return Table(columns, rows, separator, decimal)


def too_many_fields(row: int, named: int) -> DataError:
    return DataError(
        f"Row {row} has more values than the {named} named columns. Name every column, and put "
        "quotes around a value that holds the separator, such as a decimal comma."
    )


def _refuse_data_above(
    rows_to_header: Sequence[Sequence[object]], names: list[str], body: list[Column]
) -> None:
    """Sorting a sheet with its header leaves data above it, which must not pass for a title."""

    def shape(row: Sequence[object]) -> list[bool]:
        return [bool(_STARTS_AS_NUMBER.match(text)) for text in map(cell_text, row) if text]

    if len(rows_to_header) < 2 or not body[0].rows.size:
        return
    above = rows_to_header[-2]
    if any(shape(above)) and shape(above) == shape([column.cells[0] for column in body]):
        raise DataError(
            f"Row {len(rows_to_header) - 1} looks like data, but the column names "
            f"({quoted(', '.join(names))}) come after it. Move them to the top, or leave an empty "
            "row under the title."
        )
