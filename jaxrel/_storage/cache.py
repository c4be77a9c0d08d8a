"""Keeping compiled programs from one process to the next."""

import contextlib
import importlib
import os
import zlib
from pathlib import Path

import jax

from .._runtime import executables

# Room for some thousand programs, which is more than all built-in models take together.
_MOST_BYTES = 2**30


def enable_compilation_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled programs on disk, so that later processes skip their compilation.

    Those of built-in models skip their tracing too. A damaged entry is replaced, and beyond 1 GB
    those that were used least recently are removed.
    The setting holds for all JAX code in this process. The folder may be deleted at any time.

    Parameters
    ----------
    folder : path, optional
        Where to keep them. By default, the folder that JAX is already set to use (as by
        `JAX_COMPILATION_CACHE_DIR`), or else `jaxrel` in the user's cache folder. JAX runs what
        it finds there, so choose one that only you can write to.

    Returns
    -------
    Path
        The folder in use.

    Examples
    --------
    >>> folder = jr.enable_compilation_cache()  # doctest: +SKIP
    """
    import platformdirs
    from jax.experimental.compilation_cache import compilation_cache

    current = jax.config.values["jax_compilation_cache_dir"]
    chosen = os.fspath(folder or current or platformdirs.user_cache_dir("jaxrel", appauthor=False))
    if "://" not in chosen:
        chosen = os.path.abspath(os.path.expanduser(chosen))
        os.makedirs(chosen, mode=0o700, exist_ok=True)
        _remove_damaged(Path(chosen))
        _prune(Path(chosen))
    executables.folder = None if "://" in chosen else Path(chosen)
    jax.config.update("jax_compilation_cache_dir", chosen)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
    # JAX decides at its first compilation whether there is a cache; make it decide again.
    compilation_cache.reset_cache()
    return Path(chosen)


def _remove_damaged(folder: Path) -> None:
    """Delete the entries written since the last check that cannot be decompressed.

    JAX warns of an entry that it cannot read, but never writes over it.
    """
    stamp = folder / "checked"
    with contextlib.suppress(OSError):
        since = stamp.stat().st_mtime if stamp.exists() else 0.0
        stamp.touch()
        for entry in folder.glob("jit_*-cache"):
            if entry.stat().st_ctime >= since and not _decompresses(entry.read_bytes()):
                entry.unlink()


def _prune(folder: Path) -> None:
    """Remove the least recently used programs until the rest fit. Other files are left alone."""
    entries = []
    for path in (*folder.glob("*.executable"), *folder.glob("jit_*-cache")):
        with contextlib.suppress(OSError):  # another process may be pruning too
            found = path.stat()
            entries.append((max(found.st_atime, found.st_mtime), found.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > _MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()


def _decompresses(content: bytes) -> bool:
    """Whether a cache entry is whole. JAX compresses by Zstandard if it has that, else by zlib."""
    if not content.startswith(b"\x28\xb5\x2f\xfd"):  # Zstandard's magic number
        try:
            return bool(zlib.decompress(content))
        except zlib.error:
            return False
    for name in ("compression.zstd", "zstandard"):
        with contextlib.suppress(ImportError):
            zstd = importlib.import_module(name)
            try:
                return bool(zstd.decompress(content))
            except zstd.ZstdError:
                return False
    return True  # written by another Python, for which it may be sound
