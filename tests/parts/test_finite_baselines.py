import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr

AGES = np.array([1e-6, 0.01, 0.7, 4.0, 30.0])


@pytest.mark.parametrize(
    ("baseline", "law"),
    [
        (jr.GoelOkumoto(9, 0.5), stats.expon(scale=2)),
        (jr.DelayedS(9, 0.5), stats.gamma(2, scale=2)),
        (jr.InflectionS(9, 0.5, 1), stats.halflogistic(scale=2)),
    ],
)
def test_each_is_a_total_times_a_law_of_scipy(baseline, law):
    found = jax.jit(lambda x: (x.cumulative_hazard(AGES), x.hazard(AGES), x.remaining(AGES)))
    expected = 9 * np.array([law.cdf(AGES), law.pdf(AGES), law.sf(AGES)])
    np.testing.assert_allclose(found(baseline), expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("baseline", "expected"),
    [
        (jr.GoelOkumoto(), (141.9331, 3.480839e-5, -975.36374)),
        (jr.DelayedS(), (136.8158, 7.926979e-5, -1035.73124)),
    ],
)
def test_musa_s_system_matches_surpyval(shared, baseline, expected):
    fleet = jr.read_csv(shared / "next-models/data/musa_sys1.csv", ties="keep")
    fit = jr.fit(jr.RepairProcess(baseline), fleet)
    assert (*fit.params.values(), fit.log_likelihood) == pytest.approx(expected, rel=2e-6)
    left = fit.interval(lambda model: model.baseline.remaining(fleet.end[0]))
    assert left.estimate == pytest.approx(expected[0] - 136, abs=1e-3)
    ahead = jr.forecast(fit.model, fleet, horizon=1e9)
    assert ahead.total.estimate == pytest.approx(left.estimate)
    assert ahead.next_failure(1 - np.exp(-left.estimate) / 2).iloc[0, 0] == np.inf


@pytest.mark.slow
def test_failures_that_do_not_slow_down_have_no_total():
    with pytest.warns(jr.FitWarning):
        fit = jr.fit(jr.RepairProcess(jr.GoelOkumoto()), jr.Fleet.from_times([4, 6, 8, 9], end=10))
    assert not fit.status.is_proper


@pytest.mark.slow
@pytest.mark.parametrize(
    ("baseline", "total", "height"),
    [
        (jr.GoelOkumoto(), 497.295, -359.87773),
        (jr.DelayedS(), 483.0, -320.01421),
        (jr.InflectionS(), 482.021, -317.92727),
    ],
)
def test_tohma_s_counts_match_surpyval(shared, baseline, total, height):
    fleet = jr.Fleet.from_counts(shared / "next-models/data/tohma.csv")
    fit = jr.fit(jr.RepairProcess(baseline), fleet)
    assert fit.params["total"] == pytest.approx(total, abs=0.05)
    assert fit.log_likelihood == pytest.approx(height, abs=1e-5)
