"""The result of `select`."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING

from .._core.messages import Message
from .._data.account import wrapped
from .._inference import Fit
from .ranking import best_of, ranking

if TYPE_CHECKING:
    import pandas as pd

# Burnham and Anderson's rule of thumb for models that the data support about equally.
_CLOSE_IN_AIC = 2.0


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The candidate models of a fleet, and the best of them by AIC.

    Attributes
    ----------
    fits : mapping of str to Fit
        Every candidate that could be fitted, by name.
    not_fitted : mapping of str to str
        Why each other candidate was refused.
    notes : tuple of str
        What else was decided, such as a candidate that a score test ruled out.

    Examples
    --------
    >>> fleet = jr.datasets.plane7914()
    >>> chosen = jr.select(fleet, baseline=["exponential", "weibull"], repair="minimal")
    >>> chosen.summary().index.tolist()
    ['Exponential + Minimal', 'Weibull + Minimal']
    >>> chosen.fit.free
    ('rate',)
    """

    fits: Mapping[str, Fit]
    not_fitted: Mapping[str, str] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @functools.cached_property
    def name(self) -> str:
        """The name of the candidate with the lowest AIC, among those with a proper maximum."""
        return best_of(self.fits)

    @property
    def fit(self) -> Fit:
        """The fit of that candidate. Its `data` has any column that was made for it."""
        return self.fits[self.name]

    def summary(self) -> "pd.DataFrame":
        """The table of `compare` for all candidates, the best first."""
        return ranking(self.fits)

    def __repr__(self) -> str:
        table = self.summary()[["parameters", "log_likelihood", "aic", "weight", "status"]]
        notes = [*refusals(self.not_fitted), *self.notes, *close_rivals(self.fits)]
        lines = [f"Best by AIC: {self.name}", table.to_string(float_format="{:.3f}".format)]
        return "\n".join([*lines, *(wrapped("", note) for note in notes)])


def close_rivals(fits: Mapping[str, Fit]) -> list[str]:
    """A note on the models that do about as well as the best, without merely containing it."""
    best, aic = best_of(fits), ranking(fits)["aic"]
    # A model that contains the best, and gains nothing, is worse by exactly the margin.
    limit = aic[best] + _CLOSE_IN_AIC - 1e-6
    rivals = [
        name
        for name, fit in fits.items()
        if name != best and fit.status.is_proper and aic[name] < limit
    ]
    if not rivals:
        return []
    return [
        f"The data hardly tell the best model from {', '.join(rivals)} (within {_CLOSE_IN_AIC:g} "
        "in AIC). The intervals do not allow for the choice of model."
    ]


def refusals(reasons: Mapping[str, str]) -> list[str]:
    """One note for each distinct reason why models were not fitted."""
    notes: list[str] = []
    for reason in dict.fromkeys(reasons.values()):
        names = ", ".join(name for name in reasons if reasons[name] == reason)
        notes.append(Message(f"Not fitted: {names}. ", reason))
    return notes
