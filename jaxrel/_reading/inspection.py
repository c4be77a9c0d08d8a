"""The options that a file most likely needs, found by following each refusal and doubt."""

import dataclasses
from collections.abc import Mapping

from .._core.errors import DataError
from .._data.fleet import Fleet
from .files import read
from .notices import Advice, Notes
from .sources import in_memory

_MOST_ATTEMPTS = 25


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


def inspect(source: object, options: Mapping[str, object]) -> tuple[Attempt, Attempt]:
    """The reading under `options`, and the best that adding to them gives."""
    source = in_memory(source)
    given = {name: value for name, value in options.items() if value is not None}

    def attempt(options: Mapping[str, object], steps: tuple[Advice, ...]) -> Attempt:
        notes = Notes(quiet=True)
        try:
            return Attempt(options, notes, read(source, options, notes), None, steps)
        except DataError as error:
            return Attempt(options, notes, None, str(error), steps)

    first = current = attempt(given, ())
    readable = first if first.fleet else None
    followed: list[Mapping[str, object]] = []
    while len(followed) < _MOST_ATTEMPTS:
        advice = next((one for one in current.advice if one.options not in followed), None)
        if advice is not None:
            followed.append(advice.options)
            if (changed := _with(current.options, advice.options, given)) != current.options:
                current = attempt(changed, (*current.steps, advice))
                readable = current if current.fleet else readable
        elif readable is None or current is readable:
            break
        else:
            # The advice led nowhere, so go back to the last reading that worked.
            current = readable
    if readable and "unmatched" in readable.options.keys() - given.keys():
        # A later filter may have removed the rows that this was for.
        steps = tuple(step for step in readable.steps if "unmatched" not in step.options)
        plainer = attempt(_with(readable.options, {"unmatched": None}, given), steps)
        if plainer.fleet and plainer.notes.doubts == readable.notes.doubts:
            readable = plainer
    return first, readable or current


def _with(
    options: Mapping[str, object], advice: Mapping[str, object], given: Mapping[str, object]
) -> dict[str, object]:
    """`options` under `advice`, in which None removes one. What the caller `given` prevails."""
    merged = dict(options)
    if advice.keys() & {"time", "gap", "stop"}:
        merged = {k: v for k, v in merged.items() if k not in ("time", "gap", "start", "stop")}
    if advice.get("event") is False and "event" in given:
        return dict(options)
    for name, value in advice.items():
        old, own = merged.get(name), given.get(name)
        if isinstance(value, Mapping) and isinstance(old, Mapping):
            merged[name] = {**old, **value, **(own if isinstance(own, Mapping) else {})}
        elif value is None:
            merged.pop(name, None)
        elif name not in given or name not in merged:
            merged[name] = value
    if merged.get("event") is False:
        merged.pop("labels", None)
    return merged
