"""The systems of a fleet: those that a log names, or those of a register."""

import dataclasses
import re
import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np

from ..._core.errors import DataError
from ..._core.messages import option
from ..._data.names import cell_text, counted, listed, quoted
from ..notices import assume, leave_out, refuse, row_name
from ..roles import guesses
from ..roles.filters import Condition, differs, reason
from ..roles.ids import as_ids, joined, missing_ids, system_ids
from ..roles.logs import split_names
from ..values.table import Column, Table
from ..values.workbook_faults import refuse_faults
from .unmatched import Unmatched


@dataclasses.dataclass(frozen=True)
class Systems:
    """The sorted `ids`, and each log row's `index` among them. A `register` is in their order."""

    ids: np.ndarray
    index: np.ndarray
    register: Table | None = None

    def including(self, names: Iterable[str]) -> "Systems":
        """With those of `names` that have no rows: they had no event."""
        known = [str(name) for name in self.ids.tolist()]
        idle = sorted(set(names) - set(known))
        if not idle:
            return self
        ids, position = np.unique(as_ids([*known, *idle]), return_inverse=True)
        return Systems(ids, position[self.index])


def with_ids(table: Table, unmatched: Unmatched, unless: np.ndarray | bool = False) -> np.ndarray:
    """Which rows name a system. One that does not is unmatched, `unless` it is left out already."""
    column = table.system
    if column is None or column.cells.dtype.kind == "i":
        return np.ones(len(table.rows), dtype=bool)
    if not unmatched.drop:
        refuse_faults(column)
    missing = missing_ids(column)
    lost = missing & ~np.asarray(unless)
    if lost.any():
        text, name = cell_text(column.cells[lost.argmax()]), quoted(column.name)
        cause = f"{quoted(text)} in column {name} stands for a missing id." if text else ""
        cause = cause or f"column {name} is blank, and the row may be a note or a total."
        unmatched.add(dataclasses.replace(table, system=None), lost, "with no id", cause)
    return ~missing


def with_key(register: Table, ids: Column, given: object) -> Table:
    """The register with its column of ids, which is named as the log's unless it is `given`."""
    names = split_names(given, [register])
    if not names and len(ids.parts) > 1 and all(map(register.find, ids.parts)):
        names = list(ids.parts)
    keys = [register.require(name, "register_system") for name in dict.fromkeys(names)]
    if len(keys) > 1:
        key = joined(keys)
        return dataclasses.replace(register, columns=[key, *register.columns], system=key)
    found = keys[0] if keys else register.find(ids.name) or register.find("system")
    if found:
        return dataclasses.replace(register, system=found)
    likely = max(register.columns, key=lambda column: guesses.overlap(ids, column))
    refuse(
        f"The register has no column {quoted(ids.name)}: {register.describe_columns()}. Name its "
        "ids with ",
        option("register_system"),
        ".",
        **({"register_system": likely.name} if guesses.overlap(ids, likely) > 0.5 else {}),
    )


def from_register(
    log: Table,
    register: Table,
    where: Mapping[Column, Condition],
    unmatched: Unmatched,
    unless: np.ndarray,
) -> Systems:
    """Match the rows of `log` to `register`. A row that is to be left out has the index -1."""
    assert log.system is not None
    assert register.system is not None
    register = register.without_empty_rows(register.system)
    assert register.system is not None
    if not register.rows.size:
        raise DataError("The register has no rows.")
    names = [column.name for column in where]
    if missing_ids(register.system).all():
        refuse(
            f"Column {quoted(register.system.name)} of the register holds no id. Fill it in, or "
            "name the column of ids with ",
            option("register_system"),
            ".",
        )
    register = register.select(np.flatnonzero(with_ids(register, unmatched)))
    ids, position = system_ids(register, exact=True)
    unwanted = np.zeros(len(register.rows), dtype=bool)
    for name, wanted in zip(names, where.values(), strict=True):
        other = differs(register.require(name, "where"), wanted)
        leave_out(register.rows[other & ~unwanted], reason(register.require(name, "where"), wanted))
        unwanted |= other
    rows = _one_row_each(register, position, np.flatnonzero(~unwanted))
    if not rows.size:
        refuse(option("where"), " keeps no system of the register.")

    found = log.system.per_row(_matches(log.system.texts, ids), np.int64)
    unmatched.add(
        log, (found < 0) & ~unless, "not in the register", "the system is not in the register."
    )
    places = np.full(len(ids) + 1, -1)
    places[position[rows]] = np.arange(len(rows))
    leave_out(
        log.rows[(found >= 0) & (places[found] < 0) & ~unless], "of systems that are filtered out"
    )
    return Systems(ids[position[rows]], places[found], register.select(rows))


def _one_row_each(register: Table, position: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`rows` in the order of the ids, without those that repeat another in every column."""
    rows = rows[np.argsort(position[rows], kind="stable")]
    again = np.flatnonzero(np.diff(position[rows]) == 0) + 1
    for column in register.columns if again.size else ():
        texts = column.per_row(column.texts, object)
        other = again[texts[rows[again]] != texts[rows[again - 1]]]
        if other.size:
            register.fail(
                rows[other[0]],
                f"the system is also in {row_name(register.rows[rows[other[0] - 1]])}, with "
                f"another {quoted(column.name)} ({counted(again.size, 'repeated id')} in all). A "
                "register has one row a system: correct it, or choose rows with ",
                option("where"),
                ".",
            )
    leave_out(register.rows[rows[again]], "that repeat a system")
    return np.delete(rows, again)


def _matches(texts: list[str], ids: np.ndarray) -> list[int]:
    """Each text's position in `ids`, or -1. A spreadsheet may have cut 007 to 7 in one file."""
    import pandas as pd

    names = ids if ids.dtype.kind == "O" else ids.astype(str).astype(object)
    found = pd.Index(names, dtype=object).get_indexer(pd.Index(texts, dtype=object)).tolist()
    if -1 not in found:
        return found
    alike: dict[str, int] = {}
    for place, name in enumerate(names):
        alike[_loose(name)] = -1 if _loose(name) in alike else place
    respelt = {}
    for i, text in enumerate(texts):
        place = alike.get(_loose(text), -1) if found[i] < 0 else -1
        if place >= 0:
            found[i], respelt[text] = place, str(ids[place])
    if respelt:
        assume(f"The ids {listed(respelt, 3)} are the register's {listed(respelt.values(), 3)}.")
    return found


def _loose(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold().replace(" ", "")
    return re.sub(r"^0+(?=\d)|(?<=\d)[.,]0$", "", name)
