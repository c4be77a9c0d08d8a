"""Alternating repairs and repairs of recorded degree."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel import datasets


def spells(fleet, next_age):
    """The virtual ages at both ends of every spell, by a plain loop."""
    starts, age = [], 0.0
    for row, gap in enumerate(fleet.gap):
        rank = row - fleet.offsets[fleet.system_index[row]]
        age = age if rank else 0.0
        starts.append(age)
        age = next_age(row, rank + 1, age, gap)
    return np.array(starts), np.array(starts) + fleet.gap


def weibull_log_likelihood(fleet, start, end, scale, shape):
    at_failures = np.log(shape / scale) + (shape - 1) * np.log(end[fleet.kind == 1] / scale)
    return at_failures.sum() - np.sum((end / scale) ** shape - (start / scale) ** shape)


ALTERNATING = jr.RepairProcess(jr.ParetoII(scale=0.5, shape=2.0), jr.Alternating(0.5))
OBSERVED = jr.RepairProcess(jr.Weibull(1.2, 3.0), jr.ObservedDegree())


@pytest.fixture(scope="module")
def alternating_fleet():
    return jr.simulate(ALTERNATING, jr.Design(systems=100, horizon=10.0), key=0)


def alternating_spells(fleet, c=0.5):
    return spells(fleet, lambda row, rank, age, gap: c * gap * (rank % 2))


def test_alternating_fit_matches_the_closed_forms(alternating_fleet):
    fit = jr.fit(ALTERNATING, alternating_fleet, fixed=["c"])
    alpha, beta = fit.params["scale"], fit.params["shape"]
    s, e = (alpha + ages for ages in alternating_spells(alternating_fleet))
    failed, count, area = alternating_fleet.kind == 1, alternating_fleet.n_failures, np.log(e / s)
    i11 = beta * np.sum(s**-2 - e**-2) - np.sum(e[failed] ** -2)
    i12 = np.sum(1 / e - 1 / s)
    assert beta == pytest.approx(count / area.sum(), rel=1e-7)
    assert fit.log_likelihood == pytest.approx(
        count * np.log(beta) - beta * area.sum() - np.log(e[failed]).sum(), rel=1e-12
    )
    np.testing.assert_allclose(fit.information, [[i11, i12], [i12, count / beta**2]], rtol=1e-6)
    assert i12 == pytest.approx(-np.sum(1 / e[failed]) / beta, rel=1e-6)  # at the maximum only


def test_alternating_degree_can_be_estimated(alternating_fleet):
    free = jr.fit(jr.RepairProcess(jr.ParetoII(), jr.Alternating()), alternating_fleet)
    assert abs(free.params["c"] - 0.5) < 3 * free.standard_errors["c"] < 0.5
    assert free.log_likelihood >= jr.log_likelihood(ALTERNATING, alternating_fleet)


def test_operating_times_follow_the_truncated_pareto_law():
    fleet = jr.simulate(ALTERNATING, jr.Design(systems=500, failures=4), key=1)
    start, end = alternating_spells(fleet)
    assert stats.kstest(((0.5 + start) / (0.5 + end)) ** 2, "uniform").pvalue > 0.01
    second = stats.kstest(fleet.gap[1::4], stats.lomax(2.0, scale=0.5).cdf)
    assert second.pvalue < 0.01  # it starts from an age, so it is no plain Pareto time


def test_plane_7914_matches_the_reference_and_the_information_by_hand():
    fleet = datasets.plane7914()
    fit = jr.fit(jr.RepairProcess(jr.Weibull(), jr.ObservedDegree()), fleet)
    assert fit.params == pytest.approx({"scale": 56.93634156, "shape": 0.9226959857}, rel=1e-6)
    assert fit.log_likelihood == pytest.approx(-123.8079974, abs=1e-7)

    alpha, beta, count = fit.params["scale"], fit.params["shape"], 24
    s, e = spells(fleet, lambda row, _, age, gap: fleet.columns["degree"][row] * (age + gap))
    s, logs = s[1:], np.log(e).sum()
    w3 = np.sum(e**beta * np.log(e) ** 2) - np.sum(s**beta * np.log(s) ** 2)
    i11 = count * beta**2 / alpha**2
    i12 = -(count * (1 - beta * np.log(alpha)) + beta * logs) / alpha
    i22 = count * (1 / beta - np.log(alpha)) ** 2 - 2 * np.log(alpha) * logs + w3 / alpha**beta
    np.testing.assert_allclose(fit.information, [[i11, i12], [i12, i22]], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ({"memory": 1}, lambda z, t, age, gap: age + z * gap),
        ({"fade": 0.1}, lambda z, t, age, gap: (1 - (1 - z) * np.exp(-0.1 * t)) * (age + gap)),
    ],
)
def test_kijima_one_and_fading_repairs_by_hand(options, rule):
    fleet = datasets.kijima_example()
    degree = fleet.columns["degree"]
    ages = spells(fleet, lambda row, _, age, gap: rule(degree[row], fleet.time[row], age, gap))
    model = jr.RepairProcess(jr.Weibull(1.2, 3.0), jr.ObservedDegree(**options))
    assert jr.log_likelihood(model, fleet) == pytest.approx(
        weibull_log_likelihood(fleet, *ages, 1.2, 3.0), rel=1e-12
    )


@pytest.mark.parametrize(("shapes", "b"), [({"a": 2.0, "b": 0.7}, 0.7), ({"a": 2.0}, 2.0)])
def test_a_beta_law_adds_the_density_of_the_degrees(shapes, b):
    fleet = datasets.kijima_example()
    model = jr.RepairProcess(OBSERVED.baseline, jr.ObservedDegree(**shapes))
    density = stats.beta.logpdf(fleet.columns["degree"][:-1], 2.0, b).sum()
    added = jr.log_likelihood(model, fleet) - jr.log_likelihood(OBSERVED, fleet)
    assert added == pytest.approx(density, rel=1e-10)
    assert np.isfinite(jax.tree.leaves(jax.grad(jr.log_likelihood)(model, fleet))).all()


def test_degrees_are_drawn_uniformly_by_default():
    fleet = jr.simulate(OBSERVED, jr.Design(systems=50, failures=20), key=2)
    assert stats.kstest(fleet.columns["degree"], "uniform").pvalue > 0.01


@pytest.mark.slow
def test_the_beta_law_and_the_fading_are_recovered():
    truth = {"scale": 1.2, "shape": 3.0, "a": 2.0, "b": 5.0, "fade": 0.1}
    model = jr.RepairProcess(OBSERVED.baseline, jr.ObservedDegree(a=2.0, b=5.0, fade=0.1))
    fleet = jr.simulate(model, jr.Design(systems=50, failures=20), key=3)
    fit = jr.fit(jr.RepairProcess(jr.Weibull(), jr.ObservedDegree(a=1, b=1, fade=0)), fleet)
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3.5 * fit.standard_errors[name] < value / 2
    a, b, *_ = stats.beta.fit(fleet.columns["degree"], floc=0, fscale=1)
    assert (fit.params["a"], fit.params["b"]) == pytest.approx((a, b), rel=1e-5)


@pytest.mark.parametrize(
    ("degree", "options"), [(1.2, {}), (-0.1, {}), (np.nan, {}), (1.0, {"a": 2.0})]
)
def test_an_unusable_degree_is_named(degree, options):
    fleet = jr.Fleet.from_frame({"system": [7, 7], "time": [1, 2], "degree": [0.5, degree]})
    with pytest.raises(jr.DataError, match=r"system 7, row 2.*'degree'"):
        jr.log_likelihood(jr.RepairProcess(jr.Weibull(), jr.ObservedDegree(**options)), fleet)


@pytest.mark.parametrize("options", [{"column": 0.5}, {"b": 2.0}, {"a": -1.0}, {"memory": 0}])
def test_an_ill_formed_effect_is_refused(options):
    with pytest.raises(jr.ModelError, match="ObservedDegree"):
        jr.ObservedDegree(**options)
