import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from test_forecast import FLEET, POISSON

import jaxrel as jr
from jaxrel._cli import arguments as command

pytestmark = pytest.mark.thorough

ROOT = Path(__file__).parents[2]
POWER_LAW = ["--baseline", "weibull", "--repair", "minimal"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """The command, in a folder that holds fleet.csv: its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    FLEET.to_frame().to_csv("fleet.csv", index=False)

    def run(*arguments):
        try:
            status = command.main([*map(str, arguments), "--no-cache"])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def python(*arguments, **environment):
    inherited = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    options = {"cwd": ROOT, "env": inherited | environment, "capture_output": True, "text": True}
    return subprocess.run([sys.executable, *arguments], check=True, **options)


def test_the_usual_models_are_compared_and_the_best_is_printed(run, shared):
    status, out, _ = run("fit", shared / "fleets" / "amc_ambassador.csv", "--json")
    found = json.loads(out)
    heights = {row["model"]: row["log_likelihood"] for row in found["comparison"]}
    assert (status, found["model"], len(heights)) == (0, "Weibull + KijimaI", 5)
    assert heights["Weibull + KijimaII"] == pytest.approx(-92.678, abs=1e-3)
    assert found["parameters"]["q"]["estimate"] == pytest.approx(1 - 0.89812, abs=1e-4)


@pytest.mark.slow
def test_a_raw_log_of_work_orders_goes_to_a_fit(run, shared):
    options = """--time date --in-service first --event order_type --ties merge --label =end
        --label PM01=failure --label PM06=failure --label PM02=pm --baseline exponential --json"""
    file = shared / "fleets" / "excavator_work_orders.csv"
    with file.open() as lines:
        failures = (row for row in csv.DictReader(lines) if row["event"] == "failure")
        days = {(row["system"], row["time"]) for row in failures if row["time"] != "0"}
    found = json.loads(run("fit", file, *options.split())[1])
    assert found["parameters"]["rate"]["estimate"] == pytest.approx(len(days) / 11_786)


def test_text_and_json_give_the_library_s_numbers(run):
    limits = jr.fit(POISSON, FLEET).interval("shape", level=0.9)
    status, out, err = run("fit", "fleet.csv", *POWER_LAW, "--level", 0.9)
    (row,) = (line.split() for line in out.splitlines() if line.startswith("shape"))
    expected = [limits.estimate, limits.standard_error, *limits]
    assert (status, err, "90% lower" in out) == (0, "", True)
    assert [float(x) for x in row[1:5]] == pytest.approx(expected, rel=1e-3)
    out = run("fit", "fleet.csv", *POWER_LAW, "--level", 0.9, "--json")[1]
    found = json.loads(out, parse_constant=pytest.fail)
    assert list(found["parameters"]["shape"].values())[:4] == pytest.approx(expected)
    assert (found["data"]["systems"], found["data"]["failures"]) == (3, 7)


def test_own_columns_and_labels_on_standard_input(run, monkeypatch):
    table = FLEET.to_frame().replace({"failure": "PM01", "end": "X"})
    text = table.set_axis(["Unit", "Hours", "Code"], axis=1).to_csv(index=False, sep=";")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    options = "--system unit --time hours --event code --label PM01=failure --label X=end"
    assert run("fit", "-", *POWER_LAW, *options.split()) == run("fit", "fleet.csv", *POWER_LAW)


def test_a_forecast_is_the_same_from_the_file_the_saved_fit_and_the_library(run):
    run("fit", "fleet.csv", *POWER_LAW, "--save", "fit.json")
    direct = run("forecast", "fleet.csv", *POWER_LAW, "--horizon", 6)
    assert direct == run("forecast", "fit.json", "--horizon", 6)
    expected = jr.forecast(jr.load("fit.json"), horizon=6, periods=1).ranking()
    rows = list(csv.DictReader(io.StringIO(direct[1])))
    assert [row["system"] for row in rows] == expected.index.tolist()
    assert [float(row["estimate"]) for row in rows] == pytest.approx(expected.estimate, rel=1e-5)
    found = json.loads(run("forecast", "fit.json", "--horizon", 6, "--json")[1])
    assert found["total"]["estimate"] == pytest.approx(expected.estimate.sum())
    assert "does not apply" in run("forecast", "fit.json", "--horizon", 6, *POWER_LAW)[2]


def test_a_written_table_holds_no_formula(run):
    names = {"a": "=SUM(A1)", "b": "é;@x", "c": "-1+2"}
    FLEET.to_frame().replace(names).to_csv("odd.csv", index=False)
    assert run("forecast", "odd.csv", *POWER_LAW, "--horizon", 6, "--output", "out.csv")[0] == 0
    rows = csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines())
    assert {row["system"] for row in rows} == {"'=SUM(A1)", "é;'@x", "'-1+2"}


def test_the_report_holds_what_reading_warned_of(run):
    Path("tied.csv").write_text(Path("fleet.csv").read_text().replace("6.5", "5.0"))
    status, _, err = run("fit", "tied.csv", *POWER_LAW, "--report", "out.html", "--horizon", 7)
    page = Path("out.html").read_text("utf-8")
    assert (status, "--ties" in err, "--ties" in page) == (0, True, True)
    assert "runs on for 7 " in page


def test_the_fit_and_its_report_say_how_the_file_was_read(run):
    Path("log.csv").write_text(Path("fleet.csv").read_text() + "a,1.0,oil\n")
    out = run("fit", "log.csv", *POWER_LAW, "--label", "oil=", "--report", "out.html")[1]
    page = Path("out.html").read_text("utf-8")
    assert "1 row that --label maps to nothing" in out
    assert ("1 row that --label maps" in page, "&#x27;time&#x27;: time" in page) == (True, True)


def test_a_label_that_may_be_a_failure_is_pointed_out(run):
    Path("leak.csv").write_text("time,event\n1,failure\n2,leak\n3,service\n4,failure\n")
    err = run("fit", "leak.csv", "--baseline", "exponential")[2]
    assert ("--label leak=failure" in err, "service" in err) == (True, False)
    assert not run("fit", "leak.csv", "--baseline", "exponential", "--pm", "leak=minimal")[2]


def test_no_proper_maximum_has_a_status_of_its_own(run):
    Path("one.csv").write_text("system,time,event\n1,40,end\n2,70,end\n3,100,failure\n")
    status, out, _ = run("fit", "one.csv", *POWER_LAW, "--json")
    found = json.loads(out, parse_constant=pytest.fail)
    assert status == 3
    assert found["status"] not in ("converged", "on bound")
    assert found["warnings"]
    assert run("forecast", "one.csv", *POWER_LAW, "--horizon", 1)[:2] == (3, "")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, "", "bad.csv: No such file"),
        (b"", "", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0", "", "text"),
        (b"system,time,event\n1,2,falure\n", "", "--label falure=failure"),
        (b"unit,time\nA,2\nB,3\n", "", "--one-system"),
        (b"date\n03/04/2020\n05/06/2020\n", "--in-service first", "--date-format"),
        (b"system,time,event\n1,2,end\n", "", "No failure"),
        (b"system,time\n\x1b[2J,-2\n", "", r"\x1b[2J"),
        (b"time\n2\n3\n", "--covariates load", "'load'"),
        (b"time\n2\n3\n", "--pm oil=perfect", "--pm names 'oil'"),
        (b"time\n2\n3\n", "--report bad.csv", "would overwrite"),
        (b"time\n2\n3\n", "--save nowhere/fit.json", "folder that exists"),
    ],
)
def test_bad_input_gets_a_short_message(run, content, options, message):
    if content is not None:
        Path("bad.csv").write_bytes(content)
    status, out, err = run("fit", "bad.csv", *options.split())
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert err.startswith("jaxrel: error: ")
    assert message in err


@pytest.mark.parametrize(
    "line", ["fit f --level 95", "fit f --repair kijima3", "fit f --horizon 3", "forecast f"]
)
def test_a_wrong_option_is_a_usage_error(run, line):
    status, _, err = run(*line.split())
    assert (status, "usage:" in err) == (2, True)


def test_every_model_name_on_offer_is_in_the_library():
    assert all(isinstance(getattr(jr, x)(), jr.AbstractBaseline) for x in command.BASELINES)
    assert all(isinstance(getattr(jr, x)(), jr.AbstractRepair) for x in command.REPAIRS)


def test_help_lists_the_options(run):
    status, out, _ = run("fit", "--help")
    assert (status, "--report" in out) == (0, True)


@pytest.mark.skipif(sys.platform != "linux", reason="the folder is set as on Linux")
def test_the_command_keeps_compiled_code_in_the_user_s_cache_folder(tmp_path):
    FLEET.to_frame().to_csv(file := tmp_path / "fleet.csv", index=False)
    python("-m", "jaxrel", "fit", file, "--baseline", "exponential", XDG_CACHE_HOME=str(tmp_path))
    assert any((tmp_path / "jaxrel").iterdir())


def test_the_plain_figures_and_each_candidate_are_printed_as_they_come(run, monkeypatch, capsys):
    printed = []

    def fit(*arguments, **options):
        printed.append(capsys.readouterr().out)
        return jr.fit(*arguments, **options)

    monkeypatch.setattr("jaxrel._selection.selecting.fit", fit)
    monkeypatch.setattr(
        "jaxrel._selection.selecting.side_by_side", lambda calls: [f() for f in calls]
    )
    assert (
        run("fit", "fleet.csv", "--baseline", "exponential,weibull", "--repair", "minimal")[0] == 0
    )
    assert f"MTBF           {FLEET.exposure / 7:.3g} " in printed[0]
    assert printed[1].startswith("Candidate 1  Exponential + Minimal: converged")
