"""Parameters that several processes have in common. The first to have one holds its value."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import equinox as eqx
import jax
import numpy as np

from ..._core.arrays import is_traced
from ..._core.errors import ModelError
from ..._core.layout import Layout, Parameter

Process = TypeVar("Process")


class Shared(eqx.Module):
    """Stands where a parameter would, and says which leaf of which process holds it."""

    name: str = eqx.field(static=True)
    holder: str = eqx.field(static=True)
    leaf: int = eqx.field(static=True)

    def __repr__(self) -> str:
        return "shared"


def _is_shared(node: object) -> bool:
    return isinstance(node, Shared)


def named_leaves(process: object) -> Iterator[tuple[int, str, tuple[Parameter, ...]]]:
    """The position and the name of each leaf that is a parameter, and its elements."""
    layout = Layout.of(process)
    start = 0
    for position, shape in enumerate(layout.shapes):
        size = 0 if shape is None else math.prod(shape)
        if size:
            elements = layout.parameters[start : start + size]
            start += size
            name = elements[0].name
            yield position, name.rpartition("[")[0] if shape else name, elements


def with_shared(
    processes: Mapping[str, Process], reason: Callable[[str, str], str | None]
) -> dict[str, Process]:
    """The processes with one copy of each parameter for whose name and path there is a `reason`."""
    holders: dict[str, tuple[Shared, np.ndarray]] = {}
    result = {}
    for owner, process in processes.items():
        leaves, structure = jax.tree.flatten(process)
        for position, name, elements in named_leaves(process):
            why = reason(name, elements[0].path)
            if not why:
                continue
            own = leaves[position]
            link, value = holders.setdefault(name, (Shared(name, owner, position), own))
            if link.holder == owner:
                continue
            known = not is_traced((own, value))
            if np.shape(own) != np.shape(value) or (known and not np.array_equal(own, value, True)):
                raise ModelError(
                    f"{name!r} is {value} for {link.holder!r} and {own} for {owner!r}, but {why}."
                )
            leaves[position] = link
        result[owner] = jax.tree.unflatten(structure, leaves)
    return result


def filled_in(parts: Mapping[str, Process]) -> dict[str, Process]:
    """Undo `with_shared`."""
    flat = {owner: jax.tree.flatten(part, _is_shared) for owner, part in parts.items()}
    return {
        owner: jax.tree.unflatten(
            structure, [flat[x.holder][0][x.leaf] if isinstance(x, Shared) else x for x in leaves]
        )
        for owner, (leaves, structure) in flat.items()
    }


def shared_paths(parts: Mapping[str, object], field: str) -> dict[str, tuple[str, ...]]:
    """By name, the paths of a shared parameter, where a model's `field` holds the parts."""
    links = {x.name for x in jax.tree.leaves(parts, _is_shared) if isinstance(x, Shared)}
    paths = dict[str, tuple[str, ...]]()
    for owner, process in filled_in(parts).items():
        for _, name, elements in named_leaves(process):
            for item in elements if name in links else ():
                paths[item.name] = (*paths.get(item.name, ()), f"{field}.{owner}.{item.path}")
    return paths
