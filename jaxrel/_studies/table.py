"""A batch of replicates as named arrays, which is how hosts exchange it and checkpoints keep it."""

import json
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .results import Outcomes

Arrays = OrderedDict[str, np.ndarray]

FAILURES = "failures"


class Column(NamedTuple):
    """What one array holds."""

    estimator: str
    kind: str  # "status", "values", "errors", "intervals" or "warned"
    method: str = ""
    target: str = ""

    @property
    def name(self) -> str:
        return json.dumps(self)

    @staticmethod
    def named(name: str) -> "Column":
        return Column(*json.loads(name))


def columns_of(estimator: str, result: Mapping[str, Any]) -> Arrays:
    """The arrays of an estimator's "values", "errors" and "intervals". Replicates lead."""
    arrays = Arrays()
    for kind in ("values", "errors"):
        for target, values in elements(result.get(kind, {})).items():
            arrays[Column(estimator, kind, "", target).name] = values
    for method, by_target in result.get("intervals", {}).items():
        for target, values in elements(by_target, trailing=1).items():
            arrays[Column(estimator, "intervals", method, target).name] = values
    return arrays


def elements(arrays: Mapping[str, np.ndarray], trailing: int = 0) -> dict[str, np.ndarray]:
    """An array target as one target an element, "name[0]" and so on. Replicates lead."""
    flat = {}
    for name, values in arrays.items():
        for index in np.ndindex(values.shape[1 : values.ndim - trailing]):
            label = f"{name}[{','.join(map(str, index))}]" if index else name
            flat[label] = values[:, *index]
    return flat


def outcomes_of(arrays: Mapping[str, np.ndarray]) -> dict[str, Outcomes]:
    """By estimator, what the arrays of a whole study hold."""
    columns = {Column.named(name): x for name, x in arrays.items() if name != FAILURES}
    outcomes = {
        column.estimator: Outcomes(status, {}, {})
        for column, status in columns.items()
        if column.kind == "status"
    }
    for column, values in columns.items():
        if column.kind == "values":
            outcomes[column.estimator].values[column.target] = values
        elif column.kind == "errors":
            outcomes[column.estimator].errors[column.target] = values
        elif column.kind == "intervals":
            by_target = outcomes[column.estimator].intervals.setdefault(column.method, {})
            by_target[column.target] = values
    return outcomes
