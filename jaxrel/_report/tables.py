"""The facts and tables of an analysis as plain text, for the page and for the terminal."""

import dataclasses
import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._data.fleet import SCRAPPED, Fleet
from .._data.names import counted, quoted
from .._description import Description, describe
from .._description.figures import failures_by_row
from .._inference import Fit
from .._selection.ranking import ranking
from .formats import percent, rounded

if TYPE_CHECKING:
    import pandas as pd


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


def described(fleet: Fleet, level: float, unit: str | None) -> Description:
    """The plain figures, under a name for the unit of time if the fleet knows none."""
    found = describe(fleet, level=level)
    return dataclasses.replace(found, unit=found.unit or unit)


def data_summary(fleet: Fleet) -> list[tuple[str, str]]:
    failed = np.unique(fleet.system_index[failures_by_row(fleet) > 0]).size
    systems = f"{len(fleet):,}"
    if failed < len(fleet):
        systems += f", of which {len(fleet) - failed:,} without a failure"
    if fleet.entry.any():
        systems += f"; {np.count_nonzero(fleet.entry):,} observed from a later age than new"
    facts = [("Systems", systems), ("Failures", f"{fleet.n_failures:,}")]
    counts = dict(fleet._maintenance_counts)
    if SCRAPPED in counts:
        facts.append(("Scrapped", f"{counts.pop(SCRAPPED):,}"))
    if counts:
        facts.append(("Maintenance", ", ".join(f"{n:,} {quoted(x)}" for x, n in counts.items())))
    exposure = f"{fleet.exposure:,.10g} {fleet.account.unit or 'in all'}"
    if fleet.account.ages_known:
        ends = " to ".join(f"{age:,.7g}" for age in sorted({fleet.end.min(), fleet.end.max()}))
        exposure += f"; records end at age {ends}"
    facts.append(("Exposure", exposure))
    if fleet._open_ended:
        systems = counted(fleet._open_ended, "system")
        facts.append(("No end given", f"{systems}, observed to the last event"))
    tied, copies = fleet._repeats
    if tied.size:
        facts.append(
            ("Ties", f"{counted(tied.size, 'event')}, {counted(copies.size, 'duplicate')}")
        )
    return facts


def pareto(table: "pd.DataFrame", most: int) -> Cells:
    """The head of a Pareto table of `describe`."""
    top = table[table["failures"] > 0].head(most)
    columns = {
        "failures": ("failures", ",d"),
        "share": ("share", ".0%"),
        "cumulative": ("cumulative", ".0%"),
    }
    for name, heading in [("mtbf", "MTBF"), ("downtime", "downtime"), ("mttr", "MTTR")]:
        if name in top:
            top = top.assign(**{name: top[name].map(rounded)})
            columns[name] = (heading, ">")
    return cells(top, columns)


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
        f"{method}, on bound" if name in fit.on_bound else method
        for name, method in summary["method"].items()
    ]
    columns = {
        "estimate": ("estimate", ".6g"),
        "standard_error": ("std. error", ".4g"),
        "lower": (f"{percent(level)} lower", ".5g"),
        "upper": (f"{percent(level)} upper", ".5g"),
        "method": ("interval", ""),
    }
    return cells(summary.assign(method=how), columns)


def as_csv(table: "pd.DataFrame") -> str:
    """A spreadsheet would run text such as =SUM(A1); an apostrophe before it keeps it text."""

    def inert(text: object) -> object:
        return re.sub(r"(^|;\s*)(?=[=+\-@])", r"\1'", text) if isinstance(text, str) else text

    texts = {name: table[name].map(inert) for name in table if table[name].dtype.kind == "O"}
    table = table.assign(**texts).assign(age=[f"{age:.15g}" for age in table["age"]])
    return table.rename(index=inert, columns=inert).to_csv(float_format="%.7g", lineterminator="\n")


def as_csv_file(table: "pd.DataFrame") -> str:
    """Excel needs a byte-order mark, or it reads accents in the local code page."""
    text = as_csv(table)
    return text if text.isascii() else f"\ufeff{text}"
