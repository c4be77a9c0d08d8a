"""`jaxrel backtest`: choose and fit the model on the past alone, and score it on the rest."""

import argparse
import dataclasses
import functools
import sys

from .._core.errors import warn
from .._data.account import as_lines, wrapped
from .._data.kinds import as_fleet
from .._forecast.backtest_result import Backtest
from .._forecast.backtesting import lengths_of, trial
from .._report import tables
from .._report.origins import held_out, with_earlier_origins
from .._runtime.threads import side_by_side
from .._selection.outcomes import attempt
from .._selection.result import refusals
from . import choosing, output, questions, reading
from .wording import for_shell

_SUMMARY = {
    "observed": ("observed", ",d"),
    "estimate": ("forecast", ",.1f"),
    "lower": ("lower", ",.0f"),
    "upper": ("upper", ",.0f"),
    "log_score": ("log score", ",.2f"),
    "area": ("area", ".3f"),
}


def run_backtest(arguments: argparse.Namespace, warned: output.Warnings) -> int:
    fleet = as_fleet(reading.fleet(arguments), "backtest")
    parts = held_out(fleet, arguments.holdout, arguments.cut)
    lengths = lengths_of(parts.past, arguments.length or arguments.exposure)
    choosing.check_model_options(parts.past, arguments)
    warned.show()
    contest = choosing.select_model(parts.past, arguments)
    winner, plan = contest.name, questions.plan_of(arguments, "continue")
    names = list(dict.fromkeys([winner, *contest.summary().index]))
    score = functools.partial(
        trial,
        parts=parts,
        maintenance=plan,
        level=arguments.level,
        key=arguments.key,
        calendar=not arguments.no_calendar,
        periods=1,
    )
    calls = [functools.partial(attempt, score, contest.fits[name]) for name in names]
    outcomes = dict(zip(names, side_by_side(calls), strict=True))
    error = outcomes[winner].error
    if error:
        raise error
    refused = {**contest.not_fitted} | {name: x.reason for name, x in outcomes.items() if x.error}
    refused = {name: for_shell(why) for name, why in refused.items()}
    trials = {name: x.value for name, x in outcomes.items() if x.value}
    result, best = Backtest(refused, (*trials,), trials, parts, lengths), contest.fits[winner]
    result = with_earlier_origins(
        result,
        fleet,
        winner,
        score,
        origins=arguments.origins,
        holdout=arguments.holdout,
        cut=arguments.cut,
        length=arguments.length or arguments.exposure,
    )
    for note in (*questions.about_forecasts(best), *outcomes[winner].warnings, *result.doubts()):
        warn(note, UserWarning)
    if arguments.output:
        output.write_csv(result.by_system(), arguments.output)
    chosen = as_fleet(best.data).account.assumptions
    account = dataclasses.replace(fleet.account, assumptions=fleet.account.assumptions + chosen)
    summary, rankings = result._totals(), result.rankings()
    if arguments.json:
        document = {
            "data": output.data_facts(fleet),
            "account": dataclasses.asdict(account),
            "model": winner,
            "level": arguments.level,
            **(questions.backtest_facts(result) or {}),
            "curve": result.curve().to_dict("list"),
            "not_fitted": refused,
            "warnings": warned.texts(),
        }
        text = output.as_json(document)
    else:
        shares = {name: (name, ".3f" if name == "area" else ".1%") for name in rankings}
        facts = [*account.facts(brief=True, spell=for_shell), *result._facts]
        blocks = [
            as_lines([*facts, ("Model", f"{winner}, the best by AIC before the cut")]),
            output.as_columns(tables.cells(summary, _SUMMARY)),
            output.as_columns(tables.cells(rankings, shares)),
            _by_origin(result) if result._earlier else "",
            "\n".join(wrapped("! ", note) for note in refusals(refused)),
        ]
        text = "\n\n".join(filter(None, blocks))
    output.show(text, sys.stdout)
    return 0 if best.status.is_proper else output.NO_PROPER_FIT


def _by_origin(result: Backtest) -> str:
    table = result.by_origin()
    held = f"The best model's interval held at {table['held'].sum()} of {len(table)} origins."
    table.index = table.index.map(
        lambda x: f"{x:,.5g}" if isinstance(x, float) else f"{x:%Y-%m-%d}"
    )
    return f"{held}\n{output.as_columns(tables.cells(table, _SUMMARY))}"
