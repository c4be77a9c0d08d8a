"""Tables from xlsx workbooks."""

import io
import re
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import DataError
from .._data.names import ByName, listed, quoted
from . import limits
from .headers import SEARCHED_ROWS, find_header, table_below
from .table import Column, Table

_CELL_COLUMN = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,9})\d""")
_CELL_ROW = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]*(\d{1,12})""")
_EMPTY_CELL = re.compile(rb"<(?:\w+:)?(?:c|row)\s[^<>]*/>")


def read_workbook(data: bytes, sheet: str | None, options: Mapping[str, Any]) -> Table:
    try:
        _check_size(data)
        rows = _rows_of_sheet(data, sheet, options)
    except (DataError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        # A panic in the reader's Rust code does not derive from Exception.
        raise DataError(
            f"The file is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None
    header = find_header(rows, options)[1]
    limits.check_table_size(len(rows), len(rows[header]))
    body = np.array(rows[header + 1 :], dtype=object).reshape(-1, len(rows[header]))
    numbers = np.arange(header + 2, len(rows) + 1)
    return table_below(rows[: header + 1], [Column("", cells, numbers) for cells in body.T])


def _check_size(data: bytes) -> None:
    """A small workbook can unpack to gigabytes, or span billions of cells with two values."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("it is some other kind of archive")
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_limit(
            unpacked, limits.MAX_FILE_BYTES, of="The workbook", unit="bytes unpacked"
        )
        for member in archive.infolist():
            if "sheet" not in member.filename.lower():
                continue
            xml = _EMPTY_CELL.sub(b"", archive.read(member))
            height = max(map(int, set(_CELL_ROW.findall(xml))), default=0)
            width = max(map(_column_number, set(_CELL_COLUMN.findall(xml))), default=0)
            limits.check_limit(
                height * width,
                limits.MAX_WORKBOOK_CELLS,
                of="A sheet",
                unit="cells",
                remedy="Clear any stray cell far from the table, or save the table as CSV.",
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters.upper()[::-1]))


def _rows_of_sheet(data: bytes, name: str | None, options: Mapping[str, Any]) -> list[list[Any]]:
    """The named sheet, or else the only one that holds such a table."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    if name is not None:
        spelling = ByName(dict.fromkeys(names)).spelling(name)
        if spelling is None:
            raise DataError(f"sheet= names {quoted(name)}, but the sheets are {listed(names)}.")
        names = [spelling]
    sheets = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height]
    if len(sheets) > 1:
        tops = [sheet.to_python(nrows=SEARCHED_ROWS) for sheet in sheets]
        tables = [
            s for s, top in zip(sheets, tops, strict=True) if find_header(top, options)[0] > 1
        ]
        if len(tables) != 1:
            choices = listed(sheet.name for sheet in tables or sheets)
            raise DataError(f"The table could be on any of {choices}. Choose one with sheet=.")
        sheets = tables
    if not sheets:
        raise DataError("The sheet is empty: there are no rows.")
    return sheets[0].to_python(skip_empty_area=False)
