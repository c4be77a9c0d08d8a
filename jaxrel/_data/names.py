"""Names as people type them: case, spacing and invisible characters do not count."""

import datetime
import functools
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

import jax
import numpy as np

V = TypeVar("V")

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def tidy(text: str) -> str:
    """Trim `text`, collapse its spaces and compose its accents."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


@functools.lru_cache(maxsize=1024)
def name_key(name: str) -> str:
    """What two spellings of one column name share: 'In Service' and 'in_service'."""
    return tidy(name).casefold().replace(" ", "").replace("_", "")


def cell_text(cell: object) -> str:
    """A cell as a person would type it, so that 7, 7.0 and ' 7' are one label."""
    if isinstance(cell, str):
        return tidy(cell)
    if isinstance(cell, bytes):
        return tidy(cell.decode(errors="backslashreplace"))
    missing_in_pandas = getattr(sys.modules.get("pandas"), "NA", None)  # without importing it
    if cell is None or cell is np.ma.masked or cell is missing_in_pandas or cell != cell:
        return ""
    if isinstance(cell, float | np.floating) and cell.is_integer() and abs(float(cell)) < 2**63:
        return str(int(cell))
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell)


def quoted(value: object) -> str:
    """A user's value as a message shows it: quoted if text, and never long."""
    if isinstance(value, np.generic | np.ndarray | jax.Array) and value.size == 1:
        value = value.item()
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str):
        return repr(value if len(value) <= 40 else value[:37] + "...")
    return str(value)


def listed(values: Iterable[object], most: int = 8, show: Callable[[object], str] = quoted) -> str:
    """Show about a line of values in a message, and say how many more there are."""
    values = list(values)
    shown = ", ".join(map(show, values[:most]))
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def counted(count: int | np.integer, noun: str) -> str:
    """Write a count with its noun, such as "1 system" or "1,200 systems"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class ByName(Mapping[str, V]):
    """A read-only mapping that keeps each name's spelling and finds it in any case or spacing."""

    def __init__(self, items: Mapping[str, V]) -> None:
        self._items = dict(items)

    def spelling(self, name: str) -> str | None:
        """The name as it is stored, or None if nothing, or more than one thing, matches."""
        if name in self._items:
            return name
        matches = [known for known in self._items if name_key(known) == name_key(str(name))]
        return matches[0] if len(matches) == 1 else None

    def __getitem__(self, name: str) -> V:
        spelling = self.spelling(name)
        if spelling is None:
            raise KeyError(name)
        return self._items[spelling]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def edit_distance(a: str, b: str) -> int:
    """The fewest typing slips that turn `a` into `b`: a letter added, lost, changed or swapped.

    This is the restricted Damerau-Levenshtein distance, or optimal string alignment.
    """
    rows = [list(range(len(b) + 1))]
    for i in range(1, len(a) + 1):
        row = [i]
        for j in range(1, len(b) + 1):
            cost = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (a[i - 1] != b[j - 1]))
            if i > 1 and j > 1 and a[i - 1] == b[j - 2] and a[i - 2] == b[j - 1]:
                cost = min(cost, rows[-2][j - 2] + 1)
            row.append(cost)
        rows.append(row)
    return rows[-1][-1]
