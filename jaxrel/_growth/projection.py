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
    """MTBFs by Crow's extended model, from `Growth.projection`.

    They rest on the stated effectiveness of the fixes, and have no confidence intervals.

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

    Examples
    --------
    >>> log = pd.DataFrame({"time": [3, 10, 25, 60], "mode": ["BD1", "A", "BD2", "BD1"]})
    >>> log = log.assign(event="failure", effectiveness=0.7)
    >>> projection = jr.growth(jr.Fleet.from_frame(log, system=False, end=200)).projection()
    >>> round(projection.demonstrated), round(projection.projected)
    (50, 85)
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
    mode_column: str,
    effectiveness_column: str,
    handbook: str,
) -> Projection:
    """Project the MTBF by Crow's extended model.

    `rows` are the failures in the order of their test `times`, and `shape` is the handbook's.
    """
    modes = np.array([cell_text(x).upper() for x in column(fleet, mode_column)[rows].tolist()])
    matches = map(_CLASS.match, modes)
    classes = np.array([match[1] if match else "" for match in matches])

    def refuse(wrong: np.ndarray, cause: str) -> None:
        refuse_rows(fleet, np.isin(np.arange(fleet.time.size), rows[wrong]), cause)

    refuse(
        classes == "",
        f"{mode_column!r} must start with A (never fixed), BC (fixed during the test) or BD (fixed "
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
    given = numeric_column(fleet, effectiveness_column)[rows]
    refuse(delayed & ((given < 0) | (given > 1)), f"{effectiveness_column!r} must be from 0 to 1.")
    fixed = np.array([_effectiveness(name, given[modes == name]) for name in names])

    demonstrated = len(times) * (shape if "BC" in classes else 1.0) / end
    potential = demonstrated - fixed @ counts / end
    if potential <= 0:
        raise DataError(
            "The delayed fixes would remove more than the whole demonstrated rate, so the model "
            "does not suit this test. Check the effectiveness, and the classes of the modes."
        )
    # The shape of the power law at which new BD modes are found.
    discovery = (len(names) - 1 if handbook == "189A" else len(names)) / logs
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
