"""Second derivatives that leave out what is known to be zero, and the lower half of a Hessian.

`Derivatives` hold a quantity and its derivatives, by the sorted coordinates that they are taken in:
() is the value, (i,) a slope and (i, j) a second derivative. A missing key stands for zero.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

Key = tuple[int, ...]
Derivatives = dict[Key, Any]
Reach = tuple[int, ...]  # the coordinates that a quantity depends on
Function = Callable[[list[Any]], Any]


def keys_of(reach: Reach) -> list[Key]:
    """List the keys of the value, the slopes and the second derivatives within a reach."""
    return [(), *zip(reach), *itertools.combinations_with_replacement(reach, 2)]


def push(function: Function, arguments: Sequence[Derivatives], reach: Reach) -> Derivatives:
    """The derivatives of `function` of a list, by `jax.jvp` twice for each pair in the reach.

    The pairs repeat the work that they have in common, and XLA merges it again.
    """

    def with_slope(both: list[Any]) -> Any:
        return _jvp(function, both[: len(arguments)], both[len(arguments) :])

    def at(*keys: Key) -> list[Any]:
        return [argument.get(key) for key in keys for argument in arguments]

    result: Derivatives = {}
    for i, j in itertools.combinations_with_replacement(reach, 2):
        (result[()], result[i,]), (_, result[i, j]) = _jvp(
            with_slope, at((), (i,)), at((j,), (i, j))
        )
    return result


def _jvp(function: Function, values: list[Any], tangents: list[Any]) -> tuple[Any, Any]:
    """`jax.jvp`, where a tangent of None is a zero that costs nothing."""

    def of_moved(moved: list[Any]) -> Any:
        return function(
            [old if new is None else new for old, new in zip(values, moved, strict=True)]
        )

    moved = [None if tangent is None else x for x, tangent in zip(values, tangents, strict=True)]
    return jax.jvp(of_moved, (moved,), (tangents,))


def dependence(function: Callable[[list[Array]], list[Array]], size: int) -> list[Reach]:
    """For each result of a function of `size` numbers, the arguments that can change it."""
    moved = []

    def trace() -> None:
        ones = [jnp.ones(())] * size
        for index in range(size):
            tangents = [one if k == index else None for k, one in enumerate(ones)]
            moved.append([x is not None for x in eqx.filter_jvp(function, (ones,), (tangents,))[1]])

    jax.eval_shape(trace)
    return [tuple(itertools.compress(range(size), flags)) for flags in zip(*moved, strict=True)]
