"""A user's process, frailty and law of units; and likelihoods from which nothing may be implied."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fleets import kijima_fleet, with_columns
from jax.scipy.stats import gamma, norm, poisson
from scipy import stats

import jaxrel as jr

pytestmark = pytest.mark.thorough

FLEET = kijima_fleet()
KIJIMA = jr.RepairProcess(jr.Weibull(), jr.KijimaII())


class ReturnsAnAge(jr.AbstractRepair):
    q: float = jr.bounded(0.5)

    def update(self, state, event):
        return state.keep_age(self.q, memory=1).age


class ByTheSpell(jr.AbstractRepair):
    q: float = jr.bounded(0.5)

    def update(self, state, event):
        return state.age - (1 - self.q) * event.gap


@pytest.mark.parametrize("effect", [ReturnsAnAge(), ByTheSpell()])
def test_a_repair_rule_sees_the_last_spell(effect):
    table = {
        "system": [1] * 4,
        "time": [1, 1.5, 2, 3],
        "event": ["failure", "change", "failure", "end"],
    }
    fleet = jr.Fleet.from_frame(table | {"load": [0, 0, 1, 1]})
    found = jr.log_likelihood(jr.RepairProcess(jr.Weibull(1, 2), effect), fleet)
    assert found == pytest.approx(np.log(2 * 3) - 1 - 2 - 3)


class OwnKijima(jr.AbstractProcess):
    scale: float = jr.positive(1.0)
    shape: float = jr.positive(1.0)
    q: float = jr.bounded(0.5)

    def initial_state(self):
        return 0

    def cumulative_intensity(self, age, row):
        start = jnp.where(age > 0, jnp.where(age > 0, age / self.scale, 1.0) ** self.shape, 0.0)
        return ((age + row.gap) / self.scale) ** self.shape - start

    def advance(self, age, row):
        return (age + row.gap) * jnp.where(row.failed, self.q, 1.0)


def test_a_process_fits_simulates_and_gives_residuals_as_its_built_in_twin():
    ours, theirs = jr.fit(OwnKijima(), FLEET), jr.fit(KIJIMA, FLEET)
    assert ours.params == pytest.approx(theirs.params, rel=1e-6)
    np.testing.assert_allclose(jr.residuals(ours).rescaled, jr.residuals(theirs).rescaled, 1e-5)
    drawn = [jr.simulate(fit.model, jr.Design(3, 4.0), key=0).time for fit in (ours, theirs)]
    np.testing.assert_allclose(*drawn, rtol=1e-5)


class ForgetsQuietRows(jr.AbstractProcess):
    rate: float = jr.positive(1.0)

    def initial_state(self):
        return ()

    def intensity(self, state, row):
        return self.rate * row.gap

    def advance(self, state, row):
        return state


def test_a_process_that_a_quiet_row_would_change_is_refused():
    with pytest.raises(jr.ModelError, match="splits an interval"):
        jr.fit(ForgetsQuietRows(), FLEET)


class Lifetimes(jr.AbstractModel):
    scale: float = jr.positive(1.0)
    shape: float = jr.positive(1.0)

    def system_log_likelihood(self, history):
        age = history.time[-1] / self.scale
        log_hazard = jnp.log(self.shape / self.scale) + (self.shape - 1) * jnp.log(age)
        return jnp.any(history.failed) * log_hazard - age**self.shape


class TwoCauses(jr.AbstractModel):
    rate: float = jr.positive(1.0)
    share: float = jr.bounded(0.5)
    columns = ("cause",)

    def system_log_likelihood(self, history):
        own = self.rate * jnp.where(history.marks["cause"] == 1, self.share, 1 - self.share)
        return jnp.sum(jnp.where(history.failed, jnp.log(own), 0.0) - self.rate * history.gap)


class Counts(jr.AbstractModel):
    rate: float = jr.positive(1.0)
    columns = ("seen",)

    def system_log_likelihood(self, history):
        real = history.gap > 0
        terms = poisson.logpmf(history.marks["seen"], self.rate * jnp.where(real, history.gap, 1.0))
        return jnp.sum(jnp.where(real, terms, 0.0))


def lifetimes():
    lives = np.random.default_rng(0).weibull(1.7, 100)
    return jr.Fleet.from_times([[t] * int(t < 0.7) for t in lives], end=np.minimum(lives, 0.7))


def with_causes():
    causes = np.random.default_rng(0).integers(1, 3, len(FLEET.time))
    return jr.Fleet.from_frame(FLEET.to_frame().assign(cause=causes))


def counts():
    return with_columns(jr.Fleet.from_times([[], []], end=1), seen=[3, 5])


@pytest.mark.parametrize(
    ("model", "data"), [(Lifetimes(), lifetimes), (TwoCauses(), with_causes), (Counts(), counts)]
)
def test_nothing_is_implied_from_a_likelihood_that_is_no_counting_processs(model, data):
    fit = jr.fit(model, data())
    uses = [
        lambda: jr.bootstrap(fit, key=0),
        lambda: jr.forecast(fit, horizon=1),
        lambda: jr.residuals(fit),
        lambda: fit.interval(fit.free[0], method="calibrated"),
    ]
    for use in uses:
        with pytest.raises(jr.ModelError, match=r"draw_unit|draw_marks"):
            use()


def test_counts_with_no_failure_row_have_a_maximum():
    fit = jr.fit(Counts(), counts())
    assert (fit.params["rate"], fit.standard_errors["rate"]) == pytest.approx((4, 2**0.5))


def test_lifetimes_are_drawn_again_as_lifetimes_and_not_forecast_in_silence():
    fleet = lifetimes()
    model = jr.RepairProcess(jr.Weibull(1.0, 1.7))
    again = jr.simulate(model, jr.Design.from_fleet(fleet), key=0)
    assert len(again.time) == 100
    assert again.end.max() == 0.7
    with pytest.warns(jr.FitWarning, match="never repaired"):
        jr.forecast(jr.fit(model, fleet), horizon=0.1)


class DrawsItsCauses(jr.AbstractProcess):
    rate: float = jr.positive(1.0)
    share: float = jr.bounded(0.5)
    columns = ("cause",)

    def initial_state(self):
        return ()

    def cumulative_intensity(self, state, row):
        return self.rate * row.gap

    def advance(self, state, row):
        return state

    def draw_marks(self, state, row, key):
        return {"cause": 2.0 - jax.random.bernoulli(key, self.share)}

    def log_density_of_marks(self, state, row):
        chance = jnp.where(row.marks["cause"] == 1, self.share, 1 - self.share)
        return jnp.log(jnp.where(row.failed, chance, 1.0))


@pytest.mark.slow
def test_marks_that_a_process_draws_vary_in_its_bootstrap():
    fit = jr.fit(DrawsItsCauses(), with_causes())
    share = fit.params["share"]
    error = jr.bootstrap(fit, replicates=400, key=0).interval("share").standard_error
    assert error == pytest.approx(np.sqrt(share * (1 - share) / FLEET.n_failures), rel=0.12)
    assert jr.fit(fit.model, jr.simulate(fit.model, jr.Design(12, 4.5), key=0)).status.is_proper


class LogLinear(jr.AbstractBaseline):
    a: float = jr.real(0.0)
    b: float = jr.real(0.0)

    def log_hazard(self, t):
        return self.a + self.b * t


class LogPower(jr.AbstractBaseline):
    a: float = jr.real(0.0)
    power: float = jr.positive(1.0)

    def cumulative_hazard(self, t):
        return jnp.exp(self.a + self.power * jnp.log(t))


class Declared(jr.AbstractBaseline):
    rate: float = jr.positive(1.0, time_power="-shape")
    shape: float = jr.positive(1.0, time_power=0)

    def cumulative_hazard(self, t):
        return self.rate * t**self.shape


@pytest.mark.parametrize(
    ("own", "twin"),
    [(LogLinear(), jr.Gompertz()), (LogPower(), jr.PowerLaw()), (Declared(), jr.PowerLaw())],
)
def test_a_baseline_fits_alike_in_any_unit(own, twin):
    for unit in (1e-5, 1e3, 1e9):
        fleet = kijima_fleet(unit=unit)
        ours, theirs = (jr.fit(jr.RepairProcess(law), fleet) for law in (own, twin))
        assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, abs=1e-6)
        assert ours.covariance[1, 1] == pytest.approx(theirs.covariance[1, 1], rel=1e-4)


class GammaByDensity(jr.AbstractFrailty):
    variance: float = jr.positive(0.5)

    def log_density(self, z):
        return gamma.logpdf(z, 1 / self.variance, scale=self.variance)


class GammaByTransform(jr.AbstractFrailty):
    variance: float = jr.positive(0.5)

    def laplace_transform(self, s):
        return (1 + self.variance * s) ** (-1 / self.variance)


@pytest.mark.parametrize("law", [GammaByDensity, GammaByTransform])
def test_a_frailty_has_the_moments_of_the_closed_form(law):
    count, exposure = np.meshgrid([0.0, 1, 2, 7, 40, 150], [0.0, 0.01, 1, 30, 200])
    moments = jax.jit(lambda law: law.log_moment(count, exposure))
    for variance in (0.01, 0.5, 2.0):
        np.testing.assert_allclose(
            moments(law(variance)), moments(jr.GammaFrailty(variance)), atol=2e-6
        )


def test_a_frailty_fits_as_its_twin_and_is_drawn_only_from_a_density():
    fleet = kijima_fleet(rates=np.random.default_rng(0).gamma(1.0, 1.0, 12), q=1, horizon=1.7)
    twin = jr.fit(jr.RepairProcess(jr.Weibull(), frailty=jr.GammaFrailty()), fleet)
    fit = jr.fit(jr.RepairProcess(jr.Weibull(), frailty=GammaByTransform()), fleet)
    np.testing.assert_allclose(fit.covariance, twin.covariance, rtol=1e-5, atol=1e-10)
    with pytest.raises(jr.ModelError, match="log_density"):
        jr.simulate(fit.model, jr.Design(3, 1.0), key=0)
    keys = jax.random.split(jax.random.key(0), 2000)
    drawn = np.exp(jax.jit(jax.vmap(lambda key: GammaByDensity(0.5).draw(3.0, 2.0, key)))(keys))
    assert stats.kstest(drawn, stats.gamma(5, scale=0.25).cdf).pvalue > 0.01


class Regression(jr.AbstractModel):
    intercept: float = jr.real(0.0)
    slopes: jax.Array = jr.real(np.zeros(2))
    noise: float = jr.positive(1.0)

    def system_log_likelihood(self, unit):
        return norm.logpdf(unit["y"], self.intercept + unit["x"] @ self.slopes, self.noise)


class DrawnRegression(Regression):
    def draw_unit(self, key, given):
        return {
            "y": self.intercept + given["x"] @ self.slopes + self.noise * jax.random.normal(key)
        }


X = np.random.default_rng(0).normal(size=(40, 2))
Y = 1 + X @ [2.0, -0.5] + np.random.default_rng(1).normal(size=40)


@pytest.mark.parametrize(("of_x", "of_y"), [(1.0, 1.0), (1e-3, 1e7), (1e5, 1e-4)])
def test_a_regression_on_units_is_least_squares_in_any_unit(of_x, of_y):
    fit = jr.fit(Regression(), jr.Units(x=of_x * X, y=of_y * Y))
    columns = np.column_stack([np.ones(40), X])
    exact, squares = np.linalg.lstsq(columns, Y)[:2]
    units = of_y / np.array([1, of_x, of_x])
    np.testing.assert_allclose([*fit.params.values()][:3], exact * units, rtol=1e-6)
    errors = np.sqrt(np.diagonal(np.linalg.inv(columns.T @ columns)) * squares / 40)
    np.testing.assert_allclose([*fit.standard_errors.values()][:3], errors * units, rtol=1e-5)
    assert "40 units" in str(fit)


def test_units_are_resampled_and_saved_but_drawn_only_by_their_own_method(tmp_path):
    fit = jr.fit(Regression(), jr.Units(x=X, y=Y))
    error = jr.bootstrap(fit, method="systems", replicates=300, key=0).interval("slopes[0]")
    assert error.standard_error == pytest.approx(fit.standard_errors["slopes[0]"], rel=0.3)
    jr.save(fit, tmp_path / "fit.json")
    assert jr.load(tmp_path / "fit.json", classes=[Regression]).data == fit.data
    for draw in (
        lambda: jr.bootstrap(fit, key=0),
        lambda: jr.study(fit.model, jr.Design(9, 1.0), key=0),
    ):
        with pytest.raises(jr.ModelError, match="draw_unit"):
            draw()


@pytest.mark.slow
def test_a_study_of_units_has_the_bias_of_theory():
    study = jr.study(
        DrawnRegression(1.0, np.array([2.0, -0.5]), 1.0), jr.Units(x=X), replicates=600, key=0
    )
    assert np.mean(study.estimates["noise"] ** 2) == pytest.approx(37 / 40, abs=0.027)


class Mixture(jr.AbstractModel):
    slow: float = jr.positive(1.0)
    fast: float = jr.positive(1.0)
    share: float = jr.bounded(0.5)

    def system_log_likelihood(self, unit):
        first, second = (rate * jnp.exp(-rate * unit["t"]) for rate in (self.slow, self.fast))
        return jnp.log(self.share * first + (1 - self.share) * second)

    def draw_unit(self, key, given):
        which, life = jax.random.split(key)
        rate = jnp.where(jax.random.bernoulli(which, self.share), self.slow, self.fast)
        return {"t": jax.random.exponential(life) / rate}


class OrderedMixture(Mixture):
    def in_order(self):
        swapped = OrderedMixture(self.fast, self.slow, 1 - self.share)
        return jax.lax.cond(self.slow > self.fast, lambda: swapped, lambda: self)


def test_a_declared_order_keeps_labels_from_swapping():
    truth, design = OrderedMixture(0.1, 3.0, 0.3), jr.Design(200)
    found = jr.study(truth, design, replicates=32, key=0, methods=[]).estimates
    assert np.all(found["slow"] < 0.3)
    assert np.mean(found["share"]) == pytest.approx(0.3, abs=0.03)
    with pytest.warns(jr.FitWarning, match="in_order"):
        jr.fit(Mixture(), jr.simulate(truth, design, key=0))
