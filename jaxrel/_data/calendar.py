"""The link between a fleet's ages and dates."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

SECONDS_IN = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86_400.0,
    "weeks": 7 * 86_400.0,
    "years": 365.25 * 86_400.0,
}


def in_unit(durations: np.ndarray, unit: str) -> np.ndarray:
    """Convert NumPy timedeltas to numbers in the given unit of time."""
    return durations / np.timedelta64(1, "s") / SECONDS_IN[unit]


@dataclasses.dataclass(frozen=True, eq=False)
class Calendar:
    """Each system's date of age zero (`origin`), and the `unit` of its ages."""

    origin: np.ndarray
    unit: str

    def __post_init__(self) -> None:
        origin = np.array(self.origin, dtype="datetime64[us]")
        origin.flags.writeable = False
        object.__setattr__(self, "origin", origin)

    def ages(self, dates: ArrayLike) -> np.ndarray:
        """Each system's age on one date, or on a date of its own."""
        return in_unit(np.asarray(dates, dtype="datetime64[us]") - self.origin, self.unit)

    def dates(self, ages: ArrayLike, systems: ArrayLike | None = None) -> np.ndarray:
        """The dates, to a millisecond, at which all systems, or those at `systems`, have `ages`."""
        origin = self.origin if systems is None else self.origin[np.asarray(systems)]
        milliseconds = np.round(np.asarray(ages, dtype=float) * SECONDS_IN[self.unit] * 1e3)
        return origin + milliseconds.astype("timedelta64[ms]")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Calendar):
            return NotImplemented
        return self.unit == other.unit and np.array_equal(self.origin, other.origin)
