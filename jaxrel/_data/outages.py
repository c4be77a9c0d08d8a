"""The outages that a log gives as a failure followed by an event `restored`."""

import numpy as np

from .fleet import FAILURE, FIRST_MAINTENANCE, NO_EVENT, RESTORED, Fleet


def with_restorations(fleet: Fleet) -> Fleet:
    """The fleet with the time up to each `restored` event marked as an outage.

    An outage begins at a failure, or else at the maintenance just before its `restored`. A fleet
    in which those events do not take turns uses the label for something else, and stays as it is.
    """
    if RESTORED not in fleet.maintenance:
        return fleet
    rows = np.arange(fleet.time.size)
    failed = fleet.kind == FAILURE
    restores = fleet.kind == FIRST_MAINTENANCE + fleet.maintenance.index(RESTORED)

    def latest_before(chosen: np.ndarray) -> np.ndarray:
        """For each row, the last chosen row of its system before it, or -1."""
        latest = np.append(-1, np.maximum.accumulate(np.where(chosen, rows, -1))[:-1])
        return np.where(latest >= fleet.offsets[:-1][fleet.system_index], latest, -1)

    failure, restoration = latest_before(failed), latest_before(restores)
    event = latest_before(fleet.kind != NO_EVENT)
    under_repair = failure > restoration
    fails_while_down = failed & under_repair & (fleet.time > fleet.time[failure])
    ends_a_stop = restores & ~under_repair
    if fails_while_down.any() or np.any(ends_a_stop & (event == restoration)):
        return fleet

    in_a_stop = np.isin(event, event[ends_a_stop])
    opening = np.where(under_repair, failure, event)
    down = (under_repair | in_a_stop) & (fleet.time > fleet.time[opening])
    # Where observation starts or stops within an outage, only the observed part is known of.
    straddles = np.isin(opening, opening[down & fleet.observed]) | fleet.observed[opening]
    down &= fleet.observed | ~straddles
    return fleet._replace(observed=fleet.observed & ~down, down=fleet.down | down)
