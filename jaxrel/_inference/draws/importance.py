"""Adaptive multiple importance sampling (AMIS) from mixtures of Student's t. It knows no model.

Each round weighs all draws so far against all proposals so far, and fits the next proposal to them
(Cornuet, Marin, Mira and Robert 2012).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from ..._runtime.programs import Program

LogDensity = Callable[[np.ndarray], np.ndarray]

_ROUND = 1024  # draws in each round of adaptation
_MOST_ROUNDS = 8
_GOOD_ENOUGH = 0.5  # adaptation stops once this share of a round's draws counts in effect
_MOST_COMPONENTS = 8
_DRAWS_A_COMPONENT_AND_AXIS = 20  # the effective draws that fitting the mixture needs
_DEFENSIVE, _KEPT = 0.06, 0.35  # the shares of the wide copy and of the first guess
# A limit at 2.5% rests on about four of this many effective draws.
_FEWEST_EFFECTIVE = 150
# Smoothing costs an import and a compilation, and cannot move a limit unless a weight is this big.
_WEIGHT_THAT_STANDS_OUT = 0.01
_MOST_TAIL_INDEX = 0.7  # the Pareto k beyond which Vehtari, Gelman and Gabry distrust the weights


class Mixture(NamedTuple):
    """A mixture of multivariate Student's t distributions."""

    weights: np.ndarray  # (components,), like `freedom`
    means: np.ndarray  # (components, axes)
    roots: np.ndarray  # (components, axes, axes): Cholesky factors of the scales
    freedom: np.ndarray

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        chosen = resample(self.weights, count, random)
        noise = random.normal(size=(count, self.means.shape[1]))
        noise /= np.sqrt(random.chisquare(self.freedom[chosen]) / self.freedom[chosen])[:, None]
        for index, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            noise[chosen == index] = mean + noise[chosen == index] @ root.T
        return noise

    def log_terms(self, points: np.ndarray) -> np.ndarray:
        """(components, points): each one's log density, times its weight."""
        axes, freedom = points.shape[1], self.freedom[:, None]
        whitened = np.linalg.inv(self.roots) @ (points.T - self.means[..., None])
        constant = [math.lgamma((x + axes) / 2) - math.lgamma(x / 2) for x in self.freedom]
        constant -= np.log(np.diagonal(self.roots, 0, 1, 2)).sum(axis=1) - np.log(self.weights)
        decay = (freedom + axes) * np.log1p(np.sum(whitened**2, axis=1) / freedom)
        return np.asarray(constant)[:, None] - (decay + axes * np.log(np.pi * freedom)) / 2

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self.log_terms(points), axis=0)

    def defended(self) -> "Mixture":
        """Add a wide, heavy-tailed copy of the whole (defensive importance sampling).

        That keeps the weights of stray draws bounded.
        """
        mean = self.weights @ self.means
        apart = self.means - mean
        scales = self.roots @ self.roots.mT + apart[:, :, None] * apart[:, None, :]
        wide = np.linalg.cholesky(np.tensordot(self.weights, scales, 1) * (1 + 3 / mean.size**0.5))
        return self.joined(Mixture(np.ones(1), mean[None], wide[None], np.full(1, 3.0)), _DEFENSIVE)

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """Mix in another mixture, which gets the given share of the weight."""
        both = (
            self._replace(weights=self.weights * (1 - share)),
            other._replace(weights=other.weights * share),
        )
        return Mixture(*map(np.concatenate, zip(*both, strict=True)))


def student_mixture(weights: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> Mixture:
    # One heavy scale for many axes would waste most draws, so the tails lighten as axes are added.
    freedom = np.full(len(weights), 6.0 + 2 * means.shape[1])
    return Mixture(weights / weights.sum(), means, np.linalg.cholesky(covariances), freedom)


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Return weights that add up to 1. If no log weight is finite, the first gets it all."""
    log_weights = np.where(np.isfinite(log_weights), log_weights, -np.inf)
    if not np.isfinite(log_weights.max()):
        return np.eye(1, len(log_weights))[0]
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def smoothed(log_weights: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Normalised weights to resample by, and what is wrong with them, if anything.

    Where a few stand out, they are Pareto-smoothed by BlackJAX, whose tail index also says whether
    more of the target lies beyond them (Vehtari, Gelman and Gabry 2017).
    """
    weights = normalised(log_weights)
    count = len(log_weights)
    effective = effective_size(weights)
    tail_index = 0.0
    if weights.max() > _WEIGHT_THAT_STANDS_OUT and effective >= _FEWEST_EFFECTIVE:
        # Weights of zero fill up to a power of two, so that few sizes compile.
        with np.errstate(divide="ignore"):
            padded = np.log(np.pad(weights, (0, (1 << (count - 1).bit_length()) - count)))
        logs, tail_index = _pareto_smoothed(padded)
        weights = normalised(np.asarray(logs)[:count])
    if effective < _FEWEST_EFFECTIVE:
        return weights, f"of {count:,} proposals only {effective:,.0f} count in effect"
    if tail_index > _MOST_TAIL_INDEX:
        return weights, f"their importance weights have a Pareto k of {float(tail_index):.2f}"
    return weights, None


@Program
def _pareto_smoothed(log_weights: Array) -> tuple[Array, Any]:
    from blackjax.diagnostics import psis_weights

    return psis_weights(log_weights)


def effective_size(weights: np.ndarray) -> float:
    """Return Kish's effective sample size of normalised weights."""
    return float(1 / np.sum(weights**2))


def resample(weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Systematic resampling, which adds the least noise, in random order."""
    places = (np.arange(count) + random.uniform()) / count
    chosen = np.minimum(np.searchsorted(np.cumsum(weights), places), len(weights) - 1)
    return random.permutation(chosen)


def adapt(target: LogDensity, first: Mixture, random: np.random.Generator) -> tuple[Mixture, float]:
    """A proposal for the target, and the share of its draws that count in effect.

    The first guess stays a part of each later one, which draws alone would fit to the bulk.
    """
    proposals = [first.defended()]
    scores: list[float] = []
    points = np.zeros((0, first.means.shape[1]))
    log_densities = np.zeros(0)
    for _ in range(_MOST_ROUNDS):
        new = proposals[-1].sample(_ROUND, random)
        points = np.vstack([points, new])
        log_densities = np.append(log_densities, target(new))
        weights = normalised(log_densities[-_ROUND:] - proposals[-1].log_density(new))
        scores.append(effective_size(weights) / _ROUND)
        if scores[-1] > _GOOD_ENOUGH:
            break
        pooled = np.logaddexp.reduce([proposal.log_density(points) for proposal in proposals])
        proposals.append(
            _fitted(points, log_densities - pooled, random).joined(first, _KEPT).defended()
        )
    # An early round can look good by missing mass that a later one finds.
    best = max(index for index, score in enumerate(scores) if score >= 0.7 * max(scores))
    return proposals[best], scores[best]


def _fitted(points: np.ndarray, log_weights: np.ndarray, random: np.random.Generator) -> Mixture:
    """A mixture for weighted points, by the EM algorithm."""
    axes = points.shape[1]
    weights = normalised(log_weights)
    # Tempering stops a few heavy draws from collapsing the proposal.
    for _ in range(30):
        if effective_size(weights) >= min(_DRAWS_A_COMPONENT_AND_AXIS * axes, len(points) / 8):
            break
        log_weights = 0.8 * log_weights
        weights = normalised(log_weights)
    size = effective_size(weights)
    count = int(np.clip(size / _DRAWS_A_COMPONENT_AND_AXIS / axes, 1, _MOST_COMPONENTS))
    points = points[resample(weights, 2 * _ROUND, random)]
    whole = np.atleast_2d(np.cov(points.T))
    whole += np.diag(1e-6 * np.diagonal(whole) + 1e-24)
    mixture = student_mixture(
        np.ones(count), points[:count], np.array([whole / count ** (2 / axes)] * count)
    )
    for _ in range(20 if count > 1 else 1):
        terms = mixture.log_terms(points)
        shares = np.exp(terms - np.logaddexp.reduce(terms, axis=0)) + 1e-12
        masses = shares.sum(axis=1)
        means = shares @ points / masses[:, None]
        apart = points - means[:, None]
        scatter = (shares[..., None] * apart).mT @ apart / masses[:, None, None]
        # A component of few effective draws leans on the shape of the whole.
        trust = (masses / len(points) * size)[:, None, None]
        mixture = student_mixture(masses, means, (trust * scatter + whole / 2) / (trust + 0.5))
    return mixture
