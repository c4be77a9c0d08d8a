"""Starting values and sizes of the parameters, for data in any unit."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.arrays import Real, Vector, namespace
from .._core.coordinates import Typical
from .._core.layout import Layout
from .._core.parameters import TimeScales
from .._data.history import Block
from .._models.likelihood import block_log_likelihood
from .._models.time_units import TimeUnits, defaults_of, is_users
from .._runtime.programs import Program

_DECADES = 10.0 ** np.arange(-12, 13)  # the multiples of its size at which a parameter is tried
_PASSES = 3  # over all such parameters, as the best decade of one depends on the others


def typical_values(
    layout: Layout, values: Vector, scales: TimeScales, sizes: Mapping[str, Real], units: TimeUnits
) -> Typical:
    """Return a start and a typical size for each parameter, in the data's unit of time.

    A user's default is taken to suit a history of length 1, and is rescaled to the data.
    """
    xp = namespace(values, *scales, *sizes.values())
    pairs = []
    stretch = xp.log(scales.age)
    for index, item in enumerate(layout.parameters):
        domain, start = item.domain, values[index]
        size: Real = 1.0
        if domain.start is not None:
            start = domain.start(scales)
            size = domain.size(scales) if domain.size else sizes.get(item.path, 1.0)
        elif is_users(item):
            defaults = defaults_of(layout)
            moved = stretch * (units.shift[index] + units.slopes[index] @ defaults)
            factor = xp.exp(moved if domain.kind == "positive" else stretch * units.power[index])
            start = defaults[index] * factor + (0.0 if domain.kind == "positive" else moved)
            size = (abs(defaults[index]) or 1.0) * factor
        pairs.append((start, start if domain.kind == "positive" else size))
    starts, magnitudes = xp.array(pairs, dtype=float).T
    real = np.array([item.domain.kind != "positive" for item in layout.parameters])
    centred = real & ((units.shift != 0) | units.slopes.any(axis=1))
    return Typical(starts, magnitudes, centred, stretch * units.slopes)


def with_magnitudes(
    layout: Layout,
    typical: Typical,
    unknown: np.ndarray,
    values: Vector,
    sample: Callable[[], Block],
) -> Typical:
    """Find, by the likelihood of a sample, the decade of each parameter whose unit is unknown.

    `values` holds the start of all the others.
    """
    fields = np.array([item.path.partition("[")[0] for item in layout.parameters])
    masks = np.array([unknown & (fields == name) for name in dict.fromkeys(fields[unknown])])
    start, size = _search_decades(layout, values, typical.size, masks, sample())
    xp = jnp if isinstance(start, jax.core.Tracer) else namespace(values, *typical)
    start = xp.where(unknown, xp.asarray(start), typical.start)
    size = xp.where(unknown, xp.asarray(size), typical.size)
    return typical._replace(start=start, size=size)


@Program
def _search_decades(
    layout: Layout, start: Array, size: Array, masks: Array, block: Block
) -> tuple[Array, Array]:
    """Improve the starts and sizes by a coordinate search over powers of ten.

    Each row of `masks` marks the parameters that move together.
    """
    logged = np.array([item.domain.kind == "positive" for item in layout.parameters])
    lower, upper = np.array([item.domain.bounds for item in layout.parameters]).T
    steps = np.concatenate([_DECADES, -_DECADES])[:, None] * size
    count = len(_DECADES)

    def improve(carry: tuple[Array, Array], mask: Array) -> tuple[tuple[Array, Array], None]:
        values, sizes = carry
        tried = jnp.where(mask, jnp.concatenate([values[None], steps, values + steps]), values)
        log_likelihoods = jax.vmap(lambda row: block_log_likelihood(layout.build(row), block))(
            tried
        )
        possible = jnp.isfinite(log_likelihoods) & jnp.all(
            (tried >= lower) & (tried <= upper), axis=1
        )
        log_likelihoods = jnp.where(possible, log_likelihoods, -jnp.inf)
        # The present values stay unless another decade gains more than 1 in log-likelihood.
        best = tried[jnp.argmax(log_likelihoods[: 1 + 2 * count].at[0].add(1.0))]
        # A step of typical size costs each system about one unit of log-likelihood.
        up, down = log_likelihoods[1 + 2 * count :].reshape(2, count)
        felt = log_likelihoods[0] - jnp.maximum(up, down) > jnp.sum(block.weights)
        reach = jnp.where(felt.any(), jnp.asarray(_DECADES)[jnp.argmax(felt)] * size / 3, sizes)
        return (best, jnp.where(mask, jnp.where(logged, best, reach), sizes)), None

    return lax.scan(improve, (start, size), jnp.tile(masks, (_PASSES, 1)))[0]
