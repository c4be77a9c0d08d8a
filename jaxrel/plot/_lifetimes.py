"""The probability plot of lives."""

from typing import TYPE_CHECKING, Literal

import jax.numpy as jnp
import numpy as np

from .._core.errors import DataError, ModelError
from .._data.fleet import Fleet
from .._data.kinds import as_fleet
from .._diagnostics.survival import kaplan_meier
from .._inference.arguments import model_of, require_choice
from .._inference.estimated import AbstractEstimated
from .._models.lifetime import Lifetime
from . import _canvas as canvas

if TYPE_CHECKING:
    from jax import Array
    from matplotlib.axes import Axes

_TICKS = np.array([1e-3, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9]) / 100
_LINE = np.array([1e-4, 1e-3, 3e-3, *np.linspace(0.01, 0.99, 50), 0.997, 0.999])


def probability(
    source: AbstractEstimated | Fleet,
    *,
    paper: Literal["weibull", "lognormal", "loglogistic"] = "weibull",
    level: float = 0.95,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The share failed by age, on axes that make one family of distributions straight.

    Each point is at the middle of a step of `kaplan_meier`, so censored lives count too.

    Parameters
    ----------
    source
        A fit of a `Lifetime`, for its data, its line and the confidence band of its B-lives; or a
        fleet.
    paper
        The family that is straight.
    level
        The confidence of the pointwise band.
    unit, ax
        As for `events`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> ax = jr.plot.probability(jr.Fleet.from_lifetimes([12, 20, 31, 35, 52]))
    """
    from scipy.special import logit, ndtri

    scales = {"weibull": lambda p: np.log(-np.log1p(-p)), "lognormal": ndtri, "loglogistic": logit}
    require_choice("paper", paper, scales)
    height = scales[paper]
    fit = source if isinstance(source, AbstractEstimated) else None
    model = model_of(fit) if fit else None
    if fit and (not isinstance(model, Lifetime) or model._covariate_names):
        raise ModelError(
            "A probability plot is of a Lifetime with no covariates, as all parts must have one "
            "distribution. For any other fit, plot.residuals makes the same check."
        )
    curve = kaplan_meier(as_fleet(fit.data if fit else source, "plot.probability", counts=True))
    before = np.append(1.0, curve.estimate[:-1])
    steps = (before - curve.estimate > 1e-7) & (curve.times > 0)
    if not steps.any():
        raise DataError("No failure was observed, so there is nothing to plot.")
    # Turnbull's curve is known only at the inspections, where it needs no halving.
    halved = (before + curve.estimate) / 2
    inspected = (curve.method == "Turnbull") & (curve.estimate > 0)
    shares = 1 - np.where(inspected, curve.estimate, halved)[steps]
    if fit and curve.start > 0:  # the curve is of the parts that lasted to the first entry
        shares = 1 - (1 - shares) * float(_lifetime(fit.model).survival(curve.start))
    ax = canvas.axes(ax)
    many = shares.size > canvas.MOST_VECTOR_MARKS
    ax.plot(
        curve.times[steps], height(shares), "o", markersize=4, label=curve.method, rasterized=many
    )
    low, high = height(shares.min()) - 0.5, height(shares.max()) + 0.5
    if fit:
        lives = fit.interval(_lives, level=level)
        label = f"fitted, {canvas.percent(level)} band"
        shown = (height(_LINE) > low - 1) & (height(_LINE) < high + 1)
        heights = height(_LINE[shown])
        ends = (np.exp(end[shown]) for end in lives)
        ax.plot(np.exp(lives.estimate[shown]), heights, color=canvas.MODEL, label=label)
        ax.fill_betweenx(heights, *ends, color=canvas.MODEL, **canvas.BAND)
    ax.set_xscale("log")
    ax.set_yticks(height(_TICKS), [f"{100 * share:g}" for share in _TICKS])
    ax.set_ylim(low, high)
    y = f"Percent failed ({paper.capitalize()} scale)"
    return canvas.finish(ax, canvas.with_unit("Age", unit), y, loc="upper left")


def _lifetime(model: object) -> Lifetime:
    assert isinstance(model, Lifetime)
    return model


def _lives(model: object) -> "Array":
    """The log of the age by which each share in `_LINE` has failed."""
    return jnp.log(_lifetime(model).life(_LINE))
