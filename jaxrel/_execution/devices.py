"""Spreading independent work over the cores, devices and hosts that there are."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._core.backend import on_cpu
from .._core.fingerprints import fingerprint
from .._core.progress import counting
from .._runtime.programs import Effort, Program
from .._runtime.threads import cores, side_by_side

_AXIS = "replicates"
Result = TypeVar("Result")


def map_leading(function: Callable[[Any], Any], items: Any, effort: Effort) -> Any:
    """`function(items)` as NumPy arrays, for a function that treats each item by itself.

    The leading axis is sharded over this host's devices, so its length must divide by their
    number. The function's own arrays are traced.
    """
    return jax.device_get(Program(mapping, effort)(function, items, _local_mesh()))


def mapped_leading(function: Callable[[Any], Any], effort: Effort) -> Callable[[np.ndarray], Any]:
    """For many calls of `map_leading` on arrays of one shape. Results stay on the device.

    The function's own arrays are sent there once.
    """
    ready: list[tuple[Callable[..., Any], list[Any]]] = []

    def run(items: np.ndarray) -> Any:
        if not ready:
            mesh = _local_mesh()
            compiled, arrays = Program(mapping, effort).prepare(function, items, mesh)
            everywhere = mesh and NamedSharding(mesh, PartitionSpec())
            ready.append((compiled, jax.device_put(arrays[:-1], everywhere)))
        compiled, own_arrays = ready[0]
        return compiled(*own_arrays, items)

    return run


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


def _local_mesh() -> Mesh | None:
    devices = jax.local_devices()
    return Mesh(np.array(devices), (_AXIS,)) if len(devices) > 1 else None


_thread = threading.local()


@contextlib.contextmanager
def on_this_host() -> Iterator[None]:
    """Keep this thread's work from the other hosts, each of which is busy with its own."""
    outer = is_alone()
    _thread.alone = True
    try:
        yield
    finally:
        _thread.alone = outer


def is_alone() -> bool:
    """Whether this thread is inside `on_this_host`."""
    return getattr(_thread, "alone", False)


def require_same_on_all_hosts(otherwise: str, *things: object) -> None:
    """Raise unless all hosts hold the same `things`. `otherwise` words the difference.

    Hosts share out one piece of work, so different ones would blend into a wrong answer.
    """
    if jax.process_count() == 1:
        return
    from jax.experimental.multihost_utils import process_allgather

    def rounded(leaf: object) -> object:
        # An estimate may differ in its last digits from one processor to another.
        is_real = eqx.is_inexact_array_like(leaf)
        return np.asarray(leaf, np.float32) if is_real else leaf

    leaves, structure = jax.tree.flatten(things)
    with np.errstate(over="ignore"):
        digest = fingerprint(structure, [*map(rounded, leaves)]).digest
    digests = process_allgather(np.frombuffer(bytes.fromhex(digest), np.uint8))
    others = np.flatnonzero((digests != digests[0]).any(axis=1))
    if others.size:
        raise ValueError(
            f"Hosts 0 and {others[0]} {otherwise}. Under jax.distributed all hosts share the work "
            "of one call, so each must make it with the same model, data and key. For separate "
            "work on each host, leave out jax.distributed.initialize."
        )


def in_batches(
    work: Callable[[np.ndarray], Result],
    count: int,
    batch: int,
    progress: bool | None = None,
    first: int | None = None,
    *,
    request: Callable[[], object],
    in_order: bool = False,
) -> Result:
    """`work(indices)` over range(count), on every host and core; every host gets all results.

    `work` gives a pytree of NumPy arrays with one leading entry for each index. A `first`
    batch of that size runs alone, so that a mistake shows at once. `request` gives what the work
    depends on, which all hosts must agree about. Batches that run `in_order` use one thread.
    """
    hosts, rank = (1, 0) if is_alone() else (jax.process_count(), jax.process_index())
    share = -(-count // hosts)
    indices = np.minimum(rank * share + np.arange(share), count - 1)
    batches = np.split(indices, range(first or batch, share, batch))
    run = functools.partial(_on_threads, work, batches, alone=bool(first), in_order=in_order)
    if hosts == 1:
        return run(False if is_alone() else progress)

    from jax.experimental.multihost_utils import process_allgather

    # The hosts connect at their first exchange, which waits only 30 s for one that is slow.
    require_same_on_all_hosts("were asked for different work", count, request())
    try:
        results = run(progress if rank == 0 else False)
    except Exception:
        process_allgather(np.array([True]))  # or the other hosts would wait for ever
        raise
    failed = process_allgather(np.array([False]))
    if failed.any():
        raise RuntimeError(f"The work failed on host {failed.argmax()}; see the error there.")
    return jax.tree.map(lambda values: values[:count], process_allgather(results, tiled=True))


def _on_threads(
    work: Callable[[np.ndarray], Result],
    batches: Sequence[np.ndarray],
    progress: bool | None,
    alone: bool,
    in_order: bool,
) -> Result:
    """Run this host's batches on its threads, the first by itself if `alone`, and join them."""
    results = [work(batches[0])] if alone else []
    rest = batches[len(results) :]
    # Two threads keep an accelerator busy: one prepares while the other waits.
    threads = max(2, cores() // jax.local_device_count()) if on_cpu() else 2
    threads = 1 if in_order else threads
    if rest:
        total = sum(map(len, batches))
        with counting(total, total - sum(map(len, rest)), " replicates", progress) as bar:
            calls = [functools.partial(work, indices) for indices in rest]
            results += side_by_side(calls, threads, lambda index: bar.update(len(rest[index])))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *results)
