"""Checks of the arguments that diagnostics and decisions share."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from .._core.errors import DataError, ModelError
from .._core.layout import is_built_in, parts_of
from .._data.fleet import Fleet
from .._data.names import listed
from .._models.model import AbstractModel, require_model


def require_fleet(fleet: Any, caller: str) -> Fleet:
    if not isinstance(fleet, Fleet):
        raise DataError(
            f"{caller} needs a Fleet of event histories, not {type(fleet).__name__}. Build one "
            "with read_csv, Fleet.from_frame or Fleet.from_times."
        )
    return fleet


def is_estimated(source: Any) -> bool:
    """Whether `source` is a fit, a bootstrap or a posterior, and not a bare model."""
    return not isinstance(source, AbstractModel | type) and hasattr(source, "draws")


def model_of(source: Any) -> AbstractModel:
    model = require_model(source.model if is_estimated(source) else source)
    for part in filter(is_built_in, parts_of(model)):
        for field in dataclasses.fields(part):
            if field.type is float and np.ndim(getattr(part, field.name)):
                raise ModelError(
                    f"{type(part).__name__}: {field.name} holds several values, but a model takes "
                    "one. Make a model for each."
                )
    return model


def model_and_fleet(source: Any, fleet: Any, caller: str) -> tuple[AbstractModel, Fleet]:
    """The prepared model of a fit or a model, and `fleet` or else the one that was fitted."""
    model = model_of(source)
    if fleet is None and not is_estimated(source):
        raise ModelError(f"A model carries no data. Pass a fit, or write {caller}(model, fleet).")
    fleet = require_fleet(source.data if fleet is None else fleet, caller)
    return model.prepare(fleet), fleet


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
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


def require_ages(times: Any) -> np.ndarray:
    ages = np.asarray(times, dtype=float)
    if not np.all(ages >= 0):
        raise ValueError(f"times must be ages of 0 or more, not {ages[~(ages >= 0)].flat[0]}.")
    return ages


def tails(level: float) -> np.ndarray:
    """The two probabilities that bound a central interval."""
    level = float(require_probability("level", level))
    return np.array([1 - level, 1 + level]) / 2
