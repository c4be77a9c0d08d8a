"""Options and messages as the command spells them."""

import ast
import re
import shlex
from collections.abc import Mapping

from .._core.messages import Message
from .._data.options import FILE_OPTIONS, TableOptions

READING_OPTIONS = (*FILE_OPTIONS, *TableOptions.__annotations__)
_FLAGS = {"labels": "--label", "aliases": "--alias"}
# The flag that sets each option to False.
_SWITCHES = {
    "system": "--one-system",
    "event": "--all-failures",
    "count": "--no-count",
    "restored": "--no-restored",
}

_TEXT = r"""'[^']*'|"[^"]*\""""
_NAME = "|".join(
    [*READING_OPTIONS, "unobserved|method|failure_cost|pm_cost|when_new|holdout|until"]
)
_VALUE = rf"{_TEXT}|False|-?\d+(?:\.\d+)?|\[(?:{_TEXT}|, )*\]|\{{(?:{_TEXT}|[^{{}}'\"])*\}}"
_KEYWORD = re.compile(rf"(?<![\w'-])({_NAME})=({_VALUE})?")


def flag_of(name: str) -> str:
    return _FLAGS.get(name, f"--{name.replace('_', '-')}")


def as_flags(options: Mapping[str, object]) -> str:
    """Options as a shell takes them. The value `...` gives the flag alone."""
    words = []
    for name, value in options.items():
        if value is ... or value is True:
            words.append(flag_of(name))
        elif value is False:
            words.append(_SWITCHES.get(name, f"{flag_of(name)} ''"))
        elif value is not None:
            for text in _values(name, value):
                # Apart from its flag, a value that starts with a dash would pass for a flag.
                joint = "=" if text.startswith("-") else " "
                words.append(f"{flag_of(name)}{joint}{shlex.quote(text)}")
    return " ".join(words)


def _values(name: str, value: object) -> list[str]:
    """The argument of each repetition of a flag."""
    if isinstance(value, Mapping):
        lists = {key: x if isinstance(x, list) else [x] for key, x in value.items()}
        return [f"{key}={'' if x is None else x}" for key, many in lists.items() for x in many]
    if isinstance(value, list):
        return value if name in ("sheet", "ignore") else [",".join(value)]
    return [f"{value:.15g}" if isinstance(value, float) else str(value).replace("\t", r"\t")]


def for_shell(message: str) -> str:
    """A message of the library, with its options as flags."""
    if isinstance(message, Message):
        return message.worded(as_flags, _keywords_as_flags)
    return _keywords_as_flags(message)


def _keywords_as_flags(text: str) -> str:
    """Spell the keyword arguments in plain text, such as a saved file holds."""

    def flags(match: re.Match[str]) -> str:
        name, value = match.groups()
        try:
            return as_flags({name: ... if value is None else ast.literal_eval(value)})
        except (ValueError, SyntaxError, TypeError):
            return match[0]

    return _KEYWORD.sub(flags, text)
