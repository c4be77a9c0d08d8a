"""From the command's arguments to the reader's options, and to a fleet."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._core.atomic import write_atomically
from .._core.errors import DataError
from .._core.messages import Message, option
from .._data.fleet import RESTORED, SCRAPPED, Fleet
from .._data.names import listed
from .._reading.files import read, with_recipe
from .._reading.notices import Notes
from .._reading.recipes import load_recipe, recipe_of
from .._reading.roles.labels import label_key
from .._selection.covariates import source_column
from .wording import READING_OPTIONS

# The options of a model or a forecast whose value may be the name of a column.
_MAY_NAME_COLUMNS = ("exposure", "length", "failure_cost", "replacement_cost", "horizon", "holdout")
_PLANNED = re.compile(r"^pm\d?$|prevent|maint|service|overhaul|planned|scheduled|inspect")


def sounds_planned(label: str) -> bool:
    """Whether a label may pass for preventive maintenance, or ends an outage or a life, unasked."""
    return label_key(label) in (SCRAPPED, RESTORED) or bool(_PLANNED.search(label_key(label)))


def _logs(names: list[str], is_whole: Callable[[str], bool]) -> str | list[str] | dict[str, str]:
    """One name, several, or several by what they hold, if each is written LABEL=NAME."""
    pairs = [name.partition("=") for name in names if "=" in name and not is_whole(name)]
    if not pairs:
        return names[0] if len(names) == 1 else names
    by_label = {label: name for label, _, name in pairs}
    if len(by_label) < len(names):
        raise ValueError("Write every log as LABEL=NAME, each with a label of its own, or none.")
    return by_label


def paths(arguments: argparse.Namespace) -> list[str]:
    """Every file of data that the command reads."""
    logs = _logs(arguments.files, os.path.exists)
    names = [*logs.values()] if isinstance(logs, dict) else arguments.files
    register = arguments.register
    if register is None and arguments.recipe:
        register = load_recipe(arguments.recipe).options.get("register")
    return [*names, register] if register else names


def source(arguments: argparse.Namespace) -> object:
    return sys.stdin.buffer if arguments.files == ["-"] else _logs(arguments.files, os.path.exists)


def _by_column(pairs: list[tuple[str, str]]) -> dict[str, list[str]]:
    return {column: [value for name, value in pairs if name == column] for column, _ in pairs}


def columns_in_use(arguments: argparse.Namespace) -> list[str]:
    """The columns of the file that the options of the model and the forecast name."""
    values = [vars(arguments).get(name) for name in _MAY_NAME_COLUMNS]
    terms = map(source_column, vars(arguments).get("covariates") or ())
    return [*terms, *(value for value in values if isinstance(value, str))]


def options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The reader's options that were given as flags."""
    given = {name: getattr(arguments, name) for name in READING_OPTIONS}
    given["labels"] = {old: new or None for old, new in arguments.labels} or None
    given["aliases"] = dict(arguments.aliases) or None
    given["where"] = _by_column(arguments.where) or None
    given["exclude"] = _by_column(arguments.exclude) or None
    if arguments.sheet:
        given["sheet"] = _logs(arguments.sheet, lambda _: len(arguments.sheet) == 1)
    if arguments.columns is not None:
        given["columns"] = [name for name in arguments.columns if name]
    if arguments.separator == r"\t":
        given["separator"] = "\t"
    return {name: value for name, value in given.items() if value is not None}


def fleet(arguments: argparse.Namespace) -> Fleet:
    """Read the fleet, and save the recipe if that was asked for."""
    notes = Notes()
    logs, given = with_recipe(source(arguments), options(arguments), notes)
    if "columns" in given:
        given["columns"] = list(dict.fromkeys([*given["columns"], *columns_in_use(arguments)]))
    found = read(logs, given, notes)
    if arguments.save_recipe:
        save_recipe(arguments.save_recipe, logs, given, notes)
    return found


def save_recipe(path: str, logs: object, given: Mapping[str, Any], notes: Notes) -> None:
    """Write the recipe of a reading. It finds its register from its own folder."""
    unstated = [text for text in notes.meanings if label_key(text) not in notes.stated_labels]
    # A recipe vouches for its labels, so it must not turn the reader's default into an answer.
    doubtful = [text for text in unstated if not sounds_planned(text)]
    if doubtful:
        question = (
            f"No recipe was saved, since nothing says what {listed(doubtful)} means. Say it with "
        )
        raise DataError(Message(question, option("labels"), "."))
    written = dict(given)
    if os.path.isfile(written.get("register", "")):
        register, folder = Path(written["register"]).absolute(), Path(path).absolute().parent
        same_drive = register.drive == folder.drive
        written["register"] = Path(
            os.path.relpath(register, folder) if same_drive else register
        ).as_posix()
    write_atomically(path, recipe_of(logs, written, notes).as_toml())
