"""The settings of JAX that the library reads or needs.

64-bit floats are on at import unless the user decided otherwise, and always on inside a call.
"""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import ParamSpec, TypeVar

import jax

from .arrays import is_traced
from .calls import one_call, present_call, within
from .errors import DataError, ModelError
from .progress import waiting

P = ParamSpec("P")
R = TypeVar("R")


def enable_double_precision() -> None:
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)


def double_precision(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` with 64-bit floats, and with random bits that no other setting changes.

    Every public function has this wrapper, so it also marks where a public call begins.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        if present_call() is None:
            with one_call():
                return wrapped(*args, **kwargs)
        if jax.config.jax_enable_x64 and jax.config.jax_threefry_partitionable:  # type: ignore[attr-defined]
            return function(*args, **kwargs)
        with jax.enable_x64(True), jax.threefry_partitionable(True):
            return function(*args, **kwargs)

    return wrapped


def with_present_settings(function: Callable[P, R]) -> Callable[P, R]:
    """For another thread. JAX's settings belong to a thread, and a new one has the defaults."""
    device = default_device()
    precise = double_precision(function)
    call = present_call()
    eager = is_jit_disabled()

    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.default_device(device), _no_mesh(), within(call), jax.disable_jit(eager):
            return precise(*args, **kwargs)

    return wrapped


def default_device() -> jax.Device | str | None:
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def is_jit_disabled() -> bool:
    return jax.config.jax_disable_jit  # type: ignore[attr-defined]


_forked_from_running_jax = False


def _note_fork() -> None:
    global _forked_from_running_jax
    bridge = sys.modules.get("jax._src.xla_bridge")  # JAX has no public way to ask
    _forked_from_running_jax = bool(getattr(bridge, "_backends", False))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def require_usable_process() -> None:
    """A forked child has none of JAX's threads, and would wait for them for ever."""
    if _forked_from_running_jax:
        raise RuntimeError(
            "This process was forked after JAX had started, and JAX cannot run in it. Start "
            'workers with "spawn", as in multiprocessing.get_context("spawn").Pool(). A study, a '
            "bootstrap and a posterior use every core by themselves."
        )


def _no_mesh() -> contextlib.AbstractContextManager[object]:
    """Set aside any mesh of the user's, which would claim the arrays that the host places."""
    return (
        contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None)
    )


def on_cpu() -> bool:
    """Whether new arrays go to a CPU."""
    device = default_device() or jax.default_backend()
    return (device if isinstance(device, str) else device.platform) == "cpu"


USE_PURE = (
    "Inside jit, vmap, grad or scan, use jaxrel.pure: pure.simulate, pure.fit and pure.interval "
    "work on pure.Events."
)


def on_host(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a public function that reads the values of its arguments, and so refuses tracers.

    It also runs in double precision, and shows the time during a long wait.
    """
    precise = double_precision(function)
    refusal = f"{function.__name__} needs actual numbers, and cannot run on tracers. {USE_PURE}"

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        if is_traced((args, kwargs)):
            raise TypeError(refusal)
        require_usable_process()
        try:
            with _no_mesh(), waiting("jaxrel is working"):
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
        require_usable_process()
        result = Future[R]()
        call = with_present_settings(function)

        def run() -> None:
            try:
                result.set_result(call(*args, **kwargs))
            except BaseException as error:
                result.set_exception(error)

        threading.Thread(target=run).start()
        return result.result()

    return wrapped
