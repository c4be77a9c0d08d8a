"""From the command's arguments to what is asked of a fit, and the answers that commands share."""

import argparse
import os

from .._core.errors import warn
from .._core.messages import Message, option
from .._core.results import Interval
from .._data.fleet import Fleet
from .._forecast.backtest_result import Backtest
from .._future.plans import Maintenance
from .._inference import Fit
from .._models.columns import is_numeric
from .._reading.roles.labels import label_key
from .._report.subject import Subject
from .._report.trust import backtest_caveats
from .._selection import Selection
from .._selection.outcomes import Outcome
from .._selection.result import refusals
from .._simulation import Periodic
from .wording import for_shell


def _has_costs(fleet: Fleet) -> bool:
    return "cost" in fleet.columns and is_numeric(fleet.columns["cost"])


def check_costs(arguments: argparse.Namespace, fleet: Fleet) -> None:
    if arguments.pm_cost and arguments.failure_cost is None and not _has_costs(fleet):
        raise ValueError(Message(option("pm_cost"), " needs ", option("failure_cost"), " too."))


def subject_of(
    chosen: Selection, arguments: argparse.Namespace, notices: list[str], usual_plan: Maintenance
) -> Subject:
    fleet = chosen.fit.data
    assert isinstance(fleet, Fleet)
    cost, choices = arguments.failure_cost, [*refusals(chosen.not_fitted), *chosen.notes]
    if cost is None and _has_costs(fleet):
        cost = "cost"
        choices.append(
            "Failures are priced from the column 'cost'. --failure-cost sets another price."
        )
    names = ("Standard input" if x == "-" else os.path.basename(x) for x in arguments.files)
    return Subject(
        chosen.fits,
        ", ".join(names),
        arguments.level,
        arguments.key,
        method=arguments.method,
        unit=fleet.account.unit or arguments.unit_name,
        horizon=arguments.horizon,
        until=arguments.until,
        maintenance=plan_of(arguments, usual_plan),
        failure_cost=cost,
        pm_cost=arguments.pm_cost,
        length=arguments.length or arguments.exposure,
        backtest=not arguments.no_backtest,
        holdout=arguments.holdout,
        cut=arguments.cut,
        origins=arguments.origins,
        calendar=not arguments.no_calendar,
        notices=tuple(notices),
        choices=tuple(choices),
        spell=for_shell,
    )


def plan_of(arguments: argparse.Namespace, usual: Maintenance) -> Maintenance:
    given = arguments.maintenance
    if not given:
        return usual
    if not any(isinstance(item, str) for item in given):
        return {label_key(label): Periodic(period) for label, period in given}
    if len(given) > 1:
        raise ValueError("--maintenance continue and --maintenance none stand alone.")
    return "continue" if given == ["continue"] else None


def warn_of(outcome: Outcome[Backtest], arguments: argparse.Namespace, heard: list[str]) -> None:
    """A backtest that was asked for must not fail in silence."""
    if outcome.error and (arguments.holdout or arguments.origins or arguments.cut is not None):
        warn(Message("No backtest: ", outcome.reason), UserWarning)
    doubts = outcome.value.doubts() if outcome.value else []
    for doubt in (*doubts, *backtest_caveats(outcome.warnings, heard)):
        warn(doubt, UserWarning)


def about_forecasts(best: Fit) -> list[str]:
    """A fit's messages, but for advice on the parameters' intervals, which no forecast uses."""
    return [message for message in best.messages if "method=" not in message]


def limits(found: Interval) -> dict[str, float]:
    return {"estimate": found.estimate, "lower": found.lower, "upper": found.upper}


def _plain(origin: object) -> object:
    """An age as it is, and a date as text."""
    return origin if isinstance(origin, float) else str(origin)


def backtest_facts(result: Backtest | None) -> dict[str, object] | None:
    if result is None:
        return None
    origins = result.by_origin().reset_index()
    return {
        "summary": result._totals().reset_index().to_dict("records"),
        "origins": origins.assign(
            origin=origins["origin"].map(_plain), held=origins["held"].astype(bool)
        ).to_dict("records"),
        "rankings": result.rankings().reset_index().to_dict("records"),
        "doubts": result.doubts(),
    }
