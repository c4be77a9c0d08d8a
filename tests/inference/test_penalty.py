"""Penalised fits, against ridge regression in closed form."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fleets import D1

import jaxrel as jr

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(40, 3))
Y = X @ [1.0, -2.0, 0.5] + RANDOM.normal(size=40)
DATA = jr.Units(x=X, y=Y)


class Linear(jr.AbstractModel):
    slopes: np.ndarray = jr.real(np.zeros(3))

    def system_log_likelihood(self, unit):
        return -((unit["y"] - unit["x"] @ self.slopes) ** 2) / 2

    def draw_unit(self, key, given):
        return {"y": given["x"] @ self.slopes + jax.random.normal(key)}


def ridge(strength):
    covariance = np.linalg.inv(X.T @ X + strength * np.eye(3))
    return covariance @ X.T @ Y, covariance, np.trace(covariance @ X.T @ X)


@pytest.fixture(scope="module")
def fits():
    def penalty(model):
        return strength * model.slopes @ model.slopes / 2

    found = {}
    for strength in (5.0, 30.0):
        found[strength] = jr.fit(Linear(), DATA, penalty=penalty)
    return found


@pytest.mark.parametrize("strength", [5.0, 30.0])
def test_each_fit_of_a_loop_is_the_ridge_estimate_of_its_own_strength(fits, strength):
    fit, (slopes, covariance, freedom) = fits[strength], ridge(strength)
    height = -np.sum((Y - X @ slopes) ** 2) / 2
    assert fit.model.slopes == pytest.approx(slopes)
    assert fit.covariance == pytest.approx(covariance)
    assert (fit.log_likelihood, fit.penalty) == pytest.approx(
        (height, strength * slopes @ slopes / 2)
    )
    assert fit.effective_parameters == pytest.approx(freedom)
    assert fit.aic == pytest.approx(2 * freedom - 2 * height)
    wald = tuple(fit.interval("slopes[1]"))
    assert tuple(fit.interval("slopes[1]", method="profile")) == pytest.approx(wald, abs=1e-4)
    assert "effective parameters" in repr(fit)


def test_a_penalised_fit_keeps_its_penalty_in_files_and_draws(fits, tmp_path):
    fit = fits[30.0]
    jr.save(fit, tmp_path / "fit.json")
    for copy in (jr.load(tmp_path / "fit.json", classes=[Linear]), pickle.loads(pickle.dumps(fit))):
        assert copy.aic == fit.aic
        found, expected = (x.interval("slopes[0]", method="profile") for x in (copy, fit))
        assert tuple(found) == pytest.approx(tuple(expected))
    assert fit.draws(4000, key=0).mean(axis=0) == pytest.approx(ridge(30.0)[0], abs=0.01)
    assert jr.compare(fits)["parameters"][30.0] == pytest.approx(ridge(30.0)[2])
    with pytest.raises(jr.ModelError, match="penalised"):
        jr.likelihood_ratio_test({"slopes[0]": 0.0}, fit)


@pytest.mark.slow
def test_refits_are_penalised_too(fits):
    fit, (slopes, covariance, _) = fits[30.0], ridge(30.0)
    shrunk = covariance @ X.T @ X @ slopes
    assert jr.bootstrap(fit, key=0).values.mean(axis=0) == pytest.approx(shrunk, abs=0.01)
    estimator = jr.Estimator(Linear(), penalty=lambda m: 15 * m.slopes @ m.slopes)
    study = jr.study(fit.model, DATA, key=0, estimators={"ridge": estimator}, methods="profile")
    assert study.summary()["mean"].to_numpy() == pytest.approx(shrunk, abs=0.015)
    lengths = 2 * 1.96 * np.sqrt(np.diagonal(covariance))
    assert study.summary()["length"].to_numpy() == pytest.approx(lengths, rel=1e-3)


def test_a_penalty_on_a_rate_acts_as_more_exposure(route):
    fit = jr.fit(jr.RepairProcess(jr.Exponential()), D1, penalty=lambda m: 6 * m.baseline.rate)
    assert fit.params["rate"] == pytest.approx(7 / (24 + 6))


def test_a_bad_penalty_is_named():
    with pytest.raises(jr.ModelError, match="one number"):
        jr.fit(Linear(), DATA, penalty=lambda m: m.slopes**2)
    with pytest.raises(jr.ModelError, match="JAX function"):
        jr.fit(Linear(), DATA, penalty=3.0)
    with pytest.raises(jr.ModelError, match="penalty, or a derivative"):
        jr.fit(Linear(), DATA, penalty=lambda m: jnp.log(-1 - m.slopes[0] ** 2))
