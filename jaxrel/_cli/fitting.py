"""`jaxrel fit`."""

import argparse
import dataclasses
import sys
import warnings

from .._data.account import as_lines, wrapped
from .._maintenance.period import MaintenancePeriod
from .._report import drivers, tables, verdicts
from .._report.findings import Findings
from .._report.outcomes import attempt
from .._report.page import write_page
from .._storage import save
from . import output, questions, reading
from .candidates import fit_candidates


def run_fit(arguments: argparse.Namespace, warned: output.Warnings) -> int:
    contest = fit_candidates(reading.fleet(arguments), arguments)
    subject = questions.subject_of(contest, arguments, warned(), "continue")
    subject.check()
    best, fleet = subject.best, subject.fleet
    estimates = best.summary(level=arguments.level, method=arguments.method)
    if arguments.save:
        save(best, arguments.save)
    if arguments.report:
        found = write_page(subject, arguments.report)
    else:
        found = Findings(
            subject, backtest=attempt(lambda: subject.backtested(1, subject.replicates))
        )
        found.find_periods()
    questions.warn_of(found.backtest, arguments, warned())
    for note in found.periods.notes("best period"):
        warnings.warn(note, stacklevel=1)
    periods, backtest = found.periods.value or {}, found.backtest.value
    messages = [output.for_shell(message) for message in best.messages]
    if arguments.json:
        document = {
            "data": output.data_facts(fleet),
            "account": dataclasses.asdict(fleet.account),
            "comparison": tables.ranking(contest.fits).reset_index().to_dict("records"),
            "not_fitted": {name: output.for_shell(why) for name, why in contest.refused.items()},
            "model": subject.winner,
            "description": dict(best.model.describe()),
            "status": str(best.status),
            "log_likelihood": best.log_likelihood,
            "aic": best.aic,
            "bic": best.bic,
            "level": arguments.level,
            "parameters": estimates.to_dict("index"),
            "backtest": questions.backtest_facts(backtest),
            "best_periods": [_period(label, x, arguments.level) for label, x in periods.items()],
            "notes": contest.notes,
            "warnings": [*warned(), *messages],
        }
        text = output.as_json(document)
    else:
        notes = [*tables.not_fitted(contest.refused), *tables.close_rivals(contest.fits), *messages]
        facts = [("Model", subject.winner), *best.model.describe(), ("Status", str(best.status))]
        tested = (
            verdicts.backtest_words(subject, backtest)
            if backtest
            else f"None: {found.backtest.error}"
        )
        answers = [verdicts.best_period(subject, *item) for item in periods.items()]
        ratios = drivers.rate_ratios(subject, estimates)
        blocks = [
            as_lines(
                tables.data_summary(fleet) + fleet.account.facts(brief=True, spell=output.for_shell)
            ),
            "\n".join(
                [
                    output.as_columns(tables.comparison(contest.fits)),
                    *(wrapped("", x) for x in contest.notes),
                ]
            ),
            as_lines(facts),
            output.as_columns(tables.estimates(best, estimates, arguments.level)),
            output.as_columns(ratios) * bool(ratios.rows),
            as_lines(
                [("Backtest", output.for_shell(tested)), *((x, f"{y}. {z}") for x, y, z in answers)]
            ),
            "\n".join(wrapped("! ", output.for_shell(note)) for note in notes),
        ]
        text = "\n\n".join(filter(None, blocks))
    output.show(text, sys.stdout)
    return 0 if best.status.is_proper else output.NO_PROPER_FIT


def _period(label: str | None, found: MaintenancePeriod, level: float) -> dict[str, object]:
    lower, upper = found.interval(level=level) if found.is_uncertain else (None, None)
    figures = {x: getattr(found, x) for x in ("cost_rate", "run_to_failure", "reason", "method")}
    return {"maintenance": label, "period": found.period, "lower": lower, "upper": upper} | figures
