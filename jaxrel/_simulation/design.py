"""How a fleet is run and observed: everything about a data set but its failures."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import DataError
from .._data.fleet import COUNTS, FAILURE, FIRST_MAINTENANCE, NO_EVENT, Fleet
from .._data.names import counted, name_key
from .policies import AbstractPolicy, as_numbers, padded
from .schedule import Held, Steps, as_pauses, as_steps, build_schedule, for_fleet, rebuilt

NO_LIMIT = np.iinfo(np.int32).max
Policies = tuple[tuple[str | None, AbstractPolicy], ...]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class Design:
    """How many systems run, for how long, under which conditions and maintenance.

    Each argument is one value for all systems, or an array with one for each.

    Parameters
    ----------
    systems
        The number of systems. It may be left out if another argument shows it.
    horizon
        The age at which observation ends (time truncation).
    failures
        The number of observed failures at which it ends (failure truncation). With both, the
        earlier counts. With neither, the model must retire its systems, as `SheuGriffith` does.
    entry
        The age at which observation starts (late entry, or left truncation). Earlier failures
        happen but are not listed, unless the model has `unobserved="recorded"`.
    pauses
        Pairs (from, to) of ages between which a system is not observed.
    covariates
        By column: numbers, labels, or `Steps` for values that change with age.
    maintenance
        By the model's maintenance label: a policy such as `Periodic(2.0)`, or a list of them, of
        which each acts when it is due. A bare policy serves a model with one label.
    inspections
        The ages at which failures are counted, in place of being timed. They are counted at the
        horizon and at maintenance too.

    Examples
    --------
    >>> jr.Design(systems=20, horizon=100, maintenance=jr.Periodic(25))
    Design(20 systems, horizon 100, maintenance Periodic(period=25, first=25))
    """

    schedule: Fleet  # the rows known in advance; an open end is at an infinite time
    failures: np.ndarray
    policies: Policies
    known: np.ndarray  # how many of each system's rows have already happened
    fleet: Fleet | None  # the data that the design repeats or continues
    continues: bool
    settings: dict[str, Any]  # the arguments given; none for the design of a fleet

    def __init__(
        self,
        systems: int | None = None,
        horizon: ArrayLike | None = None,
        *,
        failures: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        pauses: Any = None,
        covariates: Mapping[str, Any] | None = None,
        maintenance: Any = None,
        inspections: ArrayLike | None = None,
    ) -> None:
        end = as_numbers("horizon", np.inf if horizon is None else horizon)
        most = as_numbers("failures", np.inf if failures is None else failures)
        start = as_numbers("entry", 0.0 if entry is None else entry)
        breaks = as_pauses(pauses)
        columns = as_steps(covariates)
        if inspections is not None:
            if horizon is None or failures is not None:
                raise DataError("A design with inspections needs a horizon, and no failures=.")
            ages = np.sort(padded("inspections", inspections))
            columns[COUNTS] = Steps(ages, np.zeros(ages.shape[-1] + 1))
        policies = as_policies(maintenance)
        sized = [("horizon", end, 0), ("failures", most, 0), ("entry", start, 0)]
        sized += [("pauses", breaks, 2), *_sized(columns, policies)]
        count = _count_systems(systems, sized)
        end, most, start = (np.broadcast_to(x, count) for x in (end, most, start))
        _require(end > 0, "the horizon must be positive")
        _require(
            (most >= 1) & (most == np.floor(most)), "failures must be a whole number from 1 on"
        )
        _require((start >= 0) & (start < end), "the entry must be from 0 on and before the horizon")
        breaks = np.broadcast_to(breaks, (count, *breaks.shape[-2:]))
        before_entry = np.stack([0 * start, start], -1)[:, None]
        unobserved = np.concatenate([before_entry, breaks], axis=1)
        schedule = build_schedule(np.zeros(count), end, unobserved, columns)
        _require(schedule.observed[schedule.offsets[1:] - 1], "a pause must end before the horizon")
        self._hold(schedule, np.minimum(most, NO_LIMIT), policies, np.zeros(count), None)
        self.settings.update(systems=systems, horizon=horizon, failures=failures, entry=entry)
        self.settings.update(pauses=pauses, covariates=covariates, maintenance=maintenance)
        if inspections is not None:
            self.settings.update(inspections=inspections)

    def _hold(
        self, schedule: Fleet, failures: Any, policies: Policies, known: Any, fleet: Fleet | None
    ) -> "Design":
        """Set the fields of this frozen object, and return it."""
        vars(self).update(
            schedule=schedule,
            failures=np.asarray(failures, dtype=np.int32),
            policies=policies,
            known=np.asarray(known, dtype=np.int32),
            fleet=fleet,
            settings={},
            continues=fleet is not None and len(schedule.time) > len(fleet.time),
        )
        return self

    @classmethod
    def from_fleet(cls, fleet: Fleet) -> "Design":
        """The design under which a fleet was observed.

        Entries, pauses, maintenance times and covariates stay as they were, and so does a history
        recorded before entry. A record that ends on a failure stops at that count of failures.
        Where all such records have one count and the others fewer, as lifetimes do, each system
        stops at that count or at a horizon, which for those records is drawn from the others'.

        Examples
        --------
        >>> jr.Design.from_fleet(jr.Fleet.from_times([[2, 5, 9], [4, 8]], end=10))
        Design(2 systems, horizon 10)
        """
        if not isinstance(fleet, Fleet):
            raise DataError(f"Design.from_fleet needs a Fleet, not {type(fleet).__name__}.")
        first, last = fleet.offsets[:-1], fleet.offsets[1:] - 1
        failed = (fleet.kind == FAILURE) & fleet.observed
        stopped = ends_at_a_failure(fleet)
        counts = np.add.reduceat(failed, first, dtype=int)
        time = fleet.time.copy()
        failures = np.where(stopped, counts, NO_LIMIT)
        time[last[stopped]] = np.inf
        if _share_a_count(counts, stopped):
            failures = np.full(len(fleet), counts.max())
            time[last[stopped]] = likely_horizons(fleet, stopped, endless=True)
        schedule = rebuilt(fleet, time=time, kind=np.where(failed, NO_EVENT, fleet.kind))
        before = ~fleet.observed & (fleet.time <= fleet.entry[fleet.system_index])
        known = np.add.reduceat(before, first, dtype=int)
        return object.__new__(cls)._hold(schedule, failures, (), known, fleet)

    @property
    def n_systems(self) -> int:
        """The number of systems."""
        return self.schedule.n_systems

    def __repr__(self) -> str:
        facts = [counted(self.n_systems, "system")]
        limits = np.where(self.failures == NO_LIMIT, np.inf, self.failures)
        spans = {"horizon": self.schedule.end, "failures": limits, "entry": self.schedule.entry}
        for name, values in spans.items():
            given = values[np.isfinite(values)]
            if given.any():
                low, high = given.min(), given.max()
                fact = f"{name} {low:g}"
                if high > low:
                    fact += f" to {high:g}"
                if len(given) < len(values):
                    fact += f" for {len(given):,}"
                facts.append(fact)
        if self.schedule.columns:
            facts.append(f"columns {list(self.schedule.columns)}")
        facts += [f"{label or 'maintenance'} {rule!r}" for label, rule in self.policies]
        return f"Design({', '.join(facts)})"


def ends_at_a_failure(fleet: Fleet) -> np.ndarray:
    """Flag the systems whose records end at an observed failure (failure truncation)."""
    # An `end` row may repeat the time of the last failure.
    last = (fleet.kind == FAILURE) & fleet.observed & (fleet.time == fleet.end[fleet.system_index])
    return np.logical_or.reduceat(last, fleet.offsets[:-1])


def _share_a_count(counts: np.ndarray, stopped: np.ndarray) -> bool:
    """Whether several records, but not all, stop at one count of failures that no other reaches."""
    return bool(
        1 < stopped.sum() < stopped.size and np.array_equal(stopped, counts == counts.max())
    )


def likely_horizons(fleet: Fleet, stopped: np.ndarray, endless: bool = False) -> np.ndarray:
    """When the stopped records would have ended, by the reverse Kaplan-Meier estimate.

    This is the conditional bootstrap of censored data (Davison and Hinkley 1997, section 3.5). Ends
    count from new or from the entry, whichever makes them more alike. One that falls beyond
    all on record is the longest, or infinite if `endless`.
    """
    from_entry = np.std((fleet.end - fleet.entry)[~stopped]) < np.std(fleet.end[~stopped])
    origins = fleet.entry if from_entry else np.zeros(len(fleet))
    ends = fleet.end - origins
    ages, counts = np.unique(ends[~stopped], return_counts=True)
    running = ends.size - np.searchsorted(np.sort(ends), ages)
    going_on = np.append(1.0, np.cumprod(1 - counts / running))
    at_stop = going_on[np.searchsorted(ages, ends[stopped])]
    # Stratified sampling, with one stratum for each record, adds the least noise.
    shares = at_stop * (np.random.default_rng(0).permutation(at_stop.size) + 0.5) / at_stop.size
    candidates = np.append(ages, np.inf if endless else ends.max())
    drawn = candidates[np.searchsorted(-going_on[1:], -shares)]
    return np.maximum(origins[stopped] + drawn, fleet.end[stopped])


def continuation(
    fleet: Fleet,
    duration: ArrayLike,
    *,
    failures: ArrayLike | None = None,
    covariates: Mapping[str, Any] | None = None,
    maintenance: Any = None,
) -> Design:
    """The design that runs each system on for `duration` from the end of its record.

    Columns keep their last values unless `covariates` says otherwise. Ages in policies and in
    `Steps` count from when a system was new.
    """
    count = fleet.n_systems
    last = fleet.offsets[1:] - 1
    given = as_steps(for_fleet(covariates, fleet))
    policies = as_policies(maintenance)
    _count_systems(count, [("horizon", np.asarray(duration), 0), *_sized(given, policies)])
    unknown = [name for name in given if name not in fleet.columns]
    if unknown:
        raise DataError(f"covariates names {unknown}, which the fleet has no column for.")
    held = {name: Held(values[last, None]) for name, values in fleet.columns.items()}
    if fleet.counts is not None:
        held[COUNTS] = Held(np.full((count, 1), np.nan))
    spelt = {name_key(name): name for name in held}
    steps = held | {spelt[name_key(name)]: values for name, values in given.items()}
    _require(
        np.broadcast_to(fleet.end + duration > fleet.end, count), "the horizon must be positive"
    )
    ahead = build_schedule(fleet.end, fleet.end + duration, np.zeros((count, 0, 2)), steps)
    order = np.argsort(np.concatenate([fleet.system_index, ahead.system_index]), kind="stable")

    def joined(past: np.ndarray, future: np.ndarray) -> np.ndarray:
        return np.concatenate([past, future])[order]

    schedule = rebuilt(
        fleet,
        offsets=fleet.offsets + ahead.offsets,
        time=joined(fleet.time, ahead.time),
        kind=joined(fleet.kind, ahead.kind),
        observed=joined(fleet.observed, ahead.observed),
        down=joined(fleet.down, ahead.down),
        columns={name: joined(fleet.columns[name], ahead.columns[name]) for name in held},
    )
    most = np.broadcast_to(NO_LIMIT if failures is None else failures, count)
    return object.__new__(Design)._hold(schedule, most, policies, np.diff(fleet.offsets), fleet)


def last_actions(fleet: Fleet, label: str) -> np.ndarray:
    """Each system's age at its last action of one type; NaN if the fleet knows no such type.

    A system with none gets its late entry, before which nothing is known, or else minus infinity.
    """
    known = [name.casefold() for name in fleet.maintenance]
    if label.casefold() not in known:
        return np.full(len(fleet), np.nan)
    rows = fleet.kind == FIRST_MAINTENANCE + known.index(label.casefold())
    last = np.maximum.reduceat(np.where(rows, fleet.time, -np.inf), fleet.offsets[:-1])
    return np.where(np.isinf(last) & (fleet.entry > 0), fleet.entry, last)


def as_policies(maintenance: Any) -> Policies:
    """Flatten a `maintenance` argument into (label, policy) pairs. A bare policy has no label."""
    by_label = maintenance if isinstance(maintenance, Mapping) else {None: maintenance}
    policies = []
    for label, given in by_label.items():
        if given is None:
            continue
        for policy in given if isinstance(given, list | tuple) else [given]:
            if not isinstance(policy, AbstractPolicy):
                raise DataError(
                    "maintenance must hold policies by label, as in "
                    f'{{"pm": Periodic(2.0)}}, not {policy!r}.'
                )
            policies.append((label, policy))
    return tuple(policies)


def require_one_each(systems: int, policies: Policies) -> None:
    """Refuse a policy whose numbers are neither one for all systems nor one for each."""
    _count_systems(systems, _sized({}, policies))


def _sized(columns: Mapping[str, Steps], policies: Policies) -> list[tuple[str, Any, int]]:
    """List the arrays of covariates and policies in the form that `_count_systems` takes."""
    sized = [(repr(name), x, 1) for name, at in columns.items() for x in (at.changes, at.values)]
    for _, policy in policies:
        sized += [(type(policy).__name__, x, policy.dimensions) for x in jax.tree.leaves(policy)]
    return sized


def _count_systems(systems: Any, sized: list[tuple[str, Any, int]]) -> int:
    """Find or check the number of systems, and check that every argument agrees with it.

    `sized` holds each argument's name, its array and the dimensions of one system's share.
    """
    if systems is None:
        systems = next((len(x) for _, x, own in sized if x.ndim > own), None)
        if systems is None:
            raise DataError("Say how many systems there are, as in Design(systems=10, ...).")
    if isinstance(systems, bool) or not isinstance(systems, int | np.integer) or systems < 1:
        raise DataError(f"systems must be a whole number from 1 on, not {systems!r}.")
    for name, values, own in sized:
        if values.ndim > own + 1 or (values.ndim > own and len(values) != systems):
            raise DataError(
                f"{name} must be one value for all, or one for each of the "
                f"{counted(int(systems), 'system')}; it has {len(values):,}."
            )
    return int(systems)


def _require(sound: np.ndarray, rule: str) -> None:
    if not sound.all():
        raise DataError(f"System {sound.argmin() + 1} of the design: {rule}.")
