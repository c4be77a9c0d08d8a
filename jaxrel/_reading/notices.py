"""The notes that a reading keeps as it goes, and from which the fleet's account is made."""

import contextvars
import dataclasses
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._core.errors import DataError, warn
from .._core.messages import Message, Part
from .._data.account import Account, LeftOut

# With several tables, a row's number carries that of its table, in multiples of this.
TABLE_ROWS = 10**9
# The number of the register among the tables, beyond that of any log.
REGISTER = 10**6
# A doubt is worth a warning if it may change the failures or the exposure by this share. That is
# the standard error of a rate from 400 failures.
MATERIAL = 0.05
# The weight of a doubt whose size cannot be worked out, which only decides the order of doubts.
_UNKNOWN_WEIGHT = 0.25
# The weight of a loss of data, which comes before all else.
FIRST = 2.0
# As many as fit on a line of a message.
_ROWS_NAMED = 5


class Advice(NamedTuple):
    """A doubt or a refusal, with any options that may be tried without asking the user."""

    message: str
    options: Mapping[str, object]


@dataclasses.dataclass
class Notes:
    """How far a reading has come. Within `with notes:`, the functions of this module write to it.

    The doubts are raised as warnings at the end, the largest first, unless the reading is `quiet`.
    """

    quiet: bool = False

    # What a recipe asks of the reading: to refuse any label whose meaning was not stated, to refuse
    # a new value in a filtered column, and to move a stated end that a later export has passed.
    strict: bool = False
    expected_values: Mapping[str, list[str]] = dataclasses.field(default_factory=dict)
    end_may_move: bool = False

    account: Account = dataclasses.field(default_factory=Account)
    doubts: list[Advice] = dataclasses.field(default_factory=list)
    # The options to try after a refusal.
    remedy: Mapping[str, object] = dataclasses.field(default_factory=dict)
    # The events that found no place in the fleet, by reason.
    lost: Counter[str] = dataclasses.field(default_factory=Counter)
    # The name of the column that has each role, and the values of each column that is filtered.
    roles: dict[str, str] = dataclasses.field(default_factory=dict)
    filtered_values: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    # The end of the records, if it was given as one date.
    stated_end: np.datetime64 | None = None
    # What each label of the column of events was read as, and those whose meaning was stated.
    meanings: dict[str, str | None] = dataclasses.field(default_factory=dict)
    stated_labels: Collection[str] = ()
    # The tables that were read, logs first, each after a line that says where it is from.
    tables: list[tuple[str, Any]] = dataclasses.field(default_factory=list)
    # The orders of day, month and year in which columns of dates were read.
    date_orders: set[str] = dataclasses.field(default_factory=set)
    # The moment and the code of each row that counts, once the times have been read.
    events: tuple[np.ndarray, np.ndarray] | None = None
    # The first and the last moment of observation of any system.
    window: np.ndarray | None = None
    # A doubt about the code page, which matters only if a label or an id depends on it.
    code_page: Message | None = None

    def __enter__(self) -> "Notes":
        self._token = _NOTES.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _NOTES.reset(self._token)
        if not self.quiet:
            for doubt in self.account.doubts:
                warn(doubt, UserWarning)


_NOTES: contextvars.ContextVar[Notes] = contextvars.ContextVar("notes")


def current() -> Notes:
    """The notes of the reading under way. Outside one, what is noted is discarded."""
    return _NOTES.get(None) or Notes()


def account() -> Account:
    return current().account


def state(**facts: object) -> None:
    """Set fields of the account."""
    current().account = dataclasses.replace(account(), **facts)  # type: ignore[arg-type]


def assume(*parts: Part) -> None:
    """Record a choice that the reader made."""
    if Message(*parts) not in account().assumptions:
        state(assumptions=(*account().assumptions, Message(*parts)))


def leave_out(rows: np.ndarray, *reason: Part) -> None:
    """Record rows that are not in the fleet. The reason completes "3 rows ..."."""
    if rows.size:
        entry = LeftOut(Message(*reason), rows.size, rows_named(rows))
        state(left_out=(*account().left_out, entry))


def note_column(name: str, *parts: Part) -> None:
    """Record something about a column that matters only once the column is used."""
    state(column_notes={**account().column_notes, name: Message(*parts)})


def notify(*parts: Part, weight: float = _UNKNOWN_WEIGHT, **remedy: object) -> None:
    """Record a doubt. `weight` is the share at stake, and a small one makes it an assumption."""
    message, notes = Message(*parts, weight=weight), current()
    if weight < MATERIAL:
        assume(message)
    elif message not in notes.account.doubts:
        notes.doubts.append(Advice(message, remedy))
        notes.doubts.sort(key=lambda doubt: -Message.weight_of(doubt.message))
        state(doubts=tuple(doubt.message for doubt in notes.doubts))


def refuse(*parts: Part, **remedy: object) -> NoReturn:
    """Raise a `DataError`. The options in `remedy` may be tried without asking the user."""
    current().remedy = remedy
    raise DataError(Message(*parts)) from None


def row_name(number: int) -> str:
    """Such as "row 7", "row 7 of log 2" or "row 7 of the register"."""
    table, row = divmod(int(number), TABLE_ROWS)
    if table == REGISTER:
        return f"row {row} of the register"
    return f"row {row} of log {table}" if table else f"row {row}"


def rows_named(rows: np.ndarray) -> str:
    more = f" and {rows.size - _ROWS_NAMED:,} more" if rows.size > _ROWS_NAMED else ""
    return ", ".join(map(row_name, rows[:_ROWS_NAMED])) + more
