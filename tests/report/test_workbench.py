"""The workbench through Flask's test client. test_browser.py drives it in a browser."""

import json
import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import html

import bndra
from bndra.errors import InputError
from bndra.report.workbench.draft import Draft

server = pytest.importorskip("bndra.report.workbench.server", exc_type=ImportError)
HOME = "http://127.0.0.1:8000"
SIF = """\
bndra: 1
sif:
  mission_time: 1 yr
  defaults: {mttr: 8 h, proof_test: {interval: 1 yr}}
  subsystems:
    final:
      first: &valve {architecture: 1oo1, lambda_du: 1.0e-6}  # the vendor's figure
      second: *valve
      third: {architecture: 1oo1, lambda_du: 2.0e-6}
"""
LEARN = "learn: [{hook: failure_counts, parameter: third.lambda_du, data: '%s'}]\n"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    file = tmp_path_factory.mktemp("site") / "plant" / "trip.yaml"
    file.parent.mkdir()
    file.write_bytes(SIF.replace("\n", "\r\n").encode())
    return file


@pytest.fixture(scope="module")
def client(model):
    return server.application([model], 8000).test_client()


def post(client, **form):
    return client.post(
        "/", base_url=HOME, headers={"Origin": HOME}, data={"text": SIF, "view": "model", **form}
    )


def cell(name, *keys):
    return json.dumps(["sif", "subsystems", "final", name, *keys])


def alert(response):
    assert response.status_code == 422
    return html.fromstring(response.text).find('.//*[@role="alert"]').text


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "127.0.0.1:8000", "Origin": HOME}, 200),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "other.example:8000", "Origin": "http://other.example:8000"}, 403),
        ({"Host": "127.0.0.1:8001", "Origin": "http://127.0.0.1:8001"}, 403),
        ({"Host": "127.0.0.1:8000", "Origin": "http://127.0.0.1:8001"}, 403),
        ({"Host": "127.0.0.1:8000", "Origin": "null"}, 403),
        ({"Host": "127.0.0.1:8000"}, 403),
    ],
)
def test_host_and_origin_are_checked(client, headers, status):
    response = client.post("/", headers=headers, data={"download": "model"})
    assert response.status_code == status and ("lambda_du" in response.text) == (status == 200)
    assert "default-src 'none'" in response.headers["Content-Security-Policy"]


def test_another_host_cannot_read_the_page(client):
    assert client.get("/", headers={"Host": "other.example:8000"}).status_code == 403


def test_it_listens_on_loopback_and_names_a_port_in_use(model, run):
    listening = server.listen([model], 0)
    assert listening.socket.getsockname()[0] == "127.0.0.1"
    listening.server_close()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = run("serve", model, "--port", taken.getsockname()[1])
    assert outcome.status == 2 and "Choose another with --port" in outcome.err


def test_only_the_folder_of_the_model_is_read(client, model):
    outside, text = model.parent.parent / "records.csv", SIF.replace("2.0e-6", "'gamma(1, 1e6)'")
    for file in (outside, model.parent / "records.csv"):
        file.write_text("unit,failures,exposure\n1,1,1000\n")
    (model.parent / "link.csv").symlink_to(outside)
    assert post(client, text=text + LEARN % "records.csv").status_code == 200
    for path in ("../records.csv", outside, "link.csv", "../missing.csv"):
        assert "outside the model's folder" in alert(post(client, text=text + LEARN % path))
    wear = "bndra: 1\ndegradation: {seal: {file: ../other.yaml}}\n"
    assert "outside the model's folder" in alert(post(client, text=wear))


def test_an_unedited_model_downloads_byte_for_byte(client, model):
    assert post(client, download="model").data == model.read_bytes()


def test_an_edit_keeps_comments_and_never_reaches_an_alias(client, model):
    def rates(**form):
        text = post(client, download="model", **form).text
        values = Draft.of([model]).retyped(text).load().parameters
        return text, [values.get(f"{name}.lambda_du") for name in ("first", "second", "third", "new")]

    text, found = rates(**{cell("third", "lambda_du"): "300 FIT"})
    assert found == pytest.approx([1e-6, 1e-6, 3e-7, None]) and "# the vendor's figure" in text
    assert rates(**{cell("first", "lambda_du"): "5e-6"})[1] == [5e-6, 1e-6, 2e-6, None]
    assert rates(remove=cell("first"))[1] == [None, 1e-6, 2e-6, None]
    assert rates(add="cell", new_subsystem="logic", new_cell="new", new_rate="4e-6")[1][3] == 4e-6
    assert rates(revert="", **{cell("third", "lambda_du"): "1"})[1][2] == 2e-6
    assert bndra.load(model).parameters["third.lambda_du"] == 2e-6


def test_bad_input_is_explained_and_kept(client):
    broken = SIF.replace("1 yr\n", "[\n")
    response = post(client, text=broken)
    assert "bad YAML" in alert(response)
    assert html.fromstring(response.text).find(".//textarea").text.lstrip("\n") == broken
    assert post(client, text=broken, download="model").text == broken
    assert "whole number" in alert(post(client, view="question", samples="many"))
    assert "unknown node 'valv'" in alert(post(client, view="question", node="valv"))
    refused = post(client, add="plan", new_plan="p", new_targets="nothing", new_every="10")
    assert "unknown node 'nothing'" in alert(refused) and "data-edited" not in refused.text


def test_a_bad_model_is_an_error_of_the_command(tmp_path):
    (tmp_path / "bad.yaml").write_text("bndra: 1\nevnts: {}\n")
    with pytest.raises(InputError, match="Did you mean 'events'"):
        server.listen([tmp_path / "bad.yaml"], 0)


@settings(max_examples=20)
@given(
    st.sampled_from([("architecture",), ("lambda_du",), ("channels",), ("proof_test", "repair")]),
    st.text("{}[]:,'#&*!-e1. \x00é", max_size=8)
    | st.sampled_from(["[2026-01-01]", "{1: 2}", "{[1]: 2}", "1e999"]),
)
def test_any_field_gives_a_page_or_a_message(client, keys, text):
    assert post(client, **{cell("third", *keys): text}).status_code in (200, 422)
