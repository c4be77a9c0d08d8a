"""Checks of the arguments that diagnostics and decisions share."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import ModelError, warn
from .._core.layout import is_built_in
from .._data.fleet import Fleet
from .._data.kinds import as_fleet
from .._data.names import listed
from .._data.time_units import require_same_unit
from .._models.consistency import require_counting_process
from .._models.model import AbstractModel, require_model
from .estimated import AbstractEstimated


def model_of(source: object) -> AbstractModel:
    """Return the model of a fit, a bootstrap or a posterior, or a model as it is."""
    if not isinstance(source, AbstractEstimated):
        return require_model(source)
    source.require_unchanged()
    return require_model(source.model)


def model_and_fleet(source: object, fleet: object, caller: str) -> tuple[AbstractModel, Fleet]:
    """The prepared counting process of a fit or a model, and `fleet` or else the one fitted."""
    model = model_of(source)
    fitted = source.data if isinstance(source, AbstractEstimated) else None
    if fleet is None and fitted is None:
        raise ModelError(f"A model carries no data. Pass a fit, or write {caller}(model, fleet).")
    chosen = as_fleet(fitted if fleet is None else fleet, caller, counts=True)
    if isinstance(fitted, Fleet) and chosen is not fitted:
        require_same_unit(fitted, chosen)
    model = model._prepare(chosen)
    if not is_built_in(model):
        require_counting_process(model, model._encode(chosen))
    for message in model._unused_data(chosen) if chosen is not fitted else ():
        warn(message)
    return model, chosen


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listed(choices)}, not {value!r}.")


def require_positive(name: str, value: Any) -> float:
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not 0 < value < np.inf:
        raise ValueError(f"{name} must be a finite number above 0, not {value!r}.")
    return float(value)


def require_probability(name: str, value: Any) -> np.ndarray:
    values = np.asarray(value)
    if values.dtype.kind not in "iuf" or not np.all((values > 0) & (values < 1)):
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return values.astype(float)


def require_ages(times: ArrayLike) -> np.ndarray:
    ages = np.asarray(times, dtype=float)
    if not np.all(ages >= 0):
        raise ValueError(f"times must be ages of 0 or more, not {ages[~(ages >= 0)].flat[0]}.")
    return ages


def tails(level: float) -> np.ndarray:
    """The two probabilities that bound a central interval."""
    level = float(require_probability("level", level))
    return np.array([1 - level, 1 + level]) / 2
