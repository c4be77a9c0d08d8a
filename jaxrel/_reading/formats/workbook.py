"""Tables from xlsx, xls and ods workbooks."""

import contextlib
import io
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..._core.errors import DataError
from ..._core.messages import option
from ..._data.names import ByName, cell_text, listed, quoted
from .. import limits
from ..notices import assume, notify, refuse
from ..values.table import Column, Table
from .headers import SEARCHED_ROWS, find_header, first_unnamed_row, numbered_names, table_below
from .sheet_scans import Scan, check_extent, scan_archive, scan_xls

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
# Fewer cells than this, far apart, are stray cells and no table.
_FEW_CELLS = 10


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_OFFICE))


class Workbook:
    def __init__(self, data: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        self._kind = "xlsx or ods" if data.startswith(_ZIP) else "old xls"
        self._scanned: dict[str, Scan] = {}
        self._cells: dict[str, list[list[object]]] = {}
        self._bodies: dict[tuple[str, int], list[Column]] = {}
        with self._reading():
            self._scans = (scan_archive if data.startswith(_ZIP) else scan_xls)(data)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = self._book.sheets_metadata
        self.names = [sheet.name for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet]

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (DataError, KeyboardInterrupt, SystemExit, MemoryError, GeneratorExit):
            raise
        except BaseException as error:
            # A panic in the reader's Rust code does not derive from Exception.
            raise DataError(
                f"The file is not a readable {self._kind} workbook ({error}). Save it again as "
                "xlsx or CSV."
            ) from None

    def _scan(self, name: str) -> Scan:
        if name not in self._scanned:
            with self._reading():
                self._scanned[name] = self._scans.of(name, self._book.sheet_names.index(name))
        return self._scanned[name]

    def _rows(self, name: str, most: int | None = None) -> list[list[object]]:
        check_extent(self._scan(name))
        with self._reading():
            sheet = self._book.get_sheet_by_name(name)
            if not sheet.height:
                return []
            if most is None and not self._scan(name).merged:
                self._scan(name).merged = sheet.merged_cell_ranges or []
            return [[*row] for row in sheet.to_python(skip_empty_area=most is not None, nrows=most)]

    def named(self, name: str) -> str:
        spelling = ByName(dict.fromkeys(self.names)).spelling(name)
        if spelling is None:
            refuse(
                option("sheet"), f" names {quoted(name)}, but the sheets are {listed(self.names)}."
            )
        return spelling

    def choose(self, options: Mapping[str, object], besides: str | None) -> str:
        """The only sheet that holds such a table. Any other table raises a doubt."""
        names = [name for name in self.names if besides is None or name != self.named(besides)]
        if len(names) == 1:
            return names[0]
        vast = [name for name in names if self._scan(name).extent > limits.MAX_WORKBOOK_CELLS]
        tops = {name: self._rows(name, SEARCHED_ROWS) for name in names if name not in vast}
        tops = {name: top for name, top in tops.items() if top}
        headers = {name: find_header(top, options) for name, top in tops.items()}
        matching = [name for name, (names_found, _) in headers.items() if names_found > 1]
        tables = [name for name, top in tops.items() if name in matching or _is_table(top)]
        tables += [name for name in vast if self._scan(name).filled >= _FEW_CELLS]
        choices = matching or tables or [*tops] or vast
        if not choices:
            raise DataError("The sheet is empty: there are no rows.")
        if len(choices) > 1:
            refuse(
                f"The table could be on any of {listed(choices)}. Choose one with ",
                option("sheet"),
                ".",
            )
        rivals = [name for name in tables if name != choices[0]]
        if rivals:
            notify(
                f"Sheet {quoted(choices[0])} was read, for the names of its columns, but there is "
                f"also a table on {listed(rivals)}. Say which is the log, with ",
                option("sheet"),
                ".",
            )
        return choices[0]

    def table(self, name: str, options: Mapping[str, object]) -> Table:
        """The table on a sheet. Its cells are kept, for another reading with other options."""
        if name not in self._cells:
            self._cells[name] = self._rows(name)
        rows = self._cells[name]
        if not rows:
            raise DataError("The sheet is empty: there are no rows.")
        _, header = find_header(rows, options)
        top, first = rows[: header + 1], first_unnamed_row(rows, header)
        if first is not None:
            top, header = [[*numbered_names(len(rows[0]))]], first - 1
        if (name, header) not in self._bodies:
            self._bodies[name, header] = self._body(name, header)
        if any(header < upper < bottom for (upper, _), (bottom, _) in self._scan(name).merged):
            assume("A cell that is merged over several rows holds for each of them.")
        table = table_below(top, self._bodies[name, header])
        return Table(table.columns, table.rows, epoch=self._scans.epoch)

    def _body(self, name: str, header: int) -> list[Column]:
        """The unnamed columns under the header."""
        rows, scan = self._cells[name], self._scan(name)
        # The library's range may stop short of cells that hold only an error.
        height = max([len(rows), *(row + 1 for row, _ in scan.faults)])
        limits.check_table_size(height, len(rows[header]))
        grid = np.full((height, len(rows[header])), "", dtype=object)
        grid[: len(rows)] = rows
        for (top, left), (bottom, _) in scan.merged:
            if header < top < min(bottom, height - 1) + (top < bottom) and left < grid.shape[1]:
                grid[top : bottom + 1, left] = grid[top, left]
        faults: list[dict[int, str]] = [{} for _ in grid.T]
        for (row, column), text in scan.faults.items():
            if row > header and column < len(faults):
                grid[row, column] = ""
                faults[column][row + 1] = f"cell {_letters(column)}{row + 1} holds {text}"
        numbers = np.arange(header + 2, height + 1)
        return [
            Column("", cells, numbers, faults=own)
            for cells, own in zip(grid[header + 1 :].T, faults, strict=True)
        ]


def _is_table(rows: Sequence[Sequence[object]]) -> bool:
    """Whether a sheet has rows of several cells with a number or a date, as notes do not."""
    texts = [list(filter(None, map(cell_text, row))) for row in rows]
    full = [row for row in texts if len(row) > 1]
    return len(full) > 1 and any(text[0].isdigit() for row in full[1:] for text in row)


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
