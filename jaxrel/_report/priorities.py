"""Which systems to see to first, with what is known about each."""

from typing import TYPE_CHECKING

import numpy as np

from .._data.fleet import Fleet
from .._data.names import cell_text
from .._description.figures import failures_by_row
from .._forecast.backtesting import lengths_of
from .._forecast.result import Forecast
from .._selection.covariates import CAUSE_GROUP, source_column
from . import formats
from .subject import Subject
from .tables import Cells

if TYPE_CHECKING:
    import pandas as pd

PAST = "past_failures"
# More of the register's columns than this would not fit across a page.
_COLUMNS_SHOWN = 4


def per_length(subject: Subject, result: Forecast) -> np.ndarray:
    """Each system's expected failures, per unit of length if there is one."""
    lengths = lengths_of(result._outlook.fleet, subject.length)
    return result.by_system()["estimate"].to_numpy() / (1.0 if lengths is None else lengths)


def priorities(subject: Subject, result: Forecast) -> np.ndarray:
    """The expected failures for the work that a system takes.

    A job has a cost of its own, so none counts as shorter than the median. Otherwise stubs would
    lead the list, with high rates and hardly any failures to prevent.
    """
    expected = result.by_system()["estimate"].to_numpy()
    lengths = lengths_of(result._outlook.fleet, subject.length)
    return expected if lengths is None else expected / np.maximum(lengths, np.median(lengths))


def traits(fleet: Fleet) -> dict[str, np.ndarray]:
    """The columns that tell systems apart and hold one value for each, as a register's do."""
    last, found = fleet.offsets[1:] - 1, {}
    for name, values in fleet.columns.items():
        if name == CAUSE_GROUP or source_column(name) != name or _same(values[last], values[0]):
            continue
        if _same(values, values[last][fleet.system_index]):
            found[name] = values[last]
    return found


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether all values are equal, counting NaN as a value."""
    return bool(np.all((one == other) | ((one != one) & (other != other))))


def ranked(subject: Subject, result: Forecast, ranking: "pd.DataFrame") -> "pd.DataFrame":
    """The forecast's `ranking` in the order of priority, with past failures and traits."""
    fleet = result._outlook.fleet
    table = ranking.loc[fleet.ids].copy()
    table[PAST] = np.bincount(fleet.system_index, failures_by_row(fleet)).astype(int)
    for name, values in traits(fleet).items():
        table[f"source_{name}" if name in table else name] = values
    table = table.iloc[np.lexsort((table["rank"], -priorities(subject, result)))]
    return table.assign(rank=np.arange(1, len(table) + 1))


def as_cells(subject: Subject, table: "pd.DataFrame", most: int, *, limits: bool) -> Cells:
    """The head of a `ranked` table. The traits that the model uses come before the others."""
    used = [source_column(name) for name in subject.best.model._covariate_names]
    names = list(table.columns[table.columns.get_loc(PAST) + 1 :])
    names.sort(key=lambda name: (name != subject.length, name not in used))
    top = table.head(most)
    age = "age" if subject.fleet.account.ages_known else "observed for"
    columns = {
        "system": list(map(str, top.index)),
        "expected failures": [f"{x:,.2f}" for x in top["estimate"]],
    }
    if limits:
        columns[f"{formats.percent(subject.level)} prediction interval"] = [
            f"{low:,.0f} to {high:,.0f}"
            for low, high in zip(top["lower"], top["upper"], strict=True)
        ]
    columns["chance of any"] = list(map(formats.chance, top["risk"]))
    columns["past failures"] = [f"{x:,}" for x in top[PAST]]
    columns[f"{age} ({subject.unit})" if subject.unit else age] = [
        formats.rounded(x, 4) for x in top["age"]
    ]
    numeric = [False, *[True] * (len(columns) - 1)]
    for name in [name for name in names if name not in columns][:_COLUMNS_SHOWN]:
        is_number = top[name].dtype.kind == "f"
        columns[name] = [_number(x) if is_number else str(x) for x in top[name]]
        numeric.append(is_number)
    return Cells(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], numeric)


def _number(value: float) -> str:
    """A whole number stays as it is, since it may be a year or a code."""
    return cell_text(value) if value.is_integer() else formats.rounded(value, 4)
