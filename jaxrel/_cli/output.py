"""What the command writes: text for a terminal, JSON for programs and tables for spreadsheets."""

import ast
import json
import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, TextIO

from .._core.atomic import write_atomically
from .._data.fleet import Fleet
from .._report.tables import Cells
from .reading import OPTIONS, as_flags, flag_of

if TYPE_CHECKING:
    import pandas as pd

NO_PROPER_FIT = 3

Warnings = Callable[[], list[str]]  # those raised so far, as the command spells them

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_TEXT = r"""'[^']*'|"[^"]*\""""
_NAME = rf"(?:{'|'.join(OPTIONS)}|unobserved|failure_cost|pm_cost|when_new|holdout|until)"
_VALUE = rf"{_TEXT}|False|-?\d+(?:\.\d+)?|\[(?:{_TEXT}|, )*\]|\{{(?:{_TEXT}|[^{{}}'\"])*\}}"
_OPTION = re.compile(rf"(?<![\w'-])({_NAME})=(?:({_VALUE})(, (?={_NAME}=[^,. ]))?)?")
_SIMPLER = "Choose a simpler model with --baseline and --repair."
_PHRASES = {
    "{'failure': ..., 'pm': ...}": "failure=FILE pm=FILE",
    "RepairProcess(..., unobserved=...)": "--unobserved",
    "merge tied rows when reading the table": "merge tied rows with --ties merge",
    "Hold a parameter, give bounds, or use posterior() with priors.": _SIMPLER,
    "Use a simpler model, or posterior() with priors.": _SIMPLER,
    "; run jaxrel.goodness_of_fit.": ".",
    '; clock="ages" suffers less from it': "",
    "Rely on its limits and on spares(), which": "Rely on its limits, which",
    "Give the service life as horizon=, or plan replacements with effect=Perfect().": (
        "To plan renewals, pass --pm perfect."
    ),
    "; a horizon= settles the matter": "",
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

    def option(match: re.Match[str]) -> str:
        if match[2] is None:
            return flag_of(match[1])
        try:
            return as_flags({match[1]: ast.literal_eval(match[2])}) + " " * bool(match[3])
        except (ValueError, SyntaxError, KeyError, TypeError):
            return match[0]

    message = re.sub(r'(?:interval\(\.\.\., )?method="(\w+)"\)?', r"--method \1", message)
    message = re.sub(rf"(?<!=)(?=\{{(?:{_TEXT}): (?:{_TEXT}|None)\}})", "labels=", message)
    return _OPTION.sub(option, message)


def data_facts(fleet: Fleet) -> dict[str, object]:
    tied, copies = fleet._repeats
    return {
        "systems": fleet.n_systems,
        "failures": fleet.n_failures,
        "maintenance": fleet._maintenance_counts,
        "exposure": fleet.exposure,
        "tied_events": tied.size,
        "duplicate_rows": copies.size,
    }


def as_columns(cells: Cells) -> str:
    rows = [cells.header, *cells.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    align = [str.rjust if numeric else str.ljust for numeric in cells.numeric]
    return "\n".join(
        "  ".join(pad(x, n) for pad, x, n in zip(align, row, widths, strict=True)).rstrip()
        for row in rows
    )


def as_json(value: object) -> str:
    """Strict JSON, in which a number that is not finite is null."""

    def plain(value: object) -> object:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain(value), indent=2, allow_nan=False)


def as_csv(table: "pd.DataFrame") -> str:
    """A spreadsheet would run an id such as =SUM(A1); an apostrophe before it keeps it text."""

    def inert(name: object) -> object:
        return re.sub(r"(^|;\s*)(?=[=+\-@])", r"\1'", name) if isinstance(name, str) else name

    ages = [f"{age:.15g}" for age in table["age"]]
    table = table.assign(age=ages).rename(index=inert)
    return table.to_csv(float_format="%.7g", lineterminator="\n")


def write_csv(table: "pd.DataFrame", path: str) -> None:
    text = as_csv(table)
    # Without the mark, Excel reads accents in the local code page.
    write_atomically(path, text if text.isascii() else f"\ufeff{text}")
