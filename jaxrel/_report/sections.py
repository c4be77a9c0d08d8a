"""What the page says, from the first screen down to the details."""

from collections.abc import Callable, Iterator

from .._calendar.confounding import shown_effects
from .._calendar.result import CalendarEffects
from .._core.results import TestResult
from .._diagnostics import residuals
from .._selection.outcomes import Outcome, attempt
from .._selection.ranking import ranking
from . import drivers, formats, markup, priorities, tables, verdicts
from .ageing import tells_age_from_date
from .findings import SIGNIFICANT, Findings
from .subject import Subject
from .trust import FEWEST_TO_RANK, backtest_words, trust

# More reservations than this would push the answers off the first screen.
_DOUBTS_SHOWN = 3
_PARETO_ROWS = 10
_MOST_SYSTEMS = 20

Plots = dict[str, str]


def early_plots(subject: Subject) -> Plots:
    """By section, those that need only the fit, and so can be drawn while the rest is computed."""
    best, fleet, proper = subject.best, subject.fleet, subject.best.status.is_proper
    unit, level = {"unit": subject.unit}, {"level": subject.level}
    caption = "Mean failures per system. An upward bend means that they are coming faster."
    plots = {
        "Figures": _plain_plots(subject),
        "Data": _plot(subject, "events", "The history of each system.", fleet, **unit)
        + _plot(subject, "mcf", caption, best if proper else fleet, **unit, **level),
        "Estimates": "",
        "Diagnostics": "",
    }
    if not proper:
        return plots
    caption = "The fitted rate of failure, given each history so far."
    plots["Estimates"] = _plot(subject, "intensity", caption, best, **unit)
    traits = best.model._traits
    if traits.state_rule and not (traits.poisson or traits.count_law or traits.unknown_age):
        caption = "How old a system is in effect, after its repairs."
        plots["Estimates"] += _plot(subject, "virtual_age", caption, best, **unit)
    found = attempt(residuals, best).value
    if found is not None:
        caption = "Rescaled gaps. Under the right model they follow the line."
        plots["Diagnostics"] = _plot(subject, "residuals", caption, found, **level)
        if len(fleet) > 1:
            caption = "Failures beyond those expected. Systems that stand out are named."
            plots["Diagnostics"] += _plot(
                subject, "residuals", caption, found, kind="martingale", **level
            )
    return plots


def _plain_plots(subject: Subject) -> str:
    found = subject.description
    plots = _plot(subject, "periods", "Failures per period.", found)
    if found.systems > 1 and found.failures and not subject.best.model._traits.fails_once:
        plots += _plot(subject, "pareto", "The systems with the most failures.", found)
    if found._has_causes:
        plots += _plot(subject, "pareto", "The causes, by their failures.", found, by="cause")
        if found.mttr:
            caption = "The causes, by their downtime."
            plots += _plot(subject, "pareto", caption, found, by="cause", of="downtime")
    return plots


def _plot(subject: Subject, name: str, caption: str, source: object, **options: object) -> str:
    from .. import plot

    drawn = attempt(lambda: markup.figure(caption, getattr(plot, name), source, **options))
    notes = drawn.notes(f"plot of {name.replace('_', ' ')}")
    return f"<div>{drawn.value or ''}{_notes(subject, notes)}</div>"


def _notes(subject: Subject, texts: list[str] | tuple[str, ...]) -> str:
    return markup.notes(dict.fromkeys(map(subject.spell, texts)))


def first_screen(found: Findings) -> str:
    judged = trust(found)
    doubts = judged.doubts[:_DOUBTS_SHOWN]
    if len(judged.doubts) > _DOUBTS_SHOWN:
        doubts.append(f"{len(judged.doubts) - _DOUBTS_SHOWN} more, under Reservations below.")
    cards = "".join(markup.card(*verdict) for verdict in verdicts.verdicts(found))
    reasons = markup.items(doubts, "doubts") + markup.items(judged.checks, "checks")
    return (
        f'<section id="summary"><div class="trust {judged.grade}">'
        f"{markup.card('How far to trust this', judged.answer)}{reasons}</div>"
        f'<div class="cards">{cards}</div>{_short_list(found)}</section>'
    )


def _short_list(found: Findings) -> str:
    """The systems that the first screen names, with what a planner would look up about them."""
    subject, result, table = found.subject, found.forecast.value, found.ranking.value
    if result is None or table is None or len(table) == 1:
        return ""
    count = len(verdicts.leaders(subject, result))
    return markup.table(priorities.as_cells(subject, table, count, limits=False)) if count else ""


def plain_figures(found: Findings, plots: Plots) -> Iterator[str]:
    described = found.subject.description
    yield markup.paragraph("These are averages over the records, and rest on no model.")
    yield markup.facts(described._facts())
    yield markup.plots(plots["Figures"])
    if described._has_causes:
        yield markup.table(tables.pareto(described.by_cause(), _PARETO_ROWS))
    if described.systems > 1 and described.failures:
        yield markup.table(tables.pareto(described.by_system(), _PARETO_ROWS))


def outlook(found: Findings, _: Plots) -> Iterator[str]:
    subject, result, cost = found.subject, found.forecast.value, found.cost.value
    if result is None:
        yield _notes(subject, found.forecast.notes("forecast"))
        return
    total, fleet, level = result.total, result._outlook.fleet, formats.percent(subject.level)
    span = formats.span(result.horizon, subject.unit, 10)
    limits = f"{formats.between(total, 12)} with probability {level}"
    facts = [
        ("Horizon", f"each system runs on for {'up to ' if result._is_uneven else ''}{span}"),
        ("Maintenance", subject.plan_words(result)),
        ("Failures", f"{total.estimate:,.1f} expected; {limits}"),
    ]
    if cost is not None:
        facts.append(
            ("Cost", f"{formats.rounded(cost.estimate, 4)} expected; {formats.between(cost, 4)}")
        )
    yield markup.facts([*facts, ("Method", result.method)])
    start = formats.one_date(fleet, fleet.end)
    caption = "Further failures of the whole fleet" + (f", from {start}." if start else ".")
    plots = _plot(subject, "forecast", caption, result, unit=subject.unit)
    backtest = found.backtest.value
    if backtest and backtest.observed and backtest._holdout.scored.sum() >= FEWEST_TO_RANK:
        caption = "The backtest: how many held-out failures each way of ranking caught."
        plots += _plot(subject, "backtest", caption, backtest, kind="ranking")
    if backtest and backtest._earlier:
        caption = "The backtest: the forecast from each origin, beside what came."
        plots += _plot(subject, "backtest", caption, backtest, kind="origins")
    calendar = result._outlook.scenario.calendar
    if calendar is not None and shown_effects(calendar.effects):
        caption = "Failures by month, beside those that the model expects."
        plots += _plot(
            subject, "calendar_effects", caption, CalendarEffects(subject.level, calendar.effects)
        )
    yield markup.plots(plots)
    yield _notes(subject, found.ranking.notes("ranking"))
    if found.ranking.value is None:
        return
    order = "expected failures"
    if subject.length is not None:
        order += " for their length, where none counts as shorter than the median"
    if len(fleet) > _MOST_SYSTEMS:
        yield markup.paragraph(
            f"The {_MOST_SYSTEMS} systems of {len(fleet):,} with the most {order}:"
        )
    yield markup.table(
        priorities.as_cells(subject, found.ranking.value, _MOST_SYSTEMS, limits=True)
    )


def reservations(found: Findings, _: Plots) -> Iterator[str]:
    judged = trust(found)
    yield markup.notes([*judged.doubts[_DOUBTS_SHOWN:], *judged.remarks])


def rate_ratios(found: Findings, _: Plots) -> Iterator[str]:
    table = found.estimates.value
    cells = None if table is None else drivers.rate_ratios(found.subject, table)
    if cells is not None and cells.rows:
        yield markup.paragraph(
            "A ratio of 2 means twice as many failures, all else being equal. It shows what goes "
            "with failures, which need not be what causes them."
        )
        yield markup.table(cells)


def causes(found: Findings, _: Plots) -> Iterator[str]:
    cells = drivers.causes(found)
    if cells is not None:
        how = "has a model of its own" if found.by_cause.value else "is taken to keep its share"
        yield markup.paragraph(f"In the forecast, each cause {how}.")
        yield markup.table(cells)


def best_period(found: Findings, _: Plots) -> Iterator[str]:
    subject, plots = found.subject, ""
    if subject.pm_cost is not None:
        yield _notes(subject, found.periods.notes("best period"))
    for label, period in (found.periods.value or {}).items():
        question, answer, detail = verdicts.best_period(subject, label, period)
        yield markup.facts([(question, f"{answer}. {detail}"), ("Method", period.method)])
        caption = f"{question}: the cost of one system against the period."
        plots += _plot(
            subject, "cost_curve", caption, period, unit=subject.unit, level=subject.level
        )
    yield markup.plots(plots)


def data(found: Findings, plots: Plots) -> Iterator[str]:
    subject, fleet = found.subject, found.subject.fleet
    unit = [("Unit", subject.unit)] if subject.unit else []
    yield markup.facts([*tables.data_summary(fleet), *unit])
    facts = fleet.account.facts(spell=subject.spell)
    facts = [(heading, text) for heading, text in facts if heading not in ("Doubt", "Unit")]
    if facts:
        yield markup.paragraph("How the data were read:") + markup.facts(facts)
    yield markup.plots(plots["Data"])


def comparison(found: Findings, _: Plots) -> Iterator[str]:
    subject = found.subject
    yield markup.paragraph(
        "A lower AIC is better, and the weight is each model's share of the evidence among these. "
        f"This page uses {subject.winner}."
    )
    yield markup.table(tables.comparison(subject.fits), marked=subject.winner)
    yield _notes(subject, [*attempt(ranking, subject.fits).warnings, *subject.choices])


def estimates(found: Findings, plots: Plots) -> Iterator[str]:
    subject, best = found.subject, found.subject.best
    yield markup.facts([*best.model.describe(), ("Status", str(best.status))])
    if found.estimates.value is not None:
        yield markup.table(tables.estimates(best, found.estimates.value, subject.level))
    yield _notes(subject, [*found.estimates.notes("estimates"), *best.messages])
    yield markup.plots(plots["Estimates"])


def diagnostics(found: Findings, plots: Plots) -> Iterator[str]:
    subject = found.subject

    def test(outcome: Outcome[TestResult], what: str, finding: str, otherwise: str) -> str:
        result = outcome.value
        if result is None:
            return _notes(subject, outcome.notes(what))
        figures = f"statistic {result.statistic:.3g}, p-value {result.p_value:.2g}"
        answer = finding if result.p_value <= SIGNIFICANT else otherwise
        return markup.paragraph(f"{answer} ({result.method}: {figures}).") + _notes(
            subject, outcome.warnings
        )

    rising = found.trend.value is not None and found.trend.value.statistic > 0
    over = "with age" if tells_age_from_date(subject.fleet) else "over time"
    agreement, backtest = found.agreement, found.backtest.value
    yield test(
        found.trend,
        "trend test",
        f"Failures come {'faster' if rising else 'more slowly'} {over}",
        f"The rate of failures shows no clear trend {over}, though repairs can hide wear",
    )
    yield test(
        Outcome(
            agreement.value.test if agreement.value else None, agreement.warnings, agreement.error
        ),
        "test of fit",
        "The data speak against the model, so treat its estimates and forecast with care",
        "The gaps between failures show nothing against the model",
    )
    if backtest is not None:
        yield markup.paragraph(
            f"{backtest_words(subject, backtest)} The parameters were fitted to the "
            "earlier records alone, but the kind of model was chosen with all of them."
        )
        yield _notes(subject, found.backtest.warnings)
    yield markup.plots(plots["Diagnostics"])


SECTIONS: dict[str, Callable[[Findings, Plots], Iterator[str]]] = {
    "Reservations": reservations,
    "Plain figures": plain_figures,
    "Forecast": outlook,
    "Rate ratios": rate_ratios,
    "Causes": causes,
    "Best period": best_period,
    "Data": data,
    "Comparison": comparison,
    "Estimates": estimates,
    "Diagnostics": diagnostics,
}
