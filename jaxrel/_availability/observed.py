"""The availability observed in a log of outages, by the Aalen-Johansen estimator."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import DataError, warn
from .._core.results import Interval, Side, sided
from .._data.account import Account
from .._data.fleet import FAILURE, FIRST_MAINTENANCE, NO_EVENT, Fleet
from .._data.kinds import as_fleet
from .._data.names import counted
from .._inference.arguments import require_ages, require_positive, tails
from .._models.columns import refuse_rows

_RESTORED = "restored"
# With fewer, the jackknife's standard error is itself uncertain by over 16%, which draws a warning.
_ENOUGH_SYSTEMS = 20


class _Outages(NamedTuple):
    """What each row of a fleet has to do with an outage."""

    down: np.ndarray  # whether the interval that ends at the row is spent on a repair
    planned: np.ndarray  # whether it is a stop for maintenance
    restores: np.ndarray  # whether the row is only there to end a repair


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ObservedAvailability:
    """The share of a fleet that is up, by age, with no model.

    Standard errors are by the infinitesimal jackknife over systems, so they need many systems.

    Examples
    --------
    >>> log = {"time": [40, 50, 100], "event": ["failure", "restored", "end"]}
    >>> jr.availability(jr.Fleet.from_frame(log))
    1 system, up for 90.00% of the time observed
    """

    _fleet: Fleet
    _outages: _Outages
    _counts_planned: bool

    def availability(
        self, times: ArrayLike | None = None, *, level: float = 0.95, side: Side = "two-sided"
    ) -> Interval:
        """The chance of being up at each age; NaN outside the ages observed.

        With no times, the share of all the observed time that was spent up.
        """
        if times is None:
            system, gap = self._fleet.system_index, self._fleet.gap
            is_observed, is_down = self._states
            observed = np.bincount(system, is_observed * gap)
            down = np.bincount(system, is_down * gap)
            share = 1 - down.sum() / observed.sum()
            error = np.linalg.norm(observed * (1 - share) - down) / observed.sum()
            return self._interval(np.array([share, error]), level, side)
        ages = require_ages(times)
        up, error, _, _ = self._aalen_johansen(ages.ravel())
        found = np.stack([up, error])
        found[:, (ages < self._fleet.entry.min()).ravel()] = np.nan
        return self._interval(found.reshape(2, *ages.shape), level, side)

    def mean_availability(
        self, horizon: float, *, level: float = 0.95, side: Side = "two-sided"
    ) -> Interval:
        """The mean chance of being up from the first age observed to the age `horizon`."""
        start = self._fleet.entry.min()
        if not start < require_positive("horizon", horizon) <= self._fleet.end.max():
            raise ValueError(f"horizon must lie within {start:g} to {self._fleet.end.max():g}.")
        _, _, area, error = self._aalen_johansen(np.array([float(horizon)]))
        found = np.concatenate([area, error])
        return self._interval(found / (horizon - start), level, side)

    @functools.cached_property
    def operating(self) -> Fleet:
        """The fleet on the clock of operating time, which stands during every outage."""
        fleet = self._fleet
        down, planned, restores = self._outages
        first, last = fleet.offsets[:-1], fleet.offsets[1:] - 1
        idle = down | planned
        sums = (np.cumsum(gaps) for gaps in np.split(fleet.gap * ~idle, first[1:]))
        kind = np.where(restores, NO_EVENT, fleet.kind)
        labels = list(fleet.maintenance)
        if _RESTORED in labels:
            kind -= kind > FIRST_MAINTENANCE + labels.index(_RESTORED)
            labels.remove(_RESTORED)
        observed = fleet.observed | idle
        kept = (kind != NO_EVENT) | ((fleet.gap > 0) & ~idle)
        kept[last] |= ~np.logical_or.reduceat(kept, first)
        whole = fleet._replace(
            time=np.concatenate(list(sums)),
            kind=kind,
            observed=observed,
            maintenance=labels,
            calendar=None,
            account=Account(unit=fleet.account.unit, retired=fleet.account.retired),
        )
        return whole._with_rows(np.flatnonzero(kept), np.append(0, np.cumsum(kept)[last]))

    @functools.cached_property
    def repairs(self) -> Fleet:
        """The repair times, as lifetimes to fit. One that is still open at the end is censored."""
        fleet = self._fleet
        down, _, restores = self._outages
        failed = (fleet.kind == FAILURE) & fleet.observed
        rows = np.flatnonzero(failed)
        number = np.cumsum(failed)  # of the latest failure, at each row
        lengths = np.bincount(number, fleet.gap * down, len(rows) + 1)[1:]
        ended = np.bincount(number, restores, len(rows) + 1)[1:] > 0
        ended |= fleet.time[rows] + lengths < fleet.end[fleet.system_index[rows]] * (1 - 1e-12)
        instant = np.count_nonzero(ended & (lengths == 0))
        if instant:
            warn(
                f"Left out of the repair times: {counted(instant, 'repair')} of length 0, so a fit "
                "will make repairs too long. If that is rounding, give each as an interval with "
                "Fleet.from_lifetimes."
            )
        kept = lengths > 0
        if not kept.any():
            raise DataError("No failure was followed by any downtime.")
        return Fleet(
            ids=np.arange(1, kept.sum() + 1),
            offsets=np.arange(kept.sum() + 1),
            time=lengths[kept],
            kind=np.where(ended[kept], FAILURE, NO_EVENT),
            observed=np.ones(kept.sum(), bool),
            columns={name: values[rows[kept]] for name, values in fleet.columns.items()},
            account=Account(unit=fleet.account.unit),
        )

    @property
    def _states(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether each row's interval counts at all, and whether it counts as down."""
        down = self._outages.down | (self._outages.planned & self._counts_planned)
        return self._fleet.observed | down, down

    def _spells(self) -> tuple[np.ndarray, ...]:
        """Each interval's system, start, stop and state (1 for down), and whether it switches."""
        fleet = self._fleet
        observed, down = self._states
        rows = np.flatnonzero(fleet.gap > 0)
        system, stop = fleet.system_index[rows], fleet.time[rows]
        goes_on = np.diff(system, append=-1) == 0
        start = np.where(np.roll(goes_on, 1), np.roll(stop, 1), 0.0)
        switches = goes_on & np.roll(observed[rows], -1) & (down[rows] != np.roll(down[rows], -1))
        # At the very end of a record, the events themselves tell.
        closing = fleet.time == fleet.end[fleet.system_index]
        net = (fleet.kind == FAILURE) * 1.0 - self._outages.restores
        switches |= ~goes_on & (np.bincount(fleet.system_index, net * closing)[system] != 0)
        state = down[rows].astype(int)
        return tuple(x[observed[rows]] for x in (system, start, stop, state, switches))

    def _aalen_johansen(self, ages: np.ndarray) -> np.ndarray:
        """At each age the chance of being up and its integral, each followed by its error."""
        system, start, stop, state, switches = self._spells()
        first = start.min()
        count = len(self._fleet)
        steps = np.union1d(stop[switches], ages[ages >= first])
        steps = steps[steps <= min(ages.max(), stop.max())]

        def by_step(times: np.ndarray, side: str) -> list[np.ndarray]:
            """For each step, the intervals whose time falls to it."""
            places = np.searchsorted(steps, times, side)  # type: ignore[call-overload]
            order = np.argsort(places)
            return np.split(order, np.searchsorted(places[order], np.arange(1, len(steps) + 1)))

        opening, closing = by_step(start, "right"), by_step(stop, "right")
        moving = by_step(np.where(switches, stop, np.inf), "left")
        at_risk = np.zeros((2, count))  # by state and system
        results = np.full((len(steps) + 1, 4), np.nan)
        up = 1 - state[start == first].mean()
        area = 0.0
        previous = first
        # Each system's influence on the two estimates, for the infinitesimal jackknife.
        influence, area_influence = np.zeros(count), np.zeros(count)
        for index, time in enumerate(steps):
            area += up * (time - previous)
            area_influence += influence * (time - previous)
            for spells, change in ((opening[index], 1), (closing[index], -1)):
                np.add.at(at_risk, (state[spells], system[spells]), change)
            moves = np.zeros((2, count))
            moves[state[moving[index]], system[moving[index]]] = 1
            totals = np.maximum(at_risk.sum(axis=1), 1)
            rates = moves.sum(axis=1) / totals
            flows = np.array([-up, 1 - up])
            influence *= 1 - rates.sum()
            influence += flows / totals @ (moves - at_risk * rates[:, None])
            up = up + flows @ rates
            previous = time
            results[index] = up, np.linalg.norm(influence), area, np.linalg.norm(area_influence)
        return results[np.searchsorted(steps, ages)].T

    def _interval(self, found: np.ndarray, level: float, side: Side) -> Interval:
        """A Student t interval on the logit scale, from an estimate and its standard error."""
        from scipy.special import expit, logit, stdtrit

        estimate, error = found
        count = len(self._fleet)
        if count < _ENOUGH_SYSTEMS:
            warn(
                f"Intervals from only {counted(count, 'system')} are rough. For better ones, fit "
                ".operating and .repairs, and pass both fits to availability."
            )

        def central(level: float) -> Interval:
            tail, _ = tails(level)
            with np.errstate(all="ignore"):
                margin = -stdtrit(count - 1, tail) * error / (estimate * (1 - estimate))
                lower, upper = (expit(logit(estimate) + sign * margin) for sign in (-1, 1))
            # Where all systems agree the variance is 0, so use the exact binomial bound.
            unseen = 1 - tail ** (1 / count)
            agree = error < 1e-12
            lower = np.where(agree, np.maximum(estimate - unseen, 0), lower)
            upper = np.where(agree, np.minimum(estimate + unseen, 1), upper)
            return Interval(estimate, error, lower, upper, level, "robust")

        return sided(central, level, side, lambda: (0.0, 1.0))

    def __repr__(self) -> str:
        observed, down = (x @ self._fleet.gap for x in self._states)
        systems = counted(len(self._fleet), "system")
        text = f"{systems}, up for {1 - down / observed:.2%} of the time observed"
        if self._outages.planned.any():
            stops = "count as down" if self._counts_planned else "are left out"
            text += f"; stops for maintenance {stops}"
        return text


def observed_availability(fleet: Fleet, planned: bool) -> ObservedAvailability:
    """Find a fleet's outages. With `planned`, stops for maintenance count as downtime."""
    fleet = as_fleet(fleet, "availability")
    outages = _labelled(fleet) if _RESTORED in fleet.maintenance else _paused(fleet)
    if not (outages.down | outages.planned).any():
        raise DataError(
            "The fleet has no downtime. Read it with restored=, the column of when each outage "
            f"ended, or give it an event {_RESTORED!r} after each failure."
        )
    return ObservedAvailability(fleet, outages, planned)


def _labelled(fleet: Fleet) -> _Outages:
    """The outages of a fleet in which failures and `restored` events take turns."""
    restores = fleet.kind == FIRST_MAINTENANCE + fleet.maintenance.index(_RESTORED)
    net = (fleet.kind == FAILURE).astype(int) - restores
    total = np.cumsum(net)
    after = total - (total - net)[fleet.offsets[:-1]][fleet.system_index]
    settled = np.append((fleet.gap[1:] > 0) | (np.diff(fleet.system_index) > 0), True)
    refuse_rows(
        fleet,
        settled & ((after < 0) | (after > 1)),
        f"failures and {_RESTORED!r} events must take turns, starting with a failure.",
    )
    refuse_rows(
        fleet,
        (net > 0) & (after > 1),
        "a failure at the moment of a restoration only prolongs the outage. Leave out both rows.",
    )
    return _Outages((after - net > 0) & ~fleet._unseen, np.zeros_like(restores), restores)


def _paused(fleet: Fleet) -> _Outages:
    """The outages of a fleet that marks each as unobserved time, straight after an event."""
    opens = (fleet.gap > 0) & fleet.observed
    opens[fleet.offsets[:-1]] = True
    moment = np.cumsum(opens) - 1
    failed, maintained = (
        np.bincount(moment, rows & fleet.observed)[moment] > 0
        for rows in (fleet.kind == FAILURE, fleet.kind >= FIRST_MAINTENANCE)
    )
    down = ~fleet.observed & failed
    cut = np.count_nonzero((failed & fleet.observed)[fleet.offsets[1:] - 1])
    if down.any() and cut:
        warn(
            f"The records of {counted(cut, 'system')} end at a failure, so those repairs are "
            "missing, and the availability may be too high. An event 'restored' after each "
            "finished repair keeps the open ones."
        )
    return _Outages(down, ~fleet.observed & maintained & ~failed, np.zeros_like(down))
