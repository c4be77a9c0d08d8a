import datetime
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from test_forecast import FLEET, KIJIMA, NOW, POISSON, WEIBULL, hazard_between

import jaxrel as jr
from jaxrel._forecast.budget import _knapsack

SERVICED = jr.RepairProcess(WEIBULL, pm={"pm": jr.Perfect()})
LOG = {
    "system": list("aaaabbb"),
    "time": [2, 4, 5, 6, 1, 2, 4],
    "event": ["pm", "pm", "failure", "pm", "pm", "failure", "pm"],
}


def test_each_system_has_a_horizon_of_its_own():
    means = hazard_between(NOW, NOW + np.array([7, 2, 0]))
    for horizon in ([7, 2, 0], {"c": 0, "b": 2, "a": 7}):
        found = jr.forecast(POISSON, FLEET, horizon=horizon)
        assert_allclose(found.by_system().estimate, means)
    assert tuple(found.total) == stats.poisson.interval(0.95, means.sum())
    assert_allclose(found.survival().estimate, np.exp(-means))
    assert found.by_period().estimate.iloc[-1] == pytest.approx(hazard_between(17 - 7 / 12, 17))
    assert "0 to 7" in repr(found)


@pytest.mark.slow
def test_a_simulated_system_stops_at_its_own_horizon():
    uneven = jr.forecast(KIJIMA, FLEET, horizon=[6, 2, 0]).ranking().sort_index()
    even = [jr.forecast(KIJIMA, FLEET, horizon=x).ranking().sort_index() for x in (6, 2)]
    for column in ("estimate", "upper", "risk"):
        assert_allclose(uneven[column], [even[0][column]["a"], even[1][column]["b"], 0])


def test_warranty_claims_up_to_an_age_or_a_date():
    found = jr.forecast(POISSON, FLEET, until=9).by_system()
    assert_allclose(found.estimate, [0, hazard_between(8, 9), hazard_between(6, 9)])
    log = {"system": ["a", "b"], "date": ["2024-01-05"] * 2, "new": ["2024-01-01", "2024-01-03"]}
    dated, ages = jr.Fleet.from_frame(log, in_service="new", end="2024-01-11"), np.array([10, 8])
    for option in (
        {"until": "2024-01-15"},
        {"until": datetime.date(2024, 1, 15)},
        {"horizon": datetime.timedelta(days=4)},
    ):
        found = jr.forecast(POISSON, dated, **option).by_system()
        assert_allclose(found.estimate, hazard_between(ages, ages + 4))
    scrapped = jr.Fleet.from_frame(
        log, in_service="new", end={"a": "2024-01-11", "b": "2024-01-06"}
    )
    with pytest.warns(jr.FitWarning, match="no longer in service"):
        jr.forecast(POISSON, scrapped, until="2024-01-15")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either horizon"),
        ({"horizon": 1, "until": 20}, "either horizon"),
        ({"horizon": [1, 2]}, "each of the 3"),
        ({"horizon": [1, -2, 1]}, "system 'b'"),
        ({"horizon": {"a": 1}}, "no value for"),
        ({"until": 3}, "already reaches"),
        ({"until": "2030-01-01"}, "not read from dates"),
        ({"horizon": 1, "maintenance": "same"}, "'continue'"),
    ],
)
def test_unclear_horizons_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jr.forecast(POISSON, FLEET, **options)


def test_the_plan_in_the_records_is_carried_on_and_priced():
    fleet = jr.Fleet.from_frame(LOG, end=7.5)
    found = jr.forecast(SERVICED, fleet, horizon=4, maintenance="continue")
    # a is renewed at 8 and 10, and b, which missed its turn at 7, at once and at 10.5.
    a = hazard_between(1.5, 2) + hazard_between(0, 2) + hazard_between(0, 1.5)
    assert_allclose(found.by_system().estimate, [a, hazard_between(0, 3) + hazard_between(0, 1)])
    assert "'pm' every 2 to 3 units, as in the records" in repr(found)
    assert tuple(found.cost(0, pm_cost=[10, 1])) == (22, 22)
    assert "no further maintenance" in repr(jr.forecast(SERVICED, fleet, horizon=4))


def test_costs_follow_the_law_of_the_counts():
    found, means = jr.forecast(POISSON, FLEET, horizon=6), hazard_between(NOW, NOW + 6)
    assert found.cost(100).estimate == pytest.approx(100 * means.sum())
    assert_allclose(tuple(found.cost(100)), 100 * np.array(tuple(found.total)), atol=100)
    prices = np.array([1, 10, 100])
    priced = found.cost(dict(zip("abc", prices, strict=True)))
    assert priced.estimate == pytest.approx(prices @ means)
    assert priced.standard_error == pytest.approx(np.sqrt(prices**2 @ means), rel=0.04)
    present = integrate.quad(lambda t: np.exp(-0.1 * t) * np.sum(2 * (NOW + t) / 25), 0, 6)[0]
    assert found.cost(1, discount=0.1).estimate == pytest.approx(present, rel=3e-4)
    with pytest.warns(jr.FitWarning, match="per unit of the fleet's time"):
        found.cost(1, discount=5)
    with pytest.raises(jr.ModelError, match="plans no maintenance"):
        found.cost(1, pm_cost=1)


def test_recorded_costs_add_their_own_spread_and_doubt():
    costs = np.array([200, 9000, 350, 500, 120, 80, 4000.0])
    table = FLEET.to_frame().assign(cost=0.0)
    table.loc[table.event == "failure", "cost"] = costs
    found = jr.forecast(POISSON, jr.Fleet.from_frame(table), horizon=6)
    with pytest.warns(jr.FitWarning, match="only 7 recorded costs"):
        cost = found.cost("cost")
    count = found.total.estimate
    assert cost.estimate == pytest.approx(count * costs.mean())
    variance = count * np.mean(costs**2) + count**2 * costs.var() / 8
    assert cost.standard_error == pytest.approx(np.sqrt(variance), rel=0.04)


def test_a_budget_goes_where_it_saves_most():
    found = jr.forecast(POISSON, FLEET, horizon=6)
    table = found.replacements(10, replacement_cost=[6, 5, 5]).sort_index()
    assert_allclose(table.saving, hazard_between(NOW, NOW + 6) - hazard_between(0, 6))
    assert table["replace"].tolist() == [False, True, True]
    with pytest.warns(jr.FitWarning, match="none is chosen"):
        assert not found.replacements(10, replacement_cost=1, when_new=99)["replace"].any()


def test_the_choice_is_the_best_of_all_subsets():
    random, subsets = np.random.default_rng(0), np.array(list(itertools.product([0, 1], repeat=10)))
    for _ in range(5):
        savings, prices = random.normal(2, 2, 10), random.uniform(1, 9, 10)
        best = np.max(subsets @ savings, where=subsets @ prices <= 15, initial=0)
        assert savings @ _knapsack(savings, prices, 15) == pytest.approx(best)


@pytest.mark.parametrize("discount", [0.0, 0.08])
@pytest.mark.parametrize("at_failure", ["replace", "repair"])
def test_the_best_age_matches_a_direct_search(discount, at_failure):
    def cost(age):
        def alive(t):
            return np.exp(-discount * t - (t / 5) ** 2 * (at_failure == "replace"))

        failures = integrate.quad(lambda t: alive(t) * 2 * t / 25, 0, age)[0]
        return (8 * failures + alive(age)) / integrate.quad(alive, 0, age)[0]

    best = optimize.minimize_scalar(cost, bounds=(0.1, 20))
    prices = {"failure_cost": 8, "replacement_cost": 1, "discount": discount}
    found = jr.optimal_replacement(POISSON, at_failure=at_failure, **prices)
    assert (found.age, found.cost_rate) == pytest.approx((best.x, best.fun), rel=2e-4)
    endless = at_failure == "repair" and not discount
    assert found.run_to_failure == pytest.approx(np.inf if endless else cost(300), rel=1e-4)


@pytest.mark.parametrize("at_failure", ["replace", "repair"])
@pytest.mark.parametrize("shape", [0.8, 1.0])
def test_what_does_not_wear_is_never_replaced(at_failure, shape):
    model = jr.RepairProcess(jr.Weibull(5e6, shape))
    prices = {"failure_cost": 8, "replacement_cost": 1, "discount": 1e-8}
    found = jr.optimal_replacement(model, at_failure=at_failure, **prices)
    assert (found.age, found.saving, "never" in repr(found)) == (np.inf, 0, True)


@pytest.mark.slow
def test_a_simulated_age_agrees_with_the_best_period_and_has_limits():
    fit = jr.fit(KIJIMA, jr.simulate(KIJIMA, jr.Design(10, 30), key=0))
    found = jr.optimal_replacement(fit, failure_cost=8, replacement_cost=1)
    other = jr.optimal_maintenance(fit, failure_cost=8, pm_cost=1)
    assert (found.age, found.cost_rate) == pytest.approx((other.period, other.cost_rate), rel=0.02)
    assert tuple(found.interval()) == pytest.approx(tuple(other.interval()), rel=0.05)
    replaced = jr.optimal_replacement(fit, failure_cost=8, replacement_cost=1, at_failure="replace")
    assert replaced.interval().lower < replaced.age < replaced.interval().upper


def test_a_retired_system_adds_nothing():
    log = {"system": ["a", "b"], "date": ["2020-03-01", "2020-05-01"]}
    fleet = jr.Fleet.from_frame(
        log, in_service="2020-01-01", retired={"a": "2020-06-30", "b": None}, end="2020-12-31"
    )
    found = jr.forecast(jr.RepairProcess(jr.Exponential(0.01)), fleet, horizon=100)
    assert found.by_system().estimate.tolist() == pytest.approx([0, 1])
    assert "1 retired system" in str(found)
    retired = {"a": "2020-06-30", "b": "2020-08-31"}
    fleet = jr.Fleet.from_frame(log, in_service="2020-01-01", retired=retired, end="2020-12-31")
    with pytest.raises(jr.DataError, match="No system is still in service"):
        jr.forecast(jr.RepairProcess(jr.Exponential(0.01)), fleet, horizon=100)


@pytest.mark.slow
def test_a_part_that_fails_once_has_its_exact_chance_as_its_estimate():
    ages = np.array([100.0, 110, 125])
    fleet = jr.Fleet.from_lifetimes(ages, censored=[True] * 3)
    found = jr.forecast(jr.Lifetime(jr.Weibull(100, 4)), fleet, horizon=30).by_system()
    expected = -np.expm1((ages / 100) ** 4 - ((ages + 30) / 100) ** 4)
    np.testing.assert_allclose(found.estimate, expected, rtol=1e-10)


@pytest.mark.slow
def test_simulation_noise_is_no_reason_to_replace_a_system_that_does_not_age():
    model = jr.RepairProcess(jr.Exponential(0.02), terminal=jr.Terminal(jr.Exponential(0.01)))
    ahead = jr.forecast(
        model, jr.Fleet.from_times([[30], [], [5, 9]], end=[50, 60, 70]), horizon=100
    )
    with pytest.warns(jr.FitWarning, match="none is chosen"):
        assert not ahead.replacements(10, replacement_cost=5)["replace"].any()
