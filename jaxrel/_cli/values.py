"""How the values of the command's options are parsed."""

import argparse
import math
import re
from collections.abc import Callable, Collection
from typing import Any


def one_of(names: Collection[str]) -> Callable[[str], str]:
    """Accept a class name in any case, with or without hyphens: kijima-ii."""

    def parse(text: str) -> str:
        for name in names:
            if name.lower() == re.sub(r"[-_ ]", "", text.lower()):
                return name
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(names)}")

    return parse


def list_of(parse: Callable[[str], object]) -> dict[str, Any]:
    """An option that takes a list with commas, and may be repeated."""
    return {"action": "extend", "type": lambda text: [parse(x.strip()) for x in text.split(",")]}


def below(limit: float, wanted: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if 0 < float(text) < limit:
                return float(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")

    return parse


positive = below(math.inf, "a positive number")


def pairs(parse: Callable[[str], object], *, label_optional: bool = False) -> dict[str, Any]:
    """A repeatable option LABEL=VALUE. Without a label, that of the pair is None."""

    def pair(text: str) -> tuple[str | None, object]:
        label, sign, value = text.rpartition("=")
        if not sign and not label_optional:
            raise argparse.ArgumentTypeError(f"{text!r} has no '=' between a label and its value")
        return label if sign else None, parse(value)

    return {"action": "append", "type": pair, "default": []}


def number_or_text(text: str) -> float | str:
    """A number, or else a date or the name of a column."""
    try:
        return float(text)
    except ValueError:
        return text


def span_or_column(text: str) -> float | str:
    return text if isinstance(number_or_text(text), str) else positive(text)


def plan(text: str) -> str | tuple[str, float]:
    return text.lower() if text.lower() in ("continue", "none") else pairs(positive)["type"](text)


def port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port, from 0 to 65535")
    return int(text)
