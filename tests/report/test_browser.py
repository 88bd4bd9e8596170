"""The workbench and a report in real headless Chromium, against a server that the test starts on loopback."""

import hashlib
import math
import shutil
import threading

import pytest

import bndra
from bndra import studies
from bndra.report import report
from bndra.report.style import number

playwright = pytest.importorskip("playwright.sync_api")
pytest.importorskip("flask")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
expect = playwright.expect
OFFLINE = "gpu quic background-networking component-update sync"
SCRIPT = "<script>window.ran=1</script>"
ODD = f"""
bndra: 1
name: {SCRIPT}
events:
  "{SCRIPT}": {{rate: 1.0e-5}}
  a"b: {{rate: 2.0e-5}}
  =1+1: {{rate: 3.0e-5}}
gates:
  Überlauf: {{or: ["{SCRIPT}", a"b, =1+1]}}
"""


@pytest.fixture(scope="module")
def browser():
    flags = ["--no-first-run", *(f"--disable-{feature}" for feature in OFFLINE.split())]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture
def page(browser):
    """A tab, in which no script may fail and no request may leave the server under test."""
    tab = browser.new_page(viewport={"width": 1400, "height": 900})
    tab.set_default_timeout(60_000)
    faults, requests = [], []
    tab.on("pageerror", faults.append)
    tab.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
    tab.on("request", lambda request: requests.append(request.url))
    yield tab
    assert not faults
    assert requests and all(url.startswith(("http://127.0.0.1:", "file:")) for url in requests)
    tab.close()


@pytest.fixture
def workbench(page):
    from bndra.report.workbench.server import listen

    servers = []

    def start(file):
        servers.append(listen([file], 0))
        threading.Thread(target=servers[-1].serve_forever, args=(0.02,), daemon=True).start()
        assert page.goto(f"http://127.0.0.1:{servers[-1].port}/").ok

    yield start
    for server in servers:
        server.shutdown()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
    page.wait_for_selector("form:not([aria-busy])")


def download(page, name, folder):
    with page.expect_download() as started:
        press(page, name)
    started.value.save_as(file := folder / started.value.suggested_filename)
    return file


def headline(page, label):
    return page.locator(".headlines div", has_text=label).locator("b").first.inner_text()


def test_editing_a_safety_function(page, workbench, examples, tmp_path):
    file = examples / "overpressure_trip.yaml"
    saved = file.read_bytes()
    workbench(file)
    assert headline(page, "PFDavg") == number(studies.sil(bndra.load(file)).pfd_avg)

    cell = page.locator("[data-group]", has_text="transmitters")
    cell.get_by_label("Architecture").fill("3oo2")
    press(page, "Calculate")
    assert "'3oo2' is not a possible vote" in page.get_by_role("alert").inner_text()
    expect(cell.get_by_label("Architecture")).to_have_attribute("aria-invalid", "true")

    cell.get_by_label("Architecture").fill("1oo2")
    cell.get_by_label("λ DU").fill("lognormal(-15, 0.6)")
    page.get_by_label("Draws").fill("32")
    press(page, "Calculate")
    edited = download(page, "Download model", tmp_path)
    network = bndra.load(edited)
    assert "transmitters.2" in network.nodes and "transmitters.3" not in network.nodes
    result = studies.sil(network, draws=32)
    assert result.uncertain
    assert headline(page, "PFDavg") == number(result.pfd_avg)
    assert headline(page, "PFSavg") == number(result.row()["pfs_avg"])
    assert "probability per decade" in page.locator("#uncertainty").inner_text()
    assert "PFDavg of each cell" in page.locator("#contributions").inner_text()
    assert "# each test may miss" in edited.read_text() and file.read_bytes() == saved
    text = download(page, "Download report", tmp_path).read_text()
    assert hashlib.sha256(edited.read_bytes()).hexdigest() in text


def test_evidence_times_and_plans(page, workbench, examples):
    workbench(examples / "holdup_tank.yaml")
    page.locator('[data-node="protection"]').click()
    page.get_by_label("Time", exact=True).fill("4320")
    page.get_by_label("State").select_option("working")
    page.get_by_label("Times (semicolons").fill("720; 1 yr")
    press(page, "Calculate")
    network, seen = bndra.load(examples / "holdup_tank.yaml"), {("protection", 4320): "working"}
    assert headline(page, "dry_out") == number(network.query(times=8760, evidence=seen).probability())
    assert "seen working at 4320" in page.locator('[data-node="protection"]').text_content()

    press(page, "Plans")
    page.get_by_role("checkbox", name="protection_tests").uncheck()
    page.get_by_text("Add an action").click()
    for label, text in {"Plan": "valve", "On (": "outlet_valve", "Every": "3 months", "Cost": "70"}.items():
        page.locator("details[open]").get_by_label(label).first.fill(text)
    press(page, "Add the action")
    rows = [row.split("\t") for row in page.locator("#plans tbody tr").all_inner_texts()]
    assert {row[0]: row[-1] for row in rows} == {
        "none": "0",
        "quarterly": "16,000",
        "half_yearly": "8,000",
        "valve": "210",
    }


def test_names_stay_text_in_the_workbench(page, workbench, tmp_path):
    (tmp_path / "odd.yaml").write_text(ODD, encoding="utf-8")
    workbench(tmp_path / "odd.yaml")
    page.locator("[data-node]", has_text='a"b').click()
    press(page, "Calculate")
    assert headline(page, "Überlauf") == "1"
    press(page, "Model")
    assert page.get_by_label("The model").input_value() == ODD
    assert page.locator("h1").inner_text() == SCRIPT
    assert page.evaluate("window.ran") is None


def test_a_report_stands_alone_and_prints(page, tmp_path):
    (tmp_path / "odd.yaml").write_text(ODD, encoding="utf-8")
    report(bndra.load(tmp_path / "odd.yaml")).save(tmp_path / "odd.html")
    page.goto((tmp_path / "odd.html").as_uri())
    assert page.locator("h1").inner_text() == SCRIPT and page.locator("script").count() == 0
    assert page.locator("h2").first.inner_text() == "Answer"
    assert headline(page, "Überlauf") == number(-math.expm1(-6e-5 * 8760))
    overflowing = page.eval_on_selector_all(
        "[data-node]",
        """nodes => nodes.filter(node => [...node.querySelectorAll("text")].some(
            text => text.getBBox().width > node.querySelector("path").getBBox().width)).length""",
    )
    assert page.locator("[data-node]").count() == 4 and overflowing == 0
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1000})  # A4 within its margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 688
    assert page.pdf().startswith(b"%PDF")
