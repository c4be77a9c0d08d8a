"""The labels of events. One that may be a slip is refused, and not made a type of maintenance."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from typing import NoReturn, TypeAlias

import numpy as np

from ..._core.messages import Message, Part, option
from ..._data.fleet import FIRST_MAINTENANCE
from ..._data.names import cell_text, counted, edit_distance, quoted
from .. import limits
from ..notices import current, notify, refuse
from ..values.codes import BLANK, LEFT_OUT, RESERVED
from ..values.table import Column, Table

OTHERS = "*"
# As many as fit on a line of a message.
_LABELS_NAMED = 8
Labels: TypeAlias = Mapping[object, str | None]

# English labels that are too likely a failure, an end or an entry to pass for maintenance.
_NO_MAINTENANCE = re.compile(
    r"fail|fault|break ?down|broke|corrective|unplanned|unscheduled|censor|suspen(ded|sion$)"
    r"|^end(ed|$| of\b)|^(f|cm|repair(s|ed)?|event|e|s|c|stop(ped)?|retired|running|ok)$"
    r"|^(start(ed)?|begin|enter(ed)?)$"
)
_NOT_LABELS = re.compile(r"[\W\d_]*|#.*|n/?a|nan|null|none|true|false|yes|no|y|n")


def label_key(label: object) -> str:
    text = unicodedata.normalize("NFKC", cell_text(label)).lower().rstrip(". ")
    text = text.replace("\N{MINUS SIGN}", "-")
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def event_codes(
    table: Table,
    column: Column,
    labels: Labels,
    usual: Mapping[str, str],
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's code and the maintenance types. `usual` is the layout's own vocabulary."""
    limits.check_limit(
        len(column.texts),
        100 * limits.MAX_MAINTENANCE_TYPES,
        of=f"Column {quoted(column.name)}",
        unit="different labels",
        remedy=Message("Check that ", option("event"), " names the column of event types."),
    )
    keys = [label_key(text) for text in column.texts]
    given = _spelt_out(labels, keys, usual)
    for key, target in given.items():
        meant = _slip_for(target) if target and target != key and target not in RESERVED else None
        if meant:
            refuse(
                option("labels"),
                f" maps {quoted(key)} to {quoted(target)}. Did you mean {meant!r}?",
            )
    meanings = [given.get(key, usual.get(key, key)) for key in keys]
    maintenance = tuple(sorted({m for m in meanings if m and m not in RESERVED}))
    limits.check_limit(
        len(maintenance),
        limits.MAX_MAINTENANCE_TYPES,
        of=f"Column {quoted(column.name)}",
        unit="types of maintenance",
        remedy=Message(
            "Check that ",
            option("event"),
            " names the column of event types, or group them with ",
            option("labels"),
            ".",
        ),
    )
    vouched = {*RESERVED, *given, *given.values(), *usual, ""}
    renamed = {key: target for key, target in given.items() if key != target}
    stated = {*RESERVED, *given, *usual, ""}
    current().meanings = {
        text: meaning for text, meaning in zip(column.texts, meanings, strict=True) if meaning != ""
    }
    current().stated_labels = stated
    if current().strict and not stated.issuperset(keys):
        first = next(i for i, key in enumerate(keys) if key not in stated)
        table.fail(
            column.first_with(first),
            f"the label {quoted(column.texts[first])} in column {quoted(column.name)} has no "
            "meaning yet. ",
            _ask_for_meanings(column, keys, stated),
        )
    _refuse_doubtful(table, column, keys, vouched, renamed)
    _doubt_others(column, keys, labels, given)
    if "failure" not in meanings and not vouched.issuperset(keys):
        notify(
            f"No row of column {quoted(column.name)} is a 'failure', and its labels were read as "
            "types of maintenance. ",
            _ask_for_meanings(column, keys, vouched),
            weight=1.0,
        )
    codes: dict[str | None, int] = {None: LEFT_OUT, "": BLANK}
    codes.update(RESERVED)
    codes.update({label: FIRST_MAINTENANCE + i for i, label in enumerate(maintenance)})
    return np.array([codes[m] for m in meanings], dtype=np.int32)[
        column.distinct.codes
    ], maintenance


def _rows_by_key(column: Column, keys: list[str]) -> Counter[str]:
    rows: Counter[str] = Counter()
    for key, count in zip(keys, np.bincount(column.distinct.codes).tolist(), strict=True):
        rows[key] += count
    return rows


def _ask_for_meanings(column: Column, keys: list[str], known: Collection[str | None]) -> Message:
    """A request to say what the labels mean that are not `known`, the commonest first."""
    open_labels = [x for x in _rows_by_key(column, keys).most_common() if x[0] not in known]
    named = ", ".join(
        f"{quoted(column.texts[keys.index(key)])} ({counted(rows, 'row')})"
        for key, rows in open_labels[:_LABELS_NAMED]
    )
    if len(open_labels) > _LABELS_NAMED:
        named += f" and {len(open_labels) - _LABELS_NAMED:,} more"
    return Message(
        "Say with ",
        option("labels"),
        " whether each of these is a 'failure', an 'end', a type of maintenance or nothing: "
        f"{named}.",
    )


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
                    f"labels, but looks like {quoted(known)}. Give it its own entry in ",
                    option("labels"),
                    ".",
                )


def bounding_rows(column: Column, labels: Labels) -> np.ndarray:
    """The rows that are no event, such as an end, going by their labels alone."""
    keys = [label_key(text) for text in column.texts]
    usual = {"0": "end", "false": "end"} if column.name.lower() != "c" else {"1": "end"}
    given = _spelt_out(labels, keys, {})
    meanings = [given.get(key, usual.get(key, key)) for key in keys]
    return column.per_row([meaning in RESERVED and meaning != "failure" for meaning in meanings])


def _within(a: str, b: str, slips: int) -> bool:
    # A longer text is a remark, and the work of comparing grows with the square of its length.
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
    # Short words that differ by a letter, such as "seal" and "seat", are often different words.
    return (min(len(a), len(b)) >= 5 or set(a) == set(b)) and _within(a, b, 1)


def _refuse_doubtful(
    table: Table,
    column: Column,
    keys: list[str],
    vouched: set[str | None],
    renamed: Mapping[str, str | None],
) -> None:
    """Refuse a label that nobody vouched for, if it is unlikely to be a type of maintenance."""

    def refuse_label(key: str, *cause: Part) -> NoReturn:
        position = keys.index(key)
        text = quoted(column.texts[position])
        table.fail(column.first_with(position), f"the event {text} ", *cause)

    def refuse_slip(key: str, original: str, meant: str | None) -> NoReturn:
        text = column.texts[keys.index(key)]
        refuse_label(
            key,
            f"looks like a misspelling of {quoted(original)}. Correct it, or say what it means: ",
            option(labels={text: meant}),
            ", or ",
            option(labels={text: text}),
            " if it is maintenance.",
        )

    doubtful = [key for key in dict.fromkeys(keys) if key not in vouched]
    for key in doubtful:
        reserved = _slip_for(key)
        if reserved:
            refuse_slip(key, reserved, reserved)
        if _NO_MAINTENANCE.search(key) or _NOT_LABELS.fullmatch(key):
            cause = "is not 'failure' or 'end', and may be no maintenance. "
            refuse_label(key, cause, _ask_for_meanings(column, keys, vouched))
        for known in renamed:
            if len(known) > 2 and _within(key, known, 1):
                cause = f"has no stated meaning, though {quoted(known)} has. "
                refuse_label(key, cause, _ask_for_meanings(column, keys, vouched))
    if doubtful:
        rows = _rows_by_key(column, keys)
        names = sorted({*doubtful, *filter(None, renamed.values())}, key=lambda k: (rows[k], k))
        for first, second in itertools.combinations(names, 2):
            rarer, commoner = (first, second) if first in doubtful else (second, first)
            if rarer in doubtful and same_label(rarer, commoner):
                refuse_slip(rarer, commoner, commoner)
