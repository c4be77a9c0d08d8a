"""Limits of curves where the data are coarse or few are left, and results that pickle."""

import pickle

import numpy as np
import pandas as pd
import pytest
from fleets import D1

import jaxrel as jr


def log(rows, *further):
    return jr.Fleet.from_frame(pd.DataFrame(rows, columns=["system", "time", "event", *further]))


def inspected_parts():
    lower = np.repeat([0, 500, 1000, 1500], [44, 82, 53, 21])
    return jr.Fleet.from_lifetimes(lower, upper=np.where(lower < 1500, lower + 500, np.inf))


def test_limits_between_inspections_span_both():
    curve = jr.kaplan_meier(inspected_parts())
    assert tuple(curve.interval(450)) == (curve.interval(500).lower, 1)
    assert tuple(curve.interval(700)) == (curve.interval(1000).lower, curve.interval(500).upper)
    assert tuple(curve.life(0.1)) == (0, 500)
    assert tuple(curve.life(0.5)) == (500, 1000)
    copy = pickle.loads(pickle.dumps(curve))
    assert tuple(copy.interval(700)) == tuple(curve.interval(700))


def test_so_do_those_of_a_mean_of_counts():
    counts = np.random.default_rng(0).poisson(2, (30, 2))
    rows = [(i, 5 * (j + 1), counts[i, j]) for i in range(30) for j in range(2)]
    fleet = jr.Fleet.from_counts(pd.DataFrame(rows, columns=["system", "time", "count"]))
    curve = jr.mcf(fleet)
    assert tuple(curve.interval(7)) == (curve.interval(5).lower, curve.interval(10).upper)


def test_a_flat_survival_curve_is_only_as_sure_as_those_still_at_risk():
    ends = [50] * 98 + [2000] * 2
    curve = jr.kaplan_meier(jr.Fleet.from_times([[]] * 100, end=ends))
    assert curve.interval([50, 2000]).lower == pytest.approx([0.025**0.01, 0.025**0.5])
    assert curve.life(0.1).lower == 50
    after_one = jr.kaplan_meier(jr.Fleet.from_times([[10]] + [[]] * 100, end=[10, *ends]))
    assert after_one.interval(2000).lower == pytest.approx(100 / 101 * 0.025**0.5)
    assert after_one.interval(50).lower == after_one.interval(10).lower


def test_with_tied_scrapping_and_no_censoring_the_mean_has_a_plain_error():
    rows = [(i, 2, "failure") for i in range(100)] + [(i, 5, "scrapped") for i in range(60)]
    rows += [(i, t, "failure") for i in range(60, 100) for t in (6, 7, 8, 9)]
    rows += [(i, 10, "end") for i in range(60, 100)]
    found = jr.mcf(log(rows), terminal="scrapped").interval(10)
    totals = np.repeat([1, 5], [60, 40])
    assert (found.estimate, found.standard_error) == pytest.approx((2.6, totals.std() / 10))


def test_competing_risks_get_their_cumulative_incidence():
    causes = ["seal", "seal", "motor", "seal", "seal", "motor", "seal", "seal"]
    fleet = log([(i, i + 1, "failure", cause) for i, cause in enumerate(causes)], "cause")
    with pytest.warns(jr.FitWarning, match="terminal='failure'"):
        assert jr.mcf(fleet, cause="seal")(8) > 1
    share = jr.mcf(fleet, cause="seal", terminal="failure").interval(8)
    assert (share.estimate, share.standard_error) == pytest.approx((0.75, np.sqrt(0.75 * 0.25 / 8)))
    assert share.upper <= 1


def test_results_pickle():
    fit = jr.fit(jr.RepairProcess(jr.Weibull()), D1)
    lives = jr.Fleet.from_times([[1], [2], []], end=[1, 2, 3])
    results = [jr.change_test(D1, at=5), jr.kaplan_meier(lives), jr.mcf(D1), jr.residuals(fit)]
    for result in [fit, fit.region("scale", "shape"), jr.trend_test(D1), *results]:
        assert str(pickle.loads(pickle.dumps(result))) == str(result)
