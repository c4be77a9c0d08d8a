import json
import shlex
from pathlib import Path

import pytest

from jaxrel._cli import arguments as command
from jaxrel._cli.wording import for_shell
from jaxrel._core.messages import InPython, Message, option, use

ORDERS = """Order no;Anlage;Gemeldet;Uhrzeit;Art;Stand;Baujahr
901;K 1;03.02.2021;06:00;Störung;fertig;1988
902;K 1;19.05.2021;12:00;Wartung;fertig;1988
903;K 2;25.03.2021;18:00;Störung;storniert;1995
904;K 2;30.08.2021;06:00;Störung;fertig;1995
905;K 3;14.07.2021;12:00;Störung;fertig;2001
906;K 3;02.10.2021;00:00;Wartung;fertig;2001
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        assert command.main(["inspect", *arguments]) == 0
        out, err = capsys.readouterr()
        assert not err
        return json.loads(out) if "--json" in arguments else out

    return run


def pasted(run, *arguments):
    """What the suggested command reads, when a shell splits it."""
    program, verb, *rest = shlex.split(run(*arguments).splitlines()[-1])
    assert (program, verb) == ("jaxrel", "fit")
    found = run(*rest, "--json")
    assert (found["problem"], found["account"]["doubts"]) == (None, [])
    return found["data"]["systems"], found["data"]["failures"], found["data"]["exposure"]


ANSWERS = "--system Anlage --event Art --label Störung=failure --label Wartung=pm"
ANSWERS += " --exclude Stand=storniert --entry first"


@pytest.mark.parametrize(
    ("text", "answers", "expected"),
    [
        (ORDERS, ANSWERS, (3, 3, 3 * 241)),
        ('"","engine","days","d"\n"1",7,4,1\n"2",7,9,0\n"3",8,6,0\n', "--event d", (2, 1, 15)),
        ("pump,TBF\nA,5\nA,2\nB,4\n", "", (2, 3, 11)),
        ("time,event\n5,1\n6,0\n7,0\n", "", (3, 1, 18)),
        (
            "fullDate,date\n1609804800000,5\n1610236800000,10\n",
            "--one-system --no-count",
            (1, 2, 6),
        ),
        ("id,time1,time2,status\n1,6,9,1\n1,9,20,0\n2,6,20,0\n", "--event status", (2, 1, 28)),
    ],
    ids=range(6),
)
def test_the_suggested_command_reads_a_raw_file(run, text, answers, expected):
    Path("my log.csv").write_text(text, "utf-8")
    assert pasted(run, "my log.csv", *answers.split()) == expected


@pytest.mark.parametrize("column", ["event", "type", "what"])
@pytest.mark.parametrize(
    "labels",
    [("No Failure", "Leakage", "Corrosion"), ("PM01", "PM02", "PM01"), ("End", "K7", "K7")],
    ids=["words", "SAP", "an end beside a code"],
)
def test_what_a_label_means_is_left_to_the_user(run, column, labels):
    rows = [f"{i % 4},{i + 1},{labels[i % 3]}" for i in range(24)]
    Path("log.csv").write_text("\n".join([f"pump,hours,{column}", *rows]))
    found = run("log.csv", "--json")
    command, account = found["suggested"]["command"], found["suggested"]["account"]
    assert not {"--label", "--event", "--all-failures", "--where"} & set(command.split())
    assert found["suggested"]["problem"] or account["doubts"]
    (columns,) = found["tables"].values()
    assert columns[2]["labels"] == {label: 8 * labels.count(label) for label in labels}
    assert f"'{labels[0]}' {8 * labels.count(labels[0])}" in run("log.csv")


def test_nothing_is_dropped_by_a_suggestion(run):
    Path("f.csv").write_text("lift,date\nA,2021-03-01\nB,2021-05-01\nX,2021-06-01\n")
    Path("r.csv").write_text("lift,installed\nA,2021-01-01\nB,2021-01-01\n")
    found = run("f.csv", "--register", "r.csv", "--json")["suggested"]
    assert "not in the register" in found["problem"]
    assert found["command"] == "jaxrel inspect f.csv --register r.csv --system lift"


def test_a_guess_goes_with_its_reason(run):
    rows = [f"-80.{i}1,43.{i}7,p{i % 3},2021-0{i + 1}-15" for i in range(9)]
    Path("gis.csv").write_text("\n".join(["X,Y,pipe,INCIDENT_DATE", *rows]))
    assert pasted(run, "gis.csv") == (3, 9, 3 * 244)


def test_samples_and_events_per_period_are_shown(run):
    Path("log.csv").write_text(ORDERS, "utf-8")
    out = run("log.csv")
    assert all(text in out for text in ("03.02.2021 | ", "'Störung' 4, 'Wartung' 2", "2021-04"))
    periods = run("log.csv", "--json")["periods"]
    assert [row["events"] for row in periods] == [1, 1, 0, 1, 0, 1, 1, 0, 1]


def test_every_sheet_is_shown_while_none_is_chosen(run):
    import openpyxl

    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Visits")):
        for row in (["time"], [1], [2]):
            sheet.append(row)
    book.save("two.xlsx")
    assert list(run("two.xlsx", "--json")["tables"]) == ["sheet 'Sheet'", "sheet 'Visits'"]


def test_logs_and_a_register(run):
    Path("f.csv").write_text("lift,date\nA,2021-03-01\nB,2021-05-01\n")
    Path("m.csv").write_text("lift,date\nA,2021-04-01\n")
    Path("r.csv").write_text("no,commissioned\nA,2021-01-01\nB,2021-01-01\nC,2021-01-01\n")
    assert pasted(run, "failure=f.csv", "pm=m.csv", "--register", "r.csv") == (3, 2, 360)


def test_a_file_that_cannot_be_read_still_gets_its_account(run):
    Path("bad.csv").write_text("system,time,cost\n1,soon,5\n")
    out = run("bad.csv")
    assert "soon" in out.partition("Problem")[0]
    assert "'soon' in column 'time' is not a number" in out


def test_options_that_are_given_stay(run):
    Path("log.csv").write_text(ORDERS, "utf-8")
    window = ["--entry", "2021-01-01", "--end", "2021-12-31"]
    found = run("log.csv", *ANSWERS.split(), *window, "--json")
    assert (found["data"], found["suggested"]["data"]["exposure"]) == (None, 3 * 364)


@pytest.mark.parametrize(
    ("message", "spelt"),
    [
        (
            Message(use(time=["a b", "c"], restored="d"), "; or"),
            "Pass --time 'a b,c' --restored d; or",
        ),
        (
            Message("Merge", InPython(" with f()", " them"), " by ", option("ties")),
            "Merge them by --ties",
        ),
        ("where={'s': ['x', 'y']}.", "--where s=x --where s=y."),
        ("labels={'-1': 'failure', 'a': None}", "--label=-1=failure --label a="),
        ("count=False, or end=, or in_service=0.", "--no-count, or --end, or --in-service 0."),
    ],
)
def test_messages_spell_options_as_flags(message, spelt):
    assert for_shell(message) == spelt
