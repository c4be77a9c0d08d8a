import json
from pathlib import Path

import pytest

import jaxrel as jr
from jaxrel._cli import arguments as command

pytestmark = pytest.mark.filterwarnings("error")

LOG = """pump;day;code;status
A;15/01/2024;K1;done
B;20/02/2024;K2;done
A;25/02/2024;K1;void
B;30/03/2024;K1;done
"""
APRIL = "A;29/04/2024;K1;done\n"
FLAGS = "--system pump --time day --event code --label K1=failure --label *=pm --where status=done"
FLAGS += " --register data/pumps.csv --end 2024-03-31"


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    Path("data/pumps.csv").write_text("pump,installed\nA,2024-01-01\nB,2024-01-01\nC,2024-01-01\n")
    Path("log.csv").write_text(LOG)
    assert command.main(["inspect", "log.csv", *FLAGS.split(), "--save-recipe", "data/r.toml"]) == 0
    capsys.readouterr()


def read(text, **options):
    return jr.read_csv(text.encode(), recipe="data/r.toml", **options)


def test_a_recipe_reads_as_its_flags_did_from_any_folder(monkeypatch, capsys):
    assert (read(LOG).n_failures, read(LOG).exposure, read(LOG).maintenance) == (2, 270, ("pm",))
    assert len(Path("data/r.toml").read_text().splitlines()) < 30
    monkeypatch.chdir("data")
    assert command.main(["inspect", "../log.csv", "--recipe", "r.toml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["data"]["exposure"] == 270


def test_the_end_follows_the_next_export_and_says_so():
    with pytest.warns(UserWarning, match="runs past the recipe's end, 2024-03-31"):
        fleet = read(LOG + APRIL)
    assert (fleet.n_failures, fleet.exposure) == (3, 3 * 119)
    assert read(LOG + APRIL, end="2024-04-30").exposure == 3 * 120


def test_an_end_that_cut_the_log_stays():
    flags = [*FLAGS.split(), "--end", "2024-02-29", "--unmatched", "after-end"]
    command.main(["inspect", "log.csv", *flags, "--save-recipe", "data/r.toml"])
    assert (read(LOG + APRIL).n_failures, read(LOG + APRIL).exposure) == (1, 3 * 59)


def test_options_beside_it_win_and_labels_add_up():
    assert read(LOG, labels={"k2": "failure"}).n_failures == 3
    assert read(LOG, exclude={"status": "done"}).n_failures == 1
    assert read(LOG, event=False).n_failures == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LOG.replace("K2", "Flood"), "'Flood' in column 'code' has no meaning yet"),
        (LOG.replace("void", "closed"), "'closed', which is new since the recipe"),
        (LOG.replace("code", "kind"), "event= names 'code', but the columns are"),
        (LOG.replace("status", "state"), "where= names 'status'"),
    ],
    ids=["label", "filtered value", "column", "filtered column"],
)
def test_something_new_or_missing_stops_the_reading(text, message):
    with pytest.raises(jr.DataError, match=message):
        read(text)


def test_a_column_that_was_found_by_its_name_may_not_go_missing():
    Path("data/pumps.csv").write_text("pump\nA\nB\n")
    with pytest.raises(jr.DataError, match="in_service= names 'installed'"):
        read(LOG)


def test_the_order_of_a_date_is_remembered():
    assert read("pump;day;code;status\nA;01/02/2024;K1;done\n").time[0] == 31


def test_a_recipe_by_hand():
    text = '\ufeffformat = 1\r\nsystem = "p"\r\nin_service = 2024-01-01\r\nend = 2024-01-31\r\n'
    Path("data/r.toml").write_text(text + 'event = "k"\n[labels]\nF = "failure"\nX = ""\n', "utf-8")
    frame = {"p": [1, 2], "date": ["2024-01-05", "2024-01-20"], "k": ["F", "X"]}
    fleet = jr.Fleet.from_frame(frame, recipe="data/r.toml")
    assert (fleet.n_failures, fleet.exposure) == (1, 60)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('system = "a"', "needs the line 'format = 1'"),
        ("format = 2", "newer jaxrel"),
        ("format = 1\nsystem = pump", "line 2"),
        ('format = 1\nsytem = "a"', "'sytem' is no option"),
        ('format = 1\nrecipe = "r.toml"', "'recipe' is no option"),
        ("format = 1\ntime = 3", "'time' cannot be"),
        ('format = 1\nties = "all"', "must be one of"),
        ("format = 1\nseen = 1", "lists of text"),
    ],
)
def test_a_bad_recipe_is_named(text, message):
    Path("data/r.toml").write_text(text)
    with pytest.raises(jr.DataError, match=f"In the recipe 'r.toml': .*{message}"):
        read(LOG)


@pytest.mark.parametrize("target", ["log.csv", "data/pumps.csv"])
def test_a_recipe_is_never_saved_over_the_data(target, capsys):
    assert (
        command.main(["inspect", "log.csv", "--recipe", "data/r.toml", "--save-recipe", target])
        == 1
    )
    assert "would overwrite" in capsys.readouterr().err


def test_a_label_that_nobody_explained_is_not_saved_as_maintenance(capsys):
    Path("leak.csv").write_text("time,event\n1,failure\n2,Leak\n3,service\n")
    line = ["inspect", "leak.csv", "--save-recipe", "leak.toml"]
    assert (command.main(line), Path("leak.toml").exists()) == (1, False)
    assert "what 'Leak' means" in capsys.readouterr().err
    assert command.main([*line, "--label", "leak=failure"]) == 0
    assert jr.read_csv("leak.csv", recipe="leak.toml").n_failures == 2
