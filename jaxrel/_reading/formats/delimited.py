"""Tables from delimited text."""

import csv
import io
import itertools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._core.errors import DataError
from ..._core.messages import option
from ..._data.names import name_key, quoted
from .. import limits
from ..notices import assume, refuse
from ..roles.finding import label_names
from ..values.codes import NO_ROWS
from ..values.table import Column, Table, bare_key
from .headers import (
    SEARCHED_ROWS,
    find_header,
    first_unnamed_row,
    numbered_names,
    table_below,
    too_many_fields,
)

# The separator and the header are sought in the first megabyte.
_SAMPLE_BYTES = 1 << 20
_SEPARATORS = (",", ";", "\t", "|")
# A decimal mark that cannot be a thousands separator.
_CLEARLY_DECIMAL = re.compile(r"-?(?:\d+([.,])(?:\d{1,2}|\d{4,})|(?:0|\d{4,})([.,])\d+)")


class _Start(NamedTuple):
    """The first `rows` under a `separator`, the line on which each `ends`, and which is `header`.

    The `score` counts the expected names in the header.
    """

    separator: str
    rows: list[list[str]]
    ends: list[int]
    header: int
    score: int

    @property
    def width(self) -> int:
        return len(self.rows[self.header])


def read_delimited(
    data: bytes, separator: str | None, options: Mapping[str, object], cache: dict[object, Any]
) -> Table:
    """Parse UTF-8 `data`. Cells stay text, but for columns of plain decimals.

    The `cache` keeps the latest columns, for another reading of the same data.
    """
    if separator is not None and (len(separator.encode()) != 1 or separator in '"\n\r\0'):
        refuse(
            option("separator"), f" must be one character, such as ';', not {quoted(separator)}."
        )
    if not data or data.isspace():
        raise DataError("The file is empty: there are no rows.")
    # Blank lines and cells of several lines make more lines than rows.
    first_lines = data[:_SAMPLE_BYTES].split(b"\n", 5 * SEARCHED_ROWS)[: 5 * SEARCHED_ROWS]
    lines = [line.decode(errors="ignore") for line in first_lines]
    declared = re.fullmatch(r'"?sep=([,;\t|])"?', lines[0])
    if separator is None and declared:
        separator = declared[1]
    separator, rows, ends, header, _ = _sniff(lines, separator, options)
    if separator == "\t" and _spaces_separate_too(rows[header:]):
        assume("Spaces separate the fields, as tabs do.")
        return read_delimited(data.replace(b"\t", b" "), " ", options, cache)
    rows_above, first = header + 1, first_unnamed_row(rows, header)
    if first is not None:
        names = numbered_names(max(map(len, rows[first:])))
        rows, ends = [names, *rows[first:]], [ends[first - 1] if first else 0]
        rows_above, header = first, 0
    elif _has_row_names(rows[header:], separator, quoted_names='"' in lines[ends[header] - 1]):
        rows[header] = ["", *rows[header]]
    width = max(len(row) for row in rows[header:])
    line_count = (
        int(np.count_nonzero(np.frombuffer(data, np.uint8)[:-1] == ord("\n"))) + 1 - ends[header]
    )
    limits.check_table_size(line_count, width)
    limits.check_sparse_table(line_count, width, len(data))
    below = len(data) - sum(len(line) + 1 for line in first_lines[: ends[header]])
    if below <= 0:
        raise DataError(NO_ROWS)
    last_lines = (
        data[-4096:].decode(errors="ignore").split("\n")[1:]
        if len(rows) > header + SEARCHED_ROWS
        else []
    )
    sample = [*rows[header + 1 :], *csv.reader(last_lines, delimiter=separator)]
    decimal, types = _column_types(rows[header], sample, width, separator, options)
    parsing = (separator, decimal, types, rows_above)
    if cache.get("parsing") != parsing:
        # A full first row in place of the header fixes the width for the parser, and is dropped.
        body = separator.join(['""'] * width).encode() + b"\n" + memoryview(data)[-below:]
        cache.update(columns=_parse(body, *parsing), parsing=parsing)
    table = table_below(rows[: header + 1], cache["columns"], separator, decimal)
    if len(table.rows) < line_count:
        _refuse_swallowed_rows(table, separator, len(rows[header]))
    return table


def _sniff(lines: list[str], separator: str | None, options: Mapping[str, object]) -> _Start:
    """The start of the file under the separator that gives the best header."""

    def attempt(separator: str) -> _Start:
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
        return _Start(separator, rows, ends, header, score)

    best = max(map(attempt, separator or _SEPARATORS), key=lambda start: (start.score, start.width))
    if separator is None and not best.score and best.width <= 1:
        spaced = attempt(" ")
        # A lone column may have a name of several words.
        if any(len(row) > 1 for row in spaced.rows[spaced.header + 1 :]):
            return spaced
    return best


def _spaces_separate_too(rows: list[list[str]]) -> bool:
    """Whether rows that tabs leave short all have the header's width when split at spaces."""
    rows = [row for row in rows if any(map(str.strip, row))]
    short = any(len(row) < len(rows[0]) for row in rows)
    return short and all(len(" ".join(row).split()) == len(rows[0]) for row in rows)


def _has_row_names(rows: list[list[str]], separator: str, *, quoted_names: bool) -> bool:
    """R's `write.table` starts each row with its name, and has no field for that in the header."""
    body = [row for row in rows[1:] if row]
    if len(body) < 2 or not (quoted_names or separator in " \t") or not all(rows[0]):
        return False
    longer = all(len(row) == len(rows[0]) + 1 for row in body) and any(row[-1] for row in body)
    numbered = [row[0] for row in body] == [str(i + 1) for i in range(len(body))]
    return longer and (numbered or (quoted_names and len({row[0] for row in body}) == len(body)))


def _column_types(
    names: list[str],
    sample: list[list[str]],
    width: int,
    separator: str,
    options: Mapping[str, object],
) -> tuple[str | None, list[np.dtype]]:
    """The decimal mark, if the first rows show it, and the quickest safe type for each column.

    Short text is read as bytes of one width, which spares a Python string for every cell.
    """
    labels = label_names(options)
    columns = [[row[i] for row in sample if len(row) > i] for i in range(width)]
    marks: dict[int, set[str]] = {}
    for i, name in enumerate(names):
        if not labels & {name_key(name), bare_key(name)}:
            found = filter(None, map(_CLEARLY_DECIMAL.fullmatch, columns[i]))
            marks[i] = {match[1] or match[2] for match in found}
    shown = set().union(*marks.values(), str(options.get("decimal", "")))
    decimal = shown.pop() if len(shown) == 1 and separator not in shown else None
    types = []
    for i, cells in enumerate(columns):
        # Short texts are compared as whole 64-bit words. Long ones would waste memory as padding.
        size = 8 * (max((len(cell.encode()) for cell in cells), default=0) // 8 + 1)
        text = f"S{size}" if size <= 48 else object
        types.append(np.dtype(np.float64 if decimal and marks.get(i) else text))
    return decimal, types


def _parse(
    body: bytes, separator: str, decimal: str | None, types: list[np.dtype], rows_above: int
) -> list[Column]:
    """Unnamed columns. Where a type proves wrong further down, the cells are read as text."""
    import pandas as pd

    width = len(types)
    # Before 3.1, pandas rounds the last digit of a float wrongly unless told otherwise.
    version = tuple(map(int, pd.__version__.split(".")[:2]))
    exact = {"float_precision": "round_trip", "low_memory": False} if version < (3, 1) else {}
    try:
        frame = pd.read_csv(
            io.BytesIO(body),
            decimal=decimal or ".",
            sep=separator,
            header=None,
            dtype=dict(enumerate(types)),
            keep_default_na=False,
            na_values={i: [""] for i, kind in enumerate(types) if kind == np.float64},
            skip_blank_lines=False,
            skipinitialspace=True,
            **exact,
        )
    except pd.errors.ParserError as error:
        found = re.search(r"fields in line (\d+)", str(error))
        if found:
            raise too_many_fields(rows_above + int(found[1]) - 1, width) from None
        found = re.search(r"inside string starting at row (\d+)", str(error))
        if found:
            row = rows_above + int(found[1])
            raise DataError(f"Row {row} opens a quote that is never closed. Remove it.") from None
        raise DataError(f"The file is not a well-formed table: {error}") from None
    except ValueError:
        if np.dtype(np.float64) not in types:
            raise
        types = [np.dtype(object) if kind == np.float64 else kind for kind in types]
        return _parse(body, separator, decimal, types, rows_above)
    arrays = [np.ascontiguousarray(frame[i].to_numpy()[1:], types[i]) for i in range(width)]
    cut = [
        a.dtype.kind == "S" and a.view(np.uint8)[a.itemsize - 1 :: a.itemsize].any() for a in arrays
    ]
    if any(cut):
        types = [np.dtype(object) if cut[i] else types[i] for i in range(width)]
        return _parse(body, separator, decimal, types, rows_above)
    rows = np.arange(rows_above + 1, rows_above + len(frame))
    return [_decoded(a, rows) if a.dtype.kind == "S" else Column("", a, rows) for a in arrays]


def _decoded(cells: np.ndarray, rows: np.ndarray) -> Column:
    """Find the distinct cells by hashing eight bytes at a time, and decode only those."""
    import pandas as pd

    def factorize(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        changes = np.concatenate([[True], words[1:] != words[:-1]])
        if 3 * np.count_nonzero(changes) > len(words):
            return pd.factorize(words, size_hint=1024)
        starts = np.flatnonzero(changes)
        index, seen = pd.factorize(words[starts])
        return np.repeat(index, np.diff(starts, append=len(words))), seen

    first, *rest = cells.view(np.uint64).reshape(len(cells), -1).T
    index, seen = factorize(first)
    for word in itertools.takewhile(np.any, rest):
        word_index, words = factorize(word)
        index, seen = factorize(index * len(words) + word_index)
    examples = np.empty(len(seen), dtype=np.int64)
    examples[index] = np.arange(len(cells))
    texts = b"\0".join(cells[examples].tolist()).decode().split("\0")
    return Column.from_distinct(index, np.array(texts, dtype=object), rows)


def _refuse_swallowed_rows(table: Table, separator: str, width: int) -> None:
    """Two stray quotes, such as ditto marks, turn the rows between them into one value."""
    for column in table.columns:
        if column.cells.dtype.kind != "O":
            continue
        for position, cell in enumerate(column.distinct.values):
            for line in cell.split("\n")[1:]:
                fields = line.split(separator)
                if len(fields) >= width and any(re.fullmatch(r"[-\d.,/: ]+", f) for f in fields):
                    table.fail(
                        column.first_with(position),
                        f"a quoted value runs on over {quoted(line)}, which looks like a row of "
                        "its own. Remove the stray quotes, or the line break.",
                    )
