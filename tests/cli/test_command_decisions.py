import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_command import POWER_LAW, run  # noqa: F401
from test_forecast import FLEET, POISSON

import jaxrel as jr
from jaxrel._selection import covariates

CONSTANT = ["--baseline", "exponential"]


@pytest.fixture
def answer(run):  # noqa: F811
    def answer(*arguments):
        status, out, err = run(*arguments, "--json")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return answer


def unlike_systems(path):
    """Four of twelve systems fail every 2.5 units, and the rest never."""
    times = {f"=s{i}": np.arange(1 + i / 10, 10, 2.5) if i < 4 else [] for i in range(12)}
    fleet = jr.Fleet.from_times(times, end=10)
    fleet.to_frame().to_csv(path, index=False)
    return fleet


def test_the_backtest_gives_the_library_s_numbers_and_warns_of_a_naive_winner(answer):
    fleet = unlike_systems("unlike.csv")
    found = answer("backtest", "unlike.csv", *CONSTANT, "--holdout", 2.5, "--output", "out.csv")
    expected = jr.backtest(jr.RepairProcess(jr.Exponential()), fleet, holdout=2.5).summary().iloc[0]
    for name in ("observed", "estimate", "log_score", "area"):
        assert found["summary"][0][name] == pytest.approx(expected[name])
    assert "'=s0," in Path("out.csv").read_text()
    for document in (found, answer("fit", "unlike.csv", *CONSTANT)):
        assert any("sorting by past failures" in text for text in document["warnings"])
    assert not answer("fit", "unlike.csv", *CONSTANT, "--no-backtest")["backtest"]


def test_a_missed_total_is_a_warning_of_the_forecast(answer):
    jr.Fleet.from_times([*range(1, 13), *np.linspace(16.1, 19.9, 25)], end=20).to_frame().to_csv(
        "late.csv", index=False
    )
    found = answer("forecast", "late.csv", *CONSTANT, "--horizon", 5)
    assert any("missed the total" in text for text in found["warnings"])


def test_the_command_passes_on_what_its_backtest_warned_of(answer):
    rows = [(age, "failure") for age in [*range(1, 17), 19.5]]
    rows += [(16.5, "pause"), (19, "resume"), (20, "end")]
    pd.DataFrame(rows, columns=["time", "event"]).to_csv("paused.csv", index=False)
    for verb in (["fit"], ["forecast", "--horizon", 5]):
        found = answer(*verb, "paused.csv", *CONSTANT)
        assert any(text.startswith("In the backtest: 62% of") for text in found["warnings"])


def test_an_exposure_a_cost_and_a_budget(answer):
    table = FLEET.to_frame()
    table.assign(metres=table.system.map({"a": 1, "b": 2, "c": 4})).to_csv("pipes.csv", index=False)
    options = "--exposure metres --until 12 --failure-cost 10"
    options += " --budget 5 --replacement-cost metres --when-new 0"
    found = answer("forecast", "pipes.csv", *CONSTANT, *options.split())
    expected = 7 / (10 + 16 + 24) * np.array([2, 8, 24])
    systems = pd.DataFrame(found["systems"]).sort_values("system")
    assert systems.estimate.tolist() == pytest.approx(expected)
    assert found["cost"]["estimate"] == pytest.approx(10 * expected.sum())
    assert systems["replace"].tolist() == [True, False, True]


def test_the_best_period_is_the_closed_form(answer):
    found = answer("fit", "fleet.csv", *POWER_LAW, "--failure-cost", 8, "--pm-cost", 1)
    scale, shape = jr.fit(POISSON, FLEET).params.values()
    assert found["best_periods"][0]["period"] == pytest.approx(
        scale / (8 * (shape - 1)) ** (1 / shape), rel=1e-3
    )


def test_thin_levels_are_pooled_and_named():
    times = [range(1, 10), range(1, 7), [1], []]
    table = jr.Fleet.from_times(times, end=[10, 10, 2, 2]).to_frame()
    fleet = jr.Fleet.from_frame(table.assign(make=table.system.map(dict(enumerate("ABCD", 1)))))
    with pytest.warns(jr.FitWarning, match=r"\('C', 'D'\) are pooled as 'other'"):
        pooled = covariates.prepare(fleet, ["make"], None, False, try_logs=False).fleet
    assert {*pooled.columns["make"]} == {"A", "B", "other"}
    assert covariates.prepare(fleet, ["make"], None, True, try_logs=False).fleet == fleet


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("forecast fleet.csv --horizon 1 --until 9", 2, "not allowed with"),
        ("forecast fleet.csv --horizon 1 --budget 5", 2, "go together"),
        ("fit fleet.csv --maintenance continue", 2, "is for --report"),
        ("backtest fleet.csv --holdout 50", 1, "Nothing was observed"),
        ("fit fleet.csv --covariates log(load)", 1, "'load'"),
        ("forecast fleet.csv --baseline exponential --until 2030-01-01", 1, "not read from dates"),
        ("fit fleet.csv --baseline exponential --pm-cost 3", 1, "--pm-cost needs --failure-cost"),
    ],
)
def test_options_that_do_not_go_together(run, line, status, message):  # noqa: F811
    found = run(*line.split())
    assert (found[0], message in found[2]) == (status, True)


@pytest.mark.slow
def test_the_defaults_rank_a_water_network_better_than_past_breaks(answer, shared):
    file = shared / "next-models/data/kitchener_mains.csv"
    found = answer("backtest", file, "--covariates", "length", "--length", "length", "--holdout", 8)
    chosen, areas = found["summary"][0], {row["ranking"]: row["area"] for row in found["rankings"]}
    assert chosen["model"] == found["model"]
    assert chosen["lower"] <= chosen["observed"] == 365 <= chosen["upper"]
    assert chosen["area"] > areas["past failures"] == pytest.approx(0.617259, abs=1e-6)


@pytest.mark.slow
def test_the_defaults_tell_unlike_systems_apart(answer, shared):
    found = answer("forecast", shared / "faults/unlike_systems.csv", "--horizon", 500)
    often, never = found["systems"]
    assert (often["system"], often["estimate"] > 5 * never["estimate"], never["upper"] > 0) == (
        "Z",
        True,
        True,
    )


@pytest.mark.slow
def test_causes_with_opposite_trends_get_a_model_of_their_own(answer):
    shares = (np.arange(25) + 0.5) / 25
    table = pd.DataFrame(
        {
            "time": 100 * np.append(shares**3, shares ** (1 / 3)),
            "part": np.repeat(["seal", "gear"], 25),
        }
    )
    table.assign(system=1, event="failure").to_csv("parts.csv", index=False)
    found = answer("fit", "parts.csv", "--cause", "part", "--end", 100, "--report", "out.html")
    assert found["model"] == "By cause"
    row = found["comparison"][0]
    assert row["log_likelihood"] == pytest.approx(found["log_likelihood"] + 50 * np.log(2))
    page = Path("out.html").read_text("utf-8")
    assert all(text in page for text in ("a model of its own", ">rising<", ">falling<"))
    assert "No plot" not in page


@pytest.mark.slow
def test_scrapping_is_no_maintenance_and_scrapped_systems_are_not_forecast(answer):
    truth = jr.RepairProcess(jr.Exponential(1.0), terminal=jr.Terminal(jr.Weibull(6.0, 2.0)))
    fleet = jr.simulate(truth, jr.Design(30, 6), key=0)
    fleet.to_frame().to_csv("scrapped.csv", index=False)
    found = answer("fit", "scrapped.csv", *CONSTANT, "--no-backtest")
    assert found["parameters"]["rate"]["estimate"] == pytest.approx(
        fleet.n_failures / fleet.exposure
    )
    assert "terminal.shape" in found["parameters"]
    assert not found["warnings"]
    answer(
        "forecast",
        "scrapped.csv",
        *CONSTANT,
        "--horizon",
        1,
        "--no-backtest",
        "--output",
        "out.csv",
    )
    assert set(pd.read_csv("out.csv").system) == set(fleet.ids[fleet.end == 6])
