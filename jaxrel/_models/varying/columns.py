"""The columns that a `Varying` reads for itself: its covariates, and the labels of its groups."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..._core.arrays import Numbers, Real, is_traced
from ..._core.errors import DataError
from ..._core.layout import Layout
from ..._core.parameters import TimeScales
from ..._data.events import Column, Labels
from ..._data.fleet import Fleet
from ..._data.history import History, Records
from ..._data.kinds import Data
from ..._data.names import listed
from ..._data.units import Units
from ..columns import column, is_numeric, refuse_rows
from ..covariates import Covariates
from ..model import AbstractModel
from .shifts import scale_of

_OWN = "~"  # begins the marks of a `Varying`, which keeps them apart from those of its model


def _covariate_mark(parameter: str, term: str) -> str:
    return f"{_OWN}{parameter}: {term}"


def group_mark(level: str) -> str:
    return f"{_OWN}{level}"


def _marks_of(rows: Any) -> Mapping[str, Numbers]:
    """The marks of a history or the entries of a unit. Other kinds of data have none."""
    if isinstance(rows, History):
        return rows.marks
    return rows if isinstance(rows, dict) else {}


def own_values(rows: Any) -> dict[str, Numbers]:
    """The marks of a `Varying`, with one value for a system, or for each system of a block."""
    own = {name: values for name, values in _marks_of(rows).items() if name.startswith(_OWN)}
    return {name: values[0] for name, values in own.items()} if isinstance(rows, History) else own


def codes_of(values: Column) -> Numbers:
    """A number for each label, which is equal where the labels are."""
    if isinstance(values, Labels):
        return values.codes.astype(float)
    if is_traced(values):
        return jnp.asarray(values, float)
    labels = np.asarray(values) if is_numeric(values) else np.asarray(values).astype(str)
    return np.unique_inverse(labels).inverse_indices.reshape(labels.shape).astype(float)


class OwnColumns(NamedTuple):
    """The covariates of each parameter, and the columns of groups from the outermost inwards."""

    covariates: Mapping[str, Covariates]
    levels: tuple[str, ...]

    @property
    def covariate_names(self) -> list[str]:
        return [name for own in self.covariates.values() for name in own.names]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.covariate_names, *self.levels)))

    @property
    def mark_names(self) -> tuple[str, ...]:
        sets = self.covariates.items()
        terms = (_covariate_mark(name, term) for name, own in sets for term in own.coefficients)
        return (*terms, *map(group_mark, self.levels))

    def marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        missing = [name for name in self.names if name not in columns]
        if missing:
            raise DataError(f"The model needs {listed(missing)}, which the data do not give.")
        marks = {group_mark(level): codes_of(columns[level]) for level in self.levels}
        for name, own in self.covariates.items():
            marks |= {_covariate_mark(name, x): values for x, values in own.marks(columns).items()}
        return marks

    def shifts(self, marks: Mapping[str, Numbers]) -> dict[str, Real]:
        """What the covariates of one system add to each parameter."""
        return {
            name: own.log_factor({x: marks[_covariate_mark(name, x)] for x in own.coefficients})
            for name, own in self.covariates.items()
        }

    def table(self, data: Data) -> Fleet:
        """The data as a fleet that has these columns. Each unit of `Units` becomes one row."""
        if isinstance(data, Fleet):
            for name in self.names:
                column(data, name)
            return data
        entries = data.columns if isinstance(data, Units) else {}
        missing = [name for name in self.names if np.ndim(entries.get(name)) != 1]  # type: ignore[arg-type]
        if missing:
            raise DataError(f"The model needs {listed(missing)}, as one number for each unit.")
        count = data.n_systems
        return Fleet(
            ids=np.arange(count) + 1,
            offsets=np.arange(count + 1),
            time=np.zeros(count),
            kind=np.zeros(count),
            observed=np.ones(count),
            columns={name: np.asarray(entries[name], float) for name in self.names},
        )

    def check(self, table: Fleet) -> None:
        """Refuse unusable covariates, and rows whose group is blank."""
        for own in self.covariates.values():
            own.check(table)
        for level in self.levels:
            values = column(table, level)
            blank = np.isnan(values) if is_numeric(values) else values == ""
            refuse_rows(table, blank, f"{level!r} is blank. Give every row its system's group.")

    def added_to(self, records: Records, data: Data) -> Records:
        """The records of the model inside, with these marks and each system's outermost group."""
        if not self.names:
            return records
        table = self.table(data)
        if not isinstance(data, Fleet):  # those of a fleet were checked with its other covariates
            self.check(table)
        self._require_constant(table)
        marks = self.marks(table.columns)
        if isinstance(data, Fleet):
            rows = records.rows.replace(marks={**records.rows.marks, **marks})
        else:
            rows = records.rows | marks
        if not self.levels:
            return records._replace(rows=rows)
        outermost = np.asarray(marks[group_mark(self.levels[0])])[records.starts]
        return records._replace(rows=rows, groups=outermost.astype(int))

    def _require_constant(self, table: Fleet) -> None:
        for name in self.names:
            values = table.columns[name]
            refuse_rows(
                table,
                values != values[table.offsets[:-1]][table.system_index],
                f"{name!r} changes within the system, but Varying gives a system one value of each "
                "parameter for life. The covariates= and accelerated= of a RepairProcess may "
                "change with age, and a repair effect of your own may read a column of each "
                "repair.",
            )

    def typical_sizes(self, model: AbstractModel, rows: Any) -> dict[str, Real]:
        """The magnitude of each coefficient, by its path. `model` is the one inside."""
        sizes: dict[str, Real] = {}
        marks = _marks_of(rows)
        for name, own in self.covariates.items():
            unit = _typical_shift(model, name, rows)
            for term in own.coefficients:
                spread = jnp.sqrt(jnp.mean(marks[_covariate_mark(name, term)] ** 2))
                size = unit / jnp.where(spread > 0, spread, 1.0)
                path = f"covariates.{name}.coefficients.{term}"
                sizes[path] = size if is_traced(size) else float(size)
        return sizes


def _typical_shift(model: AbstractModel, name: str, rows: Any) -> Real:
    """How far a parameter typically moves, on the scale on which effects add."""
    item = Layout.of(model).named(name)
    if scale_of(item.domain) != "linear":
        return 1.0
    if item.domain.size is not None and isinstance(rows, History):
        gap = jnp.sum(rows.gap) / jnp.maximum(jnp.sum(rows.failed), 1)
        return item.domain.size(TimeScales(gap, jnp.max(rows.time)))
    return model._typical_sizes(rows).get(item.path, abs(item.default or 1.0))
