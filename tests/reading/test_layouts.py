import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxrel as jr

pytestmark = pytest.mark.filterwarnings("error")
read = jr.Fleet.from_frame

PLAIN = {
    "system": [1, 1, 1, 2],
    "time": [15, 40, 100, 60],
    "event": ["failure", "failure", "end", "end"],
}
FLEET = jr.Fleet.from_times([[15, 40], []], end=[100, 60])
DATES = {
    "system": [1, 1],
    "date": ["2020-01-16", "2020-02-10"],
}


def events(*labels, **options):
    return read({"time": range(1, len(labels) + 1), "event": labels}, **options)


@pytest.mark.parametrize(
    "frame",
    [
        PLAIN,
        {name: np.array(values) for name, values in PLAIN.items()},
        pd.DataFrame(PLAIN).convert_dtypes(),
        pd.DataFrame(PLAIN).astype("category"),
        pd.DataFrame(PLAIN).astype(str),
        pd.DataFrame(PLAIN).set_index("system"),
        pd.DataFrame(PLAIN).reindex([0, 9, 1, 2, 3]),
        pd.DataFrame(PLAIN).to_records(index=False),
        pl.DataFrame(PLAIN),
        pl.DataFrame(PLAIN).cast({"event": pl.Categorical, "system": pl.UInt8}),
        {"system": [1, 1, 1, 2], "gap": [15, 25, 60, 60], "event": PLAIN["event"]},
        {"system": [1, 1, 2], "time": [15, 40, None], "end": [100, 100, 60]},
        {**PLAIN, "event": [1, 1, 0, 0]},
        {**PLAIN, "event": [True, True, False, False]},
        {
            " SYSTEM": [1, 1, 1, 2],
            "Time (h)": PLAIN["time"],
            "Event": [" Failure", "FAILURE.", "End", "end "],
        },
        {"i": [1, 1, 1, 2], "x": PLAIN["time"], "c": [0, 0, 1, 1]},
        {"System": [1, 1, 1, 2], "Time": PLAIN["time"], "Type": [-1, -1, 0, 0]},
        {
            "system": [1, 1, 1, 2],
            "start": [0, 15, 40, 0],
            "stop": PLAIN["time"],
            "event": [1, 1, 0, 0],
        },
        {
            "system": [1, 1, 1, 2],
            "start": [0, 15, 40, 0],
            "end": PLAIN["time"],
            "event": [1, 1, 0, 0],
        },
    ],
)
def test_containers_and_layouts_need_no_options(frame):
    assert read(frame) == FLEET


def test_own_names_and_labels():
    frame = {"unit": [1, 1, 1, 1, 2], "hours": [15, 20, 40, 100, 60], "kind": list("FXFSS")}
    labels = {"F": "failure", "S": "end", "X": None}
    assert read(frame, system="Unit", time="hours", event="kind", labels=labels) == FLEET


def test_a_gap_that_is_left_out_still_passes():
    fleet = read({"gap": [1, 2, 4], "event": ["failure", "x", "failure"]}, labels={"x": None})
    assert fleet.time[fleet.kind == 1].tolist() == [1, 7]


def test_surpyval_counts_and_truncation():
    frame = {"x": [2, 4], "i": [1, 2], "n": [2, 1], "tl": [1, -np.inf], "tr": [np.inf, 6]}
    assert read(frame, ties="keep") == jr.Fleet.from_times(
        [[2, 2], [4]], end=[None, 6], entry=[1, 0]
    )
    with pytest.raises(jr.DataError, match="Row 1: the event '-1'"):
        read({"x": [2], "c": [-1]})
    with pytest.raises(jr.DataError, match="the limit is"):
        read({"x": [2], "n": [1e12]})


def test_vam_maintenance_types():
    fleet = read({"Time": [1, 2, 3, 4], "Type": [1, -1, 2, 0]})
    assert fleet.to_frame()["event"].tolist() == ["pm1", "failure", "pm2", "end"]


def test_intervals_each_ending_in_a_failure_are_one_history():
    assert read({"start": [0, 15, 40], "stop": [15, 40, 100]}) == jr.Fleet.from_times([15, 40, 100])


def test_intervals_give_entry_pauses_and_covariate_changes():
    frame = {"start": [9, 2, 4], "stop": [12, 4, 6], "event": [0, 0, 1], "z": [0.3, 0.1, 0.2]}
    assert read(frame).to_frame().iloc[:, 1:].to_numpy().tolist() == [
        [2, "entry", 0.1],
        [4, "change", 0.1],
        [6, "failure", 0.2],
        [6, "pause", 0.3],
        [9, "resume", 0.3],
        [12, "end", 0.3],
    ]


@pytest.mark.parametrize(
    "dates",
    [
        DATES["date"],
        ["16/01/2020", "10/2/2020"],
        ["1/16/20", "2/10/20 12:00 AM"],
        ["16.01.2020 00:00", "10.02.2020"],
        ["16 Jan 2020", "10-Feb-20"],
        ["January 16, 2020", "Feb 10, 2020"],
        ["2020/01/16", "2020/2/10"],
        ["2020-01-16T01:00+01:00", "2020-02-10T00:00:00Z"],
        [dt.date(2020, 1, 16), dt.datetime(2020, 2, 10)],
        pd.to_datetime(DATES["date"]),
        pd.Series(pd.to_datetime(DATES["date"], utc=True)).dt.tz_convert("Asia/Tokyo"),
        pl.Series(DATES["date"]).str.to_date(),
    ],
)
def test_dates_as_people_write_them(dates):
    in_service = {1: "2020-01-01", 2: dt.date(2020, 2, 10)}
    assert read({**DATES, "date": dates}, in_service=in_service, end="2020-04-10") == FLEET


@pytest.mark.parametrize(
    ("dates", "date_format"), [([43846, 43871], "serial"), ([20200116, 20200210], "%Y%m%d")]
)
def test_dates_as_numbers_need_their_format(dates, date_format):
    with pytest.raises(jr.DataError, match=f"date_format='{date_format}'"):
        read({"date": dates}, in_service="2020-01-01")
    fleet = read({"date": dates}, in_service="2020-01-01", date_format=date_format, unit="hours")
    assert fleet.time.tolist() == [15 * 24, 40 * 24]


def test_an_ambiguous_date_is_settled_by_an_option_or_another_column():
    frame = {"date": ["03/04/2020"], "in_service": ["01/01/2020"]}
    with pytest.raises(
        jr.DataError, match=r"2020-04-03 or 2020-03-04. Pass date_format='%d/%m/%Y'"
    ):
        read(frame)
    assert read(frame, date_format="%d/%m/%Y").time.tolist() == [93]
    assert read(frame, date_format="%m/%d/%Y").time.tolist() == [63]
    assert read({**frame, "in_service": ["12/31/2019"]}).time.tolist() == [64]


def test_records_that_start_after_some_systems_were_new():
    frame = {
        "system": ["a", "b"],
        "date": ["2020-01-20"] * 2,
        "In service": ["2020-01-01", "2020-01-15"],
    }
    assert read(frame, entry="2020-01-11").entry.tolist() == [10, 0]


def test_first_row_starts_the_clock_and_is_not_counted():
    frame = {"system": [1, 1, 2], "date": ["2020-01-01", "2020-01-11", "2020-01-05"]}
    fleet = read(frame, in_service="first", end="2020-01-31")
    assert fleet == jr.Fleet.from_times([[10], []], end=[30, 26])


def test_one_end_for_all_leaves_retired_systems_alone():
    frame = {name: values[:2] + values[3:] for name, values in PLAIN.items()}
    assert read(frame, end=100) == FLEET


def test_durations_need_a_unit():
    frame = {"time": pd.to_timedelta([90], unit="min")}
    assert read(frame, unit="hours").time.tolist() == [1.5]
    with pytest.raises(jr.DataError, match="unit="):
        read(frame)


@pytest.mark.parametrize(
    "label",
    [
        "falure",
        "fialure",
        "faliur",
        "failures",
        "Failed",
        "engine failure",
        "repair",
        "edn",
        "en d",
        "censored",
        "2",
        "#N/A",
        "?",
    ],
)
def test_a_doubtful_label_never_becomes_maintenance(label):
    with pytest.raises(jr.DataError, match=r"Row 2: the event .* labels="):
        events("failure", label)
    assert events("failure", label, labels={label: "pm"}).maintenance == ("pm",)


@pytest.mark.parametrize("pair", [("overhaul", "overhual"), ("pm", "p.m."), ("pm", "mp")])
def test_one_maintenance_typed_two_ways_is_refused(pair):
    with pytest.raises(jr.DataError, match=f"Row 4: .* misspelling of '{pair[0]}'"):
        events("failure", pair[0], *pair)
    assert len(events("failure", *pair, labels={pair[1]: pair[1]}).maintenance) == 2


def test_real_maintenance_labels_pass():
    labels = (
        "check a",
        "check b",
        "exchange",
        "inspection",
        "minor",
        "major",
        "oil change",
        "pm1",
        "pm2",
    )
    assert events("failure", *labels).maintenance == tuple(sorted(labels))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        ({"hours": [1]}, {}, "No column of times was found: the columns are 'hours'"),
        (PLAIN, {"system": "unit"}, "system= names 'unit'"),
        (PLAIN, {"system": "time"}, "cannot be system= and something else"),
        (PLAIN, {"time": "time", "gap": "time"}, "one layout"),
        (PLAIN, {"ties": "drop"}, "ties= must be one of"),
        (PLAIN, {"unit": "hours"}, "plain numbers"),
        (PLAIN, {"end": "until"}, "end= names 'until', but the columns are"),
        (PLAIN, {"end": {1: 90}}, "end row is at time 100"),
        (PLAIN, {"entry": {3: 1}}, "no rows: '3'"),
        (PLAIN, {"labels": {"end": None}}, "System 2, row 4: labels= leaves the system with no"),
        (PLAIN, {"labels": {"x": "falure"}}, "Did you mean 'failure'"),
        (
            {"time": [1, 2], "event": ["PM01", "PM06"]},
            {"labels": {"PM01": "failure"}},
            "'PM06' has no stated meaning",
        ),
        ({"time": [1, 2], "unit": ["a", "b"]}, {}, "system=False"),
        ({"time": [1, 2], "evnt": ["failure", "end"]}, {}, "event='evnt'"),
        ({"time": [1, 2], "censored": [0, 1]}, {}, "event=False"),
        ({"time": [1, 2], "censored": [0, 1]}, {"event": "censored"}, "Row 1: the event '0'"),
        ({"time": [1, 2], "event": ["failure", None]}, {}, "row 2: the event is blank"),
        ({"system": ["a", None], "time": [1, 2]}, {}, "Row 2: column 'system' is blank"),
        ({"system": ["a", "Total"], "time": [1, 2]}, {}, "row of totals"),
        (
            {"system": ["a"], "time": ["about 5"]},
            {},
            "System 'a', row 1: 'about 5' .* not a number",
        ),
        ({"time": [1, 2], "entry": [0, 1]}, {}, "one value for each system"),
        ({"time": [1], "TIME ": [2]}, {"time": "Time"}, "More than one column"),
        ({"time": [1, 2], "z": [1]}, {}, "differ in length"),
        ({"time": [[1, 2], [3]]}, {}, "from_times"),
        (
            {"time": np.ma.array([1, 2], mask=[0, 1]), "system": [1, 1]},
            {},
            "row 2: the time is missing",
        ),
        ({"start": [0, 0], "stop": [5, 7]}, {}, "cannot overlap"),
        ({"start": [6], "stop": [5]}, {}, "before it starts"),
        (DATES, {}, "in_service="),
        (DATES, {"in_service": "2020-02-01"}, "row 1: the date 2020-01-16 is before"),
        (DATES, {"in_service": "first", "end": "2020-02-01"}, "row 2: 2020-02-10 is after"),
        (DATES, {"in_service": {1: "2020-01-01", 2: "2020-01-01"}}, "'2' is in in_service="),
        ({"date": ["13/01/2020", "01/14/2020"]}, {"in_service": "first"}, "Row 2: .* as a date"),
        ({"date": ["2020-02-30"]}, {"in_service": "first"}, "Row 1: .* as a date"),
        ([1, 2], {}, "Expected a pandas or Polars"),
    ],
)
def test_refusals_name_the_cause(frame, options, message):
    with pytest.raises(jr.DataError, match=message):
        read(frame, **options)


def test_an_unknown_option_is_refused():
    with pytest.raises(TypeError, match="'sytem'"):
        read(PLAIN, sytem="unit")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system": ["a", "A", "a", "b"]}, "'a' and 'A' were read as different systems"),
        ({"system": ["07", "7", "07", "8"]}, "'07' and '7'"),
        ({"system": ["\uff11", "1", "\uff11", "2"]}, "were read as different systems"),
        ({"entry_age": [1, 1, 1, 0]}, "entry='entry_age'"),
        ({"event": ["Ausfall", "Ausfall", "end", "end"]}, "No row .* is a 'failure'"),
        ({"event": ["failure", "change", "end", "end"]}, "changes of a covariate"),
    ],
)
def test_what_may_be_a_slip_is_mentioned(changes, message):
    with pytest.warns(UserWarning, match=message) as caught:
        read(PLAIN | changes)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "costs",
    [["$1,200.50", "-$5.00", "$0.25", ""], ["1.200,50\xa0€", "-5,00 €", "0,25 €", ""]],
)
def test_amounts_of_one_currency_are_numbers(costs):
    found = read(PLAIN | {"cost": costs}).columns["cost"]
    np.testing.assert_array_equal(found, [1200.5, -5, 0.25, np.nan])


@pytest.mark.parametrize("missing", ["#N/A", "#REF!", "#DIV/0!", "nan", "n/a", "NULL"])
def test_a_failed_lookup_never_becomes_a_system(missing):
    with pytest.raises(jr.DataError, match=r"ow 3: .* missing id"):
        jr.read_csv(f"system,time\n#1,1\n{missing},2\n".encode())


def test_other_columns_are_numbers_or_categories():
    extra = {
        "Load": ["1.5", "n/a", "2", ""],
        "code": ["01", "01", "02", None],
        "batch": [1, 1, 1, 2],
    }
    fleet = read(PLAIN | extra, categories=["batch"])
    np.testing.assert_array_equal(fleet.columns["load"], [1.5, np.nan, 2, np.nan])
    assert fleet.columns["code"].tolist() == ["01", "01", "02", ""]
    assert fleet.columns["batch"].tolist() == ["1", "1", "1", "2"]
    assert read(fleet.to_frame()) == fleet
    assert list(read(PLAIN | extra, columns=["code"]).columns) == ["code"]


def test_ties_are_reported_and_merged_only_on_request():
    frame = {
        "system": [1] * 5,
        "time": [5, 9, 9, 9, 9],
        "event": ["failure"] * 4 + ["pm"],
        "cost": [1, 2, 2, 3, 4],
    }
    with pytest.warns(UserWarning, match="3 events tied .* 1 duplicate row"):
        kept = read(frame)
    assert kept == read(frame, ties="keep")
    assert "3 tied events (1 duplicate)" in repr(kept)
    assert kept.ties()["duplicate"].to_dict() == {2: False, 3: True, 4: False, 5: False}
    assert read(frame, ties="drop-duplicates").columns["cost"].tolist() == [1, 2, 3, 4]
    np.testing.assert_array_equal(read(frame, ties="merge").columns["cost"], [1, np.nan, 4])


def read_excavators(shared):
    return jr.read_csv(
        shared / "fleets" / "excavator_work_orders.csv",
        time="date",
        event="order_type",
        labels={"PM01": "failure", "PM06": "failure", "PM02": "pm", "": "end"},
        in_service="first",
        ties="merge",
    )


def test_excavator_dates_give_the_ages_in_the_time_column(shared):
    fleet = read_excavators(shared)
    np.testing.assert_array_equal(fleet.time, fleet.columns["source_time"])
    log = pd.read_csv(shared / "fleets" / "excavator_work_orders.csv")
    days = log.query("event == 'failure' and time > 0").drop_duplicates(["system", "time"])
    assert fleet.n_failures == len(days)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"z": ["1.5 kg", "2 kg", "2 kg", "3 kg"]}, "read as categories"),
        ({"z": ["$1", "£2", "2", "3"]}, "read as categories"),
        ({"z": ["1.5", "2", "#DIV/0!", "3"]}, "row 3 holds '#DIV/0!'"),
        ({"z": ["North", "north", "North", "South"]}, "'north' was read as 'North'"),
        ({"z": ["1,234", "2,500", "1,100", "3,000"]}, "is ambiguous"),
    ],
)
def test_a_slip_in_a_column_is_mentioned_only_once_it_is_used(changes, message):
    fleet = read(PLAIN | changes)
    assert fleet.account.doubts == ()
    assert message in fleet.account.column_notes["z"]
    with pytest.warns(UserWarning, match=message):
        read(PLAIN | changes, columns=["z"])
    with pytest.warns(UserWarning, match=message):
        jr.RepairProcess(jr.Exponential(), covariates=["z"])._prepare(fleet)
