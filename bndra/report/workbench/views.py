"""One request to the workbench, once its edits are made: ask the question, and show the page."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup, escape
from werkzeug.datastructures import MultiDict

from bndra.errors import BndraError, BndraWarning, InputError
from bndra.inference.evidence import read_ranges
from bndra.models.fault_tree import KINDS, FaultTree
from bndra.models.safety_function import TOP, SafetyFunction
from bndra.network.network import Network
from bndra.report import answers, diagrams, sections
from bndra.report.document import report
from bndra.report.page import Page, Points, render
from bndra.report.question import Question
from bndra.report.sections.lopa import layers_of_protection
from bndra.report.sections.tables_read import tables_read
from bndra.report.style import moment
from bndra.report.workbench import dropped, fields, outages
from bndra.report.workbench.draft import Draft
from bndra.report.workbench.editing import Editing

_TABS = {
    "question": "Evidence and times",
    "events": "Events",
    "lopa": "LOPA",
    "function": "Safety function",
    "plans": "Plans",
    "outage": "Outages",
    "tables": "Tables",
    "model": "Model",
}
_FORMS = {
    "function": ["function"],
    "events": ["events", "gates", "parameters"],
    "lopa": ["causes", "layers", "tolerable"],
    "plans": ["actions"],
    "tables": ["records"],
}
_LISTED, _SOLVED = 40, 500
_EVIDENCE = ("seen_node", "seen_time", "seen_state")
_SUGGESTED = 3000  # names offered as one types


@dataclass
class Visit:
    editing: Editing
    question: Question | None = None

    @property
    def draft(self) -> Draft:
        return self.editing.draft

    @property
    def form(self) -> MultiDict[str, str]:
        return self.editing.form

    @property
    def network(self) -> Network | None:
        return self.editing.network

    def download(self) -> tuple[str, bytes] | None:
        """The name and content of the file that was asked for."""
        file = self.draft.files[0]
        if self.form.get("download") == "model":
            return file.name, self.draft.content
        if self.form.get("download") == "report":
            return f"{file.stem}.html", report(**self._asked()).html.encode()
        return None

    def answer(self) -> Page:
        page, view, network = Page(), self.view, self.network
        assert network is not None
        page.warn(network.warnings)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BndraWarning)  # the page lists them
            # A large plant is not solved again at each edit of an event.
            if view == "model" or (view == "events" and len(network.nodes) > _SOLVED):
                page.diagram("Diagram", network.diagram(probabilities=False))
            elif view == "tables":
                self._tables(page)
            else:
                self.question = Question.of(**self._asked())
                self._study(page, self.question)
        page.add("Warnings", Points(list(page.warnings)) if page.warnings else "")
        return page

    def _study(self, page: Page, question: Question) -> None:
        view, kinds = self.view, diagrams.kinds(question.base)
        kind = self._chosen("kind", kinds)
        if view == "function":
            answers.safety_function(page, question, self._chosen("item", self._items()))
        elif view == "plans":
            sections.plans(page, question, [plan for plan in self._plans() if plan not in self._unticked()])
        elif view == "outage":
            outcome = self._chosen("outcome", outages.outcomes(question.base))
            outages.section(page, question, self._marks(), outcome, self._limit(), kind)
        elif view == "lopa" and "tolerable" in self.draft.document:
            layers_of_protection(page, question)
            page.sections = {"Verdict": [*page.verdicts], **page.sections}
        else:
            own = "fault_tree" if view == "events" and "fault_tree" in kinds else kind
            answers.probabilities(page, question, own)
            if view == "question":
                sections.importance(page, question)

    def _tables(self, page: Page) -> None:
        """The last table dropped in, until the model uses it; and those that the model read."""
        read, name = self.network.tables_read if self.network else (), self.editing.last_table
        if name and not any(x.file and x.file.name == name for x in read):
            dropped.preview(page, self.draft, name, self.form)
        tables_read(page, read)

    def remains(self) -> Page | None:
        """What can still be shown after an error: a table that the model refuses is worth a look."""
        if self.view != "tables":
            return None
        with suppress(BndraError), self.draft.opened():
            self._tables(page := Page())
            return page
        return None

    @property
    def tabs(self) -> dict[str, str]:
        data = self.draft.document
        timed = (TOP not in data or "events" in data) and (self.network is None or bool(self.network.dynamic))
        has = {
            "function": TOP in data,
            "lopa": fields.TREE in data,
            "events": bool(data),
            "plans": timed or bool(self._plans()),
        }
        return {name: title for name, title in _TABS.items() if has.get(name, True)}

    @property
    def view(self) -> str:
        tabs, data = self.tabs, self.draft.document
        own = "lopa" if "tolerable" in data else "function" if TOP in data else "question"
        asked = (self.form.get("go"), self.form.get("view"), own, "model")
        return next(x for x in asked if x is not None and x in tabs)

    def _marks(self) -> dict[str, str]:
        rows = zip(self.form.getlist("mark_item"), self.form.getlist("mark_state"), strict=False)
        return {name: mark for name, mark in rows if name and mark in outages.MARKS}

    def _limit(self) -> float:
        limit = fields.typed(self.form.get("limit", ""))
        if limit is not None and type(limit) not in (int, float):
            raise InputError(f"the limit is '{self.form['limit']}'", "Give a number, such as 1e-6.")
        return outages.LIMIT if limit is None else float(limit)

    def _groups(self, error: BndraError | None) -> dict[str, Any]:
        """The forms of the tab. Of many events and gates, those sought, and any that is at fault."""
        found = {name: list(fields.FORMS[name](self.draft.document)) for name in _FORMS.get(self.view, ())}
        sought, fault, more = self.form.get("find", "").strip().casefold(), error and error.path[:2], 0
        for name in found.keys() & {"events", "gates"}:
            matching = [x for x in found[name] if sought in x.title.casefold() or x.path == fault]
            found[name] = [x for place, x in enumerate(matching) if place < _LISTED or x.path == fault]
            more += len(matching) - len(found[name])
        return {"groups": {name: found.get(name, []) for name in fields.FORMS}, "unlisted": more}

    def _plans(self) -> list[str]:
        tree = self.network and self.network.find(FaultTree)
        return list(dict.fromkeys(["none", *tree.plans])) if tree and tree.plans else []

    def _unticked(self) -> set[str]:
        """A form sends only the boxes that are ticked, so it also lists those that it offered."""
        return set(self.form.getlist("offered")) - set(self.form.getlist("compare"))

    def _items(self) -> list[str]:
        function = self.network and self.network.find(SafetyFunction)
        return (
            [TOP, *(x for name, cells in function.subsystems.items() for x in (name, *cells))]
            if function
            else []
        )

    def _chosen(self, key: str, choices: list[str]) -> str | None:
        """An edit may have taken away what a list had chosen."""
        return self.form[key] if self.form.get(key) in choices else None

    def _findings(self) -> list[tuple[str, ...]]:
        return [row for row in zip(*map(self.form.getlist, _EVIDENCE), strict=False) if row[0]]

    def _whole(self, key: str, what: str) -> int | None:
        text = self.form.get(key, "").strip()
        if text and not (text.isascii() and text.isdigit() and len(text) < 16):
            raise InputError(f"{what} is '{text}'", "Give a whole number.")
        return int(text) if text else None

    def _asked(self) -> dict[str, Any]:
        assert self.network is not None
        evidence: dict[Any, str] = {}
        for node, time, state in self._findings():
            key = (node, time.strip()) if time.strip() else node
            if evidence.setdefault(key, state) != state:
                raise InputError(f"the evidence on {node} is given twice, differently", "Keep one.")
        times = [text for text in self.form.get("times", "").split(";") if text.strip()]
        numbers = {
            "draws": self._whole("samples", "the number of draws"),
            "seed": self._whole("seed", "the seed"),
        }
        tree = self.network.find(FaultTree) or FaultTree()
        return {
            "network": self.network,
            "nodes": [name for name in self.form.getlist("node") if name],
            "times": read_ranges(self.network, times),
            "evidence": evidence,
            "plan": self._chosen("plan", list(tree.plans)),
            "as_of": self.form.get("as_of", "").strip() or None,
            "depth": self._whole("depth", "the depth"),
        } | {key: value for key, value in numbers.items() if value is not None}

    def _names(self) -> Iterator[tuple[str, str, bool]]:
        """Each node, its states as JSON, and whether it changes with time."""
        if network := self.network:
            shown = [node for node in network.nodes.values() if not node.hidden]
            for node in shown[-_SUGGESTED:]:
                yield node.name, json.dumps(list(node.states)), node.name in network.dynamic

    def html(self, page: Page | None = None, error: BndraError | None = None) -> str:
        network, question = self.network, self.question
        tree = network and network.find(FaultTree)
        horizon = question and question.span[1]
        return render(
            "workbench.html",
            {
                "page": page,
                "error": error,
                "message": str(error).removeprefix(f"{self.draft.folder}{os.sep}"),
                "at_fault": error.path if error and not self.editing.undone else (),
                "title": network.name if network else self.draft.files[0].stem,
                "file": self.draft.files[0].name,
                "draft": self.draft,
                "text": Markup(escape(self.draft.text)),  # with its line ends as they are
                "form": self.form,
                "retry": self.form if self.editing.undone or error else {},
                "editing": self.editing,
                "tabs": self.tabs,
                "view": self.view,
                **self._groups(error),
                "hints": fields.HINTS,
                "gate_kinds": KINDS,
                "gate_names": fields.keys(self.draft.document, "gates"),
                "marks": self._marks(),
                "mark_words": outages.MARKS,
                "outcomes": outages.outcomes(network) if network else [],
                "uses": dropped.uses(self.draft.document) if self.view == "tables" else {},
                "suffixes": ",".join(dropped.SUFFIXES),
                "opened": self.form.getlist("opened"),
                "names": list(self._names()),
                "nodes": [name for name in self.form.getlist("node") if name],
                "findings": self._findings(),
                "plans": list(tree.plans) if tree else [],
                "comparable": self._plans(),
                "unticked": self._unticked(),
                "items": self._items(),
                "kinds": diagrams.kinds(network) if network else [],
                "records": bool(network and (network.hooks or network.observations or network.log)),
                "timed": network is None or bool(network.dynamic or network.hooks),
                "unit": network.time_unit if network else "",
                "horizon": moment(horizon, question.base.time_unit) if question and horizon else "",
                "end": moment(question.end, question.base.time_unit) if question and question.end else "",
            },
        )
