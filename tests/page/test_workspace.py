"""Choices on the page, without a browser. Whatever they read, their recipe must read too."""

import io
import warnings

import pandas as pd
import pytest

import jaxrel as jr
from jaxrel._page.view import view
from jaxrel._page.workspace import Workspace
from jaxrel._reading.recipes import parse_recipe

LOG = (
    "Site,No,Day,At,Kind\nN,1,2021-03-01,06:00,F\nN,1,2021-07-01,18:00,S\nS,1,2021-12-31,00:00,F\n"
)
FAILURES = "lift,date\nA,2021-03-01\nA,2021-04-11\nB,2021-05-01\n"
REGISTER = "no,commissioned\nA,2021-01-01\nB,2021-01-01\nC,2021-01-01\n"


@pytest.fixture
def opened(tmp_path):
    """Open some files. At the end, each recipe must give its page's fleet, and a new page's."""
    spaces = []

    def load(files):
        space = Workspace()
        for name, content in files.items():
            space.add_file(name, content if isinstance(content, bytes) else content.encode())
        return space

    def opened(**files):
        spaces.append((load(files), files))
        return spaces[-1][0]

    yield opened
    for space, files in spaces:
        for sheet in space.sheets:
            (tmp_path / sheet.content.name).write_bytes(sheet.content.data)
        (tmp_path / "r.toml").write_text(space.recipe().as_toml(), "utf-8")
        logs = list(dict.fromkeys(tmp_path / sheet.content.name for sheet in space.logs))
        with warnings.catch_warnings(action="ignore"):
            assert jr.read_csv(logs, recipe=tmp_path / "r.toml") == space.reading.fleet
        again = load(files)
        again.use_recipe(parse_recipe((tmp_path / "r.toml").read_bytes(), "r.toml"))
        assert again.reading.fleet == space.reading.fleet


def counts(space):
    found = view(space)["fleet"]
    return found and (found["systems"], found["failures"], found["exposure"])


def test_two_columns_for_an_id_and_for_a_time(opened):
    space = opened(log=LOG)
    roles = {"Site": "system", "No": "system+", "Day": "time", "At": "time+", "Kind": "event"}
    for column, role in roles.items():
        space.set_role(space.sheets[0], column, role)
    shown = view(space)
    assert {x["name"]: x["role"] for x in shown["sheets"][0]["columns"]} == roles
    assert [(x["label"], x["rows"], x["meaning"]) for x in shown["labels"]["rows"]] == [
        ("F", 2, None),
        ("S", 1, None),
    ]
    assert counts(space) is None
    space.set_values({"labels": {"F": "failure"}})
    assert counts(space) is None
    space.set_values({"labels": {"S": "pm"}, "entry": "2021-01-01"})
    assert counts(space) == (2, 2, 2 * 364)


@pytest.mark.parametrize("order", [1, -1])
def test_a_register_is_known_by_its_ids(opened, order):
    space = opened(**dict([("log", FAILURES), ("lifts", REGISTER)][::order]))
    assert counts(space) == (3, 3, 3 * 120)


def test_moving_the_window_over_rows_leaves_them_out_and_undo_brings_them_back(opened):
    space = opened(log=FAILURES, lifts=REGISTER)
    space.set_values({"end": "2021-04-30"})
    assert (counts(space), view(space)["fleet"]["leftOut"]) == ((3, 2, 3 * 119), 1)
    space.set_values({"entry": "2021-04-01"})
    assert counts(space) == (3, 1, 3 * 29)
    space.undo()
    assert counts(space) == (3, 2, 3 * 119)


def test_a_log_of_failures_and_one_of_maintenance(opened):
    space = opened(f=FAILURES, m="lift,day\nB,2021-03-20\nB,2021-04-20\nA,2021-04-21\n")
    assert "Say under Files" in space.reading.problem
    space.set_use(space.sheets[0], "failure")
    space.set_use(space.sheets[1], "pm")
    for sheet, column in zip(space.sheets, ["date", "day"], strict=True):
        space.set_role(sheet, column, "time")
        space.set_role(sheet, "lift", "system")
    assert space.reading.problem is None
    assert space.reading.fleet._maintenance_counts == {"pm": 3}


def test_sheets_of_a_workbook(opened):
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        for name, text in {"Lifts": REGISTER, "Trips": FAILURES}.items():
            pd.read_csv(io.StringIO(text)).to_excel(writer, sheet_name=name, index=False)
    assert counts(opened(book=book.getvalue())) == (3, 3, 3 * 120)


def test_a_column_loses_the_role_that_its_name_gave_it(opened):
    space = opened(log="system,time,end\nA,1,5\nB,2,6\n")
    assert counts(space) == (2, 2, 11)
    space.set_role(space.sheets[0], "end", "ignore")
    assert counts(space) == (2, 2, 3)


def test_every_button_in_a_message_can_be_pressed(opened):
    space = opened(log="system,date,down\nA,03/04/2021,5\nA,05/06/2021,7\n")
    space.set_role(space.sheets[0], "down", "downtime")
    pressed = []
    while space.reading.problem:
        pressed.append(next(part["set"] for part in view(space)["problem"] if "set" in part))
        space.set_values(pressed[-1])
    assert pressed == [{"date_format": "%d/%m/%Y"}, {"downtime_unit": "minutes"}]
