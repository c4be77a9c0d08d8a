"""Priors of arrays and of the whole model, and what a posterior passes on."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from fleets import D1
from scipy import stats

import jaxrel as jr

pytestmark = pytest.mark.thorough

QUICK = {"key": 0, "chains": 2, "samples": 1500, "warmup": 300}
ZERO = jr.Units(y=np.zeros((1, 2)))
CENTRE = np.array([-4.0, 4.0])


class Normal(jr.AbstractModel):
    mu: np.ndarray = jr.real(np.zeros(2))

    def system_log_likelihood(self, unit):
        return -jnp.sum((unit["y"] - self.mu) ** 2) / 2


def test_the_prior_of_an_array_gets_the_whole_array_and_follows_what_it_reads():
    centre = CENTRE.copy()
    priors = {"mu": lambda x: -jnp.sum((x - centre) ** 2) / 2}
    for _ in range(2):
        table = jr.posterior(Normal(), ZERO, priors=priors, **QUICK).summary()
        assert table["estimate"].to_numpy() == pytest.approx(centre / 2, abs=0.06)
        assert table["standard_error"].to_numpy() == pytest.approx([0.5**0.5] * 2, abs=0.04)
        centre *= -2


@pytest.mark.slow
def test_a_joint_prior_ties_parameters_together():
    precision = np.array([[2.0, -1.8], [-1.8, 2.0]])

    def prior(model):
        return -(model.mu - CENTRE) @ precision @ (model.mu - CENTRE) / 2

    draws = jr.posterior(Normal(), ZERO, priors=prior, **QUICK).values.reshape(-1, 2)
    covariance = np.linalg.inv(precision + np.eye(2))
    assert draws.mean(axis=0) == pytest.approx(covariance @ precision @ CENTRE, abs=0.06)
    assert np.cov(draws.T) == pytest.approx(covariance, abs=0.06)
    with pytest.warns(jr.FitWarning, match=r"flat in mu\[1\]"):
        jr.posterior(Normal(), ZERO, priors=lambda m: -(m.mu[0] ** 2), **QUICK)
    with pytest.warns(jr.FitWarning, match="whole array and on each"):
        jr.posterior(Normal(), ZERO, priors={"mu": lambda x: -(jnp.sum(x) ** 2)}, **QUICK)
    with pytest.raises(jr.ModelError, match="one number"):
        jr.posterior(Normal(), ZERO, priors=lambda m: -(m.mu**2), **QUICK)


@pytest.fixture(scope="module")
def of_a_rate():
    def gamma(model):
        return 2 * jnp.log(model.baseline.rate) - 6 * model.baseline.rate

    model = jr.RepairProcess(jr.Exponential())
    return jr.posterior(model, D1, priors=gamma, bounds={"rate": (0, 5)}, **QUICK)


def test_a_joint_prior_is_on_the_natural_scale_and_bounds_end_an_interval(of_a_rate, tmp_path):
    jr.save(of_a_rate, tmp_path / "posterior.json")
    copies = jr.load(tmp_path / "posterior.json"), pickle.loads(pickle.dumps(of_a_rate))
    for posterior in (of_a_rate, *copies):
        lower, upper = posterior.interval("rate", side="lower")
        assert lower == pytest.approx(stats.gamma(10, scale=1 / 30).ppf(0.05), rel=0.07)
        assert upper == 5
        assert posterior.params["rate"] == pytest.approx(10 / 30, rel=0.04)
        assert posterior.standard_errors["rate"] == pytest.approx(10**0.5 / 30, rel=0.08)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning")
def test_arviz_gets_the_log_likelihood_of_each_system(of_a_rate):
    rate = of_a_rate.samples["rate"][..., None]
    expected = np.array([4, 3, 0]) * np.log(rate) - rate * [10, 8, 6]
    assert of_a_rate.log_likelihood_by_system() == pytest.approx(expected)
    arviz = pytest.importorskip("arviz")
    exported = of_a_rate.to_arviz()
    assert exported.log_likelihood["history"].values == pytest.approx(expected)
    assert arviz.loo(exported).n_data_points == 3


@pytest.mark.slow
def test_a_harmful_repair_has_its_bound_as_the_open_end():
    model = jr.RepairProcess(jr.Weibull(1, 2), jr.KijimaI(2.5))
    fleet = jr.simulate(model, jr.Design(30, failures=5), key=0)
    options = {"priors": {}, "fixed": ["scale", "shape"], "bounds": {"q": (0, 5)}}
    lower, upper = jr.posterior(model, fleet, **options, **QUICK).interval("q", side="lower")
    assert 1.5 < lower < 2.7 and upper == 5
