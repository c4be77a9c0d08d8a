"""Round periods that cover a span of dates or of ages, for tables and histograms."""

import itertools

import numpy as np

# Each period of the calendar, as a NumPy unit and a number of them.
CALENDAR_PERIODS = {
    "day": ("D", 1),
    "week": ("D", 7),
    "month": ("M", 1),
    "quarter": ("M", 3),
    "year": ("Y", 1),
    "5 years": ("Y", 5),
    "decade": ("Y", 10),
    "century": ("Y", 100),
}
# NumPy counts from Thursday 1 January 1970, and weeks start on a Monday.
_OFFSETS = {"week": 4, "century": 30}
# A log that covers this many months is shown by month, even if its weeks or days would fit.
_ENOUGH_MONTHS = 6


def calendar_edges(first: np.datetime64, last: np.datetime64, period: str) -> np.ndarray:
    """The starts of the periods that hold `first` to `last`, and the end of the last."""
    unit, step = CALENDAR_PERIODS[period]
    low, high = (int(x.astype(f"datetime64[{unit}]").astype(np.int64)) for x in (first, last))
    low -= (low - _OFFSETS.get(period, 0)) % step
    starts = np.arange(low, high + step + 1, step)
    return starts.astype(f"datetime64[{unit}]").astype("datetime64[us]")


def periods_between(first: np.generic, last: np.generic, most: int) -> tuple[str, np.ndarray]:
    """The name and the edges of the shortest round period of which at most so many are needed."""
    if isinstance(first, np.datetime64) and isinstance(last, np.datetime64):
        by_month = len(calendar_edges(first, last, "month")) > _ENOUGH_MONTHS
        for period, (unit, _) in CALENDAR_PERIODS.items():
            if unit == "D" and by_month:
                continue
            edges = calendar_edges(first, last, period)
            if len(edges) - 1 <= most:
                break
        return period, edges
    low, high = float(first.item()), float(last.item())
    least = (high - low) / max(most - 1, 1) or max(abs(high), 1.0)
    decade = 10 ** np.floor(np.log10(least))
    width = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
    start = np.floor(low / width)
    return f"{width:g}", np.arange(start, max(np.ceil(high / width), start + 1) + 1) * width


def period_names(period: str, edges: np.ndarray) -> list[str]:
    """Such as "2024-03", "2024 Q1", "2024" or "100 to 200"."""
    if edges.dtype.kind != "M":
        return [f"{a:,.10g} to {b:,.10g}" for a, b in itertools.pairwise(edges)]
    unit, step = CALENDAR_PERIODS[period]
    starts = [str(start) for start in edges[:-1].astype(f"datetime64[{unit}]")]
    if period == "quarter":
        return [f"{start[:-3]} Q{int(start[-2:]) // 3 + 1}" for start in starts]
    if unit == "Y" and step > 1:
        return [f"{start} to {int(start) + step - 1}" for start in starts]
    return starts
