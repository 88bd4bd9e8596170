import hashlib
import math

import pytest
from lxml import html

import bndra
from bndra import studies
from bndra.report import default_times, report
from bndra.report.style import number
from bndra.support import progress


def build(**model):
    return bndra.build(bndra.Model(**model))


def sound_at_10(folder, first_row):
    (folder / "seen.csv").write_text("time,state\n10,sound\n")
    return {
        "states": ["sound", "broken"],
        "transition": [first_row, [0, 1]],
        "inspection": {"data": "seen.csv", "reliability": 1},
    }


def table(page, section, index=0):
    rows = page.get_element_by_id(section).findall(".//table")[index].findall(".//tr")
    return [[cell.text_content() for cell in row] for row in rows]


def headlines(page):
    return {x.findtext("dt"): x.findtext("dd/b") for x in page.findall(".//dl/div")}


def test_a_fault_tree(run, examples, tmp_path):
    model, file = examples / "holdup_tank.yaml", tmp_path / "tank.html"
    question = ["-n", "protection", "-t", 1000, "-e", "trip_controller=working", "--seed", 7]
    outcome = run("report", model, "-o", file, *question, "--set", "low_level_sensor.rate=1e-4")
    assert (outcome.status, outcome.out) == (0, "")
    page = html.parse(file).getroot()
    assert headlines(page) == {"protection: failed": number(-math.expm1(-0.1))}
    titles = [x.text for x in page.iter("h2")]
    assert titles[:4] == ["Verdict", "Answer", "Diagram", "Over time"] and "Plans" in titles
    assert titles[-5:] == ["Inputs", "Assumptions", "Method and error", "Warnings", "Traceability"]
    assert ["low_level_sensor", "1e-4 /h", "", "set after loading"] in table(page, "inputs")
    trace = dict(table(page, "traceability"))
    assert trace["Made by"] == f"bndra {bndra.__version__}" and trace["Seed"].startswith("7")
    assert trace["Evidence"] == "trip_controller@1000=working"
    assert trace["Changed since loading"] == "low_level_sensor.rate = 1e-4 /h (was 1.72e-6)"
    assert table(page, "traceability", 1)[1] == [model.name, hashlib.sha256(model.read_bytes()).hexdigest()]
    links = [x for element in page.iter() for key, x in element.items() if key.endswith(("href", "src"))]
    assert links and all(link.startswith(("#", "data:")) for link in links)


def test_an_event_tree(examples):
    page = html.fromstring(report(bndra.load(examples / "reactor.yaml")).html)
    assert headlines(page) == {"continue": "0.748", "safe_shutdown": "0.224", "runaway": "0.0274"}
    assert "outcome = runaway" in page.get_element_by_id("what-matters-most").text_content()
    assert "conditional on the initiator" in page.get_element_by_id("assumptions").text_content()


def test_a_safety_function_with_field_data(examples):
    page = html.fromstring(report(bndra.load(examples / "valve_field_data.yaml"), draws=64).html)
    assert headlines(page)["Level"] == "SIL 2"
    assert "A SIL claim also needs" in page.get_element_by_id("answer").text_content()
    assert table(page, "learnt-from-data")[1][:2] == ["valve.lambda_du", number(0.9 / 441_000)]
    files = dict(table(page, "traceability", 1)[1:])
    assert len(files) == 2
    assert all(x == hashlib.sha256((examples / name).read_bytes()).hexdigest() for name, x in files.items())


def test_high_demand_puts_pfh_first():
    cell = {"architecture": "1oo1", "lambda_du": 5e-8, "mttr": 8, "proof_test": {"interval": 100}}
    network = build(
        sif={"mission_time": 100, "mode": "high_demand", "subsystems": {"final": {"valve": cell}}}
    )
    page = html.fromstring(report(network).html)
    assert headlines(page)["PFH, per hour"] == "5.00e-8" and "PFH" in table(page, "answer")[0]


def test_a_safety_function_as_a_barrier_is_judged_too():
    cells = {
        name: {"architecture": "1oo1", "lambda_du": rate, "mttr": 8, "proof_test": {"interval": 8760}}
        for name, rate in {"a": 1e-8, "b": 3e-8}.items()
    }
    sequences = {state: {"path": {"trip": state}, "outcome": state} for state in ("working", "failed")}
    network = build(
        sif={"mission_time": 8760, "subsystems": {"final": cells}},
        event_tree={
            "initiator": "surge",
            "barriers": {"trip": {"fails_with": "sif"}},
            "sequences": sequences,
        },
    )
    page = html.fromstring(report(network).html)
    assert headlines(page)["failed"] == number(-math.expm1(-4e-8 * 8760))
    assert headlines(page)["PFDavg"] == number(4e-8 * 8760 / 2)
    assert table(page, "safety-function", 1)[2:] == [["a", "final", "0.25"], ["b", "final", "0.75"]]


def test_a_watched_component_gets_a_forecast(tmp_path):
    wear = sound_at_10(tmp_path, [0.9, 0.1])
    page = html.fromstring(report(bndra.build(bndra.Model(degradation={"seal": wear}), tmp_path)).html)
    heads, figures = table(page, "answer")
    assert dict(zip(heads[-3:], figures[-3:], strict=True)) == {"10 h": "0", "11 h": "0.1", "15 h": "0.41"}
    assert "remaining life" in page.get_element_by_id("condition").text_content()


def test_warnings_are_announced_with_the_answer():
    network = build(events={"a": {"probability": "normal(0.9, 0.1)"}}, top="a")
    with pytest.warns(bndra.BndraWarning, match="cut off"):
        page = html.fromstring(report(network, draws=16).html)
    assert "1 warning" in page.get_element_by_id("verdict").text_content()
    assert "cut off" in page.get_element_by_id("warnings").text_content()


@pytest.mark.parametrize(
    ("model", "time"),
    [
        ({"events": {"a": {"probability": 0.1}}}, None),
        ({"events": {"a": {"rate": 1e-5}}}, 8760),
        ({"events": {"a": {"rate": 1e-5}}, "time_unit": "d"}, 365),
        ({"events": {"a": {"rate": 0.5}}}, 1),
        ({"events": {"a": {"rate": 1e-5}}, "plans": {"p": [{"renew": ["a"], "every": "6 months"}]}}, 17520),
    ],
)
def test_default_times(model, time):
    assert default_times.horizon(build(top="a", **model)) == time


def test_bad_requests_write_nothing(run, examples, tmp_path):
    model = examples / "reactor.yaml"
    for arguments, message in [
        (["-o", tmp_path / "r.yaml"], "End the name in .html"),
        (["-o", tmp_path / "r.html", "-e", "alarm=broken"], "unknown state of 'alarm'"),
        (["-o", tmp_path / "no" / "r.html"], "a folder that exists"),
        (["-o", tmp_path / "r.html", "--depth", 0], "1 or more"),
    ]:
        outcome = run("report", model, *arguments)
        assert outcome.status == 2 and message in outcome.err
    assert not list(tmp_path.iterdir())


def test_the_forecast_starts_at_the_last_record_and_ends_with_the_mission(tmp_path):
    wear = sound_at_10(tmp_path, [0.99, 0.01])
    valve = {"architecture": "1oo1", "lambda_du": 1e-6, "mttr": 8, "proof_test": {"interval": 50}}
    sif = {"mission_time": 100, "subsystems": {"final": {"valve": valve}}}
    model = bndra.Model(degradation={"seal": wear}, sif=sif)
    page = html.fromstring(report(bndra.build(model, tmp_path), "seal").html)
    assert table(page, "answer")[0][-1] == "100 h"
    assert "Past 10 h, a forecast" in page.get_element_by_id("answer").text_content()


def test_a_filtered_signal_is_reported_at_its_last_reading(examples):
    rows = (examples / "battery_simulated.csv").read_text().split()
    network, last = bndra.load(examples / "battery.yaml"), float(rows[-1].split(",")[0])
    assert default_times.horizon(network) == last and default_times.record_times(network)[-1] == last


def test_the_plans_of_a_watched_component_are_compared_on_what_lies_ahead(tmp_path):
    wear = sound_at_10(tmp_path, [0.9, 0.1])
    plans = {"late": [{"renew": ["seal"], "every": 12, "cost": 5}]}
    network = bndra.build(bndra.Model(time_unit="cycle", degradation={"seal": wear}, plans=plans), tmp_path)
    page = html.fromstring(report(network).html)
    answer = page.get_element_by_id("answer").text_content()
    assert "Under none of the maintenance plans" in answer and "at 11 cycle: 0.1" in answer
    assert table(page, "answer")[0][2:5] == ["2 cycle", "5 cycle", "7 cycle"]
    mean = studies.whatif(network, 58, nodes="seal", start=10, past="none").rows()[0]["mean_unavailability"]
    row = dict(zip(*table(page, "plans"), strict=True))
    assert (row["Mean unavailability"], row["Cost"]) == (number(mean), "20")
    assert "with the records up to 4 cycle" in network.diagram(as_of=4).caption


def test_the_curve_shows_the_dip_after_a_proof_test():
    valve = {"architecture": "1oo1", "lambda_du": 1e-6, "mttr": 8, "proof_test": {"interval": 8760}}
    network = build(sif={"mission_time": 87600, "subsystems": {"final": {"valve": valve}}})
    times = [time for time in default_times.timeline(network, 87600) if time > 8760]
    assert network.query("sif", times).curve(state="failed").min() < 0.02 * 8760e-6


def test_the_inputs_hold_uncertain_tables_and_models_from_other_files(examples):
    def inputs(name):
        return html.fromstring(report(bndra.load(examples / name), draws=4).html).get_element_by_id("inputs")

    with pytest.warns(bndra.BndraWarning):
        assert "[0.99, 0.01], [derived from others, " in inputs("operator_network.yaml").text_content()
    assert "bearing_inspections.csv" in inputs("atws_bearing.yaml").text_content()


def test_a_slow_report_says_how_far_it_is(run, examples, tmp_path, monkeypatch):
    monkeypatch.delenv("BNDRA_PROGRESS")
    arguments = "report", examples / "reactor.yaml", "-o", tmp_path / "r.html"
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", math.inf)
    assert run(*arguments).err == ""
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    assert run(*arguments).err == "1/2: the answer\n2/2: the ranking of events\n"
