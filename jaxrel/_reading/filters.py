"""`where=`: the rows that count."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from .._core.errors import DataError
from .._data.names import cell_text, listed, quoted
from . import looks, words
from .labels import label_key, same_label
from .notices import assume, leave_out, notify
from .table import Column, Table
from .workbook_faults import refuse_faults


def differs(column: Column, wanted: object) -> np.ndarray:
    """Where a column holds none of the wanted values. Case and spacing do not count."""
    refuse_faults(column)
    one = isinstance(wanted, str | bytes) or not isinstance(wanted, Iterable)
    keys = {
        _key(value) for value in (wanted if isinstance(wanted, Iterable) and not one else [wanted])
    }
    present = [_key(text) for text in column.texts]
    if not keys & set(present):
        raise DataError(
            f"where= keeps no row: column {quoted(column.name)} holds "
            f"{listed(sorted(set(column.texts)))}, and not {listed(sorted(keys))}."
        )
    if len(present) <= 100:
        slips = [
            (x, key) for x in sorted(set(present) - keys) for key in keys if same_label(x, key)
        ]
        for text, key in slips[:1]:
            notify(
                f"where= left out {quoted(text)} in column {quoted(column.name)}, which may be a "
                f"misspelling of {quoted(key)}. If so, list both."
            )
    return column.per_row([key not in keys for key in present])


def _key(value: object) -> str:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    return label_key(value)


def reason(column: Column, wanted: object) -> str:
    values = [*wanted] if isinstance(wanted, list | tuple | set) else [wanted]
    return f"in which {quoted(column.name)} is not {listed(sorted(map(cell_text, values)))}"


def filtered(
    table: Table,
    where: Mapping[Column, object],
    bounds: np.ndarray,
    *,
    spells: bool,
    registered: bool,
    vouched: Collection[Column | None],
) -> tuple[Table, np.ndarray]:
    """The table without the rows that `where` leaves out, and a mask of those that had to stay.

    A column with one value a system chooses systems. Any other chooses events: it spares the
    `bounds`, the rows that open or close a record, and a system that loses every event was still
    watched, so one of its rows stays. In `spells`, gaps or intervals, all stay, as time passes.
    If the systems are `registered`, only the register can choose among them.
    """
    system = looks.groups(table.system, len(table.rows))
    gone, idle = np.zeros((2, len(system)), dtype=bool)
    for column, wanted in where.items():
        other, blank = differs(column, wanted), column.blank()
        if not registered and _chooses_systems(column, system, blank & ~bounds):
            other = np.bincount(system, ~other)[system] == 0
            leave_out(table.rows[other & ~gone & ~idle], reason(column, wanted))
            gone |= other
            if other.any() and table.system is not None:
                assume(f"{quoted(column.name)} has one value a system, so where= chooses systems.")
        else:
            if column not in vouched:
                _doubt_spells(column, other & ~blank, bounds)
            if spells and (other & ~bounds).any():
                assume("The time of a row whose event where= leaves out still counts as watched.")
            other &= ~bounds
            leave_out(table.rows[other & ~gone & ~idle], reason(column, wanted))
            idle |= other
    idle &= ~gone
    if not spells:
        emptied = np.flatnonzero(idle & (np.bincount(system, ~idle & ~gone)[system] == 0))
        staying = emptied[np.unique(system[emptied], return_index=True)[1]]
        if staying.size:
            assume("A system whose events where= leaves out was still watched.")
        gone |= idle
        gone[staying] = False
    if gone.all():
        raise DataError("where= keeps no row: none meets all its conditions.")
    return table.select(np.flatnonzero(~gone)), idle[~gone]


def _doubt_spells(column: Column, unwanted: np.ndarray, bounds: np.ndarray) -> None:
    """A value that rows with no event share with events describes time, as a load does."""
    values = column.distinct[0]
    if np.intersect1d(values[unwanted & bounds], values[unwanted & ~bounds]).size:
        notify(
            f"where= left out events by column {quoted(column.name)}, but all the time watched "
            "still counts. Rows with no event have its values too, so it may describe that time. "
            "If so, leave the intervals out before reading; if not, list it in columns=."
        )


def _chooses_systems(column: Column, system: np.ndarray, blank_events: np.ndarray) -> bool:
    if looks.text_varies(column, system) or looks.varies(blank_events, system):
        return False
    # In a short log, the state of an order or its cause may be one value a system by chance.
    labels = looks.kinds(column)
    of_events = words.says(words.PROGRESS, column.name) or words.says(words.CAUSE, column.name)
    of_events &= not _shown_to_be_trait(column, system)
    return not of_events and not any(words.says(words.NOT_DONE, label) for label in labels)


def _shown_to_be_trait(column: Column, system: np.ndarray) -> bool:
    """Whether systems of several rows keep to one value each, and not all to the same."""
    several = np.bincount(system)[system] > 2
    return len(np.unique(column.distinct[0][several])) > 1 and not looks.text_varies(column, system)


def by_table(
    where: Mapping[str, object], log: Table, register: Table | None
) -> tuple[dict[Column, object], dict[Column, object]]:
    """The conditions on the log, and those on the register."""
    in_log, in_register = {}, {}
    system = looks.groups(log.system, len(log.rows)) if where else log.rows
    for name, wanted in where.items():
        own = log.find(name)
        other = (
            None
            if register is None
            else register.system
            if own and own is log.system
            else register.find(name)
        )
        # A trait that both tables have must also choose among the systems that never failed.
        if other and (
            not own or (_shares_values(own, other) and not looks.text_varies(own, system))
        ):
            in_register[other] = wanted
            continue
        own = log.require(name, "where")
        in_log[own] = wanted
        if register is not None and _shown_to_be_trait(own, system):
            notify(
                f"Column {quoted(own.name)} has one value for each system, but the register lacks "
                "it, so where= leaves out events and no system. Add the column to the register."
            )
    return in_log, in_register


def _shares_values(one: Column, other: Column) -> bool:
    return bool(
        {text.lower() for text in one.texts} & {text.lower() for text in other.texts} - {""}
    )
