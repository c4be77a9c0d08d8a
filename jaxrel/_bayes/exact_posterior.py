"""The posterior of a Sheu-Griffith model under a discrete and conjugate prior."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp

from .._core.arrays import Numbers
from .._core.backend import on_host
from .._core.errors import ModelError
from .._core.keys import Key, key_words, whole_number
from .._core.layout import Layout
from .._core.results import Interval, Side, check_level, sided
from .._data.fleet import Fleet
from .._inference.estimated import AbstractEstimated
from .._inference.replicated import quantiles, range_of, target_values
from .._models.papers.sheu_griffith import SheuGriffith
from .._pure.targets import Target
from .losses import Loss, check_loss, estimate_from_draws

_DRAWS_FOR_A_FUNCTION = 20_000  # a mean's Monte Carlo error is then 0.7% of the standard deviation


class Law(NamedTuple):
    """p ~ Beta(u, v); the grid has these log weights; at each point, rate ~ Gamma(shape, rates)."""

    u: Numbers
    v: Numbers
    grid: Numbers
    log_weights: Numbers
    shape: Numbers
    rates: Numbers
    prior_rates: Numbers


@jax.jit(static_argnums=(1, 2))
def bayes_estimates(law: Law, loss: str, asymmetry: float) -> tuple[Numbers, Numbers, Numbers]:
    """The estimates of the rate, the grid's parameter and p that minimise the expected loss."""
    u, v, grid, log_weights, shape, rates, _ = law
    c = asymmetry

    def log_mean(log_values: Numbers) -> Array:
        return logsumexp(jnp.where(log_weights > -jnp.inf, log_weights + log_values, -jnp.inf))

    if loss == "squared":
        rate = jnp.exp(log_mean(jnp.log(shape / rates)))
        return rate, jnp.sum(jnp.exp(log_weights) * grid), u / (u + v)
    if loss == "linex":
        # E exp(-c x) - 1 keeps the digits of a rate that is tiny in its time unit.
        exponents = -shape * jnp.log1p(jnp.maximum(c / rates, -1.0))
        excess = jnp.sum(jnp.exp(log_weights) * jnp.expm1(exponents))
        of_rate = jnp.where(jnp.abs(excess) < 0.5, jnp.log1p(excess), log_mean(exponents))
        return -of_rate / c, -log_mean(-c * grid) / c, -_log_beta_transform(u, v, -c) / c
    # Where a moment is infinite, the estimate is the limit 0.
    of_rate = log_mean(c * jnp.log(rates)) + gammaln(shape - c) - gammaln(shape)
    of_p = gammaln(u - c) - gammaln(u) + gammaln(u + v) - gammaln(u + v - c)
    return (
        jnp.where(shape > c, jnp.exp(-of_rate / c), 0.0),
        jnp.exp(-log_mean(-c * jnp.log(grid)) / c),
        jnp.where(u > c, jnp.exp(-of_p / c), 0.0),
    )


def _log_beta_transform(u: Numbers, v: Numbers, z: float) -> Array:
    """log E exp(z p) for p ~ Beta(u, v). Kummer's transformation makes every term positive."""
    # The terms fall at least as Poisson chances of mean |z| do, and this is ten deviations out.
    k = np.arange(math.ceil(abs(z) + 10 * math.sqrt(abs(z)) + 12))
    ratios = ((u if z > 0 else v) + k) / (u + v + k) * abs(z) / (k + 1)
    return min(z, 0.0) + jnp.logaddexp(0.0, logsumexp(jnp.cumsum(jnp.log(ratios))))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ExactPosterior(AbstractEstimated):
    """What `ExactBayes.posterior` gives.

    Results are exact for a parameter. For a function of the model they come from 20,000
    independent draws, the same in every call.

    Attributes
    ----------
    model, data
        The model at the posterior means, and the fleet.
    parameter
        The name of the parameter on the grid.

    Examples
    --------
    >>> model = jr.SheuGriffith(jr.PowerLaw(), p=0.3)
    >>> fleet = jr.simulate(model, jr.Design(5, failures=10), key=0)
    >>> lower, upper = jr.ExactBayes(model, grid=[0.5, 1.0, 2.0]).posterior(fleet).interval("p")
    >>> 0 < lower < upper < 1
    True
    """

    model: SheuGriffith
    data: Fleet
    parameter: str
    law: Law
    is_posterior = True

    @property
    def weights(self) -> np.ndarray:
        """The posterior probability of each point of the grid."""
        return np.exp(self.law.log_weights)

    @property
    def prior_rates(self) -> Numbers:
        """At each point of the grid, the rate of the exponential prior, given or estimated."""
        return self.law.prior_rates

    @on_host
    def estimate(self, target: Target, *, loss: Loss = "squared", asymmetry: float = 1.0) -> Any:
        """The value of a target that minimises the expected loss, as in `Posterior.estimate`."""
        check_loss(loss, asymmetry)
        if not isinstance(target, str):
            return estimate_from_draws(self._drawn(target), loss, asymmetry)
        position = self._position(target)
        if loss == "entropy" and target == self.parameter and (self.law.grid <= 0).any():
            raise ModelError(f"The entropy loss needs a grid of positive values of {target}.")
        return float(bayes_estimates(self.law, loss, float(asymmetry))[position])

    @on_host
    def interval(
        self, target: Target, *, level: float = 0.95, side: Side = "two-sided"
    ) -> Interval:
        """The posterior mean, standard deviation and credible interval of a target.

        The interval is equal-tailed, or with `side` "lower" or "upper", that limit alone.
        """
        span = functools.partial(range_of, Layout.of(self.model), target)
        return sided(functools.partial(self._central, target), level, side, span)

    def _central(self, target: Target, level: float) -> Interval:
        tails = (1 + np.array([-1, 1]) * check_level(level)) / 2
        if isinstance(target, str):
            mean = self.estimate(target)
            spread, (lower, upper) = self._spread_and_quantiles(self._position(target), tails)
        else:
            values = self._drawn(target)
            lower, upper = (quantiles(values, tail) for tail in tails)
            with np.errstate(invalid="ignore"):
                mean, spread = values.mean(axis=0), values.std(axis=0, ddof=1)
        return Interval(mean, spread, lower, upper, level, "equal-tailed")

    def draws(self, count: int, key: Key = 0) -> np.ndarray:
        """Independent draws, one a row, with the parameters in the order of a fit's."""
        random = np.random.default_rng(key_words(key))
        law = self.law
        point = random.choice(len(law.grid), whole_number("count", count), p=self.weights)
        drawn = {
            "rate": random.gamma(law.shape, 1 / law.rates[point]),
            self.parameter: law.grid[point],
            "p": random.beta(law.u, law.v, count),
        }
        return np.column_stack([drawn[name] for name in Layout.of(self.model).names])

    def __repr__(self) -> str:
        means = (f"{name}={self.estimate(name):.6g}" for name in Layout.of(self.model).names)
        return f"ExactPosterior(means {', '.join(means)})"

    def _drawn(self, target: Target) -> np.ndarray:
        return target_values(Layout.of(self.model), target, self.draws(_DRAWS_FOR_A_FUNCTION, 0))

    def _position(self, name: str) -> int:
        """Return a parameter's place among the results of `bayes_estimates`."""
        Layout.of(self.model).index(name)
        return ("rate", self.parameter, "p").index(name)

    def _spread_and_quantiles(self, position: int, tails: np.ndarray) -> tuple[float, np.ndarray]:
        from scipy import optimize, special, stats

        law, weights = self.law, self.weights
        if position == 2:  # p
            beta = stats.beta(law.u, law.v)
            return float(beta.std()), beta.ppf(tails)
        if position == 1:  # the parameter on the grid
            variance = weights @ (law.grid - weights @ law.grid) ** 2
            limits = np.quantile(law.grid, tails, weights=weights, method="inverted_cdf")
            return math.sqrt(variance), limits
        # The rate is a mixture of gamma distributions.
        weights, rates = weights[weights > 0], law.rates[weights > 0]
        means = law.shape / rates
        variance = weights @ (means**2 / law.shape + (means - weights @ means) ** 2)

        def quantile(tail: float) -> float:
            def excess(log_x: float) -> float:
                return weights @ special.gammainc(law.shape, rates * np.exp(log_x)) - tail

            each = np.log(special.gammaincinv(law.shape, tail) / rates)
            return np.exp(optimize.brentq(excess, each.min() - 1, each.max() + 1))

        return math.sqrt(variance), np.array([*map(quantile, tails)])
