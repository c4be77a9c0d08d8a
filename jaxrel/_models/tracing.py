"""Mistakes in a user's model that show as soon as JAX traces it, put in words of our own."""

import functools
from typing import Any

import jax
import numpy as np

from .._core.backend import double_precision
from .._core.errors import ModelError
from .._core.layout import Layout, is_built_in, parts_of
from .._data.history import Records

_TRIAL_ROWS = 4  # any length above 1 tells a sum from an array of terms

_ADVICE: dict[type[Exception], str] = {
    jax.errors.TracerArrayConversionError: (
        "calls NumPy or SciPy on a parameter or on the data. Use jax.numpy and jax.scipy, as in "
        "jnp.log for np.log, and make a NumPy table a JAX array before indexing it."
    ),
    jax.errors.TracerBoolConversionError: (
        "branches on a parameter or on the data with if, and, or, min or max. Use jnp.where, &, "
        "|, jnp.minimum and jnp.maximum."
    ),
    jax.errors.NonConcreteBooleanIndexError: (
        "selects rows with a mask, which gives an array of unknown length. Keep every row, as in "
        "jnp.sum(jnp.where(history.failed, terms, 0.0))."
    ),
    jax.errors.TracerIntegerConversionError: (
        "uses a parameter or the data as a Python integer, as in range() or the index of a list. "
        "Use a JAX array, or declare a constant with eqx.field(static=True)."
    ),
    jax.errors.ConcretizationTypeError: (
        "turns a parameter or the data into a Python number, as float() and the math module do. "
        "Use jax.numpy, as in jnp.log for math.log."
    ),
}


def require_traceable(model: Any, records: Records) -> None:
    """Raise a `ModelError` unless JAX can trace the log-likelihood of a system to one number."""
    if is_built_in(model):
        return
    block = records.block(np.zeros(1, int), _TRIAL_ROWS, 1)
    leaves, structure = jax.tree.flatten(block.records)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape[:-1], leaf.dtype) for leaf in leaves)
    _trace(Layout.of(model), structure, shapes)


@functools.lru_cache(maxsize=256)
@double_precision
def _trace(layout: Layout, structure: Any, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> None:
    """Trace the log-likelihood on shapes alone, and turn JAX's errors into advice."""

    def log_likelihood(values: jax.Array, leaves: tuple[jax.Array, ...]) -> Any:
        return layout.build(values).system_log_likelihood(structure.unflatten(leaves))

    model = layout.build(np.zeros(layout.size))
    try:
        result = jax.eval_shape(log_likelihood, np.zeros(layout.size), shapes)
    except tuple(_ADVICE) as error:
        advice = next(text for kind, text in _ADVICE.items() if isinstance(error, kind))
        own = [part for part in parts_of(model) if not type(part).__module__.startswith("jaxrel.")]
        names = " or ".join(dict.fromkeys(type(part).__name__ for part in own))
        raise ModelError(f"The code of {names} {advice}") from error
    method = f"{type(model).__name__}.system_log_likelihood"
    if not isinstance(result, jax.ShapeDtypeStruct):
        raise ModelError(f"{method} must return one number, not {type(result).__name__}.")
    if result.shape:
        raise ModelError(
            f"{method} must return one number, not an array of shape {result.shape}. Sum over the "
            f"rows, with jnp.sum. {FOR_A_BATCH}"
        )


FOR_A_BATCH = (
    "For a batch of models, map the functions of jaxrel.pure over it with jax.vmap, or give a "
    "study grid=."
)
