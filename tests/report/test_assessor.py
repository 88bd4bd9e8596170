"""What an assessor looks for: the verdict, sources, all of a large tree, and numbers in a workbook."""

import math

import openpyxl
import pytest
from lxml import html
from pytest import approx

import bndra
from bndra.report import report
from bndra.report.style import duration, frequency, moment, number

NOTE = '=HYPERLINK("x") <b>'


def text(page, section):
    return " ".join(page.get_element_by_id(section).text_content().split())


@pytest.fixture(scope="module")
def pump():
    event = {"rate": "2 /yr", "mttr": 24, "description": NOTE, "source": "Handbook, table 3"}
    network = bndra.build(bndra.Model(events={"pump": event}, top="pump"))
    return network, report(network, times="2 yr")


def test_the_verdict_the_inputs_and_the_availability(pump):
    network, document = pump
    page, rate = html.fromstring(document.html), 2 / 8760
    down = rate / (rate + 1 / 24)
    assert f"The probability at 2 yr is {number(down)} that pump is failed." in text(page, "verdict")
    assert "pump is available 99.46 % of the time" in text(page, "verdict")
    assert f"in the long run{number(down)}{number(2 * (1 - down))} /yr4400 h24 h" in text(
        page, "availability"
    )
    assert f"pump2 /yr24 h{NOTE}Handbook, table 3" in text(page, "inputs")
    assert network.query(times=1).rows()[0]["description"] == NOTE and "HYPERLINK" in network.diagram().svg


def test_the_workbook_keeps_numbers_as_numbers_and_text_as_text(pump, tmp_path):
    pump[1].save(tmp_path / "pump.xlsx")
    book = openpyxl.load_workbook(tmp_path / "pump.xlsx")
    assert book["Report"]["A3"].value == "Verdict"
    assert not [x for sheet in book for row in sheet for x in row if x.data_type == "f"]
    assert [x.value for x in book["Basic events"][3]] == ["pump", approx(2), 24, NOTE, "Handbook, table 3"]
    assert "/yr" in book["Basic events"]["B3"].number_format
    assert book["Availability"]["C4"].value == approx(48 / (48 + 8760), rel=1e-10)


def test_a_large_tree_is_drawn_whole_as_linked_subtrees():
    events = {f"{part}{i}": {"probability": 0.1} for i in range(40) for part in "ab"}
    events |= {"x": {"probability": 0.01}, "y": {"probability": 0.02}}
    gates = {f"train{i}": {"and": [f"a{i}", f"b{i}", "bus"]} for i in range(40)}
    gates |= {"bus": {"or": ["x", "y"]}, "top": {"or": [*gates]}}
    page = html.fromstring(report(bndra.build(bndra.Model(events=events, gates=gates))).html)
    figures = page.get_element_by_id("fault-tree").findall("figure")
    tops = {x.get("id"): x.xpath(".//*[@data-node]")[0].get("data-node") for x in figures}
    assert {x for figure in figures for x in figure.xpath(".//@data-node")} == {*events, *gates}
    assert max(int(x.find("svg").get("width")) for x in figures) < 800
    links = page.xpath("//svg//a")
    assert len(links) == 80 and {tops[x.get("href")[1:]] for x in links} == gates.keys() - {"top"}
    for link in links:
        card = link.xpath("preceding-sibling::*[@data-node][1]")[0]
        assert card.get("data-node") == tops[link.get("href")[1:]]
    assert "inputs 21 to 40 of 40" in figures[1].text_content()
    assert (
        len(figures[-1].findall("figcaption/a")) == 40
        and number(1 - 0.99 * 0.98) in figures[-1].text_content()
    )


@pytest.mark.filterwarnings("ignore::bndra.BndraWarning")
def test_no_internal_name_is_shown(examples):
    tank = bndra.load(examples / "holdup_tank.yaml")
    assert "block of" not in tank.diagram("network").svg + tank.diagram("network").dot + report(tank).html


def test_one_style_of_number():
    assert [number(x) for x in (0.02741, 3.1e-4, 1482.0, 12449.0)] == ["0.0274", "3.10e-4", "1480", "12,400"]
    assert [moment(x, "h") for x in (720, 17520, 10000)] == ["720 h", "2 yr", "10,000 h"]
    assert [duration(x, "h") for x in (18.52, 1e6, math.inf)] == ["18.5 h", "114 yr", "∞ yr"]
    assert (frequency(1e-7, "h"), frequency(0.5, "cycle")) == ("8.76e-4 /yr", "0.5 /cycle")
