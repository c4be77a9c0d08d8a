"""The model behind a decision, and the uncertainty of its parameters."""

import copy
import dataclasses
from typing import Any

import numpy as np

from .._core.errors import ModelError, warn
from .._core.keys import as_key, substream
from .._core.layout import Layout, values_of
from .._inference import Fit
from .._inference.arguments import is_estimated
from .._models import repair_checks
from .._models.model import AbstractModel
from .._models.repair_process import RepairProcess
from .._parts.repairs import AbstractRepair

ASSUMED = "assumed maintenance"  # the label of an effect that the user supplies


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """A prepared model, and the fit, bootstrap or posterior that can draw its parameters."""

    fitted: AbstractModel
    estimated: Any  # None if the parameters count as known
    effect: AbstractRepair | None = None

    @staticmethod
    def of(given: Any, model: AbstractModel, effect: AbstractRepair | None = None) -> "Source":
        estimated = given if is_estimated(given) else None
        if isinstance(given, Fit) and not given.status.is_proper:
            warn(
                f"The fit has no proper maximum ({given.status}), so this result rests on "
                "doubtful parameters and leaves out their uncertainty.",
            )
            estimated = None
        if effect is not None and not isinstance(model, RepairProcess):
            raise ModelError(f"Only a RepairProcess takes an effect, not {type(model).__name__}.")
        source = Source(model, estimated, effect)
        if isinstance(source.model, RepairProcess):
            repair_checks.check_parts(source.model)
        return source

    @property
    def model(self) -> AbstractModel:
        """The model with the assumed effect, if any, as one more type of maintenance."""
        return self._with_effect(self.fitted)

    @property
    def uncertainty(self) -> str:
        if self.estimated is None:
            return "parameters taken as known"
        return f"parameter uncertainty from the {type(self.estimated).__name__.lower()}"

    def repeated(self, count: int) -> np.ndarray:
        """The model's own parameters, `count` times."""
        values = values_of(self.model)
        return np.broadcast_to(values, (count, values.size))

    def draws(self, count: int, words: np.ndarray) -> np.ndarray:
        """A (count, parameters) matrix for `model`."""
        if self.estimated is None:
            return self.repeated(count)
        drawn = np.asarray(self.estimated.draws(count, as_key(substream(words, 1))))
        # Moving each fitted parameter by its own number shows where it sits among the effect's.
        layout = Layout.of(self.fitted)
        still, moved = (
            values_of(self._with_effect(layout.build(step * np.arange(1.0, layout.size + 1))))
            for step in range(2)
        )
        return np.where(moved > still, drawn[:, (moved - still).astype(int) - 1], still)

    def _with_effect(self, model: Any) -> AbstractModel:
        if self.effect is None:
            return model
        return replaced(model, pm=dict(sorted((model.pm | {ASSUMED: self.effect}).items())))


def replaced(model: AbstractModel, **fields: Any) -> AbstractModel:
    """A copy of a model with some fields changed, static ones too."""
    model = copy.copy(model)
    for name, value in fields.items():
        object.__setattr__(model, name, value)
    return model
