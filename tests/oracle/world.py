"""The oracle: repairable systems in plain NumPy, event by event. It imports nothing of jaxrel.

Each cause has a Weibull hazard on a virtual age, which a repair multiplies by q (Kijima II) and a
service by `service_keeps`. A load and a gamma frailty multiply the hazards. Scrapping has a Weibull
hazard on the true age, times a power of the frailty.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

LOG_FRAILTIES = np.linspace(-25, 5, 1501)


class Cause(NamedTuple):
    name: str
    scale: float
    shape: float
    q: float
    load: float  # the coefficient
    price: float


class Scrapping(NamedTuple):
    scale: float
    shape: float
    alpha: float


class Row(NamedTuple):
    """A spell, and what ends it: a cause's name, "service", "scrapped" or "" for nothing."""

    time: float
    event: str
    state: str  # of the spell: "seen", "unseen" or "down"
    load: float


@dataclasses.dataclass(frozen=True)
class World:
    causes: tuple[Cause, ...]
    shared_age: bool = False
    service_keeps: float = 0.0
    variance: float = 0.0
    frailties: tuple[np.ndarray, np.ndarray] | None = None  # in place of a gamma: logs, and chances
    scrapping: Scrapping | None = None
    recorded: bool = False  # whether the events of unseen spells are on record

    def repaired(self, ages, cause):
        """The virtual ages, along the last axis, after a failure of the cause at this position."""
        kept = np.array([x.q for x in self.causes])[cause]
        acts = self.shared_age | (np.arange(len(self.causes)) == np.asarray(cause)[..., None])
        return np.where(acts, ages * np.asarray(kept)[..., None], ages)

    def factors(self, load):
        return np.exp(np.multiply.outer(load, [x.load for x in self.causes]))

    def cumulative(self, ages):
        return (ages / [x.scale for x in self.causes]) ** [x.shape for x in self.causes]

    def scrapping_cumulative(self, age):
        return (age / self.scrapping.scale) ** self.scrapping.shape if self.scrapping else 0.0 * age


class Past(NamedTuple):
    """A system after its history."""

    log_likelihood: float
    time: float
    ages: np.ndarray
    log_frailties: np.ndarray
    chances: np.ndarray  # of those frailties
    scrapped: bool


def follow(world, rows):
    """Walk through a history, keeping the joint density of the frailty and the events so far."""
    logs, joint = np.zeros(1), np.zeros(1)
    if world.variance:
        size, logs = 1 / world.variance, LOG_FRAILTIES
        joint = size * (np.log(size) + logs - np.exp(logs)) - gammaln(size)
        joint += np.log(logs[1] - logs[0])
    if world.frailties:
        logs, joint = world.frailties[0], np.log(world.frailties[1])
    names, alpha = [x.name for x in world.causes], world.scrapping.alpha if world.scrapping else 0
    time, ages, total, entered = 0.0, np.zeros(len(names)), 0.0, False
    for row in rows:
        later, before = ages + row.time - time, logsumexp(joint)
        if row.state == "seen" or (row.state == "unseen" and world.recorded):
            exposure = world.factors(row.load) @ (world.cumulative(later) - world.cumulative(ages))
            joint = joint - np.exp(logs) * exposure
        hazard = world.scrapping_cumulative(row.time) - world.scrapping_cumulative(time)
        joint = joint - np.exp(alpha * logs) * hazard
        time, ages = row.time, later
        if row.event in names:
            cause = names.index(row.event)
            slope = world.causes[cause].shape / ages[cause]
            joint = (
                joint
                + logs
                + np.log(slope * (world.factors(row.load) * world.cumulative(ages))[cause])
            )
            ages = world.repaired(ages, cause)
        elif row.event == "service":
            ages = ages * world.service_keeps
        elif row.event == "scrapped":
            rate = world.scrapping.shape / time * world.scrapping_cumulative(time)
            joint = joint + alpha * logs + np.log(rate)
        # The likelihood is conditional on all before the entry, and on what a pause has on record.
        entered = entered or row.state == "seen"
        if entered and not (row.state == "unseen" and world.recorded):
            total += logsumexp(joint) - before
        elif entered and not world.variance:
            total -= hazard  # with no frailty, scrapping is a likelihood of its own
    chances = np.exp(joint - logsumexp(joint))
    return Past(total, time, ages, logs, chances, rows[-1].event == "scrapped" if rows else False)


class Plan(NamedTuple):
    """What lies ahead of a system, in time from now."""

    horizon: float
    first_service: float = np.inf
    period: float = np.inf
    slip: float = 0.0  # the gaps' coefficient of variation; they are then gamma
    waited: float = 0.0  # since the last service, where the gaps slip
    loads: tuple[float, float] = (0.0, 0.0)
    load_changes: float = np.inf
    repair_time: float = 0.0  # in which the system does not age


class Outcome(NamedTuple):
    failures: np.ndarray  # (runs, causes)
    services: np.ndarray
    downtime: np.ndarray


def service_gaps(plan, count, random, at_least=0.0):
    if not plan.slip:
        return np.full(count, float(plan.period))
    from scipy.stats import gamma

    law = gamma(plan.slip**-2, scale=plan.period * plan.slip**2)
    return law.isf(random.random(count) * law.sf(at_least))


def run_on(world, past, plan, runs, random):
    """Simulate many futures of one system side by side, one event of each at a time."""
    frailty = np.exp(random.choice(past.log_frailties, runs, p=past.chances))
    now, ages = np.zeros(runs), np.tile(past.ages, (runs, 1))
    end = np.full(runs, 0.0 if past.scrapped else float(plan.horizon))
    if world.scrapping:
        scale, shape, alpha = world.scrapping
        reached = (
            world.scrapping_cumulative(past.time) + random.exponential(size=runs) / frailty**alpha
        )
        end = np.minimum(end, scale * reached ** (1 / shape) - past.time)
    service = np.full(runs, float(plan.first_service))
    if plan.slip:
        service = service_gaps(plan, runs, random, plan.waited) - plan.waited
    failures, services, downtime = np.zeros(ages.shape), np.zeros(runs), np.zeros(runs)
    scales, shapes = np.array([(x.scale, x.shape) for x in world.causes]).T
    while (running := now < end).any():
        changed = now >= plan.load_changes
        rates = frailty[:, None] * world.factors(np.where(changed, plan.loads[1], plan.loads[0]))
        reached = world.cumulative(ages) + random.exponential(size=ages.shape) / rates
        waits = scales * reached ** (1 / shapes) - ages
        cause, failure = waits.argmin(axis=1), now + waits.min(axis=1)
        change = np.where(changed, np.inf, plan.load_changes)
        then = np.where(running, np.minimum.reduce([failure, service, change, end]), now)
        fails = running & (then == failure)
        served = running & (then == service) & (service < end - 1e-9)
        ages = ages + (then - now)[:, None]
        ages = np.where(fails[:, None], world.repaired(ages, cause), ages)
        ages = np.where(served[:, None], ages * world.service_keeps, ages)
        service = np.where(
            running & (then == service), then + service_gaps(plan, runs, random), service
        )
        failures[fails, cause[fails]] += 1
        services += served
        now = then + fails * np.minimum(plan.repair_time, end - then)
        downtime += now - then
    return Outcome(failures, services, downtime)


class Watch(NamedTuple):
    """How one system was run and observed."""

    end: float
    services: tuple[float, ...] = ()
    unseen: tuple[tuple[float, float], ...] = ()  # the first may be a late entry
    loads: tuple[float, float] = (0.0, 0.0)
    load_changes: float = np.inf
    repair_time: float = 0.0  # after each failure that is seen; the system ages meanwhile


def history(world, watch, random):
    """One system's rows. It is never scrapped while unseen or down, to keep its record plain."""
    frailty = random.gamma(1 / world.variance, world.variance) if world.variance else 1.0
    if world.frailties:
        frailty = np.exp(random.choice(world.frailties[0], p=world.frailties[1]))
    scales, shapes = np.array([(x.scale, x.shape) for x in world.causes]).T
    fixed = {*watch.services, *np.ravel(watch.unseen), watch.load_changes, watch.end} - {0.0}
    rows, now, ages = [], 0.0, np.zeros(len(world.causes))
    while now < watch.end:
        load = watch.loads[int(now >= watch.load_changes)]
        state = "unseen" if any(a <= now < b for a, b in watch.unseen) else "seen"
        then = min(x for x in fixed if x > now)
        event = "service" if then in watch.services else ""
        reached = world.cumulative(ages) + random.exponential(
            size=ages.size
        ) / frailty / world.factors(load)
        waits = scales * reached ** (1 / shapes) - ages
        # An outage ends before the next fixed moment.
        fails = now + waits.min() + 2 * watch.repair_time + 0.01 < then and waits.min() > 0.01
        if fails and (state == "seen" or world.recorded):
            then, event = now + waits.min(), world.causes[waits.argmin()].name
        if world.scrapping and state == "seen":
            hazard = world.scrapping_cumulative(then) - world.scrapping_cumulative(now)
            if random.exponential() < frailty**world.scrapping.alpha * hazard:
                return [*rows, Row((now + then) / 2, "scrapped", state, load)]
        rows.append(Row(then, event, state, load))
        ages, now = ages + then - now, then
        if event == "service":
            ages = ages * world.service_keeps
        elif event:
            ages = world.repaired(ages, waits.argmin())
            if watch.repair_time and state == "seen":
                ages, now = ages + watch.repair_time, now + watch.repair_time
                rows.append(Row(now, "", "down", load))
    return rows
