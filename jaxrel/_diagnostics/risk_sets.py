"""Who was observed at each event time, and sums over those times in one pass over the rows."""

from typing import NamedTuple

import numpy as np

from .._data.fleet import NO_EVENT, Fleet
from .._models.columns import refuse_rows


class RiskSets(NamedTuple):
    """The observed intervals of a fleet against its distinct event times.

    Interval r holds the times `times[first[r]:stop[r]]`. Its event, if any, is at `stop[r] - 1`.
    """

    times: np.ndarray
    system: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    amounts: np.ndarray  # what the interval's event adds: 1, a cost, or 0

    @staticmethod
    def of(fleet: Fleet, counted: np.ndarray, amounts: np.ndarray) -> "RiskSets":
        """The risk sets at the events on the `counted` rows, each of which adds its amount."""
        observed = fleet.observed
        times = np.unique(fleet.time[counted & observed])
        starts = np.roll(fleet.time, 1)
        starts[fleet.offsets[:-1]] = -np.inf  # a new system is at risk at age zero itself
        return RiskSets(
            times,
            fleet.system_index[observed],
            np.searchsorted(times, starts[observed], side="right"),
            np.searchsorted(times, fleet.time[observed], side="right"),
            np.where(counted, amounts, 0.0)[observed],
        )

    def over_spells(self, values: np.ndarray | float) -> np.ndarray:
        """At each time, the sum of `values` over the intervals that hold it."""
        values = np.broadcast_to(values, self.first.shape)
        return np.cumsum(self._at(self.first, values) - self._at(self.stop, values))

    def at_events(self, values: np.ndarray) -> np.ndarray:
        """At each time, the sum of `values` over the intervals whose event is then."""
        some = self.amounts != 0
        return self._at(self.stop[some] - 1, values[some])

    def after_spells(self, values: np.ndarray) -> np.ndarray:
        """At each time, the sum of `values` over the intervals that are over."""
        return np.cumsum(self._at(self.stop, values))

    def weighted_events(self, weights: np.ndarray) -> np.ndarray:
        """For each interval, its amount times the weight of its event's time."""
        return self.amounts * np.append(0.0, weights)[self.stop]

    def within_spells(self, values: np.ndarray) -> np.ndarray:
        """For each interval, the sum of `values` over the times that it holds."""
        running = np.append(0.0, np.cumsum(values))
        return running[self.stop] - running[self.first]

    def _at(self, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(positions, values, self.times.size + 1)[:-1]


def robust_variance(sets: RiskSets, at_risk: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The variance of Lawless and Nadeau (1995) at each time."""
    return squared_influences(sets, at_risk, sets.weighted_events(1 / at_risk), steps / at_risk)


def squared_influences(
    sets: RiskSets, at_risk: np.ndarray, jump: np.ndarray, falls: np.ndarray
) -> np.ndarray:
    """At each time, the sum over systems of (their events' jumps less the falls while observed)^2.

    While a system is observed, its influence is a constant less a drift that all systems share.
    So the squares are summed interval by interval, and no systems-by-times matrix is needed.
    """
    drift = np.cumsum(falls)
    fall = sets.within_spells(falls)
    running = np.cumsum(jump - fall) - (jump - fall)
    before = running - running[np.searchsorted(sets.system, sets.system)]
    constant = before + np.append(0.0, drift)[sets.first]
    quiet = before - fall
    during = sets.over_spells(constant**2 - before**2) - 2 * drift * sets.over_spells(constant)
    variance = during + at_risk * drift**2 + sets.after_spells(quiet**2 - before**2)
    variance += np.cumsum(sets.at_events(jump * (jump + 2 * quiet)))
    return np.where(variance > 1e-13 * at_risk * drift**2, variance, 0.0)


def scrapping_mean(
    fleet: Fleet, counted: RiskSets, scrapped: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The steps of Ghosh and Lin's (2000) mean at the counted times, and its variance there."""
    amounts = np.zeros(fleet.time.size)
    amounts[fleet.observed] = counted.amounts
    events = scrapped | (amounts != 0)
    sets = RiskSets.of(fleet, events, np.ones(events.size))
    at_risk = sets.over_spells(1.0)
    lost = scrapped[fleet.observed].astype(float)
    rates = sets.at_events(counted.amounts) / at_risk
    hazards = sets.at_events(lost) / at_risk
    alive = np.append(1.0, np.cumprod(1 - hazards))[:-1]
    mean = np.cumsum(alive * rates)
    # A factor of the product limit moves with its hazard over those who are left, not at risk.
    left = at_risk - sets.at_events(lost)
    left = np.where(left > 0.5, left, np.inf)

    def squares(shift: float) -> np.ndarray:
        """The sum of squared influences, with the mean at the time read replaced by `shift`."""
        per_event = alive / at_risk
        per_loss = (mean - shift) / left
        jumps = counted.amounts * sets.weighted_events(per_event)
        jumps += lost * sets.weighted_events(per_loss)
        return squared_influences(sets, at_risk, jumps, per_event * rates + per_loss * hazards)

    # The variance is a quadratic in that shift, so three values of it give all times in one pass.
    size = np.abs(mean).max(initial=0.0) or 1.0
    below, centre, above = squares(-size), squares(0.0), squares(size)
    x = mean / size
    variance = centre + x * (above - below) / 2 + x**2 * (above + below - 2 * centre) / 2
    read = np.searchsorted(sets.times, counted.times, side="right")
    variance = np.append(0.0, np.where(variance > 1e-12 * (above + below), variance, 0.0))
    return np.diff(np.append(0.0, mean)[read], prepend=0.0), variance[read]


def observed_until(fleet: Fleet, final: np.ndarray) -> Fleet:
    """The fleet with no row after each system's first `final` row."""
    earlier = np.cumsum(final) - final
    over = earlier > earlier[fleet.offsets[:-1]][fleet.system_index]
    cause = "the system's life is over by this event. Give the unit in its place an id of its own."
    refuse_rows(fleet, over & (fleet.kind != NO_EVENT), cause)
    return fleet._with_rows(np.flatnonzero(~over), np.append(0, np.cumsum(~over))[fleet.offsets])


def observed_windows(fleet: Fleet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start and end of each unbroken window of observation, and each observed row's window."""
    new_system = np.zeros(fleet.time.size, bool)
    new_system[fleet.offsets[:-1]] = True
    opens = fleet.observed & (new_system | ~np.roll(fleet.observed, 1))
    closes = fleet.observed & np.roll(new_system | ~fleet.observed, -1)
    starts = np.where(new_system, 0.0, np.roll(fleet.time, 1))
    return starts[opens], fleet.time[closes], np.cumsum(opens) - 1


def numbers_at_risk(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """The ages at which the number of systems under observation changes, and that after each."""
    starts, ends, _ = observed_windows(fleet)
    starts, ends = np.sort(starts), np.sort(ends)
    ages = np.union1d(starts, ends)
    return ages, np.searchsorted(starts, ages, "right") - np.searchsorted(ends, ages, "right")


def observed_ages(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of the stretches of age at which some system was observed."""
    starts, ends, _ = observed_windows(fleet)
    order = np.argsort(starts)
    starts, reach = starts[order], np.maximum.accumulate(ends[order])
    breaks = starts[1:] > reach[:-1]
    return starts[np.append(True, breaks)], reach[np.append(breaks, True)]
