"""The log-likelihood of one data set, block by block, on all the cores and devices there are."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._core.backend import double_precision
from .._core.caching import cached
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.points import Point
from .._data.history import Block, Records
from .._data.packed import LONGEST_TO_PACK, pack_histories
from .._derivatives import by_rows
from .._derivatives.likelihood import evaluate, score_products
from .._models.likelihood import block_log_likelihood
from .compiling import quick_to_run
from .devices import cores
from .flattening import Flattening, flatten

Evaluator = Callable[[Any], np.ndarray | Array]

# Below this many rows, handing work to other threads or devices costs more than it saves.
_ROWS_WORTH_SHARING = 4096
_HEIGHTS_AT_ONCE = 256


class Objective:
    """The data stay on their devices, and each shape of them compiles once for a model."""

    def __init__(self, layout: Layout, records: Records) -> None:
        self.layout, self.records, self.rows = layout, records, int(records.lengths.sum())
        self._is_large = self.rows >= _ROWS_WORTH_SHARING
        self.devices = jax.device_count() if self._is_large and len(records.lengths) > 1 else 1

    @cached
    def blocks(self) -> list[Block]:
        return self._blocks_of(self.records)

    @cached
    def parts(self) -> list[Any]:
        """The data as `evaluate` takes them fastest: blocks, with short histories packed."""
        records, short = self.records, self.records.lengths <= LONGEST_TO_PACK
        suits = self.devices == 1 and by_rows.suits(self.layout, records.rows, LONGEST_TO_PACK)
        if records.small_shape or not suits or 2 * records.lengths[short].sum() < self.rows:
            return self.blocks
        others = [] if short.all() else self._blocks_of(records.among(~short))
        return [*others, *map(self._place, pack_histories(records.among(short)))]

    def evaluator(self, coordinates: Coordinates) -> Evaluator:
        """A function from x to the packed `Point` there. On few rows it does not wait for it."""
        compiled = _compiled(self.layout, Flattening.of(coordinates))
        constants = flatten(coordinates)

        def at(x: Any) -> np.ndarray | Array:
            if not self._is_large and len(self.parts) == 1:
                return compiled(x, constants, self.parts[0])
            x = np.asarray(x)
            total = self._sum(functools.partial(compiled, x), constants, self.parts)
            return np.concatenate([x, total[x.size :]])

        return at

    def heights(self, values: np.ndarray) -> np.ndarray:
        """The log-likelihood alone at each row of natural values."""
        filled = np.resize(
            values, (-(-len(values) // _HEIGHTS_AT_ONCE), _HEIGHTS_AT_ONCE, values.shape[1])
        )
        at = functools.partial(_heights, self.layout)
        return np.concatenate([self._sum(at, rows, self.blocks) for rows in filled])[: len(values)]

    def score_products(self, coordinates: Coordinates, x: np.ndarray) -> np.ndarray:
        """The sum over systems of the score's outer product, in the solver's coordinates."""
        products = functools.partial(_score_products, self.layout, coordinates)
        return self._sum(products, x, self.blocks)

    def _sum(self, function: Callable[..., Array], argument: Any, parts: list[Any]) -> np.ndarray:
        if len(parts) == 1:
            return np.asarray(function(argument, parts[0]))

        # Each thread takes the next part when it is free. The longest histories come first.
        waiting, results = enumerate(parts), list[Any]([None] * len(parts))
        threads = min(cores(), len(parts)) if self._is_large and self.devices == 1 else 1

        @double_precision
        def work() -> None:
            for index, part in waiting:
                results[index] = np.asarray(function(argument, part))

        others = [worker_pool().submit(work) for _ in range(1, threads)]
        work()
        for other in others:
            other.result()
        with np.errstate(all="ignore"):
            return np.sum(results, axis=0)

    def _blocks_of(self, records: Records) -> list[Block]:
        return [self._place(x._replace(systems=None)) for x in records.blocks(self.devices)]

    def _place(self, part: Any) -> Any:
        if self.devices == 1:
            return jax.device_put(part) if self._is_large else part
        mesh = Mesh(np.array(jax.devices()), ("systems",))

        def spread(values: np.ndarray) -> Array:
            sharding = NamedSharding(mesh, PartitionSpec(*[None] * (values.ndim - 1), "systems"))
            return jax.make_array_from_callback(values.shape, sharding, values.__getitem__)

        return jax.tree.map(spread, part)


def unflatten_point(vector: Any, size: int) -> Point:
    hessian = vector[2 * size + 1 :].reshape(size, size)
    return Point(vector[:size], vector[size], vector[size + 1 : 2 * size + 1], hessian)


@functools.lru_cache(maxsize=256)
def _compiled(layout: Layout, flattening: Flattening) -> Callable[..., Array]:
    def fit_derivatives(x: Array, constants: Array, part: Any) -> Array:
        return flatten(evaluate(layout, flattening.unflatten(constants), x, (part,)))

    return quick_to_run(fit_derivatives)


@functools.partial(jax.jit, static_argnums=0)
def _heights(layout: Layout, values: Array, block: Block) -> Array:
    def height(row: Array) -> Array:
        return block_log_likelihood(layout.build(row), block)

    return jax.lax.map(height, values, batch_size=16 if block.weights.size <= 128 else None)


_score_products = jax.jit(score_products, static_argnums=0)


@functools.cache
def worker_pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), "jaxrel")
