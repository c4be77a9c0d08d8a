"""Telling someone who is watching that a long wait is not a hang."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

# A shorter wait shows nothing, since a line that flashes by cannot be read.
QUIET_SECONDS = 2.0

_showing = threading.Lock()  # one line is enough, for nested waits and for other threads
_bars: list[object] = []


def is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextlib.contextmanager
def waiting(what: str) -> Iterator[None]:
    """After two seconds, show the time so far in a terminal or a notebook, and then clear it."""
    if not is_watched() or not _showing.acquire(blocking=False):
        yield
        return
    done = threading.Event()
    start = time.monotonic()

    def show() -> None:
        line = ""
        pause = QUIET_SECONDS
        while not done.wait(pause):
            line = f"{what}: {time.monotonic() - start:.0f} s"
            pause = 0.5
            if not _bars:
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    try:
        thread.start()
        yield
    finally:
        done.set()
        thread.join()
        _showing.release()


@contextlib.contextmanager
def counting(total: int, done: int, unit: str, shown: bool | None) -> Iterator["tqdm"]:
    """A progress bar, which takes the place of the time."""
    from tqdm import tqdm

    hidden = not (is_watched() if shown is None else shown)
    delay = 0 if shown else QUIET_SECONDS
    with tqdm(
        total=total, initial=done, unit=unit, delay=delay, leave=False, disable=hidden
    ) as bar:
        _bars.append(bar)
        try:
            yield bar
        finally:
            _bars.pop()
