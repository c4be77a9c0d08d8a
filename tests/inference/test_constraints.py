"""Shares that add up to 1 and values in order, against their closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxrel as jr

CUT = stats.chi2.ppf(0.95, 1) / 2


class Kinds(jr.AbstractModel):
    shares: np.ndarray = jr.simplex([0.4, 0.3, 0.3])

    def system_log_likelihood(self, unit):
        return jnp.log(self.shares[unit["kind"].astype(int)])

    def draw_unit(self, key, given):
        return {"kind": 1.0 * jax.random.choice(key, 3, p=self.shares)}


class Means(jr.AbstractModel):
    means: np.ndarray = jr.ordered([-1.0, 0.0, 1.0])

    def system_log_likelihood(self, unit):
        return -jnp.sum((unit["y"] - self.means) ** 2) / 2


def kinds(*counts):
    return jr.Units(kind=np.repeat([0.0, 1.0, 2.0], counts))


def observed(*y):
    return jr.Units(y=np.array([y], float))


def test_shares_have_the_multinomial_estimates_errors_and_profiles(tmp_path):
    fit, shares = jr.fit(Kinds(), kinds(50, 30, 20)), np.array([0.5, 0.3, 0.2])
    assert fit.model.shares == pytest.approx(shares)
    assert fit.covariance == pytest.approx((np.diag(shares) - np.outer(shares, shares)) / 100)
    assert fit.aic == pytest.approx(4 - 200 * shares @ np.log(shares))

    def excess(p):
        return stats.binom.logpmf(20, 100, p) - stats.binom.logpmf(20, 100, 0.2) + CUT

    expected = optimize.brentq(excess, 0.01, 0.2), optimize.brentq(excess, 0.2, 0.9)
    jr.save(fit, tmp_path / "fit.json")
    for own in (fit, jr.load(tmp_path / "fit.json", classes=[Kinds])):
        assert tuple(own.interval("shares[2]", method="profile")) == pytest.approx(
            expected, rel=1e-4
        )
    assert jr.likelihood_ratio_test({"shares[2]": expected[0]}, fit).p_value == pytest.approx(0.05)
    assert fit.draws(100, key=0).sum(axis=1) == pytest.approx(1)


def test_a_held_share_leaves_the_rest_to_the_others_and_one_may_rest_on_zero():
    held = jr.fit(Kinds(), kinds(50, 30, 20), fixed={"shares[1]": 0.65})
    assert held.model.shares == pytest.approx([0.25, 0.65, 0.1])
    assert held.effective_parameters == 1
    for counts in ((60, 40, 0), (0, 40, 60)):
        fit, empty = jr.fit(Kinds(), kinds(*counts)), f"shares[{counts.index(0)}]"
        assert (fit.status, fit.on_bound) == (jr.Status.ON_BOUND, (empty,))
        assert tuple(fit.interval(empty)) == pytest.approx((0, 1 - np.exp(-CUT / 100)), abs=1e-5)
        assert fit.standard_errors["shares[1]"] == pytest.approx(np.sqrt(0.24 / 100))


@pytest.mark.parametrize(
    ("y", "options", "expected"),
    [
        ((1, 2, 4), {}, (1, 2, 4)),
        ((1, 4, 2), {}, (1, 3, 3)),
        ((3, 2, 1), {}, (2, 2, 2)),
        ((3, 2, 5), {"fixed": {"means[1]": 2.5}}, (2.5, 2.5, 5)),
        ((0, 7, 5), {"fixed": {"means[0]": 1, "means[2]": 9}}, (1, 7, 9)),
        ((-3, 2, 5), {"bounds": {"means": (0, 4)}}, (0, 2, 4)),
    ],
)
def test_ordered_means_are_the_isotonic_regression(y, options, expected):
    fit = jr.fit(Means(), observed(*y), **options)
    assert fit.status.is_proper
    assert fit.model.means == pytest.approx(expected, abs=1e-7)


def test_a_tie_is_a_bound_and_its_profile_leaves_it():
    fit = jr.fit(Means(), observed(-20, 4, 2))
    assert fit.on_bound == ("means[1]", "means[2]")
    assert fit.standard_errors["means[0]"] == pytest.approx(1)
    # Upwards the second pushes the third along. Downwards it leaves it, once below 2.
    expected = 4 - np.sqrt(2 + 2 * CUT), 3 + np.sqrt(CUT)
    assert tuple(fit.interval("means[1]")) == pytest.approx(expected, abs=1e-3)


def test_broken_ties_are_refused():
    for mistake, words in (
        (lambda: Kinds([0.5, 0.6, 0.1]), "add up to 1"),
        (lambda: Means([2.0, 1.0, 3.0]), "ascending"),
        (lambda: jr.simplex(1.0), "two or more"),
        (lambda: jr.fit(Kinds(), kinds(1, 1, 1), fixed={"shares": 0.5}), "those held give 1.5"),
        (lambda: jr.fit(Kinds(), kinds(1, 1, 1), bounds={"shares[0]": (0, 0.5)}), "tied"),
        (lambda: jr.study(Kinds(), jr.Design(9), key=0, grid={"shares[0]": [0.9]}), "all at once"),
    ):
        with pytest.raises(jr.ModelError, match=words):
            mistake()


@pytest.mark.slow
def test_posteriors_studies_and_the_pure_fit_keep_the_ties():
    quick = {"key": 0, "chains": 2, "samples": 2500, "warmup": 300}
    for priors, prior_counts in (({}, 1), ({"shares": stats.dirichlet([4, 1, 2])}, [4, 1, 2])):
        draws = jr.posterior(Kinds(), kinds(3, 1, 0), priors=priors, **quick).values.reshape(-1, 3)
        exact = stats.dirichlet(np.add([3, 1, 0], prior_counts))
        assert draws.mean(axis=0) == pytest.approx(exact.mean(), abs=0.015)
    found = jr.posterior(Means(), observed(0, 0, 0), priors={"means": stats.norm()}, **quick)
    assert found.model.means == pytest.approx(np.array([-0.8463, 0, 0.8463]) / 2**0.5, abs=0.04)

    study = jr.study(Kinds(), jr.Design(200), key=0, methods=["wald", "profile"]).summary()
    assert study["coverage"].to_numpy() == pytest.approx(0.95, abs=0.025)
    assert study["rmse"]["shares[2]", "wald"] == pytest.approx(np.sqrt(0.21 / 200), rel=0.07)
    pure = jr.pure.fit(Kinds(), kinds(50, 30, 20))
    assert pure.standard_errors["shares[2]"] == pytest.approx(0.04)
    refits = jr.bootstrap(jr.fit(Kinds(), kinds(50, 30, 20)), key=0)
    assert refits.interval("shares[2]", method="bca").standard_error == pytest.approx(
        0.04, rel=0.06
    )
