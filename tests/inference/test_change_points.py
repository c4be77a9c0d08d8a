"""Change points with a jump or a kink, against a search by brute force."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special

import jaxrel as jr

pytestmark = pytest.mark.thorough

TIMES = np.array([0.7, 2.9, 4.1, 5.6, 6.0, 6.4, 6.6, 7.1, 7.5, 7.7, 8.2, 8.4, 8.9, 9.3, 9.6, 9.9])
FLEET = jr.Fleet.from_times([TIMES], end=10)
DROP = -np.log(1 - 0.95**0.5)


class Jump(jr.AbstractBaseline):
    before: float = jr.positive(1.0)
    after: float = jr.positive(1.0)
    at: float = jr.change_point(5.0, lower=1, upper=9)

    def cumulative_hazard(self, t):
        return self.before * jnp.minimum(t, self.at) + self.after * jnp.maximum(t - self.at, 0)


class Undeclared(jr.AbstractBaseline):
    floor: float = jr.positive(0.5)
    slope: float = jr.positive(0.5)
    at: float = jr.positive(5.0)

    def cumulative_hazard(self, t):
        return self.floor * t + self.slope * jnp.maximum(t - self.at, 0) ** 2 / 2


class Kink(Undeclared):
    at: float = jr.change_point(5.0, lower=1, upper=9)


def jump_profile(times, at, systems=1):
    early = np.searchsorted(np.sort(times), at)
    late = len(times) - early
    logs = special.xlogy(early, early / at) + special.xlogy(late, late / (10 - at))
    return logs - len(times) * (1 + np.log(systems))


def grid_for(times):
    points = np.concatenate([np.linspace(1, 9, 80001), times - 1e-9, times + 1e-9])
    return points[(points >= 1) & (points <= 9)]


@pytest.fixture(scope="module")
def jump():
    return jr.fit(jr.RepairProcess(Jump()), FLEET)


def test_a_jump_is_found_just_before_a_failure_with_the_cut_of_a_jump(jump):
    grid = grid_for(TIMES)
    heights = jump_profile(TIMES, grid)
    assert jump.status is jr.Status.CONVERGED
    assert list(jump.params.values()) == pytest.approx([3 / 5.6, 13 / 4.4, 5.6])
    assert jump.log_likelihood == pytest.approx(heights.max())
    inside = grid[heights > heights.max() - DROP]
    assert tuple(jump.interval("at")) == pytest.approx((inside.min(), inside.max()), abs=1e-3)
    assert np.isnan(jump.standard_errors["at"])
    with pytest.warns(jr.FitWarning, match="not smooth"):
        jump.interval("after", method="wald")


def test_the_other_parameters_allow_for_it(jump):
    grid = grid_for(TIMES)[::7]
    grid = np.concatenate([grid, TIMES[1:-3] - 1e-9, TIMES[1:-3] + 1e-9])
    early = np.searchsorted(TIMES, grid)

    def excess(after):
        heights = special.xlogy(early, early / grid) - early
        heights += (16 - early) * np.log(after) - after * (10 - grid)
        return heights.max() - jump.log_likelihood + 1.920729

    expected = optimize.brentq(excess, 0.5, 2.9), optimize.brentq(excess, 3, 9)
    assert tuple(jump.interval("after")) == pytest.approx(expected, rel=1e-3)
    # With the rates integrated out under priors flat in their logs.
    grid = np.linspace(1, 9, 8001)
    early = np.searchsorted(TIMES, grid)
    logs = special.gammaln(early) - early * np.log(grid)
    logs += special.gammaln(16 - early) - (16 - early) * np.log(10 - grid)
    draws = jump.draws(4000, key=0)
    assert draws[:, 2].mean() == pytest.approx(special.softmax(logs) @ grid, abs=0.1)


def test_a_kink_warns_unless_it_is_declared_and_then_has_the_global_maximum():
    fleet = jr.simulate(jr.RepairProcess(Undeclared()), jr.Design(8, 10), key=0, replicate=55)
    with pytest.warns(jr.FitWarning, match="jump or a kink in at\\."):
        jr.fit(jr.RepairProcess(Undeclared()), fleet)
    assert jr.fit(jr.RepairProcess(Kink()), fleet).params["at"] == pytest.approx(8.87, abs=0.005)


@pytest.mark.slow
def test_many_failures_in_seconds_and_under_perfect_repair():
    class InSeconds(Jump):
        at: float = jr.change_point(5e7, lower=1e7, upper=9e7)

    fleet = jr.simulate(jr.RepairProcess(InSeconds(1e-7, 1.3e-7, 6e7)), jr.Design(300, 1e8), key=0)
    times = fleet.time[fleet.kind == 1] / 1e7
    heights = jump_profile(times, grid := grid_for(times))
    assert jr.fit(jr.RepairProcess(InSeconds()), fleet).params["at"] / 1e7 == pytest.approx(
        grid[heights.argmax()]
    )
    renewal = jr.RepairProcess(Jump(0.1, 1.0, 4.0), jr.Perfect())
    fleet = jr.simulate(renewal, jr.Design(10, failures=4), key=0)
    gaps, grid = fleet.gap, grid_for(fleet.gap)
    early = (gaps < grid[:, None]).sum(axis=1)
    exposure = np.minimum(gaps, grid[:, None]).sum(axis=1)
    with np.errstate(all="ignore"):
        heights = special.xlogy(early, early / exposure) - 40
        heights += special.xlogy(40 - early, (40 - early) / (gaps.sum() - exposure))
    fit = jr.fit(renewal, fleet, bounds={"at": (1, 5)})
    assert fit.log_likelihood == pytest.approx(heights[grid <= 5].max())


@pytest.mark.slow
@pytest.mark.parametrize(("truth", "systems"), [(Jump(0.5, 1.5, 5.0), 5), (Kink(), 8)])
def test_the_interval_of_a_change_point_keeps_its_level(truth, systems):
    model, design = jr.RepairProcess(truth), jr.Design(systems, 10)
    study = jr.study(model, design, replicates=400, key=0, methods="profile")
    row = study.summary().loc["at"]
    assert row["coverage"] > 0.93 and row["failed"] < 8
    for replicate in range(4):
        fit = jr.fit(model, jr.simulate(model, design, key=0, replicate=replicate))
        assert study.estimates["at"][replicate] == pytest.approx(fit.params["at"], rel=1e-4)
        for name, limits in study.intervals["profile"].items():
            assert limits[replicate] == pytest.approx(tuple(fit.interval(name)), rel=2e-3)


@pytest.mark.slow
def test_the_pure_fit_and_the_bootstrap_search_it_too_and_a_study_warns_of_a_kink(jump):
    assert jr.pure.fit(jr.RepairProcess(Jump()), FLEET).params["at"] == pytest.approx(5.6)
    strong = jr.simulate(jr.RepairProcess(Jump(0.5, 3.0, 5.0)), jr.Design(4, 10), key=0)
    fit = jr.fit(jr.RepairProcess(Jump()), strong)
    refits = jr.bootstrap(fit, replicates=64, key=0)
    assert np.median(refits.estimates["at"]) == pytest.approx(fit.params["at"], abs=0.1)
    with pytest.warns(jr.FitWarning, match="jump or a kink"):
        jr.study(jr.RepairProcess(Undeclared()), jr.Design(8, 10), replicates=8, key=0)


class Bathtub(jr.AbstractBaseline):
    early: float = jr.positive(1.0)
    middle: float = jr.positive(1.0)
    late: float = jr.positive(1.0)
    first: float = jr.change_point(2.5, lower=1, upper=4.5)
    second: float = jr.change_point(7.0, lower=5.5, upper=9)

    def cumulative_hazard(self, t):
        between = jnp.clip(t, self.first, self.second) - self.first
        before, after = jnp.minimum(t, self.first), jnp.maximum(t - self.second, 0)
        return self.early * before + self.middle * between + self.late * after


def two_jumps(times, systems):
    """The profile log-likelihood at every pair of places where it can have a maximum."""
    sides = np.concatenate([times - 1e-9, times + 1e-9])
    first = np.append(sides[(sides > 1) & (sides < 4.5)], [1, 4.5])[:, None]
    second = np.append(sides[(sides > 5.5) & (sides < 9)], [5.5, 9])
    before, until = np.searchsorted(np.sort(times), first), np.searchsorted(np.sort(times), second)
    pieces = (before, first), (until - before, second - first), (len(times) - until, 10 - second)
    logs = sum(special.xlogy(count, count / (systems * length)) for count, length in pieces)
    return first[:, 0], second, logs - len(times)


@pytest.mark.slow
@pytest.mark.parametrize("replicate", range(2))
def test_two_change_points_agree_with_a_search_of_every_pair(replicate):
    truth = jr.RepairProcess(Bathtub(2.0, 0.5, 2.5, 3.0, 7.5))
    fleet = jr.simulate(truth, jr.Design(4, 10), key=0, replicate=replicate)
    first, second, profile = two_jumps(fleet.time[fleet.kind == 1], 4)
    fit = jr.fit(jr.RepairProcess(Bathtub()), fleet)
    assert fit.log_likelihood == pytest.approx(profile.max(), abs=1e-5)
    row, column = np.unravel_index(profile.argmax(), profile.shape)
    assert [fit.params["first"], fit.params["second"]] == pytest.approx(
        [first[row], second[column]]
    )
    assert any("searched in turn" in message for message in fit.messages)
    # An interval ends within a gap between failures, so it holds at least these places.
    plausible = second[profile.max(axis=0) > profile.max() - DROP]
    lower, upper = fit.interval("second")
    assert lower - 1e-6 <= plausible.min() and plausible.max() <= upper + 1e-6
