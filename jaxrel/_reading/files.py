"""Files and frames to fleets."""

import os
from collections.abc import Mapping, Sequence, ValuesView
from typing import IO, Any, TypeAlias, Unpack

from .._core.errors import DataError
from .._data.fleet import Fleet
from .._data.options import FILE_OPTIONS, TableOptions, checked
from .notices import Notes

File: TypeAlias = str | os.PathLike[str] | bytes | IO[str] | IO[bytes]


def read_csv(
    source: File | Sequence[File] | Mapping[str, File],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | Sequence[str] | Mapping[str, str] | None = None,
    **options: Unpack[TableOptions],
) -> Fleet:
    """Read a fleet from a CSV, TSV or JSON file, or an xlsx, xls or ods workbook.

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
    recipe : path, optional
        A TOML file of these options, as `jaxrel open` and `--save-recipe` write it. Options given
        beside it win. Under a recipe, a label whose meaning is not stated is refused.
    system : str, list of str or False, optional
        The column of ids, or several that make an id together. False if all rows belong to one
        system, or `"row"` if each row is a system.
    aliases : mapping, optional
        Other spellings of the log's ids, such as `{"Pump one": "P-1"}`.
    id_match : {"exact", "loose"}, optional
        `"loose"` makes one system of ids that differ only in case, spaces, punctuation or leading
        zeros. By default they stay apart, with a warning that `"exact"` turns off.
    time : str or list of str, optional
        The column of cumulative times or of dates, or a date and a time of day: `["Date", "Time"]`.
        Where logs call a column differently, any option lists all its names.
    gap : str, optional
        Instead of `time`: the column of times since the system's previous row.
    start, stop : str, optional
        Instead of `time`: the columns of observed intervals, each with its event at the stop.
    event : str or False, optional
        The column that holds `failure`, `end` or the label of a type of maintenance, or False
        if every row is a failure.
    labels : mapping, optional
        What the file's own labels mean, such as `{"PM01": "failure", "PM02": "pm"}`. Rows whose
        label maps to None are left out, and `"*"` stands for all other labels.
    where, exclude : mapping, optional
        By column, the value or the list of values of the rows to keep, or to leave out.
    count : str or False, optional
        The column with the number of failures on each row, or False if there is none. In a table
        of lifetimes, the number of parts that each row stands for.
    cause : str, optional
        The column that says what failed. It becomes the categorical column `cause`.
    restored : str or False, optional
        The column that says when each outage ended, or False if there is none. The time for which
        a system is down is no exposure.
    downtime, downtime_unit : str, optional
        Instead: the column that says how long each outage lasted, and its unit if the times are
        dates.
    entry, end : str, number, date or mapping, optional
        When observation began and ended: a column, one value for all, or a mapping by system.
        One value fills the blanks of a column named `entry` or `end`. `entry="first"` and
        `end="last"` are the first and the last date in the log.
    retired : str or mapping, optional
        When systems left service, if that was before `end`. It is blank for the others.
    register : path, frame or name of a sheet, optional
        A table with a row for each system, failed or not, and its covariates. `in_service`,
        `retired`, `entry`, `end` and `where` may name its columns.
    register_sheet, register_system : str, optional
        The register's sheet, and its column of ids if that is not named as the log's.
    unmatched : {"refuse", "drop", "after-end"}, optional
        What to do with rows that have no id or no date, are not in the register, or lie before
        their system was new or after its end. By default they are refused. `"after-end"` leaves
        out only those after the end of the records.
    in_service : str, date or mapping, optional
        With dates or calendar years, when each system was new. `"first"` starts each clock at
        the system's first row, and the events of that moment are not counted. 0 confirms that the
        times are ages. `"unknown"` counts time from the start of the records.
    unit : {"days", "seconds", "minutes", "hours", "weeks", "years"}, optional
        The unit of ages worked out from dates.
    columns : list of str, optional
        The other columns to keep as marks or covariates. By default, all.
    ignore : list of str, optional
        Columns that are not read, and raise no doubt.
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

    Examples
    --------
    >>> import jaxrel as jr
    >>> log = b"pump,date\\nA,2024-02-01\\nB,2024-03-15\\nA,2024-09-30\\n"
    >>> jr.read_csv(log, system="pump", in_service="2024-01-01", end="2024-12-31")
    Fleet(2 systems, 3 failures, exposure 730)
    """
    given = {"encoding": encoding, "separator": separator, "sheet": sheet, **options}
    return read(source, given, Notes())


def fleet_from_frame(frame: object, options: TableOptions) -> Fleet:
    """`Fleet.from_frame`."""
    parts = frame.values() if isinstance(frame, Mapping) else frame
    parts = [*parts] if isinstance(parts, list | tuple | ValuesView) else [frame]
    if parts and all(isinstance(part, str | bytes | os.PathLike) for part in parts):
        raise DataError(
            "Expected a pandas or Polars DataFrame, or a dict of columns. Use read_csv for a file."
        )
    notes = Notes()
    frame, merged = with_recipe(frame, checked(options), notes)
    # A recipe may have been made for the file that the frame came from.
    return read(frame, {name: x for name, x in merged.items() if name not in FILE_OPTIONS}, notes)


# The functions below load the rest of the reader on first use, since compiling its patterns would
# slow `import jaxrel`.


def with_recipe(
    source: object, given: Mapping[str, object], notes: Notes
) -> tuple[object, dict[str, Any]]:
    """The logs and the options, completed from the recipe if one is among the options."""
    from .recipes import load_recipe

    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if "recipe" not in options:
        return source, options
    recipe = load_recipe(options.pop("recipe"))
    return recipe.labelled(source), recipe.beside(options, notes)


def read(source: object, given: Mapping[str, object], notes: Notes) -> Fleet:
    """`read_csv`, which leaves in `notes` how far it came even if it raises."""
    from .formats.sources import Sources
    from .pipeline import fleet_from_logs

    source, options = with_recipe(source, given, notes)
    sheet, encoding, separator = (options.pop(name, None) for name in FILE_OPTIONS)
    sources = Sources(
        str(encoding) if encoding else None,
        None if separator is None else str(separator),
        checked(options),
    )
    with notes:
        return fleet_from_logs(*sources.tables(source, sheet))
