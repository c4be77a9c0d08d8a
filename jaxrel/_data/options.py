"""The options that say how a table is laid out."""

from typing import TypedDict


class TableOptions(TypedDict, total=False):
    system: str
    time: str
    event: str
    entry: str
