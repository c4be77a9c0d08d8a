"""Numbers and spans of time as a reader would write them."""

import decimal

import numpy as np

from .calendar import SECONDS_IN

_SECONDS_IN = SECONDS_IN | {"months": SECONDS_IN["years"] / 12}
_NEXT_SHORTER = {
    "years": "months",
    "months": "days",
    "weeks": "days",
    "days": "hours",
    "hours": "minutes",
    "minutes": "seconds",
}


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, with no exponent."""
    if not np.isfinite(value):
        return "no limit" if np.isinf(value) else "-"
    if value and not 1e-6 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    return f"{decimal.Decimal(f'{value:.{digits}g}'):,f}"


def span(value: float, unit: str | None, digits: int = 3, *, like: float | None = None) -> str:
    """Such as "3 days". Less than one of a unit is given in a shorter one: "1 month".

    An interval's end takes the unit that suits its estimate, which is given as `like`.
    """
    size = value if like is None else like
    # A size that would be printed as 1 keeps its unit.
    while unit in _NEXT_SHORTER and 0 < size < 0.999:
        factor = _SECONDS_IN[unit] / _SECONDS_IN[_NEXT_SHORTER[unit]]
        value, size, unit = value * factor, size * factor, _NEXT_SHORTER[unit]
        digits = min(digits, 3)
    number = rounded(value, digits)
    if not unit:
        return f"{number} unit of time" if number == "1" else f"{number} units of time"
    # An abbreviation such as "hrs" or "ms" has no singular.
    return f"{number} {unit.removesuffix('s') if number == '1' and len(unit) > 3 else unit}"
