import datetime as dt
import gzip
import io
import unicodedata
import warnings

import numpy as np
import openpyxl
import pytest
from workbooks import xlsx as workbook

import jaxrel as jr
from jaxrel._reading import limits

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "system,time,event\nPé,12.5,failure\nPé,1250.25,end\n007,4100,end\n"
GERMAN = "system;time;event\nPé;12,5;failure\nPé;1.250,25;end\n007;4.100;end\n"
FLEET = jr.Fleet.from_times({"Pé": [12.5], "007": []}, end=[1250.25, 4100])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        GERMAN,
        GERMAN.replace(".", "\u202f"),
        "sep=;\n" + GERMAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", ", "),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n") + ",,,\n\n",
        CLEAN.replace("\n", "\n\n   \n"),
        CLEAN.replace("1250.25", '"1,250.25"').replace("4100", '"4,100"'),
        CLEAN.replace("1250.25", "1'250.25").replace("4100", "4.1E+03"),
        CLEAN.replace("system,time,event", '" System",TIME [h],Event '),
        CLEAN.replace("Pé", unicodedata.normalize("NFD", "Pé"), 1),
        'Pump failures; by system, time\nDate,2024-01-31\n"A note\non two lines"\n\n' + CLEAN,
        ",system,time,event\n0,Pé,12.5,failure\n1,Pé,1250.25,end\n2,007,4100,end",
    ],
)
def test_text_as_it_is_really_saved(text):
    assert jr.read_csv(text.encode()) == FLEET


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(encoding):
    assert jr.read_csv(CLEAN.encode(encoding)) == FLEET


def test_a_western_code_page_is_read_with_a_warning():
    with pytest.warns(UserWarning, match="line 2 holds 'Pé'"):
        assert jr.read_csv(CLEAN.encode("cp1252")) == FLEET
    assert jr.read_csv(CLEAN.encode("cp1252"), encoding="cp1252") == FLEET


@pytest.mark.parametrize(("name", "encoding"), [("Фильтр", "cp1251"), ("ポンプ", "cp932")])
def test_other_code_pages_must_be_named(name, encoding):
    data = CLEAN.replace("Pé", name).encode(encoding)
    with pytest.raises(jr.DataError, match=r"Line 2 is not UTF-8.*encoding="):
        jr.read_csv(data)
    assert jr.read_csv(data, encoding=encoding).ids.tolist() == ["007", name]


def test_paths_and_open_files(tmp_path):
    path = tmp_path / "насосы (2).CSV"
    path.write_bytes(CLEAN.encode("utf-8-sig"))
    sources = [path, str(path), io.BytesIO(path.read_bytes()), io.StringIO(CLEAN)]
    assert all(jr.read_csv(source) == FLEET for source in sources)


def test_ids_that_look_like_numbers_or_blanks_stay_text():
    fleet = jr.read_csv(b"system,time\n1.10,1\n1.1,2\n1e3,3\nNA,4\n")
    assert fleet.ids.tolist() == ["1.1", "1.10", "1e3", "NA"]
    assert jr.read_csv(b"system,time\n10.0,1\n9.0,2\n").ids.tolist() == [9, 10]


@pytest.mark.parametrize(
    ("data", "as_point", "as_comma"),
    [(b'system,time\nA,"1,234"\n', 1234, 1.234), (b"system;time\nA;1.234\n", 1.234, 1234)],
)
def test_an_ambiguous_number_names_its_option(data, as_point, as_comma):
    with pytest.raises(jr.DataError, match=r"System 'A', row 2: .* ambiguous.*decimal='\.'"):
        jr.read_csv(data)
    assert jr.read_csv(data, decimal=".").time.tolist() == [as_point]
    assert jr.read_csv(data, decimal=",").time.tolist() == [as_comma]


@pytest.mark.parametrize(("load", "time"), [("0,5", 1234), ("0.5", 1.234)])
def test_another_column_settles_the_decimal_mark(load, time):
    assert jr.read_csv(f"system;time;load\nA;1.234;{load}\n".encode()).time.tolist() == [time]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"system,time,event\n", "no rows"),
        (b"A,1,failure\nA,2,end\n", "No column of times"),
        (b"Title\n\nsystem,time\nA,1.5\n\nA,x\n", "System 'A', row 6: 'x' .* not a number"),
        (b"system,time\n,hours\nA,1\n", "Row 2: "),
        (b"system,time\nA,1\nA,12,5\n", "Row 3 has more values"),
        (b"system,time\n" + b"A,1\n" * 1000 + b"A,12,5\n", "Row 1002 has more values"),
        (b"system,time,event\nA,1,failure\nA,2\n", "row 3: the event is blank"),
        (b"system;time\nA;1,5\nA;2.5\n", "one decimal mark"),
        (b"system,time\nA,1_000\n", "not a number"),
        (b'system,time\nA,1\n"A,2\nA,3\n', "Row 3 opens a quote"),
        (b'system,time,note\nA,1,"\nA,2,x\nA,3,"\n', "Row 2: a quoted value runs on"),
        (b"A,1\nsystem,time\nB,2\n", "Row 1 looks like data"),
        (b"system,time,time\nA,1,2\n", "More than one column"),
        (CLEAN.encode() + "Pé,1,pm".encode("cp1252"), "Line 5 is not UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (gzip.compress(CLEAN.encode(), mtime=0), "not a text table"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old xls"),
        (b"PK\x03\x04" + bytes(100), "not a readable xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_name_the_cause(data, message):
    with pytest.raises(jr.DataError, match=message):
        jr.read_csv(data)


def test_a_note_may_span_lines():
    fleet = jr.read_csv(b'system,time,note\nA,1,"seal,\nthen pump"\nA,2,\n')
    assert fleet.columns["note"].tolist() == ["seal, then pump", ""]


def test_text_far_down_a_column_of_decimals_is_found():
    data = "system,time\n" + "".join(f"A,{i}.5\n" for i in range(1000)) + "A,#REF!\n"
    with pytest.raises(jr.DataError, match="row 1002: '#REF!'"):
        jr.read_csv(data.encode())


def test_a_point_far_down_a_column_of_decimal_commas_separates_thousands():
    lines = [f"A;{i},5\n" for i in range(1000)]
    lines[600] = "A;1.234\n"
    assert jr.read_csv("".join(["system;time\n", *lines]).encode()).end.tolist() == [1234]


def test_long_ids_far_down_a_file_are_not_cut_short():
    long = ["é" * 20 + "a", "é" * 20 + "b"]
    data = "system,time\n" + "".join(
        f"{name},1\n" for name in [*range(1000), *long, *range(1000, 2000)]
    )
    assert jr.read_csv(data.encode()).ids[-2:].tolist() == long


LOG = [
    ["Pump log"],
    [],
    [None, "System", "Time", "Event"],
    [None, "Pé", 12.5, "Failure"],
    [],
    [None, "Pé", "1250,25", "end"],
    [None, "007", 4100, "end"],
]


def test_workbook_with_a_title_and_a_sheet_of_notes():
    assert jr.read_csv(workbook(notes=[["Read me"]], log=LOG)) == FLEET


def test_two_tables_need_a_sheet():
    data = workbook(north=LOG, south=[*LOG, [None, "B", "x", "end"]])
    with pytest.raises(jr.DataError, match=r"'north', 'south'\. Choose one with sheet="):
        jr.read_csv(data)
    assert jr.read_csv(data, sheet="North") == FLEET
    with pytest.raises(jr.DataError, match="System 'B', row 8"):
        jr.read_csv(data, sheet="south")


def test_workbook_dates():
    rows = [["system", "date", "in service"], [7, dt.datetime(2020, 4, 3, 12), dt.date(2020, 4, 1)]]
    assert jr.read_csv(workbook(log=rows)) == jr.Fleet.from_times({7: [2.5]})


def test_half_converted_workbook_dates_are_refused():
    # A spreadsheet in the wrong locale turns 03/04 into March and leaves 25/04 as text.
    rows = [["date"], [dt.date(2020, 3, 4)], ["25/04/2020"]]
    with pytest.raises(jr.DataError, match="write all dates one way"):
        jr.read_csv(workbook(log=rows), in_service="first")


def test_a_stray_far_cell_is_refused_before_the_sheet_is_built():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD100000"] = "time", 1
    book.save(buffer := io.BytesIO())
    with pytest.raises(jr.DataError, match="1,638,400,000 cells"):
        jr.read_csv(buffer.getvalue())


def test_an_oversized_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(jr.DataError, match="2,147,483,649 bytes, and the limit is"):
        jr.read_csv(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("limit", "unit"), [("MAX_ROWS", "rows"), ("MAX_COLUMNS", "columns"), ("MAX_CELLS", "cells")]
)
def test_table_limits(monkeypatch, limit, unit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(jr.DataError, match=f"{unit}, and the limit is 2"):
        jr.read_csv(CLEAN.encode())


@pytest.mark.parametrize(
    ("name", "systems", "failures"),
    [
        ("valve_seats", 41, 48),
        ("off_road_engines", 141, 208),
        ("amc_ambassador", 1, 18),
        ("proschan_aircon", 13, 213),
        ("halfbeak", 1, 71),
        ("braking_grids", 33, 50),
        ("trucks", 5, 129),
        ("excavator_work_orders", 5, 5315),
    ],
)
def test_real_fleets(shared, name, systems, failures):
    fleet = jr.read_csv(shared / "fleets" / f"{name}.csv", ties="keep")
    assert (fleet.n_systems, fleet.n_failures) == (systems, failures)


def random_fleet(rng, *, whole_days=False, late=True):
    """Times are multiples of 1/16, so that gaps add up exactly, unless `late` allows any."""
    names = [["007", "Pé 2", "<script>", "=SUM(A1)", 'a,"b";c', "$x$"], [3, 10, 200, 41, 5, 6]]
    rows = []
    for name in names[rng.integers(2)][: rng.integers(1, 7)]:
        steps = rng.integers(1, 9000, size=rng.integers(1, 6))
        times = np.cumsum(steps if whole_days else steps * rng.random() if late else steps / 16)
        labels = [*rng.choice(["failure", "failure", "pm", "révision"], len(times) - 1), "end"]
        entry = float(times[0] // 2) * (late and rng.random() < 0.5)
        rows += [(name, t, label, entry) for t, label in zip(times, labels, strict=True)]
    rows.append((rows[0][0], 0.0625 if not whole_days else rows[0][1], "failure", rows[0][3]))
    columns = zip(("system", "time", "event", "entry"), zip(*rows, strict=True), strict=True)
    return jr.Fleet.from_frame(dict(columns), ties="keep")


def written(frame, rng):
    """The table as bytes in a random dialect, and the options that this dialect needs."""
    frame = frame.rename(columns=rng.choice([str.upper, str.title, " {} ".format]))
    if rng.random() < 0.2:
        cells = frame.astype(object).to_numpy().tolist()
        # The writer keeps 15 digits of a number, and takes "=..." for a formula.
        cells = [[f" {c}" if isinstance(c, str | float) else c for c in row] for row in cells]
        return workbook(log=[["Log"], [], list(frame), *cells]), {}
    separator, decimal = [(",", "."), (";", ","), ("\t", "."), ("\t", ",")][rng.integers(4)]
    text = frame.to_csv(index=False, sep=separator, decimal=decimal, quoting=int(rng.integers(2)))
    text = rng.choice(["", "Export of 1 May\n\n"]) + text + rng.choice(["", "\n\n"])
    encoding = str(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    data = text.replace("\n", rng.choice(["\n", "\r\n", "\r"])).encode(encoding)
    return data, {"encoding": encoding} if encoding == "cp1252" else {}


def as_times(rng):
    fleet = random_fleet(rng)
    return fleet, fleet.to_frame().sample(frac=1, random_state=rng)


def as_gaps(rng):
    fleet = random_fleet(rng, late=False)
    return fleet, fleet.to_frame().drop(columns="time").assign(gap=fleet.gap)


def as_intervals(rng):
    fleet = random_fleet(rng, late=False)
    frame = fleet.to_frame().rename(columns={"time": "stop"}).assign(start=fleet.time - fleet.gap)
    return fleet, frame.sample(frac=1, random_state=rng)


def as_dates(rng):
    fleet = random_fleet(rng, whole_days=True)
    form = str(rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"]))
    new = [dt.date(1990, 1, 13 + int(system)) for system in fleet.system_index]
    dates = [f"{day + dt.timedelta(age):{form}}" for day, age in zip(new, fleet.time, strict=True)]
    frame = fleet.to_frame().assign(time=dates, in_service=[f"{day:{form}}" for day in new])
    return fleet, frame


def as_vam(rng):
    frame = random_fleet(rng, late=False).to_frame()
    types = frame["event"].map({"failure": -1, "end": 0, "pm": 1, "révision": 2})
    fleet = jr.Fleet.from_frame(frame, labels={"pm": "pm1", "révision": "pm2"}, ties="keep")
    return fleet, frame.drop(columns="event").assign(type=types)


def as_surpyval(rng):
    frame = random_fleet(rng, late=False).to_frame().query("event in ['failure', 'end']")
    table = frame.set_axis(["i", "x", "c"], axis=1).assign(c=1 * (frame["event"] == "end"))
    return jr.Fleet.from_frame(frame, ties="keep"), table


@pytest.mark.parametrize("layout", [as_times, as_gaps, as_intervals, as_dates, as_vam, as_surpyval])
def test_a_fleet_written_in_any_form_reads_back_equal(layout):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        fleet, frame = layout(rng)
        data, options = written(frame, rng)
        assert jr.read_csv(data, ties="keep", **options) == fleet, seed


def damaged(data, rng):
    pieces = [
        b'"',
        b",",
        b";",
        b"\t",
        b"\n",
        b"\r",
        b"\0",
        b"-",
        b".",
        b"e999",
        b"9" * 30,
        b" ",
        b"end",
        b"pause",
        b"\xef\xbb\xbf",
    ]
    data = bytearray(data)
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(len(data) + 1)
        new = (
            pieces[rng.integers(len(pieces))] if rng.random() < 0.7 else rng.bytes(rng.integers(3))
        )
        data[at : at + rng.integers(4)] = new
    return bytes(data)


@pytest.mark.parametrize("rounds", [300, pytest.param(10_000, marks=pytest.mark.slow)])
@pytest.mark.thorough
def test_arbitrary_bytes_give_a_fleet_or_a_data_error(rounds):
    rng = np.random.default_rng(0)
    layouts = [as_times, as_gaps, as_intervals, as_dates, as_vam, as_surpyval]
    outcomes = set()
    for round in range(rounds):
        clean, _ = written(layouts[round % 6](rng)[1], rng)
        for data in [rng.bytes(rng.integers(60)), *(damaged(clean, rng) for _ in range(4))]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                try:
                    fleet = jr.read_csv(data)
                except jr.DataError:
                    outcomes.add("refused")
                else:
                    outcomes.add("read")
                    assert np.isfinite(fleet.time).all() and (fleet.gap >= 0).all()
    assert outcomes == {"read", "refused"}
