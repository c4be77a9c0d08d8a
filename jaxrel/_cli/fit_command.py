"""`jaxrel fit`. Each block of text is printed as soon as it is known."""

import argparse
import dataclasses
import sys
from typing import TYPE_CHECKING

from .._core.errors import warn
from .._core.progress import waiting
from .._data.account import as_lines, wrapped
from .._maintenance.period import MaintenancePeriod
from .._report import drivers, tables
from .._report.findings import Findings
from .._report.page import write_page
from .._report.subject import Subject
from .._report.trust import backtest_words
from .._report.verdicts import best_period
from .._selection import Selection
from .._selection.outcomes import attempt
from .._selection.result import close_rivals, refusals
from .._storage import save
from . import choosing, output, questions, reading
from .wording import for_shell

if TYPE_CHECKING:
    import pandas as pd


def run_fit(arguments: argparse.Namespace, warned: output.Warnings) -> int:
    fleet = reading.fleet(arguments)
    choosing.check_model_options(fleet, arguments)
    questions.check_costs(arguments, fleet)
    warned.show()
    if not arguments.json:
        choosing.show_data(fleet, arguments, sys.stdout)
    chosen = choosing.select_model(fleet, arguments, None if arguments.json else sys.stdout)
    subject = questions.subject_of(chosen, arguments, warned.messages(), "continue")
    subject.check()
    if not arguments.json:
        notes = [wrapped("", for_shell(note)) for note in chosen.notes]
        table = output.as_columns(tables.comparison(chosen.fits))
        gap = [""] if len(chosen.fits) + len(chosen.not_fitted) > 1 else []
        output.show_block("\n".join([*gap, table, *notes]), sys.stdout)
    estimates = chosen.fit.summary(level=arguments.level, method=arguments.method)
    if not arguments.json:
        _show_model(subject, estimates, choosing.choices_made(fleet, chosen))
    if arguments.save:
        save(chosen.fit, arguments.save)
    found = _look_further(subject, arguments.report)
    questions.warn_of(found.backtest, arguments, warned.messages())
    for note in found.periods.notes("best period"):
        warn(note, UserWarning)
    if arguments.json:
        output.show(output.as_json(_document(chosen, found, estimates, warned)), sys.stdout)
    else:
        _show_answers(chosen, found)
    return 0 if chosen.fit.status.is_proper else output.NO_PROPER_FIT


def _look_further(subject: Subject, report: str | None) -> Findings:
    """The backtest and the best periods, and everything else if a report is wanted."""
    with waiting("Writing the report" if report else "Backtesting"):
        if report:
            return write_page(subject, report)
        found = Findings(subject, backtest=attempt(subject.backtested, 1, subject.replicates))
        found.find_periods()
        return found


def _show_model(
    subject: Subject, estimates: "pd.DataFrame", assumed: list[tuple[str, str]]
) -> None:
    best = subject.best
    facts = [("Model", subject.winner), *best.model.describe(), ("Status", str(best.status))]
    output.show_block(as_lines([*facts, *assumed]), sys.stdout)
    for cells in (
        tables.estimates(best, estimates, subject.level),
        drivers.rate_ratios(subject, estimates),
    ):
        if cells.rows:
            output.show_block(output.as_columns(cells), sys.stdout)


def _show_answers(chosen: Selection, found: Findings) -> None:
    subject, backtest = found.subject, found.backtest.value
    tested = (
        backtest_words(subject, backtest)
        if backtest
        else f"None: {for_shell(found.backtest.reason)}"
    )
    facts = [("Backtest", tested)]
    for label, period in (found.periods.value or {}).items():
        question, answer, detail = best_period(subject, label, period)
        facts.append((question, f"{answer}. {detail}"))
    notes = [*refusals(chosen.not_fitted), *close_rivals(chosen.fits), *chosen.fit.messages]
    blocks = [as_lines(facts), "\n".join(wrapped("! ", for_shell(note)) for note in notes)]
    output.show("\n\n".join(filter(None, blocks)), sys.stdout)


def _document(
    chosen: Selection, found: Findings, estimates: "pd.DataFrame", warned: output.Warnings
) -> dict[str, object]:
    best, subject, periods = chosen.fit, found.subject, found.periods.value or {}
    return {
        "data": output.data_facts(subject.fleet),
        "account": dataclasses.asdict(subject.fleet.account),
        "figures": subject.description.summary().to_dict("index"),
        "comparison": chosen.summary().reset_index().to_dict("records"),
        "not_fitted": {name: for_shell(why) for name, why in chosen.not_fitted.items()},
        "model": chosen.name,
        "description": dict(best.model.describe()),
        "status": str(best.status),
        "log_likelihood": best.log_likelihood,
        "aic": best.aic,
        "bic": best.bic,
        "level": subject.level,
        "parameters": estimates.to_dict("index"),
        "backtest": questions.backtest_facts(found.backtest.value),
        "best_periods": [_period(label, x, subject.level) for label, x in periods.items()],
        "notes": list(map(for_shell, chosen.notes)),
        "warnings": [*warned.texts(), *map(for_shell, best.messages)],
    }


def _period(label: str | None, found: MaintenancePeriod, level: float) -> dict[str, object]:
    lower, upper = found.interval(level=level) if found.is_uncertain else (None, None)
    figures = {x: getattr(found, x) for x in ("cost_rate", "run_to_failure", "reason", "method")}
    return {"maintenance": label, "period": found.period, "lower": lower, "upper": upper} | figures
