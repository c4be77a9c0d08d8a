"""The bootstrap against exact laws and against SciPy's."""

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel._studies.bootstrapping import parametric_replicates

POISSON = jr.RepairProcess(jr.Exponential())
COUNTS = np.array([0, 1, 0, 2, 9, 1, 0, 3, 1, 0, 14, 2, 1, 4, 0, 1])


def mean_gap(model):
    return 1 / model.baseline.rate


def curve(model):
    return model.baseline.cumulative_hazard(np.array([1.0, 3.0]))


@pytest.fixture(scope="module")
def parametric():
    """Ten gaps in a total time of 5: a refit's mean gap is Gamma(10) / 20."""
    fleet = jr.Fleet.from_times([[0.2, 0.9, 1.0, 1.6, 2.0], [0.5, 0.7, 1.9, 2.2, 3.0]])
    return jr.bootstrap(jr.fit(POISSON, fleet), replicates=20_000, key=0)


def test_percentile_and_normal_limits_match_the_exact_law(parametric):
    law = stats.gamma(10, scale=1 / 20)
    found = parametric.interval(mean_gap)
    assert tuple(found) == pytest.approx(law.interval(0.95), rel=0.02)
    assert found.standard_error == pytest.approx(law.std(), rel=0.02)
    rates = stats.invgamma(10, scale=20)
    expected = stats.norm(4 - rates.mean(), rates.std()).interval(0.8)
    found = parametric.interval("rate", level=0.8, method="normal")
    assert tuple(found) == pytest.approx(expected, abs=0.04)
    assert parametric.interval("rate", level=0.999, method="normal").lower == 0


def test_bca_recovers_the_exact_confidence_interval(parametric):
    exact = np.array(stats.gamma(10, scale=1 / 5).interval(0.9))
    assert tuple(parametric.interval("rate", level=0.9, method="bca")) == pytest.approx(exact, 0.03)
    found = parametric.interval(mean_gap, level=0.9, method="bca")
    assert tuple(found) == pytest.approx(1 / exact[::-1], 0.03)


@pytest.mark.parametrize("method", ["percentile", "normal", "bca"])
def test_an_array_target_is_pointwise(parametric, method):
    rate, both = (parametric.interval(x, method=method) for x in ("rate", curve))
    np.testing.assert_allclose([*both], np.outer([*rate], [1, 3]), rtol=1e-6)


def test_it_prints_and_gives_draws(parametric):
    assert "20,000 converged" in repr(parametric)
    assert parametric.summary().loc["rate", "bias"] == pytest.approx(2 / 9, abs=0.03)
    assert np.isin(parametric.draws(50, key=1), parametric.estimates["rate"]).all()


def test_resampling_systems_matches_scipy():
    fleet = jr.Fleet.from_times([np.linspace(0.1, 0.9, n) for n in COUNTS], end=1.0)
    found = jr.bootstrap(jr.fit(POISSON, fleet), replicates=20_000, key=0, method="systems")
    for method in ("percentile", "bca"):
        expected = stats.bootstrap(
            [COUNTS], np.mean, n_resamples=50_000, method=method, random_state=0
        )
        limits = tuple(found.interval("rate", method=method))
        assert limits == pytest.approx(tuple(expected.confidence_interval), abs=0.13)


def test_resamples_with_no_failure_are_counted_and_reported():
    fit = jr.fit(POISSON, jr.Fleet.from_times([[1, 2, 4], [], []], end=5.0))
    with pytest.warns(jr.FitWarning) as caught:
        found = jr.bootstrap(fit, replicates=900, key=0, method="systems")
    assert any(f"{found.failed} of 900 refits failed" in str(x.message) for x in caught)
    assert found.failed == pytest.approx(900 * 8 / 27, abs=55)
    assert np.nanmin(found.estimates["rate"]) == pytest.approx(0.2)


@pytest.mark.slow
def test_fixed_parameters_bounds_and_refits_on_a_bound_are_kept():
    truth = jr.RepairProcess(jr.Weibull(1.0, 2.5), jr.KijimaII(0.5))
    fleet = jr.simulate(truth, jr.Design(10, 5.5), key=0)
    fit = jr.fit(truth, fleet, fixed=["shape"], bounds={"q": (0.4, 0.6)})
    found = jr.bootstrap(fit, replicates=200, key=0)
    assert list(found.estimates) == ["scale", "q"]
    assert (found.values[:, 1] == 2.5).all()
    assert found.failed == 0
    assert (found.estimates["q"].min(), found.estimates["q"].max()) == (0.4, 0.6)

    pinned = jr.fit(truth, fleet, fixed=["shape"], bounds={"q": (0.8, 0.9)})
    with pytest.warns(jr.FitWarning, match="q is on its bound"):
        assert jr.bootstrap(pinned, replicates=200, key=0).interval("q").lower == 0.8


@pytest.mark.slow
def test_a_statistic_sees_the_refitted_model_and_its_data(parametric):
    def expected_count(model, blocks):
        return model.baseline.rate * sum(block.records.gap.sum() for block in blocks)

    status, values = parametric_replicates(parametric.fit, expected_count, replicates=40, key=0)
    assert (status == jr.Status.CONVERGED).all()
    np.testing.assert_allclose(values, 10, rtol=1e-7)


def test_too_few_replicates_for_a_limit_are_named(parametric):
    with pytest.warns(jr.FitWarning, match="most extreme"):
        jr.bootstrap(parametric.fit, replicates=20, key=0).interval("rate")


def test_what_cannot_be_bootstrapped_is_refused(parametric):
    with pytest.raises(TypeError, match="result of fit"):
        jr.bootstrap(POISSON, key=0)
    with pytest.raises(ValueError, match="method must be"):
        jr.bootstrap(parametric.fit, key=0, method="rows")
    with pytest.raises(jr.DataError, match="One system"):
        jr.bootstrap(jr.fit(POISSON, jr.Fleet.from_times([1, 2])), key=0, method="systems")
    with pytest.warns(jr.FitWarning):
        improper = jr.fit(POISSON, jr.Fleet.from_times([[]], end=1.0))
    with pytest.raises(jr.ModelError, match="no estimates"):
        jr.bootstrap(improper, key=0)
