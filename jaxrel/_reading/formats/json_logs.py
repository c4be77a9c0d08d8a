"""Tables from JSON: a list of records, JSON Lines, GeoJSON, or an object of columns."""

import json
import re

import numpy as np

from ..._core.errors import DataError
from ..._data.names import cell_text, listed
from .. import limits
from ..values.codes import NO_ROWS
from ..values.table import Column, Table

_OPENING = re.compile(rb'\s*(?:\[\s*[\]{\[]|\{\s*["}])')
# GeoJSON and ArcGIS keep a feature's fields under these keys, beside its geometry.
_FIELDS = ("properties", "attributes")


def is_json(text: bytes) -> bool:
    return _OPENING.match(text) is not None


def read_json(text: bytes) -> Table:
    """A row for each record. Nested objects give columns with dotted names."""
    try:
        records = [_flat(record) for record in _records(_parsed(text.decode()))]
    except RecursionError:
        raise DataError("The JSON is nested too deeply to be a table.") from None
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise DataError(NO_ROWS)
    limits.check_table_size(len(records), len(names))
    limits.check_sparse_table(len(records), len(names), len(text))
    rows = np.arange(1, len(records) + 1)
    columns = [
        Column(cell_text(name), np.array([x.get(name, "") for x in records], dtype=object), rows)
        for name in names
    ]
    return Table(columns, rows)


def _parsed(text: str) -> object:
    """One document, or a list of those that follow one another, as in JSON Lines."""
    decoder, space, documents = json.JSONDecoder(), re.compile(r"\s*"), []
    text = text.strip()
    position = 0
    while position < len(text):
        try:
            document, position = decoder.raw_decode(text, position)
        except ValueError as error:
            raise DataError(f"The file begins as JSON, but is not valid: {error}.") from None
        documents.append(document)
        position = space.match(text, position).end()  # type: ignore[union-attr]
    return documents[0] if len(documents) == 1 else documents


def _is_list_of_records(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) for x in value)


def _records(document: object) -> list[dict[str, object]]:
    if isinstance(document, list):
        if document and not _is_list_of_records(document):
            raise DataError('A JSON log must list objects, such as [{"system": "A", "time": 5}].')
        return document
    assert isinstance(document, dict)
    lists = {name: value for name, value in document.items() if _is_list_of_records(value)}
    if "features" in lists:
        return [_fields(feature) for feature in lists["features"]]
    if len(lists) > 1:
        raise DataError(
            f"The JSON holds several lists of records ({listed(lists)}). Save the log by itself."
        )
    if lists:
        return next(iter(lists.values()))
    columns = list(document.values())
    if all(isinstance(column, list) and len(column) == len(columns[0]) for column in columns):
        return [dict(zip(document, row, strict=True)) for row in zip(*columns, strict=True)]
    if all(isinstance(column, dict) and column.keys() == columns[0].keys() for column in columns):
        # pandas writes each column as an object, by the label of the row.
        return [{name: document[name][row] for name in document} for row in columns[0]]
    return [document]


def _fields(feature: dict[str, object]) -> dict[str, object]:
    return next((x for x in map(feature.get, _FIELDS) if isinstance(x, dict)), feature)


def _flat(record: dict[str, object], prefix: str = "") -> dict[str, object]:
    cells: dict[str, object] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            cells |= _flat(value, f"{prefix}{name}.")
        elif isinstance(value, list | bool):
            cells[prefix + name] = json.dumps(value, ensure_ascii=False)
        else:
            cells[prefix + name] = "" if value is None else value
    return cells
