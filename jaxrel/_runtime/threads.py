"""Work on several cores, under the settings of the thread that asked for it."""

import functools
import itertools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, cast

from .._core.backend import with_present_settings

R = TypeVar("R")


@functools.cache
def cores() -> int:
    """Count the cores on which this process may run."""
    try:
        return len(os.sched_getaffinity(0))
    except AttributeError:  # macOS and Windows
        return os.cpu_count() or 1


def side_by_side(
    calls: Sequence[Callable[[], R]],
    threads: int | None = None,
    finished: Callable[[int], object] | None = None,
) -> list[R]:
    """The results of the calls. Each thread, this one too, takes the next when it is free.

    After an error or Ctrl-C no further call begins, and `is_cancelled` tells those under way.
    """
    waiting = enumerate(calls)
    results: list[R | None] = [None] * len(calls)
    own = list(itertools.islice(waiting, 1))  # the first call's warnings point at the user's line
    cancelled = threading.Event()
    errors: list[BaseException] = []

    def work(*first: tuple[int, Callable[[], R]]) -> None:
        outer = getattr(_state, "cancelled", None)
        _state.cancelled = cancelled
        try:
            for index, call in itertools.chain(first, waiting):
                if cancelled.is_set():
                    return
                results[index] = call()
                if finished:
                    finished(index)
        except BaseException as error:
            errors.append(error)
            cancelled.set()
        finally:
            _state.cancelled = outer

    helpers = []
    try:
        for _ in range(1, min(threads or cores(), len(calls))):
            helpers.append(_pool().submit(with_present_settings(work)))
    except RuntimeError:
        pass  # no pool takes work once the main thread has ended, so this thread does it all
    try:
        work(*own)
        for helper in helpers:
            # One that never began, as the pool was busy, has nothing left to do.
            if not helper.cancel():
                helper.result()
    except BaseException:
        cancelled.set()
        raise
    if errors:
        raise errors[0]
    return cast(list[R], results)


def is_cancelled() -> bool:
    """Whether the `side_by_side` that runs this call has met an error or Ctrl-C."""
    cancelled = getattr(_state, "cancelled", None)
    return cancelled is not None and cancelled.is_set()


_state = threading.local()


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(2 * cores(), "jaxrel")
