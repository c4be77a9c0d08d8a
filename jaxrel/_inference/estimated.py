"""What a fit, a bootstrap and a posterior have in common."""

import abc
from typing import ClassVar

import numpy as np

from .._core.keys import Key
from .._core.results import Interval
from .._data.kinds import Data
from .._models.model import AbstractModel
from .._pure.targets import Target


class AbstractEstimated(abc.ABC):
    """A model estimated from data, which can draw plausible values of its parameters."""

    model: AbstractModel
    data: Data
    is_posterior: ClassVar[bool] = False  # its model is then only the mean of many

    @abc.abstractmethod
    def draws(self, count: int, key: Key) -> np.ndarray: ...

    @abc.abstractmethod
    def interval(self, target: Target, *, level: float = 0.95) -> Interval: ...

    def why_no_draws(self) -> str | None:
        return None
