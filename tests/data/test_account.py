"""What a fleet keeps beside its rows, and values that are given for each of its systems."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxrel as jr
from jaxrel._simulation.design import continuation

pytestmark = pytest.mark.filterwarnings("error")
times = jr.Fleet.from_times

LOG = b"""unit,date,new,code,batch,note
b,2021-03-01 12:00,2021-02-01,F,2,x
a,2021-01-15 00:00,2021-01-01,F,1,y
a,2021-01-20 00:00,2021-01-01,I,1,z
"""


@pytest.fixture
def fleet():
    return jr.read_csv(
        LOG,
        system="unit",
        in_service="new",
        event="code",
        labels={"F": "failure", "I": None},
        end="2021-04-01",
        unit="weeks",
        columns=["batch"],
        categories=["batch"],
    )


def test_the_account_has_every_column_the_window_and_the_rows_left_out(fleet):
    account = fleet.account
    assert account.columns == {
        "unit": "system",
        "date": "time",
        "new": "in_service",
        "code": "event",
        "batch": "mark or covariate",
        "note": "not read",
    }
    assert (account.unit, account.end) == ("weeks", "2021-04-01")
    assert account.start == "between 2021-01-01 and 2021-02-01, taken as new"
    assert "1 row that labels= maps to nothing (row 4)" in str(account)
    assert "the last event of 1 system, for want of an end" in str(times([1, 2]).account)


def test_the_calendar_converts_both_ways_and_follows_take(fleet):
    calendar = fleet.take(["b"]).calendar
    assert (calendar.unit, calendar.ages("2021-02-15").tolist()) == ("weeks", [2])
    assert fleet.calendar.dates(fleet.time, fleet.system_index)[2] == np.datetime64("2021-03-01T12")
    assert times([1]).calendar is None


def test_a_saved_fleet_keeps_both_under_keys_that_format_1_passes_over(fleet, tmp_path):
    jr.save(fleet, path := tmp_path / "fleet.json")
    again = jr.load(path)
    assert (again, again.calendar, again.account) == (fleet, fleet.calendar, fleet.account)
    document = json.loads(path.read_text())
    del document["sha256"], document["content"]["@account"]
    document["content"]["@calendar"]["unit"] = "moons"
    path.write_text(json.dumps(document))
    with pytest.raises(jr.DataError, match="damaged"):
        jr.load(path)
    del document["content"]["@calendar"]
    path.write_text(json.dumps(document))
    assert (document["jaxrel_format"], jr.load(path), jr.load(path).calendar) == (1, fleet, None)


def test_take_by_id(fleet):
    assert fleet.take(["b", "a"]) == fleet.take([1, 0])
    assert fleet.take(pd.Series({"b": True, "a": False})) == fleet.take("b")
    with pytest.raises(jr.DataError, match="no system 'c'"):
        fleet.take(["c"])


def test_a_series_is_matched_by_id_unless_it_only_numbers_its_rows():
    histories = {"p": [1], "q": [2]}
    expected = times(histories, end=[30, 70], entry=[0.5, 0])
    end, entry = pd.Series({"q": 70, "p": 30}), pd.Series({"q": 0, "p": 0.5})
    assert times(pd.Series({"q": [2], "p": [1]}), end=end, entry=entry) == expected
    assert times(histories, end=pd.Series([30, 70]), entry=entry) == expected
    assert times({5: [1], 9: [2]}, end=pd.Series({9: 70, 5: 30})).end.tolist() == [30, 70]
    with pytest.raises(jr.DataError, match="not here: 'r'"):
        times(histories, end=pd.Series({"p": 30, "r": 70}))


@pytest.mark.parametrize(
    "batch", [pd.Series({"b": 1, "a": 2}), {"b": 1, "a": 2}, [2, 1], ["2", "1"]]
)
def test_future_covariates_go_by_id_and_a_number_may_name_a_category(fleet, batch):
    schedule = continuation(fleet, 1.0, covariates={"batch": batch}).schedule
    assert schedule.columns["batch"][schedule.offsets[1:] - 1].tolist() == ["2", "1"]


def test_where_there_are_no_ids_an_index_or_a_mask_is_not_lost_in_silence():
    with pytest.warns(UserWarning, match="by position"):
        jr.Periodic(pd.Series({"b": 1.0, "a": 2.0}))
    with pytest.raises(jr.DataError, match="masked"):
        jr.Design(horizon=np.ma.array([1.0, 2.0], mask=[0, 1]))


def test_masked_values_are_not_there():
    padded = np.ma.masked_equal([[1, 4], [2, 99]], 99)
    assert times(padded, end=np.ma.masked_equal([99, 6], 99)) == times([[1, 4], [2]], end=[None, 6])
    assert jr.Fleet.from_gaps(padded) == times([[1, 5], [2]])
    assert times(padded[1]) == times([2])
    with pytest.raises(jr.DataError, match="a gap is masked"):
        jr.Fleet.from_gaps(padded[:, ::-1])
    dates = np.ma.array(np.array(["2021-01-05", "2021-01-09"], "datetime64[ns]"), mask=[0, 1])
    with pytest.raises(jr.DataError, match="row 2: the time is missing"):
        jr.Fleet.from_frame({"system": [1, 1], "date": dates}, in_service="2021-01-01")


def test_times_that_differ_by_rounding_alone_are_equal():
    fleet = jr.Fleet.from_gaps([[0.1, 0.2], [0.7, 0.1], [], []], end=[1, 1, 0.3, 0.8])
    assert fleet == times([[0.1, 0.3], [0.7, 0.8], [], []], end=[1, 1, 0.3, 0.8])
    assert jr.Fleet.from_frame({"time": [0.1 + 0.2]}, end=0.3).exposure == 0.3
    assert times([0.1 + 0.2, 1], entry=0.3).n_failures == 1
    assert times([1, 1 + 1e-10, 2e15, 2e15 + 1]).gap.all()
