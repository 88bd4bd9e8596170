"""The sequences of a walked event tree, as the nodes `Initiator/Sequence`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from bndra.converters.formats.openpsa.events import curve
from bndra.converters.formats.openpsa.laws import MISSION_TIME
from bndra.converters.formats.openpsa.values import Operation, Values, call
from bndra.converters.formats.openpsa.walk import Branch
from bndra.converters.formats.sequence_logic import exclusive_sets, occurring
from bndra.errors import InputError
from bndra.models.event_tree import NOT_DEMANDED, OCCURRENCE
from bndra.network.logic import TRUE, Formula, Is, Not, all_of, any_of
from bndra.network.nodes import Gate, Node, Table
from bndra.support.expressions import Value, names_in

_COMPARED = 500  # paths, pair by pair


def sequence_nodes(
    initiator: str, branches: Sequence[Branch], values: Values, warn: Callable[[str], None]
) -> Iterator[Node]:
    ends: dict[str, list[int]] = defaultdict(list)
    for index, branch in enumerate(branches):
        if branch.sequence is not None:
            ends[f"{initiator}/{branch.sequence}"].append(index)
    if not any(branch.factors for branch in branches):
        return _from_formulas(initiator, branches, ends)
    if any(branch.formulas for branch in branches):
        raise InputError(
            f"the paths of '{initiator}' mix <collect-formula> and <collect-expression>",
            "Make each expression a basic event, and collect that.",
        )
    return _from_factors(initiator, branches, ends, values, warn)


def exclusive(branches: Sequence[Branch], ends: Collection[str]) -> bool:
    """Whether the paths into some sequences plainly exclude one another."""
    paths: list[tuple[tuple[Formula, bool], ...]] = []
    for branch in branches:
        own = [(x.inputs[0], False) if isinstance(x, Not) else (x, True) for x in branch.formulas]
        paths.append((*(() if branch.parent is None else paths[branch.parent]), *own))
    chosen = [path for path, branch in zip(paths, branches, strict=True) if branch.sequence in ends]
    return len(chosen) <= _COMPARED and len(exclusive_sets(chosen)) == 1


def _from_formulas(
    initiator: str, branches: Sequence[Branch], ends: Mapping[str, list[int]]
) -> Iterator[Node]:
    """AND along a path, with one gate for each shared beginning; OR over the paths into a sequence."""
    reached: list[Formula] = []
    for index, branch in enumerate(branches):
        reached.append(TRUE if branch.parent is None else reached[branch.parent])
        if branch.formulas:
            terms = [x for x in (reached[-1], *branch.formulas) if x is not TRUE]
            yield (gate := Gate(f"{initiator}/(branch {index})", all_of(terms), hidden=True))
            reached[-1] = Is(gate.name)
    for name, indices in ends.items():
        yield occurring(name, any_of(reached[index] for index in indices))


def _from_factors(
    initiator: str,
    branches: Sequence[Branch],
    ends: Mapping[str, list[int]],
    values: Values,
    warn: Callable[[str], None],
) -> Iterator[Node]:
    """Multiply along a path, and add over the paths into a sequence."""
    factors: list[tuple[Value, ...]] = []
    for branch in branches:
        for factor in branch.factors:
            if not (found := values.number(factor)) >= 0:
                raise InputError(f"a path of '{initiator}' collects {found:g}", "Give a probability.")
        factors.append((*(() if branch.parent is None else factors[branch.parent]), *branch.factors))
    paths = {i: call(Operation("mul"), factors[i] or (1.0,)) for indices in ends.values() for i in indices}
    total = call(Operation("add"), list(paths.values()))
    timed = MISSION_TIME.name in names_in(total)
    if not timed and values.number(total) <= 1 + 1e-10:
        yield from _exclusive(initiator, branches, ends, paths, total)
        return
    if len(ends) > 1:
        why = "depend on the mission time" if timed else "sum to more than 1"
        warn(f"the paths of '{initiator}' {why}, so evidence on one sequence says nothing of the others")
    for name, indices in ends.items():
        value = call(Operation("add"), [paths[index] for index in indices])
        if not (found := values.number(value)) <= 1 + 1e-10:
            remedy = "Leave the initiator's frequency out: results are conditional on it."
            raise InputError(f"the sequence '{name}' comes to {found:g}, which is no probability", remedy)
        if MISSION_TIME.name in names_in(value):
            yield curve(name, value, OCCURRENCE)
        else:
            yield Table(name, OCCURRENCE, [_rest(value), value], failed=OCCURRENCE[1:])


def _rest(total: Value) -> Value:
    return call(Operation("max"), [1.0 - total, 0.0])


def _exclusive(
    initiator: str,
    branches: Sequence[Branch],
    ends: Mapping[str, list[int]],
    paths: Mapping[int, Value],
    total: Value,
) -> Iterator[Node]:
    """One draw picks the path, so a sequence tells which way each functional event went."""
    draw = f"{initiator}/(path)"
    yield Table(draw, [*map(str, paths), "other"], [*paths.values(), _rest(total)], hidden=True)
    yield from (occurring(name, Is(draw, *map(str, indices))) for name, indices in ends.items())
    taken: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for index in paths:
        branch = branches[index]
        while branch.parent is not None:
            taken[branch.event][branch.state].append(str(index))
            branch = branches[branch.parent]
    short = [event.rpartition(".")[2] for event in taken]
    for (event, states), name in zip(taken.items(), short, strict=True):
        name = f"{initiator}/{name if short.count(name) == 1 else event}"
        if name not in ends and NOT_DEMANDED not in states:
            yield Gate(name, {x: Is(draw, *found) for x, found in states.items()}, [*states, NOT_DEMANDED])
