"""Plots of many values of a parameter: from a study, a posterior or a bootstrap."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.backend import double_precision
from .._core.errors import ModelError
from .._core.layout import Layout
from .._data.names import listed
from .._inference.estimated import AbstractEstimated
from .._inference.replicated import target_values
from .._pure.targets import Target
from .._studies.grid import StudyGrid
from .._studies.results import Study
from . import _canvas as canvas
from ._study_grid import over_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 4000


def study(
    result: Study | dict[Any, Study] | StudyGrid,
    name: str | None = None,
    *,
    along: str | None = None,
    ax: Any = None,
) -> Any:
    """A box plot of each estimator's estimates; or for a grid, the bias and coverage over it.

    Whiskers hold the central 95%. Each box is labelled with its failed replicates, if any. Over a
    grid, bars are two Monte Carlo standard errors, and the result is an array of axes.

    Parameters
    ----------
    result
        A study, a grid, or a dict of several studies by the name of their setting.
    name
        A parameter or a target of the study. For a grid, all by default.
    along
        The grid's name for the horizontal axis; by default its first.
    ax
        The axes to draw on, two for each target of a grid; by default those of a new figure.

    Returns
    -------
    The axes, or for a grid an array of them.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Exponential(0.5))
    >>> ax = jr.plot.study(jr.study(model, jr.Design(5, 10), replicates=20), "rate")
    """
    if isinstance(result, StudyGrid):
        return over_grid(result, name, along, ax)
    labels, samples, truths = [], [], []
    by_setting = result if isinstance(result, dict) else {None: result}
    for setting, one in by_setting.items():
        if not isinstance(one, Study):
            raise TypeError(f"Pass the result of study(...), not {type(one).__name__}.")
        if name is None or name not in one.truth:
            raise ModelError(f"The study has no target {name!r}; it has {listed(one.truth)}.")
        for estimator in one.outcomes:
            values = one[estimator].estimates.get(name)
            if values is None:
                continue
            parts = [] if setting is None else [setting]
            if setting is None or len(one.outcomes) > 1:
                parts.append(estimator)
            label = canvas.plain(", ".join(map(canvas.short, parts)))
            finite = np.isfinite(values)
            if not finite.all():
                label += f"\n{np.count_nonzero(~finite):,} failed"
            labels.append(label)
            samples.append(values[finite])
            truths.append(one.truth[name])
    ax = canvas.axes(ax)
    places = np.arange(1, len(samples) + 1)
    ax.boxplot(
        samples, whis=(2.5, 97.5), showfliers=False, widths=0.5, medianprops={"color": canvas.DATA}
    )
    ax.plot([], [], color=canvas.DATA, label="median")
    ax.plot([], [], color="k", linewidth=1, label="central 50% and 95%")
    ax.hlines(truths, places - 0.5, places + 0.5, canvas.MODEL, "dashed", label="truth")
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 50 else {}
    ax.set_xticks(places, labels, **slanted)
    x = "Setting" if isinstance(result, dict) else "Estimator"
    return canvas.finish(ax, x, f"Estimate of {name}", **canvas.ABOVE)


@double_precision
def posterior(
    result: Any, target: Target, *, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """A histogram of a target's draws, with its estimate and interval.

    Parameters
    ----------
    result
        A posterior or a bootstrap; or a fit, for its `draws`.
    target
        A parameter's name, or a JAX function of the model that gives one number.
    level
        The probability of the interval.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> ax = jr.plot.posterior(fit, "shape")
    """
    if not isinstance(result, AbstractEstimated):
        raise TypeError(f"Pass a posterior or a bootstrap, not {type(result).__name__}.")
    interval = result.interval(target, level=level)
    if np.ndim(interval.estimate):
        raise ValueError("The target gives an array. Plot one of its elements.")
    values = target_values(Layout.of(result.model), target, result.draws(_DRAWS, 0))
    values = values[np.isfinite(values)]
    ax = canvas.axes(ax)
    # A few far draws would squeeze all the others into one bar.
    low, high = np.quantile(values, [0.002, 0.998]) if values.size else (0, 1)
    bars = int(np.clip(np.sqrt(np.unique(values).size), 8, 50))
    counts, edges = np.histogram(values, bars, (low, high))
    ax.stairs(counts / _DRAWS / np.diff(edges), edges, fill=True, color=canvas.DATA, alpha=0.6)
    label = f"{canvas.percent(level)} interval: {interval.lower:.4g} to {interval.upper:.4g}"
    shown = np.clip(tuple(interval), low, high)
    ax.axvspan(*shown, color=canvas.MODEL, label=label, zorder=0, **canvas.BAND)
    ax.axvline(interval.estimate, color="k", label=f"estimate {interval.estimate:.4g}")
    name = target if isinstance(target, str) else getattr(target, "__name__", "<lambda>")
    return canvas.finish(ax, name.replace("<lambda>", "Target"), "Density", **canvas.ABOVE)
