"""Saving and loading: versioned JSON with a checksum."""

import hashlib
import json
import os
from collections.abc import Iterable
from typing import Any

import equinox as eqx

from .._core.atomic import write_atomically
from .._core.backend import double_precision
from .._core.errors import DataError, warn
from .._inference.estimated import AbstractEstimated, ChangedCodeError
from .._reading import limits
from .decoding import MissingClassError, decode
from .encoding import encode
from .records import RECORDS

FORMAT = 1
_SAVED = (eqx.Module, *(record.cls for record in RECORDS.values()))


def _checksum(content: Any) -> str:
    """Hash the content alone, so that spacing and the order of keys may change on the way."""
    text = json.dumps(content, separators=(",", ":"), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


@double_precision
def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a model, a data set, a fit, a bootstrap, a posterior or a study to a JSON file.

    It is exact and atomic. A fit is saved with its data,
    so that it gives every interval and forecast when loaded.

    Parameters
    ----------
    result
        What to save. Your own classes are saved as their name and fields, not their code.
    path
        The file to write. If writing fails, a file that was there stays as it was.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "fleet.json")
    ...     jr.save(jr.datasets.boeing(), path)
    ...     jr.load(path) == jr.datasets.boeing()
    True
    """
    if not isinstance(result, _SAVED):
        raise TypeError(
            f"save(result, path) takes a model, a fit, a study or a data set, or a bootstrap or a "
            f"posterior, not {type(result).__name__}."
        )
    content = encode(result)
    document = {"jaxrel_format": FORMAT, "sha256": _checksum(content), "content": content}
    text = json.dumps(document, indent=1, allow_nan=False) + "\n"
    limits.check_limit(len(text), limits.MAX_FILE_BYTES, of="The saved file", unit="bytes")
    write_atomically(path, text)


@double_precision
def load(path: str | os.PathLike[str], *, classes: Iterable[Any] = ()) -> Any:
    """Read what `save` wrote. Nothing that the file names is imported or run.

    Parameters
    ----------
    path
        The file to read.
    classes
        Your own classes that the saved model uses, and any functions held in their fields. If they
        no longer give the saved log-likelihood, a warning says so, and the result refuses whatever
        would run them.

    Returns
    -------
    The model, data set or result that was saved.

    Raises
    ------
    DataError
        If the file is damaged, is of a newer format, or needs a class that was not passed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.json")
    ...     jr.save(jr.Weibull(scale=100, shape=2), path)
    ...     float(jr.load(path).shape)
    2.0
    """
    given: Iterable[Any] = [classes] if callable(classes) else classes
    own = {thing.__name__: thing for thing in given}
    name = f"The file {os.fspath(path)!r}"
    with open(path, "rb") as file:
        limits.check_limit(
            os.fstat(file.fileno()).st_size, limits.MAX_FILE_BYTES, of=name, unit="bytes"
        )
        data = file.read()
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{name} is damaged, or is not JSON: {error}.") from None
    version = document.get("jaxrel_format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1 or "content" not in document:
        raise DataError(f"{name} was not written by jaxrel.save, or is damaged.")
    if version > FORMAT:
        raise DataError(
            f"{name} is of format {version}, from a newer jaxrel; this one reads up to format "
            f"{FORMAT}. Upgrade jaxrel."
        )
    try:
        if "sha256" in document and document["sha256"] != _checksum(document["content"]):
            raise ValueError('its checksum is wrong (if you edited it, delete the "sha256" line)')
        result = decode(document["content"], own)
        if not isinstance(result, _SAVED):
            raise ValueError("it holds no model, fit, study or data set")
    except MissingClassError as error:
        raise DataError(str(error)) from None
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RuntimeError,
    ) as error:
        raise DataError(f"{name} is damaged: {str(error).rstrip('.')}.") from error
    if isinstance(result, AbstractEstimated):
        try:
            result.require_unchanged()
        except ChangedCodeError as error:
            warn(f"{name} was made with other code than the classes given. {error}")
    return result
