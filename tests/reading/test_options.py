"""Filters, counts, causes, outages, the first and last day, and values by row or by id."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import jaxrel as jr

pytestmark = pytest.mark.filterwarnings("error")
read, times = jr.Fleet.from_frame, jr.Fleet.from_times

YEAR = {"in_service": "2021-01-01", "end": "2021-12-31"}
ORDERS = {
    "system": ["a", "a", "a", "b", "c"],
    "date": ["2021-01-11", "to be agreed", "2021-01-31", "2020-06-01", "2021-02-10"],
    "event": ["failure", "???", "pm", "failure", "failure"],
    "stage": ["Done", "Open", "done ", "Void", "Closed"],
}


def test_where_leaves_out_rows_whatever_they_hold_and_keeps_their_systems():
    fleet = read(ORDERS, where={"stage": ["done", "closed"]}, columns=[], **YEAR)
    assert (fleet.ids.tolist(), fleet.n_failures, fleet.exposure) == (list("abc"), 2, 3 * 364)
    (left_out,) = fleet.account.left_out
    assert (left_out.rows, left_out.where, "'stage'" in left_out.reason) == (
        2,
        "row 2, row 4",
        True,
    )


def test_where_on_a_trait_chooses_systems():
    frame = {"system": [1, 1, 2], "time": [1, 2, 3], "site": [7.0, 7.0, 8.0]}
    assert read(frame, where={"site": "7"}, end=5, columns=[]) == times([1, 2], end=5)


def test_where_on_the_state_of_orders_keeps_systems_that_have_one_order_each():
    frame = {"system": [1, 2], "time": [1, 2], "status": ["Completed", "Open"]}
    assert read(frame, where={"status": "completed"}, end=5, columns=[]) == times([[1], []], end=5)


def test_where_spares_the_end_of_a_record():
    frame = {"time": [1, 2, 9], "event": ["failure", "failure", "end"], "part": ["x", "y", None]}
    assert read(frame, where={"part": "y"}, columns=[]) == times([2], end=9)


def test_a_gap_that_where_leaves_out_still_passes():
    fleet = read({"gap": [1, 2, 4], "part": list("xyx")}, where={"part": "x"}, system=False)
    assert fleet.time[fleet.kind == 1].tolist() == [1, 7]


def test_where_never_loses_a_system_or_a_misspelling_in_silence():
    frame = {"system": [1, 1, 2], "time": [1, 2, 3], "part": ["motor", "belt", "belt"]}
    with pytest.warns(UserWarning, match="1 system lost every row"):
        read(frame, where={"part": "motor"})
    with pytest.warns(UserWarning, match="misspelling of 'motor'"):
        read(frame | {"part": ["motor", "motr", "moter"]}, where={"part": "motor"}, end=5)
    with pytest.raises(jr.DataError, match=r"keeps no row: .* 'belt', 'motor'"):
        read(frame, where={"part": "pump"})


def test_counts():
    frame = {"system": [1, 1, 1, 2], "time": [3, 5, 8, 6], "k": [2, 0, 1, 0]}
    assert read(frame, count="k", end=9) == times([[3, 3, 8], []], end=9)
    assert read(frame, count="k").end.tolist() == [8, 6]
    assert read(frame, count="k", ties="drop-duplicates").n_failures == 3
    assert read({"gap": [3, 5], "k": [2, 1]}, count="k") == times([3, 3, 8])
    assert (
        read({"time": [3, 5], "event": ["failure", "pm"], "k": [2, None]}, count="k").kind.size == 3
    )


@pytest.mark.parametrize("count", [-1, 1.5, None, np.inf])
def test_bad_counts(count):
    with pytest.raises(jr.DataError, match="Row 2: the count in column 'k'"):
        read({"time": [1, 2], "k": [1, count]}, count="k")


def test_a_cause_is_a_categorical_column_of_that_name():
    frame = {"time": [1, 2], "Part": [7, 12], "cause": ["wear", "wear"]}
    fleet = read(frame, cause="part", end=5)
    assert fleet.columns["cause"].tolist() == ["7", "12", ""]
    assert list(fleet.columns) == ["source_cause", "cause"]
    assert read(fleet.to_frame()) == fleet
    both = read({"time": [1], "event": ["Belt"]}, cause="event", labels={"*": "failure"})
    assert (both.n_failures, both.columns["cause"].tolist()) == (1, ["Belt"])


def test_all_other_labels():
    frame = {"time": [1, 2, 3, 4], "event": ["BD", "Oil", "Check", "end"]}
    assert read(frame, labels={"BD": "failure", "*": None}) == times([1], end=4)
    assert read(frame, labels={"Oil": "pm", "*": "failure"}).n_failures == 2


def outages(down, up, **options):
    return read({"time": down, "up": up}, restored="up", **options)


def test_an_outage_is_a_pair_of_rows():
    fleet = outages([10, 30], [14, 30], end=50)
    rows = [(10, "failure"), (10, "down from"), (14, "down until"), (30, "failure"), (50, "end")]
    assert fleet == read(pd.DataFrame(rows, columns=["time", "event"]))


@pytest.mark.parametrize(
    ("down", "up", "options", "failures", "exposure"),
    [
        ([10, 14], [14, 20], {"end": 50}, 2, 40),
        ([10, 10], [12, 15], {"end": 50, "ties": "keep"}, 2, 45),
        ([10, 45], [14, 60], {"end": 50}, 2, 41),
        ([10, 45], [14, 50], {"end": 50}, 2, 41),
        ([10, 45], [14, 47], {}, 2, 41),
        ([2, 10, 30], [3, 14, 31], {"entry": 12, "end": 50}, 1, 35),
        ([10, 12, 30], [14, 18, 31], {"end": 50, "unmatched": "drop"}, 2, 41),
    ],
)
def test_outages_that_touch_each_other_or_the_window(down, up, options, failures, exposure):
    fleet = outages(down, up, **options)
    assert (fleet.n_failures, fleet.exposure) == (failures, pytest.approx(exposure))


def test_outages_agree_with_a_count_of_the_days_that_were_watched():
    rng = np.random.default_rng(0)
    for _ in range(40):
        frame = pd.DataFrame({"system": rng.integers(3, size=12), "time": rng.integers(1, 60, 12)})
        frame["up"] = frame["time"] + rng.integers(0, 9, 12)
        entry = int(rng.integers(0, 20))
        fleet = read(frame, restored="up", entry=entry, end=60, unmatched="drop", ties="keep")
        days = {(system, day) for system in frame["system"] for day in range(entry, 60)}
        down = {(s, day) for s, a, b in frame.to_numpy() for day in range(a, b)}
        rows = frame.to_numpy().tolist()
        seen = [a > entry and not any(s == t and c < a < d for t, c, d in rows) for s, a, _ in rows]
        assert (fleet.exposure, fleet.n_failures) == (pytest.approx(len(days - down)), sum(seen))


def test_doubtful_outages_are_loud():
    with pytest.warns(UserWarning, match=r"1 failure began before column 'up' .*\(row 2\)"):
        outages([10, 12], [14, 13], end=50)
    with pytest.warns(UserWarning, match="'up' is blank for 1 failure"):
        outages([10, 20], [14, None], end=50)
    with pytest.raises(jr.DataError, match="row 1: column 'up' is before the event"):
        outages([10], [4])


def test_an_outage_given_by_its_length():
    frame = {"date": ["2021-03-01"], "lasted": ["36:00"]}
    assert read(frame, restored="lasted", **YEAR).exposure == 362.5


def test_events_on_the_first_day_count():
    frame = {"system": [1, 2], "date": ["2021-01-01", "2021-03-01"]}
    fleet = read(frame, in_service="2020-01-01", entry="2021-01-01", end="2021-12-31")
    assert (fleet.n_failures, fleet.time[fleet.kind == 1].tolist()) == (2, [366, 425])
    assert fleet.exposure == pytest.approx(2 * 364 + 1 / 86_400, abs=1e-9)
    assert read(fleet.to_frame()) == fleet


def test_events_on_the_last_day_count_and_other_tables_keep_their_exposure():
    frame = {"system": [1, 2], "date": ["2021-12-31 16:00", "2021-03-01 08:00"]}
    assert (read(frame, **YEAR).n_failures, read(frame, **YEAR).exposure) == (2, 2 * 365)
    assert read(frame | {"date": ["2021-12-31", "2021-03-01 08:00"]}, **YEAR).exposure == 2 * 364
    with pytest.raises(jr.DataError, match="after the end of records"):
        read(frame, in_service="2021-01-01", end="2021-12-31 12:00")


@pytest.mark.parametrize(
    "date",
    [
        "2021/03/14 12:00:00+00",
        "2021/03/14 14:00:00.000+02",
        "2021-03-14 12:00:00 UTC",
        "14MAR2021:12:00:00",
        "14. März 2021 12:00",
        "14 de marzo de 2021 12:00",
        "Sunday, March 14th, 2021 12:00 PM",
        "2021年3月14日 12:00",
    ],
)
def test_dates_as_programs_and_locales_write_them(date):
    assert read({"date": [date]}, **YEAR).time[0] == 72.5


def test_a_zone_is_not_passed_on_to_the_next_row():
    dates = ["2021-01-02T06:00+06:00", "2021-01-03T00:00", "2021-01-04"]
    assert read({"date": dates}, **YEAR).time.tolist() == [1, 2, 3, 364]


@pytest.mark.parametrize(
    ("date", "form"), [("2021-01-11", None), (44207, "serial"), (18638, "unix-days")]
)
def test_a_year_of_installation_is_never_a_day_number(date, form):
    fleet = read({"date": [date], "laid": [2020]}, in_service="laid", end=2021, date_format=form)
    assert fleet.time.tolist() == [376, 730]


def test_years_among_dates():
    frame = {"system": [1, 2], "date": ["2021-01-11"] * 2, "laid": ["2020", "25/12/2020"]}
    assert read(frame, in_service="laid").end.tolist() == [376, 17]


def test_a_year_of_two_digits_is_not_in_the_future():
    with pytest.warns(UserWarning, match="two digits"):
        fleet = read({"date": ["25/01/21"], "in_service": ["25/01/55"]})
    assert fleet.calendar.origin[0] == np.datetime64("1955-01-25")


@pytest.mark.parametrize(
    "hours", [["26:30", "1250:15:00"], [dt.timedelta(hours=26.5), dt.timedelta(hours=1250.25)]]
)
def test_hours_and_minutes(hours):
    assert read({"time": hours}, end=pd.Timedelta(days=60)) == times([26.5, 1250.25], end=1440)


def test_an_end_given_as_a_duration():
    end = pd.Timedelta(days=2)
    assert read({"time": pd.to_timedelta([6], "h")}, end=end, unit="hours").end.tolist() == [48]
    assert read({"time": [6]}, end=end, unit="hours").end.tolist() == [48]
    assert read({"date": ["2021-01-02"]}, in_service="2021-01-01", end=end).end.tolist() == [2]
    with pytest.raises(jr.DataError, match=r"end= holds durations.* unit="):
        read({"time": [6]}, end=end)


@pytest.mark.parametrize("ids", [["a", "a", "b"], [1, 1, 2], [1, 1, 0]])
def test_a_series_of_the_frame_is_taken_by_row(ids):
    frame = pd.DataFrame({"system": ids, "time": [1, 2, 3], "hours": [7, 7, 9]})
    expected = read(frame, end="hours")
    assert read(frame, end=frame["hours"]) == expected
    assert read(frame, end=frame["hours"] + 0.0, columns=[]) == expected
    assert read(frame, end=frame.groupby("system")["hours"].max(), columns=[]) == expected
    assert read(frame, end=pd.Series({ids[2]: 9, ids[0]: 7}), columns=[]) == expected


def test_a_series_of_a_larger_frame_is_aligned_or_refused():
    frame = pd.DataFrame({"system": list("abc"), "time": [1, 2, 3], "hours": [7, 8, 9]})
    assert read(frame.iloc[[2, 0]], end=frame["hours"]).end.tolist() == [7, 9]
    frame["system"] = [2, 1, 0]
    with pytest.raises(jr.DataError, match="row numbers or ids"):
        read(frame.iloc[[2, 0]], end=frame["hours"])


def test_a_series_that_fits_both_the_rows_and_the_ids_is_refused():
    frame = pd.DataFrame({"system": [1, 0], "time": [5, 6]})
    with pytest.raises(jr.DataError, match="row numbers or ids"):
        read(frame, end=pd.Series({0: 9, 1: 10}))


def test_each_row_may_be_the_life_of_one_unit():
    frame = {"time": [5, 8, 9], "event": [1, 0, 0], "entry": [1, 2, 0]}
    with pytest.raises(jr.DataError, match="system='row'"):
        read(frame)
    fleet = read(frame, system="row")
    assert (len(fleet), fleet.n_failures, fleet.exposure) == (3, 1, 19)


@pytest.mark.parametrize(
    "text",
    [
        '"","unit","age","d"\n"1",7,4,1\n"2",7,9,0\n"3",8,6,0\n',
        '"unit" "age" "d"\n"1" 7 4 1\n"2" 7 9 0\n"3" 8 6 0\n',
        "unit\tage\td\n7   4 1\n7 \t9 0\n8   6\t0\n",
    ],
)
def test_row_names_and_mixed_separators(text):
    fleet = jr.read_csv(text.encode(), system="unit", time="age", event="d")
    assert fleet == times({7: [4], 8: []}, end=[9, 6])
    with pytest.raises(jr.DataError, match="the columns are 'unit', 'age', 'd'"):
        jr.read_csv(text.encode())


@pytest.mark.parametrize(
    ("word", "code_page"),
    [("Αντλία", "cp1253"), ("Фильтр", "cp1251"), ("משאבה", "cp1255"), ("ポンプ", "cp932")],
)
def test_the_advised_code_page_suits_a_short_file(word, code_page):
    with pytest.raises(jr.DataError, match=f"UTF-8: encoding='{code_page}' reads '{word}'"):
        jr.read_csv(f"system,time\n{word},1\n".encode(code_page))


def test_a_wide_header_over_short_rows_is_refused_before_the_work():
    header = ",".join(["system", "time", *(f"c{i}" for i in range(1998))])
    with pytest.raises(jr.DataError, match="2,000 columns, of which most rows reach only a few"):
        jr.read_csv((header + "\n1,2" * 100_000).encode())
