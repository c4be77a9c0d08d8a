"""The arguments of the `jaxrel` command."""

import argparse
import math
import os
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any

from .commands import run

BASELINES = [
    "Weibull",
    "PowerLaw",
    "Exponential",
    "Gompertz",
    "Chen",
    "BurrXII",
    "ParetoII",
    "Gamma",
    "GeneralizedGamma",
    "LogNormal",
    "LogLogistic",
]
REPAIRS = ["Minimal", "Perfect", "KijimaI", "KijimaII", "ARA", "ARI", "Geometric", "BrownProschan"]


def _one_of(names: Sequence[str]) -> Callable[[str], str]:
    """Accept a class name in any case, with or without hyphens: kijima-ii."""

    def parse(text: str) -> str:
        for name in names:
            if name.lower() == re.sub(r"[-_ ]", "", text.lower()):
                return name
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(names)}")

    return parse


def _list_of(parse: Callable[[str], object]) -> dict[str, Any]:
    """An option that takes a list with commas, and may be repeated."""
    return {"action": "extend", "type": lambda text: [parse(x.strip()) for x in text.split(",")]}


def _below(limit: float, wanted: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if 0 < float(text) < limit:
                return float(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")

    return parse


_positive = _below(math.inf, "a positive number")


def _pairs(parse: Callable[[str], object], *, label_optional: bool = False) -> dict[str, Any]:
    """A repeatable option LABEL=VALUE. Without a label, that of the pair is None."""

    def pair(text: str) -> tuple[str | None, object]:
        label, sign, value = text.rpartition("=")
        if not sign and not label_optional:
            raise argparse.ArgumentTypeError(f"{text!r} has no '=' between a label and its value")
        return label if sign else None, parse(value)

    return {"action": "append", "type": pair, "default": []}


def _add_data_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "data", "Columns named system, time and event need no options."
    ).add_argument
    add("--system", metavar="COLUMN", help="the ids, or 'row' if each row is a system")
    add("--one-system", dest="system", action="store_const", const=False, help="there are no ids")
    add("--time", metavar="COLUMN", help="cumulative times, or dates; DATE,TIME for two columns")
    add("--gap", metavar="COLUMN", help="times between events, instead of --time")
    add("--start", metavar="COLUMN", help="starts of intervals, instead of --time")
    add("--stop", metavar="COLUMN", help="stops of intervals")
    add("--event", metavar="COLUMN", help="failure, end or a type of maintenance")
    add("--all-failures", dest="event", action="store_const", const=False, help="every row is one")
    add(
        "--label",
        dest="labels",
        metavar="OLD=NEW",
        help="what a label means; OLD= leaves its rows out, and '*' is all other labels",
        **_pairs(str),
    )
    add("--where", metavar="COLUMN=VALUE", help="keep these rows; repeat for more", **_pairs(str))
    add("--count", metavar="COLUMN", help="the number of failures on each row")
    add("--no-count", dest="count", action="store_const", const=False, help="each row is one event")
    add("--cause", metavar="COLUMN", help="what failed")
    add("--restored", metavar="COLUMN", help="when each outage ended")
    add("--no-restored", dest="restored", action="store_const", const=False, help="no downtime")
    add("--entry", metavar="WHEN", help="start of observation: a column, an age or a date")
    add("--end", metavar="WHEN", help="end of observation: a column, an age or a date")
    add("--in-service", metavar="WHEN", help="with dates, age zero: a column, a date or 'first'")
    add("--retired", metavar="COLUMN", help="when systems left service, if before --end")
    add("--register", metavar="FILE", help="a row for each system: a file, or another sheet")
    add("--register-sheet", metavar="NAME", help="of the register's workbook")
    add("--register-system", metavar="COLUMN", help="the register's ids, if not named as --system")
    add(
        "--unmatched", choices=["refuse", "drop"], help="rows with no system, or outside its record"
    )
    add("--unit", help="of ages from dates: seconds, minutes, hours, days (default), weeks, years")
    add("--columns", metavar="COLUMNS", help="the other columns to read", **_list_of(str))
    add("--categories", metavar="COLUMNS", help="numbers to treat as categories", **_list_of(str))
    add("--ties", choices=["keep", "drop-duplicates", "merge"], help="events at one time")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y, 'serial' or 'unix'")
    add("--encoding", metavar="NAME", help="the code page, such as cp1251")
    add("--separator", metavar="CHARACTER", help="between the fields")
    add(
        "--sheet",
        metavar="NAME",
        action="append",
        help="of a workbook; repeat as LABEL=NAME for more",
    )


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "model",
        "By default: a constant rate, and Weibull with Minimal, Perfect, KijimaI and KijimaII "
        "repair. The best by AIC is used. Lists take commas.",
    ).add_argument
    add("--baseline", metavar="NAMES", help=", ".join(BASELINES), **_list_of(_one_of(BASELINES)))
    add("--repair", metavar="NAMES", help=", ".join(REPAIRS), **_list_of(_one_of(REPAIRS)))
    add(
        "--pm",
        metavar="[LABEL=]NAME",
        help="the effect of preventive maintenance, named as a repair (default: ARA)",
        **_pairs(_one_of(REPAIRS), label_optional=True),
    )
    add("--covariates", metavar="COLUMNS", help="that scale the intensity", **_list_of(str))
    add("--frailty", choices=["gamma", "lognormal"], help="unseen differences between systems")
    add(
        "--unobserved",
        choices=["recorded", "minimal", "renewed"],
        help="what to assume of the time before a late entry",
    )


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxrel",
        description="Fit and forecast the failures of repairable systems.",
        epilog="Start with 'jaxrel inspect FILE'. Each command has its own --help.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, file: str, usage: str = "") -> argparse.ArgumentParser:
        own = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            prog=f"jaxrel {name}",
            usage=f"%(prog)s FILE {usage}[options]",
            allow_abbrev=False,
        )
        several = "- for standard input; several logs as FILE ... or LABEL=FILE ..."
        own.add_argument("files", nargs="+", metavar="FILE", help=f"{file}; {several}")
        own.add_argument("--json", action="store_true", help="print JSON, for programs")
        if name == "inspect":
            own.set_defaults(covariates=None)
            own.add_argument("--no-cache", action="store_true", help=argparse.SUPPRESS)
            return own
        own.add_argument(
            "--level",
            type=_below(1, "between 0 and 1, such as 0.95"),
            default=0.95,
            help="of the intervals (default: 0.95)",
        )
        own.add_argument("--key", type=int, default=0, help="of random draws (default: 0)")
        own.add_argument("--no-cache", action="store_true", help="keep no compiled code on disk")
        return own

    table = "a CSV, TSV, xlsx, xls or ods file"
    _add_data_options(command("inspect", "say how a file is read, and suggest options", table))
    fit = command("fit", "compare the usual models and print the best", table)
    fit.add_argument("--method", choices=["wald", "profile", "robust"], help="of the intervals")
    fit.add_argument("--report", metavar="PAGE.html", help="write one self-contained page")
    fit.add_argument("--horizon", type=_positive, help="of the report's forecast")
    fit.add_argument("--save", metavar="FIT.json", help="save the best fit")
    forecast = command(
        "forecast",
        "write a table of further failures by system",
        f"{table}, or a fit saved as .json",
        "--horizon TIME ",
    )
    forecast.add_argument(
        "--horizon", type=_positive, required=True, metavar="TIME", help="how long each runs on"
    )
    forecast.add_argument(
        "--maintenance",
        metavar="LABEL=PERIOD",
        help="planned at every multiple of this age (default: none)",
        **_pairs(_positive),
    )
    forecast.add_argument("--output", metavar="TABLE.csv", help="default: standard output")
    for own in (fit, forecast):
        _add_model_options(own)
        _add_data_options(own)
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib import metadata

        try:
            print(f"jaxrel {metadata.version('jaxrel')}")
        except metadata.PackageNotFoundError:
            print("jaxrel (not installed)")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.command == "fit" and arguments.horizon and not arguments.report:
        parser.error("--horizon is for --report; for a table, use 'jaxrel forecast'")
    try:
        status = run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does. Leave Python nothing to flush at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status
