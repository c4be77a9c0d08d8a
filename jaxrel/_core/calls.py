"""The public call that is under way in a thread.

A user's code is fingerprinted once in each public call, so that all the steps of the call run the
same version of it.
"""

import contextlib
import itertools
import threading
from collections.abc import Hashable, Iterator


class Call:
    """The versions of user code that one public call has seen."""

    _numbers = itertools.count()

    def __init__(self) -> None:
        self.number = next(self._numbers)
        self.versions: dict[Hashable, Hashable] = {}


class _Thread(threading.local):
    call: Call | None = None


_thread = _Thread()


def present_call() -> Call | None:
    """The call that is under way in this thread, if any."""
    return _thread.call


@contextlib.contextmanager
def within(call: Call | None) -> Iterator[None]:
    """Run as part of a call; or with None outside any, as a user's plain Python must."""
    outer = _thread.call
    _thread.call = call
    try:
        yield
    finally:
        _thread.call = outer


@contextlib.contextmanager
def one_call() -> Iterator[Call]:
    """Begin a public call, unless one is under way."""
    call = _thread.call or Call()
    with within(call):
        yield call
