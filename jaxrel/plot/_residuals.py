"""Plots of residuals."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._data.fleet import Fleet
from .._diagnostics import rescaling
from .._inference.arguments import require_choice, tails
from .._inference.estimated import AbstractEstimated
from .._models.model import AbstractModel
from . import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 200


def residuals(
    fit: AbstractEstimated | AbstractModel | rescaling.Residuals,
    fleet: Fleet | None = None,
    *,
    kind: Literal["rescaled", "martingale"] = "rescaled",
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Residuals against the pointwise range in which a true model keeps them.

    Parameters
    ----------
    fit, fleet
        A fit; a model and a fleet; or a result of `jaxrel.residuals`.
    kind
        "rescaled" draws the cumulative hazard of the rescaled gaps, censored ones included,
        which should follow the diagonal. "martingale" draws each system's observed less expected
        failures, and names up to three that stray further than any in such a fleet should.
    level
        The probability of the range. It is a guide: it ignores that parameters were fitted,
        and that under imperfect repair a system's expected count is itself random.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> ax = jr.plot.residuals(fit)
    """
    require_choice("kind", kind, ("rescaled", "martingale"))
    found = fit if isinstance(fit, rescaling.Residuals) else rescaling.residuals(fit, fleet)
    draw = _rescaled if kind == "rescaled" else _martingale
    return draw(found, level, canvas.axes(ax))


def _rescaled(found: rescaling.Residuals, level: float, ax: "Axes") -> "Axes":
    """Draw the Cox-Snell plot: the rescaled gaps against their Nelson-Aalen cumulative hazard."""
    from scipy.special import gammaincinv

    order = np.lexsort((found.censored, found.rescaled))
    gaps, ended = found.rescaled[order], ~found.censored[order]
    at_risk = np.arange(gaps.size, 0, -1.0)
    hazard = np.cumsum(1 / at_risk[ended])
    # The k-th shortest gap is a sum of scaled exponentials: nearly a gamma of these moments.
    scale = np.cumsum(1 / at_risk[ended] ** 2) / hazard
    at = np.searchsorted(hazard, np.linspace(0, hazard.max(initial=0), _GRID)[:-1])
    at = np.unique(np.append(at, hazard.size - 1)) if hazard.size else at[:0]
    lower, upper = (
        np.append(0, gammaincinv((hazard / scale)[at], p) * scale[at]) for p in tails(level)
    )
    line = np.append(0, hazard[at])
    label = f"{canvas.percent(level)} range"
    ax.fill_between(line, lower, upper, color=canvas.MODEL, label=label, **canvas.BAND)
    ax.plot(line, line, color=canvas.MODEL, label="unit exponential")
    label = f"{hazard.size:,} gaps, and {gaps.size - hazard.size:,} censored"
    ax.plot(hazard, gaps[ended], label=label, **_dots(hazard.size))
    x = "Exponential quantile (Nelson-Aalen)"
    return canvas.finish(ax, x, "Rescaled gap (expected failures)", loc="upper left")


def _martingale(found: rescaling.Residuals, level: float, ax: "Axes") -> "Axes":
    """Draw each system's martingale residual, and name outliers by Bonferroni's rule."""
    from scipy.special import pdtr, pdtrc, pdtrik

    means = np.linspace(1e-9, 1.08 * max(found.expected.max(), 1e-3), _GRID)
    lower, upper = (np.ceil(pdtrik(p, means)) - means for p in tails(level))
    label = f"{canvas.percent(level)} Poisson range"
    ax.fill_between(means, lower, upper, color=canvas.MODEL, label=label, **canvas.BAND)
    ax.axhline(0, color=canvas.MODEL, linewidth=1)
    ax.plot(found.expected, found.martingale, label="systems", **_dots(found.ids.size))
    as_many = np.where(found.observed > 0, pdtrc(found.observed - 1, found.expected), 1.0)
    rarity = np.minimum(pdtr(found.observed, found.expected), as_many)
    for i in np.argsort(rarity)[:3]:
        if rarity[i] * rarity.size < tails(level)[0]:
            name = canvas.short(found.ids[i])
            where = (found.expected[i], found.martingale[i])
            ax.annotate(canvas.plain(name), where, (4, 2), textcoords="offset points", size="small")
    x, y = "Expected failures of the system", "Observed less expected failures"
    return canvas.finish(ax, x, y, **canvas.ABOVE)


def _dots(count: int) -> dict[str, Any]:
    return {
        "marker": "o",
        "linestyle": "none",
        "color": canvas.DATA,
        "markeredgewidth": 0,
        "markersize": 5 if count < 200 else 2.5,
        "rasterized": count > canvas.MOST_VECTOR_MARKS,
    }
