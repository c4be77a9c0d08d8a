"""The simulator against theory."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel._core.keys import as_key, key_words
from jaxrel._core.layout import Layout
from jaxrel._execution import histories
from jaxrel._models.likelihood import map_rows, map_systems
from jaxrel._simulation.design import continuation
from jaxrel._simulation.plan import make_plan
from jaxrel._simulation.stepping import Outcome, run_systems

WEAR = jr.Weibull(1.0, 2.5)
KIJIMA = jr.RepairProcess(WEAR, jr.KijimaII(0.5))


class OnlyHazard(jr.AbstractBaseline):
    slope: float = jr.positive(1.5)

    def hazard(self, t):
        return 0.3 + self.slope * t


class BareYule(jr.AbstractModel):
    rate: float = jr.positive(0.7)

    def system_log_likelihood(self, history):
        intensity = self.rate * (1 + jnp.cumsum(history.failed) - history.failed)
        return jnp.sum(history.failed * jnp.log(intensity) - intensity * history.gap)


def counts(fleet):
    return np.bincount(fleet.system_index, (fleet.kind == 1) & fleet.observed)


def assert_mean(values, expected):
    error = np.std(values, axis=0) / np.sqrt(len(values))
    np.testing.assert_array_less(np.abs(np.mean(values, axis=0) - expected), 4 * error + 1e-12)


def compensators(model, history):
    return model._compensators(history)


def derivatives(model, history):
    layout = Layout.of(model)
    values = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(model)])

    def score(values):
        slope = jax.jacfwd(lambda x: layout.build(x).system_log_likelihood(history))(values)
        return slope, slope

    return jax.jacfwd(score, has_aux=True)(values)[::-1]


def process(baseline=WEAR, repair=None, *, quick=False, **parts):
    model = jr.RepairProcess(baseline, repair or jr.KijimaII(0.5), **parts)
    name = "-".join(type(x).__name__ for x in (baseline, model.repair, *parts.values()))
    return pytest.param(model, id=name, marks=() if quick else pytest.mark.slow)


BASELINES = [
    jr.PowerLaw(0.5, 0.7),
    jr.Gompertz(0.5, 0.8),
    jr.Chen(0.5, 0.8),
    jr.BurrXII(2.0, 1.5),
    jr.ParetoII(2.0, 3.0),
    jr.LogNormal(1.0, 0.8),
    jr.LogLogistic(1.0, 3.0),
    jr.Gamma(1.0, 2.0),
    jr.GeneralizedGamma(1.0, 1.5, 0.7),
    jr.Exponential(2.0),
    jr.Spline([0.2, 0.8, 1.5]),
    jr.Sum(early=jr.Weibull(2.0, 0.6), late=jr.Gompertz(0.3, 1.0)),
    jr.InitialAge(WEAR, 0.3),
]
REPAIRS = [
    jr.Minimal(),
    jr.Perfect(),
    jr.KijimaI(0.3),
    jr.ARA(0.5, memory=2),
    jr.ARI(0.5),
    jr.ARI(0.4, memory=1),
    jr.Reset(memory=1),
    jr.Geometric(1.2),
    jr.Geometric(1.2, jr.ARA(0.5), pace="log"),
    jr.BrownProschan(0.4),
]
MODELS = [
    process(quick=True),
    process(OnlyHazard(), jr.KijimaI(0.4), quick=True),
    process(frailty=jr.GammaFrailty(0.4)),
    process(frailty=jr.LogNormalFrailty(0.4)),
    # Over a stepped hazard the likelihood jumps in q, which then has no score.
    process(jr.PiecewiseConstant([0.5, 1.0], [1.0, 0.5, 2.0]), jr.Perfect()),
    *(process(baseline) for baseline in BASELINES),
    *(process(repair=repair) for repair in REPAIRS),
]


@pytest.mark.parametrize("model", MODELS)
def test_rescaled_gaps_are_exponential_and_the_score_has_its_moments(model):
    fleet = jr.simulate(model, jr.Design(4000, failures=4), key=1)
    records = model._encode(fleet)
    gaps = map_rows(compensators, model, records)
    assert len(gaps) == 16_000
    assert stats.kstest(gaps, "expon").pvalue > 1e-3
    score, hessian = map_systems(derivatives, model, records)
    assert_mean(score, 0.0)
    assert_mean(score[:, :, None] * score[:, None, :] + hessian, 0.0)


@pytest.mark.slow
def test_the_score_has_mean_zero_with_every_part_and_policy_at_once():
    model = jr.RepairProcess(
        WEAR,
        jr.KijimaII(0.8),
        pm={"oil": jr.ARA(0.6), "overhaul": jr.ARA(0.9)},
        covariates={"load": 0.4, "site": {"north": -0.5}},
        frailty=jr.GammaFrailty(0.5),
        unobserved="recorded",
    )
    design = jr.Design(
        horizon=3.0,
        entry=np.linspace(0, 1, 4000),
        pauses=[(1.8, 2.1)],
        covariates={"load": jr.Steps([1.5], [0.0, 1.0]), "site": ["north", "south"] * 2000},
        maintenance={
            "oil": [jr.AtVirtualAge(0.9), jr.AtFailureProbability(0.5), jr.AtIntensity(2.5)],
            "overhaul": [jr.Periodic(1.2), jr.AtTimes([0.3])],
        },
    )
    fleet = jr.simulate(model, design, key=2)
    assert jr.Fleet.from_frame(fleet.to_frame()) == fleet
    assert ((fleet.kind == 1) & ~fleet.observed).any()
    model = model._prepare(fleet)
    assert_mean(map_systems(derivatives, model, model._encode(fleet))[0], 0.0)


def test_a_bare_log_likelihood_is_simulated():
    found = counts(jr.simulate(BareYule(), jr.Design(1000, 2.0), key=3))
    assert_mean(found, np.expm1(1.4))
    assert_mean(found == 0, np.exp(-1.4))


def test_failures_before_entry_are_felt_but_not_listed():
    model = jr.LEYP(jr.Exponential(0.5), alpha=1.5)
    fleet = jr.simulate(model, jr.Design(4000, 2.0, entry=1.0), key=4)
    assert not ((fleet.kind == 1) & ~fleet.observed).any()
    assert (fleet.entry == 1).all()
    assert_mean(counts(fleet), (np.exp(1.5) - np.exp(0.75)) / 1.5)


def test_the_minimal_assumption_leaves_no_trace_of_unwatched_failures():
    model = jr.RepairProcess(WEAR, jr.Perfect(), unobserved="minimal")
    fleet = jr.simulate(model, jr.Design(4000, failures=1, entry=1.0), key=5)
    assert stats.kstest(fleet.end**2.5 - 1, "expon").pvalue > 1e-3


def test_a_retiring_model_needs_no_end_and_keeps_none_from_its_data():
    model = jr.SheuGriffith(jr.PowerLaw(1.0, 2.0), p=0.25, limit=4)
    fleet = jr.simulate(model, jr.Design(4000), key=6)
    again = jr.simulate(model, jr.Design.from_fleet(fleet), key=7)
    for data in (fleet, again):
        assert_mean(counts(data)[:, None] == [1, 2, 3, 4], [0.25, 0.1875, 0.140625, 0.421875])
        assert np.isfinite(jr.log_likelihood(model, data))


def test_pairs_are_drawn_by_their_own_model():
    pairs = jr.simulate(jr.BivariatePareto(1.4, 0.6, 0.5), jr.Design(4000), key=8).to_frame()
    assert_mean(pairs["x"] == pairs["y"], 0.5 / 2.5)


def test_draws_ignore_capacity_fleet_size_and_the_form_of_the_key(monkeypatch):
    design = jr.Design(10, 45.0)
    fleet = jr.simulate(KIJIMA, design, key=9)
    assert counts(fleet).min() > histories.ATTEMPTS[0][0]
    for key in (jax.random.key(9), jax.random.PRNGKey(9)):
        assert jr.simulate(KIJIMA, design, key=key) == fleet
    monkeypatch.setattr(histories, "ATTEMPTS", histories.ATTEMPTS[1:])
    assert jr.simulate(KIJIMA, design, key=9) == fleet
    larger = jr.simulate(KIJIMA, jr.Design(40, 45.0), key=9).take(np.arange(10))
    np.testing.assert_allclose(larger.time, fleet.time, rtol=1e-13)
    assert jr.simulate(KIJIMA, design, key=10) != fleet


def test_a_sample_encodes_like_its_fleet_even_for_another_model():
    truth = jr.RepairProcess(WEAR, jr.ObservedDegree(), pm={"a": jr.ARA(), "b": jr.Perfect()})
    other = jr.RepairProcess(WEAR, jr.ObservedDegree(), pm={"b": jr.ARA()}, covariates=["z"])
    design = jr.Design(
        horizon=[1.0, 30.0, 4.0], covariates={"z": [1, 2, 3]}, maintenance={"b": jr.Periodic(0.7)}
    )
    sample = histories.draw(make_plan(truth, design), key_words(0), np.array([0]))
    direct, decoded = sample.records(other).rows, other._encode(sample.data()).rows
    np.testing.assert_array_equal(direct.kind, decoded.kind)
    np.testing.assert_array_equal(direct.marks["z"], decoded.marks["z"])
    np.testing.assert_allclose(direct.gap, decoded.gap, atol=1e-13)
    failed = direct.kind == 1
    np.testing.assert_array_equal(direct.marks["degree"][failed], decoded.marks["degree"][failed])


def test_each_system_stops_at_its_own_time_or_count():
    design = jr.Design(horizon=[2.0, np.inf, 50.0], failures=[np.inf, 3, 5])
    fleet = jr.simulate(KIJIMA, design, key=0)
    assert fleet.end[0] == 2.0
    assert counts(fleet)[1:].tolist() == [3, 5]
    assert fleet.kind[fleet.offsets[1:] - 1].tolist() == [0, 1, 1]


def test_a_fading_process_ends():
    model = jr.RepairProcess(jr.Gompertz(1.0, -0.5))
    assert_mean(counts(jr.simulate(model, jr.Design(1000, 100.0), key=0)), 2.0)
    with pytest.warns(jr.FitWarning, match="never fail again"):
        fleet = jr.simulate(model, jr.Design(1000, failures=20), key=0)
    assert_mean(counts(fleet), 2.0)
    assert np.isfinite(fleet.time).all()


def test_an_explosive_process_is_named():
    with pytest.raises(jr.ModelError, match="explosive"):
        jr.simulate(jr.RepairProcess(WEAR, jr.Geometric(2.0)), jr.Design(3, 50.0), key=0)


def test_the_limit_on_events_is_stated(monkeypatch):
    monkeypatch.setattr(histories, "ATTEMPTS", histories.ATTEMPTS[:1])
    with pytest.raises(jr.ModelError, match="limit of 64 events"):
        jr.simulate(KIJIMA, jr.Design(10, 500.0), key=0)


def test_a_nan_and_a_fading_system_leave_the_others_of_a_batch_alone():
    model = jr.RepairProcess(jr.Gompertz(1.0, 0.5))
    layout, agenda = Layout.of(model), make_plan(model, jr.Design(1, failures=10)).agenda()
    values, keys = (
        np.array([[1.0, 0.5], [np.nan, 0.5], [1e-9, -0.5]]),
        jax.random.split(as_key(key_words(0)), 1),
    )
    paths = jax.vmap(lambda x: run_systems(layout.build(x), agenda, keys, keys, 16))(values)
    assert paths.outcome[:, 0].tolist() == [Outcome.FINISHED, Outcome.UNDEFINED, Outcome.EXHAUSTED]
    assert paths.listed.sum(axis=(1, 2)).tolist() == [10, 0, 0]


def test_the_design_of_a_fleet_keeps_all_but_its_failures():
    table = {
        "system": [1, 1, 1, 1, 1, 2, 2, 2],
        "time": [0.4, 1.0, 1.5, 2.0, 3.0, 0.5, 0.9, 1.7],
        "event": ["failure", "entry", "failure", "pm", "end", "failure", "pm", "failure"],
        "load": [0, 0, 0, 1, 1, 2, 2, 2],
        "cost": [5, 0, 7, 1, 0, 3, 1, 4],
    }
    model = jr.RepairProcess(
        WEAR, jr.KijimaII(0.5), pm={"pm": jr.ARA()}, covariates={"load": 0.1}, unobserved="recorded"
    )
    new = jr.simulate(model, jr.Design.from_fleet(jr.Fleet.from_frame(table)), key=0).to_frame()
    first, second = new[new.system == 1], new[new.system == 2]
    assert first.time[first.time <= 1].tolist() == [0.4, 1.0]
    planned = first[first.event != "failure"]
    assert planned.event.tolist() == ["entry", "change", "pm", "end"]
    assert planned.time.tolist() == [1.0, 1.5, 2.0, 3.0]
    assert (first.load == (first.time > 1.5)).all()
    assert (second.event == "failure").sum() == 2
    assert second.event.iloc[-1] == "failure"
    assert "cost" not in new


def test_an_end_row_at_the_last_failure_stops_the_design_at_that_count():
    fleet = jr.Fleet.from_times([[0.5, 2.0], [1.0, 1.5, 3.0], [1.0]], end=[2.0, 3.0, 4.0])
    design = jr.Design.from_fleet(fleet)
    assert repr(design) == "Design(3 systems, horizon 4 for 1, failures 2 to 3 for 2)"
    again = jr.simulate(KIJIMA, design, key=0)
    assert counts(again)[:2].tolist() == [2, 3]
    assert again.kind[again.offsets[1:] - 1].tolist() == [1, 1, 0]


def test_a_design_prints_its_policies():
    design = jr.Design(2, 5.0, maintenance={"pm": [jr.Periodic(2), jr.AtTimes(np.arange(1, 99))]})
    assert "pm Periodic(period=2, first=2), pm AtTimes(times=[1, 2, ..., 97, 98])" in repr(design)


@pytest.mark.slow
def test_a_continuation_draws_the_frailty_given_the_past():
    model = jr.RepairProcess(jr.Exponential(1.0), frailty=jr.GammaFrailty(0.5))
    past = jr.Fleet.from_times([[0.1, 0.3, 0.5, 0.7]] * 2000, end=1.0)
    later = jr.simulate(model, continuation(past, 2.0), key=0)
    assert (later.end == 3).all()
    assert_mean(counts(later) - 4, 2 * (2 + 4) / (2 + 1))


# Maintenance policies

NEVER_FAILS = jr.RepairProcess(jr.Exponential(1e-12), pm={"a": jr.ARA(0.5), "b": jr.Perfect()})
MAINTAINED = jr.RepairProcess(WEAR, jr.KijimaII(0.9), pm={"pm": jr.ARA(0.5)})


def events(model, design):
    table = jr.simulate(model, design, key=0).to_frame()
    return list(zip(table.system, table.time.round(9), table.event, strict=True))


def test_timed_policies_act_by_system_and_together():
    maintenance = {"b": jr.AtTimes([[1.0, 2.5], []]), "a": jr.Periodic([1.0, 2.0], first=[1, 0.5])}
    assert events(NEVER_FAILS, jr.Design(horizon=3.0, maintenance=maintenance)) == [
        *[(1, 1, "a"), (1, 1, "b"), (1, 2, "a"), (1, 2.5, "b"), (1, 3, "end")],
        *[(2, 0.5, "a"), (2, 2.5, "a"), (2, 3, "end")],
    ]


def test_a_period_that_is_no_binary_fraction_is_never_skipped_or_doubled():
    found = events(NEVER_FAILS, jr.Design(1, 2.1, maintenance={"a": jr.Periodic(0.1)}))
    assert [time for _, time, _ in found] == [k / 10 for k in range(1, 22)]


def at_each_row(model, history):
    states = model._states(history)[1]
    log_intensity, compensator = jax.vmap(model._spell)(states, history)
    return jax.vmap(model._virtual_age)(states, history), jnp.exp(log_intensity), compensator


@pytest.mark.parametrize(
    ("policy", "measure", "level"),
    [
        (jr.AtVirtualAge(0.8), 0, 0.8),
        (jr.AtIntensity(2.0), 1, 2.0),
        (jr.AtFailureProbability(0.3), 2, -np.log(0.7)),
    ],
)
def test_a_threshold_is_met_at_each_maintenance_and_never_passed(policy, measure, level):
    fleet = jr.simulate(MAINTAINED, jr.Design(10, 5.0, maintenance=policy), key=0)
    values = map_rows(at_each_row, MAINTAINED, MAINTAINED._encode(fleet))[measure]
    assert (fleet.kind == 2).sum() > 20
    np.testing.assert_allclose(values[fleet.kind == 2], level, rtol=1e-9)
    assert values.max() < level * (1 + 1e-9)


def test_the_failure_probability_runs_on_over_a_covariate_change():
    model = jr.RepairProcess(jr.Exponential(1e-9), pm={"pm": jr.ARA()}, covariates={"z": np.log(2)})
    design = jr.Design(
        1, 3.0, covariates={"z": jr.Steps([1.0], [0, 1])}, maintenance=jr.AtFailureProbability(3e-9)
    )
    assert [time for _, time, _ in events(model, design)] == pytest.approx([1, 2, 3])


def test_maintenance_that_cannot_help_is_named():
    model = jr.RepairProcess(WEAR, pm={"pm": jr.Minimal()})
    with pytest.raises(jr.ModelError, match="due again as soon as it is done"):
        jr.simulate(model, jr.Design(1, 3.0, maintenance=jr.AtVirtualAge(1.0)), key=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jr.Design(horizon=1.0), "how many systems"),
        (lambda: jr.Design(0, 1.0), "whole number"),
        (lambda: jr.Design(2, [1.0, 2.0, 3.0]), "one for each of the 2 systems"),
        (lambda: jr.Design(2, [1.0, np.nan]), "System 2 .* horizon must be positive"),
        (lambda: jr.Design(2, failures=1.5), "whole number"),
        (lambda: jr.Design(2, 1.0, entry=1.0), "before the horizon"),
        (lambda: jr.Design(2, 1.0, pauses=[(0.5, 2.0)]), "pause must end"),
        (lambda: jr.Design(2, 1.0, covariates={"z": [1, np.nan]}), "finite"),
        (lambda: jr.Design(2, 1.0, maintenance={"pm": 2.0}), "policies by label"),
        (lambda: jr.Steps([2, 1], [0, 1, 2]), "increasing"),
        (lambda: jr.Steps([1], [0]), "needs 2 values"),
        (lambda: jr.Periodic(0), "positive"),
        (lambda: jr.AtFailureProbability(1), "between 0 and 1"),
        (lambda: jr.simulate(KIJIMA, jr.Design(2), 0), "never ends"),
        (lambda: jr.simulate(KIJIMA, jr.Design(2, 1, maintenance=jr.Periodic(1)), 0), "no effect"),
        (lambda: jr.simulate(NEVER_FAILS, jr.Design(2, 1, maintenance=jr.Periodic(1)), 0), "which"),
        (lambda: jr.simulate(jr.RepairProcess(WEAR, covariates=["z"]), jr.Design(2, 1), 0), "'z'"),
    ],
)
def test_a_bad_design_is_refused_with_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()
