"""Events of one system at one time: reported, and merged only on request."""

import numpy as np

from .._data.fleet import Fleet
from .._data.names import counted
from .notices import notify


def settle_ties(fleet: Fleet, rule: str | None) -> Fleet:
    tied, copies = fleet._repeats
    if not tied.size or rule == "keep":
        return fleet
    if rule is None:
        notify(
            f"{counted(tied.size, 'event')} tied with an earlier one, first at "
            f"{fleet.describe_row(tied[0])}, with {counted(copies.size, 'duplicate row')} among "
            "them. All were kept, and fleet.ties() lists them. Choose with ties='keep', "
            "'drop-duplicates' or 'merge'."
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
    return Fleet(
        ids=fleet.ids,
        offsets=np.concatenate([[0], kept_so_far[fleet.offsets[1:] - 1]]),
        time=fleet.time[kept],
        kind=fleet.kind[kept],
        observed=fleet.observed[kept],
        maintenance=fleet.maintenance,
        columns=columns,
        source_rows=None if fleet.source_rows is None else fleet.source_rows[kept],
    )
