"""The design of records that a terminal event ended: how each would have been observed after it."""

import jax
import numpy as np

from .._core.errors import warn
from .._data.fleet import FIRST_MAINTENANCE, NO_EVENT, Fleet
from .._data.history import History
from .._models.model import AbstractModel
from .design import likely_horizons
from .schedule import rebuilt


def without_final_events(
    model: AbstractModel, fleet: Fleet, schedule: Fleet, rows: History
) -> tuple[Fleet, History, np.ndarray]:
    """The schedule with no scrapping, and with a horizon for each record that its event ended.

    Also gives which systems' lives ended.
    """
    seen = model._encode(fleet).rows
    final = np.asarray(model._ends_service(seen))
    first = fleet.offsets[:-1]
    ended = np.logical_or.reduceat(final, first)
    cut_short = np.logical_or.reduceat(final & (fleet.time == fleet.end[fleet.system_index]), first)
    inspected = np.logical_or.reduceat(final & seen.counted & (seen.kind == NO_EVENT), first)
    if np.add.reduceat(seen.counted, first, dtype=int).max() <= 1:
        cut_short &= ~inspected  # each unit has one inspection, whatever that finds

    horizons = np.where(cut_short, np.inf, fleet.end)
    if not cut_short.all():
        horizons[cut_short] = likely_horizons(fleet, cut_short)
    if fleet.counts is not None:
        horizons = np.minimum(horizons, fleet.end.max())

    planned = rows.kind < FIRST_MAINTENANCE + len(model._planned_labels)
    rows = rows.replace(kind=np.where(planned, rows.kind, NO_EVENT))
    schedule = rebuilt(schedule, kind=np.where(planned, schedule.kind, NO_EVENT))
    source, time = _going_on(fleet, schedule, horizons, cut_short)
    if (cut_short & inspected).any():
        warn(
            "The inspections that would have followed a failure are not on record, so simulated "
            "units get those of the longest record. If the plan was another, pass design="
            'Design(..., inspections=...), or use bootstrap(method="systems").'
        )
    lengths = np.bincount(schedule.system_index[source])
    schedule = schedule._with_rows(source, np.append(0, np.cumsum(lengths)))._replace(time=time)
    rows = jax.tree.map(lambda values: values[source], rows)
    return schedule, rows.replace(time=time, gap=schedule.gap), ended


def _going_on(
    fleet: Fleet, schedule: Fleet, horizons: np.ndarray, cut_short: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of the longer schedule, the row that it copies and its time."""
    last = schedule.offsets[1:] - 1
    time = schedule.time.copy()
    time[last[cut_short]] = horizons[cut_short]
    if fleet.counts is None or schedule.counts is None:
        return np.arange(time.size), time
    # An inspected unit keeps its own last inspection, and then has those of the longest record.
    later = fleet.time[(fleet.system_index == fleet.end.argmax()) & (fleet.counts >= 0)]
    inspected = cut_short & (schedule.counts[last] >= 0) & (horizons > fleet.end)
    passed = np.searchsorted(later, fleet.end, side="right")
    copies = np.ones(time.size, int)
    copies[last[inspected]] = (2 + np.searchsorted(later, horizons) - passed)[inspected]
    source = np.repeat(np.arange(time.size), copies)
    place = np.arange(source.size) - (np.cumsum(copies) - copies)[source]  # among a row's copies
    system = schedule.system_index[source]
    added = np.append(later, np.inf)[np.clip(passed[system] + place - 1, 0, later.size)]
    added = np.where(place == 0, fleet.end[system], added)
    return source, np.where(place == copies[source] - 1, time[source], added)
