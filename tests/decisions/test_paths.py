"""The shortcuts of the simulator of futures, against the plain routes."""

import jax.numpy as jnp
import numpy as np
import pytest
from dated_fleets import dated_log, up_to
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as jr
from jaxrel._core.backend import on_host
from jaxrel._future import closed_forms, paths
from jaxrel._future.continuations import count_law


def table(pieces):
    """(paths, systems, ages), in the order of the systems."""
    pieces = list(pieces)
    systems = np.concatenate([piece.systems for piece in pieces])
    assert sorted(systems) == list(range(len(systems)))
    return np.concatenate([piece.values for piece in pieces], axis=1)[:, np.argsort(systems)]


@pytest.fixture(scope="module")
def outlook():
    """600 unlike systems. Only one, which the sample misses, has the covariate `rare`."""
    random = np.random.default_rng(0)
    times = [[]] * 301 + [np.sort(random.uniform(0, 9, 1 + x % 5)) for x in range(299)]
    frame = jr.Fleet.from_times(times, end=random.uniform(10, 40, 600)).to_frame()
    fleet = jr.Fleet.from_frame(frame.assign(rare=1.0 * (frame.system == frame.system.unique()[1])))
    model = jr.RepairProcess(
        jr.Weibull(12, 1.4), covariates={"rare": 0.5}, frailty=jr.GammaFrailty(0.8)
    )
    horizons = np.where(np.arange(600) % 7, 3.0, 0.0)
    return jr.forecast(model, fleet, horizon=horizons, periods=3, replicates=256)._outlook


@on_host
def both_routes(outlook, spread):
    values = outlook.source.repeated(256)
    values = values * np.exp(spread * np.random.default_rng(1).normal(size=values.shape))
    simulator, ages = outlook.paths(), outlook.ages
    quick = closed_forms.closed_forms(simulator, values, ages, None, lambda piece: piece)
    return table(quick), table(simulator.pieces(count_law, values, ages))


def test_a_low_rank_fit_gives_the_closed_forms_of_a_large_fleet(outlook):
    quick, plain = both_routes(outlook, 0.05)
    is_evaluated = np.all(quick == plain, axis=(0, 2))
    assert is_evaluated[1]
    assert is_evaluated.sum() < 10
    assert np.array_equal(quick == 0, plain == 0)
    assert_allclose(quick, plain, rtol=0.02)
    assert_allclose(quick.sum(axis=1), plain.sum(axis=1), rtol=0.003)


def test_wild_draws_keep_the_error_of_the_fit_small_beside_their_spread(outlook):
    quick, plain = (np.log(x[:, outlook.horizons > 0]) for x in both_routes(outlook, 0.6))
    errors = np.sqrt(np.mean((quick - plain) ** 2, axis=0))
    assert np.all(errors < 0.1 * plain.std(axis=0))


@pytest.mark.thorough
def test_a_shorter_padding_changes_no_result(outlook, monkeypatch):
    values = outlook.source.repeated(1)
    run = on_host(lambda: table(outlook.paths().pieces(count_law, values, outlook.ages)))
    one, usual = run(), outlook.paths()._padded_lengths(closed=True)
    monkeypatch.setattr(paths, "_SECONDS_TO_COMPILE", 0.0)
    assert outlook.paths()._padded_lengths(closed=True).min() < usual.min()
    assert_allclose(run(), one, rtol=1e-12)


@pytest.mark.slow
def test_a_large_dated_fleet_gets_its_calendar_through_the_low_rank_fit(monkeypatch):
    log = dated_log(0, 8, 400, spread=0.2, amplitude=0.7, systems=700, staggered=True, shape=1.5)
    fit = jr.fit(jr.RepairProcess(jr.Weibull()), up_to(log, "2018-01-01"))
    quick = jr.forecast(fit, horizon=90).by_period()
    monkeypatch.setattr(closed_forms, "_basis", lambda *_: None)
    plain = jr.forecast(fit, horizon=90).by_period()
    assert_allclose(quick.standard_error, plain.standard_error, rtol=0.06)
    assert_allclose(quick[["lower", "upper"]], plain[["lower", "upper"]], atol=2)


class BarePoisson(jr.AbstractModel):
    rate: float = jr.positive(1.0)
    columns = ("use",)

    def system_log_likelihood(self, history):
        rate = self.rate * history.marks["use"]
        return jnp.sum(jnp.where(history.failed, jnp.log(rate), 0.0) - rate * history.gap)


@pytest.mark.slow
def test_only_the_busy_systems_of_a_bare_likelihood_need_more_room():
    frame = jr.Fleet.from_times([[1.0], [2.0], [3.0]], end=4).to_frame()
    uses = np.array([0.5, 30.0, 2.0])
    fleet = jr.Fleet.from_frame(frame.assign(use=np.repeat(uses, 2)))
    found = jr.forecast(BarePoisson(), fleet, horizon=1).by_system()
    assert_allclose(found.estimate, uses)
    assert_allclose(found.standard_error, np.sqrt(uses), rtol=0.12)
    assert_allclose(found.upper, stats.poisson.ppf(0.975, uses), atol=2)
