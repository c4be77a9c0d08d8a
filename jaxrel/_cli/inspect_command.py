"""`jaxrel inspect`: what a file holds, how it is read, and what is left for the user to say."""

import argparse
import dataclasses
import shlex
import sys
from collections.abc import Mapping
from typing import Any

from .._core.errors import DataError
from .._data.account import KEPT, UNREAD, as_lines, wrapped
from .._data.names import counted, quoted
from .._data.periods import period_names
from .._reading import survey
from .._reading.files import with_recipe
from .._reading.formats.sources import in_memory
from .._reading.notices import Notes
from .._reading.roles.labels import label_key
from .._reading.suggestions import Attempt, try_reading, with_suggestions
from .._report import tables
from . import output, reading
from .wording import as_flags, for_shell

# A column with more labels than this is summed up by its samples.
_LABELS_SHOWN = 12
_MOST_PERIODS, _LONGEST_BAR = 24, 50


def run_inspection(arguments: argparse.Namespace, _: output.Warnings) -> int:
    source, given = in_memory(reading.source(arguments)), reading.options(arguments)
    first = try_reading(source, given)
    best = with_suggestions(source, first)
    # While something is left to say, only `inspect` itself is sure to run.
    verb = "fit" if best.fleet and best.fleet.n_failures else "inspect"
    command = f"jaxrel {verb} {shlex.join(arguments.files)} {as_flags(best.options)}".rstrip()
    sheets = survey.sheets(source, best.notes)
    counts = survey.events_per_period(best.notes, best.options, _MOST_PERIODS)
    if arguments.json:
        document = _as_dict(first) | {
            "tables": {name: list(map(dataclasses.asdict, x)) for name, x in sheets.items()},
            "periods": _periods(counts),
            "suggested": {"command": command, **_as_dict(best)},
        }
        output.show(output.as_json(document), sys.stdout)
    else:
        blocks = [_columns(name, columns, best) for name, columns in sheets.items()]
        blocks += [_labels(sheets, best), _bars(counts), _guesses(best), _as_text(best)]
        page = f"jaxrel open {shlex.join(arguments.files)}"
        lead = (
            "To fit it:" if verb == "fit" else f"Answer that on a page with '{page}', or add it to:"
        )
        output.show("\n\n".join(filter(None, [*blocks, f"{lead}\n{command}"])), sys.stdout)
    if arguments.save_recipe:
        if best.fleet is None:
            raise DataError("No recipe was saved, since the file cannot be read yet.")
        logs, merged = with_recipe(source, best.options, Notes())
        reading.save_recipe(arguments.save_recipe, logs, merged, best.notes)
    return 0


def _columns(name: str, columns: list[survey.ColumnSurvey], best: Attempt) -> str:
    roles, suffix = best.notes.account.columns, " (register)" if name.endswith("register") else ""
    rows = []
    for column in columns:
        role = roles.get(column.name + suffix, UNREAD)
        role = "" if role in (KEPT, UNREAD) else role
        sizes = f"{column.distinct:,}", f"{column.blank:,}"
        rows.append([column.name, role, column.kind, *sizes, " | ".join(column.samples)])
    header = ["column", "role", "holds", "different", "blank", "for example"]
    numeric = [False, False, False, True, True, False]
    return f"{name}\n{output.as_columns(tables.Cells(header, rows, numeric))}"


def _labels(sheets: Mapping[str, list[survey.ColumnSurvey]], best: Attempt) -> str:
    """The rows of each label, in the column of events and in any other that has only a few."""
    meanings = {label_key(text): meaning for text, meaning in best.notes.meanings.items()}
    stated = set(map(label_key, best.notes.stated_labels))
    lines = []
    for column in (column for columns in sheets.values() for column in columns):
        is_event = "event" in best.notes.account.columns.get(column.name, "")
        labels = column.labels or {}
        few = 1 < len(labels) <= _LABELS_SHOWN and max(labels.values()) > 1
        if not (is_event and labels) and (not few or column.kind == "dates"):
            continue
        texts = []
        for label, rows in labels.items():
            key, text = label_key(label), f"{quoted(label)} {rows:,}"
            if is_event and key in meanings:
                text += f" ({meanings[key] or 'left out'})" if key in stated else " (not stated)"
            texts.append(text)
        lines.append((column.name, ", ".join(texts)))
    return f"Rows by label\n{as_lines(lines)}" if lines else ""


def _periods(counts: survey.Histogram | None) -> list[dict[str, Any]]:
    if counts is None:
        return []
    names = period_names(counts.period, counts.edges)
    rows = zip(names, counts.failures.tolist(), counts.other.tolist(), strict=True)
    return [{"period": name, "events": a + b, "failures": a} for name, a, b in rows]


def _bars(counts: survey.Histogram | None) -> str:
    periods = _periods(counts)
    if not periods:
        return ""
    most, rows = max(period["events"] for period in periods), []
    for period in periods:
        length = -(-period["events"] * min(_LONGEST_BAR, most) // most)
        rows.append([period["period"], f"{period['events']:,}", "#" * length])
    return output.as_columns(tables.Cells(["period", "events", ""], rows, [False, True, False]))


def _guesses(best: Attempt) -> str:
    if not best.steps:
        return ""
    lines = [wrapped("    ", as_flags(step.options)) for step in best.steps]
    guesses = counted(len(lines), "option")
    return "\n".join([f"Guessed from the names and values above, {guesses} to check:", *lines])


def _as_text(attempt: Attempt) -> str:
    facts = attempt.notes.account.facts(spell=for_shell)
    facts = [(heading, text) for heading, text in facts if heading not in ("Column", "Read")]
    if attempt.fleet:
        facts += tables.data_summary(attempt.fleet)
    if attempt.problem:
        facts.append(("Problem", for_shell(attempt.problem)))
    return as_lines(facts)


def _as_dict(attempt: Attempt) -> dict[str, object]:
    return {
        "data": attempt.fleet and output.data_facts(attempt.fleet),
        "problem": attempt.problem and for_shell(attempt.problem),
        "account": dataclasses.asdict(attempt.notes.account),
    }
