"""Giving every number of a model a name, so that hooks and scenarios can set it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from bndra.errors import InputError, KeyPath, unknown
from bndra.network.network import Network
from bndra.support import units
from bndra.support.expressions import Parameter
from bndra.support.units import Amount, Definition, Kind


@dataclass
class Parameters:
    """Collects the parameters that a converter adds to `base`: pass on `values` and `kinds`."""

    base: Network
    values: dict[str, Definition] = field(default_factory=dict)
    kinds: dict[str, Kind] = field(default_factory=dict)

    def add(self, name: str, amount: Amount, kind: Kind, path: KeyPath = ()) -> Parameter:
        """Define a parameter. `path` leads to the amount in the model, for messages."""
        try:
            value = units.convert(amount, kind, self.base.time_unit)
        except InputError as error:
            error.path = path
            raise
        if kind is units.ANY:
            kind = replace(kind, time_power=power) if (power := units.split(amount)[2]) else kind
        elif isinstance(value, Parameter) and not (
            value.name in self.base.parameters or value.name in self.values
        ):
            raise unknown("parameter", value.name, [*self.base.parameters, *self.values], path)
        self.values[name], self.kinds[name] = value, kind
        return Parameter(name)

    def fixed(self, amount: Amount, kind: Kind, path: KeyPath = ()) -> float:
        """A number that is part of the structure, such as an interval, and so no parameter."""
        try:
            return units.fixed(amount, kind, self.base.time_unit)
        except InputError as error:
            error.path = path
            raise
