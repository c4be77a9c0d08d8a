"""The discrete and conjugate posterior, against the reference and against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import jaxrel as jr
from jaxrel import datasets

BOEING = datasets.boeing()
MODEL = jr.SheuGriffith(jr.PowerLaw(), limit=12)
GRID = np.linspace(1.0, 1.7, 8)
LOSSES = ("squared", "linex", "entropy")


@pytest.fixture(scope="module")
def posterior():
    return jr.ExactBayes(MODEL, GRID, p=(2, 3)).posterior(BOEING)


def test_boeing_keeps_the_grid_points_that_underflow(posterior):
    expected = {
        "p": [0.1147540984, 0.1139414897, 0.1],
        "shape": [1.198701501, 1.190510857, 1.185159126],
        "rate": [0.00261282852, 0.002610414321, 0.001097788051],
    }
    for name, values in expected.items():
        found = [posterior.estimate(name, loss=loss) for loss in LOSSES]
        np.testing.assert_allclose(found, values, rtol=1e-8)
    assert posterior.weights[-1] == pytest.approx(0.0008906907545)
    assert posterior.prior_rates[0] == pytest.approx(53.7994437)


def test_the_true_marginal_likelihood_gives_exposure_over_failures():
    found = jr.ExactBayes(MODEL, GRID, prior_rates="marginal").posterior(BOEING).prior_rates
    np.testing.assert_allclose(found, np.sum(BOEING.end ** GRID[:, None], axis=1) / 58)


def test_running_and_renewed_systems_against_quadrature_of_the_likelihood():
    table = {
        "system": [1, 1, 1, 1, 2],
        "time": [1.0, 2.0, 2.5, 4.0, 1.5],
        "event": ["failure"] * 3 + ["end"] * 2,
        "perfect": [0, 1, 0, np.nan, np.nan],
    }
    fleet, grid, prior_rates = jr.Fleet.from_frame(table), np.array([1.0, 2.0]), np.array([1, 3.0])
    prior = jr.ExactBayes(MODEL, grid, weights=[1, 4], prior_rates=prior_rates)
    posterior = prior.posterior(fleet)
    rates, weights = special.roots_legendre(200)
    rates, shape, b = 4 * (rates + 1), grid[:, None], prior_rates[:, None]
    likelihood = (rates * shape) ** 3 * np.exp(-rates * (2 * 2**shape + 1.5**shape))
    mass = np.array([[1], [4]]) * b * np.exp(-b * rates) * likelihood * weights
    mass /= mass.sum()
    np.testing.assert_allclose(posterior.weights, mass.sum(axis=1), rtol=1e-9)
    found = posterior.estimate("rate", loss="linex", asymmetry=-2.0)
    assert found == pytest.approx(np.log(np.sum(mass * np.exp(2 * rates))) / 2, rel=1e-7)
    assert posterior.estimate("p") == pytest.approx(2 / 5)


@pytest.mark.parametrize("c", [-40.0, 0.01, 300.0])
def test_the_linex_estimate_of_p_against_kummers_function(posterior, c):
    found = posterior.estimate("p", loss="linex", asymmetry=c)
    assert found == pytest.approx(-np.log(special.hyp1f1(7, 61, -c)) / c, rel=1e-9)


def test_an_infinite_moment_gives_the_limit(posterior):
    assert posterior.estimate("p", loss="entropy", asymmetry=7) == 0
    assert posterior.estimate("rate", loss="linex", asymmetry=-1e4) == np.inf


def test_exact_limits_agree_with_draws(posterior):
    exact, drawn = posterior.interval("rate"), posterior.interval(lambda m: m.baseline.rate)
    assert (drawn.lower, drawn.upper) == pytest.approx((exact.lower, exact.upper), rel=0.05)
    assert drawn.standard_error == pytest.approx(exact.standard_error, rel=0.03)
    p, shape = posterior.interval("p", level=0.9), posterior.interval("shape")
    assert (p.lower, p.upper) == pytest.approx(stats.beta(7, 54).interval(0.9))
    assert (shape.lower, shape.upper) == pytest.approx((1.0, 1.5))


def test_a_grid_point_that_overflows_has_no_weight():
    chen = jr.SheuGriffith(jr.Chen(), limit=12)
    weights = jr.ExactBayes(chen, [0.2, 0.25, 1.5]).posterior(BOEING).weights
    np.testing.assert_allclose(weights, [0.00938977, 0.99061023, 0], rtol=1e-6)


def test_a_study_records_the_posterior_of_each_replicate():
    truth, design = jr.SheuGriffith(jr.PowerLaw(0.4, 1.3), 0.25, 12), jr.Design(systems=7)
    bayes = jr.ExactBayes(truth, GRID, p=(2, 3), loss="entropy")
    study = jr.study(truth, design, replicates=8, key=0, estimators={"Bayes": bayes})
    posterior = bayes.posterior(jr.simulate(truth, design, key=0, replicate=5))
    for name in "rate", "shape", "p":
        assert study.estimates[name][5] == pytest.approx(posterior.estimate(name, loss="entropy"))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (jr.SheuGriffith(jr.Weibull()), {}, "PowerLaw"),
        (jr.SheuGriffith(jr.PowerLaw(), trend=0.0), {}, "constant p"),
        (MODEL, {"grid": [-1.0, 1.0]}, "shape must be"),
        (MODEL, {"weights": [1, 2]}, "8 positive"),
        (MODEL, {"prior_rates": "ml"}, "marginal"),
        (MODEL, {"loss": "absolute"}, "loss must be"),
        (MODEL, {"asymmetry": 0}, "other than 0"),
    ],
)
def test_an_unusable_prior_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        jr.ExactBayes(model, **{"grid": GRID} | options)
