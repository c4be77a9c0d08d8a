"""Tables from delimited text."""

import csv
import io
import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import DataError
from . import limits
from .headers import SEARCHED_ROWS, find_header, table_below, too_many_fields
from .names import name_key, quoted
from .roles import label_names
from .table import Table, bare_key

_SAMPLE_BYTES = 1 << 20
_SEPARATORS = (",", ";", "\t", "|")
# A decimal point that cannot be a thousands separator.
_CLEARLY_DECIMAL = re.compile(r"-?(\d+\.(\d{1,2}|\d{4,})|(0|\d{4,})\.\d+)")


def read_delimited(data: bytes, separator: str | None, options: Mapping[str, Any]) -> Table:
    """Parse UTF-8 `data`. Cells stay text, but for columns of plain decimals."""
    if separator is not None and (len(separator.encode()) != 1 or separator in '"\n\r\0'):
        raise DataError(f"separator= must be one character, such as ';', not {quoted(separator)}.")
    data = data.rstrip(b"\n ")
    if not data.strip():
        raise DataError("The file is empty: there are no rows.")
    lines = data[:_SAMPLE_BYTES].decode(errors="ignore").split("\n")[: 10 * SEARCHED_ROWS]
    if separator is None and (declared := re.fullmatch(r'"?sep=([,;\t|])"?', lines[0])):
        separator = declared[1]
    separator, rows, ends, header = _sniff(lines, separator, options)
    width = max(len(row) for row in rows[header:])
    line_count = data.count(b"\n") + 1 - ends[header]
    limits.check_table_size(line_count, width)
    body = b"".join(data.split(b"\n", ends[header])[ends[header] :])

    labels = label_names(options)
    decimals = [
        position
        for position, name in enumerate(rows[header])
        if options.get("decimal") != ","
        and not labels & {name_key(name), bare_key(name)}
        and any(
            _CLEARLY_DECIMAL.fullmatch(row[position])
            for row in rows[header + 1 :]
            if len(row) > position
        )
    ]
    columns = _parse(body, separator, width, decimals, header + 1)
    table = table_below(rows[: header + 1], columns, separator)
    if len(table.rows) < line_count:
        _refuse_swallowed_rows(table, separator, len(rows[header]))
    return table


def _sniff(
    lines: list[str], separator: str | None, options: Mapping[str, Any]
) -> tuple[str, list[list[str]], list[int], int]:
    """The separator, the first rows, the line on which each ends, and the header's position."""

    def attempt(
        separator: str,
    ) -> tuple[tuple[int, int], tuple[str, list[list[str]], list[int], int]]:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows, ends = [], []
        try:
            for row in itertools.islice(reader, 2 * SEARCHED_ROWS):
                limits.check_table_size(1, len(row))
                rows.append(row)
                ends.append(reader.line_num)
        except csv.Error:
            raise DataError(
                f"Row {len(rows) + 1} holds an enormous value. Look for a quote that is never "
                "closed, and check that the file is a table."
            ) from None
        score, header = find_header(rows, options)
        return (score, len(rows[header])), (separator, rows, ends, header)

    (score, width), found = max(map(attempt, separator or _SEPARATORS), key=lambda a: a[0])
    if separator is None and not score and width <= 1:
        found = attempt(" ")[1]
    return found


def _parse(
    body: bytes, separator: str, width: int, decimals: list[int], rows_above: int
) -> list[np.ndarray]:
    import pandas as pd

    if not body.strip():
        return [np.empty(0, dtype=object)] * width
    # Before 3.1, pandas rounds the last digit of a float wrongly unless told otherwise.
    version = tuple(map(int, pd.__version__.split(".")[:2]))
    exact = {"float_precision": "round_trip"} if version < (3, 1) else {}
    try:
        frame = pd.read_csv(
            # A full first row, dropped below, fixes the width for the parser.
            io.BytesIO(separator.join(['""'] * width).encode() + b"\n" + body),
            sep=separator,
            header=None,
            dtype={i: np.float64 if i in decimals else object for i in range(width)},
            keep_default_na=False,
            na_values={i: [""] for i in decimals},
            skip_blank_lines=False,
            skipinitialspace=True,
            # In chunks, the parser lets a row with too many fields through at each seam.
            low_memory=False,
            **exact,
        )
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise too_many_fields(rows_above + int(found[1]) - 1, width) from None
        if found := re.search(r"inside string starting at row (\d+)", str(error)):
            row = rows_above + int(found[1])
            raise DataError(f"Row {row} opens a quote that is never closed. Remove it.") from None
        raise DataError(f"The file is not a well-formed table: {error}") from None
    except ValueError:
        if not decimals:
            raise
        return _parse(body, separator, width, [], rows_above)
    return [frame[i].to_numpy()[1:] for i in range(width)]


def _refuse_swallowed_rows(table: Table, separator: str, width: int) -> None:
    """Two stray quotes, such as ditto marks, turn the rows between them into one value."""
    for column in table.columns:
        if column.cells.dtype.kind != "O":
            continue
        for position, cell in enumerate(column.distinct[1]):
            for line in cell.split("\n")[1:]:
                fields = line.split(separator)
                if len(fields) >= width and any(re.fullmatch(r"[-\d.,/: ]+", f) for f in fields):
                    table.fail(
                        column.first_with(position),
                        f"a quoted value runs on over {quoted(line)}, which looks like a row of "
                        "its own. Remove the stray quotes, or the line break.",
                    )
