"""The options that say how a table is laid out. `read_csv` documents them."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from .._core.errors import DataError
from .names import listed, quoted

SECONDS_IN = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86_400.0,
    "weeks": 7 * 86_400.0,
    "years": 365.25 * 86_400.0,
}


class TableOptions(TypedDict, total=False):
    system: str | Literal[False]
    time: str
    gap: str
    start: str
    stop: str
    event: str | Literal[False]
    labels: Mapping[Any, str | None]
    entry: Any
    end: Any
    in_service: Any
    unit: str
    columns: Sequence[str]
    categories: Sequence[str]
    ties: Literal["keep", "drop-duplicates", "merge"]
    decimal: Literal[".", ","]
    date_format: str


_CHOICES = {
    "unit": tuple(SECONDS_IN),
    "ties": ("keep", "drop-duplicates", "merge"),
    "decimal": (".", ","),
}


def checked(options: Mapping[str, Any]) -> TableOptions:
    """Refuse unknown options and values, and leave out those that are None."""
    known = TableOptions.__annotations__
    if unknown := options.keys() - known.keys():
        raise TypeError(
            f"Unknown option {listed(sorted(unknown))}. Choose from {listed(known, 20)}."
        )
    given: Any = {name: value for name, value in options.items() if value is not None}
    for name, choices in _CHOICES.items():
        if name in given and given[name] not in choices:
            raise DataError(f"{name}= must be one of {listed(choices)}, not {quoted(given[name])}.")
    if not isinstance(given.get("labels", {}), Mapping):
        raise DataError("labels= must be a mapping, such as {'PM01': 'failure', 'PM02': 'pm'}.")
    for name in ("columns", "categories"):
        if isinstance(given.get(name), str):
            given[name] = [given[name]]
    return given
