"""Plots of a forecast, of a backtest and of the cost of maintenance."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._forecast.backtest_result import BEST, Backtest
from .._forecast.result import Forecast
from .._inference.arguments import require_choice, require_probability
from .._maintenance.optimum import Optimum
from . import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXES = {"period": "Maintenance period", "age": "Age of replacement"}


def forecast(
    result: Forecast,
    *,
    level: float | Sequence[float] | None = None,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A fan chart of the fleet's further failures: the expected count and its prediction intervals.

    Parameters
    ----------
    result
        What `jaxrel.forecast` returned.
    level
        The probability of each band; by default 0.5, 0.8 and the forecast's own.
    unit
        The unit of time, for the labels.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([[2, 5, 9], [4, 8]], end=10)
    >>> ax = jr.plot.forecast(jr.forecast(jr.RepairProcess(jr.Exponential(0.25)), fleet, horizon=8))
    """
    from matplotlib.colors import to_rgb
    from matplotlib.ticker import MaxNLocator

    if not isinstance(result, Forecast):
        raise TypeError(f"Pass the result of forecast(...), not {type(result).__name__}.")
    levels = np.unique(require_probability("level", level or (0.5, 0.8, result.level)))[::-1]
    times = np.append(0.0, result.times)
    ax = canvas.axes(ax)
    tables = [result.by_period(cumulative=True, level=probability) for probability in levels]
    # Each band is a row of lower and a row of upper ends, which start from 0 at the present.
    bands = [np.pad(table[["lower", "upper"]].to_numpy().T, ((0, 0), (1, 0))) for table in tables]
    expected = np.append(0.0, tables[0]["estimate"])
    top = max(np.max(bands, where=np.isfinite(bands), initial=1), expected[expected < np.inf].max())
    for i, (probability, band) in enumerate(zip(levels, bands, strict=True)):
        tint = 1 - (1 - np.array(to_rgb(canvas.DATA))) * (0.18 + 0.5 * i / len(levels))
        label = f"{canvas.percent(probability)} prediction interval"
        ax.fill_between(times, *np.minimum(band, 2 * top), color=tint, linewidth=0, label=label)
    ax.plot(times, expected, color="k", label=f"expected: {expected[-1]:,.5g}")
    ax.set(xlim=(0, times[-1]), ylim=(0, 1.05 * top))
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    x = canvas.with_unit("Time from now", unit)
    return canvas.finish(ax, x, "Further failures of the fleet", loc="upper left")


def backtest(
    result: Backtest, *, kind: Literal["ranking", "origins"] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The failures caught by each ranking, or the forecast from each origin beside what came.

    Parameters
    ----------
    result
        What `jaxrel.backtest` returned.
    kind
        "ranking" draws the held-out failures caught against the share of the fleet looked at. By
        default that is drawn for one origin, and "origins" for several.
    ax
        As for `forecast`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([[1, 3, 4, 7, 9], [2, 8], [5, 6, 9.5]], end=10)
    >>> result = jr.backtest(jr.RepairProcess(jr.Exponential()), fleet, cut=6.5)
    >>> ax = jr.plot.backtest(result)
    """
    if not isinstance(result, Backtest):
        raise TypeError(f"Pass the result of backtest(...), not {type(result).__name__}.")
    kind = kind or ("origins" if result._earlier else "ranking")
    require_choice("kind", kind, ("ranking", "origins"))
    return _origins(result, ax) if kind == "origins" else _ranking(result, ax)


def _origins(result: Backtest, ax: "Axes | None") -> "Axes":
    """Draw each model's prediction interval from each origin, beside the observed count."""
    ax = canvas.axes(ax)
    names = list(result.fits)
    first = result._intervals(names[0])
    origins = first.index.to_numpy()
    # Several models stand side by side, within a third of the time between origins.
    if len(origins) > 1:
        width = np.diff(origins).min() / (3 * len(names))
    else:
        width = origins[0] - origins[0]  # zero, as a number or as a span of dates
    missed = np.zeros(len(origins), bool)
    for place, name in enumerate(names):
        table = result._intervals(name)
        at = origins + (place - (len(names) - 1) / 2) * width
        held = f"held at {table['held'].sum()} of {table['held'].count()}"
        label = f"forecast by {canvas.short(name)}: {held}"
        upper = np.minimum(
            table["upper"], 3 * max(table["observed"].max(), table["estimate"].max())
        )
        ax.vlines(at, table["lower"], upper, color=f"C{place}", linewidth=3, alpha=0.4)
        ax.plot(
            at, table["estimate"], "_", color=f"C{place}", markersize=9, label=canvas.entry(label)
        )
        missed |= ~table["held"].fillna(True).to_numpy(bool)
    observed = first["observed"].to_numpy()
    ax.plot(origins, observed, "o", color="k", markersize=4, label="observed")
    if missed.any():
        ax.plot(
            origins[missed],
            observed[missed],
            "o",
            color=canvas.ALARM,
            markersize=9,
            fillstyle="none",
            label="outside an interval",
        )
    ax.set_ylim(bottom=0)
    x = (
        "Age at the origin"
        if result.past.calendar is None
        else "Origin: the date from which the forecast runs"
    )
    level = canvas.percent(result._trials[names[0]].forecast.level)
    return canvas.finish(ax, x, f"Failures, with {level} prediction intervals", **canvas.ABOVE)


def _ranking(result: Backtest, ax: "Axes | None") -> "Axes":
    """Draw the cumulative gains curve of each ranking."""
    if not result.observed:
        raise ValueError("No failure was held out, so there is no curve.")
    ax = canvas.axes(ax)
    models = result.fits
    ax.plot([0, 100], [0, 100], color="0.8", linewidth=1)
    for name, curve in result._curves.items():
        grid = np.linspace(0, 1, 401) if len(curve.share) > 401 else curve.share
        if name in models:
            style = "-"
        elif name == BEST:
            style = ":"
        else:
            style = "--"
        ax.plot(
            100 * grid,
            100 * np.interp(grid, curve.share, curve.caught),
            style,
            color=canvas.QUIET if name == BEST else None,
            linewidth=2 if name in models else 1.2,
            label=canvas.entry(f"{canvas.short(name)}: {curve.area:.3f}"),
        )
    ax.set(xlim=(0, 100), ylim=(0, 101))
    whole = "systems" if result._lengths is None else "length"
    x, y = f"Share of the {whole}, riskiest first (%)", "Held-out failures caught (%)"
    return canvas.finish(ax, x, y, loc="lower right", title="Area")


def cost_curve(
    result: Optimum,
    *,
    level: float | None = 0.95,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The cost rate against the period or the limit, with the optimum and its interval.

    Parameters
    ----------
    result
        What `optimal_maintenance`, `optimal_replacement` or `optimal_limit` returned.
    level
        The confidence of the interval, if the result has one; None leaves it out.
    unit, ax
        As for `forecast`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(scale=100, shape=2))
    >>> ax = jr.plot.cost_curve(jr.optimal_maintenance(model, failure_cost=4, pm_cost=1))
    """
    if not isinstance(result, Optimum):
        raise TypeError(f"Pass the result of optimal_maintenance, not {type(result).__name__}.")
    choices, costs = result.curve().to_numpy().T
    ax = canvas.axes(ax)
    counts = result.choice == "limit"
    ax.plot(choices, costs, ".-" if counts else "-", color=canvas.DATA)
    if np.isfinite(result.run_to_failure):
        name = "run to failure is best" if result.reason else "run to failure"
        label = f"{name}: {result.run_to_failure:,.3g}"
        ax.axhline(result.run_to_failure, color=canvas.QUIET, linestyle="--", label=label)
    if not result.reason:
        label = f"best {result.choice}: {result._best:,.4g}"
        ax.plot(result._best, result.cost_rate, "o", color=canvas.MODEL, label=label)
    right = 1.03 * choices.max()
    if level is not None and result.is_uncertain:
        lower, upper = np.minimum(tuple(result.interval(level=level)), right)
        label = f"{canvas.percent(level)} interval"
        ax.axvspan(lower, upper, color=canvas.MODEL, label=label, **canvas.BAND)
    # The axis stops at four times the least cost, so that the minimum stays visible.
    top = min(costs.max(), 4 * costs.min())
    if result.run_to_failure < 4 * costs.min():
        top = max(top, result.run_to_failure)
    ax.set(xlim=(0, right), ylim=(0, 1.1 * top))
    x = "Failure at which to replace" if counts else canvas.with_unit(_AXES[result.choice], unit)
    return canvas.finish(ax, x, f"Cost {canvas.per(unit)}", **canvas.ABOVE)
