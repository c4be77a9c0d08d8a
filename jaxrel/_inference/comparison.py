"""Comparing fits: likelihood-ratio tests and information criteria."""

import itertools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.backend import double_precision
from .._core.coordinates import natural_bounds
from .._core.errors import ModelError, warn
from .._core.layout import params_of, parts_of, with_params
from .._core.results import Status, TestResult
from .._models.covariates import Covariates
from .._models.model import AbstractModel, log_likelihood
from .fit_result import Fit

if TYPE_CHECKING:
    import pandas as pd

_SAME = 1e-6  # log-likelihoods this close are one value


@double_precision
def likelihood_ratio_test(
    null: Fit | AbstractModel | Mapping[str, float], alternative: Fit
) -> TestResult:
    """Test a hypothesis against a fit of a wider model.

    Parameters
    ----------
    null
        A fit, to the same data, of a model nested in the alternative; a dict of values for some
        of the alternative's parameters, with the rest refitted; or a model, for a single point.
    alternative
        The wider fit.

    Notes
    -----
    Where the null lies on a bound, as minimal repair does at q = 1, the statistic follows an
    even mixture of two chi-squared laws (Self and Liang 1987). On several bounds at once that
    mixture gives an upper limit of the p-value. That the models are nested is the caller's claim.
    """
    from scipy.stats import chi2

    if not isinstance(alternative, Fit):
        raise TypeError("The alternative must be a Fit: likelihood_ratio_test(null, alternative).")
    if isinstance(null, Fit):
        _require_same_data([null, alternative])
        height, freedom = null.log_likelihood, len(alternative.free) - len(null.free)
        bounds_met = _bounds_met_by_fit(null, alternative, freedom)
    elif isinstance(null, Mapping):
        if stray := [name for name in null if name not in alternative.free]:
            raise ModelError(f"{stray} are not among the free parameters {alternative.free}.")
        height, freedom = alternative._profile(dict(null)), len(null)
        bounds_met = _bounds_met(null, alternative)
    else:
        height, freedom = float(log_likelihood(null, alternative.data)), len(alternative.free)
        point = params_of(null)
        bounds_met = _bounds_met(point, alternative) + _embedding(point, height, alternative)

    statistic = 2 * (alternative.log_likelihood - height)
    if freedom < 1 or statistic < -100 * _SAME:
        raise ModelError(
            "The null is not nested in the alternative: it "
            + ("has no fewer free parameters" if freedom < 1 else "has the higher likelihood")
            + ". Pass the smaller model first, or use compare()."
        )
    for fit in (null, alternative):
        if isinstance(fit, Fit) and not fit.status.is_proper:
            warn(f"The p-value is unreliable: a fit's status is '{fit.status}'.")
    statistic = statistic if statistic > _SAME else 0.0
    p_value, law = chi2.sf(statistic, freedom), f"chi-squared({freedom})"
    if bounds_met:
        fewer = chi2.sf(statistic, freedom - 1) if freedom > 1 else float(statistic == 0)
        p_value = (p_value + fewer) / 2
        law = f"even mixture of chi-squared({freedom - 1}) and {law}, as the null is on a bound"
        law += " (conservative: on several)" if bounds_met > 1 else ""
    return TestResult(statistic, float(p_value), f"likelihood ratio, {law}", freedom)


def _ends(fit: Fit) -> dict[str, list[float]]:
    """The bounds that each free parameter can reach."""
    layout = fit._layout
    ends = np.transpose(natural_bounds(layout, fit.bounds))
    return {
        item.name: [float(end) for end in pair if item.domain.admits(end)]
        for item, pair in zip(layout.parameters, ends, strict=True)
        if item.name in fit.free
    }


def _bounds_met(values: Mapping[str, float], alternative: Fit) -> int:
    return sum(values.get(name) in ends for name, ends in _ends(alternative).items())


def _corners(alternative: Fit, known: Iterable[str], most: int) -> list[dict[str, float]]:
    """Ways to put the alternative's other bounded parameters on bounds, the most first."""
    extra = {name: ends for name, ends in _ends(alternative).items() if name not in known and ends}
    return [
        dict(zip(names, values, strict=True))
        for count in range(min(most, len(extra), 4), 0, -1)
        for names in itertools.combinations(extra, count)
        for values in itertools.product(*(extra[name] for name in names))
    ][:64]


def _embedding(point: Mapping[str, float], height: float, alternative: Fit) -> int:
    """How many further parameters must be on a bound for the alternative to be this point."""
    if not point.keys() <= alternative.params.keys():
        return 0
    neutral = {
        item.name: item.default or 0.0
        for item in alternative._layout.parameters
        if item.name in alternative.free and item.domain.admits(item.default or 0.0)
    }
    for corner in _corners(alternative, point, len(alternative.free)):
        model = with_params(alternative.model, neutral | dict(point) | corner)
        if abs(log_likelihood(model, alternative.data) - height) < _SAME:
            return len(corner)
    return 0


def _bounds_met_by_fit(null: Fit, alternative: Fit, freedom: int) -> int:
    held = _bounds_met({name: null.params[name] for name in null.fixed}, alternative)
    if held >= freedom:
        return held
    if embedded := _embedding(null.params, null.log_likelihood, alternative):
        return held + embedded
    # The two may name their baselines differently, so ask the likelihood instead.
    for corner in _corners(alternative, null.params, freedom - held):
        height = alternative._profile(corner)
        if abs(height - null.log_likelihood) < _SAME:
            return held + len(corner)
    return held


def _require_same_data(fits: list[Fit]) -> None:
    if any(fit.data is not fits[0].data and fit.data != fits[0].data for fit in fits):
        raise ValueError("The fits are of different data, so their likelihoods do not compare.")


def compare(fits: Iterable[Fit] | Mapping[str, Fit]) -> "pd.DataFrame":
    """Rank fits of the same data by AIC, the best first.

    Pass a dict to choose the labels. The columns are the number of free `parameters`,
    `log_likelihood`, `aic`, `aicc`, `bic`, `delta_aic`, the Akaike `weight` and the `status`.
    A fit with no finite maximum, or that did not converge, comes last and gets no weight.
    """
    import pandas as pd

    listed = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise TypeError("compare takes a list or a dict of one or more fits.")
    _require_same_data(listed)
    labels = list(fits) if isinstance(fits, Mapping) else _labels(listed)
    scores = ("log_likelihood", "aic", "aicc", "bic")
    table = pd.DataFrame(
        [{"parameters": len(fit.free)} | {x: getattr(fit, x) for x in scores} for fit in listed],
        index=pd.Index(labels, name="model"),
    )
    ranked = [fit.status.is_proper or fit.status is Status.NOT_IDENTIFIED for fit in listed]
    table["delta_aic"] = table["aic"].where(ranked) - table["aic"].where(ranked).min()
    table["weight"] = np.exp(-table["delta_aic"] / 2) / np.exp(-table["delta_aic"] / 2).sum()
    table["status"] = [str(fit.status) for fit in listed]
    return table.sort_values(["delta_aic", "aic"], kind="stable")


def _labels(fits: list[Fit]) -> list[str]:
    labels = [" + ".join(_words(fit)) for fit in fits]
    return [
        f"{label} ({labels[: i + 1].count(label)})" if labels.count(label) > 1 else label
        for i, label in enumerate(labels)
    ]


def _words(fit: Fit) -> list[Any]:
    words: list[str] = []
    for part in parts_of(fit.model):
        if isinstance(part, Covariates):
            words += part.names
        elif (name := type(part).__name__) != "RepairProcess":
            memory = getattr(part, "memory", None)
            words.append(f"{name}{memory or ''}")
    return words + [f"{name} = {fit.params[name]:g}" for name in fit.fixed]
