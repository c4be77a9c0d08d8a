"""Which systems are frailer than the rest, and whether they differ at all."""

from typing import TYPE_CHECKING

from .._core.errors import ModelError
from .._data.fleet import Fleet
from .._models.likelihood import map_systems
from .fit_result import Fit

if TYPE_CHECKING:
    import pandas as pd


def frailties(fit: Fit) -> "pd.DataFrame":
    """Each system's `frailty` given its history, with its `standard_deviation`.

    These are the mean and the spread of the frailty's conditional law at the estimates. To test
    whether systems differ, use `likelihood_ratio_test({"variance": 0}, fit)`.
    """
    import pandas as pd

    if not (fit.model._traits.frailty and isinstance(fit.data, Fleet)):
        raise ModelError("The model has no frailty. Fit one with frailty=GammaFrailty().")
    mean, spread = map_systems(
        type(fit.model)._expected_frailty, fit.model, fit.model._encode(fit.data)
    )
    systems = pd.Index(fit.data.ids, name="system")
    return pd.DataFrame({"frailty": mean, "standard_deviation": spread}, index=systems)
