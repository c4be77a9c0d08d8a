"""The options that a file needs before it can be read at all, as far as its columns show them.

Only what is plain from the names and values is tried: the times, the ids and the in-service dates.
No option that says what a label means, drops rows or settles a doubt is ever suggested.
"""

import dataclasses
from collections.abc import Collection, Mapping

from .._core.errors import DataError
from .._core.messages import message_of
from .._data.fleet import Fleet
from .files import read
from .notices import Advice, Notes

_CLOCKS = ("time", "gap", "start", "stop")
OF_THE_CLOCK = ("date_format", "in_service", "entry", "end", "retired")


@dataclasses.dataclass(frozen=True)
class Attempt:
    """One reading: a `fleet`, or else the `problem`. `steps` led here from the caller's options."""

    options: Mapping[str, object]
    notes: Notes
    fleet: Fleet | None
    problem: str | None
    steps: tuple[Advice, ...] = ()

    @property
    def advice(self) -> list[Advice]:
        refusal = [Advice(self.problem, self.notes.remedy)] if self.problem else []
        return [one for one in (*refusal, *self.notes.doubts) if one.options]


def try_reading(source: object, options: Mapping[str, object], *, strict: bool = False) -> Attempt:
    """Read without raising or warning."""
    notes = Notes(quiet=True, strict=strict)
    try:
        return Attempt(options, notes, read(source, options, notes), None)
    except DataError as error:
        return Attempt(options, notes, None, message_of(error))


def with_suggestions(
    source: object, first: Attempt, only: Collection[str] | None = None
) -> Attempt:
    """The reading that following the advice of each refusal leads to. Given options stay.

    With `only`, advice on any other option is passed over.
    """
    current, tried = first, [first.options]
    while True:
        for advice in current.advice:
            changed = _with(current.options, advice.options, first.options)
            if changed not in tried and (only is None or advice.options.keys() <= set(only)):
                break
        else:
            return current
        tried.append(changed)
        reading = try_reading(source, changed, strict=first.notes.strict)
        steps = [step for step in current.steps if step.options.keys() <= changed.keys()]
        current = dataclasses.replace(reading, steps=(*steps, advice))


def _with(
    options: Mapping[str, object], advice: Mapping[str, object], given: Mapping[str, object]
) -> dict[str, object]:
    if not advice.keys() & set(_CLOCKS):
        return {**options, **advice, **given}
    if given.keys() & set(_CLOCKS):
        return dict(options)
    # A window that was guessed under another clock has lost its reason.
    kept = {name: x for name, x in options.items() if name not in (*_CLOCKS, *OF_THE_CLOCK)}
    return {**kept, **advice, **given}
