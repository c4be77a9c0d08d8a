"""Compiled programs: never stale, optimised no more than their work repays, and bounded in number.

Most of a first answer's time is the compiler's. Unoptimised code compiles several times faster
and runs a few times slower, and its results differ in the last digit or two. Work that is repeated
goes on with such code while a background thread compiles the optimised program.

A program of the library's code alone is keyed on the structure of its arguments. One with a user's
code in it is traced again whenever that code's fingerprint changes, and is compiled again only if
the trace has another structure.
"""

import collections
import contextlib
import dataclasses
import enum
import functools
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import numpy as np

from .._core.arrays import is_traced
from .._core.backend import (
    default_device,
    is_jit_disabled,
    on_cpu,
    require_usable_process,
    with_present_settings,
)
from .._core.errors import warn
from .._core.fingerprints import code_version, has_user_code
from . import executables
from .hoisting import Hoisted

R = TypeVar("R")

# Each program holds some megabytes and hundreds of memory maps, of which a process has 65,000.
_MOST_PROGRAMS = 160
_MOST_TRACES = 64
# Tests and benchmarks turn this off, so that which program runs does not depend on timing.
IN_BACKGROUND = True


class Effort(enum.IntEnum):
    """How far the compiler optimises."""

    LEAST = 0
    SOME = 1
    FULL = 2

    @staticmethod
    def for_seconds(unoptimised: float) -> "Effort":
        """The effort that is quickest in all, for work that would take so long with none."""
        if unoptimised > 12.0:
            return Effort.FULL
        return Effort.SOME if unoptimised > 1.0 else Effort.LEAST

    @property
    def options(self) -> dict[str, Any]:
        """The compiler's options. XLA has no other interface for this."""
        if not on_cpu():
            return {}
        wanted: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
        if self is not Effort.FULL:
            wanted["xla_backend_optimization_level"] = int(self)
            if jax.__version_info__ < (0, 11):
                wanted["xla_cpu_use_fusion_emitters"] = False
        return {name: value for name, value in wanted.items() if name not in _refused_options}


_refused_options: set[str] = set()


def _compiled(lowered: jax.stages.Lowered, effort: Effort) -> jax.stages.Compiled:
    """Compile, without any option that this version of XLA turns out to have dropped."""
    options = effort.options
    try:
        return lowered.compile(options)
    except Exception as error:
        refused = [name for name in options if name in str(error)]
        if not refused:
            raise
    _refused_options.update(refused)
    warn(
        f"JAX {jax.__version__} has no compiler option {refused[0]}. Results are the same, but "
        "may take longer. A newer jaxrel may restore the speed.",
        RuntimeWarning,
    )
    return _compiled(lowered, effort)


class _Entry:
    """A place for one function, which one thread builds while the others wait."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.is_queued = False
        self.function: Callable[..., Any] | None = None

    def filled_by(self, build: Callable[[], Callable[..., Any]]) -> Callable[..., Any]:
        with self.lock:
            if self.function is None:
                self.function = build()
            return self.function

    def filled_later_by(self, build: Callable[[], Callable[..., Any]]) -> Callable[..., Any] | None:
        """The function if it is built. If not, None, and the background thread builds it."""
        if not IN_BACKGROUND:
            return self.filled_by(build)
        if self.function is None and not self.is_queued:
            self.is_queued = True
            # An error stays unseen here. It comes again if a caller ever waits for this function.
            with contextlib.suppress(RuntimeError):  # no pool takes work once Python is exiting
                _background().submit(with_present_settings(self._unless_exiting), build)
        return self.function

    def _unless_exiting(self, build: Callable[[], Callable[..., Any]]) -> None:
        if threading.main_thread().is_alive():
            self.filled_by(build)


@functools.cache
def _background() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "jaxrel-compiler")


def wait_for_background() -> None:
    """Wait until all that was handed to the background thread is compiled."""
    _background().submit(int).result()


_Fill = Callable[[_Entry, Callable[[], Callable[..., Any]]], Callable[..., Any] | None]

_entries = collections.OrderedDict[Hashable, _Entry]()  # executables
_traces = collections.OrderedDict[Hashable, _Entry]()  # of a user's code, with the numbers it read
_entries_lock = threading.Lock()


def _entry(cache: collections.OrderedDict[Hashable, _Entry], key: Hashable, most: int) -> _Entry:
    """The entry of a key in a cache that lets the least recently used one go."""
    with _entries_lock:
        entry = cache[key] = cache.pop(key) if key in cache else _Entry()
        if len(cache) > most:
            cache.popitem(last=False)
    return entry


class Program(Generic[R]):
    """A module's function, compiled as by `eqx.filter_jit`: all but arrays is static."""

    def __init__(self, function: Callable[..., R], effort: Effort = Effort.LEAST) -> None:
        self.function = function
        self.effort = effort

    def __call__(self, *args: object) -> R:
        if is_traced(args):
            return self.function(*args)
        compiled, arrays = self.prepare(*args)
        return compiled(*arrays)

    def prepare(self, *args: object) -> tuple[Callable[..., R], list[Any]]:
        """The executable for such arguments, and their arrays, which it takes in order."""
        run, arrays = self._found(args, _Entry.filled_by)
        assert run is not None
        return run, arrays

    def prepare_later(self, *args: object) -> tuple[Callable[..., R] | None, list[Any]]:
        """`prepare` without the wait: the executable is None until the background has built it."""
        return self._found(args, _Entry.filled_later_by)

    def _found(
        self, args: tuple[object, ...], fill: _Fill
    ) -> tuple[Callable[..., R] | None, list[Any]]:
        """Look up the executable for these arguments, and `fill` its entry if that is empty."""
        require_usable_process()
        leaves, treedef = jax.tree.flatten(args)
        arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
        kinds = tuple(_kind_of(leaf) for leaf in leaves)
        name = self.function.__module__, self.function.__qualname__
        key = name, self.effort, treedef, kinds, str(default_device())
        flat = self._of_arrays(treedef, leaves)
        if key in _entries or not has_user_code(key):
            build = functools.partial(self._compile, flat, arrays)
            entry = _entry(_entries, key, _MOST_PROGRAMS)
            run = fill(entry, lambda: executables.kept(key, build))
            # The library's own code stays compiled when a user turns jit off to debug theirs.
            return (jax.disable_jit(False)(run) if run and is_jit_disabled() else run), arrays
        if is_jit_disabled():
            return lambda *given: flat(*map(jax.numpy.asarray, given)), arrays
        # A user's code is traced here and now, since what it reads may change at any time.
        entry = _entry(_traces, (key, code_version(key)), _MOST_TRACES)
        executable_of = entry.filled_by(lambda: self._traced_afresh(flat, arrays))
        return executable_of(arrays, fill), arrays

    def _of_arrays(self, treedef: Any, leaves: list[object]) -> Callable[..., R]:
        """The function of the arrays alone, with the other leaves as they are here."""
        statics = {i: leaf for i, leaf in enumerate(leaves) if not eqx.is_array(leaf)}
        count = len(leaves)

        def flat(*arrays: jax.Array) -> R:
            rest = iter(arrays)
            args = treedef.unflatten(
                statics[i] if i in statics else next(rest) for i in range(count)
            )
            return self.function(*args)

        return flat

    def _compile(
        self, flat: Callable[..., Any], arrays: list[Any], tag: str
    ) -> jax.stages.Compiled:
        flat.__name__ = self.function.__name__ + tag
        with jax.disable_jit(False):
            return _compiled(jax.jit(flat).lower(*arrays), self.effort)

    def _traced_afresh(
        self, flat: Callable[..., R], arrays: list[Any]
    ) -> Callable[[list[Any], _Fill], Callable[..., R] | None]:
        """Trace a user's code as it is now. The result finds an executable of that structure."""
        traced = Hoisted(flat, arrays)
        numbers, results = traced.numbers, traced.results
        if is_traced(numbers):  # the code closes over a tracer of the user's own transformation
            return lambda examples, fill: flat

        def replay(*given: jax.Array) -> list[Any]:
            return traced.replay(given[: len(numbers)], given[len(numbers) :])

        kinds = tuple(map(_kind_of, [*numbers, *arrays]))
        key = traced.structure, self.effort, kinds, str(default_device())
        entry = _entry(_entries, key, _MOST_PROGRAMS)

        def executable_of(examples: list[Any], fill: _Fill) -> Callable[..., R] | None:
            run = fill(entry, lambda: self._compile(replay, [*numbers, *examples], ""))
            return run and (lambda *given: jax.tree.unflatten(results, run(*numbers, *given)))

        return executable_of


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class _Static:
    """A value that a compiled function returns as it is, outside the traced arrays."""

    value: Any


def fresh_jit(function: Callable[..., R]) -> Callable[..., R]:
    """`eqx.filter_jit` that follows changes in a user's code. Arguments are positional.

    Use it in place of `Program` for a function that must stay one unit under a user's `jit`,
    `vmap` or `grad`.
    """

    def of_version(version: Hashable, *args: object) -> R:
        return function(*args)

    of_version.__name__ = function.__name__
    jitted = eqx.filter_jit(of_version)

    @functools.wraps(function)
    def with_static_results(*args: object) -> tuple[Any, _Static]:
        arrays, rest = eqx.partition(function(*args), eqx.is_array)
        return arrays, _Static(rest)

    @functools.wraps(function)
    def wrapped(*args: object) -> R:
        require_usable_process()
        leaves, treedef = jax.tree.flatten(args)
        statics = treedef, tuple(leaf for leaf in leaves if not eqx.is_array(leaf))
        if not has_user_code(statics):
            with jax.disable_jit(False):
                return jitted(None, *args)
        if is_traced(leaves) or is_traced(jax.numpy.zeros(())):
            return jitted(code_version(statics), *args)
        arrays, rest = Program(with_static_results, Effort.FULL)(*args)
        return eqx.combine(arrays, rest.value)

    return wrapped


def _kind_of(leaf: object) -> Hashable:
    """Return what a program's key holds of one leaf: an array's shape and type, or else itself."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, leaf.dtype.str
    if isinstance(leaf, jax.Array):
        kind = leaf.shape, getattr(leaf.dtype, "str", leaf.dtype)  # a key's dtype has no code
        return (*kind, leaf.sharding) if leaf.committed else kind
    return type(leaf).__qualname__, leaf  # the type of a function cannot be pickled into a name
