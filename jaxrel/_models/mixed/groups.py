"""The columns that `Varying` reads, the groups that they form, and the groups' drawn effects."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.arrays import Numbers, is_traced
from ..._core.errors import DataError
from ..._data.events import Column, Labels
from ..._data.fleet import Fleet
from ..._data.history import History
from ..._data.kinds import Data
from ..._data.names import listed
from ..._data.units import Units
from ..columns import column, is_numeric, refuse_rows

_OWN = "~"  # begins the marks of a `Varying`, which keeps them apart from those of its model


def covariate_mark(parameter: str, term: str) -> str:
    return f"{_OWN}{parameter}: {term}"


def group_mark(level: str) -> str:
    return f"{_OWN}{level}"


def marks_of(rows: Any) -> Mapping[str, Numbers]:
    """The marks of a history or the entries of a unit. Other kinds of data have none."""
    if isinstance(rows, History):
        return rows.marks
    return rows if isinstance(rows, dict) else {}


def own_values(rows: Any) -> dict[str, Numbers]:
    """The marks of a `Varying`, with one value for a system, or for each system of a block."""
    own = {name: values for name, values in marks_of(rows).items() if name.startswith(_OWN)}
    return {name: values[0] for name, values in own.items()} if isinstance(rows, History) else own


def codes_of(values: Column) -> Numbers:
    """A number for each label, which is equal where the labels are."""
    if isinstance(values, Labels):
        return values.codes.astype(float)
    if is_traced(values):
        return jnp.asarray(values, float)
    labels = np.asarray(values) if is_numeric(values) else np.asarray(values).astype(str)
    return np.unique(labels, return_inverse=True)[1].reshape(labels.shape).astype(float)


def as_table(data: Data, names: Sequence[str]) -> Fleet:
    """The data as a fleet that has these columns. Each unit of `Units` becomes one row."""
    if isinstance(data, Fleet):
        for name in names:
            column(data, name)
        return data
    entries = data.columns if isinstance(data, Units) else {}
    missing = [name for name in names if np.ndim(entries.get(name)) != 1]  # type: ignore[arg-type]
    if missing:
        raise DataError(f"The model needs {listed(missing)}, as one number for each unit.")
    count = data.n_systems
    return Fleet(
        ids=np.arange(count) + 1,
        offsets=np.arange(count + 1),
        time=np.zeros(count),
        kind=np.zeros(count),
        observed=np.ones(count),
        columns={name: np.asarray(entries[name], float) for name in names},
    )


def require_labels(table: Fleet, levels: Sequence[str]) -> None:
    """Refuse rows whose group is blank."""
    for level in levels:
        values = column(table, level)
        blank = np.isnan(values) if is_numeric(values) else values == ""
        refuse_rows(table, blank, f"{level!r} is blank. Give every row its system's group.")


def require_constant(table: Fleet, names: Sequence[str]) -> None:
    """Refuse a column that changes within a system."""
    for name in names:
        values = table.columns[name]
        refuse_rows(
            table,
            values != values[table.offsets[:-1]][table.system_index],
            f"{name!r} changes within the system, but Varying gives a system one value of each "
            "parameter for life. The covariates= and accelerated= of a RepairProcess may change "
            "with age, and a repair effect of your own may read a column of each repair.",
        )


class FromPrior(eqx.Module):
    """In a simulation, a group's effects follow from its labels and the key of the replicate."""

    key: Array

    def of(self, codes: Sequence[Numbers], depths: Sequence[int]) -> Array:
        """A standard normal for each effect, whose level is at the given depth among the codes."""

        def fold_in(key: Array, code: Numbers) -> Array:
            low, high = lax.bitcast_convert_type(jnp.asarray(code, float) + 0.0, jnp.uint32)
            return jax.random.fold_in(jax.random.fold_in(key, low), high)

        keys = [
            functools.reduce(fold_in, codes[: depth + 1], jax.random.fold_in(self.key, effect))
            for effect, depth in enumerate(depths)
        ]
        return jnp.stack([jax.random.normal(key, dtype=float) for key in keys])


class FromPosterior(eqx.Module):
    """In a forecast, the effects of each innermost group were drawn given all the histories."""

    codes: Numbers  # (groups, levels), whole numbers
    effects: Numbers  # (groups, effects)

    def of(self, codes: Sequence[Numbers], depths: Sequence[int]) -> Array:
        group = jnp.argmax(jnp.all(self.codes == jnp.stack(codes), axis=1))
        return jnp.asarray(self.effects)[group]


Draws: TypeAlias = FromPrior | FromPosterior
