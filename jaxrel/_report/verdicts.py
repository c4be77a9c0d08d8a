"""The answers on the first screen, in plain words."""

import numpy as np

from .._calendar.confounding import shown_effects
from .._core.messages import Message, option
from .._data.names import counted, quoted
from .._forecast.backtesting import lengths_of
from .._forecast.result import Forecast
from .._maintenance.period import MaintenancePeriod
from . import ageing, formats
from .findings import Findings, Verdict
from .priorities import priorities
from .subject import Subject

_NAMED = 5
# In a fleet of this size five systems are a small part of any programme of work.
_LARGE_FLEET = 100
# Systems that lead by less than a tenth are no reason to start with them.
_ALIKE = 1.1


def verdicts(found: Findings) -> list[Verdict]:
    answers = [ageing.wear(found)]
    if not found.subject.best.model._traits.fails_once:
        answers.append(ageing.repairs(found))
    result = found.forecast.value
    if result is None:
        reason = found.subject.spell(Message("The reason: ", found.forecast.reason))
        answers.append(Verdict("What to expect", "No forecast", reason))
    else:
        answers += [_mtbf(found, result), _expected(found, result)]
        if len(result._outlook.fleet) > 1:
            answers.append(_first(found, result))
    answers += [*_causes(found), *_downtime(found)]
    for label, period in (found.periods.value or {}).items():
        answers.append(best_period(found.subject, label, period))
    return answers


def _mtbf(found: Findings, result: Forecast) -> Verdict:
    subject, result = found.subject, found.present.value or result
    question, fleet, unit = "Present MTBF", subject.fleet, subject.unit
    # Where each repair or visit swings the rate, the whole horizon stands for the present.
    period = 0 if result._outlook.closed else -1
    spans, expected = result._outlook.spans[:, period], result._prediction.cumulative.mean[period]
    if not expected:
        return Verdict(question, "No failure is expected")
    rate = "present rate of those in service"
    if not (found.present.value and subject.best.model._traits.final_event):
        rate = f"rate of the next {formats.span(spans.max(), unit, 3).removeprefix('1 ')}"
    if found.forecast.value is not None and found.forecast.value._outlook.season is not None:
        rate += ", averaged over the seasons"
    whose = "one system's " if len(fleet) > 1 else ""
    detail = f"The mean time between {whose}failures, at the {rate}."
    if fleet.n_failures:
        detail += (
            f" Over the records it was {formats.span(fleet.exposure / fleet.n_failures, unit)}."
        )
    return Verdict(question, formats.span(spans.sum() / expected, unit), detail)


def _ahead(subject: Subject, result: Forecast) -> str:
    """Such as "by 1 May 2027"."""
    fleet, horizons = result._outlook.fleet, result._outlook.horizons
    last = formats.one_date(fleet, fleet.end + horizons)
    if last:
        return f"by {last}"
    within = "within" if result._is_uneven else "in"
    return f"{within} the next {formats.span(result.horizon, subject.unit, 6).removeprefix('1 ')}"


def _expected(found: Findings, result: Forecast) -> Verdict:
    subject, total, cost = found.subject, result.total, found.cost.value
    answer = f"About {formats.count(total.estimate)} failures"
    detail = f"{formats.between(total, 12)}, with probability {formats.percent(subject.level)}."
    if cost is not None:
        answer += f", costing {formats.rounded(cost.estimate)}"
        with_upkeep = subject.pm_cost is not None and result._outlook.planned.policies
        what = "The cost, with maintenance," if with_upkeep else "The cost"
        detail += f" {what} is {formats.between(cost)}."
    elif subject.failure_cost is None:
        detail += subject.spell(Message(" For their cost, give ", option("failure_cost"), "."))
    calendar = result._outlook.scenario.calendar
    if calendar is not None and shown_effects(calendar.effects):
        detail += f" It allows for {' and '.join(shown_effects(calendar.effects))}."
    if subject.best.model._planned_labels:
        detail += f" This assumes {subject.plan_words(result)}."
    return Verdict(f"What to expect {_ahead(subject, result)}", answer, detail)


def leaders(subject: Subject, result: Forecast) -> np.ndarray:
    """The positions of the few systems to see to first, or none if all are much alike."""
    scores = priorities(subject, result)
    top = np.argsort(-scores, kind="stable")[: int(np.clip(len(scores) // 3, 1, _NAMED))]
    # Systems with equal rates per length score alike only from the median length on.
    lengths = lengths_of(result._outlook.fleet, subject.length)
    usual = scores if lengths is None else scores[lengths >= np.median(lengths)]
    return top if scores[top].mean() > _ALIKE * usual.mean() else top[:0]


def _first(found: Findings, result: Forecast) -> Verdict:
    question, subject, fleet = "Which to see to first", found.subject, result._outlook.fleet
    top, scores = leaders(subject, result), priorities(subject, result)
    expected, lengths = result.by_system()["estimate"].to_numpy(), lengths_of(fleet, subject.length)
    if not top.size:
        alike = "system" if lengths is None else "system, for its length"
        return Verdict(
            question, "None stands out", f"The model expects much the same of every {alike}."
        )
    sizes = np.ones(len(fleet)) if lengths is None else lengths
    ratio = expected[top].sum() / sizes[top].sum() / (expected.sum() / sizes.sum())
    detail = (
        f"{'They are' if top.size > 1 else 'It is'} expected to fail {formats.rounded(ratio, 2)} "
        f"times as often as the average{'' if lengths is None else ', for the length'}: "
        f"{formats.count(expected[top].sum())} of the {formats.count(expected.sum())} failures."
    )
    tied = np.count_nonzero(np.isclose(np.delete(scores, top), scores[top[-1]], 1e-6, 0))
    if tied:
        detail += f" Level with the last: {counted(tied, 'other')}."
    if len(fleet) >= _LARGE_FLEET:
        order = np.argsort(-scores, kind="stable")
        tenth = order[np.cumsum(sizes[order]) <= sizes.sum() / 10]
        whole = "systems" if lengths is None else "length"
        share = expected[tenth].sum() / expected.sum()
        detail += f" The first {tenth.size:,}, a tenth of the {whole}, carry {share:.0%}."
    names = ", ".join(map(str, fleet.ids[top].tolist()))
    return Verdict(question, f"{'Systems' if top.size > 1 else 'System'} {names}", detail)


def _causes(found: Findings) -> list[Verdict]:
    described = found.subject.description
    if not described._has_causes:
        return []
    table = described.by_cause()
    (first, share), *others = table["share"].head(_NAMED - 1).items()
    detail = ", ".join(f"{name} {part:.0%}" for name, part in others)
    detail = f"Then {detail}." if others else ""
    if described.mttr:
        downtime = table["downtime"] / table["downtime"].sum()
        detail += f" The most downtime comes from {downtime.idxmax()}: {downtime.max():.0%}."
    return [Verdict("What fails most", f"{first}: {share:.0%} of the failures", detail.strip())]


def _downtime(found: Findings) -> list[Verdict]:
    described = found.subject.description
    if described.mttr is None or described.availability is None:
        return []
    time, lower, upper = (
        formats.span(x, described.unit) for x in (described.mttr.estimate, *described.mttr)
    )
    share, least, most = described._availability_texts()
    detail = (
        f"Over the records, with {formats.percent(found.subject.level)} confidence intervals of "
        f"{lower} to {upper}, and {least} to {most}."
    )
    return [Verdict("MTTR and availability", f"{time}; {share}", detail)]


def best_period(subject: Subject, label: str | None, period: MaintenancePeriod) -> Verdict:
    question = "Best period of " + ("renewal" if label is None else quoted(label))
    if period.reason:
        answer, detail = "None pays", subject.spell(period.reason)
    else:
        answer = f"Every {formats.span(period.period, subject.unit)}"
        detail = f"It costs {formats.rounded(period.cost_rate)} {formats.per(subject.unit)}"
        detail += subject.typical_words
        if np.isfinite(period.run_to_failure):
            detail += f", {period.saving:.0%} less than running to failure"
        detail += "."
    limits = period.interval(level=subject.level) if period.is_uncertain else None
    if limits is not None and np.isfinite(limits.lower):
        upper = formats.span(limits.upper, subject.unit) if np.isfinite(limits.upper) else "never"
        detail += f" The data allow {formats.span(limits.lower, subject.unit)} to {upper}."
    if label is None:
        detail += " The work is assumed to leave a system as good as new."
    return Verdict(question, answer, detail)
