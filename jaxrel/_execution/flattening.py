"""Small pytrees as one vector. A compiled call pays for each array, far more than for its size."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.arrays import namespace


class Flattening(NamedTuple):
    treedef: Any
    leaves: tuple[tuple[tuple[int, ...], Any], ...]  # shape and dtype

    @staticmethod
    def of(tree: Any) -> "Flattening":
        leaves, treedef = jax.tree.flatten(tree)
        return Flattening(treedef, tuple((leaf.shape, leaf.dtype) for leaf in leaves))

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for shape, _ in self.leaves)

    def unflatten(self, vector: Any) -> Any:
        leaves, start = [], 0
        for shape, dtype in self.leaves:
            stop = start + math.prod(shape)
            leaves.append(vector[start:stop].reshape(shape).astype(dtype))
            start = stop
        return jax.tree.unflatten(self.treedef, leaves)


def flatten(tree: Any) -> Any:
    leaves = jax.tree.leaves(tree)
    return namespace(*leaves).concatenate(leaves, axis=None, dtype=np.float64)
