"""What a fit, a bootstrap and a posterior have in common."""

import abc
from typing import ClassVar

import numpy as np

from .._core.errors import ModelError
from .._core.keys import Key
from .._core.layout import Layout
from .._core.results import Interval
from .._data.kinds import Data
from .._models.likelihood import log_likelihood
from .._models.model import AbstractModel
from .._pure.targets import Target


class ChangedCodeError(ModelError):
    """A result's model no longer computes what it did when the result was made."""


def require_log_likelihood(model: AbstractModel, data: Data, recorded: float) -> None:
    """A result holds a user's class but not its code, so its log-likelihood is the witness."""
    if not Layout.of(model).can_change or not np.isfinite(recorded):
        return
    found = float(log_likelihood(model, data))
    if not abs(found - recorded) <= 1e-6 + 1e-9 * abs(recorded):
        raise ChangedCodeError(
            "The model's code, or a value that it reads, has changed since this result was made: "
            f"the log-likelihood at the estimates was {recorded:.8g} and is now {found:.8g}. "
            "Restore the code or the value, or fit again."
        )


class AbstractEstimated(abc.ABC):
    """A model estimated from data, which can draw plausible values of its parameters."""

    model: AbstractModel
    data: Data
    is_posterior: ClassVar[bool] = False  # its model is then only the mean of many

    @abc.abstractmethod
    def draws(self, count: int, key: Key = 0) -> np.ndarray: ...

    @abc.abstractmethod
    def interval(self, target: Target, *, level: float = 0.95) -> Interval: ...

    def require_unchanged(self) -> None:  # noqa: B027
        """Raise `ChangedCodeError` if a user's model is no longer the one that was estimated."""

    def why_no_draws(self) -> str | None:
        """Say why `draws` would fail, or return None if it works."""
        return None
