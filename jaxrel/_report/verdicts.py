"""The findings in plain words."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from .._core.layout import is_built_in
from .._data.names import counted, quoted
from .._forecast.backtesting import BY_CHANCE, NAIVE, Backtest, lengths_of
from .._forecast.result import Forecast
from .._maintenance.period import MaintenancePeriod
from . import formats, tables
from .findings import SIGNIFICANT, Findings
from .subject import Subject

_FEW_FAILURES, _TOO_FEW_FAILURES = 30, 10
_NAMED, _ALIKE = 5, 1.1
# By the name of an effect: its parameter, whether that is the share kept, and what it acts on.
_EFFECTS = {
    "KijimaI": ("q", True, "the wear since the last repair"),
    "KijimaII": ("q", True, "the wear"),
    "ARA": ("rho", False, "the wear"),
    "ARI": ("rho", False, "the rate of failure"),
}
_PLAIN_EFFECTS = {
    "Minimal": "leaves a system as worn as it was",
    "Perfect": "leaves a system as good as new",
}


class Verdict(NamedTuple):
    question: str
    answer: str
    detail: str = ""


def verdicts(found: Findings) -> list[Verdict]:
    answers = [_wear(found)]
    if not found.subject.best.model._traits.fails_once:
        answers.append(_repairs(found))
    if (result := found.forecast.value) is None:
        return [
            *answers,
            Verdict("What to expect", "No forecast", f"The reason: {found.forecast.error}"),
        ]
    answers += [_mtbf(found, result), _expected(found, result), _first(found, result)]
    for label, period in (found.periods.value or {}).items():
        answers.append(best_period(found.subject, label, period))
    return answers


def _wear(found: Findings) -> Verdict:
    question, subject = "Is the fleet wearing out?", found.subject
    trend, wear = found.trend.value, found.wear.value
    wears = wear is not None and wear[0] > 0
    if trend is not None and trend.p_value <= SIGNIFICANT:
        if trend.method.startswith("Pooled"):
            order = "more" if trend.statistic > 0 else "less"
            detail = f"Older systems fail {order} often, though that may be how they were built."
            return Verdict(question, "Probably" if trend.statistic > 0 else "No", detail)
        if trend.statistic > 0:
            return Verdict(question, "Yes", "Failures come faster as the systems age.")
        detail = "Failures have become rarer as the systems age."
        return Verdict(
            question, "No", detail + " The model still finds wear between events." * bool(wears)
        )
    if trend is None and wear is not None:
        if wears:
            return Verdict(question, "Yes", "In the model, the rate of failure rises with age.")
        if wear[1] < 0:
            return Verdict(question, "No", "In the model, the rate of failure falls with age.")
        return Verdict(question, "No sign of it", "The model finds no clear trend with age.")
    if wears and not subject.best.model._traits.poisson:
        work = "repairs and maintenance" if subject.best.model._planned_labels else "repairs"
        detail = (
            f"Systems do wear, but with their {work} the records show no clear rise in failures."
        )
        return Verdict(question, "Yes, but upkeep holds it in check", detail)
    if wears:
        return Verdict(
            question, "Probably", "The model finds wear, but a plain test of trend does not."
        )
    if trend is None:
        return Verdict(question, "Not known", "These records allow no test of trend.")
    if subject.fleet.n_failures < _FEW_FAILURES:
        detail = f"No trend shows in {counted(subject.fleet.n_failures, 'failure')}"
        return Verdict(question, "Too early to say", detail + ", but slow wear could pass unseen.")
    return Verdict(question, "No sign of it", "The rate of failures shows no clear trend with age.")


def _repairs(found: Findings) -> Verdict:
    subject, table = found.subject, found.estimates.value
    model, lines = subject.best.model, dict(subject.best.model.describe())
    question = f"What do repairs{' and maintenance' * bool(model._planned_labels)} achieve?"
    if table is None or found.forecast.error or not is_built_in(model):
        return Verdict(question, "Not known", "See the estimates below.")
    if subject.fleet.n_failures < _TOO_FEW_FAILURES:
        return Verdict(question, "Too early to say", f"The forecast takes {subject.winner}.")

    def effect(text: str, prefix: str) -> str:
        name = text.partition(",")[0]
        parameter, kept, what = _EFFECTS.get(name, ("", False, ""))
        if prefix + parameter not in table.index:
            return _PLAIN_EFFECTS.get(name, f"acts as {name}; see the estimates")
        row = table.loc[prefix + parameter, ["estimate", "lower", "upper"]].to_numpy(float)
        share, lower, upper = 1 - row[[0, 2, 1]] if kept else row
        limits = f" ({lower:.0%} to {upper:.0%})" * bool(np.isfinite(lower + upper))
        return f"removes about {share:.0%} of {what}{limits}"

    upkeep = [
        f"Maintenance {quoted(label)} {effect(lines[f'PM {label!r}'], f'{label}.')}."
        for label in model._planned_labels
        if f"PM {label!r}" in lines
    ]
    # An effect with no parameter is a finding only if it beat another.
    compared = (
        len({dict(x.model.describe()).get("Repair") for x in subject.fits.values()} - {None}) > 1
    )
    if model._traits.poisson and compared:
        detail = "No effect of a repair on later failures shows in the records"
        detail += ", and none of maintenance." if model._planned_labels else "."
        return Verdict(question, "They get a system running, and no more", detail)
    if "Repair" in lines:
        finding = f"A repair {effect(lines['Repair'], '')}"
        if lines["Repair"].partition(",")[0] in _PLAIN_EFFECTS and not compared:
            upkeep.insert(0, "No other effect of a repair was fitted.")
            finding = f"Assumed: {finding.lower()}"
        return Verdict(question, finding, " ".join(upkeep))
    if model._drawn_levels:
        return Verdict(question, "That is modelled by cause", "See the estimates below.")
    if lines.get("Model", "").startswith("LEYP"):
        detail = (
            f"Each failure adds {table.estimate['alpha']:.0%} of an unfailed system's rate, "
            "through harm or because it marks a weak system."
        )
        return Verdict(question, "A system that has failed fails more", detail)
    return Verdict(question, "See the estimates below", " ".join(upkeep))


def _mtbf(found: Findings, result: Forecast) -> Verdict:
    subject, result = found.subject, found.present.value or result
    question, fleet, unit = "Present MTBF", subject.fleet, subject.unit
    # Where each repair or visit swings the rate, the whole horizon stands for the present.
    period = 0 if result._outlook.closed else -1
    spans, expected = result._outlook.spans[:, period], result._prediction.cumulative.mean[period]
    if not expected:
        return Verdict(question, "No failure is expected")
    soon = formats.span(spans.max(), unit).removeprefix("1 ")
    rate = "present rate of those in service" if found.present.value else f"rate of the next {soon}"
    detail = f"The mean time between one system's failures, at the {rate}."
    if fleet.n_failures:
        detail += f" Over the records it was {formats.rounded(fleet.exposure / fleet.n_failures)}."
    return Verdict(question, formats.span(spans.sum() / expected, unit), detail)


def ahead(subject: Subject, result: Forecast) -> str:
    """Such as "by 1 May 2027"."""
    fleet, horizons = result._outlook.fleet, result._outlook.horizons
    if last := formats.one_date(fleet, fleet.end + horizons):
        return f"by {last}"
    within = "within" if result._is_uneven else "in"
    return f"{within} the next {formats.span(result.horizon, subject.unit, 6).removeprefix('1 ')}"


def _expected(found: Findings, result: Forecast) -> Verdict:
    subject, total = found.subject, result.total
    answer = f"About {formats.count(total.estimate)} failures"
    detail = f"{formats.between(total, 12)}, with probability {tables.percent(subject.level)}."
    if (cost := found.cost.value) is not None:
        answer += f", costing {formats.rounded(cost.estimate)}"
        both = subject.pm_cost is not None and result._outlook.planned.policies
        detail += f" The cost{', with maintenance,' * bool(both)} is {formats.between(cost)}."
    elif subject.failure_cost is None:
        detail += subject.spell(" For their cost, give failure_cost=.")
    if subject.best.model._planned_labels:
        detail += f" This assumes {subject.plan_words(result)}."
    return Verdict(f"What to expect {ahead(subject, result)}", answer, detail)


def priorities(subject: Subject, result: Forecast) -> np.ndarray:
    """Each system's expected failures, per unit of length if there is one."""
    lengths = lengths_of(result._outlook.fleet, subject.length)
    return result._prediction.by_system[0] / (1.0 if lengths is None else lengths)


def _first(found: Findings, result: Forecast) -> Verdict:
    question, subject, fleet = "Which to see to first", found.subject, result._outlook.fleet
    scores, expected = priorities(subject, result), result._prediction.by_system[0]
    if len(fleet) == 1:
        return Verdict(question, "There is only one system")
    top = np.argsort(-scores, kind="stable")[: int(np.clip(len(fleet) // 3, 1, _NAMED))]
    if not scores[top].mean() > _ALIKE * scores.mean():
        return Verdict(
            question, "None stands out", "The model expects much the same of every system."
        )
    detail = (
        f"{'They are' if top[1:].size else 'It is'} expected to fail "
        f"{formats.rounded(scores[top].mean() / scores.mean(), 2)} times as often as the average"
        f"{', for the length' * (subject.length is not None)}: "
        f"{formats.count(expected[top].sum())} of the {formats.count(expected.sum())} failures."
    )
    if tied := np.count_nonzero(np.isclose(np.delete(scores, top), scores[top[-1]], 1e-6, 0)):
        detail += f" Level with the last: {counted(tied, 'other')}."
    names = ", ".join(map(str, fleet.ids[top].tolist()))
    return Verdict(question, f"System{'s' * (len(top) > 1)} {names}", detail)


def best_period(subject: Subject, label: str | None, period: MaintenancePeriod) -> Verdict:
    question = "Best period of " + ("renewal" if label is None else quoted(label))
    if period.reason:
        answer, detail = "None pays", period.reason
    else:
        answer = f"Every {formats.span(period.period, subject.unit)}"
        detail = f"It costs {formats.rounded(period.cost_rate)} {formats.per(subject.unit)}"
        detail += subject.typical_words
        finite = np.isfinite(period.run_to_failure)
        detail += f", {period.saving:.0%} less than running to failure" if finite else ""
        detail += "."
    if period.is_uncertain and np.isfinite((limits := period.interval(level=subject.level)).lower):
        upper = formats.rounded(limits.upper) if np.isfinite(limits.upper) else "never"
        detail += f" The data allow {formats.rounded(limits.lower)} to {upper}."
    if label is None:
        detail += " The work is assumed to leave a system as good as new."
    return Verdict(question, answer, detail)


def backtest_words(subject: Subject, result: Backtest) -> str:
    parts, total = result._holdout, result._trials[subject.winner].forecast.total
    day = formats.one_date(parts.past.take(parts.scored), parts.past.end[parts.scored])
    part = (
        f"after {day}"
        if day
        else f"last {formats.span(np.median(parts.horizons[parts.scored]), subject.unit, 2)}"
        + " of observation" * parts.interrupted
    )
    text = (
        f"With the {'records ' * bool(day)}{part} held back, the model forecast "
        f"{formats.count(total.estimate)} failures ({formats.between(total, 12)}), and there were "
        f"{result.observed:,}."
    )
    if np.count_nonzero(parts.scored) >= 20 and result.observed:
        own, naive = (result._curves[name].at(0.1) for name in (subject.winner, NAIVE))
        whole = "systems" if result._lengths is None else "length"
        text += f" Its riskiest tenth of the {whole} had {own:.0%} of them;"
        text += f" sorting by past failures caught {naive:.0%}."
    return text


def backtest_caveats(raised: Iterable[str], heard: Collection[str]) -> list[str]:
    """The warnings of a backtest, but for those that the whole records gave too."""
    return [f"In the backtest: {text}" for text in raised if text not in heard]


class Trust(NamedTuple):
    answer: str
    grade: str  # "good", "unsure" or "poor"
    doubts: list[str]
    checks: list[str]  # that were passed


def trust(found: Findings) -> Trust:
    subject, faults, gaps, checks = found.subject, [], [], []
    if found.forecast.error:
        faults.append(f"No forecast: {found.forecast.error}")
    if (test := found.agreement.value) is None:
        gaps.append(f"The model was not tested against the data: {found.agreement.error}")
    elif test.p_value <= SIGNIFICANT:
        faults.append(
            f"The data reject the model (p = {test.p_value:.2g}): the gaps between failures do not "
            "follow it, so its limits may be too narrow."
        )
    else:
        checks.append(f"A test of fit finds nothing against the model (p = {test.p_value:.2g}).")
    if (backtest := found.backtest.value) is None:
        gaps.append(f"The forecast was not backtested: {found.backtest.error}")
    else:
        for doubt in backtest.doubts():
            (gaps if doubt.endswith(BY_CHANCE) else faults).append(doubt)
        gaps += backtest_caveats(found.backtest.warnings, found.forecast.warnings)
        checks.append(backtest_words(subject, backtest))
    if subject.fleet.n_failures < _FEW_FAILURES:
        gaps.append(f"All this rests on only {counted(subject.fleet.n_failures, 'failure')}.")
    read = [*subject.fleet.account.doubts, *subject.notices]
    heard = [
        *found.forecast.warnings,
        *found.present.warnings,
        *found.cost.notes("cost"),
        *found.periods.notes("best period"),
    ]
    if not subject.best.status.is_proper:
        heard += subject.best.messages
    doubts = [*faults, *read, *heard, *tables.close_rivals(subject.fits), *gaps]
    doubts = [*dict.fromkeys(map(subject.spell, doubts))]
    if faults:
        return Trust("Treat this with care: the model failed a check", "poor", doubts, checks)
    if read:
        return Trust("Check how the data were read before you act", "unsure", doubts, checks)
    if subject.fleet.n_failures < _TOO_FEW_FAILURES:
        return Trust("A rough guide only: there are very few failures", "unsure", doubts, checks)
    if doubts:
        return Trust(
            f"Usable, with {counted(len(doubts), 'reservation')}", "unsure", doubts, checks
        )
    return Trust("The model passed its checks", "good", doubts, checks)
