"""Parts that fail once, against SciPy's censored fits and survival curves."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrel as jr

LAW, MODEL = stats.weibull_min(2.0, scale=5.0), jr.Lifetime(jr.Weibull(5.0, 2.0))
LOWER = np.array([0, 1, 2, 2.5, 4, 5, 3, 6.5, 3.2])
UPPER = np.array([2, 3, 2, np.inf, 6, np.inf, 5, 6.5, 3.2])


def test_every_kind_of_censoring_and_late_entry():
    entry = np.array([0, 1, 0.5, 0, 0, 2, 1, 0, 0])
    terms = np.where(LOWER == UPPER, LAW.pdf(LOWER), LAW.sf(LOWER) - LAW.sf(UPPER))
    fleet = jr.Fleet.from_lifetimes(LOWER, upper=UPPER, entry=entry)
    assert fleet.n_failures == 7
    assert jr.log_likelihood(MODEL, fleet) == pytest.approx(np.log(terms / LAW.sf(entry)).sum())


@pytest.fixture(scope="module")
def fit():
    return jr.fit(jr.Lifetime(jr.Weibull()), jr.Fleet.from_lifetimes(LOWER, upper=UPPER))


def test_the_fit_is_scipys(fit):
    data = stats.CensoredData.interval_censored(np.where(LOWER > 0, LOWER, -np.inf), UPPER)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    assert fit.params == pytest.approx({"scale": scale, "shape": shape}, rel=1e-4)


@pytest.mark.slow
def test_limits_of_a_b_life_and_the_probability_plot(fit):
    found = fit.interval(lambda model: model.life(0.1), method="profile", level=0.9)
    for life in found:
        shapes = np.linspace(0.3, 8, 4000)[:, None]
        law = stats.weibull_min(shapes, scale=life / (-np.log(0.9)) ** (1 / shapes))
        with np.errstate(divide="ignore"):
            terms = np.log(np.where(LOWER == UPPER, law.pdf(LOWER), law.sf(LOWER) - law.sf(UPPER)))
        drop = fit.log_likelihood - terms.sum(axis=1).max()
        assert drop == pytest.approx(stats.chi2.ppf(0.9, 1) / 2, abs=1e-3)
    matplotlib.use("Agg")
    ages, heights = jr.plot.probability(fit).lines[1].get_data()
    np.testing.assert_allclose(heights, fit.params["shape"] * np.log(ages / fit.params["scale"]))


@pytest.mark.slow
def test_the_repair_times(outside):
    fleet = jr.Fleet.from_lifetimes(pd.read_csv(outside("repair_times"))["hours"])
    fit = jr.fit(jr.Lifetime(jr.LogNormal()), fleet)
    found = np.log(fit.params["scale"]), fit.params["shape"], fit.log_likelihood
    assert found == pytest.approx((2.089289, 0.924524, -408.14031), abs=1e-5)
    assert fit.model.mean() == pytest.approx(np.exp(2.089289 + 0.924524**2 / 2), rel=1e-5)


def test_lives_under_covariates():
    model = jr.Lifetime(jr.Weibull(5, 2), covariates={"site": {"b": 0.5}}, accelerated={"x": 0.3})
    model = model._prepare(jr.Fleet.from_lifetimes([1, 2], covariates={"site": ["a", "b"], "x": 0}))
    law, given = stats.weibull_min(2, scale=5 * np.exp(0.6 - 0.25)), {"site": "b", "x": 2.0}
    assert model.life(0.1, given) == pytest.approx(law.ppf(0.1))
    assert model.survival(3.0, given) == pytest.approx(law.sf(3))
    for wrong, reason in [({"x": 1}, "depends on 'site'"), (given | {"site": "c"}, "no level 'c'")]:
        with pytest.raises(jr.ModelError, match=reason):
            model.life(0.1, wrong)
    with pytest.raises(ValueError, match="between 0 and 1"):
        MODEL.life(10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("baseline", "law"),
    [
        (jr.PowerLaw(0.04, 2.0), LAW),
        (jr.Weibull(5.0, 2.0), LAW),
        (jr.Exponential(0.5), stats.expon(scale=2)),
        (jr.Gamma(2.0, 3.0), stats.gamma(3, scale=2)),
        (jr.GeneralizedGamma(2.0, 1.5, 0.7), stats.gengamma(0.7, 1.5, scale=2)),
        (jr.LogLogistic(2.0, 3.0), stats.fisk(3, scale=2)),
        (jr.ParetoII(2.0, 3.0), stats.lomax(3, scale=2)),
        (jr.ParetoII(2.0, 0.9), stats.lomax(0.9, scale=2)),
    ],
)
def test_mean_lives(baseline, law):
    assert jr.Lifetime(baseline).mean() == pytest.approx(law.mean())


def test_inspected_draws_end_at_the_inspection_that_finds_the_failure():
    fleet = jr.simulate(MODEL, jr.Design(1000, 7.0, entry=1.0, inspections=[3.0, 5.0]), key=0)
    last = fleet.counts[fleet.offsets[1:] - 1]
    seen = [*(np.sum((fleet.end == age) & (last == 1)) for age in (3, 5, 7)), np.sum(last == 0)]
    assert fleet.n_failures == sum(seen[:3])
    shares = -np.diff(LAW.sf([1, 3, 5, 7, np.inf])) / LAW.sf(1)
    assert stats.chisquare(seen, 1000 * shares).pvalue > 0.01
    with pytest.warns(jr.FitWarning, match="longest record"):
        again = jr.simulate(MODEL, jr.Design.from_fleet(fleet), key=1)
    assert set(again.time) == {1, 3, 5, 7}
    assert stats.binomtest(1000 - again.n_failures, 1000, shares[-1]).pvalue > 0.01


@pytest.mark.slow
def test_a_forecast_counts_only_the_survivors_and_a_bootstrap_keeps_the_censoring():
    fleet = jr.Fleet.from_times([[2.0], [], [3.0], []], end=4.0)
    found = jr.forecast(MODEL, fleet, horizon=2.0).by_system()["estimate"]
    np.testing.assert_allclose(
        found, np.array([0, 1, 0, 1]) * (1 - LAW.sf(6) / LAW.sf(4)), atol=0.01
    )
    lives = jr.simulate(MODEL, jr.Design(300, 4.0), key=0)
    again = jr.simulate(MODEL, jr.Design.from_fleet(lives), key=1)
    assert again.end.max() == 4
    assert stats.binomtest(again.n_failures, 300, LAW.cdf(4)).pvalue > 0.01


def test_kaplan_meier_is_scipys():
    random = np.random.default_rng(0)
    times, censored = np.ceil(4 * LAW.rvs(60, random_state=random)), random.random(60) < 0.3
    curve = jr.kaplan_meier(jr.Fleet.from_lifetimes(times, censored=censored))
    theirs, ages = stats.ecdf(stats.CensoredData.right_censored(times, censored)).sf, [8, 15, 25]
    with pytest.warns(RuntimeWarning, match="undefined"):
        limits = theirs.confidence_interval(0.9, method="log-log")
    found = curve.interval(ages, level=0.9)
    wanted = [x.evaluate(ages) for x in (theirs, limits.low, limits.high)]
    np.testing.assert_allclose([found.estimate, found.lower, found.upper], wanted)
    median = curve.life(0.5, level=0.9)
    for age, own in [
        (median.estimate, theirs),
        (median.lower, limits.low),
        (median.upper, limits.high),
    ]:
        assert own.evaluate(age) <= 0.5 < own.evaluate(age - 0.5)
    assert tuple(curve.interval(0.5)) == (pytest.approx(0.025 ** (1 / 60)), 1)


def test_late_entry_thins_the_risk_sets():
    curve = jr.kaplan_meier(
        jr.Fleet.from_lifetimes([2, 4, 5, 6], censored=[0, 0, 0, 1], entry=[0, 0, 3, 3])
    )
    np.testing.assert_allclose(curve([1, 2, 4, 5, 7]), [1, 1 / 2, 1 / 3, 1 / 6, np.nan])
    assert np.isnan(curve.life(0.9).estimate)


def test_turnbulls_curve_is_self_consistent():
    points = np.array([2, 3, 3.2, 5, 6, 6.5, 7])
    inside = np.where(
        (LOWER == UPPER)[:, None],
        points == UPPER[:, None],
        (LOWER[:, None] < points) & (points <= UPPER[:, None]),
    )
    masses = np.full(7, 1 / 7)
    for _ in range(5000):
        masses *= np.mean(inside / (inside @ masses)[:, None], axis=0)
    curve = jr.kaplan_meier(jr.Fleet.from_lifetimes(LOWER, upper=UPPER))
    np.testing.assert_allclose(curve(points[:-1]), 1 - np.cumsum(masses)[:-1], atol=1e-6)
    with pytest.warns(jr.FitWarning, match="Few systems"):
        lower, upper = curve.interval(3.2)
    assert lower < curve(3.2) < upper


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: jr.fit(MODEL, jr.Fleet.from_times([[1, 2]])), "a second time"),
        (
            lambda: jr.kaplan_meier(jr.Fleet.from_counts({"time": [1], "count": [2]})),
            "a second time",
        ),
        (lambda: jr.fit(MODEL, jr.Fleet.from_times([[1]], entry=2, end=3)), "outside observation"),
        (lambda: jr.Fleet.from_lifetimes([1, -1]), "Part 2: the time"),
        (lambda: jr.Fleet.from_lifetimes([1, 2], upper=[2, np.nan]), "Part 2: upper"),
        (lambda: jr.Fleet.from_lifetimes([1, 2], entry=1), "Part 1: the entry"),
        (lambda: jr.Fleet.from_lifetimes([1, 2], censored=[0, 1, 1]), "each of the 2"),
        (lambda: jr.Fleet.from_lifetimes([1, 2], censored=[0, 2]), "true or false"),
    ],
)
def test_what_is_no_single_life_is_refused(call, reason):
    with pytest.raises(jr.DataError, match=reason):
        call()
