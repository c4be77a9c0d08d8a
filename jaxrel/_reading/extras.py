"""The other columns of a table: marks and covariates, as numbers or categories."""

import re
from collections.abc import Collection

import numpy as np

from .._core.errors import DataError
from .._data.names import name_key, quoted
from .cells import CellReader
from .notices import notify
from .table import Column

# `Fleet.to_frame` writes these names, or `Fleet.from_frame` would give them a part.
_OWN_NAMES = ("system", "time", "event", "entry", "end")
_NUMERIC = re.compile(r"[+-]?[\d.,]*\d(e[+-]?\d+)?( ?%| [^\W\d]{1,4})?", re.IGNORECASE)
_ZERO_PADDED = re.compile(r"0\d+")


def read_extras(
    cells: CellReader, columns: list[Column], categories: Collection[Column | None]
) -> dict[str, np.ndarray]:
    extras = {}
    for column in columns:
        name = f"source_{column.name}" if name_key(column.name) in _OWN_NAMES else column.name
        if name in extras:
            raise DataError(
                f"Two columns are named {quoted(name)}. Rename one, or list those you need in "
                "columns=."
            )
        as_typed = column.categorical or column in categories
        extras[name] = _spread(column, column.texts) if as_typed else _infer(cells, column)
    return extras


def _spread(column: Column, texts: list[str]) -> np.ndarray:
    return np.array(texts, dtype=object)[column.distinct[0]]


def _infer(cells: CellReader, column: Column) -> np.ndarray:
    if column.cells.dtype.kind in "biuf":
        return cells.numbers(column)
    texts = column.texts
    if any(map(_ZERO_PADDED.fullmatch, texts)) or column.cells.dtype.kind in "Mm":
        return _spread(column, texts)
    truths = {"true": 1.0, "false": 0.0, "": np.nan}
    if all(text.lower() in truths for text in texts):
        return np.array([truths[text.lower()] for text in texts])[column.distinct[0]]
    values = cells.numbers_or_failure(column)
    if isinstance(values, np.ndarray):
        return values
    numeric = sum(1 for text in texts if _NUMERIC.fullmatch(text) and text.count(".") < 2)
    if 2 * numeric >= len(set(texts) - {""}):
        notify(
            f"Column {quoted(column.name)} was read as categories, not numbers, because row "
            f"{column.rows[column.first_with(values)]} holds {quoted(texts[values])}. Correct it, "
            "or list the column in categories=."
        )
    return _spread(column, _one_spelling(column))


def _one_spelling(column: Column) -> list[str]:
    """Give categories that differ only in case the spelling that most rows have."""
    texts = column.texts
    if len({text.lower() for text in texts}) == len(set(texts)):
        return texts
    counts = np.bincount(column.distinct[0])
    commonest: dict[str, str] = {}
    for i in sorted(range(len(texts)), key=lambda i: (-counts[i], texts[i])):
        commonest.setdefault(texts[i].lower(), texts[i])
    changed = next(text for text in texts if commonest[text.lower()] != text)
    notify(
        f"In column {quoted(column.name)}, {quoted(changed)} was read as "
        f"{quoted(commonest[changed.lower()])}. List the column in categories= if case matters."
    )
    return [commonest[text.lower()] for text in texts]
