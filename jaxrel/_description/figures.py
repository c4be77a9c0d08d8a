"""MTBF, MTTR and availability, with their confidence intervals."""

from typing import NamedTuple

import numpy as np

from .._core.results import Interval
from .._data.fleet import FAILURE, Fleet

# The size of the test that decides whether failures vary more than a Poisson process allows.
_SIGNIFICANT = 0.05
# One system's gaps say little about their variance until there are about this many.
_FEWEST_GAPS = 10


def failures_by_row(fleet: Fleet) -> np.ndarray:
    """The observed failures of each row, whether they have a time or were only counted."""
    failures = (fleet.kind == FAILURE).astype(float)
    if fleet.counts is not None:
        failures += np.nan_to_num(fleet.counts)
    return failures * fleet.observed


class Dispersion(NamedTuple):
    """The variance of the number of failures over its mean, and its degrees of freedom."""

    ratio: float = 1.0
    freedom: float = np.inf


def dispersion(fleet: Fleet) -> Dispersion:
    """That of a Poisson process, unless the systems' counts or their gaps clearly vary more."""
    from scipy.special import chdtrc, ndtri

    running = fleet.gap * fleet.observed
    exposure = np.bincount(fleet.system_index, running)
    counts = np.bincount(fleet.system_index, failures_by_row(fleet))[exposure > 0]
    total, freedom = counts.sum(), len(counts) - 1
    if not total:
        return Dispersion()
    found = [Dispersion()]
    if freedom:
        expected = exposure[exposure > 0] * total / exposure.sum()
        squares = (counts - expected) ** 2
        if chdtrc(freedom, np.sum(squares / expected)) < _SIGNIFICANT:
            # The sandwich variance of the total, with the system as the independent unit.
            found.append(Dispersion(squares.sum() / total * len(counts) / freedom, freedom))
    failed = np.flatnonzero((fleet.kind == FAILURE) & fleet.observed)
    gaps = np.diff(np.cumsum(running)[failed])[np.diff(fleet.system_index[failed]) == 0]
    # With many systems their counts show clustering too, and the gaps are cut short by the ends.
    if len(counts) < _FEWEST_GAPS <= len(gaps) and gaps.any():
        # For a renewal process the ratio is the squared coefficient of variation of the gaps,
        # whose standard error under the exponential distribution is 2 / sqrt(n).
        ratio = gaps.var(ddof=1) / gaps.mean() ** 2
        if ratio > 1 - ndtri(_SIGNIFICANT) * 2 / np.sqrt(len(gaps)):
            found.append(Dispersion(ratio, len(gaps) - 1))
    return max(found)


def mtbf(fleet: Fleet, spread: Dispersion, level: float) -> Interval:
    """Exposure over failures, with the chi-squared interval of a time-terminated test.

    Under overdispersion, failures and exposure are both divided by its ratio (quasi-Poisson).
    """
    from scipy.special import gammaincinv, ndtri, stdtrit

    tail, scale = (1 - level) / 2, spread.ratio
    if np.isfinite(spread.freedom):
        # Student's t allows for the ratio being an estimate.
        scale *= (stdtrit(spread.freedom, tail) / ndtri(tail)) ** 2
    failures, exposure = fleet.n_failures / scale, fleet.exposure / scale
    lower = exposure / gammaincinv(failures + 1, 1 - tail)
    method = "chi-squared" if spread.ratio == 1 else "quasi-Poisson"
    if not failures:
        return Interval(np.inf, np.nan, lower, np.inf, level, method)
    estimate = fleet.exposure / fleet.n_failures
    with np.errstate(divide="ignore", over="ignore"):
        upper = exposure / gammaincinv(failures, tail)
    error = estimate * np.sqrt(spread.ratio / fleet.n_failures)
    return Interval(estimate, error, lower, upper, level, method)


class Repairs(NamedTuple):
    """By row, the `downtime` that its failure caused, and whether that repair was `finished`."""

    downtime: np.ndarray
    finished: np.ndarray


def repairs(fleet: Fleet) -> Repairs:
    """Give each outage to the failures that began it, in equal shares."""
    # A stoppage is the end of a running spell, the other rows at that time, and the outage after.
    opens = (fleet.gap > 0) & ~fleet.down
    opens[1:] |= fleet.down[:-1] & ~fleet.down[1:]
    opens[fleet.offsets[:-1]] = True
    stoppage = np.cumsum(opens) - 1
    failed = (fleet.kind == FAILURE) & fleet.observed
    lengths = np.bincount(stoppage, fleet.gap * fleet.down)
    shares = lengths / np.maximum(np.bincount(stoppage, failed), 1)
    last_rows = fleet.offsets[1:] - 1
    # A record that ends at a failure, or in an outage that no event closes, hides that repair.
    is_open = ~(fleet.down[last_rows] & (fleet.kind[last_rows] > FAILURE))
    return Repairs(
        shares[stoppage] * failed, failed & ~np.isin(stoppage, stoppage[last_rows[is_open]])
    )


def _relative_variance(times: np.ndarray) -> float:
    """The squared coefficient of variation. One repair alone is taken to be exponential."""
    return float(times.var(ddof=1) / times.mean() ** 2) if len(times) > 1 and times.any() else 1.0


def mttr(found: Repairs, level: float) -> Interval | None:
    """Downtime over finished repairs, with a t interval on the log scale."""
    from scipy.special import stdtrit

    times = found.downtime[found.finished]
    if not times.any():
        return None
    estimate = found.downtime.sum() / len(times)
    relative_error = np.sqrt(_relative_variance(times) / len(times))
    factor = np.exp(stdtrit(max(len(times) - 1, 1), (1 + level) / 2) * relative_error)
    limits = estimate / factor, estimate * factor
    return Interval(estimate, estimate * relative_error, *limits, level, "log-t")


def availability(fleet: Fleet, found: Repairs, spread: Dispersion, level: float) -> Interval | None:
    """Running time over running and repair time, by the delta method on the logit scale."""
    from scipy.special import stdtrit

    times = found.downtime[found.finished]
    if not times.any():
        return None
    odds = found.downtime.sum() / fleet.exposure
    # The odds of being down are MTTR / MTBF, whose logs vary independently.
    error = np.sqrt(_relative_variance(times) / len(times) + spread.ratio / fleet.n_failures)
    factor = np.exp(stdtrit(min(max(len(times) - 1, 1), spread.freedom), (1 + level) / 2) * error)
    share = 1 / (1 + odds)
    limits = 1 / (1 + odds * factor), 1 / (1 + odds / factor)
    return Interval(share, share * (1 - share) * error, *limits, level, "logit-t")
