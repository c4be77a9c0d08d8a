"""Executables on disk. Unlike JAX's cache, this spares a new process the tracing too.

An entry's name is a hash of all that its code depends on: this package's source, the versions,
the processor, the settings and the arguments' structure. A program with a user's code in it has
no such hash, and is left to JAX's cache.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Hashable
from pathlib import Path
from types import FunctionType, NotImplementedType

import equinox as eqx
import jax
import numpy as np

from .._core.atomic import write_atomically
from .._core.backend import default_device

_TRUSTED = ("jaxrel", "jax", "jaxlib", "equinox", "numpy", "builtins", "collections", "copyreg")

_DIGEST_BYTES = 32  # a file starts with the SHA-256 of the rest

folder: Path | None = None  # set by `enable_compilation_cache`


def kept(key: Hashable, build: Callable[[str], jax.stages.Compiled]) -> jax.stages.Compiled:
    """Load the executable of a key from the folder if it is there and whole, or build and save it.

    `build` takes a tag to append to the compiled function's name.
    """
    if folder is None or jax.device_count() > 1:
        return build("")
    name = _name_of(key)
    if name is None:
        return build("")
    from jax.experimental import serialize_executable

    path = folder / f"{name}.executable"
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if hashlib.sha256(payload).digest() == digest:
            device = _device_in_use()
            code, taken, given = pickle.loads(payload)
            loaded = serialize_executable.deserialize_and_load(
                code, taken, given, backend=device.client, execution_devices=[device]
            )
            with contextlib.suppress(OSError):
                path.touch()  # pruning goes by the time of last use
            return loaded
    # What JAX's cache gives back cannot be saved again, so a name of its own passes that cache by.
    tag = f"_{secrets.token_hex(6)}"
    compiled = build(tag)
    with contextlib.suppress(OSError, ValueError, NotImplementedError, pickle.PicklingError):
        for unused in folder.glob(f"jit_*{tag}-*"):
            unused.unlink()
        # A routine of LAPACK's is looked up when a program is lowered, which loading skips.
        if "lapack" not in (compiled.as_text() or "lapack"):
            stream = io.BytesIO()
            _KeepingSentinels(stream).dump(serialize_executable.serialize(compiled))
            content = stream.getvalue()
            write_atomically(path, hashlib.sha256(content).digest() + content)
    return compiled


def _device_in_use() -> jax.Device:
    chosen = default_device()
    return chosen if isinstance(chosen, jax.Device) else jax.devices(chosen)[0]


class _KeepingSentinels(pickle.Pickler):
    """The tree of an Equinox module holds a sentinel, which must load as the same object."""

    def reducer_override(self, value: object) -> str | NotImplementedType:
        home = type(value).__module__
        if not home.startswith("equinox") or isinstance(value, type):
            return NotImplemented
        names = (name for name, known in vars(sys.modules[home]).items() if known is value)
        return next(names, NotImplemented)


class _Fingerprint(pickle.Pickler):
    """A pickler that refuses a user's code, whose source the name of an entry does not cover."""

    def reducer_override(self, value: object) -> NotImplementedType:
        owner = value if isinstance(value, type | FunctionType) else type(value)
        if str(owner.__module__).partition(".")[0] not in _TRUSTED:
            raise pickle.PicklingError("a user's code")
        return NotImplemented


def _name_of(key: Hashable) -> str | None:
    """Return the file name of a key, or None if the key holds a user's code."""
    stream = io.BytesIO()
    pickler = _Fingerprint(stream)
    pickler.fast = True  # no memo, so that equal keys give equal bytes
    try:
        pickler.dump(key)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    settings = sorted(item for item in jax.config.values.items() if "cache" not in item[0])
    environment = _environment(_device_in_use())
    return hashlib.sha256(environment + repr(settings).encode() + stream.getvalue()).hexdigest()


@functools.cache
def _environment(device: jax.Device) -> bytes:
    """Hash this package's source, the versions and the machine."""
    import jaxlib

    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    versions = sys.version, jax.__version__, jaxlib.__version__, eqx.__version__, np.__version__
    processor = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    machine = device.device_kind, device.client.platform_version, processor, os.cpu_count()
    digest.update(repr((versions, machine, os.environ.get("XLA_FLAGS"))).encode())
    return digest.digest()
