"""Few failures, bounds and empty levels: draws, limits and forecasts against exact values."""

import importlib
import warnings
from pathlib import Path

import brute_force
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fleets import kijima_fleet, with_columns
from jax.scipy.stats import norm
from scipy import stats

import jaxrel as jr
from jaxrel._derivatives.autodiff import differentiate
from jaxrel._inference.draws import importance, laplace

KIJIMA = jr.RepairProcess(jr.Weibull(), jr.KijimaII())
CONSTANT = jr.RepairProcess(jr.Exponential())
ON_A_BOUND = jr.Fleet.from_times(
    [
        [0.716, 1.045, 1.611, 2.836, 3.387, 3.764],
        [0.594, 1.262, 1.907, 2.451, 3.016],
        [1.89, 2.454],
    ],
    end=4,
)


@pytest.fixture(scope="module")
def on_bound():
    return jr.fit(KIJIMA, ON_A_BOUND)


def quietly(model, fleet, match):
    with pytest.warns(jr.FitWarning, match=match):
        return jr.fit(model, fleet)


@pytest.mark.slow
def test_rare_failures_among_many_survivors_get_the_exact_predictive_law():
    times = 100 * ((np.arange(30) + 0.5) / 30) ** (2 / 3)
    fleet = jr.Fleet.from_times([[t] for t in times] + [[]] * 9970, end=100)
    exact = brute_force.power_law_quantiles(times, 100, 50, [0.025, 0.975, 0.95])
    found = []
    for law in (jr.Weibull(), jr.PowerLaw()):
        ahead = jr.forecast(jr.fit(jr.RepairProcess(law), fleet), horizon=50, replicates=2048)
        found.append([*ahead.total, ahead.spares(0.95)])
    assert found[0] == found[1] == pytest.approx(exact, abs=2)


@pytest.mark.parametrize("fleet", [ON_A_BOUND, kijima_fleet()], ids=["on a bound", "inside"])
def test_draws_match_a_posterior_on_a_grid(fleet):
    draws = jr.fit(KIJIMA, fleet).draws(8000, key=0)
    exact = brute_force.posterior(fleet, 100_000, np.random.default_rng(0))
    for ours, theirs in zip(draws.T, exact, strict=True):
        cuts = np.quantile(ours, [0.05, 0.5, 0.95])
        assert np.mean(theirs[:, None] <= cuts, axis=0) == pytest.approx(
            [0.05, 0.5, 0.95], abs=0.025
        )


def test_spares_on_a_bound(on_bound):
    ahead = jr.forecast(on_bound, horizon=2)
    assert [*ahead.total, ahead.spares(0.95)] == pytest.approx([3, 13, 12], abs=1)


def test_a_large_regular_fit_needs_no_importance_weights():
    fit = jr.fit(jr.RepairProcess(jr.Weibull()), kijima_fleet(systems=100))
    errors = fit.draws(20_000, key=0).std(axis=0)
    assert fit._sampler.proposal is None
    assert errors == pytest.approx(list(fit.standard_errors.values()), rel=0.03)


def curved_ridge_and_a_second_peak(y):
    ridge = norm.logpdf(y[0]) + norm.logpdf(y[1], y[0] ** 2, 0.2)
    return jnp.logaddexp(ridge, np.log(0.25) + norm.logpdf(y, np.array([8.0, -3.0])).sum())


@pytest.mark.parametrize("seed", range(4))
def test_importance_sampling_finds_the_tails_of_a_curved_ridge_and_a_second_peak(seed):
    def density(y):
        return jax.device_get(_with_derivatives(y))

    def log_density(y):
        return np.asarray(_heights(y))

    random, starts = np.random.default_rng(seed), np.array([[0.1, 0.0], [7.0, -2.0]])
    first = laplace.laplace_mixture(
        density, [laplace.local_search(density, y) for y in starts], np.full(2, 20)
    )
    proposal = importance.adapt(log_density, first, random)[0]
    y = proposal.sample(16384, random)
    weights = importance.normalised(log_density(y) - proposal.log_density(y))
    assert weights @ (y[:, 0] > 4) == pytest.approx(0.2, abs=0.015)
    assert weights @ (y[:, 1] > 3.84) == pytest.approx(0.04, abs=0.008)


_with_derivatives = jax.jit(lambda y: differentiate(curved_ridge_and_a_second_peak, y))
_heights = jax.jit(jax.vmap(curved_ridge_and_a_second_peak))


def test_draws_that_the_data_do_not_bound_say_so():
    fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.Fleet.from_times([[3.0], []], end=10))
    with pytest.warns(jr.FitWarning, match="no bound on.*shape"):
        fit.draws(1000, key=0)


def test_a_target_with_no_slope_on_a_bound(on_bound):
    def squared(model):
        return model.repair.q**2

    assert tuple(on_bound.interval(squared)) == pytest.approx((0, 0.396), abs=0.001)
    with pytest.warns(jr.FitWarning, match="q is on a bound"):
        assert np.isnan(on_bound.interval(squared, method="wald").upper)


def test_a_target_at_a_turning_point_gets_profile_limits():
    fit = jr.fit(KIJIMA, kijima_fleet())
    best, (low, high) = fit.params["shape"], fit.interval("shape", method="profile")
    found = fit.interval(lambda model: (model.baseline.shape - best - 0.01) ** 2, scale="linear")
    assert found.upper == pytest.approx(max(high - best - 0.01, best + 0.01 - low) ** 2, rel=1e-3)


def maintained(failures):
    rows = [
        (system, time, event)
        for system, times in enumerate(failures)
        for event, own in {
            "failure": times,
            "a": [1.1, 2.2],
            "b": [0.8, 1.6, 2.4],
            "end": [3],
        }.items()
        for time in own
    ]
    fleet = jr.Fleet.from_frame(
        dict(zip(("system", "time", "event"), zip(*rows, strict=True), strict=True))
    )
    model = jr.RepairProcess(jr.Weibull(), jr.ARA(), pm={"a": jr.ARA(), "b": jr.ARA()})
    return fleet, jr.fit(model, fleet)


def test_a_peak_that_needs_several_bounded_parameters_to_move_together():
    fit = maintained([[1.0044, 2.9452, 2.9531], [0.1446, 0.8141, 1.4127, 2.5716], [1.7915]])[1]
    assert (fit.log_likelihood, fit.params["shape"]) == pytest.approx((-8.0091, 0.645), abs=1e-3)


@pytest.mark.slow
def test_a_profile_limit_reaches_across_several_bounded_parameters():
    fleet, fit = maintained([[1.1147], [0.7681, 1.9944, 2.2194], [0.2434, 0.9898, 2.6151]])
    upper = fit.interval("scale", method="profile").upper
    there = brute_force.highest(fleet, 3, np.random.default_rng(0), ("scale", upper))
    assert upper > 19
    assert fit.log_likelihood - there == pytest.approx(1.9207, abs=2e-3)
    as_function = fit.interval(lambda model: 1 / model.baseline.scale, method="profile")
    assert 1 / as_function.lower == pytest.approx(upper, rel=1e-3)


def test_no_failure_at_all_gives_the_exact_limits():
    fleet = jr.Fleet.from_times([[], [], []], end=1000)
    fit, exact = quietly(CONSTANT, fleet, "No failure"), -np.log(0.05) / 3000
    assert tuple(fit.interval("rate", side="upper")) == pytest.approx((0, exact), rel=1e-4)
    assert fit.interval("rate").upper == pytest.approx(-np.log(0.025) / 3000, rel=1e-4)
    mtbf = fit.interval(lambda model: 1 / model.baseline.rate, side="lower")
    assert tuple(mtbf) == pytest.approx((1 / exact, np.inf), rel=1e-4)
    assert jr.mcf(fleet).interval(1000, side="upper").upper == pytest.approx(1000 * exact)
    assert np.quantile(fit.draws(8000, key=0), 0.95) == pytest.approx(exact, rel=0.06)
    assert jr.forecast(fit, horizon=1000).spares(0.95) == stats.nbinom.ppf(0.95, 1, 0.5)


@pytest.mark.parametrize("empty", ["steel", "asbestos"], ids=["a level", "the reference"])
def test_an_empty_level_leaves_the_rest_identified(empty):
    times = [[300, 700], [500], [800], []]
    fleet = with_columns(
        jr.Fleet.from_times(times, end=1000), material=["iron", "pvc", "iron", empty]
    )
    model = jr.RepairProcess(jr.Weibull(), covariates=["material"])
    fit, rest = (
        quietly(model, fleet, f"'{empty}' of 'material' has no failure"),
        jr.fit(model, fleet.take([0, 1, 2])),
    )
    for method in ("wald", "profile"):
        expected = tuple(rest.interval("shape", method=method))
        assert tuple(fit.interval("shape", method=method)) == pytest.approx(expected, rel=1e-3)

    def failures_of_the_level(model):
        return model.baseline.cumulative_hazard(1000.0) * np.e ** model.covariates.coefficients.get(
            f"material[{empty}]", 0.0
        )

    assert tuple(fit.interval(failures_of_the_level, side="upper")) == pytest.approx(
        (0, 2.9957), abs=1e-3
    )
    ahead, without = jr.forecast(fit, horizon=200), jr.forecast(rest, horizon=200)
    assert ahead.total.estimate == pytest.approx(without.total.estimate, rel=1e-5)
    assert ahead.by_system()["upper"].iloc[-1] >= 1
    assert "uncertainty from the fit" in ahead.method


def test_only_what_runs_away_is_named():
    fleet = jr.Fleet.from_times([[300], [200, 600], [500], []], end=1000)
    fleet = with_columns(fleet, material=["CI", "CI", "CPP", "ST"], length=[100, 200, 7000, 100])
    model = jr.RepairProcess(jr.Exponential(), covariates=["material", "length"])
    fit = quietly(model, fleet, r"rising as material\[ST\] goes to -infinity, to a")
    assert fit.interval("length").estimate == pytest.approx(np.log(2) / 100)
    assert fit.interval("length").standard_error == pytest.approx(1.5**0.5 / 100)
    assert fit.params["material[CPP]"] == pytest.approx(-47.83, abs=0.01)
    runaway = fit.interval("material[ST]", side="upper")
    assert runaway.estimate == runaway.lower == -np.inf
    assert 1 < runaway.upper < 5


def test_a_count_with_no_variance_gets_quantiles_and_a_note():
    fleet = jr.Fleet.from_times([[3.1, 6.2, 7.7, 8.9, 9.5], [4.4, 8.1], [7.0], [], []], end=10)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ahead = jr.forecast(jr.fit(jr.LEYP(jr.PowerLaw()), fleet), horizon=5)
    assert ahead.total.standard_error == np.inf
    assert np.isfinite(ahead.spares(0.9))
    assert any("standard deviation" in str(x.message) for x in caught)


@pytest.mark.parametrize("baseline", [jr.Weibull(), jr.PowerLaw()], ids=repr)
def test_draws_after_late_entry_do_not_slide_to_a_shape_of_zero(baseline):
    times = 40 * 1.5 ** ((np.arange(30) + 0.5) / 30) ** 0.9
    fleet = jr.Fleet.from_times([times[::2], times[1::2]], end=60, entry=40)
    draws = jr.fit(jr.RepairProcess(baseline), fleet).draws(4000, key=0)[:, 1]
    shapes = np.linspace(0.001, 12, 4000)  # with the count integrated out, under a flat prior
    heights = 30 * np.log(shapes / (1.5**shapes - 1)) + shapes * np.log(times / 40).sum()
    law = np.cumsum(np.exp(heights - heights.max()))
    expected = np.interp([0.25, 0.5, 0.9], law / law[-1], shapes)
    assert np.quantile(draws, [0.25, 0.5, 0.9]) == pytest.approx(expected, rel=0.1)


@pytest.mark.slow
def test_a_limit_goes_on_from_a_part_of_the_region_that_is_barely_inside(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    assert importlib.import_module("bounded_parameters").faults(10226) == []
