"""The three losses, and the estimates that minimise them over draws from a posterior."""

from typing import Any, Literal

import numpy as np

from .._core.errors import ModelError, warn

Loss = Literal["squared", "linex", "entropy"]
_LOSSES = ("squared", "linex", "entropy")
# Effective draws. With fewer, the Monte Carlo error of a mean is over 14% of the spread, which
# draws a warning.
_LEAST_BEHIND_A_MEAN = 50


def check_loss(loss: str, asymmetry: float) -> None:
    if loss not in _LOSSES:
        raise ValueError(f"loss must be one of {list(_LOSSES)}, not {loss!r}.")
    if not 0 < abs(asymmetry) <= 1e4:
        raise ValueError(f"asymmetry must be a number other than 0, within 1e4, not {asymmetry!r}.")


def estimate_from_draws(values: np.ndarray, loss: str, asymmetry: float) -> Any:
    """Return the Bayes estimate under a loss, from draws along the first axis."""
    if loss == "squared":
        return values.mean(axis=0)[()]
    if loss == "entropy" and (values <= 0).any():
        raise ModelError("The entropy loss is for a target that is always positive.")
    exponents = -asymmetry * (np.log(values) if loss == "entropy" else values)
    largest = exponents.max(axis=0)
    excess = np.expm1(exponents - largest)  # keeps the digits of a target that is tiny
    weights = 1 + excess
    if (weights.sum(axis=0) ** 2 < _LEAST_BEHIND_A_MEAN * (weights**2).sum(axis=0)).any():
        warn(f"A few draws decide this estimate: an asymmetry of {asymmetry:g} is too strong.")
    found = -(largest + np.log1p(excess.mean(axis=0))) / asymmetry
    return (np.exp(found) if loss == "entropy" else found)[()]
