"""`restored=`: an outage is time in which its system cannot fail."""

import numpy as np

from .._data.fleet import FAILURE
from .._data.names import counted, quoted
from .notices import assume, leave_out, notify, rows_named
from .records import CHANGE, DOWN, END, ROUNDING, UP, Records, check_times

# An outage that ends just as the next failure comes is cut short by this share of the age.
_HAIR = 100 * ROUNDING


def with_downtime(
    records: Records,
    restored: np.ndarray,
    entry: np.ndarray | None,
    end: np.ndarray | None,
    *,
    name: str,
    drop: bool,
) -> tuple[Records, np.ndarray | None, np.ndarray]:
    """Add a row at each end of each outage, and return the entries and ends that follow."""
    check_times(records)
    order = np.lexsort((records.code, records.time, records.system))
    records, restored = records.select(order), restored[order]
    system, time, code = records.system, records.time, records.code
    events = code < CHANGE
    records.refuse(
        events & (restored < time),
        f"column {quoted(name)} is before the event. It must hold when the outage ended, and not "
        "how long it took.",
    )
    if (unknown := (code == FAILURE) & np.isnan(restored)).any():
        notify(
            f"Column {quoted(name)} is blank for {counted(unknown.sum(), 'failure')} "
            f"({rows_named(records.rows[unknown])}), which were given no downtime. Fill it in; "
            "for a system that is still down, with the end of the records."
        )
    first = np.diff(system, prepend=-1) != 0
    last = np.flatnonzero(np.roll(first, -1))
    until = _latest_so_far(np.where(events & (restored > time), restored, time), system)
    # Rows at one time share an outage, and a row inside an outage prolongs it.
    opens = first | ((time >= np.roll(until, 1)) & (time > np.roll(time, 1)))
    outage = np.cumsum(opens) - 1
    heads, tails = np.flatnonzero(opens), np.flatnonzero(np.roll(opens, -1))
    owner, down, up = system[heads], time[heads], until[tails]
    abuts = (up == np.roll(down, -1)) & ~np.roll(first[heads], -1) & (up > down)
    up = np.where(abuts & np.roll(events[heads], -1), up * (1 - _HAIR), up)

    end = np.full(len(last), np.nan) if end is None else end.copy()
    closing = np.where(np.isnan(end), time[last], end)
    final = (up > down) & (up >= closing[owner]) & (down < closing[owner])
    inside = time > down[outage]
    if entry is not None:
        # An outage at the start of the records puts the entry off.
        entry, since = entry.copy(), np.nan_to_num(entry)[owner]
        early = (down <= since) & (since > 0)
        covers = early & (up > since)
        entry[owner[covers]] = np.minimum(up, closing[owner])[covers]
        final &= ~early
    if final.any():
        assume("A system that is down when the records end was watched until that outage began.")
        end[owner[final]] = down[final]
    hidden = inside & (code == FAILURE)
    reason = "of failures that began while the system was down"
    if hidden.any() and not drop:
        notify(
            f"{counted(hidden.sum(), 'failure')} began before column {quoted(name)} has the system "
            f"back ({rows_named(records.rows[hidden])}). They prolong the outage and are not "
            "counted. Correct them, or confirm with unmatched='drop'.",
            unmatched="drop",
        )
    leave_out(records.rows[hidden], reason)
    beyond = inside & final[outage] & ~hidden
    leave_out(records.rows[beyond & (code != END)], "within an outage that closes the record")

    closed = (up > down) & (up < closing[owner]) & ~final
    # Added rows take the columns of the row that follows them.
    following = np.minimum(tails + 1, last[owner])[closed]
    grown = records.with_copies(following, down[closed], DOWN)
    grown = grown.with_copies(following, up[closed], UP)
    kept = np.delete(np.arange(len(grown.time)), np.flatnonzero(hidden | beyond))
    return grown.select(kept), entry, end


def _latest_so_far(values: np.ndarray, system: np.ndarray) -> np.ndarray:
    import pandas as pd

    return pd.Series(values).groupby(system).cummax().to_numpy()
