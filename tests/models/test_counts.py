"""Counts per interval: their likelihood, their draws, their test and their mean function."""

import io

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrel as jr

HELICOPTER = jr.Fleet.from_counts(
    {"time": [62, 100, 187, 210, 350, 500], "count": [12, 6, 15, 3, 18, 16]}
)
MIXED = """system,start,time,count,event
1,1,2,1,
1,2,4,3,pm
1,5,7,,failure
1,7,9,,end
2,0,3,0,
2,3,6,2,
"""
WEIBULL = jr.Weibull(2.0, 1.5)
TUMOURS = ["thiotepa", "number", "size"]


def cumulative(age):
    return (np.asarray(age) / 2) ** 1.5


def test_grouped_crow_amsaa_and_its_test():
    fit = jr.fit(jr.RepairProcess(jr.PowerLaw()), HELICOPTER)
    assert fit.params == pytest.approx({"rate": 0.44585, "shape": 0.81361}, abs=1e-5)
    assert fit.log_likelihood == pytest.approx(-12.78346, abs=1e-5)
    test = jr.goodness_of_fit(fit)
    assert (test.statistic, test.degrees_of_freedom) == (pytest.approx(0.68797, abs=1e-5), 4)
    found = jr.residuals(fit)
    assert (found.observed.item(), found.expected.item(), found.rescaled.size) == (
        70,
        pytest.approx(70),
        0,
    )


@pytest.mark.parametrize(
    ("a", "shape", "coefficients", "frailty", "height"),
    [
        (-1.524979, 0.814688, [-0.790796, 0.258713, -0.029045], None, -964.37575),
        (
            -1.748763,
            0.832675,
            [-1.216768, 0.381973, -0.020623],
            jr.GammaFrailty(2.340693),
            -777.26159,
        ),
    ],
)
def test_the_likelihood_of_the_tumours(outside, a, shape, coefficients, frailty, height):
    covariates = dict(zip(TUMOURS, coefficients, strict=True))
    model = jr.RepairProcess(jr.PowerLaw(np.exp(a), shape), covariates=covariates, frailty=frailty)
    fleet = jr.Fleet.from_counts(outside("bladder_panel"))
    assert jr.log_likelihood(model, fleet) == pytest.approx(height, abs=1e-5)


@pytest.mark.slow
def test_the_fit_of_the_tumours(outside):
    model = jr.RepairProcess(jr.PowerLaw(), covariates=TUMOURS, frailty=jr.GammaFrailty())
    fit = jr.fit(model, jr.Fleet.from_counts(outside("bladder_panel")))
    wanted = [np.exp(-1.748763), 0.832675, 0.381973, -0.020623, -1.216768, 2.340693]
    assert [*fit.params.values()] == pytest.approx(wanted, abs=2e-6)
    # The counts come in bursts, which no frailty explains.
    test = jr.goodness_of_fit(fit, replicates=99)
    assert test.p_value == 0.01
    assert "bootstrap" in test.method


@pytest.mark.slow
def test_software_faults_that_run_out(outside):
    fit = jr.fit(jr.RepairProcess(jr.Gompertz()), jr.Fleet.from_counts(outside("tohma")))
    assert fit.log_likelihood == pytest.approx(-359.87773, abs=1e-5)


@pytest.mark.parametrize(
    ("estimator", "wanted"),
    [
        ("pseudo-likelihood", [1.714286, 3.659574, 6.674157, 6.674157]),
        ("likelihood", [2.017190, 4.075239, 5.567693, 6.708248]),
    ],
)
def test_the_mean_functions_of_the_tumours(outside, estimator, wanted):
    curve = jr.mcf(jr.Fleet.from_counts(outside("bladder_panel")), estimator=estimator)
    np.testing.assert_allclose(curve([12, 24, 36, 48]), wanted, atol=1e-6)


@pytest.mark.parametrize("estimator", ["likelihood", "pseudo-likelihood"])
def test_under_common_inspections_the_mean_function_is_the_mean_count(estimator):
    counts = np.random.default_rng(0).poisson([1, 2, 3], (60, 3))
    table = {"system": np.repeat(np.arange(60), 3), "time": [1, 2, 4] * 60, "count": counts.ravel()}
    found = jr.mcf(jr.Fleet.from_counts(table), estimator=estimator).interval([1, 3, 4, 5])
    totals = counts.cumsum(axis=1)
    np.testing.assert_allclose(found.estimate, [*totals.mean(axis=0), np.nan], rtol=1e-7)
    np.testing.assert_allclose(found.standard_error[:3], totals.std(axis=0) / 60**0.5, rtol=0.12)


def test_counts_mix_with_exact_times_maintenance_and_gaps():
    fleet = jr.Fleet.from_counts(io.StringIO(MIXED))
    assert (fleet.n_failures, fleet.exposure, fleet.entry.tolist()) == (7, 13, [1, 0])
    assert jr.Fleet.from_frame(fleet.to_frame()) == fleet
    model = jr.RepairProcess(WEIBULL, pm={"pm": jr.KijimaII(0.5)}, unobserved="minimal")
    means = cumulative([2, 4, 3, 6]) - cumulative([1, 2, 0, 3])
    wanted = stats.poisson.logpmf([1, 3, 0, 2], means).sum()
    wanted += np.log(0.75 * (5 / 2) ** 0.5) - (cumulative(7) - cumulative(3))
    assert jr.log_likelihood(model, fleet) == pytest.approx(wanted)


def test_draws_are_poisson_counts_and_a_bootstrap_keeps_the_inspections():
    model = jr.RepairProcess(WEIBULL)
    fleet = jr.simulate(model, jr.Design(500, 6.0, entry=1.0, inspections=[2.0, 4.0]), key=0)
    counts = fleet.counts.reshape(500, 4)
    assert np.isnan(counts[:, 0]).all()
    assert not fleet.kind.any()
    means = 500 * np.diff(cumulative([1, 2, 4, 6]))
    assert np.sum((counts[:, 1:].sum(axis=0) - means) ** 2 / means) < stats.chi2.isf(0.01, 3)
    again = jr.simulate(model, jr.Design.from_fleet(fleet), key=1)
    np.testing.assert_array_equal(again.time, fleet.time)
    assert again != fleet


@pytest.mark.slow
def test_a_mixed_design_is_drawn_as_it_was_watched():
    model = jr.RepairProcess(WEIBULL, pm={"pm": jr.Minimal()})
    drawn = jr.simulate(
        model, jr.Design.from_fleet(jr.Fleet.from_counts(io.StringIO(MIXED))), key=0
    )
    assert drawn.time[drawn.counts >= 0].tolist() == [2, 4, 3, 6]
    assert np.all((drawn.time[drawn.kind == 1] > 5) & (drawn.system_index[drawn.kind == 1] == 0))
    assert (drawn.kind == 1).any()


@pytest.mark.slow
def test_a_forecast_learns_each_frailty_from_the_counts():
    fleet = jr.Fleet.from_counts({"system": [1, 1, 2], "time": [2, 4, 4], "count": [5, 7, 0]})
    found = jr.forecast(jr.RepairProcess(WEIBULL, frailty=jr.GammaFrailty(0.5)), fleet, horizon=2)
    frailties = (1 + 0.5 * np.array([12, 0])) / (1 + 0.5 * cumulative(4))
    np.testing.assert_allclose(
        found.by_system()["estimate"], frailties * np.diff(cumulative([4, 6]))
    )


@pytest.mark.slow
def test_one_common_interval_gives_no_shape():
    fleet = jr.Fleet.from_counts({"system": [1, 2], "time": [5, 5], "count": [3, 4]})
    with pytest.warns(jr.FitWarning, match="first interval"):
        assert not jr.fit(jr.RepairProcess(jr.PowerLaw()), fleet).status.is_proper


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (
            lambda: jr.fit(jr.RepairProcess(WEIBULL, jr.KijimaII()), HELICOPTER),
            "when in it the failures",
        ),
        (lambda: jr.fit(jr.LEYP(WEIBULL), HELICOPTER), "needs the time of each"),
        (lambda: jr.fit(jr.TrendRenewal(WEIBULL), HELICOPTER), "needs the time of each"),
        (lambda: jr.trend_test(HELICOPTER), "needs the time of each"),
        (lambda: jr.cox(HELICOPTER, ["x"]), "needs the time of each"),
        (lambda: jr.mcf(HELICOPTER, method="poisson"), "only by= and estimator="),
        (lambda: jr.mcf(HELICOPTER).interval(100), "only one"),
        (lambda: jr.Design(2, inspections=[1.0], failures=3), "needs a horizon"),
        (
            lambda: jax.jit(lambda x: jr.log_likelihood(jr.LEYP(WEIBULL), x))(
                jr.pure.Events.from_fleet(HELICOPTER)
            ),
            "needs the time of each",
        ),
    ],
)
def test_whatever_needs_times_refuses_counts(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()


@pytest.mark.parametrize(
    ("column", "values", "reason"),
    [
        ("count", [1, -1], r"row 2 .* whole number"),
        ("count", [1, 0.5], r"row 2 .* whole number"),
        ("count", [None, 1], r"row 1 .* blank"),
        ("start", [0, 1], "cannot overlap"),
        ("time", [2, 2], r"row 2 .* no observed time"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_bad_table_is_refused_with_its_row(column, values, reason):
    table = {"system": [1, 1], "start": [0, 2], "time": [2, 4], "count": [1, 2]} | {column: values}
    with pytest.raises(jr.DataError, match=reason):
        jr.Fleet.from_counts(pd.DataFrame(table))


def test_other_names_and_dates():
    text = "Pump;From;To;Leaks\nA;01.01.2020;31.01.2020;2\nA;31.01.2020;01.03.2020;0\n"
    options = {"system": "Pump", "start": "From", "time": "To", "count": "Leaks"}
    fleet = jr.Fleet.from_counts(io.StringIO(text), in_service="2020-01-01", **options)
    assert (fleet.time.tolist(), fleet.counts.tolist()) == ([30, 60], [2, 0])
    with pytest.raises(jr.DataError, match="end= does not apply"):
        jr.Fleet.from_counts(io.StringIO(text), end=100, **options)
