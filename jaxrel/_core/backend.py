"""The settings of JAX that the library reads or needs.

64-bit floats are on at import unless the user decided otherwise, and always on inside a call.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

import jax

from .arrays import is_traced
from .errors import DataError, ModelError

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


USE_PURE = (
    "Inside jit, vmap, grad or scan, use jaxrel.pure: pure.simulate, pure.fit and pure.interval "
    "work on pure.Events."
)


def on_host(function: Callable[P, R]) -> Callable[P, R]:
    """For a public function that reads the values of its arguments, which a tracer has not."""
    precise = double_precision(function)
    refusal = f"{function.__name__} needs actual numbers, and cannot run on tracers. {USE_PURE}"

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        if is_traced((args, kwargs)):
            raise TypeError(refusal)
        try:
            return precise(*args, **kwargs)
        except (DataError, ModelError):
            raise
        except (TypeError, ValueError):
            # Under jit even constants become tracers. Outside it, the fault lies elsewhere.
            if is_traced(jax.numpy.zeros(())):
                raise TypeError(refusal) from None
            raise

    return wrapped


def untraced(function: Callable[P, R]) -> Callable[P, R]:
    """Compute at once even under `jit`, from arguments that hold no tracer.

    A trace belongs to its thread, so another thread is outside it.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(double_precision(function), *args, **kwargs).result()

    return wrapped
