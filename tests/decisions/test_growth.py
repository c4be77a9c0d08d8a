import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxrel as jr

TIMES = [4.0, 9, 21, 30, 58, 77, 130, 190, 260]
TEST = jr.Fleet.from_times(TIMES, end=300)


def read(shared, name):
    return jr.read_csv(next(shared.rglob(f"{name}.csv")))


@pytest.mark.parametrize(
    ("name", "stopped", "shapes", "mtbfs", "statistic"),
    [
        (
            "growth_22",
            "failure",
            (0.614210, 0.558373, 0.392872, 0.811372),
            (45.883, 30.74451, 84.79723),
            0.049281,
        ),
        (
            "growth_modes",
            "time",
            (0.926806, 0.910256, 0.732925, 1.139487),
            (7.706957, 5.632486, 10.877952),
            0.099099,
        ),
        (
            "amc_ambassador",
            "failure",
            (1.625138, 1.444567, 0.977984, 2.194043),
            (49.4659, 32.10652, 99.1423),
            0.019550,
        ),
    ],
)
def test_reference_values(shared, name, stopped, shapes, mtbfs, statistic):
    found = jr.growth(read(shared, name), stopped=stopped)
    limits = found.shape.interval(level=0.9)
    assert (found.shape, found.unbiased_shape, *limits) == pytest.approx(shapes, abs=1e-6)
    assert (found.mtbf, *found.mtbf.interval(level=0.9)) == pytest.approx(mtbfs, rel=1e-6)
    assert found.goodness_of_fit().statistic == pytest.approx(statistic, abs=1e-6)


def test_duane_s_line_and_the_time_to_a_goal(shared):
    found = jr.growth(read(shared, "growth_22"), stopped="failure")
    figures = found.rate, found.duane.slope, found.duane.mtbf, found.time_to(60)
    assert figures == pytest.approx((0.423942, 0.425311, 46.74719, 1242.706), rel=2e-6)


def test_the_projections_of_both_handbooks(shared):
    fleet = read(shared, "growth_modes")
    table = fleet.to_frame()
    delayed = jr.Fleet.from_frame(table[~table["mode"].str.startswith("BC")])
    for handbook, expected, alone in [
        ("189A", (7.847084, 11.294181, 14.928520), 15.127381),
        ("189C", (7.706957, 10.834799, 14.429412), 14.805533),
    ]:
        found = jr.growth(fleet).projection(handbook=handbook)
        assert (found.demonstrated, found.projected, found.potential) == pytest.approx(expected)
        assert jr.growth(delayed).projection(handbook=handbook).projected == pytest.approx(alone)


def test_the_null_law_has_the_handbook_s_critical_values():
    from jaxrel._growth.crow_bounds import cramer_von_mises

    drawn = cramer_von_mises(np.random.default_rng(0).exponential(size=(200_000, 10)))
    assert np.quantile(drawn, [0.9, 0.95]) == pytest.approx([0.167, 0.212], abs=2e-3)
    bunched = jr.Fleet.from_times([*np.linspace(1, 2, 10), *np.linspace(90, 99, 10)], end=100)
    assert jr.growth(bunched).goodness_of_fit().p_value < 0.01
    assert jr.growth(TEST).goodness_of_fit().p_value > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("stopped", ["failure", "time"])
def test_limits_cover_the_truth(stopped):
    random, covered = np.random.default_rng(1), []
    for _ in range(400):
        times = np.cumsum(random.exponential(size=60)) ** 2  # H(t) = sqrt(t)
        end = times[11] if stopped == "failure" else 144.0
        found = jr.growth(jr.Fleet.from_times(times[times <= end], end=end), stopped=stopped)
        pairs = [(found.mtbf, 2 * end**0.5), (found.cumulative_mtbf, end**0.5)]
        if found.shape < 1:
            pairs.append((found.time_to(40), 400))
        limits = [(quantity.interval(level=0.9), truth) for quantity, truth in pairs]
        covered.append(
            [x.lower <= truth <= x.upper for x, truth in limits] + [False] * (3 - len(pairs))
        )
    assert np.all((np.mean(covered, axis=0) > 0.855) & (np.mean(covered, axis=0) < 0.97))


def test_prototypes_share_a_clock_and_systems_in_the_field_do_not():
    fleet = jr.Fleet.from_times([[10, 50], [20, 90]], end=[60, 100])
    assert jr.growth(fleet, clock="shared").times.tolist() == [20, 40, 100, 150]
    own = jr.growth(fleet, clock="own")
    assert own.shape == pytest.approx(4 / np.log(6 * 1.2 * 5 / 0.9))
    assert "no one MTBF" in repr(own)
    log = {
        "system": ["a", "b"],
        "date": ["2024-01-06", "2024-01-16"],
        "new": ["2024-01-01", "2024-01-11"],
    }
    dated = jr.Fleet.from_frame(log, in_service="new", end="2024-01-21")
    found = jr.growth(dated, clock="shared")
    assert (found.times.tolist(), found.end) == ([5, 20], 30)


def test_another_unit_scales_the_times_and_nothing_else():
    hours, seconds = (
        jr.growth(TEST),
        jr.growth(jr.Fleet.from_times(np.multiply(TIMES, 3600), end=300 * 3600)),
    )
    assert seconds.shape == pytest.approx(hours.shape)
    assert seconds.mtbf.interval(side="lower").lower == pytest.approx(
        3600 * hours.mtbf.interval(level=0.9).lower
    )
    assert seconds.time_to(100 * 3600) == pytest.approx(3600 * hours.time_to(100))


def test_thin_data_and_wear_out():
    single = jr.growth(jr.Fleet.from_times([10], end=100))
    assert single.mtbf.interval().upper == np.inf
    assert np.isnan(single.unbiased_shape)
    assert single.cumulative_mtbf.interval().lower == pytest.approx(100 / stats.gamma.ppf(0.975, 2))
    with pytest.warns(jr.FitWarning, match="never reached"):
        assert jr.growth(jr.Fleet.from_times([70, 85, 95], end=100)).time_to(50) == np.inf


@pytest.mark.parametrize(
    ("fleet", "options", "message"),
    [
        (jr.Fleet.from_times(TIMES), {}, "ends at a failure"),
        (TEST, {"stopped": "failure"}, "runs on"),
        (TEST, {"stopped": "never"}, "one of"),
        (jr.Fleet.from_times([[1], [2]], end=3), {}, "clock="),
        (jr.Fleet.from_times([5, 8], end=10, entry=2), {}, "from its start"),
        (jr.Fleet.from_times([5]), {"stopped": "failure"}, "before the end"),
        (jr.Fleet.from_times([[]], end=4), {}, "No failure"),
    ],
)
def test_refusals(fleet, options, message):
    with pytest.raises(ValueError, match=message):
        jr.growth(fleet, **options)


@pytest.mark.parametrize(
    ("modes", "shares", "message"),
    [
        (["BD1", "Bearing", "BD2"], [0.5, 0.5, 0.5], "must start with"),
        (["BD1", "Axle", "BD2"], [0.5, 0.5, 0.5], "must start with"),
        (["BD1", "BD1", "BD2"], [0.5, 0.6, 0.5], "one effectiveness"),
        (["BD1", "A", "BD2"], [70, 0, 0.5], "from 0 to 1"),
        (["BD1", "A", "A"], [0.5, 0, 0], "two or more"),
    ],
)
def test_a_projection_refuses_unclear_modes(modes, shares, message):
    table = {"time": [1, 2, 5], "event": ["failure"] * 3, "mode": modes, "effectiveness": shares}
    with pytest.raises(jr.DataError, match=message):
        jr.growth(jr.Fleet.from_frame(table, system=False, end=20)).projection()


def test_the_duane_plot_shows_the_cumulative_mtbf():
    ax = jr.plot.duane(jr.growth(TEST), ax=Figure().subplots())
    assert ax.lines[0].get_ydata() == pytest.approx(np.array(TIMES) / np.arange(1, 10))
    assert ax.get_xscale() == ax.get_yscale() == "log"
