"""The log-likelihood of one data set, block by block, on all the cores and devices there are."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._core.devices import cores
from .._core.layout import Layout
from .._core.precision import double_precision
from .._data.history import Block, Records
from .._models.model import system_terms
from .compiling import quick_to_run
from .coordinates import Coordinates
from .derivatives import evaluate
from .newton import Point
from .packing import Packing, pack

Evaluator = Callable[[np.ndarray], np.ndarray]

# Below this many rows, handing work to other threads or devices costs more than it saves.
_ROWS_WORTH_SHARING = 4096
_TINY_CELLS = 1024


class Objective:
    """Blocks stay on their devices, and each shape of block compiles once for a model."""

    def __init__(self, layout: Layout, records: Records, is_sample: bool = False) -> None:
        self.layout, self.records, self.is_sample = layout, records, is_sample
        self.rows = int(records.lengths.sum())
        large = self.rows >= _ROWS_WORTH_SHARING
        self.devices = jax.device_count() if large and len(records.lengths) > 1 else 1
        blocks = (block._replace(systems=None) for block in records.blocks(self.devices))
        self.blocks = list(map(self._place, blocks) if large else blocks)
        self._threads = min(cores(), len(self.blocks)) if large and self.devices == 1 else 1

    @property
    def is_tiny(self) -> bool:
        """Whether an evaluation costs less than the call that asks for it."""
        first = jax.tree.leaves(self.blocks[0].records)[0]
        return len(self.blocks) == 1 and first.size <= _TINY_CELLS * (3 if self.is_sample else 1)

    def evaluator(self, coordinates: Coordinates) -> Evaluator:
        """A function from x to the packed `Point` there."""
        packing, constants = Packing.of(coordinates), pack(coordinates)
        compiled = _compiled(self.layout, packing)

        def at(x: np.ndarray) -> np.ndarray:
            total = self._sum(compiled, np.concatenate([x, constants]))
            return np.concatenate([x, total])

        return at

    def score_products(self, coordinates: Coordinates, x: np.ndarray) -> np.ndarray:
        """The sum over systems of the score's outer product, in the solver's coordinates."""
        return self._sum(functools.partial(_score_products, self.layout, coordinates), x)

    def _sum(self, function: Callable[[Any, Block], Array], argument: np.ndarray) -> np.ndarray:
        if len(self.blocks) == 1:
            return np.asarray(function(argument, self.blocks[0]))

        # Each thread takes the next block when it is free. The longest histories come first.
        waiting, parts = enumerate(self.blocks), list[Any]([None] * len(self.blocks))

        @double_precision
        def work() -> None:
            for index, block in waiting:
                parts[index] = np.asarray(function(argument, block))

        others = [worker_pool().submit(work) for _ in range(1, self._threads)]
        work()
        for other in others:
            other.result()
        with np.errstate(all="ignore"):
            return np.sum(parts, axis=0)

    def _place(self, block: Block) -> Block:
        if self.devices == 1:
            return jax.device_put(block)
        mesh = Mesh(np.array(jax.devices()), ("systems",))

        def spread(values: np.ndarray) -> Array:
            sharding = NamedSharding(mesh, PartitionSpec(*[None] * (values.ndim - 1), "systems"))
            return jax.make_array_from_callback(values.shape, sharding, values.__getitem__)

        return jax.tree.map(spread, block)


def unpack_point(vector: Any, size: int) -> Point:
    hessian = vector[2 * size + 1 :].reshape(size, size)
    return Point(vector[:size], vector[size], vector[size + 1 : 2 * size + 1], hessian)


@functools.lru_cache(maxsize=256)
def _compiled(layout: Layout, packing: Packing) -> Callable[[Any, Block], Array]:
    def fit_derivatives(vector: Array, block: Block) -> Array:
        x, coordinates = vector[: layout.size], packing.unpack(vector[layout.size :])
        return pack(evaluate(layout, coordinates, x, (block,))[1:])

    return quick_to_run(fit_derivatives)


def score_products(layout: Layout, coordinates: Coordinates, x: Array, block: Block) -> Array:
    scores = jax.jacfwd(lambda x: system_terms(layout.build(coordinates.natural(x)), block))(x)
    return scores.T @ (block.weights[:, None] * scores)


_score_products = jax.jit(score_products, static_argnums=0)


@functools.cache
def worker_pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), "jaxrel")
