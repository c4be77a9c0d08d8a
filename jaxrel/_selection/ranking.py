"""Ranking fits by AIC, where some explain the causes of failures and others do not."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._data.kinds import as_fleet
from .._description.figures import failures_by_row
from .._inference import Fit, compare

if TYPE_CHECKING:
    import pandas as pd


def ranking(fits: Mapping[str, Fit]) -> "pd.DataFrame":
    """The table of `compare`, in which a model by cause may stand among models that ignore causes.

    Those are completed by causes drawn at random. That adds the same to each, so it is taken from
    the model by cause instead, and their own figures stay.
    """
    import pandas as pd

    plain = {name: fit for name, fit in fits.items() if not fit.model._drawn_levels}
    if len(plain) in (0, len(fits)):
        return compare(fits)
    by_cause = [_without_causes(name, fit) for name, fit in fits.items() if name not in plain]
    table = pd.concat([compare(plain), *by_cause])
    aic = table["aic"].where(table["delta_aic"].notna())
    odds = np.exp((aic.min() - aic) / 2)
    table = table.assign(delta_aic=aic - aic.min(), weight=odds / odds.sum())
    return table.sort_values(["delta_aic", "aic"], kind="stable")


def _without_causes(name: str, fit: Fit) -> "pd.DataFrame":
    """The row of a model by cause, less the multinomial likelihood of the causes."""
    row, fleet = compare({name: fit}), as_fleet(fit.data, counts=True)
    labels = fleet.columns[next(iter(fit.model._drawn_levels))]
    _, counts = np.unique(labels[failures_by_row(fleet) > 0], return_counts=True)
    row["log_likelihood"] -= counts @ np.log(counts / counts.sum())
    row["parameters"] -= len(counts) - 1
    size, deviance = row["parameters"], -2 * row["log_likelihood"]
    spare = (counts.sum() - size - 1).clip(lower=0)
    row["aic"] = deviance + 2 * size
    row["bic"] = deviance + size * np.log(counts.sum())
    return row.assign(aicc=row["aic"] + 2 * size * (size + 1) / spare)


def best_of(fits: Mapping[str, Fit]) -> str:
    """The name of the fit with the lowest AIC among those with a proper maximum, if any."""
    ranked = list(ranking(fits).index)
    return next((name for name in ranked if fits[name].status.is_proper), ranked[0])
