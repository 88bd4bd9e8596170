import contextlib
import io
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from builders.mangling import mangled
from hypothesis import given, settings
from hypothesis import strategies as st

import bndra
from bndra.errors import InputError
from bndra.models.data import Data
from bndra.support import limits
from bndra.tables.table import read_table

CLEAN = "unit name,failures,hours,date\nÜberlauf,1,1234.5,2026-01-25\nsouth,0,0.25,2026-03-04\n"
ROWS = [
    ["unit name", "failures", "hours", "date"],
    ["Überlauf", 1, 1234.5, datetime(2026, 1, 25)],
    ["south", 0, 0.25, datetime(2026, 3, 4)],
]
GERMAN = (
    "Pumpen;;;\n;;;\nUNIT_NAME; Failures ;Hours;Date\nÜberlauf;1;1.234,5;25.01.2026\n\nsouth;0;0,25;4.3.26\n"
)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "t.csv", **options)

    return read


def assert_clean(sheet):
    assert sheet.texts("Unit Name") == ["Überlauf", "south"]
    assert sheet.counts("failures").tolist() == [1, 0]
    assert sheet.numbers("hours").tolist() == [1234.5, 0.25]
    assert sheet.times("date", "d", origin="2026-01-01").tolist() == [24, 62]


SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": GERMAN.encode("cp1252"),
    "hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Pump failures, 2026\n\n" + CLEAN,
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "percent": CLEAN.replace("0.25", "25 %"),
    "american": CLEAN.replace("2026-01-25", "1/25/2026 12:00 AM").replace("2026-03-04", "03/04/2026"),
    "british": CLEAN.replace("2026-01-25", "25/01/2026").replace("2026-03-04", "04/03/2026"),
    "months": CLEAN.replace("2026-01-25", "25-Jan-26").replace("2026-03-04", '"March 4, 2026"'),
    "totals": CLEAN + "Total,1,1234.75,\n",
    "xlsx": workbook(Data=[["Pumps"], [], *ROWS]),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_way_of_saving_gives_the_clean_result(table, name):
    assert_clean(table(SAVED[name]))


def test_tables_in_memory():
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    for source in (frame, frame.set_index("date"), frame.to_dict("list"), frame.convert_dtypes()):
        assert_clean(Data.of(source).read())
    with pytest.raises(InputError, match="row 2: x: the cell has no value"):
        read_table({"x": [1, None]}).numbers("x")


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ('a,x\np,"1,234"', ",", 1.234),
        ("a;x\np;1,234", ".", 1234),
        ("a;x\np;1.234", ",", 1234),
        ("x\n1,234", ",", 1.234),
    ],
)
def test_an_ambiguous_number_names_its_option(table, text, mark, value):
    with pytest.raises(InputError, match=r"t.csv:2: x: '1.234' is ambiguous.*--decimal"):
        table(text).numbers("x")
    assert table(text, decimal=mark).numbers("x") == [value]


def test_other_cells_settle_the_mark(table):
    assert table("a;x\n0,5;1,234").numbers("x") == [1.234]
    assert table("a;x\np;1,234\nq;0,5").select([0]).numbers("x") == [1.234]
    assert table("a,x\np,1.234").numbers("x") == [1.234]


def test_an_ambiguous_date_names_its_option(table):
    text = "time,x\n03/04/2026,1\n"
    with pytest.raises(InputError, match=r"t.csv:2: time: '03/04/2026' is ambiguous.*--day-first"):
        table(text, origin="2026-03-01").times("time")
    assert table(text, origin=date(2026, 3, 1), day_first=True).times("time", "d") == [33]
    assert table(text, origin="2026-03-01", day_first=False).times("time", "d") == [3]


def test_times_take_units_and_zones(table):
    assert table("time;x\n1,5 d;1\n40;1\n1 yr;1").times("time").tolist() == [36, 40, 8760]
    zoned = table("time,x\n2026-03-29T01:00+01:00,1\n2026-03-29T04:00+02:00,1", origin="first")
    assert zoned.times("time").tolist() == [0, 2]


def test_an_assumed_code_page_is_warned_of(table):
    data = "unit,x\nЩит,1".encode("cp1251")
    assert "t.csv:2: the file is not UTF-8" in table(data).warnings[0]
    sheet = table(data, encoding="cp1251")
    assert (sheet.texts("unit"), sheet.warnings) == (["Щит"], ())


def test_a_workbook_of_several_sheets_needs_one_named(table):
    assert_clean(table(workbook(Notes=[["read me"]], Data=ROWS)))
    data = workbook(Old=ROWS[:2], Data=ROWS)
    with pytest.raises(InputError, match=r"several sheets: Old, Data.*--sheet"):
        table(data)
    assert_clean(table(data, sheet="data"))


@pytest.mark.parametrize(
    ("text", "read", "message"),
    [
        ("a,x\n\np,-2", "counts", "3: x: -2 is out of range"),
        ("a,x/yr\np,2", "counts", "1: the column 'x/yr' holds rates"),
        ("a,x\np,2.5", "counts", "2: x: 2.5 is not a whole number"),
        ("a,x\np,#DIV/0!", "numbers", "2: x: '#DIV/0!' is not a number"),
        ("a,x\np,1e999", "numbers", "2: x: inf is out of range"),
        ("a,x\np,N/A", "numbers", "2: x: the cell has no value"),
        ("a,x\np,1\nq,1,5", "numbers", "3: the row has 3 cells, but the header 2"),
        ("a;x\np;0,5\nq;0.5", "numbers", "3: x: '0.5' does not fit the decimal mark ','"),
        ('x,a\n1,"p\n2,q\n3,r\n', "numbers", "2: a quotation mark opens a cell and is not closed"),
        ('x,a\n1,p\n2,"q\n3,r', "numbers", "3: a quotation mark opens a cell and is not closed"),
        ("a,xs\np,1", "numbers", "1: the table has no column 'x'. Did you mean 'xs'"),
        ("x,x\n1,2", "numbers", "1: the table has 2 columns named 'x'"),
        ("1,2\n3,4", "numbers", "1: the table has no header"),
        ("a,x\np,2026-01-05", "times", "2: x: the times are dates.*--origin"),
        ("a,x\np,2026-01-05\nq,2026-02-30", "times", "3: x: '2026-02-30' is not a date"),
    ],
)
def test_a_fault_names_its_line(table, text, read, message):
    with pytest.raises(InputError, match=f"t.csv:{message}"):
        getattr(table(text), read)("x")


def test_a_formula_that_was_never_calculated_is_not_an_empty_cell(table):
    with pytest.raises(InputError, match=r"t.csv:2: x: '=1\+1' is not a number"):
        table(workbook(Data=[["a", "x"], ["p", "=1+1"]])).numbers("x", empty=True)


def test_a_workbook_is_measured_before_it_is_unpacked(table, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match=r"t.csv: .* bytes when unpacked, which is past the limit of 1,000"):
        table(SAVED["xlsx"])


@settings(max_examples=40)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,"))
def test_numbers_keep_every_digit(tmp_path_factory, values, mark):
    file = tmp_path_factory.getbasetemp() / "digits.csv"
    file.write_text("a;x\n" + "".join(f"0{mark}5;{repr(x).replace('.', mark)}\n" for x in values))
    assert read_table(file).numbers("x").tolist() == values


def read_all(file):
    with contextlib.suppress(InputError):
        sheet = read_table(file, origin="first")
        for name in sheet.columns:
            sheet.error(None, "")
            for read in (sheet.numbers, sheet.counts, sheet.times):
                with contextlib.suppress(InputError):
                    assert np.isfinite(read(name)).all()


@settings(max_examples=150)
@given(st.sampled_from([CLEAN, GERMAN, SAVED["american"]]).flatmap(lambda text: mangled(text.encode())))
def test_mangled_text_gives_numbers_or_our_error(tmp_path_factory, data):
    (file := tmp_path_factory.getbasetemp() / "mangled.csv").write_bytes(data)
    read_all(file)


@settings(max_examples=30)
@given(st.data())
def test_a_mangled_workbook_gives_numbers_or_our_error(tmp_path_factory, data):
    file, good = tmp_path_factory.getbasetemp() / "mangled.xlsx", zipfile.ZipFile(io.BytesIO(SAVED["xlsx"]))
    with zipfile.ZipFile(file, "w") as archive:
        for name in good.namelist():
            archive.writestr(
                name, data.draw(mangled(good.read(name))) if "sheet2" in name else good.read(name)
            )
    read_all(file)
    file.write_bytes(data.draw(mangled(SAVED["xlsx"])))
    read_all(file)


@pytest.fixture
def with_events(tmp_path):
    def load(text, more=""):
        (tmp_path / "events.csv").write_text(text)
        (tmp_path / "m.yaml").write_text(
            f"bndra: 1\nevents_from: events.csv\ngates: {{top: {{and: [a, b]}}}}\n{more}"
        )
        return bndra.load(tmp_path / "m.yaml")

    return load


def test_events_from_a_table_follow_the_closed_form(with_events):
    network = with_events(
        "Tag;Failure rate (1/yr);Weibull shape;weibull_scale;Dormnacy\na;0,5;;;1\nb;;2;1,5 yr;1"
    )
    expected = np.expm1(-0.5) * np.expm1(-((1 / 1.5) ** 2))
    assert network.query(times="1 yr").probability() == pytest.approx(expected, rel=1e-12)
    assert "events.csv:1: the column 'Dormnacy' is not used. Did you mean 'dormancy'?" in network.warnings[0]


@pytest.mark.parametrize(
    ("row", "more", "message"),
    [
        ("b,-1", "", "b.rate: -1 is out of range"),
        ("b,", "", "b: an event needs exactly one of"),
        ("b,pump_rate", "", "b.rate: unknown parameter 'pump_rate'"),
        ("a,2", "", "'a' is given twice"),
        ("b,2", "events: {b: {rate: 1}}", "'b' is also defined in the model"),
    ],
)
def test_a_bad_event_names_its_row(with_events, row, more, message):
    with pytest.raises(InputError, match=f"events.csv:3: {message}"):
        with_events(f"event,rate\na,1\n{row}", more)


@pytest.mark.parametrize("heading", ["Rate [yr^-1]", "Rate per year", "Rate /yr", "Rate\uff08/yr\uff09"])
def test_a_heading_gives_the_unit_of_a_rate(with_events, heading):
    network = with_events(f"event,{heading},Probability (per demand),house\na,2,,-\nb,,0.5,")
    assert network.query(times="1 yr").probability() == pytest.approx(-np.expm1(-2) / 2, rel=1e-12)


def test_per_cent_in_the_heading_and_in_the_cell_counts_once(tmp_path):
    book = openpyxl.Workbook()
    for row in [["event", "Probability (%)"], ["bare", 25], ["typed", "25 %"], ["formatted", 0.25]]:
        book.active.append(row)
    book.active["B4"].number_format = "0.0%"
    book.save(tmp_path / "e.xlsx")
    network = bndra.build(bndra.Model(events_from=tmp_path / "e.xlsx"))
    assert [network.query(name).probability() for name in ("bare", "typed", "formatted")] == [0.25] * 3


def test_a_heading_gives_the_unit_of_times(table):
    sheet = table("Time (d),days,Mean (/yr)\n2,2,8760\n12 h,12 h,2 /h")
    assert sheet.times("time", "h").tolist() == sheet.times("days", "h").tolist() == [48, 12]
    assert sheet.durations("mean", "h", bndra.support.units.RATE) == pytest.approx([1, 2], rel=1e-15)
    with pytest.raises(InputError, match=r"t.csv:1: Time \(d\): .*cannot be converted to cycle"):
        sheet.times("time", "cycle")
    assert table("a,Age (1000 h)\np,2").times("Age (1000 h)", "h") == [2000]
    assert read_table({"t": pd.to_timedelta(["36h", "74min"])}).times("t", "min") == pytest.approx([2160, 74])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,x\np,1\na,x,note\nq,2,new", "3: the row has 3 cells, but the header 2"),
        ("a,x\np,gamma(1, 2)", "2: the row has 3 cells, but the header 2"),
        ("x\n#DIV/0!\n1\n2", "2: x: '#DIV/0!' is not a number"),
    ],
)
def test_records_are_not_taken_for_a_title(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text).numbers("x")


def test_cells_without_a_heading_and_subtotals_are_warned_of(table):
    subtotal, stray = table(",a,x,\n0,p,1,\n1,Subtotal,1,\n2,q,100,000").warnings
    assert "t.csv:4: the column that holds '000' has no heading" in stray
    assert "t.csv:3: the row of totals is left out" in subtotal


def test_names_that_look_the_same_are_one(table):
    assert set(table("a,x\nP\u00e9 1,1\nPe\u0301\u00a01,2").texts("a")) == {"P\u00e9 1"}
