"""Bias and coverage over the grid of a simulation study."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.errors import ModelError
from .._data.names import listed
from .._studies.grid import StudyGrid
from . import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^v<>"
_STYLES = ("solid", "dashed", "dotted", "dashdot")


def over_grid(
    grid: StudyGrid, name: str | None, along: str | None, ax: "Sequence[Axes] | None"
) -> np.ndarray:
    """Two axes for one target, or a row of two for each. Bars are two Monte Carlo errors."""
    known = list(dict.fromkeys(target for study in grid.values() for target in study.truth))
    if name is not None and name not in known:
        raise ModelError(f"The study has no target {name!r}; it has {listed(known)}.")
    along = grid.names[0] if along is None else along
    if along not in grid.names:
        raise ValueError(f"along must be one of {listed(grid.names)}, not {along!r}.")
    targets = known if name is None else [name]
    if ax is None:
        import matplotlib.pyplot as plt

        size = 9.6, 1 + 2.8 * len(targets)
        _, panels = plt.subplots(len(targets), 2, figsize=size, layout="constrained", squeeze=False)
    elif np.asarray(ax).size != 2 * len(targets):
        raise ValueError(
            f"ax must hold {2 * len(targets)} axes: bias and coverage for each target."
        )
    else:
        panels = np.reshape(np.asarray(ax), (-1, 2))
    level = next(iter(grid.values())).level
    for target, (bias, coverage) in zip(targets, panels, strict=True):
        _panel(bias, grid, target, along, "bias", 0.0)
        _panel(coverage, grid, target, along, "coverage", level)
    return panels if name is None else panels[0]


def _panel(ax: "Axes", grid: StudyGrid, target: str, along: str, column: str, aim: float) -> None:
    """Draw one column of the studies' summaries along the grid, with a line at its ideal value."""
    axis = grid.names.index(along)
    values = list(dict.fromkeys(cell[axis] for cell in grid))
    is_numeric = all(isinstance(value, int | float) for value in values)
    lines: dict[tuple[str, str, str], dict[Any, tuple[float, float]]] = {}
    for cell, study in grid.items():
        pairs = zip(grid.names, cell, strict=True)
        setting = ", ".join(f"{x} = {canvas.short(y)}" for x, y in pairs if x != along)
        for row in study._rows():
            if row["target"] == target and np.isfinite(row[column]):
                method = row["method"] if column == "coverage" else ""
                line = lines.setdefault((row["estimator"], method, setting), {})
                place = cell[axis] if is_numeric else values.index(cell[axis])
                line[place] = row[column], row[f"{column}_se"]
    # An estimator has one colour in every panel, a method one marker, and a setting one line style.
    estimators = list(next(iter(grid.values())).outcomes)
    methods = list(dict.fromkeys(method for _, method, _ in lines))
    settings = list(dict.fromkeys(setting for _, _, setting in lines))
    ax.axhline(aim, color=canvas.QUIET, linewidth=1)
    for (estimator, method, setting), line in lines.items():
        places = sorted(line)
        figures, errors = np.transpose([line[place] for place in places])
        words = [estimator if len(estimators) > 1 else "", method, setting]
        label = ", ".join(filter(None, words))
        colour = estimators.index(estimator) if len(estimators) > 1 else methods.index(method)
        ax.errorbar(
            places,
            figures,
            2 * errors,
            color=f"C{colour}",
            marker=_MARKERS[methods.index(method) % len(_MARKERS)],
            linestyle=_STYLES[settings.index(setting) % len(_STYLES)],
            markersize=4,
            capsize=2,
            label=canvas.entry(label) if label else None,
        )
    if not is_numeric:
        ax.set_xticks(range(len(values)), [canvas.plain(canvas.short(x)) for x in values])
    ax.spines[["top", "right"]].set_visible(False)
    canvas.finish(ax, along, f"{column.capitalize()} for {target}")
