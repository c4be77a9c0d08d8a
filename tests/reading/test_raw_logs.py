"""What raw logs hold: strays, logs that start apart, counts, losses, and odd ids and formats."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxrel as jr

pytestmark = pytest.mark.filterwarnings("error")
read = jr.Fleet.from_frame
YEAR = {"in_service": "2021-01-01", "end": "2021-12-31"}


def dates(rng, first, last, count):
    first, last = np.datetime64(first), np.datetime64(last)
    return first + rng.integers(0, (last - first).astype(int) + 1, count)


def network(strays=(), seed=0):
    """300 pipes laid from 1950 to 1990, and 400 breaks from 2005 to 2024."""
    rng = np.random.default_rng(seed)
    laid = np.sort(dates(rng, "1950-01-01", "1990-01-01", 300))
    broke = np.append(dates(rng, "2005-01-01", "2024-12-31", 400), np.array(strays, "M8[D]"))
    log = {
        "system": np.append(rng.integers(0, 300, 400), [0] * len(strays)).astype(int),
        "date": broke,
    }
    return log, {
        "register": {"system": np.arange(300), "installed": laid},
        "unit": "years",
        "ties": "keep",
    }


@pytest.mark.parametrize("entry", [None, "first", "1961-03-01"])
def test_a_few_stray_early_rows_do_not_hide_when_the_records_began(entry):
    log, options = network(["1961-03-01", "1975-06-01", "1990-09-01"])
    with pytest.warns(
        UserWarning, match="seem to start on 2005-01.* only 3 events.* entry='2005-01"
    ):
        read(log, **options, entry=entry, end="2024-12-31")
    fleet = read(log, **options, entry="2005-01-01", end="2024-12-31")
    assert (fleet.n_failures, fleet.exposure) == (400, pytest.approx(6000, abs=1))


@pytest.mark.parametrize(("strays", "end"), [(["2204-05-01"], "last"), ([], "2034-12-31")])
def test_nor_does_a_late_one_hide_when_they_ended(strays, end):
    log, options = network(strays)
    with pytest.warns(UserWarning, match="seem to stop on 2024-12"):
        read(log, **options, entry="2005-01-01", end=end)


@pytest.mark.parametrize("shape", [0.7, 1, 2, 4])
def test_smooth_ageing_is_seldom_taken_for_an_edge(shape):
    rng, raised = np.random.default_rng(0), 0
    for _ in range(40):
        born = dates(rng, "1990-01-01", "2000-01-01", 30)
        lives = (np.datetime64("2020-01-01") - born).astype(int)
        system = rng.choice(30, rng.integers(10, 500), p=lives**shape / np.sum(lives**shape))
        ages = (lives[system] * rng.random(len(system)) ** (1 / shape)).astype(int)
        register = {"system": np.arange(30), "installed": born}
        with warnings.catch_warnings(action="ignore"):
            fleet = read(
                {"system": system, "date": born[system] + ages},
                register=register,
                end="2020-01-01",
                ties="keep",
            )
        raised += bool(fleet.account.doubts)
    assert raised <= 2


@pytest.mark.parametrize("failures", [25, 200])
def test_logs_that_start_apart(failures):
    rng = np.random.default_rng(1)
    logs = {
        label: pd.DataFrame(
            {"system": rng.integers(0, 8, count), "date": dates(rng, first, "2024-12-31", count)}
        )
        for label, first, count in [("failure", "2022-01-01", failures), ("pm", "2020-01-01", 150)]
    }
    options = {"in_service": "2015-01-01", "end": "2024-12-31", "ties": "keep"}
    with pytest.warns(UserWarning, match="log 1 seem to start on 2022-0"):
        read(logs, entry="2020-01-01", **options)
    assert read(logs, entry="2022-01-01", **options).n_failures == failures


@pytest.mark.parametrize("name", ["Nb_pannes", "Anz. Störungen", "n_failures_month", "kpl"])
@pytest.mark.parametrize("options", [{}, {"event": False}])
def test_a_column_of_counts_per_month_is_not_passed_over(name, options):
    counts = np.random.default_rng(0).integers(0, 6, 36)
    months = np.tile(np.arange("2021-01", "2022-01", dtype="M8[M]").astype("M8[D]") + 14, 3)
    frame = {"system": np.repeat([1, 2, 3], 12), "date": months, name: counts}
    with pytest.warns(UserWarning, match=f"count='{name}'"):
        read(frame, **YEAR, **options)
    assert read(frame, count=name, **YEAR, **options).n_failures == counts.sum()


LIVES = {
    "time": [120, 340, 560, 810, 900, 1000, 1500],
    "event": ["failure"] * 5 + ["end"] * 2,
    "quantity": [1] * 5 + [60, 140],
}


def test_grouped_lifetimes():
    with pytest.warns(UserWarning, match="parts of each row: 205 and not 7.* count='quantity'"):
        read(LIVES, system="row")
    fleet = read(LIVES, system="row", count="quantity")
    censored = np.array(LIVES["event"]) == "end"
    assert fleet == jr.Fleet.from_lifetimes(
        LIVES["time"], censored=censored, count=LIVES["quantity"]
    )
    assert (len(fleet), fleet.n_failures, fleet.exposure) == (205, 5, 2730 + 60_000 + 210_000)
    assert jr.fit(jr.Lifetime(jr.Weibull()), fleet).model.baseline.survival(
        6860.0
    ) == pytest.approx(0.9, abs=1e-4)
    named = read(LIVES | {"system": list("abcdefg")}, count="quantity")
    assert (len(set(named.ids)), named.exposure) == (205, fleet.exposure)


def test_a_count_cannot_pass_the_limit_of_rows():
    with pytest.raises(jr.DataError, match="20,000,001 rows, and the limit"):
        read({"time": [1, 2], "n": [20_000_000, 1]}, count="n")


def test_overlapping_alarms_merge():
    alarms = {"time": [10, 11, 14, 50], "back": [13, 15, 14.5, 51]}
    fleet = read(alarms, restored="back", end=120, unmatched="drop")
    assert (fleet.n_failures, fleet.exposure) == (2, 114)
    assert fleet.account.facts()[0] == ("Lost", fleet.account.loss)


def test_an_alarm_that_swallows_the_records_is_the_first_thing_said():
    alarms = {"time": [0.05, 11, 14, 50], "back": [120, 15, 14.5, 51]}
    with pytest.warns(UserWarning, match=r"exposure of 0\.05 out of 120.* row 1") as caught:
        fleet = read(alarms, restored="back", end=120, unmatched="drop")
    assert str(fleet.account).startswith("Lost")
    assert len(caught) == 1


def test_a_large_loss_comes_before_other_doubts():
    log, options = network()
    log["system"][:108] += 1000
    with pytest.warns(UserWarning) as caught:
        fleet = read(log, **options, end="2024-12-31", unmatched="drop")
    assert str(caught[0].message).startswith("27% of the events are left out: 108 rows not in the")
    assert len(caught) == 2
    assert (
        pickle.loads(pickle.dumps(fleet)).account.doubts[1].parts == fleet.account.doubts[1].parts
    )


def test_lifetimes_are_matched_by_id():
    times = pd.Series({"a": 1.0, "b": 2.0, "c": 3.0})
    others = {
        "censored": pd.Series({"c": True, "a": False, "b": False}),
        "covariates": {"z": times[::-1]},
    }
    table = jr.Fleet.from_lifetimes(times, **others).to_frame()
    assert table.values.tolist() == [
        ["a", 1, "failure", 1],
        ["b", 2, "failure", 2],
        ["c", 3, "end", 3],
    ]
    with pytest.raises(jr.DataError, match="no value for 'c'"):
        jr.Fleet.from_lifetimes(times, censored=pd.Series({"a": 0, "b": 0, "d": 1}))


def test_lifetimes_that_differ_by_rounding_are_tied():
    fleet = jr.Fleet.from_lifetimes([1.1 + 2.2, 3.3, 5], censored=[False, True, True])
    assert jr.kaplan_meier(fleet)(4) == pytest.approx(2 / 3)


@pytest.mark.parametrize("library", [pd, pl])
def test_large_nullable_ids_stay_apart(library):
    ids = [2**53, 2**53 + 1, None]
    column = pd.array(ids, dtype="Int64") if library is pd else ids
    fleet = read(library.DataFrame({"system": column, "time": [1, 2, 3]}), unmatched="drop")
    assert fleet.ids.tolist() == ids[:2]


@pytest.mark.parametrize("never", ["9999-12-31", "31.12.9999"])
def test_a_date_that_stands_for_never(never):
    register = {"system": [1], "installed": ["2021-01-01"], "retired": [never]}
    assert (
        read({"system": [1], "date": ["2021-05-01"]}, register=register, end="2021-12-31").exposure
        == 364
    )


def test_a_register_of_blank_ids():
    with pytest.raises(jr.DataError, match="'system' of the register holds no id"):
        read({"system": [1], "time": [1]}, register={"system": [None], "z": [1]}, unmatched="drop")


def test_an_id_in_two_columns():
    log = {"site": ["N", "N", "S", "S"], "no": [1, 2, 1, 1], "time": [1, 2, 3, 4]}
    register = {"place": ["N", "N", "S", "S"], "number": [1, 2, 1, 2]}
    fleet = read(
        log, system=["site", "no"], register=register, register_system=["place", "number"], end=5
    )
    assert fleet.ids.tolist() == ["N / 1", "N / 2", "S / 1", "S / 2"]
    assert read(log, system="site,no", where={"site": "S"}, end=5).exposure == 5


def test_ids_spelt_in_several_ways():
    log = {"system": ["P-1", "p 01", "P-1", "Pump two", "P-2", "1-11", "11-1"], "time": range(1, 8)}
    with pytest.warns(UserWarning, match="id_match='loose'"):
        assert len(read(log)) == len(read(log, id_match="exact")) == 6
    fleet = read(log, id_match="loose", aliases={"Pump two": "P-2"})
    assert fleet.ids.tolist() == ["1-11", "11-1", "P-1", "P-2"]


def test_a_filter_that_excludes():
    log = {"system": [1, 1, 2, 2], "time": [1, 2, 3, 4], "s": ["ok", "Void", "", "dup"]}
    assert read(log, exclude={"s": ["void", "dup"]}, end=5).n_failures == 2
    assert "leaves out no row" in read(log, exclude={"s": "gone"}, end=5).account.assumptions[0]


def test_a_column_of_downtime():
    log = {"date": ["2021-03-01", "2021-03-01", "2021-08-01"], "lost": [6, 6, 36]}
    with pytest.raises(jr.DataError, match="downtime_unit='hours'"):
        read(log, downtime="lost", **YEAR)
    assert read(log, downtime="lost", downtime_unit="hours", ties="keep", **YEAR).exposure == 362
    ages = {"time": [10, 30], "lost": [1, 2.5], "back": [11, 32.5]}
    assert read(ages, downtime="lost", ignore="back", end=50) == read(
        ages, restored="back", ignore="lost", end=50
    )
    with pytest.raises(jr.DataError, match=r"Row 2: -1 .* no length of time"):
        read({"time": [1, 2], "lost": [0, -1]}, downtime="lost")


RECORDS = [
    {"system": "a", "time": 2.5, "event": "failure"},
    {"system": "b", "time": 4, "event": "end"},
]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=1),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({"total": 2, "results": RECORDS}),
        json.dumps({"features": [{"geometry": None, "properties": x} for x in RECORDS]}),
        pd.DataFrame(RECORDS).to_json(),
        json.dumps(pd.DataFrame(RECORDS).to_dict("list")),
    ],
    ids=["records", "lines", "wrapped", "GeoJSON", "pandas", "columns"],
)
def test_a_json_log(text):
    assert jr.read_csv(text.encode()) == read(pd.DataFrame(RECORDS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"time": 1}', "not valid"),
        ("[[1]]", "must list objects"),
        ("[]", "no rows"),
        ("[" * 10**5, "deeply"),
    ],
    ids=range(4),
)
def test_bad_json(text, message):
    with pytest.raises(jr.DataError, match=message):
        jr.read_csv(text.encode())


def test_a_cell_that_reads_like_a_column_s_name_makes_no_header():
    with pytest.raises(jr.DataError, match="the columns are 'no', 'reported', 'crew'"):
        jr.read_csv(b"no,reported,crew\n1,5,y\n2,7,x\n3,9,z\n")


def test_unknown_ages_count_from_the_start_of_the_records():
    log = {"system": [1, 2, 2], "date": ["2021-01-10", "2021-01-15", "2021-01-20"]}
    fleet = read(log, in_service="unknown", end="last")
    assert (fleet.n_failures, fleet.exposure, fleet.account.ages_known) == (3, 22, False)
    later = read(log, in_service="unknown", entry="2021-01-12", end="last")
    assert (later.n_failures, later.exposure, later.entry.any()) == (2, 16, False)


def test_the_last_row_is_that_of_the_log_and_not_of_the_filter():
    log = {"date": ["2021-02-01", "2021-03-01", "2021-12-31"], "part": ["seal", "seal", "belt"]}
    assert read(log, in_service="2021-01-01", end="last", where={"part": "seal"}).exposure == 364


def test_a_table_with_no_row_of_names_loses_no_row():
    text = b"A;26/04/2024;\nB;25/04/2024;\nA;28/04/2024;late\n"
    options = {"system": "column 1", "time": "column 2", "event": False, "end": "last"}
    fleet = jr.read_csv(text, in_service="unknown", **options)
    assert (fleet.n_failures, sorted(set(fleet.source_rows))) == (3, [1, 2, 3])


def test_a_lone_column_keeps_its_name():
    assert jr.read_csv(b"Time between faults\n2.5\n4\n", gap="Time between faults").exposure == 6.5


def test_a_slip_in_a_date_or_a_downtime_can_be_left_out():
    log = {"date": [f"{day}/03/2021" for day in range(14, 24)] + ["2403201"], "h": [12] * 11}
    window = {"in_service": "2021-03-13", "end": "2021-03-24", "unmatched": "drop"}
    with pytest.raises(jr.DataError, match=r"Row 11: '2403201' .* unmatched='drop'"):
        read(log, **YEAR)
    assert read(log, **window).n_failures == 10
    log["h"][0] = -3
    with pytest.warns(UserWarning, match="blank for 1 failure"):
        assert read(log, downtime="h", downtime_unit="hours", **window).exposure == 11 - 4.5


def test_a_repeated_row_adds_no_downtime_once_it_is_dropped():
    log = {"date": ["2021-03-01"] * 2, "h": [12, 12]}
    fleet = read(log, downtime="h", downtime_unit="hours", ties="drop-duplicates", **YEAR)
    assert (fleet.n_failures, fleet.exposure) == (1, 363.5)


def test_daily_readings_are_not_taken_for_failures_in_silence():
    log = {"date": np.datetime64("2021-01-02") + np.arange(360)}
    with pytest.warns(UserWarning, match="fixed step"):
        read(log, **YEAR)
    assert read(log, count=False, **YEAR).n_failures == 360
