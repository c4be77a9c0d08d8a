import io
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from test_forecast import FLEET, KIJIMA, KIJIMA_AGES, POISSON, WEIBULL, BarePowerLaw

import jaxrel as jr


def drawn(plot, *args, **options):
    """The axes of a plot, checked to be the given ones, labelled and able to render."""
    ax = Figure().subplots()
    assert plot(*args, ax=ax, **options) is ax
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(page := io.StringIO(), format="svg")
    ax.svg = page.getvalue()
    return ax


@pytest.fixture(scope="module")
def fit():
    return jr.fit(POISSON, FLEET)


def test_users_text_stays_text():
    names = ["$x$", r"$\broken$", "_hidden"]
    table = {"system": names, "time": [1, 2, 3], "event": ["failure", "$pm$", "failure"]}
    fleet = jr.Fleet.from_frame(table | {"_$g$": ["$a$", "$b$", "$b$"]}, labels={"$pm$": "$pm$"})
    model = jr.RepairProcess(WEIBULL, pm={"$pm$": jr.Perfect()})
    for ax, texts in [
        (drawn(jr.plot.events, fleet, unit="$h$"), [*names, "$pm$", "Age ($h$)"]),
        (drawn(jr.plot.virtual_age, model, fleet, systems=names), names),
        (drawn(jr.plot.mcf, jr.mcf(fleet, by="_$g$")), ["_$g$ $a$"]),
    ]:
        assert [text for text in texts if text not in ax.svg] == []


def test_a_large_fleet_says_that_it_is_thinned_and_stays_small():
    rng = np.random.default_rng(0)
    fleet = jr.Fleet.from_times(np.sort(rng.random((10_000, 2))).tolist(), end=1)
    assert "150 of 10,000" in drawn(jr.plot.events, fleet).get_ylabel()
    assert len(drawn(jr.plot.mcf, fleet).svg) < 500_000


def test_the_mean_function_and_the_fit_are_the_computed_ones(fit):
    observed, fitted = drawn(jr.plot.mcf, fit).lines
    assert_allclose(observed.get_ydata(), jr.mcf(FLEET)(observed.get_xdata()))
    assert_allclose(fitted.get_ydata(), fit.model.baseline.cumulative_hazard(fitted.get_xdata()))


def test_virtual_age_and_intensity_end_at_the_present_state():
    ages = drawn(jr.plot.virtual_age, KIJIMA, FLEET, systems="a").lines[0].get_ydata()
    rates = drawn(jr.plot.intensity, KIJIMA, FLEET, systems="a", unit="days")
    assert ages[-1] == pytest.approx(KIJIMA_AGES[0])
    assert rates.lines[0].get_ydata()[-1] == pytest.approx(2 * KIJIMA_AGES[0] / 25)
    assert "per day" in rates.get_ylabel()
    bare = drawn(jr.plot.intensity, BarePowerLaw(), FLEET, systems="a").lines[0]
    assert_allclose(bare.get_ydata(), 2 * bare.get_xdata() / 25, atol=0.003)
    with pytest.raises(jr.DataError, match="no system 'z'"):
        jr.plot.intensity(KIJIMA, FLEET, systems=["z"])


@pytest.mark.parametrize("kind", ["rescaled", "martingale"])
def test_residuals_draw_a_dot_for_each_gap_or_system(fit, kind):
    dots = drawn(jr.plot.residuals, fit, kind=kind).lines[-1]
    assert len(dots.get_xdata()) == {"rescaled": 7, "martingale": 3}[kind]
    drawn(jr.plot.residuals, POISSON, jr.Fleet.from_times([[]], end=1), kind=kind)


def test_the_profile_crosses_its_cut_at_the_limits(fit):
    curve = drawn(jr.plot.profile, fit, "shape").lines[0]
    at_limits = np.interp(tuple(fit.interval("shape", method="profile")), *curve.get_data())
    assert_allclose(at_limits, -1.9207, atol=0.01)


def test_the_surface_and_the_region_outline_the_same_set(fit):
    contour = drawn(jr.plot.surface, fit, "scale", "shape").collections[-1].get_paths()[0].vertices
    outline = drawn(jr.plot.region, fit, "scale", "shape").lines[0].get_xydata()
    for points in (contour, outline):
        drops = fit.region("scale", "shape").log_likelihood(*points.T) - fit.log_likelihood
        assert np.median(drops) == pytest.approx(np.log(0.05), abs=0.1)


def test_the_fan_and_the_cost_curve_mark_their_results(fit):
    ahead = jr.forecast(fit, horizon=6)
    assert drawn(jr.plot.forecast, ahead).lines[0].get_ydata()[-1] == ahead.total.estimate
    best = jr.optimal_maintenance(fit, failure_cost=4, pm_cost=1)
    assert drawn(jr.plot.cost_curve, best).lines[-1].get_xdata() == [best.period]
    never = jr.optimal_maintenance(jr.RepairProcess(jr.Weibull(5, 0.8)), failure_cost=4, pm_cost=1)
    assert "run to failure is best" in drawn(jr.plot.cost_curve, never).svg


def test_a_study_shows_its_median():
    result = jr.load(Path(__file__).parents[1] / "format_1" / "study.json")
    ax = drawn(jr.plot.study, {"$n$ = 8": result}, "shape")
    assert ax.lines[5].get_ydata()[0] == pytest.approx(np.median(result.estimates["shape"]))
    assert "$n$ = 8" in ax.svg


@pytest.mark.slow
def test_a_bootstrap_shows_its_density():
    fleet = jr.simulate(POISSON, jr.Design(systems=8, failures=12), key=0)
    resampled = jr.bootstrap(jr.fit(POISSON, fleet), replicates=200, key=0)
    heights, edges, _ = drawn(jr.plot.posterior, resampled, "shape").patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1, abs=0.02)


def test_a_fit_s_draws_are_shown_as_a_density(fit):
    heights, edges, _ = drawn(jr.plot.posterior, fit, "shape").patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1, abs=0.02)
