import pickle

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr

LOG = {
    "system": ["a", "a", "a", "b"],
    "date": ["2021-01-11", "2021-02-01", "2021-03-21", "2021-02-10"],
    "part": ["seal", "belt", "seal", "seal"],
    "days": [1, 6, 2, 3],
}
FLEET = jr.Fleet.from_frame(
    LOG,
    cause="part",
    downtime="days",
    downtime_unit="days",
    in_service="2021-01-01",
    end="2021-04-01",
)


def test_the_figures_by_hand():
    found = pickle.loads(pickle.dumps(jr.describe(FLEET, level=0.9)))
    assert (found.mtbf.estimate, found.mttr.estimate) == (168 / 4, 3)
    assert list(found.mtbf) == pytest.approx(2 * 168 / stats.chi2.ppf([0.95, 0.05], [10, 8]))
    assert found.availability.estimate == pytest.approx(168 / 180)
    assert found.availability.estimate == pytest.approx(168 / 4 / (168 / 4 + 3))
    assert " 3 days (90% confidence interval" in repr(found)
    assert list(found.summary().index) == ["mtbf", "mttr", "availability"]


def test_the_tables_by_hand():
    found = jr.describe(FLEET)
    months = found.by_period("month")
    assert months.index.tolist() == ["2021-01", "2021-02", "2021-03"]
    assert (months.failures.tolist(), months.exposure.tolist()) == ([1, 2, 1], [61, 47, 60])
    assert found.by_system().loc["a"].tolist() == [3, 0.75, 0.75, 81, 27, 9, 3]
    assert found.by_cause().loc["belt"].tolist() == [1, 0.25, 1, 168, 168, 6, 6]


def test_bands_of_age_hold_late_entries_and_counts():
    fleet = jr.Fleet.from_times([[4, 10, 12], [7]], entry=[5, 0], end=[20, 8])
    bands = jr.describe(fleet).by_period(10)
    assert (bands.failures.tolist(), bands.exposure.tolist()) == ([2, 1], [13, 10])
    counted = jr.Fleet.from_counts({"start": [0, 10], "time": [10, 20], "count": [3, 1]})
    assert jr.describe(counted).by_period(10).failures.tolist() == [3, 1]


def test_restored_events_give_the_same_figures():
    rows = {"time": [10, 12, 30, 34, 50], "event": ["failure", "restored"] * 2 + ["end"]}
    column = jr.Fleet.from_frame({"time": [10, 30], "back": [12, 34]}, restored="back", end=50)
    assert jr.describe(jr.Fleet.from_frame(rows)).summary().equals(jr.describe(column).summary())


def test_no_failure_gives_a_lower_limit():
    found = jr.describe(jr.Fleet.from_times([[]], end=100))
    assert (found.mtbf.estimate, found.mttr) == (np.inf, None)
    assert found.mtbf.lower == pytest.approx(100 / -np.log(0.025))
    assert "at least 27.1" in repr(found)
    with pytest.raises(jr.DataError, match="no causes"):
        found.by_cause()


@pytest.mark.parametrize(
    ("systems", "variance", "gap_shape"),
    [(10, 0, 1), (40, 1, 1), (1, 0, 0.4)],
    ids=["Poisson", "unlike", "bursts"],
)
def test_the_intervals_cover(systems, variance, gap_shape):
    rng, held, runs = np.random.default_rng(0), np.zeros(3), 150
    running = 1000 / np.sqrt(systems)
    for _ in range(runs):
        rows = []
        for system in range(systems):
            rate = rng.gamma(1 / variance, variance) if variance else 1
            times = np.cumsum(rng.gamma(gap_shape, 10 / gap_shape / rate, 500))
            times = times[times < running]
            repairs = rng.lognormal(-0.32, 0.8, len(times))
            starts, end = times + np.cumsum(repairs) - repairs, running + repairs.sum()
            rows += [(system, t, "failure", d) for t, d in zip(starts, repairs, strict=True)]
            rows.append((system, end, "end", 0.0))
        frame = dict(zip(["system", "time", "event", "down"], zip(*rows, strict=True), strict=True))
        found = jr.describe(
            jr.Fleet.from_frame(frame, downtime="down", unmatched="drop", ties="keep")
        )
        limits = [found.mtbf, found.mttr, found.availability]
        held += [
            x.lower < truth < x.upper for x, truth in zip(limits, [10, 1, 10 / 11], strict=True)
        ]
    # Three standard errors below 95%.
    assert (held / runs > 0.897).all(), held / runs


def test_the_plots_show_the_tables():
    from matplotlib.figure import Figure

    ax = jr.plot.pareto(FLEET, "cause", of="downtime", ax=Figure().subplots())
    assert [bar.get_width() for bar in ax.patches] == [6, 6]
    ax = jr.plot.periods(FLEET, "month", ax=Figure().subplots())
    assert [bar.get_height() for bar in ax.containers[0]] == [1, 2, 1]
