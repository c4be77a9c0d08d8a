"""Array types, and the choice between NumPy and JAX for code that runs on both."""

from types import ModuleType
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

Numbers: TypeAlias = Array | np.ndarray  # NumPy's on the host, JAX's in compiled code
Real: TypeAlias = Numbers | float
Vector: TypeAlias = Float[Numbers, "parameters"]
Flags: TypeAlias = Bool[Numbers, "parameters"]
Matrix: TypeAlias = Float[Numbers, "parameters parameters"]


def namespace(*arrays: object) -> ModuleType:
    """NumPy on the host, where each eager JAX call would compile; JAX in compiled code."""
    for array in arrays:
        if type(array) is not np.ndarray and isinstance(array, jax.Array):  # the second is slow
            return jnp
    return np


def is_traced(tree: object) -> bool:
    """Whether any leaf is a tracer of `jit`, `vmap` or `grad`, and so has no value to read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def along_first(vector: Numbers, like: Numbers) -> Numbers:
    """Give a vector trailing axes, so that it broadcasts along the first axis of `like`."""
    return vector if like.ndim == 1 else vector.reshape(-1, *[1] * (like.ndim - 1))


def with_entries(vector: Numbers, positions: list[int], values: Real) -> Numbers:
    """A copy of a vector with some entries replaced."""
    if namespace(vector, values) is jnp:
        return jnp.asarray(vector).at[np.array(positions)].set(jnp.ravel(values))
    copy = np.array(vector)
    copy[positions] = np.ravel(values)
    return copy


def first_of_each(labels: np.ndarray) -> np.ndarray:
    """The position at which each different label first occurs, in the order of the labels."""
    _, positions = np.unique(labels, return_index=True)
    return positions
