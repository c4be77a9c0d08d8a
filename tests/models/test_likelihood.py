"""Log-likelihoods at fixed parameters, against VAM 0.3.7, SurPyval 0.30 and second routes."""

import itertools

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as jr


def table(histories, **columns):
    rows = [(system, *row) for system, history in enumerate(histories) for row in history]
    system, time, event = map(np.array, zip(*rows, strict=True))
    extra = {name: np.array(values)[system] for name, values in columns.items()}
    return jr.Fleet.from_frame({"system": system, "time": time, "event": event, **extra})


F, END = "failure", "end"
TIMES, ENDS = [[2, 5, 6.5, 9], [3, 4, 8], []], [10, 8, 6]
D1 = table(
    [[(t, F) for t in times] + [(end, END)] for times, end in zip(TIMES, ENDS, strict=True)],
    z=[0.0, 1.0, 2.0],
    site=["a", "b", "c"],
)
D2 = table(
    [
        [(2, F), (4, "oil"), (5, F), (6.5, F), (8, "overhaul"), (9, F), (9.5, F), (10, END)],
        [(3, F), (4, "oil"), (7, F), (8, F)],
        [(4, "oil"), (6, END)],
    ]
)
WEIBULL, STEEP = jr.Weibull(5, 2), jr.Weibull(5, 3)


def process(repair=None, baseline=WEIBULL, **options):
    return jr.RepairProcess(baseline, repair, **options)


def two_types(repair, oil, overhaul):
    return process(repair, pm={"oil": oil, "overhaul": overhaul})


PEERS = [
    (D1, process(), -14.7441404715),
    (D1, process(jr.ARA(0.4, 1)), -14.3589637210),
    (D1, process(jr.KijimaI(0.6)), -14.3589637210),
    (D1, process(jr.ARA(0.4, 2)), -14.1459453375),
    (D1, process(jr.ARA(0.4)), -14.0738987723),
    (D1, process(jr.KijimaII(0.6), jr.PowerLaw(0.04, 2)), -14.0738987723),
    (D1, process(jr.Perfect()), -15.4616785512),
    (D1, process(jr.Reset()), -15.4616785512),
    (D1, process(jr.Reset(memory=1)), -15.4616785512),
    (D1, process(jr.Geometric(1.25)), -13.6244140855),
    (D1, process(jr.Geometric(1.25, pace="log")), -14.1068276537),
    (D1, process(jr.Geometric(1.25, jr.ARA(0.4, 1), pace="sqrt")), -14.8594258229),
    (D1, process(jr.Geometric(1.25, jr.ARA(0.4))), -15.0799773556),
    (D1, process(jr.Geometric(1.25, jr.ARA(0.4, 2), pace="log")), -14.0816042325),
    (D1, process(jr.ARA(0.4, 1), jr.InitialAge(WEIBULL, 1.5)), -14.8306939592),
    (D1, process(jr.ARA(0.4, 1), covariates={"z": 0.6}), -17.5047079881),
    (D1, process(jr.ARA(0.4, 1), covariates={"site": {"b": 0.6, "c": 1.2}}), -17.5047079881),
    (D1, process(jr.ARA(0.4), jr.Gompertz(0.1, 0.2)), -15.1660384113),
    (D1, process(jr.ARI(0.4, 1), STEEP), -16.0228737321),
    (D1, process(jr.ARI(0.4, 2), STEEP), -15.3443131306),
    (D1, process(jr.ARI(0.4), STEEP), -15.2250221424),
    (D2, two_types(jr.ARA(0.4, 2), jr.ARA(0.7), jr.ARA(0.5, 1)), -15.5899488662),
    (
        D2,
        two_types(jr.Geometric(1.25, jr.ARA(0.4, 3), pace="log"), jr.Reset(1), jr.Perfect()),
        -16.6384804376,
    ),
    (
        D2,
        two_types(
            jr.Geometric(1.25, jr.ARA(0.4, 1), pace="sqrt"),
            jr.Reset(),
            jr.Geometric(1.1, pace="log"),
        ),
        -15.6398016544,
    ),
]


@pytest.mark.parametrize(("fleet", "model", "expected"), PEERS)
def test_matches_vam_and_surpyval(fleet, model, expected):
    assert jr.log_likelihood(model, fleet) == pytest.approx(expected, abs=1e-9)


def test_jit_grad_and_vmap_apply_over_the_model():
    model = process(jr.KijimaII(0.6))
    assert jax.jit(jr.log_likelihood)(model, D1) == pytest.approx(-14.0738987723)
    values = jax.vmap(lambda q: jr.log_likelihood(process(jr.KijimaII(q)), D1))(
        np.array([0.0, 0.6, 1.0])
    )
    assert values == pytest.approx([-15.4616785512, -14.0738987723, -14.7441404715])
    step = [jr.log_likelihood(process(jr.KijimaII(0.6 + h)), D1) for h in (-1e-6, 1e-6)]
    slope = jax.grad(jr.log_likelihood)(model, D1).repair.q
    assert slope == pytest.approx(float(step[1] - step[0]) / 2e-6, rel=1e-6)


def test_a_shared_effect_equals_two_equal_ones():
    shared = two_types(jr.ARA(0.4), "failure", "failure")
    apart = two_types(jr.ARA(0.4), jr.ARA(0.4), jr.ARA(0.4))
    assert jr.log_likelihood(shared, D2) == pytest.approx(jr.log_likelihood(apart, D2))
    assert len(jax.tree.leaves(shared)) == 3


def by_hand(times, end, kept, z=1.0, skip=0):
    """Weibull(5, 2) where repair k keeps the share kept[k] of the age; `skip` spells unscored."""
    age, last, total = 0.0, 0.0, 0.0
    for k, time in enumerate([*times, end]):
        reached = age + time - last
        term = -z * (reached**2 - age**2) / 25
        if k < len(times):
            term += np.log(z * 2 * reached / 25)
            age, last = reached * kept[k], time
        total += term * (k >= skip)
    return total


def over_unseen_types(times, end, p, z=1.0):
    return sum(
        np.prod([1 - p if keeps else p for keeps in kept]) * np.exp(by_hand(times, end, kept, z))
        for kept in itertools.product([0, 1], repeat=len(times))
    )


def averaged(likelihood, law):
    def integrand(u):
        return likelihood(np.exp(u)) * law.pdf(np.exp(u)) * np.exp(u)

    return np.log(integrate.quad(integrand, -80, 8, points=[-3, 0, 2], epsabs=0, limit=300)[0])


def frailty_law(kind, variance):
    if kind is jr.GammaFrailty:
        return stats.gamma(1 / variance, scale=variance)
    return stats.lognorm(variance**0.5, scale=np.exp(-variance / 2))


@pytest.mark.parametrize("p", [0.0, 0.3, 1.0])
def test_brown_proschan_equals_the_sum_over_all_repair_types(p):
    expected = sum(
        np.log(over_unseen_types(*system, p)) for system in zip(TIMES, ENDS, strict=True)
    )
    assert jr.log_likelihood(process(jr.BrownProschan(p)), D1) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("kind", [jr.GammaFrailty, jr.LogNormalFrailty])
@pytest.mark.parametrize("variance", [0.05, 0.6, 3.0])
def test_frailty_equals_numerical_integration(kind, variance):
    expected = sum(
        averaged(lambda z, s=system: np.exp(by_hand(*s, [0.6] * 4, z)), frailty_law(kind, variance))
        for system in zip(TIMES, ENDS, strict=True)
    )
    model = process(jr.KijimaII(0.6), frailty=kind(variance))
    assert jr.log_likelihood(model, D1) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("kind", [jr.GammaFrailty, jr.LogNormalFrailty])
def test_frailty_is_smooth_down_to_no_variance(kind):
    def value(variance):
        return jr.log_likelihood(process(jr.KijimaII(0.6), frailty=kind(variance)), D1)

    both = jax.jit(jax.value_and_grad(value))
    at_zero, slope = both(0.0)
    assert at_zero == pytest.approx(-14.0738987723, abs=1e-9)
    for variance in (1e-6, 1e-4):
        assert (both(variance)[0] - at_zero) / variance == pytest.approx(float(slope), rel=1e-2)


def test_brown_proschan_with_frailty_equals_numerical_integration():
    law = frailty_law(jr.GammaFrailty, 0.6)
    expected = sum(
        averaged(lambda z, s=system: over_unseen_types(*s, 0.3, z), law)
        for system in zip(TIMES, ENDS, strict=True)
    )
    model = process(jr.BrownProschan(0.3), frailty=jr.GammaFrailty(0.6))
    assert jr.log_likelihood(model, D1) == pytest.approx(expected, abs=1e-7)


LATE = jr.Fleet.from_times([[2, 5, 6.5, 9]], end=10, entry=5)


def test_late_entry_is_exact_under_minimal_repair():
    expected = np.log(2 * 6.5 / 25) + np.log(2 * 9 / 25) - (100 - 25) / 25
    assert jr.log_likelihood(process(), LATE) == pytest.approx(expected)


def test_late_entry_with_an_unknown_state_is_refused_with_the_assumptions_on_offer():
    with pytest.raises(jr.DataError, match=r"system 1, row.*'recorded'.*'minimal'.*'renewed'"):
        jr.log_likelihood(process(jr.KijimaII()), LATE)


def test_each_assumption_about_unobserved_time_by_hand():
    def value(assumption, fleet=LATE, **options):
        return jr.log_likelihood(process(jr.KijimaII(0.6), unobserved=assumption, **options), fleet)

    kept = [0.6] * 4
    assert value("recorded") == pytest.approx(by_hand(TIMES[0], 10, kept, skip=2))
    assert value("renewed") == pytest.approx(by_hand([1.5, 4], 5, kept))
    unlisted = jr.Fleet.from_times([[6.5, 9]], end=10, entry=5)
    assert value("minimal", unlisted) == pytest.approx(by_hand([6.5, 9], 10, kept) + 1)

    law = frailty_law(jr.GammaFrailty, 0.6)
    whole = averaged(lambda z: np.exp(by_hand(TIMES[0], 10, kept, z)), law)
    earlier = averaged(lambda z: np.exp(by_hand([2, 5], 5, kept, z)), law)
    assert value("recorded", frailty=jr.GammaFrailty(0.6)) == pytest.approx(whole - earlier)


def test_a_covariate_that_changes_and_a_gap_by_hand():
    fleet = jr.Fleet.from_frame(
        {
            "system": [1] * 6,
            "time": [2, 3, 4, 6, 7, 8],
            "event": [F, "change", "pause", "resume", F, END],
            "load": [0, 0, 1, 1, 1, 1],
        }
    )
    exposure = (9 + np.exp(0.5) * (16 - 9 + 64 - 36)) / 25
    expected = np.log(4 / 25) + np.log(14 / 25) + 0.5 - exposure
    assert jr.log_likelihood(process(covariates={"load": 0.5}), fleet) == pytest.approx(expected)


def test_spells_keep_their_digits_at_a_huge_virtual_age():
    # With q = 3 the age reaches 1e19 times the spell, where H(end) - H(start) is exactly 0.
    fleet = jr.Fleet.from_gaps([np.ones(40)])
    ages = [(3 ** (k + 1) - 3) // 2 for k in range(40)]
    expected = sum(np.log(2e-19 * (age + 1)) - 1e-19 * (2 * age + 1) for age in ages)
    model = process(jr.KijimaII(3.0), jr.PowerLaw(1e-19, 2))
    assert jr.log_likelihood(model, fleet) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("frailty", [None, jr.GammaFrailty(0.5)])
def test_a_long_history_in_stretches_equals_the_plain_loop(frailty, monkeypatch):
    random, rows = np.random.default_rng(0), 2100
    events = random.choice([F, "oil", "overhaul"], rows, p=[0.9, 0.099, 0.001])
    fleet = jr.Fleet.from_frame({"time": random.exponential(size=rows).cumsum(), "event": events})
    model = process(
        jr.ARA(0.3, 2), pm={"oil": jr.KijimaII(0.99), "overhaul": jr.Perfect()}, frailty=frailty
    )
    history = model._encode(fleet).rows

    def value_and_slope():
        return jax.jit(jax.value_and_grad(lambda m: m.system_log_likelihood(history)))(model)

    assert model._splits(history)
    split = jax.tree.leaves(value_and_slope())
    monkeypatch.setattr(jr.RepairProcess, "_is_affine", False)
    np.testing.assert_allclose(split, jax.tree.leaves(value_and_slope()), rtol=1e-10)


def test_a_negative_intensity_has_likelihood_zero():
    assert jr.log_likelihood(process(jr.ARI(0.9), jr.Weibull(5, 0.5)), D1) == -np.inf


def test_unknown_maintenance_is_refused_with_the_ways_out():
    with pytest.raises(jr.DataError, match=r"row 2.*no effect to the event 'oil'.*Minimal"):
        jr.log_likelihood(process(), D2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jr.Weibull(scale=-1), "scale must be a positive number"),
        (lambda: jr.Weibull(shape=np.nan), "shape must be"),
        (lambda: jr.Weibull(shape="steep"), "shape must be"),
        (lambda: jr.KijimaII(-0.1), "q must be"),
        (lambda: jr.ARA(memory=0), "memory must be"),
        (lambda: jr.RepairProcess(jr.Weibull), r"call it: Weibull\(\)"),
        (lambda: process(jr.ARI(), pm={"pm": jr.ARA()}), "ARI cannot be combined"),
        (lambda: process(pm={"a": "b"}), "shares the effect of 'b'"),
        (lambda: jr.PiecewiseConstant([2, 1]), "increasing"),
        (lambda: jr.log_likelihood(WEIBULL, D1), "Wrap it"),
    ],
)
def test_an_ill_formed_model_is_refused(build, message):
    with pytest.raises(jr.ModelError, match=message):
        build()
