"""What the command writes: text for a terminal, JSON for programs and tables for spreadsheets."""

import json
import math
import re
import shlex
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TextIO

from .._report.tables import Cells

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 100
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_TEXT = r"'[^']*'"
_OPTIONS = (
    "system|time|gap|start|stop|event|labels|entry|end|in_service|unit|columns|categories|ties|"
    "decimal|date_format|encoding|separator|sheet|unobserved"
)
_PHRASES = {
    "system=False": "--one-system",
    "event=False": "--all-failures",
    "RepairProcess(..., unobserved=...)": "--unobserved",
    "merge tied rows when reading the table": "merge tied rows with --ties merge",
    ", and fleet.ties() lists them": "",
    "a column, a date or a dict by system": "a column or a date",
    "one value, or a dict by system": "or one value",
}


def show(text: str, stream: TextIO) -> None:
    """Print text that may hold a file's control codes, or letters the terminal lacks."""
    text = _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def for_shell(message: str) -> str:
    """The library's message, with its keyword arguments spelt as the command's options."""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)

    def label(match: re.Match[str]) -> str:
        old, new = match[1][1:-1], "" if match[2] == "None" else match[2][1:-1]
        return f"--label {shlex.quote(f'{old}={new}')}"

    def option(match: re.Match[str]) -> str:
        name = "label" if match[1] == "labels" else match[1].replace("_", "-")
        return f"--{name} {match[2] or ''}".rstrip()

    message = re.sub(r'(?:interval\(\.\.\., )?method="(\w+)"\)?', r"--method \1", message)
    message = re.sub(rf"(?:labels=)?\{{({_TEXT}): ({_TEXT}|None)\}}", label, message)
    return re.sub(rf"(?<![\w'-])(?<!--label )({_OPTIONS})=({_TEXT})?", option, message)


def wrapped(lead: str, text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def as_lines(facts: Sequence[tuple[str, str]]) -> str:
    margin = max(len(heading) for heading, _ in facts) + 2
    return "\n".join(wrapped(heading.ljust(margin), text) for heading, text in facts)


def as_columns(cells: Cells) -> str:
    rows = [cells.header, *cells.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    align = [str.rjust if numeric else str.ljust for numeric in cells.numeric]
    return "\n".join(
        "  ".join(pad(x, n) for pad, x, n in zip(align, row, widths, strict=True)).rstrip()
        for row in rows
    )


def as_json(value: Any) -> str:
    """Strict JSON, in which a number that is not finite is null."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain(value), indent=2, allow_nan=False)


def as_csv(table: "pd.DataFrame") -> str:
    """A spreadsheet would run an id such as =SUM(A1); an apostrophe before it keeps it text."""

    def inert(name: Any) -> Any:
        return re.sub(r"(^|;\s*)(?=[=+\-@])", r"\1'", name) if isinstance(name, str) else name

    ages = [f"{age:.15g}" for age in table["age"]]
    table = table.assign(age=ages).rename(index=inert)
    return table.to_csv(float_format="%.7g", lineterminator="\n")
