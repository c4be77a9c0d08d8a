"""Groups of systems that may depend on each other, such as those of one site."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import DataError
from .._data.fleet import Fleet
from .._data.kinds import Data
from .._data.names import listed
from .._data.units import Units
from .._execution.problem import Problem
from .._models.columns import refuse_rows

Cluster = str | ArrayLike | None


def clusters_of(data: Data, cluster: str | ArrayLike) -> np.ndarray:
    """For each system, the number of its cluster. `cluster` is a column, or a label for each."""
    labels = _column(data, cluster) if isinstance(cluster, str) else np.asarray(cluster)
    if labels.shape != (data.n_systems,):
        raise DataError(
            f"cluster must name a column, or give one label for each of the {data.n_systems:,} "
            f"systems; not an array of shape {labels.shape}."
        )
    blank = _is_blank(labels)
    if blank.any():
        raise DataError(f"The cluster of system number {blank.argmax() + 1} is blank. Fill it in.")
    comparable = labels.astype(str) if labels.dtype.kind == "O" else labels
    _, numbers = np.unique(comparable, return_inverse=True)
    return numbers


def clusters_of_records(problem: Problem, cluster: Cluster) -> np.ndarray:
    """Each system's cluster: by default the group that shares its random effects, or itself."""
    groups = problem.records.groups
    if cluster is None:
        if groups is None:
            return np.arange(len(problem.records.lengths))
        return np.unique_inverse(groups).inverse_indices
    clusters = clusters_of(problem.data, cluster)
    if groups is not None and np.unique([groups, clusters], axis=1).shape[1] > len(set(groups)):
        raise DataError(
            "cluster splits systems that share a random effect. Leave it out, which makes each "
            "such group a cluster, or give clusters that hold whole groups."
        )
    return clusters


def summed_by(clusters: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The rows of the systems, added up by cluster."""
    totals = np.zeros((clusters.max() + 1, *rows.shape[1:]))
    np.add.at(totals, clusters, rows)
    return totals


def _column(data: Data, name: str) -> np.ndarray:
    """Return each system's value in a column, which must not change within a system."""
    columns = data.columns if isinstance(data, Fleet | Units) else {}
    if name not in columns:
        raise DataError(
            f"The data have no column {name!r} to cluster by. Theirs: {listed(columns) or 'none'}."
        )
    values = np.asarray(columns[name])
    if not isinstance(data, Fleet):
        return values
    refuse_rows(data, _is_blank(values), f"the cluster {name!r} is blank. Fill it in on every row.")
    own = values[data.offsets[:-1]]
    changes = values != own[data.system_index]
    refuse_rows(data, changes, f"{name!r} changes within the system, which must be in one cluster.")
    return own


def _is_blank(labels: np.ndarray) -> np.ndarray:
    if labels.dtype.kind == "f":
        return np.isnan(labels)
    if labels.dtype.kind in "biu":
        return np.zeros(labels.shape, bool)
    return np.isin(labels.astype(str), ("", "<NA>")) | np.array(
        [label is None or (isinstance(label, float) and np.isnan(label)) for label in labels]
    )
