"""What the bootstrap and a posterior share: targets over many rows of parameter values."""

import jax
import numpy as np
from jax import Array

from .._core.arrays import Numbers
from .._core.keys import Key, generator, key_words, whole_number
from .._core.layout import Layout
from .._pure.targets import Target, TargetFunction, as_function
from .._runtime.programs import Program

_ROWS_AT_ONCE = 256  # a fixed number, so that one compilation serves any number of draws


def target_values(layout: Layout, target: Target, rows: np.ndarray) -> np.ndarray:
    """A target at each row of a (count, parameters) matrix."""
    function = as_function(layout, target)
    if isinstance(target, str):
        return np.asarray(function(rows.T).T)
    width = 1 if len(rows) == 1 else _ROWS_AT_ONCE
    filled = np.resize(rows, (-(-len(rows) // width), width, layout.size))
    return np.concatenate([_at_each(function, part) for part in filled])[: len(rows)]


@Program
def _at_each(function: TargetFunction, rows: Array) -> Numbers:
    return jax.vmap(function)(rows)


def some_rows(rows: np.ndarray, count: int, key: Key) -> np.ndarray:
    """`count` of the rows in random order; none comes twice before all have come once."""
    order = generator(key_words(key), 0).permutation(len(rows))
    return rows[np.resize(order, whole_number("count", count))]


def quantiles(values: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    """Along the first axis, at a share for each element; interpolated unless that meets inf."""
    ordered = np.sort(values, axis=0)
    shares = np.broadcast_to(shares, values.shape[1:])
    position = np.clip(np.nan_to_num(shares) * (len(values) + 1) - 1, 0, len(values) - 1)
    below, above = (
        np.take_along_axis(ordered, end(position).astype(int)[None], axis=0)[0]
        for end in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        between = below + position % 1 * (above - below)
    nearest = np.where(position % 1 < 0.5, below, above)
    found = np.where(np.isfinite(between), between, nearest)
    return np.where(np.isnan(shares) | np.isnan(values).any(axis=0), np.nan, found)


def range_of(layout: Layout, target: Target) -> tuple[float, float]:
    """The range of a parameter. Draws cannot show that of a function."""
    if isinstance(target, str):
        return layout.named(target).domain.bounds
    return -np.inf, np.inf
