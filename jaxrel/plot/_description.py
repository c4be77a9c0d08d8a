"""Plots of a fleet's plain figures."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._data.fleet import Fleet
from .._description import Description, describe
from ._canvas import DATA, MODEL, axes, finish, plain, short, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 6


def _described(source: Fleet | Description) -> Description:
    return source if isinstance(source, Description) else describe(source)


def pareto(
    source: Fleet | Description,
    by: Literal["system", "cause"] = "system",
    *,
    of: Literal["failures", "downtime"] = "failures",
    most: int = 15,
    ax: "Axes | None" = None,
) -> "Axes":
    """A Pareto chart: the largest contributors first, each marked with the cumulative share.

    Parameters
    ----------
    source
        A fleet, or the result of `describe`.
    by
        Whether the bars are systems or causes.
    of
        Whether they show failures or downtime.
    most
        The number of bars.
    ax
        The axes to draw on.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> ax = jr.plot.pareto(jr.datasets.boeing())
    """
    if by not in ("system", "cause") or of not in ("failures", "downtime"):
        raise ValueError("by must be 'system' or 'cause', and of 'failures' or 'downtime'.")
    found = _described(source)
    table = found.by_system() if by == "system" else found.by_cause()
    if of not in table:
        raise ValueError("The fleet has no downtime. Read it with restored= or downtime=.")
    values = table[of].sort_values(ascending=False, kind="stable")
    shares = values.cumsum() / (values.sum() or 1)
    shown = values.head(most)
    ax = axes(ax)
    bars = ax.barh(np.arange(len(shown)), shown, color=DATA)
    ax.bar_label(bars, [f"{share:.0%}" for share in shares.head(most)], padding=3, fontsize="small")
    ax.set_yticks(np.arange(len(shown)), [plain(short(name)) for name in shown.index])
    ax.invert_yaxis()
    ax.margins(x=0.12)
    if of == "failures":
        ax.locator_params(axis="x", integer=True)
    label = "Failures" if of == "failures" else with_unit("Downtime", found.unit)
    which = (
        by.capitalize() if len(shown) == len(values) else f"{len(shown)} of {len(values):,} {by}s"
    )
    return finish(ax, f"{label}, with the cumulative share", which)


def periods(source: Fleet | Description, period: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """The failures of each period, beside those that its exposure would have at the mean rate.

    Parameters
    ----------
    source
        A fleet, or the result of `describe`.
    period
        As in `Description.by_period`.
    ax
        The axes to draw on.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> ax = jr.plot.periods(jr.datasets.boeing())
    """
    found = _described(source)
    table = found.by_period(period)
    ax = axes(ax)
    places = np.arange(len(table))
    ax.bar(places, table["failures"], color=DATA, label="Observed")
    expected = table["exposure"] * found.failures / found.exposure
    edges = np.arange(len(table) + 1) - 0.5
    ax.stairs(expected, edges, baseline=None, color=MODEL, label="At the mean rate")
    stride = -(-len(table) // _MOST_TICKS)
    ticks = places[::stride]
    is_age = table.index.name == "age"
    names = [f"{x:,.10g}" for x in table["start"]] if is_age else table.index
    ax.set_xticks(ticks - 0.5 if is_age else ticks, [names[i].partition(" to ")[0] for i in ticks])
    ax.locator_params(axis="y", integer=True)
    ax.margins(y=0.2)
    label = with_unit("Age", found.unit) if is_age else table.index.name.capitalize()
    return finish(ax, label, "Failures", loc="upper left", ncols=2)
