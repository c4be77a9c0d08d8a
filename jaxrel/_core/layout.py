"""A model as a vector of named numbers, and back."""

import collections
import dataclasses
import functools
import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import DictKey, GetAttrKey

from .arrays import Vector, is_traced, with_entries
from .errors import ModelError
from .fingerprints import code_version, has_user_code
from .parameters import REAL, Domain
from .part import Part

Model = TypeVar("Model")


class Parameter(NamedTuple):
    """One number of a model, with its declaration."""

    name: str
    domain: Domain
    path: str  # through every field, as in "baseline.shape"
    default: float | None  # of the declaration; None if it has none


@dataclasses.dataclass(frozen=True)
class Layout:
    """The structure of a model without its numbers: hashable, so a static argument of jit.

    Every floating-point leaf is a parameter. Other leaves and static fields are structure. So is
    the present state of any code of the user's, so that nothing cached by a layout is stale.
    """

    treedef: Any
    shapes: tuple[tuple[int, ...] | None, ...]
    constants: tuple[Any, ...]
    # The fingerprint of a user's code. It follows from the other fields, and is no part of theirs.
    version: Hashable = dataclasses.field(default=None, metadata={"derived": True})

    @staticmethod
    def of(model: Any) -> "Layout":
        leaves, treedef = jax.tree.flatten(model)
        shapes = tuple(np.shape(leaf) if _is_parameter(leaf) else None for leaf in leaves)
        constants = tuple(_hashable(leaf) for leaf in leaves if not _is_parameter(leaf))
        return _current_layout(treedef, shapes, constants)

    @property
    def is_current(self) -> bool:
        """Whether a user's code, and all that it reads, is as it was when this was made."""
        if self.version is None:
            return True
        return self.version == _current_layout(self.treedef, self.shapes, self.constants).version

    def build(self, values: Any) -> Any:
        """The model that holds `values`, a NumPy or JAX vector in the order of `names`."""
        constants = iter(self.constants)
        leaves = []
        start = 0
        for shape in self.shapes:
            if shape is None:
                constant = next(constants)
                leaves.append(constant.array() if isinstance(constant, _Integers) else constant)
                continue
            stop = start + math.prod(shape)
            leaves.append(values[start:stop].reshape(shape) if shape else values[start])
            start = stop
        return jax.tree.unflatten(self.treedef, leaves)

    @functools.cached_property
    def size(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes if shape is not None)

    @functools.cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters in order, each under its short name unless another has that name too."""
        model = self.build(np.zeros(self.size))
        found = []
        for path, leaf in jax.tree_util.tree_leaves_with_path(model):
            if _is_parameter(leaf):
                found += _elements(_identify(model, path), np.shape(leaf))
        names = {paths[0]: name for name, paths in self._shared_parameters.items()}
        found = [item._replace(name=names.get(item.path, item.name)) for item in found]
        uses = collections.Counter(item.name for item in found)
        return tuple(
            item._replace(name=item.path) if uses[item.name] > 1 else item for item in found
        )

    @functools.cached_property
    def _shared_parameters(self) -> dict[str, tuple[str, ...]]:
        model = self.build(np.zeros(self.size))
        return model.shared_parameters() if isinstance(model, Part) else {}

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(item.name for item in self.parameters)

    @functools.cached_property
    def has_user_code(self) -> bool:
        return not is_built_in(self.build(np.zeros(self.size)))

    @functools.cached_property
    def can_change(self) -> bool:
        """Whether it holds any class or function of the user's."""
        return has_user_code((self.treedef, self.constants))

    @functools.cached_property
    def has_ties(self) -> bool:
        """Whether it has shares that add up to 1, or values in order."""
        return any(item.domain.tie for item in self.parameters)

    @functools.cached_property
    def needs_many_starts(self) -> bool:
        return any(part.needs_many_starts for part in parts_of(self.build(np.zeros(self.size))))

    def index(self, name: str) -> int:
        if name not in self.names:
            known = ", ".join(self.names[:20]) + (", ..." if self.size > 20 else "")
            raise ModelError(f"The model has no parameter {name!r}; it has {known or 'none'}.")
        return self.names.index(name)

    def indices(self, name: str) -> list[int]:
        """The position of one parameter, or of every element of an array parameter."""
        elements = [i for i, other in enumerate(self.names) if other.startswith(f"{name}[")]
        return elements if elements and name not in self.names else [self.index(name)]

    def named(self, name: str) -> Parameter:
        """One parameter, or the first element of an array parameter."""
        return self.parameters[self.indices(name)[0]]

    def sibling(self, index: int, field: str) -> int:
        """The position of another parameter of the same part."""
        stem, dot, _ = self.parameters[index].path.rpartition(".")
        paths = [item.path for item in self.parameters]
        for holder, *others in self._shared_parameters.values():
            if stem + dot + field in others:
                return paths.index(holder)
        if stem + dot + field not in paths:
            raise ModelError(f"The unit of {self.names[index]} names {field!r}, no parameter.")
        return paths.index(stem + dot + field)

    def __reduce__(self) -> tuple[Any, tuple[object, ...]]:
        return _current_layout, (self.treedef, self.shapes, self.constants)

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.treedef, self.shapes, self.constants, self.version))


def values_of(model: object) -> np.ndarray:
    """The parameters of a concrete model, in the order of its layout."""
    leaves = [np.ravel(leaf) for leaf in jax.tree.leaves(model) if _is_parameter(leaf)]
    return np.concatenate([np.zeros(0), *leaves])


def traced_values_of(model: object) -> Vector:
    """`values_of` for a model that may hold tracers."""
    if not is_traced(model):
        return values_of(model)
    leaves = [jnp.ravel(leaf) for leaf in jax.tree.leaves(model) if _is_parameter(leaf)]
    return jnp.concatenate(leaves, dtype=float)


def params_of(model: Any) -> dict[str, float]:
    return dict(zip(Layout.of(model).names, values_of(model).tolist(), strict=True))


def with_params(model: Model, params: Mapping[str, Any]) -> Model:
    """A copy of a model with some parameters replaced."""
    layout, values = Layout.of(model), traced_values_of(model)
    for name, value in params.items():
        where = layout.indices(name)
        for index in where:
            domain = layout.parameters[index].domain
            if not is_traced(value) and not domain.admits(np.asarray(value, dtype=float)):
                raise ModelError(f"{name} must be {domain}, not {value}.")
        values = with_entries(values, where, value)
    return layout.build(values)


def parts_of(model: Any) -> list[Part]:
    """The model and every part inside it."""
    if isinstance(model, Part):
        inner = [getattr(model, field.name) for field in dataclasses.fields(model)]
        return [model, *parts_of(inner)]
    items = model.values() if isinstance(model, dict) else model
    if isinstance(model, dict | list | tuple):
        return [part for item in items for part in parts_of(item)]
    return []


def is_built_in(model: Any) -> bool:
    return all(type(part).__module__.startswith("jaxrel.") for part in parts_of(model))


def _current_layout(treedef: Any, shapes: Any, constants: tuple[Any, ...]) -> Layout:
    """Return the layout of a structure, with the present version of any user's code in it."""
    layout = _shared(Layout(treedef, shapes, constants))
    if not layout.can_change:
        return layout
    return _shared(Layout(treedef, shapes, constants, code_version((treedef, constants))))


@functools.lru_cache(maxsize=256)
def _shared(layout: Layout) -> Layout:
    """One object for equal layouts, so that their names are worked out once."""
    return layout


class _Integers(NamedTuple):
    """An array that is not a parameter, in hashable form."""

    items: tuple[Any, ...]
    shape: tuple[int, ...]

    def array(self) -> np.ndarray:
        return np.reshape(self.items, self.shape)


def _hashable(leaf: Any) -> Any:
    if eqx.is_array(leaf):
        return _Integers(tuple(np.ravel(leaf).tolist()), np.shape(leaf))
    return leaf


def _is_parameter(leaf: Any) -> bool:
    return isinstance(leaf, float) or (eqx.is_array(leaf) and leaf.dtype.kind == "f")


def _identify(model: Any, path: tuple[Any, ...]) -> Parameter:
    """Name a leaf by its own field and the keys above it. Fields that hold parts are skipped."""
    node = model
    short, full = [], []
    domain = REAL
    default = None
    for key in path:
        if isinstance(key, GetAttrKey):
            label = key.name
            owner = node
            node = getattr(owner, label)
            field = getattr(owner, "__dataclass_fields__", {}).get(label)
            if field is not None and "domain" in field.metadata:
                domain = field.metadata["domain"]
                default = _default_of(field)
            prefixed = field is not None and field.metadata.get("prefix")
            transparent = isinstance(node, Part | dict) and not prefixed
        else:
            item = key.key if isinstance(key, DictKey) else key.idx
            label = str(item)
            node = node[item]
            transparent = False
        full.append(label)
        if not transparent:
            short.append(label)
    return Parameter(".".join(short), domain, ".".join(full), default)


def _default_of(field: dataclasses.Field) -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return None if field.default is dataclasses.MISSING else field.default


def _elements(whole: Parameter, shape: tuple[int, ...]) -> list[Parameter]:
    """Split an array parameter into its elements, named as in "weights[0]"."""
    elements = []
    for index in np.ndindex(shape):
        end = f"[{','.join(map(str, index))}]" if shape else ""
        default = whole.default
        if default is not None:
            defaults = np.asarray(default, float)
            default = float(defaults[index] if defaults.shape == shape else defaults.mean())
        elements.append(Parameter(whole.name + end, whole.domain, whole.path + end, default))
    return elements
