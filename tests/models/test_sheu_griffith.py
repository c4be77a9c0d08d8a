"""Replacement by chance or at a limit: likelihood, simulator and the means of a cycle."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrel as jr
from jaxrel import datasets

BOEING = datasets.boeing()
LAST = BOEING.end
MODEL = jr.SheuGriffith(jr.PowerLaw(0.4, 2.0), p=0.25, limit=5)


def one_system(time, **columns):
    table = {"system": [1] * len(time), "time": time, "event": ["failure"] * len(time), **columns}
    return jr.Fleet.from_frame(table, count=False)


def power_law_information(rate, a):
    cross = np.sum(LAST**a * np.log(LAST))
    return cross, 58 / a**2 + rate * np.sum(LAST**a * np.log(LAST) ** 2)


def chen_information(rate, a):
    growth, x = LAST**a * np.exp(LAST**a) * np.log(LAST), BOEING.time
    own = rate * np.sum((LAST**a + 1) * np.log(LAST) * growth) - np.sum(x**a * np.log(x) ** 2)
    return growth.sum(), 58 / a**2 + own


def gompertz_information(rate, a):
    cross = (7 + np.sum((a * LAST - 1) * np.exp(a * LAST))) / a**2
    return cross, rate * (np.sum(((a * LAST - 1) ** 2 + 1) * np.exp(a * LAST)) - 14) / a**3


@pytest.mark.parametrize(
    ("baseline", "rate", "other", "maximum", "by_hand"),
    [
        (jr.PowerLaw(), 0.001857361349, 1.193481247, -358.4197886, power_law_information),
        (jr.Chen(), 0.03594468358, 0.2396507388, -360.5056756, chen_information),
        (jr.Gompertz(), 0.006145477012, 0.000264747578, -359.0033934, gompertz_information),
    ],
)
def test_boeing_fits_and_their_information_by_hand(baseline, rate, other, maximum, by_hand):
    fit = jr.fit(jr.SheuGriffith(baseline, limit=12), BOEING)
    p = 5 / 56
    np.testing.assert_allclose(list(fit.params.values()), [rate, other, p], rtol=1e-6)
    assert fit.log_likelihood == pytest.approx(maximum, abs=1e-7)
    cross, own = by_hand(rate, other)
    expected = [[58 / rate**2, cross, 0], [cross, own, 0], [0, 0, 56 / (p * (1 - p))]]
    np.testing.assert_allclose(fit.information, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("data", "limit", "product", "supremum"),
    [(BOEING, 12, 1.199226697, -430.8055342), (datasets.liu(), 8, 1.435432997, -141.065717)],
)
def test_burr_has_no_maximum_and_reports_the_supremum(data, limit, product, supremum):
    with pytest.warns(jr.FitWarning):
        fit = jr.fit(jr.SheuGriffith(jr.BurrXII(), limit=limit), data)
    assert fit.status == jr.Status.NO_MAXIMUM
    assert fit.log_likelihood == pytest.approx(supremum, abs=1e-6)
    assert fit.params["rate"] * fit.params["shape"] == pytest.approx(product, rel=1e-6)


def test_a_fleet_without_types_is_one_cycle_a_system():
    times = np.split(BOEING.time, BOEING.offsets[1:-1])
    model = jr.SheuGriffith(jr.PowerLaw(0.002, 1.2), p=0.1, limit=12)
    typed = jr.log_likelihood(model, BOEING)
    assert jr.log_likelihood(model, jr.Fleet.from_times(times)) == typed
    assert jr.log_likelihood(model, jr.Fleet.from_times(times, end=LAST)) == pytest.approx(
        float(typed)
    )


def test_running_systems_and_renewals_by_hand():
    running = jr.Fleet.from_times([[1.0, 2.0], []], end=[3.0, 2.0])
    by_hand = np.log(0.8 * 1.6 * 0.75**2) - 0.4 * (9 + 4)
    assert jr.log_likelihood(MODEL, running) == pytest.approx(by_hand)
    renewed = one_system([1.0, 2.0, 5.0], repair=["Minimal", "perfect", "unknown"])
    by_hand = np.log(0.8 * 1.6 * 2.4 * 0.75 * 0.25) - 0.4 * (4 + 9)
    assert jr.log_likelihood(MODEL, renewed) == pytest.approx(by_hand)
    forced = jr.SheuGriffith(MODEL.baseline, p=0.25, limit=2, renews=True)
    by_limit = one_system([1.0, 2.0, 5.0], perfect=[0, np.nan, np.nan])
    assert jr.log_likelihood(forced, by_limit) == pytest.approx(by_hand - np.log(0.25))


@pytest.mark.parametrize(
    ("types", "p"), [(["minimal"] * 2, 5 / 58), (["perfect", "minimal"], 6 / 58)]
)
def test_the_type_of_the_last_failure_counts_when_it_is_known(types, p):
    table = BOEING.to_frame().astype({"repair": str})
    table.loc[table["repair"] == "unknown", "repair"] = types
    fit = jr.fit(jr.SheuGriffith(jr.PowerLaw(), limit=12), jr.Fleet.from_frame(table))
    assert fit.params["p"] == pytest.approx(p)
    assert fit.model.last_type_known


@pytest.mark.parametrize(("times", "p"), [([[1], [2], [4]], 1.0), ([[1, 2], [1.5, 4]], 0.0)])
def test_p_may_rest_on_either_bound(times, p):
    fit = jr.fit(jr.SheuGriffith(jr.PowerLaw(), limit=2), jr.Fleet.from_times(times))
    assert (fit.status, fit.params["p"]) == (jr.Status.ON_BOUND, p)


def test_with_no_limit_the_types_sum_to_brown_proschan():
    model = jr.SheuGriffith(MODEL.baseline, p=0.25, renews=True)
    terms = [
        jr.log_likelihood(model, one_system([1.0, 2.0, 3.5], perfect=[*types, np.nan]))
        for types in np.ndindex(2, 2)
    ]
    hidden = jr.RepairProcess(MODEL.baseline, jr.BrownProschan(0.25))
    assert special.logsumexp(terms) == pytest.approx(
        float(jr.log_likelihood(hidden, one_system([1.0, 2.0, 3.5]))), rel=1e-12
    )


@pytest.mark.parametrize(
    ("fleet", "message"),
    [
        (one_system([1, 2, 3, 4, 5, 6]), r"row 5.*after a replacement"),
        (one_system([1, 2], repair=["unknown", "perfect"]), r"row 1.*BrownProschan"),
        (one_system([1, 2], repair=["minimal", "prefect"]), r"row 2.*minimal, perfect or unknown"),
        (one_system([1, 2], repair=[0, 1]), "minimal, perfect or unknown"),
        (one_system([1, 2], perfect=[0, 2]), r"row 2.*1, 0 or blank"),
        (jr.Fleet.from_times([[2, 3]], entry=1), "not observed"),
    ],
)
def test_impossible_histories_are_named(fleet, message):
    with pytest.raises(jr.DataError, match=message):
        jr.log_likelihood(MODEL, fleet)


@pytest.mark.parametrize(
    "options", [{"limit": 0}, {"limit": 2.5}, {"p": 1.5}, {"p": jnp.tanh, "trend": 0.0}]
)
def test_an_ill_formed_model_is_refused(options):
    with pytest.raises(jr.ModelError, match="SheuGriffith"):
        jr.SheuGriffith(jr.PowerLaw(), **options)


@pytest.mark.slow
def test_a_chance_outside_the_unit_interval_is_named():
    with pytest.raises(jr.ModelError, match="between 0 and 1"):
        jr.fit(jr.SheuGriffith(jr.PowerLaw(), p=lambda age: age / 100, limit=12), BOEING)


def test_the_simulator_against_theory():
    fleet = jr.simulate(MODEL, jr.Design(systems=4000), key=0)
    counts = np.diff(fleet.offsets)
    chances = np.append(0.25 * 0.75 ** np.arange(4), 0.75**4)
    assert stats.chisquare(np.bincount(counts)[1:], 4000 * chances).pvalue > 0.01
    assert stats.kstest(stats.gamma.cdf(0.4 * fleet.end**2, counts), "uniform").pvalue > 0.01
    assert np.isnan(fleet.columns["perfect"]).sum() == np.sum(counts == 5)


@pytest.mark.slow
def test_a_chance_that_depends_on_age_is_recovered():
    model = jr.SheuGriffith(MODEL.baseline, p=0.1, trend=0.6, limit=5)
    fleet = jr.simulate(model, jr.Design(systems=1000), key=1)
    assert abs(fleet.end.mean() - model.mean_time_to_perfect_repair()) < 4 * stats.sem(fleet.end)
    fit = jr.fit(jr.SheuGriffith(jr.PowerLaw(), trend=0.0, limit=5), fleet)
    for name, value in {"p": 0.1, "trend": 0.6}.items():
        assert abs(fit.params[name] - value) < 3.5 * fit.standard_errors[name] < value

    class Logistic(eqx.Module):
        intercept: float = jr.real()
        slope: float = jr.real()

        def __call__(self, age):
            return jax.nn.sigmoid(self.intercept + self.slope * age)

    own = Logistic(special.logit(0.1), 0.6)
    assert jr.log_likelihood(jr.SheuGriffith(MODEL.baseline, own, 5), fleet) == pytest.approx(
        float(jr.log_likelihood(model, fleet)), rel=1e-12
    )


def mixed(term, p, limit):
    count = np.arange(1, limit + 1)
    return np.where(count < limit, p, 1) * (1 - p) ** (count - 1) @ term(count)


def weibull_mean(rate, shape, p, limit):
    return mixed(lambda m: special.poch(m, 1 / shape) / rate ** (1 / shape), p, limit)


@pytest.mark.parametrize("limit", [1, 5, 400])
def test_the_weibull_mean_in_any_unit(limit):
    for rate, shape, p in (1.5, 1.2, 0.25), (1e-30, 6, 0), (1e4, 0.15, 0.001), (2, 40, 1):
        model = jr.SheuGriffith(jr.PowerLaw(rate, shape), p, limit)
        assert model.mean_time_to_perfect_repair() == pytest.approx(
            weibull_mean(rate, shape, p, limit), rel=1e-8, abs=0
        )


@pytest.mark.parametrize("shape", [3.0, 1.1, 1.001])
def test_a_heavy_tail_keeps_the_mass_beyond_the_largest_float(shape):
    model = jr.SheuGriffith(jr.ParetoII(2.0, shape), p=0.25, limit=5)
    exact = mixed(lambda m: 2 * ((shape / (shape - 1)) ** m - 1), 0.25, 5)
    assert model.mean_time_to_perfect_repair() == pytest.approx(exact, rel=1e-8)
    assert model.mean_failures_per_cycle() == pytest.approx((1 - 0.75**5) / 0.25, rel=1e-9)


@pytest.mark.parametrize(
    ("baseline", "limit", "mean"),
    [
        (jr.BurrXII(1.5, 1.2), 5, 23.4237758),
        (jr.Chen(1.5, 1.2), 5, 0.9592252511),
        (jr.BurrXII(0.5, 2.0), 5, np.inf),
        (jr.BurrXII(0.4, 2.0), 5, np.inf),
        (jr.BurrXII(1.5, 1.2), None, np.inf),
        (jr.BurrXII(8.0, 1.0), None, 1.0),
        (jr.Gompertz(1.0, -0.1), 5, np.inf),
        (jr.Gompertz(2.0, 0.0), 5, (1 - 0.75**5) / 0.5),
    ],
)
def test_the_mean_is_infinite_exactly_where_it_diverges(baseline, limit, mean):
    found = jr.SheuGriffith(baseline, p=0.25, limit=limit).mean_time_to_perfect_repair()
    assert found == pytest.approx(mean, rel=1e-8)


def test_the_mean_of_a_users_baseline_that_overflows():
    class Burr(jr.AbstractBaseline):
        power: float = jr.positive(4.0)

        def cumulative_hazard(self, t):
            return 0.26 * jnp.log1p(t**self.power)

    own, built_in = (jr.SheuGriffith(x, 0.25, 5) for x in (Burr(), jr.BurrXII(0.26, 4.0)))
    assert own.mean_time_to_perfect_repair() == pytest.approx(
        float(built_in.mean_time_to_perfect_repair()), rel=1e-8
    )


def test_the_means_with_a_chance_that_depends_on_age():
    """With p = t / (1 + t) and H = t, the replacing failures have the mean t - log(1 + t)."""
    model = jr.SheuGriffith(jr.Exponential(1.0), p=lambda t: t / (1 + t), limit=3)
    exact = integrate.quad(
        lambda t: (1 + t) * np.exp(-t) * stats.poisson.cdf(2, np.log1p(t)), 0, 80, epsrel=1e-12
    )[0]
    np.testing.assert_allclose(model.cycle_means(3), exact, rtol=1e-9)
    assert model.cycle_means(None)[0] == pytest.approx(2.0, rel=1e-9)


def test_the_means_for_many_limits_at_once():
    limits = np.array([1, 3, 30])
    times, counts = jax.vmap(MODEL.cycle_means)(limits)
    np.testing.assert_allclose(times, [weibull_mean(0.4, 2, 0.25, n) for n in limits], rtol=1e-8)
    np.testing.assert_allclose(counts, (1 - 0.75**limits) / 0.25, rtol=1e-8)


def test_the_interval_of_the_mean_follows_from_the_closed_form():
    fit = jr.fit(jr.SheuGriffith(jr.PowerLaw(), limit=12), BOEING)
    values = np.array(list(fit.params.values()))
    steps = np.diag(values * 1e-6)
    slope = [weibull_mean(*values + h, 12) - weibull_mean(*values - h, 12) for h in steps]
    slope = slope / (2e-6 * values)
    found = fit.interval(lambda m: m.mean_time_to_perfect_repair())
    assert found.standard_error == pytest.approx(np.sqrt(slope @ fit.covariance @ slope), rel=1e-5)
