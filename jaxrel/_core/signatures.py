"""Signatures that can be read in `help()` and in a notebook.

Python prints a type alias in full, so that `ArrayLike` alone fills several lines. The signatures of
public functions therefore show only names and defaults. Type checkers read the source, and
`__annotations__` stays as it is.
"""

import inspect
from collections.abc import Iterable, Iterator
from typing import Any


def hide_annotations(exported: Iterable[object]) -> None:
    """Leave the types out of the signatures of these functions, and of these classes' methods."""
    for item in exported:
        for function in _functions_of(item):
            if "__signature__" not in vars(function):
                function.__signature__ = _without_annotations(inspect.signature(function))


def _functions_of(item: object) -> Iterator[Any]:
    """A function itself, or the constructor and the public methods that jaxrel gives a class."""
    if inspect.isfunction(item):
        yield item
    if not inspect.isclass(item):
        return
    for base in item.__mro__:
        if not base.__module__.startswith("jaxrel."):
            continue
        for name, member in vars(base).items():
            function = member.__func__ if isinstance(member, classmethod | staticmethod) else member
            if inspect.isfunction(function) and (name == "__init__" or not name.startswith("_")):
                yield function


def _without_annotations(signature: inspect.Signature) -> inspect.Signature:
    parameters = signature.parameters.values()
    return inspect.Signature([x.replace(annotation=x.empty) for x in parameters])
