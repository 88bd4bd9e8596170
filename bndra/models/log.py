"""The plant's log. docs/maintenance.md gives the meaning of each kind of row."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field

from bndra.models.base import Name, Spec
from bndra.models.data import Data
from bndra.models.fault_tree import Names
from bndra.models.learning import column_roles


class Log(Spec):
    """A table of what was seen and done: a time or a date, an item and an event in each row."""

    data: Data
    complete: Names = Field((), description="Events whose every failure is logged, at its moment.")
    columns: Annotated[dict[Name, Name], column_roles("time", "date", "end", "item", "event")] = {}
    items: dict[Name, Name | None] = Field({}, description="The node for each of the site's tags, or null.")
    events: dict[Name, Name | None] = Field({}, description="The event for each of its words, or null.")
    unknown_items: Literal["refuse", "skip"] = Field("refuse", description="Rows on what is not modelled.")

    @classmethod
    def of(cls, value: Any) -> Any:
        """A path or a table alone stands for `{data: ...}`."""
        keyed = isinstance(value, Log) or (
            isinstance(value, dict) and not value.keys().isdisjoint(cls.model_fields)
        )
        return value if keyed or value is None else {"data": value}
