"""Scrapping that shares a frailty with the failures."""

import itertools

import by_hand
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import jaxrel as jr
from jaxrel._core.layout import params_of
from jaxrel._inference.comparison import different_observations
from jaxrel._models.mixed.evidence import FINE_STEP
from jaxrel._parts.mixing import PowerTilt
from jaxrel._simulation.plan import make_plan

LAWS, SCRAPPING = {"a": by_hand.weibull(2.0, 1.5)}, by_hand.weibull(4.0, 2.0)
HISTORIES = [
    [(1.0, "a"), (2.5, "a"), (3.0, "scrapped")],
    [(0.4, "a"), (5.0, "end")],
    [(2.0, "scrapped")],
]
LATE = [[(1.5, "entry"), (2.5, "a"), (3.0, "scrapped")], [(3.0, "entry"), (5.0, "end")]]
BOTH = ["chemo", "female"]


def joint(repair=None, variance=0.8, alpha=1.4, **options):
    return jr.RepairProcess(
        jr.Weibull(2.0, 1.5),
        repair,
        frailty=None if variance is None else jr.GammaFrailty(variance),
        terminal=jr.Terminal(jr.Weibull(4.0, 2.0), alpha=alpha),
        **options,
    )


@pytest.mark.parametrize(("variance", "alpha"), [(0.8, 1.4), (4.0, 2.5), (0.5, -0.7), (0.02, 0.3)])
@pytest.mark.parametrize("histories", [HISTORIES, LATE], ids=["new", "late entry"])
def test_the_likelihood_is_the_integral_over_the_frailty(histories, variance, alpha):
    model = joint(jr.KijimaII(0.4), variance, alpha, unobserved="minimal")
    wanted = sum(
        by_hand.joint(
            own, by_hand.failures(own, LAWS, {"a": {"a": 0.4}}), SCRAPPING, variance, alpha
        )
        for own in histories
    )
    assert jr.log_likelihood(model, by_hand.fleet_of(histories)) == pytest.approx(wanted, abs=1e-6)


def test_with_no_frailty_the_two_parts_are_independent_and_time_after_scrapping_is_none():
    found = [by_hand.failures(own, LAWS, {}) for own in HISTORIES]
    wanted = sum(logs - exposure for logs, _, exposure in found)
    wanted += (
        np.log(SCRAPPING[0](3.0) * SCRAPPING[0](2.0)) - SCRAPPING[1](np.array([3, 5, 2])).sum()
    )
    with pytest.warns(UserWarning, match="goes on after"):
        fleet = by_hand.fleet_of([[*HISTORIES[0], (9.0, "end")], *HISTORIES[1:]])
    assert jr.log_likelihood(joint(variance=None), fleet) == pytest.approx(wanted)
    assert "terminal.alpha" not in params_of(joint(variance=None))
    at_zero = joint(jr.KijimaII(1.0), 0.0, unobserved="minimal")
    assert jr.log_likelihood(at_zero, fleet) == pytest.approx(wanted)


@pytest.mark.slow
def test_unseen_renewals_are_summed_over_inside_the_integral():
    history, terms = [(1.0, "a"), (2.5, "b"), (3.0, "scrapped")], []
    for first, second in itertools.product([0.0, 1.0], repeat=2):
        ages = np.cumsum([1.0, 0, 0])
        ages[1] = first * ages[0] + 1.5
        ages[2] = second * ages[1] + 0.5
        exposure = np.sum(LAWS["a"][1](ages) - LAWS["a"][1](ages - [1.0, 1.5, 0.5]))
        found = np.log(LAWS["a"][0](ages[:2])).sum(), 2, exposure
        chance = np.prod([0.7 if kept else 0.3 for kept in (first, second)])
        terms.append(np.log(chance) + by_hand.joint(history, found, SCRAPPING, 0.8, 1.4))
    value = jr.log_likelihood(joint(jr.BrownProschan(0.3)), by_hand.fleet_of([history]))
    assert value == pytest.approx(special.logsumexp(terms), abs=1e-7)


@pytest.mark.slow
def test_a_recorded_past_is_conditioned_on():
    history = [(1.0, "a"), (1.5, "entry"), (2.5, "a"), (3.0, "scrapped")]
    whole, past = [history[0], *history[2:]], [(1.0, "a"), (1.5, "end")]
    whole, past = (
        by_hand.joint(own, by_hand.failures(own, LAWS, {"a": {"a": 0.4}}), SCRAPPING, 0.8, 1.4)
        for own in (whole, past)
    )
    model = joint(jr.KijimaII(0.4), unobserved="recorded")
    assert jr.log_likelihood(model, by_hand.fleet_of([history])) == pytest.approx(whole - past)


@pytest.fixture(scope="module")
def readmission(outside):
    return jr.read_csv(outside("readmission"))


def on_readmission(frailty, failures, scrapping, alpha):
    def law(scale, shape, *coefficients):
        return jr.Weibull(scale, shape), dict(zip(BOTH, coefficients, strict=True))

    (r, beta), (d, gamma) = law(*failures), law(*scrapping)
    terminal = jr.Terminal(d, covariates=gamma, alpha=alpha)
    return jr.RepairProcess(r, covariates=beta, frailty=frailty, terminal=terminal)


def lognormal_reference():
    # The outside values have a log frailty of mean 0, which only moves the two scales.
    variance, alpha = 2.070296, 1.189951
    failures = 1030.347 * np.exp(-variance / 2 / 0.896051), 0.896051, -0.244250, -0.474475
    scrapping = 6756.360 * np.exp(-alpha * variance / 2 / 1.094633), 1.094633, 0.476334, -0.190413
    return on_readmission(jr.LogNormalFrailty(variance), failures, scrapping, alpha)


REFERENCES = [
    (
        on_readmission(
            jr.GammaFrailty(1.982778),
            (367.2787, 0.882905, -0.181137, -0.542609),
            (2663.244, 1.101734, 0.582958, -0.277527),
            1.319989,
        ),
        -4307.09701,
    ),
    (lognormal_reference(), -4305.09979),
]


@pytest.mark.parametrize(("model", "height"), REFERENCES, ids=["gamma", "lognormal"])
def test_the_likelihood_of_the_readmissions(readmission, model, height):
    assert jr.log_likelihood(model, readmission) == pytest.approx(height, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "height"), REFERENCES, ids=["gamma", "lognormal"])
def test_the_fit_of_the_readmissions(readmission, model, height):
    terminal = jr.Terminal(jr.Weibull(), covariates=BOTH)
    frailty = type(model.frailty)()
    fit = jr.fit(
        jr.RepairProcess(jr.Weibull(), covariates=BOTH, frailty=frailty, terminal=terminal),
        readmission,
    )
    assert fit.params == pytest.approx(params_of(model), rel=2e-5)
    assert fit.log_likelihood == pytest.approx(height, abs=1e-5)


def ghosh_lin(table, weights, time):
    """The estimator from its definition, for each column of weights on the systems."""
    weight = weights[pd.factorize(table.system)[0]]
    times, events = table.time.to_numpy(), table.event.to_numpy()
    last = ~table.system.duplicated(keep="last").to_numpy()
    steps = np.unique(times[times <= time])[:, None]
    at_risk = ((times >= steps) & last) @ weight
    failing = ((times == steps) & (events == "failure")) @ weight / at_risk
    scrapped = ((times == steps) & (events == "scrapped")) @ weight / at_risk
    in_service = np.cumprod(1 - scrapped, axis=0)
    return failing[0] + np.sum(in_service[:-1] * failing[1:], axis=0)


def test_the_mean_of_ghosh_and_lin(readmission, outside):
    found = jr.mcf(readmission, terminal="scrapped").interval([365, 730, 1460])
    np.testing.assert_allclose(found.estimate, [0.601310, 0.908915, 1.292909], atol=1e-6)
    np.testing.assert_allclose(jr.mcf(readmission)([365, 1460]), [0.638299, 1.534115], atol=1e-6)
    table = pd.read_csv(outside("readmission"))
    # The infinitesimal jackknife, by complex steps in each system's weight.
    nudged = 1 + 1e-20j * np.eye(table.system.nunique())
    errors = [np.linalg.norm(ghosh_lin(table, nudged, t).imag / 1e-20) for t in (365, 730, 1460)]
    np.testing.assert_allclose(found.standard_error, errors, rtol=1e-9)
    found = jr.mcf(
        jr.Fleet.from_frame(table.eval("time = time + system * 0.0001")), terminal="scrapped"
    ).interval([365.5, 1460.5])
    np.testing.assert_allclose(found.estimate, [0.601350, 1.293159], atol=1e-6)


def test_with_no_censoring_that_mean_is_the_average_count():
    histories = [[(1, "a"), (2, "a"), (3, "scrapped")], [(2.5, "scrapped")], [(4, "a"), (5, "end")]]
    found = jr.mcf(by_hand.fleet_of(histories), terminal="scrapped").interval(4.5)
    counts = np.array([2, 0, 1])
    assert found.estimate == pytest.approx(counts.mean())
    assert found.standard_error == pytest.approx(counts.std() / np.sqrt(3))


def alive(age, power=0):
    return by_hand.over_gamma(lambda z: z**power * np.exp(-(z**1.4) * SCRAPPING[1](age)), 0.8)


def mean_failures(start, end):
    """Of a system that is known only to have lasted to `start`."""
    rates = np.vectorize(lambda age: LAWS["a"][0](age) * alive(age, 1))
    return integrate.fixed_quad(rates, start, end, n=6)[0] / alive(start)


def test_draws_are_of_systems_that_lasted_to_their_entry():
    fleet = jr.simulate(joint(), jr.Design(4000, 6.0, entry=3.0), key=0)
    scrapped = fleet.kind == 2
    assert fleet.maintenance == ("scrapped",)
    assert np.all(fleet.time[scrapped] == fleet.end[fleet.system_index[scrapped]])
    assert stats.binomtest(int(scrapped.sum()), 4000, 1 - alive(6.0) / alive(3.0)).pvalue > 0.01
    counts = np.bincount(fleet.system_index, fleet.kind == 1)
    assert counts.mean() == pytest.approx(mean_failures(3, 6), abs=3 * counts.std() / 4000**0.5)


@pytest.mark.slow
def test_a_forecast_stops_at_scrapping():
    fleet = by_hand.fleet_of([[(1.0, "a"), (2.0, "scrapped")], [(3.0, "entry"), (3.000001, "end")]])
    found = jr.forecast(joint(), fleet, horizon=3.0, replicates=20_000).by_system()
    assert found.loc[1, ["estimate", "upper"]].tolist() == [0, 0]
    assert found.loc[2, "estimate"] == pytest.approx(mean_failures(3, 6), rel=0.02)


@pytest.mark.slow
def test_residuals_integrate_the_mean_frailty_of_the_survivors():
    def rate(age):
        def weight(z):
            return np.exp(-z * LAWS["a"][1](age) - z**1.4 * SCRAPPING[1](age))

        return (
            LAWS["a"][0](age)
            * by_hand.over_gamma(lambda z: z * weight(z), 0.8)
            / by_hand.over_gamma(weight, 0.8)
        )

    wanted = integrate.fixed_quad(np.vectorize(lambda x: 2 * x * rate(x**2)), 0, 5**0.5, n=12)[0]
    found = jr.residuals(joint(), by_hand.fleet_of([[(5.0, "scrapped")], HISTORIES[1]]))
    assert found.expected[0] == pytest.approx(wanted, rel=1e-3)


def test_the_observed_design_gives_a_scrapped_system_a_likely_horizon():
    schedule = make_plan(joint(), jr.Design.from_fleet(by_hand.fleet_of(HISTORIES))).schedule
    assert (schedule.end.tolist(), schedule.kind.tolist()) == ([5, 5, 5], [0, 0, 0])


@pytest.mark.slow
def test_a_quadrature_that_fails_says_so():
    fleet = by_hand.fleet_of(HISTORIES * 20)
    assert not joint()._inaccuracies(fleet)
    assert "off by about" in joint(variance=30.0, alpha=25.0)._inaccuracies(fleet)[0]


def test_what_is_unsound_is_refused():
    with pytest.warns(UserWarning, match="goes on after"):
        revived = by_hand.fleet_of([[(1.0, "scrapped"), (2.0, "a")]])
    with pytest.raises(jr.DataError, match=r"row 2 .* life is over"):
        jr.fit(joint(), revived)
    with pytest.raises(jr.DataError, match="terminal=Terminal"):
        jr.fit(jr.RepairProcess(jr.Weibull()), by_hand.fleet_of(HISTORIES))
    with pytest.raises(jr.ModelError, match="both maintenance and scrapping"):
        joint(pm={"Scrapped": jr.Minimal()})
    with pytest.raises(jr.ModelError, match="comes by chance"):
        jr.simulate(joint(), jr.Design(2, 5, maintenance={"scrapped": jr.Periodic(1)}), key=0)
    with pytest.raises(jr.ModelError, match="no cost is known"):
        jr.optimal_maintenance(joint(), failure_cost=5, pm_cost=1)


@pytest.mark.slow
def test_derivatives_up_to_the_third_are_those_of_a_plain_sum():
    def plain(x):
        also, law = PowerTilt(x[1], 1.0, x[2]), jr.GammaFrailty(x[0])
        return law.log_average(
            lambda log_z: PowerTilt(1.0, 2.0, x[3])(log_z) + also(log_z), 2.0, x[3], also
        )

    def quick(x):
        return jr.GammaFrailty(x[0]).log_joint_moment(2.0, x[3], PowerTilt(x[1], 1.0, x[2]), 0.125)

    at = np.array([0.8, 1.4, 0.6, 2.5])
    for order in (jax.grad, jax.hessian, lambda function: jax.jacfwd(jax.hessian(function))):
        np.testing.assert_allclose(jax.jit(order(quick))(at), jax.jit(order(plain))(at), atol=1e-10)


@pytest.mark.parametrize("exposure", [3.0, 1e20, 1e83])
def test_the_average_over_the_frailty_holds_at_the_vast_exposures_that_a_search_may_try(exposure):
    frailty, nothing = jr.GammaFrailty(1.3), PowerTilt(1.0, 0.0, 0.0)
    found = frailty.log_joint_moment(np.float64(2.0), np.float64(exposure), nothing, FINE_STEP)
    assert float(found) == pytest.approx(float(frailty.log_moment(2.0, exposure)), rel=1e-7)


def test_scrapping_in_a_recorded_pause_is_said_to_be_left_out_under_a_frailty():
    paused = [[(1.0, "a"), (1.5, "pause"), (2.5, "resume"), (3.0, "scrapped")], *HISTORIES]
    frail, plain = joint(unobserved="recorded"), joint(variance=None, unobserved="recorded")
    fleet = by_hand.fleet_of(paused)
    (message,) = frail._unused_data(fleet)
    assert "scrapped in a pause is conditioned on" in message
    assert "scrapped in a pause" in different_observations([frail, plain], fleet)
    # Everywhere else the two likelihoods are of the same events.
    assert different_observations([joint(unobserved="minimal"), plain], fleet) is None
    late = by_hand.fleet_of(LATE)
    assert not frail._unused_data(late) and different_observations([frail, plain], late) is None
