"""What the kinds of data set have in common."""

from typing import TypeAlias

from .._core.errors import DataError
from .fleet import Fleet
from .names import counted
from .pairs import Pairs
from .units import Units

Data: TypeAlias = Fleet | Pairs | Units


def sample_size(data: Data) -> int:
    """What the precision of a fit grows with: failures or, where there are none to count, units."""
    return data.n_systems if isinstance(data, Units) else data.n_failures or data.n_systems


def describe_size(data: Data) -> str:
    if isinstance(data, Units):
        return counted(data.n_systems, "unit")
    return f"{counted(data.n_systems, 'system')}, {counted(data.n_failures, 'failure')}"


def as_fleet(data: object, caller: str = "This model", *, counts: bool = False) -> Fleet:
    """The data as a fleet, with counts per interval only if the caller allows for them."""
    if not isinstance(data, Fleet):
        raise DataError(
            f"{caller} needs a Fleet of event histories, not {type(data).__name__}. Build one "
            "with read_csv, Fleet.from_frame or Fleet.from_times."
        )
    if not counts and data.counts is not None:
        raise DataError(
            f"{caller} needs the time of each failure, and this fleet has counts per interval. "
            "Those suit mcf, and a fit under minimal repair with goodness_of_fit and forecast."
        )
    return data
