"""Like terms of a sum keep their names."""

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr

EARLY, WEAR = jr.Weibull(1.0, 0.5), jr.Weibull(3.5, 4.0)
DESIGN = jr.Design(60, 5.0)


def bathtub(a, b):
    return jr.RepairProcess(jr.Sum(a=a, b=b))


BLANK = bathtub(jr.Weibull(), jr.Weibull())


@pytest.fixture(scope="module")
def fleet():
    return jr.simulate(bathtub(EARLY, WEAR), DESIGN, key=1)


@pytest.fixture(scope="module")
def apart(fleet):
    """The reference: bounds leave only one of the mirror images."""
    return jr.fit(BLANK, fleet, bounds={"a.shape": (0.01, 1.5), "b.shape": (1.5, 50)})


@pytest.mark.parametrize(
    ("model", "early", "wear"),
    [(BLANK, "a", "b"), (bathtub(jr.Weibull(9, 1.1), jr.Weibull(0.1, 0.9)), "b", "a")],
)
def test_a_fit_keeps_the_order_of_the_model(fleet, apart, model, early, wear):
    fit = jr.fit(model, fleet)
    for term, reference in [(early, "a"), (wear, "b")]:
        for name in ("scale", "shape"):
            ours, theirs = f"{term}.{name}", f"{reference}.{name}"
            assert fit.params[ours] == pytest.approx(apart.params[theirs], rel=1e-6)
            assert fit.standard_errors[ours] == pytest.approx(apart.standard_errors[theirs], 1e-5)


def test_a_held_value_tells_terms_apart(fleet):
    fit = jr.fit(BLANK, fleet, fixed={"a.shape": 4.0})
    assert fit.params["a.shape"] == 4
    assert fit.params["b.shape"] == pytest.approx(0.5, abs=0.2)


def test_a_profile_interval_stays_on_one_mirror_image(fleet, apart):
    limits = jr.fit(BLANK, fleet).interval("a.shape", method="profile")
    expected = apart.interval("a.shape", method="profile")
    assert tuple(limits) == pytest.approx(tuple(expected), rel=1e-4)


@pytest.mark.slow
def test_every_replicate_of_a_study_has_the_order_of_the_truth():
    found = jr.study(bathtub(WEAR, EARLY), DESIGN, replicates=24, key=0, methods=[]).estimates
    assert np.all(found["a.shape"] > 2)
    assert np.all(found["b.shape"] < 1)


@pytest.mark.slow
def test_a_posterior_follows_the_order_of_its_priors(fleet, apart):
    wide = stats.lognorm(2.0)
    priors = {"a.scale": wide, "b.scale": wide, "a.shape": stats.lognorm(0.3, scale=4)}
    priors["b.shape"] = stats.lognorm(0.3, scale=0.5)
    found = jr.posterior(BLANK, fleet, priors=priors, key=0).interval("a.shape")
    assert found.estimate == pytest.approx(apart.params["b.shape"], rel=0.1)
