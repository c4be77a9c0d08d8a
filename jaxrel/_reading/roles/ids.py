"""The ids of systems: joined from several columns, respelt on request, checked and sorted."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from ..._core.messages import option, use
from ..._data.names import cell_text, counted, listed, quoted
from ..notices import assume, notify
from ..values.table import Column, Table

_INTEGER_LINES = re.compile(r"(?:(?:0|-?[1-9][0-9]{0,17})\n)*+")
_NOT_AN_ID = re.compile(r"\n(#(?:N/A|[A-Z/0]+[!?])|nan|NaN|[nN]/[aA]|null|NULL|None|<NA>)(?=\n|$)")
_TOTALS = ("total", "totals", "grand total", "subtotal", "sum")
_LEADING_ZEROS = re.compile(r"0(?<!\d0)0*")
_PUNCTUATION = re.compile(r"[^\w\n]+|_+")
_PIECES = re.compile(r"\d+|[^\W\d_]+")


def joined(parts: Sequence[Column]) -> Column:
    """One id from several columns, such as "North / 3". It is blank if any part is missing."""
    import pandas as pd

    index = np.zeros(len(parts[0].rows), dtype=np.int64)
    for part in parts:
        index, _ = pd.factorize(index * len(part.texts) + part.distinct.codes)
    _, examples = np.unique(index, return_index=True)
    # A slash within a part is doubled, so that different pairs never give one id.
    pieces = [[c.texts[i].replace("/", "//") for i in c.distinct.codes[examples]] for c in parts]
    ids = np.array([" / ".join(texts) for texts in zip(*pieces, strict=True)], dtype=object)
    for part in parts:
        ids[missing_ids(part)[examples]] = ""
    names = tuple(part.name for part in parts)
    faults = {row: text for part in parts for row, text in part.faults.items()}
    column = Column.from_distinct(index, ids, parts[0].rows)
    return column.changed(name=" + ".join(names), parts=names, faults=faults)


def loose_key(name: str) -> tuple[str, ...]:
    """What "P-007", "p7" and "P 7" share. "1-11" and "11-1" stay apart."""
    pieces = _PIECES.findall(unicodedata.normalize("NFKC", name).casefold())
    return tuple(piece.lstrip("0") or "0" for piece in pieces) or (name,)


def respelt(
    column: Column, aliases: Mapping[object, object], loosely: bool, preferred: Sequence[str] = ()
) -> Column:
    """The ids with each alias replaced, and `loosely` with one spelling for those that are alike.

    That is the `preferred` spelling, or else the one on most rows.
    """
    replacements = {cell_text(old): cell_text(new) for old, new in aliases.items()}
    texts = [replacements.get(text, text) for text in column.texts]
    if loosely:
        rows = np.bincount(column.distinct.codes, minlength=len(texts))
        commonest = sorted(range(len(texts)), key=lambda i: (-rows[i], texts[i]))
        spellings: dict[tuple[str, ...], str] = {}
        for text in [*preferred, *(texts[i] for i in commonest)]:
            spellings.setdefault(loose_key(text), text)
        texts = [spellings[loose_key(text)] for text in texts]
    changed = {old: new for old, new in zip(column.texts, texts, strict=True) if old != new}
    if not changed:
        return column
    assume(f"The ids {listed(changed, 3)} were read as {listed(changed.values(), 3)}.")
    made = Column.from_distinct(column.distinct.codes, np.array(texts, dtype=object), column.rows)
    return made.changed(name=column.name, parts=column.parts, faults=column.faults)


def as_ids(texts: list[str]) -> np.ndarray:
    """Integers if every id is written as one; otherwise text, so that '007' stays '007'."""
    # A column of whole numbers that once held a blank is often saved as 1.0, 2.0.
    lines = "\n".join([*texts, ""]).replace(".0\n", "\n")
    if _INTEGER_LINES.fullmatch(lines):
        return np.array(lines.split(), dtype=np.int64)
    return np.array(texts, dtype=object)


def missing_ids(column: Column) -> np.ndarray:
    """Where an id is blank, or is the mark of a failed look-up such as #N/A."""
    lines = "\n" + "\n".join(column.texts)
    marks = {"", *_NOT_AN_ID.findall(lines)}
    if len(marks) == 1:
        return column.blank()
    return column.per_row([text in marks for text in column.texts])


def system_ids(table: Table, *, exact: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The sorted ids, and each row's position among them. `exact` vouches for their spelling."""
    column = table.system
    if column is None:
        return np.array([1]), np.zeros(len(table.rows), dtype=np.int64)
    cells = column.cells
    if cells.dtype.kind == "i" and (cells[1:] >= cells[:-1]).all():
        starts = np.flatnonzero(np.concatenate([[True], cells[1:] != cells[:-1], [True]]))
        lengths = np.diff(starts)
        return cells[starts[:-1]].astype(np.int64), np.repeat(np.arange(len(lengths)), lengths)
    index, names = column.distinct
    if names.dtype.kind != "i":
        names = as_ids(column.texts)
    if names.dtype.kind == "i":
        ids, position = np.unique(names.astype(np.int64), return_inverse=True)
        return ids, position[index]
    _refuse_totals(table, column)
    if not exact:
        _doubt_spellings(column.texts)
    order = np.array(sorted(range(len(names)), key=column.texts.__getitem__))
    names = names[order]
    new = np.concatenate([[True], names[1:] != names[:-1]])
    position = np.empty(len(names), dtype=np.int64)
    position[order] = np.cumsum(new) - 1
    return names[new], position[index]


def _refuse_totals(table: Table, column: Column) -> None:
    last, final_row = column.distinct.codes[-1], len(table.rows) - 1
    if column.texts[last].lower().rstrip(":") in _TOTALS and column.first_with(last) == final_row:
        table.fail(final_row, "this looks like a row of totals. Remove or rename it.")


def _doubt_spellings(texts: list[str]) -> None:
    """A system that is spelt in two ways counts twice, and so does its exposure."""
    # One pass over all ids shows whether any need to be compared one by one.
    lines = unicodedata.normalize("NFKC", "\n".join(texts)).casefold()
    squeezed = _PUNCTUATION.sub("", _LEADING_ZEROS.sub("", lines))
    if len(set(squeezed.split("\n"))) == len(texts):
        return
    texts = list(dict.fromkeys(texts))
    spellings: dict[tuple[str, ...], str] = {}
    pairs = [(spellings.setdefault(loose_key(text), text), text) for text in texts]
    pairs = [(first, text) for first, text in pairs if first != text]
    if pairs:
        first, other = pairs[0]
        more = f", as were {counted(len(pairs) - 1, 'more pair')}" if len(pairs) > 1 else ""
        notify(
            f"The ids {quoted(first)} and {quoted(other)} were read as different systems{more}. "
            "If they are one system, ",
            use(id_match="loose"),
            "; if not, ",
            option(id_match="exact"),
            ".",
            weight=len(pairs) / len(texts),
        )
