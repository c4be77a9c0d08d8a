"""Parts of an analysis that may each fail or warn without stopping the others."""

import dataclasses
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from .._core.errors import held_warnings
from .._core.messages import Message, message_of

R = TypeVar("R")


@dataclasses.dataclass(frozen=True)
class Outcome(Generic[R]):
    """A result with the warnings that it raised, or the reason why there is none."""

    value: R | None
    warnings: tuple[str, ...] = ()
    error: ValueError | None = None

    @property
    def reason(self) -> str:
        """The message of the error, if there is one."""
        return "" if self.error is None else message_of(self.error)

    def notes(self, what: str) -> list[str]:
        """What to tell the user about the result, which is called `what`."""
        return [Message(f"No {what}: ", self.reason)] if self.error else list(self.warnings)


def attempt(make: Callable[..., R], *arguments: Any) -> Outcome[R]:
    """Call `make`, and keep its warnings and any `ValueError` in place of raising them."""
    with held_warnings() as heard:
        try:
            return Outcome(make(*arguments), tuple(dict.fromkeys(heard)))
        except ValueError as error:
            return Outcome(None, (), error)
