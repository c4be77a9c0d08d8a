"""The facts and tables of an analysis as plain text, for the page and for the terminal."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._data.fleet import FAILURE, SCRAPPED, Fleet
from .._data.kinds import as_fleet
from .._data.names import counted, quoted
from .._inference import Fit, compare

if TYPE_CHECKING:
    import pandas as pd

# Burnham and Anderson's rule of thumb for models that the data support about equally.
_CLOSE_IN_AIC = 2.0


class Cells(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]


def cells(table: "pd.DataFrame", columns: Mapping[str, tuple[str, str]]) -> Cells:
    """The index and some columns of a table, each with a heading and a format ("" for text)."""

    def text(value: object, form: str) -> str:
        return "-" if isinstance(value, float) and math.isnan(value) else format(value, form)

    forms = [form for _, form in columns.values()]
    rows = table[list(columns)].itertuples(name=None)
    return Cells(
        [str(table.index.name), *(heading for heading, _ in columns.values())],
        [[str(name), *map(text, values, forms)] for name, *values in rows],
        [False, *map(bool, forms)],
    )


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"


def ranking(fits: Mapping[str, Fit]) -> "pd.DataFrame":
    """As `compare`, but a model by cause may stand among models that ignore the causes.

    Those are completed by causes drawn at random. That adds the same to each, so it is taken from
    the model by cause instead, and their own figures stay.
    """
    import pandas as pd

    plain = {name: fit for name, fit in fits.items() if not fit.model._drawn_levels}
    if len(plain) in (0, len(fits)):
        return compare(fits)
    tables = [compare(plain)]
    for name in (x for x in fits if x not in plain):
        row, fleet = compare({name: fits[name]}), as_fleet(fits[name].data)
        labels = fleet.columns[next(iter(fits[name].model._drawn_levels))]
        counts = np.unique(labels[failures_by_row(fleet) > 0], return_counts=True)[1]
        row["log_likelihood"] -= counts @ np.log(counts / counts.sum())
        row["parameters"] -= len(counts) - 1
        size, misfit = row["parameters"], -2 * row["log_likelihood"]
        spare = (counts.sum() - size - 1).clip(lower=0)
        row["aic"], row["bic"] = misfit + 2 * size, misfit + size * np.log(counts.sum())
        tables.append(row.assign(aicc=row["aic"] + 2 * size * (size + 1) / spare))
    table = pd.concat(tables)
    aic = table["aic"].where(table["delta_aic"].notna())
    odds = np.exp((aic.min() - aic) / 2)
    table = table.assign(delta_aic=aic - aic.min(), weight=odds / odds.sum())
    return table.sort_values(["delta_aic", "aic"], kind="stable")


def best_of(fits: Mapping[str, Fit]) -> str:
    """The name of the fit with the lowest AIC among those with a proper maximum, if any."""
    ranked = list(ranking(fits).index)
    return next((name for name in ranked if fits[name].status.is_proper), ranked[0])


def failures_by_row(fleet: Fleet) -> np.ndarray:
    timed = (fleet.kind == FAILURE) * 1.0
    return (timed if fleet.counts is None else timed + np.nan_to_num(fleet.counts)) * fleet.observed


def data_summary(fleet: Fleet) -> list[tuple[str, str]]:
    failed = np.unique(fleet.system_index[failures_by_row(fleet) > 0]).size
    systems = f"{len(fleet):,}"
    if failed < len(fleet):
        systems += f", of which {len(fleet) - failed:,} without a failure"
    if late := np.count_nonzero(fleet.entry):
        systems += f"; {late:,} watched from a later age than new"
    ends = " to ".join(f"{age:,.7g}" for age in sorted({fleet.end.min(), fleet.end.max()}))
    facts = [("Systems", systems), ("Failures", f"{fleet.n_failures:,}")]
    counts = dict(fleet._maintenance_counts)
    if scrapped := counts.pop(SCRAPPED, 0):
        facts.append(("Scrapped", f"{scrapped:,}"))
    if counts:
        facts.append(("Maintenance", ", ".join(f"{n:,} {quoted(x)}" for x, n in counts.items())))
    facts.append(("Watched", f"{fleet.exposure:,.10g} in all; records end at age {ends}"))
    if on_event := fleet._open_ended:
        facts.append(("No end given", f"{counted(on_event, 'system')}, watched to the last event"))
    tied, copies = fleet._repeats
    if tied.size:
        facts.append(
            ("Ties", f"{counted(tied.size, 'event')}, {counted(copies.size, 'duplicate')}")
        )
    return facts


def comparison(fits: Mapping[str, Fit]) -> Cells:
    columns = {
        "parameters": ("parameters", "d"),
        "log_likelihood": ("log-likelihood", ".3f"),
        "aic": ("AIC", ".2f"),
        "bic": ("BIC", ".2f"),
        "weight": ("weight", ".3f"),
        "status": ("status", ""),
    }
    return cells(ranking(fits), columns)


def estimates(fit: Fit, summary: "pd.DataFrame", level: float) -> Cells:
    how = [
        method + ", on bound" * (name in fit.on_bound) for name, method in summary["method"].items()
    ]
    columns = {
        "estimate": ("estimate", ".6g"),
        "standard_error": ("std. error", ".4g"),
        "lower": (f"{percent(level)} lower", ".5g"),
        "upper": (f"{percent(level)} upper", ".5g"),
        "method": ("interval", ""),
    }
    return cells(summary.assign(method=how), columns)


def close_rivals(fits: Mapping[str, Fit]) -> list[str]:
    """A note on the models that do about as well as the best, without merely containing it."""
    best, aic = best_of(fits), ranking(fits)["aic"]
    rivals = [
        name
        for name, fit in fits.items()
        if name != best and fit.status.is_proper and aic[name] < aic[best] + _CLOSE_IN_AIC - 1e-6
    ]
    if not rivals:
        return []
    return [
        f"The data hardly tell the best model from {', '.join(rivals)} (within {_CLOSE_IN_AIC:g} "
        "in AIC). The intervals do not allow for the choice of model."
    ]


def not_fitted(reasons: Mapping[str, str]) -> list[str]:
    """One note for each distinct reason why models were left out."""
    return [
        f"Not fitted: {', '.join(name for name in reasons if reasons[name] == why)}. {why}"
        for why in dict.fromkeys(reasons.values())
    ]
