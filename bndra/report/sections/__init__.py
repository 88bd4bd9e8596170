"""The sections of a page. Each puts its questions to the studies, and words their answers.

A section is a function of the `Page` and the `Question`, in a module of its own, with a line in
`_studies` that says when it applies. See `Page` for what it can add.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

from bndra.learning.lifetimes.hook import LearntLife
from bndra.models.event_tree import EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.model import Model
from bndra.models.safety_function import SafetyFunction
from bndra.network.initiators import RiskModel
from bndra.report import diagrams
from bndra.report.answers import probabilities, safety_function
from bndra.report.page import Page
from bndra.report.question import Question
from bndra.report.sections.assessment import assessment, imported
from bndra.report.sections.availability import availability, repairable
from bndra.report.sections.diagnosis import importance
from bndra.report.sections.fault_tree import large_tree, linked_subtrees
from bndra.report.sections.fleet import fleet
from bndra.report.sections.lifetimes import life_data
from bndra.report.sections.lopa import layers_of_protection
from bndra.report.sections.maintenance import plans
from bndra.report.sections.monitoring import condition, learnt
from bndra.report.sections.risk_monitor import risk_monitor
from bndra.support.progress import stages
from bndra.templates.monitoring.records import Components

__all__ = ["fill", "importance", "plans"]


def _studies(question: Question) -> Iterator[tuple[str, Callable[[Page, Question], None]]]:
    """The studies that the model gives cause for, beside the answer."""
    network, model = question.network, question.network.find(Model) or Model()
    if network.log:
        yield "the risk monitor", risk_monitor
    if model.degradation:
        yield "the condition of the degrading components", partial(condition, names=list(model.degradation))
    for name, part in (network.find(Components) or Components({})).by_name.items():
        if part.model.monitoring and part.model.monitoring.fleet:
            yield f"the fleet of '{name}'", partial(fleet, name=name)
    if any(isinstance(hook, LearntLife) for hook in network.hooks):
        yield "the life data", life_data
    if network.hooks or (network.log and network.log.complete):
        yield "what the data have taught", learnt
    if network.find(EventTree) and (network.find(RiskModel) or RiskModel(())).tolerable:
        yield "the layers of protection", layers_of_protection
    if network.find(SafetyFunction) and not question.function:
        yield "the SIL of the safety function", partial(safety_function, under="Safety function")
    tree = network.find(FaultTree) or model
    if repairable(question):
        yield "the availability", availability
    if tree.plans or model.scenarios:
        yield "the comparison of plans", plans
    if not (question.function or imported(question)):
        yield "the ranking of events", importance


def fill(page: Page, question: Question, progress: bool = False) -> None:
    """The answer first. A study beside it that fails is left out, with a warning."""
    further = list(_studies(question))
    if large := () if imported(question) else large_tree(question):
        further.append(("the drawing of the fault tree", partial(linked_subtrees, tops=large)))
    with stages(1 + len(further), progress) as begin:
        begin("the answer")
        if question.function:
            safety_function(page, question)
        if imported(question):
            assessment(page, question)
        elif not question.function or question.own_times:
            kind = "event_tree" if large and "event_tree" in diagrams.kinds(question.base) else None
            probabilities(page, question, kind, draw=not question.function and bool(kind or not large))
        for what, study in further:
            begin(what)
            with page.attempting(what):
                study(page, question)
