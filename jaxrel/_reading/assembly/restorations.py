"""When outages ended, from a column that gives their lengths as plain numbers."""

import numpy as np

from ..._core.messages import option
from ..._data.calendar import SECONDS_IN
from ..._data.names import quoted
from ..._data.options import TableOptions
from ..notices import assume, refuse
from ..values.cells import CellReader
from ..values.dates import shown
from ..values.table import Column

# In any unit. More would overflow a date.
_LONGEST_OUTAGE = 1e9


def after_lengths(
    cells: CellReader,
    column: Column,
    time: np.ndarray,
    system: np.ndarray,
    unit: str | None,
    options: TableOptions,
) -> np.ndarray:
    """The end of the outage that starts at each row's `time`, which is a date or is in `unit`."""
    dated, downtime_unit = time.dtype.kind == "M", options.get("downtime_unit")
    lengths = cells.numbers(column)
    bad = (lengths < 0) | (lengths > _LONGEST_OUTAGE)
    if bad.any():
        cause = f"{shown(lengths[bad][0])} in column {quoted(column.name)} is no length of time."
        if options.get("unmatched") != "drop":
            advice = " Correct it, or take such cells as blank with ", option(unmatched="drop")
            cells.table.fail(int(bad.argmax()), cause, *advice, ".")
        lengths = np.where(bad, np.nan, lengths)
    if downtime_unit is None:
        if dated:
            choices = [option(downtime_unit=x) for x in ("minutes", "hours", "days")]
            question = f"Say what the downtime in column {quoted(column.name)} is counted in: "
            refuse(question, choices[0], ", ", choices[1], " or ", choices[2], ".")
        return time + lengths
    seconds = lengths * SECONDS_IN[downtime_unit]
    if dated:
        milliseconds = np.round(_stacked(time, seconds, system, options) * 1e3)
        return time + milliseconds.astype("timedelta64[ms]")
    if unit is None:
        refuse(option("downtime_unit"), " needs ", option("unit"), ", that of the times.")
    return time + seconds / SECONDS_IN[unit]


def _stacked(
    dates: np.ndarray, lengths: np.ndarray, system: np.ndarray, options: TableOptions
) -> np.ndarray:
    """In a log with no times of day, a system's outages of one date follow one another."""
    import pandas as pd

    if (dates > dates.astype("datetime64[D]")).any():
        return lengths
    counted = lengths
    if options.get("ties") == "drop-duplicates":
        table = pd.DataFrame({"system": system, "date": dates, "length": lengths})
        counted = np.where(table.duplicated(), 0.0, lengths)
    days = pd.Series(counted).groupby([system, dates.astype(np.int64)])
    totals = np.where(np.isnan(lengths), np.nan, days.transform("sum").to_numpy())
    if (totals > lengths).any():
        assume("The downtimes of one system on one date add up.")
    return totals
