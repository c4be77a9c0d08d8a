"""Telling whether a user's code, or anything that it reads, has changed.

JAX keeps a traced function for as long as the function object lives, with the values that it read
the first time. So whatever is cached here for a user's model, target, prior or estimator is keyed
on a fingerprint too: a hash of its bytecode and of the globals, closures, attributes and helper
functions that it can reach. Code that can reach something opaque, such as a file or the clock, is
called volatile, and counts as changed in every public call.
"""

import dataclasses
import dis
import enum
import functools
import hashlib
import math
import sys
import types
import weakref
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from .calls import one_call

# Packages whose functions depend on their arguments alone. Their code is not followed.
PURE_PACKAGES = frozenset(
    {"jaxrel", "jax", "jaxlib", "jaxtyping", "equinox", "blackjax", "optax", "numpy", "scipy"}
    | {"abc", "builtins", "cmath", "collections", "contextlib", "copy", "copyreg", "dataclasses"}
    | {"decimal", "enum", "fractions", "functools", "itertools", "math", "numbers", "operator"}
    | {"reprlib", "statistics", "types", "typing", "warnings", "_abc", "_operator", "_thread"}
)
_OTHER_PACKAGES = sys.stdlib_module_names | {"pandas", "polars", "matplotlib", "IPython"}
_IMPURE_BUILTINS = frozenset({"__import__", "eval", "exec", "globals", "input", "open"})
_IMPURE_IN_NUMPY = frozenset({"fromfile", "genfromtxt", "load", "loadtxt", "memmap", "random"})
# JAX keeps its own trace of a function that is passed to one of these.
_CACHING_TRANSFORMS = frozenset(
    {
        "checkpoint",
        "cond",
        "filter_jit",
        "fori_loop",
        "jit",
        "remat",
        "scan",
        "switch",
        "while_loop",
    }
)
# Walking this many objects takes about as long as tracing a model, which is the alternative.
_MOST_OBJECTS = 50_000
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...), np.dtype)


class Fingerprint(NamedTuple):
    """What a walk over some objects found."""

    digest: str  # the same in every process
    has_user_code: bool
    is_volatile: bool


def fingerprint(*things: object) -> Fingerprint:
    """The fingerprint of some objects as they are now."""
    return _Walk().finish(things)


def fingerprint_of_code(thing: object) -> str:
    """The digest of `fingerprint`, without the values that any code reads from outside."""
    return _Walk(follows_values=False).finish(thing).digest


def code_version(thing: Hashable) -> Hashable:
    """A key that changes when the user's code in `thing` may compute something else.

    It is worked out once in each public call, so that the steps of one call agree.
    """
    with one_call() as call:
        if thing not in call.versions:
            walk = _Walk()
            found = walk.finish(thing)
            if walk.may_be_cached_by_jax:
                _forget_changed_helpers(walk.helpers)
            call.versions[thing] = found.digest, call.number if found.is_volatile else None
        return call.versions[thing]


@functools.lru_cache(maxsize=1024)
def has_user_code(thing: Hashable) -> bool:
    """Whether any class or function in `thing` is neither ours nor a known library's."""
    return fingerprint(thing).has_user_code


# The walk


def _package(name: object) -> str:
    return str(name).partition(".")[0]


def _is_users(package: str) -> bool:
    """Whether a package is none of the known libraries, so that its code must be followed."""
    return package not in PURE_PACKAGES and package not in _OTHER_PACKAGES


class _Walk:
    """A depth-first walk that feeds everything it meets to one hash."""

    def __init__(self, follows_values: bool = True) -> None:
        self.follows_values = follows_values
        self.hash = hashlib.sha256()
        self.seen: dict[int, tuple[int, object]] = {}  # holding each object keeps its id its own
        self.helpers: list[types.FunctionType] = []
        self.has_user_code = self.is_volatile = self.may_be_cached_by_jax = False

    def finish(self, thing: object) -> Fingerprint:
        try:
            self.add(thing)
        except RecursionError:
            self.is_volatile = True
        return Fingerprint(self.hash.hexdigest(), self.has_user_code, self.is_volatile)

    def note(self, *words: object) -> None:
        self.hash.update(repr(words).encode(errors="backslashreplace"))

    def add(self, thing: Any) -> None:
        if type(thing) in _PLAIN or isinstance(thing, np.generic | np.dtype):
            self.note(thing)
        elif isinstance(thing, tuple):
            # Equal tuples may or may not be one object, so their identity is left out.
            self.note("tuple", len(thing))
            self.add_each([type(thing), *thing])
        elif id(thing) in self.seen:
            self.note("again", self.seen[id(thing)][0])
        elif len(self.seen) > _MOST_OBJECTS:
            self.is_volatile = True
        else:
            self.seen[id(thing)] = len(self.seen), thing
            self.add_new(thing)

    def add_each(self, things: Any) -> None:
        for thing in things:
            self.add(thing)

    def add_new(self, thing: Any) -> None:
        """Add an object that the walk has not met, in the way that suits its type."""
        if isinstance(thing, jax.core.Tracer):
            self.is_volatile = True
        elif isinstance(thing, np.ndarray | jax.Array):
            self.add_array(thing)
        elif type(thing) is list:
            self.add(tuple(thing))
        elif type(thing) in (dict, types.MappingProxyType):
            self.add(tuple(thing.items()))
        elif isinstance(thing, set | frozenset):
            self.add(tuple(sorted(thing, key=repr)))
        elif isinstance(thing, jax.tree_util.PyTreeDef):
            self.add((thing.node_data(), *thing.children()))
        elif isinstance(thing, types.ModuleType):
            self.note(thing.__name__)
            self.is_volatile |= _package(thing.__name__) not in PURE_PACKAGES
        elif isinstance(thing, type):
            self.add_class(thing)
        elif isinstance(thing, types.FunctionType):
            self.add_function(thing)
        elif isinstance(thing, types.MethodType):
            self.add((thing.__func__, thing.__self__))
        elif isinstance(thing, types.BuiltinFunctionType):
            self.note(thing.__qualname__)
            self.add(thing.__self__)
        elif isinstance(thing, property):
            self.add(thing.fget)
        elif isinstance(thing, functools.cached_property):
            self.add(thing.func)
        elif isinstance(thing, functools.partial):
            self.has_user_code = True  # its arguments may be changed in place
            self.add((thing.func, thing.args, thing.keywords))
        else:
            self.add_instance(thing)

    def add_array(self, array: Any) -> None:
        if isinstance(array, jax.Array):
            if array.is_deleted() or not array.is_fully_addressable:
                self.is_volatile = True
                return
            if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
                array = jax.random.key_data(array)
        if isinstance(array, jax.core.Tracer):  # as the data of a key are under `jit`
            self.is_volatile = True
            return
        values = np.asanyarray(array)
        self.note(values.shape, values.dtype)
        if values.dtype.hasobject:
            self.add(values.tolist())
        else:
            self.hash.update(values.tobytes())

    def add_class(self, cls: type) -> None:
        package = _package(cls.__module__)
        self.note(cls.__qualname__)
        if not _is_users(package):
            self.note(package)
            self.is_volatile |= package not in PURE_PACKAGES
            return
        self.has_user_code = True
        self.add(cls.__bases__)
        for name, value in list(vars(cls).items()):
            # Apart from methods, these are the records that Python, abc and dataclasses keep.
            is_bookkeeping = name.startswith(("__", "_abc_")) and not callable(value)
            if not is_bookkeeping and not isinstance(value, _DESCRIPTORS):
                self.add((name, value))

    def add_function(self, function: types.FunctionType) -> None:
        """Add a user's function by its bytecode and all that it reads; a library's by its name."""
        package = _package(function.__globals__.get("__name__"))
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        closure = {name: _content(cell) for name, cell in cells.items()}
        if not _is_users(package):
            self.note(package, function.__code__.co_qualname)
            self.is_volatile |= package not in PURE_PACKAGES
            if not _is_exported(function):  # a wrapper, as from `jax.vmap`, may hold a user's
                self.add(closure)
            return
        self.has_user_code = True
        code = _read_code(function.__code__)
        self.note(code.digest)
        self.add((function.__defaults__, function.__kwdefaults__, vars(function)))
        self.is_volatile |= not code.imports <= PURE_PACKAGES
        read = []
        for name, *attributes in code.reads:
            self.may_be_cached_by_jax |= not _CACHING_TRANSFORMS.isdisjoint([name, *attributes])
            if name in closure:
                read.append(self.add_read(closure[name], attributes))
            if name in function.__globals__:
                read.append(self.add_read(function.__globals__[name], attributes))
            else:
                self.is_volatile |= name in _IMPURE_BUILTINS
        if function.__code__.co_varnames[:1] == ("self",) and all(map(_is_fixed, read)):
            _self_contained.update(code.bodies)

    def add_read(self, value: Any, attributes: list[str]) -> Any:
        """Add what is read, and return it. Of a module, only the attribute that is read counts."""
        for attribute in attributes:
            if not isinstance(value, types.ModuleType):
                break
            self.is_volatile |= value is np and attribute in _IMPURE_IN_NUMPY
            package = _package(value.__name__)
            self.is_volatile |= package not in PURE_PACKAGES and not _is_users(package)
            value = getattr(value, attribute, None)
        if value is np.random or any(value is getattr(np, name) for name in _IMPURE_IN_NUMPY):
            self.is_volatile = True
        helper = getattr(value, "__wrapped__", value) if callable(value) else None
        if isinstance(helper, types.FunctionType) and _is_users(_package(helper.__module__)):
            self.helpers.append(helper)
        if self.follows_values or callable(value):
            self.add(value)
        return value

    def add_instance(self, thing: Any) -> None:
        cls = type(thing)
        package = _package(cls.__module__)
        self.add(cls)
        if not _is_users(package) and package not in PURE_PACKAGES:
            return
        if not _is_users(package) and hasattr(thing, "__wrapped__"):  # as from `jax.jit`
            self.add(thing.__wrapped__)
        elif isinstance(thing, enum.Enum):
            self.add((thing.name, thing.value))
        elif dataclasses.is_dataclass(thing) and not _is_users(package):
            # The rest of its attributes are cached results.
            fields = [x for x in dataclasses.fields(thing) if not x.metadata.get("derived")]
            self.add_each(getattr(thing, field.name, None) for field in fields)
        else:
            self.add_state(thing, package)

    def add_state(self, thing: Any, package: str) -> None:
        """An object's contents, as `pickle` would take them."""
        try:
            reduced = thing.__reduce_ex__(4)
        except Exception:
            # Devices, meshes and the like cannot be taken apart, and do not change.
            self.is_volatile |= package not in ("jax", "jaxlib", "equinox", "_thread")
            return
        if isinstance(reduced, str):
            self.note(reduced)
            return
        for part in reduced[1:]:
            self.add(tuple(part) if isinstance(part, Iterator) else part)


_DESCRIPTORS = (types.MemberDescriptorType, types.GetSetDescriptorType)


_self_contained = weakref.WeakSet[types.CodeType]()


def is_self_contained(code: types.CodeType) -> bool:
    """Whether a walk found this to be a method that reads no value of the user's from outside."""
    return code in _self_contained


def _is_fixed(value: Any) -> bool:
    """Whether something that a function reads is a library's, or nothing."""
    if isinstance(value, float):
        return value in (math.pi, math.e, math.inf) or math.isnan(value)
    if value is None or isinstance(value, type):
        return True
    return callable(value) and not _is_users(_package(getattr(value, "__module__", "numpy")))


def _content(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has no value yet
        return None


def _is_exported(function: types.FunctionType) -> bool:
    """Whether a library's module has the function under its own name."""
    if _is_users(_package(function.__module__)):
        return False
    return getattr(sys.modules.get(function.__module__), function.__name__, None) is function


class _Code(NamedTuple):
    digest: str  # of the instructions, with no file name or line number
    reads: tuple[tuple[str, ...], ...]  # each outer name, with the attributes taken of it
    imports: frozenset[str]
    bodies: tuple[types.CodeType, ...]  # the code itself, and all that is nested in it


@functools.lru_cache(maxsize=4096)
def _read_code(code: types.CodeType) -> _Code:
    """What the bytecode of a function, and of those nested in it, takes from outside."""
    reads: list[list[str]] = []
    imports = set()
    in_chain = False  # whether the last instruction loaded an outer name, or an attribute of one
    for instruction in dis.get_instructions(code):
        if instruction.opname == "EXTENDED_ARG":
            continue
        if in_chain and instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            reads[-1].append(instruction.argval)
            continue
        in_chain = instruction.opname in _LOADS_OF_OUTER_NAMES
        if in_chain:
            reads.append([instruction.argval])
        elif instruction.opname == "IMPORT_NAME":
            imports.add(_package(instruction.argval))
    constants: list[object] = []
    bodies = [code]
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            inner = _read_code(constant)
            constants.append(inner.digest)
            reads += map(list, inner.reads)
            imports |= inner.imports
            bodies += inner.bodies
        else:
            constants.append(constant)
    digest = fingerprint(code.co_code, code.co_names, code.co_freevars, constants).digest
    return _Code(digest, tuple(dict.fromkeys(map(tuple, reads))), frozenset(imports), tuple(bodies))


_LOADS_OF_OUTER_NAMES = frozenset(
    {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF"}
)

_helper_digests = weakref.WeakKeyDictionary[types.FunctionType, str]()


def _forget_changed_helpers(helpers: list[types.FunctionType]) -> None:
    """Clear JAX's own traces if a helper that it may have traced, as for `scan`, has changed."""
    digests = {helper: fingerprint(helper).digest for helper in helpers}
    if any(_helper_digests.get(helper, digest) != digest for helper, digest in digests.items()):
        jax.clear_caches()
    _helper_digests.update(digests)
