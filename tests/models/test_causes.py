"""Several causes, against closed forms, plain loops and outside values."""

import by_hand
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel._core.layout import params_of

process = jr.RepairProcess
A, B = jr.Weibull(2.0, 2.5), jr.Weibull(3.0, 1.4)
LAWS = {"a": by_hand.weibull(2.0, 2.5), "b": by_hand.weibull(3.0, 1.4)}
HISTORIES = [
    [(1.0, "a"), (1.5, "b"), (2.0, "pm"), (2.5, "a"), (3.5, "b"), (4.0, "end")],
    [(0.5, "b"), (2.2, "a"), (3.0, "end")],
    [(2.0, "end")],
]
MASKED = [[(1.0, "a"), (1.5, "ab"), (2.5, "b"), (3.0, "ab"), (4.0, "end")], [(2.0, "end")]]


def kijima(a=0.3, b=0.6, pm=None, **options):
    causes = {"a": process(A, jr.KijimaII(a), pm=pm), "b": process(B, jr.KijimaII(b))}
    return jr.Causes(causes, **options)


def poisson(**options):
    return jr.Causes({"a": process(A), "b": process(B)}, **options)


def both(share):
    return dict.fromkeys("ab", share)


@pytest.mark.parametrize(
    ("options", "histories", "kept"),
    [
        (
            {"pm": {"pm": jr.KijimaII(0.2)}},
            HISTORIES,
            {"a": {"a": 0.3}, "b": {"b": 0.6}, "pm": {"a": 0.2}},
        ),
        (
            {"pm": {"pm": jr.KijimaII(0.2)}, "age": "shared"},
            HISTORIES,
            {"a": both(0.3), "b": both(0.6), "pm": both(0.2)},
        ),
        (
            {"b": 0.3, "age": "shared", "masked": "ab"},
            MASKED,
            dict.fromkeys(["a", "b", "ab"], both(0.3)),
        ),
        (
            {"masked": "ab", "masked_repair": jr.KijimaII(0.9)},
            MASKED,
            {"a": {"a": 0.3}, "b": {"b": 0.6}, "ab": both(0.9)},
        ),
    ],
    ids=["own", "shared", "shared, masked", "own, masked"],
)
def test_the_likelihood_is_that_of_a_plain_loop(options, histories, kept):
    found = [by_hand.failures(own, LAWS, kept) for own in histories]
    value = jr.log_likelihood(kijima(**options), by_hand.fleet_of(histories))
    assert value == pytest.approx(sum(logs - exposure for logs, _, exposure in found), abs=1e-10)


def test_one_frailty_and_scrapping_tie_the_causes_together():
    histories = [[*HISTORIES[1][:2], (2.6, "scrapped")], MASKED[1], [(1.0, "b"), (5.0, "end")]]
    causes = {
        "a": process(A, jr.KijimaII(0.3), covariates={"load": 0.4}),
        "b": process(B, jr.KijimaII(0.6), covariates={"load": -0.2}),
    }
    terminal = jr.Terminal(jr.Weibull(5.0, 2.0), alpha=1.4)
    model, loads = jr.Causes(causes, frailty=jr.GammaFrailty(0.8), terminal=terminal), [1, 0, -2]
    wanted = 0.0
    for own, load in zip(histories, loads, strict=True):
        factors = {"a": np.exp(0.4 * load), "b": np.exp(-0.2 * load)}
        found = by_hand.failures(own, LAWS, {"a": {"a": 0.3}, "b": {"b": 0.6}}, factors)
        wanted += by_hand.joint(own, found, by_hand.weibull(5.0, 2.0), 0.8, 1.4)
    assert jr.log_likelihood(model, by_hand.fleet_of(histories, load=loads)) == pytest.approx(
        wanted
    )


@pytest.mark.slow
def test_causes_with_something_unseen_of_their_own_are_each_fitted_apart():
    parts = {
        "a": process(A, jr.BrownProschan(0.4), pm={"pm": jr.Perfect()}),
        "b": process(B, frailty=jr.GammaFrailty(0.5), pm={"pm": jr.Minimal()}),
    }
    wanted = 0.0
    for name, part in parts.items():
        own = [[row for row in rows if row[1] in (name, "pm", "end")] for rows in HISTORIES]
        wanted += jr.log_likelihood(part, by_hand.fleet_of(own))
    assert jr.log_likelihood(jr.Causes(parts), by_hand.fleet_of(HISTORIES)) == pytest.approx(wanted)
    fleet = jr.simulate(jr.Causes(parts), jr.Design(3000, 3.0), key=0)
    for cause in parts:
        found = jr.residuals(jr.Causes(parts), fleet, cause=cause)
        assert abs(found.martingale.sum()) < 3 * np.sqrt(found.expected.sum())


@pytest.mark.slow
def test_lifetimes_as_causes_are_competing_risks():
    model = jr.Causes(
        {"a": jr.Lifetime(jr.Exponential(1.0)), "b": jr.Lifetime(jr.Exponential(3.0))}
    )
    fleet = jr.simulate(model, jr.Design(2000, 0.4), key=0)
    counts = np.array([np.sum(fleet.columns["cause"] == cause) for cause in "ab"])
    assert np.diff(fleet.offsets).max() == 1
    assert stats.binomtest(int(counts[0]), 2000, (1 - np.exp(-1.6)) / 4).pvalue > 0.01
    np.testing.assert_allclose([*jr.fit(model, fleet).params.values()], counts / fleet.exposure)


def test_the_compressor_with_its_masked_rows(outside):
    fleet = jr.read_csv(outside("offshore_compressor"), cause="cause")
    model = jr.Causes({"1": process(jr.Weibull()), "2": process(jr.Weibull())}, masked="masked")
    fit = jr.fit(model, fleet)
    wanted = {"1.scale": 39.01395, "1.shape": 0.993105, "2.scale": 53.43941, "2.shape": 1.105217}
    assert fit.params == pytest.approx(wanted, rel=2e-6)
    assert fit.log_likelihood == pytest.approx(-396.40386, abs=1e-5)
    assert "masking={'masked': 0.058}" in repr(fit.model)  # 5 of 86, for simulations


@pytest.mark.slow
def test_the_compressor_without_them(outside):
    table = pd.read_csv(outside("offshore_compressor")).query("cause != 'masked'")
    model = jr.Causes({1: process(jr.Weibull()), 2: process(jr.Weibull())})
    fit = jr.fit(model, jr.Fleet.from_frame(table, cause="cause"))
    assert [*fit.params.values()] == pytest.approx([43.16746, 1.004023, 59.41493, 1.122617], 2e-6)


@pytest.fixture(scope="module")
def loaders(outside):
    def labelled(letter):
        table = pd.read_csv(outside("lhd_subsystems"))
        table["cause"] = np.where(table["cause"].str.contains(letter, na=False), letter, "other")
        return jr.Fleet.from_frame(table, cause="cause", ties="keep")

    return labelled


@pytest.mark.slow
@pytest.mark.parametrize(
    ("repair", "wanted"),
    [(jr.Minimal(), [252.8620, 1.301163]), (jr.KijimaII(), [291.2723, 2.273126, 0.652970])],
)
def test_the_engines_of_the_loaders(loaders, repair, wanted):
    model = jr.Causes({"E": process(jr.Weibull(), repair), "other": process(jr.Weibull())})
    estimates = [*jr.fit(model, loaders("E")).params.values()]
    assert estimates[: len(wanted)] == pytest.approx(wanted, rel=1e-5)


def test_the_term_of_the_engines_under_a_shared_age(loaders):
    # A constant rate for the other causes does not feel the age, and has a closed form.
    fleet, repair = loaders("E"), jr.KijimaII(0.890073)
    causes = {
        "E": process(jr.Weibull(260.4138, 1.641152), repair),
        "other": process(jr.Exponential(0.01), repair),
    }
    others = np.sum(fleet.columns["cause"] == "other") * np.log(0.01) - 0.01 * fleet.exposure
    value = jr.log_likelihood(jr.Causes(causes, age="shared", shared="q"), fleet)
    assert value - others == pytest.approx(-286.33974, abs=1e-5)


@pytest.mark.parametrize(
    ("cause", "means", "errors"),
    [("E", [6, 14.33333], [0.47140, 0.72008]), ("H", [3.66667, 11.33333], [1.44016, 1.65552])],
)
def test_the_mean_functions_of_the_loaders(loaders, cause, means, errors):
    fleet, ages = loaders(cause), [1000, 2000]
    found = jr.mcf(fleet, cause=cause).interval(ages)
    np.testing.assert_allclose([found.estimate, found.standard_error], [means, errors], atol=1e-5)
    curves = jr.mcf(fleet, by="cause")
    np.testing.assert_allclose(sum(curve(ages) for curve in curves.values()), jr.mcf(fleet)(ages))
    with pytest.raises(jr.DataError, match="not independent"):
        curves.test()


def test_shared_parameters_appear_once_and_save(tmp_path):
    causes = {
        name: process(jr.Weibull(scale, 2.0), jr.KijimaII(0.4), covariates={"site": {"n": 0.3}})
        for name, scale in {"a": 1.0, "b": 3.0}.items()
    }
    model = jr.Causes(causes, shared=["shape", "site"], masked={"?": ["a", "b"]}, age="shared")
    assert [*params_of(model)] == ["a.scale", "shape", "q", "site[n]", "b.scale"]
    assert params_of(model.causes["b"]) == params_of(causes["b"])
    jr.save(model, tmp_path / "model.json")
    assert repr(jr.load(tmp_path / "model.json")) == repr(model)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: jr.Causes({"a": process(A)}), "two or more"),
        (lambda: jr.Causes({"a": process(A), "b": B}), "must be a RepairProcess"),
        (lambda: jr.Causes({"a": process(A), "A": process(B)}), "more than case"),
        (lambda: kijima(shared="q"), "0.3 for 'a' and 0.6 for 'b'"),
        (lambda: kijima(shared="rho"), "no parameter of two or more"),
        (lambda: kijima(age="shared", masked="ab"), "a masked repair must do one thing"),
        (lambda: kijima(masked={"ab": ["a", "c"]}), "two or more of the causes"),
        (lambda: kijima(masked="ab", masking=0.1), "which cause's age"),
        (lambda: poisson(masked="ab", masking=1.5), "at most 1"),
        (lambda: poisson(masked_repair=jr.Minimal()), "needs masked="),
        (lambda: poisson()._of_cause("c"), "no cause 'c'"),
        (
            lambda: jr.Causes({"a": process(A, jr.BrownProschan()), "b": process(B)}, age="shared"),
            "cannot share an age",
        ),
        (
            lambda: jr.Causes({"a": process(A, terminal=jr.Terminal(B)), "b": process(B)}),
            "whole system",
        ),
        (
            lambda: jr.Causes(
                {
                    "a": process(A, covariates=["x"], origin={"x": 5}),
                    "b": process(B, covariates=["x"]),
                }
            ),
            "same origin",
        ),
    ],
)
def test_an_unsound_model_is_refused(build, reason):
    with pytest.raises(jr.ModelError, match=reason):
        build()


def test_labels_that_cannot_be_scored_are_refused():
    fleet = by_hand.fleet_of(MASKED)
    with pytest.raises(jr.DataError, match=r"row 2 .* unknown which cause's age"):
        jr.fit(kijima(masked="ab"), fleet)
    with pytest.raises(jr.DataError, match="pass masked='ab'"):
        jr.fit(poisson(), fleet)
    with pytest.raises(jr.DataError, match="needs a column 'cause'"):
        jr.fit(poisson(), jr.Fleet.from_times([1, 2]))
    traced = jax.jit(lambda events: jr.log_likelihood(kijima(masked="ab"), events))
    assert np.isnan(traced(jr.pure.Events.from_fleet(fleet)))


def test_draws_have_the_mean_count_of_each_label():
    fleet = jr.simulate(poisson(masked="ab", masking=0.25), jr.Design(500, 3.0), key=0)
    means = 500 * np.array([LAWS[cause][1](3.0) for cause in "ab"])
    wanted = np.append(0.75 * means, 0.25 * means.sum())
    seen = np.array([np.sum(fleet.columns["cause"] == label) for label in ("a", "b", "ab")])
    assert np.sum((seen - wanted) ** 2 / wanted) < stats.chi2.isf(0.01, 3)
    assert seen.sum() == fleet.n_failures


def test_the_spares_of_one_poisson_cause():
    fleet = by_hand.fleet_of(MASKED)
    found = jr.forecast(poisson(masked="ab"), fleet, horizon=2.0, cause="b")
    mean = np.sum(LAWS["b"][1](fleet.end + 2) - LAWS["b"][1](fleet.end))
    assert found.total.estimate == pytest.approx(mean)
    assert found.spares(0.9) == stats.poisson.ppf(0.9, mean)


@pytest.mark.slow
def test_a_forecast_of_one_cause_feels_the_repairs_of_the_other():
    model, new = kijima(age="shared"), by_hand.fleet_of([[(1e-9, "end")]])
    drawn = jr.simulate(model, jr.Design(8000, 6.0), key=0)
    counts = np.bincount(drawn.system_index, drawn.columns["cause"] == "a")
    found = jr.forecast(model, new, horizon=6.0, cause="a")
    assert found.total.estimate == pytest.approx(counts.mean(), abs=4 * counts.std() / 8000**0.5)
    assert found.total.standard_error == pytest.approx(counts.std(), rel=0.06)
    soon = np.bincount(drawn.system_index, (drawn.columns["cause"] == "a") & (drawn.time < 2)) == 0
    assert found.survival(2.0)["estimate"].item() == pytest.approx(soon.mean(), abs=0.02)


@pytest.mark.slow
def test_residuals_by_cause_allow_for_a_frailty_and_for_masks():
    model = kijima(b=0.3, age="shared", masked="ab", masking=0.3, frailty=jr.GammaFrailty(0.7))
    fleet = jr.simulate(model, jr.Design(2000, 5.0), key=0)
    for cause in "ab":
        found = jr.residuals(model, fleet, cause=cause)
        assert found.observed.sum() == np.sum(fleet.columns["cause"] == cause)
        assert abs(found.martingale.sum()) < 3 * np.sqrt(found.expected.sum())
    curve = jr.mcf(fleet, cause="a").interval([2.0, 5.0], level=0.99)
    fitted = jr.fitted_mcf(model, fleet, times=[2.0, 5.0], cause="a")
    assert np.all((curve.lower < fitted) & (fitted < curve.upper))


@pytest.mark.slow
def test_a_study_of_two_causes_with_a_covariate_and_scrapping_covers():
    causes = {
        "a": process(A, jr.KijimaII(0.4), covariates={"load": 0.4}),
        "b": process(jr.Weibull(2.5, 3.0), jr.KijimaII(0.4), covariates={"load": 0.4}),
    }
    terminal = jr.Terminal(jr.Weibull(7.0, 2.0), alpha=1.0)
    model = jr.Causes(causes, shared=["q", "load"], frailty=jr.GammaFrailty(0.5), terminal=terminal)
    design, replicates = jr.Design(100, 6.0, covariates={"load": np.linspace(-1, 1, 100)}), 200
    study = jr.study(model, design, replicates=replicates, key=0, methods=("wald",))
    assert (study.status == jr.Status.CONVERGED).all()
    truth, limits = params_of(model), study.intervals["wald"]
    covered = {
        x: np.mean((limits[x][:, 0] <= truth[x]) & (truth[x] <= limits[x][:, 1])) for x in truth
    }
    print(covered)
    assert covered == pytest.approx(
        dict.fromkeys(truth, 0.95), abs=3 * (0.0475 / replicates) ** 0.5
    )
