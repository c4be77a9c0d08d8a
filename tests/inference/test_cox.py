"""Regression with no assumed baseline, against R's survival and against plain loops."""

import numpy as np
import pytest
from fleets import kijima_times, with_columns
from scipy import optimize

import jaxrel as jr

TUMOURS = ["thiotepa", "number", "size"]
PWP, GAPS = {"by_failure": True}, {"by_failure": True, "clock": "gaps"}
REFERENCES = [
    ("cgd", "breslow", {}, [-1.122182, -0.030467], [0.309180, 0.014402], -329.32271),
    ("cgd", "efron", {}, [-1.120082, -0.030549], [0.309931, 0.014447], -329.19519),
    (
        "bladder",
        "breslow",
        {},
        [-0.459791, 0.171644, -0.042562],
        [0.258010, 0.061314, 0.075548],
        -453.24263,
    ),
    (
        "bladder",
        "efron",
        {},
        [-0.464687, 0.174960, -0.043660],
        [0.265561, 0.063041, 0.077616],
        -449.98064,
    ),
    (
        "bladder",
        "breslow",
        PWP,
        [-0.334295, 0.115653, -0.008051],
        [0.197064, 0.049913, 0.060124],
        -319.85912,
    ),
    (
        "bladder",
        "efron",
        PWP,
        [-0.333489, 0.119617, -0.008495],
        [0.204787, 0.051387, 0.061635],
        -315.99082,
    ),
    (
        "bladder",
        "breslow",
        GAPS,
        [-0.269521, 0.153533, 0.006840],
        [0.208076, 0.048890, 0.062217],
        -363.16022,
    ),
    (
        "bladder",
        "efron",
        GAPS,
        [-0.279005, 0.158046, 0.007415],
        [0.215624, 0.050940, 0.064333],
        -358.96849,
    ),
]


@pytest.mark.parametrize(("name", "ties", "options", "estimates", "errors", "height"), REFERENCES)
def test_r_survival(outside, name, ties, options, estimates, errors, height):
    names = TUMOURS if name == "bladder" else ["treated", "age"]
    fit = jr.cox(jr.read_csv(outside(name)), covariates=names, ties=ties, **options)
    assert [fit.params[x] for x in names] == pytest.approx(estimates, abs=1e-6)
    assert [fit.interval(x).standard_error for x in names] == pytest.approx(errors, abs=1e-6)
    assert fit.log_likelihood == pytest.approx(height, abs=1e-5)


def test_the_baseline_and_the_model_errors_of_r_survival(outside):
    fit = jr.cox(jr.read_csv(outside("cgd")), covariates=["treated", "age"], ties="breslow")
    errors = fit.summary(method="wald")["standard_error"]
    assert errors.tolist() == pytest.approx([0.013140, 0.261362], abs=1e-6)
    np.testing.assert_allclose(
        fit.baseline([100, 200, 300]), [0.317545, 0.646588, 1.327371], atol=1e-6
    )


LOAD, SITE = np.linspace(-1, 1, 30), np.resize(["east", "west"], 30)
TIMES = kijima_times(0, 30, rates=np.exp(0.7 * LOAD), horizon=2.5)
ENTRY = np.resize([0.0, 0.0, 0.8], 30)
FLEET = with_columns(jr.Fleet.from_times(TIMES, end=2.5, entry=ENTRY), load=LOAD, site=SITE)
FAILURES = [(i, time) for i, own in enumerate(TIMES) for time in own if time > ENTRY[i]]


def at_risk(i, time):
    return (time > ENTRY) & (SITE[i] == SITE)


def partial(coefficients, weights=None, drift=None):
    weights = np.ones(30) if weights is None else weights
    total = 0.0
    for k, (i, time) in enumerate(FAILURES):
        logs = LOAD * (coefficients[0] + (0 if drift is None else coefficients[1] * drift[k]))
        total += weights[i] * (logs[i] - np.log(np.sum((weights * np.exp(logs))[at_risk(i, time)])))
    return total


def estimate(weights=None):
    def score(value):
        return partial([value + 1e-4], weights) - partial([value - 1e-4], weights)

    return optimize.brentq(score, -3, 3)


@pytest.fixture(scope="module")
def fit():
    return jr.cox(FLEET, ["load"], strata="site")


def test_strata_and_late_entry_against_a_plain_loop(fit):
    assert fit.params["load"] == pytest.approx(estimate(), abs=1e-6)
    assert fit.log_likelihood == pytest.approx(partial([estimate()]))
    risks = np.exp(estimate() * (LOAD - 0.5))
    wanted = sum(
        1 / risks[at_risk(i, t)].sum() for i, t in FAILURES if SITE[i] == "west" and t <= 2
    )
    found = fit.baseline([2.0, 3.0], stratum="west", covariates={"load": 0.5})
    np.testing.assert_allclose(found, [wanted, np.nan], rtol=1e-6)


def test_the_robust_variance_sums_each_systems_influence(fit):
    slopes = [(estimate(1 + step) - estimate(1 - step)) / 0.02 for step in 0.01 * np.eye(30)]
    assert fit.interval("load").standard_error == pytest.approx(np.linalg.norm(slopes), rel=1e-4)
    assert fit.interval("load", side="upper").upper == pytest.approx(
        fit.interval("load", level=0.9).upper
    )


def test_proportionality_is_the_score_test_of_a_drift(fit):
    ranks = np.argsort(np.argsort([time for _, time in FAILURES])) / len(FAILURES)
    centre, steps = np.array([fit.params["load"], 0.0]), 1e-3 * np.eye(2)

    def score(at):
        return (
            np.array([partial(at + x, None, ranks) - partial(at - x, None, ranks) for x in steps])
            / 2e-3
        )

    information = np.array([score(centre - x) - score(centre + x) for x in steps]) / 2e-3
    wanted = score(centre) @ np.linalg.solve(information, score(centre))
    assert fit.proportionality(method="wald")["statistic"].tolist() == pytest.approx(
        [wanted] * 2, 1e-4
    )


@pytest.mark.slow
def test_the_robust_check_keeps_its_level_under_a_frailty_and_finds_a_drift():
    random = np.random.default_rng(0)

    def p_value(shapes):
        group, frailty = np.arange(150) % 2, random.gamma(1.0, size=150)
        times = [
            np.sort(random.random(random.poisson(3 * z)) ** (1 / shapes[x]))
            for z, x in zip(frailty, group, strict=True)
        ]
        fleet = jr.Fleet.from_times(times, end=random.uniform(1.0, 1.001, 150))
        return jr.cox(with_columns(fleet, x=group), ["x"]).proportionality()["p_value"].iloc[-1]

    assert np.mean([p_value([1, 1]) < 0.1 for _ in range(300)]) == pytest.approx(0.1, abs=0.05)
    assert p_value([1, 2]) < 1e-3


def test_it_saves_and_ignores_the_unit_and_the_origin(fit, tmp_path):
    jr.save(fit, tmp_path / "cox.json")
    loaded = jr.load(tmp_path / "cox.json")
    assert str(loaded) == str(fit)
    assert loaded.baseline(1.0, stratum="east") == fit.baseline(1.0, stratum="east")
    table = FLEET.to_frame().eval("time = time * 3600").eval("load = 2000 + load / 1000")
    other = jr.cox(jr.Fleet.from_frame(table), ["load"], strata="site")
    assert other.params["load"] == pytest.approx(1000 * fit.params["load"])


def test_a_system_that_fails_twice_at_once_is_at_risk_once():
    with pytest.warns(UserWarning, match="same time|tied"):
        fleet = with_columns(jr.Fleet.from_times([[1, 1], [2]], end=3), x=[1, 0])
    # Two failures against one, between two systems that are always at risk.
    assert jr.cox(fleet, ["x"], ties="breslow").params["x"] == pytest.approx(np.log(2))
    with pytest.raises(jr.DataError, match="no time at risk"):
        jr.cox(fleet, ["x"], by_failure=True)


def test_an_estimate_at_infinity_says_so():
    fleet = with_columns(jr.Fleet.from_times([[1, 2], [1.5], []], end=3), x=[1, 1, 0])
    with pytest.warns(jr.FitWarning, match="'x' runs to infinity"):
        fit = jr.cox(fleet, ["x"])
    assert fit.status == jr.Status.NO_MAXIMUM
    assert np.isnan(fit.interval("x", method="wald").upper)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"covariates": ["site"], "strata": "site"}, r"absorbs 'site\[west\]'"),
        ({"covariates": ["load"], "clock": "gaps"}, 'unobserved="recorded"'),
        ({"covariates": ["weight"]}, "needs a column 'weight'"),
        ({"covariates": []}, "use mcf"),
        ({"covariates": ["load"], "ties": "exact"}, "ties must be"),
    ],
)
def test_what_cannot_be_estimated_is_refused(options, reason):
    with pytest.raises(ValueError, match=reason):
        jr.cox(FLEET, **options)


def test_a_level_of_one_system_has_a_robust_error_that_is_too_small_and_says_so():
    random = np.random.default_rng(0)
    times = [np.sort(random.uniform(0, 10, random.poisson(4))) for _ in range(60)]
    table = jr.Fleet.from_times(times, end=10).to_frame()
    table["odd"], table["half"] = 1.0 * (table.system == 2), 1.0 * (table.system > 30)
    fit = jr.cox(jr.Fleet.from_frame(table), ["odd", "half"])
    fit.interval("half")
    with pytest.warns(jr.FitWarning, match="odd rests in effect on only 1"):
        robust = fit.interval("odd").standard_error
    assert robust < 0.3 * fit.interval("odd", method="wald").standard_error
