"""Small pytrees as one vector. A compiled call pays for each array, far more than for its size."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from .._core.arrays import Numbers, namespace


@dataclasses.dataclass(frozen=True)
class Flattening:
    """The structure of a pytree of arrays, with which to undo `flatten`."""

    treedef: PyTreeDef
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]  # shape and dtype

    @staticmethod
    def of(tree: object) -> "Flattening":
        leaves, treedef = jax.tree.flatten(tree)
        return Flattening(treedef, tuple((leaf.shape, leaf.dtype) for leaf in leaves))

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for shape, _ in self.leaves)

    def unflatten(self, vector: Numbers) -> Any:
        leaves = []
        start = 0
        for shape, dtype in self.leaves:
            stop = start + math.prod(shape)
            leaves.append(vector[start:stop].reshape(shape).astype(dtype))
            start = stop
        return jax.tree.unflatten(self.treedef, leaves)


def flatten(tree: object) -> Numbers:
    """Lay the arrays of a pytree end to end, as one vector of floats."""
    leaves = jax.tree.leaves(tree)
    return namespace(*leaves).concatenate(leaves, axis=None, dtype=np.float64)
