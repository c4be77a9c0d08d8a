"""Events of one system at one time: reported, and merged only on request."""

import numpy as np

from ..._core.messages import InPython, option
from ..._data.fleet import NO_EVENT, Fleet
from ..._data.names import counted, quoted
from ..notices import leave_out, notify, row_name


def settle_ties(fleet: Fleet, rule: str | None) -> Fleet:
    tied, copies = fleet._repeats
    if not tied.size or rule == "keep":
        return fleet
    if rule is None:
        system, row = fleet.ids[fleet.system_index[tied[0]]], tied[0]
        number = row + 1 if fleet.source_rows is None else fleet.source_rows[row]
        place = f"system {quoted(system)}, {row_name(number)} (time {quoted(fleet.time[row])})"
        notify(
            f"{counted(tied.size, 'event')} tied with an earlier one, first at "
            f"{place}, with {counted(copies.size, 'duplicate row')} among "
            "them. All were kept",
            InPython(", and fleet.ties() lists them"),
            ". Choose with ",
            option(ties="keep"),
            ", ",
            option(ties="drop-duplicates"),
            " or ",
            option(ties="merge"),
            ".",
            weight=tied.size / np.count_nonzero(fleet.kind != NO_EVENT),
        )
        return fleet
    dropped = (
        copies if rule == "drop-duplicates" else tied[fleet.kind[tied] == fleet.kind[tied - 1]]
    )
    kept = np.ones(len(fleet.time), dtype=bool)
    kept[dropped] = False
    kept_so_far = np.cumsum(kept)
    merged_into = kept_so_far[dropped] - 1
    columns = {}
    for name, values in fleet.columns.items():
        # No one of several different values is right for the merged event.
        columns[name] = values[kept]
        disputed = merged_into[values[dropped] != columns[name][merged_into]]
        columns[name][disputed] = np.nan if values.dtype.kind == "f" else ""
    if fleet.source_rows is not None:
        reason = (
            "merged with an event at the same time" if rule == "merge" else "that repeat another"
        )
        leave_out(np.sort(fleet.source_rows[dropped]), reason)
    offsets = np.concatenate([[0], kept_so_far[fleet.offsets[1:] - 1]])
    return fleet._with_rows(kept, offsets)._replace(columns=columns)
