"""Arguments that give a number, an age or a date for each system of a fleet."""

import datetime
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import DataError
from .calendar import Calendar, in_unit
from .fleet import Fleet
from .names import counted, listed, quoted
from .per_system import check_positional, in_order

# One value for all, one for each in order or by id, or the name of a column.
BySystem: TypeAlias = ArrayLike | Mapping[str, float] | Mapping[int, float]
Moment: TypeAlias = BySystem | datetime.date
Duration: TypeAlias = BySystem | datetime.timedelta


def numbers_by_system(fleet: Fleet, given: object, name: str) -> np.ndarray:
    """A finite number, 0 or more, for each system. A column gives each system's last value."""
    values = _one_each(fleet, given, name)
    if values.dtype.kind not in "iuf":
        columns = f" The columns are {listed(fleet.columns)}." if fleet.columns else ""
        raise ValueError(
            f"{name} must be a number, one for each system, or a column of numbers, not "
            f"{quoted(values[0])}.{columns}"
        )
    wrong = ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        where = "" if wrong.all() else f" for system {quoted(fleet.ids[wrong][0])}"
        raise ValueError(
            f"{name} must be a finite number, and none below 0, not {values[wrong][0]:g}{where}."
        )
    return values.astype(float)


def durations(fleet: Fleet, given: object, name: str) -> np.ndarray:
    """`numbers_by_system`, which for a fleet read from dates may be spans of time."""
    values = _one_each(fleet, given, name)
    if values.dtype.kind == "m" or isinstance(values[0], datetime.timedelta):
        values = in_unit(values.astype("timedelta64[us]"), _calendar(fleet, name).unit)
    return numbers_by_system(fleet, values, name)


def ages_at(fleet: Fleet, given: object, name: str) -> np.ndarray:
    """Each system's age at a moment, which is negative on a date before it was new."""
    values = _one_each(fleet, given, name)
    if values.dtype.kind in "iufb":
        return numbers_by_system(fleet, values, name)
    distinct, positions = np.unique(values, return_inverse=True)
    dates = np.array([_as_date(fleet, value, name) for value in distinct])
    return _calendar(fleet, name).ages(dates[positions])


def _one_each(fleet: Fleet, given: object, name: str) -> np.ndarray:
    """Broadcast one value, a sequence, values by id or a column's name to a value per system."""
    if isinstance(given, str) and given in fleet.columns:
        return fleet.columns[given][fleet.offsets[1:] - 1]
    given = in_order(given, fleet.ids, name)
    check_positional(given, name)
    values = np.asarray(given)
    if values.shape not in ((), (len(fleet),)):
        raise ValueError(
            f"{name} must be one value for all, or one for each of the "
            f"{counted(len(fleet), 'system')}; it has {values.size:,}."
        )
    return np.broadcast_to(values, len(fleet))


def _as_date(fleet: Fleet, value: object, name: str) -> np.datetime64:
    """Parse a date or its ISO text. One with a time zone is converted to UTC."""
    try:
        date = datetime.datetime.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(date, datetime.datetime) and date.tzinfo:
            date = date.astimezone(datetime.UTC).replace(tzinfo=None)
        if isinstance(date, datetime.date | np.datetime64):
            found = np.datetime64(date).astype("datetime64[us]")
            if not np.isnat(found):
                return found
    except (TypeError, ValueError):
        pass
    columns = f" ({listed(fleet.columns)})" if fleet.columns else ""
    raise ValueError(
        f"{name} must be an age, a date such as '2025-12-31' or a column of ages{columns}, not "
        f"{quoted(value)}."
    )


def _calendar(fleet: Fleet, name: str) -> Calendar:
    if fleet.calendar is None:
        raise DataError(
            f"{name} is on the calendar, but the fleet was not read from dates. Give a number in "
            "the unit of its ages."
        )
    return fleet.calendar
