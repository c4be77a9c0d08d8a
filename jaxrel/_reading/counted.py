"""Tables of counts of failures between inspections."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from .._core.errors import DataError
from .._core.messages import option
from .._data.counts import check_counts
from .._data.fleet import COUNTS, FAILURE, NO_EVENT, Fleet
from .._data.names import name_key, quoted
from .._data.options import checked
from .files import with_recipe
from .formats.sources import Sources
from .notices import Notes, refuse
from .pipeline import fleet_from_logs

# These would cut or lengthen an interval, whose count is then unknown.
_NOT_FOR_COUNTS = ("entry", "end", "retired", "restored", "downtime", "ties", "cause")


def fleet_from_counts(source: object, given: Mapping[str, object]) -> Fleet:
    """`Fleet.from_counts`."""
    notes = Notes()
    source, options = with_recipe(source, given, notes)
    unusable = [name for name in _NOT_FOR_COUNTS if name in options]
    if unusable:
        refuse(
            option(unusable[0]),
            " does not apply to counts: their intervals say when each system was observed. Choose "
            "rows with ",
            option("where"),
            ".",
        )
    name, sheet = str(options.pop("count", "count")), options.pop("sheet", None)
    encoding, separator = (options.pop(x, None) for x in ("encoding", "separator"))
    if "columns" in options:
        options["columns"] = [*checked(options)["columns"], name]
    sources = Sources(encoding, separator, checked(options))
    with notes:
        logs, register, resolved = sources.tables(source, sheet)
        table, options = logs[0].table, dict(resolved)
        name = table.require(name, "count").name
        if "gap" not in options and ("start" in options or table.find("start")):
            usual = next((x for x in ("time", "stop", "end") if table.find(x)), "time")
            options["stop"] = options.pop("time", None) or options.get("stop", usual)
            options.setdefault("start", "start")
        known = {table.find(x) for x in (name, "start", "time", "stop", "end", "event")}
        if known >= {*table.columns}:
            options.setdefault("system", False)
        labelled = bool(options.get("event", table.find("event")))
        if labelled:
            options["labels"] = {"inspection": "change", **checked(options).get("labels", {})}
        else:
            options["event"] = False
        unused = dict.fromkeys(("count", "entry", "end", "retired", "restored"), False)
        fleet = fleet_from_logs(logs, register, checked(options | unused))
    return _counted(fleet, name, labelled)


def _counted(fleet: Fleet, name: str, labelled: bool) -> Fleet:
    """The fleet that was read with the counts as a plain column, and its rows as failures."""
    columns = dict(fleet.columns)
    counts = columns.pop(next(x for x in columns if name_key(x) == name_key(name)))

    def refuse(rows: np.ndarray, fault: str) -> None:
        if rows.any():
            raise DataError(f"At {fleet.describe_row(int(rows.argmax()))}: {fault}")

    if counts.dtype.kind != "f":
        text = np.array([bool(x) and not x.removesuffix(".0").isdecimal() for x in counts])
        refuse(text, f"the count in column {quoted(name)} must be a whole number, 0 or more.")
        counts = np.array([float(x or "nan") for x in counts])
    # The reader adds rows for entries and pauses, which copy the columns of a row of the table.
    added = (fleet.kind == NO_EVENT) & (~fleet.observed | (fleet.gap == 0))
    if fleet.source_rows is not None and labelled:
        added &= np.bincount(fleet.source_rows)[fleet.source_rows] > 1
    counts = np.where(added, np.nan, counts)
    # A spell that was observed throughout ends in an event, or where observation does.
    goes_on = np.roll(fleet.observed, -1)
    goes_on[fleet.offsets[1:] - 1] = False
    refuse(
        np.isnan(counts) & ~added & ((not labelled) | (goes_on & (fleet.kind == NO_EVENT))),
        f"the count in column {quoted(name)} is blank. Write 0 if nothing failed, or leave the "
        "row out if the interval was not observed.",
    )
    kind = np.where((fleet.kind == FAILURE) & ~np.isnan(counts), NO_EVENT, fleet.kind)
    roles = {x: "count" if x == name else role for x, role in fleet.account.columns.items()}
    watched_to = fleet.account.end.partition(";")[0]  # a last interval needs no stated end
    fleet = fleet._replace(
        kind=kind,
        columns=columns | {COUNTS: counts},
        account=dataclasses.replace(fleet.account, columns=roles, end=watched_to),
    )
    check_counts(fleet)
    pauses = ~goes_on & (np.roll(kind, 1) != NO_EVENT)  # a table needs that row after an event
    kept = (kind != NO_EVENT) | (fleet.gap > 0) | pauses
    kept[fleet.offsets[:-1]] |= ~np.logical_or.reduceat(kept, fleet.offsets[:-1])
    return fleet._with_rows(np.flatnonzero(kept), np.append(0, np.cumsum(kept))[fleet.offsets])
