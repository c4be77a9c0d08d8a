"""The mean life of each baseline that has one in closed form."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from .._core.errors import ModelError
from . import distributions
from .baseline import AbstractBaseline


def _if_heavy(
    life: distributions.LogLogistic | distributions.ParetoII, mean: Callable[[Array], Array]
) -> Array:
    """Under a tail that falls as t**-shape, there is a mean only for a shape above 1."""
    light = life.shape > 1
    return jnp.where(light, life.scale * mean(jnp.where(light, life.shape, 2.0)), jnp.inf)


_MEANS: dict[type, Callable[[Any], Array]] = {
    distributions.Exponential: lambda x: 1 / jnp.asarray(x.rate),
    distributions.Weibull: lambda x: x.scale * jnp.exp(gammaln(1 + 1 / x.shape)),
    distributions.PowerLaw: lambda x: jnp.exp(gammaln(1 + 1 / x.shape) - jnp.log(x.rate) / x.shape),
    distributions.Gamma: lambda x: x.scale * jnp.asarray(x.shape),
    distributions.GeneralizedGamma: lambda x: (
        x.scale * jnp.exp(gammaln(x.nu + 1 / x.shape) - gammaln(x.nu))
    ),
    distributions.LogNormal: lambda x: x.scale * jnp.exp(x.shape**2 / 2),
    distributions.LogLogistic: lambda x: _if_heavy(x, lambda shape: 1 / jnp.sinc(1 / shape)),
    distributions.ParetoII: lambda x: _if_heavy(x, lambda shape: 1 / (shape - 1)),
}


def mean_life(baseline: AbstractBaseline) -> Array:
    """The mean time to the first failure, which is infinite if the tail is too heavy."""
    if type(baseline) not in _MEANS:
        raise ModelError(
            f"The mean of {type(baseline).__name__} has no closed form. Use the median, life(0.5)."
        )
    return _MEANS[type(baseline)](baseline)
