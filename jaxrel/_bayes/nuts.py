"""The posterior of any model, by the no-U-turn sampler."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from .._core.backend import on_host
from .._core.coordinates import Bounds
from .._core.errors import ModelError, warn
from .._core.keys import Key, generator, key_words, whole_number
from .._core.layout import Layout, values_of
from .._data.history import Block
from .._data.names import listed
from .._execution.devices import in_batches
from .._execution.problem import Problem
from .._models.consistency import verify_model
from .._models.likelihood import log_likelihood
from .._models.model import AbstractModel
from .._pure.setup import Fixed, prepare_model
from .._runtime.programs import Program
from .chains import Posterior
from .density import Density
from .priors import read_priors
from .sampler import Whitened, run_chain
from .survey import survey


@on_host
def posterior(
    model: AbstractModel,
    data: Any,
    *,
    priors: Mapping[str, Any] | Callable[[Any], Any],
    key: Key = 0,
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
        By parameter name, on the natural scale: a frozen SciPy distribution such as
        `scipy.stats.gamma(2, scale=3)`; a baseline, read as a lifetime distribution; or a JAX log
        density, as a function or as the `log_prob` of an object. A prior is cut to the parameter's
        range, unless its own is finite. A parameter with a finite range is uniform by default.
        Or one JAX function of the model, which gives the joint log density of all parameters on
        their natural scale.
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

    Examples
    --------
    >>> from scipy import stats
    >>> fleet = jr.Fleet.from_times([[2, 5, 9], [4, 8]], end=10)
    >>> model = jr.RepairProcess(jr.Exponential())
    >>> post = jr.posterior(model, fleet, priors={"rate": stats.gamma(1)}, chains=2, warmup=200)
    >>> round(post.params["rate"], 1)  # exactly, it is 6 / 21
    0.3
    """
    words = key_words(key)
    chains = whole_number("chains", chains)
    samples = whole_number("samples", samples, least=10)
    warmup = whole_number("warmup", warmup, least=20)
    if not 0 < acceptance < 1:
        raise ValueError(f"acceptance must lie between 0 and 1, not {acceptance!r}.")
    model, records, held = prepare_model(model, data, fixed, recentre=False)
    layout = Layout.of(model)
    blocks = tuple(records.blocks())
    free = [index for index, name in enumerate(layout.names) if name not in held]
    if not free:
        raise ModelError("Every parameter is fixed, so there is nothing to sample.")
    prior, ranges = read_priors(
        layout, free, priors, bounds, _edges(model, blocks), values_of(model)
    )
    sampled = [i for i in free if prior.ties is None or not prior.ties.last_share[i]]
    density = Density(layout, values_of(model), np.array(sampled), prior, jax.device_put(blocks))
    problem = Problem(model, data, records, held, dict(bounds or {}))
    mode, root, starts = survey(density, problem, chains, generator(words, 0))

    def run(indices: np.ndarray) -> Any:
        chain = int(indices[0])
        found = run_chain(
            Whitened(density, mode, root), starts[chain], words, chain, acceptance, warmup, samples
        )
        return jax.tree.map(lambda values: values[None], found)

    request = (
        words,
        records,
        density.values[np.isin(layout.names, held)],
        layout,
        prior,
        samples,
        warmup,
    )
    values, steps = in_batches(run, chains, 1, progress=False, request=lambda: request)
    names = [layout.names[index] for index in free]
    centre = values_of(model)
    centre[free] = values[..., free].mean(axis=(0, 1))
    described = dict(zip(names, prior.descriptions, strict=True))
    cautions = (*problem.cautions, *_left_flat(density, values, priors))
    mean = layout.build(centre)
    witness = float(log_likelihood(mean, data)) if layout.can_change else math.nan
    result = Posterior(mean, data, described, values, steps, cautions, ranges, witness)
    if layout.has_user_code:
        verify_model(result.model, data)
    for message in result.messages:
        warn(message)
    return result


def _left_flat(density: Density, values: np.ndarray, priors: object) -> list[str]:
    """A caution if a joint prior says nothing of a parameter whose range has no end."""
    if isinstance(priors, Mapping):
        return []
    prior = density.prior
    first_chain = values[0]
    rows = first_chain[:: max(len(first_chain) // 8, 1)][:8]  # a few draws, evenly spaced
    slopes = np.asarray(_prior_slopes(prior.joint[0], rows))[:, density.free]
    flat = (slopes == 0).all(axis=0) & ~np.isfinite(prior.upper - prior.lower)
    if not flat.any():
        return []
    names = listed(np.array(density.layout.names)[density.free][flat], show=str)
    return [f"The joint prior is flat in {names}, without end. The posterior may be improper."]


@Program
def _prior_slopes(prior: Callable[[jax.Array], jax.Array], rows: jax.Array) -> jax.Array:
    return jax.vmap(jax.jacfwd(lambda values: prior(values)))(rows)


def _edges(model: AbstractModel, blocks: tuple[Block, ...]) -> dict[str, float]:
    """Values above which the likelihood is zero. A sampler must not run into such a wall."""
    found = model._edge_estimates(blocks)
    return {name: float(value) for name, value in found.items()}
