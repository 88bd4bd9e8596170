"""Reading model files: YAML 1.2, with the line of every key."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from bndra import files, limits
from bndra.converters.formats.source import Source
from bndra.errors import InputError, KeyPath
from bndra.models.model import Model
from bndra.version import FORMAT_VERSION

_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,17})")
_FLOAT = re.compile(r"[-+]?(\.\d+|(0|[1-9]\d*)(\.\d*)?)([eE][-+]?\d+)?")


def read_model(file: str | Path) -> tuple[Model, Source]:
    data, source = read_document(file)
    with source.locating():
        return Model(**data), source


def read_document(file: str | Path) -> tuple[dict[str, Any], Source]:
    """The plain data of one of our YAML files."""
    source = Source(file)
    with source.locating():
        try:
            root = YAML(typ="safe", pure=True).compose(files.read_text(file))
        except MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            raise InputError(
                f"bad YAML: {error.problem or error.context}", line=mark and mark.line + 1
            ) from None
        except YAMLError as error:
            raise InputError(f"bad YAML: {str(error).splitlines()[0]}") from None
        except RecursionError:
            raise InputError(f"the nesting is past the limit of {limits.NESTING}") from None
        data = _plain(root, (), source) if isinstance(root, MappingNode) else {}
        if "bndra" not in data:
            raise InputError("this is not a bndra model", f"Begin it with 'bndra: {FORMAT_VERSION}'.", line=1)
    return data, source


def _plain(node: Node, path: KeyPath, source: Source) -> Any:
    line = source.lines.setdefault(path, node.start_mark.line + 1)
    if len(path) > limits.NESTING:
        raise InputError(f"the nesting is past the limit of {limits.NESTING}", line=line)
    limits.check(len(source.lines), limits.YAML_NODES, "values, counting those of aliases")
    if isinstance(node, SequenceNode):
        return [_plain(item, (*path, index), source) for index, item in enumerate(node.value)]
    if not isinstance(node, MappingNode):
        return _scalar(node)
    mapping: dict[str, Any] = {}
    for key, value in node.value:
        if not isinstance(key, ScalarNode):
            raise InputError("a key must be a plain name", line=key.start_mark.line + 1)
        if key.value in mapping:
            first = f"It first stands on line {source.lines[*path, key.value]}."
            raise InputError(f"'{key.value}' is given twice", first, line=key.start_mark.line + 1)
        source.lines[*path, key.value] = key.start_mark.line + 1
        mapping[key.value] = _plain(value, (*path, key.value), source)
    merged = mapping.pop("<<", [])
    for defaults in merged if isinstance(merged, list) else [merged]:
        if not isinstance(defaults, dict):
            raise InputError("<< takes a mapping", path=(*path, "<<"))
        mapping = defaults | mapping
    return mapping


def _scalar(node: Node) -> Any:
    """Only plain decimals are numbers, so a name such as 007 or 2026-01-05 stays as it was typed."""
    kind, text = str(node.tag).rpartition(":")[2], node.value
    if kind in ("int", "float") and _FLOAT.fullmatch(text):
        return int(text) if _INTEGER.fullmatch(text) else float(text)
    return None if kind == "null" else text.lower() == "true" if kind == "bool" else text
