"""Edits keep the file's text, and saving keeps what was changed elsewhere."""

import codecs
import io
import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import html

import bndra
from bndra.report.workbench import buttons, fields, saving
from bndra.report.workbench.draft import Draft

server = pytest.importorskip("bndra.report.workbench.server", exc_type=ImportError)
HOME = "http://127.0.0.1:8000"
TEXT = """\
bndra: 1  # é
events:
  # the pumps
  a: &pump {rate: 1.0e-3, mttr: 8 h}  # vendor
  b: *pump
  c:
    rate: 2.0e-3  # handbook
    mttr: 4 h
  d:
    rate: 3.0e-3
gates:
  top:
    or:
    - a  # first
    - b
    - c
    - d
plans:
  p:
    - test: [a]  # monthly
      every: 730
    # and then
    - {renew: [b, c], every: 1 yr}
  q: [{test: [c], every: 10}, {test: [d], every: 20}]
"""


@pytest.fixture
def file(tmp_path):
    (model := tmp_path / "m.yaml").write_text(TEXT, encoding="utf-8")
    return model


def post(file, read_only=False, **form):
    client = server.application([file], 8000, read_only).test_client()
    form = {"text": TEXT.replace("4 h", "5 h"), "view": "tables", **form}
    return lambda **more: client.post("/", base_url=HOME, headers={"Origin": HOME}, data=form | more)


@settings(max_examples=60)
@given(st.data())
def test_any_edits_keep_comments_and_order(tmp_path_factory, data):
    draft = Draft.of([tmp_path_factory.getbasetemp() / "m.yaml"], TEXT.encode())
    for _ in range(3):
        old = draft.document
        groups = [x for form in (fields.events, fields.gates, fields.actions) for x in form(old)]
        group = data.draw(st.sampled_from(groups))
        field = data.draw(st.sampled_from([x for x in group.fields if not x.rare] or group.fields))
        text = data.draw(st.sampled_from(field.choices or ["", "2 /yr", "a, d", "x: 'y", "null"]))
        removing = data.draw(st.booleans())
        new = (
            buttons.pressed(old, {"remove": group.name})
            if removing
            else fields.filled(old, {field.name: text})
        )
        before, draft = draft.text, draft.holding(new)
        assert draft.document == new and list(draft.document.get("events", ())) == list(new.get("events", ()))
        if not removing and field.reading != "list" and text not in ("", "null", *field.choices):
            assert re.findall("#.*", draft.text) == re.findall("#.*", before)


def test_an_edit_touches_only_its_own_text(file):
    draft = Draft.of([file])
    form = {'["plans", "p", 1, "cost"]': "5", '["events", "b", "mttr"]': "", "add": "plan"}
    form |= {"new_plan": "p", "new_targets": "d", "new_every": "1 wk"}
    expected = TEXT.replace("b: *pump", "b: {rate: 0.001}").replace(
        "1 yr}", "1 yr, cost: 5}\n    - {renew: [d], every: 1 wk, cost: 0}"
    )
    assert draft.holding(buttons.pressed(fields.filled(draft.document, form), form)).text == expected


@pytest.mark.parametrize(
    ("here", "there", "whole"),
    [
        (("2.0e-3", "9e-3"), ("4 h", "6 h"), True),  # neighbouring lines
        (("gates:", "  e: {rate: 1}\ngates:"), ("gates:", "  f: {rate: 1}\ngates:"), True),
        (("4 h", "6 h"), ("4 h", "6 h"), True),
        (("4 h", "6 h"), ("4 h", "7 h"), False),
        (("2.0e-3", "9e-3"), ("handbook", "checked"), False),
        # The lines would join, and give d's new key to another event.
        (("gates:", "    mttr: 1 h\ngates:"), ("gates:", "  f:\n    rate: 1\ngates:"), False),
        (("gates:", "    age: 1 h\ngates:"), ("  d:\n    rate: 3.0e-3\n", ""), False),
    ],
)
def test_merging(file, here, there, whole):
    draft, elsewhere = Draft.of([file]).retyped(TEXT.replace(*here)), TEXT.replace(*there)
    merge = saving.merged(draft, Draft.of([file], elsewhere.encode()))
    assert (merge.whole, merge.draft.text) == (whole, elsewhere.replace(*here) if whole else elsewhere)


def test_saving_keeps_line_ends_permissions_and_links(file):
    file.write_bytes(stored := codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode())
    file.chmod(0o640)
    (link := file.with_name("link.yaml")).symlink_to(file)
    assert post(link)(save="").status_code == 200
    assert file.read_bytes() == stored.replace(b"4 h", b"5 h") and file.stat().st_mode & 0o777 == 0o640
    assert link.is_symlink() and len([*file.parent.iterdir()]) == 2


def test_what_is_not_saved(file):
    send = post(file)
    assert send().status_code == send(download="model").status_code == 200
    assert "Nothing was saved" in send(save="", text=TEXT.replace("4 h", "soon")).text
    assert "read-only" in post(file, read_only=True)(save="").text
    assert "changed elsewhere" in send(save="", base="of a workbench that has ended").text
    assert file.read_text(encoding="utf-8") == TEXT
    file.unlink()
    assert "Nothing was saved" in send(save="").text and "5 h" in send(download="model").text


def test_a_dropped_table_stays_in_the_folder_and_replaces_nothing(file):
    send, rows = post(file), b"event,rate (/yr)\ne,2\n"
    assert "is not a table" in send(upload=(io.BytesIO(rows), "m.yaml")).text
    page = html.fromstring(send(upload=(io.BytesIO(rows), "../up/new.csv")).text)
    use = {"table": page.find('.//input[@name="table"]').value, "table_use": json.dumps(["events_from"])}
    (table := file.with_name("new.csv")).write_text("another's")
    assert "another file has taken this name" in send(**use, use="", save="").text
    assert table.read_text() == "another's" and file.read_text(encoding="utf-8") == TEXT
    table.unlink()
    assert send(**use, use="", save="").status_code == 200
    assert table.read_bytes() == rows and "e" in Draft.of([file]).load().nodes


def test_adding_and_removing_keep_the_model_whole(examples):
    draft = Draft.of([examples / "cooling_station.yaml"])
    for form in (
        {"add": "cause", "new_cause": "fire", "new_frequency": "0.01 /yr"},
        {"add": "event", "new_event": "seal", "new_event_rate": "1e-5"},
        {"add": "gate", "new_gate": "g", "new_kind": "at_least", "new_k": "2"}
        | {"new_inputs": "seal, valve, fuel", "new_gate_feeds": "no_backup"},
        {"remove": '["events", "seal"]'},
    ):
        draft = draft.holding(buttons.pressed(draft.document, form))
    model = draft.load().find(bndra.Model)
    assert list(model.event_tree.causes) == ["trip", "fire"] and "seal" not in model.events
    assert model.gates["g"].inputs == ("valve", "fuel") and model.gates["no_backup"].inputs[-1] == "g"


def test_a_table_becomes_the_life_data_of_an_event(tmp_path):
    text, rows = "bndra: 1\nevents: {a: {rate: 1}}\n", b"time,failed\n100,1\n300,1\n600,0\n"
    (file := tmp_path / "m.yaml").write_text(text)
    sent = post(file, text=text)(
        upload=(io.BytesIO(rows), "a.csv"), table_use='["events", "a"]', use="", save=""
    )
    assert sent.status_code == 200
    assert bndra.load(file).parameters_at(1e9)["a.rate"].expectation() == pytest.approx(2 / 1000, rel=0.01)
