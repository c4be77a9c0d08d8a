"""How well a forecast ranked the systems, and how likely it made their counts."""

from typing import NamedTuple

import numpy as np

from .counts import simulated
from .result import Forecast

_TIED = 1e-9  # scores that differ by less, relative to their size, differ by rounding
_ENOUGH_HITS = 10.0  # of simulated paths, at which their share gets half the weight


class Curve(NamedTuple):
    """A cumulative gains curve: the share of failures `caught` in the top `share` of the fleet.

    Tied systems make one straight segment.
    """

    share: np.ndarray
    caught: np.ndarray
    places: np.ndarray  # by system, the share of the fleet that ranks below it

    @staticmethod
    def of(scores: np.ndarray, lengths: np.ndarray, failures: np.ndarray) -> "Curve":
        order = np.argsort(-scores, kind="stable")
        apart = ~np.isclose(scores[order][1:], scores[order][:-1], rtol=_TIED, atol=0)
        groups = np.empty(len(scores), int)
        groups[order] = np.append(0, np.cumsum(apart))
        share = np.append(0.0, np.cumsum(np.bincount(groups, lengths)))
        caught = np.append(0.0, np.cumsum(np.bincount(groups, failures)))
        share = share / share[-1]
        caught = caught / (caught[-1] or np.nan)
        return Curve(share, caught, 1 - (share[groups] + share[groups + 1]) / 2)

    @property
    def area(self) -> float:
        return float(np.trapezoid(self.caught, self.share))

    def at(self, share: float) -> float:
        return float(np.interp(share, self.share, self.caught))


def error_of_difference(first: Curve, second: Curve, failures: np.ndarray) -> float:
    """The standard error of a difference of areas, each a mean over the failures of a place."""
    excess = first.places - second.places - (first.area - second.area)
    return float(np.linalg.norm(failures * excess) / failures.sum())


def log_chances(result: Forecast, observed: np.ndarray) -> np.ndarray:
    """The log probability of each system's count, at the estimates."""
    outlook, prediction = result._outlook, result._prediction
    means = prediction.expected.means[:, -1]
    runs = outlook.replicates
    if outlook.closed:
        return _negative_binomial(observed, means, prediction.expected.dispersions)
    hits, excess = np.empty((2, len(means)))
    values = outlook.source.repeated(runs)
    paths = outlook.paths()
    for systems, counts in simulated(paths, values, outlook.season, outlook.ages, means.max()):
        totals = np.minimum(counts[..., -1], 1e50)
        hits[systems] = np.sum(totals == observed[systems], axis=0)
        excess[systems] = totals.var(axis=0) - totals.mean(axis=0)
    # A count that few paths had gets its chance from a negative binomial of the same moments.
    matched = _negative_binomial(
        observed, means, np.maximum(excess, 0) / np.maximum(means, 1e-9) ** 2
    )
    matched = np.minimum(matched, np.log((hits + 3) / runs))  # capped as by the rule of three
    weight = hits / (hits + _ENOUGH_HITS)
    return weight * np.log(np.maximum(hits, 1) / runs) + (1 - weight) * matched


def _negative_binomial(
    counts: np.ndarray, means: np.ndarray, dispersions: np.ndarray
) -> np.ndarray:
    """Return the log probability of each count, under a Poisson where the dispersion vanishes."""
    from scipy.special import gammaln, xlogy

    mixed = dispersions > 1e-8
    size = 1 / np.where(mixed, dispersions, 1.0)
    spread = gammaln(counts + size) - gammaln(size) - counts * np.log(size)
    spread -= (counts + size) * np.log1p(means / size)
    return xlogy(counts, means) - gammaln(counts + 1) + np.where(mixed, spread, -means)
