"""An outage is no exposure and holds no failure, whatever the model."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln

import jaxrel as jr

LOG = pd.DataFrame(
    {
        "system": [1, 1, 1, 2, 2],
        "time": [1.0, 3.0, 6.5, 2.0, 7.0],
        "back": [1.5, 4.0, 7.0, 4.5, 7.25],
        "cause": ["a", "b", "a", "b", "a"],
    }
)
FLEET = jr.Fleet.from_frame(LOG, restored="back", end=10)
# By system: the intervals at risk, each of which but the last ends in a failure.
RUNS = [[(0, 1), (1.5, 3), (4, 6.5), (7, 10)], [(0, 2), (4.5, 7), (7.25, 10)]]
WEIBULL = jr.Weibull(3.0, 1.7)


def as_events(log, **options):
    ends = log.assign(time=log["back"], event="restored", cause="")
    table = pd.concat([log.assign(event="failure"), ends]).drop(columns="back")
    return jr.Fleet.from_frame(table, end=10, **options)


def hazard(age):
    return 1.7 / 3 * (age / 3) ** 0.7


def integral(start, stop):
    return (stop / 3) ** 1.7 - (start / 3) ** 1.7


def by_hand(runs, q=1.0, alpha=0.0):
    """The sum of the log intensities and the exposure under Kijima I, times 1 + alpha j."""
    logs, exposure, last = 0.0, 0.0, 0.0
    for count, (start, stop) in enumerate(runs):
        removed = (1 - q) * last
        exposure += (1 + alpha * count) * integral(start - removed, stop - removed)
        if stop < 10:
            logs += np.log((1 + alpha * count) * hazard(stop - removed))
        last = stop
    return logs, exposure


def plain(**options):
    return sum(logs - exposure for logs, exposure in (by_hand(x, **options) for x in RUNS))


def with_gamma_frailty(q):
    total = 0.0
    for runs in RUNS:
        (logs, exposure), count = by_hand(runs, q), len(runs) - 1
        total += logs + gammaln(2 + count) + 2 * np.log(2) - (2 + count) * np.log(2 + exposure)
    return total


class Own(jr.AbstractProcess):
    scale: float = jr.positive(3.0)

    def initial_state(self):
        return 0.0

    def advance(self, age, row):
        return jnp.where(row.failed, 0.0, age + row.gap)

    def cumulative_intensity(self, age, row):
        return ((age + row.gap) / self.scale) ** 1.7 - (age / self.scale) ** 1.7


def kijima(**options):
    return jr.RepairProcess(WEIBULL, jr.KijimaI(0.4), **options)


FRAILTY = jr.GammaFrailty(0.5)
CASES = {
    "kijima": (kijima(), plain(q=0.4)),
    "renewed at entry": (kijima(unobserved="renewed"), plain(q=0.4)),
    "frailty": (kijima(frailty=FRAILTY), with_gamma_frailty(0.4)),
    "recorded": (kijima(frailty=FRAILTY, unobserved="recorded"), with_gamma_frailty(0.4)),
    "hidden": (
        jr.RepairProcess(WEIBULL, jr.BrownProschan(1.0), unobserved="recorded"),
        plain(q=0.0),
    ),
    "leyp": (jr.LEYP(WEIBULL, 0.6), plain(alpha=0.6)),
    "trend-renewal": (jr.TrendRenewal(WEIBULL, jr.Exponential()), plain()),
    "own": (Own(), plain(q=0.0)),
}


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_is_that_of_the_time_at_risk(name):
    model, expected = CASES[name]
    for fleet in (FLEET, as_events(LOG)):
        assert jr.log_likelihood(model, fleet) == pytest.approx(expected, rel=1e-10)


def test_like_causes_on_one_age_are_one_process():
    half = jr.RepairProcess(jr.Weibull(3.0 * 2 ** (1 / 1.7), 1.7), jr.KijimaI(0.4))
    model = jr.Causes({"a": half, "b": half}, age="shared", frailty=FRAILTY)
    expected = with_gamma_frailty(0.4) - 5 * np.log(2)
    assert jr.log_likelihood(model, FLEET) == pytest.approx(expected, rel=1e-10)


def test_scrapping_goes_on_through_an_outage_with_or_without_an_assumption():
    options = {"frailty": FRAILTY, "terminal": jr.Terminal(jr.Weibull(8.0, 2.0))}
    recorded = jr.log_likelihood(kijima(**options, unobserved="recorded"), FLEET)
    assert recorded == pytest.approx(float(jr.log_likelihood(kijima(**options), FLEET)), rel=1e-7)


def test_residuals_and_forecasts_read_the_same_evidence():
    model = jr.RepairProcess(jr.Exponential(0.4), frailty=FRAILTY, unobserved="recorded")
    exposures, counts = np.array([8.0, 7.25]) * 0.4, np.array([3, 2])
    expected = 0.4 * 5 * np.sum((2 + counts) / (2 + exposures))
    found = jr.forecast(model, FLEET, horizon=5).total.estimate
    assert found == pytest.approx(expected, rel=1e-9)
    totals = np.cumsum([0, 2, 2.5, 2.75]) * 0.4
    compensator = np.sum((2 + np.arange(3)) * np.diff(np.log(2 + totals)))
    assert jr.residuals(model, FLEET).expected[1] == pytest.approx(compensator)


def test_an_outage_stays_apart_from_a_pause(tmp_path):
    pause = pd.DataFrame({"system": 1, "time": [8.0, 9.0], "event": ["pause", "resume"]})
    table = pd.concat([LOG.assign(event="failure"), pause])
    fleet = jr.Fleet.from_frame(table, restored="back", entry=3.5, end=10)
    assert (fleet.gap[fleet.down].sum(), fleet.exposure) == (4.75, 4.5 + 5.25)
    assert fleet != fleet._replace(down=None)
    for own in (fleet, FLEET, as_events(LOG), as_events(LOG, entry=3.5), as_events(LOG, entry=5)):
        jr.save(own, tmp_path / "fleet.json")
        assert jr.load(tmp_path / "fleet.json") == own == jr.Fleet.from_frame(own.to_frame())
        assert own.take([1, 0]).take([1, 0]) == own
        np.testing.assert_array_equal(jr.pure.Events.from_fleet(own).to_fleet().down, own.down)
    with pytest.raises(jr.DataError, match="not observed"):
        jr.log_likelihood(kijima(), fleet)


@pytest.mark.parametrize("fleet", [FLEET, as_events(LOG)])
def test_a_simulation_under_the_design_of_a_fleet_keeps_its_outages(fleet):
    model = jr.LEYP(jr.Exponential(0.5), 0.2)
    drawn = jr.simulate(model, jr.Design.from_fleet(fleet), key=0)
    assert drawn.gap[drawn.down].sum() == pytest.approx(4.75)
    assert drawn.n_failures == np.sum(drawn.kind == 1) > 0
    assert jr.Fleet.from_frame(drawn.to_frame()) == drawn


def test_traced_events_keep_their_outages():
    found = jax.jit(jr.log_likelihood)(kijima(), jr.pure.Events.from_fleet(as_events(LOG)))
    assert found == pytest.approx(plain(q=0.4))


def test_a_fit_says_that_age_runs_on():
    fit = jr.fit(jr.RepairProcess(jr.Exponential()), as_events(LOG))
    assert fit.params["rate"] == pytest.approx(5 / 15.25)
    assert "age runs on meanwhile" in str(fit)


def test_a_bare_likelihood_must_say_that_it_leaves_outages_out():
    class Bare(jr.AbstractModel):
        rate: float = jr.positive()

        def system_log_likelihood(self, history):
            return jnp.sum(history.failed * jnp.log(self.rate) - self.rate * history.gap)

    class WithRepairs(Bare):
        maintenance = ("restored",)

    with pytest.raises(jr.DataError, match=r"was down .* handles_unobserved"):
        jr.log_likelihood(Bare(), FLEET)
    assert jr.log_likelihood(WithRepairs(), as_events(LOG)) == pytest.approx(-20)


def test_restorations_that_do_not_take_turns_with_failures_are_no_outages():
    fleet = jr.Fleet.from_frame({"time": [1, 2, 3], "event": ["failure", "failure", "restored"]})
    assert not fleet.down.any()
    with pytest.raises(jr.DataError, match="each failure is followed by one"):
        jr.log_likelihood(kijima(), fleet)
