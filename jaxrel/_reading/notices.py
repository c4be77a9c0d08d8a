"""The record that a reading keeps as it goes, and from which the fleet's account is made."""

import contextlib
import contextvars
import dataclasses
from collections.abc import Iterator, Mapping
from typing import NamedTuple, NoReturn

import numpy as np

from .._core.errors import DataError, warn
from .._data.account import Account, LeftOut

# With several tables, a row's number carries that of its table, in multiples of this.
TABLE_ROWS = 10**9
REGISTER = 10**6
_ROWS_NAMED = 5


class Advice(NamedTuple):
    """A doubt or a refusal, with the options that most likely settle it."""

    message: str
    options: Mapping[str, object]


@dataclasses.dataclass
class Notes:
    """The account so far. A `quiet` reading keeps its doubts without warning of them."""

    quiet: bool = False
    account: Account = dataclasses.field(default_factory=Account)
    doubts: list[Advice] = dataclasses.field(default_factory=list)
    remedy: Mapping[str, object] = dataclasses.field(default_factory=dict)


_NOTES: contextvars.ContextVar[Notes] = contextvars.ContextVar("notes")


@contextlib.contextmanager
def taking_notes(notes: Notes) -> Iterator[Notes]:
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def _notes() -> Notes:
    return _NOTES.get(None) or Notes()


def account() -> Account:
    return _notes().account


def state(**facts: object) -> None:
    """Set fields of the account."""
    _notes().account = dataclasses.replace(account(), **facts)  # type: ignore[arg-type]


def assume(text: str) -> None:
    if text not in account().assumptions:
        state(assumptions=(*account().assumptions, text))


def leave_out(rows: np.ndarray, reason: str) -> None:
    if rows.size:
        state(left_out=(*account().left_out, LeftOut(reason, rows.size, rows_named(rows))))


def notify(message: str, /, **remedy: object) -> None:
    """Record a doubt, and warn of it."""
    if message not in account().doubts:
        state(doubts=(*account().doubts, message))
        _notes().doubts.append(Advice(message, remedy))
        if not _notes().quiet:
            warn(message, UserWarning)


def refuse(message: str, /, **remedy: object) -> NoReturn:
    _notes().remedy = remedy
    raise DataError(message) from None


def spelt(**options: object) -> str:
    """Options as they are typed in a call."""
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def row_name(number: int) -> str:
    """Such as "row 7", "row 7 of log 2" or "row 7 of the register"."""
    table, row = divmod(int(number), TABLE_ROWS)
    whose = " of the register" if table == REGISTER else f" of log {table}" if table else ""
    return f"row {row}{whose}"


def rows_named(rows: np.ndarray) -> str:
    more = f" and {rows.size - _ROWS_NAMED:,} more" if rows.size > _ROWS_NAMED else ""
    return ", ".join(map(row_name, rows[:_ROWS_NAMED])) + more
