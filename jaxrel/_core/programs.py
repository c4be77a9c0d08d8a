"""Compiled programs: with no more optimisation than their work repays, and kept within bounds.

Most of a first answer's time is the compiler's. Unoptimised code compiles several times faster
and runs a few times slower, and its results differ in the last digit or two.
"""

import collections
import enum
import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import numpy as np

from . import executables
from .arrays import is_traced
from .backend import default_device, on_cpu

R = TypeVar("R")

# Each program holds some megabytes and hundreds of memory maps, of which a process has 65,000.
_MOST_PROGRAMS = 160


class Effort(enum.IntEnum):
    LEAST = 0
    SOME = 1
    FULL = 2

    @staticmethod
    def for_seconds(unoptimised: float) -> "Effort":
        """The effort that is quickest in all, for work that would take so long with none."""
        return Effort(int(unoptimised > 1.0) + int(unoptimised > 12.0))

    @property
    def options(self) -> dict[str, Any]:
        """XLA has no other interface for this. Those that it has dropped are errors."""
        if not on_cpu() or jax.__version_info__ >= (0, 13):
            return {}
        if self is Effort.FULL:
            return {"xla_cpu_prefer_vector_width": 512}
        older = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
        return {"xla_backend_optimization_level": int(self), **older}


class _Entry:
    def __init__(self) -> None:
        self.lock, self.compiled = threading.Lock(), list[jax.stages.Compiled]()


_entries = collections.OrderedDict[Hashable, _Entry]()
_entries_lock = threading.Lock()


class Program(Generic[R]):
    """A module's function, compiled as by `eqx.filter_jit`: all but arrays is static."""

    def __init__(self, function: Callable[..., R], effort: Effort = Effort.LEAST) -> None:
        self.function, self.effort = function, effort

    def at(self, effort: Effort) -> "Program[R]":
        return Program(self.function, effort)

    def __call__(self, *args: object) -> R:
        if is_traced(args):
            return self.function(*args)
        compiled, arrays = self.prepare(*args)
        return compiled(*arrays)

    def prepare(self, *args: object) -> tuple[Callable[..., R], list[Any]]:
        """The executable for such arguments, and their arrays, which it takes in order."""
        leaves, treedef = jax.tree.flatten(args)
        arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
        kinds = tuple(_kind_of(leaf) for leaf in leaves)
        name = self.function.__module__, self.function.__qualname__
        key = name, self.effort, treedef, kinds, str(default_device())
        with _entries_lock:
            entry = _entries[key] = _entries.pop(key) if key in _entries else _Entry()
            if len(_entries) > _MOST_PROGRAMS:
                _entries.popitem(last=False)
        with entry.lock:
            if not entry.compiled:
                build = functools.partial(self._compile, treedef, leaves, arrays)
                entry.compiled.append(executables.kept(key, build))
        return entry.compiled[0], arrays

    def _compile(
        self, treedef: Any, leaves: list[object], arrays: list[Any], tag: str
    ) -> jax.stages.Compiled:
        statics = [None if eqx.is_array(leaf) else (leaf,) for leaf in leaves]

        def flat(*traced: jax.Array) -> R:
            rest = iter(traced)
            args = treedef.unflatten(next(rest) if x is None else x[0] for x in statics)
            return self.function(*args)

        flat.__name__ = self.function.__name__ + tag
        return jax.jit(flat).lower(*arrays).compile(self.effort.options)


def _kind_of(leaf: object) -> Hashable:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, leaf.dtype.str
    if isinstance(leaf, jax.Array):
        kind = leaf.shape, leaf.dtype.str
        return (*kind, leaf.sharding) if leaf.committed else kind
    return type(leaf).__qualname__, leaf  # the type of a function cannot be pickled into a name


class Demand:
    """How much has been asked of something in this process, to tell when to optimise it."""

    def __init__(self) -> None:
        self._totals = collections.OrderedDict[Hashable, float]()
        self._lock = threading.Lock()

    def add(self, key: Hashable, amount: float) -> float:
        with self._lock:
            total = self._totals[key] = self._totals.pop(key, 0.0) + amount
            if len(self._totals) > 8 * _MOST_PROGRAMS:
                self._totals.popitem(last=False)
        return total
