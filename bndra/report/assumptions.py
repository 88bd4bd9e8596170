"""What a model's figures take for granted, in the words that an assessor would check."""

from __future__ import annotations

from collections.abc import Iterator

from bndra.distributions import Distribution
from bndra.models.event_tree import EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.safety_function import TABLE_D5, SafetyFunction, Vote
from bndra.report.question import Question
from bndra.report.style import moment
from bndra.studies.safety.result import CAVEAT
from bndra.templates.monitoring.records import Components

_GATES = {
    "spare": "A spare gate calls on its inputs in order. One on standby fails and ages at its dormancy.",
    "pand": "A priority AND fails if its inputs fail in order. A tie counts unless it is exclusive.",
    "por": "A priority OR fails if its first input fails first. A tie counts unless it is exclusive.",
    "seq": "The inputs of a sequence gate can fail only in the order written.",
    "mutex": "Of the inputs of a mutex, only one can fail.",
    "fdep": "The dependents of a trigger fail at once with it, in the order written.",
    "pdep": "A probabilistic dependency acts on all of its dependents or on none.",
}


def _plain_betas(function: SafetyFunction) -> Iterator[str]:
    """Where a beta is taken as written, though the standard would raise it for the vote."""
    for name, cell in (pair for cells in function.subsystems.values() for pair in cells.items()):
        vote = Vote.parse(cell.architecture or function.defaults.architecture or "1oo1")
        factor = TABLE_D5.get((vote.needed, vote.size), 1.0)
        for key in ("beta", "beta_d") if factor > 1 else ():
            layer = cell if cell.gives((key, f"{key}_int")) else function.defaults
            if getattr(layer, key):
                yield (
                    f"The {key} of {name} is used as written. For {vote}, table D.5 of IEC 61508-6 would "
                    f"multiply it by {factor:g}; {key}_int does that."
                )


def assumptions(question: Question) -> list[str]:
    network = question.network
    tree = network.find(FaultTree) or FaultTree()
    branching, function = network.find(EventTree), network.find(SafetyFunction)
    kinds = {gate.kind for gate in tree.gates.values()}
    repaired = [event.mttr is not None for event in tree.events.values()]
    wear = [x.model.wear for x in (network.find(Components) or Components({})).by_name.values()]
    hidden = any(event.hidden for event in tree.events.values())
    waits = hidden or tree.crews or tree.parts or tree.inspections
    records = bool(network.observations or network.hooks)
    uncertain = network.hooks or any(isinstance(x, Distribution) for x in network.parameters.values())
    end, as_of = (moment(time or 0, network.time_unit) for time in (question.end, question.as_of))
    holds: dict[str, object] = {
        f"A time or a rate that is shown without a unit is in {network.time_unit}.": question.times,
        f"No time was asked for, so the answer is for {end}.": (
            question.times and not question.own_times and not function
        ),
        f"Basic events fail independently, but for the gates{', shared repairs' * bool(waits)} and common "
        "causes above. "
        "A shared event counts once.": tree.events,
        f"The repair of an event with an MTTR starts {'once it can' if waits else 'at once'} and takes an "
        "exponential time. A probability is an unavailability.": any(repaired),
        "A known failure gets its part, and then waits for its crew. Both queues are first come, first "
        "served, and lead times are exponential.": tree.crews or tree.parts,
        "A hidden failure is known only once a test finds it, or a spare gate calls on the event.": hidden,
        "A failed event with no MTTR stays failed, unless a plan renews it.": (
            network.dynamic and not all(repaired)
        ),
        **{words: kind in kinds for kind, words in _GATES.items()},
        "The probabilities of outcomes are conditional on the initiator.": (
            branching and not branching.initiator.occurs_with
        ),
        "Demands come one at a time, each from one initiator, and their frequencies add up.": (
            branching and len(branching.initiators) > 1
        ),
        "A barrier off the path is not demanded. Barriers depend on others only as listed.": branching,
        "Each node depends on earlier ones only through its parents.": not (
            tree.events or branching or function
        ),
        "PFDavg and PFSavg are time averages of the joint probability, not sums of the parts.": function,
        "Cells fail independently. The channels of a cell share only its common cause.": function,
        "Known faults are repaired at a constant rate. Dangerous undetected ones wait for a test.": function,
        **dict.fromkeys(_plain_betas(function) if function else (), True),
        CAVEAT: function,
        "A parameter that is learnt from data is listed under Inputs with its prior.": network.hooks,
        "Wear is a Markov chain, and a record depends only on the state at its time.": None in wear,
        "A unit wears as the fitted ones did, and has not failed while it reports.": any(wear),
        "Records count up to each time shown, as known then. Past the last, a figure is a forecast.": (
            records and question.as_of is None and (question.own_times or not question.function)
        ),
        "The whole mission is judged on all the records.": records
        and question.as_of is None
        and question.function,
        f"The records up to {as_of} count at every time shown.": records and question.as_of is not None,
        "Evidence counts at every time shown, also before it was seen.": question.evidence
        and network.dynamic,
        "A figure at the time of a test or an action is that just before it.": tree.plans
        or any(getattr(node, "jumps", ()) for node in network.nodes.values()),
        "No maintenance plan is followed, except where the plans are compared.": question.unplanned,
        "Uncertain parameters are drawn independently, unless they are learnt together. "
        "A figure is the mean over them, and an interval "
        "runs from 5 % to 95 %.": uncertain,
        "Every parameter is taken as exactly known.": not uncertain,
    }
    return [sentence for sentence, applies in holds.items() if applies]
