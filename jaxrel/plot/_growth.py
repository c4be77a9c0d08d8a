"""The Duane plot."""

from typing import TYPE_CHECKING

import numpy as np

from .._growth.crow_amsaa import Growth
from . import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def duane(
    result: Growth, *, level: float = 0.9, unit: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The cumulative MTBF at each failure on log scales, with Duane's line and Crow's.

    Parameters
    ----------
    result
        What `jaxrel.growth` returned.
    level
        The confidence of the bounds on the demonstrated MTBF.
    unit, ax
        As for `forecast`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> ax = jr.plot.duane(jr.growth(jr.Fleet.from_times([3, 10, 25, 60, 140], end=200)))
    """
    if not isinstance(result, Growth):
        raise TypeError(f"Pass the result of growth(...), not {type(result).__name__}.")
    times, end, line = result.times, result.end, result.duane
    ax = canvas.axes(ax)
    systems = result.cumulative_mtbf * len(times) / end
    seen = systems * times / np.arange(1, len(times) + 1)
    span = np.array([times[0], end])
    ax.loglog(times, seen, "o", color=canvas.DATA, markersize=4, label="cumulative MTBF")
    label = f"Duane, slope {line.slope:.3g}"
    ax.plot(span, line.coefficient * span**line.slope, "--", color=canvas.QUIET, label=label)
    growing = (span / end) ** result.growth_rate
    label = f"Crow-AMSAA, growth rate {result.growth_rate:.3g}"
    ax.plot(span, result.cumulative_mtbf * growing, color=canvas.MODEL, label=label)
    label = f"demonstrated MTBF {result.mtbf:,.4g}, {canvas.percent(level)} bounds"
    ax.plot(span, result.mtbf * growing, color=canvas.EXTRA, label=label)
    ax.plot([end, end], tuple(result.mtbf.interval(level=level)), "_-", color=canvas.EXTRA)
    return canvas.finish(ax, canvas.with_unit("Test time", unit), canvas.with_unit("MTBF", unit))
