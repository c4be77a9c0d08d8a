"""Steps of a search that differ between one data set and many.

With many, every array has one more axis at the end, with a *lane* for each data set.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._core.arrays import Numbers, along_first, namespace


def of_lanes(chosen: Numbers, tree: Any) -> Any:
    """Keep the lanes that are flagged."""
    return jax.tree.map(lambda values: values.compress(chosen, axis=-1), tree)


def recorded(tables: Any, ascent: Numbers, wanted: Numbers, entries: Any) -> Any:
    """Enter an ascent's results in tables by ascent, if `wanted`. Lanes are changed in place."""

    def record(table: Any, entry: Any) -> Any:
        if not ascent.ndim:
            here = (np.arange(len(table)) == ascent) & wanted
            return namespace(here).where(along_first(here, table), entry, table)
        lanes = np.flatnonzero(wanted)
        table[ascent[lanes], ..., lanes] = entry[..., lanes].T
        return table

    return jax.tree.map(record, tables, entries)


def changed_where(wanted: Numbers, usual: Any, function: Callable[..., Any], given: Any) -> Any:
    """Return `function(*given)` where it is `wanted`, and spare its cost elsewhere."""
    if namespace(wanted) is jnp:
        return lax.cond(wanted, lambda: function(*given), lambda: usual)
    if wanted.all() or not wanted.any():
        return function(*given) if wanted.any() else usual

    def merged(values: np.ndarray, new: np.ndarray) -> np.ndarray:
        values = values.copy()
        values[..., wanted] = new
        return values

    return jax.tree.map(merged, usual, function(*of_lanes(wanted, given)))
