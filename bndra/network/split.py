"""A block that comes apart into shared supports, and trains that are independent given their history."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from bndra.network.batch import Batch
from bndra.network.logic import Formula
from bndra.network.nodes import Block


@dataclass(frozen=True, eq=False)
class Split:
    """Each of the `pieces` is right on its own, since a train holds a copy of the supports that it feels.

    `feels` gives, by train and support, the labels that it feels; and `formulas` each label of the whole,
    over the pieces. A `hopeless` whole has plainly too many states to list.
    """

    pieces: Sequence[Block]
    feels: Mapping[str, Mapping[str, tuple[str, ...]]]
    formulas: Mapping[str, Formula]
    hopeless: Callable[[Batch], bool]


class Splittable(ABC):
    @property
    @abstractmethod
    def split(self) -> Split | None:
        """None if it has no shared supports."""
