"""Options and messages in the words of the page."""

from collections.abc import Mapping
from typing import Any

from .._core.messages import Message, Remedy, opens_sentence
from .._data.names import listed, quoted
from .choices import LOG_ROLES

# The control that sets each option, where that is not a column's role.
_CONTROLS = LOG_ROLES | {
    "labels": "Labels",
    "where": "Filter",
    "exclude": "Filter",
    "columns": "Keep",
    "register": "A register of systems",
    "register_system": "System id",
    "register_sheet": "Files",
    "sheet": "Files",
    "entry": "Records start",
    "end": "Records end",
    "unit": "Unit of time",
    "downtime_unit": "Unit of outages",
    "ties": "Events at one time",
    "unmatched": "Rows that have no place",
    "id_match": "Ids spelt alike",
    "decimal": "Decimal mark",
    "date_format": "Format of dates",
    "encoding": "Code page",
    "separator": "Separator",
    "failure_cost": "Cost of a failure",
    "pm_cost": "Cost of maintenance",
    "horizon": "Forecast for",
    "covariates": "May explain the rate",
    "unobserved": "Before the records began",
}
_ACTIONS: dict[tuple[str, object], str] = {
    ("system", False): "All rows are one system",
    ("system", "row"): "Each row is a system",
    ("event", False): "Every row is a failure",
    ("count", False): "Each row is one event",
    ("restored", False): "There are no outages",
    ("in_service", 0): "They are ages",
    ("in_service", "unknown"): "Ages are unknown",
    ("in_service", "first"): "Start each at its first row",
    ("end", "last"): "End with the last row",
    ("unmatched", "drop"): "Leave them out",
    ("unmatched", "after-end"): "leave out later rows",
    ("ties", "keep"): "Keep all",
    ("ties", "drop-duplicates"): "Drop exact duplicates",
    ("ties", "merge"): "Merge them",
    ("id_match", "loose"): "Merge such ids",
    ("id_match", "exact"): "Keep them apart",
}


def in_words(options: Mapping[str, object]) -> str:
    """What setting these options does or, without values, where they are set."""
    return ", ".join(_one_in_words(name, value) for name, value in options.items())


def _one_in_words(name: str, value: Any) -> str:
    if name not in _CONTROLS:
        # Only the command has this option.
        flag = f"the command's --{name.replace('_', '-')}"
        return flag if value is ... or value is True else f"{flag} {value}"
    if value is ...:
        return f"\N{LEFT DOUBLE QUOTATION MARK}{_CONTROLS[name]}\N{RIGHT DOUBLE QUOTATION MARK}"
    if name == "labels":
        return ", ".join(f"{quoted(old)} is {new or 'left out'}" for old, new in value.items())
    if name == "exclude":
        return "Leave out " + ", ".join(map(listed, value.values()))
    text = ", ".join(value) if isinstance(value, list) else value
    return _ACTIONS.get((name, text)) or f"{_CONTROLS[name]}: {text}"


def as_parts(message: str) -> list[dict[str, Any]]:
    """The pieces of a message for the browser. One with options to `set` becomes a button."""
    pieces: list[dict[str, Any]] = []
    for part in Message(message).outside_python():
        if not isinstance(part, Remedy):
            pieces.append({"text": part})
            continue
        if part.imperative:
            before = "".join(piece["text"] for piece in pieces)
            pieces.append({"text": "Choose " if opens_sentence(before) else "choose "})
        pieces.append({"text": in_words(part.options)})
        if ... not in part.options.values() and part.options.keys() <= _CONTROLS.keys():
            pieces[-1]["set"] = dict(part.options)
    return pieces


def for_page(message: str) -> str:
    """A message as plain text, in which a button's words stand in brackets."""
    return "".join(f"[{x['text']}]" if "set" in x else x["text"] for x in as_parts(message))
