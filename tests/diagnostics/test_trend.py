import itertools

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr

METHODS = ["laplace", "mil-hdbk-189", "lewis-robinson"]


@pytest.mark.parametrize(
    ("name", "statistic"),
    [
        ("valve_seats", 2.3787),
        ("braking_grids", 0.2670),
        ("amc_ambassador", 1.3084),
        ("halfbeak", 7.4431),
        ("proschan_aircon", 1.0947),
        ("trucks", 0.1404),
    ],
)
def test_laplace_matches_surpyval(shared, name, statistic):
    found = jr.trend_test(jr.read_csv(shared / f"fleets/{name}.csv", ties="keep"), method="laplace")
    assert found.statistic == pytest.approx(statistic, abs=6e-5)
    assert found.p_value == pytest.approx(2 * stats.norm.sf(found.statistic))


def test_one_system_by_hand():
    fleet = jr.Fleet.from_times([4, 7, 9], end=10)
    laplace = (20 - 15) / np.sqrt(3 * 100 / 12)
    handbook = 2 * np.log(1000 / (4 * 7 * 9))
    found = [jr.trend_test(fleet, method=m, alternative="increasing") for m in METHODS]
    assert [x.statistic for x in found] == pytest.approx([laplace, handbook, laplace * 3])
    assert found[0].p_value == pytest.approx(stats.norm.sf(laplace))
    assert found[1].p_value == pytest.approx(stats.chi2.cdf(handbook, 6))


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_closing_failure_is_the_end_and_a_late_entry_is_the_start(method):
    plain = jr.trend_test(jr.Fleet.from_times([4, 7, 9], end=10), method=method)
    closed = jr.trend_test(jr.Fleet.from_times([4, 7, 9, 10]), method=method)
    late = jr.trend_test(jr.Fleet.from_times([2, 9, 12, 14], end=15, entry=5), method=method)
    for other in (closed, late):
        assert (other.statistic, other.p_value) == pytest.approx((plain.statistic, plain.p_value))


def test_pooled_lewis_robinson_has_mean_0_and_variance_1_over_all_orders_of_the_gaps():
    orders = itertools.product(itertools.permutations([1, 2, 6]), itertools.permutations([3, 8]))
    found = [
        jr.trend_test(jr.Fleet.from_gaps(list(gaps), end=12), method="lewis-robinson").statistic
        for gaps in orders
    ]
    assert (np.mean(found), np.var(found)) == pytest.approx((0, 1))


def rejection_rate(method, draw_times, closed, runs):
    rng, rejected = np.random.default_rng(2), 0
    for _ in range(runs):
        times = draw_times(rng)
        if closed:
            fleet = jr.Fleet.from_times(times[:, :5].tolist())
        else:
            fleet = jr.Fleet.from_times([t[t < 5] for t in times], end=5)
        rejected += jr.trend_test(fleet, method=method).p_value < 0.05
    return rejected / runs


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_size_and_power_on_many_short_unlike_histories(method, closed):
    shape, runs = 4.0 if method == "lewis-robinson" else 1.0, 600

    def null(rng):
        return np.cumsum(rng.gamma(shape, 1 / shape, (30, 40)), 1) * rng.uniform(0.5, 2, (30, 1))

    def wearing(rng):
        return 2 * np.sqrt(np.cumsum(rng.exponential(size=(30, 40)), 1))

    assert abs(rejection_rate(method, null, closed, runs) - 0.05) < 3 * np.sqrt(0.0475 / runs)
    assert rejection_rate(method, wearing, closed, 40) > 0.9


def test_histories_that_say_nothing_are_refused():
    with pytest.raises(jr.DataError, match="needs a failure before"):
        jr.trend_test(jr.Fleet.from_times([[], [5]], end=5))
    with pytest.raises(jr.DataError, match="very start"):
        jr.trend_test(jr.Fleet.from_times([0, 2], end=5), method="mil-hdbk-189")
    with pytest.raises(jr.DataError, match="two whole gaps"):
        jr.trend_test(jr.Fleet.from_times([1, 2, 3], end=5), method="lewis-robinson")
    with pytest.raises(ValueError, match="method must be one of"):
        jr.trend_test(jr.Fleet.from_times([1, 2], end=5), method="crow")


def interrupted(histories, pauses, end):
    rows = [(i, end, "end") for i in range(len(histories))]
    for i, (times, own) in enumerate(zip(histories, pauses, strict=True)):
        rows += [(i, time, "failure") for time in times]
        rows += [
            (i, x, event)
            for pair in own
            for x, event in zip(pair, ("pause", "resume"), strict=True)
        ]
    system, time, event = zip(*rows, strict=True)
    return jr.Fleet.from_frame({"system": system, "time": time, "event": event})


@pytest.mark.parametrize("method", ["laplace", "mil-hdbk-189", "lewis-robinson"])
def test_a_short_pause_costs_no_power(method):
    times = [250, *range(520, 977, 24)]
    paused = jr.trend_test(interrupted([times], [[(499, 500)]], 1000), method=method)
    whole = jr.trend_test(jr.Fleet.from_times(times, end=1000), method=method)
    assert paused.statistic == pytest.approx(whole.statistic, rel=0.01)
    assert method != "laplace" or paused.statistic == pytest.approx(3.56, abs=0.005)


@pytest.mark.parametrize("method", ["laplace", "mil-hdbk-189", "lewis-robinson"])
def test_downtime_after_each_failure_is_taken_off_the_clock(method):
    running = np.sort(np.random.default_rng(0).uniform(0, 1, 12)) ** 0.4 * 100
    times = running + 5 * np.arange(12)
    found = jr.trend_test(interrupted([times], [[(t, t + 5) for t in times]], 160), method=method)
    expected = jr.trend_test(jr.Fleet.from_times(running, end=100), method=method)
    assert found.statistic == pytest.approx(expected.statistic)


def entering_late(seed, shape, spread=0.0):
    random = np.random.default_rng(seed)
    entry = random.uniform(0, 60, 60)
    means = 1.5 * random.gamma(1 / spread, spread, 60) if spread else np.full(60, 1.5)
    ends = np.array([entry, entry + 3]) ** shape
    counts = random.poisson(means * np.diff(ends, axis=0)[0] / np.diff(ends, axis=0).mean())
    times = [
        np.sort(random.uniform(*pair, n)) ** (1 / shape)
        for pair, n in zip(ends.T, counts, strict=True)
    ]
    return jr.Fleet.from_times(times, entry=entry, end=entry + 3)


def test_with_late_entry_the_pooled_test_sees_what_the_other_cannot():
    fleet = entering_late(1, shape=2.5)
    with pytest.warns(jr.FitWarning, match="pooled=True"):
        assert "own rate" in jr.trend_test(fleet).method
    for method in ("laplace", "mil-hdbk-189"):
        pooled = jr.trend_test(fleet, method=method, pooled=True, alternative="increasing")
        assert pooled.p_value < 1e-4
        assert "older systems" in pooled.method


@pytest.mark.parametrize(
    ("method", "spread"), [("laplace", 0), ("laplace", 1), ("mil-hdbk-189", 0)]
)
def test_the_pooled_tests_keep_their_size(method, spread):
    fleets = (entering_late(seed, 1.0, spread) for seed in range(400))
    rejected = [jr.trend_test(x, method=method, pooled=True).p_value < 0.05 for x in fleets]
    assert np.mean(rejected) == pytest.approx(0.05, abs=0.033)
