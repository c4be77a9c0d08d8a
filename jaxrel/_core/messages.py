"""Messages that carry their remedy as data, so that each interface can word it in its own way.

A message is built from plain text and options::

    Message("The log has no end. ", use(end="2024-12-31"), ", or fill in ", option("retired"), ".")

As a string it reads as in Python: "Pass end='2024-12-31', or fill in retired=." The command words
the same options as flags, and the page as buttons. Put a message into another as an argument of
`Message`, since an f-string would keep only its Python wording.
"""

import dataclasses
from collections.abc import Callable, Mapping


@dataclasses.dataclass(frozen=True)
class Remedy:
    """Options with their values. The value `...` stands for one that the user must supply.

    An `imperative` remedy includes its verb, which depends on the interface.
    """

    options: Mapping[str, object]
    imperative: bool = False


@dataclasses.dataclass(frozen=True)
class InPython:
    """Words that only make sense to a caller in Python, and what other users read instead."""

    text: str
    otherwise: str = ""


Part = str | Remedy | InPython


class Message(str):
    """A string in Python's wording, which remembers its `parts`.

    The `weight` of a doubt is the share of the failures or of the exposure that is at stake.
    """

    parts: tuple[Part, ...]
    weight: float

    def __new__(cls, *parts: Part, weight: float = 0.0) -> "Message":
        flat: list[Part] = []
        for part in parts:
            flat += part.parts if isinstance(part, Message) else [part]
        in_python = [part.text if isinstance(part, InPython) else part for part in flat]
        message = super().__new__(cls, _joined(in_python, _as_keywords))
        message.parts = tuple(flat)
        message.weight = weight
        return message

    @staticmethod
    def weight_of(text: str) -> float:
        """The weight of any text. One that was loaded from a file has lost it."""
        return text.weight if isinstance(text, Message) else 0.0

    def outside_python(self) -> list[str | Remedy]:
        """The parts that users of the command and of the page get."""
        parts: list[str | Remedy] = []
        for part in self.parts:
            parts += (
                Message(part.otherwise).outside_python() if isinstance(part, InPython) else [part]
            )
        return parts

    def worded(
        self, spell: Callable[[Mapping[str, object]], str], plain: Callable[[str], str] = str
    ) -> str:
        """The message for another interface, whose options `spell` writes, and its text `plain`."""
        parts = [plain(x) if isinstance(x, str) else x for x in self.outside_python()]
        return _joined(parts, spell)


def option(*names: str, **values: object) -> Message:
    """Mention options by their names alone, or with values."""
    return Message(Remedy(dict.fromkeys(names, ...) | values))


def use(*names: str, **values: object) -> Message:
    """Tell the user to give these options: "pass end=", with a capital to open a sentence."""
    return Message(Remedy(dict.fromkeys(names, ...) | values, imperative=True))


def message_of(raised: BaseException) -> str:
    """The text of an error or a warning, as the `Message` that it was raised with if it was."""
    if len(raised.args) == 1 and isinstance(raised.args[0], Message):
        return raised.args[0]
    return str(raised)


def opens_sentence(text_before: str) -> bool:
    return not text_before or text_before.endswith(". ")


def _joined(parts: list[str | Remedy], spell: Callable[[Mapping[str, object]], str]) -> str:
    text = ""
    for part in parts:
        if isinstance(part, str):
            text += part
            continue
        if part.imperative:
            text += "Pass " if opens_sentence(text) else "pass "
        text += spell(part.options)
    return text


def _as_keywords(options: Mapping[str, object]) -> str:
    return ", ".join(
        f"{name}=" if value is ... else f"{name}={value!r}" for name, value in options.items()
    )
