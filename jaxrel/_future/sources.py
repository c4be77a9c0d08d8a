"""The model behind a decision, and the uncertainty of its parameters."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from .._core.errors import warn
from .._core.keys import as_key, substream
from .._core.layout import Layout, values_of
from .._data.fleet import Fleet
from .._inference.estimated import AbstractEstimated
from .._models.model import AbstractModel
from .._parts.repairs import AbstractRepair

ASSUMED = "assumed maintenance"  # the label of an effect that the user supplies


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """A prepared model, and the fit, bootstrap or posterior that can draw its parameters.

    Attributes
    ----------
    fitted
        The model, of one `cause` alone if that is given.
    estimated
        None if the parameters count as known.
    effect
        What a planned maintenance does that the model does not know.
    data
        The fleet that was fitted, if any.
    """

    fitted: AbstractModel
    estimated: AbstractEstimated | None
    effect: AbstractRepair | None = None
    data: Fleet | None = None
    cause: str | None = None

    @staticmethod
    def of(
        given: object,
        model: AbstractModel,
        effect: AbstractRepair | None = None,
        cause: str | None = None,
    ) -> "Source":
        """From what a user passed for a fit, and the model that stands for it in the decision."""
        model = model if cause is None else model._of_cause(cause)
        if not isinstance(given, AbstractEstimated):
            return Source(model, None, effect, None, cause)
        fault = given.why_no_draws()
        if fault:
            warn(f"{fault}, so this rests on doubtful parameters and leaves out their uncertainty.")
        data = given.data if isinstance(given.data, Fleet) else None
        return Source(model, None if fault else given, effect, data, cause)

    @functools.cached_property
    def model(self) -> AbstractModel:
        """The model with the assumed effect, if any, as one more type of maintenance."""
        return self._with_effect(self.fitted)

    def if_uncertain(self, redraw: Callable[[], np.ndarray]) -> Callable[[], np.ndarray] | None:
        """`redraw`, or None if the parameters count as known."""
        return None if self.estimated is None else redraw

    @property
    def is_posterior(self) -> bool:
        return self.estimated is not None and self.estimated.is_posterior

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
        numbers = np.arange(1.0, layout.size + 1)
        still = values_of(self._with_effect(layout.build(0 * numbers)))
        moved = values_of(self._with_effect(layout.build(numbers)))
        return np.where(moved > still, drawn[:, (moved - still).astype(int) - 1], still)

    def _with_effect(self, model: AbstractModel) -> AbstractModel:
        return model if self.effect is None else model._with_maintenance(ASSUMED, self.effect)
