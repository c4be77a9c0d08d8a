"""Which systems are frailer than the rest, and whether they differ at all."""

from typing import TYPE_CHECKING

from .._core.errors import ModelError
from .._data.fleet import Fleet
from .._models.likelihood import map_systems
from .fit_result import Fit

if TYPE_CHECKING:
    import pandas as pd


def frailties(fit: Fit) -> "pd.DataFrame":
    """Estimate each system's frailty, given its history.

    To test whether the systems differ at all, use `likelihood_ratio_test({"variance": 0}, fit)`.

    Parameters
    ----------
    fit
        A fit of a model with a frailty.

    Returns
    -------
    DataFrame
        By system, the mean (`frailty`) and the `standard_deviation` of the frailty's conditional
        distribution, at the estimates.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Exponential(), frailty=jr.GammaFrailty())
    >>> jr.frailties(jr.fit(model, jr.datasets.boeing())).columns.tolist()
    ['frailty', 'standard_deviation']
    """
    import pandas as pd

    if not (fit.model._traits.frailty and isinstance(fit.data, Fleet)):
        raise ModelError("The model has no frailty. Fit one with frailty=GammaFrailty().")
    mean, spread = map_systems(
        type(fit.model)._expected_frailty, fit.model, fit.model._encode(fit.data)
    )
    systems = pd.Index(fit.data.ids, name="system")
    return pd.DataFrame({"frailty": mean, "standard_deviation": spread}, index=systems)
