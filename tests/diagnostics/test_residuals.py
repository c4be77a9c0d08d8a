import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from test_forecast import FLEET, KIJIMA, POISSON, WEIBULL, BarePowerLaw

import jaxrel as jr
from jaxrel._diagnostics.goodness import distances


def test_kijima_residuals_by_hand():
    found = jr.residuals(
        KIJIMA, jr.Fleet.from_times({"a": [2, 5], "b": [3], "c": []}, end=[6, 3, 4])
    )
    gaps = np.array([2**2, 4.2**2 - 1.2**2, 3.52**2 - 2.52**2, 3**2, 4**2]) / 25
    assert_allclose(found.rescaled, gaps)
    assert_array_equal(found.censored, [False, False, True, False, True])
    assert found.by_gap().system.tolist() == ["a", "a", "a", "b", "c"]
    assert_allclose(found.martingale, [2 - gaps[:3].sum(), 1 - gaps[3], -gaps[4]])
    assert found.by_system().deviance["c"] == pytest.approx(-np.sqrt(2 * gaps[4]))


def test_only_watched_time_counts():
    found = jr.residuals(POISSON, jr.Fleet.from_times([1, 7], end=10, entry=5))
    assert_allclose(found.rescaled, [(49 - 25) / 25, (100 - 49) / 25])
    assert found.observed.tolist() == [1]


def test_a_bare_log_likelihood_gives_the_same_residuals():
    assert_allclose(
        jr.residuals(BarePowerLaw(), FLEET).rescaled, jr.residuals(POISSON, FLEET).rescaled
    )


@pytest.mark.slow
def test_rescaled_gaps_stay_exponential_under_a_hidden_frailty():
    model = jr.RepairProcess(WEIBULL, jr.KijimaII(0.6), frailty=jr.GammaFrailty(variance=1.0))
    fleet = jr.simulate(model, jr.Design(systems=400, failures=4), key=0)
    assert stats.kstest(jr.residuals(model, fleet).rescaled, "expon").pvalue > 0.01
    assert stats.kstest(jr.residuals(KIJIMA, fleet).rescaled, "expon").pvalue < 1e-6


def test_the_fitted_mean_of_a_poisson_process_is_its_cumulative_hazard():
    fleet = jr.Fleet.from_times([[2], [7], []], end=[6, 10, 8], entry=[0, 5, 1])
    assert_allclose(
        jr.fitted_mcf(POISSON, fleet, times=[7, 20, 0, 3]), [49 / 25, np.nan, 0, 9 / 25]
    )


def test_the_fitted_mean_follows_the_observed_one_only_under_the_right_model():
    ends = np.random.default_rng(0).uniform(8, 20, 400)
    fleet, times = jr.simulate(KIJIMA, jr.Design(horizon=ends), key=1), [4, 8, 12, 16]
    band = jr.mcf(fleet).interval(times)
    right, wrong = (jr.fitted_mcf(model, fleet, times=times) for model in (KIJIMA, POISSON))
    noise = jr.mcf(fleet, method="poisson").interval(times).standard_error
    assert np.all(np.abs(right - band.estimate) < 3 * noise)
    assert wrong[-1] > band.upper[-1] + 10 * noise[-1]


def test_the_statistics_are_the_classical_ones_for_one_power_law_system():
    times = np.array([1.0, 4.0, 4.5, 7.0, 9.5])
    model = jr.RepairProcess(jr.Weibull(scale=10 / np.sqrt(5), shape=2))
    fleet = jr.Fleet.from_times(times, end=10)
    squared, largest = np.asarray(distances(model, tuple(model._encode(fleet).blocks())))[1]
    assert squared == pytest.approx(stats.cramervonmises((times / 10) ** 2, "uniform").statistic)
    assert largest == pytest.approx(
        np.sqrt(5) * stats.kstest((times / 10) ** 2, "uniform").statistic
    )


def test_censored_gaps_add_time_on_test_and_no_failure():
    # Gaps 1, 3 and a censored 2 at rate 1: the time on test is 3 and 6 at the failures.
    model = jr.RepairProcess(jr.Weibull(scale=1, shape=1))
    fleet = jr.Fleet.from_times([1, 4], end=6)
    squared, largest = np.asarray(distances(model, tuple(model._encode(fleet).blocks())))[0]
    assert (squared, largest) == pytest.approx(((9 + (125 - 8) / 3) / 36, 5 / np.sqrt(6)))


def p_values(truth, fleets, replicates, **options):
    model, design = jr.RepairProcess(jr.Weibull()), jr.Design(systems=8, failures=12)
    fits = [jr.fit(model, jr.simulate(truth, design, key=key)) for key in range(fleets)]
    tests = (
        jr.goodness_of_fit(x, replicates=replicates, key=i + 1000, **options)
        for i, x in enumerate(fits)
    )
    return np.array([test.p_value for test in tests])


@pytest.mark.parametrize(
    ("method", "clock"), [("cramer-von-mises", "gaps"), ("kolmogorov-smirnov", "ages")]
)
@pytest.mark.slow
def test_p_values_are_uniform_under_the_model(method, clock):
    found = p_values(POISSON, 60, 39, method=method, clock=clock)
    assert abs(found.mean() - 0.5125) < 3 * np.sqrt(1 / 12 / 60)
    assert np.sum(found <= 0.05) <= stats.binom.ppf(0.999, 60, 0.05)


@pytest.mark.parametrize("method", ["cramer-von-mises", "kolmogorov-smirnov"])
def test_a_wrong_repair_and_a_wrong_baseline_are_found(method):
    renewal = jr.RepairProcess(WEIBULL, jr.Perfect())
    bathtub = jr.RepairProcess(jr.Sum(early=jr.Weibull(0.1, 0.3), wear=jr.Weibull(8, 8)))
    assert np.mean(p_values(renewal, 8, 39, method=method) <= 0.05) > 0.8
    assert np.mean(p_values(bathtub, 8, 39, method=method, clock="ages") <= 0.05) > 0.8


def test_coarse_rounding_is_pointed_out():
    table = jr.simulate(POISSON, jr.Design(systems=8, failures=12), key=0).to_frame()
    fleet = jr.Fleet.from_frame(table.assign(time=np.ceil(table["time"])), ties="keep")
    with pytest.warns(jr.FitWarning, match="Rounding"):
        jr.goodness_of_fit(jr.fit(POISSON, fleet), replicates=39)


def test_what_cannot_be_tested_is_refused():
    with pytest.raises(jr.ModelError, match="needs a fit"):
        jr.goodness_of_fit(POISSON)
    with pytest.raises(ValueError, match="clock must be"):
        jr.goodness_of_fit(jr.fit(POISSON, FLEET), clock="calendar")
