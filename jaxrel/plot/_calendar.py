"""Plots of a fleet's failures on the calendar."""

import calendar
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._calendar.result import CalendarEffects
from .._inference.arguments import require_choice
from . import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MONTHS_THAT_SHOW = 96  # more crowd the plot, and a moving average then shows the hard years


def calendar_effects(
    result: CalendarEffects,
    *,
    kind: Literal["months", "years", "seasons"] = "months",
    ax: "Axes | None" = None,
) -> "Axes":
    """The observed failures against those that the model expects, on the calendar.

    Parameters
    ----------
    result
        What `jaxrel.calendar_effects` returned.
    kind
        "months" draws the counts of each month. "years" draws each year's ratio of observed to
        expected, beside the range of chance. "seasons" draws the seasonal factors.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> gaps = pd.to_timedelta(np.random.default_rng(0).integers(1, 18, 140), unit="D")
    >>> dates = pd.Timestamp("2020-01-01") + pd.Series(gaps).cumsum()
    >>> log = pd.DataFrame({"system": "A", "time": dates, "event": "failure"})
    >>> fleet = jr.Fleet.from_frame(log, in_service="2019-12-25", end="2023-08-01")
    >>> effects = jr.calendar_effects(jr.RepairProcess(jr.Exponential(0.11)), fleet)
    >>> ax = jr.plot.calendar_effects(effects)
    """
    if not isinstance(result, CalendarEffects):
        raise TypeError(f"Pass the result of calendar_effects(...), not {type(result).__name__}.")
    require_choice("kind", kind, _KINDS)
    return _KINDS[kind](result, canvas.axes(ax))


def _months(result: CalendarEffects, ax: "Axes") -> "Axes":
    """Draw the observed and the expected failures of each month."""
    table = result.by_month()
    middles = table.index.to_timestamp().to_numpy() + np.timedelta64(15, "D")
    is_long = len(table) > _MONTHS_THAT_SHOW
    size, width = (3, 0.6) if is_long else (6, 1.2)
    ax.plot(
        middles,
        table["observed"],
        ".",
        color=canvas.DATA,
        markersize=size,
        clip_on=False,
        label="observed",
    )
    if not np.allclose(table["expected"], table["with_season"]):
        label = "expected, with the season"
        ax.plot(middles, table["with_season"], color=canvas.MODEL, linewidth=width, label=label)
    ax.plot(middles, table["expected"], "--", color=canvas.QUIET, label="expected")
    if is_long:
        mean = table["observed"].rolling(12, center=True).mean()
        ax.plot(middles, mean, color=canvas.DATA, linewidth=1.8, label="observed, 12-month mean")
    if result.incomplete is not None:
        start = result.incomplete.astype(middles.dtype)
        ax.axvspan(start, middles[-1], color=canvas.EXTRA, label="incomplete?", **canvas.BAND)
    ax.set_ylim(bottom=0)
    return canvas.finish(ax, "Date", "Failures in a month", **canvas.ABOVE | {"ncols": 2})


def _years(result: CalendarEffects, ax: "Axes") -> "Axes":
    """Draw each year's ratio of observed to expected, over its Poisson range."""
    from matplotlib.ticker import MaxNLocator
    from scipy.stats import poisson

    table = result.by_year().query("with_season > 0")
    expected = table["with_season"].to_numpy()
    lower, upper = np.array(poisson.interval(result.level, expected)) / expected
    label = f"{canvas.percent(result.level)} range of chance"
    ax.vlines(table.index, lower, upper, color=canvas.QUIET, linewidth=5, alpha=0.3, label=label)
    ax.axhline(1, color=canvas.QUIET, linewidth=1)
    ax.plot(table.index, table["ratio"], "o", color=canvas.DATA, label="observed")
    beyond = table[(table["ratio"] < lower) | (table["ratio"] > upper)]
    if len(beyond):
        label = f"beyond it: {len(beyond)} of {len(table)}"
        ax.plot(beyond.index, beyond["ratio"], "o", color=canvas.ALARM, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return canvas.finish(ax, "Year", "Observed / expected failures", **canvas.ABOVE)


def _seasons(result: CalendarEffects, ax: "Axes") -> "Axes":
    """Draw the seasonal factor of each month of the year, with its credible interval."""
    table = result.seasons
    label = f"{canvas.percent(result.level)} credible interval"
    ax.axhline(1, color=canvas.QUIET, linewidth=1)
    ax.plot(
        table.index, table["observed"] / table["expected"], "o", color=canvas.DATA, label="observed"
    )
    ax.plot(table.index, table["estimate"], color=canvas.MODEL, label="seasonal factor")
    ax.fill_between(
        table.index, table["lower"], table["upper"], color=canvas.MODEL, label=label, **canvas.BAND
    )
    ax.set_xticks(table.index, [calendar.month_abbr[month] for month in table.index])
    ax.set_ylim(bottom=0)
    return canvas.finish(ax, "Month", "Observed / expected failures", **canvas.ABOVE)


_KINDS = {"months": _months, "years": _years, "seasons": _seasons}
