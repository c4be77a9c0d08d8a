"""Which failures of a fleet ended in a replacement."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Numbers, namespace
from ..._core.errors import DataError
from ..._data.events import Column, Labels
from ..._data.fleet import FAILURE, Fleet
from ..columns import is_numeric, numbers_in, refuse_rows

PERFECT = "perfect"  # the mark: 1 for a replacement, 0 for a minimal repair, NaN if not known
_WORDS = "repair"
_MEANINGS = {"perfect": 1.0, "minimal": 0.0, "unknown": np.nan, "": np.nan}
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0, "unknown": np.nan, "": np.nan}


class Shown(NamedTuple):
    """What the data show: whether records go on after a replacement, and type a forced one."""

    renews: bool
    last_type_known: bool


class _Rows(NamedTuple):
    """The type of each failure of a fleet, and its place in its record."""

    types: np.ndarray
    forced: np.ndarray  # a failure that reaches the limit
    followed: np.ndarray  # a failure after which the record goes on
    fails_again: np.ndarray
    recorded: bool


class Recorded(NamedTuple):
    """The types in a table's column, which of them can be used, and the rule for that in words."""

    types: Numbers
    usable: Numbers
    rule: str


def shown_by(fleet: Fleet, limit: int | None) -> Shown:
    """What the data show of the way they were collected."""
    rows = _read(fleet, limit)
    return Shown(
        bool(np.any(rows.fails_again & (rows.types == 1))),
        bool(rows.forced.any() and not np.isnan(rows.types[rows.forced]).any()),
    )


def checked_types(fleet: Fleet, limit: int | None, renews: bool) -> np.ndarray:
    """The mark of each row, once it is sure that the model allows every history."""
    rows = _read(fleet, limit)
    if renews and not rows.recorded:
        raise DataError(
            f"With renews=True the fleet needs a column {_WORDS!r} (minimal, perfect or unknown) "
            "that shows the replacements. If the types are not on record, use "
            "RepairProcess(baseline, BrownProschan())."
        )
    if not renews:
        refuse_rows(
            fleet,
            rows.followed & (rows.forced | (rows.types == 1)),
            f"the record goes on after a replacement (the limit is {limit}). Raise the limit or, "
            "if the system went on as new, use SheuGriffith(..., renews=True).",
        )
    refuse_rows(
        fleet,
        rows.followed & ~rows.forced & np.isnan(rows.types),
        "the type of this repair is unknown, and the age afterwards depends on it. Fill it in or, "
        "if no types are on record, use RepairProcess(baseline, BrownProschan()).",
    )
    return rows.types


def cycle_ages(fleet: Fleet, limit: int | None) -> np.ndarray:
    """For each row, the time since the last replacement."""
    rows = _read(fleet, limit)
    first = _cycle_starts(fleet, rows.forced | (rows.types == 1))
    return fleet.time - (fleet.time - fleet.gap)[first]


def _read(fleet: Fleet, limit: int | None) -> _Rows:
    """Find each failure's type, from its column or else from where its record ends."""
    failed = fleet.kind == FAILURE
    count = np.cumsum(failed)
    later_failure = count < count[fleet.offsets[1:] - 1][fleet.system_index]
    followed = failed & (later_failure | (fleet.time < fleet.end[fleet.system_index]))
    given = recorded(fleet.columns)
    if given is not None:
        refuse_rows(fleet, failed & ~given.usable, given.rule)
    types = np.where(failed, ~followed if given is None else given.types, np.nan)
    forced = np.zeros_like(failed)
    if limit is not None:
        rank = count - (count - failed)[_cycle_starts(fleet, types == 1)]
        forced = failed & (rank % limit == 0)
    if given is None:
        types[forced] = np.nan
    return _Rows(types, forced, followed, later_failure, given is not None)


def _cycle_starts(fleet: Fleet, replaced: np.ndarray) -> np.ndarray:
    """For each row, the first row of its cycle."""
    opens = np.roll(replaced, 1)
    opens[fleet.offsets[:-1]] = True
    return np.maximum.accumulate(np.where(opens, np.arange(opens.size), 0))


def recorded(columns: Mapping[str, Column]) -> Recorded | None:
    """The types that a table gives, if it has a column for them."""
    if PERFECT in columns:
        name, meanings, wanted = PERFECT, _FLAGS, "1, 0 or blank"
    elif _WORDS in columns:
        name, meanings, wanted = _WORDS, _MEANINGS, "minimal, perfect or unknown"
    else:
        return None
    values = columns[name]
    if is_numeric(values):
        xp = namespace(values)
        types = numbers_in(columns, name)
        # Under "repair" a 1 could mean either type: it is minimal as a degree.
        usable = xp.isnan(types) | (((types == 0) | (types == 1)) & (name == PERFECT))
    else:
        labels = values if isinstance(values, Labels) else Labels.of(np.asarray(values))
        xp = namespace(labels.codes)
        words = [level.strip().casefold() for level in labels.levels]
        types = xp.asarray([meanings.get(word, np.nan) for word in words])[labels.codes]
        usable = xp.asarray([word in meanings for word in words])[labels.codes]
    return Recorded(types, usable, f"{name!r} must be {wanted}.")
