"""The arguments of the `jaxrel` command."""

import argparse
import os
import sys
from collections.abc import Sequence

from .._selection.candidates import BASELINES, REPAIRS
from .commands import run
from .values import (
    below,
    list_of,
    number_or_text,
    one_of,
    pairs,
    plan,
    port,
    positive,
    span_or_column,
)


def _add_data_options(parser: argparse.ArgumentParser, *, saves_recipe: bool = True) -> None:
    add = parser.add_argument_group(
        "data", "Columns named system, time and event need no options."
    ).add_argument
    add("--recipe", metavar="FILE.toml", help="read these options from a file; flags beside it win")
    if saves_recipe:
        add("--save-recipe", metavar="FILE.toml", help="write these options to a file")
    add("--system", metavar="COLUMN", help="the ids; A,B for two columns; 'row' if each row is one")
    add(
        "--alias", dest="aliases", metavar="OLD=NEW", help="another spelling of an id", **pairs(str)
    )
    add("--id-match", choices=["exact", "loose"], help="loose: P-007, p7 and P 7 are one system")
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
        **pairs(str),
    )
    add("--where", metavar="COLUMN=VALUE", help="keep these rows; repeat for more", **pairs(str))
    add("--exclude", metavar="COLUMN=VALUE", help="leave these rows out", **pairs(str))
    add("--count", metavar="COLUMN", help="the failures, or the like parts, of each row")
    add("--no-count", dest="count", action="store_const", const=False, help="each row is one event")
    add("--cause", metavar="COLUMN", help="what failed")
    add("--restored", metavar="COLUMN", help="when each outage ended")
    add("--downtime", metavar="COLUMN", help="how long each outage lasted")
    add("--downtime-unit", metavar="UNIT", help="of that column: minutes, hours, days, ...")
    add("--no-restored", dest="restored", action="store_const", const=False, help="no downtime")
    add("--entry", metavar="WHEN", help="start of observation: a column, age, date or 'first'")
    add("--end", metavar="WHEN", help="end of observation: a column, age, date or 'last'")
    add("--in-service", metavar="WHEN", help="age zero: a column, a date, 'first' or 'unknown'")
    add("--retired", metavar="COLUMN", help="when systems left service, if before --end")
    add("--register", metavar="FILE", help="a row for each system: a file, or another sheet")
    add("--register-sheet", metavar="NAME", help="of the register's workbook")
    add("--register-system", metavar="COLUMN", help="the register's ids, if not named as --system")
    add(
        "--unmatched",
        choices=["refuse", "drop", "after-end"],
        help="rows with no system, or outside its record",
    )
    add("--unit", help="of ages from dates: seconds, minutes, hours, days (default), weeks, years")
    add("--columns", metavar="COLUMNS", help="the other columns to read", **list_of(str))
    add("--ignore", metavar="COLUMN", action="append", help="read nothing from it; repeat for more")
    add("--categories", metavar="COLUMNS", help="numbers to treat as categories", **list_of(str))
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
        "repair; Gompertz after late entry; frailty and LEYP if the systems differ; "
        "and a model by cause if the log has "
        "causes. The best by AIC is used. Lists take commas.",
    ).add_argument
    add("--baseline", metavar="NAMES", help=", ".join(BASELINES), **list_of(one_of(BASELINES)))
    repairs = [*REPAIRS, "LEYP"]
    add("--repair", metavar="NAMES", help=", ".join(repairs), **list_of(one_of(repairs)))
    add(
        "--pm",
        metavar="[LABEL=]NAME",
        help="the effect of preventive maintenance, named as a repair (default: ARA)",
        **pairs(one_of(REPAIRS), label_optional=True),
    )
    add(
        "--covariates",
        metavar="COLUMNS",
        help="that scale the intensity; 'log(COLUMN)' for a log",
        **list_of(str),
    )
    add("--exposure", metavar="COLUMN", help="such as length: failures are in proportion to it")
    add(
        "--as-given",
        action="store_const",
        const=True,
        help="pool no thin levels, and take no log unasked",
    )
    add(
        "--frailty",
        choices=["gamma", "lognormal", "none"],
        help="unseen differences between systems",
    )
    add(
        "--unobserved",
        choices=["recorded", "minimal", "renewed"],
        help="what to assume of the time before a late entry",
    )


def _add_forecast_options(parser: argparse.ArgumentParser, *, required: bool) -> None:
    group = parser.add_argument_group(
        "forecast" if required else "the report's forecast, and costs"
    )
    add = group.add_mutually_exclusive_group(required=required).add_argument
    add("--horizon", type=span_or_column, metavar="TIME", help="how long each runs on, or a column")
    add("--until", type=number_or_text, metavar="WHEN", help="a date, an age or a column of ages")
    add = group.add_argument
    add("--failure-cost", type=span_or_column, metavar="COST", help="a number, or a column")
    add("--pm-cost", type=positive, metavar="COST", help="of one maintenance action")
    add("--unit-name", metavar="NAME", help="of times that are plain numbers, such as hours")


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number from 1 on")
    return int(text)


def _add_backtest_options(parser: argparse.ArgumentParser, *, optional: bool) -> None:
    group = parser.add_argument_group(
        "backtest", "By default the last fifth is held out, and earlier fifths if they allow."
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--holdout", type=span_or_column, metavar="TIME", help="before the end of each record")
    add("--cut", type=number_or_text, metavar="WHEN", help="a date, an age or a column of ages")
    if optional:
        add("--no-backtest", action="store_true", help="hold nothing out")
    group.add_argument(
        "--origins", type=_count, metavar="COUNT", help="how many cuts to forecast from"
    )
    group.add_argument(
        "--length", metavar="COLUMN", help="rank per unit of it (default: --exposure)"
    )


def _add_page_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="logs and a register; or drop them on the page")
    add("--port", type=port, default=0, help="on 127.0.0.1 (default: any that is free)")
    add("--no-browser", action="store_true", help="only print the address")
    add("--no-cache", action="store_true", help="keep no compiled code on disk")
    _add_data_options(parser, saves_recipe=False)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxrel",
        description="Fit and forecast the failures of repairable systems.",
        epilog="Start with 'jaxrel open FILE'. Each command has its own --help.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    _add_page_options(
        commands.add_parser(
            "open",
            help="show a log on a local page, say what it means, and get its report",
            description="Show a log on a local page, say what it means, and get its report.",
            prog="jaxrel open",
            usage="%(prog)s [FILE ...] [options]",
            allow_abbrev=False,
        )
    )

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
            type=below(1, "between 0 and 1, such as 0.95"),
            default=0.95,
            help="of the intervals (default: 0.95)",
        )
        own.add_argument("--key", type=int, default=0, help="of random draws (default: 0)")
        own.add_argument("--no-cache", action="store_true", help="keep no compiled code on disk")
        return own

    table = "a CSV, TSV, JSON, xlsx, xls or ods file"
    _add_data_options(command("inspect", "show what a file holds, and how it is read", table))
    fit = command("fit", "compare the usual models and print the best", table)
    fit.add_argument(
        "--method", choices=["wald", "profile", "robust", "calibrated"], help="of the intervals"
    )
    fit.add_argument("--report", metavar="PAGE.html", help="write one self-contained page")
    fit.add_argument("--save", metavar="FIT.json", help="save the best fit")
    forecast = command(
        "forecast",
        "write a table of further failures by system",
        f"{table}, or a fit saved as .json",
        "--horizon TIME ",
    )
    forecast.set_defaults(method=None)
    forecast.add_argument("--output", metavar="TABLE.csv", help="default: standard output")
    add = forecast.add_argument_group("replacement").add_argument
    add("--budget", type=positive, metavar="COST", help="mark the systems to replace within it")
    add("--replacement-cost", type=span_or_column, metavar="COST", help="a number, or a column")
    add(
        "--when-new",
        type=number_or_text,
        metavar="COUNT",
        help="a new one's failures in the horizon",
    )
    backtest = command("backtest", "fit on the past, and score the forecast of the rest", table)
    backtest.add_argument("--output", metavar="TABLE.csv", help="each system's forecast and count")
    for own in (fit, forecast, backtest):
        own.add_argument(
            "--maintenance",
            metavar="PLAN",
            action="append",
            type=plan,
            help="LABEL=PERIOD, at every multiple of that age; continue, as in the records; "
            f"or none (default: {'none' if own is forecast else 'continue'})",
        )
        own.add_argument(
            "--no-calendar", action="store_true", help="leave out the season and shared hard years"
        )
        if own is not backtest:
            _add_forecast_options(own, required=own is forecast)
        _add_backtest_options(own, optional=own is not backtest)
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
    if arguments.command == "fit" and not arguments.report:
        for name in ("horizon", "until", "maintenance"):
            if getattr(arguments, name) is not None:
                parser.error(f"--{name} is for --report; for a table, use 'jaxrel forecast'")
        if arguments.failure_cost and not arguments.pm_cost:
            parser.error("--failure-cost needs --pm-cost for the best period, or --report")
    if arguments.command == "forecast" and (
        bool(arguments.budget) != bool(arguments.replacement_cost)
        or (arguments.when_new is not None and not arguments.budget)
    ):
        parser.error("--budget and --replacement-cost go together, and --when-new needs both")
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
