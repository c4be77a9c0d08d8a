"""Files and frames to fleets."""

import os
from collections.abc import Mapping, Sequence, ValuesView
from typing import IO, TypeAlias, Unpack

from .._core.errors import DataError
from .._data.fleet import Fleet
from .._data.options import TableOptions, checked
from .notices import Notes, taking_notes

File: TypeAlias = str | os.PathLike[str] | bytes | IO[str] | IO[bytes]


def read_csv(
    source: File | Sequence[File] | Mapping[str, File],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | Sequence[str] | Mapping[str, str] | None = None,
    **options: Unpack[TableOptions],
) -> Fleet:
    """Read a fleet from a CSV or TSV file, or an xlsx, xls or ods workbook.

    Columns named `system`, `time` and `event` need no options. The encoding, the separator, the
    header row and the way numbers and dates are written are worked out from the file. Where it
    has two readings, an error or a warning names the option that settles it. `fleet.account`
    says what was read as what, assumed, and left out.

    Parameters
    ----------
    source : path, bytes or open file
        The content decides the format, not the extension. Several logs come as a list, or as a
        dict by the event that each holds: `{"failure": "breaks.csv", "pm": "visits.csv"}`.
    encoding, separator, sheet : str, optional
        The code page, the character between fields, and the sheet of a workbook. Logs on several
        sheets come as a list or a dict, like files.
    system : str or False, optional
        The column of ids, or False if all rows belong to one system, or `"row"` if each row is a
        system.
    time : str or list of str, optional
        The column of cumulative times or of dates, or a date and a time of day: `["Date", "Time"]`.
        Where logs call a column differently, any option lists all its names.
    gap : str, optional
        Instead of `time`: the column of times since the system's previous row.
    start, stop : str, optional
        Instead of `time`: the columns of watched intervals, each with its event at the stop.
    event : str or False, optional
        The column that holds `failure`, `end` or the label of a type of maintenance, or False
        if every row is a failure.
    labels : mapping, optional
        What the file's own labels mean, such as `{"PM01": "failure", "PM02": "pm"}`. Rows whose
        label maps to None are left out, and `"*"` stands for all other labels.
    where : mapping, optional
        By column, the value or the list of values of the rows to keep.
    count : str or False, optional
        The column with the number of failures on each row, or False if there is none.
    cause : str, optional
        The column that says what failed. It becomes the categorical column `cause`.
    restored : str or False, optional
        The column that says when each outage ended, or False if there is none. A system is not
        watched while it is down.
    entry, end : str, number, date or mapping, optional
        When observation began and ended: a column, one value for all, or a mapping by system.
        One value fills the blanks of a column named `entry` or `end`.
    retired : str or mapping, optional
        When systems left service, if that was before `end`. It is blank for the others.
    register : path, frame or name of a sheet, optional
        A table with a row for each system, failed or not, and its covariates. `in_service`,
        `retired`, `entry`, `end` and `where` may name its columns.
    register_sheet, register_system : str, optional
        The register's sheet, and its column of ids if that is not named as the log's.
    unmatched : {"refuse", "drop"}, optional
        What to do with rows that have no id or no date, are not in the register, or lie before
        their system was new or after its end. By default they are refused.
    in_service : str, date or mapping, optional
        With dates or calendar years, when each system was new. `"first"` starts each clock at
        the system's first row, and the events of that moment are not counted. 0 confirms that the
        times are ages.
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
        A `strptime` format such as `"%d/%m/%Y"`, `"serial"` for a spreadsheet's day numbers, or
        `"unix"`, `"unix-ms"` or `"unix-days"` for a count from 1970.

    Returns
    -------
    Fleet

    Raises
    ------
    DataError
        If the content cannot be used. Rows are numbered as a spreadsheet shows them.
    """
    given = {"encoding": encoding, "separator": separator, "sheet": sheet, **options}
    return read(source, given, Notes())


def fleet_from_frame(frame: object, options: TableOptions) -> Fleet:
    parts = frame.values() if isinstance(frame, Mapping) else frame
    parts = [*parts] if isinstance(parts, list | tuple | ValuesView) else [frame]
    if parts and all(isinstance(part, str | bytes | os.PathLike) for part in parts):
        raise DataError(
            "Expected a pandas or Polars DataFrame, or a dict of columns. Use read_csv for a file."
        )
    return read(frame, checked(options), Notes())


def fleet_from_lists(histories: object, end: object, entry: object, *, gaps: bool) -> Fleet:
    from .lists import read_lists

    with taking_notes(Notes()):
        return read_lists(histories, end, entry, gaps)


def read(source: object, given: Mapping[str, object], notes: Notes) -> Fleet:
    """`read_csv`, which leaves in `notes` how far it came even if it raises."""
    # The reader loads on first use, since compiling its patterns would slow `import jaxrel`.
    from .layouts import fleet_from_logs
    from .sources import Sources

    options = dict(given)
    encoding, separator = (options.pop(name, None) for name in ("encoding", "separator"))
    sheet = options.pop("sheet", None)
    sources = Sources(
        str(encoding) if encoding else None,
        None if separator is None else str(separator),
        checked(options),
    )
    with taking_notes(notes):
        return fleet_from_logs(*sources.tables(source, sheet))
