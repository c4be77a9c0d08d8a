"""Running a command: its cache, its warnings and its errors."""

import argparse
import contextlib
import sys
import warnings
from pathlib import Path

from .._core.messages import message_of
from .._storage import enable_compilation_cache
from . import output, reading
from .backtest_command import run_backtest
from .fit_command import run_fit
from .forecast_command import run_forecast
from .inspect_command import run_inspection
from .open_command import run_page
from .wording import flag_of, for_shell

BAD_INPUT = 1


def run(arguments: argparse.Namespace) -> int:
    """Carry out parsed arguments, and return the exit status."""
    if arguments.command not in ("inspect", "open") and not arguments.no_cache:
        # Without a cache folder the command is only slower.
        with contextlib.suppress(OSError):
            enable_compilation_cache()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warned = output.Warnings(caught)
        problem, status = None, BAD_INPUT
        try:
            if arguments.command != "open":
                _check_destinations(arguments)
            status = _COMMANDS[arguments.command](arguments, warned)
        except BrokenPipeError:
            raise
        except OSError as error:
            problem = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        except ValueError as error:
            problem = for_shell(message_of(error))
        except MemoryError:
            problem = "There is not enough memory for this file."
        warned.show()
    if problem is not None:
        output.show(f"jaxrel: error: {problem}", sys.stderr)
    return status


def _check_destinations(arguments: argparse.Namespace) -> None:
    """Find out before the work, not after it, that a file cannot be written."""
    taken = [Path(name).resolve() for name in reading.paths(arguments)]
    for option in ("save_recipe", "report", "save", "output"):
        name = getattr(arguments, option, None)
        if option == "report" and arguments.recipe:
            # A recipe may be saved over itself, and nothing else may be saved over it.
            taken.append(Path(arguments.recipe).resolve())
        if name is None:
            continue
        path = Path(name).resolve()
        if path in taken or (path.exists() and any(x.exists() and path.samefile(x) for x in taken)):
            raise ValueError(
                f"{flag_of(option)} {name} would overwrite the input or another result."
            )
        if path.is_dir() or not (Path(name).exists() or path.parent.is_dir()):
            raise ValueError(f"{flag_of(option)} {name} is not a file in a folder that exists.")
        if option == "output" and path.suffix.lower() in (".xlsx", ".xls"):
            raise ValueError(
                "--output writes CSV, which a spreadsheet opens. End its name in .csv."
            )
        taken.append(path)


_COMMANDS = {
    "inspect": run_inspection,
    "open": run_page,
    "fit": run_fit,
    "forecast": run_forecast,
    "backtest": run_backtest,
}
