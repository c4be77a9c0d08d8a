import numpy as np
import pytest
from scipy import stats

import jaxrel as jr


def test_bartlett_s_test_matches_mcotear(shared):
    found = jr.pooling_test(jr.read_csv(shared / "next-models/data/lhd_hydraulic.csv"), of="shapes")
    assert (found.statistic, found.degrees_of_freedom) == (pytest.approx(1.756624), 5)
    assert found.p_value == pytest.approx(0.8817, abs=1e-4)


def test_unlike_rates_are_found_where_shapes_cannot_be_compared():
    fleet = jr.Fleet.from_times([[], [100, 250, 400, 550, 700, 900]], end=1000)
    found = jr.pooling_test(fleet, replicates=9999)
    assert found.p_value == pytest.approx(2 / 2**6, abs=0.006)
    assert "shapes not testable" in found.method
    with pytest.raises(jr.DataError, match="two systems that fail"):
        jr.pooling_test(fleet, of="shapes")


@pytest.mark.slow
@pytest.mark.parametrize("at_failure", [False, True])
def test_like_systems_are_rarely_told_apart(at_failure):
    random, p_values = np.random.default_rng(0), []
    for key in range(400):
        times = np.cumsum(random.exponential(size=(6, 40)), axis=1) ** 0.5
        ends = times[:, 3] if at_failure else np.linspace(1, 3, 6)
        fleet = jr.Fleet.from_times([x[x <= end] for x, end in zip(times, ends, strict=True)], ends)
        p_values.append(jr.pooling_test(fleet, replicates=199, key=key).p_value)
    assert 0.03 < np.mean(np.array(p_values) <= 0.1) < 0.14


def test_one_system_s_change_is_the_binomial_test():
    fleet = jr.Fleet.from_times([*np.linspace(2, 38, 12), 55, 70, 85], end=100)
    found, exact = (
        jr.change_test(fleet, at=40, alternative="decreasing"),
        stats.binomtest(3, 15, 0.6),
    )
    assert found.p_value == pytest.approx(stats.binom.cdf(3, 15, 0.6))
    assert (found.ratio, found.before, found.after) == (pytest.approx(3 / 60 / (12 / 40)), 12, 3)
    shares = np.array(exact.proportion_ci(0.95))
    assert tuple(found.ratio.interval()) == pytest.approx(shares / (1 - shares) / 1.5)


def test_a_date_falls_at_each_system_s_own_age():
    log = {
        "system": ["a", "a", "b"],
        "date": ["2024-01-05", "2024-01-15", "2024-01-16"],
        "new": ["2024-01-01", "2024-01-01", "2024-01-11"],
    }
    fleet = jr.Fleet.from_frame(log, in_service="new", end="2024-01-31")
    found = jr.change_test(fleet, at="2024-01-21", alternative="decreasing")
    assert found.p_value == pytest.approx((2 / 3) ** 2 / 2)
    assert (found.ratio, found.ratio.interval().lower) == (0, 0)
    assert found.p_value == jr.change_test(fleet, at={"b": 10, "a": 20}).p_value / 2


def test_steady_growth_is_not_passed_off_as_a_change():
    with pytest.warns(jr.FitWarning, match="also falls"):
        jr.change_test(jr.Fleet.from_times(np.arange(1.0, 60) ** 3, end=60**3), at=1e5)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        (50, "both before and after"),
        ("2024-01-01", "not read from dates"),
        ("soon", "a date such"),
        ([1, 2], "one for each"),
    ],
)
def test_a_change_needs_a_moment_inside_the_records(at, message):
    with pytest.raises(ValueError, match=message):
        jr.change_test(jr.Fleet.from_times([1, 2], end=9), at=at)
