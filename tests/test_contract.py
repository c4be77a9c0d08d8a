"""What holds for every model, over a spread of combinations of parts."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
import pytest
from own_parts import Crow, OnlyHazard, Shrink
from scipy import stats

import jaxrel as jr
from jaxrel._core.layout import Layout, values_of
from jaxrel._execution.objective import Objective
from jaxrel._runtime.flattening import flatten
from jaxrel._runtime.programs import Effort

SYSTEMS = 120
WEIBULL = jr.Weibull(2.0, 2.5)
SHAFT = jr.Weibull(3.0, 1.5)
LOAD = np.linspace(-1, 1, SYSTEMS)
SITE = np.resize(["east", "north", "west"], SYSTEMS)
ENTRY = np.resize([0.0, 1.0, 2.0], SYSTEMS)


class Case(NamedTuple):
    model: Any
    horizon: float | None = 5.0
    design: tuple = ()
    fixed: tuple = ()
    has_scale: bool = True  # without one, another unit of time gives another model
    systems: int = SYSTEMS


def case(model, horizon=5.0, fixed=(), has_scale=True, systems=SYSTEMS, **design):
    return Case(model, horizon, tuple(design.items()), fixed, has_scale, systems)


def with_knots(unit):
    return {
        "steps": process(jr.PiecewiseConstant([unit, 2 * unit], [0.3, 1.0, 2.0]), jr.Perfect()),
        "spline": process(jr.Spline([2.5 * unit, 5 * unit], [1, 0.5, 2.0], degree=2)),
        "spline, kijima": process(jr.Spline([3 * unit], [0.2, 1.0, 4.0]), jr.KijimaII(0.5)),
    }


process = jr.RepairProcess
QUICK = {
    "kijima": case(process(WEIBULL, jr.KijimaI(0.3)), 4.0),
    "everything": case(
        process(
            WEIBULL,
            jr.ARA(0.4),
            pm={"overhaul": jr.Perfect(), "service": "failure"},
            covariates={"load": 0.4},
            frailty=jr.GammaFrailty(0.3),
        ),
        covariates={"load": jr.Steps([2.5], np.stack([LOAD, -LOAD], axis=1))},
        maintenance={"overhaul": jr.AtTimes([3.5]), "service": jr.Periodic(1.5)},
    ),
    "late entry and levels": case(
        process(jr.Gompertz(0.5, 0.2), covariates={"site": {"north": 0.5, "west": -0.3}}),
        covariates={"site": SITE},
        entry=ENTRY,
        pauses=[(3.0, 3.5)],
    ),
    "intensity reduction": case(process(WEIBULL, jr.ARI(0.5, memory=2))),
    "own model": case(Crow(2.0, 1.6)),
}
SLOW = {
    **{
        type(law).__name__: case(process(law, jr.KijimaII(0.4)), has_scale=has_scale)
        for law, has_scale in [
            (jr.PowerLaw(0.2, 2.5), True),
            (jr.Chen(0.3, 0.8), False),
            (jr.BurrXII(1.5, 3.0), False),
            (jr.Gamma(0.5, 3.0), True),
            (jr.LogNormal(1.0, 0.5), True),
            (jr.LogLogistic(1.0, 4.0), True),
        ]
    },
    "generalized gamma": case(process(jr.GeneralizedGamma(0.8, 1.2, 1.5), jr.Perfect())),
    "alternating": case(process(jr.ParetoII(0.5, 1.5), jr.Alternating(0.5)), fixed=("c",)),
    "geometric": case(process(WEIBULL, jr.Geometric(1.1, jr.ARA(0.6, memory=2), pace="sqrt"))),
    "brown-proschan": case(process(WEIBULL, jr.BrownProschan(0.3))),
    "brown-proschan, frailty": case(
        process(WEIBULL, jr.BrownProschan(0.5), frailty=jr.GammaFrailty(0.3)),
        2.5,
        fixed=("p",),
        systems=30,
    ),
    "lognormal frailty, ARI": case(
        process(WEIBULL, jr.ARI(0.5), covariates={"load": 0.4}, frailty=jr.LogNormalFrailty(0.3)),
        covariates={"load": LOAD},
    ),
    "recorded past": case(
        process(WEIBULL, jr.KijimaII(0.5), frailty=jr.GammaFrailty(0.3), unobserved="recorded"),
        entry=ENTRY,
    ),
    "renewed at entry": case(process(WEIBULL, jr.KijimaII(0.5), unobserved="renewed"), entry=ENTRY),
    "observed degrees": case(process(WEIBULL, jr.ObservedDegree(a=2.0, b=3.0))),
    **{name: case(model) for name, model in with_knots(1.0).items()},
    "bathtub": case(process(jr.Sum(early=jr.Weibull(1, 0.5), wear=jr.Weibull(3.5, 4)))),
    "initial age": case(process(jr.InitialAge(jr.Weibull(0.3, 0.5), 0.03), jr.Perfect()), 20.0),
    "own parts": case(process(OnlyHazard(0.2, 2.5), Shrink(0.5))),
    "leyp": case(
        jr.LEYP(jr.PowerLaw(0.1, 1.3), alpha=1.0, covariates={"load": 0.4}),
        covariates={"load": LOAD},
        entry=ENTRY,
    ),
    "sheu-griffith": case(jr.SheuGriffith(jr.PowerLaw(0.5, 2.0), p=0.25, limit=12), None),
    "kijima mixture": case(process(WEIBULL, jr.KijimaMixture(0.4, 0.6)), 8.0),
    "accelerated": case(
        process(jr.LogLogistic(1.0, 4.0), jr.KijimaII(0.4), accelerated={"load": 0.4}),
        covariates={"load": jr.Steps([2.5], np.stack([LOAD, -LOAD], axis=1))},
    ),
    "trend-renewal": case(
        jr.TrendRenewal(WEIBULL, jr.Weibull(shape=1.8), covariates={"load": 0.4}),
        covariates={"load": LOAD},
    ),
    "counts": case(
        process(WEIBULL, covariates={"load": 0.4}, frailty=jr.GammaFrailty(0.3)),
        3.0,
        covariates={"load": LOAD},
        inspections=[1.0, 1.5, 2.0, 2.5],
    ),
    "scrapping": case(
        process(
            WEIBULL,
            jr.KijimaII(0.5),
            frailty=jr.GammaFrailty(0.5),
            terminal=jr.Terminal(jr.Weibull(6.0, 2.0), alpha=1.2),
        ),
        6.0,
    ),
    "causes, masked": case(
        jr.Causes(
            {"seal": process(WEIBULL, jr.KijimaII(0.4)), "shaft": process(SHAFT, jr.KijimaII(0.4))},
            age="shared",
            masked="unknown",
            masking=0.2,
        )
    ),
    "lifetime": case(
        jr.Lifetime(WEIBULL, accelerated={"load": 0.4}),
        3.0,
        covariates={"load": LOAD},
        entry=ENTRY / 2,
        inspections=[1.2, 1.6, 2.0, 2.5],
    ),
    "varying": case(
        jr.Varying(
            process(WEIBULL, jr.KijimaII(0.5)),
            covariates={"q": {"load": 0.8}},
            random={"scale": {"plant": 0.3, "system": 0.2}},
        ),
        covariates={"load": LOAD, "plant": np.arange(SYSTEMS) // 4},
    ),
    "varying shape": case(
        jr.Varying(process(WEIBULL), random={"shape": {"system": 0.3}}),
        4.0,
    ),
    "mixture": case(
        jr.Mixture(
            {"weak": process(jr.Weibull(1.2, 1.5)), "strong": process(SHAFT)},
            shares={"weak": 0.3, "strong": 0.5},
            immune=True,
        ),
        10.0,
    ),
}
NAMES = [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)]
every_case = pytest.mark.parametrize("name", NAMES)


def heights(layout, trials, events):
    """Each system's log-likelihood at each row of values."""
    return jax.vmap(lambda row: jr.log_likelihood(layout.build(row), events, per_system=True))(
        trials
    )


@pytest.mark.parametrize("name", SLOW)
def test_the_simulator_draws_from_the_likelihood(name):
    """The score has mean 0 at the truth. One unoptimised program, with no fit, keeps this quick."""
    given = (QUICK | SLOW)[name]
    design = jr.Design(given.systems, given.horizon, **dict(given.design))
    model = given.model._prepare(design.schedule)
    layout, values = Layout.of(model), values_of(model)
    steps = 1e-5 * np.diag(values)

    def scores():
        events = jr.pure.simulate(model, design, 1, rows=48)
        ahead, behind = heights(layout, values + np.vstack([steps, -steps]), events).reshape(
            2, len(steps), -1
        )
        return ahead - behind

    with jax.enable_x64():
        found = jax.jit(scores).lower().compile(Effort.LEAST.options)()
    if model._traits.grouped:
        found = np.reshape(found, (len(steps), -1, 4)).sum(axis=2)
    assert np.all(np.abs(np.sum(found, axis=1)) < 4 * np.linalg.norm(found, axis=1))


@functools.cache
def fitted(name):
    """The case, and its fit to a fleet drawn from it."""
    given = (QUICK | SLOW)[name]
    fleet = jr.simulate(
        given.model, jr.Design(given.systems, given.horizon, **dict(given.design)), key=1
    )
    return given, jr.fit(given.model, fleet, fixed=given.fixed)


@every_case
def test_the_truth_is_inside_the_likelihood_region_of_its_own_simulation(name):
    given, fit = fitted(name)
    assert fit.status.is_proper
    deviance = 2 * (fit.log_likelihood - float(jr.log_likelihood(given.model, fit.data)))
    assert 0 <= deviance < stats.chi2.isf(1e-3, len(fit.free))


@every_case
def test_padding_changes_nothing(name):
    problem = fitted(name)[1]._surface.problem
    x, records = fitted(name)[1]._surface.optimum.x * 0.95, problem.records
    padded, count = Objective(problem.layout, records), len(records.lengths)
    # More rows than are summed inside the scan, so this also takes the other route.
    padded.blocks = padded.parts = [records.block(np.arange(count), 100, count + 3)]
    np.testing.assert_allclose(
        flatten(padded.evaluator(problem.coordinates)(x)),
        flatten(problem.point(x)),
        rtol=1e-9,
        atol=1e-9,
    )


@every_case
def test_derivatives_match_differences(name):
    problem = fitted(name)[1]._surface.problem
    x = fitted(name)[1]._surface.optimum.x * 0.95
    at = problem.point(x)
    for index, step in enumerate(1e-6 * np.eye(x.size)):
        up, down = problem.point(x + step), problem.point(x - step)
        assert at.gradient[index] == pytest.approx((up.value - down.value) / 2e-6, 1e-5, 1e-5)
        bend = (up.gradient - down.gradient) / 2e-6
        np.testing.assert_allclose(at.hessian[index], bend, rtol=1e-5, atol=1e-4)


@every_case
def test_the_time_unit_shifts_the_maximum_by_its_jacobian(name):
    given, fit = fitted(name)
    if not given.has_scale:
        pytest.skip("the law has no scale parameter")
    table = fit.data.to_frame()
    for column in {"time", "entry"} & set(table):
        table[column] *= 3600.0
    model = with_knots(3600.0).get(name, given.model)
    other = jr.fit(model, jr.Fleet.from_frame(table), fixed=given.fixed)
    timed = np.sum((fit.data.kind == 1) & fit.data.observed) + np.sum(table["event"] == "scrapped")
    shift = timed * np.log(3600.0)
    assert other.log_likelihood + shift == pytest.approx(fit.log_likelihood, abs=1e-6)
    for unitless in {"shape", "q", "rho", "p", "load", "variance"} & set(fit.free):
        assert other.params[unitless] == pytest.approx(fit.params[unitless], rel=1e-5)
        assert other.standard_errors[unitless] == pytest.approx(fit.standard_errors[unitless], 1e-4)


@every_case
def test_save_then_load_is_exact(name, tmp_path):
    fit = fitted(name)[1]
    jr.save(fit, tmp_path / "fit.json")
    loaded = jr.load(tmp_path / "fit.json", classes=[Crow, OnlyHazard, Shrink])
    assert (loaded.params, loaded.data, loaded.status) == (fit.params, fit.data, fit.status)
    np.testing.assert_array_equal(loaded.covariance, fit.covariance)
    assert str(loaded) == str(fit)


@pytest.mark.slow
@every_case
def test_the_bootstrap_agrees_with_the_information(name):
    given, fit = fitted(name)
    # The inspections that would have followed the end of a life are on no record.
    unrecorded = fit.model._traits.final_event and fit.data.counts is not None
    design = jr.Design(given.systems, given.horizon, **dict(given.design)) if unrecorded else None
    precise = min(fit.free, key=lambda x: fit.standard_errors[x] / abs(fit.params[x]))
    spread = (
        jr.bootstrap(fit, replicates=100, key=0, design=design).interval(precise).standard_error
    )
    assert spread == pytest.approx(fit.standard_errors[precise], rel=0.35)


@pytest.mark.slow
@every_case
def test_the_pure_functions_give_what_the_host_does(name):
    given, fit = fitted(name)
    design, rows = (
        jr.Design(given.systems, given.horizon, **dict(given.design)),
        int(np.diff(fit.data.offsets).max()),
    )
    events = jr.pure.simulate(given.model, design, 1, rows=rows + 1)
    assert not events.overflowed.any()
    np.testing.assert_allclose(events.to_fleet().time, fit.data.time, rtol=1e-9)
    found = jax.jit(lambda events: jr.pure.fit(given.model, events, given.fixed))(events)
    assert (found.status, found.free) == (fit.status, fit.free)
    assert found.params == pytest.approx(fit.params, rel=1e-5)
    np.testing.assert_allclose(found.covariance, fit.covariance, rtol=1e-4, atol=1e-9)
