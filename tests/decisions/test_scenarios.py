"""Plans, prices and systems in service, as every decision must read them."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import jaxrel as jr
from jaxrel._future.recorded_plan import recorded_plan

WEARING = jr.Weibull(100, 3)
SERVICED = jr.RepairProcess(WEARING, pm={"service": jr.Perfect()})


def log(rows, columns=("system", "time", "event"), **options):
    return jr.Fleet.from_frame(pd.DataFrame(rows, columns=list(columns)), **options)


def serviced(ages, end):
    return log([("a", 50, "failure"), *(("a", age, "service") for age in ages)], end=end)


def expected(fleet, model=SERVICED, **options):
    return jr.forecast(model, fleet, horizon=100, replicates=64, **options).total.estimate


@pytest.mark.parametrize("end", [399, 400, 401])
@pytest.mark.parametrize(
    "plan", ["continue", jr.Periodic(100), jr.AtTimes([100, 200, 300, 400, 500])], ids=str
)
def test_a_service_that_is_due_or_overdue_is_done_at_once(end, plan):
    # Only a timetable keeps the next service at 500, a day before the horizon.
    by_hand = 0.99**3 + 0.01**3 if end == 401 and plan != "continue" else 1.0
    assert expected(serviced([100, 200, 300], end), maintenance=plan) == pytest.approx(by_hand)


def test_a_service_that_was_done_is_not_done_again():
    for last, end in ((400, 400), (395, 401), (403, 410)):
        fleet = serviced([100, 200, 300, last], end)
        ahead = jr.forecast(
            SERVICED, fleet, horizon=80, maintenance=jr.Periodic(100), replicates=64
        )
        assert ahead.cost(0, pm_cost=1).estimate == 0
    overdue = jr.forecast(SERVICED, serviced([100], 201), horizon=9, maintenance="continue")
    assert "at once for 1 system" in overdue.maintenance


def test_a_plan_that_the_records_do_not_know_owes_nothing_from_the_past():
    fleet = jr.Fleet.from_times([[]], end=150)
    assert expected(fleet, maintenance=jr.Periodic(100)) == pytest.approx(8 - 1.5**3 + 0.5**3)


def slipping_fleet(systems, end, seed, periods=100.0):
    random, rows = np.random.default_rng(seed), []
    for system, period in enumerate(np.broadcast_to(periods, systems)):
        ages = np.append(0, np.cumsum(random.gamma(1 / 0.09, 0.09 * period, 40)))
        for start, stop in itertools.pairwise(ages):
            count = random.poisson(((stop - start) / 100) ** 3)
            rows += [
                (system, start + (stop - start) * u ** (1 / 3), "failure")
                for u in random.random(count)
            ]
            rows.append((system, stop, "service"))
    return log([row for row in rows if row[1] < end], end=end)


def test_the_gaps_of_a_slipping_plan_are_estimated_though_each_record_ends_within_one():
    plan = recorded_plan(slipping_fleet(1000, 330, seed=0), "service")
    assert plan.gaps.mean() == pytest.approx(100, rel=0.015)
    assert plan.gaps[0].std() == pytest.approx(30, rel=0.05)
    periods = np.tile([50.0, 200.0], 100)
    plan = recorded_plan(slipping_fleet(200, 1000, 1, periods), "service")
    assert_allclose(plan.gaps.reshape(100, 2, -1).mean(axis=(0, 2)), [50, 200], rtol=0.06)


@pytest.mark.thorough
def test_a_plan_that_slips_goes_on_slipping():
    found = jr.backtest(SERVICED, slipping_fleet(300, 500, seed=0), holdout=100, replicates=256)
    row = found.summary().iloc[0]
    assert row.lower <= row.observed <= row.upper
    # A gap's mean failures over its mean length, for each of 300 systems and 100 units of time.
    assert row.estimate == pytest.approx(300 * 1.09 * 1.18, rel=0.12)
    assert "slipping as it did" in " ".join(repr(found).split())


@pytest.mark.slow
def test_intervals_under_a_slipping_plan_keep_their_level():
    rows = [
        jr.backtest(SERVICED, slipping_fleet(300, 400, seed), holdout=100, replicates=512).summary()
        for seed in range(60)
    ]
    table = pd.concat(rows)
    assert ((table.lower <= table.observed) & (table.observed <= table.upper)).mean() >= 0.88
    assert table.estimate.sum() == pytest.approx(table.observed.sum(), rel=0.03)


OLD = log([("a", 500, "failure"), ("a", 850, "service")], end=1000)


@pytest.mark.parametrize(
    ("plan", "new"),
    [
        (jr.Periodic(100, first=OLD.end + 50), 2.25),
        (jr.Periodic(100, first=1050), 2.25),
        (jr.AtTimes([1050, 1150, 1250]), 2.25),
        (jr.Periodic(100, first=20), 0.2**3 + 2 + 0.8**3),
        (jr.Periodic(150), 2 * 1.5**3),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:No system is expected:jaxrel.FitWarning")
def test_a_replacement_keeps_a_plan_by_date_and_restarts_one_by_age(plan, new):
    ahead = jr.forecast(SERVICED, OLD, horizon=300, maintenance=plan, replicates=64)
    row = ahead.replacements(1, replacement_cost=1).iloc[0]
    assert row.new == pytest.approx(new)
    if new == 2.25:
        assert row.saving == pytest.approx(4.5)


def test_a_replacement_meets_a_change_of_load_on_its_date():
    model = jr.RepairProcess(jr.Weibull(100, 2), covariates={"load": np.log(3)})
    fleet = jr.Fleet.from_frame(jr.Fleet.from_times([500], end=1000).to_frame().assign(load=0.0))
    ahead = jr.forecast(
        model, fleet, horizon=200, covariates={"load": jr.Steps([1100], [0, 1])}, replicates=64
    )
    assert ahead.replacements(1, replacement_cost=1).new.item() == pytest.approx(1 + 3 * (4 - 1))


def like_causes(repair, **options):
    return jr.Causes({x: jr.RepairProcess(jr.Weibull(100, 2), repair, **options) for x in "ab"})


@pytest.mark.parametrize("pm", [None, {"overhaul": jr.Perfect()}])
@pytest.mark.thorough
def test_like_causes_are_one_process_in_every_decision(pm):
    two, one = like_causes(None, pm=pm), jr.RepairProcess(jr.Weibull(100 / np.sqrt(2), 2), pm=pm)
    ages = [jr.optimal_replacement(x, failure_cost=1, replacement_cost=4).age for x in (two, one)]
    periods = [jr.optimal_maintenance(x, failure_cost=1, pm_cost=4).period for x in (two, one)]
    assert_allclose([*ages, *periods], 100 * np.sqrt(2), rtol=1e-4)
    if pm:
        up = [jr.availability(x, 5).availability(500).estimate for x in (two, one)]
        assert up[0] == pytest.approx(up[1], rel=0.01)
        assert up[0] == pytest.approx(0.579, abs=0.005)


@pytest.mark.slow
def test_like_causes_that_share_an_age_forecast_as_one_process():
    causes = {x: jr.RepairProcess(jr.Weibull(100, 2), jr.KijimaII(0.5)) for x in "ab"}
    two = jr.Causes(causes, age="shared")
    one = jr.RepairProcess(jr.Weibull(100 / np.sqrt(2), 2), jr.KijimaII(0.5))
    fleet = jr.simulate(two, jr.Design(8, 300), key=0)
    both = [jr.forecast(x, fleet, horizon=200) for x in (two, one)]
    tables = [x.replacements(2, replacement_cost=1, failure_cost=9).sort_index() for x in both]
    assert_allclose(*(x[["kept", "new"]] for x in tables), rtol=0.02)
    assert_allclose(*(x.survival(20).estimate for x in both))
    assert_allclose(*(jr.availability(x, 5).availability().estimate for x in (two, one)), rtol=2e-3)


COMPETING = jr.Causes({"a": jr.Lifetime(jr.Weibull(100, 3)), "b": jr.Lifetime(jr.Weibull(150, 1))})


def test_a_lifetime_a_renewal_and_like_competing_risks_get_one_answer():
    half = jr.Lifetime(jr.Weibull(100 * 2 ** (1 / 3), 3))
    models = (
        jr.Lifetime(WEARING),
        jr.RepairProcess(WEARING, jr.Perfect()),
        jr.Causes({"a": half, "b": half}),
    )
    ages = [jr.optimal_replacement(x, failure_cost=5, replacement_cost=1).age for x in models]
    assert_allclose(ages, ages[0], rtol=1e-6)
    up = [jr.availability(x, 5).availability([50, 500]).estimate for x in models]
    assert_allclose(up, [up[0]] * 3, rtol=1e-6)


@pytest.mark.slow
def test_a_lifetime_and_like_competing_risks_get_one_best_period():
    half = jr.Lifetime(jr.Weibull(100 * 2 ** (1 / 3), 3))
    models = [jr.Lifetime(WEARING), jr.Causes({"a": half, "b": half})]
    assert_allclose(
        *(x.period for x in jr.optimal_maintenance(models, failure_cost=5, pm_cost=1)), rtol=0.02
    )


@pytest.mark.parametrize("prices", [{"a": 8, "b": 8}, {"a": 20, "b": 2}])
def test_the_best_age_for_competing_risks_matches_a_direct_search(prices):
    def survival(t):
        return np.exp(-((t / 100) ** 3) - t / 150)

    def cost(age):
        def burden(t):
            return survival(t) * (prices["a"] * 3 * t**2 / 100**3 + prices["b"] / 150)

        return (integrate.quad(burden, 0, age)[0] + survival(age)) / integrate.quad(
            survival, 0, age
        )[0]

    best = optimize.minimize_scalar(cost, bounds=(1, 200))
    found = jr.optimal_replacement(COMPETING, failure_cost=prices, replacement_cost=1)
    assert (found.age, found.cost_rate) == pytest.approx((best.x, best.fun), rel=1e-3)


PARTS = jr.Causes(
    {"seal": jr.RepairProcess(jr.Weibull(1, 0.7)), "motor": jr.RepairProcess(jr.Weibull(6, 4))}
)
PRICES = {"seal": 100, "motor": 10_000}
SEALS, MOTORS = 8**0.7 - 6**0.7, (8 / 6) ** 4 - 1


@pytest.fixture(scope="module")
def priced_fleet():
    table = jr.simulate(PARTS, jr.Design(100, 6), key=0).to_frame()
    return jr.Fleet.from_frame(table.assign(cost=table.cause.astype(str).map(PRICES)))


@pytest.mark.parametrize("given", ["cost", PRICES], ids=str)
def test_costs_follow_the_cause(priced_fleet, given):
    ahead = jr.forecast(PARTS, priced_fleet, horizon=2, replicates=512)
    cost = ahead.cost(given)
    assert cost.estimate == pytest.approx(100 * (100 * SEALS + 10_000 * MOTORS))
    assert cost.standard_error == pytest.approx(
        np.sqrt(100 * (1e4 * SEALS + 1e8 * MOTORS)), rel=0.1
    )
    saving = ahead.replacements(1, replacement_cost=1, failure_cost=given).saving
    assert_allclose(saving, 100 * (SEALS - 2**0.7) + 10_000 * (MOTORS - 3.0**-4))
    motors = jr.forecast(PARTS, priced_fleet, horizon=2, cause="motor", replicates=512)
    saving = motors.replacements(1, replacement_cost=1, failure_cost=given).saving
    assert_allclose(saving, 10_000 * (MOTORS - 3.0**-4))


def test_the_best_period_weighs_each_cause_by_its_cost():
    def cost(period):
        return (3000 + 100 * period**0.7 + 10_000 * (period / 6) ** 4) / period

    best = optimize.minimize_scalar(cost, bounds=(0.1, 20))
    found = jr.optimal_maintenance(PARTS, failure_cost=PRICES, pm_cost=3000)
    assert (found.period, found.cost_rate) == pytest.approx((best.x, best.fun), rel=1e-4)


def test_costs_that_the_model_cannot_tell_apart_are_pointed_out(priced_fleet):
    ahead = jr.forecast(jr.RepairProcess(jr.Weibull(1, 1)), priced_fleet, horizon=2)
    with pytest.warns(jr.FitWarning, match="at the greater ages cost"):
        ahead.cost("cost")
    with pytest.raises(ValueError, match="no cause of the model"):
        ahead.cost(PRICES)
    with pytest.raises(ValueError, match="no value for the cause 'motor'"):
        jr.forecast(PARTS, priced_fleet, horizon=2, replicates=512).cost({"seal": 1})


def test_a_cost_of_zero_where_nothing_failed_is_no_price():
    lives = 100 * np.random.default_rng(0).weibull(2, 200)
    fleet = jr.Fleet.from_lifetimes(
        np.minimum(lives, 60), censored=lives > 60, covariates={"cost": 500.0 * (lives <= 60)}
    )
    fit = jr.fit(jr.Lifetime(jr.Weibull()), fleet)
    for systems in (fleet, fleet.take(lives > 60)):
        ahead = jr.forecast(fit, systems, horizon=30, replicates=128)
        assert ahead.cost("cost").estimate == pytest.approx(500 * ahead.total.estimate)
    survivors = jr.forecast(fit.model, fleet.take(lives > 60), horizon=30, replicates=128)
    with pytest.warns(jr.FitWarning, match="0 for every system"):
        survivors.cost("cost")


def test_each_type_of_maintenance_has_its_own_cost():
    model = jr.RepairProcess(WEARING, pm={"service": jr.Minimal(), "overhaul": jr.Perfect()})
    plan, prices = (
        {"service": jr.Periodic(30), "overhaul": jr.Periodic(80)},
        {"service": 1, "overhaul": 50},
    )
    ahead = jr.forecast(
        model, jr.Fleet.from_times([[]], end=1), horizon=100, maintenance=plan, replicates=64
    )
    assert tuple(ahead.cost(0, pm_cost=prices)) == (53, 53)
    best = jr.optimal_maintenance(model, failure_cost=200, pm_cost=prices, effect="overhaul")
    assert best.period == pytest.approx(50, rel=1e-4)
    with pytest.raises(ValueError, match="no value for the maintenance 'overhaul'"):
        ahead.cost(0, pm_cost={"service": 1})


def test_a_replacement_that_loses_money_says_so():
    fleet = jr.Fleet.from_times({"old": [], "young": []}, end=[300, 20])
    table = jr.forecast(SERVICED, fleet, horizon=100).replacements(
        20, replacement_cost=10, failure_cost=2
    )
    assert table["replace"].all()
    assert table.note.to_dict() == {
        "old": "",
        "young": "costs more than it saves within the horizon",
    }


DATED = {"system": list("aabb"), "date": ["2020-03-01", "2020-04-01", "2020-05-01", "2020-11-11"]}
DATES = {"in_service": "2020-01-01", "end": "2020-12-31"}


def test_a_fleet_in_another_unit_of_time_is_refused_or_doubted():
    years, days = (jr.Fleet.from_frame(DATED, unit=x, **DATES) for x in ("years", "days"))
    fit = jr.fit(jr.RepairProcess(jr.Exponential()), years)
    for call in (lambda fleet: jr.forecast(fit, fleet, horizon=1), lambda x: jr.residuals(fit, x)):
        with pytest.raises(jr.DataError, match="fitted to ages in years"):
            call(days)
        with pytest.warns(jr.FitWarning, match="another unit of time"):
            call(jr.Fleet.from_frame(days.to_frame()))


def test_a_retired_system_never_returns():
    table = DATED | {"back": ["2020-03-03", "2020-04-05", "2020-05-02", "2020-11-20"]}
    fleet = jr.Fleet.from_frame(
        table, restored="back", retired={"a": "2020-06-30", "b": None}, **DATES
    )
    model = jr.RepairProcess(jr.Exponential(0.01))
    for systems in (fleet, jr.availability(fleet).operating):
        ahead = jr.forecast(model, systems, horizon=100)
        assert_allclose(ahead.by_system().estimate, [0, 1])
        assert_allclose(ahead.survival(50).estimate, [1, np.exp(-0.5)])
        assert_allclose(ahead.next_failure(0.5)[0.5], [np.inf, 100 * np.log(2)])
    with pytest.warns(jr.FitWarning, match="held-out time was not"):
        past = jr.backtest(model, fleet, cut="2020-09-01").past
    assert past.account.retired == ("a",)


def test_every_decision_pickles():
    fleet = jr.simulate(jr.RepairProcess(WEARING), jr.Design(10, 200), key=0)
    fit = jr.fit(jr.RepairProcess(jr.Weibull()), fleet)
    growth = jr.growth(jr.Fleet.from_times([3, 9, 20, 50, 90], end=200))
    results = [
        jr.optimal_replacement(fit, failure_cost=5, replacement_cost=1),
        jr.optimal_replacement(fit, failure_cost=5, replacement_cost=1, at_failure="replace"),
        jr.optimal_maintenance(fit, failure_cost=5, pm_cost=1),
        *(growth.mtbf, growth.shape, growth.cumulative_mtbf, growth.time_to(500)),
    ]
    for result in results:
        assert pickle.loads(pickle.dumps(result)).interval() == result.interval()
    limit = jr.optimal_limit(jr.SheuGriffith(WEARING, p=0.1), repair_cost=1, replacement_cost=9)
    others = [
        limit,
        jr.forecast(fit, horizon=9),
        jr.backtest(fit, fleet, holdout=20),
        jr.availability(fit, 5),
    ]
    for result in others:
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
