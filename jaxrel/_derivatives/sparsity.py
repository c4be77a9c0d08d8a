"""Which coordinates of the solver each number of a model depends on, found by tracing."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.layout import Layout
from .._data.history import History
from .._models.time_units import time_units
from .sparse import Key, Reach, dependence, keys_of


def parameter_reaches(layout: Layout) -> list[Reach]:
    """List, for each parameter, its own coordinate and those that its unit of time ties it to."""
    coupled = (time_units(layout).slopes != 0) | np.eye(layout.size, dtype=bool)
    return [tuple(np.flatnonzero(row).tolist()) for row in coupled]


def state_slots(layout: Layout, history: History) -> list[tuple[int, Key]]:
    """The numbers of a process's state, each with the derivatives that need not be zero."""
    leaves, treedef = jax.tree.flatten(history)
    return _traced_slots(layout, treedef, tuple(leaf.dtype for leaf in leaves))


@functools.lru_cache(maxsize=256)
def _traced_slots(layout: Layout, treedef: Any, dtypes: tuple[Any, ...]) -> list[tuple[int, Key]]:
    def last_state(values: list[Array]) -> list[Array]:
        history = jax.tree.unflatten(treedef, [jnp.zeros(2, dtype) for dtype in dtypes])
        return numbers_of(layout.build(values)._states(history)[0])

    reaches = parameter_reaches(layout)
    return [
        (number, key)
        for number, parameters in enumerate(dependence(last_state, layout.size))
        for key in keys_of(tuple(sorted({i for index in parameters for i in reaches[index]})))
    ]


def numbers_of(state: Any) -> list[Array]:
    """Split a state into scalars. In one vector, each would depend on all that any other does."""
    return [leaf[index] for leaf in jax.tree.leaves(state) for index in np.ndindex(leaf.shape)]


def state_of(numbers: list[Array], like: Any) -> Any:
    """Rebuild a state of the structure of `like`. This is the inverse of `numbers_of`."""
    rest = iter(numbers)

    def fill(leaf: Array) -> Array:
        return jnp.array([next(rest) for _ in range(leaf.size)]).reshape(leaf.shape)

    return jax.tree.map(fill, like)
