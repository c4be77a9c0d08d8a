"""`jaxrel fit` and `jaxrel forecast`."""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._core.atomic import write_atomically
from .._core.errors import DataError
from .._data import Fleet
from .._data.options import TableOptions
from .._decisions import forecast
from .._inference import Fit, compare
from .._reading import read_csv
from .._report import tables
from .._report.page import write_page
from .._report.sections import Subject
from .._simulation import Periodic
from .._storage import enable_compilation_cache, load, save
from . import output
from .candidates import Contest, fit_candidates

BAD_INPUT, NO_PROPER_FIT = 1, 3

_READING = (*(TableOptions.__annotations__.keys() - {"labels"}), "encoding", "separator", "sheet")
_MODELLING = ("baseline", "repair", "pm", "covariates", "frailty", "unobserved")

Warnings = Callable[[], list[str]]


def run(arguments: argparse.Namespace) -> int:
    """Carry out parsed arguments, and return the exit status."""
    if not arguments.no_cache:
        # Without a cache folder the command is only slower.
        with contextlib.suppress(OSError):
            enable_compilation_cache()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", ".*persistent compilation cache")

        def warned() -> list[str]:
            texts = (str(w.message) for w in caught if issubclass(w.category, UserWarning))
            return [output.for_shell(text) for text in dict.fromkeys(texts)]

        problem, status = None, BAD_INPUT
        try:
            _check_destinations(arguments)
            status = (_fit if arguments.command == "fit" else _forecast)(arguments, warned)
        except BrokenPipeError:
            raise
        except OSError as error:
            problem = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        except ValueError as error:
            problem = output.for_shell(str(error))
        except MemoryError:
            problem = "There is not enough memory for this file."
        for text in warned():
            output.show(f"jaxrel: warning: {text}", sys.stderr)
    if problem is not None:
        output.show(f"jaxrel: error: {problem}", sys.stderr)
    return status


def _check_destinations(arguments: argparse.Namespace) -> None:
    """Find out before the work, not after it, that a file cannot be written."""
    taken = [Path(arguments.file).resolve()]
    for option in ("report", "save", "output"):
        if (name := getattr(arguments, option, None)) is None:
            continue
        path = Path(name).resolve()
        if path in taken or (path.exists() and taken[0].exists() and path.samefile(taken[0])):
            raise ValueError(f"--{option} {name} would overwrite the input or another result.")
        if path.is_dir() or not (Path(name).exists() or path.parent.is_dir()):
            raise ValueError(f"--{option} {name} is not a file in a folder that exists.")
        if option == "output" and path.suffix.lower() in (".xlsx", ".xls"):
            raise ValueError(
                "--output writes CSV, which a spreadsheet opens. End its name in .csv."
            )
        taken.append(path)


def _read(arguments: argparse.Namespace) -> Fleet:
    options: dict[str, Any] = {name: getattr(arguments, name) for name in _READING}
    if arguments.label:
        options["labels"] = {old: new or None for old, new in arguments.label}
    if options["columns"] is not None:
        options["columns"] = [*filter(None, options["columns"]), *(arguments.covariates or ())]
    if options["separator"] == r"\t":
        options["separator"] = "\t"
    return read_csv(sys.stdin.buffer if arguments.file == "-" else arguments.file, **options)


def _fit(arguments: argparse.Namespace, warned: Warnings) -> int:
    contest = fit_candidates(_read(arguments), arguments)
    best, about_data = contest.best, warned()
    estimates = best.summary(level=arguments.level, method=arguments.method)
    refused = {name: output.for_shell(why) for name, why in contest.refused.items()}
    messages = [output.for_shell(message) for message in best.messages]
    if arguments.save:
        save(best, arguments.save)
    if arguments.report:
        subject = Subject(
            contest.fits,
            title="Standard input" if arguments.file == "-" else os.path.basename(arguments.file),
            horizon=arguments.horizon,
            level=arguments.level,
            method=arguments.method,
            unit=arguments.unit or ("days" if arguments.in_service else None),
            key=arguments.key,
            notices=(*about_data, *tables.not_fitted(refused)),
        )
        write_page(subject, arguments.report)
    if arguments.json:
        document = {
            "data": _data_facts(best.data),
            "comparison": compare(contest.fits).reset_index().to_dict("records"),
            "not_fitted": refused,
            "model": contest.winner,
            "description": dict(best.model.describe()),
            "status": str(best.status),
            "log_likelihood": best.log_likelihood,
            "aic": best.aic,
            "bic": best.bic,
            "level": arguments.level,
            "parameters": estimates.to_dict("index"),
            "warnings": [*warned(), *messages],
        }
        text = output.as_json(document)
    else:
        notes = [*tables.not_fitted(refused), *tables.close_rivals(contest.fits), *messages]
        facts = [("Model", contest.winner), *best.model.describe(), ("Status", str(best.status))]
        blocks = [
            output.as_lines(tables.data_summary(best.data)),
            output.as_columns(tables.comparison(contest.fits)),
            output.as_lines(facts),
            output.as_columns(tables.estimates(best, estimates, arguments.level)),
            "\n".join(output.wrapped("! ", note) for note in notes),
        ]
        text = "\n\n".join(filter(None, blocks))
    output.show(text, sys.stdout)
    return 0 if best.status.is_proper else NO_PROPER_FIT


def _data_facts(fleet: Fleet) -> dict[str, Any]:
    tied, copies = fleet._repeats
    return {
        "systems": fleet.n_systems,
        "failures": fleet.n_failures,
        "maintenance": fleet._maintenance_counts,
        "exposure": fleet.exposure,
        "tied_events": tied.size,
        "duplicate_rows": copies.size,
    }


def _saved_contest(arguments: argparse.Namespace) -> Contest:
    for name in (*_READING, *_MODELLING, "label"):
        if getattr(arguments, name) not in (None, []):
            raise ValueError(f"--{name.replace('_', '-')} does not apply to a saved fit.")
    saved = load(arguments.file)
    if not isinstance(saved, Fit) or not isinstance(saved.data, Fleet):
        raise DataError(
            f"{arguments.file} holds no fit to a fleet. Make one with jaxrel fit --save."
        )
    return Contest({str(compare([saved]).index[0]): saved}, {})


def _forecast(arguments: argparse.Namespace, warned: Warnings) -> int:
    if arguments.file.lower().endswith(".json"):
        contest = _saved_contest(arguments)
    else:
        contest = fit_candidates(_read(arguments), arguments)
    best = contest.best
    for note in (*tables.not_fitted(contest.refused), *best.messages):
        warnings.warn(note, stacklevel=1)
    if not best.status.is_proper:
        output.show(f"jaxrel: error: No forecast: the fit's status is '{best.status}'.", sys.stderr)
        return NO_PROPER_FIT
    plan = {label: Periodic(period) for label, period in arguments.maintenance}
    if best.data.maintenance and not plan:
        example = f"--maintenance {best.data.maintenance[0]}=PERIOD"
        warnings.warn(f"No further maintenance is assumed. Plan it with {example}.", stacklevel=1)
    result = forecast(
        best,
        horizon=arguments.horizon,
        periods=1,
        maintenance=plan or None,
        level=arguments.level,
        key=arguments.key,
    )
    table = result.ranking()
    if arguments.output:
        text = output.as_csv(table)
        # Without the mark, Excel reads accents in the local code page.
        write_atomically(arguments.output, text if text.isascii() else f"\ufeff{text}")
    if arguments.json:
        document = {
            "model": contest.winner,
            "horizon": arguments.horizon,
            "level": arguments.level,
            "method": result.method,
            "total": {name: getattr(result.total, name) for name in ("estimate", "lower", "upper")},
            "systems": table.reset_index().to_dict("records"),
            "warnings": warned(),
        }
        output.show(output.as_json(document), sys.stdout)
        return 0
    if not arguments.output:
        output.show(output.as_csv(table).rstrip("\n"), sys.stdout)
    output.show(f"{contest.winner}\n{result}", sys.stdout if arguments.output else sys.stderr)
    return 0
