"""One JSInp file, checked: an initiator, some of its sequences, and their fault trees with flags applied."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

from bndra.converters.formats import json_file
from bndra.errors import InputError
from bndra.support import graphs

T = TypeVar("T")
_KINDS = {dict: "an object", list: "a list", str: "text", int: "a whole number"}
_VOTE = re.compile(r"([0-9]{1,6})/([0-9]{1,6})")
_TREE, _MARK, _SUCCESS = (1 << 17) - 1, 1 << 18, 1 << 31  # the bits of a branch
_AGAIN = "Export the file from SAPHIRE again."


class BasicEvent(NamedTuple):
    name: str
    value: float
    house: bool


class Vote(NamedTuple):
    """Failed when at least k inputs are. Inputs are ids, and those of gates hold within one tree."""

    k: int
    gates: list[int]
    events: list[int]
    negated: list[int]


@dataclass(frozen=True, eq=False)
class SystemTree:
    """`gates` come after their inputs. With none, `top` is the id of the event that the tree stands for."""

    name: str
    top: int
    gates: dict[int, Vote]
    events: list[int]


Checked: TypeAlias = dict[str, list[tuple[Any, SystemTree]]]
"""By name, the trees of earlier files and their JSON. Most files repeat most trees."""


@dataclass(frozen=True)
class SolverInput:
    """`sequences` has, by id, the branches: the id of a tree, and whether it fails."""

    name: str
    initiator: BasicEvent
    events: dict[int, BasicEvent]
    trees: dict[int, SystemTree]
    sequences: dict[int, list[tuple[int, bool]]]

    @classmethod
    def of(cls, document: json_file.Document, checked: Checked) -> SolverInput:
        root = _field(document.keys, json_file.SAPHIRE, dict, "the file")
        header = _field(_field(root, "header", dict, "the file"), "eventtree", dict, "the header")
        events = _by_id("event", [_event(x) for x in _field(root, "eventlist", list, "the file")])
        listed = _field(root, "sysgatelist", list, "the file")
        names = {_id(x, "id", "a fault tree"): _name(x, "a fault tree") for x in listed}
        listed = _field(root, "faulttreelist", list, "the file")
        trees = _by_id("fault tree", [_tree(x, names, events, checked) for x in listed])
        initiator = _id(header, "initevent", "the header")
        listed = _field(root, "sequencelist", list, "the file")
        sequences = _by_id("sequence", [_sequence(x, initiator, trees) for x in listed])
        _check_known([initiator], events, "event", "the header")
        if not sequences:
            raise InputError(
                "the file has no sequences", "Link the event tree in SAPHIRE, and export it again."
            )
        return cls(_name(header, "the event tree"), events[initiator], events, trees, sequences)


def _field(holder: Any, key: str, kind: type[T], owner: str) -> T:
    value = holder.get(key) if isinstance(holder, dict) else None
    if value is None:
        raise InputError(f"{owner} has no '{key}'", _AGAIN)
    if type(value) is not kind:
        raise InputError(f"'{key}' of {owner} is {value!r:.40}, not {_KINDS[kind]}", _AGAIN)
    return value


def _id(holder: Any, key: str, owner: str) -> int:
    """An id is text in some places, and a number in others."""
    value = holder.get(key) if isinstance(holder, dict) else None
    if isinstance(value, str) and re.fullmatch(r" *[0-9]{1,18} *", value):
        return int(value)
    return _field(holder, key, int, owner)


def _name(holder: Any, owner: str) -> str:
    if name := _field(holder, "name", str, owner).strip():
        return name
    raise InputError(f"{owner} has an empty name", _AGAIN)


def _by_id(what: str, pairs: list[tuple[int, T]]) -> dict[int, T]:
    found: dict[int, T] = {}
    for key, value in pairs:
        if found.setdefault(key, value) is not value:
            raise InputError(f"the {what} {key} is defined twice", "Keep one.")
    return found


def _check_known(ids: list[Any], known: dict[int, Any], what: str, user: str) -> None:
    for key in ids:
        if type(key) is not int or key not in known:
            raise InputError(f"{user} uses the {what} {key!r:.40}, which is not in the file", _AGAIN)


def _event(entry: Any) -> tuple[int, BasicEvent]:
    name, value = _name(entry, "an event"), entry.get("value")
    house = entry.get("calctype") in ("T", "F")
    if type(value) not in (int, float) or not 0 <= value < 1e100:
        raise InputError(f"the value of '{name}' is {value!r:.40}", "Give a number of 0 or more.")
    if house and value != (entry["calctype"] == "T"):
        raise InputError(
            f"the house event '{name}' is {entry['calctype']}, yet its value is {value:g}", _AGAIN
        )
    return _id(entry, "id", f"'{name}'"), BasicEvent(name, float(value), house)


def _tree(
    entry: Any, names: dict[int, str], events: dict[int, BasicEvent], checked: Checked
) -> tuple[int, SystemTree]:
    header = _field(entry, "ftheader", dict, "a fault tree")
    key = _id(header, "ftid", "a fault tree")
    name = names.get(key, f"fault tree {key}")
    earlier = checked.setdefault(name, [])
    if (tree := next((x for written, x in earlier if written == entry), None)) is None:
        earlier.append((entry, tree := _new_tree(entry, header, name)))
    _check_known(tree.events, events, "event", f"'{name}'")
    return key, tree


def _new_tree(entry: Any, header: Any, name: str) -> SystemTree:
    owner = f"'{name}'"
    if not entry.get("gatelist"):
        return SystemTree(name, top := _id(header, "evid", owner), {}, [top])
    listed = [_gate(x, f"a gate of {owner}") for x in _field(entry, "gatelist", list, owner)]
    gates, top = _by_id(f"gate, in {owner},", listed), _id(header, "gtid", owner)
    _check_known([top, *(x for gate in gates.values() for x in gate.gates)], gates, "gate", owner)
    try:
        order = graphs.inputs_first({str(key): [*map(str, x.gates)] for key, x in gates.items()})
    except InputError as error:
        raise InputError(f"among the gates of {owner}, {error.cause}", error.remedy) from None
    events = [x for gate in gates.values() for x in gate.events + gate.negated]
    return SystemTree(name, top, {key: gates[key] for key in map(int, order)}, events)


def _gate(entry: Any, owner: str) -> tuple[int, Vote]:
    key, kind = _id(entry, "gateid", owner), _field(entry, "gatetype", str, owner).lower()
    gates, events, negated = (
        _field(entry, x, list, owner) if x in entry else []
        for x in ("gateinput", "eventinput", "compeventinput")
    )
    count = len(gates) + len(events) + len(negated)
    if not count or entry.get("numinputs", count) != count:
        raise InputError(
            f"{owner}, {key}, lists {count} inputs and states {entry.get('numinputs')!r:.40}", _AGAIN
        )
    if kind in ("and", "or"):
        return key, Vote(1 if kind == "or" else count, gates, events, negated)
    if not ((vote := _VOTE.fullmatch(kind)) and 0 < int(vote[1]) <= int(vote[2]) == count):
        raise InputError(f"{owner}, {key}, has the type '{kind:.40}'", f"Give and, or, or K/{count}.")
    return key, Vote(int(vote[1]), gates, events, negated)


def _sequence(entry: Any, initiator: int, trees: dict[int, SystemTree]) -> tuple[int, list[tuple[int, bool]]]:
    key = _id(entry, "seqid", "a sequence")
    owner = f"the sequence {key}"
    if "initid" in entry and _id(entry, "initid", owner) != initiator:
        raise InputError(f"{owner} has another initiator than the header", _AGAIN)
    branches = []
    for code in _field(entry, "logiclist", list, owner):
        if (
            type(code) is not int
            or code not in range(-_SUCCESS, 2 * _SUCCESS)
            or code & _SUCCESS - 1 & ~_TREE != _MARK
        ):
            raise InputError(f"{owner} has the branch {code!r:.40}, which is no fault tree", _AGAIN)
        branches.append((code & _TREE, not code & _SUCCESS))
    _check_known([tree for tree, _ in branches], trees, "fault tree", owner)
    return key, branches
