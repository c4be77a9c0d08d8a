"""Running under a user's `shard_map`."""

import functools
from collections.abc import Callable
from typing import NoReturn, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

P = ParamSpec("P")
R = TypeVar("R")


def shard_by_shard(function: Callable[P, R]) -> Callable[P, R]:
    """Let a function that never communicates run under `shard_map`, with loops from constants.

    `shard_map` tracks which values vary by device, and refuses a loop whose carry begins to. So the
    function runs with that check off, and all its results vary as its arguments do. JAX cannot
    transpose that change, so derivatives need the check off outside as well. So does everything
    under a JAX that refuses a `shard_map` over no new axis, as 0.12 does.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        if not jax.sharding.get_abstract_mesh().manual_axes:
            return function(*args, **kwargs)
        arrays, structure = eqx.partition((args, kwargs), eqx.is_array)
        leaves = [jnp.asarray(leaf) for leaf in jax.tree.leaves(arrays) if leaf.size]
        # This is always true, but its type varies over every axis that any argument's does.
        always = jnp.all(jnp.stack([(x.ravel()[0] == x.ravel()[0]) | True for x in leaves]))
        if jax.typeof(always) == jax.typeof(jnp.ones((), bool)):
            return function(*args, **kwargs)

        def of_arrays(arrays: tuple) -> R:
            args, kwargs = eqx.combine(arrays, structure)
            return function(*args, **kwargs)

        whole = jax.sharding.PartitionSpec()
        unchecked = jax.shard_map(of_arrays, in_specs=whole, out_specs=whole, check_vma=False)

        @jax.custom_jvp
        def run(arrays: tuple) -> R:
            try:
                return unchecked(arrays)
            except ValueError as error:
                if "already manual" not in str(error):
                    raise
                raise TypeError(
                    "With this version of JAX, jaxrel runs under shard_map only if you give it "
                    "check_vma=False."
                ) from None

        @run.defjvp
        def _(*_: tuple) -> NoReturn:
            raise TypeError("To differentiate jaxrel under shard_map, give it check_vma=False.")

        return jax.tree.map(lambda values: jnp.where(always, values, values), run(arrays))

    return wrapped
