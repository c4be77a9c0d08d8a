"""Random keys, and the whole numbers that size a simulation."""

import jax
import numpy as np
from jax import Array

from .arrays import Numbers
from .backend import untraced

Key = int | Numbers


def key_words(key: Key) -> np.ndarray:
    """An int or a JAX key as two 32-bit words on the host. `n` and `jax.random.key(n)` agree."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        return np.array(divmod(int(key) % 2**64, 2**32), dtype=np.uint32)
    if isinstance(key, jax.Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        words = jax.random.key_data(key)
        if key.shape == ():
            return np.asarray(
                words if words.shape == (2,) else jax.random.bits(key, (2,), "uint32")
            )
    elif np.shape(key) == (2,) and np.asarray(key).dtype == np.uint32:
        return np.asarray(key)
    raise TypeError(f"key must be an int or a single JAX key, not {key!r}.")


def traced_key_words(key: Key) -> Numbers:
    """`key_words` for a key that may be a tracer."""
    if not isinstance(key, jax.core.Tracer):
        return untraced(key_words)(key)
    if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) and not key.shape:
        words = jax.random.key_data(key)
        return words if words.shape == (2,) else jax.random.bits(key, (2,), "uint32")
    if key.shape == (2,) and key.dtype == np.uint32:
        return key
    if not key.shape and key.dtype.kind in "iu":
        return jax.random.key_data(jax.random.key(key, impl="threefry2x32"))
    raise TypeError(f"key must be an int or a single JAX key, not {key!r}.")


def as_key(words: Numbers) -> Array:
    """The JAX key of `key_words`. Its generator is fixed, so draws ignore JAX's settings."""
    return jax.random.wrap_key_data(jax.numpy.asarray(words), impl="threefry2x32")


def system_keys(words: Numbers, replicates: Numbers, systems: Numbers) -> Array:
    """A key for each pair of a replicate and a system's position, which depends on nothing else."""
    fold_in, key = jax.random.fold_in, as_key(words)
    return jax.vmap(lambda i, j: fold_in(fold_in(key, i), j))(replicates, systems)


def replicate_keys(words: Numbers, replicates: Numbers) -> Array:
    """For each replicate, the key of what all its systems share. No system has that position."""
    return system_keys(words, replicates, np.full(len(replicates), 2**32 - 2, np.uint32))


def substream(words: np.ndarray, purpose: int) -> np.ndarray:
    """The words of another key, independent of this one."""
    return np.random.SeedSequence([*words.tolist(), purpose]).generate_state(2)


def generator(words: np.ndarray, replicate: int) -> np.random.Generator:
    """NumPy's generator for what one replicate draws on the host."""
    return np.random.default_rng(np.random.SeedSequence(words.tolist(), spawn_key=(replicate,)))


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return an argument as an int, or raise an error that names it."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number from {least} on, not {value!r}.")
    return int(value)
