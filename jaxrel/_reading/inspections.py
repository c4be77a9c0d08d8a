"""Tables of counts between inspections, and lists of censored lifetimes."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import DataError
from .._data.counts import check_counts
from .._data.fleet import COUNTS, FAILURE, NO_EVENT, Fleet
from .._data.names import cell_text, listed, name_key, quoted
from .._data.options import checked
from .notices import Notes, taking_notes

# These would cut or lengthen an interval, whose count is then unknown.
_NOT_FOR_COUNTS = ("entry", "end", "retired", "restored", "ties", "cause")


def fleet_from_counts(source: object, given: Mapping[str, object]) -> Fleet:
    from .layouts import fleet_from_logs  # the reader loads on first use
    from .sources import Sources

    options = {name: value for name, value in given.items() if value is not None}
    if unusable := [name for name in _NOT_FOR_COUNTS if name in options]:
        raise DataError(
            f"{unusable[0]}= does not apply to counts: their intervals say when each system was "
            "watched. Choose rows with where=."
        )
    name, sheet = str(options.pop("count", "count")), options.pop("sheet", None)
    encoding, separator = (options.pop(x, None) for x in ("encoding", "separator"))
    if "columns" in options:
        options["columns"] = [*checked(options)["columns"], name]
    sources = Sources(encoding and str(encoding), separator and str(separator), checked(options))  # type: ignore[arg-type]
    with taking_notes(Notes()):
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
    # A spell that was watched throughout ends in an event, or where the watching does.
    goes_on = np.roll(fleet.observed, -1)
    goes_on[fleet.offsets[1:] - 1] = False
    refuse(
        np.isnan(counts) & ~added & ((not labelled) | (goes_on & (fleet.kind == NO_EVENT))),
        f"the count in column {quoted(name)} is blank. Write 0 if nothing failed, or leave the "
        "row out if the interval was not watched.",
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


def fleet_from_lifetimes(
    times: ArrayLike,
    censored: ArrayLike | None,
    upper: ArrayLike | None,
    entry: ArrayLike | None,
    covariates: Mapping[str, ArrayLike] | None,
) -> Fleet:
    lower = np.atleast_1d(_numbers("times", times))
    if lower.ndim != 1 or not lower.size:
        raise DataError("times must be a list with one age for each part.")

    def each(name: str, values: np.ndarray) -> np.ndarray:
        if values.shape not in ((), lower.shape):
            raise DataError(
                f"{name} must be one value, or one for each of the {lower.size:,} parts."
            )
        return np.broadcast_to(values, lower.shape)

    def require(sound: np.ndarray, rule: str) -> None:
        if not sound.all():
            raise DataError(f"Part {sound.argmin() + 1}: {rule}.")

    if censored is not None and upper is not None:
        raise DataError("Give censored= or upper=, not both. An infinite upper age is censored.")
    flags = each("censored", _numbers("censored", 0 if censored is None else censored))
    require(np.isin(flags, (0, 1)), "censored must be true or false")
    last = (
        np.where(flags, np.inf, lower) if upper is None else each("upper", _numbers("upper", upper))
    )
    start = each("entry", _numbers("entry", 0 if entry is None else entry))
    require(np.isfinite(lower) & (lower >= 0), "the time must be a finite age, 0 or more")
    require(last >= lower, "upper must be an age from its time on, or infinite if it still works")
    within = np.isfinite(last) & (last > lower)
    watched = (start < lower) | ((start == lower) & (within | (start == 0)))
    require((start >= 0) & watched, "the entry must be an age from 0 on, before its time")

    # Up to three rows a part: its entry, its last age at work, and the inspection that it failed.
    kept = np.stack([start > 0, ~within | (lower > start), within], axis=1)
    owner, place = np.nonzero(kept)
    columns = {}
    for name, given in (covariates or {}).items():
        if name_key(name) in ("system", "time", "event"):
            raise DataError(f"A covariate cannot be named {listed([name])}: a table uses that.")
        values = each(f"The covariate {name!r}", np.asarray(given))
        is_number = values.dtype.kind in "fiub"
        values = values.astype(float) if is_number else np.array([*map(cell_text, values)], object)
        columns[name] = values[owner]
    if within.any():
        # Among inspected parts, one that still works was inspected too.
        inspected = within | (np.isinf(last) & (lower > 0) & ~(last == lower).any())
        columns[COUNTS] = np.where(inspected[owner] & (place > 0), place - 1.0, np.nan)
    return Fleet(
        ids=np.arange(lower.size) + 1,
        offsets=np.append(0, np.cumsum(kept.sum(axis=1))),
        time=np.stack([start, lower, last], axis=1)[kept],
        kind=np.where((place == 1) & (last == lower)[owner], FAILURE, NO_EVENT),
        observed=place > 0,
        columns=columns,
        source_rows=owner + 1,
    )


def _numbers(name: str, given: ArrayLike) -> np.ndarray:
    try:
        if np.ma.is_masked(given) or np.asarray(given).dtype.kind in "mM":
            raise TypeError
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be plain numbers, with none masked or missing.") from None
