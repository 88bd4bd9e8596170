"""All that a model defines, and the rules by which a name finds its definition."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from bndra.converters.formats.openpsa.documents import (
    Documents,
    Element,
    ElementError,
    attribute,
    body,
    text,
    unexpected,
)
from bndra.errors import suggest
from bndra.support import limits

EVENTS = ("gate", "basic-event", "house-event")
NAME = "bndra-name"
"""The attribute that holds a name which the format cannot spell."""

_DATA = ("basic-event", "house-event", "parameter")
_LOGIC = (*_DATA, "gate", "component", "CCF-group")
_ENDS = ("initiating-event", "initiating-event-group", "consequence", "consequence-group")
_HOLDS = {
    "opsa-mef": (*_LOGIC, *_ENDS, "fault-tree", "model-data", "event-tree", "rule"),
    "model-data": _DATA,
    "fault-tree": _LOGIC,
    "component": _LOGIC,
    "event-tree": ("functional-event", "sequence", "branch", "initial-state"),
}
_UNNAMED = ("model-data", "initial-state")
_TAGS = {
    holder: {kind if kind in _UNNAMED else f"define-{kind}": kind for kind in kinds}
    for holder, kinds in _HOLDS.items()
}
_LOCAL = ("functional-event", "branch", "initial-state")  # known only inside their event tree
_KEYS = {"name", "role", "unit", "model", "event-tree"}
_REFUSED = {
    "define-substitution": ("substitution", "Write what it stands for as gates, or remove it."),
    "define-alignment": ("alignment", "Remove it, and give each phase's house events as a model of its own."),
    "define-extern-library": ("external library", "No code is run from a model: write the expression out."),
    "define-extern-function": ("external function", "No code is run from a model: write the expression out."),
}


@dataclass(frozen=True, eq=False)
class Definition:
    """`name` is the one in the network: the full path, if it is private. `scope` is its container's path."""

    kind: str
    name: str
    element: Element
    scope: str


class Definitions:
    def __init__(self, documents: Documents) -> None:
        self.documents = documents
        self.of: dict[str, list[Definition]] = defaultdict(list)
        self.members: dict[str, list[Definition]] = {}  # of each common-cause group
        self._public: dict[tuple[str, str], Definition] = {}
        self._paths: dict[tuple[str, str], Definition] = {}
        self._names: dict[tuple[str, str], Definition] = {}

    def register(self, root: Element) -> None:
        count = sum(1 for _ in root.iter(*(f"define-{kind}" for kind in EVENTS)))
        limits.check(count, limits.NODES, "events and gates", self.documents.place(root)[0])
        pending = [(root, "opsa-mef", "", False)]
        for container, holder, scope, private in pending:
            for element in body(container):
                if element.tag in _REFUSED:
                    what, remedy = _REFUSED[element.tag]
                    raise ElementError(element, f"the {what} '{text(element)}' is not supported", remedy)
                kind = _TAGS[holder].get(element.tag)
                if kind is None:
                    raise unexpected(element, _TAGS[holder])
                if kind == "model-data":
                    pending.append((element, kind, "", False))
                    continue
                role = element.get("role", "").strip()
                if role not in ("", "public", "private"):
                    raise ElementError(element, f"unknown role '{role}'", "Write public or private.")
                hidden = role == "private" if role else private or kind in _LOCAL
                found = self._add(kind, element, scope, hidden or kind == "component")
                if kind in _HOLDS:
                    pending.append((element, kind, _joined(scope, text(element)), hidden))
                elif kind == "CCF-group":
                    members = element.findall("members/*")
                    for member in members:
                        if member.tag != "basic-event":
                            raise unexpected(member, ["basic-event"])
                    self.members[found.name] = [self._add("basic-event", x, scope, hidden) for x in members]

    def _add(self, kind: str, element: Element, scope: str, private: bool) -> Definition:
        given = kind if kind in _UNNAMED else text(element)
        path = _joined(scope, given)
        found = Definition(kind, attribute(element, NAME) or (path if private else given), element, scope)
        space = "event" if kind in EVENTS else kind
        for table, key in ((self._names, found.name), (self._paths, path), (self._public, given)):
            if table is self._public and private and scope:
                continue
            # Each initiator has sequences and functional events of its own.
            if table is self._names and kind in ("sequence", "functional-event"):
                continue
            if (first := table.setdefault((space, key), found)) is not found:
                where = "It first stands at {}:{}.".format(*self.documents.place(first.element))
                raise ElementError(element, f"the {space} '{key}' is defined twice", where)
        for key in map(str, element.keys()):
            if key not in _KEYS and not key.startswith("{"):
                self.documents.warn(element, f"the attribute {key} of '{given}' has no effect")
        self.of[kind].append(found)
        return found

    def find(self, element: Element, kinds: Sequence[str], scope: str = "", key: str = "name") -> Definition:
        """In the container first; then a plain name among public ones, or a dotted one as a full path."""
        name, space = text(element, key), "event" if kinds[0] in EVENTS else kinds[0]
        local = self._paths.get((space, f"{scope}.{name}"))
        if local and local.kind in kinds:
            return local
        other = self._public.get((space, name)) or self._paths.get((space, name))
        if other and other.kind in kinds:
            return other
        wanted = kinds[0] if len(kinds) == 1 else space
        if found := local or other:
            raise ElementError(element, f"'{name}' is a {found.kind}, not a {wanted}")
        known = [x.name for kind in kinds for x in self.of[kind]]
        private = [x for x in known if x.endswith(f".{name}")]
        near = f"Did you mean '{private[0]}'?" if private else suggest(name, known)
        remedy = near if near.startswith("Did") else "Define it, or give the file that does as well."
        raise ElementError(element, f"unknown {wanted} '{name}'", remedy)

    def local(self, kind: str, scope: str) -> Definition | None:
        """The one element of its kind that a container has."""
        return self._paths.get((kind, _joined(scope, kind)))

    def event(self, name: str) -> Definition | None:
        return self._names.get(("event", name))


def _joined(scope: str, name: str) -> str:
    return f"{scope}.{name}" if scope else name
