"""The start-stop layout: each row is a observed interval, with its event at the stop."""

import dataclasses

import numpy as np

from ..._core.messages import option
from ..._data.names import quoted
from ..notices import row_name
from ..values.codes import CHANGE, END, ENTRY, PAUSE, RESUME
from .records import ROUNDING, Records, check_times


def from_intervals(records: Records, start: np.ndarray) -> Records:
    """Add the entries and pauses that the intervals imply. `records.time` holds the stops."""
    check_times(dataclasses.replace(records, time=start), "start")
    check_times(records, "stop")
    records.refuse(start > records.time, "the interval stops at {time}, before it starts.")
    records.refuse(
        np.isin(records.code, [ENTRY, PAUSE, RESUME]),
        "the starts and stops already say when the system was observed. Label the row 'end'.",
    )
    order = np.lexsort((records.code, records.time, start, records.system))
    records, start = records.select(order), start[order]
    first = np.diff(records.system, prepend=-1) != 0
    last = np.roll(first, -1)
    previous_stop = np.where(first, 0.0, np.roll(records.time, 1))
    joined = np.isclose(start, previous_stop, rtol=ROUNDING, atol=0)
    overlap = ~joined & (start < previous_stop)
    if overlap.any():
        index = int(overlap.argmax())
        records.fail(
            index,
            f"the interval starts at {quoted(start[index])}, but that of "
            f"{row_name(records.rows[index - 1])} runs to {quoted(previous_stop[index])}. "
            "Intervals of one system cannot overlap. If the clock restarts at each event, pass "
            "the lengths as ",
            option("gap"),
            "; if they are outages, pass their ends as ",
            option("restored"),
            ".",
        )
    quiet = records.code >= CHANGE
    records.refuse(
        ~joined & (start == records.time) & ~quiet,
        "the event at time {time} has no observed time before it. Give its interval a length.",
    )
    before_pause = ~last & np.roll(~joined, -1)
    code = np.select([~quiet, last, before_pause], [records.code, END, PAUSE], CHANGE)
    records = dataclasses.replace(records, code=code)
    # A pause takes the columns of the row that follows it, like every row that is added.
    for added, time, new_code in [
        (np.roll(before_pause & ~quiet, 1), previous_stop, PAUSE),
        (~joined & ~first, start, RESUME),
        (~joined & first, start, ENTRY),
    ]:
        records = records.with_copies(np.flatnonzero(added), time[added], new_code)
    return records if records.columns else records.select(np.flatnonzero(records.code != CHANGE))
