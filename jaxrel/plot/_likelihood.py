"""Plots of the likelihood around a fit."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.coordinates import natural_bounds
from .._core.errors import ModelError
from .._core.keys import whole_number
from .._core.layout import Layout
from .._data.kinds import sample_size
from .._inference import Fit, Status
from .._inference.arguments import require_probability
from . import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DROPS = (-12, -8, -5, -3, -2, -1, -0.5, 0)  # the contours, below the maximum
_POINTS = 41
# With this many failures each point is dear, and the likelihood is smooth enough to interpolate.
_MANY_FAILURES, _FEW_POINTS = 2000, 5


def profile(
    fit: Fit,
    name: str,
    *,
    values: ArrayLike | None = None,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """The profile log-likelihood of one parameter, with the cut that gives its interval.

    Parameters
    ----------
    fit, name
        A fit, and one of its free parameters.
    values
        Where to evaluate it. By default around the estimate and, for a parameter such as q, over
        its whole range, so that other local maxima show.
    level
        The confidence of the interval.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> ax = jr.plot.profile(fit, "shape")
    """
    from scipy.special import chdtri

    cut = chdtri(1, 1 - float(require_probability("level", level))) / 2
    lower, upper = _bounds(fit, name)
    sparse = values is None and _is_smooth(fit)
    if sparse:
        values = _axis(fit, name, fit.interval(name, level=0.999, method="wald"), 2 * _FEW_POINTS)
    elif values is None:
        ends = fit.interval(name, level=0.999, method="profile") if fit.status.is_proper else None
        values = np.append(_axis(fit, name, ends, _POINTS), fit.params[name])
        if np.isfinite(upper - lower) and np.ptp(values) > (upper - lower) / 8:
            values = np.append(values, np.linspace(lower, upper, _POINTS))
    grid = np.unique(np.asarray(values, dtype=float))
    ax = canvas.axes(ax)
    drops = fit.profile(name, grid) - fit.log_likelihood
    if sparse:
        grid, drops = _refined(grid, drops)
    ax.plot(grid, drops, color=canvas.DATA)
    ax.plot(fit.params[name], 0, "o", color=canvas.DATA, label=f"estimate {fit.params[name]:.4g}")
    ax.axhline(-cut, color=canvas.MODEL, linestyle="--", label=f"{canvas.percent(level)} interval")
    ax.set_ylim(max(ax.get_ylim()[0], -8 * cut), max(np.nanmax(drops), 0) + cut / 5)
    ax.set_xscale(_scale(fit, name, grid))
    return canvas.finish(ax, name, "Profile log-likelihood less its maximum", **canvas.ABOVE)


def surface(
    fit: Fit,
    first: str,
    second: str,
    *,
    level: float = 0.95,
    points: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Contours of the log-likelihood over two parameters, and their joint region.

    Parameters
    ----------
    fit, first, second
        A fit, and two of its free parameters. Any others are profiled out.
    level
        The confidence of the region.
    points
        The size of the grid along each axis: by default 25, and fewer for a large fleet.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> ax = jr.plot.surface(fit, "scale", "shape", points=9)
    """
    joint = _require_fit(fit).region(first, second, level=level)
    sparse = points is None and _is_smooth(fit)
    wider = 1 - (1 - level) / 20  # the level of the region that the axes span
    if points is None:
        points = _FEW_POINTS if sparse else 25
    else:
        points = whole_number("points", points, 2)
    if sparse:
        extent: Any = {x: fit.interval(x, level=wider, method="wald") for x in (first, second)}
    else:
        extent = fit.region(first, second, level=wider).extent
    x, y = (_axis(fit, name, ends, points) for name, ends in extent.items())
    drops = joint.log_likelihood(x[None, :], y[:, None]) - fit.log_likelihood
    if sparse:
        y, drops = _refined(y, drops)
        x, drops = _refined(x, drops, axis=1)
    drops = np.clip(drops, 4 * _DROPS[0], 0)
    ax = canvas.axes(ax)
    colours = [str(shade) for shade in np.linspace(1, 0.5, len(_DROPS))]
    filled = ax.contourf(x, y, drops, _DROPS, colors=colours, extend="min")
    ax.figure.colorbar(filled, ax=ax, label="Log-likelihood less its maximum", format="%g")
    ax.set(xscale=_scale(fit, first, x), yscale=_scale(fit, second, y))
    ax.contour(x, y, drops, [math.log1p(-level)], colors=canvas.DATA, linestyles="solid")
    ax.plot([], [], color=canvas.DATA, label=f"{canvas.percent(level)} joint region")
    return _with_estimate(fit, first, second, ax)


def region(
    fit: Fit,
    first: str,
    second: str,
    *,
    level: float | Sequence[float] = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """The outline of the joint likelihood-ratio confidence region of two parameters.

    Parameters
    ----------
    fit, first, second, ax
        As for `surface`.
    level
        The confidence of the region, or a list of several.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> ax = jr.plot.region(fit, "scale", "shape", level=[0.5, 0.95])
    """
    levels = np.ravel(require_probability("level", level)).tolist()
    outlines = [_require_fit(fit).region(first, second, level=p).boundary for p in levels]
    ax = canvas.axes(ax)
    for probability, outline in zip(levels, outlines, strict=True):
        ax.plot(*outline.T, label=f"{canvas.percent(probability)} joint region")
    return _with_estimate(fit, first, second, ax)


def _with_estimate(fit: Fit, first: str, second: str, ax: "Axes") -> "Axes":
    estimate = fit.params[first], fit.params[second]
    ax.plot(*estimate, "k+", markersize=9, label="estimate", clip_on=False)
    return canvas.finish(ax, first, second, **canvas.ABOVE)


def _is_smooth(fit: Fit) -> bool:
    """Whether the sample is so large that a few points show the likelihood."""
    return fit.status == Status.CONVERGED and sample_size(fit.data) >= _MANY_FAILURES


def _refined(grid: np.ndarray, values: np.ndarray, axis: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate values onto a fine grid by a cubic spline, if all of them are finite."""
    from scipy.interpolate import CubicSpline

    if not np.isfinite(values).all():
        return grid, values
    fine = np.linspace(grid[0], grid[-1], 100)
    return fine, CubicSpline(grid, values, axis)(fine)


def _require_fit(fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise ModelError(f"A plot of the likelihood needs a fit, not {type(fit).__name__}.")
    return fit


def _bounds(fit: Fit, name: str) -> tuple[float, float]:
    """The range in which a free parameter was fitted."""
    layout = Layout.of(_require_fit(fit).model)
    index = layout.index(name)
    if name not in fit.free:
        raise ModelError(f"{name} was held fixed; the free parameters are {list(fit.free)}.")
    lower, upper = natural_bounds(layout, fit.bounds)
    return float(lower[index]), float(upper[index])


def _is_positive(fit: Fit, name: str) -> bool:
    layout = Layout.of(fit.model)
    return layout.parameters[layout.index(name)].domain.kind == "positive"


def _axis(fit: Fit, name: str, ends: Any, points: int) -> np.ndarray:
    """A grid over an interval. An end that is missing or infinite gives way to a wide span."""
    estimate = fit.params[name]
    positive = _is_positive(fit, name)
    low, high = (math.nan, math.nan) if ends is None else ends
    if positive:
        low, high = np.fmax(low, estimate / 1e3), np.fmin(high, estimate * 1e3)
    else:
        reach = 5 * max(abs(estimate), np.nan_to_num(fit.standard_errors[name], nan=1.0))
        low = low if np.isfinite(low) else estimate - reach
        high = high if np.isfinite(high) else estimate + reach
    low, high = np.clip([low, high], *_bounds(fit, name))
    return np.geomspace(low, high, points) if positive else np.linspace(low, high, points)


def _scale(fit: Fit, name: str, grid: np.ndarray) -> str:
    """A log axis for a positive parameter whose grid spans more than a factor of 30."""
    return "log" if _is_positive(fit, name) and grid[-1] > 30 * grid[0] > 0 else "linear"
