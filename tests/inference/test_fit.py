"""Finding the maximum, and saying so when there is none."""

import os
import subprocess
import sys

import jax
import numpy as np
import optax
import pytest
from fleets import D1, kijima_fleet, kijima_times, with_columns
from scipy import optimize

import jaxrel as jr
from benchmarks import global_maximum, sampled_search
from jaxrel._core.layout import Layout, with_params
from jaxrel._execution import objective, searching
from jaxrel._pure.search import maximise
from jaxrel._pure.setup import prepare_search

KIJIMA = jr.RepairProcess(jr.Weibull(), jr.KijimaII())
POWER = jr.RepairProcess(jr.Weibull())
FLEET = kijima_fleet()
RENEWS = {"pm": jr.Perfect()}

# From VAM 0.3.7, SurPyval 0.30 and a profile calculation: shape, scale, rho, log-likelihood.
REAL = [
    ("valve_seats", None, None, 1.39958, 553.643, None, -346.490),
    ("braking_grids", None, None, 1.05566, 384.160, None, -346.307),
    ("amc_ambassador", None, None, 1.62514, 244.376, None, -95.147),
    ("amc_ambassador", jr.KijimaI(), None, 3.10186, 165.793, 0.89812, -91.996),
    ("amc_ambassador", jr.KijimaII(), None, 3.58288, 263.532, 0.24579, -92.678),
    ("amc_ambassador", jr.ARI(), None, 2.74298, 227.245, 0.83572, -90.904),
    ("halfbeak", None, None, 2.76034, 5447.33, None, -461.985),
    ("halfbeak", jr.KijimaI(), None, 3.11578, 3648.91, 0.59103, -460.814),
    ("halfbeak", jr.KijimaII(), None, 2.76034, 5447.33, 0, -461.985),
    ("proschan_aircon", None, None, 1.20495, 152.452, None, -1174.720),
    ("proschan_aircon", jr.KijimaI(), None, 1.20495, 152.452, 0, -1174.720),
    ("proschan_aircon", jr.KijimaII(), None, 1.20495, 152.452, 0, -1174.720),
    ("trucks", None, None, 1.13616, 5.92177, None, -307.181),
    ("trucks", jr.KijimaI(), None, 1.32913, 4.94092, 0.97585, -304.704),
    ("trucks", jr.KijimaII(), None, 1.80639, 7.59413, 0.40163, -300.316),
    ("trucks", jr.ARI(), None, 1.89833, 7.65204, 0.32823, -300.115),
    ("off_road_engines", None, RENEWS, 2.15133, 16777.7, None, -2124.595),
    ("off_road_engines", jr.ARA(memory=1), RENEWS, 2.53660, 15515.0, 0.55557, -2114.516),
    ("off_road_engines", jr.ARA(), RENEWS, 2.49106, 15625.5, 0.48979, -2116.644),
    ("off_road_engines", jr.ARA(), {"pm": jr.ARA()}, 2.64968, 16240.2, 0.47625, -2112.409),
]


@pytest.mark.parametrize(("name", "repair", "pm", "shape", "scale", "rho", "height"), REAL)
@pytest.mark.thorough
def test_real_fleets_match_the_peers(shared, name, repair, pm, shape, scale, rho, height):
    fleet = jr.read_csv(shared / "fleets" / f"{name}.csv", ties="keep")
    # The start at scale 1 and shape 3 is one from which other optimisers are lost.
    fit = jr.fit(jr.RepairProcess(jr.Weibull(1, 3), repair, pm=pm), fleet)
    params = fit.params
    assert fit.log_likelihood == pytest.approx(height, abs=6e-4)
    assert (params["shape"], params["scale"]) == pytest.approx((shape, scale), rel=1e-4)
    assert fit.status is (jr.Status.ON_BOUND if rho == 0 else jr.Status.CONVERGED)
    if rho is not None:
        assert params.get("rho", 1 - params.get("q", 0)) == pytest.approx(rho, abs=1e-4)
    assert params.get("pm.rho", 0.83022) == pytest.approx(0.83022, abs=1e-4)


def test_small_optima_match_surpyval_and_relife():
    assert jr.fit(POWER, D1).params == pytest.approx({"scale": 5.021491, "shape": 1.760217})
    fit = jr.fit(KIJIMA, D1)
    expected = {"scale": 4.178260, "shape": 2.591727, "q": 0.428283}
    assert fit.params == pytest.approx(expected, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(-13.4314495, abs=1e-7)


@pytest.mark.thorough
def test_a_dense_grid_never_beats_the_fit():
    assert max(global_maximum.shortfall(seed)[0] for seed in range(30)) < 1e-6


@pytest.mark.parametrize("seed", [5372, 5443])
def test_a_maximum_just_beside_a_cusp_is_found(seed):
    assert global_maximum.shortfall(seed)[0] < 1e-6


@pytest.mark.parametrize("unit", [1e-6, 3.15e7])
@pytest.mark.parametrize("baseline", [jr.Weibull(), jr.PowerLaw(), jr.Gompertz()])
def test_the_time_unit_changes_only_what_it_should(baseline, unit):
    model = jr.RepairProcess(baseline, jr.KijimaII())
    plain, scaled = jr.fit(model, FLEET), jr.fit(model, kijima_fleet(unit=unit))
    jacobian = FLEET.n_failures * np.log(unit)
    assert scaled.status is jr.Status.CONVERGED
    assert scaled.log_likelihood + jacobian == pytest.approx(plain.log_likelihood, abs=1e-8)
    assert scaled.params["q"] == pytest.approx(plain.params["q"], rel=1e-6)
    assert scaled.standard_errors["q"] == pytest.approx(plain.standard_errors["q"], rel=1e-5)


def test_fixed_and_bounds():
    held = jr.fit(jr.RepairProcess(jr.Weibull(shape=2), jr.KijimaII()), FLEET, fixed=["shape"])
    assert (held.params["shape"], held.free) == (2, ("scale", "q"))
    capped = jr.fit(KIJIMA, FLEET, bounds={"shape": (None, 2)})
    assert capped.status is jr.Status.ON_BOUND
    assert capped.params == pytest.approx(held.params, rel=1e-6)
    minimal = jr.fit(KIJIMA, FLEET, fixed={"q": 1})
    assert minimal.log_likelihood == pytest.approx(jr.fit(POWER, FLEET).log_likelihood)
    point = jr.fit(KIJIMA, D1, fixed={"scale": 5, "shape": 2, "q": 0.6})
    assert point.log_likelihood == pytest.approx(-14.0738987723)


@pytest.mark.parametrize("upper", [5, None])
def test_wider_bounds_find_repairs_worse_than_old(upper):
    fleet = kijima_fleet(3, shape=2.0, q=1.3, horizon=1.6)
    fit = jr.fit(KIJIMA, fleet, bounds={"q": (0, upper)})
    assert fit.params["q"] > 1
    assert fit.log_likelihood > jr.fit(KIJIMA, fleet).log_likelihood
    assert fit.interval("q").lower < 1.3 < fit.interval("q").upper


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": ["beta"]}, "no parameter 'beta'; it has scale, shape, q"),
        ({"fixed": {"shape": -1}}, "shape must be a positive number"),
        ({"bounds": {"q": (-1, 1)}}, "go beyond"),
        ({"bounds": {"q": (1, 0)}}, "lower <= upper"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(jr.ModelError, match=message):
        jr.fit(KIJIMA, D1, **options)


def test_a_slope_of_zero_is_an_ordinary_estimate():
    fleet = jr.Fleet.from_times([100, 300, 500, 700, 900], end=1000)
    fit = jr.fit(jr.RepairProcess(jr.Gompertz()), fleet)
    assert fit.params == pytest.approx({"rate": 0.005, "growth": 0}, abs=1e-10)
    assert fit.standard_errors["growth"] == pytest.approx(np.sqrt(12 / 5) / 1000)


def test_a_system_without_failures_counts_as_exposure():
    fit = jr.fit(jr.RepairProcess(jr.Exponential()), jr.Fleet.from_times([[3, 8], []], end=10))
    assert fit.params["rate"] == pytest.approx(0.1)
    assert fit.standard_errors["rate"] == pytest.approx(0.1 / np.sqrt(2))


@pytest.mark.parametrize(
    ("model", "fleet", "status", "message"),
    [
        (
            POWER,
            jr.Fleet.from_times([[], [], [100]], end=[40, 70, 100]),
            "NO_MAXIMUM",
            "shape goes to infinity.*system 3.*shape cannot be estimated",
        ),
        (POWER, jr.Fleet.from_times([[], []], end=5), "NO_MAXIMUM", "No failure was observed"),
        (jr.RepairProcess(jr.ParetoII()), FLEET, "NO_MAXIMUM", "scale goes to inf.*supremum"),
        (
            jr.RepairProcess(jr.Exponential(), jr.KijimaII()),
            FLEET,
            "NOT_IDENTIFIED",
            "flat along q.*constant hazard",
        ),
        (KIJIMA, jr.Fleet.from_times([[1], [2], [4]]), "NOT_IDENTIFIED", "q.*leaves no trace"),
    ],
)
def test_no_proper_maximum_is_named(model, fleet, status, message):
    with pytest.warns(jr.FitWarning, match=message):
        fit = jr.fit(model, fleet)
    assert fit.status is jr.Status[status]
    lost = {name for name, error in fit.standard_errors.items() if np.isnan(error)}
    assert lost == ({"q"} if status == "NOT_IDENTIFIED" else set(fit.free))
    assert str(fit.status) in str(fit)


@pytest.mark.thorough
def test_the_spike_of_a_bathtub_at_the_last_failure_is_passed_over():
    random = np.random.default_rng(0)
    gaps = np.minimum(8 * random.weibull(0.6, (8, 6)), 5 * random.weibull(4, (8, 6)))
    bathtub = jr.RepairProcess(jr.Sum(a=jr.Weibull(), b=jr.Weibull(5, 1e5)), jr.Perfect())
    with pytest.warns(jr.FitWarning, match="spike is an artefact"):
        fit = jr.fit(with_params(bathtub, {"b.scale": gaps.max()}), jr.Fleet.from_gaps(gaps))
    shapes = sorted([fit.params["a.shape"], fit.params["b.shape"]])
    assert shapes == pytest.approx([0.6, 4], rel=0.5)  # the truth, from 48 failures


def test_a_repair_parameter_over_a_stepped_hazard_is_flagged():
    stepped = jr.RepairProcess(jr.PiecewiseConstant([0.7]), jr.KijimaII())
    with pytest.warns(jr.FitWarning) as caught:
        jr.fit(stepped, FLEET)
    assert "not smooth in q" in str(caught[-1].message)
    assert jr.fit(stepped, FLEET, fixed=["q"]).status is jr.Status.CONVERGED


def test_so_is_a_study_of_it():
    stepped = jr.RepairProcess(jr.PiecewiseConstant([0.7]), jr.KijimaII())
    # Warnings are errors here, so this ends before any replicate is fitted.
    with pytest.raises(jr.FitWarning, match="not smooth in q"):
        jr.study(stepped, jr.Design(5, 3.0), key=0)


@pytest.mark.filterwarnings("ignore:.*tied")
class TestTies:
    fleet = jr.Fleet.from_times([5, 9, 9, 14], end=20)

    def test_minimal_repair_accepts_them(self):
        shape = 4 / np.log(20 / np.array([5, 9, 9, 14])).sum()
        assert jr.fit(POWER, self.fleet).params["shape"] == pytest.approx(shape)

    def test_a_failure_at_virtual_age_zero_is_refused(self):
        with pytest.raises(jr.DataError, match=r"system 1, row 3 \(time 9\).*merge tied rows"):
            jr.fit(jr.RepairProcess(jr.Weibull(), jr.Perfect()), self.fleet)
        with pytest.raises(jr.DataError, match=r"time 0\).*age zero"):
            jr.fit(POWER, jr.Fleet.from_times([0, 3, 4], end=6))

    def test_a_regular_hazard_takes_a_failure_at_age_zero(self):
        fit = jr.fit(jr.RepairProcess(jr.Gompertz()), jr.Fleet.from_times([0, 3, 6], end=6))
        assert fit.params == pytest.approx({"rate": 0.5, "growth": 0}, abs=1e-8)

    @pytest.mark.parametrize("repair", [jr.KijimaI(), jr.KijimaII()])
    def test_the_spike_is_passed_over(self, shared, repair):
        fleet = jr.read_csv(shared / "fleets" / "valve_seats.csv", ties="keep")
        with pytest.warns(jr.FitWarning, match="system 328.*system 402.*merge"):
            fit = jr.fit(jr.RepairProcess(jr.Weibull(), repair), fleet)
        assert (fit.params["q"], fit.log_likelihood) == pytest.approx((1, -346.490), abs=1e-3)


class TestCovariates:
    z = np.arange(12.0) % 3
    fleet = kijima_fleet(1, rates=np.exp(0.4 * z), horizon=3)

    def fit(self, **columns):
        model = jr.RepairProcess(jr.Weibull(), jr.KijimaII(), covariates=list(columns))
        return jr.fit(model, with_columns(self.fleet, **columns))

    @pytest.mark.parametrize(("origin", "unit"), [(2015, 1), (0, 1e6), (5, 1), (4e6, 1e3)])
    def test_any_origin_and_scale_give_one_fit(self, origin, unit):
        plain, moved = self.fit(z=self.z), self.fit(z=origin + unit * self.z)
        assert moved.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-8)
        assert moved.params["z"] * unit == pytest.approx(plain.params["z"], rel=1e-6)
        assert moved.standard_errors["z"] * unit == pytest.approx(plain.standard_errors["z"])
        assert jr.log_likelihood(moved.model, moved.data) == pytest.approx(moved.log_likelihood)
        assert ("measured from 2016" in str(moved)) == (origin == 2015)

    def test_levels_under_a_constant_rate_are_ratios_of_counts(self):
        site = np.array(["north", "east", "west"])[self.z.astype(int)]
        fleet = with_columns(self.fleet, site=site)
        fit = jr.fit(jr.RepairProcess(jr.Exponential(), covariates=["site"]), fleet)
        counts = fleet.to_frame().query("event == 'failure'").value_counts("site")
        assert fit.params["site[west]"] == pytest.approx(np.log(counts["west"] / counts["east"]))
        assert "against level 'east'" in str(fit)

    def test_a_level_with_no_failure_is_named(self):
        fleet = with_columns(D1, z=["used", "used", "spare"])
        with pytest.warns(jr.FitWarning, match="Level 'spare' of 'z' has no failure"):
            fit = jr.fit(jr.RepairProcess(jr.Weibull(), covariates=["z"]), fleet)
        assert fit.status is jr.Status.NO_MAXIMUM

    def test_collinear_columns_are_named(self):
        with pytest.warns(jr.FitWarning, match="'y', 'z' are collinear"):
            assert self.fit(z=self.z, y=3 - 2 * self.z).status is jr.Status.NOT_IDENTIFIED

    def test_a_blank_is_refused(self):
        with pytest.raises(jr.DataError, match=r"system 2, row \d+.*'z' is blank"):
            self.fit(z=np.where(np.arange(12) == 1, np.nan, self.z))


@pytest.mark.filterwarnings("ignore:JAXopt is no longer maintained")
@pytest.mark.parametrize("name", ["lbfgs", "adam", "jaxopt class", "jaxopt instance"])
@pytest.mark.slow
def test_other_solvers_agree(name):
    if name.startswith("jaxopt"):
        jaxopt = pytest.importorskip("jaxopt")
        instance = jaxopt.ScipyBoundedMinimize(fun=lambda x: x.sum(), method="L-BFGS-B")
        solver = jaxopt.BFGS if name.endswith("class") else instance
    else:
        solver = optax.lbfgs() if name == "lbfgs" else optax.adam(0.02)
    for fleet in (FLEET, kijima_fleet(3, shape=2.0, q=1.3, horizon=1.2)):
        newton, other = jr.fit(KIJIMA, fleet), jr.fit(KIJIMA, fleet, solver=solver)
        assert other.params == pytest.approx(newton.params, rel=1e-6)
        assert other.status is newton.status


def test_a_solver_that_stops_short_is_not_believed():
    with pytest.warns(jr.FitWarning, match="Not converged"):
        assert jr.fit(POWER, FLEET, solver=optax.sgd(1e-9)).status is jr.Status.NOT_CONVERGED


@pytest.mark.thorough
def test_the_compiled_search_batches_and_matches_the_fit():
    fleets = [kijima_fleet(seed, horizon=3) for seed in range(4)]
    fleets.append(jr.Fleet.from_times([[]], end=3))
    setup = prepare_search(KIJIMA, fleets[0])
    blocks = [next(KIJIMA._encode(fleet).blocks()) for fleet in fleets]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *blocks)
    found = jax.jit(jax.vmap(lambda block: maximise(setup, (block,))))(stacked)
    assert found.status[-1] == jr.Status.NO_MAXIMUM
    for fleet, values, covariance in zip(fleets[:4], found.values, found.covariance, strict=False):
        fit = jr.fit(KIJIMA, fleet)
        np.testing.assert_allclose(values, list(fit.params.values()), rtol=1e-6)
        np.testing.assert_allclose(covariance, fit.covariance, rtol=1e-5)


@pytest.mark.parametrize("long_histories", [0, 1])
def test_a_search_that_begins_on_a_sample_ends_where_the_plain_one_does(
    long_histories, monkeypatch
):
    # A long history of another kind is under-represented in the sample.
    times = kijima_times(5, systems=800) + kijima_times(6, long_histories, q=0.1, horizon=3000)
    fleet = jr.Fleet.from_times(times)
    quick = jr.fit(KIJIMA, fleet)
    monkeypatch.setattr(searching, "_SUBSAMPLE_ROWS", 10**9)
    assert quick.params == pytest.approx(jr.fit(KIJIMA, fleet).params, rel=1e-7)


def test_unseen_renewals_get_the_higher_of_two_close_peaks():
    times = [
        [0.920, 1.435, 2.315],
        [1.505, 1.906, 2.290],
        [0.926, 1.428, 1.633, 2.484, 2.916],
        [0.602, 1.067, 1.091, 1.139, 1.453, 2.234, 2.355, 2.409, 2.795, 2.834, 2.886, 2.893],
        [1.492, 1.572, 1.731, 2.633, 2.836, 2.969],
    ]

    def over_all_repairs(failures, scale, shape, p):
        renews = np.indices((2,) * len(failures)).reshape(len(failures), -1).T
        born = np.maximum.accumulate(np.pad(renews * failures, ((0, 0), (1, 0))), axis=1)
        start, stop = (np.r_[0, failures] - born) / scale, (np.r_[failures, 3] - born) / scale
        chances = np.where(renews, p, 1 - p) * shape / scale * stop[:, :-1] ** (shape - 1)
        return chances.prod(axis=1) @ np.exp(np.sum(start**shape - stop**shape, axis=1))

    def loss(x):
        return -sum(np.log(over_all_repairs(failures, *x)) for failures in times)

    lower, higher = (
        optimize.minimize(loss, start, method="Nelder-Mead", tol=1e-7)
        for start in ([1.1, 2.4, 0.19], [1.0, 3.0, 0.3])
    )
    assert higher.fun < lower.fun - 0.02
    model = jr.RepairProcess(jr.Weibull(), jr.BrownProschan())
    fit = jr.fit(model, jr.Fleet.from_times(times, end=3.0))
    assert list(fit.params.values()) == pytest.approx(higher.x, rel=1e-5)


@pytest.mark.parametrize("seed", [59, 272])
def test_a_few_odd_systems_that_the_sample_misses_keep_their_peak(seed):
    # Five of these 512 systems put the maximum at q = 1, which the sample alone rules out.
    fleet = jr.Fleet.from_gaps(sampled_search.random_gaps(np.random.default_rng(seed)))
    repair = jr.KijimaII() if seed % 2 else jr.KijimaI()
    assert jr.fit(jr.RepairProcess(jr.Weibull(), repair), fleet).params["q"] == 1


def test_a_hundred_fleets_share_few_compilations():
    layout = Layout.of(jr.RepairProcess(jr.Weibull(), jr.KijimaII()))
    random = np.random.default_rng(0)
    shapes = set()
    for count in range(20, 120):
        gaps = np.array_split(random.exponential(size=count), random.integers(1, 12))
        records = KIJIMA._encode(jr.Fleet.from_gaps(gaps))
        shapes |= {b.records.time.shape for b in objective.Objective(layout, records).blocks}
    assert len(shapes) <= 4


def test_results_are_double_precision_where_the_user_has_it_off():
    script = """
import jax, jaxrel as jr
fleet = jr.Fleet.from_times([1700000001, 1700000030], end=1700000060, entry=1700000000)
fit = jr.fit(jr.RepairProcess(jr.Exponential()), fleet)
print(fit.params["rate"], fit.interval("rate").upper, jax.numpy.ones(1).dtype)
"""
    environment = os.environ | {"JAX_ENABLE_X64": "0"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    rate, upper, dtype = output.split()
    assert float(rate) == pytest.approx(1 / 30, rel=1e-8)
    assert float(upper) == pytest.approx(np.exp(1.959963985 / 2**0.5) / 30, rel=1e-8)
    assert dtype == "float32"


@pytest.mark.parametrize("systems", [12, pytest.param(700, marks=pytest.mark.slow)])
def test_a_repeated_fit_is_compiled_whole_and_ends_where_the_first_did(systems, monkeypatch):
    fleet = kijima_fleet(systems=systems)
    first = jr.fit(KIJIMA, fleet)
    monkeypatch.setattr(searching, "FITS_BEFORE_OPTIMISING", 0)
    monkeypatch.setattr(searching, "run_search", None)
    again = jr.fit(KIJIMA, fleet)
    assert again.params == pytest.approx(first.params, rel=1e-9)
    np.testing.assert_allclose(again.covariance, first.covariance, rtol=1e-8)
