"""What the page says, from the first screen down to the details."""

from collections.abc import Callable, Iterator

import numpy as np

from .._core.results import TestResult
from .._diagnostics import residuals
from . import drivers, formats, markup, tables, verdicts
from .findings import SIGNIFICANT, Findings
from .outcomes import Outcome, attempt
from .subject import Subject

_MOST_SYSTEMS = 20

Plots = dict[str, str]


def early_plots(subject: Subject) -> Plots:
    """By section, those that need only the fit, and so can be drawn while the rest is computed."""
    best, fleet, proper = subject.best, subject.fleet, subject.best.status.is_proper
    unit, level = {"unit": subject.unit}, {"level": subject.level}
    caption = "Mean failures per system. An upward bend means that they come faster with age."
    plots = {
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
    if (found := attempt(lambda: residuals(best)).value) is not None:
        caption = "Rescaled gaps. Under the right model they follow the line."
        plots["Diagnostics"] = _plot(subject, "residuals", caption, found, **level)
        if len(fleet) > 1:
            caption = "Failures beyond those expected. Systems that stand out are named."
            plots["Diagnostics"] += _plot(
                subject, "residuals", caption, found, kind="martingale", **level
            )
    return plots


def _plot(subject: Subject, name: str, caption: str, source: object, **options: object) -> str:
    from .. import plot

    drawn = attempt(lambda: markup.figure(caption, getattr(plot, name), source, **options))
    notes = drawn.notes(f"plot of {name.replace('_', ' ')}")
    return f"<div>{drawn.value or ''}{_notes(subject, notes)}</div>"


def _notes(subject: Subject, texts: list[str] | tuple[str, ...]) -> str:
    return markup.notes(dict.fromkeys(map(subject.spell, texts)))


def first_screen(found: Findings) -> str:
    trust = verdicts.trust(found)
    cards = "".join(markup.card(*verdict) for verdict in verdicts.verdicts(found))
    reasons = markup.items(trust.doubts, "doubts") + markup.items(trust.checks, "checks")
    return (
        f'<section id="summary"><div class="trust {trust.grade}">'
        f"{markup.card('How far to trust this', trust.answer)}{reasons}</div>"
        f'<div class="cards">{cards}</div></section>'
    )


def outlook(found: Findings, _: Plots) -> Iterator[str]:
    subject, level = found.subject, tables.percent(found.subject.level)
    if (result := found.forecast.value) is None:
        yield _notes(subject, found.forecast.notes("forecast"))
        return
    total, fleet = result.total, result._outlook.fleet
    span = f"{'up to ' * result._is_uneven}{formats.span(result.horizon, subject.unit, 10)}"
    facts = [
        ("Horizon", f"each system runs on for {span}"),
        ("Maintenance", found.subject.plan_words(result)),
        (
            "Failures",
            f"{total.estimate:,.1f} expected; {formats.between(total, 12)} "
            f"with probability {level}",
        ),
    ]
    if (cost := found.cost.value) is not None:
        facts.append(
            ("Cost", f"{formats.rounded(cost.estimate, 4)} expected; {formats.between(cost, 4)}")
        )
    yield markup.facts([*facts, ("Method", result.method)])
    start = formats.one_date(fleet, fleet.end)
    caption = "Further failures of the whole fleet" + (f", from {start}." if start else ".")
    plots = _plot(subject, "forecast", caption, result, unit=subject.unit)
    backtest = found.backtest.value
    if (
        backtest is not None
        and backtest.observed
        and np.count_nonzero(backtest._holdout.scored) >= 20
    ):
        caption = "The backtest: how many held-out failures each way of ranking caught."
        plots += _plot(subject, "backtest", caption, backtest)
    yield markup.plots(plots)
    yield _notes(subject, found.ranking.notes("ranking"))
    if (table := found.ranking.value) is None:
        return
    order = "expected failures" + " for their length" * (subject.length is not None)
    if len(fleet) > _MOST_SYSTEMS:
        yield markup.paragraph(
            f"The {_MOST_SYSTEMS} systems of {len(fleet):,} with the most {order}:"
        )
    if subject.length is not None:
        table = table.loc[
            fleet.ids[np.argsort(-verdicts.priorities(subject, result), kind="stable")]
        ]
    table = table.head(_MOST_SYSTEMS)
    columns = {
        "age": ("age" + f" ({subject.unit})" * bool(subject.unit), ">"),
        "estimate": ("expected failures", ",.2f"),
        "lower": (f"{level} lower", ",.0f"),
        "upper": (f"{level} upper", ",.0f"),
        "risk": ("chance of any", ">"),
    }
    ages = [formats.rounded(age, 4) for age in table["age"]]
    yield markup.table(
        tables.cells(table.assign(age=ages, risk=[*map(formats.chance, table["risk"])]), columns)
    )


def rate_ratios(found: Findings, _: Plots) -> Iterator[str]:
    table = found.estimates.value
    if table is not None and (cells := drivers.rate_ratios(found.subject, table)).rows:
        yield markup.paragraph(
            "A ratio of 2 means twice as many failures, all else being equal. It shows what goes "
            "with failures, which need not be what causes them."
        )
        yield markup.table(cells)


def causes(found: Findings, _: Plots) -> Iterator[str]:
    if (cells := drivers.causes(found)) is not None:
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
    yield markup.facts(
        tables.data_summary(fleet) + [("Unit", subject.unit or "")] * bool(subject.unit)
    )
    if lines := [
        x for x in fleet.account.facts(spell=subject.spell) if x[0] not in ("Doubt", "Unit")
    ]:
        yield markup.paragraph("How the data were read:") + markup.facts(lines)
    yield markup.plots(plots["Data"])


def comparison(found: Findings, _: Plots) -> Iterator[str]:
    subject = found.subject
    yield markup.paragraph(
        "A lower AIC is better, and the weight is each model's share of the evidence among these. "
        f"This page uses {subject.winner}."
    )
    yield markup.table(tables.comparison(subject.fits), marked=subject.winner)
    yield _notes(
        subject, [*attempt(lambda: tables.ranking(subject.fits)).warnings, *subject.choices]
    )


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
        if (result := outcome.value) is None:
            return _notes(subject, outcome.notes(what))
        figures = f"statistic {result.statistic:.3g}, p-value {result.p_value:.2g}"
        answer = finding if result.p_value <= SIGNIFICANT else otherwise
        return markup.paragraph(f"{answer} ({result.method}: {figures}).") + _notes(
            subject, outcome.warnings
        )

    rising = found.trend.value is not None and found.trend.value.statistic > 0
    yield test(
        found.trend,
        "trend test",
        f"Failures come {'faster' if rising else 'more slowly'} with age",
        "The rate of failures shows no clear trend with age, though repairs can hide wear",
    )
    yield test(
        found.agreement,
        "test of fit",
        "The data speak against the model, so treat its estimates and forecast with care",
        "The gaps between failures show nothing against the model",
    )
    if (backtest := found.backtest.value) is not None:
        yield markup.paragraph(
            f"{verdicts.backtest_words(subject, backtest)} The parameters were fitted to the "
            "earlier records alone, but the kind of model was chosen with all of them."
        )
        yield _notes(subject, found.backtest.warnings)
    yield markup.plots(plots["Diagnostics"])


SECTIONS: dict[str, Callable[[Findings, Plots], Iterator[str]]] = {
    "Forecast": outlook,
    "Rate ratios": rate_ratios,
    "Causes": causes,
    "Best period": best_period,
    "Data": data,
    "Comparison": comparison,
    "Estimates": estimates,
    "Diagnostics": diagnostics,
}
