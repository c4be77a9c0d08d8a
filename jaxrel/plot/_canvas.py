"""What all plots share: axes, labels that stay plain text, and colours."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DATA, MODEL, EXTRA, ALARM, QUIET = "C0", "C1", "C2", "C3", "0.45"
BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
MOST_VECTOR_MARKS = 5000  # more are drawn as pixels, to keep an SVG or a PDF small
# In letters: the longest id that is shown whole, and the longest row of a legend.
_LONGEST_NAME, _LONGEST_ROW = 32, 66


def axes(ax: "Axes | None") -> "Axes":
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    _, ax = plt.subplots(figsize=(6.4, 4.0), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object) -> str:
    """Text that Matplotlib shows as typed, and does not take for mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def short(name: object) -> str:
    """An id or a label, cut to a length that leaves room for the plot."""
    name = str(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[:16]}\N{HORIZONTAL ELLIPSIS}{name[-12:]}"


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def per(unit: str | None) -> str:
    """Such as "per day", from "days"."""
    unit = unit or "unit of time"
    return f"per {unit.removesuffix('s') if len(unit) > 3 else unit}"


def percent(level: float) -> str:
    return f"{100 * level:.4g}%"


def finish(ax: "Axes", x: str, y: str, **legend: Any) -> "Axes":
    """Label the axes, and add a legend if anything has a label."""
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y))
    _, labels = ax.get_legend_handles_labels()
    if labels:
        if sum(map(len, labels[:3])) > _LONGEST_ROW:
            legend["ncols"] = 1
        ax.legend(**{"fontsize": "small", "framealpha": 0.85, "edgecolor": "none"} | legend)
    return ax


def entry(text: str) -> str:
    """A legend entry. Matplotlib would hide one that starts with an underscore."""
    return plain(f" {text}" if text.startswith("_") else text)


ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 3}
