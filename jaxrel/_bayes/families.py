"""What a user gives as the prior of one parameter, as a JAX log density with its support."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import softplus
from jax.scipy.special import xlog1py, xlogy

from .._core.arrays import Numbers
from .._core.errors import ModelError, warn
from .._parts.baseline import AbstractBaseline


def _normal(z: Array, *_: Array) -> Array:
    return -(z**2) / 2


def _cauchy(z: Array) -> Array:
    return -jnp.log1p(z**2)


# Log densities of SciPy's standard forms, up to a constant, inside their support.
_FAMILIES: dict[str, Callable[..., Array]] = {
    "beta": lambda z, a, b: xlogy(a - 1, z) + xlog1py(b - 1, -z),
    "cauchy": _cauchy,
    "chi2": lambda z, df: xlogy(df / 2 - 1, z) - z / 2,
    "expon": lambda z: -z,
    "gamma": lambda z, a: xlogy(a - 1, z) - z,
    "halfcauchy": _cauchy,
    "halfnorm": _normal,
    "invgamma": lambda z, a: -(a + 1) * jnp.log(z) - 1 / z,
    "laplace": lambda z: -jnp.abs(z),
    "logistic": lambda z: -z - 2 * softplus(-z),
    "lognorm": lambda z, s: -((jnp.log(z) / s) ** 2) / 2 - jnp.log(z),
    "loguniform": lambda z, a, b: -jnp.log(z),
    "norm": _normal,
    "t": lambda z, df: -(df + 1) / 2 * jnp.log1p(z**2 / df),
    "truncnorm": _normal,
    "uniform": jnp.zeros_like,
    "weibull_min": lambda z, c: xlogy(c - 1, z) - z**c,
}


class _Family(eqx.Module):
    """The log density of a frozen SciPy distribution, up to a constant."""

    name: str = eqx.field(static=True)
    numbers: np.ndarray  # the shapes, then loc and scale

    def __call__(self, x: Numbers) -> Array:
        *shapes, loc, scale = self.numbers
        return _FAMILIES[self.name]((x - loc) / scale, *shapes)


class _Lifetime(eqx.Module):
    """The log density of a baseline, read as a lifetime distribution."""

    baseline: AbstractBaseline

    def __call__(self, x: Numbers) -> Array:
        return self.baseline.log_hazard(x) - self.baseline.cumulative_hazard(x)


class _Dirichlet(eqx.Module):
    concentrations: np.ndarray

    def __call__(self, shares: Array) -> Array:
        return xlogy(self.concentrations - 1, shares)


def is_function(prior: Any) -> bool:
    return callable(prior) and not isinstance(prior, type) and not hasattr(prior, "rvs")


def takes_the_whole_array(
    name: str, density: Callable[[Any], Any], shape: tuple[int, ...], span: np.ndarray
) -> bool:
    """Whether the prior of an array is of all elements at once, and not of each by itself.

    Both readings are tried. Where both run and agree, it makes no difference.
    """
    if not shape or isinstance(density, _Family | _Lifetime):
        return False
    if isinstance(density, _Dirichlet):
        if density.concentrations.shape != shape:
            raise ModelError(f"The Dirichlet prior of {name} needs one number for each share.")
        return True
    lower = span[0] if np.isfinite(span[0]) else min(span[1] - 2, -1)
    upper = span[1] if np.isfinite(span[1]) else lower + 2

    def total(function: Callable[[Any], Any], shape: tuple[int, ...]) -> np.ndarray | None:
        """At two trial points; None if the function cannot take them."""
        trials = np.random.default_rng(0).uniform(lower, upper, (2, *shape))
        try:
            return np.array([jnp.sum(function(jnp.asarray(trial))) for trial in trials])
        except (TypeError, ValueError, IndexError):
            return None

    whole = total(density, shape)
    each = total(lambda x: jax.vmap(density)(x.ravel()), shape)
    if whole is None or each is None:
        return whole is not None
    with np.errstate(invalid="ignore"):
        if np.isclose(whole[1] - whole[0], each[1] - each[0], equal_nan=True):
            return False
    if total(density, (*shape[:-1], shape[-1] + 1)) is not None:
        warn(
            f"The prior of {name} runs on the whole array and on each element, and the two differ. "
            "It is taken to be of the whole array. For each element wrap it in jax.vmap; a joint "
            "prior, priors=lambda model: ..., leaves no doubt."
        )
    return True


def read_prior(name: str, prior: Any) -> tuple[Any, tuple[float, float], str]:
    """A prior's log density, support and description."""
    everywhere = (-math.inf, math.inf)
    if isinstance(prior, AbstractBaseline):
        return _Lifetime(prior), (0.0, math.inf), repr(prior)
    if hasattr(prior, "dist") and hasattr(prior, "kwds"):
        return _from_scipy(name, prior)
    if hasattr(prior, "alpha") and hasattr(prior, "logpdf"):  # as scipy.stats.dirichlet has
        return _Dirichlet(np.asarray(prior.alpha, float)), (0.0, 1.0), f"dirichlet({prior.alpha})"
    if hasattr(prior, "log_prob"):
        return prior.log_prob, everywhere, type(prior).__name__
    if is_function(prior):
        return prior, everywhere, getattr(prior, "__name__", type(prior).__name__)
    raise ModelError(
        f"The prior of {name} must be a frozen SciPy distribution such as scipy.stats.gamma(2, "
        "scale=3), a lifetime distribution such as LogNormal(1, 0.5), or a JAX log density; not "
        f"{prior!r}."
    )


def _from_scipy(name: str, prior: Any) -> tuple[_Family, tuple[float, float], str]:
    family = prior.dist.name
    if family not in _FAMILIES:
        raise ModelError(
            f"The prior of {name} is SciPy's {family}, which has no JAX form here. Use one of "
            f"{', '.join(_FAMILIES)}, or give its log density as a JAX function."
        )
    labels = [*(prior.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(labels, prior.args, strict=False)) | prior.kwds
    support = np.array(prior.support(), dtype=float)
    if support.shape != (2,) or np.isnan(support).any():
        raise ModelError(f"The prior of {name} needs single, valid numbers, not {given}.")
    numbers = np.array([({"loc": 0, "scale": 1} | given)[label] for label in labels], dtype=float)
    shown = ", ".join(f"{label}={value:g}" for label, value in given.items())
    return _Family(family, numbers), (support[0], support[1]), f"{family}({shown})"
