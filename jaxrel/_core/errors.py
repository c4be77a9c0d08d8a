"""The library's errors and warnings."""

import contextlib
import inspect
import threading
import warnings
from collections.abc import Iterator

_thread = threading.local()


class DataError(ValueError):
    """The data cannot be used. The message names the system, the row, the cause and a remedy."""


class ModelError(ValueError):
    """A model is ill-formed: a parameter out of range, a negative hazard, an unsound mix."""


class FitWarning(UserWarning):
    """A result was returned, but some of its numbers should not be taken at face value."""


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    if (heard := getattr(_thread, "heard", None)) is not None:
        heard.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxrel.", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Keep this thread's messages of `warn` in a list. `catch_warnings` is not safe in threads."""
    outer, _thread.heard = getattr(_thread, "heard", None), []
    try:
        yield _thread.heard
    finally:
        _thread.heard = outer
