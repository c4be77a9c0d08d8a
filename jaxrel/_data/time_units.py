"""The check that a fleet counts time in the unit of the data that a model was fitted to."""

from .._core.errors import DataError, warn
from .fleet import Fleet

# The closest pair of common units, days and weeks, differ by a factor of 7.
_ANOTHER_UNIT = 5.0


def unit_of(fleet: Fleet) -> str | None:
    """The name of the unit of a fleet's ages, if it is known."""
    return fleet.account.unit if fleet.calendar is None else fleet.calendar.unit


def require_same_unit(fitted: Fleet, other: Fleet) -> None:
    """Refuse a fleet in another unit of time. Where a unit has no name, warn on the evidence."""
    old, new = unit_of(fitted), unit_of(other)
    if old and new:
        if old != new:
            raise DataError(
                f"The model was fitted to ages in {old}, and this fleet's are in {new}. Read both "
                f"in one unit of time, as with unit={old!r}."
            )
        return
    if not fitted.n_failures or not other.exposure:
        return
    # A change of unit moves the ages and the mean time between failures by the same factor.
    at_fitted_rate = other.exposure * fitted.n_failures / fitted.exposure
    ratio = at_fitted_rate / (other.n_failures + 1)
    longer = ratio > _ANOTHER_UNIT and other.end.max() > _ANOTHER_UNIT * fitted.end.max()
    shorter = (
        other.n_failures > 1
        and ratio < 1 / _ANOTHER_UNIT
        and other.end.max() < fitted.end.max() / _ANOTHER_UNIT
    )
    if longer or shorter:
        warn(
            f"This fleet may be in another unit of time than the fit: its ages reach "
            f"{other.end.max():,.4g}, against {fitted.end.max():,.4g}, and it has "
            f"{other.n_failures:,} failures where the fitted fleet's rate would give "
            f"{at_fitted_rate:,.3g}. Read both in one unit."
        )
