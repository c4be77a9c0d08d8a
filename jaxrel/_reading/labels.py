"""Event labels and system ids. A label that may be a slip is refused, not made a maintenance."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from .._core.errors import DataError
from .._data.fleet import FIRST_MAINTENANCE
from .._data.names import cell_text, edit_distance, listed, quoted
from . import limits
from .notices import notify, spelt
from .records import RESERVED
from .table import Column, Table
from .words import ENTERED, NO

# Rows with a blank label, those that `labels=` leaves out, and those that anything else does.
BLANK, LEFT_OUT, FILTERED = -1, -2, -3
OTHERS = "*"
Labels: TypeAlias = Mapping[object, str | None]

_SYNONYMS = {
    "failure": re.compile(
        r"fail|fault|break ?down|broke|corrective|unplanned|unscheduled"
        r"|^(f|cm|repair(s|ed)?|event)$"
    ),
    "end": re.compile(
        r"censor|suspen(ded|sion$)|^end(ed|$| of\b)"
        r"|^(e|s|c|stop(ped)?|retired|running|ok)$"
    ),
    "entry": ENTERED,
}
_NOT_LABELS = re.compile(r"[\W\d_]*|#.*|n/?a|nan|null|none|true|false|yes|no|y|n")
_INTEGER_LINES = re.compile(r"(?:(?:0|-?[1-9][0-9]{0,17})\n)*+")
_NOT_AN_ID = re.compile(r"\n(#(?:N/A|[A-Z/0]+[!?])|nan|NaN|[nN]/[aA]|null|NULL|None|<NA>)(?=\n|$)")
_TOTALS = ("total", "totals", "grand total", "subtotal", "sum")


def label_key(label: object) -> str:
    text = unicodedata.normalize("NFKC", cell_text(label)).lower().rstrip(". ")
    text = text.replace("\N{MINUS SIGN}", "-")
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def event_codes(
    table: Table,
    column: Column,
    labels: Labels,
    usual: Mapping[str, str],
    likely: Callable[[], Mapping[str, object]],
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's code and the maintenance types. `usual` is the layout's own vocabulary.

    `likely` guesses the options that a refusal or a doubt suggests.
    """
    limits.check_limit(
        len(column.texts),
        100 * limits.MAX_MAINTENANCE_TYPES,
        of=f"Column {quoted(column.name)}",
        unit="different labels",
        remedy="Check that event= names the column of event types.",
    )
    keys = [label_key(text) for text in column.texts]
    given = _spelt_out(labels, keys, usual)
    for key, target in given.items():
        if target and target != key and target not in RESERVED and (meant := _slip_for(target)):
            raise DataError(
                f"labels= maps {quoted(key)} to {quoted(target)}. Did you mean {meant!r}?"
            )
    meanings = [given.get(key, usual.get(key, key)) for key in keys]
    maintenance = tuple(sorted({m for m in meanings if m and m not in RESERVED}))
    limits.check_limit(
        len(maintenance),
        limits.MAX_MAINTENANCE_TYPES,
        of=f"Column {quoted(column.name)}",
        unit="types of maintenance",
        remedy="Check that event= names the column of event types, or group them with labels=.",
    )
    vouched = {*RESERVED, *given, *given.values(), *usual, ""}
    renamed = {key: target for key, target in given.items() if key != target}
    _refuse_doubtful(table, column, keys, vouched, renamed, likely)
    _doubt_others(column, keys, labels, given)
    if "failure" not in meanings and (unvouched := sorted(set(keys) - vouched)):
        notify(
            f"No row of column {quoted(column.name)} is a 'failure', and {listed(unvouched)} "
            "were read as types of maintenance. Say what each label means with labels=.",
            **likely(),
        )
    codes: dict[str | None, int] = {None: LEFT_OUT, "": BLANK}
    codes.update(RESERVED)
    codes.update({label: FIRST_MAINTENANCE + i for i, label in enumerate(maintenance)})
    return np.array([codes[m] for m in meanings], dtype=np.int32)[column.distinct[0]], maintenance


def _spelt_out(labels: Labels, keys: list[str], usual: Mapping[str, str]) -> dict[str, str | None]:
    """`labels` by key, with "*" applied to every label that means nothing by itself."""
    given = {label_key(k): None if v is None else label_key(v) for k, v in labels.items()}
    if OTHERS not in given or OTHERS in keys:
        return given
    meaning = given.pop(OTHERS)
    return dict.fromkeys(set(keys) - {*RESERVED, *usual, ""}, meaning) | given


def _doubt_others(
    column: Column, keys: list[str], labels: Labels, given: Mapping[str, str | None]
) -> None:
    """ "*" would swallow a misspelling of a label that means something else."""
    named = {label_key(label) for label in labels}
    meant = {"failure": "failure"} | {key: given[key] for key in named & given.keys()}
    for key in sorted((set(keys) & given.keys()) - named)[: limits.MAX_MAINTENANCE_TYPES]:
        for known, meaning in meant.items():
            if meaning != given[key] and same_label(key, known):
                notify(
                    f"{quoted(key)} in column {quoted(column.name)} was read with all other "
                    f"labels, but looks like {quoted(known)}. Give it its own entry in labels=."
                )


def bounding_rows(column: Column, labels: Labels) -> np.ndarray:
    """The rows that are no event, such as an end, going by their labels alone."""
    keys = [label_key(text) for text in column.texts]
    usual = {"0": "end", "false": "end"} if column.name.lower() != "c" else {"1": "end"}
    given = _spelt_out(labels, keys, {})
    meanings = [given.get(key, usual.get(key, key)) for key in keys]
    return column.per_row([meaning in RESERVED and meaning != "failure" for meaning in meanings])


def _within(a: str, b: str, slips: int) -> bool:
    short = abs(len(a) - len(b)) <= slips and len(a) <= 40
    return short and edit_distance(a, b) <= slips


def _slip_for(label: str) -> str | None:
    """The reserved label that `label` may be a misspelling of."""
    letters = re.sub(r"[\W_]", "", label)
    return next((w for w in RESERVED if _within(letters, w, 2 if w == "failure" else 1)), None)


def same_label(a: str, b: str) -> bool:
    """Whether two labels look like one typed twice. 'pm1' and 'pm2', or 'check a', do not."""
    a_letters, b_letters = (re.sub(r"[\W_]", "", label) for label in (a, b))
    if a_letters == b_letters:
        return True
    if re.findall(r"\d+|\b\w\b", a.replace("_", " ")) != re.findall(
        r"\d+|\b\w\b", b.replace("_", " ")
    ):
        return False
    return (min(len(a), len(b)) >= 5 or set(a) == set(b)) and _within(a, b, 1)


def _refuse_doubtful(
    table: Table,
    column: Column,
    keys: list[str],
    vouched: set[str | None],
    renamed: Mapping[str, str | None],
    likely: Callable[[], Mapping[str, object]],
) -> None:
    def refuse(key: str, doubt: str, meant: str | None) -> None:
        position = keys.index(key)
        text, guess = quoted(column.texts[position]), likely()
        if isinstance(guessed := guess.get("labels"), Mapping) and _NOT_LABELS.fullmatch(key):
            meant = guessed.get(column.texts[position], meant)
        keep = "" if _NOT_LABELS.fullmatch(key) else f", or {{{text}: {text}}} if it is maintenance"
        table.fail(
            column.first_with(position),
            f"the event {text} {doubt}. Correct it, or say what it means: "
            f"labels={{{text}: {meant!r}}}{keep}."
            + (f" If it counts failures, pass {spelt(**guess)}." if "count" in guess else ""),
            **guess,
        )

    doubtful = [key for key in dict.fromkeys(keys) if key not in vouched]
    for key in doubtful:
        if meant := _slip_for(key):
            refuse(key, f"looks like a misspelling of {meant!r}", meant)
        for meant, pattern in _SYNONYMS.items():
            if pattern.search(key):
                refuse(key, f"may mean {meant!r}", meant)
        if _NOT_LABELS.fullmatch(key):
            meant = "end" if key in NO else "failure"
            refuse(key, "is not 'failure', 'end' or the name of a maintenance", meant)
        for known, meant in renamed.items():
            if len(known) > 2 and _within(key, known, 1):
                refuse(key, f"is not in labels=, though {quoted(known)} is", meant)
    if doubtful:
        counts = dict.fromkeys(keys, 0)
        for key, count in zip(keys, np.bincount(column.distinct[0]), strict=True):
            counts[key] += count
        names = sorted(
            {*doubtful, *filter(None, renamed.values())}, key=lambda k: (counts.get(k, 0), k)
        )
        for pair in itertools.combinations(names, 2):
            rarer, commoner = pair if pair[0] in doubtful else pair[::-1]
            if rarer in doubtful and same_label(rarer, commoner):
                refuse(rarer, f"looks like a misspelling of {quoted(commoner)}", commoner)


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


def system_ids(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The sorted ids, and each row's position among them."""
    column = table.system
    if column is None:
        return np.array([1]), np.zeros(len(table.rows), dtype=np.int64)
    cells = column.cells
    if cells.dtype.kind == "i" and (cells[1:] >= cells[:-1]).all():
        starts = np.flatnonzero(np.concatenate([[True], cells[1:] != cells[:-1], [True]]))
        lengths = starts[1:] - starts[:-1]
        return cells[starts[:-1]].astype(np.int64), np.repeat(np.arange(len(lengths)), lengths)
    index, names = column.distinct
    if names.dtype.kind != "i":
        names = as_ids(column.texts)
    if names.dtype.kind == "i":
        ids, position = np.unique(names.astype(np.int64), return_inverse=True)
        return ids, position[index]
    _check_text_ids(table, column)
    order = np.array(sorted(range(len(names)), key=column.texts.__getitem__))
    names = names[order]
    new = np.concatenate([[True], names[1:] != names[:-1]])
    position = np.empty(len(names), dtype=np.int64)
    position[order] = np.cumsum(new) - 1
    return names[new], position[index]


def _check_text_ids(table: Table, column: Column) -> None:
    texts = column.texts
    last = column.distinct[0][-1]
    if (
        texts[last].lower().rstrip(":") in _TOTALS
        and column.first_with(last) == len(table.rows) - 1
    ):
        table.fail(len(table.rows) - 1, "this looks like a row of totals. Remove or rename it.")
    joined = "\n".join(["", *texts])
    one_case = joined.isascii() and joined in (joined.lower(), joined.upper())
    if one_case and " " not in joined and "\n0" not in joined:
        return
    alike = unicodedata.normalize("NFKC", joined).lower().replace(" ", "")
    keys = re.sub(r"\n0+", "\n", alike).split("\n")[1:]
    if len(set(keys)) == len(keys):
        return
    spellings: dict[str, str] = {}
    for key, text in zip(keys, texts, strict=True):
        other = spellings.setdefault(key, text)
        if other != text:
            notify(
                f"The ids {quoted(other)} and {quoted(text)} were read as different systems. If "
                "they are one system, spell them alike."
            )
            return
