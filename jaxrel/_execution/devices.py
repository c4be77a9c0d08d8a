"""Spreading independent work over the cores, devices and hosts that there are."""

import functools
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from .._core.backend import double_precision, on_cpu

_AXIS = "replicates"
_QUIET_SECONDS = 2.0


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_leading(function: Callable[[Any], Any], items: Any) -> Any:
    """`function(items)` as NumPy arrays, for a function that treats each item by itself.

    The leading axis is sharded over this host's devices, so its length must divide by their
    number. The function's own arrays are traced.
    """
    devices = tuple(jax.local_devices())
    return jax.device_get(mapping(function, items, _mesh(devices) if devices[1:] else None))


@eqx.filter_jit
def mapping(function: Callable[[Any], Any], items: Any, mesh: Mesh | None) -> Any:
    """The compiled part of `map_leading`."""
    arrays, structure = eqx.partition(function, eqx.is_array)

    def share(items: Any, arrays: Any) -> Any:
        return eqx.combine(arrays, structure)(items)

    if mesh is None:
        return share(items, arrays)
    # Each device runs its own loops to their end, with no word to the others.
    split, whole = PartitionSpec(_AXIS), PartitionSpec()
    return jax.shard_map(
        share, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )(items, arrays)


@functools.cache
def _mesh(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), (_AXIS,))


def in_batches(
    work: Callable[[np.ndarray], Any],
    count: int,
    batch: int,
    progress: bool | None = None,
    first: int | None = None,
) -> Any:
    """`work(indices)` over range(count), on every host and core; every host gets all results.

    `work` gives a pytree of NumPy arrays with one leading entry for each index. The first
    batch runs alone, so that two threads never compile one program; it may be made shorter.
    """
    hosts = jax.process_count()
    share = -(-count // hosts)
    indices = np.minimum(jax.process_index() * share + np.arange(share), count - 1)
    batches = np.split(indices, range(first or batch, share, batch))
    if hosts == 1:
        return _on_threads(work, batches, progress)

    from jax.experimental.multihost_utils import process_allgather

    try:
        results = _on_threads(work, batches, progress if jax.process_index() == 0 else False)
    except Exception:
        process_allgather(np.array([True]))  # or the other hosts would wait for ever
        raise
    if (failed := process_allgather(np.array([False]))).any():
        raise RuntimeError(f"The work failed on host {failed.argmax()}; see the error there.")
    return jax.tree.map(lambda values: values[:count], process_allgather(results, tiled=True))


def _on_threads(
    work: Callable[[np.ndarray], Any], batches: Sequence[np.ndarray], progress: bool | None
) -> Any:
    results = [work(batches[0])]
    if batches[1:]:
        pool = ThreadPoolExecutor(_workers())
        try:
            with _progress_bar(sum(map(len, batches)), len(batches[0]), progress) as bar:
                finished = pool.map(double_precision(work), batches[1:])
                for indices, result in zip(batches[1:], finished, strict=True):
                    results.append(result)
                    bar.update(len(indices))
        finally:
            pool.shutdown(cancel_futures=True)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *results)


def _workers() -> int:
    # Two threads keep an accelerator busy: one packs while the other waits.
    return max(2, cores() // jax.local_device_count()) if on_cpu() else 2


def _progress_bar(total: int, done: int, progress: bool | None) -> Any:
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        initial=done,
        unit=" replicates",
        delay=0 if progress else _QUIET_SECONDS,
        leave=False,
        disable=not (watched if progress is None else progress),
    )
