"""A JSON Schema of the model format, for completion and checks in editors."""

from __future__ import annotations

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from bndra.models.fault_tree import KINDS
from bndra.models.model import Model
from bndra.support.version import FORMAT_VERSION

Schema = dict[str, Any]


class _AsWritten(GenerateJsonSchema):
    def str_schema(self, schema: Any) -> Schema:
        return super().str_schema(schema) | {"type": ["string", "number"]}  # 101 is a name too

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def model_schema() -> Schema:
    """The keys and shapes of a model file. Units, ranges and references are checked only by loading it."""
    schema = Model.model_json_schema(schema_generator=_AsWritten)
    parts = schema["$defs"]
    gate = parts["Gate"]
    inputs = gate["properties"]["inputs"]
    gate["description"] = "A gate, such as {or: [a, b]} or {at_least: [a, b, c], k: 2}."
    gate["properties"] = dict.fromkeys(KINDS, inputs) | gate["properties"]
    del gate["required"]
    gate["oneOf"] = [*({"required": [kind]} for kind in KINDS), {"required": ["kind", "inputs"]}]
    path = {"type": "string", "description": "A CSV, TSV or xlsx file, relative to the model file."}
    options = parts["Data"] | {"required": ["file"], "description": "A file, and how to read it."}
    parts["Data"] = {"anyOf": [path, options]}
    return {
        "$schema": _AsWritten.schema_dialect,
        **schema,
        "title": f"bndra model, format {FORMAT_VERSION}",
        "required": ["bndra"],
    }
