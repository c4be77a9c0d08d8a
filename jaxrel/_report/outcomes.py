"""Parts of an analysis that may each fail or warn, worked out side by side."""

import dataclasses
from collections.abc import Callable
from typing import Generic, TypeVar

from .._core.errors import held_warnings

R = TypeVar("R")


@dataclasses.dataclass(frozen=True)
class Outcome(Generic[R]):
    """A result with the warnings that it raised, or the reason why there is none."""

    value: R | None
    warnings: tuple[str, ...] = ()
    error: ValueError | None = None

    def notes(self, what: str) -> list[str]:
        return [f"No {what}: {self.error}"] if self.error else list(self.warnings)


def attempt(make: Callable[[], R]) -> Outcome[R]:
    with held_warnings() as heard:
        try:
            return Outcome(make(), tuple(dict.fromkeys(heard)))
        except ValueError as error:
            return Outcome(None, (), error)
