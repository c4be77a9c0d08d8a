"""The predictive law of further failures: in closed form where there is one, else simulated."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._core.errors import warn
from .._core.keys import generator, substream
from .._execution.threads import side_by_side
from .._future import continuations
from .._future.paths import MOST_STEPS, Futures, Piece
from .._future.scenario import Outlook

_LARGEST_MEAN = 1e15  # NumPy draws no Poisson count far above it

_Summary = tuple[np.ndarray, np.ndarray, np.ndarray]  # systems, their figures, their summed draws


class Counts(NamedTuple):
    """The law of some counts: draws along the first axis or, if known, a negative binomial."""

    mean: np.ndarray
    draws: np.ndarray
    dispersion: np.ndarray | None = None  # the variance is mean + dispersion mean**2

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """The least counts that are not exceeded with these probabilities."""
        if self.dispersion is None:
            return np.quantile(self.draws, probabilities, axis=0, method="inverted_cdf")
        from scipy.stats import nbinom, poisson

        p = np.reshape(probabilities, np.shape(probabilities) + (1,) * np.ndim(self.mean))
        mixed = self.dispersion * self.mean > 1e-9
        size = 1 / np.where(mixed, self.dispersion, 1.0)
        return np.where(
            mixed, nbinom.ppf(p, size, size / (size + self.mean)), poisson.ppf(p, self.mean)
        )

    @property
    def deviation(self) -> np.ndarray:
        if self.dispersion is not None:
            return np.sqrt(self.mean + self.dispersion * self.mean**2)
        finite = np.isfinite(self.draws)
        draws = np.where(finite, self.draws, 0.0)
        return np.where(finite.all(axis=0) & ~is_heavy_tailed(draws), draws.std(axis=0), np.inf)


def is_heavy_tailed(draws: np.ndarray) -> np.ndarray:
    """Whether the largest 1% of the draws make up so much of the variance that it may not exist."""
    if not np.any(draws > 20):  # rare single failures have a variance, though few draws show it
        return np.zeros(draws.shape[1:], bool)
    cut = np.quantile(draws, 0.99, axis=0)
    return (draws.max(axis=0) > 10 * (cut + 2)) & (
        draws.var(axis=0) > 4 * np.minimum(draws, cut).var(axis=0)
    )


class Prediction(NamedTuple):
    by_system: np.ndarray  # (mean, standard deviation, lower, upper) by systems
    by_period: Counts
    cumulative: Counts
    means: np.ndarray  # (systems, periods), cumulative and at the estimate
    law: tuple[np.ndarray, np.ndarray] | None  # each system's mean and dispersion, at the estimate


def predict(outlook: Outlook, probabilities: np.ndarray) -> Prediction:
    """The counts in each period, with each system's limits at the two `probabilities`."""
    source, closed, replicates = outlook.source, outlook.closed, outlook.replicates
    futures, ages = outlook.futures(), outlook.ages
    # Each compiles a program of its own at first, so they go side by side.
    both: list[Callable[[], tuple[np.ndarray, ...]]] = [
        lambda: (source.draws(replicates, futures.words),),
        lambda: expected_counts(outlook, futures, ages),
    ]
    (values,), (means, dispersions, _) = side_by_side(both)
    known = closed and source.estimated is None
    # A posterior has no one model, so its mean is that of the prediction itself.
    averaged = source.is_posterior

    def summary(systems: np.ndarray, totals: np.ndarray, summed: np.ndarray) -> _Summary:
        mean = totals.mean(axis=0) if averaged else means[systems, -1]
        counts = Counts(mean, totals, dispersions[systems] if known else None)
        return systems, np.array([mean, counts.deviation, *counts.quantiles(probabilities)]), summed

    def of_a_law(piece: Piece) -> _Summary:
        random = generator(substream(futures.words, 2), int(piece.systems[0]))
        return summary(piece.systems, *_drawn_from_the_law(random, piece.values, replicates))

    pieces: Iterator[_Summary]
    if known:
        laws = np.column_stack([means, dispersions])
        batches = np.array_split(np.arange(len(ages)), -(-len(ages) // 256))
        pieces = (of_a_law(Piece(some, laws[None, some], np.zeros(0))) for some in batches)
    elif closed:
        pieces = futures.pieces(continuations.count_law, values, ages, then=of_a_law)
    else:
        counted = simulated(futures, values, ages, means.max())
        pieces = (summary(systems, x[..., -1], x.sum(axis=1)) for systems, x in counted)
    by_system, draws = np.empty((4, len(ages))), np.zeros((replicates, ages.shape[1]))
    for systems, figures, summed in pieces:
        by_system[:, systems] = figures
        draws += summed
    if lost := np.count_nonzero(np.isinf(draws[:, -1])):
        warn(
            f"In {lost:,} of {replicates:,} futures a system's failures ran away or could not be "
            "computed. Those count as infinite, so upper limits err on the high side.",
        )
    if averaged and not lost and is_heavy_tailed(draws)[-1]:
        warn("The mean count under this posterior may not exist. Rely on the limits.")
    mean = draws.mean(axis=0) if averaged else means.sum(axis=0)
    # A sum of negative binomials is not one.
    dispersion = dispersions[0] if known and (len(ages) == 1 or not dispersions.any()) else None
    with np.errstate(invalid="ignore"):
        steps = np.where(np.isinf(draws), np.inf, np.diff(draws, prepend=0.0))
    by_period = Counts(np.maximum(np.diff(mean, prepend=0.0), 0.0), steps, dispersion)
    law = (means[:, -1], dispersions) if closed else None
    return Prediction(by_system, by_period, Counts(mean, draws, dispersion), means, law)


def expected_counts(
    outlook: Outlook, futures: Futures, ages: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At the estimate, each system's mean counts and, in a closed form, its dispersion.

    The third is the Monte Carlo error of the last mean.
    """
    source, closed, replicates = outlook.source, outlook.closed, outlook.replicates
    means, (dispersions, errors) = np.empty(ages.shape), np.zeros((2, len(ages)))
    continuation = continuations.count_law if closed else continuations.compensators
    # A part that fails once has the mean 1 - exp(-the intensity's integral if it never fails).
    once = source.model._traits.fails_once
    budget, exact = np.inf if once else np.nan, closed or (once and not outlook.is_random)
    # The compensator is far less noisy than the count, and a large fleet averages the rest out.
    runs = 1 if exact else max(replicates // (1 if len(ages) <= 100 else 4), 1)
    for piece in futures.pieces(continuation, source.repeated(runs), ages, budgets=budget):
        values = -np.expm1(-piece.values) if once else piece.values
        found = futures.require_whole(piece._replace(values=_finite(values)))
        means[piece.systems] = found.mean(axis=0)[:, : ages.shape[1]]
        dispersions[piece.systems] = found[0, :, -1] if closed else 0.0
        errors[piece.systems] = found[..., -1].std(axis=0) / np.sqrt(runs)
    return means, dispersions, errors


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def simulated(
    futures: Futures,
    values: np.ndarray,
    ages: np.ndarray,
    largest: float,
    continuation: continuations.Continuation = continuations.failure_counts,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some systems at a time, with their counts by run, system and age."""
    # One wild draw of the parameters must not hold up all the others.
    most = int(min(MOST_STEPS, 4096 + 100 * largest)) if not futures.plan.policies else MOST_STEPS
    for piece in futures.pieces(continuation, values, ages, most_steps=most):
        yield piece.systems, np.where(np.isnan(piece.values), np.inf, piece.values)


def weighted_draws(
    outlook: Outlook,
    prediction: Prediction,
    weights: np.ndarray,
    continuation: continuations.Continuation = continuations.failure_counts,
) -> np.ndarray:
    """The systems' weighted counts up to each period. Simulated futures are the forecast's own."""
    futures, ages = outlook.futures(), outlook.ages
    values = outlook.source.draws(outlook.replicates, outlook.words)
    total, rng = np.zeros((len(values), ages.shape[1])), generator(substream(outlook.words, 5), 0)

    def from_the_law() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for systems, law, _ in futures.pieces(continuations.count_law, values, ages):
            with np.errstate(invalid="ignore", over="ignore"):
                means = (
                    np.diff(law[..., :-1], prepend=0.0) * _factors(rng, law, len(law))[..., None]
                )
            yield systems, np.cumsum(_poisson(rng, means), axis=-1)

    largest = prediction.means.max()
    pieces = (
        from_the_law()
        if outlook.closed
        else simulated(futures, values, ages, largest, continuation)
    )
    for systems, counts in pieces:
        priced = weights[systems] > 0
        total += weights[systems][priced] @ counts[:, priced]
    return total


def _poisson(rng: np.random.Generator, means: np.ndarray) -> np.ndarray:
    sound = means < _LARGEST_MEAN
    return np.where(sound, rng.poisson(np.where(sound, np.maximum(means, 0), 0)), np.inf)


def _factors(rng: np.random.Generator, law: np.ndarray, runs: int) -> np.ndarray:
    """A draw of each system's gamma factor in each run."""
    size, shape = 1 / np.maximum(np.nan_to_num(law[..., -1]), 1e-30), (runs, law.shape[1])
    return rng.standard_gamma(size, shape) / size if law[..., -1].any() else np.ones(shape)


def _drawn_from_the_law(
    rng: np.random.Generator, law: np.ndarray, runs: int
) -> tuple[np.ndarray, np.ndarray]:
    """In each run: each system's count over the horizon, and their sum up to each period."""
    factors = _factors(rng, law, runs)
    with np.errstate(invalid="ignore", over="ignore"):
        by_period = np.diff((factors[:, None] @ law)[:, 0, :-1], prepend=0.0)
        totals = law[..., -2] * factors
    return _poisson(rng, totals), np.cumsum(_poisson(rng, by_period), axis=1)
