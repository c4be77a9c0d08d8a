"""The options that say how a table is laid out. `read_csv` documents them."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, cast

from .._core.errors import DataError
from .._core.messages import Message, option
from .calendar import SECONDS_IN
from .names import listed, quoted

# Several names are a date and a time of day, or one column as different logs call it.
Names: TypeAlias = str | Sequence[str]


class TableOptions(TypedDict, total=False):
    """The keyword arguments that every reader of a table takes, with their types."""

    system: Names | Literal[False]
    time: Names
    gap: Names
    start: Names
    stop: Names
    event: Names | Literal[False]
    labels: Mapping[Any, str | None]
    count: Names | Literal[False]
    cause: Names
    restored: Names | Literal[False]
    downtime: Names
    downtime_unit: str
    where: Mapping[str, object]
    exclude: Mapping[str, object]
    aliases: Mapping[Any, Any]
    id_match: Literal["exact", "loose"]
    entry: object
    end: object
    in_service: object
    retired: object
    register: object
    register_sheet: str
    register_system: Names
    unmatched: Literal["refuse", "drop", "after-end"]
    unit: str
    columns: Sequence[str]
    ignore: Sequence[str]
    categories: Sequence[str]
    ties: Literal["keep", "drop-duplicates", "merge"]
    decimal: Literal[".", ","]
    date_format: str
    recipe: str | os.PathLike[str]


# The options that only a file takes.
FILE_OPTIONS = ("sheet", "encoding", "separator")


_CHOICES = {
    "unit": tuple(SECONDS_IN),
    "ties": ("keep", "drop-duplicates", "merge"),
    "unmatched": ("refuse", "drop", "after-end"),
    "downtime_unit": tuple(SECONDS_IN),
    "id_match": ("exact", "loose"),
    "decimal": (".", ","),
}
_MAPPINGS = {
    "labels": {"PM01": "failure", "PM02": "pm"},
    "where": {"status": "Completed"},
    "exclude": {"status": "Cancelled"},
    "aliases": {"Pump one": "P-1"},
}


def checked(options: Mapping[str, object]) -> TableOptions:
    """Refuse unknown options and values, and leave out those that are None."""
    known = TableOptions.__annotations__
    unknown = sorted(options.keys() - known.keys())
    if unknown:
        raise TypeError(f"Unknown option {listed(unknown)}. Choose from {listed(known, 40)}.")
    given = {name: value for name, value in options.items() if value is not None}
    for name, choices in _CHOICES.items():
        if name in given and given[name] not in choices:
            fault = f" must be one of {listed(choices)}, not {quoted(given[name])}."
            raise DataError(Message(option(name), fault))
    for name, example in _MAPPINGS.items():
        if not isinstance(given.get(name, {}), Mapping):
            raise DataError(Message(option(name), f" must be a mapping, such as {example}."))
    for name in ("columns", "ignore", "categories"):
        if isinstance(given.get(name), str):
            given[name] = [given[name]]
    return cast(TableOptions, given)
