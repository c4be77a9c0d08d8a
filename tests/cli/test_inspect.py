import json
import shlex
from pathlib import Path

import pytest

from jaxrel._cli import arguments as command
from jaxrel._cli.output import for_shell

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


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (ORDERS, (3, 3, 3 * 241)),
        ('"","engine","days","d"\n"1",7,4,1\n"2",7,9,0\n"3",8,6,0\n', (2, 1, 15)),
        ("car,km,censored\nA,5,0\nA,9,1\nB,2,0\nB,4,0\nB,8,1\n", (2, 3, 17)),
        ("system,time,what\n1,5,-1\n1,7,-1\n1,9,5\n2,8,5\n", (2, 2, 17)),
        ("system,start,end\n1,50,54\n1,300,301\n2,120,130\n", (2, 3, 416)),
        ("unit,day,broke\nA,1,0\nA,2,1\nA,3,0\nA,4,1\nB,1,0\nB,2,0\nB,3,1\n", (2, 3, 7)),
        ("pump,TBF\nA,5\nA,2\nB,4\n", (2, 3, 11)),
        ("time,event\n5,1\n6,0\n7,0\n", (3, 1, 18)),
        ("fullDate,date\n1609804800000,5\n1610236800000,10\n", (1, 2, 6)),
        ("id,time1,time2,status\n1,6,9,1\n1,9,20,0\n2,6,20,0\n", (2, 1, 28)),
        ("id,start,stop,status\n1,0,4,1\n1,4,9,0\n2,0,7,0\n3,0,2,1\n3,2,5,3\n", (3, 2, 21)),
        ("car,km,event\nA,0,Start\nA,5,Fail\nA,9,End\nB,2,Start\nB,8,End\n", (2, 1, 15)),
        ("car,km,event\nA,1,Start\nA,3,End\nA,5,Start\nA,6,Fail\nA,9,End\n", (1, 1, 6)),
    ],
    ids=range(13),
)
def test_the_suggested_command_reads_a_raw_file(run, text, expected):
    Path("my log.csv").write_text(text, "utf-8")
    assert pasted(run, "my log.csv") == expected


def test_logs_and_a_register(run):
    Path("f.csv").write_text("lift,date\nA,2021-03-01\nB,2021-05-01\n")
    Path("m.csv").write_text("lift,date\nA,2021-04-01\n")
    Path("r.csv").write_text("no,commissioned\nA,2021-01-01\nB,2021-01-01\nC,2021-01-01\n")
    assert pasted(run, "failure=f.csv", "pm=m.csv", "--register", "r.csv") == (3, 2, 360)


def test_a_file_that_cannot_be_read_still_gets_its_account(run):
    Path("bad.csv").write_text("system,time,cost\n1,soon,5\n")
    out = run("bad.csv")
    assert "'cost': mark or covariate" in out
    assert "'soon' in column 'time' is not a number" in out


def test_options_that_are_given_stay(run):
    Path("log.csv").write_text(ORDERS, "utf-8")
    found = run("log.csv", "--entry", "2021-01-01", "--end", "2021-12-31", "--json")
    assert (found["data"], found["suggested"]["data"]["exposure"]) == (None, 3 * 364)


@pytest.mark.parametrize(
    ("message", "spelt"),
    [
        ("pass time=['a b', 'c'], restored='d'; or", "pass --time 'a b,c' --restored d; or"),
        ("where={'s': ['x', 'y']}.", "--where s=x --where s=y."),
        ("labels={'-1': 'failure', 'a': None}", "--label=-1=failure --label a="),
        ("count=False, or end=, or in_service=0.", "--no-count, or --end, or --in-service 0."),
    ],
)
def test_messages_spell_options_as_flags(message, spelt):
    assert for_shell(message) == spelt
