"""Monte Carlo studies, simulated tests and expected information."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel._data.history import History, Records
from jaxrel._execution import shapes
from jaxrel._studies import summary

pytestmark = pytest.mark.thorough

POISSON = jr.RepairProcess(jr.Exponential(2.0))
FIVE_FAILURES = jr.Design(2, failures=5)
KIJIMA = jr.RepairProcess(jr.Weibull(1.0, 2.5), jr.KijimaII(0.5))


def mean_gap(model):
    return 1 / model.baseline.rate


def survival(model):
    return model.baseline.survival(jnp.array([0.1, 0.5]))


def unbiased(block):
    rate = (jnp.sum(block.records.failed) - 1) / jnp.sum(block.records.gap)
    return {"rate": (rate, rate / 2, rate * 2)}


def two_variants(block):
    failures = jnp.sum(block.records.failed)
    return {"b": {"count": failures}, "a": {"count": 2 * failures}}


def assert_near(row, name, expected):
    assert abs(row[name] - expected) < 4 * row[f"{name}_se"]


@pytest.fixture(scope="module")
def exact():
    """Ten exponential gaps: the estimate is 20 / Gamma(10), so every figure has a closed form."""
    return jr.study(
        POISSON,
        FIVE_FAILURES,
        replicates=6000,
        key=0,
        estimators={"mle": POISSON, "unbiased": unbiased},
        targets={"gap": mean_gap, "survival": survival},
        methods=["wald", "profile"],
    )


def test_every_figure_matches_its_closed_form(exact):
    row, law = exact.summary().loc["mle", "rate", "wald"], stats.invgamma(10, scale=20)
    mse, stretch = law.var() + (2 / 9) ** 2, np.exp(stats.norm.ppf(0.975) / np.sqrt(10))
    assert_near(row, "bias", 2 / 9)
    assert_near(row, "variance", law.var())
    assert_near(row, "mse", mse)
    assert_near(row, "relative_squared_error", mse / 4)
    assert_near(row, "coverage", law.cdf(2 * stretch) - law.cdf(2 / stretch))
    assert_near(row, "length", law.mean() * (stretch - 1 / stretch))
    assert row["bias_se"] == pytest.approx(law.std() / np.sqrt(6000), rel=0.1)
    assert row["normality_p"] < 1e-10
    assert (row["used"], row["failed"]) == (6000, 0)


def test_targets_and_estimators_stand_side_by_side(exact):
    table = exact.summary()
    assert_near(table.loc["mle", "gap", "wald"], "bias", 0.0)
    assert_near(table.loc["unbiased", "rate", "own"], "bias", 0.0)
    assert exact.truth["survival[1]"] == pytest.approx(np.exp(-1))
    rates = exact["mle"].estimates["rate"]
    np.testing.assert_allclose(exact.estimates["unbiased"]["rate"], 0.9 * rates, rtol=1e-7)
    np.testing.assert_allclose(exact.estimates["mle"]["survival[0]"], np.exp(-0.1 * rates))
    assert "6,000 converged" in repr(exact)
    assert "<table" in exact._repr_html_()


def test_profile_limits_lie_where_the_likelihood_has_dropped(exact):
    own = exact["mle"]
    ratio = own.intervals["profile"]["rate"] / own.estimates["rate"][:, None]
    np.testing.assert_allclose(20 * (ratio - 1 - np.log(ratio)), stats.chi2.ppf(0.95, 1), rtol=1e-4)


def assert_replicates_are_fits(model, design, replicates):
    study = jr.study(model, design, replicates=replicates, key=3)
    for replicate in range(replicates):
        fit = jr.fit(model, jr.simulate(model, design, key=3, replicate=replicate))
        assert study.status[replicate] == fit.status
        for name, values in study.estimates.items():
            assert values[replicate] == pytest.approx(fit.params[name], rel=1e-5)
        if fit.status == jr.Status.CONVERGED:
            limits = tuple(fit.interval(fit.free[0], method="wald"))
            assert study.intervals["wald"][fit.free[0]][replicate] == pytest.approx(limits, 1e-5)
    return study


def test_each_replicate_is_the_fit_of_its_own_simulation():
    """These likelihoods often have a second peak near q = 0, which a shorter search would miss."""
    model = jr.RepairProcess(jr.Weibull(1.0, 0.5), jr.KijimaII(0.02))
    study = assert_replicates_are_fits(model, jr.Design(4, failures=12), 200)
    assert list(study.summary().index) == ["scale", "shape", "q"]
    assert (study.failures == 48).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "design"),
    [
        (KIJIMA, jr.Design(10, 5.5)),
        (jr.RepairProcess(jr.Weibull(1.0, 2.5), jr.KijimaI(0.2)), jr.Design(40, 2.0)),
        (jr.BivariatePareto(1.4, 0.6, 0.5, scale=3.0, estimate_scale=True), jr.Design(20)),
    ],
)
def test_so_it_is_for_wider_fleets_and_for_an_estimate_at_an_edge(model, design):
    assert_replicates_are_fits(model, design, 100)


def test_draws_ignore_the_chunk_and_the_number_of_replicates(exact):
    fewer = jr.study(POISSON, FIVE_FAILURES, replicates=50, key=0, chunk=3)
    np.testing.assert_allclose(fewer.estimates["rate"], exact["mle"].estimates["rate"][:50], 1e-9)


def test_other_values_and_keys_need_no_compilation(caplog):
    jr.study(POISSON, FIVE_FAILURES, replicates=10, key=0, chunk=3)
    with jax.log_compiles():
        jr.study(
            jr.RepairProcess(jr.Exponential(70.0)), FIVE_FAILURES, replicates=77, key=1, chunk=3
        )
    assert "Compiling" not in caplog.text


def test_replicates_with_no_failure_are_counted_and_not_averaged():
    study = jr.study(POISSON, jr.Design(2, 0.25), replicates=400, key=0)
    empty = study.failures == 0
    assert 100 < empty.sum() < 200
    assert (np.isnan(study.estimates["rate"]) == empty).all()
    row = study.summary().loc["rate"]
    assert row["failed"] == study.counts().loc["mle", "no maximum"] == empty.sum()
    assert row["mean"] == pytest.approx(2 * study.failures[~empty].mean())
    assert f"{empty.sum()} no maximum" in repr(study)


def test_an_explosion_marks_its_own_replicate_alone():
    model = jr.RepairProcess(jr.Exponential(1.0), jr.Geometric(2.0))
    study = jr.study(
        model, jr.Design(1, 1.0), replicates=300, key=0, estimators={"n": two_variants}
    )
    assert list(study.estimates) == ["n b", "n a"]
    exploded = study["n b"].status == -1
    assert 20 < exploded.sum() < 150
    np.testing.assert_array_equal(study["n b"].estimates["count"], study.failures)
    with pytest.raises(jr.ModelError, match="explosive"):
        jr.simulate(model, jr.Design(1, 1.0), key=0, replicate=int(exploded.argmax()))


@pytest.mark.slow
def test_a_wrong_model_is_judged_against_the_true_target():
    def expected(model):
        return model.baseline.cumulative_hazard(1.0)

    truth = jr.RepairProcess(jr.PowerLaw(1.0, 2.0))
    options = {"estimators": {"flat": POISSON}, "targets": {"H": expected}, "truth": {"rate": 2.0}}
    table = jr.study(truth, jr.Design(5, 2.0), replicates=1000, key=0, **options).summary()
    assert_near(table.loc["H"], "bias", 1.0)
    assert_near(table.loc["rate"], "bias", 0.0)


def test_a_design_may_be_drawn_for_each_replicate():
    def design(random):
        return jr.Design(horizon=np.full(3, random.uniform(1, 3)))

    def exposure(block):
        return {"time": jnp.sum(block.records.gap)}

    study = jr.study(POISSON, design, replicates=200, key=0, estimators={"e": exposure})
    assert stats.kstest(study.estimates["time"], stats.uniform(3, 6).cdf).pvalue > 1e-3
    assert study.failures.mean() == pytest.approx(2 * study.estimates["time"].mean(), rel=0.08)


def test_tiers_lose_no_row_of_a_skewed_fleet():
    random = np.random.default_rng(0)
    pilot, lengths = (np.ceil(random.pareto(1.5, (n, 3000))).astype(int) for n in (4, 20))
    tiers = shapes.plan_padding(pilot, split=True, chunk=3)
    assert len(tiers.blocks) == 3
    assert tiers.cells < shapes.plan_padding(pilot, split=False, chunk=3).cells / 20
    flat, time = lengths.ravel(), np.ones(lengths.sum())
    rows = History(time, time, time.astype(np.int32), time > 0, {})
    found = np.zeros(20)
    records = Records(rows, np.cumsum(flat) - flat, flat)
    for chosen, blocks in shapes.stacked(records, np.ones(lengths.shape), tiers):
        found[chosen] += sum(block.records.gap.sum(axis=(1, 2)) for block in blocks)[: len(chosen)]
    np.testing.assert_array_equal(found, lengths.sum(axis=1))


def test_a_missing_interval_is_a_miss():
    found = summary.coverage(np.array([[0, 2], [np.nan, np.nan], [2, 6], [0, 3]]), 1.0)
    assert (found["coverage"], found["length"], found["no_interval"]) == (0.5, 3.0, 1)


def test_the_progress_bar_counts_replicates(capsys):
    jr.study(POISSON, FIVE_FAILURES, replicates=77, key=0, chunk=3, progress=True)
    assert "/77" in capsys.readouterr().err


def test_simple_against_simple_matches_neyman_and_pearson():
    found = jr.power(POISSON, jr.RepairProcess(jr.Exponential(4.0)), FIVE_FAILURES, key=0)
    total = stats.gamma(10, scale=1 / 2).ppf(0.05)
    assert_near(vars(found), "critical_value", 2 * (10 * np.log(2) - 2 * total))
    assert_near(vars(found), "power", stats.gamma(10, scale=1 / 4).cdf(total))
    assert found.size == 0.05
    assert found.p_value(found.critical_value) == pytest.approx(0.05, abs=2e-4)


def test_a_composite_alternative_matches_the_exact_law():
    alternative = jr.Estimator(jr.RepairProcess(jr.Exponential(4.0)))
    found = jr.power(POISSON, alternative, FIVE_FAILURES, replicates=4000, key=0)
    ratios = stats.gamma(10, scale=0.1).ppf((np.arange(100_000) + 0.5) / 100_000)
    null, other = (20 * (x - 1 - np.log(x)) for x in (ratios, ratios / 2))
    assert_near(vars(found), "critical_value", np.quantile(null, 0.95))
    assert_near(vars(found), "power", np.mean(other > np.quantile(null, 0.95)))


def test_a_discrete_statistic_reports_the_size_it_attains():
    found = jr.power(POISSON, jr.RepairProcess(jr.Exponential(4.0)), jr.Design(2, 1.0), key=0)
    assert found.critical_value == pytest.approx(2 * (8 * np.log(2) - 4))
    assert found.size == pytest.approx(stats.poisson(4).sf(7), abs=0.009)


def test_expected_information_matches_the_closed_form():
    model = jr.RepairProcess(jr.PowerLaw(3.0, 2.0))
    found = jr.expected_information(model, jr.Design(4, 1.0), replicates=2000, key=0)
    error = np.abs(np.asarray(found) - [[4 / 3, 0], [0, 3]])
    assert found.free == ("rate", "shape")
    np.testing.assert_array_less(error, 4 * found.matrix_se + 1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": 0}, "whole number"),
        ({"methods": "exact"}, "methods must be"),
        ({"level": 95}, "between 0 and 1"),
        ({"targets": [mean_gap]}, "dict by name"),
        ({"targets": {"rate": mean_gap}}, "name of a parameter"),
        ({"estimators": {"a": 3}}, "must be a model"),
        ({"estimators": {"a": POISSON}, "fixed": ["rate"]}, "each Estimator"),
        ({"estimators": {"a": lambda block: 1.0}}, "must return a dict"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jr.study(POISSON, FIVE_FAILURES, key=0, **options)


@pytest.mark.slow
def test_a_real_fleets_model_covers_at_95_percent():
    model = jr.RepairProcess(
        jr.Weibull(1.0, 2.5),
        jr.ARA(0.3),
        pm={"service": jr.ARA(0.5), "overhaul": jr.ARA(0.8)},
        covariates={"load": 0.5},
        frailty=jr.GammaFrailty(0.3),
    )
    design = jr.Design(
        horizon=6.0,
        covariates={"load": np.linspace(-1, 1, 120)},
        maintenance={"service": jr.Periodic(2.0, first=1.0), "overhaul": jr.Periodic(2.0)},
    )
    table = jr.study(model, design, replicates=500, key=0).summary()
    assert len(table) == 7
    assert not table["failed"].any()
    np.testing.assert_allclose(table["coverage"], 0.95, atol=3 * np.sqrt(0.95 * 0.05 / 500))
