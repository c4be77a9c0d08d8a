import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as jr

UNIT = jr.availability(jr.Weibull(130, 0.94), jr.LogNormal(np.exp(2.0893), 0.9245), name="pump")
LOG = {
    "system": list("aaab"),
    "time": [10, 40, 70, 30],
    "back": [12, 46, 71, 34],
    "event": ["failure", "pm", "failure", "failure"],
}


def markov(failure_rate, repair_rate, name=None):
    return jr.availability(jr.Weibull(1 / failure_rate), jr.Weibull(1 / repair_rate), name=name)


def test_one_unit_matches_repyability():
    assert UNIT.availability().estimate == pytest.approx(0.915225, abs=1e-6)
    assert_allclose(
        UNIT.availability([10, 50, 100]).estimate, [0.93961, 0.914198, 0.913821], atol=2e-6
    )
    assert UNIT.mean_availability(100).estimate == pytest.approx(0.921237, abs=2e-6)


def test_two_out_of_three_and_a_bridge_match_repyability():
    voted = jr.KOutOfN(2, UNIT.copies(3))
    assert voted.availability().estimate == pytest.approx(0.979658, abs=1e-6)
    assert voted.failure_frequency().estimate == pytest.approx(0.00318602, abs=1e-8)
    assert voted.availability(10).estimate == pytest.approx(0.98950, abs=1e-5)
    assert voted.reliability(50).estimate == pytest.approx(0.739101, abs=1e-6)
    a, b, c, d, e = UNIT.copies(5)
    bridge = jr.Parallel(jr.Series(a, b), jr.Series(c, d), jr.Series(a, e, d), jr.Series(c, e, b))
    assert bridge.availability().estimate == pytest.approx(0.984657, abs=1e-6)
    assert repr(bridge).count("pump 1") == 2


@pytest.mark.parametrize(("failures", "repairs"), [(0.1, 0.5), (1e-9, 1e-4), (3e4, 1e3)])
def test_constant_rates_match_the_closed_form_in_any_unit(failures, repairs):
    both = failures + repairs
    times = np.array([0, 0.01, 1, 30, 1e7]) / both
    down = 1 - markov(failures, repairs).availability(times).estimate
    assert_allclose(down, failures / both * -np.expm1(-both * times), rtol=2e-4)


def test_a_nested_diagram_matches_a_list_of_all_its_states():
    up = np.array([0.9, 0.8, 0.7, 0.6, 0.95])
    a, b, c, d, e = (markov(1 - p, p, name) for p, name in zip(up, "abcde", strict=True))
    plant = jr.Series(e, jr.KOutOfN(2, a, jr.Parallel(b, c), jr.Series(a, d)))
    states = np.array(list(itertools.product([0, 1], repeat=5)))
    works = np.array([e and a + (b or c) + (a and d) >= 2 for a, b, c, d, e in states])
    chances = np.where(states, up, 1 - up).prod(axis=1)
    assert plant.availability().estimate == pytest.approx(chances @ works)
    birnbaum = (chances * works) @ np.where(states, 1 / up, -1 / (1 - up))
    assert_allclose(plant.importance().estimate[list("abcde")], birnbaum, rtol=1e-6)
    twins = jr.Parallel(plant.copies(2))
    assert twins.availability().estimate == pytest.approx(1 - (1 - chances @ works) ** 2)


def test_a_series_that_stops_as_a_whole():
    line = jr.Series(markov(0.1, 1), jr.availability(jr.Weibull(5), 2), stops=True)
    assert line.availability().estimate == pytest.approx(1 / 1.5)
    assert line.failure_frequency().estimate == pytest.approx(0.3 / 1.5)
    with pytest.raises(jr.ModelError, match="only the long run"):
        line.availability(3)


def test_copies_of_a_fit_share_its_draws():
    fit = jr.fit(jr.RepairProcess(jr.Exponential()), jr.Fleet.from_times(np.arange(1, 9), end=10))
    found = jr.Series(fit, fit, fit).reliability(0.1, replicates=4000)
    assert found.estimate == pytest.approx(np.exp(-0.24))
    rates = stats.gamma(8, scale=0.1).ppf([0.975, 0.025])
    assert_allclose(tuple(found), np.exp(-0.3 * rates), atol=0.01)
    found = jr.availability(fit, 0.5).availability(side="lower", level=0.975)
    assert tuple(found) == pytest.approx((1 / (1 + 0.5 * rates[0]), 1), abs=0.015)


@pytest.mark.slow
def test_a_wearing_unit_matches_a_plain_simulation():
    random, times = np.random.default_rng(0), np.array([10.0, 30, 60])
    ages = 10 * np.cumsum(random.exponential(size=(200_000, 60)), axis=1) ** 0.5
    repairs = random.lognormal(0, 0.7, ages.shape)
    back = ages + np.cumsum(repairs, axis=1)
    down = [np.mean(np.any((back - repairs <= t) & (t < back), axis=1)) for t in times]
    lost = np.sum(np.minimum(back, 60) - np.minimum(back - repairs, 60), axis=1).mean()
    unit = jr.availability(jr.RepairProcess(jr.Weibull(10, 2)), jr.LogNormal(1, 0.7))
    assert_allclose(1 - unit.availability(times).estimate, down, atol=0.012)
    assert unit.mean_availability(60).estimate == pytest.approx(1 - lost / 60, abs=0.003)
    with pytest.raises(jr.ModelError, match="no steady state"):
        unit.availability()


@pytest.mark.slow
def test_the_limits_of_a_simulated_unit_follow_those_of_its_failures():
    model = jr.RepairProcess(jr.Weibull(100, 2), jr.KijimaII(0.5))
    fit = jr.fit(model, jr.simulate(model, jr.Design(8, 500), key=1))
    found = jr.availability(fit, 0.01).mean_availability(500)
    new = jr.Fleet.from_times([[]] * 1, end=1e-9)
    failures = jr.forecast(fit, new, horizon=500).total.estimate
    assert 1 - found.estimate == pytest.approx(failures * 0.01 / 500, rel=0.02)
    assert 0.03 < found.standard_error / (1 - found.estimate) < 1 / np.sqrt(fit.data.n_failures)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jr.KOutOfN(2, UNIT, UNIT, UNIT), "copies"),
        (lambda: jr.KOutOfN(3, UNIT.copies(2)), "3 or more"),
        (lambda: jr.Series(), "1 or more"),
        (lambda: jr.Series("pump"), "Expected a model"),
        (lambda: jr.Series(jr.Weibull()).availability(), "repair times"),
        (lambda: jr.availability(jr.Weibull(), [1, 2]), "Fit a list"),
        (lambda: jr.availability(jr.Weibull(), 1, covariates={"load": 2}), "lacks"),
        (lambda: jr.Component(jr.RepairProcess(jr.Weibull(), covariates=["x"])), "depends on 'x'"),
        (lambda: jr.Parallel(jr.Series(UNIT, stops=True), UNIT), "drawn elsewhere"),
        (lambda: UNIT.reliability(-1), "0 or more"),
        (lambda: jr.availability(jr.Fleet.from_times([1, 2])), "no downtime"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_observed_availability_matches_r_survival(shared):
    seen = jr.availability(jr.read_csv(shared / "next-models/data/rhdnase_updown.csv", ties="keep"))
    found = seen.availability([30, 90, 150, 1000])
    assert_allclose(found.estimate, [0.960870, 0.942978, 0.936044, np.nan], atol=1e-6)
    assert_allclose(found.standard_error[:3], [0.007675, 0.009230, 0.009786], atol=1e-6)
    assert seen.mean_availability(150).estimate == pytest.approx(0.949789, abs=1e-6)
    with pytest.warns(jr.FitWarning, match="3 repairs of length 0"):
        assert seen.repairs.exposure + seen.operating.exposure == 106_463


def test_a_log_of_outages_splits_into_operating_and_repair_times():
    fleet = jr.Fleet.from_frame(LOG, restored="back", end=100)
    seen = jr.availability(fleet)
    expected = {"system": list("aaaabb"), "time": [10, 38, 62, 91, 30, 96]}
    expected["event"] = ["failure", "pm", "failure", "end", "failure", "end"]
    assert seen.operating == jr.Fleet.from_frame(expected)
    assert (seen.repairs.time.tolist(), seen.repairs.n_failures) == ([2, 1, 4], 3)
    with pytest.warns(jr.FitWarning, match="only 2 systems"):
        assert seen.availability().estimate == pytest.approx(187 / 194)
        whole = jr.availability(fleet, planned=True)
        assert whole.mean_availability(100).estimate == pytest.approx(187 / 200)
        assert whole.availability([5, 11, 43]).estimate.tolist() == [1, 0.5, 0.5]


def test_an_open_repair_is_censored_or_pointed_out():
    log = {
        "system": ["a"] * 4,
        "time": [1, 3, 7, 10],
        "event": ["failure", "restored", "failure", "end"],
    }
    repairs = jr.availability(jr.Fleet.from_frame(log)).repairs
    assert (repairs.time.tolist(), repairs.kind.tolist()) == ([2, 3], [1, 0])
    with pytest.warns(jr.FitWarning, match="end at a failure"):
        jr.availability(jr.Fleet.from_frame(LOG, restored="back", end=70.5))


@pytest.mark.slow
def test_fitted_repair_times_enter_by_their_mean(shared):
    hours = np.loadtxt(shared / "next-models/data/repair_times.csv", skiprows=1)
    repairs = jr.fit(jr.Lifetime(jr.LogNormal()), jr.Fleet.from_lifetimes(hours))
    assert repairs.log_likelihood == pytest.approx(-408.14031, abs=1e-5)
    found = jr.availability(jr.Lifetime(jr.Exponential(0.01)), repairs).availability()
    mean = np.exp(2.089289 + 0.924524**2 / 2)
    assert found.estimate == pytest.approx(100 / (100 + mean), abs=1e-6)
    error = np.sqrt((0.924524**2 + 0.924524**4 / 2) / 119)  # of the log of the mean
    assert tuple(found) == pytest.approx(
        100 / (100 + mean * np.exp([1.96 * error, -1.96 * error])), abs=0.006
    )


@pytest.mark.slow
def test_imperfect_repair_settles_to_the_share_of_time_in_a_long_plain_history():
    random, age, up = np.random.default_rng(0), 0.0, 0.0
    for exposure in random.exponential(size=200_000):
        reached = 100 * ((age / 100) ** 2.5 + exposure) ** 0.4
        up, age = up + reached - age, 0.5 * reached
    expected = up / (up + 200_000 * 10)
    truth = jr.RepairProcess(jr.Weibull(100, 2.5), jr.KijimaII(0.5))
    assert jr.availability(truth, 10.0).availability().estimate == pytest.approx(expected, abs=1e-3)
    fit = jr.fit(truth, jr.simulate(truth, jr.Design(10, 1000), key=0))
    found = jr.availability(fit, 10.0).availability(replicates=200)
    assert found.lower < expected < found.upper < found.lower + 0.03


@pytest.mark.parametrize(("shape", "mean"), [(1.1, 1000), (1.2, 500), (0.9, np.inf)])
def test_a_heavy_tail_keeps_its_mean(shape, mean):
    found = jr.availability(jr.ParetoII(100, shape), 50.0).availability().estimate
    assert found == pytest.approx(1 / (1 + 50 / mean), rel=1e-5)
