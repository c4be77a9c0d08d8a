"""Options that hold pandas objects or mappings: a value for each row, or for each id."""

import dataclasses
from collections.abc import Mapping
from typing import cast

import numpy as np

from ..._core.errors import DataError
from ..._data.names import cell_text
from ..._data.options import TableOptions
from ..._data.per_system import by_id, is_data_frame, is_series
from ..roles.finding import BOUNDS
from ..values.table import Table


def with_series(table: Table, source: object, options: TableOptions) -> tuple[Table, TableOptions]:
    """Make a column of each Series that has a value for each row of `source`, the table's frame.

    Any other Series or mapping becomes a dict by the text of each id.
    """
    given: dict[str, object] = dict(options)
    for role in BOUNDS:
        value = given.get(role)
        if is_series(value) and _by_row(value, table, source, options, role):
            assert is_data_frame(source)
            aligned = value if value.index.equals(source.index) else value.reindex(source.index)
            own = table.find(value.name) if value.name in source.columns else None
            if own and source[value.name].equals(aligned):
                given[role] = own.name
            else:
                given[role] = f"{role}="
                added = Table.from_frame({f"{role}=": aligned}).columns
                table = dataclasses.replace(table, columns=[*table.columns, *added])
        elif is_series(value) or isinstance(value, Mapping):
            given[role] = by_id(value, f"{role}=")
        elif np.ndim(value):  # type: ignore[arg-type]
            raise DataError(f"{role}= takes a column's name, one value, or a dict by system.")
    return table, cast(TableOptions, given)


def _by_row(values: object, table: Table, source: object, options: TableOptions, role: str) -> bool:
    assert is_series(values)
    index, name = values.index, options.get("system", "system")
    column = table.find(name) if isinstance(name, str) else None
    if index.name is not None and column is not None and table.find(index.name) is column:
        return False
    labels = set(map(cell_text, index))
    ids = set(column.texts) - {""} if column else {"1"}
    if is_data_frame(source) and index.equals(source.index):
        # Rows 0 and 1 may hold the systems 1 and 0, and then only its name shows what it is.
        permuted = (
            labels == ids and column and column.texts != [*dict.fromkeys(map(cell_text, index))]
        )
        if not permuted or values.name in source.columns:
            return True
        raise _unclear(role)
    has_rows = is_data_frame(source) and index.is_unique and source.index.isin(index).all()
    if has_rows and not labels >= ids:
        return True
    row_numbers = index.name is None and list(index) == list(range(len(index)))
    if labels != ids and (has_rows or row_numbers):
        raise _unclear(role)
    return False


def _unclear(role: str) -> DataError:
    return DataError(
        f"The index of {role}= may hold row numbers or ids. For a value by system pass "
        "series.to_dict(); for a value by row, put it in the table and pass its name."
    )
