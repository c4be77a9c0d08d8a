"""Any estimator in a study, its table for a paper, and checkpoints that know their study."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr

POISSON, DESIGN = jr.RepairProcess(jr.Exponential(2.0)), jr.Design(2, 5.0)


def counting(fleet):
    rate = fleet.n_failures / fleet.exposure
    return {"rate": (rate, rate - 1, rate + 1), "pair": [rate, 2 * rate]}


@pytest.fixture(scope="module")
def both():
    estimators = {"by_hand": jr.Estimator(counting), "mle": POISSON}
    return jr.study(POISSON, DESIGN, replicates=200, key=0, estimators=estimators)


def test_plain_python_sees_the_data_sets_of_the_fit(both):
    rates = both.failures / 10
    assert list(both.outcomes) == ["by_hand", "mle"]
    assert both.estimates["mle"]["rate"] == pytest.approx(rates)
    assert both.estimates["by_hand"]["pair[1]"] == pytest.approx(2 * rates)
    table = both.summary()
    assert table["coverage"]["by_hand", "rate"] == np.mean(np.abs(rates - 2) <= 1)
    assert table["rmse"]["mle", "rate"] == pytest.approx(np.sqrt(np.mean((rates - 2) ** 2)))
    assert table["mean_standard_error"]["mle", "rate"] == pytest.approx(np.sqrt(rates / 10).mean())


def test_the_table_is_kept_and_goes_to_a_paper(both, tmp_path):
    jr.save(both, tmp_path / "study.json")
    for copy in (jr.load(tmp_path / "study.json"), pickle.loads(pickle.dumps(both))):
        assert copy.summary().equals(both.summary())
    text, row = both.to_latex(caption="Rates"), both.summary().loc["mle", "rate"]
    assert f"${row['rmse']:.3f}$ (${row['rmse_se']:.3f}$)" in text
    assert r"\multicolumn{3}{c}{by\_hand}" in text and r"\caption{Rates}" in text
    assert {line.count("&") for line in text.splitlines() if line.startswith(("rate", "pair"))} == {
        6
    }
    with pytest.raises(ValueError, match="columns must be"):
        both.to_latex(["bais"])


def test_an_estimator_that_raises_now_and_then_is_counted_and_always_is_an_error(both):
    def picky(fleet):
        return {"rate": 1 / (fleet.n_failures % 2)}

    def run(estimator):
        return jr.study(POISSON, DESIGN, replicates=40, key=0, estimators={"own": estimator})

    with pytest.warns(jr.FitWarning, match="ZeroDivisionError"):
        study = run(jr.Estimator(picky))
    assert study.summary()["failed"]["rate"] == np.sum(both.failures[:40] % 2 == 0)
    with pytest.raises(ZeroDivisionError):
        run(jr.Estimator(lambda fleet: 1 / 0))
    with pytest.raises(jr.ModelError, match="must return a dict"):
        run(jr.Estimator(lambda fleet: 1.0))
    with pytest.raises(jr.ModelError, match=r"Estimator\(function\)"):
        run(counting)


def test_a_start_from_the_truth_is_said_in_every_table(both):
    grid = jr.study(
        POISSON, DESIGN, replicates=200, key=0, start="truth", grid={"rate": [2.0, 3.0]}
    )
    assert grid[2.0].estimates["rate"] == pytest.approx(both.estimates["mle"]["rate"])
    for text in (repr(grid), repr(grid[3.0]), grid.to_latex()):
        assert text.count("started from the truth") == 1
    bias, coverage = jr.plot.study(grid, "rate")
    assert bias.containers[0][0].get_ydata() == pytest.approx(grid.summary()["bias"].to_numpy())
    assert coverage.containers[0][0].get_xdata() == pytest.approx([2, 3])


@pytest.mark.slow
def test_bayes_bootstrap_and_calibration_match_their_exact_forms():
    design, bayes = jr.Design(2, failures=5), jr.Estimator(POISSON, priors={"rate": stats.gamma(2)})
    study = jr.study(
        POISSON,
        design,
        replicates=12,
        key=0,
        estimators={"bayes": bayes, "mle": POISSON},
        methods=["calibrated", "wald", "percentile", "bca"],
        resamples=2000,
    )
    exposure, limits = 10 / study.estimates["mle"]["rate"], study.intervals["mle"]
    assert list(limits) == ["calibrated", "wald", "percentile", "bca"]
    assert study.estimates["bayes"]["rate"] == pytest.approx(12 / (1 + exposure), rel=0.04)
    credible = stats.gamma(12).ppf([0.025, 0.975]) / (1 + exposure[:, None])
    assert study.intervals["bayes"]["credible"]["rate"] == pytest.approx(credible, rel=0.15)
    quantiles = stats.gamma(10).ppf([0.025, 0.975])
    assert limits["calibrated"]["rate"] == pytest.approx(quantiles / exposure[:, None], rel=0.08)
    assert limits["bca"]["rate"] == pytest.approx(quantiles / exposure[:, None], rel=0.2)
    percentile = 100 / quantiles[::-1] / exposure[:, None]
    assert limits["percentile"]["rate"] == pytest.approx(percentile, rel=0.08)


def test_a_checkpoint_refuses_whatever_would_change_a_later_batch(tmp_path):
    def capped(fleet):
        calls.append(1)
        return {"rate": min(fleet.n_failures, 1000)}

    def run(folder, **options):
        return jr.study(
            POISSON, DESIGN, replicates=40, key=0, checkpoint=tmp_path / folder, **options
        )

    cap, calls = 1000, []
    own = {"own": jr.Estimator(lambda fleet: {"rate": min(fleet.n_failures, cap)})}
    run("mle"), run("own", estimators=own), run("counted", estimators={"own": jr.Estimator(capped)})
    run("counted", estimators={"own": jr.Estimator(capped)})
    assert len(calls) == 40 + 16
    for path in tmp_path.glob("*/0-*.npz"):
        path.write_bytes(b"")
    cap = 999
    for folder, options in (
        ("mle", {"bounds": {"rate": (0.01, 600)}}),
        ("mle", {"start": "truth"}),
        ("mle", {"targets": {"twice": lambda m: 2 * m.baseline.rate}}),
        ("own", {"estimators": own}),
    ):
        with pytest.raises(ValueError, match="another study"):
            run(folder, **options)
    assert run("mle").summary().equals(run("new").summary())


WITH_A_FUNCTION = """
import sys, equinox as eqx, jaxrel as jr
def square(t):
    return t * t
class Own(jr.AbstractBaseline):
    rate: float = jr.positive(1.0)
    curve: object = eqx.field(static=True, default=square)
    def cumulative_hazard(self, t):
        return self.rate * self.curve(t)
jr.study(jr.RepairProcess(Own()), jr.Design(3, 2.0), replicates=40, key=0, checkpoint=sys.argv[1])
"""


@pytest.mark.slow
def test_a_new_process_resumes_a_model_that_holds_a_function(tmp_path):
    def run(code):
        return subprocess.run(
            [sys.executable, "-c", code, tmp_path], capture_output=True, text=True
        )

    assert run(WITH_A_FUNCTION).returncode == run(f"\n{WITH_A_FUNCTION}").returncode == 0
    assert "another study" in run(WITH_A_FUNCTION.replace("t * t", "t * t * t")).stderr
