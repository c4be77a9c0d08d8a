"""What the command writes: text for a terminal, JSON for programs and tables for spreadsheets."""

import json
import math
import re
import sys
import warnings
from typing import TYPE_CHECKING, TextIO

from .._core.atomic import write_atomically
from .._core.messages import message_of
from .._data.fleet import Fleet
from .._report.tables import Cells, as_csv_file
from .wording import for_shell

if TYPE_CHECKING:
    import pandas as pd

NO_PROPER_FIT = 3

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class Warnings:
    """The warnings that were `caught` so far, each once."""

    def __init__(self, caught: list[warnings.WarningMessage]) -> None:
        self._caught, self._shown = caught, 0

    def messages(self) -> list[str]:
        raised = (w.message for w in self._caught if isinstance(w.message, UserWarning))
        return list(dict.fromkeys(map(message_of, raised)))

    def texts(self) -> list[str]:
        """As the command spells them."""
        return list(map(for_shell, self.messages()))

    def show(self) -> None:
        """Print those that have not been printed yet."""
        texts = self.texts()
        for text in texts[self._shown :]:
            show(f"jaxrel: warning: {text}", sys.stderr)
        self._shown = len(texts)


def show(text: str, stream: TextIO) -> None:
    """Print text that may hold a file's control codes, or letters the terminal lacks."""
    text = _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def show_block(text: str, stream: TextIO) -> None:
    """Print a block of text that another will follow."""
    show(f"{text}\n", stream)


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


def write_csv(table: "pd.DataFrame", path: str) -> None:
    write_atomically(path, as_csv_file(table))
