"""Files to fleets."""

import os
from typing import IO, Any, Unpack

from .._core.errors import DataError
from .._data.fleet import Fleet
from .._data.options import TableOptions, checked
from . import limits
from .decoding import to_utf8
from .delimited import read_delimited
from .layouts import fleet_from_table
from .workbook import read_workbook

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def read_csv(
    source: str | os.PathLike[str] | bytes | IO[Any],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
    **options: Unpack[TableOptions],
) -> Fleet:
    """Read a fleet from a CSV, TSV or xlsx file.

    Columns named `system`, `time` and `event` need no options. The encoding, the separator, the
    header row and the way numbers and dates are written are worked out from the file. Where it
    has two readings, the error names the option that settles it.

    Parameters
    ----------
    source : path, bytes or open file
        The content decides the format, not the extension.
    encoding, separator, sheet : str, optional
        The code page, the character between fields, and the sheet of a workbook.
    system : str or False, optional
        The column of ids, or False if all rows belong to one system.
    time : str, optional
        The column of cumulative times or of dates.
    gap : str, optional
        Instead of `time`: the column of times since the system's previous row.
    start, stop : str, optional
        Instead of `time`: the columns of watched intervals, each with its event at the stop.
    event : str or False, optional
        The column that holds `failure`, `end` or the label of a type of maintenance, or False
        if every row is a failure.
    labels : mapping, optional
        What the file's own labels mean, such as `{"PM01": "failure", "PM02": "pm"}`. Rows whose
        label maps to None are left out.
    entry, end : str, number, date or mapping, optional
        When observation began and ended: a column, one value for all, or a mapping by system.
    in_service : str, date or mapping, optional
        With dates, when each system was new. `"first"` starts each clock at the system's first
        row, and the events of that moment are not counted.
    unit : {"days", "seconds", "minutes", "hours", "weeks", "years"}, optional
        The unit of ages worked out from dates.
    columns : list of str, optional
        The other columns to keep as marks or covariates. By default, all.
    categories : list of str, optional
        Columns to keep as categories, spelt as they are, even if they hold numbers.
    ties : {"keep", "drop-duplicates", "merge"}, optional
        What to do with events of one system at one time. By default they are kept, with a
        warning. `"merge"` makes one event of those of one type.
    decimal : {".", ","}, optional
        The decimal mark.
    date_format : str, optional
        A `strptime` format such as `"%d/%m/%Y"`, or `"serial"` for a spreadsheet's day numbers.

    Returns
    -------
    Fleet

    Raises
    ------
    DataError
        If the content cannot be used. Rows are numbered as a spreadsheet shows them.
    """
    options = checked(options)
    data, is_text = _content(source)
    if data.startswith(_OLD_OFFICE):
        raise DataError(
            "This is an old xls workbook, or one locked with a password. Save it as xlsx or CSV."
        )
    if data.startswith(_ZIP):
        if encoding or separator:
            raise DataError("encoding= and separator= are for text files, and this is a workbook.")
        return fleet_from_table(read_workbook(data, sheet, options), options)
    if sheet is not None:
        raise DataError("sheet= is for workbooks, and this is a text file.")
    text = to_utf8(data, "utf-8" if is_text else encoding)
    return fleet_from_table(read_delimited(text, separator, options), options)


def _content(source: Any) -> tuple[bytes, bool]:
    """The bytes of `source`, and whether they were decoded already."""
    if isinstance(source, str | os.PathLike):
        if isinstance(source, str) and "\n" in source:
            raise DataError("This is text, not the name of a file. Wrap it in io.StringIO.")
        with open(source, "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size)
            return _content(file)
    if hasattr(source, "read"):
        # In pieces, so that an endless stream meets the limit.
        pieces, size = [], 0
        while piece := source.read(1 << 26):
            pieces.append(piece)
            size += len(piece)
            _check_size(size)
        if pieces and isinstance(pieces[0], str):
            return "".join(pieces).encode(errors="surrogatepass"), True
        return b"".join(pieces), False
    if not isinstance(source, bytes | bytearray | memoryview):
        raise DataError(
            f"Expected a path, bytes or an open file, not {type(source).__name__}. For a data "
            "frame, use Fleet.from_frame."
        )
    _check_size(len(source))
    return bytes(source), False


def _check_size(size: int) -> None:
    limits.check_limit(size, limits.MAX_FILE_BYTES, of="The file", unit="bytes")
