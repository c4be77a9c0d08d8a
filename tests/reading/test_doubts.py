"""Each doubt names its column, and the option that it names gives the right fleet in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxrel as jr

pytestmark = pytest.mark.filterwarnings("error")
read = jr.Fleet.from_frame

YEAR = {"in_service": "2021-01-01", "end": "2021-12-31"}
AGES = {"system": list("aaabbc"), "time": [10, 30, 80, 25, 70, 90]}
DAYS = ["2021-02-01", "2021-05-09", "2021-11-30", "2021-03-15", "2021-08-02", "2021-06-21"]
DATED = {"system": AGES["system"], "date": DAYS}


def doubted(frame, match, **options):
    with pytest.warns(UserWarning, match=match) as caught:
        fleet = read(frame, **options)
    assert [str(warning.message) for warning in caught] == list(fleet.account.doubts)
    return fleet


@pytest.mark.parametrize(
    ("name", "yes", "no"),
    [("Z", 1, 0), ("Z", 0, 1), ("kaputt", "ja", "nein"), ("q", True, False), ("vika", "x", "")],
)
def test_a_flag_of_failure_under_any_name(name, yes, no):
    frame = AGES | {name: [yes, yes, no, yes, no, no]}
    assert doubted(frame, f"'{name}' .* event='{name}'").n_failures == 6
    fleet = read(frame, event=name, labels={yes: "failure", no: "end"})
    assert (fleet.n_failures, fleet.exposure) == (3, 240)
    assert read(frame, event=False).n_failures == read(frame, columns=[name]).n_failures == 6


def test_a_flag_needs_no_labels_if_the_rows_show_that_zero_is_the_end():
    fleet = read(AGES | {"Z": [1, 1, 0, 1, 0, 0]}, event="Z")
    assert (fleet.n_failures, len(fleet.account.assumptions)) == (3, 1)
    with pytest.raises(jr.DataError, match="labels="):
        read(AGES | {"Z": [0, 0, 1, 0, 1, 1]}, event="Z")


def test_a_flag_with_one_row_a_system():
    doubted({"system": [1, 2, 3], "time": [5, 6, 7], "d": [1, 0, 1]}, "'d'")


@pytest.mark.parametrize(
    "labels",
    [("Störung", "Wartung"), ("korjaus", "huolto"), ("修理", "定期"), (10, 20), ("A", "B")],
)
def test_a_type_of_work_in_any_language(labels):
    frame = DATED | {"Työ": [labels[i] for i in (0, 1, 1, 1, 0, 1)]}
    doubted(frame, "'Työ' .* event=", **YEAR)
    fleet = read(frame, event="Työ", labels={labels[0]: "failure", "*": "pm"}, **YEAR)
    assert (fleet.n_failures, fleet.maintenance) == (2, ("pm",))


@pytest.mark.parametrize("name", ["qty", "Anzahl", "kpl"])
def test_a_count_under_any_name(name):
    events = ["failure", "failure", "end", "failure", "end", "end"]
    frame = AGES | {"event": events, name: [2, 1, 0, 4, 0, 0]}
    assert doubted(frame, f"7 and not 3. If so, pass count='{name}'").n_failures == 3
    assert (read(frame, count=name).n_failures, read(frame, count=False).n_failures) == (7, 3)
    doubted(AGES | {name: [2, 1, 1, 4, 1, 3]}, f"count='{name}'")


def test_orders_that_were_not_carried_out():
    frame = DATED | {"event": ["failure"] * 6, "Stand": ["fertig", "storniert"] * 3}
    doubted(frame, r"exclude=\{'Stand': \['storniert'\]\}", **YEAR)
    assert read(frame, exclude={"Stand": "storniert"}, **YEAR).n_failures == 3
    assert read(frame, where={"Stand": "fertig"}, **YEAR).n_failures == 3


def test_failures_that_another_column_calls_preventive():
    doubted(DATED | {"event": ["failure"] * 6, "w": ["Preventive", "Leak"] * 3}, "'w'", **YEAR)


@pytest.mark.parametrize(
    "other",
    [
        {"treated": [1, 1, 1, 0, 0, 1]},
        {"site": ["north"] * 3 + ["south"] * 3},
        {"cost": [120, 80, 9000, 45, 300, 12]},
        {"load": [0.2, 0.3, 0.1, 0.9, 0.5, 0.5]},
        {"visit": [1, 2, 3, 1, 2, 1]},
        {"built": [1990, 1990, 1990, 1985, 1985, 2001]},
        {"note": ["seal", "new belt", "noise", "hot", "leak at flange", "stuck"]},
        {"date": DAYS},
    ],
    ids=lambda other: next(iter(other)),
)
def test_ordinary_columns_raise_nothing(other):
    assert read(AGES | other).account.doubts == ()


@pytest.mark.parametrize("values", [[1, 0, 0, 1, 0, 0], [0, 1, 1, 0, 1, 0], [2, 3, 2, 2, 2, 3]])
def test_a_covariate_beside_a_column_of_events_raises_nothing(values):
    events = ["failure", "failure", "end", "failure", "end", "end"]
    assert read(AGES | {"event": events, "z": values}).account.doubts == ()


def test_calendar_years_count_from_the_year_of_installation():
    frame = {"system": [1, 1, 2], "time": [1999, 2012, 2007], "in_service": [1975, 1975, 1990]}
    fleet = read(frame, end=2015)
    assert fleet == jr.Fleet.from_times([[24, 37], [17]], end=[40, 25])
    assert (fleet.account.unit, fleet.calendar) == ("years", None)
    frame["anno"] = frame.pop("in_service")
    doubted(frame, "calendar years.* in_service='anno'", end=2015)
    assert read(frame, in_service="anno", end=2015) == fleet
    assert read(frame, in_service=0, end=2015).exposure == 4030
    assert read(frame, in_service="anno", entry=1999, end=2015).n_failures == 3


def test_ages_are_never_counted_from_a_year():
    with pytest.raises(jr.DataError, match="cannot be read as a date"):
        read({"time": [3000, 5000], "built": [1990, 1990]}, in_service="built")


@pytest.mark.parametrize(
    ("times", "form"),
    [
        ([44200, 44260, 44400], "serial"),
        ([20210104, 20210305, 20210723], "%Y%m%d"),
        ([1609718400, 1614902400, 1626998400], "unix"),
        ([1609718400000, 1614902400000, 1626998400000], "unix-ms"),
    ],
)
def test_dates_as_numbers_are_no_ages(times, form):
    doubted({"time": times}, f"date_format='{form}'")
    assert read({"time": times}, date_format=form, **YEAR).time.tolist() == [3, 63, 203, 364]


def test_a_coordinate_is_no_clock():
    frame = {"X": [512.5, 498.25], "Y": [77.5, 80.25], "system": [1, 1], "found": DAYS[:2]}
    doubted(frame, "'X' .* coordinate.* time='found'")
    assert read(frame, time="found", **YEAR).time.tolist() == [31, 128, 364]


@pytest.mark.parametrize(
    "hours",
    [["0600", "1800"], ["06:00", "18:00"], ["6:00 AM", "6:00 pm"], [600, 1800], [0.25, 0.75]],
)
def test_a_date_and_a_time_in_two_columns(hours):
    frame = {"Day": DAYS[:2], "At": hours}
    assert read(frame, time=["Day", "At"], **YEAR).time.tolist() == [31.25, 128.75, 364]


def test_a_time_of_day_is_no_age():
    frame = {"system": [1, 2], "Date": DAYS[:2], "Time": ["0600", "1800"]}
    doubted(frame, r"time of day.* time=\['Date', 'Time'\]")
    doubted(frame | {"Time": ["6:00", "18:00"]}, "time of day", time="Time")
    assert read(frame, **YEAR).time.tolist() == [31.25, 364, 128.75, 364]
    assert read(frame, in_service=0).end.tolist() == [600, 1800]
    with pytest.raises(jr.DataError, match=r"'25:10' .* not a time of day"):
        read(frame | {"Time": ["6:00", "25:10"]}, time=["Date", "Time"], **YEAR)


def test_a_clock_that_does_not_run_with_the_dates():
    frame = DATED | {"time": [3.5, 1.0, 0.5, 8.0, 2.0, 4.0]}
    doubted(frame, "does not grow with the dates in 'date'")
    with pytest.raises(jr.DataError, match="time='date'"):
        read(frame, **YEAR)


def test_times_that_go_up_and_down_may_be_gaps():
    frame = {"time": [40, 12, 75, 31, 90, 8, 55]}
    doubted(frame, "gap='time'")
    assert read(frame, gap="time").exposure == 311


def test_gaps_are_doubted_beside_counts_maintenance_and_an_end():
    frame = {"time": [40, 12, 75, 31, 90, 8, 55, 20]}
    doubted(frame | {"n": [1, 0, 1, 1, 0, 1, 1, 1]}, "gap='time'", count="n")
    doubted(frame | {"event": ["pm"] + ["failure"] * 7}, "gap='time'")
    doubted(frame, "gap='time'", end=400)
    assert read(frame, end=100).exposure == 100  # as gaps they would pass the end


def test_a_clock_that_holds_the_starts_of_intervals():
    frame = AGES | {"until": [30, 80, 95, 70, 75, 99]}
    doubted(frame, "start='time', stop='until'", event=False)
    assert read(frame, start="time", stop="until").exposure == 85 + 50 + 9
    lives = {"system": [1, 2], "time1": [5, 8], "time2": [9, 20]}
    for clock in ("time1", "time2"):
        doubted(lives, "start='time1', stop='time2'", time=clock)


def test_a_flag_of_failure_in_intervals_may_be_zero_anywhere():
    frame = {"start": [0, 10, 15], "stop": [5, 15, 30], "fail": [0, 1, 0]}
    fleet = read(frame, event="fail")
    assert (fleet.n_failures, fleet.exposure) == (1, 25)
    frame["z"] = frame.pop("fail")
    with pytest.raises(jr.DataError, match=r"labels= .* '0' \(2 rows\), '1' \(1 row\)"):
        read(frame, event="z")


def test_a_filter_on_what_describes_the_time_and_not_the_event():
    events = ["failure", "failure", "end", "failure", "end", "end"]
    frame = AGES | {"event": events, "speed": ["low", "high", "high", "low", "high", "low"]}
    assert (
        doubted(frame, "all the time observed still counts", where={"speed": "low"}).exposure == 240
    )
    assert read(frame, where={"speed": "low"}, columns=["speed"]).n_failures == 2


def test_intervals_that_look_like_outages():
    frame = {"system": [1, 1, 2], "start": [50, 300, 120], "end": [54, 301, 130]}
    assert doubted(frame, "like outages.* restored='end'").exposure == 15
    assert read(frame, restored=False).exposure == 15
    assert read(frame, restored="end", end=400).exposure == 800 - 15


def test_unused_starts_of_intervals_matter_only_if_they_leave_time_unwatched():
    assert read(AGES | {"t0": [0, 10, 30, 0, 25, 0]}, event=False).exposure == 240
    frame = AGES | {"t0": [4, 10, 30, 0, 25, 50]}
    doubted(frame, "start='t0', stop='time'", event=False)
    assert read(frame, start="t0", stop="time", restored=False).exposure == 186


def test_records_with_no_end():
    assert doubted(DATED, "no end.* end='last'", in_service="first").exposure == 302 + 140
    assert read(DATED, in_service="first", end="2021-11-30").exposure == 302 + 260 + 162


def test_records_that_start_long_after_installation():
    frame = DATED | {"in_service": ["1980-01-01"] * 3 + ["1991-01-01"] * 3}
    doubted(frame, "seem to start on 2021-02-01.* entry=", end="2021-12-31")
    assert read(frame, entry="2021-01-01", end="2021-12-31").exposure == 3 * 364
    assert not read(frame, entry="in_service", end="2021-12-31").entry.any()


@pytest.mark.parametrize("shape", [1, 2])
def test_complete_records_seldom_seem_to_start_late(shape):
    rng, new, raised = np.random.default_rng(shape), np.datetime64("2000-01-01"), 0
    for _ in range(60):
        ages = 7000 * rng.random(rng.integers(5, 80)) ** (1 / shape)
        with warnings.catch_warnings(action="ignore"):
            fleet = read({"date": new + ages.astype(int)}, in_service=new, end="2020-01-01")
        raised += any("seem to start" in doubt for doubt in fleet.account.doubts)
    assert raised <= 1


@pytest.mark.parametrize(
    ("values", "option", "exposure"),
    [
        (["2020-11-01"] * 3 + ["2020-12-22"] * 3, "in_service", 425 + 2 * 374),
        ([None] * 3 + ["2021-08-03"] * 2 + [None], "retired", 2 * 364 + 214),
        (list(pd.to_datetime(DAYS) + pd.Timedelta(days=12)), "restored", 3 * 364 - 72),
    ],
)
def test_an_unused_column_of_dates_is_judged_by_its_values(values, option, exposure):
    frame = DATED | {"päivä": values}
    doubted(frame, f"{option}='päivä'", **YEAR)
    assert read(frame, **YEAR | {option: "päivä"}).exposure == exposure
    assert read(frame, columns=["päivä"], **YEAR).exposure == 3 * 364


@pytest.mark.parametrize("days", [-9, 2])
def test_a_second_date_that_changes_little_raises_nothing(days):
    frame = DATED | {"noticed": list(pd.to_datetime(DAYS) + pd.Timedelta(days=days))}
    assert read(frame, **YEAR).account.doubts == ()


def test_one_end_fills_only_the_blanks_of_a_column():
    frame = AGES | {"end": [85, 85, 85, None, None, None]}
    assert doubted(frame, "'end' is blank for 2 systems").end.tolist() == [85, 70, 90]
    assert read(frame, end=100).end.tolist() == [85, 100, 100]
    doubted(AGES | {"end": [95] * 6}, "end='end'", end=100)


def test_a_dict_of_ends_that_omits_or_misspells_a_system():
    doubted(AGES, r"no value for 1 system \('c'\)", end={"a": 90, "b": 90})
    doubted(AGES, "'c'.* adds 'k'", end={"a": 90, "b": 90, "k": 95})
    assert read(AGES, end={"a": 90, "b": 90, "c": None, "d": 5}).exposure == 275
    with pytest.raises(jr.DataError, match="'k' has an end and no rows"):
        read(DATED, in_service="first", end=dict.fromkeys("abck", "2021-12-31"))
    with pytest.warns(UserWarning, match="no value for 'b'"):
        jr.Fleet.from_times({"a": [1], "b": [2]}, end={"a": 5})


def test_a_change_that_already_holds_the_new_value():
    frame = {
        "system": [1] * 4,
        "time": [2, 5, 8, 10],
        "event": ["failure", "change", "failure", "end"],
    }
    doubted(frame | {"load": [1, 2, 2, 2]}, "Nothing changes after the 'change' in row 2")
    assert read(frame | {"load": [1, 1, 2, 2]}).account.doubts == ()


def test_all_other_labels_do_not_swallow_a_slip():
    frame = {"time": [1, 2, 3], "event": ["Breakdown", "Brekdown", "Oil"]}
    doubted(frame, "'brekdown' .* like 'breakdown'", labels={"Breakdown": "failure", "*": "pm"})


def test_the_library_s_own_data_raise_no_doubt():
    fleets = [jr.datasets.boeing(), jr.datasets.liu(), jr.datasets.plane7914()]
    assert [fleet.account.doubts for fleet in fleets] == [()] * 3


def test_real_fleets_raise_no_doubt(shared):
    files = sorted((shared / "fleets").glob("*.csv"))
    assert files
    assert [jr.read_csv(file, ties="keep").account.doubts for file in files] == [()] * len(files)
