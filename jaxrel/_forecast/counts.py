"""The predictive distribution of further failures: in closed form if it has one, else simulated."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import warn
from .._core.keys import generator, substream
from .._future import continuations
from .._future.closed_forms import closed_forms
from .._future.paths import MOST_STEPS, Paths, Piece
from .._runtime.threads import side_by_side
from .outlook import Outlook

_LARGEST_MEAN = 1e15  # NumPy draws no Poisson count far above it
_SYSTEMS_AT_ONCE = 256  # bounds the memory of the draws, which are paths by systems
_SMALL_FLEET = 100  # in a larger one, the errors of the systems' means average out


class Counts(NamedTuple):
    """The distribution of some counts: draws along the first axis, or a known negative binomial."""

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
        """The standard deviation; infinite where the draws suggest that it does not exist."""
        if self.dispersion is not None:
            return np.sqrt(self.mean + self.dispersion * self.mean**2)
        finite = np.isfinite(self.draws)
        draws = np.where(finite, self.draws, 0.0)
        return np.where(finite.all(axis=0) & ~is_heavy_tailed(draws), draws.std(axis=0), np.inf)

    def at(self, positions: np.ndarray) -> "Counts":
        """Of cumulative counts, those at some of the times."""
        return self._replace(mean=self.mean[positions], draws=self.draws[:, positions])

    def increments(self) -> "Counts":
        """Of cumulative counts, those of each period."""
        with np.errstate(invalid="ignore"):
            steps = np.where(np.isinf(self.draws), np.inf, np.diff(self.draws, prepend=0.0))
        return self._replace(mean=np.maximum(np.diff(self.mean, prepend=0.0), 0.0), draws=steps)


def is_heavy_tailed(draws: np.ndarray) -> np.ndarray:
    """Whether the largest 1% of the draws make up so much of the variance that it may not exist."""
    if not np.any(draws > 20):  # rare single failures have a variance, though few draws show it
        return np.zeros(draws.shape[1:], bool)
    cut = np.quantile(draws, 0.99, axis=0)
    has_outliers = draws.max(axis=0) > 10 * (cut + 2)
    return has_outliers & (draws.var(axis=0) > 4 * np.minimum(draws, cut).var(axis=0))


class Expected(NamedTuple):
    """Each system's further failures at the estimates."""

    means: np.ndarray  # (systems, times), cumulative
    dispersions: np.ndarray  # of the negative binomial, in a closed form
    errors: np.ndarray  # the Monte Carlo error of the last mean


class Prediction(NamedTuple):
    """The predictive distribution of a forecast, by system and for the whole fleet."""

    by_system: np.ndarray  # rows of the mean, the standard deviation, and the two ends
    cumulative: Counts  # of the whole fleet
    expected: Expected

    @property
    def system_means(self) -> np.ndarray:
        """Each system's expected failures over the horizon."""
        return self.by_system[0]


class _Summary(NamedTuple):
    """What is kept of the paths of some systems."""

    systems: np.ndarray
    figures: np.ndarray  # their columns of `Prediction.by_system`
    summed: np.ndarray  # (paths, times)


def predict(outlook: Outlook, probabilities: np.ndarray) -> Prediction:
    """The counts up to each time, with each system's quantiles at the two `probabilities`."""
    replicates = outlook.replicates
    paths = outlook.paths()
    ages = outlook.ages
    # Each compiles a program of its own at first, so they go side by side.
    both: list[Callable[[], Any]] = [outlook.drawn_values, lambda: expected_counts(outlook, paths)]
    values, expected = side_by_side(both)
    means = expected.means
    exact = outlook.is_exact
    factors = outlook.drawn_factors()
    # A posterior has no one model, so its mean is that of the prediction itself.
    averaged = outlook.source.is_posterior

    def summary(systems: np.ndarray, totals: np.ndarray, summed: np.ndarray) -> _Summary:
        mean = totals.mean(axis=0) if averaged else means[systems, -1]
        counts = Counts(mean, totals, expected.dispersions[systems] if exact else None)
        figures = np.array([mean, counts.deviation, *counts.quantiles(probabilities)])
        return _Summary(systems, figures, summed)

    def from_closed_form(piece: Piece) -> _Summary:
        random = generator(substream(outlook.words, 2), int(piece.systems[0]))
        return summary(piece.systems, *_negative_binomial_draws(random, piece.values, replicates))

    pieces: Iterator[_Summary]
    if exact:
        forms = np.column_stack([means, expected.dispersions])
        batches = np.array_split(np.arange(len(ages)), -(-len(ages) // _SYSTEMS_AT_ONCE))
        pieces = (from_closed_form(Piece(x, forms[None, x], np.zeros(0))) for x in batches)
    elif outlook.closed:
        pieces = closed_forms(paths, values, ages, factors, from_closed_form)
    else:
        counted = simulated(paths, values, factors, ages, means.max())
        pieces = (summary(systems, x[..., -1], x.sum(axis=1)) for systems, x in counted)
    by_system = np.empty((4, len(ages)))
    draws = np.zeros((replicates, ages.shape[1]))
    for piece in pieces:
        by_system[:, piece.systems] = piece.figures
        draws += piece.summed

    lost = np.count_nonzero(np.isinf(draws[:, -1]))
    if lost:
        warn(
            f"In {lost:,} of {replicates:,} simulated paths a system's failures ran away or could "
            "not be computed. Those count as infinite, so upper limits err on the high side.",
        )
    if averaged and not lost and is_heavy_tailed(draws)[-1]:
        warn("The mean count under this posterior may not exist. Rely on the prediction interval.")
    mean = draws.mean(axis=0) if averaged else means.sum(axis=0)
    # A sum of negative binomials is not one.
    has_form = exact and (len(ages) == 1 or not expected.dispersions.any())
    total = Counts(mean, draws, expected.dispersions[0] if has_form else None)
    return Prediction(by_system, total, expected)


def expected_counts(outlook: Outlook, paths: Paths | None = None) -> Expected:
    """The mean counts at the estimates, each failure with its cause's weight in the scenario."""
    scenario = outlook.scenario
    ages = outlook.ages
    paths = paths or outlook.paths()
    closed = scenario.closed
    count = len(ages)
    continuation = continuations.count_law if closed else continuations.failure_totals
    # A part that fails once has the mean 1 - exp(-the cumulative intensity if it never fails).
    once = scenario.model._traits.fails_once and scenario.weights is None
    runs = runs_for_a_mean(outlook, paths)
    if closed or (once and not scenario.is_random):
        runs = 1
    found = Expected(np.empty(ages.shape), np.zeros(count), np.zeros(count))
    for piece in paths.pieces(
        continuation,
        scenario.source.repeated(runs),
        ages,
        budgets=np.inf if once else np.nan,
        factors=outlook.season,
    ):
        values = -np.expm1(-piece.values) if once else piece.values
        values = paths.require_whole(
            piece._replace(values=np.where(np.isinf(values), np.nan, values))
        )
        found.means[piece.systems] = values.mean(axis=0)[:, : ages.shape[1]]
        found.dispersions[piece.systems] = values[0, :, -1] if closed else 0.0
        found.errors[piece.systems] = values[..., -1].std(axis=0) / np.sqrt(runs)
    return found


def runs_for_a_mean(outlook: Outlook, paths: Paths) -> int:
    """How many paths a mean takes that is found by conditional Monte Carlo.

    The cumulative intensity (the compensator) has the count's mean and far less noise, so fewer
    paths serve.
    """
    is_cheap = len(outlook.horizons) <= _SMALL_FLEET and not paths.is_costly
    return max(outlook.replicates // (1 if is_cheap else 4), 1)


def simulated(
    paths: Paths,
    values: np.ndarray,
    factors: np.ndarray | None,
    ages: np.ndarray,
    largest: float,
    continuation: continuations.Continuation = continuations.failure_totals,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some systems at a time, with their counts by path, system and age.

    `largest` is the greatest mean count of any system.
    """
    # One wild draw of the parameters must not hold up all the others.
    most = MOST_STEPS if paths.plan.policies else int(min(MOST_STEPS, 4096 + 100 * largest))
    pieces = paths.pieces(
        continuation, values, ages, factors=factors, most_steps=most, counted=True
    )
    for piece in pieces:
        yield piece.systems, np.where(np.isnan(piece.values), np.inf, piece.values)


def weighted_draws(
    outlook: Outlook, prediction: Prediction, weights: np.ndarray, *, by_class: bool
) -> np.ndarray:
    """(paths, classes, times): cumulative counts, summed with a weight for each class and system.

    The classes are those of `event_counts` if `by_class`, and else there is one, of all failures.
    Simulated paths are the forecast's own.
    """
    paths = outlook.paths()
    ages = outlook.ages
    values = outlook.drawn_values()
    factors = outlook.drawn_factors()
    random = generator(substream(outlook.words, 5), 0)

    def from_closed_form() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for piece in closed_forms(paths, values, ages, factors, lambda piece: piece):
            rates = _gamma_rates(random, piece.values, len(values))[..., None]
            with np.errstate(invalid="ignore", over="ignore"):
                means = np.diff(piece.values[..., :-1], prepend=0.0) * rates
            yield piece.systems, np.cumsum(_poisson(random, means), axis=-1)

    if outlook.closed and not by_class:
        pieces = from_closed_form()
    else:
        continuation = continuations.event_counts if by_class else continuations.failure_totals
        largest = prediction.expected.means.max()
        pieces = simulated(paths, values, factors, ages, largest, continuation)
    total = np.zeros((len(values), len(weights), ages.shape[1]))
    for systems, counts in pieces:
        counts = counts.reshape(len(values), len(systems), len(weights), -1)
        for index, own in enumerate(weights[:, systems]):
            total[:, index] += own[own > 0] @ counts[:, own > 0, index]
    return total


def _poisson(random: np.random.Generator, means: np.ndarray) -> np.ndarray:
    """Draw Poisson counts. A mean that is too large, or NaN, gives an infinite count."""
    sound = means < _LARGEST_MEAN
    return np.where(sound, random.poisson(np.where(sound, np.maximum(means, 0), 0)), np.inf)


def _gamma_rates(random: np.random.Generator, forms: np.ndarray, runs: int) -> np.ndarray:
    """A draw of each system's gamma factor in each path, from the values of `count_law`."""
    dispersions = forms[..., -1]
    shape = runs, forms.shape[1]
    if not dispersions.any():
        return np.ones(shape)
    size = 1 / np.maximum(np.nan_to_num(dispersions), 1e-30)
    return random.standard_gamma(size, shape) / size


def _negative_binomial_draws(
    random: np.random.Generator, forms: np.ndarray, runs: int
) -> tuple[np.ndarray, np.ndarray]:
    """In each path: each system's count over the horizon, and their sum up to each time."""
    rates = _gamma_rates(random, forms, runs)
    means = forms[..., :-1]
    with np.errstate(invalid="ignore", over="ignore"):
        by_period = np.diff((rates[:, None] @ means)[:, 0], prepend=0.0)
        totals = means[..., -1] * rates
    return _poisson(random, totals), np.cumsum(_poisson(random, by_period), axis=1)
