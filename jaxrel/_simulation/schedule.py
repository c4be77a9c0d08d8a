"""The rows of a fleet that are known in advance: entries, pauses, changes and ends."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import DataError
from .._data.fleet import Fleet
from .._data.names import cell_text, counted, name_key
from .._data.per_system import check_positional, in_order, is_data_frame
from .policies import as_numbers, brief, is_by_date, padded


class Steps:
    """A covariate that is piecewise constant in a system's age.

    Parameters
    ----------
    changes
        The k increasing ages at which the value changes, or a row of them for each system.
        A change before age zero or after the end does no harm, so dates can be given as
        `dates - installed[:, None]`.
    values
        The k + 1 numbers or labels, or a row of them for each system.

    Examples
    --------
    >>> load = jr.Steps(changes=[50], values=[1.0, 1.5])
    >>> design = jr.Design(systems=5, horizon=100, covariates={"load": load})
    """

    def __init__(self, changes: Any, values: Any) -> None:
        self.changes = padded("changes", changes)
        self.values = _covariate_values("Steps", values)
        in_sequence = (self.changes[..., 1:] >= self.changes[..., :-1]).all()
        if not in_sequence or np.isnan(self.changes).any():
            raise DataError("The changes of Steps must be ages in increasing order.")
        if self.values.shape[-1:] != (self.changes.shape[-1] + 1,):
            raise DataError(
                f"Steps with {counted(self.changes.shape[-1], 'change')} needs "
                f"{self.changes.shape[-1] + 1} values: the first holds from age zero."
            )

    def _for_replacements(self, ages: np.ndarray) -> "Steps":
        """The same conditions for new systems that take the place of systems of these ages."""
        if not is_by_date(self.changes, ages):
            return self
        return Steps(self.changes - ages[:, None], self.values)

    def __repr__(self) -> str:
        return f"Steps(changes={brief(self.changes)}, values={brief(self.values)})"


class Held(Steps):
    """A value for each system that never changes. It may be blank."""

    def __init__(self, values: np.ndarray) -> None:
        self.changes, self.values = np.zeros(0), values


def rebuilt(fleet: Fleet, **changes: Any) -> Fleet:
    """A fleet with some arrays changed, and without its source rows, calendar and account."""
    names = ("ids", "offsets", "time", "kind", "observed", "down", "maintenance", "columns")
    return Fleet(**{name: getattr(fleet, name) for name in names} | changes)


def build_schedule(
    start: np.ndarray, end: np.ndarray, unobserved: np.ndarray, columns: Mapping[str, Steps]
) -> Fleet:
    """A row wherever something changes between `start` and `end`, and one at the end."""
    count = len(end)
    moments = [unobserved.reshape(count, -1), end[:, None]]
    moments += [np.broadcast_to(x.changes, (count, x.changes.shape[-1])) for x in columns.values()]
    times = np.sort(np.concatenate(moments, axis=1))
    kept = (times > start[:, None]) & (times <= end[:, None])
    kept[:, 1:] &= times[:, 1:] > times[:, :-1]
    system, *_ = np.nonzero(kept)
    time = times[kept][:, None]
    hidden = (time > unobserved[system, :, 0]) & (time <= unobserved[system, :, 1])

    def values(steps: Steps) -> np.ndarray:
        changes = steps.changes[system] if steps.changes.ndim == 2 else steps.changes
        piece = np.sum(changes < time, axis=1)
        return steps.values[system, piece] if steps.values.ndim == 2 else steps.values[piece]

    return Fleet(
        ids=np.arange(1, count + 1),
        offsets=np.concatenate([[0], np.cumsum(kept.sum(axis=1))]),
        time=time[:, 0],
        kind=np.zeros(len(time)),
        observed=~hidden.any(axis=1),
        columns={name: values(steps) for name, steps in columns.items()},
    )


def _covariate_values(name: str, values: Any) -> np.ndarray:
    check_positional(values, name)
    array = np.asarray(values)
    if array.dtype.kind in "fiub":
        if not np.isfinite(array).all():
            raise DataError(f"The values of {name} must be finite.")
        return array.astype(float)
    if not all(isinstance(label, str) and label for label in array.ravel().tolist()):
        raise DataError(f"The values of {name} must be all numbers or all labels, none blank.")
    return array.astype(str)


def for_fleet(covariates: Any, fleet: Fleet) -> Any:
    """Values by id in the fleet's order, and numbers as labels where its column is categorical."""

    def suited(name: str, values: Any) -> Any:
        if isinstance(values, Steps):
            return Steps(values.changes, suited(name, values.values))
        values = in_order(values, fleet.ids, f"The covariate {name!r}")
        if name in fleet.columns and fleet.columns[name].dtype.kind in "OUT":
            return np.vectorize(cell_text, otypes=[object])(values)
        return values

    if not (isinstance(covariates, Mapping) or is_data_frame(covariates)):
        return covariates
    return {name: suited(name, values) for name, values in covariates.items()}


def as_steps(covariates: Any) -> dict[str, Steps]:
    """Turn a `covariates` argument into `Steps` by column. Constant values become `Held`."""
    if covariates is None:
        return {}
    if not hasattr(covariates, "items"):
        raise DataError(f"covariates must be a dict of column to values, not {covariates!r}.")
    taken = {"system", "time", "event"} & {name_key(name) for name in covariates}
    if taken:
        raise DataError(f"A covariate cannot be named {taken.pop()!r}: a fleet's table uses that.")
    steps = {}
    for name, given in covariates.items():
        if isinstance(given, Steps):
            steps[name] = given
        else:
            steps[name] = Held(_covariate_values(f"the covariate {name!r}", given)[..., None])
    return steps


def as_pauses(pauses: Any) -> np.ndarray:
    """Turn a `pauses` argument into pairs of ages, with short lists padded by empty pauses."""
    if pauses is None or (isinstance(pauses, list | tuple) and not any(map(np.size, pauses))):
        return np.zeros((0, 2))
    by_system = isinstance(pauses, list | tuple) and any(np.ndim(item) == 2 for item in pauses)
    if by_system:
        width = max(map(len, pauses))
        pauses = [[*item, *[(0.0, 0.0)] * (width - len(item))] for item in pauses]
    pairs = np.atleast_2d(as_numbers("pauses", pauses))
    if pairs.shape[-1] != 2 or not ((pairs[..., 0] >= 0) & (pairs[..., 0] <= pairs[..., 1])).all():
        raise DataError("pauses must be pairs of ages (from, to), with 0 <= from <= to.")
    return pairs
