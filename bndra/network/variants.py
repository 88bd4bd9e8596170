"""Events that have a different probability in different parts of a model."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Variants:
    """By node, the event that it stands for. No event tree has two variants of one event."""

    events: Mapping[str, str]
