"""NUTS against a conjugate posterior and a grid."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel._bayes.families import _FAMILIES
from jaxrel._bayes.priors import read_priors
from jaxrel._core.layout import Layout

POISSON = jr.RepairProcess(jr.Exponential())
FLEET = jr.Fleet.from_times([[2, 5, 6.5, 9], [3, 4, 8], []], end=[10, 8, 6])
PRIORS = {"rate": stats.gamma(2, scale=1 / 6)}
EXACT = stats.gamma(9, scale=1 / 30)
KIJIMA = jr.RepairProcess(jr.Weibull(1.0, 2.5), jr.KijimaII(0.5))


class MaskedPoisson(jr.AbstractModel):
    rate: float = jr.positive(1.0)

    def system_log_likelihood(self, history):
        # The log is of zero on padding, which would put a NaN in a reverse-mode gradient.
        logs = jnp.where(history.failed, jnp.log(self.rate * history.gap), 0.0)
        return jnp.sum(logs - self.rate * history.gap)


@pytest.fixture(scope="module")
def conjugate():
    return jr.posterior(POISSON, FLEET, priors=PRIORS, key=0, samples=4000)


def test_it_agrees_with_the_conjugate_posterior(conjugate):
    found, effective = conjugate.interval("rate"), conjugate.effective_sample_size["rate"]
    assert effective > 3000
    assert abs(found.estimate - EXACT.mean()) < 4 * EXACT.std() / np.sqrt(effective)
    assert tuple(found) == pytest.approx(EXACT.interval(0.95), rel=0.05)
    assert stats.kstest(conjugate.samples["rate"][:, ::8].ravel(), EXACT.cdf).pvalue > 1e-3
    assert conjugate.r_hat["rate"] < 1.01
    assert conjugate.divergences == 0
    assert "gamma(a=2" in repr(conjugate)


def test_the_three_losses_match_their_closed_forms(conjugate):
    assert conjugate.estimate("rate") == pytest.approx(0.3, rel=0.02)
    linex = conjugate.estimate("rate", loss="linex", asymmetry=10)
    assert linex == pytest.approx(0.9 * np.log(4 / 3), rel=0.02)
    assert conjugate.estimate("rate", loss="entropy") == pytest.approx(8 / 30, rel=0.02)
    with pytest.warns(jr.FitWarning, match="few draws"):
        conjugate.estimate("rate", loss="linex", asymmetry=-1000)


def test_derived_targets_and_the_shortest_interval(conjugate):
    found = conjugate.interval(lambda model: model.baseline.survival(jnp.array([1.0, 5.0])))
    np.testing.assert_allclose(found.estimate, (30 / np.array([31, 35])) ** 9, rtol=0.025)
    lower, upper = conjugate.interval("rate", level=0.9, method="shortest")
    assert EXACT.cdf(upper) - EXACT.cdf(lower) == pytest.approx(0.9, abs=0.015)
    assert upper - lower < np.ptp([*conjugate.interval("rate", level=0.9)])


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_the_chains_and_agrees_on_the_diagnostics(conjugate):
    arviz = pytest.importorskip("arviz")
    exported = conjugate.to_arviz()
    assert exported.posterior["rate"].shape == exported.sample_stats["diverging"].shape == (4, 4000)
    assert float(arviz.rhat(exported)["rate"]) == pytest.approx(conjugate.r_hat["rate"], abs=1e-4)
    effective = conjugate.effective_sample_size["rate"]
    assert float(arviz.ess(exported)["rate"]) == pytest.approx(effective, rel=0.03)


@pytest.mark.slow
def test_a_key_repeats_and_the_unit_of_time_is_no_matter(conjugate):
    again = jr.posterior(POISSON, FLEET, priors=PRIORS, key=0, samples=4000)
    np.testing.assert_array_equal(again.values, conjugate.values)
    seconds = jr.Fleet.from_times([[2e7, 5e7, 6.5e7, 9e7], [3e7, 4e7, 8e7], []], [1e8, 8e7, 6e7])
    priors = {"rate": stats.gamma(2, scale=1e-7 / 6)}
    found = jr.posterior(POISSON, seconds, priors=priors, key=1, samples=4000)
    assert found.estimate("rate", loss="linex") == pytest.approx(0.3e-7, rel=0.02)


@pytest.mark.slow
def test_it_agrees_with_a_grid_for_kijima_two():
    fleet = jr.simulate(KIJIMA, jr.Design(5, 5.5), key=0)
    priors = {"scale": stats.lognorm(1.0), "shape": stats.gamma(4, scale=0.5)}
    found = jr.posterior(KIJIMA, fleet, priors=priors, key=0, samples=4000)
    middles = (np.arange(60) + 0.5) / 60
    grid = np.stack(np.meshgrid(2.5 * middles, 6 * middles, middles), -1).reshape(-1, 3)

    age, total = np.zeros(len(grid)), np.zeros(len(grid))
    scale, shape, q = grid.T
    for time, gap, failed in zip(fleet.time, fleet.gap, fleet.kind == 1, strict=True):
        age = age * (time > gap)
        total += (age / scale) ** shape - ((age + gap) / scale) ** shape
        total += failed * np.log(shape / scale * ((age + gap) / scale) ** (shape - 1))
        age = q * (age + gap)
    weights = np.exp(total - total.max()) * priors["scale"].pdf(scale) * priors["shape"].pdf(shape)
    means = np.average(grid, axis=0, weights=weights)
    spreads = np.sqrt(np.average((grid - means) ** 2, axis=0, weights=weights))

    table = found.summary()
    np.testing.assert_array_less(
        abs(table["mean"] - means), 4 * spreads / np.sqrt(table["ess_bulk"])
    )
    np.testing.assert_allclose(table["sd"], spreads, rtol=0.05)


@pytest.mark.slow
def test_a_users_model_and_prior_work_and_short_chains_are_flagged():
    def log_prior(rate):
        return jnp.log(rate) - 6 * rate

    with pytest.warns(jr.FitWarning) as caught:
        found = jr.posterior(MaskedPoisson(), FLEET, priors={"rate": log_prior}, key=0, samples=100)
    assert any("effective sample size" in str(warning.message) for warning in caught)
    assert found.estimate("rate") == pytest.approx(0.3, abs=0.04)


LAWS = [
    *(stats.beta(2, 3, scale=4), stats.cauchy(1, 2), stats.chi2(3), stats.expon(scale=2)),
    *(stats.gamma(a=2.5), stats.halfcauchy(0, 2), stats.halfnorm(), stats.invgamma(3, scale=2)),
    *(stats.laplace(1), stats.logistic(1, 2), stats.lognorm(0.5, scale=2), stats.norm(1, 2)),
    *(stats.loguniform(0.1, 9), stats.t(4, 1), stats.truncnorm(-1, 2, 1, 2), stats.uniform(0, 9)),
    stats.weibull_min(1.5, scale=2),
]


def test_every_prior_has_scipys_density_with_the_right_jacobian():
    assert {law.dist.name for law in LAWS} == set(_FAMILIES)
    pairs = [(law, law) for law in LAWS] + [(jr.Weibull(2, 1.5), LAWS[-1])]
    points = np.array([[-1.0], [0.2], [0.9]])
    for given, law in pairs:
        prior, _ = read_priors(Layout.of(POISSON), [0], {"rate": given}, None, {}, np.ones(1))
        (values, found), (slopes, _) = jax.jvp(jax.vmap(prior.constrain), (points,), (points**0,))
        expected = law.logpdf(values[:, 0]) + np.log(slopes[:, 0])
        np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-10)
        np.testing.assert_allclose(prior.unconstrain(np.asarray(values)), points, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"scale": stats.expon()}}, "No prior is given for shape"),
        ({"priors": {"rho": stats.expon()}}, "no parameter 'rho'"),
        ({"priors": {"q": (0, 1)}}, "frozen SciPy distribution"),
        ({"priors": {"q": stats.gamma}}, "frozen SciPy distribution"),
        ({"priors": {"q": stats.poisson(2)}}, "no JAX form"),
        ({"priors": {"q": stats.gamma(-1)}}, "valid numbers"),
        ({"priors": {"scale": stats.uniform(-2, 1)}}, "outside its range"),
        ({"priors": {"q": stats.uniform()}, "fixed": ["q"]}, "takes no prior"),
    ],
)
def test_bad_priors_are_refused(options, message):
    with pytest.raises(jr.ModelError, match=message):
        jr.posterior(KIJIMA, FLEET, key=0, **options)
