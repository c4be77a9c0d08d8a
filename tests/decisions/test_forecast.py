import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxrel as jr

FLEET = jr.Fleet.from_times({"a": [2, 5, 6.5, 9], "b": [3, 4, 8], "c": []}, end=[10, 8, 6])
NOW, COUNTS = FLEET.end, np.array([4, 3, 0])
WEIBULL = jr.Weibull(scale=5, shape=2)
POISSON = jr.RepairProcess(WEIBULL)
KIJIMA = jr.RepairProcess(WEIBULL, jr.KijimaII(q=0.6))
KIJIMA_AGES = np.array([0.6 * (0.6 * (0.6 * (0.6 * 2 + 3) + 1.5) + 2.5) + 1, 0.6 * 5.68, 6])


def hazard_between(start, end):
    return (end / 5) ** 2 - (start / 5) ** 2


class BarePowerLaw(jr.AbstractModel):
    scale: float = jr.positive(5.0)

    def system_log_likelihood(self, history):
        rate = 2 * jnp.where(history.failed, history.time, 1.0) / self.scale**2
        return jnp.sum(history.failed * jnp.log(rate)) - (history.time[-1] / self.scale) ** 2


class BareRenewals(jr.AbstractModel):
    """It takes every gap for a whole life, which is right only if no gap is cut in two."""

    scale: float = jr.positive(5.0)

    def system_log_likelihood(self, history):
        rate = 2 * jnp.where(history.failed, history.gap, 1.0) / self.scale**2
        return jnp.sum(history.failed * jnp.log(rate) - (history.gap / self.scale) ** 2)


def test_a_poisson_process_is_forecast_exactly():
    found, means = jr.forecast(POISSON, FLEET, horizon=6), hazard_between(NOW, NOW + 6)
    total, systems, periods = found.total, found.by_system(), found.by_period()
    assert total.estimate == pytest.approx(means.sum())
    assert (total.lower, total.upper) == stats.poisson.interval(0.95, means.sum())
    assert systems.index.tolist() == ["a", "b", "c"]
    assert_allclose(systems.estimate, means)
    assert_array_equal([systems.lower, systems.upper], stats.poisson.interval(0.95, means))
    assert periods.estimate.iloc[1] == pytest.approx(hazard_between(NOW + 0.5, NOW + 1).sum())
    assert_array_equal(periods.upper, stats.poisson.ppf(0.975, periods.estimate))
    assert_array_equal(found.spares([0.5, 0.9999]), stats.poisson.ppf([0.5, 0.9999], means.sum()))
    assert_allclose(found.survival(1).estimate, np.exp(-hazard_between(NOW, NOW + 1)))
    assert_allclose(found.next_failure(0.5)[0.5], np.sqrt(NOW**2 + 25 * np.log(2)) - NOW)
    assert "closed form" in repr(found)


def test_gamma_frailty_gives_the_negative_binomial_of_each_history():
    model = jr.RepairProcess(WEIBULL, frailty=jr.GammaFrailty(variance=0.5))
    found = jr.forecast(model, FLEET, horizon=6)
    rate = 2 + hazard_between(0, NOW)
    law = stats.nbinom(2 + COUNTS, rate / (rate + hazard_between(NOW, NOW + 6)))
    assert_allclose(found.by_system().estimate, law.mean())
    assert_array_equal(found.by_system().upper, law.ppf(0.975))
    assert_allclose(found.survival().estimate, law.pmf(0))
    assert found.total.standard_error == pytest.approx(np.sqrt(law.var().sum()), rel=0.05)


@pytest.mark.slow
def test_leyp_in_closed_form_agrees_with_its_simulation():
    fleet = jr.Fleet.from_frame(FLEET.to_frame().assign(z=1.0))
    model = jr.LEYP(WEIBULL, alpha=0.3, covariates={"z": -0.5})
    closed = jr.forecast(model, fleet, horizon=2)
    simulated = jr.forecast(model, fleet, horizon=2, covariates={"z": 1.0})
    means = (1 / 0.3 + COUNTS) * np.expm1(0.3 * np.exp(-0.5) * hazard_between(NOW, NOW + 2))
    assert "closed" in closed.method
    assert "simulated" in simulated.method
    assert_allclose(closed.by_system().estimate, means)
    assert_allclose(simulated.by_system().estimate, means, rtol=0.02)
    assert simulated.total.standard_error == pytest.approx(closed.total.standard_error, rel=0.05)


def kijima_futures(ages, horizon, rng, q=0.6, runs=40_000):
    age, left, count = np.tile(ages, (runs, 1)), np.full((runs, len(ages)), float(horizon)), 0
    while (left > 0).any():
        reached = np.sqrt(age**2 + 25 * rng.exponential(size=age.shape))
        left, age = left - (reached - age), q * reached
        count = count + (left > 0)
    return count


def test_kijima_starts_from_each_virtual_age():
    found = jr.forecast(KIJIMA, FLEET, horizon=6)
    counts = kijima_futures(KIJIMA_AGES, 6, np.random.default_rng(0))
    assert_allclose(found.by_system().estimate, counts.mean(axis=0), rtol=0.015)
    assert_allclose(found.by_system().standard_error, counts.std(axis=0), rtol=0.05)
    limits = np.quantile(counts.sum(axis=1), [0.025, 0.975])
    assert_allclose([found.total.lower, found.total.upper], limits, atol=1)
    assert found.by_period().estimate.sum() == pytest.approx(found.total.estimate)
    risks = -np.expm1(-hazard_between(KIJIMA_AGES, KIJIMA_AGES + 6))
    assert found.ranking().index.tolist() == ["c", "a", "b"]
    assert_allclose(found.ranking().risk, risks[[2, 0, 1]])
    waits = np.sqrt(KIJIMA_AGES**2 + 25 * np.log(10)) - KIJIMA_AGES
    assert_allclose(found.next_failure([0.1, 0.9])[0.9], waits)


def test_a_key_fixes_the_result():
    first, again, other = (jr.forecast(KIJIMA, FLEET, horizon=6, key=k).draws for k in (1, 1, 2))
    assert_array_equal(first, again)
    assert (first != other).any()


def test_a_plan_of_renewals_matches_the_hand_calculation():
    found = jr.forecast(POISSON, FLEET, horizon=6, maintenance=jr.Periodic(11), effect=jr.Perfect())
    means = hazard_between(NOW, 11) + hazard_between(0, NOW + 6 - 11)
    assert_allclose(found.by_system().estimate, means)
    assert_allclose(found.survival().estimate, np.exp(-means))
    assert found.draws[:, -1].mean() == pytest.approx(means.sum(), rel=0.02)
    beyond_the_renewal = 1 + 5 * np.sqrt(np.log(10) - hazard_between(10, 11))
    assert found.next_failure(0.9).loc["a", 0.9] == pytest.approx(beyond_the_renewal, rel=0.005)


@pytest.mark.slow
def test_future_covariates_replace_the_last_ones():
    fleet = jr.Fleet.from_frame(FLEET.to_frame().assign(load=1.0))
    model = jr.RepairProcess(WEIBULL, covariates={"load": np.log(2)})
    plain = hazard_between(NOW, NOW + 6).sum()
    assert jr.forecast(model, fleet, horizon=6).total.estimate == pytest.approx(2 * plain)
    with pytest.warns(jr.FitWarning, match="'load', which the model lacks"):
        jr.forecast(jr.RepairProcess(WEIBULL), fleet, horizon=6, covariates={"load": 2.0})
    heavier = jr.forecast(model, fleet, horizon=6, covariates={"load": 2.0})
    assert heavier.total.estimate == pytest.approx(4 * plain)


def test_a_bare_log_likelihood_is_enough_and_its_open_gap_goes_on():
    renewals, ages = jr.RepairProcess(WEIBULL, jr.Perfect()), np.array([1, 0, 6])
    times = [1, 3.5, 7, 9.5]
    assert_allclose(*(jr.fitted_mcf(x, FLEET, times=times) for x in (BareRenewals(), renewals)))
    found = jr.forecast(BareRenewals(), FLEET, horizon=2, periods=2, replicates=256)
    assert_allclose(found.ranking().risk.sort_index(), -np.expm1(-hazard_between(ages, ages + 2)))
    counts = kijima_futures(ages, 2, np.random.default_rng(0), q=0.0).sum(axis=1)
    assert abs(found.draws[:, -1].mean() - counts.mean()) < 4 * counts.std() / np.sqrt(256)


def test_a_system_that_may_never_fail_again():
    model = jr.RepairProcess(jr.Gompertz(rate=1.0, growth=-0.5))
    waits = jr.forecast(model, FLEET, horizon=100).next_failure([0.001, 0.5])
    assert np.isfinite(waits[0.001]).all()
    assert np.isinf(waits[0.5]).all()


@pytest.mark.slow
def test_replaced_systems_fail_no_more_unless_they_renew():
    fleet = jr.Fleet.from_times([[1, 2], [3]], end=[2, 5])
    found = jr.forecast(jr.SheuGriffith(WEIBULL, p=1e-9, limit=2), fleet, horizon=2)
    assert_allclose(found.by_system().estimate, [0, -np.expm1(-hazard_between(5, 7))], atol=0.02)


def test_an_explosive_future_is_an_error():
    model = jr.RepairProcess(WEIBULL, jr.Geometric(acceleration=2.0))
    with pytest.raises(jr.ModelError, match="pile up"):
        jr.forecast(model, FLEET, horizon=100, replicates=64)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": -1}, "horizon must be"),
        ({"horizon": np.inf}, "horizon must be"),
        ({"level": 95}, "level must lie"),
        ({"periods": [2, 1]}, "periods must increase"),
        ({"periods": 10**9}, "at most 1,000 periods"),
        ({"replicates": 10}, "cannot show a prediction interval"),
        ({"maintenance": jr.Periodic(2)}, "knows no maintenance"),
        ({"effect": jr.Perfect()}, "needs a plan"),
        ({"fleet": None}, "carries no data"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        jr.forecast(KIJIMA, **{"fleet": FLEET, "horizon": 6} | options)


def test_a_fit_adds_its_uncertainty_to_the_limits_but_not_to_the_estimate():
    fit = jr.fit(POISSON, FLEET)
    known, fitted = jr.forecast(fit.model, FLEET, horizon=6), jr.forecast(fit, horizon=6)
    assert fitted.total.estimate == pytest.approx(known.total.estimate)
    assert fitted.total.upper > 1.5 * known.total.upper
    chance = fit.interval(lambda m: m.baseline.survival(6.5) / m.baseline.survival(6.0))
    found = fitted.survival(0.5).loc["c"]
    assert found.estimate == pytest.approx(chance.estimate)
    assert found.lower < found.estimate < found.upper
    assert fitted.next_failure(0.99)[0.99]["a"] > known.next_failure(0.99)[0.99]["a"]


@pytest.mark.slow
def test_an_assumed_effect_keeps_its_value_among_the_drawn_parameters():
    model = jr.RepairProcess(WEIBULL, covariates={"load": 0.3})
    fleet = jr.simulate(model, jr.Design(horizon=20, covariates={"load": [0, 1] * 8}), key=0)
    options = {"horizon": 6, "maintenance": jr.Periodic(1.0), "effect": jr.ARA(rho=0.3)}
    found = jr.forecast(jr.fit(model, fleet), **options)
    assert found.draws[:, -1].mean() == pytest.approx(found.total.estimate, rel=0.02)


@pytest.mark.slow
def test_a_posterior_gives_the_conjugate_predictive_law():
    model = jr.RepairProcess(jr.Exponential())
    drawn = jr.posterior(model, FLEET, priors={"rate": stats.gamma(2, scale=1 / 3)}, key=0)
    total, law = jr.forecast(drawn, horizon=20).total, stats.nbinom(2 + 7, 27 / (27 + 60))
    assert total.estimate == pytest.approx(law.mean(), rel=0.04)
    assert_allclose([total.lower, total.upper], law.interval(0.95), atol=2)


def test_a_fit_without_a_maximum_is_pointed_out():
    with pytest.warns(jr.FitWarning):
        fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.Fleet.from_times([[], []], end=[40, 70]))
    with pytest.warns(jr.FitWarning, match="do not identify scale, shape"):
        jr.forecast(fit, horizon=1)
    with pytest.warns(jr.FitWarning):
        fit = jr.fit(
            jr.RepairProcess(jr.Weibull()),
            jr.Fleet.from_times([[1], [2, 3, 69]], end=70),
            solver=pytest.importorskip("optax").sgd(0.0),
        )
    with pytest.warns(jr.FitWarning, match="no proper maximum"):
        assert "taken as known" in jr.forecast(fit, horizon=1).method


@pytest.mark.slow
def test_prediction_intervals_cover_on_simulated_futures():
    # A future of twice the record, so that the parameters' error outweighs chance.
    runs, covered = 120, []
    for key in range(runs):
        whole = jr.simulate(POISSON, jr.Design(systems=16, horizon=30), key=key)
        times = np.split(whole.time, whole.offsets[1:-1])
        past = jr.Fleet.from_times([t[t < 10] for t in times], end=10)
        fit, future = jr.fit(POISSON, past), whole.n_failures - past.n_failures
        limits = jr.forecast(fit, horizon=20, level=0.8, replicates=1024, key=key).total
        naive = jr.forecast(fit.model, past, horizon=20, level=0.8, replicates=1).total
        covered.append([x.lower <= future <= x.upper for x in (limits, naive)])
    with_uncertainty, without = np.mean(covered, axis=0)
    assert abs(with_uncertainty - 0.8) < 3 * np.sqrt(0.16 / runs)
    assert without < 0.4


@pytest.mark.slow
def test_a_shape_that_runs_to_zero_under_left_truncation_leaves_the_parameters_uncertain():
    """The rate falls as 1 / age, and a covariate acts on the log scale: a limit of LEYP."""
    random = np.random.default_rng(0)
    entry, size = random.uniform(20, 60, 600), random.normal(size=600)
    means = 2 * random.gamma(1.0, size=600) * np.exp(size) * np.log((entry + 10) / entry)
    counts = random.poisson(means)
    times = [
        np.sort(a * (1 + 10 / a) ** random.random(n)) for a, n in zip(entry, counts, strict=True)
    ]
    frame = jr.Fleet.from_times(times, end=entry + 10).to_frame()
    system = frame.system.factorize()[0]
    fleet = jr.Fleet.from_frame(frame.assign(entry=entry[system], size=size[system]))
    with pytest.warns(jr.FitWarning):
        fit = jr.fit(jr.LEYP(jr.PowerLaw(), covariates=["size"]), fleet)
        ahead = jr.forecast(fit, horizon=10)
    assert not fit._surface.has_limits
    known = jr.forecast(fit.model, fleet, horizon=10).total
    assert "parameter uncertainty from the fit" in ahead.method
    assert ahead.total.standard_error > 1.1 * known.standard_error
    assert ahead.total.lower < known.estimate < ahead.total.upper
