"""One request to the workbench: read the form, apply its edits, ask the question, and show the page."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from markupsafe import Markup, escape
from werkzeug.datastructures import MultiDict

from bndra.errors import BndraError, BndraWarning, InputError
from bndra.inference.evidence import read_ranges
from bndra.models.fault_tree import FaultTree
from bndra.models.safety_function import TOP, SafetyFunction
from bndra.network.network import Network
from bndra.report import answers, diagrams, sections
from bndra.report.document import report
from bndra.report.page import Page, Points, render
from bndra.report.question import Question
from bndra.report.style import moment
from bndra.report.workbench import editor
from bndra.report.workbench.draft import Draft

_TABS = {"function": "Safety function", "question": "Evidence and times", "plans": "Plans", "model": "Model"}
_EVIDENCE = ("seen_node", "seen_time", "seen_state")
_SUGGESTED = 3000  # names offered as one types


@dataclass
class Visit:
    draft: Draft
    form: MultiDict[str, str]
    network: Network | None = None
    question: Question | None = None
    added: bool = field(default=False, init=False)

    def edit(self) -> None:
        """Load the model as the form leaves it."""
        if "text" in self.form and "revert" not in self.form:
            self.draft = self.draft.retyped(self.form["text"])
            self.draft = self.draft.changed(editor.edits(self.draft.document(), self.form))
            before, added = self.draft, editor.command(self.draft.document(), self.form)
            self.draft = self.draft.changed(added)
            try:
                self.network, self.added = self.draft.load(), bool(added)
            except BndraError:
                if self.form.get("add") == "plan":  # no field could mend a bad action, so it is not kept
                    self.draft = before
                    with suppress(BndraError):
                        self.network = before.load()
                if self.form.get("download") != "model":  # work in progress can always be saved
                    raise
        else:
            self.network = self.draft.load()

    def download(self) -> tuple[str, bytes] | None:
        """The name and content of the file that was asked for."""
        file = self.draft.files[0]
        if self.form.get("download") == "model":
            return file.name, self.draft.content
        if self.form.get("download") == "report":
            return f"{file.stem}.html", report(**self._asked()).html.encode()
        return None

    def answer(self) -> Page:
        page, view = Page(), self.view
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BndraWarning)  # the page lists them
            question = self.question = Question.of(**self._asked()) if view != "model" else None
            if question and view == "function":
                answers.safety_function(page, question, self._chosen("item", self._items()))
            elif question and view == "plans":
                chosen = [plan for plan in self._plans() if plan not in self._unticked()]
                sections.plans(page, question, chosen)
            elif question:
                answers.probabilities(page, question, self._chosen("kind", diagrams.kinds(question.base)))
                sections.importance(page, question)
            elif self.network:
                page.diagram("Diagram", self.network.diagram(probabilities=False))
        page.add("Warnings", Points(list(page.warnings)) if page.warnings else "")
        return page

    @property
    def tabs(self) -> dict[str, str]:
        function = TOP in self.draft.document()
        timed = not function and (self.network is None or bool(self.network.dynamic))
        has = {"function": function, "question": True, "plans": timed or bool(self._plans()), "model": True}
        return {name: title for name, title in _TABS.items() if has[name]}

    @property
    def view(self) -> str:
        tabs = self.tabs
        return next(
            x for x in (self.form.get("go"), self.form.get("view"), *tabs) if x is not None and x in tabs
        )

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
                "at_fault": tuple(map(str, error.path)) if error else (),
                "title": network.name if network else self.draft.files[0].stem,
                "file": self.draft.files[0].name,
                "draft": self.draft,
                "text": Markup(escape(self.draft.text)),  # with its line ends as they are
                "form": self.form,
                "retry": {} if self.added else self.form,
                "tabs": self.tabs,
                "view": self.view,
                "groups": list(editor.groups(self.draft.document())),
                "opened": self.form.getlist("opened"),
                "names": list(self._names()),
                "nodes": [name for name in self.form.getlist("node") if name],
                "findings": self._findings(),
                "plans": list(tree.plans) if tree else [],
                "comparable": self._plans(),
                "unticked": self._unticked(),
                "items": self._items(),
                "kinds": diagrams.kinds(network) if network else [],
                "records": bool(network and (network.hooks or network.observations)),
                "timed": network is None or bool(network.dynamic or network.hooks),
                "unit": network.time_unit if network else "",
                "horizon": moment(horizon, question.base.time_unit) if question and horizon else "",
                "end": moment(question.end, question.base.time_unit) if question and question.end else "",
            },
        )
