"""Plots against the age of the systems."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._core.errors import DataError, ModelError
from .._data.fleet import FAILURE, Fleet
from .._data.kinds import as_fleet
from .._data.names import listed
from .._diagnostics import mean_function, trajectories
from .._diagnostics.risk_sets import observed_windows
from .._diagnostics.step_functions import StepFunction
from .._inference.arguments import model_and_fleet
from .._inference.estimated import AbstractEstimated
from .._models.model import AbstractModel
from . import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Fitted: TypeAlias = AbstractEstimated | AbstractModel

# Beyond these numbers a figure of the default size is too crowded to read.
_MOST_NAMED = 40  # systems
_MOST_LINES = 150
_MOST_COLOURED = 6
_MOST_STEPS = 2000  # of a curve


def events(fleet: Fleet, *, unit: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """A line for each system while it was observed, with its failures and maintenance.

    Beyond 40 systems they are sorted by age and unnamed. Beyond 150, that many are drawn,
    spread evenly over the order, and the axis says so.

    Parameters
    ----------
    fleet
        The histories.
    unit
        The unit of time, for the labels.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> ax = jr.plot.events(jr.datasets.boeing(), unit="hours")
    """
    fleet = as_fleet(fleet, "plot.events")
    ax = canvas.axes(ax)
    label = "System"
    total = len(fleet)
    if total > _MOST_NAMED:
        fleet = fleet.take(_spread(np.lexsort((fleet.entry, -fleet.end)), _MOST_LINES))
        label = "Systems by age" + (f": {len(fleet)} of {total:,}" if len(fleet) < total else "")
    size = float(np.clip(170 / len(fleet), 3.0, 7.0))
    starts, ends, windows = observed_windows(fleet)
    owners = fleet.system_index[fleet.observed][np.diff(windows[fleet.observed], prepend=-1) > 0]
    ax.hlines(
        owners, starts, ends, color="0.72", linewidth=min(size / 5, 60 / len(fleet)), zorder=1
    )
    for i, name in enumerate(["failure", *fleet.maintenance]):
        rows = np.flatnonzero(fleet.kind == FAILURE + i)
        if rows.size:
            ax.plot(
                fleet.time[rows],
                fleet.system_index[rows],
                "|" if rows.size > 60 * len(fleet) else "xo^sDv"[i % 6],
                color=f"C{(3, 0, 2, 4, 1, 9)[i % 6]}",
                markersize=size,
                markeredgewidth=max(size / 6, 0.6),
                markerfacecolor="none",
                label=canvas.entry(canvas.short(name)),
                rasterized=rows.size > canvas.MOST_VECTOR_MARKS,
            )
    names = [canvas.plain(canvas.short(name)) for name in fleet.ids] if total <= _MOST_NAMED else []
    ax.set_yticks(range(len(names)), names, fontsize=float(np.clip(210 / len(fleet), 5.5, 10)))
    ax.set_ylim(len(fleet) - 0.3 + len(fleet) / 100, -0.7 - len(fleet) / 100)
    return canvas.finish(
        ax, canvas.with_unit("Age", unit), label, markerscale=6 / size, **canvas.ABOVE
    )


def mcf(
    source: Any,
    fit: Fitted | dict[str, Fitted] | None = None,
    *,
    level: float = 0.95,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The mean cumulative function with its pointwise band, and the fitted one over it.

    Parameters
    ----------
    source
        A fit, for its fleet and its curve; a fleet; or a result of `jaxrel.mcf`, with or
        without groups.
    fit
        A fit or a model to lay over a fleet, or a dict of several by name.
    level
        The confidence of the band.
    unit, ax
        As for `events`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> ax = jr.plot.mcf(jr.datasets.boeing(), unit="hours")
    """
    if isinstance(fit, dict):
        fits = fit
    elif fit is None:
        fits = {}
    else:
        fits = {"fitted": fit}
    if isinstance(source, AbstractEstimated):
        fits = {"fitted": source} | fits
        source = source.data
    if isinstance(source, mean_function.MeanFunctions):
        curves = {f"{source.by} {canvas.short(group)}": source[group] for group in source}
    else:
        given = isinstance(source, mean_function.MeanFunction | StepFunction)
        curves = {"observed": source if given else mean_function.mcf(source)}
    if fits and not isinstance(source, Fleet):
        raise ValueError("A fitted curve needs the histories: write plot.mcf(fleet, fit).")
    ax = canvas.axes(ax)
    for i, (name, curve) in enumerate(curves.items()):
        ages = np.concatenate([[curve.start], _spread(curve.times, _MOST_STEPS), [curve.end]])
        band = curve.interval(ages, level=level)
        colour = f"C{i}"
        label = canvas.entry(f"{name}, {canvas.percent(level)} band")
        ax.step(ages, band.estimate, where="post", color=colour, label=label)
        ax.fill_between(ages, band.lower, band.upper, step="post", color=colour, **canvas.BAND)
    for i, (name, model) in enumerate(fits.items(), 1):
        ages = np.linspace(curve.start, curve.end, 97)
        fitted = trajectories.fitted_mcf(model, source, times=ages)
        ax.plot(ages, fitted, color=f"C{i}", label=canvas.entry(str(name)))
    quantity = f"Mean cumulative {curve.quantity} per system"
    return canvas.finish(ax, canvas.with_unit("Age", unit), quantity, loc="upper left")


def virtual_age(
    fit: Fitted,
    fleet: Fleet | None = None,
    *,
    systems: Sequence[object] | None = None,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The virtual age of some systems along their histories, with a dot at each failure.

    Parameters
    ----------
    fit, fleet
        A fit, or a model and a fleet.
    systems
        The ids to draw. By default up to three, from the most failures to few.
    unit, ax
        As for `events`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(scale=100, shape=2), jr.KijimaII(q=0.5))
    >>> ax = jr.plot.virtual_age(model, jr.datasets.boeing())
    """
    model, _ = model_and_fleet(fit, fleet, "plot.virtual_age")
    if model._traits.unknown_age:
        raise ModelError(
            "Under BrownProschan, a Mixture or random effects, the virtual age is not known. "
            "plot.intensity averages over what is unseen."
        )
    ax = _courses(fit, fleet, systems, "virtual_age", ax)
    return canvas.finish(
        ax, canvas.with_unit("Age", unit), canvas.with_unit("Virtual age", unit), **canvas.ABOVE
    )


def intensity(
    fit: Fitted,
    fleet: Fleet | None = None,
    *,
    systems: Sequence[object] | None = None,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The conditional failure intensity of some systems, given each one's history so far.

    Parameters
    ----------
    fit, fleet, systems, unit, ax
        As for `virtual_age`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(scale=100, shape=2), jr.KijimaII(q=0.5))
    >>> ax = jr.plot.intensity(model, jr.datasets.boeing())
    """
    ax = _courses(fit, fleet, systems, "intensity", ax)
    label = f"Intensity (failures {canvas.per(unit)})"
    return canvas.finish(ax, canvas.with_unit("Age", unit), label, **canvas.ABOVE)


def _courses(
    fit: Fitted,
    fleet: Fleet | None,
    systems: Sequence[object] | None,
    quantity: str,
    ax: "Axes | None",
) -> "Axes":
    """Draw the "virtual_age" or the "intensity" of the chosen systems along their histories."""
    model, fleet = model_and_fleet(fit, fleet, f"plot.{quantity}")
    shown = fleet.take(_chosen(fleet, systems))
    ax = canvas.axes(ax)
    few = len(shown) <= _MOST_COLOURED
    heights = []
    for i, course in enumerate(trajectories.courses(model, shown)):
        values = getattr(course, quantity)
        colour = f"C{i}" if few else canvas.DATA
        if np.isnan(values).all() and not np.isnan(course.time).all():
            raise ModelError("Each cause has its own virtual age. plot.intensity shows their sum.")
        label = canvas.entry(f"system {canvas.short(shown.ids[i])}") if few else None
        style: dict[str, Any] = {"color": colour, "alpha": 1.0 if few else 0.3}
        ax.plot(course.time.ravel(), values.ravel(), linewidth=1.1, label=label, **style)
        failures = shown.time[(shown.system_index == i) & (shown.kind == FAILURE)]
        at = np.isin(course.time[:, 1], failures)
        ax.plot(course.time[at, 1], values[at, 1], ".", markersize=4, **style)
        heights.append(values[:, 1])
    # A hazard that is infinite at age zero would flatten the rest.
    top = np.nanmax(np.concatenate([[0.0], *heights]))
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.5 * top) if 0 < top < np.inf else None)
    return ax


def _chosen(fleet: Fleet, systems: Sequence[object] | None) -> np.ndarray:
    """The positions of the systems to draw: those named, or three from many failures to few."""
    if systems is None:
        failures = np.bincount(fleet.system_index, fleet.kind == FAILURE)
        order = np.argsort(-failures, kind="stable")
        return np.sort(_spread(order[: max(np.count_nonzero(failures), 3)], 3))
    positions = {str(name): i for i, name in enumerate(fleet.ids.tolist())}
    wanted = [str(name) for name in np.atleast_1d(np.asarray(systems, dtype=object))]
    unknown = [name for name in wanted if name not in positions]
    if not wanted or unknown:
        missing = listed(unknown) if wanted else "in the empty list"
        raise DataError(f"The fleet has no system {missing}; it has {listed(fleet.ids)}.")
    return np.array([positions[name] for name in wanted])


def _spread(values: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the values, evenly spaced from the first to the last."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)]
