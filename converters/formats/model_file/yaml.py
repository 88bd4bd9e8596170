"""Our YAML files, with the line of every key.

libyaml parses them. Plain values are read here, by YAML 1.2's rules: `no` is a name, and `1e-5` a number.
An edit replaces only the text of what changed, so comments stay. ruamel.yaml would keep them too, but
its Python parser is 20 times slower, and its C parser refuses a colon in brackets: `{at: 2026-01-01 6:00}`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import yaml

from bndra.converters.formats.source import Source
from bndra.errors import InputError, KeyPath
from bndra.models.base import Spec
from bndra.models.model import Model
from bndra.support import files, limits, units
from bndra.support.version import FORMAT_VERSION

_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,17})")
_FLOAT = re.compile(r"[-+]?(\.\d+|(0|[1-9]\d*)(\.\d*)?)([eE][-+]?\d+)?")

_WORDS = {
    spelling: value
    for word, value in {"": None, "~": None, "null": None, "true": True, "false": False}.items()
    for spelling in (word, word.title(), word.upper())
}
_BARE = re.compile(r"[^\W\d][\w./()+-]*(?: [\w./()+-]+)*|\d[\d.e+-]* /?[A-Za-z]+")
_CURLY = re.compile(
    r"""(?<![^\s\[{,])(?:"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#.*)"""  # these stay as they are
    r"|(?:(?<=[\[{,])|(?<=[:,\[{-] )|(?<=  )|^)[\u201c\u201d\u201e\u2018\u00ab]"
    r"(?P<inner>[^\n\u201c\u201d]{1,500}?)[\u201d\u201c\u2019\u00bb](?= *(?:[,:\]}#]|$))",
    re.MULTILINE,
)
_WIDTH = 110
_GONE = object()
_Span = tuple[int, int, str]  # where it starts and ends, and what takes its place
_LOADER: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_model(file: str | Path) -> tuple[Model, Source]:
    data, source = read_document(file)
    with source.locating():
        return Model(**data), source


def read_document(file: str | Path) -> tuple[dict[str, Any], Source]:
    """The plain data of one of our YAML files."""
    source = Source(file)
    text, source.warnings = files.decode(files.read_bytes(file), file)
    with source.locating():
        rough = max(map(text.count, (",", "\n", ": ")))  # parsing so many would be slow
        limits.check(rough, limits.YAML_NODES, "values or lines")
        try:
            documents = _Reader(_straightened(text), source).documents()
        except yaml.YAMLError as error:
            raise _bad_yaml(error, text) from None
        if not (documents and isinstance(documents[0], dict) and "bndra" in documents[0]):
            raise InputError("this is not a bndra model", f"Begin it with 'bndra: {FORMAT_VERSION}'.", line=1)
    return documents[0], source


def _straightened(text: str) -> str:
    """A word processor's quotation marks as YAML's, where they enclose a whole value."""

    def straight(found: re.Match[str]) -> str:
        line = text[max(0, found.start() - 200) : found.start()].rpartition("\n")[2]
        if not found["inner"] or (line.rstrip().endswith(",") and not re.search(r"[\[{]", line)):
            return found[0]
        return "'" + found["inner"].replace("'", "''") + "'"

    return text if text.isascii() else _CURLY.sub(straight, text)


def _bad_yaml(error: yaml.YAMLError, text: str) -> InputError:
    if not isinstance(error, yaml.MarkedYAMLError) or not error.problem_mark:
        found = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, found.start()) + 1 if found else None
        return InputError(f"bad YAML: {str(error).splitlines()[0]}", line=line)
    lines, mark, start = text.split("\n"), error.problem_mark, error.context_mark
    index = min(mark.line, len(lines) - 1)
    if "nesting depth" in str(error.problem):
        return InputError(f"the nesting is past the limit of {limits.NESTING}", line=index + 1)
    remedy = ""
    if re.match(r" *\t", lines[index]):
        remedy = "Indent with spaces, not tabs."
    elif re.match(r" *\u00a0", lines[index]):
        remedy = "Indent with plain spaces, not no-break ones."
    elif start and start.line < mark.line and re.search("flow|quoted|simple key", error.context or ""):
        index, remedy = start.line, "Look for a missing bracket, quotation mark or colon."
    return InputError(f"bad YAML: {error.problem} {error.context or ''}".strip(), remedy, line=index + 1)


class _Reader:
    """Builds plain data from the parser's events. An alias shares its anchor's data, but counts in full."""

    def __init__(self, text: str, source: Source) -> None:
        self.next = _LOADER(text).get_event
        self.lines = source.lines
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # the data, its size and its depth
        self.count = self.depth = 0
        self.text = text

    def documents(self) -> list[Any]:
        found: list[Any] = []
        while not isinstance(event := self.next(), yaml.StreamEndEvent):
            if isinstance(event, yaml.NodeEvent) and (data := self.value(event, ())) is not None:
                if found:
                    line = event.start_mark.line + 1  # type: ignore[union-attr]
                    raise InputError("the file holds a second document", "Keep one model a file.", line=line)
                found.append(data)
        return found

    def value(self, event: Any, path: KeyPath) -> Any:
        line = self.lines.setdefault(path, event.start_mark.line + 1)
        kind, before, outer, size, depth = type(event), self.count, self.depth, 1, 0
        if kind is yaml.AliasEvent:
            if event.anchor not in self.anchors:
                raise InputError(f"no anchor &{event.anchor} is complete before this alias", line=line)
            data, size, depth = self.anchors[event.anchor]
        elif event.tag and not re.fullmatch(
            "!|tag:yaml.org,2002:(str|int|float|bool|null|map|seq)", event.tag
        ):
            raise InputError(
                f"the tag '{event.tag}' is not known", "Remove it, or quote the text.", line=line
            )
        self.count += size
        self.depth = len(path) + depth
        if self.depth > limits.NESTING:
            raise InputError(f"the nesting is past the limit of {limits.NESTING}", line=line)
        if self.count > limits.YAML_NODES:
            cause = f"the values, counting those of aliases, are past the limit of {limits.YAML_NODES:,}"
            raise InputError(cause, line=line)
        if kind is yaml.ScalarEvent:
            typed = event.tag[-3:] != "str" and event.tag != "!" if event.tag else not event.style
            data = _scalar(event.value) if typed else event.value
            if (data is None or isinstance(data, bool)) and event.value:
                data = self.state(event.value, path) or data
        elif kind is yaml.MappingStartEvent:
            data = self.mapping(path)
        elif kind is yaml.SequenceStartEvent:
            data = []
            while type(item := self.next()) is not yaml.SequenceEndEvent:
                data.append(self.value(item, (*path, len(data))))
        if event.anchor and kind is not yaml.AliasEvent:
            self.anchors[event.anchor] = data, self.count - before, self.depth - len(path)
        self.depth = max(self.depth, outer)
        return data

    @cached_property
    def states(self) -> dict[str, str]:
        """The states that are spelt like true, false or null."""
        listed = re.findall(r"\bstates: *(\[[^\]]{0,1000}\]|(?:\s*+- .*)+)", self.text)
        return {x.lower(): x for names in listed for x in re.findall(r"\w+", names) if x in _WORDS}

    def state(self, word: str, path: KeyPath) -> str | None:
        """True and False name states, where a node has such states and the key is no switch."""
        key = next((key for key in reversed(path) if isinstance(key, str)), None)
        if key == "states":
            return word
        return self.states[word.lower()] if word.lower() in self.states and key not in _switches() else None

    def mapping(self, path: KeyPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        merged: list[Any] = []
        while type(event := self.next()) is not yaml.MappingEndEvent:
            line = event.start_mark.line + 1
            if type(event) is not yaml.ScalarEvent:
                raise InputError("a key must be a plain name", line=line)
            key, inner = event.value, (*path, event.value)
            if key in mapping:
                first = f"It first stands on line {self.lines[inner]}."
                raise InputError(f"'{key}' is given twice", first, line=line)
            if key[:1] == "\u00a0" and not event.style:
                raise InputError("the line is indented with no-break spaces", "Use plain ones.", line=line)
            self.lines[inner] = line
            value = self.value(self.next(), inner)
            if key == "<<" and not event.style:
                merged += value if isinstance(value, list) else [value]
            else:
                mapping[key] = value
        for defaults in merged:
            if not isinstance(defaults, dict):
                raise InputError("<< takes a mapping", path=(*path, "<<"))
            mapping = defaults | mapping
        return mapping


@cache
def _switches() -> set[str]:
    """The keys that take true or false."""
    kinds = [Spec]
    for kind in kinds:
        kinds += kind.__subclasses__()
    fields = (item for kind in kinds for item in kind.model_fields.items())
    return {"when", "and", "or", "not"} | {key for key, field in fields if "bool" in str(field.annotation)}


def _scalar(text: str) -> Any:
    """Only plain decimals are numbers, so a name such as 007 or 2026-01-05 stays as it was typed."""
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(plain := text if text.isascii() else units.plain_number(text)):
        number = _Typed(plain)
    elif plain.endswith("%") and _FLOAT.fullmatch(plain[:-1].rstrip()):
        number = _TypedPercentage(Decimal(repr(float(plain[:-1]))).scaleb(-2))
    else:
        return _WORDS.get(text, text)
    number.text = text
    return number


class _Typed(float):
    """A number that keeps its spelling, in case it is a name: gate 1.10 is not gate 1.1."""

    text: str

    def __str__(self) -> str:
        return self.text


class _TypedPercentage(_Typed, units.Percentage):
    pass


def dump(document: Mapping[str, Any]) -> str:
    """Plain data as one of our files, laid out as a person would: what fits on a line stays on one."""
    sections = [
        "\n".join(_block({key: value}, "")) for key, value in {"bndra": FORMAT_VERSION, **document}.items()
    ]
    return "".join(f"\n{text}\n" if "\n" in text else f"{text}\n" for text in sections)


def edited(text: str, old: Any, new: Any) -> str:
    """The text of the data `old`, changed to hold `new`. Aliases can defeat this, so read it back."""
    text += "" if text.endswith("\n") else "\n"
    return _spliced(text, _changes(text, next(yaml.compose_all(text, _LOADER)), old, new))


def unaliased(text: str) -> Iterator[str]:
    """The text with the aliases of one anchor written out, for each anchor in turn; and then with all."""
    (reader := _Reader(text, Source(""))).documents()
    aliases: list[Any] = [x for x in yaml.parse(text, _LOADER) if isinstance(x, yaml.AliasEvent)]
    for anchors in (*({name} for name in reader.anchors), reader.anchors):
        spans = (
            (x.start_mark.index, x.end_mark.index, _flow(reader.anchors[x.anchor][0]))
            for x in aliases
            if x.anchor in anchors
        )
        yield _spliced(text, spans)


def _spliced(text: str, spans: Iterable[_Span]) -> str:
    for start, end, replacement in reversed(list(spans)):
        text = text[:start] + replacement + text[end:]
    return text


def _changes(text: str, node: Any, old: Any, new: Any) -> Iterator[_Span]:
    """The spans of a mapping's or a list's text to replace, in order."""
    if isinstance(node, yaml.MappingNode):
        entries = [
            (key, x, old.get(key.value), new.get(key.value, _GONE if key.value in old else None))
            for key, x in node.value
        ]
        written = {key.value for key, _ in node.value}
        added: Any = {key: x for key, x in new.items() if key not in written and x != old.get(key)}
        starts = [key.start_mark.index for key, _ in node.value]
    else:
        # A shorter list has lost its items where it first differs.
        same = next((i for i, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), len(new))
        aligned = [*new[:same], *[_GONE] * (len(old) - len(new)), *new[same:]]
        entries = [(None, *each) for each in zip(node.value, old, aligned, strict=False)]
        added, starts = new[len(old) :], [x.start_mark.index for x in node.value]
        starts = starts if node.flow_style else [text.rfind("-", 0, start) for start in starts]
    for place, (key, value, was, now) in enumerate(entries):
        start, line = starts[place], text.rfind("\n", 0, starts[place]) + 1
        if now is not _GONE:
            if was != now and _keeps_layout(value, was, now):
                yield from _changes(text, value, was, now)
            elif was != now:
                start = key.end_mark.index if key else value.start_mark.index
                yield start, _end(value), ": " * bool(key) + _flow(now)
        elif not (node.flow_style or text[line:start].strip()):
            yield line, text.find("\n", _end(value)) + 1, ""
        elif any(x[3] is not _GONE for x in entries[place:]):
            yield start, starts[place + 1], ""
        else:
            yield _end(entries[place - 1][1]), _end(value), ""
    if added and node.flow_style:
        yield _end(entries[-1][1]), _end(entries[-1][1]), f", {_flow(added)[1:-1]}"
    elif added:
        end, indent = text.find("\n", _end(node)) + 1, starts[0] - text.rfind("\n", 0, starts[0]) - 1
        yield end, end, "".join(f"{line}\n" for line in _block(added, " " * indent))


def _keeps_layout(node: Any, old: Any, new: Any) -> bool:
    """Whether a value is edited entry by entry, and not written anew."""
    if isinstance(node, yaml.MappingNode) and isinstance(new, dict):
        return bool(old.keys() & new.keys() or (new and not node.flow_style))
    listed = isinstance(node, yaml.SequenceNode) and isinstance(new, list)
    return listed and bool(old and new) and (len(old) > 1 or isinstance(old[0], dict))


def _end(node: Any) -> int:
    """Where a value ends, before any comments that follow it."""
    while not (isinstance(node, yaml.ScalarNode) or node.flow_style):
        node = node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1]
    return int(node.end_mark.index)


def _block(data: Any, indent: str) -> Iterator[str]:
    entries = data.items() if isinstance(data, Mapping) else ((None, item) for item in data)
    for key, value in entries:
        lead, line = f"{indent}-" if key is None else f"{indent}{_flow(str(key))}:", _flow(value)
        items = value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ()
        nested = any(isinstance(item, Mapping | list) for item in items)
        too_long = len(lead) + len(line) >= _WIDTH and (nested or isinstance(value, Mapping))
        if items and (too_long or (not indent and (nested or isinstance(value, Mapping)))):
            yield lead
            yield from _block(value, f"{indent}  ")
        else:
            yield f"{lead} {line}"


def _flow(data: Any) -> str:
    if isinstance(data, Mapping):
        return "{" + ", ".join(f"{_flow(str(key))}: {_flow(value)}" for key, value in data.items()) + "}"
    if isinstance(data, list):
        return f"[{', '.join(map(_flow, data))}]"
    if isinstance(data, str):
        if _BARE.fullmatch(data) and data not in _WORDS:
            return data
        escaped = (
            x if x.isprintable() and x not in '"\\' else _ESCAPES.get(x) or f"\\U{ord(x):08x}" for x in data
        )
        return f'"{"".join(escaped)}"'
    if isinstance(data, float):
        return repr(float(data)).removesuffix(".0")
    return "null" if data is None else str(data).lower()


_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}
