"""The mean life of each baseline that has one in closed form."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from .._core.errors import ModelError
from . import laws
from .baseline import AbstractBaseline


def _if_heavy(law: laws.LogLogistic | laws.ParetoII, mean: Callable[[Array], Array]) -> Array:
    """Under a tail that falls as t**-shape, there is a mean only for a shape above 1."""
    light = law.shape > 1
    return jnp.where(light, law.scale * mean(jnp.where(light, law.shape, 2.0)), jnp.inf)


_MEANS: dict[type, Callable[[Any], Array]] = {
    laws.Exponential: lambda law: 1 / jnp.asarray(law.rate),
    laws.Weibull: lambda law: law.scale * jnp.exp(gammaln(1 + 1 / law.shape)),
    laws.PowerLaw: lambda law: jnp.exp(gammaln(1 + 1 / law.shape) - jnp.log(law.rate) / law.shape),
    laws.Gamma: lambda law: law.scale * jnp.asarray(law.shape),
    laws.GeneralizedGamma: lambda law: (
        law.scale * jnp.exp(gammaln(law.nu + 1 / law.shape) - gammaln(law.nu))
    ),
    laws.LogNormal: lambda law: law.scale * jnp.exp(law.shape**2 / 2),
    laws.LogLogistic: lambda law: _if_heavy(law, lambda shape: 1 / jnp.sinc(1 / shape)),
    laws.ParetoII: lambda law: _if_heavy(law, lambda shape: 1 / (shape - 1)),
}


def mean_life(law: AbstractBaseline) -> Array:
    if type(law) not in _MEANS:
        raise ModelError(
            f"The mean of {type(law).__name__} has no closed form. Use the median, life(0.5)."
        )
    return _MEANS[type(law)](law)
