"""The Network and its parts, for building a static or dynamic Bayesian network directly."""

from bndra.network.logic import Is, all_of, any_of, at_least
from bndra.network.network import Hook, Network
from bndra.network.nodes import Gate, Jump, Observations, Process, Rates, Steps, Table
from bndra.network.schedule import Schedule
from bndra.support.expressions import Parameter

__all__ = [
    "Gate",
    "Hook",
    "Is",
    "Jump",
    "Network",
    "Observations",
    "Parameter",
    "Process",
    "Rates",
    "Schedule",
    "Steps",
    "Table",
    "all_of",
    "any_of",
    "at_least",
]
