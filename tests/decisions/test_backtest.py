import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as jr
from jaxrel._forecast.holdout import split
from jaxrel._forecast.scores import Curve, log_chances
from jaxrel._future.in_service import leaving_ages

CONSTANT = jr.RepairProcess(jr.Exponential())
TIMES = {"a": [1, 2, 4, 6, 7, 9], "b": [3, 8.5], "c": [], "d": [9.5]}
FLEET = jr.Fleet.from_times(TIMES, end=10, entry={"a": 0, "b": 0, "c": 0, "d": 7})


def test_a_constant_rate_is_scored_as_by_hand():
    found = jr.backtest({"flat": CONSTANT}, FLEET, holdout=4)
    row, mean = found.summary().loc["flat"], 5 / 18 * 4
    assert list(row.index) == ["observed", "estimate", "lower", "upper", "log_score", "area"]
    assert (row.observed, row.estimate, row.area) == pytest.approx((3, 3 * mean, 0.5))
    assert row.log_score == pytest.approx(stats.poisson.logpmf([2, 1, 0], mean).sum())
    assert (row.lower, row.upper) == pytest.approx(stats.nbinom.interval(0.95, 5, 0.6), abs=1)
    assert found.rankings().area["past failures"] == pytest.approx((2 * 5 / 6 + 1 / 2) / 3)
    assert "1 system first observed after the cut, with 1 failure" in repr(found)
    assert found.by_system().observed.to_dict() == {"a": 2, "b": 1, "c": 0}
    assert ["past failures ranked the systems better" in x for x in found.doubts()] == [True]
    assert_allclose(
        jr.plot.backtest(found, ax=Figure().subplots()).lines[2].get_ydata(), [0, 200 / 3, 100, 100]
    )


def test_a_missed_total_is_said():
    fleet = jr.Fleet.from_times([1, 3, 5, *np.linspace(6.1, 9.9, 30)], end=10)
    (doubt,) = jr.backtest(CONSTANT, fleet, cut=6).doubts()
    assert "missed the total" in doubt and "there were 30" in doubt


def test_nothing_after_the_cut_reaches_the_past():
    def fleet(*future):
        rows = [(2, "failure", 1.0, 0.3, "x"), (4, "pm", 1.0, None, "x"), *future]
        table = pd.DataFrame(rows, columns=["time", "event", "load", "degree", "site"])
        return jr.Fleet.from_frame(table.assign(system="a"))

    one = fleet(
        (6, "failure", 2.0, 0.9, "x"), (7, "overhaul", 9.0, None, "y"), (10, "end", 5.0, None, "z")
    )
    other = fleet((10, "end", 2.0, None, "x"))
    assert (
        split(one, 5, None).past == split(other, None, 5).past == fleet((5, "end", 2.0, None, "x"))
    )


def test_one_date_cuts_each_system_at_its_own_age():
    log = {
        "system": list("aab"),
        "date": ["2024-01-11", "2024-01-25", "2024-01-21"],
        "new": ["2024-01-01"] * 2 + ["2024-01-06"],
    }
    fleet = jr.Fleet.from_frame(log, in_service="new", end="2024-01-31")
    parts = split(fleet, None, "2024-01-21")
    assert (parts.past.end.tolist(), parts.observed.tolist()) == ([20, 15], [1, 0])
    assert parts.past == split(fleet, 10, None).past


def test_the_area_is_the_weighted_chance_that_a_failure_outranks_a_length():
    random = np.random.default_rng(0)
    scores, lengths, failures = (
        random.integers(5, size=40) / 7,
        random.uniform(1, 9, 40),
        random.poisson(1, 40),
    )
    wins = (np.sign(scores[:, None] - scores) + 1) / 2
    expected = failures @ wins @ lengths / failures.sum() / lengths.sum()
    assert Curve.of(scores, lengths, failures).area == pytest.approx(expected)


@pytest.mark.slow
def test_a_simulated_log_score_is_near_the_exact_one():
    baseline, observed = jr.Weibull(5, 2), np.array([2, 0, 14, 3])
    ahead = [
        jr.forecast(jr.RepairProcess(baseline, x), FLEET.take([0, 1, 2, 2]), horizon=3)
        for x in (jr.Minimal(), jr.KijimaII(1.0))
    ]
    exact, simulated = (log_chances(x, observed) for x in ahead)
    assert_allclose(exact, stats.poisson.logpmf(observed, 69 / 25))
    assert_allclose(simulated, exact, rtol=0.08)


@pytest.mark.slow
def test_the_reference_values_of_a_water_network(shared):
    table = pd.read_csv(shared / "next-models/data/kitchener_mains.csv")
    fleet = jr.Fleet.from_frame(table.assign(z=np.log(table.length / 100)))
    models = [
        jr.RepairProcess(jr.PowerLaw(), covariates=["z"]),
        jr.LEYP(jr.PowerLaw(), covariates=["z"]),
    ]
    found = jr.backtest(models, fleet, cut="split", length="length")
    summary, rankings = found.summary(), found.rankings((0.05, 0.1)).drop("oldest first")
    assert (found.past.n_failures, found.observed) == (929, 365)
    assert_allclose(
        [x.log_likelihood for x in found.fits.values()], [-3713.09142, -3633.61518], atol=1e-5
    )
    assert_allclose(
        summary[["estimate", "log_score"]], [[359.335, -819.169], [343.188, -771.382]], atol=1e-3
    )
    expected = [
        [0.545663, 0.05753, 0.10993],
        [0.639939, 0.12512, 0.20870],
        [0.617259, 0.10411, 0.20000],
        [0.905312, 0.38383, 0.59670],
    ]
    assert_allclose(rankings, expected, atol=1e-5)
    assert [len(found.doubts(name)) for name in summary.index] == [1, 0]


@pytest.mark.parametrize(
    "unsuited", [jr.RepairProcess(jr.Weibull(), covariates=["x"]), jr.Lifetime(jr.Weibull())]
)
def test_a_model_that_cannot_be_fitted_keeps_its_row(unsuited):
    with pytest.warns(jr.FitWarning, match="has no score"):
        found = jr.backtest({"constant": CONSTANT, "unsuited": unsuited}, FLEET, cut=6)
    assert [*found.refused] == ["unsuited"]
    assert found.summary().estimate.isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either holdout"),
        ({"holdout": 10}, "Nothing was observed"),
        ({"cut": 10}, "Move it earlier"),
        ({"cut": 0.5}, "No failure"),
        ({"holdout": 4, "length": 0}, "length of 0"),
        ({"holdout": 4, "length": "metres"}, "column of numbers"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jr.backtest(CONSTANT, FLEET, **options)


def test_windows_that_bias_the_count_are_pointed_out():
    with pytest.warns(jr.FitWarning, match="end at a failure"):
        split(jr.Fleet.from_times([1, 2, 5]), 2, None)
    log = {"time": [1, 6], "back": [2, 9]}
    with pytest.warns(jr.FitWarning, match="60% of the held-out time"):
        assert (
            split(jr.Fleet.from_frame(log, system=False, restored="back", end=10), 5, None).horizons
            == 2
        )


def test_the_age_at_which_a_system_was_scrapped_sets_neither_its_cut_nor_its_horizon():
    rows = [("a", 3, "failure"), ("a", 10, "end"), ("b", 2, "failure"), ("b", 4, "scrapped")]
    rows += [("c", 8, "failure"), ("c", 9, "scrapped")]
    parts = split(
        jr.Fleet.from_frame(pd.DataFrame(rows, columns=["system", "time", "event"])), 3, None
    )
    assert parts.past.end.tolist() == [7, 4, 7]
    assert parts.past.maintenance == ("scrapped",)
    assert (parts.horizons.tolist(), parts.observed.tolist()) == ([3, 0, 3], [0, 0, 1])


@pytest.mark.slow
def test_lifetimes_are_cut_at_one_age_whenever_they_fail():
    fleet = jr.simulate(jr.Lifetime(jr.Weibull(10, 2)), jr.Design(400, 12), key=0)
    row = jr.backtest(jr.Lifetime(jr.Weibull()), fleet, holdout=4).summary().iloc[0]
    assert row.observed == np.sum((fleet.kind == 1) & (fleet.time > 8))
    assert row.estimate == pytest.approx(400 * (np.exp(-0.64) - np.exp(-1.44)), rel=0.2)
    assert row.lower <= row.observed <= row.upper


def test_with_late_entry_a_part_that_failed_gets_the_span_that_the_others_were_watched():
    entry, times = np.array([0.0, 50, 100, 20]), np.array([40.0, 90, 130, 25])
    fleet = jr.Fleet.from_lifetimes(times, censored=[True, True, False, False], entry=entry)
    parts = split(fleet, 15, None, leaving_ages(fleet, [jr.Lifetime(jr.Weibull())]))
    assert parts.past.end.tolist() == [25, 75, 125, 25]
    assert (parts.horizons.tolist(), parts.observed.tolist()) == ([15, 15, 15, 0], [0, 0, 1, 0])


def test_a_part_that_failed_before_the_cut_is_not_scored_though_its_record_goes_on():
    fleet = jr.Fleet.from_times([[2], [8], []], end=10)
    parts = split(fleet, 4, None, leaving_ages(fleet, [jr.Lifetime(jr.Weibull())]))
    assert parts.horizons.tolist() == [0, 4, 4]


def test_systems_that_were_watched_longer_do_not_make_a_ranking_look_good():
    random = np.random.default_rng(0)
    ends = random.uniform(62, 400, 120)
    times = [np.sort(random.uniform(0, end, random.poisson(end / 100))) for end in ends]
    fleet = jr.Fleet.from_times(times, end=ends)
    found = jr.backtest(jr.RepairProcess(jr.Weibull()), fleet, cut=60)
    assert found.summary().area.iloc[0] == pytest.approx(0.5, abs=0.06)
