"""What a model's figures take for granted, in the words that an assessor would check."""

from __future__ import annotations

from collections.abc import Iterator

from bndra.distributions import Distribution
from bndra.models.event_tree import EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.model import Model
from bndra.models.safety_function import SafetyFunction
from bndra.network.network import Network
from bndra.report.question import Question
from bndra.report.style import moment

_GATES = {
    "spare": "A spare gate calls on its inputs in order. One on standby fails and ages at its dormancy.",
    "pand": "A priority AND fails if its inputs fail from left to right; a tie counts unless it is exclusive.",
    "por": "A priority OR fails if its first input fails first; a tie counts unless it is exclusive.",
    "seq": "The inputs of a sequence gate can fail only in the order written.",
    "mutex": "Of the inputs of a mutex, only one can fail.",
    "fdep": "The dependents of a trigger fail at once with it, in the order written.",
    "pdep": "A probabilistic dependency acts on all of its dependents or on none.",
}


def assumptions(question: Question) -> Iterator[str]:
    network = question.network
    if question.times:
        yield f"Times and rates are in the unit {network.time_unit}."
    if question.times and not question.own_times:
        yield f"No time was asked for, so the report looks as far as {moment(question.times[-1], network.time_unit)}."
    yield from _trees(network)
    if network.find(SafetyFunction):
        yield "PFDavg and PFSavg are time averages of the joint probability over the mission, not sums of parts."
        yield "Cells fail independently. The channels of a cell share only its common cause."
        yield "Detected faults are mended at a constant rate. Dangerous undetected ones last until a test finds them."
        yield (
            "The SIL here follows from the failure measure alone. A SIL claim also needs the standard's "
            "architectural constraints and systematic capability."
        )
    if (network.find(Model) or Model()).degradation:
        yield "A degrading component moves between its states as a Markov chain, and records depend on that state alone."
    if network.observations or network.hooks:
        yield (
            "Records count up to each time shown, as they were known then. Past the last, a figure is a forecast."
            if question.as_of is None
            else f"The records up to {moment(question.as_of, network.time_unit)} count at every time shown."
        )
    if question.evidence and network.dynamic:
        yield "Evidence counts at every time shown, also before it was seen."
    if network.schedules():
        yield "A figure at the time of an action is that just before the action."
    elif (network.find(FaultTree) or FaultTree()).plans and question.plan is None:
        yield "No maintenance plan is followed, except where the plans are compared."
    if network.hooks or any(isinstance(value, Distribution) for value in network.parameters.values()):
        yield "Uncertain parameters are drawn independently. A figure is their mean, and an interval runs from 5 % to 95 %."
    else:
        yield "Every parameter is taken as exactly known."


def _trees(network: Network) -> Iterator[str]:
    tree, branching = network.find(FaultTree), network.find(EventTree)
    if tree and tree.events:
        yield "Basic events fail independently, but for the gates and common causes above. A shared event counts once."
        if any(event.mttr is not None for event in tree.events.values()):
            yield "Repair starts at once and takes an exponential time, so a probability is an unavailability."
        elif network.dynamic:
            yield "Nothing is repaired unless a plan says so, and without one a probability is that of failure by then."
        kinds = {gate.kind for gate in tree.gates.values()}
        yield from (words for kind, words in _GATES.items() if kind in kinds)
    if branching:
        if not branching.initiator.occurs_with:
            yield f"Probabilities of outcomes are conditional on the initiator, {branching.initiator.label}."
        yield "A barrier that a path leaves out is not demanded on it. Barriers depend on each other only as listed."
    if not (tree and tree.events) and not branching and not network.find(SafetyFunction):
        yield "Each node depends on the rest of the network only through its parents."
