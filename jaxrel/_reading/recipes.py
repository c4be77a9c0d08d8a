"""Recipes: the options of a reading in a TOML file, so that the next export needs none."""

import dataclasses
import datetime
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import DataError
from .._core.messages import Message, message_of
from .._data.names import listed, quoted
from .._data.options import FILE_OPTIONS, TableOptions, checked
from . import limits
from .notices import Notes
from .roles.labels import OTHERS, label_key
from .values.codes import RESERVED

FORMAT = 1
_HEADING = """\
# How jaxrel reads this log. Edit it freely: each key is an option of read_csv.
# Under [labels], "" leaves a label's rows out. Any label that is not listed stops the reading.
"""
_CLOCKS = ("time", "gap", "start", "stop")
_BOUNDS = ("in_service", "entry", "end", "retired")
# Giving one option of a group beside a recipe replaces all of that group.
_RIVALS = (_CLOCKS, ("restored", "downtime"))
_MERGED = ("labels", "where", "exclude", "aliases")
_MAY_BE_FALSE = ("system", "event", "count", "cause", "restored", "downtime", *_BOUNDS)
_MAY_BE_LISTS = (
    *_CLOCKS,
    *_MAY_BE_FALSE[:6],
    "register_system",
    "columns",
    "ignore",
    "categories",
    "sheet",
)
_SCALARS = (str, int, float, datetime.date)


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The `options` of a reading, and what the log looked like when they were chosen.

    `logs` says what each of several logs holds, in order. `seen` has the values that each filtered
    column had. If `end_follows_log`, the end was the day of the export, and moves with later ones.
    """

    options: Mapping[str, Any]
    logs: tuple[str, ...] = ()
    seen: Mapping[str, list[str]] = dataclasses.field(default_factory=dict)
    end_follows_log: bool = False

    def beside(self, given: Mapping[str, Any], notes: Notes) -> dict[str, Any]:
        """The options with those `given` winning. The recipe's checks go into the `notes`."""
        options = dict(self.options)
        for group in _RIVALS:
            if given.keys() & set(group) and not {*given} & {*group} <= {*options}:
                options = {name: x for name, x in options.items() if name not in group}
        if given.get("event") is False:
            options.pop("labels", None)
        filtered = {*given.get("where", {}), *given.get("exclude", {})}
        for name in ("where", "exclude"):
            if name in options:
                options[name] = {k: v for k, v in options[name].items() if k not in filtered}
        for name, value in given.items():
            merges = name in _MERGED and isinstance(value, Mapping)
            options[name] = {**options.get(name, {}), **value} if merges else value
        notes.strict = True
        notes.expected_values = {k: v for k, v in self.seen.items() if k not in filtered}
        notes.end_may_move = self.end_follows_log and "end" not in given
        return options

    def labelled(self, source: object) -> object:
        """The logs by what they hold, if they were given as a plain list."""
        if not self.logs or isinstance(source, Mapping):
            return source
        files = source if isinstance(source, list | tuple) else [source]
        if len(files) != len(self.logs):
            raise DataError(
                f"The recipe is for {len(self.logs)} logs, which hold {listed(self.logs)} in that "
                f"order, and not for {len(files)}."
            )
        return dict(zip(self.logs, files, strict=True))

    def as_toml(self) -> str:
        import tomli_w

        document: dict[str, Any] = {"format": FORMAT, **self.options}
        if "labels" in document:
            document["labels"] = {label: x or "" for label, x in document["labels"].items()}
        facts = {"logs": self.logs, "end_follows_log": self.end_follows_log, "seen": self.seen}
        document |= {name: fact for name, fact in facts.items() if fact}
        return _HEADING + tomli_w.dumps(document)


def load_recipe(path: str | os.PathLike[str]) -> Recipe:
    """The recipe in a file. A register that it names is looked for from the recipe's own folder."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A recipe is the path of a TOML file, not {type(path).__name__}.")
    with open(path, "rb") as file:
        recipe = parse_recipe(file.read(limits.MAX_RECIPE_BYTES + 1), Path(path).name)
    if "register" not in recipe.options:
        return recipe
    register = Path(path).parent / recipe.options["register"]
    # A name that is no file may be that of a sheet.
    if not register.exists() and not register.suffix:
        return recipe
    return dataclasses.replace(recipe, options={**recipe.options, "register": str(register)})


def parse_recipe(data: bytes, name: str) -> Recipe:
    """Check the content of a recipe. Nothing that it names is opened."""
    from .formats.decoding import to_utf8

    try:
        limits.check_limit(len(data), limits.MAX_RECIPE_BYTES, of="It", unit="bytes or more")
        document = tomllib.loads(to_utf8(data, None).decode())
        version = document.pop("format", None)
        if type(version) is not int or version < 1:
            raise DataError(f"It needs the line 'format = {FORMAT}' at the top.")
        if version > FORMAT:
            raise DataError(f"It is of format {version}, which needs a newer jaxrel.")
        logs, seen = document.pop("logs", []), document.pop("seen", {})
        follows = document.pop("end_follows_log", False)
        lists = [logs, *seen.values()] if isinstance(seen, dict) else [None]
        if not all(map(_is_list_of_text, lists)) or not isinstance(follows, bool):
            raise DataError(
                "'logs' and [seen] hold lists of text; 'end_follows_log' is true or false."
            )
        return Recipe(plain_options(document), tuple(logs), seen, follows)
    except (ValueError, RecursionError) as error:
        raise DataError(Message(f"In the recipe {quoted(name)}: ", message_of(error))) from None


def plain_options(document: Mapping[str, Any]) -> dict[str, Any]:
    """Options from TOML or JSON, whose names and types nothing has checked yet."""
    known = [name for name in (*FILE_OPTIONS, *TableOptions.__annotations__) if name != "recipe"]
    unknown = [name for name in document if name not in known]
    if unknown:
        raise DataError(f"{listed(unknown)} is no option. The options are {listed(known, 40)}.")
    for name, value in document.items():
        if not _suits(name, value):
            raise DataError(f"{name!r} cannot be {quoted(str(value))}.")
    options = dict(document)
    if "labels" in options:
        options["labels"] = {label: meaning or None for label, meaning in options["labels"].items()}
    checked({name: value for name, value in options.items() if name not in FILE_OPTIONS})
    return options


def _is_list_of_text(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


def _suits(name: str, value: object) -> bool:
    """Whether a value is of a type that the option takes."""
    if isinstance(value, bool):
        return not value and name in _MAY_BE_FALSE
    if isinstance(value, list):
        return name in _MAY_BE_LISTS and _is_list_of_text(value)
    if not isinstance(value, dict):
        return name not in _MERGED and isinstance(value, _SCALARS if name in _BOUNDS else str)
    items = list(value.values())
    if name in ("where", "exclude"):
        items = [x for item in items for x in (item if isinstance(item, list) else [item])]
    if name == "labels":
        return all(item is None or item is False or isinstance(item, str) for item in items)
    return name in (*_MERGED, *_BOUNDS, "sheet") and all(isinstance(x, _SCALARS) for x in items)


def recipe_of(source: object, options: Mapping[str, Any], notes: Notes) -> Recipe:
    """The recipe of a reading that left these `notes`.

    What the reader found by itself is written down too, so that its absence from a later export
    stops the reading in place of changing it.
    """
    written = {name: value for name, value in options.items() if value is not None}
    # Naming the clock would settle a doubt about it that nobody has looked at.
    found = ["system", "event", *_BOUNDS, *(() if notes.doubts else _CLOCKS)]
    for role in found:
        if role in notes.roles and role not in written:
            written[role] = notes.roles[role]
    orders = notes.date_orders - {"ISO"}
    if len(orders) == 1 and "date_format" not in written:
        (written["date_format"],) = orders
    labels = {
        k: v for k, v in written.pop("labels", {}).items() if k != OTHERS or not notes.meanings
    }
    stated = {*map(label_key, labels), *RESERVED}
    labels |= {k: v for k, v in notes.meanings.items() if label_key(k) not in stated}
    if labels:
        written["labels"] = labels
    logs = tuple(source) if isinstance(source, Mapping) else ()
    return Recipe(written, logs, notes.filtered_values, _ends_with_export(written, notes))


def _ends_with_export(options: Mapping[str, Any], notes: Notes) -> bool:
    """Whether the end is one date that leaves no row out."""
    if notes.events is None or notes.stated_end is None or options.get("unmatched") == "after-end":
        return False
    times, _ = notes.events
    return bool(np.fmax.reduce(times).astype("datetime64[D]") <= notes.stated_end)
