"""The posterior of any model, by the no-U-turn sampler."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.backend import on_host
from .._core.coordinates import Bounds
from .._core.errors import ModelError, warn
from .._core.keys import as_key, generator, key_words, whole_number
from .._core.layout import Layout, values_of
from .._data.history import Block
from .._execution.devices import in_batches
from .._execution.problem import Problem
from .._models.consistency import verify_model
from .._models.model import AbstractModel
from .._pure.setup import Fixed, prepare_model
from .chains import Posterior
from .density import Density
from .priors import read_priors
from .survey import survey

_MOST_WITH_A_DENSE_METRIC = 30


@on_host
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
    density = Density(layout, values_of(model), np.array(free), prior, jax.device_put(blocks))
    problem = Problem(model, data, records, held, dict(bounds or {}))
    mode, root, starts = survey(density, problem, chains, generator(words, 0))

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
        verify_model(result.model, data)
    for message in result.messages:
        warn(message)
    return result


def _edges(model: AbstractModel, blocks: tuple[Block, ...]) -> dict[str, float]:
    """Values above which the likelihood is zero. A sampler must not run into such a wall."""
    found = model.edge_estimates(blocks)
    return {name: float(value) for name, value in found.items()}


@eqx.filter_jit
def _chain(
    density: Density,
    mode: Any,
    root: Any,
    start: Any,
    words: Any,
    chain: Any,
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
