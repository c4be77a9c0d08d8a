"""Harmful repairs, against Le Gat's formulas and a sum over the unseen failures."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxrel as jr

FAILURES = np.array([2.5, 3.4, 4.8])


def leyp(alpha=1.5, log_rate=-2.0, **options):
    baseline = jr.PowerLaw(np.exp(log_rate), 1.2)
    return jr.LEYP(baseline, alpha=alpha, covariates={"z": 0.2, "dummy": 0.5}, **options)


def fleet_of(rows, **columns):
    """One system with z = 0.7 and a dummy that is on from age 3 to 4."""
    time, event = zip(*sorted([*rows, (3, "change"), (4, "change")]), strict=True)
    table = {"system": [1] * len(time), "time": time, "event": event}
    table["dummy"] = [float(3 < t <= 4) for t in time]
    constant = {name: [value] * len(time) for name, value in {"z": 0.7, **columns}.items()}
    return jr.Fleet.from_frame(table | constant)


ROWS = [(2, "entry"), *((t, "failure") for t in FAILURES), (5, "end")]
WINDOW = fleet_of(ROWS)


def integral(t, log_rate=-2.0):
    boost = np.expm1(0.5) * (np.clip(t, 3, 4) ** 1.2 - 3**1.2)
    return np.exp(log_rate + 0.14) * (t**1.2 + boost)


def log_hazard(t, log_rate=-2.0):
    return log_rate + 0.14 + np.log(1.2) + 0.2 * np.log(t) + 0.5 * ((t > 3) & (t <= 4))


def known_count(earlier, alpha=1.5):
    harm = 1 + alpha * (earlier + np.arange(4))
    spells = np.diff(integral(np.array([2, *FAILURES, 5])))
    return np.sum(np.log(harm[:3]) + log_hazard(FAILURES)) - harm @ spells


def closed_form(alpha, log_rate, windows):
    ends = alpha * integral(np.array(windows, dtype=float), log_rate)
    log_mass = special.logsumexp([0, *ends.ravel()], b=[1, *[-1, 1] * len(windows)])
    at_failures = log_hazard(FAILURES, log_rate) + alpha * integral(FAILURES, log_rate)
    return np.sum(np.log1p(alpha * np.arange(3)) + at_failures) - (1 / alpha + 3) * log_mass


def test_the_likelihood_sums_over_the_unseen_count():
    earlier = np.arange(400)
    chances = stats.nbinom.logpmf(earlier, 1 / 1.5, np.exp(-1.5 * integral(2.0)))
    summed = special.logsumexp(chances + np.vectorize(known_count)(earlier))
    assert jr.log_likelihood(leyp(), WINDOW) == pytest.approx(summed, rel=1e-12)
    assert summed == pytest.approx(-4.240204807, abs=1e-9)


def in_the_papers_terms(slope):
    betas = slope.baseline.rate * np.exp(-2.0), slope.covariates["z"], slope.covariates["dummy"]
    return np.array([slope.alpha, slope.baseline.shape, *betas])


def test_the_gradient_matches_the_reference():
    found = in_the_papers_terms(jax.grad(jr.log_likelihood)(leyp(), WINDOW))
    expected = [-0.6293669094, -1.134581678, -0.4441975961, -0.3109383172, -0.623794797]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(("alpha", "log_rate"), [(1.5, -2.0), (1e-3, -2.0), (4.0, 3.0)])
def test_gaps_and_extreme_growth_match_the_closed_form(alpha, log_rate):
    paused = fleet_of([*ROWS, (3.5, "pause"), (4.5, "resume")])
    for fleet, windows in (WINDOW, [(2, 5)]), (paused, [(2, 3.5), (4.5, 5)]):
        assert jr.log_likelihood(leyp(alpha, log_rate), fleet) == pytest.approx(
            closed_form(alpha, log_rate, windows), rel=1e-10
        )


def test_no_harm_is_a_poisson_process_with_a_finite_slope():
    def at(alpha):
        return jr.log_likelihood(leyp(alpha), WINDOW)

    assert at(0.0) == pytest.approx(known_count(0, alpha=0.0), rel=1e-13)
    assert jax.grad(at)(0.0) == pytest.approx(float(at(1e-7) - at(0.0)) / 1e-7, rel=1e-5)
    assert np.isfinite(jax.hessian(at)(0.0))


def test_a_known_earlier_count_by_rows_and_by_column():
    recorded = fleet_of([(0.5, "failure"), (1.5, "failure"), *ROWS])
    by_rows = jr.log_likelihood(leyp(unobserved="recorded"), recorded)
    by_column = jr.log_likelihood(leyp(earlier="before"), fleet_of(ROWS, before=2))
    assert by_rows == pytest.approx(known_count(2)) == by_column
    assert jr.log_likelihood(leyp(unobserved="recorded"), WINDOW) == pytest.approx(-4.31920776)
    assert jr.log_likelihood(leyp(unobserved="unknown"), recorded) == pytest.approx(-4.240204807)
    with pytest.raises(jr.DataError, match="unobserved='recorded'"):
        jr.log_likelihood(leyp(), recorded)


def test_unusable_counts_and_options_are_refused():
    with pytest.raises(jr.DataError, match="whole number"):
        jr.log_likelihood(leyp(earlier="before"), fleet_of(ROWS, before=1.5))
    paused = fleet_of([*ROWS, (3.5, "pause"), (4.5, "resume")], before=1)
    with pytest.raises(jr.DataError, match="gap"):
        jr.log_likelihood(leyp(earlier="before"), paused)
    for options in {"alpha": -0.1}, {"unobserved": "minimal"}, {"earlier": 3}:
        with pytest.raises(jr.ModelError, match="LEYP"):
            leyp(**options)
    with pytest.raises(ValueError, match="horizon"):
        leyp().future_counts(WINDOW, horizon=-1)


def test_future_counts_are_negative_binomial():
    law = leyp().future_counts(WINDOW, horizon=2.0).loc[1]
    assert (law["size"], law["probability"]) == pytest.approx((1 / 1.5 + 3, 0.4194788772))
    assert (law["mean"], law["survival"]) == pytest.approx((5.074337627, 0.04136220556))
    assert law["variance"] == pytest.approx(stats.nbinom.var(law["size"], law["probability"]))
    poisson = leyp(0.0).future_counts(WINDOW, horizon=2.0).loc[1]
    assert poisson["survival"] == pytest.approx(np.exp(integral(5.0) - integral(7.0)))


def test_resuming_draws_the_unseen_count():
    model = leyp()
    history = jax.tree.map(lambda x: x[:, 0], next(model._encode(WINDOW).blocks()).records)
    keys = jax.random.split(jax.random.key(0), 20_000)
    unseen = (
        np.asarray(jax.jit(jax.vmap(lambda key: model._resume(history, key).failures))(keys)) - 3
    )
    mu = np.exp(1.5 * integral(np.array([2.0, 5.0])))
    law = stats.nbinom(1 / 1.5 + 3, (mu[1] - mu[0] + 1) / mu[1])
    assert abs(unseen.mean() - law.mean()) < 4 * law.std() / np.sqrt(len(keys))
    assert np.mean(unseen == 0) == pytest.approx(law.pmf(0), abs=0.014)


@pytest.mark.slow
def test_the_simulator_gives_the_law_of_the_count_and_the_fit_recovers_it():
    z = np.random.default_rng(0).choice([0.0, 0.7], 4000)
    covariates = {"z": z, "dummy": jr.Steps([3, 4], [0, 1, 0])}
    fleet = jr.simulate(leyp(), jr.Design(4000, 5.0, entry=2.0, covariates=covariates), key=0)
    counts = np.bincount(fleet.system_index, fleet.kind == 1)[z > 0]
    mu = np.exp(1.5 * integral(np.array([2.0, 5.0])))
    law = stats.nbinom(1 / 1.5, 1 / (mu[1] - mu[0] + 1))
    assert abs(counts.mean() - law.mean()) < 4 * law.std() / np.sqrt(len(counts))

    fit = jr.fit(jr.LEYP(jr.PowerLaw(), covariates=["z", "dummy"]), fleet)
    truth = {"rate": np.exp(-2), "shape": 1.2, "alpha": 1.5, "z": 0.2, "dummy": 0.5}
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3.5 * fit.standard_errors[name] < value

    residuals = jr.residuals(leyp(), fleet)
    assert abs(residuals.martingale.sum()) < 4 * np.sqrt(fleet.n_failures)


def test_compensators_are_the_chances_of_no_failure():
    """Each gap's residual is minus the log of the negative binomial chance of none in it."""
    mu = np.exp(1.5 * integral(np.array([2, *FAILURES, 5])))
    expected = (1 / 1.5 + np.arange(4)) * np.diff(np.log(mu - mu[0] + 1))
    np.testing.assert_allclose(jr.residuals(leyp(), WINDOW).rescaled, expected, rtol=1e-12)
