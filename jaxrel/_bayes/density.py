"""The log posterior density that a sampler explores."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import Numbers
from .._core.layout import Layout
from .._data.history import Block
from .._models.likelihood import block_log_likelihood
from .priors import Prior

_MOST_FORWARD = 12  # parameters; the cost of forward mode grows with their number


class Density(eqx.Module):
    """The log posterior, up to a constant, in unbounded coordinates."""

    layout: Layout = eqx.field(static=True)
    values: Any
    free: Any
    prior: Prior
    blocks: tuple[Block, ...]

    def natural(self, point: Numbers) -> Array:
        """Return the values of all parameters at an unbounded point."""
        plain, ties = self._plain(point), self.prior.ties
        return plain if ties is None else jnp.asarray(ties.values(plain))

    def point_of(self, values: Numbers) -> np.ndarray:
        """The inverse of `natural`, on the host."""
        plain = values if self.prior.ties is None else self.prior.ties.plain(values)
        return self.prior.unconstrain(plain[self.free])

    def _plain(self, point: Numbers) -> Array:
        constrained, _ = self.prior.constrain(point)
        return self.values.at[self.free].set(constrained)

    def __call__(self, point: Numbers) -> Array:
        def plain(point: Numbers) -> Array:
            values = self.natural(point)
            model = self.layout.build(values)
            likelihood = sum(block_log_likelihood(model, block) for block in self.blocks)
            joint = sum(term(values) for term in self.prior.joint)
            ties = self.prior.ties
            if ties is not None:  # its Jacobian is triangular
                slopes = jnp.diagonal(ties.jacobian(self._plain(point)))
                joint += jnp.sum(jnp.log(jnp.abs(slopes)))
            total = likelihood + joint
            _, log_prior = self.prior.constrain(point)
            return total + log_prior

        # A user's code may hide a NaN behind a mask, which only reverse mode lets through.
        forward = self.layout.has_user_code and point.size <= _MOST_FORWARD
        return _with_forward_gradient(plain)(jnp.asarray(point)) if forward else plain(point)


def _with_forward_gradient(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Make a function's gradient come from forward mode, even where reverse mode asks for it."""

    def rule(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        gradient, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(*primals)
        return value, gradient @ tangents[0]

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(rule)
    return wrapped
