"""Running a command, and `jaxrel fit` and `jaxrel forecast`."""

import argparse
import contextlib
import dataclasses
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

from .._core.atomic import write_atomically
from .._core.errors import DataError
from .._data import Fleet
from .._data.account import as_lines, wrapped
from .._decisions import forecast
from .._inference import Fit, compare
from .._reading.files import read
from .._reading.notices import Notes
from .._report import tables
from .._report.page import write_page
from .._report.sections import Subject
from .._simulation import Periodic
from .._storage import enable_compilation_cache, load, save
from . import output, reading
from .candidates import Contest, fit_candidates
from .inspecting import run_inspection

BAD_INPUT, NO_PROPER_FIT = 1, 3

_MODELLING = ("baseline", "repair", "pm", "covariates", "frailty", "unobserved")

Warnings = Callable[[], list[str]]


def run(arguments: argparse.Namespace) -> int:
    """Carry out parsed arguments, and return the exit status."""
    if arguments.command != "inspect" and not arguments.no_cache:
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
            carry_out = {"fit": _fit, "forecast": _forecast, "inspect": _inspect}[arguments.command]
            status = carry_out(arguments, warned)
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
    taken = [Path(name).resolve() for name in reading.paths(arguments)]
    for option in ("report", "save", "output"):
        if (name := getattr(arguments, option, None)) is None:
            continue
        path = Path(name).resolve()
        if path in taken or (path.exists() and any(x.exists() and path.samefile(x) for x in taken)):
            raise ValueError(f"--{option} {name} would overwrite the input or another result.")
        if path.is_dir() or not (Path(name).exists() or path.parent.is_dir()):
            raise ValueError(f"--{option} {name} is not a file in a folder that exists.")
        if option == "output" and path.suffix.lower() in (".xlsx", ".xls"):
            raise ValueError(
                "--output writes CSV, which a spreadsheet opens. End its name in .csv."
            )
        taken.append(path)


def _read(arguments: argparse.Namespace) -> Fleet:
    return read(reading.source(arguments), reading.options(arguments), Notes())


def _inspect(arguments: argparse.Namespace, warned: Warnings) -> int:
    run_inspection(arguments)
    return 0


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
            title=", ".join(
                "Standard input" if x == "-" else os.path.basename(x) for x in arguments.files
            ),
            horizon=arguments.horizon,
            level=arguments.level,
            method=arguments.method,
            unit=best.data.account.unit,
            key=arguments.key,
            notices=(*about_data, *tables.not_fitted(refused)),
            spell=output.for_shell,
        )
        write_page(subject, arguments.report)
    if arguments.json:
        document = {
            "data": output.data_facts(best.data),
            "account": dataclasses.asdict(best.data.account),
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
            as_lines(
                tables.data_summary(best.data)
                + best.data.account.facts(brief=True, spell=output.for_shell)
            ),
            output.as_columns(tables.comparison(contest.fits)),
            as_lines(facts),
            output.as_columns(tables.estimates(best, estimates, arguments.level)),
            "\n".join(wrapped("! ", note) for note in notes),
        ]
        text = "\n\n".join(filter(None, blocks))
    output.show(text, sys.stdout)
    return 0 if best.status.is_proper else NO_PROPER_FIT


def _saved_contest(arguments: argparse.Namespace) -> Contest:
    for name in (*reading.OPTIONS, *_MODELLING):
        if getattr(arguments, name) not in (None, []):
            raise ValueError(f"{reading.flag_of(name)} does not apply to a saved fit.")
    saved = load(arguments.files[0])
    if not isinstance(saved, Fit) or not isinstance(saved.data, Fleet):
        raise DataError(
            f"{arguments.files[0]} holds no fit to a fleet. Make one with jaxrel fit --save."
        )
    for doubt in saved.data.account.doubts:
        warnings.warn(doubt, stacklevel=1)
    return Contest({str(compare([saved]).index[0]): saved}, {})


def _forecast(arguments: argparse.Namespace, warned: Warnings) -> int:
    if len(arguments.files) == 1 and arguments.files[0].lower().endswith(".json"):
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
            "account": dataclasses.asdict(best.data.account),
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
    account = as_lines(best.data.account.facts(brief=True, spell=output.for_shell))
    summary = f"{account}\n\n{contest.winner}\n{result}".lstrip()
    output.show(summary, sys.stdout if arguments.output else sys.stderr)
    return 0
