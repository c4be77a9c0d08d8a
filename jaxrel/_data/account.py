"""The account of how a fleet's input was read: column roles, assumptions and rows left out."""

import dataclasses
import textwrap
from collections.abc import Callable, Mapping, Sequence

from .._core.messages import Message
from .names import ByName, counted, listed, quoted

KEPT, UNREAD = "mark or covariate", "not read"
EMPTY = "with nothing in any column"
# Characters in a printed line, as in a printed fit.
_WIDTH = 100


@dataclasses.dataclass(frozen=True)
class LeftOut:
    """Rows of the input that are not in the fleet for one reason. `where` names the first."""

    reason: str
    rows: int
    where: str

    @property
    def message(self) -> Message:
        return Message(f"{counted(self.rows, 'row')} ", self.reason, f" ({self.where})")

    def __str__(self) -> str:
        return str(self.message)


@dataclasses.dataclass(frozen=True, repr=False)
class Account:
    """What was read as what, what was assumed, and what was left out. Print it.

    Attributes
    ----------
    sources : tuple of str
        Each table that was read, with its sheet and its number of rows.
    sheets : tuple of str
        The sheets that were read, if any.
    columns : mapping of str to str
        The role of every column.
    unit : str or None
        The unit of ages, where it is known.
    start, end : str
        When observation begins and ends, in words.
    left_out : tuple
        For each `reason`, the number of `rows`, and `where` the first of them are.
    assumptions : tuple of str
        Choices that the reader made.
    doubts : tuple of str
        Other readings that are plausible. Each was also a warning. The largest comes first.
    retired : tuple of str
        The ids of the systems whose records a retirement closed.
    loss : str
        If a large share of the events found no place in the fleet, how many and why.
    column_notes : mapping of str to str
        By column, what matters only once it is used, such as a word among its numbers.
    ages_known : bool
        False if the clock starts with the records, and not when the systems were new.
    """

    sources: tuple[str, ...] = ()
    sheets: tuple[str, ...] = ()
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    unit: str | None = None
    start: str = ""
    end: str = ""
    left_out: tuple[LeftOut, ...] = ()
    assumptions: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    retired: tuple[str, ...] = ()
    loss: str = ""
    column_notes: Mapping[str, str] = dataclasses.field(default_factory=dict)
    ages_known: bool = True

    def note_on(self, column: str) -> str | None:
        """What a user of this column should know, if anything."""
        return ByName(self.column_notes).get(column)

    def facts(
        self, *, brief: bool = False, spell: Callable[[str], str] = str
    ) -> list[tuple[str, str]]:
        """A heading and a text for each line, with the options worded by `spell`.

        The brief form has neither the roles nor the doubts.
        """
        facts = [("Lost", spell(self.loss))]
        if brief:
            others = [name for name, role in self.columns.items() if role in (KEPT, UNREAD)]
            facts += [("Sheet", listed(self.sheets)), ("Other columns", listed(others))]
        else:
            facts += [("Read", source) for source in self.sources]
            facts += [("Column", f"{quoted(name)}: {role}") for name, role in self.columns.items()]
            facts += [("Note", spell(text)) for text in self.column_notes.values()]
        facts.append(("Unit", self.unit or ("as in the input" if self.start and not brief else "")))
        facts += [("Observed from", self.start), ("Observed to", self.end)]
        if self.retired:
            facts.append(("Retired", counted(len(self.retired), "system")))
        left_out = [rows for rows in self.left_out if not brief or rows.reason != EMPTY]
        facts += [("Left out", spell(rows.message)) for rows in left_out]
        facts += [("Assumed", spell(text)) for text in self.assumptions]
        if not brief:
            facts += [("Doubt", spell(text)) for text in self.doubts if text not in self.loss]
        return [(heading, text) for heading, text in facts if text]

    def __repr__(self) -> str:
        return as_lines(self.facts()) or "This fleet has no record of how it was read."


def wrapped(lead: str, text: str) -> str:
    """Break a text into lines, with `lead` before the first and the others indented to match."""
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def as_lines(facts: Sequence[tuple[str, str]]) -> str:
    """Print (heading, text) pairs as two aligned columns."""
    margin = max((len(heading) for heading, _ in facts), default=0) + 2
    return "\n".join(wrapped(heading.ljust(margin), text) for heading, text in facts)
