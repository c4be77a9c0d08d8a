import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as jr

pytestmark = pytest.mark.filterwarnings("ignore:.*tied with an earlier one")


def messy_table(rng, systems=12):
    """Late entry, a pause, ties and costs, on whole-number ages so that many things coincide."""
    rows = []
    for system in range(systems):
        entry, end = rng.integers(0, 4) * (system > 0), rng.integers(12, 20)
        pauses = system % 4 == 3
        marks = [(entry, "entry")] * int(entry > 0) + [(6, "pause"), (9, "resume")] * pauses
        times = rng.integers(entry + 1, end + 1, rng.poisson(4))
        marks += [(t, "failure") for t in times if not (pauses and 6 < t <= 9)] + [(end, "end")]
        rows += [(system, t, event, rng.gamma(2), system % 3) for t, event in marks]
    return pd.DataFrame(rows, columns=["system", "time", "event", "cost", "site"])


def dense(table, cost):
    """The systems-by-ages matrices of being watched and of amounts."""
    ages = np.arange(1, 20)
    watched, amounts = np.zeros((2, table.system.nunique(), ages.size))
    for system, rows in table.groupby("system"):
        at = dict(zip(rows.event, rows.time, strict=True))
        paused = (ages > at.get("pause", 0)) & (ages <= at.get("resume", 0))
        watched[system] = (ages > at.get("entry", 0)) & (ages <= at["end"]) & ~paused
        failures = rows[rows.event == "failure"]
        np.add.at(amounts[system], failures.time - 1, failures.cost if cost else 1)
    some = watched.any(axis=0)
    return ages[some], watched[:, some], amounts[:, some]


@pytest.mark.parametrize("cost", [None, "cost"])
@pytest.mark.parametrize("seed", range(3))
def test_estimate_and_robust_variance_match_the_dense_formulas(seed, cost):
    table = messy_table(np.random.default_rng(seed))
    ages, watched, amounts = dense(table, cost)
    steps = amounts.sum(axis=0) / watched.sum(axis=0)
    influence = np.cumsum(watched * (amounts - steps) / watched.sum(axis=0), axis=1)
    found = jr.mcf(jr.Fleet.from_frame(table), cost=cost).interval(ages)
    assert_allclose(found.estimate, np.cumsum(steps), rtol=1e-12)
    assert_allclose(found.standard_error, np.sqrt(np.sum(influence**2, axis=0)), rtol=1e-9)


def test_group_test_matches_the_dense_score():
    table = messy_table(np.random.default_rng(4))
    _, watched, amounts = dense(table, "cost")
    member = (np.arange(12) % 3 == np.arange(2)[:, None]).astype(float)
    share = member @ watched / watched.sum(axis=0)
    excess = amounts - watched * amounts.sum(axis=0) / watched.sum(axis=0)
    scores = np.sum((member[:, :, None] - share[:, None]) * excess, axis=2)
    statistic = scores.sum(axis=1) @ np.linalg.solve(scores @ scores.T, scores.sum(axis=1))
    found = jr.mcf(jr.Fleet.from_frame(table), by="site", cost="cost").test()
    assert_allclose([found.statistic, found.p_value], [statistic, np.exp(-statistic / 2)])


def test_valve_seats_match_r_survival(shared):
    found = jr.mcf(jr.read_csv(shared / "fleets/valve_seats.csv")).interval([100, 300, 500, 650])
    assert_allclose(found.estimate, [0.14634, 0.46341, 0.80854, 1.32047], atol=6e-6)
    assert_allclose(found.standard_error, [0.05520, 0.10961, 0.14925, 0.22851], atol=6e-6)


def test_braking_grids_match_r_survival(shared):
    groups = jr.mcf(jr.read_csv(shared / "fleets/braking_grids.csv"), by="batch")
    first, second = (groups[batch].interval([200, 400]) for batch in (1, 2))
    assert_allclose(
        [first.estimate, second.estimate], [[0.13333, 0.66667], [0.77778, 1.44444]], atol=6e-6
    )
    assert_allclose(first.standard_error, [0.08777, 0.15396], atol=6e-6)
    assert_allclose(second.standard_error, [0.14815, 0.21114], atol=6e-6)
    gap = groups.difference(2, 1, 400)
    assert_allclose([gap.estimate, gap.standard_error], [0.77778, 0.26131], atol=1e-5)


def test_values_off_the_grid_come_in_the_order_asked():
    found = jr.mcf(jr.Fleet.from_times([[4, 8], [6]], end=[12, 10])).interval([20, 1, 7, 12])
    assert_allclose(found.estimate, [np.nan, 0, 1, 1.5])
    assert np.isnan([found.lower[0], found.upper[0]]).all()
    assert found.lower[3] < 1.5 < found.upper[3]
    assert found.lower[3] * found.upper[3] == pytest.approx(1.5**2)


def test_risk_sets_follow_entry_and_count_systems_that_never_fail():
    late = jr.Fleet.from_times([[2], [7]], end=10, entry=[0, 5])
    assert_allclose(jr.mcf(late)([2, 7]), [1, 1.5])
    assert jr.mcf(jr.Fleet.from_times([[3, 8], []], end=10))(10) == 1
    assert jr.mcf(jr.Fleet.from_times([[], []], end=10))(10) == 0
    all_late = jr.Fleet.from_times([[1, 6], [7]], end=10, entry=5)
    assert_allclose(jr.mcf(all_late)([3, 10]), [np.nan, 1])


def test_ties_and_a_failure_at_age_zero_count():
    curve = jr.mcf(jr.Fleet.from_times([[0, 5, 9, 9, 14]], end=20))
    assert_allclose(curve([0, 9, 20]), [1, 4, 5])
    assert curve.method == "poisson"
    assert curve.interval(9).standard_error == 2
    assert curve.summary().index.tolist() == [0, 5, 9, 14]


def test_maintenance_counts_only_when_asked_for():
    table = {"system": [1, 1, 1], "time": [1, 2, 3], "event": ["failure", "pm", "end"]}
    fleet = jr.Fleet.from_frame(table | {"cost": [5, np.nan, np.nan]})
    assert jr.mcf(fleet, cost="cost")(3) == 5
    assert jr.mcf(fleet, events=["failure", "PM"])(3) == 2
    with pytest.raises(jr.DataError, match=r"row 2.*blank"):
        jr.mcf(fleet, cost="cost", events="pm")


def test_ages_that_nobody_watched_are_pointed_out():
    with pytest.warns(jr.FitWarning, match="between the ages 3 and 5"):
        jr.mcf(jr.Fleet.from_times([[2], [7]], end=[3, 10], entry=[0, 5]))


def test_with_equal_windows_the_band_is_student_s_interval_on_the_log_scale():
    counts = np.array([1, 4, 2, 7, 3])
    found = jr.mcf(jr.Fleet.from_times([np.arange(1, n + 1) for n in counts], end=9)).interval(9)
    margin = np.diff(stats.ttest_1samp(counts, 0).confidence_interval())[0] / 2
    assert tuple(found) == pytest.approx(3.4 * np.exp(np.array([-margin, margin]) / 3.4))


def test_bad_arguments_are_named():
    fleet = jr.Fleet.from_frame(messy_table(np.random.default_rng(0)))
    for options, message in [
        ({"by": "cost"}, "changes within"),
        ({"by": "plant"}, "no column 'plant'"),
        ({"events": "pm"}, "events must be"),
        ({"method": "wald"}, "method must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            jr.mcf(fleet, **options)
    with pytest.raises(ValueError, match="level must"):
        jr.mcf(fleet).interval(3, level=95)
    with pytest.raises(ValueError, match="ages of 0 or more"):
        jr.mcf(fleet)(-1)
    with pytest.raises(jr.DataError, match="needs a Fleet"):
        jr.mcf([[1, 2]])


def overdispersed(rng, ratio, systems=120):
    group, end = np.arange(systems) % 2, rng.uniform(5, 10, systems)
    counts = rng.poisson(rng.gamma(2, 0.25, systems) * end * ratio**group)
    system = np.append(np.repeat(np.arange(systems), counts), np.arange(systems))
    failed = np.arange(system.size) < counts.sum()
    time = end[system] * np.where(failed, rng.random(system.size), 1)
    event = np.where(failed, "failure", "end")
    return jr.Fleet.from_frame({"system": system, "time": time, "event": event, "g": group[system]})


def test_bands_cover_and_the_group_test_holds_its_size_without_a_poisson_process():
    rng, runs = np.random.default_rng(1), 500
    fleets = [overdispersed(rng, 1.0) for _ in range(runs)]
    bands = [jr.mcf(fleet).interval(7.0) for fleet in fleets]
    error = 3 * np.sqrt(0.05 * 0.95 / runs)
    assert abs(np.mean([band.lower < 3.5 < band.upper for band in bands]) - 0.95) < error
    assert abs(np.mean([jr.mcf(f, by="g").test().p_value < 0.05 for f in fleets]) - 0.05) < error
    rejected = [jr.mcf(overdispersed(rng, 2.0), by="g").test().p_value < 0.05 for _ in range(40)]
    assert np.mean(rejected) > 0.9
