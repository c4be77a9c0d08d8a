"""Information, intervals, regions and tests, against closed forms and brute force."""

import dataclasses

import jax
import numpy as np
import pytest
from fleets import kijima_fleet, kijima_times
from scipy import optimize, stats

import jaxrel as jr
from jaxrel._core.layout import Layout, values_of

Z = stats.norm.ppf(0.975)
KIJIMA = jr.RepairProcess(jr.Weibull(), jr.KijimaII())
FLEET = kijima_fleet()
AGES = np.array([0.0, 0.5, 2.0])


@pytest.fixture(scope="module")
def fit():
    return jr.fit(KIJIMA, FLEET)


@pytest.fixture(scope="module")
def on_bound():
    fit = jr.fit(KIJIMA, kijima_fleet(3, shape=2.0, q=1.3, horizon=1.2))
    assert fit.on_bound == ("q",)
    return fit


def cumulative(model):
    return model.baseline.cumulative_hazard(AGES)


def survival(model):
    return model.baseline.survival(0.2)


def test_power_law_information_by_hand():
    times, end = np.concatenate(kijima_times(0)) * 1e3, 4.5e3
    fit = jr.fit(jr.RepairProcess(jr.PowerLaw()), kijima_fleet(unit=1e3))
    count, shape = len(times), len(times) / np.log(end / times).sum()
    rate, log_end = count / 12 / end**shape, np.log(end)
    cross = count / rate * log_end
    expected = [[count / rate**2, cross], [cross, count / shape**2 + count * log_end**2]]
    assert fit.params == pytest.approx({"rate": rate, "shape": shape}, rel=1e-7)
    np.testing.assert_allclose(fit.information, expected, rtol=1e-6)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(expected), rtol=1e-6)
    assert fit.aic == pytest.approx(4 - 2 * fit.log_likelihood)
    assert fit.aicc == pytest.approx(fit.aic + 12 / (count - 3))
    assert fit.bic == pytest.approx(2 * np.log(count) - 2 * fit.log_likelihood)


def test_information_is_the_hessian_even_on_a_bound():
    fit = jr.fit(KIJIMA, FLEET, bounds={"shape": (0, 2)})
    layout = Layout.of(fit.model)
    hessian = jax.jit(jax.hessian(lambda x: jr.log_likelihood(layout.build(x), FLEET)))
    np.testing.assert_allclose(fit.information, -hessian(values_of(fit.model)), rtol=1e-8)


def test_a_constant_rate_by_hand():
    fleet = kijima_fleet(systems=25, horizon=2)
    counts = np.array([len(times) for times in kijima_times(0, systems=25, horizon=2)])
    fit, total = jr.fit(jr.RepairProcess(jr.Exponential()), fleet), counts.sum()
    rate, half = total / 50, Z / np.sqrt(total)
    assert tuple(fit.interval("rate")) == pytest.approx(rate * np.exp([-half, half]))
    linear = fit.interval("rate", method="wald-linear")
    assert tuple(linear) == pytest.approx([rate * (1 - half), rate * (1 + half)])
    robust = np.sqrt(np.sum((counts - counts.mean()) ** 2)) / 50
    assert fit.interval("rate", method="robust").standard_error == pytest.approx(robust)

    def excess(x):
        return 2 * total * (x / rate - 1 - np.log(x / rate)) - Z**2

    limits = np.array([optimize.brentq(excess, *span) for span in ((1e-9, rate), (rate, 99))])
    assert tuple(fit.interval("rate", method="profile")) == pytest.approx(limits, rel=1e-6)
    mission = fit.interval(survival, method="profile")
    assert tuple(mission) == pytest.approx(np.exp(-0.2 * limits[::-1]), rel=1e-6)


def test_the_sandwich_warns_of_few_systems(fit):
    with pytest.warns(jr.FitWarning, match="few systems"):
        assert dataclasses.replace(fit).robust_covariance.shape == (3, 3)


def test_the_delta_method_respects_the_range_of_its_target(fit):
    curve = fit.interval(cumulative)
    scale, shape = fit.params["scale"], fit.params["shape"]
    gradient = np.array([-shape / scale, np.log(0.5 / scale), 0])
    half = Z * np.sqrt(gradient @ fit.covariance @ gradient)
    assert (curve.lower[0], curve.upper[0]) == (0, 0)
    assert [curve.lower[1], curve.upper[1]] == pytest.approx(
        (0.5 / scale) ** shape * np.exp([-half, half])
    )
    chance = fit.interval(survival, level=0.9999)
    assert tuple(chance) == tuple(fit.interval(survival, level=0.9999, scale="logit"))
    assert chance.upper < 1 < fit.interval(survival, level=0.9999, scale="linear").upper
    signed = fit.interval(lambda model: model.baseline.shape - 1)
    assert signed.upper - signed.estimate == pytest.approx(Z * fit.standard_errors["shape"])


@pytest.mark.parametrize("name", ["scale", "shape", "q"])
def test_refitting_at_a_profile_limit_loses_the_right_amount(fit, name):
    limits = list(fit.interval(name, method="profile"))
    assert 2 * (fit.log_likelihood - fit.profile(name, limits)) == pytest.approx(Z**2, abs=1e-4)


def test_a_profile_interval_spans_a_second_peak(shared):
    fit = jr.fit(KIJIMA, jr.read_csv(shared / "fleets" / "halfbeak.csv"))
    assert fit.interval("q").lower > 0.99
    # The peak at q = 0.477 and shape 0.35 is 2.32 lower: outside at 95%, inside at 99%.
    assert fit.interval("q", level=0.99).lower < 0.477
    assert fit.interval("shape", level=0.99, method="profile").lower < 0.35


def test_an_endless_profile_interval_is_infinite():
    gaps = np.random.default_rng(4).pareto(10, size=(10, 6))
    fit = jr.fit(jr.RepairProcess(jr.ParetoII(), jr.Perfect()), jr.Fleet.from_gaps(gaps))
    exponential = -gaps.size * (np.log(gaps.mean()) + 1)
    assert 0 < fit.log_likelihood - exponential < Z**2 / 2
    assert fit.interval("shape", method="profile").upper == np.inf


def test_a_parameter_on_its_bound_gets_a_profile_interval(on_bound):
    found = on_bound.interval("q")
    assert (found.method, found.upper) == ("profile", 1)
    assert on_bound.profile("q", found.lower) == pytest.approx(on_bound.log_likelihood - Z**2 / 2)
    with pytest.warns(jr.FitWarning, match="on a bound"):
        assert np.isnan(on_bound.interval("q", method="wald").lower)


@pytest.mark.slow
def test_a_region_profiles_the_other_parameters_out(fit):
    region = fit.region("scale", "shape")
    edge = region.boundary
    for scale, shape in edge[::18]:
        held = jr.fit(KIJIMA, FLEET, fixed={"scale": scale, "shape": shape})
        assert held.log_likelihood == pytest.approx(fit.log_likelihood + np.log(0.05), abs=1e-5)
    assert region.extent["shape"] == pytest.approx((edge[:, 1].min(), edge[:, 1].max()), rel=2e-3)
    assert region.contains([fit.params["scale"], 9, -1], fit.params["shape"]).tolist() == [1, 0, 0]


def test_likelihood_ratio_tests(fit):
    for null in (jr.Weibull(), jr.PowerLaw()):
        minimal = jr.fit(jr.RepairProcess(null), FLEET)
        statistic = 2 * (fit.log_likelihood - minimal.log_likelihood)
        for result in (jr.likelihood_ratio_test(x, fit) for x in (minimal, {"q": 1})):
            assert result.statistic == pytest.approx(statistic)
            assert result.p_value == pytest.approx(stats.chi2.sf(statistic, 1) / 2, rel=1e-6)
    inside = jr.likelihood_ratio_test({"q": 0.5}, fit)
    assert inside.p_value == pytest.approx(stats.chi2.sf(inside.statistic, 1))
    point = jr.likelihood_ratio_test(jr.RepairProcess(jr.Weibull(1, 2.5), jr.KijimaII(0.5)), fit)
    assert point.p_value == pytest.approx(stats.chi2.sf(point.statistic, 3))
    with pytest.raises(jr.ModelError, match="not nested"):
        jr.likelihood_ratio_test(fit, minimal)


def test_no_evidence_on_a_bound_has_a_p_value_of_one(on_bound):
    assert jr.likelihood_ratio_test({"q": 1}, on_bound).p_value == 1


def test_compare_ranks_by_aic(fit, on_bound):
    minimal = jr.fit(jr.RepairProcess(jr.Weibull()), FLEET)
    table = jr.compare([minimal, fit])
    assert list(table.index) == ["Weibull + KijimaII", "Weibull + Minimal"]
    assert table["weight"].iloc[1] == pytest.approx(1 / (1 + np.exp((minimal.aic - fit.aic) / 2)))
    with pytest.raises(ValueError, match="different data"):
        jr.compare([fit, on_bound])


def test_frailties_and_the_test_of_heterogeneity():
    rates = np.random.default_rng(0).gamma(2, 0.5, size=14)
    times = kijima_times(2, shape=1.0, rates=rates)
    fleet = jr.Fleet.from_times(times, end=4.5)
    fit = jr.fit(jr.RepairProcess(jr.Exponential(), frailty=jr.GammaFrailty()), fleet)
    size, counts = 1 / fit.params["variance"], np.array([len(history) for history in times])
    expected = (size + counts) / (size + 4.5 * fit.params["rate"])
    np.testing.assert_allclose(jr.frailties(fit)["frailty"], expected)
    binomial = stats.nbinom(size, size / (size + counts.mean())).logpmf(counts).sum()
    statistic = 2 * (binomial - stats.poisson(counts.mean()).logpmf(counts).sum())
    result = jr.likelihood_ratio_test({"variance": 0}, fit)
    assert result.p_value == pytest.approx(stats.chi2.sf(statistic, 1) / 2)


def test_a_fit_prints_its_conventions_and_cautions(fit, on_bound):
    text = str(fit)
    assert "H(t) = (t/scale)^shape" in text
    assert "q is the share kept" in text
    assert f"{fit.params['shape']:.6g}" in text
    assert f"<td>{fit.params['shape']:.6g}</td>" in fit._repr_html_()
    assert "on its bound 1" in str(on_bound)
    assert "few failures" in str(on_bound)
    assert fit.summary().loc["q", "upper"] == fit.interval("q").upper
