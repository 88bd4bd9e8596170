"""The workbench and a report in real headless Chromium, against a server that the test starts on loopback."""

import hashlib
import math
import re
import shutil
import threading

import pytest

import bndra
from bndra import studies
from bndra.cli.commands.new import MODELS
from bndra.report import report
from bndra.report.question import Question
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
        "half_yearly": number(8000),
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
    assert page.locator("h2").first.inner_text() == "Verdict"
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


@pytest.fixture
def starter(run, tmp_path, workbench):
    """Opens the workbench on a copy of a starter model, and gives its file."""

    def start(kind):
        run("new", kind, "--folder", tmp_path)
        workbench(file := tmp_path / MODELS[kind])
        return file

    return start


def fill(place, **texts):
    for label, text in texts.items():
        place.get_by_label(label.replace("_", " ")).first.fill(text)


def card(page, title):
    found = page.locator("details", has=page.locator("> summary", has_text=re.compile(f"^{title}\\b"))).first
    if found.get_attribute("open") is None:
        found.locator("summary").first.click()
    return found


def comments(text):
    return re.findall("#.*", text)


def test_editing_events_and_plans_and_saving(page, starter):
    file = starter("maintenance")
    before = file.read_text()
    press(page, "Events")
    page.locator('[data-node="duty_pump"]').click()
    fill(page.locator("[data-group][open]"), Failure_rate="2 /yr", Description="1: no [flow]")
    fill(adding := card(page, "Add an event"), Name="strainer", Failure_rate="soon")
    adding.get_by_label("Input to the gate").select_option("no_cooling")
    press(page, "Add the event")
    assert "strainer.rate" in page.get_by_role("alert").inner_text()
    fill(adding, Failure_rate="0.1 /yr")
    press(page, "Add the event")
    shown = headline(page, "no_cooling")

    press(page, "Plans")
    fill(card(page, "tests_and_seal"), Every="1 month")
    card(page, "tests").get_by_label("Work").select_option("renew")
    fill(card(page, "tests"), Detection="")
    assert file.read_text() == before
    press(page, "Save")
    assert "Saved maintenance.yaml" in page.locator("main").inner_text()
    assert comments(file.read_text()) == comments(before)
    model = (network := bndra.load(file)).find(bndra.Model)
    assert list(model.events) == ["duty_pump", "standby_pump", "seal", "strainer"]
    assert model.events["duty_pump"].description == "1: no [flow]" and model.plans["tests"][0].kind == "renew"
    assert [action.every for action in model.plans["tests_and_seal"]] == ["1 month", "2 yr"]
    assert shown == number(network.query(times=Question.of(network).end).probability())


def test_the_route_and_repair_of_a_safety_function(page, starter):
    file = starter("sil")
    fill(card(page, "Function"), Route="2H")
    fill(card(page, "valves"), MRT="10 d")
    card(page, "valves").get_by_label("β int (table D.5)").fill("0.02")
    press(page, "Save")
    function = (network := bndra.load(file)).find(bndra.SafetyFunction)
    valves = function.subsystems["final_elements"]["valves"]
    assert (function.route, valves.mrt, valves.beta_int) == ("2H", "10 d", 0.02)
    assert headline(page, "PFDavg") == number(studies.sil(network).pfd_avg)


def test_the_lopa_worksheet(page, starter):
    file, verdict = starter("lopa"), page.locator(".verdict")
    assert "5.50e-6" in verdict.inner_text() and "good" in verdict.get_attribute("class")
    page.get_by_label("alarm for blocked_outlet").uncheck()
    fill(page, PFD_of_trip="0.01")
    fill(card(page, "Add a cause"), Name="fire", Frequency="0.05 /yr")
    press(page, "Add the cause")
    assert number(0.205 * 0.01 * 0.01) in verdict.inner_text() and "Not met" in verdict.inner_text()
    fill(card(page, "Add a layer"), Name="bund", PFD="0.02")
    page.keyboard.press("Enter")
    expect(verdict).to_contain_text(number(0.205 * 0.01 * 0.01 * 0.02))
    press(page, "Remove the layer alarm")
    press(page, "Save")
    assert studies.lopa(bndra.load(file), "trip", 1).rows()[0]["frequency"] == pytest.approx(0.25 * 2e-6)


def test_marking_items_in_the_diagram(page, starter):
    network = bndra.load(starter("risk-monitor"))

    def mark(item, state):
        page.locator(f'[data-node="{item}"]').first.click()
        page.get_by_role("menuitem", name=state).click()
        page.wait_for_selector("form:not([aria-busy])")

    def expected(out, **more):
        result = studies.outage(network, out, limit=1e-6, per="yr", **more)
        return [f"{number(result.frequencies[0])} /yr", f"{number(result.allowed_times[0])} h"]

    press(page, "Outages")
    baseline, labels = headline(page, "Frequency of damage"), ("Frequency of damage", "Allowed outage time")
    mark("duty_pump", "Out of service")
    assert [headline(page, x) for x in labels] == expected("duty_pump")
    assert page.locator('[data-node="duty_pump"].out').count()
    mark("standby_pump", "Failed")
    both = expected("duty_pump", failed="standby_pump", as_of="2025-07-01 10:01")
    assert [headline(page, x) for x in labels] == both
    mark("duty_pump", "In service")
    press(page, "Remove this mark")
    assert headline(page, "Frequency of damage") == baseline


def test_dropping_a_table(page, starter):
    file = starter("risk-monitor")
    old = file.with_name("risk_monitor_log_invented.csv")
    before, text = old.read_bytes(), "Raised;item;event\n03/04/2025 08:00;diesel;out\n"
    script = """([name, text]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], name));
        document.querySelector("main").dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
    }"""
    page.evaluate(script, [old.name, text])
    expect(page.locator("#the-dropped-table")).to_contain_text("text with semicolons; 1 record")
    page.get_by_label("Order of dates").select_option("day first")
    page.get_by_label("It holds").select_option(label="the plant's log")
    press(page, "Use it in the model")
    assert "no column for 'time'" in page.get_by_role("alert").inner_text()
    assert "2025-04-03 08:00" in page.locator("#the-dropped-table").inner_text()
    fill(card(page, "The log"), Column_of_times="Raised")
    press(page, "Apply")
    assert "day first" in page.locator("#tables-read").inner_text()
    assert len([*file.parent.iterdir()]) == 2
    press(page, "Save")
    assert [(x.time, x.item) for x in bndra.load(file).log.entries] == [(92 * 24 + 8, "diesel")]
    assert old.read_bytes() == before


def test_saving_never_loses_an_edit_made_elsewhere(page, starter):
    file = starter("lopa")
    fill(page, PFD_of_trip="0.002", PFD_of_relief="0.03")
    file.write_text(elsewhere := file.read_text().replace("failure: 0.005", "failure: 0.004") + "# checked\n")
    press(page, "Save")
    assert "Nothing was saved" in page.get_by_role("alert").inner_text() and file.read_text() == elsewhere
    assert "0.004" in page.locator(".clash").inner_text() and "0.002" in page.locator(".clash").inner_text()
    press(page, "Take the file's changes, and drop mine that are in the way")
    file.write_text(elsewhere := elsewhere.replace("Vessel", "Drum"))
    press(page, "Save")
    assert file.read_text() == elsewhere.replace("failure: 0.01,", "failure: 0.03,")
