"""Keeping compiled programs from one process to the next."""

import os
from pathlib import Path

import jax


def enable_compilation_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep JAX's compiled programs on disk, so that later processes skip their compilation.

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
    """
    import platformdirs
    from jax.experimental.compilation_cache import compilation_cache

    current = jax.config.values["jax_compilation_cache_dir"]
    chosen = os.fspath(folder or current or platformdirs.user_cache_dir("jaxrel", appauthor=False))
    if "://" not in chosen:
        chosen = os.path.abspath(os.path.expanduser(chosen))
        os.makedirs(chosen, mode=0o700, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", chosen)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
    # JAX decides at its first compilation whether there is a cache; make it decide again.
    compilation_cache.reset_cache()
    return Path(chosen)
