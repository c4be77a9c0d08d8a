"""Whether the calendar, and not wear, may be what a test of trend or of fit has seen."""

import numpy as np

from .._data.calendar import SECONDS_IN
from .._data.fleet import FAILURE, Fleet
from .effects import Effects, estimate_effects
from .months import SECONDS_A_MONTH, MonthGrid, MonthlyCounts, has_coarse_dates, whitened
from .shocks import DEVIATIONS

_STILL_CLEAR = 0.01  # the p-value below which a trend stands though the calendar is allowed for
_ALIGNED = 0.5  # the share of the variance of age that the date must explain to pass for it
_FEWEST_MONTHS = 3  # in which a season could show
_NEWTON_STEPS = 20  # a fixed number, ample for a Poisson regression with two coefficients


def shown_effects(effects: Effects) -> list[str]:
    """In words, the effects for which the data give evidence."""
    found = []
    if effects.season is not None:
        low, high = effects.factors.min(), effects.factors.max()
        found.append(f"a season (factors from {low:.2f} to {high:.2f})")
    for shocks, periods in ((effects.years, "years"), (effects.months, "months")):
        if shocks is not None and shocks.quantile(0.5) > 0:
            found.append(f"{periods} that differ by {shocks.quantile(0.5):.0%} beyond chance")
    return found


def fit_doubt(effects: Effects) -> str | None:
    """What to say beside a test of fit that rejects the model."""
    found = shown_effects(effects)
    if effects.shortfall is not None:
        found.append("last months that look incomplete")
    if not found:
        return None
    return (
        f"The records show {' and '.join(found)}. The test takes failures as independent of the "
        "calendar, so that may be what it rejects, and not the model of wear and repair."
    )


def trend_doubt(fleet: Fleet, pooled: bool, laplace: float) -> str | None:
    """What to say beside a significant trend, whose Laplace statistic is given.

    The statistic is a sum over failures of age less its mean. A season moves that sum, and shared
    shocks add to its variance, in so far as age goes with the date.
    """
    from scipy.special import ndtr

    assert fleet.calendar is not None
    grid = MonthGrid(fleet)
    system = fleet.system_index
    group = np.zeros_like(system) if pooled else system
    failed = (fleet.kind == FAILURE) & fleet.observed
    exposure = fleet.gap * fleet.observed
    totals = np.maximum(np.bincount(group, exposure), 1e-300)
    expected = exposure * (np.bincount(group, failed) / totals)[group]

    # From here on, time is in months.
    months_per_unit = SECONDS_IN[fleet.calendar.unit] / SECONDS_A_MONTH
    start, stop = (grid.position(x, system) for x in (fleet.time - fleet.gap, fleet.time))
    middles = (fleet.time - fleet.gap / 2) * months_per_unit
    lateness = middles - (np.bincount(group, exposure * middles) / totals)[group]
    variance = expected @ (lateness**2 + (stop - start) ** 2 / 12)
    dates_of_mean_age = (start + stop) / 2 - lateness
    monthly, dated = grid.spread(
        start, stop, np.column_stack([expected, expected * dates_of_mean_age])
    ).T
    monthly = np.where(monthly > 1e-12 * monthly.max(), monthly, 0.0)
    scores = np.where(monthly > 0, monthly * (grid.edges[1:] + grid.edges[:-1]) / 2 - dated, 0.0)
    mean_lateness = scores / np.where(monthly > 0, monthly, 1.0)

    coarse = has_coarse_dates(fleet, failed)
    counts = _with_trend(grid, grid.failures(fleet, failed), monthly, mean_lateness, coarse)
    effects = estimate_effects(counts)
    if effects.shortfall is not None and laplace < 0:
        return "The last months look incomplete, which may be the falling rate that the test sees."
    if effects.season_test is None and not coarse:
        if grid.count < _FEWEST_MONTHS or scores @ mean_lateness < _ALIGNED * variance:
            return None
        return (
            "The records span under two years, and the systems age together. A season, and not "
            "wear, may be the trend that the test sees."
        )
    found = shown_effects(effects)
    if not found:
        return None
    factors = effects.factors[counts.month_of_year]
    score = laplace * np.sqrt(variance) - scores @ (factors - 1)
    if effects.months is not None:
        variance += effects.months.variance * np.sum((scores * factors) ** 2)
    chances = np.eye(len(DEVIATIONS))[0] if effects.years is None else effects.years.chances
    variances = variance + DEVIATIONS**2 * np.sum(counts.by_year(scores * factors) ** 2)
    p_value = float(chances @ (2 * ndtr(-abs(score) / np.sqrt(variances))))
    if p_value < _STILL_CLEAR:
        return None
    return (
        f"The records show {' and '.join(found)}, so a season or a shared shock, and not wear, "
        f"may be what the test sees. Allowing for the calendar, the p-value is about {p_value:.2g}."
    )


def _with_trend(
    grid: MonthGrid, observed: np.ndarray, expected: np.ndarray, ages: np.ndarray, coarse: bool
) -> MonthlyCounts:
    """The counts under a Poisson regression on each month's mean age."""
    design = np.column_stack([np.ones_like(ages), ages / (np.abs(ages).max() or 1.0)])
    for _ in range(_NEWTON_STEPS):
        information = design.T @ (design * expected[:, None])
        step = (
            design @ np.linalg.lstsq(information, design.T @ (observed - expected), rcond=None)[0]
        )
        expected = expected * np.exp(step / max(np.abs(step).max(), 1.0))
    slopes = whitened(design, information)
    return MonthlyCounts(grid.first, grid.end, observed, expected, slopes, coarse=coarse)
