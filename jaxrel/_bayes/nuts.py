"""The posterior of any model, by the no-U-turn sampler."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.devices import in_batches
from .._core.errors import FitWarning, ModelError
from .._core.layout import Layout, values_of
from .._core.precision import double_precision
from .._data.history import Block
from .._fit.coordinates import Bounds
from .._fit.problem import Problem
from .._fit.setup import Fixed, prepare_model
from .._models.model import AbstractModel, block_log_likelihood
from .._simulation.keys import as_key, generator, key_words, whole_number
from .chains import Posterior
from .priors import Prior, read_priors

_MOST_FORWARD = 12
_MOST_WITH_A_DENSE_METRIC = 30
# A point this far below the mode, in log density, is still a fair place to start a chain.
_PLAUSIBLE = 6.0


@double_precision
def posterior(
    model: AbstractModel,
    data: Any,
    *,
    priors: Mapping[str, Any],
    key: Any,
    fixed: Fixed = (),
    bounds: Bounds | None = None,
    chains: int = 4,
    samples: int = 1000,
    warmup: int = 1000,
    acceptance: float = 0.9,
) -> Posterior:
    """Sample a model's posterior with BlackJAX's NUTS: warm-up, chains and diagnostics in one.

    Parameters
    ----------
    model, data, fixed, bounds
        As in `fit`. No starting values are needed.
    priors
        By parameter name, on the natural scale: a frozen SciPy law such as
        `scipy.stats.gamma(2, scale=3)`; a baseline, read as a lifetime law; or a JAX log density,
        as a function or as the `log_prob` of an object. A prior is cut to the parameter's range,
        unless its own is finite. A parameter with a finite range is uniform by default.
    key
        An int or a JAX key.
    chains, samples, warmup
        The number of chains, and of the steps that each keeps and first spends on tuning.
    acceptance
        The rate that the step size is tuned to. Raise it if there are divergences.

    Returns
    -------
    Posterior
        A `FitWarning` says when its diagnostics are poor.
    """
    words, chains = key_words(key), whole_number("chains", chains)
    samples, warmup = whole_number("samples", samples, 10), whole_number("warmup", warmup, 20)
    if not 0 < acceptance < 1:
        raise ValueError(f"acceptance must lie between 0 and 1, not {acceptance!r}.")
    model, records, held = prepare_model(model, data, fixed, recentre=False)
    layout, blocks = Layout.of(model), tuple(records.blocks())
    free = [index for index, name in enumerate(layout.names) if name not in held]
    if not free:
        raise ModelError("Every parameter is fixed, so there is nothing to sample.")
    prior = read_priors(layout, free, priors, bounds, _edges(model, blocks))
    density = _Density(layout, values_of(model), np.array(free), prior, jax.device_put(blocks))
    problem = Problem(model, data, records, held, dict(bounds or {}))
    mode, root, starts = _survey(density, problem, chains, generator(words, 0))

    def run(indices: np.ndarray) -> Any:
        chain = indices[0]
        settings = words, np.int64(chain), np.float64(acceptance), warmup, samples
        found = _chain(density, mode, root, starts[chain], *settings)
        return jax.tree.map(lambda values: np.asarray(values)[None], found)

    values, steps = in_batches(run, chains, 1, progress=False)
    names = [layout.names[index] for index in free]
    centre = values_of(model)
    centre[free] = values[..., free].mean(axis=(0, 1))
    described = dict(zip(names, prior.descriptions, strict=True))
    result = Posterior(
        layout.build(centre), data, described, values, steps, tuple(problem.cautions)
    )
    if layout.has_user_code:
        result.model.verify(data)
    for message in result.messages:
        warnings.warn(message, FitWarning, stacklevel=3)
    return result


def _edges(model: Any, blocks: tuple[Block, ...]) -> dict[str, float]:
    """Values above which the likelihood is zero. A sampler must not run into such a wall."""
    found = model.edge_estimates(blocks) if hasattr(model, "edge_estimates") else {}
    return {name: float(value) for name, value in found.items()}


class _Density(eqx.Module):
    """The log posterior, up to a constant, in unbounded coordinates."""

    layout: Layout = eqx.field(static=True)
    values: Any
    free: Any
    prior: Prior
    blocks: tuple[Block, ...]

    def natural(self, point: Array) -> Array:
        return self.values.at[self.free].set(self.prior.constrain(point)[0])

    def __call__(self, point: Array) -> Array:
        def plain(point: Array) -> Array:
            model = self.layout.build(self.natural(point))
            likelihood = sum(block_log_likelihood(model, block) for block in self.blocks)
            return likelihood + self.prior.constrain(point)[1]

        # A user's code may hide a NaN behind a mask, which only reverse mode lets through.
        forward = self.layout.has_user_code and point.size <= _MOST_FORWARD
        return _with_forward_gradient(plain)(point) if forward else plain(point)


def _with_forward_gradient(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    def rule(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        gradient, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(*primals)
        return value, gradient @ tangents[0]

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(rule)
    return wrapped


@eqx.filter_jit
def _value_and_gradient(density: _Density, point: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda point: density(point))(point)


def _survey(
    density: _Density, problem: Problem, chains: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mode, a root of the covariance there, and scattered starts in units of that root."""
    from scipy.optimize import approx_fprime, minimize

    prior, free, coordinates = density.prior, density.free, problem.coordinates
    unit = np.where(np.isinf(prior.lower) & np.isinf(prior.upper), coordinates.size[free], 1.0)

    def depth(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = jax.device_get(_value_and_gradient(density, scaled * unit))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e300, np.zeros(len(free))
        return -float(value), -gradient * unit

    # The search for the maximum likelihood has been near every peak.
    search = problem.search
    seen = [search.best.x, problem.setup.route.starts[0], *search.scouted.x[search.scouted.settled]]
    with np.errstate(all="ignore"):
        natural = [density.values, *map(coordinates.natural, seen)]
        points = np.array([0 * unit, *(prior.unconstrain(row[free]) / unit for row in natural)])
        depths = np.array([depth(point)[0] for point in points])
        if depths.min() == 1e300:
            problem.model.verify(problem.data)
            raise ModelError(
                "The posterior density or its gradient is not finite at any point tried. Check "
                "the priors, or give the model values at which both they and the data are possible."
            )
        found = minimize(depth, points[depths.argmin()], jac=True, method="BFGS")
        curvature = np.atleast_2d(approx_fprime(found.x, lambda x: depth(x)[1], 1e-6))
    sizes, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    root = directions / np.sqrt(np.maximum(np.abs(sizes), 0.1))

    plausible = points[depths < found.fun + _PLAUSIBLE]
    plausible = np.linalg.solve(root, (plausible - found.x).T).T
    starts = [np.zeros(len(free))]
    while len(starts) < chains:
        # Each further chain starts as far as it can from the others, so that R-hat can tell.
        distances = np.linalg.norm(plausible[:, None] - np.array(starts), axis=-1).min(axis=1)
        starts.append(plausible[distances.argmax()] if len(plausible) else starts[0])
    moved = np.array(starts) + random.normal(size=(chains, len(free)))
    sound = np.array([depth(found.x + root @ start)[0] < 1e300 for start in moved])
    return found.x * unit, unit[:, None] * root, np.where(sound[:, None], moved, starts)


@eqx.filter_jit
def _chain(
    density: _Density,
    mode: Array,
    root: Array,
    start: Array,
    words: Array,
    chain: Array,
    acceptance: Any,
    warmup: int,
    samples: int,
) -> tuple[Array, dict[str, Array]]:
    import blackjax
    from blackjax.adaptation.base import get_filter_adapt_info_fn

    def log_density(position: Array) -> Array:
        return density(mode + root @ position)

    tuning_key, key = jax.random.split(jax.random.fold_in(as_key(words), chain))
    (state, tuned), _ = blackjax.window_adaptation(
        blackjax.nuts,
        log_density,
        is_mass_matrix_diagonal=start.size > _MOST_WITH_A_DENSE_METRIC,
        target_acceptance_rate=acceptance,
        adaptation_info_fn=get_filter_adapt_info_fn(),
    ).run(tuning_key, start, warmup)
    sampler = blackjax.nuts(log_density, **tuned)

    def step(state: Any, key: Array) -> tuple[Any, Any]:
        state, info = sampler.step(key, state)
        kept = {  # by ArviZ's names
            "diverging": info.is_divergent,
            "energy": info.energy,
            "lp": state.logdensity,
            "acceptance_rate": info.acceptance_rate,
            "n_steps": jnp.asarray(info.num_integration_steps),
        }
        return state, (density.natural(mode + root @ state.position), kept)

    return lax.scan(step, state, jax.random.split(key, samples))[1]
