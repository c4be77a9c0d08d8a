"""A cached property that holds no lock."""

import functools
from typing import Any, TypeVar

Value = TypeVar("Value")


class cached(functools.cached_property[Value]):
    """`functools.cached_property` with no lock.

    On Python 3.11 the standard one locks its whole class, so fits in threads would queue.
    """

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))
