"""A network's values as a file can hold them."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from bndra.distributions import Distribution, Family
from bndra.errors import InputError
from bndra.network.batch import Batch
from bndra.network.network import Network
from bndra.support import graphs
from bndra.support.arrays import Floats
from bndra.support.expressions import Parameter, names_in

MEANS = "Give --means to put each distribution's mean in its place, or fix it with --set."


def uncertain(network: Network) -> list[str]:
    return [name for name, value in network.parameters.items() if isinstance(value, Distribution)]


@dataclass
class Amounts:
    """Fixed values become numbers. An uncertain one becomes a name, which `declared` defines."""

    network: Network
    declared: dict[str, str] = field(default_factory=dict)
    _names: dict[str, str] = field(default_factory=dict)

    @cached_property
    def batch(self) -> Batch:
        return Batch({k: v for k, v in self.network.parameters.items() if not isinstance(v, Distribution)})

    def is_fixed(self, value: Any) -> bool:
        values = self.network.parameters
        used = graphs.reach(names_in(value), lambda name: names_in(values.get(name)))
        return not any(isinstance(values.get(name), Distribution) for name in used)

    def table(self, values: Any, node: str) -> Floats:
        return self.batch.probabilities(values, node)[0, ...]

    def find(self, value: Any) -> float | str | None:
        """None for arithmetic on distributions, and for a distribution that a model file cannot name."""
        if self.is_fixed(value):
            return float(self.batch.value(value)[0])
        name = ""
        while isinstance(value, Parameter):
            name, value = value.name, self.network.parameters[value.name]
        if not isinstance(value, Family):
            return None
        if name not in self._names:
            word = re.sub(r"\W", "_", name)  # with a point it could be the name that a node gives its own
            while word in self.declared or word[0].isdigit() or word == "rest":
                word = f"_{word}"
            self._names[name], self.declared[word] = word, str(value)
        return self._names[name]

    def need(self, value: Any, owner: str) -> float | str:
        found = self.find(value)
        if found is None:
            raise InputError(f"a model file cannot express the uncertainty of '{owner}'", MEANS)
        return found
