"""Numbers, spans and dates as a reader would write them."""

import numpy as np

from .._core.results import Interval
from .._data.fleet import Fleet
from .._data.spans import rounded, span

__all__ = ["between", "chance", "count", "date", "one_date", "per", "percent", "rounded", "span"]


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"


def count(value: float) -> str:
    """An expected number of failures."""
    return f"{value:,.0f}" if 10 <= value < np.inf else rounded(value, 2)


def between(limits: Interval, digits: int = 3) -> str:
    if np.isinf(limits.upper):
        return f"{rounded(limits.lower, digits)} or more"
    return f"{rounded(limits.lower, digits)} to {rounded(limits.upper, digits)}"


def chance(value: float) -> str:
    return "> 99%" if value > 0.99 else "< 1%" if value < 0.01 else f"{value:.0%}"


def date(moment: np.datetime64) -> str:
    day = moment.astype("datetime64[D]").item()
    return f"{day.day} {day:%B} {day.year}" if not isinstance(day, int) else str(moment)


def one_date(fleet: Fleet, ages: np.ndarray) -> str | None:
    """The date on which all systems have these ages, if there is one."""
    if fleet.calendar is None:
        return None
    dates = fleet.calendar.dates(ages)
    return date(dates.max()) if dates.max() - dates.min() <= np.timedelta64(1, "D") else None


def per(unit: str | None) -> str:
    return f"per {span(1, unit).removeprefix('1 ')}"
