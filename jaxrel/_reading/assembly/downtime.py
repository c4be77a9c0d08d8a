"""`restored=`: an outage is time in which its system cannot fail."""

import dataclasses

import numpy as np

from ..._core.messages import option
from ..._data.fleet import FAILURE
from ..._data.names import counted, quoted
from ..notices import FIRST, assume, current, leave_out, notify, row_name, rows_named, state
from ..values.codes import CHANGE, DOWN, END, UP
from .records import ROUNDING, Records, check_times, without_rounding

# An outage that ends just as the next failure comes is cut short by this share of the age.
_HAIR = 100 * ROUNDING
# An availability under a half is all but unknown in plant that is kept in service.
_MOSTLY_DOWN = 0.5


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
    # An outage of 0.2 from 10.1 ends exactly when a failure at 10.3 comes.
    time, ends, end = without_rounding(records.time, restored, end)
    assert ends is not None
    records, restored = dataclasses.replace(records, time=time), ends
    order = np.lexsort((records.code, records.time, records.system))
    records, restored = records.select(order), restored[order]
    system, time, code = records.system, records.time, records.code
    events = code < CHANGE
    records.refuse(
        events & (restored < time),
        f"column {quoted(name)} is before the event. It must hold when the outage ended, and not "
        "how long it took.",
    )
    _doubt_blanks(records, restored, name)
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
    _doubt_long_outages(records, heads, up, entry, closing, name)
    if entry is not None:
        # An outage at the start of the records puts the entry off.
        entry, since = entry.copy(), np.nan_to_num(entry)[owner]
        early = (down <= since) & (since > 0)
        covers = early & (up > since)
        entry[owner[covers]] = np.minimum(up, closing[owner])[covers]
        final &= ~early
    if final.any():
        assume("A system that is down when the records end was observed until that outage began.")
        end[owner[final]] = down[final]
    hidden = inside & (code == FAILURE)
    _merge_into_outages(records, hidden, name, drop)
    beyond = inside & final[outage] & ~hidden
    leave_out(records.rows[beyond & (code != END)], "within an outage that closes the record")

    closed = (up > down) & (up < closing[owner]) & ~final
    # Added rows take the columns of the row that follows them.
    following = np.minimum(tails + 1, last[owner])[closed]
    grown = records.with_copies(following, down[closed], DOWN)
    grown = grown.with_copies(following, up[closed], UP)
    kept = np.delete(np.arange(len(grown.time)), np.flatnonzero(hidden | beyond))
    return grown.select(kept), entry, end


def _doubt_blanks(records: Records, restored: np.ndarray, name: str) -> None:
    failed = records.code == FAILURE
    unknown = failed & np.isnan(restored)
    if unknown.any():
        notify(
            f"Column {quoted(name)} is blank for {counted(unknown.sum(), 'failure')} "
            f"({rows_named(records.rows[unknown])}), which were given no downtime. Fill it in; "
            "for a system that is still down, with the end of the records.",
            weight=unknown.sum() / failed.sum(),
        )


def _doubt_long_outages(
    records: Records,
    heads: np.ndarray,
    up: np.ndarray,
    entry: np.ndarray | None,
    closing: np.ndarray,
    name: str,
) -> None:
    """Outages that take most of the time are more likely alarms that nobody closed."""
    owner = records.system[heads]
    opening = np.zeros_like(closing) if entry is None else np.nan_to_num(entry)
    lengths = np.minimum(up, closing[owner]) - np.maximum(records.time[heads], opening[owner])
    lengths, whole = np.maximum(lengths, 0.0), np.sum(closing - opening)
    if lengths.sum() > _MOSTLY_DOWN * whole:
        longest = lengths.argmax()
        loss = (
            f"The outages in column {quoted(name)} take {lengths.sum() / whole:.1%} of the time, "
            f"which leaves an exposure of {whole - lengths.sum():,.4g} out of {whole:,.4g}. The "
            "longest, with all that overlap it, begins in "
            f"{row_name(records.rows[heads[longest]])} "
            f"and lasts {lengths[longest]:,.4g}. Check its end, and that every row is a stoppage."
        )
        state(loss=loss)
        notify(loss, weight=FIRST)


def _merge_into_outages(records: Records, hidden: np.ndarray, name: str, drop: bool) -> None:
    """Account for the failures that begin while their system is down, and only prolong that."""
    if not hidden.any():
        return
    reason = "of failures that began while the system was down"
    leave_out(records.rows[hidden], reason)
    if drop:
        current().lost[reason] += int(hidden.sum())
        return
    notify(
        f"{counted(hidden.sum(), 'failure')} began before column {quoted(name)} has the system "
        f"back ({rows_named(records.rows[hidden])}). Overlapping outages are merged, so these "
        "are not counted. Correct them, or confirm with ",
        option(unmatched="drop"),
        ".",
        weight=hidden.sum() / np.count_nonzero(records.code == FAILURE),
    )


def _latest_so_far(values: np.ndarray, system: np.ndarray) -> np.ndarray:
    import pandas as pd

    return pd.Series(values).groupby(system).cummax().to_numpy()
