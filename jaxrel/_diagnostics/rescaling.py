"""Residuals by time rescaling: measured in expected failures, a true model has rate 1."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.errors import ModelError
from .._data.fleet import Fleet
from .._data.history import History
from .._data.names import counted
from .._inference.arguments import model_and_fleet
from .._models.columns import name_rows
from .._models.implied import as_process
from .._models.likelihood import map_rows
from .._models.model import AbstractModel

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False)
class Residuals:
    """What a model leaves unexplained, by gap between failures and by system.

    Attributes
    ----------
    rescaled : array (gaps,)
        The failures expected over each gap. Under the model they are unit exponential.
    censored : array (gaps,)
        Whether observation ended before the gap did.
    system, time : array (gaps,)
        The id of each gap's system, and its age at the end of the gap.
    ids, observed, expected : array (systems,)
        Each system's id, its failures, and those that the model expects along its history.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([[2, 5, 9], [4, 8]], end=10)
    >>> jr.residuals(jr.RepairProcess(jr.Exponential(0.25)), fleet)
    Residuals of 2 systems: 7 gaps (2 censored); 5 failures against 5.0 expected
    """

    rescaled: np.ndarray
    censored: np.ndarray
    system: np.ndarray
    time: np.ndarray
    ids: np.ndarray
    observed: np.ndarray
    expected: np.ndarray

    @property
    def martingale(self) -> np.ndarray:
        """Observed less expected failures of each system: of mean 0 and variance `expected`."""
        return self.observed - self.expected

    def by_gap(self) -> "pd.DataFrame":
        """The table of `system`, `time`, `rescaled` and `censored`."""
        import pandas as pd

        names = ("system", "time", "rescaled", "censored")
        return pd.DataFrame({name: getattr(self, name) for name in names})

    def by_system(self) -> "pd.DataFrame":
        """The table of `observed`, `expected`, `martingale` and `deviance` residuals by system.

        The last is a martingale residual made nearly normal; beyond 3 in size is unusual.
        """
        import pandas as pd
        from scipy.special import kl_div

        table = {name: getattr(self, name) for name in ("observed", "expected", "martingale")}
        halved = np.maximum(kl_div(self.observed, self.expected), 0.0)
        table["deviance"] = np.sign(self.martingale) * np.sqrt(2 * halved)
        return pd.DataFrame(table, index=pd.Index(self.ids, name="system"))

    def __repr__(self) -> str:
        return (
            f"Residuals of {counted(self.ids.size, 'system')}: "
            f"{counted(self.rescaled.size, 'gap')} ({self.censored.sum():,} censored); "
            f"{self.observed.sum():,} failures against {self.expected.sum():,.1f} expected"
        )


def residuals(fit: Any, fleet: Fleet | None = None, *, cause: str | None = None) -> Residuals:
    """Rescaled-time (Cox-Snell) and martingale residuals.

    Only observed time counts. Whatever the model hides, such as a frailty, is averaged over its
    distribution given the history so far, so the residuals keep their distribution under every
    model.

    Parameters
    ----------
    fit
        A fit, or a model.
    fleet
        The histories: by default those fitted. Others give an out-of-sample check.
    cause
        Under `Causes`, the residuals of the failures labelled with this cause alone.

    Returns
    -------
    Residuals by gap and by system. A system whose failures were only counted has no gaps.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([[2, 5, 9], [4, 8]], end=10)
    >>> jr.residuals(jr.RepairProcess(jr.Exponential(0.25)), fleet).martingale.round(2).tolist()
    [0.5, -0.5]
    """
    model, fleet = model_and_fleet(fit, fleet, "residuals")
    records = model._encode(fleet)
    if cause is not None:
        model = model._of_cause(cause)
    failed, labelled = model._own_failures(fleet)
    expected = labelled * map_rows(observed_compensators, model, records)
    if not np.isfinite(expected).all():
        raise ModelError(
            "The model's expected number of failures is not finite before "
            f"{name_rows(fleet, ~np.isfinite(expected))}, so it cannot have produced these data."
        )
    closing = np.union1d(np.flatnonzero(failed), fleet.offsets[1:] - 1)
    rescaled = np.add.reduceat(expected, np.append(0, closing[:-1] + 1))
    real = failed[closing] | (rescaled > 0)
    failures = failed.astype(int)
    if fleet.counts is not None:
        inspected = np.logical_or.reduceat(fleet.counts >= 0, fleet.offsets[:-1])
        real &= ~inspected[fleet.system_index[closing]]
        failures += np.nan_to_num(fleet.counts).astype(int)
    rows = closing[real]
    return Residuals(
        rescaled=rescaled[real],
        censored=~failed[rows],
        system=fleet.ids[fleet.system_index[rows]],
        time=fleet.time[rows],
        ids=fleet.ids,
        observed=np.add.reduceat(failures, fleet.offsets[:-1]),
        expected=np.add.reduceat(expected, fleet.offsets[:-1]),
    )


def observed_compensators(model: AbstractModel, history: History) -> Array:
    """The expected failures of each interval given the history before it; 0 where unobserved."""
    return jnp.where(history.observed, as_process(model)._compensators(history), 0.0)
