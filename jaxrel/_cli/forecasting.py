"""`jaxrel forecast`."""

import argparse
import dataclasses
import sys
import warnings
from typing import TYPE_CHECKING

from .._core.errors import DataError
from .._data import Fleet
from .._data.account import as_lines
from .._forecast.result import Forecast
from .._inference import Fit, compare
from .._report import formats, tables, verdicts
from .._report.outcomes import attempt
from .._report.subject import Subject
from .._storage import load
from . import output, questions, reading
from .candidates import Contest, fit_candidates

if TYPE_CHECKING:
    import pandas as pd

_MODELLING = (
    "baseline",
    "repair",
    "pm",
    "covariates",
    "exposure",
    "frailty",
    "unobserved",
    "as_given",
)


def run_forecast(arguments: argparse.Namespace, warned: output.Warnings) -> int:
    if len(arguments.files) == 1 and arguments.files[0].lower().endswith(".json"):
        contest = _saved_contest(arguments)
    else:
        contest = fit_candidates(reading.fleet(arguments), arguments)
    subject = questions.subject_of(contest, arguments, [], None)
    subject.check()
    fleet = subject.fleet
    for note in (*tables.not_fitted(contest.refused), *questions.about_forecasts(subject.best)):
        warnings.warn(note, stacklevel=1)
    if unusable := attempt(subject.require_usable).error:
        output.show(f"jaxrel: error: No forecast: {unusable}", sys.stderr)
        return output.NO_PROPER_FIT
    if (labels := subject.best.model._planned_labels) and not arguments.maintenance:
        warnings.warn(
            "No further maintenance is assumed. Carry on the plan in the records with "
            f"--maintenance continue, or set one with --maintenance {labels[0]}=PERIOD.",
            stacklevel=1,
        )
    result = subject.forecast(1, None)
    table, cost, chosen = _table(subject, result, arguments), None, None
    if subject.failure_cost is not None:
        cost = result.cost(subject.failure_cost, pm_cost=subject.pm_cost)
    backtest = attempt(lambda: subject.backtested(1, subject.replicates))
    questions.warn_of(backtest, arguments, warned())
    if arguments.budget:
        taken = table[table["replace"]]
        chosen = {
            "systems": len(taken),
            "cost": taken["cost"].sum(),
            "failures_avoided": (taken["estimate"] - taken["new"]).sum(),
        }
    if arguments.output:
        output.write_csv(table, arguments.output)
    if arguments.json:
        document = {
            "model": subject.winner,
            "account": dataclasses.asdict(fleet.account),
            "horizon": result.horizon,
            "level": arguments.level,
            "method": result.method,
            "maintenance": result.maintenance,
            "total": questions.limits(result.total),
            "cost": cost and questions.limits(cost),
            "replacements": chosen,
            "backtest": questions.backtest_facts(backtest.value),
            "systems": table.reset_index().to_dict("records"),
            "warnings": warned(),
        }
        output.show(output.as_json(document), sys.stdout)
        return 0
    if not arguments.output:
        output.show(output.as_csv(table).rstrip("\n"), sys.stdout)
    facts = []
    if cost is not None:
        source = f", from the column {subject.failure_cost!r}" * isinstance(
            subject.failure_cost, str
        )
        facts.append(
            ("Cost", f"{formats.rounded(cost.estimate, 4)} ({formats.between(cost, 4)}){source}")
        )
    if chosen:
        figures = (formats.rounded(x, 12 if i < 2 else 3) for i, x in enumerate(chosen.values()))
        facts.append(
            ("Replace", "{} of the systems, for {}, which avoids {} failures".format(*figures))
        )
    if backtest.value:
        facts.append(("Backtest", verdicts.backtest_words(subject, backtest.value)))
    account = as_lines(fleet.account.facts(brief=True, spell=output.for_shell))
    summary = f"{account}\n\n{subject.winner}\n{result}\n{as_lines(facts)}".strip()
    output.show(summary, sys.stdout if arguments.output else sys.stderr)
    return 0


def _table(subject: Subject, result: Forecast, arguments: argparse.Namespace) -> "pd.DataFrame":
    table, ids = result.ranking(), result._outlook.fleet.ids
    if subject.length is not None:
        table = table.loc[ids].assign(per_length=verdicts.priorities(subject, result))
        table = table.sort_values("per_length", ascending=False, kind="stable")
        table["rank"] = range(1, len(table) + 1)
    if not arguments.budget:
        return table
    choice = result.replacements(
        arguments.budget,
        replacement_cost=arguments.replacement_cost,
        failure_cost=1.0 if subject.failure_cost is None else subject.failure_cost,
        when_new=arguments.when_new,
    )
    return table.join(choice[["new", "saving", "cost", "replace"]])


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
    return Contest({str(compare([saved]).index[0]): saved})
