"""The other columns of a table: marks and covariates, as numbers or categories."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from ..._core.errors import DataError
from ..._core.messages import message_of, option
from ..._data.fleet import COUNTS, NO_EVENT, Fleet
from ..._data.names import listed, name_key, quoted
from ..notices import note_column, notify, row_name, rows_named
from ..roles.assignment import Roles
from ..values.cells import CellReader
from ..values.table import Column, Table

# `Fleet.to_frame` writes these names, or `Fleet.from_frame` would give them a part.
_OWN_NAMES = ("system", "time", "event", "entry", "end")
_NUMERIC = re.compile(r"[+-]?[\d.,]*\d(e[+-]?\d+)?( ?%| [^\W\d]{1,4})?", re.IGNORECASE)
_ZERO_PADDED = re.compile(r"\n0\d+\n")
# A column with more different texts than this holds remarks, whose spelling does not matter.
_MOST_CATEGORIES = 5000


def read_extras(
    cells: CellReader, register: Table | None, roles: Roles, categories: Sequence[str]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The other columns of the log, by row, and those of the register, by system."""
    taken = {*_OWN_NAMES, *(["cause"] if roles.cause else [])}
    traits = {}
    if register is not None:
        reader = dataclasses.replace(cells, table=register, peers=(cells.table,))
        traits = _read(reader, roles.others, categories, taken)
    return _read(cells, roles.others, categories, taken | set(map(name_key, traits))), traits


def _read(
    cells: CellReader, others: list[Column], categories: Sequence[str], taken: set[str]
) -> dict[str, np.ndarray]:
    extras, typed = {}, [cells.table.find(name) for name in categories]
    for column in (column for column in others if column in cells.table.columns):
        name = f"source_{column.name}" if name_key(column.name) in taken else column.name
        if name in extras:
            twin = name
            name = next(
                f"{twin} ({n})" for n in itertools.count(2) if f"{twin} ({n})" not in extras
            )
            note_column(twin, f"Two columns are named {quoted(twin)}; the later is {quoted(name)}.")
        as_typed = column.categorical or column in typed
        if as_typed:
            extras[name] = _spread(column, column.texts)
        else:
            extras[name] = _infer(cells, column.changed(name=name))
    return extras


def read_cause(column: Column) -> np.ndarray:
    whole = [re.sub(r"^(\d+)\.0$", r"\1", text) for text in _one_spelling(column)]
    return _spread(column, ["" if text.lower() in ("na", "nan") else text for text in whole])


def doubt_changes(fleet: Fleet, rows: np.ndarray, *, vouched: bool) -> None:
    """A value holds up to its row, so a `change` row must hold the old value and not the new."""
    if not fleet.columns:
        notify(
            "Rows labelled 'change' were read as changes of a covariate, but there is none. If "
            "they are maintenance, rename them: ",
            option(labels={"change": "replacement"}),
            ".",
        )
    if vouched or COUNTS in fleet.columns or not fleet.columns or fleet.source_rows is None:
        return
    labelled = (fleet.kind == NO_EVENT) & fleet.observed & np.isin(fleet.source_rows, rows)
    labelled[fleet.offsets[1:] - 1] = False
    at = np.flatnonzero(labelled)
    at = at[fleet.time[at + 1] > fleet.time[at]]
    changes_after, changes_before = np.zeros((2, len(at)), dtype=bool)
    names = []
    for name, values in fleet.columns.items():
        filled = (values == values) & (values != "")
        changes_after |= filled[at] & filled[at + 1] & (values[at] != values[at + 1])
        before = filled[at] & (values[at] != values[at - 1])
        changes_before |= before
        if before.any():
            names.append(name)
    void = ~changes_after & (changes_before | np.isin(at, fleet.offsets))
    if void.any():
        notify(
            f"Nothing changes after the 'change' in {rows_named(fleet.source_rows[at[void]])}. A "
            f"value of {listed(names or fleet.columns, 3)} holds up to its row, so that row "
            "needs the old value, and the next row the new. If it is right, list the covariates "
            "in ",
            option("columns"),
            ".",
        )


def _spread(column: Column, texts: list[str]) -> np.ndarray:
    return column.per_row(texts, object)


def _infer(cells: CellReader, column: Column) -> np.ndarray:
    if column.cells.dtype.kind in "biuf":
        return cells.numbers(column)
    texts = column.texts
    if column.cells.dtype.kind in "Mm" or _ZERO_PADDED.search("\n".join(["", *texts, ""])):
        return _spread(column, texts)
    truths = {"true": 1.0, "false": 0.0, "": np.nan}
    if all(text.lower() in truths for text in texts):
        return np.array([truths[text.lower()] for text in texts])[column.distinct.codes]
    try:
        values = cells.numbers_or_failure(column)
    except DataError as ambiguity:
        note_column(column.name, message_of(ambiguity), " Until then it is read as categories.")
        return _spread(column, texts)
    if isinstance(values, np.ndarray):
        return values
    sample = set(texts[:_MOST_CATEGORIES]) - {""}
    numeric = sum(1 for text in sample if _NUMERIC.fullmatch(text) and text.count(".") < 2)
    if 2 * numeric >= len(sample):
        note_column(
            column.name,
            f"Column {quoted(column.name)} was read as categories, not numbers, because "
            f"{row_name(column.rows[column.first_with(values)])} holds {quoted(texts[values])}. "
            "Correct it, or list the column in ",
            option("categories"),
            ".",
        )
    return _spread(column, _one_spelling(column) if len(texts) <= _MOST_CATEGORIES else texts)


def _one_spelling(column: Column) -> list[str]:
    """Give categories that differ only in case the spelling that most rows have."""
    texts = column.texts
    if len({text.lower() for text in texts}) == len(set(texts)):
        return texts
    counts = np.bincount(column.distinct.codes)
    commonest: dict[str, str] = {}
    for i in sorted(range(len(texts)), key=lambda i: (-counts[i], texts[i])):
        commonest.setdefault(texts[i].lower(), texts[i])
    changed = next(text for text in texts if commonest[text.lower()] != text)
    note_column(
        column.name,
        f"In column {quoted(column.name)}, {quoted(changed)} was read as "
        f"{quoted(commonest[changed.lower()])}. List the column in ",
        option("categories"),
        " if case matters.",
    )
    return [commonest[text.lower()] for text in texts]
