"""What the failures go with: rate ratios, and causes."""

from typing import TYPE_CHECKING

import numpy as np

from .._core.layout import Layout
from .._data.fleet import FAILURE, NO_EVENT
from .._data.names import quoted
from .._models.columns import CAUSE, is_numeric
from . import formats
from .findings import SIGNIFICANT, Findings, fleet_trend
from .subject import Subject
from .tables import Cells

if TYPE_CHECKING:
    import pandas as pd

_MOST_CAUSES = 12


def rate_ratios(subject: Subject, estimates: "pd.DataFrame") -> Cells:
    """How many times as often a system fails, for each step in a covariate."""
    rows = []
    for item in Layout.of(subject.best.model).parameters:
        owner, found, term = item.path.partition("covariates.coefficients.")
        if found:
            words, step = _contrast(subject, term)
            with np.errstate(over="ignore"):
                ratios = np.exp(
                    step * estimates.loc[item.name, ["estimate", "lower", "upper"]].to_numpy(float)
                )
            if item.name != term:
                words = f"{item.name.removesuffix(term).rstrip('.') or owner}: {words}"
            ratio, lower, upper = map(formats.rounded, ratios)
            is_fixed = item.name in subject.best.fixed
            rows.append([words, ratio, "fixed" if is_fixed else f"{lower} to {upper}"])
    header = ["Compared", "rate ratio", f"{formats.percent(subject.level)} interval"]
    return Cells(header, rows, [False, True, True])


def _contrast(subject: Subject, term: str) -> tuple[str, float]:
    columns = subject.fleet.columns
    if term not in columns:
        name = max(
            (x for x in subject.best.model._covariate_names if term.startswith(f"{x}[")), key=len
        )
        levels = [
            f"{x:.15g}" if isinstance(x, float) else x for x in np.unique(columns[name]).tolist()
        ]
        names = subject.best.params
        base = next((x for x in levels if not any(y.endswith(f"{name}[{x}]") for y in names)), "")
        return f"{name} {quoted(term[len(name) + 1 : -1])} against {quoted(base)}", 1.0
    if term.startswith("log(") and term.endswith(")"):
        return f"twice the {term[4:-1]}", np.log(2)
    spread = columns[term].std()
    step = 1.0 if 0.2 < spread < 5 or not spread else 10 ** np.round(np.log10(spread))
    return f"{term} higher by {formats.rounded(step)}", float(step)


def causes(found: Findings) -> Cells | None:
    """Each cause's failures so far, its trend, and its part of the forecast."""
    subject, fleet = found.subject, found.subject.fleet
    column = next(iter(subject.best.model._drawn_levels), CAUSE)
    if column not in fleet.columns or is_numeric(fleet.columns[column]):
        return None
    labels = fleet.columns[column]
    failed = (fleet.kind == FAILURE) & fleet.observed
    names, counts = np.unique(labels[failed], return_counts=True)
    order, rows = np.argsort(-counts, kind="stable"), []
    for index in order[:_MOST_CAUSES]:
        name, share = str(names[index]), counts[index] / counts.sum()
        own = fleet._replace(kind=np.where(failed & (labels == name), FAILURE, NO_EVENT))
        trend = fleet_trend(own)[0].value
        direction = "none clear"
        if trend is not None and trend.p_value <= SIGNIFICANT:
            direction = "rising" if trend.statistic > 0 else "falling"
        total = (found.by_cause.value or {}).get(name)
        if total:
            expected = f"{formats.count(total.estimate)} ({formats.between(total, 12)})"
        else:
            result = found.forecast.value
            expected = formats.count(share * result.total.estimate) if result else "-"
        rows.append(
            [name or "not given", f"{counts[index]:,}", f"{share:.0%}", direction, expected]
        )
    rest = counts[order[_MOST_CAUSES:]].sum()
    if rest:
        others = f"{len(names) - _MOST_CAUSES:,} others"
        rows.append([others, f"{rest:,}", f"{rest / counts.sum():.0%}", "-", "-"])
    header = ["cause", "failures", "share", "trend", "expected"]
    return Cells(header, rows, [False, True, True, False, True])
