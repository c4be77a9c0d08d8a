"""Bayes without sampling, for a Sheu-Griffith model whose hazard is a rate times a shape."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike

from .._core.arrays import Numbers
from .._core.backend import on_host
from .._core.errors import DataError, ModelError
from .._core.layout import Layout, is_built_in, with_params
from .._core.numerics import invert
from .._data.fleet import Fleet
from .._data.history import Block, History
from .._models.papers.repair_types import PERFECT
from .._models.papers.sheu_griffith import SheuGriffith
from .._runtime.programs import fresh_jit
from .exact_posterior import ExactPosterior, Law, bayes_estimates
from .losses import Loss, check_loss

_RULES = ("pseudo", "marginal")


class _Evidence(NamedTuple):
    """All the rows of the data, flat. Each but the age is a count: 0 or the system's weight."""

    age: Array
    failures: Numbers
    cycle_ends: Array
    perfect: Array
    minimal: Array


class ExactBayes(eqx.Module):
    """The Bayes estimator of a `SheuGriffith` model under Soland's discrete and conjugate prior.

    The baseline is a `rate` times a function of one other parameter, as `PowerLaw`, `Chen`,
    `Gompertz` and `BurrXII` are. That parameter has a prior on a grid; given it, the rate is
    exponential; and p is beta. Call `posterior` on a fleet, or pass this to `study` as an
    estimator.

    Parameters
    ----------
    model
        The model. Its parameter values play no part.
    grid, weights
        The values of the other parameter and their prior weights, equal by default.
    p
        The two shapes of the beta prior.
    prior_rates
        The rate of the exponential prior at each point of the grid, or a rule that estimates it.
        "pseudo" maximises a likelihood in which the rate is drawn afresh after every failure, as
        the literature on this model does; "marginal" maximises the true marginal likelihood.
    loss, asymmetry
        The estimate that a study records: see `ExactPosterior.estimate`. Several losses give
        one estimator each.

    Examples
    --------
    >>> model = jr.SheuGriffith(jr.PowerLaw(), p=0.3)
    >>> fleet = jr.simulate(model, jr.Design(5, failures=10), key=0)
    >>> post = jr.ExactBayes(model, grid=[0.5, 1.0, 2.0]).posterior(fleet)
    >>> post.weights.shape
    (3,)
    """

    model: SheuGriffith
    grid: Any
    weights: Any
    p: Any
    given_rates: Any
    rule: str | None = eqx.field(static=True)
    loss: str | tuple[str, ...] = eqx.field(static=True)
    asymmetry: float = eqx.field(static=True)

    def __init__(
        self,
        model: SheuGriffith,
        grid: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        p: tuple[float, float] = (1.0, 1.0),
        prior_rates: Literal["pseudo", "marginal"] | ArrayLike = "pseudo",
        loss: Loss | Sequence[Loss] = "squared",
        asymmetry: float = 1.0,
    ) -> None:
        self.model = model
        self.grid = np.array(grid, dtype=float)
        _check_model(model, self.grid)
        self.weights = _positive("weights", 1.0 if weights is None else weights, len(self.grid))
        self.p = _positive("p", p, 2)
        if isinstance(prior_rates, str):
            if prior_rates not in _RULES:
                raise ModelError(f"prior_rates must be numbers or one of {list(_RULES)}.")
            self.rule = prior_rates
            self.given_rates = None
        else:
            self.rule = None
            self.given_rates = _positive("prior_rates", prior_rates, len(self.grid))
        self.loss = loss if isinstance(loss, str) else tuple(loss)
        self.asymmetry = float(asymmetry)
        for name in [loss] if isinstance(loss, str) else loss:
            check_loss(name, self.asymmetry)

    @on_host
    def posterior(self, fleet: Fleet) -> ExactPosterior:
        """Return the posterior distribution given a fleet, as an `ExactPosterior`."""
        model = self.model._prepare(fleet)
        blocks = tuple(model._encode(fleet).blocks())
        if self.rule is not None and not fleet.n_failures:
            raise DataError("With no failure the prior cannot be estimated. Give prior_rates.")
        law = jax.tree.map(np.asarray, _law(self, model, blocks))
        if np.isnan(law.log_weights).any():
            raise DataError(
                "The likelihood is not finite on the grid. Look for a failure at age zero, or "
                "for a grid that does not suit the unit of time."
            )
        name = _other_parameter(model)
        means = dict(zip(("rate", name, "p"), bayes_estimates(law, "squared", 1.0), strict=True))
        return ExactPosterior(with_params(model, means), fleet, name, law)

    def __call__(self, blocks: Block | Sequence[Block]) -> dict[str, Any]:
        """The estimates for one replicate of a study."""
        law = _law(self, self.model, (blocks,) if isinstance(blocks, Block) else blocks)
        names = "rate", _other_parameter(self.model), "p"

        def under(loss: str) -> dict[str, Array]:
            return dict(zip(names, bayes_estimates(law, loss, self.asymmetry), strict=True))

        return under(self.loss) if isinstance(self.loss, str) else {x: under(x) for x in self.loss}


@fresh_jit
def _law(prior: ExactBayes, model: SheuGriffith, blocks: Sequence[Block]) -> Law:
    """Update the conjugate prior at each point of the grid, and weigh the points by evidence."""
    rows = jax.tree.map(lambda *x: jnp.concatenate(x), *(_evidence(model, x) for x in blocks))
    layout = Layout.of(model.baseline)
    failures = jnp.sum(rows.failures)

    def at(value: Array, prior_rate: Array | None) -> tuple[Array, Array, Array]:
        unit = layout.build(jnp.where(np.array(layout.names) == "rate", 1.0, value))
        cumulative = unit.cumulative_hazard(rows.age)
        exposure = _total(rows.cycle_ends, cumulative)
        if prior_rate is None:
            prior_rate = exposure / failures
            if prior.rule == "pseudo":
                prior_rate = _pseudo_likelihood_rate(rows, cumulative, prior_rate)
        rate = prior_rate + exposure
        log_hazards = _total(rows.failures, unit.log_hazard(rows.age))
        log_evidence = jnp.log(prior_rate) + log_hazards - (failures + 1) * jnp.log(rate)
        return jnp.where(jnp.isinf(exposure), -jnp.inf, log_evidence), rate, prior_rate

    log_evidence, rates, prior_rates = jax.vmap(at)(prior.grid, prior.given_rates)
    log_weights = log_evidence + jnp.log(prior.weights)
    u = prior.p[0] + jnp.sum(rows.perfect)
    v = prior.p[1] + jnp.sum(rows.minimal)
    log_weights -= logsumexp(log_weights)
    return Law(u, v, jnp.asarray(prior.grid), log_weights, failures + 1, rates, prior_rates)


def _evidence(model: SheuGriffith, block: Block) -> _Evidence:
    def one(history: History, weight: Numbers) -> _Evidence:
        _, states = model._states(history)
        starts = states.age
        types = model.typed(history).marks[PERFECT]
        age = starts + history.gap
        failed = history.failed * weight
        ends = (jnp.pad(starts[1:], (0, 1)) == 0) & (age > 0)
        return _Evidence(age, failed, ends * weight, failed * (types == 1), failed * (types == 0))

    return jax.tree.map(jnp.ravel, jax.vmap(one, -1)(block.records, block.weights))


def _total(counts: Numbers, values: Array) -> Array:
    return jnp.sum(jnp.where(counts > 0, counts * values, 0.0))


def _pseudo_likelihood_rate(rows: _Evidence, cumulative: Array, guess: Array) -> Array:
    """The b at which the sum of b / (y + b), over failures and ends of cycles, is the cycles."""
    counts, cycles = rows.failures + rows.cycle_ends, jnp.sum(rows.cycle_ends)
    return invert(lambda b: _total(counts, b / (cumulative + b)), cycles, guess)


def _other_parameter(model: SheuGriffith) -> str:
    return next(name for name in Layout.of(model.baseline).names if name != "rate")


@on_host
def _check_model(model: Any, grid: np.ndarray) -> None:
    if not isinstance(model, SheuGriffith) or model.p is None or model.trend is not None:
        raise ModelError("ExactBayes needs a SheuGriffith model with a constant p. Use posterior.")
    baseline, names = model.baseline, Layout.of(model.baseline).names
    suits = len(names) == 2 and "rate" in names
    if suits and not is_built_in(baseline):
        # Any few ages show whether the cumulative hazard is in proportion to the rate.
        ages = np.array([0.3, 1.0, 2.7])
        once, twice = (with_params(baseline, {"rate": x}).cumulative_hazard(ages) for x in (1, 2))
        suits = np.allclose(2 * once, twice, rtol=1e-9, atol=0)
    if not suits:
        raise ModelError(
            "ExactBayes needs a hazard that is a parameter `rate` times a function of one other, "
            f"and {baseline!r} is not. For the Weibull distribution use PowerLaw; otherwise use "
            "posterior."
        )
    if grid.ndim != 1 or not grid.size:
        raise ModelError(f"grid must be a flat list of values of {_other_parameter(model)}.")
    for value in grid.min(), grid.max():
        with_params(baseline, {_other_parameter(model): value})  # refuses a value out of range


def _positive(name: str, given: Any, count: int) -> np.ndarray:
    values = np.asarray(given, dtype=float)
    if values.shape not in ((), (count,)) or not (np.isfinite(values) & (values > 0)).all():
        raise ModelError(f"ExactBayes: {name} must be {count} positive numbers, not {given!r}.")
    return np.full(count, values)
