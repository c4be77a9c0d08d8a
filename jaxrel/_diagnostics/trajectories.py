"""A model read along the observed histories, between their rows as well as at them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from .._core.errors import DataError
from .._data.fleet import NO_EVENT, Fleet
from .._data.history import History, Records
from .._data.kinds import as_fleet
from .._inference.arguments import model_and_fleet, require_ages
from .._models.implied import as_process
from .._models.likelihood import map_rows
from .._models.model import AbstractModel
from .rescaling import observed_compensators
from .risk_sets import observed_ages, observed_until, observed_windows

_CELLS = 96  # about the most stretches of age into which a large fleet is cut
_ROWS_AT_ONCE = 1_000_000  # bounds the memory that the split histories take


def split(records: Records, ages: np.ndarray) -> Records:
    """The same histories with a row, of no event, at each of the sorted ages inside an interval."""
    rows = records.rows
    starts = np.roll(rows.time, 1)
    starts[records.starts] = 0.0
    first = np.searchsorted(ages, starts, side="right")
    pieces = np.maximum(np.searchsorted(ages, rows.time, side="left") - first, 0) + 1
    source = np.repeat(np.arange(pieces.size), pieces)
    begins = np.cumsum(pieces) - pieces
    piece = np.arange(source.size) - begins[source]
    added = piece < pieces[source] - 1
    copies = jax.tree.map(lambda values: values[source], rows)
    time = np.where(added, np.append(ages, np.inf)[first[source] + piece], copies.time)
    gap = time - np.where(piece == 0, starts[source], np.roll(time, 1))
    return Records(
        copies.replace(time=time, gap=gap, kind=np.where(added, NO_EVENT, copies.kind)),
        begins[records.starts],
        np.add.reduceat(pieces, records.starts),
    )


def fitted_mcf(
    fit: Any, fleet: Fleet | None = None, *, times: ArrayLike, cause: str | None = None
) -> Any:
    """The model's mean cumulative number of failures, to lay over that of `mcf`.

    It is the estimate of `mcf` with each system's failures replaced by those that the model
    expects along its history. So the two curves rest on the same systems, maintenance and
    covariates at every age, and differ only by noise if the model is right.

    Parameters
    ----------
    fit
        A fit, or a model.
    fleet
        The histories: by default those fitted.
    times
        Ages, in any order. The result is NaN outside the ages observed.
    cause
        Under `Causes`, the curve of the failures labelled with this cause.

    Returns
    -------
    The expected failures per system by each age.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([[2, 5, 9], [4, 8]], end=10)
    >>> round(float(jr.fitted_mcf(jr.RepairProcess(jr.Exponential(0.25)), fleet, times=8)), 3)
    2.0
    """
    whole, fleet = model_and_fleet(fit, fleet, "fitted_mcf")
    model = whole if cause is None else whole._of_cause(cause)
    if fleet.counts is not None and model._traits.final_event:
        raise DataError(
            "Between inspections it is unknown which systems were frail or still alive, so there "
            "is no fitted mean for counts under this model. Use residuals or goodness_of_fit."
        )
    if model._traits.final_event:
        final = np.asarray(model._ends_service(model._encode(fleet).rows))
        fleet = observed_until(fleet, final)
    # An interval cannot be split by what it counted, but a frailty averages to 1 in any case.
    expectation = observed_compensators if fleet.counts is None else _at_mean_frailty
    asked = require_ages(times)
    starts, ends = observed_ages(fleet)
    inside = (asked >= starts[0]) & (asked <= ends[-1])
    # Between these edges the systems at risk stay the same or, in a large fleet, nearly so.
    window_starts, window_ends, _ = observed_windows(fleet)
    changes = np.unique(np.concatenate([window_starts, window_ends]))
    if changes.size > _CELLS:
        changes = np.append(
            np.quantile(changes, np.linspace(0, 1, _CELLS // 2), method="nearest"),
            np.linspace(0, ends[-1], _CELLS // 2),
        )
    edges = np.unique(np.concatenate([changes, starts, ends, asked[inside]]))
    expected, exposure = np.zeros((2, edges.size))
    batches = -(-len(fleet) * edges.size // _ROWS_AT_ONCE)
    for systems in np.array_split(np.arange(len(fleet)), min(batches, len(fleet))):
        records = split(model._encode(fleet.take(systems)), edges)
        cell = np.minimum(np.searchsorted(edges, records.rows.time), edges.size - 1)
        expected += np.bincount(cell, map_rows(expectation, model, records), edges.size)
        exposure += np.bincount(cell, records.rows.gap * records.rows.observed, edges.size)
    _, labelled = model._own_failures(fleet)
    rates = labelled * expected / np.where(exposure > 0, exposure, np.inf)
    curve = np.cumsum(rates * np.diff(edges, prepend=0.0))
    return np.where(inside, np.interp(asked, edges, curve), np.nan)[()]


def _at_mean_frailty(model: AbstractModel, history: History) -> Array:
    """The expected failures of each observed interval, with any frailty taken as 1."""
    return jnp.where(history.observed, as_process(model)._spells(history)[1], 0.0)


class Course(NamedTuple):
    """One system's state over time, as short segments: arrays of (segments, start and end)."""

    time: np.ndarray
    virtual_age: np.ndarray
    intensity: np.ndarray


def courses(model: AbstractModel, fleet: Fleet, points: int = 200) -> list[Course]:
    """The course of each system of a small fleet; NaN where it was not observed."""
    as_fleet(fleet, "The course of a system")
    records = split(model._encode(fleet), np.linspace(0, fleet.end.max(), points))
    rows = records.rows
    ages, intensities = map_rows(_ends_of_spells, model, records)
    time = np.stack([rows.time - rows.gap, rows.time], axis=1)
    values = np.where(rows.observed[:, None], np.stack([time, ages, intensities]), np.nan)
    found = []
    for start, length in zip(records.starts, records.lengths, strict=True):
        own = slice(start, start + length)
        found.append(Course(*values[:, own][:, rows.gap[own] > 0]))
    return found


def _ends_of_spells(model: AbstractModel, history: History) -> tuple[Array, Array]:
    """The virtual age and the intensity at the start and the end of each interval.

    Where the intensity has no closed form given the history, its mean over the interval serves.
    """
    process = as_process(model)
    if process is not model:
        ages = jnp.stack([history.time - history.gap, history.time], axis=1)
        return ages, jnp.stack([process._compensators(history) / history.gap] * 2, axis=1)
    states = process._states(history)[1]
    # Just inside the interval, where a hazard that is infinite at age zero can still be drawn.
    opening = history.replace(time=history.time - 0.99 * history.gap, gap=0.01 * history.gap)
    at_start = history.replace(time=history.time - history.gap, gap=0 * history.gap)
    ages = jnp.stack([jax.vmap(process._virtual_age)(states, x) for x in (at_start, history)], 1)
    if model._traits.latent:
        return ages, jnp.stack([process._compensators(history) / history.gap] * 2, axis=1)
    logs = [jax.vmap(process._spell)(states, row)[0] for row in (opening, history)]
    return ages, jnp.exp(jnp.stack(logs, axis=1))
