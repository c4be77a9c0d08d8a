"""The library's errors and warnings."""

import contextlib
import inspect
import threading
import warnings
from collections.abc import Iterator

_thread = threading.local()


class DataError(ValueError):
    """The data cannot be used. The message names the system, the row, the cause and a remedy.

    Examples
    --------
    >>> try:
    ...     jr.Fleet.from_times([[2.0, 5.0]], end=4.0)
    ... except jr.DataError:
    ...     print("A failure lies after the end of the record.")
    A failure lies after the end of the record.
    """


class ModelError(ValueError):
    """A model is ill-formed: a parameter out of range, a negative hazard, an unsound mix.

    Examples
    --------
    >>> try:
    ...     jr.Weibull(shape=-1.0)
    ... except jr.ModelError as error:
    ...     print(error)
    Weibull: shape must be a positive number, not -1.0.
    """


class FitWarning(UserWarning):
    """A result was returned, but some of its numbers should not be taken at face value.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", jr.FitWarning)  # stop at any doubt
    ...     fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    """


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    heard = getattr(_thread, "heard", None)
    if heard is not None:
        heard.append(message)
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxrel.", "functools")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Keep this thread's messages of `warn` in a list. `catch_warnings` is not safe in threads."""
    outer = getattr(_thread, "heard", None)
    _thread.heard = []
    try:
        yield _thread.heard
    finally:
        _thread.heard = outer
