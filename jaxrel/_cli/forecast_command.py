"""`jaxrel forecast`."""

import argparse
import dataclasses
import sys
import warnings
from typing import TYPE_CHECKING

from .._core.errors import DataError, warn
from .._data import Fleet
from .._data.account import as_lines
from .._data.kinds import as_fleet
from .._forecast.result import Forecast
from .._inference import Fit, compare
from .._report import formats, tables
from .._report.priorities import per_length
from .._report.subject import Subject
from .._report.trust import backtest_words
from .._selection import Selection
from .._selection.outcomes import attempt
from .._selection.result import refusals
from .._storage import load
from . import choosing, output, questions, reading
from .wording import READING_OPTIONS, flag_of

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
    # The table has standard output to itself, unless it goes to a file.
    stream = sys.stdout if arguments.output else sys.stderr
    saved = _saved_fit(arguments) if _is_saved_fit(arguments.files) else None
    read = as_fleet(saved.fit.data, counts=True) if saved else reading.fleet(arguments)
    if not saved:
        choosing.check_model_options(read, arguments)
    warned.show()
    if not arguments.json:
        choosing.show_data(read, arguments, stream)
    selection = saved or choosing.select_model(read, arguments)
    subject = questions.subject_of(selection, arguments, [], None)
    subject.check()
    fleet, labels = subject.fleet, subject.best.model._planned_labels
    for note in (*refusals(selection.not_fitted), *questions.about_forecasts(subject.best)):
        warn(note, UserWarning)
    unusable = attempt(subject.require_usable).reason
    if unusable:
        output.show(f"jaxrel: error: No forecast: {unusable}", sys.stderr)
        return output.NO_PROPER_FIT
    if labels and not arguments.maintenance:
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
    questions.warn_of(backtest, arguments, warned.messages())
    if arguments.budget:
        taken = table[table["replace"]]
        chosen = {
            "systems": len(taken),
            "cost": taken["cost"].sum(),
            "failures_avoided": (taken["estimate"] - taken["new"]).sum(),
        }
        losing = taken[taken["note"] != ""]
        if len(losing) and subject.failure_cost is not None:
            saving, spent = (formats.rounded(losing[x].sum(), 4) for x in ("saving", "cost"))
            warn(
                f"Replacing {len(losing):,} of the {len(taken):,} chosen costs more than it saves "
                f"within the horizon: {spent} against {saving}. The column 'note' marks them.",
                UserWarning,
            )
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
            "warnings": warned.texts(),
        }
        output.show(output.as_json(document), sys.stdout)
        return 0
    if not arguments.output:
        output.show(tables.as_csv(table).rstrip("\n"), sys.stdout)
    facts = choosing.choices_made(read, selection)
    if cost is not None:
        text = f"{formats.rounded(cost.estimate, 4)} ({formats.between(cost, 4)})"
        if isinstance(subject.failure_cost, str):
            text += f", from the column {subject.failure_cost!r}"
        facts.append(("Cost", text))
    if chosen:
        spent, avoided = (
            formats.rounded(chosen["cost"], 12),
            formats.rounded(chosen["failures_avoided"]),
        )
        text = f"{chosen['systems']:,} of the systems, for {spent}, which avoids {avoided} failures"
        facts.append(("Replace", text))
    if backtest.value:
        facts.append(("Backtest", backtest_words(subject, backtest.value)))
    output.show(f"{subject.winner}\n{result}\n{as_lines(facts)}".strip(), stream)
    return 0


def _table(subject: Subject, result: Forecast, arguments: argparse.Namespace) -> "pd.DataFrame":
    table, ids = result.ranking(), result._outlook.fleet.ids
    if subject.length is not None:
        table = table.loc[ids].assign(per_length=per_length(subject, result))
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
    return table.join(choice[["new", "saving", "cost", "replace", "note"]])


def _is_saved_fit(files: list[str]) -> bool:
    """A log may be JSON too, and only a saved file has the key of its format."""
    if len(files) > 1 or not files[0].lower().endswith(".json"):
        return False
    with open(files[0], "rb") as file:
        return any(b'"jaxrel_format"' in line for line in file)


def _saved_fit(arguments: argparse.Namespace) -> Selection:
    for name in (*READING_OPTIONS, "save_recipe", *_MODELLING):
        if getattr(arguments, name) not in (None, []):
            raise ValueError(f"{flag_of(name)} does not apply to a saved fit.")
    saved = load(arguments.files[0])
    if not isinstance(saved, Fit) or not isinstance(saved.data, Fleet):
        raise DataError(
            f"{arguments.files[0]} holds no fit to a fleet. Make one with jaxrel fit --save."
        )
    for doubt in saved.data.account.doubts:
        warnings.warn(doubt, stacklevel=1)
    return Selection({str(compare([saved]).index[0]): saved})
