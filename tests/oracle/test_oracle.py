"""Random combinations of features go through jaxrel and through a separate NumPy simulator."""

import functools
import itertools
import tempfile
from pathlib import Path

import numpy as np
import pytest
from cases import FEATURES, PERIOD, SERVICE_PRICE, WRAPPED, Case, covering, meetings
from world import Plan, follow, run_on

import jaxrel as jr
from jaxrel._core.layout import Layout

pytestmark = pytest.mark.filterwarnings("ignore:.*rests on only:jaxrel.FitWarning")

RUNS, PATHS = 3000, 512
QUICK = (
    "late entry",
    "outages",
    "due",
    "causes",
    "changing covariates",
    "retired",
    "dates",
    "saved",
)
COMBINATIONS = [QUICK, *covering(), *WRAPPED]
EVERY_CASE = pytest.mark.parametrize(
    "number",
    [
        pytest.param(number, id="+".join(x), marks=[pytest.mark.slow] if number else [])
        for number, x in enumerate(COMBINATIONS)
    ],
)


class Both:
    """A case as jaxrel sees it, beside the oracle's simulation of it."""

    def __init__(self, number):
        self.case = case = Case(COMBINATIONS[number], seed=number)
        self.fleet, self.source = case.fleet(), case.model()
        if "held" in case:
            free = "motor.scale" if "causes" in case else "scale"
            fixed = [name for name in Layout.of(self.source).names if name != free]
            self.source = jr.fit(self.source, self.fleet, fixed=fixed)
            case.world = case.with_scale(self.source.params[free])
        if "saved" in case:
            self.source, self.fleet = reloaded(self.source), reloaded(self.fleet)
        self.model = self.source.model if "held" in case else self.source
        self.prices = np.array([x.price for x in case.world.causes])
        self.load = {"load": 0.3} if "changing covariates" in case else None
        # jaxrel reads a slipping plan off about 170 gaps, which leaves this error in all means.
        self.slack = 0.1 if case.count > 24 else 0.0

    def forecast(self, **options):
        options |= self.case.forecast_options(self.fleet)
        return jr.forecast(self.source, self.fleet, replicates=PATHS, **options)

    @functools.cached_property
    def ahead(self):
        return self.forecast()

    def outcomes(self, new=False):
        case, blank = self.case, follow(self.case.world, [])
        return [
            run_on(case.world, blank if new else past, case.plan(index, new), RUNS, case.random)
            for index, past in enumerate(case.pasts)
        ]

    @functools.cached_property
    def kept(self):
        return self.outcomes()

    @property
    def failures(self):
        """(runs, systems, causes)"""
        return np.stack([x.failures for x in self.kept], axis=1)

    def when_new(self, plan):
        load = 0.3 if self.load else 0.0
        world, random = self.case.world, np.random.default_rng(1)
        return run_on(
            world, follow(world, []), plan._replace(loads=(load, load)), 10 * RUNS, random
        )

    def check(self, found, draws):
        """The means agree within both Monte Carlo errors, by system and in all."""
        for mine, theirs in ((found, draws), (np.sum(found), draws.reshape(RUNS, -1).sum(axis=1))):
            mean, error = theirs.mean(axis=0), theirs.std(axis=0) * np.sqrt(1 / RUNS + 1 / PATHS)
            slack = self.slack * (3 if np.ndim(mine) else 1)
            np.testing.assert_array_less(
                np.abs(mine - mean), 4.5 * error + slack * np.abs(mean) + 1e-9
            )


both_of = functools.cache(Both)


def reloaded(thing):
    with tempfile.TemporaryDirectory() as folder:
        jr.save(thing, Path(folder) / "saved.json")
        return jr.load(Path(folder) / "saved.json")


def test_every_pair_of_features_meets():
    met = set().union(*map(meetings, covering()))
    assert met == set(itertools.combinations(FEATURES, 2))


@EVERY_CASE
def test_the_likelihood(number):
    both = both_of(number)
    case, expected = both.case, both.case.log_likelihood(both.case.world)
    assert float(jr.log_likelihood(both.model, both.fleet)) == pytest.approx(expected, abs=1e-4)
    if "held" in case:
        scale = case.world.causes[0].scale * case.unit
        assert both.source.log_likelihood == pytest.approx(expected, abs=1e-4)
        assert all(
            case.log_likelihood(case.with_scale(x * scale)) < expected for x in (0.999, 1.001)
        )


@EVERY_CASE
def test_the_forecast_by_system(number):
    both = both_of(number)
    counts = both.failures.sum(axis=2)
    both.check(both.ahead.by_system().estimate.to_numpy(), counts)
    if "held" not in both.case and not both.slack:
        assert both.ahead.total.standard_error == pytest.approx(counts.sum(axis=1).std(), rel=0.13)
        both.check(
            both.ahead.survival().estimate.to_numpy(), (counts == 0) * 1.0 + 1e-3 * noise(counts)
        )


def noise(like):
    """So that an event which no run had still has a Monte Carlo error."""
    return 30 * np.random.default_rng(0).standard_normal(like.shape)


@pytest.mark.slow
@EVERY_CASE
def test_the_forecast_by_cause(number):
    both = both_of(number)
    for index, cause in enumerate(both.case.world.causes):
        if "causes" not in both.case:
            with pytest.raises(jr.ModelError, match="several causes"):
                both.forecast(cause=cause.name)
            continue
        found = both.forecast(cause=cause.name)
        both.check(found.by_system().estimate.to_numpy(), both.failures[..., index])
        assert found.cost("cost").estimate == pytest.approx(cause.price * found.total.estimate)


@EVERY_CASE
@pytest.mark.thorough
def test_the_cost(number):
    both = both_of(number)
    costs = both.failures.sum(axis=1) @ both.prices
    costs += SERVICE_PRICE * sum(x.services for x in both.kept)
    found = both.ahead.cost("cost", pm_cost="cost" if both.case.serviced else None)
    both.check(found.estimate, costs)
    if "held" not in both.case and not both.slack:
        assert tuple(found) == pytest.approx(
            np.quantile(costs, [0.025, 0.975]), abs=0.5 * costs.std()
        )
    if both.case.serviced:
        upkeep = both.ahead.cost(0, pm_cost={"service": 1}).estimate
        both.check(upkeep, sum(x.services for x in both.kept))


@pytest.mark.filterwarnings("ignore:No system (is expected|was observed):jaxrel.FitWarning")
@EVERY_CASE
@pytest.mark.thorough
def test_the_budget(number):
    both = both_of(number)
    new = np.stack([x.failures for x in both.outcomes(new=True)], axis=1)
    table = both.ahead.replacements(3000, replacement_cost=1000, failure_cost="cost").sort_index()
    running = ~np.array([past.scrapped for past in both.case.pasts])
    both.check(table.new.to_numpy()[running], new.sum(axis=2)[:, running])
    savings = (both.failures - new) @ both.prices
    error = savings.std(axis=0) / np.sqrt(PATHS) + both.slack * (both.failures @ both.prices).mean(
        axis=0
    )
    assert np.all(np.abs(table.saving - savings.mean(axis=0))[running] <= 6 * error[running])
    assert not table["replace"][~running | both.case.retired].any()


@pytest.mark.slow
@EVERY_CASE
def test_the_best_period(number):
    both = both_of(number)
    case, life = both.case, 600.0
    options = {"failure_cost": {x.name: x.price for x in case.world.causes}, "pm_cost": 400}
    if "causes" not in case:
        options["failure_cost"] = both.prices[0]
    if not case.serviced:
        options["effect"] = (
            jr.ARA(1 - case.world.service_keeps) if case.world.service_keeps else None
        )
    options |= {"covariates": both.load, "horizon": life * case.unit}
    if "scrapping" in case:
        with pytest.raises(jr.ModelError, match="no cost is known"):
            jr.optimal_maintenance(both.source, **options)
        return
    found = jr.optimal_maintenance(both.source, **options)

    def cost_rate(period):
        outcome = both.when_new(Plan(life, period, period))
        return np.mean(outcome.failures @ both.prices + 400 * outcome.services) / life

    best = cost_rate(found.period / case.unit)
    assert found.cost_rate * case.unit == pytest.approx(best, rel=0.04)
    assert min(map(cost_rate, life / np.arange(1, 12))) > 0.98 * best


@EVERY_CASE
@pytest.mark.thorough
def test_the_availability(number):
    both = both_of(number)
    unit, horizon = both.case.unit, 3 * PERIOD
    pump = jr.availability(both.model, 20 * unit, covariates=both.load)
    if "scrapping" in both.case:
        with pytest.raises(jr.ModelError, match="no cost is known"):
            pump.mean_availability(horizon * unit)
        return
    down = both.when_new(Plan(horizon, repair_time=20.0)).downtime.mean() / horizon
    assert 1 - pump.mean_availability(horizon * unit).estimate == pytest.approx(down, rel=0.03)
