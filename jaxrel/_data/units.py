"""Data of any kind: arrays with independent units along the first axis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import jax
import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Numbers
from .._core.errors import DataError
from .names import counted, listed

if TYPE_CHECKING:
    import pandas as pd


@jax.tree_util.register_pytree_node_class
class Units:
    """Named arrays of numbers, each with one entry for each independent unit.

    A model's `system_log_likelihood` gets a dict of one unit's entries, which may themselves be
    arrays. `units["x"]` is a whole array. Units never change, compare by value, and are a pytree.

    Parameters
    ----------
    **arrays
        Numbers or flags by name. The first axis of each runs over the units.

    Examples
    --------
    >>> jr.Units(dose=[1.0, 2.0, 4.0], failed=[False, True, True])
    Units(3 units; 'dose', 'failed')
    """

    _arrays: dict[str, Numbers]

    def __init__(self, **arrays: ArrayLike) -> None:
        checked = {name: _numbers(name, values) for name, values in arrays.items()}
        lengths = {name: len(values) for name, values in checked.items()}
        if len(set(lengths.values())) != 1 or not all(lengths.values()):
            raise DataError(
                "Units needs one or more arrays by name, each with one entry a unit. The lengths "
                f"given are {lengths}."
            )
        vars(self)["_arrays"] = checked

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Units cannot be changed. Build new ones.")

    def tree_flatten(self) -> tuple[Iterable[Numbers], tuple[str, ...]]:
        names = tuple(sorted(self._arrays))
        return [self._arrays[name] for name in names], names

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], leaves: Iterable[Numbers]) -> Units:
        units = object.__new__(cls)
        vars(units)["_arrays"] = dict(zip(names, leaves, strict=True))
        return units

    @property
    def columns(self) -> Mapping[str, Numbers]:
        """The arrays by name."""
        return dict(self._arrays)

    @property
    def n_systems(self) -> int:
        """The number of units."""
        return len(next(iter(self._arrays.values())))

    def take(self, positions: ArrayLike) -> Units:
        """The units at `positions`, or those where a mask is true."""
        chosen = np.atleast_1d(positions)
        return Units(**{name: values[chosen] for name, values in self._arrays.items()})

    def to_frame(self) -> pd.DataFrame:
        """One row for each unit. An entry that is an array gets a column for each element."""
        import pandas as pd

        table = {}
        for name, values in self._arrays.items():
            for index in np.ndindex(values.shape[1:]):
                label = f"{name}[{','.join(map(str, index))}]" if index else name
                table[label] = np.asarray(values)[:, *index]
        return pd.DataFrame(table)

    def __getitem__(self, name: str) -> Numbers:
        if name not in self._arrays:
            raise KeyError(f"The units have {listed(self._arrays)}, not {name!r}.")
        return self._arrays[name]

    def __len__(self) -> int:
        return self.n_systems

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Units):
            return NotImplemented
        return self._arrays.keys() == other._arrays.keys() and all(
            np.array_equal(values, other[name], equal_nan=True)
            for name, values in self._arrays.items()
        )

    def __hash__(self) -> int:
        return hash(tuple((name, self[name].shape) for name in sorted(self._arrays)))

    def __repr__(self) -> str:
        return f"Units({counted(len(self), 'unit')}; {listed(self._arrays)})"


def _numbers(name: str, given: ArrayLike) -> Numbers:
    """Check one array of `Units`, and return a read-only copy of it."""
    values: Numbers
    if isinstance(given, jax.core.Tracer):
        values = given
    elif np.ma.is_masked(given):
        raise DataError(f"{name!r} has masked entries. Fill them in, or leave those units out.")
    else:
        try:
            values = np.array(given)
        except ValueError:
            raise DataError(
                f"The entries of {name!r} differ in length. Pad them, and add an array that says "
                "which are real."
            ) from None
        values = values.astype(float) if values.dtype.kind == "f" else values
        values.flags.writeable = False
    if values.dtype.kind not in "fiub" or not values.ndim:
        raise DataError(
            f"{name!r} must be an array of numbers or flags with an entry for each unit, not of "
            f"type {values.dtype} and shape {values.shape}. Give labels as whole numbers."
        )
    return values
