"""A user's baseline, repair effect and whole model get what the built-in ones get."""

import jax.numpy as jnp
import numpy as np
import pytest
from fleets import D1, kijima_fleet
from own_parts import Crow, Makeham, OnlyCumulative, OnlyHazard, Shrink
from scipy import optimize

import jaxrel as jr
from jaxrel._models.implied import as_process
from jaxrel._models.likelihood import map_rows

FLEET = kijima_fleet()


@pytest.mark.parametrize(("shape", "unit"), [(2.5, 1.0), (0.6, 1e6)])
@pytest.mark.parametrize(
    ("own", "built_in"),
    [
        (
            jr.RepairProcess(OnlyCumulative(), Shrink()),
            jr.RepairProcess(jr.Weibull(), jr.KijimaII()),
        ),
        (
            jr.RepairProcess(OnlyHazard(), jr.Perfect()),
            jr.RepairProcess(jr.PowerLaw(), jr.Perfect()),
        ),
        (Crow(), jr.RepairProcess(jr.Weibull())),
    ],
    ids=["cumulative and repair", "hazard", "model"],
)
def test_own_parts_fit_like_their_built_in_like_terms(own, built_in, shape, unit):
    fleet = kijima_fleet(1, unit=unit, shape=shape, horizon=3.5)
    mine, theirs = jr.fit(own, fleet), jr.fit(built_in, fleet)
    assert mine.status is theirs.status
    assert mine.params == pytest.approx(theirs.params, rel=1e-5)
    np.testing.assert_allclose(mine.covariance, theirs.covariance, rtol=1e-4)
    limits = tuple(theirs.interval("shape", method="profile"))
    assert tuple(mine.interval("shape", method="profile")) == pytest.approx(limits, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-3, 1.0, 3e7])
def test_makeham_needs_no_start_in_any_unit(unit):
    truth, random = Makeham(0.5, 0.02, 1.0), np.random.default_rng(0)
    ages = np.linspace(0, 6, 6001)
    curve = np.asarray(truth.cumulative_hazard(ages))
    times = [np.interp(np.sort(random.uniform(0, curve[-1], 11)), curve, ages) for _ in range(12)]
    pooled = np.concatenate(times)

    def loss(x):
        floor, rate, growth = np.exp(x)
        total = floor * 6 + rate * np.expm1(growth * 6) / growth
        return 12 * total - np.log(floor + rate * np.exp(growth * pooled)).sum()

    best = optimize.minimize(loss, np.log([0.5, 0.02, 1]), method="Nelder-Mead", tol=1e-10)
    fleet = jr.Fleet.from_times([unit * history for history in times], end=6 * unit)
    fit = jr.fit(jr.RepairProcess(Makeham()), fleet)
    assert np.array(list(fit.params.values())) * unit == pytest.approx(np.exp(best.x), rel=1e-5)


def compensators(model, history):
    return as_process(model)._compensators(history)


def test_a_bare_log_likelihood_implies_its_compensators():
    model = Crow(5, 2)
    expected = (D1.time**2 - (D1.time - D1.gap) ** 2) / 25
    np.testing.assert_allclose(
        map_rows(compensators, model, model._encode(D1)), expected, atol=1e-12
    )


class Falling(jr.AbstractBaseline):
    rate: float = jr.positive(1.0)

    def cumulative_hazard(self, t):
        return -self.rate * t


class Undefined(jr.AbstractBaseline):
    rate: float = jr.positive(1.0)

    def cumulative_hazard(self, t):
        return self.rate * jnp.sqrt(t - 1)


class DipsBetweenFailures(jr.AbstractBaseline):
    rate: float = jr.positive(1.0)

    def hazard(self, t):
        return self.rate * (t - 1)


class Stepped(jr.AbstractBaseline):
    rate: float = jr.positive(1.0)

    def hazard(self, t):
        return self.rate * jnp.where(t > 4.2, 3.0, 1.0)


class Inconsistent(jr.AbstractBaseline):
    rate: float = jr.positive(1.0)

    def hazard(self, t):
        return self.rate * t

    def cumulative_hazard(self, t):
        return self.rate * t**2


class Overdoes(jr.AbstractRepair):
    def update(self, state, event):
        return state.age - 2.5


class CountsRows(jr.AbstractModel):
    rate: float = jr.positive(1.0)

    def system_log_likelihood(self, history):
        return jnp.sum(jnp.log(self.rate) - self.rate * history.gap)


class NeverFinite(jr.AbstractModel):
    rate: float = jr.positive(1.0)

    def system_log_likelihood(self, history):
        return jnp.log(-self.rate) * history.time[-1]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (jr.RepairProcess(Falling()), "Falling.*hazard is negative"),
        (jr.RepairProcess(Undefined()), "Undefined.*NaN at age"),
        (jr.RepairProcess(DipsBetweenFailures()), "hazard is negative at age 0"),
        (jr.RepairProcess(Stepped()), "jump.*Give cumulative_hazard"),
        (jr.RepairProcess(Inconsistent()), "not the derivative"),
        (jr.RepairProcess(jr.Gompertz(), Overdoes()), "Overdoes.*negative before system 1, row 2"),
        (CountsRows(), "changes when a history is padded"),
        (NeverFinite(), "system 1 it is NaN"),
    ],
)
def test_mistakes_are_named(model, message):
    with pytest.raises(jr.ModelError, match=message):
        jr.fit(model, D1)


def test_a_baseline_must_give_one_of_its_functions():
    class Empty(jr.AbstractBaseline):
        rate: float = jr.positive(1.0)

    with pytest.raises(jr.ModelError, match="must define cumulative_hazard"):
        Empty()
