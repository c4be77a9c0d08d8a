"""Options for XLA's CPU compiler, used only with the versions of JAX that they were tested on."""

from collections.abc import Callable
from typing import Any

import jax


def quick_to_compile(function: Callable[..., Any]) -> jax.stages.Wrapped:
    """For many tiny kernels: the older emitters take half as long, and run them nearly as fast."""
    return _jit(function, (0, 11), xla_cpu_use_fusion_emitters=False)


def quick_to_run(function: Callable[..., Any]) -> jax.stages.Wrapped:
    """For long loops over systems: the widest vectors that the processor has."""
    return _jit(function, (0, 13), xla_cpu_prefer_vector_width=512)


def _jit(function: Any, before: tuple[int, int], **options: Any) -> jax.stages.Wrapped:
    # An option that XLA has dropped is an error.
    return jax.jit(function, compiler_options=options if jax.__version_info__ < before else None)
