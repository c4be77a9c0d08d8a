import numpy as np
import pytest
from scipy import special
from test_forecast import BarePowerLaw

import jaxrel as jr

COSTS = {"failure_cost": 4, "pm_cost": 1}


def weibull(shape, repair=None, **parts):
    return jr.RepairProcess(jr.Weibull(scale=100, shape=shape), repair, **parts)


@pytest.mark.parametrize("shape", [1.0001, 1.2, 2, 9])
@pytest.mark.parametrize("failure_cost", [0.01, 4, 1e6])
def test_minimal_repair_matches_the_closed_form(shape, failure_cost):
    found = jr.optimal_maintenance(weibull(shape), failure_cost=failure_cost, pm_cost=1)
    period = 100 * (failure_cost * (shape - 1)) ** (-1 / shape)
    assert found.period == pytest.approx(period, rel=1e-6)
    assert found.cost_rate == pytest.approx(shape / (shape - 1) / period)
    assert (found.run_to_failure, found.saving, found.reason) == (np.inf, 1, None)
    assert found.curve().cost_rate.min() == pytest.approx(found.cost_rate, rel=1e-3)


@pytest.mark.parametrize("repair", [None, jr.KijimaII(q=0.5)])
@pytest.mark.parametrize("shape", [0.8, 1.0])
def test_never_where_nothing_wears_out(shape, repair):
    found = jr.optimal_maintenance(weibull(shape, repair), **COSTS)
    assert (found.period, found.saving) == (np.inf, 0)
    assert "nothing wears out" in found.reason
    assert "never" in repr(found)
    if shape == 1 or repair is None:
        assert found.cost_rate == pytest.approx(0.04 * (shape == 1))


def test_never_where_maintenance_costs_more_than_it_saves():
    found = jr.optimal_maintenance(weibull(2, jr.KijimaII(q=0)), failure_cost=1.5, pm_cost=1)
    assert found.period == np.inf
    assert "cost less than the maintenance" in found.reason
    assert found.run_to_failure == pytest.approx(1.5 / (100 * special.gamma(1.5)), rel=0.003)


def brute_force_counts(period, kept, cycles, runs=100_000):
    """Mean failures in each cycle of Weibull(100, 2.5) under Kijima II with q = 0.5."""
    rng, age, means = np.random.default_rng(0), np.zeros(runs), []
    for _ in range(cycles):
        left, live, count = np.full(runs, period), np.arange(runs), 0
        while live.size:
            reached = (age[live] ** 2.5 + 100**2.5 * rng.exponential(size=live.size)) ** 0.4
            fails = reached - age[live] < left[live]
            live, reached = live[fails], reached[fails]
            left[live] -= reached - age[live]
            age[live], count = 0.5 * reached, count + live.size
        age = kept * (age + left)
        means.append(count / runs)
    return np.array(means)


def assert_matches_a_search(found, periods, costs):
    curve = np.polynomial.Polynomial.fit(np.log(periods), costs, 3).linspace(2000)
    assert found.period == pytest.approx(np.exp(curve[0][curve[1].argmin()]), rel=0.025)
    assert found.cost_rate == pytest.approx(curve[1].min(), rel=0.01)


def test_kijima_with_renewals_matches_a_brute_force_search():
    found = jr.optimal_maintenance(weibull(2.5, jr.KijimaII(q=0.5)), **COSTS)
    periods = np.geomspace(30, 90, 15)
    costs = [(1 + 4 * brute_force_counts(t, 0.0, 4).mean()) / t for t in periods]
    assert_matches_a_search(found, periods, costs)
    early, late = (brute_force_counts(t, 1.0, 1, 10_000)[0] for t in (1000.0, 5000.0))
    assert found.run_to_failure == pytest.approx(4 * (late - early) / 4000, rel=0.005)
    assert found.saving == pytest.approx(1 - found.cost_rate / found.run_to_failure)


@pytest.mark.slow
def test_kijima_with_imperfect_maintenance_matches_a_brute_force_search():
    model = weibull(2.5, jr.KijimaII(q=0.5), pm={"service": jr.ARA(rho=0.6)})
    found = jr.optimal_maintenance(model, **COSTS)
    periods = np.geomspace(20, 65, 15)
    costs = [(1 + 4 * brute_force_counts(t, 0.4, 40, 10_000)[10:].mean()) / t for t in periods]
    assert_matches_a_search(found, periods, costs)


@pytest.mark.parametrize("rho", [0.5, 0.05])
def test_imperfect_maintenance_under_minimal_repair_matches_the_closed_form(rho):
    # The age settles between T (1 - rho) / rho and T / rho.
    found = jr.optimal_maintenance(weibull(2), effect=jr.ARA(rho=rho), **COSTS)
    assert found.period == pytest.approx(50 * np.sqrt(rho / (2 - rho)), rel=1e-3)


def test_a_horizon_is_cut_into_the_best_number_of_equal_periods():
    found = jr.optimal_maintenance(weibull(2), horizon=330, **COSTS)
    parts = np.arange(1, 30)
    costs = (parts - 1 + 4 * 3.3**2 / parts) / 330
    assert found.period == pytest.approx(330 / parts[costs.argmin()])
    assert (found.cost_rate, found.run_to_failure) == pytest.approx((costs.min(), costs[0]))
    assert jr.optimal_maintenance(weibull(2), horizon=60, **COSTS).period == np.inf


@pytest.mark.slow
def test_maintenance_that_leaves_ever_more_age_has_no_long_run():
    with pytest.raises(jr.ModelError, match="no finite cost"):
        jr.optimal_maintenance(weibull(2), effect=jr.ARA(rho=0.8, memory=1), **COSTS)


def test_imperfect_maintenance_over_a_horizon_matches_a_search():
    def cost(period):
        starts = np.arange(0, 400 - 1e-9, period)
        ages = period * (1 - 0.5 ** np.arange(starts.size))
        lengths = np.minimum(period, 400 - starts)
        return (len(starts) - 1 + 4e-4 * np.sum((ages + lengths) ** 2 - ages**2)) / 400

    found = jr.optimal_maintenance(weibull(2), horizon=400, effect=jr.ARA(rho=0.5), **COSTS)
    periods = 400 / np.arange(1, 20, 1 / 64)
    assert found.period == pytest.approx(min(periods, key=cost), rel=0.005)
    assert found.cost_rate == pytest.approx(cost(found.period))


def test_covariates_must_be_given_and_a_frailty_averages_out():
    model = weibull(2, covariates={"load": np.log(2)}, frailty=jr.GammaFrailty(variance=0.5))
    assert jr.optimal_maintenance(model, covariates={"load": 2}, **COSTS).period == pytest.approx(
        25
    )
    with pytest.raises(jr.ModelError, match="depends on 'load'"):
        jr.optimal_maintenance(model, **COSTS)


@pytest.mark.slow
def test_a_bare_log_likelihood_is_enough():
    found = jr.optimal_maintenance(BarePowerLaw(), replicates=512, **COSTS)
    assert found.period == pytest.approx(2.5, rel=1e-3)


def test_bad_arguments_are_named():
    two = weibull(2, pm={"oil": jr.ARA(), "overhaul": jr.Perfect()})
    assert jr.optimal_maintenance(two, effect="Overhaul", **COSTS).period == pytest.approx(50)
    for model, options, message in [
        (two, {}, "Choose one"),
        (two, {"effect": "wash"}, "effect must be"),
        (weibull(2), {"pm_cost": 0}, "pm_cost must be"),
        (weibull(2), {"horizon": -1}, "horizon must be"),
        (weibull(2), {"covariates": {"load": 1}}, "which the model lacks"),
        (jr.BivariatePareto(), {}, "no model of recurrent failures"),
        (jr.Weibull(), {}, "Wrap it"),
        (weibull([0.8, 2]), {}, "shape holds several values"),
    ]:
        with pytest.raises(ValueError, match=message):
            jr.optimal_maintenance(model, **COSTS | options)
    with pytest.raises(jr.ModelError, match="needs a proper fit"):
        jr.optimal_maintenance(weibull(2), **COSTS).interval()


@pytest.mark.parametrize(("p", "replacement"), [(0.0, 11), (0.1, 10), (0.002, 300)])
def test_the_best_limit_matches_the_series_for_a_power_law(p, replacement):
    limits = np.arange(1, 3000)
    reached = (1 - p) ** (limits - 1)
    time = np.cumsum(reached * 100 * special.poch(limits, -0.6) * 0.4)
    ends = replacement * (3 - 2 * (1 - p) ** limits)
    costs = (np.cumsum(reached) - 1 + ends) / time
    found = jr.optimal_limit(
        jr.SheuGriffith(jr.Weibull(100, 2.5), p=p),
        repair_cost=1,
        replacement_cost=replacement,
        breakdown_cost=3 * replacement,
    )
    assert found.limit == limits[costs.argmin()]
    assert found.cost_rate == pytest.approx(costs.min(), rel=1e-6)
    assert found.run_to_failure == pytest.approx(costs[-1] if p else np.inf, rel=1e-2)


@pytest.mark.parametrize("p", [0.0, 0.1])
def test_no_limit_pays_without_wear(p):
    model = jr.SheuGriffith(jr.Weibull(100, 0.9), p=p)
    found = jr.optimal_limit(model, repair_cost=1, replacement_cost=10)
    assert (found.limit, found.saving) == (None, 0)
    assert "never" in repr(found)


@pytest.mark.slow
def test_the_interval_of_the_period_agrees_with_the_delta_method():
    fit = jr.fit(weibull(2), jr.simulate(weibull(2), jr.Design(systems=100, horizon=250), key=0))
    delta = fit.interval(
        lambda m: m.baseline.scale * (4 * m.baseline.shape - 4) ** (-1 / m.baseline.shape)
    )
    found = jr.optimal_maintenance(fit, **COSTS)
    assert found.period == pytest.approx(delta.estimate)
    assert tuple(found.interval()) == pytest.approx(tuple(delta), rel=0.01)
    simulated = jr.optimal_maintenance(fit, effect=jr.ARA(rho=1.0), **COSTS)
    assert tuple(simulated.interval()) == pytest.approx(tuple(delta), rel=0.02)


def test_the_interval_is_open_where_wear_is_in_doubt():
    fit = jr.fit(weibull(2), jr.Fleet.from_times([[20, 50, 65, 90], [30, 40], [70]], end=100))
    found = jr.optimal_maintenance(fit, **COSTS)
    assert found.interval().lower < found.period < found.interval().upper == np.inf
    assert "to never" in repr(found)


@pytest.mark.slow
def test_the_best_limit_has_an_interval():
    truth = jr.SheuGriffith(jr.Weibull(100, 2.5), p=0.1, limit=12)
    fit = jr.fit(truth, jr.simulate(truth, jr.Design(systems=16), key=0))
    found = jr.optimal_limit(fit, repair_cost=1, replacement_cost=10)
    assert found.interval().lower < found.limit < found.interval().upper < 30


def test_a_model_that_never_pays_leaves_the_others_of_a_list_alone():
    models = [jr.RepairProcess(jr.Weibull(100, shape)) for shape in (0.8, 2)]
    never, wearing = jr.optimal_maintenance(models, failure_cost=4, pm_cost=1)
    assert never.period == np.inf and never.reason
    assert wearing.period == pytest.approx(50)
