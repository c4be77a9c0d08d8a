"""`where=` and `exclude=`: the rows that count."""

import dataclasses
import itertools
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from ..._core.arrays import first_of_each
from ..._core.messages import option
from ..._data.names import cell_text, listed, quoted
from ..._data.options import TableOptions
from ..notices import assume, current, leave_out, notify, refuse
from ..values import looks, words
from ..values.table import Column, Table
from ..values.workbook_faults import refuse_faults
from .labels import label_key, same_label

# Misspellings are sought only among labels, and not among this many ids or more.
_MOST_COMPARED = 100


@dataclasses.dataclass(frozen=True)
class Condition:
    """The `values` that a column must have, or must not have if it is `excluding`."""

    values: tuple[object, ...]
    excluding: bool

    @classmethod
    def of(cls, given: object, excluding: bool) -> "Condition":
        several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        return cls(tuple(given) if several else (given,), excluding)  # type: ignore[arg-type]


def conditions(options: TableOptions) -> dict[str, Condition]:
    """The condition on each column, by its name."""
    where, exclude = options.get("where", {}), options.get("exclude", {})
    for name in where.keys() & exclude.keys():
        refuse(
            f"Column {quoted(name)} is in both ", option("where"), " and ", option("exclude"), "."
        )
    found = {name: Condition.of(given, False) for name, given in where.items()}
    return found | {name: Condition.of(given, True) for name, given in exclude.items()}


def differs(column: Column, wanted: Condition) -> np.ndarray:
    """Where a column fails a condition. Case and spacing do not count."""
    refuse_faults(column)
    keys = {_key(value) for value in wanted.values}
    present = [_key(text) for text in column.texts]
    if len(present) <= _MOST_COMPARED:
        current().filtered_values[column.name] = sorted(set(column.texts))
    _refuse_new_values(column, keys)
    absent = (
        f"column {quoted(column.name)} holds {listed(sorted(set(column.texts)))}, and not "
        f"{listed(sorted(keys))}."
    )
    if keys.isdisjoint(present):
        if not wanted.excluding:
            refuse(option("where"), f" keeps no row: {absent}")
        if keys:
            assume(option("exclude"), f" leaves out no row: {absent}")
    others = sorted(set(present) - keys) if len(present) <= _MOST_COMPARED else []
    for text, key in itertools.product(others, sorted(keys)):
        if same_label(text, key):
            notify(
                option("exclude" if wanted.excluding else "where"),
                f" {'kept' if wanted.excluding else 'left out'} {quoted(text)} in column "
                f"{quoted(column.name)}, which may be a misspelling of {quoted(key)}. If so, list "
                "both.",
                weight=column.per_row([x == text for x in present]).mean(),
            )
    return column.per_row([(key in keys) == wanted.excluding for key in present])


def _refuse_new_values(column: Column, listed_keys: set[str]) -> None:
    """A filter from a recipe was chosen without knowing of a value that has appeared since."""
    expected = current().expected_values.get(column.name)
    if expected is None:
        return
    known = listed_keys | set(map(_key, expected))
    new = [text for text in dict.fromkeys(column.texts) if _key(text) not in known]
    if new:
        refuse(
            f"Column {quoted(column.name)} is filtered, and holds {listed(new)}, which is new "
            "since "
            "the recipe was made. Add it to the recipe's filter, or under [seen] if the filter "
            "is right as it is."
        )


def _key(value: object) -> str:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    return label_key(value)


def reason(column: Column, wanted: Condition) -> str:
    verb = "is" if wanted.excluding else "is not"
    return f"in which {quoted(column.name)} {verb} {listed(sorted(map(cell_text, wanted.values)))}"


def filtered(
    table: Table,
    where: Mapping[Column, Condition],
    bounds: np.ndarray,
    *,
    spells: bool,
    registered: bool,
    vouched: Collection[Column | None],
) -> tuple[Table, np.ndarray]:
    """The table without the rows that `where` leaves out, and a mask of those that had to stay.

    A column with one value a system chooses systems. Any other chooses events: it spares the
    `bounds`, the rows that open or close a record, and a system that loses every event was still
    observed, so one of its rows stays. In `spells`, gaps or intervals, all stay, as time passes.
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
                assume(
                    f"{quoted(column.name)} has one value a system, so the filter chooses systems."
                )
        else:
            if column not in vouched:
                _doubt_spells(column, other & ~blank, bounds)
            if spells and (other & ~bounds).any():
                assume("The time of a row whose event is filtered out still counts as observed.")
            other &= ~bounds
            leave_out(table.rows[other & ~gone & ~idle], reason(column, wanted))
            idle |= other
    idle &= ~gone
    if not spells:
        emptied = np.flatnonzero(idle & (np.bincount(system, ~idle & ~gone)[system] == 0))
        staying = emptied[first_of_each(system[emptied])]
        if staying.size:
            assume("A system whose events are all filtered out was still observed.")
        gone |= idle
        gone[staying] = False
    if gone.all():
        refuse(option("where"), " keeps no row: none meets all its conditions.")
    return table.select(np.flatnonzero(~gone)), idle[~gone]


def _doubt_spells(column: Column, unwanted: np.ndarray, bounds: np.ndarray) -> None:
    """A value that rows with no event share with events describes time, as a load does."""
    values = column.distinct.codes
    if np.intersect1d(values[unwanted & bounds], values[unwanted & ~bounds]).size:
        notify(
            option("where"),
            f" left out events by column {quoted(column.name)}, but all the time observed still "
            "counts. Rows with no event have its values too, so it may describe that time. If "
            "so, leave the intervals out before reading; if not, list it in ",
            option("columns"),
            ".",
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
    return len(np.unique(column.distinct.codes[several])) > 1 and not looks.text_varies(
        column, system
    )


def by_table(
    where: Mapping[str, Condition], log: Table, register: Table | None
) -> tuple[dict[Column, Condition], dict[Column, Condition]]:
    """The conditions on the log, and those on the register."""
    in_log, in_register = {}, {}
    system = looks.groups(log.system, len(log.rows)) if where else log.rows
    for name, wanted in where.items():
        own = log.find(name)
        other = None
        if register is not None:
            other = register.system if own and own is log.system else register.find(name)
        # A trait that both tables have must also choose among the systems that never failed.
        if other and (
            not own or (_shares_values(own, other) and not looks.text_varies(own, system))
        ):
            in_register[other] = wanted
            continue
        own = log.require(name, "exclude" if wanted.excluding else "where")
        in_log[own] = wanted
        if register is not None and _shown_to_be_trait(own, system):
            notify(
                f"Column {quoted(own.name)} has one value for each system, but the register "
                "lacks it, so ",
                option("where"),
                " leaves out events and no system. Add the column to the register.",
            )
    return in_log, in_register


def _shares_values(one: Column, other: Column) -> bool:
    return bool(
        {text.lower() for text in one.texts} & {text.lower() for text in other.texts} - {""}
    )
