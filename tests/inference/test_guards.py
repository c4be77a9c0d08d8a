"""Where a method does not hold, the user hears of it."""

import numpy as np
import pytest
from fleets import kijima_fleet, with_columns

import jaxrel as jr

KIJIMA = jr.RepairProcess(jr.Weibull(), jr.KijimaII())


@pytest.mark.parametrize("thin", [1, 3])
def test_a_sandwich_that_rests_on_a_few_systems(thin):
    random = np.random.default_rng(0)
    times = [np.sort(random.uniform(0, 10, random.integers(2, 7))) for _ in range(40 + thin)]
    fleet = with_columns(jr.Fleet.from_times(times, end=10), site=["a"] * 40 + ["b"] * thin)
    fit = jr.fit(jr.RepairProcess(jr.Exponential(), covariates=["site"]), fleet)
    with pytest.warns(jr.FitWarning, match=rf"site\[b\] rests in effect on only {thin}"):
        fit.interval("site[b]", method="robust")
    with pytest.warns(jr.FitWarning, match=r"error of site\[b\] rests"):
        _ = fit.robust_covariance
    assert fit.interval("rate", method="robust").standard_error > 0


def test_likelihoods_of_different_observations_are_not_ranked():
    scoring = jr.RepairProcess(jr.Weibull(1, 2.5), jr.ObservedDegree(a=8.0, b=8.0))
    fleet = jr.simulate(scoring, jr.Design(8, 4.0), key=0)
    fits = [jr.fit(model, fleet) for model in (jr.RepairProcess(jr.Weibull()), scoring)]
    with pytest.warns(jr.FitWarning, match="different observations.*'degree'"):
        assert jr.compare(fits)["weight"].isna().all()
    with pytest.raises(jr.ModelError, match="different observations"):
        jr.likelihood_ratio_test(*fits)


def test_models_that_are_not_nested_get_no_chi_squared_p_value():
    fleet = kijima_fleet()
    wide = jr.fit(KIJIMA, fleet)
    with pytest.warns(jr.FitWarning, match="not nested"):
        other = jr.fit(jr.RepairProcess(jr.LogNormal(), jr.Perfect()), fleet)
        assert np.isnan(jr.likelihood_ratio_test(other, wide).p_value)
    renewal = jr.fit(jr.RepairProcess(jr.PowerLaw(), jr.Perfect()), fleet)
    assert "on a bound" in jr.likelihood_ratio_test(renewal, wide).method


def test_a_parameter_that_the_null_leaves_without_effect():
    fleet = kijima_fleet()
    with pytest.warns(jr.FitWarning, match="has no effect"):
        jr.likelihood_ratio_test(
            jr.fit(jr.RepairProcess(jr.Exponential()), fleet), jr.fit(KIJIMA, fleet)
        )
    with pytest.warns(jr.FitWarning, match="has no effect"):
        jr.likelihood_ratio_test({"shape": 1.0}, jr.fit(KIJIMA, fleet))


def test_failures_before_entry_that_a_frailty_leaves_unused():
    fleet = jr.Fleet.from_times([[1, 2, 3, 6, 7, 8, 9], [], [7.5]], end=10, entry=5)
    model = jr.RepairProcess(jr.Exponential(0.3), frailty=jr.GammaFrailty(1.0))
    for use in (jr.fit, jr.residuals):
        with pytest.warns(jr.FitWarning, match='3 failures outside.*unobserved="recorded"'):
            use(model, fleet)


def test_a_printed_fit_says_how_the_record_ended():
    model = jr.RepairProcess(jr.Weibull())
    assert "end at its last failure" in str(jr.fit(model, jr.Fleet.from_times([10, 30, 60])))
    assert "last failure" not in str(jr.fit(model, jr.Fleet.from_times([10, 30, 60], end=70)))


def test_a_covariate_that_follows_the_failures_is_not_simulated_in_silence():
    table = kijima_fleet(systems=4).to_frame()
    fleet = jr.Fleet.from_frame(table.assign(earlier=table.groupby("system").cumcount()))
    model = jr.RepairProcess(jr.Weibull(), covariates={"earlier": 0.01})
    with pytest.warns(jr.FitWarning, match="'earlier' changes at the failures"):
        jr.simulate(model, jr.Design.from_fleet(fleet), key=0)
