"""Ranking fits by information criteria."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core.errors import warn
from .._core.layout import params_of, parts_of
from .._core.results import Status
from .._data.fleet import Fleet
from .._data.kinds import Data
from .._data.names import listed as in_words
from .._models.consistency import counting_fault
from .._models.model import AbstractModel
from .fit_result import Fit

if TYPE_CHECKING:
    import pandas as pd


def different_observations(models: Sequence[AbstractModel], data: Data) -> str | None:
    """Why the likelihoods do not compare, if some are the density of more than others."""

    def scored(model: AbstractModel) -> frozenset[str]:
        # A bare likelihood that is no counting process's may score any column that it reads.
        bare = isinstance(data, Fleet) and model.columns and not model._traits.state_rule
        if bare and counting_fault(model, model._encode(data)):
            return frozenset(model.columns)
        return model._scored_columns(data)

    each = [scored(model) for model in models]
    extra = frozenset.union(*each) - frozenset.intersection(*each)
    if not extra:
        return None
    return (
        f"The likelihoods are of different observations: some include the density of "
        f"{in_words(sorted(extra))}, and others do not. Compare models that all include it, or "
        "that all leave it out."
    )


def require_same_data(fits: list[Fit]) -> None:
    if any(fit.data is not fits[0].data and fit.data != fits[0].data for fit in fits):
        raise ValueError("The fits are of different data, so their likelihoods do not compare.")


def compare(fits: Iterable[Fit] | Mapping[str, Fit]) -> "pd.DataFrame":
    """Rank fits of the same data by AIC, the best first.

    Parameters
    ----------
    fits
        A list of fits, or a dict of them by label.

    Returns
    -------
    DataFrame
        By model: the number of free `parameters` (the effective number under a penalty),
        `log_likelihood`, `aic`, `aicc`, `bic`, `delta_aic`, the Akaike `weight` and the `status`. A
        fit with no finite maximum, or that did not converge, comes last and gets no weight. If the
        likelihoods are of different observations, a warning says so and no fit gets a weight.

    Examples
    --------
    >>> model, fleet = jr.RepairProcess(jr.Weibull()), jr.datasets.boeing()
    >>> fits = {"trend": jr.fit(model, fleet), "none": jr.fit(model, fleet, fixed={"shape": 1})}
    >>> jr.compare(fits)["parameters"].sort_index().to_dict()
    {'none': 1, 'trend': 2}
    """
    import pandas as pd

    listed = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise TypeError("compare takes a list or a dict of one or more fits.")
    require_same_data(listed)
    labels = list(fits) if isinstance(fits, Mapping) else _labels(listed)
    scores = ("log_likelihood", "aic", "aicc", "bic")
    table = pd.DataFrame(
        [{"parameters": _count(fit)} | {x: getattr(fit, x) for x in scores} for fit in listed],
        index=pd.Index(labels, name="model"),
    )
    ranked = [fit.status.is_proper or fit.status is Status.NOT_IDENTIFIED for fit in listed]
    fault = different_observations([fit.model for fit in listed], listed[0].data)
    if fault:
        warn(fault)
        ranked = [False] * len(listed)
    table["delta_aic"] = table["aic"].where(ranked) - table["aic"].where(ranked).min()
    table["weight"] = np.exp(-table["delta_aic"] / 2) / np.exp(-table["delta_aic"] / 2).sum()
    table["status"] = [str(fit.status) for fit in listed]
    return table if fault else table.sort_values(["delta_aic", "aic"], kind="stable")


def _count(fit: Fit) -> float:
    return round(fit.effective_parameters) if fit._penalty is None else fit.effective_parameters


def _labels(fits: list[Fit]) -> list[str]:
    return labels_of([(fit.model, fit.fixed) for fit in fits])


def labels_of(models: Sequence[tuple[AbstractModel, Sequence[str]]]) -> list[str]:
    """A distinct name for each model, given with the names of its fixed parameters."""
    labels = [" + ".join(_words(*pair)) for pair in models]
    distinct = []
    for position, label in enumerate(labels):
        occurrence = labels[: position + 1].count(label)
        distinct.append(f"{label} ({occurrence})" if labels.count(label) > 1 else label)
    return distinct


def _words(model: AbstractModel, fixed: Sequence[str]) -> list[str]:
    words = [word for part in parts_of(model) for word in part.label_words()]
    return words + [f"{name} = {params_of(model)[name]:g}" for name in fixed]
