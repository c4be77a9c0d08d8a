"""The bivariate Pareto law, its data, and the natural estimates."""

import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as jr
from jaxrel import datasets

TRUTH = jr.BivariatePareto(1.4, 0.6, 0.2)


def information(t1, t2, t3, n1, n2, n3):
    u, w = n2 / (t1 + t3) ** 2, n1 / (t2 + t3) ** 2
    return np.array([[n1 / t1**2 + u, 0, u], [0, n2 / t2**2 + w, w], [u, w, u + w + n3 / t3**2]])


@pytest.fixture(scope="module")
def fit():
    return jr.fit(jr.BivariatePareto(), datasets.bivariate_pareto())


def test_the_example_of_cho_ko_and_kang(fit):
    rates = {"theta1": 1.34565207, "theta2": 0.6001025476, "theta3": 0.1328075895}
    assert fit.params == pytest.approx(rates, rel=1e-6)
    assert fit.log_likelihood == pytest.approx(-124.3474024, abs=1e-7)
    by_hand = information(*rates.values(), 18, 10, 2)
    np.testing.assert_allclose(fit.information, by_hand, rtol=1e-6, atol=1e-9)


def test_reliabilities_with_observed_and_expected_information(fit):
    found = fit.interval(lambda m: m.series_reliability(1.2), method="wald-linear")
    assert (found.lower, found.upper) == pytest.approx((0.6130989826, 0.7560378376))
    expected = fit.model.expected_information(30)
    found = fit.interval(lambda m: m.stress_strength(), method="wald-linear", information=expected)
    assert (found.lower, found.upper) == pytest.approx((0.5265706663, 0.7682205749))


def test_expected_information_by_hand():
    rates = np.array([1.4, 0.6, 0.2])
    by_hand = information(*rates, *(30 * rates / 2.2))
    np.testing.assert_allclose(TRUTH.expected_information(30), by_hand, rtol=1e-12, atol=1e-12)


def test_the_simulator_against_the_reliabilities():
    model = jr.BivariatePareto(1.4, 0.6, 0.2, scale=2.0)
    pairs = jr.simulate(model, jr.Design(systems=20_000), key=0)
    shares = jr.NaturalEstimates(time=3.0).intervals(pairs)
    exact = {
        "series": 1.5**-2.2,
        "parallel": 1.5**-1.6 + 1.5**-0.8 - 1.5**-2.2,
        "stress_strength": 1.4 / 2.2,
    }
    found = model.series_reliability(3.0), model.parallel_reliability(3.0), model.stress_strength()
    np.testing.assert_allclose(found, list(exact.values()), rtol=1e-13)
    for name, value in exact.items():
        assert abs(shares[name].estimate - value) < 4 * shares[name].standard_error
    assert stats.binomtest(np.sum(pairs.x == pairs.y), 20_000, 0.2 / 2.2).pvalue > 0.01
    assert stats.kstest(pairs.y, stats.pareto(0.8, scale=2.0).cdf).pvalue > 0.01
    np.testing.assert_array_equal(model.series_reliability(np.array([0.0, 2.0])), 1.0)


@pytest.mark.parametrize(("x", "limit"), [(2.0, 3.0), (3.0, 2.0), (2.0, 2.0)])
def test_a_censored_term_is_the_integral_of_the_complete_ones(x, limit):
    def density(y):
        rates = 1.4 * 0.8 if x < y else 0.6 * 1.6
        return rates * x**-2.4 * y**-1.6 * max(x, y) ** -0.2

    later = max(x, limit)
    total = integrate.quad(density, limit, later)[0] + integrate.quad(density, later, np.inf)[0]
    total += 0.2 * x**-3.2 * (x > limit)
    found = jr.log_likelihood(TRUTH, jr.Pairs([x], [limit], y_censored=True))
    mirrored = jr.Pairs([limit], [x], x_censored=True)
    assert found == pytest.approx(np.log(total), rel=1e-8)
    assert jr.log_likelihood(jr.BivariatePareto(0.6, 1.4, 0.2), mirrored) == pytest.approx(
        float(found)
    )


def test_censored_pairs_recover_the_truth():
    pairs = jr.simulate(TRUTH, jr.Design(systems=3000, horizon=2.0), key=1)
    assert 0.4 < pairs.y_censored.mean() < 0.7
    fit = jr.fit(jr.BivariatePareto(), pairs)
    for name, value in {"theta1": 1.4, "theta2": 0.6, "theta3": 0.2}.items():
        assert abs(fit.params[name] - value) < 3.5 * fit.standard_errors[name] < value / 2
    with pytest.warns(jr.FitWarning, match="stress_strength"):
        shares = jr.NaturalEstimates(time=1.5).intervals(pairs)
    assert np.isnan(shares["stress_strength"].estimate)
    assert shares["series"].estimate == np.mean(np.minimum(pairs.x, pairs.y) > 1.5)


def test_an_estimated_scale_is_the_least_lifetime():
    data = datasets.bivariate_pareto()
    pairs = jr.Pairs(100 * data.x, 100 * data.y)
    free = jr.fit(jr.BivariatePareto(estimate_scale=True), pairs)
    held = jr.fit(jr.BivariatePareto(scale=pairs.y.min()), pairs)
    assert free.params == pytest.approx(held.params | {"scale": 102.05}, rel=1e-7)
    assert free.aic == pytest.approx(held.aic + 2)
    assert free.standard_errors["theta1"] == pytest.approx(held.standard_errors["theta1"])
    limits = [
        x.interval("theta1", information=x.model.expected_information(30)) for x in (free, held)
    ]
    assert tuple(limits[0]) == pytest.approx(tuple(limits[1]))


@pytest.mark.slow
def test_the_bootstrap_gives_no_limits_for_an_estimated_scale():
    fit = jr.fit(jr.BivariatePareto(estimate_scale=True), datasets.bivariate_pareto())
    refits = jr.bootstrap(fit, replicates=100, key=0)
    assert (refits.estimates["scale"] > fit.params["scale"]).all()
    with pytest.warns(jr.FitWarning, match="edge of the support"):
        assert np.isnan([*refits.interval("scale")]).all()


def test_lifetimes_that_overflow_are_named():
    with pytest.raises(jr.ModelError, match="largest float"):
        jr.simulate(jr.BivariatePareto(1e-4, 1e-4, 1e-4), jr.Design(30), key=0)


def test_without_ties_the_shared_rate_may_rest_on_zero():
    pairs = jr.Pairs([1.1, 9.0, 1.2, 7.0], [8.0, 1.3, 6.0, 1.1])
    fit = jr.fit(jr.BivariatePareto(), pairs)
    assert fit.status == jr.Status.ON_BOUND
    independent = {"theta1": 4 / np.log(pairs.x).sum(), "theta2": 4 / np.log(pairs.y).sum()}
    assert fit.params == pytest.approx(independent | {"theta3": 0.0})


def test_natural_estimates_of_the_example():
    shares = jr.NaturalEstimates(time=1.2).intervals(datasets.bivariate_pareto())
    series, stress = shares["series"], shares["stress_strength"]
    assert (series.lower, series.upper) == pytest.approx((0.4979798251, 0.8353535083))
    assert (stress.estimate, stress.lower) == pytest.approx((0.6, 0.4246954919))


def test_pairs_compare_by_value_and_read_back():
    pairs = jr.Pairs([1, 2, 3], [2, 2, 5], y_censored=[0, 0, 1])
    again = jr.Pairs(**pairs.to_frame())
    assert pairs == again
    assert hash(pairs) == hash(again)
    assert pairs.take([2]) == jr.Pairs([3], [5], y_censored=True)
    assert repr(pairs) == "Pairs(3 pairs, 1 tied, 1 censored lifetime)"


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        ([1, 2], [1], {}, "x has 2"),
        ([1, np.nan], [1, 2], {}, "pair 2: x"),
        ([1, 2], [-1, 2], {}, "pair 1: y"),
        ([], [], {}, "flat list"),
        (["a"], [1], {}, "numbers"),
        ([1, 2], [1, 2], {"x_censored": [0, 2]}, "pair 2: x_censored"),
        ([2, 0.5], [1, 2], {}, "pair 2: a lifetime is below the scale"),
    ],
)
def test_bad_pairs_are_named(x, y, options, message):
    with pytest.raises(jr.DataError, match=message):
        jr.log_likelihood(TRUTH, jr.Pairs(x, y, **options))
