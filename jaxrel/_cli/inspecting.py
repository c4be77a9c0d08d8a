"""`jaxrel inspect`: how a file is read, and the command that would most likely read it well."""

import argparse
import dataclasses
import shlex
import sys

from .._data.account import as_lines, wrapped
from .._reading.inspection import Attempt, inspect
from .._report import tables
from . import output, reading


def run_inspection(arguments: argparse.Namespace) -> None:
    first, best = inspect(reading.source(arguments), reading.options(arguments))
    command = f"jaxrel fit {shlex.join(arguments.files)} {reading.as_flags(best.options)}".rstrip()
    if arguments.json:
        document = _as_dict(first) | {"suggested": {"command": command, **_as_dict(best)}}
        output.show(output.as_json(document), sys.stdout)
        return
    blocks = [_as_text(first)] if best is first else []
    if best is not first:
        guesses = [
            (reading.as_flags(step.options), output.for_shell(step.message)) for step in best.steps
        ]
        state = "As given, this raises doubts." if first.fleet else "As given, this cannot be read."
        blocks.append(f"{state} The options below are guesses: check each.")
        blocks += [f"{flags}\n{wrapped('    ', why)}" for flags, why in guesses]
        blocks += ["With them:", _as_text(best)]
    lead = "To fit it:" if best.fleet else "Once the problem is put right, start from:"
    output.show("\n\n".join([*blocks, f"{lead}\n{command}"]), sys.stdout)


def _as_text(attempt: Attempt) -> str:
    facts = attempt.notes.account.facts(spell=output.for_shell)
    facts += tables.data_summary(attempt.fleet) if attempt.fleet else []
    facts += [("Problem", output.for_shell(attempt.problem))] if attempt.problem else []
    return as_lines(facts)


def _as_dict(attempt: Attempt) -> dict[str, object]:
    return {
        "data": attempt.fleet and output.data_facts(attempt.fleet),
        "problem": attempt.problem and output.for_shell(attempt.problem),
        "account": dataclasses.asdict(attempt.notes.account),
    }
