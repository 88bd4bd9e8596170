"""A dynamic network as a two-slice network of tables (a 2-TBN) that is exact at every slice.

Each process gets its transition matrix over one step, and a node that does not change keeps its state.
Scheduled actions make the steps differ, but in a cycle: a hidden clock counts through it, and
chooses the matrix.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from bndra.errors import InputError, TooLargeError, warn
from bndra.network.chain import Chain, Flow, Ticks
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate, Node, Process, Steps, Table
from bndra.network.schedule import Schedule
from bndra.network.scope import Scope
from bndra.network.tabulate import tabulate
from bndra.network.unroll import at_means, listed_states, renamed
from bndra.support import limits
from bndra.support.arrays import Floats

_UNROLL = "Give times in place of a step."
_CLOCK = 2000  # states of a clock


def two_slices(network: Network, step: float) -> Network:
    """Tables, and processes with `Steps` of this length, whose slice n is the network at n steps."""
    if network.log:
        raise InputError("a log has no two-slice form", _UNROLL)
    batch, notes = at_means(network, math.inf, (step, step))
    scope = Scope(network, network.nodes, batch)
    nodes = {new.name: new for node in scope.nodes.values() for new in _sliced(scope, node, step)}
    notes += ["the records are left out of the two-slice network"] * bool(network.observations)
    warn(notes)
    sliced = Network(nodes.values(), tops=network.tops, name=network.name, time_unit=network.time_unit)
    return tabulate(sliced).changed(warnings=(*network.warnings, *notes))


def _sliced(scope: Scope, node: Node, step: float) -> Iterator[Node]:
    name, batch, states, failed = node.name, scope.batch, node.states, node.failed
    if isinstance(node, Gate):
        cases = {state: renamed(scope, formula, str) for state, formula in node.cases.items()}
        yield Gate(name, cases, states, failed=failed, hidden=node.hidden)
        return
    if isinstance(node, Table):
        initial = batch.probabilities(node.probabilities, name)[0]
        if name in scope.network.dynamic:
            yield Table(name, states, initial, node.parents, failed=failed, hidden=node.hidden)
            return
        kept = np.broadcast_to(np.eye(len(states)), (*initial.shape, len(states)))
        steps = Steps(kept, step, node.parents)
    elif scope.has_chain(name):
        chain, states = scope.chain(name), listed_states(scope, name)
        if batch.discretised or not isinstance(chain.motion, Flow | Ticks):
            whose = min(batch.discretised, default=name)
            raise InputError(f"'{whose}' ages or depends on the time, so its slices differ", _UNROLL)
        matrices, restart = _cycle(chain, name, step)
        initial, failed = chain.initial[0], () if isinstance(node, Block) else failed
        steps = Steps(matrices[0], step)
        if len(matrices) > 1:
            yield (clock := _clock(len(matrices), restart, step))
            steps = Steps(matrices, step, previous=[clock.name, name])
    else:
        assert isinstance(node, Process) and isinstance(node.dynamics, Steps)
        if not math.isclose(node.dynamics.step, step):
            raise InputError(f"'{name}' moves in steps of {node.dynamics.step:g}", "Give that step.")
        initial = batch.probabilities(node.initial, name)[0]
        steps = Steps(batch.probabilities(node.dynamics.table, name)[0], step, node.parents, node.previous)
    yield Process(name, states, steps, initial, failed=failed, hidden=node.hidden)


def _cycle(chain: Chain, name: str, step: float) -> tuple[list[Floats], int]:
    """The matrix of each step, until they repeat, and the index of the one that then follows."""
    schedules = [schedule for schedule, _ in chain.jumps]
    schedules += [Schedule(chain.motion.step)] if isinstance(chain.motion, Ticks) else []
    lead, period = 0, 1
    for schedule in schedules:
        settled = schedule.offset + max(schedule.at, default=schedule.every or 0)
        lead = max(lead, math.ceil(settled / step) + 1)
        if schedule.every:
            ratio = Fraction(schedule.every / step).limit_denominator(10**6)
            whole = math.isclose(ratio, schedule.every / step, rel_tol=1e-13)
            period = math.lcm(period, ratio.numerator if whole else 2 * _CLOCK)
    if max(lead, period) > _CLOCK or (lead + period) * chain.size**2 > limits.NETWORK_ENTRIES:
        raise TooLargeError(
            f"the schedule of '{name}' takes too many steps of {step:g} to repeat",
            "Give a longer step that divides its period, or times in place of a step.",
        )
    matrices = [chain.matrix(count * step, (count + 1) * step)[0] for count in range(lead + period)]
    while lead and np.allclose(matrices[lead - 1], matrices[-1], rtol=1e-11, atol=0):
        lead, matrices = lead - 1, matrices[:-1]
    return matrices, lead


def _clock(size: int, restart: int, step: float) -> Process:
    name = f"clock of {size} steps" + f", back to {restart}" * bool(restart)
    following = np.eye(size)[[*range(1, size), restart]]
    return Process(name, [*map(str, range(size))], Steps(following, step), hidden=True)
