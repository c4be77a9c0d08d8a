"""Integrals and inverses that compile, batch and differentiate."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .arrays import namespace

Tree = TypeVar("Tree")

_LOG_RANGE = 600.0  # roots are sought within exp(-600) and exp(600), well inside a float's range


def select(condition: ArrayLike, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees of one structure."""
    if type(condition) is np.bool_ or (type(condition) is np.ndarray and not condition.ndim):
        return if_true if condition else if_false
    xp = (
        np
        if type(condition) is np.ndarray and namespace(*jax.tree.leaves((if_true, if_false))) is np
        else jnp
    )
    return jax.tree.map(lambda a, b: a if a is b else xp.where(condition, a, b), if_true, if_false)


def while_loop(
    xp: ModuleType, goes_on: Callable[[Tree], Any], step: Callable[[Tree], Tree], state: Tree
) -> Tree:
    """`lax.while_loop` for JAX, and a plain loop for NumPy."""
    if xp is not np:
        return lax.while_loop(goes_on, step, state)
    with np.errstate(all="ignore"):
        while goes_on(state):
            state = step(state)
    return state


@functools.cache
def _tanh_sinh(step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return tanh-sinh quadrature on (0, 1). Its nodes reach 1e-60, for a singularity at zero."""
    # At the upper end, the nodes have come within rounding of 1.
    t = np.arange(-4.5, 3.2, step)
    growth = np.exp(np.pi * np.sinh(t))
    return growth / (1 + growth), step * np.pi * np.cosh(t) * growth / (1 + growth) ** 2


def integrate(
    function: Callable[[Array], Array], start: ArrayLike, length: ArrayLike, step: float = 0.1
) -> Array:
    """The integral of an elementwise, smooth function over [start, start + length].

    The nodes are held still under differentiation and the moving ends are added exactly, to
    second order, so no derivative is taken next to a singularity at zero.
    """
    start, length = jnp.broadcast_arrays(jnp.asarray(start, float), jnp.asarray(length, float))
    end = start + length
    still_start, still_length, still_end = map(lax.stop_gradient, (start, length, end))
    nodes, weights = _tanh_sinh(step)
    inside = function(still_start[..., None] + still_length[..., None] * nodes)
    return (
        still_length * jnp.sum(inside * weights, axis=-1)
        + (end - still_end) * function((end + still_end) / 2)
        - (start - still_start) * function(jnp.maximum((start + still_start) / 2, 1e-30))
    )


def invert(function: Callable[[Array], Array], target: ArrayLike, guess: ArrayLike = 1.0) -> Array:
    """The x >= 0 at which a scalar function that rises from 0 reaches `target`.

    The result is infinite if it never does, and NaN if the function is. Newton steps on a
    log-log scale are kept inside a bracket; derivatives follow from the implicit function.
    """
    target = jnp.asarray(target, float)

    def solve(excess: Callable[[Array], Array], guess: Array) -> Array:
        return _bracketed_newton(lambda x: excess(x) + target, target, guess)

    root = lax.custom_root(
        lambda x: function(x) - target,
        jnp.asarray(guess, float),
        solve,
        lambda linear, value: value / linear(1.0),
    )
    return jnp.where(target == 0, 0.0, root)


def _bracketed_newton(function: Callable[[Array], Array], target: Array, guess: Array) -> Array:
    """Solve by Newton's method in log x, with bisection whenever a step leaves the bracket."""

    def unfinished(carry: tuple[Any, ...]) -> Array:
        *_, done, steps = carry
        # Bisection alone narrows the whole range to 1e-13 in 54 steps. The rest is for Newton steps
        # between them.
        return ~done & (steps < 200)

    def improve(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        log_x, low, high, last_move, _, _, steps = carry
        x = jnp.exp(log_x)
        value, slope = jax.jvp(function, (x,), (x,))
        below = value < target  # an overflow counts as above
        low, high = jnp.where(below, log_x, low), jnp.where(below, high, log_x)
        newton = jnp.log(target / value) * value / slope
        inside = (log_x + newton >= low) & (log_x + newton <= high) & jnp.isfinite(slope)
        # After a few free steps, Newton steps must shrink nearly as fast as bisection would.
        shrinking = (steps < 8) | (jnp.abs(newton) < 0.7 * jnp.abs(last_move))
        move = jnp.where(inside & shrinking, newton, (low + high) / 2 - log_x)
        # Newton's method squares the error, so going on would only chase the function's rounding.
        done = jnp.abs(move) <= jnp.where(inside & shrinking, 1e-8, 1e-13)
        return log_x + move, low, high, move, value, done | jnp.isnan(move), steps + 1

    edge = jnp.asarray(_LOG_RANGE)
    first = jnp.clip(jnp.log(jnp.where(guess > 0, guess, 1.0)), 1 - edge, edge - 1)
    log_x, _, _, _, value, _, _ = lax.while_loop(
        unfinished, improve, (first, -edge, edge, edge, jnp.zeros_like(target), False, 0)
    )
    reached = jnp.abs(value - target) <= 1e-6 * target
    # Ending short of the target far out means saturation, possibly met by an overflow.
    never = ~reached & (log_x > 100)
    return jnp.where(never, jnp.inf, jnp.where(jnp.isnan(value), jnp.nan, jnp.exp(log_x)))
