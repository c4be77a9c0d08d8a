"""The settings of JAX that the library reads or needs.

64-bit floats are on at import unless the user decided otherwise, and always on inside a call.
"""

import functools
import os
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

P = ParamSpec("P")
R = TypeVar("R")


def enable_double_precision() -> None:
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)


def double_precision(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` with 64-bit floats. The setting is per thread, so wrap workers as well."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        if jax.config.read("jax_enable_x64"):
            return function(*args, **kwargs)
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"
