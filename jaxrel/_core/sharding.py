"""Running under a user's `shard_map`."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

P = ParamSpec("P")
R = TypeVar("R")


def shard_by_shard(function: Callable[P, R]) -> Callable[P, R]:
    """For a function that never communicates, so that its loops may start from constants.

    `shard_map` tracks which values vary by device, and refuses a loop whose carry begins to. So
    the function runs with that check off, and all its results vary as its arguments do.
    While the check is on around it, it has derivatives in reverse mode only.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        if not jax.sharding.get_abstract_mesh().manual_axes:
            return function(*args, **kwargs)
        arrays, structure = eqx.partition((args, kwargs), eqx.is_array)
        leaves = [jnp.asarray(leaf) for leaf in jax.tree.leaves(arrays) if leaf.size]
        always = jnp.all(jnp.stack([(x.ravel()[0] == x.ravel()[0]) | True for x in leaves]))
        if jax.typeof(always) == jax.typeof(jnp.ones((), bool)):
            return function(*args, **kwargs)

        def of_arrays(arrays: Any) -> R:
            args, kwargs = eqx.combine(arrays, structure)
            return function(*args, **kwargs)

        # JAX cannot transpose the change of check itself, so the backward pass makes its own.
        @eqx.filter_custom_vjp
        def run(arrays: Any, always: Array) -> R:
            return _unchecked(of_arrays, arrays, always)

        @run.def_fwd
        def forward(_: object, arrays: Any, always: Array) -> tuple[R, None]:
            return run(arrays, always), None

        @run.def_bwd
        def backward(_: None, cotangents: R, __: object, arrays: Any, always: Array) -> Any:
            def pulled(both: tuple) -> Any:
                def product(arrays: Any) -> Array:
                    pairs = jax.tree.map(_product, both[1], of_arrays(arrays), is_leaf=_is_none)
                    return sum(jax.tree.leaves(pairs), jnp.zeros(()))

                return eqx.filter_grad(product)(both[0])

            return _unchecked(pulled, (arrays, cotangents), always)

        return run(_varying(arrays, always), always)

    return wrapped


def _unchecked(function: Callable[[Any], R], arrays: object, always: Array) -> R:
    whole = jax.sharding.PartitionSpec()
    without_check = functools.partial(
        jax.shard_map, in_specs=whole, out_specs=whole, check_vma=False
    )
    unmarked = without_check(lambda arrays: jax.tree.map(jnp.copy, arrays))(arrays)
    return _varying(without_check(function)(unmarked), always)


def _varying(tree: R, always: Array) -> R:
    return jax.tree.map(lambda values: jnp.where(always, values, values), tree)


def _product(cotangent: Array | None, value: Array) -> Array | None:
    return None if cotangent is None else jnp.vdot(cotangent, value)


def _is_none(node: object) -> bool:
    return node is None
