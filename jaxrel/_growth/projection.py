"""The MTBF to expect once the delayed fixes are in: Crow's extended model."""

import dataclasses
import re

import numpy as np

from .._core.errors import DataError, warn
from .._data.fleet import Fleet
from .._data.names import cell_text, counted, quoted
from .._models.columns import column, numeric_column, refuse_rows

_CLASS = re.compile(r"(BC|BD|A)(?![A-Z])")


@dataclasses.dataclass(frozen=True)
class Projection:
    """MTBFs by Crow's extended model. They rest on the stated effectiveness, and have no limits.

    Attributes
    ----------
    demonstrated : float
        At the end of the test.
    projected : float
        Once the delayed fixes are in, allowing for the modes that have not yet shown.
    potential : float
        If every such mode were found, and fixed as well as these.
    handbook : str
        "189A", with unbiased shapes, or "189C", with plain ones.
    """

    demonstrated: float
    projected: float
    potential: float
    handbook: str


def project(
    fleet: Fleet,
    rows: np.ndarray,
    times: np.ndarray,
    end: float,
    shape: float,
    columns: tuple[str, str],
    handbook: str,
) -> Projection:
    """`rows` are the failures in the order of their test `times`; `shape` is the handbook's."""
    modes = np.array([cell_text(x).upper() for x in column(fleet, columns[0])[rows].tolist()])
    classes = np.array([match[1] if (match := _CLASS.match(x)) else "" for x in modes])

    def refuse(wrong: np.ndarray, cause: str) -> None:
        refuse_rows(fleet, np.isin(np.arange(fleet.time.size), rows[wrong]), cause)

    refuse(
        classes == "",
        f"{columns[0]!r} must start with A (never fixed), BC (fixed during the test) or BD (fixed "
        "after it), as in 'BD7'.",
    )
    refuse(modes == "BD", "each BD mode needs a name of its own, as in 'BD7'.")
    delayed = classes == "BD"
    names, first, counts = np.unique(modes[delayed], return_index=True, return_counts=True)
    logs = np.log(end / times[delayed][first]).sum()
    if len(names) < 2 or not logs:
        raise DataError(
            f"A projection needs two or more BD modes, and there are {counted(len(names), 'mode')}."
        )
    given = numeric_column(fleet, columns[1])[rows]
    refuse(delayed & ((given < 0) | (given > 1)), f"{columns[1]!r} must be from 0 to 1.")
    fixed = np.array([_effectiveness(name, given[modes == name]) for name in names])

    demonstrated = len(times) * (shape if "BC" in classes else 1.0) / end
    potential = demonstrated - fixed @ counts / end
    if potential <= 0:
        raise DataError(
            "The delayed fixes would remove more than the whole demonstrated rate, so the model "
            "does not suit this test. Check the effectiveness, and the classes of the modes."
        )
    discovery = (len(names) - (handbook == "189A")) / logs
    projected = potential + fixed.mean() * len(names) * discovery / end
    if discovery >= 1:
        warn(
            f"New BD modes are not becoming rarer (their shape is {discovery:.3g}), so the test "
            "has found too few of them for the projection to be trusted."
        )
    return Projection(float(1 / demonstrated), float(1 / projected), float(1 / potential), handbook)


def _effectiveness(mode: str, values: np.ndarray) -> float:
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) != 1:
        raise DataError(
            f"Mode {quoted(mode)} needs one effectiveness, on any of its rows; it has "
            f"{len(distinct)}."
        )
    return float(distinct[0])
