"""The options that say how a table is laid out. `read_csv` documents them."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, cast

from .._core.errors import DataError
from .calendar import SECONDS_IN
from .names import listed, quoted

# Several names are a date and a time of day, or one column as different logs call it.
Names: TypeAlias = str | Sequence[str]


class TableOptions(TypedDict, total=False):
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
    where: Mapping[str, object]
    entry: object
    end: object
    in_service: object
    retired: object
    register: object
    register_sheet: str
    register_system: str
    unmatched: Literal["refuse", "drop"]
    unit: str
    columns: Sequence[str]
    categories: Sequence[str]
    ties: Literal["keep", "drop-duplicates", "merge"]
    decimal: Literal[".", ","]
    date_format: str


_CHOICES = {
    "unit": tuple(SECONDS_IN),
    "ties": ("keep", "drop-duplicates", "merge"),
    "unmatched": ("refuse", "drop"),
    "decimal": (".", ","),
}
_MAPPINGS = {"labels": "{'PM01': 'failure', 'PM02': 'pm'}", "where": "{'status': 'Completed'}"}


def checked(options: Mapping[str, object]) -> TableOptions:
    """Refuse unknown options and values, and leave out those that are None."""
    known = TableOptions.__annotations__
    if unknown := options.keys() - known.keys():
        raise TypeError(
            f"Unknown option {listed(sorted(unknown))}. Choose from {listed(known, 30)}."
        )
    given = {name: value for name, value in options.items() if value is not None}
    for name, choices in _CHOICES.items():
        if name in given and given[name] not in choices:
            raise DataError(f"{name}= must be one of {listed(choices)}, not {quoted(given[name])}.")
    for name, example in _MAPPINGS.items():
        if not isinstance(given.get(name, {}), Mapping):
            raise DataError(f"{name}= must be a mapping, such as {example}.")
    for name in ("columns", "categories"):
        if isinstance(given.get(name), str):
            given[name] = [given[name]]
    return cast(TableOptions, given)
