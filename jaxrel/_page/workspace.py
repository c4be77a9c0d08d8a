"""The files that the page was given, and the choices made about them so far."""

import dataclasses
import datetime
import re
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from .._core.errors import DataError
from .._core.messages import message_of
from .._data.names import quoted
from .._reading.formats.sources import Content
from .._reading.notices import Notes
from .._reading.recipes import Recipe, plain_options, recipe_of
from .._reading.roles.guesses import overlap
from .._reading.suggestions import OF_THE_CLOCK, Attempt, try_reading, with_suggestions
from .._reading.survey import parse_ahead
from .._reading.values.codes import END
from .._reading.values.table import Table
from . import choices
from .choices import CLOCKS, Options

USES = {
    "": "Choose…",
    "log": "A log of events",
    "failure": "A log of failures only",
    "pm": "A log of maintenance only",
    "register": "A register of systems",
    "unused": "Nothing of use",
}
_LOGS = ("log", "failure", "pm")
# Bounds on what a page keeps, far above real use.
MAX_FILES, MAX_TOTAL_BYTES = 20, 1024**3
_MOST_UNDONE = 100
# These follow from the use of each sheet. A browser never sets them, since one of them is a path.
_OF_THE_SHEETS = ("sheet", "register", "register_sheet")
# What may be guessed again after every choice. A column's role is guessed only for new files.
_ALWAYS_GUESSED = (*OF_THE_CLOCK, "register_system", "encoding")


@dataclasses.dataclass(eq=False)
class Sheet:
    """A text file or one sheet of a workbook, what it is used as, and a first look at its table."""

    content: Content
    name: str | None
    use: str = ""
    table: Table | None = None

    @property
    def title(self) -> str:
        return f"{self.content.name}, sheet {self.name}" if self.name else self.content.name


class Workspace:
    """Holds the state of one page. After every change, `reading` is that of the present choices.

    `guessed` names the options that the page filled in by itself, and `revision` counts changes.
    """

    def __init__(self) -> None:
        self.sheets: list[Sheet] = []
        self.options: Options = {}
        self.guessed: set[str] = set()
        self.revision = 0
        self.reading = Attempt({}, Notes(), None, None)
        self.history: list[tuple[Options, set[str]]] = []

    @property
    def logs(self) -> list[Sheet]:
        return [sheet for sheet in self.sheets if sheet.use in _LOGS]

    @property
    def register(self) -> Sheet | None:
        return next((sheet for sheet in self.sheets if sheet.use == "register"), None)

    def table_of(self, sheet: Sheet) -> Table | None:
        """The table as the latest reading opened it, or else the first look."""
        opened = dict(zip([*self.logs, self.register], self.reading.notes.tables, strict=False))
        return opened[sheet][1] if sheet in opened else sheet.table

    def add_file(self, name: str, data: bytes, use: str = "") -> None:
        """Take a file. One of the same name is replaced, and keeps the uses of its sheets."""
        name = re.sub(r"[\x00-\x1f]", "", PurePosixPath(name.replace("\\", "/")).name)[-200:]
        content = Content(name or "log", data)
        kept = [sheet for sheet in self.sheets if sheet.content.name != content.name]
        sizes = {sheet.content.name: len(sheet.content.data) for sheet in kept}
        if len(sizes) >= MAX_FILES or sum(sizes.values()) + len(data) > MAX_TOTAL_BYTES:
            raise DataError(
                f"The page holds at most {MAX_FILES} files, of 1 GB in all. Remove one."
            )
        uses = {sheet.name: sheet.use for sheet in self.sheets if sheet not in kept}
        names: list[str | None] = [*content.book.names] if content.book else [None]
        added = [
            Sheet(content, one, uses.get(one, use if len(names) == 1 else "")) for one in names
        ]
        for sheet in added:
            self._look_at(sheet)
        self.sheets = kept + added
        self._guess_uses(added)
        self.reread(guess_roles=True)

    def _look_at(self, sheet: Sheet) -> None:
        """Open a new sheet. What is no table is refused, unless an option may put it right."""
        content = sheet.content
        with Notes(quiet=True) as notes:
            try:
                if content.book and sheet.name:
                    sheet.table = content.book.table(sheet.name, {})
                else:
                    encoding, separator = (self.options.get(x) for x in ("encoding", "separator"))
                    sheet.table = content.text_table(encoding, separator, {})
            except DataError as error:
                if sheet.name:
                    sheet.use = sheet.use or "unused"
                elif not notes.remedy and (b"\0" in content.data or not content.data.strip()):
                    raise DataError(f"{quoted(content.name)}: {message_of(error)}") from None
        if sheet.table:
            parse_ahead(sheet.table)
        if sheet.name and sheet.table and not sheet.table.rows.size:
            sheet.use = sheet.use or "unused"

    def _guess_uses(self, added: list[Sheet]) -> None:
        """A lone table is the log. Of two, one that lists the other's ids is a register."""
        usable = [sheet for sheet in self.sheets if sheet.use != "unused"]
        undecided = [sheet for sheet in added if not sheet.use]
        if len(undecided) == 1 and not self.logs:
            undecided[0].use = "log"
        elif len(usable) == 2 and undecided and self.register is None:
            for log, register in (usable, usable[::-1]):
                if _lists_ids_of(register.table, log.table) and not _lists_ids_of(
                    log.table, register.table
                ):
                    log.use, register.use = log.use or "log", "register"

    def remove_file(self, sheet: Sheet) -> None:
        self.sheets = [other for other in self.sheets if other.content is not sheet.content]
        if not self.sheets:
            self._remember()
            self.options, self.guessed = {}, set()
        self.reread(guess_roles=True)

    def set_use(self, sheet: Sheet, use: str) -> None:
        if use not in USES:
            raise ValueError(f"{use!r} is no use of a table.")
        if use == "register" and self.register:
            self.register.use = ""
        sheet.use = use
        self.reread(guess_roles=True)

    def set_role(self, sheet: Sheet, column: str, role: str) -> None:
        table = self.table_of(sheet)
        names = [one.name for one in table.columns] if table else []
        if column not in names:
            raise ValueError(f"There is no column {quoted(column)}.")
        place = choices.Place(column, names, sheet is self.register)
        self.change(choices.with_role(self.options, place, role, self.reading.notes.roles), {role})

    def set_values(self, values: Mapping[str, Any]) -> None:
        if values.keys() & set(_OF_THE_SHEETS):
            raise ValueError("Say under Files which table is the log, and which the register.")
        plain_options({name: value for name, value in values.items() if value is not None})
        changed = choices.with_values(self.options, values)
        if "end" in values and "unmatched" not in values and changed.get("unmatched") != "drop":
            # Moving the end over some rows is a choice to leave them out.
            cuts = self._cuts_log(values["end"])
            changed = choices.with_values(changed, {"unmatched": "after-end" if cuts else None})
        self.change(changed, set(values))

    def _cuts_log(self, end: object) -> bool:
        events = self.reading.notes.events
        if events is None or end in (None, False, "last"):
            return False
        last = np.fmax.reduce(events[0])
        try:
            if isinstance(last, np.datetime64):
                return bool(np.datetime64(str(end), "D") < last.astype("datetime64[D]"))
            return float(str(end)) < last
        except ValueError:
            return False  # the reader says what is wrong with it

    def use_recipe(self, recipe: Recipe) -> None:
        """Take a recipe's options. The files that it names are looked for among those given."""
        options = {name: _as_json(value) for name, value in recipe.options.items()}
        sheet, register, register_sheet = (options.pop(name, None) for name in _OF_THE_SHEETS)
        wanted = PurePosixPath(register).name if register else None
        for one in self.sheets:
            in_file = one.content.name == wanted or (wanted is None and register_sheet)
            if (in_file and one.name == (register_sheet or one.name)) or (
                wanted and one.name == wanted
            ):
                one.use = "register"
            elif one.name and sheet:
                one.use = _use_of_sheet(one.name, sheet)
            elif one.use in ("", "register") and not self.logs:
                one.use = "log"
        others = [one for one in self.sheets if one.use not in ("register", "unused")]
        if len(others) == len(recipe.logs):
            for one, label in zip(others, recipe.logs, strict=True):
                one.use = label if label in _LOGS else "pm"
        self._remember()
        self.options, self.guessed = options, set()
        self.reread(guess_roles=True)
        if register and self.register is None:
            raise DataError(f"The recipe needs the register {quoted(wanted)}. Add that file too.")

    def change(self, options: Options, chosen: set[str]) -> None:
        """Move on to these options, of which the user has just `chosen` some."""
        plain_options(options)
        self._remember()
        self.guessed = {x for x in self.guessed - chosen if options.get(x) == self.options.get(x)}
        if any(options.get(name) != self.options.get(name) for name in CLOCKS):
            options = self._without_guesses(options, OF_THE_CLOCK)
        self.options = options
        self.reread(guess_roles=False)

    def undo(self) -> None:
        if self.history:
            self.options, self.guessed = self.history.pop()
            self.reread(guess_roles=False)

    def _remember(self) -> None:
        self.history = [*self.history[-_MOST_UNDONE:], (self.options, set(self.guessed))]

    def _without_guesses(self, options: Options, names: tuple[str, ...]) -> Options:
        dropped = self.guessed & set(names)
        self.guessed -= dropped
        return {name: value for name, value in options.items() if name not in dropped}

    def reread(self, *, guess_roles: bool) -> None:
        self.revision += 1
        if guess_roles:
            self.options = self._without_guesses(self.options, tuple(self.guessed))
        try:
            source, of_sheets = self.source()
        except DataError as question:
            self.reading = Attempt({}, Notes(), None, message_of(question))
            return
        # Should the reader fail in a way of its own, no count of earlier choices stays on show.
        self.reading = Attempt({}, Notes(), None, "The log could not be read with these choices.")
        first = try_reading(source, self.options | of_sheets, strict=True)
        reading = with_suggestions(source, first, only=None if guess_roles else _ALWAYS_GUESSED)
        if _lacks_an_end(reading):
            reading = try_reading(source, {**reading.options, "end": "last"}, strict=True)
        added = {k: v for k, v in reading.options.items() if k not in (*self.options, *of_sheets)}
        self.options, self.reading = self.options | added, reading
        self.guessed |= added.keys()

    def source(self) -> tuple[object, Options]:
        """The logs as the reader takes them, and the options that say where the tables are."""
        logs, register = self.logs, self.register
        for sheet in self.sheets:
            if not sheet.use:
                raise DataError(f"Say under Files what {quoted(sheet.title)} holds.")
        if not logs:
            raise DataError("Say under Files which table is the log of events.")
        options: Options = {}
        if register:
            options = {"register": register.content, "register_sheet": register.name}
        labelled = any(sheet.use != "log" for sheet in logs)
        if labelled and sorted(sheet.use for sheet in logs) not in (["failure"], ["failure", "pm"]):
            raise DataError(
                "Give one log of failures, with at most one of maintenance; or make each table "
                "'A log of events', and choose the column that says the type of event."
            )

        def gathered(values: list[Any]) -> Any:
            if labelled:
                return {sheet.use: value for sheet, value in zip(logs, values, strict=True)}
            return values if len(values) > 1 else values[0]

        names = [sheet.name for sheet in logs]
        if all(sheet.content is logs[0].content for sheet in logs) and names[0]:
            source, options["sheet"] = logs[0].content, gathered(names)
        elif len(set(names)) > 1 and any(
            len(s.content.book.names) > 1 for s in logs if s.content.book
        ):
            raise DataError("Logs must be sheets of one workbook, or files with one table each.")
        else:
            source = gathered([sheet.content for sheet in logs])
            options["sheet"] = names[0] if len(set(names)) == 1 else None
        return source, {name: value for name, value in options.items() if value is not None}

    def recipe(self) -> Recipe:
        """The recipe of the present choices. It looks for the register in its own folder."""
        if self.reading.fleet is None:
            raise DataError("There is no recipe until the log can be read.")
        source, _ = self.source()
        options, register = dict(self.reading.options), self.register
        if register and any(log.content is register.content for log in self.logs):
            del options["register"]
        elif register:
            options["register"] = register.content.name
        return recipe_of(source, options, self.reading.notes)


def _lists_ids_of(register: Table | None, log: Table | None) -> bool:
    if register is None or log is None:
        return False
    repeating = [ids for ids in log.columns if 1 < len(ids.texts) < len(log.rows)]
    keys = [key for key in register.columns if len(key.texts) > 1]
    return any(overlap(ids, key) > 0.5 for ids in repeating for key in keys)


def _lacks_an_end(reading: Attempt) -> bool:
    """Whether a log of dates has nothing that closes its records."""
    notes = reading.notes
    if notes.events is None or {"end", "stop"} & {*reading.options, *notes.roles}:
        return False
    times, code = notes.events
    return times.dtype.kind == "M" and not (code == END).any()


def _use_of_sheet(name: str, wanted: str | list[str] | dict[str, str]) -> str:
    """What a recipe's `sheet` makes of the sheet of that name."""
    if isinstance(wanted, dict):
        label = next((label for label, sheet in wanted.items() if sheet == name), None)
        return "unused" if label is None else "failure" if label == "failure" else "pm"
    return "log" if name in ([wanted] if isinstance(wanted, str) else wanted) else "unused"


def _as_json(value: Any) -> Any:
    """TOML has dates, and JSON has not."""
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_as_json, value))
    return value.isoformat() if isinstance(value, datetime.date) else value
