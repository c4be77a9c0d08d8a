"""Seasons and shared shocks, and what forecasts, tests and backtests make of them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from dated_fleets import dated_log, season, up_to
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxrel as jr

pytestmark = pytest.mark.thorough

CONSTANT = jr.RepairProcess(jr.Exponential())
MIDDLES = (np.arange(12) + 0.5) * 365.25 / 12


def fitted(end="2018-01-01", model=CONSTANT, seed=0, **options):
    return jr.fit(model, up_to(dated_log(seed, 8, 300, **options), end))


@pytest.fixture(scope="module")
def seasonal():
    return fitted(amplitude=0.7)


@pytest.fixture(scope="module")
def shaken():
    return fitted(spread=0.3)


def test_the_table_of_months_matches_a_count_and_the_cumulative_hazard():
    log = dated_log(0, 8, 300, shape=2.0)
    fit = jr.fit(jr.RepairProcess(jr.Weibull()), up_to(log, "2018-01-01"))
    effects = jr.calendar_effects(fit)
    months = effects.by_month()
    counted = log[0].date.dt.to_period("M").value_counts().reindex(months.index, fill_value=0)
    assert months.observed.tolist() == counted.tolist()
    edges = (pd.date_range("2010-01-01", "2018-01-01", freq="MS") - pd.Timestamp("2010-01-01")).days
    by_hand = 50 * np.diff((edges / fit.params["scale"]) ** fit.params["shape"])
    assert_allclose(months.expected, by_hand, rtol=0.01, atol=0.1)
    assert effects.by_year().observed.sum() == fit.data.n_failures
    # With nothing shared, the effects shrink to nothing.
    assert (
        (effects.seasons.estimate == 1).all() and effects.spread == 0 and effects.incomplete is None
    )
    assert min(effects.season_test.p_value, effects.spread_test.p_value) > 0.05


def test_a_season_is_estimated_with_its_uncertainty(seasonal):
    effects, truth = jr.calendar_effects(seasonal), season(MIDDLES, 0.7)
    errors = np.log(effects.seasons.estimate / truth) * np.sqrt(effects.seasons.observed)
    assert np.abs(errors).max() < 2  # in standard errors of each month's own count
    assert ((effects.seasons.lower < truth) & (truth < effects.seasons.upper)).sum() >= 10
    assert effects.season_test.p_value < 1e-6 and effects.spread == 0
    assert "in February" in repr(pickle.loads(pickle.dumps(effects)))
    for kind in ("months", "years", "seasons"):
        assert jr.plot.calendar_effects(effects, kind=kind, ax=Figure().subplots()).lines


def test_the_spread_between_years_agrees_with_the_method_of_moments(shaken):
    effects = jr.calendar_effects(shaken)
    years = effects.by_year()
    by_moments = np.sqrt(years.ratio.var() - np.mean(1 / years.expected))
    assert effects.spread == pytest.approx(by_moments, rel=0.15)
    assert effects.spread.interval().lower < 0.3 < effects.spread.interval().upper
    assert effects.spread_test.p_value < 1e-6


def test_next_winter_gets_the_factor_of_winter(seasonal):
    plain, found = (jr.forecast(seasonal, horizon=90, calendar=x) for x in (False, True))
    factor = season(np.arange(90), 0.7).mean()
    assert found.total.estimate == pytest.approx(factor * plain.total.estimate, rel=0.05)
    assert found.draws[:, -1].mean() == pytest.approx(found.total.estimate, rel=0.01)
    assert "the calendar: the season" in repr(found) and "left out" in repr(plain)
    assert found.cost(10).estimate == pytest.approx(10 * found.total.estimate)
    assert found.cost(np.arange(50.0)).lower > plain.cost(np.arange(50.0)).estimate
    assert found.spares() > plain.total.upper
    assert_allclose(found.survival().estimate, np.exp(-found.by_system().estimate))
    assert (found.next_failure(0.5) < 0.75 * plain.next_failure(0.5)).all().all()
    year = jr.forecast(seasonal, horizon=365, periods=2)
    assert year.total.estimate == pytest.approx(365 / 90 * plain.total.estimate, rel=0.01)
    assert year.draws.shape[1] == len(year.by_period()) == 2


def test_a_simulated_forecast_carries_the_calendar_as_the_closed_form_does(seasonal):
    models = (jr.RepairProcess(jr.Weibull(600, 1.3), x) for x in (jr.Minimal(), jr.KijimaII(1.0)))
    closed, simulated = (
        jr.forecast(x, seasonal.data, horizon=150, replicates=1024) for x in models
    )
    assert "closed" in closed.method and "simulated" in simulated.method
    assert_allclose(simulated.by_period().estimate, closed.by_period().estimate, rtol=1e-6)
    assert_allclose(simulated.draws.mean(axis=0), closed.draws.mean(axis=0), rtol=0.06)
    assert simulated.total.standard_error == pytest.approx(closed.total.standard_error, rel=0.15)


def test_all_systems_share_one_draw_of_a_year(shaken):
    plain, found = (jr.forecast(shaken, horizon=365, calendar=x) for x in (False, True))
    assert found.total.estimate == pytest.approx(plain.total.estimate)
    shared = np.sqrt(found.total.standard_error**2 - plain.total.standard_error**2)
    # The level is estimated from 8 such years, and their spread is itself unsure.
    assert 1.05 < shared / plain.total.estimate / jr.calendar_effects(shaken).spread < 1.45
    assert_allclose(found.ranking().estimate, plain.ranking().estimate)


def test_last_months_that_are_missing_reports_are_flagged():
    table, installed = dated_log(0, 8, 300)
    late = (table.date >= "2017-11-01") & (np.arange(len(table)) % 5 > 0)
    fit = jr.fit(CONSTANT, up_to((table[~late], installed), "2018-01-01"))
    with pytest.warns(jr.FitWarning, match="incomplete from November 2017"):
        assert jr.calendar_effects(fit).incomplete == np.datetime64("2017-11")
    with pytest.warns(jr.FitWarning, match="incomplete"):
        jr.forecast(fit, horizon=90)


def test_what_the_records_cannot_show_is_said():
    with pytest.warns(jr.FitWarning, match="under two years"):
        found = jr.forecast(fitted("2011-01-01", amplitude=0.7), horizon=90)
    assert "cannot be estimated" in found.method
    with pytest.raises(jr.DataError, match="read from dates"):
        jr.calendar_effects(CONSTANT, jr.Fleet.from_times([1, 2], end=3))
    # Dates that give only the year are no season of January.
    table, installed = dated_log(0, 8, 300, staggered=True)
    table["date"] = table.date.to_numpy().astype("datetime64[Y]").astype("datetime64[s]")
    effects = jr.calendar_effects(jr.fit(CONSTANT, up_to((table, installed), "2017-12-31")))
    assert (effects.seasons.estimate == 1).all() and np.isnan(effects.season_test.p_value)


@pytest.mark.filterwarnings("error")
def test_a_trend_that_the_calendar_may_explain_says_so():
    with pytest.warns(jr.FitWarning, match="not wear, may be what the test sees"):
        assert jr.trend_test(up_to(dated_log(3, 8, 300, spread=0.3), "2018-01-01")).p_value < 0.01
    with pytest.warns(jr.FitWarning, match="A season, and not wear"):
        jr.trend_test(up_to(dated_log(0, 8, 300, amplitude=0.7), "2010-09-01"))
    wearing = up_to(dated_log(0, 8, 300, amplitude=0.7, shape=2.0), "2018-01-01")
    assert jr.trend_test(wearing).p_value < 1e-9


@pytest.mark.slow
def test_a_test_of_fit_that_the_calendar_may_explain_says_so(shaken):
    with pytest.warns(jr.FitWarning, match="may be what it rejects"):
        assert "calendar" in jr.goodness_of_fit(shaken, clock="ages", replicates=39).method


def test_a_backtest_from_many_origins_is_the_single_ones_side_by_side():
    log = dated_log(0, 8, 60, spread=0.4)
    fleet = up_to(log, "2018-01-01")
    found = jr.backtest(CONSTANT, fleet, holdout=365, origins=4, calendar=False)
    table, summary = found.by_origin(), found.summary().iloc[0]
    assert (np.diff(table.index) == np.timedelta64(365, "D")).all()
    for origin, row in table.iterrows():
        shorter = up_to(log, origin + pd.Timedelta(days=365))
        single = jr.backtest(CONSTANT, shorter, holdout=365, calendar=False).summary().iloc[0]
        assert_allclose(row[single.index].astype(float), single)
    assert summary.held == table.held.mean() < 1 and summary.origins == 4
    assert summary.bias == pytest.approx(table.estimate.sum() / table.observed.sum() - 1)
    assert "4, from 2014-01-02 to 2017-01-01" in repr(found)
    lines = jr.plot.backtest(found, ax=Figure().subplots()).lines
    drawn = {line.get_label(): line.get_ydata().tolist() for line in lines}
    assert drawn["observed"] == table.observed.tolist()
    assert drawn["outside an interval"] == table.observed[~table.held].tolist()
    listed = jr.backtest(CONSTANT, fleet, holdout=365, origins=table.index, calendar=False)
    pd.testing.assert_frame_equal(listed.by_origin(), table)


def test_origins_by_age_and_their_refusals():
    fleet = jr.Fleet.from_times([[3, 4, 6.5, 9], [3.5, 5.5, 7, 8.5]], end=10)
    with pytest.warns(jr.FitWarning, match="1 origin of 4 had to be left out: No failure"):
        found = jr.backtest(CONSTANT, fleet, holdout=2, origins=4)
    assert found.by_origin().observed.to_dict() == {4: 1, 6: 2, 8: 2}
    assert_allclose(found.by_origin().estimate, [3 / 8 * 4, 4 / 12 * 4, 6 / 16 * 4])
    for options in ({"origins": 3}, {"origins": 3, "cut": 5}, {"holdout": 2, "step": 1}):
        with pytest.raises(TypeError, match="origins="):
            jr.backtest(CONSTANT, fleet, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("years", "origins", "least"), [(1, 21, 19), (3, 19, 17)])
def test_the_intervals_of_a_water_network_hold(shared, years, origins, least):
    table = pd.read_csv(shared / "next-models/data/kitchener_mains.csv")
    ends = table.groupby("system").time.transform("max")

    def dated(ages):
        days = ((ages - ends) * 365.25).round()
        return pd.Timestamp("2023-01-01") + pd.to_timedelta(days, unit="D")

    log = table[["system", "event"]].assign(
        date=dated(table.time),
        in_service=dated(0.0),
        entry=dated(table.entry),
        z=np.log(table.length / 100),
    )
    fleet = jr.Fleet.from_frame(log, unit="years")
    # The first few years alone give this model no maximum, and one record ends at a failure.
    with pytest.warns(jr.FitWarning) as caught:
        found = jr.backtest(
            jr.LEYP(jr.PowerLaw(), covariates=["z"]), fleet, holdout=years, origins=origins
        )
    assert any("earlier origins" in str(warning.message) for warning in caught)
    held = found._intervals(*found.fits)["held"]
    assert held.count() == origins
    assert held.sum() >= least
