"""Seeded combinations of features: each a world of the oracle, and the same in jaxrel's terms."""

import dataclasses
import functools
import itertools
import warnings

import numpy as np
import pandas as pd
from world import Cause, Plan, Scrapping, Watch, World, follow, history

import jaxrel as jr

FEATURES = (
    "late entry",
    "pauses",
    "outages",
    "due",
    "slips",
    "causes",
    "frailty",
    "scrapping",
    "changing covariates",
    "retired",
    "dates",
    "another unit",
    "held",
    "saved",
)
# Wrappers of one process, which the oracle takes for frailties of other distributions.
WRAPPED = [
    ("random effect", "outages", "due", "changing covariates", "retired", "saved"),
    ("random effect", "late entry", "slips", "dates", "another unit"),
    ("mixture", "late entry", "due", "retired", "dates", "saved"),
    ("mixture", "outages", "due", "slips", "changing covariates", "another unit"),
]
SCALE_SD, WEAK_SHARE, WEAK_SCALE = 0.2, 0.3, 0.6
PERIOD, HORIZON, SERVICE_PRICE, SLIP = 100.0, 230.0, 40.0, 0.25
TODAY = np.datetime64("2024-01-01T00:00", "ms")


def meetings(features):
    """The pairs that a combination puts to the test.

    Scrapping leaves no best period and no availability, and "due" with "slips" is a plan of its
    own. So they do not vouch for the pairs that they hide.
    """
    pairs = set(itertools.combinations(features, 2))
    if "scrapping" in features:
        pairs = {pair for pair in pairs if "scrapping" in pair}
    if "due" in features and "slips" in features:
        pairs = {pair for pair in pairs if ("due" in pair) == ("slips" in pair)}
    return pairs


def covering():
    """Random combinations, chosen greedily until every pair of features has met."""
    random, left, chosen = np.random.default_rng(0), {*itertools.combinations(FEATURES, 2)}, []
    while left:
        drawn = [tuple(x for x in FEATURES if random.random() < 0.35) for _ in range(20)]
        best = max(drawn, key=lambda features: len(left & meetings(features)))
        if left & meetings(best):
            chosen.append(best)
            left -= meetings(best)
    return chosen


class Case:
    """The oracle counts in days. jaxrel gets `unit` of its own for each of them.

    Where maintenance is both "due" and "slips", the records slip and the plan ahead is periodic.
    """

    def __init__(self, features, seed):
        self.features, self.random = set(features), np.random.default_rng(seed)
        self.unit = 24.0 if "another unit" in features else 1.0
        self.count = 64 if "slips" in features and "due" not in features else 24
        self.serviced = bool(self.features & {"due", "slips"})
        self.world = self._world()
        self.retired = np.arange(self.count) % 6 == (1 if "retired" in features else -1)
        self.watches = [self._watch(retired) for retired in self.retired]
        self.histories = [history(self.world, watch, self.random) for watch in self.watches]

    def __contains__(self, feature):
        return feature in self.features

    def _world(self):
        random, shared_age = self.random, bool(self.random.integers(2))
        load = 0.5 if "changing covariates" in self else 0.0
        kept = random.choice([1.0, 0.5, 0.7], 2)
        causes = [Cause("motor", 150.0, 2.5, kept[0], load, 1000.0)]
        if "causes" in self:
            causes.append(Cause("seal", 120.0, 1.3, kept[1], -load, 50.0))
        frailties = None
        if "random effect" in self:
            normal = np.linspace(-8, 8, 801)
            chances = np.exp(-(normal**2) / 2)
            frailties = -causes[0].shape * SCALE_SD * normal, chances / chances.sum()
        if "mixture" in self:
            frailties = (
                -causes[0].shape * np.log([WEAK_SCALE, 1]),
                np.array([WEAK_SHARE, 1 - WEAK_SHARE]),
            )
        return World(
            tuple(causes),
            shared_age=shared_age and "causes" in self,
            service_keeps=float(random.choice([0.0, 0.3])),
            variance=0.4 if "frailty" in self else 0.0,
            frailties=frailties,
            scrapping=Scrapping(700.0, 2.0, 0.8) if "scrapping" in self else None,
            recorded=bool(random.integers(2) and self.features & {"late entry", "pauses"}),
        )

    def _watch(self, retired):
        random = self.random
        end = 260.0 if retired else float(random.choice([300, 301, 360, 399]))
        services = PERIOD * np.arange(1, 3 + (end > 350))  # that at 300 is due, or overdue
        if "slips" in self:
            services = np.cumsum(random.gamma(SLIP**-2, PERIOD * SLIP**2, 12)).round(1) + 0.05
        unseen = [(0.0, 30.0 + random.integers(30))] if "late entry" in self else []
        if "pauses" in self and random.random() < 0.7:
            unseen.append((130.0, 170.0))
        changing = "changing covariates" in self
        return Watch(
            end,
            tuple(services[services < end]) if self.serviced else (),
            tuple(unseen),
            tuple(random.uniform(-1, 1, 2).round(2)) if changing else (0.0, 0.0),
            215.0 if changing else np.inf,
            4.0 if "outages" in self else 0.0,
        )

    def plan(self, index, new=False):
        """The future of a system, or of a new one in its place."""
        watch, plan = self.watches[index], Plan(0.0 if self.retired[index] else HORIZON)
        now, last = self.histories[index][-1].time, max(watch.services, default=0.0)
        if "changing covariates" in self:
            plan = plan._replace(loads=(0.2, 0.9), load_changes=80.0)
        if "due" in self and "slips" in self:
            return plan._replace(first_service=35.0, period=PERIOD)
        if "due" in self:
            return plan._replace(
                first_service=PERIOD if new else max(last + PERIOD - now, 0), period=PERIOD
            )
        if "slips" in self:
            return plan._replace(period=PERIOD, slip=SLIP, waited=0.0 if new else now - last)
        return plan

    @functools.cached_property
    def pasts(self):
        return [follow(self.world, rows) for rows in self.histories]

    # The same in jaxrel's terms

    def model(self):
        world, unit = self.world, self.unit
        unobserved = None
        if self.features & {"late entry", "pauses"}:
            unobserved = "recorded" if world.recorded else "minimal"
        service = jr.ARA(1 - world.service_keeps) if world.service_keeps else jr.Perfect()
        whole = {"frailty": jr.GammaFrailty(world.variance) if world.variance else None}
        if world.scrapping:
            scale, shape, alpha = world.scrapping
            whole["terminal"] = jr.Terminal(jr.Weibull(scale * unit, shape), alpha=alpha)

        def process(cause, **options):
            return jr.RepairProcess(
                jr.Weibull(cause.scale * unit, cause.shape),
                jr.Minimal() if cause.q == 1 else jr.KijimaII(cause.q),
                pm={"service": service} if self.serviced else None,
                covariates={"load": cause.load} if cause.load else None,
                unobserved=unobserved,
                **options,
            )

        motor = world.causes[0]
        if "random effect" in self:
            return jr.Varying(process(motor), random={"scale": {"system": SCALE_SD}})
        if "mixture" in self:
            weak = process(motor._replace(scale=WEAK_SCALE * motor.scale))
            return jr.Mixture({"weak": weak, "strong": process(motor)}, shares={"weak": WEAK_SHARE})
        if "causes" not in self:
            return process(world.causes[0], **whole)
        age = "shared" if world.shared_age else "own"
        return jr.Causes({x.name: process(x) for x in world.causes}, age=age, **whole)

    def fleet(self):
        prices = {x.name: x.price for x in self.world.causes} | {"service": SERVICE_PRICE}
        table, entries, ends = [], {}, {}
        for system, rows in enumerate(self.histories):
            name, entered = f"s{system:03}", False
            for row, following in zip(rows, [*rows[1:], None], strict=True):
                entered = entered or row.state == "seen"
                after = following.state if following else None
                failed = row.event in prices and row.event != "service"
                label = "failure" if failed else row.event or "change"
                if row.state == "down":
                    continue
                if row.state == "unseen" and after == "seen" and not entered:
                    entries[name] = row.time
                    if not row.event:
                        continue
                elif not row.event and after != row.state:
                    label = {"unseen": "pause", "seen": "resume", None: "end"}[after]
                back = following.time if after == "down" else row.time if failed else np.nan
                cause = row.event if failed else ""
                table.append((name, row.time, label, cause, row.load, prices.get(row.event), back))
            ends[name] = rows[-1].time
        columns = ["system", "time", "event", "cause", "load", "cost", "back"]
        return self._read(pd.DataFrame(table, columns=columns), entries, ends)

    def _read(self, table, entries, ends):
        names, options = list(ends), {}
        finish = {
            x: 330.0 if gone else watch.end
            for x, gone, watch in zip(names, self.retired, self.watches, strict=True)
        }

        def moment(name, age):
            if "dates" not in self:
                return age * self.unit
            if np.isnan(age):
                return np.datetime64("NaT", "ms")
            return TODAY + np.timedelta64(round((age - finish[name]) * 86_400_000), "ms")

        if "dates" in self:
            options["in_service"] = {name: moment(name, 0.0) for name in names}
            options["unit"] = "hours" if "another unit" in self else "days"
        if entries:
            options["entry"] = {name: moment(name, age) for name, age in entries.items()}
        if "retired" in self:
            gone = [x for x, retired in zip(names, self.retired, strict=True) if retired]
            options["retired"] = {x: moment(x, ends[x]) if x in gone else None for x in names}
        for column in ("time", "back"):
            table[column] = [
                moment(*pair) for pair in zip(table.system, table[column], strict=True)
            ]
        if "outages" in self:
            options["restored"] = "back"
        else:
            table = table.drop(columns="back")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return jr.Fleet.from_frame(table, **options)

    def forecast_options(self, fleet):
        options, unit = {"horizon": HORIZON * self.unit}, self.unit
        if "changing covariates" in self:
            options["covariates"] = {"load": jr.Steps(fleet.end[:, None] + 80 * unit, [0.2, 0.9])}
        if "due" in self and "slips" in self:
            options["maintenance"] = jr.Periodic(PERIOD * unit, first=fleet.end + 35 * unit)
        elif self.serviced:
            options["maintenance"] = "continue"
        return options

    def with_scale(self, scale):
        """The oracle's world if the motor has this scale, in jaxrel's unit."""
        motor, *others = self.world.causes
        return dataclasses.replace(
            self.world, causes=(motor._replace(scale=scale / self.unit), *others)
        )

    def log_likelihood(self, world):
        """In jaxrel's unit of time, in which each density is smaller."""
        scored = sum(
            row.state == "seen" and row.event not in ("", "service")
            for rows in self.histories
            for row in rows
        )
        total = sum(follow(world, rows).log_likelihood for rows in self.histories)
        return total - scored * np.log(self.unit)
