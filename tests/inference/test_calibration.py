"""Calibrated and one-sided limits, against exact ones."""

import numpy as np
import pytest
from fleets import kijima_fleet
from scipy import stats

import jaxrel as jr

pytestmark = pytest.mark.thorough

POWER = jr.RepairProcess(jr.Weibull())
TIMES = np.array([1.9, 3.7, 5.2, 6.0, 7.7, 8.1, 9.4, 10.0])
SPREAD = np.log(10 / TIMES).sum()
# Stopped at its last failure, 2 shape SPREAD is exactly chi-squared.
EXACT = stats.chi2(2 * len(TIMES) - 2, scale=1 / (2 * SPREAD))


@pytest.fixture(scope="module")
def fit():
    return jr.fit(POWER, jr.Fleet.from_times(TIMES))


@pytest.mark.slow
def test_limits_have_the_exact_tails_where_the_profile_has_not(fit):
    found = fit.interval("shape", level=0.9, method="calibrated", replicates=4000)
    assert EXACT.cdf(tuple(found)) == pytest.approx([0.05, 0.95], abs=0.011)
    assert EXACT.cdf(fit.interval("shape", level=0.9, method="profile").lower) > 0.09
    assert 'method="calibrated"' in str(fit).replace("\n  ", " ")


@pytest.mark.slow
def test_a_function_gets_the_limits_of_the_parameter_that_it_follows(fit):
    options = {"method": "calibrated", "replicates": 1000}
    found = fit.interval(lambda model: 1 / (1 + model.baseline.shape), side="upper", **options)
    assert 1 / found.upper - 1 == pytest.approx(
        fit.interval("shape", side="lower", **options).lower, rel=0.01
    )


def test_the_p_value_is_the_exact_one(fit):
    for null in ({"shape": 1.0}, jr.fit(POWER, fit.data, fixed={"shape": 1.0})):
        found = jr.likelihood_ratio_test(null, fit, method="calibrated", replicates=4000)
        assert found.p_value == pytest.approx(2 * EXACT.cdf(1.0), abs=0.025)


def test_a_count_gets_the_limits_of_garwood():
    fit = jr.fit(POWER, jr.Fleet.from_times([2.0, 5.0, 6.0], end=10), fixed={"shape": 1.0})
    lower, upper = (
        10 / np.array(tuple(fit.interval("scale", method="calibrated", replicates=4000)))[::-1]
    )
    assert [stats.poisson.sf(2, lower), stats.poisson.cdf(3, upper)] == pytest.approx(
        [0.025] * 2, abs=0.008
    )


@pytest.mark.slow
def test_a_bound_stays_in_the_interval_and_agrees_with_the_test():
    fit = jr.fit(jr.RepairProcess(jr.Weibull(), jr.KijimaII()), kijima_fleet(3, systems=4, q=0.05))
    lower, upper = fit.interval("q", method="calibrated", replicates=1000)
    assert lower == 0
    test = jr.likelihood_ratio_test({"q": upper}, fit, method="calibrated", replicates=1000)
    assert test.p_value == pytest.approx(0.05, abs=0.01)
    assert (
        jr.likelihood_ratio_test({"q": 0}, fit, method="calibrated", replicates=1000).p_value
        > 0.025
    )


def test_one_side_is_that_of_the_wider_tail_for_every_kind_of_result(fit):
    curve, refits = jr.mcf(fit.data), jr.bootstrap(fit, replicates=200, key=0)
    period = jr.optimal_maintenance(fit, failure_cost=5, pm_cost=1)
    makers = [
        lambda **x: fit.interval("shape", **x),
        lambda **x: fit.interval("shape", method="profile", **x),
        lambda **x: refits.interval("shape", **x),
        lambda **x: curve.interval(8.0, **x),
        period.interval,
        lambda **x: jr.forecast(fit, horizon=3, **x).total,
    ]
    for make in makers:
        lower, upper = make(level=0.8)
        assert tuple(make(level=0.9, side="lower")) == pytest.approx((lower, np.inf))
        assert tuple(make(level=0.9, side="upper")) == pytest.approx((0, upper))
    assert "90% lower Wald confidence limit" in str(makers[0](level=0.9, side="lower"))
    with pytest.raises(ValueError, match="side must be one of"):
        fit.interval("shape", side="left")
