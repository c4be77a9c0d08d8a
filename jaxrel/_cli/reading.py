"""From the command's arguments to the reader's options, and back."""

import argparse
import os
import shlex
import sys
from collections.abc import Callable, Mapping

from .._data.fleet import Fleet
from .._data.options import TableOptions
from .._reading.files import read
from .._reading.notices import Notes
from .covariates import source_columns

OPTIONS = ("sheet", "encoding", "separator", *TableOptions.__annotations__)
_SWITCHES = {
    "system": "--one-system",
    "event": "--all-failures",
    "count": "--no-count",
    "restored": "--no-restored",
}


def flag_of(option: str) -> str:
    return "--label" if option == "labels" else f"--{option.replace('_', '-')}"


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
    """Every file that the command reads."""
    logs = _logs(arguments.files, os.path.exists)
    names = [*logs.values()] if isinstance(logs, dict) else arguments.files
    return [*names, *filter(None, [arguments.register])]


def source(arguments: argparse.Namespace) -> object:
    return sys.stdin.buffer if arguments.files == ["-"] else _logs(arguments.files, os.path.exists)


def options(arguments: argparse.Namespace) -> dict[str, object]:
    given = {name: getattr(arguments, name) for name in OPTIONS}
    given["labels"] = {old: new or None for old, new in arguments.labels} or None
    given["where"] = {
        column: [value for name, value in arguments.where if name == column]
        for column, _ in arguments.where
    } or None
    if arguments.sheet:
        given["sheet"] = _logs(arguments.sheet, lambda _: len(arguments.sheet) == 1)
    if arguments.columns is not None:
        given["columns"] = [*filter(None, arguments.columns), *source_columns(arguments)]
    if arguments.separator == r"\t":
        given["separator"] = "\t"
    return {name: value for name, value in given.items() if value is not None}


def fleet(arguments: argparse.Namespace) -> Fleet:
    return read(source(arguments), options(arguments), Notes())


def as_flags(options: Mapping[str, object]) -> str:
    """The reader's options as a shell takes them."""
    words = []
    for option, value in options.items():
        if value is False:
            words.append(_SWITCHES[option])
        elif value is not None:
            for text in _values(option, value):
                # Apart from its flag, a value that starts with a dash would pass for a flag.
                joint = "=" if text.startswith("-") else " "
                words.append(f"{flag_of(option)}{joint}{shlex.quote(text)}")
    return " ".join(words)


def _values(option: str, value: object) -> list[str]:
    if isinstance(value, Mapping):
        lists = {key: x if isinstance(x, list) else [x] for key, x in value.items()}
        return [f"{key}={'' if x is None else x}" for key, many in lists.items() for x in many]
    if isinstance(value, list):
        return value if option == "sheet" else [",".join(value)]
    return [f"{value:.15g}" if isinstance(value, float) else str(value).replace("\t", r"\t")]
