"""What the numbers in a column of events mean, by the conventions of other packages."""

from collections.abc import Mapping

from ..._data.names import name_key, quoted
from ..notices import assume
from ..values import looks, words
from ..values.cells import CellReader
from ..values.looks import last_rows
from ..values.table import Column
from ..values.words import says
from .labels import label_key

_INDICATOR = {"1": "failure", "true": "failure", "0": "end", "false": "end"}
_INDICATOR_NAMES = ("event", "status", "failure", "failed")


def vam_vocabulary(column: Column) -> dict[str, str]:
    """VAM's types: -1 a failure, 0 an end, and k the k-th kind of maintenance."""
    keys = {label_key(text) for text in column.texts} - {""}
    if "-1" not in keys or not all(key.isdecimal() for key in keys - {"-1"}):
        return {}
    return {key: f"pm{key}" for key in keys} | {"-1": "failure", "0": "end"}


def vocabulary(
    cells: CellReader,
    clock: Column,
    event: Column,
    options: Mapping[str, object],
    *,
    intervals: bool,
) -> Mapping[str, str]:
    """What numeric labels mean. Conventions disagree, so the name or the rows must settle it."""
    name = name_key(event.name)
    if name_key(clock.name) == "x" and name == "c":
        return {"0": "failure", "1": "end"}
    if name == "type" and vam_vocabulary(event):
        return vam_vocabulary(event)
    if not all(label_key(text) in _INDICATOR for text in event.texts if text):
        return {}
    if name in _INDICATOR_NAMES:
        return _INDICATOR
    of_failures = says(words.FAILED, event.name) and not says(words.NO_FAILURE, event.name)
    if intervals and of_failures:
        return _INDICATOR
    yes = None if "labels" in options else looks.truths(event)
    if yes is None or yes.all():
        return {}
    early = ~last_rows(cells, clock)
    if early.any() and yes[early].all():
        assume(f"In {quoted(event.name)}, 1 is a failure, and 0, which is always last, the end.")
        return _INDICATOR
    return {}
