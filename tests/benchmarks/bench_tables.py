"""Reading a table of ten times the rows, in each format. The rows are invented."""

import tempfile
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import openpyxl
from harness import growth, measure

from bndra.tables.table import read_table


def _rows(count):
    yield "Tag", "Time", "Failures", "Hours"
    for i in range(count):
        moment = datetime(2025, 1, 1) + timedelta(minutes=i)
        yield f"P-{i // 100}", f"{moment:%d.%m.%Y %H:%M}", i % 3, 100 + i % 997


def _csv(file, rows):
    file.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


def _ruled(file, rows):
    lines = ["Pumps", "-" * 30]
    for i, row in enumerate(rows):
        lines.append("|" + "|".join(f"{cell:<9}" for cell in row) + "|")
        lines += [f"|{row[0]} Total||1|1|", "-" * 30] * (i > 0 and i % 100 == 0)
    file.write_text("\n".join([*lines, "Page 1 of 1"]))


def _marked(rows, row, cell):
    return "".join(row.format("".join(map(cell.format, cells))) for cells in rows)


def _html(file, rows):
    file.write_text(f"<table>{_marked(rows, '<tr>{}</tr>', '<td>{}</td>')}</table>")


def _ods(file, rows):
    spaces = " ".join(f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("table", "text"))
    cell = "<table:table-cell><text:p>{}</text:p></table:table-cell>"
    body = _marked(rows, "<table:table-row>{}</table:table-row>", cell)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("content.xml", f"<table:table {spaces}>{body}</table:table>")


def _xlsx(file, rows):
    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet()
    for row in rows:
        page.append(row)
    book.save(file)


def _read(file):
    sheet = read_table(file, origin="first")
    columns = sheet.texts("unit"), sheet.times("time"), sheet.counts("failures"), sheet.durations("hours")
    return min(map(len, columns))


FORMATS = {
    "CSV": (_csv, 20_000),
    "a ruled list with subtotals": (_ruled, 5000),
    "xlsx": (_xlsx, 3000),
    "ods": (_ods, 3000),
    "HTML": (_html, 5000),
}


def run(corpus):
    with tempfile.TemporaryDirectory() as folder:
        tiny, file = Path(folder, "tiny"), Path(folder, "table")
        for name, (write, count) in FORMATS.items():
            write(tiny, _rows(10))
            runs = []
            for size in (10 * count, count):
                write(file, _rows(size))
                runs.append(measure(lambda: _read(file), warm_up=lambda: _read(tiny), repeats=2))
                assert runs[-1].value == size
            yield growth(f"reading {name}, {10 * count:,} rows", f"{count:,} rows", *runs)
