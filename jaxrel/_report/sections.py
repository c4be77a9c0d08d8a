"""What the page says. Each section is a list of parts, and each part is worked out on its own."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from .._data.fleet import Fleet
from .._decisions import forecast
from .._diagnostics import goodness_of_fit, residuals, trend_test
from .._inference import Fit
from . import markup, tables

_MOST_SYSTEMS = 20
_SIGNIFICANT = 0.05
# The replicates of the test of fit, by the most rows. More would take longer than all the rest.
_REPLICATES = {1000: 199, 20_000: 39}


@dataclasses.dataclass(frozen=True)
class Subject:
    """The fits that a page is about, and how to present them."""

    fits: Mapping[str, Fit]
    title: str
    horizon: float | None
    level: float
    method: str | None
    unit: str | None
    key: Any
    notices: tuple[str, ...] = ()
    spell: Callable[[str], str] = str  # rewrites the options in a message, for the command

    @functools.cached_property
    def winner(self) -> str:
        return tables.best_of(self.fits)

    @property
    def best(self) -> Fit:
        return self.fits[self.winner]

    @property
    def fleet(self) -> Fleet:
        return self.best.data


def attempt(what: str, make: Callable[[], str]) -> str:
    """One part of the page with the warnings that it raised, or the reason why it is missing."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            part = make()
        except ValueError as error:
            return markup.notes([f"No {what}: {error}"])
    raised = (str(w.message) for w in caught if issubclass(w.category, UserWarning))
    return part + markup.notes(dict.fromkeys(raised))


def _plots(*plots: tuple[str, str, Any, dict[str, Any]]) -> str:
    """A grid of plots, each given by its function's name, caption, subject and options."""
    from .. import plot

    drawn = (
        attempt(
            f"plot of {name.replace('_', ' ')}",
            functools.partial(markup.figure, caption, getattr(plot, name), source, **options),
        )
        for name, caption, source, options in plots
    )
    return f'<div class="plots">{"".join(f"<div>{part}</div>" for part in drawn)}</div>'


def data(subject: Subject) -> Iterator[str]:
    fleet, unit = subject.fleet, {"unit": subject.unit}
    yield markup.facts(
        tables.data_summary(fleet) + [("Unit", subject.unit or "")] * bool(subject.unit)
    )
    doubts = map(subject.spell, fleet.account.doubts)
    yield markup.notes(dict.fromkeys([*doubts, *subject.notices]))
    if lines := [
        x for x in fleet.account.facts(spell=subject.spell) if x[0] not in ("Doubt", "Unit")
    ]:
        yield markup.paragraph("How the data were read:") + markup.facts(lines)
    yield _plots(
        ("events", "The history of each system.", fleet, unit),
        (
            "mcf",
            "Mean failures per system. An upward bend means that they come faster with age.",
            subject.best if subject.best.status.is_proper else fleet,
            unit | {"level": subject.level},
        ),
    )


def comparison(subject: Subject) -> Iterator[str]:
    yield markup.paragraph(
        "A lower AIC is better, and the weight is each model's share of the evidence among these. "
        f"The rest of this page uses {subject.winner}."
    )
    yield markup.table(tables.comparison(subject.fits), marked=subject.winner)
    yield markup.notes(tables.close_rivals(subject.fits))


def estimates(subject: Subject) -> Iterator[str]:
    best, level = subject.best, subject.level

    def table() -> str:
        summary = best.summary(level=level, method=subject.method)
        return markup.table(tables.estimates(best, summary, level))

    yield markup.facts([*best.model.describe(), ("Status", str(best.status))])
    yield attempt("estimates", table)
    yield markup.notes(best.messages)
    if best.status.is_proper:
        unit = {"unit": subject.unit}
        plots = [
            ("intensity", "The fitted rate of failure, given each history so far.", best, unit)
        ]
        if best.model.traits.state_rule and not best.model.traits.poisson:
            plots.append(
                ("virtual_age", "How old a system is in effect, after its repairs.", best, unit)
            )
        yield _plots(*plots)


def diagnostics(subject: Subject) -> Iterator[str]:
    best, fleet = subject.best, subject.fleet

    def verdict(result: Any, finding: str, otherwise: str) -> str:
        outcome = f"statistic {result.statistic:.3g}, p-value {result.p_value:.2g}"
        answer = finding if result.p_value <= _SIGNIFICANT else otherwise
        return markup.paragraph(f"{answer} ({result.method}: {outcome}).")

    def trend() -> str:
        result = trend_test(fleet)
        return verdict(
            result,
            f"Failures come {'faster' if result.statistic > 0 else 'more slowly'} with age",
            "The rate of failures shows no clear trend with age, though repairs can hide wear",
        )

    def agreement() -> str:
        affordable = [count for rows, count in _REPLICATES.items() if len(fleet.time) <= rows]
        if not affordable:
            raise ValueError("it is slow for a fleet this large; run jaxrel.goodness_of_fit.")
        return verdict(
            goodness_of_fit(best, replicates=max(affordable), key=subject.key),
            "The data speak against the model, so treat its estimates and forecast with care",
            "The gaps between failures show nothing against the model",
        )

    yield attempt("trend test", trend)
    if not best.status.is_proper:
        return
    yield attempt("test of fit", agreement)
    found, level = residuals(best), {"level": subject.level}
    plots: list[tuple[str, str, Any, dict[str, Any]]] = [
        ("residuals", "Rescaled gaps. Under the right model they follow the line.", found, level)
    ]
    if len(fleet) > 1:
        caption = "Failures beyond those expected. Systems that stand out from the rest are named."
        plots.append(("residuals", caption, found, level | {"kind": "martingale"}))
    yield _plots(*plots)


def outlook(subject: Subject) -> Iterator[str]:
    best, fleet, level = subject.best, subject.fleet, subject.level
    if best.why_no_draws():
        raise ValueError(f"the fit's status is '{best.status}'.")
    horizon = subject.horizon or float(f"{np.mean(fleet.end) / 4:.1g}")
    result = forecast(best, horizon=horizon, level=level, key=subject.key)
    total, span = result.total, f"{horizon:,.10g} {subject.unit or 'units of time'}"
    yield markup.facts(
        [
            (
                "Horizon",
                f"each system runs on for {span}"
                + ", with no further maintenance" * bool(fleet.maintenance),
            ),
            (
                "Failures",
                f"{total.estimate:,.1f} expected; {total.lower:,.0f} to {total.upper:,.0f} with "
                f"probability {tables.percent(level)}",
            ),
            ("Method", result.method),
        ]
    )
    yield _plots(
        ("forecast", "Further failures of the whole fleet.", result, {"unit": subject.unit})
    )
    if len(fleet) > _MOST_SYSTEMS:
        yield markup.paragraph(
            f"The {_MOST_SYSTEMS} systems of {len(fleet):,} with the most expected failures:"
        )
    columns = {
        "age": ("age", ",.7g"),
        "estimate": ("expected failures", ",.2f"),
        "lower": (f"{tables.percent(level)} lower", ",.0f"),
        "upper": (f"{tables.percent(level)} upper", ",.0f"),
        "risk": ("chance of any", ">"),
    }
    table = result.ranking().head(_MOST_SYSTEMS)
    risks = [f"{risk:.1%}" if risk < 0.999 else "> 99.9%" for risk in table["risk"]]
    yield markup.table(tables.cells(table.assign(risk=risks), columns))


SECTIONS: dict[str, Callable[[Subject], Iterator[str]]] = {
    "Data": data,
    "Comparison": comparison,
    "Estimates": estimates,
    "Diagnostics": diagnostics,
    "Forecast": outlook,
}
