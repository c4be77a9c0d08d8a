"""A log joined to a register, several logs as one, and the workbooks that hold them."""

import datetime as dt
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from workbooks import ABOVE, ERROR, ods, xls, xlsx

import jaxrel as jr

pytestmark = pytest.mark.filterwarnings("error")
read, day = jr.Fleet.from_frame, dt.date
each_format = pytest.mark.parametrize("book", [xlsx, xls, ods])

LOG = pd.DataFrame(
    [("007", day(2021, 3, 14)), ("012", day(2021, 1, 21)), ("007", day(2021, 10, 2))],
    columns=["tag", "date"],
)
ASSETS = pd.DataFrame(
    [
        ("007", day(2020, 12, 22), None, "Fonte é", 1250.5),
        ("012", day(2020, 1, 1), day(2021, 4, 11), "PVC", 80.25),
        ("030", day(2021, 12, 1), None, "PVC", 7.5),
        ("031", day(2022, 5, 25), None, "PVC", 1.5),
        ("044", day(1999, 1, 15), day(2015, 6, 30), "Fonte é", 3.5),
    ],
    columns=["tag", "installed", "retired", "material", "length"],
)
WINDOW = {"system": "tag", "entry": "2021-01-01", "end": "2021-12-31"}
FLEET = read(LOG, register=ASSETS, **WINDOW)


def rows(frame):
    return [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def test_systems_that_never_failed_count_while_they_were_in_service():
    assert FLEET.ids.tolist() == ["007", "012", "030"]
    assert (FLEET.entry.tolist(), FLEET.end.tolist()) == ([10, 366, 0], [374, 466, 30])
    assert (FLEET.n_failures, FLEET.exposure) == (3, 364 + 100 + 30)
    assert FLEET.columns["length"][FLEET.offsets[:-1]].tolist() == [1250.5, 80.25, 7.5]
    assert "2 systems, '031', '044'" in " ".join(FLEET.account.assumptions)


@pytest.mark.parametrize(
    ("dialect", "dates", "encoding"),
    [
        ({}, "%Y-%m-%d", "utf-8"),
        ({}, "%m/%d/%Y", "utf-8-sig"),
        ({"sep": ";", "decimal": ","}, "%d.%m.%Y", "cp1252"),
        ({"sep": "\t", "decimal": ","}, "%d/%m/%Y %H:%M", "utf-16"),
        ({"quoting": 1}, "%d-%b-%Y", "utf-8"),
        ({}, "%Y/%m/%d %H:%M:%S+00", "utf-8"),
    ],
)
def test_one_result_however_a_locale_saves_them(dialect, dates, encoding):
    def saved(frame):
        frame = frame.map(lambda cell: f"{cell:{dates}}" if isinstance(cell, day) else cell)
        text = frame.iloc[::-1].to_csv(index=False, lineterminator="\r\n", **dialect)
        return f"Export\r\n\r\n{text}".encode(encoding)

    named = encoding if encoding == "cp1252" else None
    fleet = jr.read_csv(saved(LOG), register=saved(ASSETS), encoding=named, **WINDOW)
    assert (fleet, fleet.calendar) == (FLEET, FLEET.calendar)
    assert (
        jr.read_csv(LOG.to_csv().encode(), register=saved(ASSETS), encoding=named, **WINDOW)
        == FLEET
    )


@each_format
@pytest.mark.parametrize("from_1904", [False, True])
def test_one_result_however_a_spreadsheet_saves_them(book, from_1904):
    log = rows(LOG.assign(tag=LOG["tag"].astype(int)))
    both = book(from_1904, Assets=rows(ASSETS), Breaks=log)
    assert jr.read_csv(both, register="assets", **WINDOW) == FLEET
    assert jr.read_csv(both, register_sheet="Assets", **WINDOW).account.sheets == (
        "Breaks",
        "Assets",
    )
    assert read(LOG, register=both, register_sheet="Assets", **WINDOW) == FLEET


def test_an_order_of_dates_taken_from_the_other_table_is_a_doubt():
    log, assets = b"system,date\n1,25/03/2021\n", b"system,installed\n1,01/02/2021\n"
    with pytest.warns(UserWarning, match="date_format='%d/%m/%Y'"):
        assert jr.read_csv(log, register=assets, end="2021-12-31").time[0] == 52


def test_rows_with_no_place_are_counted_and_named_and_can_be_left_out():
    strays = [("099", day(2021, 5, 5)), ("099", day(2021, 6, 6)), ("030", day(2021, 2, 2))]
    strays += [("012", day(2021, 8, 8)), (None, day(2021, 9, 9)), ("007", None)]
    log = pd.concat([LOG, pd.DataFrame(strays, columns=LOG.columns)])
    with pytest.raises(jr.DataError, match="unmatched='drop'") as refusal:
        read(log, register=ASSETS, **WINDOW)
    fleet = read(log, register=ASSETS, unmatched="drop", **WINDOW)
    assert fleet == FLEET
    assert sorted(map(str, fleet.account.left_out)) == [
        "1 row after the end of records, of system '012' (row 7)",
        "1 row before service began, of system '030' (row 6)",
        "1 row with no date, of system '007' (row 9)",
        "1 row with no id (row 8)",
        "2 rows not in the register, of system '099' (row 4, row 5)",
    ]
    assert all(str(kind) in str(refusal.value) for kind in fleet.account.left_out)


def test_where_chooses_systems_by_the_register():
    fleet = read(LOG, register=ASSETS, where={"material": "pvc"}, **WINDOW)
    assert fleet == FLEET.take(["012", "030"])
    assert read(LOG, register=ASSETS, where={"tag": "007"}, **WINDOW) == FLEET.take("007")
    log = LOG.assign(material=["Fonte é", "PVC", "Fonte é"])
    assert read(log, register=ASSETS, where={"material": "pvc"}, **WINDOW).exposure == 130


def test_where_on_a_trait_that_only_the_log_has_is_a_doubt():
    log = {"system": [1] * 3 + [2] * 3, "time": range(1, 7), "site": list("nnnsss")}
    with pytest.warns(UserWarning, match="the register lacks it"):
        read(log, register={"system": [1, 2, 3]}, where={"site": "n"}, end=9)


def test_a_register_of_ages_with_its_own_name_for_the_ids():
    assets = {"no": [2, 1, 3], "hours": [50, 40, 30]}
    fleet = read({"system": [1], "time": [5]}, register=assets, register_system="no", end="hours")
    assert fleet == jr.Fleet.from_times([[5], [], []], end=[40, 50, 30])


def test_a_retirement_under_another_name_is_a_doubt():
    assets = ASSETS.iloc[:3].rename(columns={"retired": "poistettu"})
    with pytest.warns(UserWarning, match="retired='poistettu'"):
        read(LOG, register=assets, **WINDOW)
    assert read(LOG, register=assets, retired="poistettu", **WINDOW) == FLEET
    assert read(LOG, register=ASSETS.rename(columns={"retired": "end"}), **WINDOW) == FLEET


@pytest.mark.parametrize(
    ("assets", "options", "message"),
    [
        (ASSETS.rename(columns={"tag": "id"}), {}, "register_system="),
        (ASSETS.rename(columns={"installed": "laid"}), {}, "in_service='laid'"),
        (ASSETS.assign(tag=["007", "012", "1", "1", "2"]), {}, "row 4 of the register: .* row 3"),
        (ASSETS.assign(installed=[day(2020, 1, 1)] * 4 + [None]), {}, "1 row with no in-service"),
        (ASSETS, {"end": None}, "No end is given .* end='last'"),
        (ASSETS, {"system": None}, "needs the log's ids"),
        (ASSETS.iloc[:0], {}, "register has no rows"),
        (b"", {}, "In the register: .* empty"),
    ],
)
def test_bad_registers(assets, options, message):
    with pytest.raises(jr.DataError, match=message):
        read(LOG, register=assets, **WINDOW | options)


BREAKS = b"unit;failed on;part\nA;14.03.2021;belt\nB;21.01.2021;motor\n"
VISITS = b"Unit,Visit\nA,02/20/2021\nC,06/01/2021\n"
SEVERAL = {
    "system": "unit",
    "time": ["failed on", "visit"],
    "in_service": "2021-01-01",
    "end": 2021,
}


def test_failures_and_maintenance_from_two_files():
    fleet = jr.read_csv({"failure": BREAKS, "pm": VISITS}, cause="part", **SEVERAL)
    table = fleet.to_frame().query("event != 'end'")
    assert table.to_numpy().tolist() == [
        ["A", 50, "pm", ""],
        ["A", 72, "failure", "belt"],
        ["B", 20, "failure", "motor"],
        ["C", 151, "pm", ""],
    ]
    with pytest.raises(jr.DataError, match="System 'C', row 3 of log 2"):
        jr.read_csv(
            {"failure": BREAKS, "pm": VISITS.replace(b"06/01/2021", b"06/01/2020")}, **SEVERAL
        )


def test_a_list_of_logs_needs_to_say_what_its_rows_are():
    with pytest.warns(UserWarning, match="every log was read as a failure"):
        jr.read_csv([BREAKS, VISITS], **SEVERAL)
    assert read([LOG[:1], LOG[1:]], event=False, register=ASSETS, **WINDOW) == FLEET
    with pytest.raises(jr.DataError, match="list each name"):
        jr.read_csv([BREAKS, VISITS], **SEVERAL | {"time": "visit"})


def test_logs_and_their_register_on_three_sheets():
    data = xlsx(F=rows(LOG[:2]), M=rows(LOG[2:]), R=rows(ASSETS))
    fleet = jr.read_csv(data, sheet={"failure": "F", "pm": "M"}, register="R", **WINDOW)
    assert (fleet.n_failures, fleet.maintenance, fleet.exposure) == (2, ("pm",), FLEET.exposure)


def test_a_sheet_chosen_beside_another_table_is_a_doubt_and_is_always_named():
    data = xlsx(Trips=[["system", "hours"], [1, 5]], Stores=[["system", "time"], [1, 2], [1, 3]])
    with pytest.warns(UserWarning, match="'Stores' was read.* 'Trips'.* sheet="):
        jr.read_csv(data)
    assert "sheet 'Trips'" in str(jr.read_csv(data, sheet="trips", time="hours").account)


@each_format
def test_an_error_cell_is_named(book):
    table = [["system", "time", "entry", "load"], [1, 5, 1, 0.5], [2, 6, ERROR, ERROR]]
    with pytest.raises(jr.DataError, match="Row 3, column 'entry': cell C3 holds #REF!"):
        jr.read_csv(book(log=table))
    table[2][2] = 2
    with pytest.warns(UserWarning, match="cell D3 holds #REF!. It was read as blank"):
        assert np.isnan(jr.read_csv(book(log=table), columns=["load"]).columns["load"][-1])
    assert jr.read_csv(book(log=table), columns=[]).exposure == 8
    with pytest.raises(jr.DataError, match="cell A3"):
        jr.read_csv(book(log=[["time"], [1], [ERROR]]))


def test_a_formula_with_no_stored_value_is_named():
    with pytest.raises(jr.DataError, match="cell B2 holds a formula with no stored value"):
        jr.read_csv(xlsx(log=[["time", "end"], [5, "=A2*2"]]))


@each_format
def test_a_merged_cell_holds_for_each_of_its_rows(book):
    table = [["system", "time"], ["a", 1], [ABOVE, 2], [ABOVE, 3], ["b", 4]]
    assert jr.read_csv(book(log=table)) == jr.Fleet.from_times({"a": [1, 2, 3], "b": [4]})


@each_format
def test_day_numbers_count_from_the_workbook_s_own_first_day(book):
    data = book(True, log=[["date"], [42745]])
    assert jr.read_csv(data, date_format="serial", in_service="2021-01-01").time.tolist() == [10]


def test_durations_in_a_workbook():
    data = xlsx(log=[["time"], [dt.timedelta(hours=5.5)], [dt.timedelta(hours=300)]])
    assert jr.read_csv(data).time.tolist() == [5.5, 300]


@pytest.mark.parametrize("cells", [["C7"], ["A1", "XFD900000"]])
def test_stray_cells_on_another_sheet_do_no_harm(cells):
    book = openpyxl.load_workbook(io.BytesIO(xlsx(log=[["time"], [4]], other=[])))
    for cell in cells:
        book["other"][cell] = 1
    book.save(buffer := io.BytesIO())
    assert jr.read_csv(buffer.getvalue()).time.tolist() == [4]
