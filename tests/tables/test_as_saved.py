"""Exports of maintenance systems, historians and spreadsheets. All the data are invented."""

# ruff: noqa: E501  (a sample file reads best on one line)

import contextlib
import gzip
import io
import itertools
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from builders.mangling import mangled
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import bndra
from bndra.errors import InputError
from bndra.learning import estimate_rates
from bndra.support import limits, units
from bndra.tables.table import read_table

HEAD, BODY = "Unit,Failures,Hours\n", "P-101,2,8760\nP-101,1,4380\nP-102,1,17520\n"
ROWS = [line.split(",") for line in (HEAD + BODY).splitlines()]
TOTALS = {"P-101": (3, 13140), "P-102": (1, 17520)}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="t.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def totals(file, **keys):
    result = estimate_rates(file, "gamma(1, 1e4)", **keys)
    hours = units.HOURS.get(result.time_unit, 1)
    return {
        x["unit"]: (x["failures"], approx(x["exposure"] * hours)) for x in result.rows()
    }, result.tables_read[0].warnings


def xlsx(rows, merged=(), hidden=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for line in hidden:
        book.active.row_dimensions[line].hidden = True
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def ods(rows):
    spaces = (
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text")
    )
    body = f'<table:table table:name="Pumps">{rows}</table:table>'
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("content.xml", f"<office:document {' '.join(spaces)}>{body}</office:document>")
    return stream.getvalue()


def ods_row(cells, repeats=1, each=1):
    cell = (
        f'<table:table-cell table:number-columns-repeated="{each}"><text:p>{{}}</text:p></table:table-cell>'
    )
    return f'<table:table-row table:number-rows-repeated="{repeats}">{"".join(map(cell.format, cells))}</table:table-row>'


def marked(row, cell, rows=ROWS):
    return "".join(row.format("".join(map(cell.format, cells))) for cells in rows)


HTML = marked("<tr>{}</tr>", "<td>{}&nbsp;</td>")
SPREADSHEET = '<?xml version="1.0"?><Workbook xmlns="{0}" xmlns:ss="{0}"><Worksheet ss:Name="A"><Table>{1}</Table></Worksheet></Workbook>'
QUIET = {
    "wide title": "Pump failures,North site,Maintenance\n" + HEAD + BODY,
    "wider title": "Report,Pumps,Site,North,Date,2025-10-01\n\n" + HEAD + BODY,
    "two headers": "Plant,Records,Records\n" + HEAD + BODY,
    "preamble": "Site:,North\nFrom:,2025-01-01\n" + HEAD + BODY,
    "footers": HEAD + BODY + "\nSource: records, north, south, west\nPage 1 of 1\n(3 rows affected)\n",
    "padded footers": HEAD + BODY + ",,\nPrinted on 2025-10-01,,\nRows:,3,\n*** End of report ***,,\n",
    "pages": f"Pump report 01.10.2025 page 1\n{HEAD}P-101,3,13140\n\fPump report 01.10.2025 page 2\n{HEAD}P-102,1,17520",
    "markdown": "| Unit | Failures | Hours |\n|:---|---:|---:|\n" + marked("{}|\n", "| {} ", ROWS[1:]),
    "boxes": "+------+---+\n" + marked("{}|\n+------+---+\n", "| {} "),
    "drawn": marked("{}\u2502\n\u251c\u2500\u2500\u253c\u2500\u2524\n", "\u2502 {} "),
    "underlined": "Unit   Failures Hours\n------ -------- -----\nP-101         3 13140\nP-102         1 17520\n\n2 rows selected.",
    "aligned": "Unit     Failures   Operating hours\nP-101    3          13140\nP-102    1          17520\n",
    "guarded": HEAD + '="P-101",="3",="13140"\n"=""P-102""",\'1,17520',
    "clock hours": HEAD
    + "P-101,2,8760:00\nP-101,1,4379:60\nP-102,1,17520:00:00".replace("4379:60", "182 d 12 h"),
    "units row": "Unit,Failures,Exposure\n-,#,days\nP-101,3,547.5\nP-102,1,730",
    "unit in each row": "Tag No.,Failures,Exposure,Unit\nP-101,2,1,yrs\nP-101,1,4380,H\nP-102,1,730,days",
    "unit in each cell": "Equipment,Failures,Exposure\nP-101,2,1 a\nP-101,1,4380 hrs\nP-102,1,730 Tage",
    **{
        heading: f'Asset ID,Failures,"{heading}"\nP-101,3,1.5\nP-102,1,2'
        for heading in (
            "Exposure [a]",
            "Exposure (yrs.)",
            "Exposure in years",
            "exposure_yr",
            "Exposure, years",
        )
    },
    "dashes": HEAD + ",-,-\n" + BODY,
    "fenced": f"```csv\n{HEAD}{BODY}```",
    "idle": HEAD + BODY + "P-102,0,0",
    "gzip": gzip.compress((HEAD + BODY).encode()),
    "merged": xlsx([["Pumps"], ROWS[0], ROWS[1], [None, 1, 4380], ROWS[3]], ["A1:C1", "A3:A4"]),
    "tall rows": xlsx([ROWS[0], ["P-101", 3, 13140], [], ROWS[3]], ["A2:A3", "B2:B3", "C2:C3"]),
    "xls": (Path(__file__).parent / "pumps.xls").read_bytes(),
    "ods": ods("".join(map(ods_row, ROWS)) + ods_row([""], 1_000_000, 16_000)),
    "html": f"<!DOCTYPE html><h1>Pumps</h1><table><tr><td>Logo<tr><td><table>{HTML}</table></table>",
    "html spans": "<table><tr><th colspan=3>Pumps<tr><th>Unit<th>Failures<th>Hours"
    "<tr><td rowspan=2>P-101<td>2<td>8760<tr><td>1<td x:num='4380'>4E+03<tr><td>P-102<td>1<td>17520</table>",
    "mhtml": f"MIME-Version: 1.0\nContent-Type: text/html\n\n<table>{HTML}</table>",
    "xml": SPREADSHEET.format(
        "urn:schemas-microsoft-com:office:spreadsheet",
        marked("<Row>{}</Row>", "<Cell><Data>{}</Data></Cell>"),
    ),
}


@pytest.mark.parametrize("name", QUIET)
def test_an_ordinary_layout_is_read_without_a_word(saved, name):
    assert totals(saved(QUIET[name])) == (TOTALS, ())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            HEAD + BODY.replace("P-102", "Total for P-101,3,13140\nP-102") + "Sum:,4,30660",
            "4: the row of totals",
        ),
        (HEAD + BODY.replace("P-102", "* P-101,3,13140\nP-102") + "**,4,30660", "4: the row of totals"),
        (HEAD + "All pumps,4,30660\n" + BODY, "2: the row of totals"),
        (HEAD + BODY + ",4,30660", "5: the row of totals"),
        (HEAD + BODY + "Total,4,30660\nAverage,1.33,10220\nPage 1", "5: the row of totals"),
        ("Site," + HEAD + "N,P-101,3,13140\nN,P-102,1,17520\nN,Subtotal,4,30660", "4: the row of totals"),
        (HEAD + BODY + "\nFor internal use only", "6: the row 'For internal use only' is taken for a note"),
        (HEAD + BODY.replace("P-101,1", "p-101,1"), "3: Unit: 'p-101' counts as 'P-101'"),
        (xlsx(ROWS, hidden=[3]), "3: hidden or filtered rows count"),
    ],
)
def test_what_is_left_out_or_joined_is_said(saved, text, words):
    found, (warning,) = totals(saved(text))
    assert found == TOTALS and f"t.csv:{words}" in warning


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + BODY + BODY, "5: the row repeats line 2 and counts again, as do 2 more"),
        (HEAD + BODY + "P-101,2,8760", "5: the row repeats line 2"),
        ("Failures,Hours,Date\n0,5,2025-01-01\n0,5,2025-01-01", "3: the row repeats line 2"),
        (HEAD + BODY + "Fleet,4,30660", "5: the row equals the sum of those above"),
        ("Exposure in years\nFailures,Exposure\n1,2e5", "1: the table says 'in years'"),
        (HEAD + BODY + "P101,0,5", "5: Unit: 'P101' counts apart from 'P-101'"),
        ("Unit,Tag,Failures,Hours\nU1,a,0,5\nU1,b,0,5", "3: the rows of 'U1' under Tag a and b count as one"),
        ("Pump,Failures,Hours\n" + BODY, "1: all rows are added up; if Pump names the units"),
        ("Unit\tFailures\tHours\na\t1\t8.760", "2: Hours: '8.760' is read as 8.76"),
        (xlsx([ROWS[0], ROWS[1], ["P-101", 1]], ["C2:C3"]), "3: Hours: a merged cell counts in full"),
    ],
)
def test_what_may_be_doubled_or_pooled_is_warned_of(saved, text, words):
    assert f"t.csv:{words}" in totals(saved(text))[1][0]


def test_a_record_is_not_taken_for_a_total_or_a_note(saved):
    names = ["Total loss of power", "source", "Sum", "page", "all", "run", "Notes", "Run 12", "# 1"]
    sheet = read_table(
        saved("event,rate,note\n" + "".join(f"{x},0.{i + 11}7,a\n" for i, x in enumerate(names)))
    )
    assert sheet.texts("event") == names
    for columns in (
        {"damage": ["total", "none", "total"]},
        {"time": [1, 2, 3], "state": ["all", "b", "total"]},
    ):
        assert len(read_table(columns)) == 3


def test_an_empty_file_is_refused(saved):
    with pytest.raises(InputError, match=r"t.csv: the table is empty"):
        read_table(saved(""))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Failures,Exposure (fortnights)\n1,2", "1: .*'fortnights' is not a known unit"),
        ("Failures,Hours (cumulative)\n1,2", "1: .*'cumulative' is not a known unit"),
        ("Failures,Exposure,UoM\n1,2,h\n1,2,km", "3: Exposure: unknown unit 'km'"),
        ("Failures,Exposure,UoM\n1,2,d\n1,2,", "3: UoM: the cell has no unit"),
        ("Failures,Exposure\n[-],[m]\n1,2", "1: .*'m' is not a known unit"),
        ("Failures (per 1000 h),Hours\n1,2", "1: .* holds rates"),
        ("Failures (%),Hours\n1,2", "1: .* holds no plain counts"),
        (HEAD + "#N/A,1,2", "2: Unit: '#N/A' is not a name"),
        ("Date\tFailures\tHours\n01.03.2025\t1\t12.290", "2: Hours: '12.290' is ambiguous"),
    ],
)
def test_a_number_is_never_taken_for_what_it_is_not(saved, text, message):
    with pytest.raises(InputError, match=f"t.csv:{message}"):
        totals(saved(text))


MARCH_1 = 59 * 24
SIX_PM = [
    "20250301180000", "20250301 1800", "20250301T180000Z", "1740852000", "1740852000000", "/Date(1740852000000)/",
    "2025-03-01 6 PM", "1 Mär 2025 18:00 Uhr", "01-MAR-25 06.00.00.000000 PM", "01MAR2025:18:00:00",
    "2025-03-01-18.00.00.000000", "Sat Mar 01 18:00:00 UTC 2025", "2025-Mar-01 18h00", "2025/3/1 18:00 GMT+0",
    "Saturday, March 1, 2025 at 6:00 p.m.", "2025\u5e743\u67081\u65e5 18:00", "01.03.2025 19:00 MEZ",
    "2025-03-01 13:00 America/New_York", "2025-03-01T19:00+01:00[Europe/Paris]", "2025-03-01 10:00 (PST)",
]  # fmt: skip
FIRST = [
    "20250301",
    "03.2025",
    "3/2025",
    "2025-03",
    "Mar-25",
    "March 2025",
    "28.02.2025 24:00",
    "2025-02-28T24:00:00",
]


@pytest.mark.parametrize(
    ("text", "hours"),
    [(f'Time,x\n"{x}",1', 18) for x in SIX_PM]
    + [(f"Time,x\n{x},1", 0) for x in FIRST]
    + [
        ("Date,x\n202503,1", 0),
        ("Date,x\nQ1 2025,1", -MARCH_1),
        ("Date;x\n45717,75;1", 18),
        ("Date (mm/dd/yyyy),x\n03/01/2025,1", 0),
        ("Date,Time\n20250301,180000", 18),
        ("Time,x,Date\n6:00 PM,1,1 Mar 2025", 18),
        ("Date,Hour\n2025-03-01,18", 18),
        ("Date,Time\n45717,0.75", 18),
        ("Date,Time,Time zone\n2025-03-01,19:00,CET", 18),
        ("Time (Europe/Paris),x\n2025-03-01 19:00,1", 18),
        (xlsx([["Date", "Time"], [datetime(2025, 3, 1), time(18)]]), 18),
        (xlsx([["Date", "Time"], [datetime(2025, 3, 1), timedelta(hours=24)]]), 24),
    ],
)
def test_each_spelling_of_a_date_gives_its_time(saved, text, hours):
    sheet = read_table(saved(text), origin="2025-01-01 00:00Z")
    assert sheet.times(sheet.column("time", "date")).tolist() == [MARCH_1 + hours]


def test_a_duration_beside_a_date_is_not_its_time_of_day(saved):
    sheet = read_table(saved("Date,Repair time,Hours\n2025-01-02,2:30,8:00"), origin="2025-01-01")
    assert (sheet.times("date"), sheet.durations("repair time"), sheet.durations("hours")) == (24, 2.5, 8)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("Date,x\n250301,1", {}, "2: Date: '250301' is not a date"),
        ("Date,x\n20250301,1\n20250302,1\n20250231,1", {}, "4: Date: '20250231' does not fit"),
        ("Time,x\n23:00,1\n01:00,1", {}, "2: Time: '23:00' is a time of day"),
        ("Time,x\n45717,1", {}, "2: Time: 45717 may be a time, or a spreadsheet's number"),
        ("Time,x\n2025-03-01 10:00 XYZ,1", {}, "2: Time: unknown time zone 'XYZ'"),
        ("Time,x\n2025-03-01 24:30,1", {}, "2: Time: '2025-03-01 24:30' is not a date"),
        ("Date,x\n03.04.2025,1\n25.04.2025,1", {"day_first": False}, "3: .* not a date with the month first"),
    ],
)
def test_a_time_that_cannot_be_placed_is_refused(saved, text, keys, message):
    sheet = read_table(saved(text), origin="first", **keys).select([0, -1] if "day" not in str(keys) else [0])
    with pytest.raises(InputError, match=f"t.csv:{message}"):
        sheet.times(sheet.columns[0])


@pytest.mark.parametrize(
    "text",
    [
        "Time,x\n250301,1",
        "Time,x\n2025.03,1",
        "Time,x\n45717.5,1",
        "Time,Date\n1800,2025-03-01\n600,2025-03-02",
    ],
)
def test_a_time_that_may_be_a_date_or_a_time_of_day_is_warned_of(saved, text):
    (sheet := read_table(saved(text))).times("time")
    assert "since time 0" in sheet.warnings[0]


def test_readings_in_two_units_are_refused(saved):
    with pytest.raises(InputError, match=r"t.csv:3: rms: the unit under UoM is no longer 'mm/s'"):
        read_table(saved("t,rms,UoM\n0,2,mm/s\n1,2,in/s")).numbers("rms", empty=True)


def test_the_hour_when_clocks_go_back(saved):
    rows = "".join(f"2025-10-26 {x},{i}\n" for i, x in enumerate(["01:30", "02:30", "02:30", "03:30"]))
    sheet = read_table(saved("Time,x\n" + rows), origin="first")
    assert sheet.times("time").tolist() == [0, 1, 1, 2]
    assert "t.csv:4: Time: 2025-10-26 02:30:00 follows 02:30, so the clocks" in sheet.warnings[0]
    sheet = read_table(saved("Time (Europe/Berlin),x\n" + rows), origin="first")
    assert (sheet.times("time").tolist(), sheet.warnings) == ([0, 1, 2, 3], ())


@pytest.mark.parametrize(
    "text",
    [f"t,rms\n0,1\n1,{x}\n2,3" for x in ("I/O Timeout", "#N/A", "[-11059] No Good Data", "Comm Fail", "???")]
    + [
        f"t,rms,{heading}\n0,1,{good}\n1,0,{bad}\n2,3,{good}"
        for heading, good, bad in [
            ("Quality", "Good", "Bad_CommFailure"),
            ("OPC quality", 192, 24),
            ("Status", "OK", "Uncertain"),
            ("rms.quality", "G", "B"),
            ("Q", "Good", "Bad"),
            ("StatusCode", 0, 2147483648),
            ("Questionable", "FALSE", "TRUE"),
        ]
    ]
    + ["t,x,Quality,rms,Quality\n0,5,Bad,1,Good\n1,5,Good,0,Bad\n2,5,Good,3,Good"],
)
def test_a_bad_reading_is_a_gap_and_is_warned_of(saved, text):
    sheet = read_table(saved(text))
    assert np.array_equal(sheet.numbers("rms", empty=True), [1, np.nan, 3], equal_nan=True)
    assert len(sheet.warnings) == 1 and "t.csv:3: rms: readings" in sheet.warnings[0]


@pytest.mark.parametrize(
    "columns",
    [
        "Rate (per 10^6 hours)\na,2",
        "Rate [10\u207b\u2076/h]\na,2",
        "Rate (FPMH)\na,2",
        "Rate,Unit\na,2000,FIT",
        "UoM,Rate\na,1/h,2\u00d710\u207b\u2076",
        "Rate\n,per year\na,0.01752",
    ],
)
def test_a_rate_takes_its_unit_from_wherever_it_stands(saved, columns):
    network = bndra.build(bndra.Model(events_from=saved(f"Event,{columns}")))
    assert (network.parameters["a.rate"], network.warnings) == (approx(2e-6, rel=1e-12), ())


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (ods(ods_row("ab", 2_000_000)), "rows"),
        (ods(ods_row("a", 1_000_000, 1000)), "cells"),
        (ods(ods_row("a", 1, 10**12)), "columns"),
        ("<table><tr><td colspan=999999999>a<td>b", "columns"),
        ("<table>" + "<tr><td>a<td>1" * 100, "elements"),
        (gzip.compress(b"a,1\n" * 10_000), "bytes"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><Workbook/>', "entities"),
    ],
    ids=lambda x: x if isinstance(x, str) and len(x) < 9 else "",
)
def test_each_format_is_held_to_the_limits(saved, monkeypatch, content, words):
    monkeypatch.setattr(limits, "MARKUP_ELEMENTS", 100)
    monkeypatch.setattr(limits, "TABLE_BYTES", 10_000)
    with pytest.raises(InputError, match=f"t.csv: .*{words}.* past the limit"):
        read_table(saved(content))


@settings(max_examples=120)
@given(st.sampled_from(sorted(QUIET)), st.data())
def test_a_mangled_export_gives_numbers_or_our_error(tmp_path_factory, name, data):
    content = QUIET[name] if isinstance(QUIET[name], bytes) else QUIET[name].encode()
    (file := tmp_path_factory.getbasetemp() / "mangled.xls").write_bytes(data.draw(mangled(content)))
    with contextlib.suppress(InputError):
        sheet = read_table(file, origin="first")
        for heading, read in itertools.product(sheet.columns, (sheet.counts, sheet.durations, sheet.times)):
            with contextlib.suppress(InputError):
                assert np.isfinite(read(heading)).all()


def test_the_account_of_a_table_is_kept_and_shown(saved, run):
    saved("Pumps\nTag,Failures,Service (yrs),Remark\na,1,2,x\nb,0,1,y\nTotal,1,3,")
    hook = "{hook: failure_counts, parameter: p.rate, data: t.csv, columns: {exposure: Service}}"
    model = saved(f'bndra: 1\nevents: {{p: {{rate: "gamma(1, 9)"}}}}\nlearn: [{hook}]', "m.yaml")
    (table,) = bndra.load(model).tables_read
    assert (table.header_line, table.records) == (2, 2)
    assert table.left_out == (("above the header", (1,)), ("totals", (5,)))
    roles = [("unit", ""), ("failures", ""), ("exposure", "yr"), ("not used", "")]
    assert [(x.role, x.unit) for x in table.columns] == roles
    assert str(table) in run("parameters", model, "--show-tables").err
    assert estimate_rates(table.file, "gamma(1, 9)", columns={"exposure": "Service"}).tables_read == (table,)
    failed = run("rates", table.file, "--prior", "gamma(1, 9)", "--show-tables")
    assert failed.status == 2 and "under the header on line 2" in failed.err


@pytest.mark.parametrize(
    ("event", "chance"),
    [
        ("{probability: 5%}", 0.05),
        ('{probability: "5 %"}', 0.05),
        ("{probability: 5e\u22122}", 0.05),
        ("{probability: 5\u00a0\u00d7\u00a010\u207b\u00b2}", 0.05),
        ("{probability: \u201cbeta(1e6, 19e6)\u201d}", 0.05),
        ("{rate: 5 % per yr}", -np.expm1(-0.05)),
    ],
)
def test_a_model_takes_numbers_as_they_are_typeset(saved, event, chance):
    network = bndra.load(saved(f"bndra: 1\nevents:\n  a: {event}", "m.yaml"))
    assert network.query(times="1 yr").probability() == approx(chance, rel=1e-4)


def test_per_cent_is_neither_a_rate_nor_a_time(saved):
    with pytest.raises(InputError, match="the unit of '5%' does not fit"):
        bndra.load(saved("bndra: 1\nevents: {a: {rate: 5%}}", "m.yaml"))


def test_true_is_a_state_where_a_node_has_it_and_else_a_switch(saved):
    text = """bndra: 1
name: "x, \u201cy\u201d, z"
network:
  nodes:
    a: {states: [True, False], failed: [true], probabilities: [60%, 40%], hidden: false}
    b: {when: {node: a, is: [False]}}
"""
    network = bndra.load(saved(text, "m.yaml"))
    assert (network.nodes["a"].states, network.name) == (("True", "False"), "x, \u201cy\u201d, z")
    assert network.query("b").probability() == approx(0.4)
