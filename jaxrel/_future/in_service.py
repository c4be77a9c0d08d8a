"""Which systems have left service, and how long they would otherwise have been observed."""

from collections.abc import Iterable

import numpy as np

from .._core.errors import warn
from .._data.fleet import NO_EVENT, SCRAPPED, Fleet
from .._data.moments import ages_at
from .._data.names import counted
from .._models.model import AbstractModel
from .._simulation.design import likely_horizons

_ALIKE = 0.01  # ends count as alike if they differ by less than this share of the longest record


def end_early(fleet: Fleet) -> np.ndarray:
    """Which records stop before the last date of all."""
    if fleet.calendar is None:
        return np.zeros(len(fleet), bool)
    dates = fleet.calendar.dates(fleet.end)
    return dates < dates.max() - np.timedelta64(1, "D")


def were_retired(fleet: Fleet) -> np.ndarray:
    """Which systems the reader's `retired=` took out of service."""
    if not fleet.account.retired:
        return np.zeros(len(fleet), bool)
    return np.isin(fleet.ids.astype(str), fleet.account.retired)


def in_service(fleet: Fleet) -> np.ndarray:
    """Which systems the records show as neither retired nor scrapped, whatever the model."""
    return ~were_retired(fleet) & np.isinf(leaving_ages(fleet))


def leaving_ages(fleet: Fleet, models: Iterable[AbstractModel] = ()) -> np.ndarray:
    """When each system was scrapped, or its life ended under one of the models; else infinity."""
    final = np.zeros(fleet.time.size, bool)
    if SCRAPPED in fleet.maintenance:
        events = np.flatnonzero(fleet.kind != NO_EVENT)
        last = events[np.diff(fleet.system_index[events], append=-1) != 0]
        final[last] = fleet._scrapped[last]
    for model in (x._prepare(fleet) for x in models if x._traits.final_event):
        final |= np.asarray(model._ends_service(model._encode(fleet).rows))
    return np.minimum.reduceat(np.where(final, fleet.time, np.inf), fleet.offsets[:-1])


def planned_ends(fleet: Fleet, leaving: np.ndarray) -> np.ndarray:
    """The age to which each system would have been observed, had none left service.

    The age at which one left is part of the future, so it must not decide a cut or a horizon.
    """
    stopped = leaving == fleet.end
    if not stopped.any():
        return fleet.end
    if fleet.calendar is not None:
        last = ages_at(fleet, fleet.calendar.dates(fleet.end).max(), "end")
        return np.where(stopped, np.maximum(last, fleet.end), fleet.end)
    if stopped.all():
        return np.full(len(fleet), fleet.end.max())
    spread = min(np.ptp(x[~stopped]) for x in (fleet.end, fleet.end - fleet.entry))
    if spread > _ALIKE * np.max(fleet.end - fleet.entry):
        warn(
            f"It is not on record how long the {counted(stopped.sum(), 'system')} that left "
            "service would have been observed. Those ends were drawn from the ends of the others, "
            "so the held-out part is only roughly known."
        )
    ends = fleet.end.copy()
    ends[stopped] = likely_horizons(fleet, stopped)
    return ends
