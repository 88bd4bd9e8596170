"""The hook that replaces the numbers of an event's law by their joint posterior."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from bndra.distributions import Distribution
from bndra.errors import BndraWarning, InputError, at, unknown, warn
from bndra.learning.hooks import Priors, source
from bndra.learning.lifetimes.estimation import cautions, read_priors
from bndra.learning.lifetimes.laws import LAWS, Law, Lives
from bndra.learning.lifetimes.posterior import Marginal, Posterior, UndeterminedError
from bndra.learning.lifetimes.records import Register, moment, read_lives
from bndra.learning.records import known
from bndra.models.fault_tree import FaultTree
from bndra.models.learning import Lifetimes
from bndra.network.network import Network
from bndra.support.arrays import Floats
from bndra.tables.dates import Calendar

Values = Mapping[str, float | Distribution]
_KEPT = 64  # posteriors


@dataclass(frozen=True, eq=False)
class LearntLife:
    """`written` holds the numbers that the event had. Such a number gives way to the data; a distribution
    is a prior; and a number that was set since is taken as known.

    `zero` is the moment of the model's time 0, where the table holds dates and the model has an origin.
    """

    event: str
    law: Law
    register: Register
    written: Values
    prior: Values
    zero: float | None
    _found: list[tuple[object, tuple[Values, list[str]]]] = field(default_factory=list)

    @cached_property
    def times(self) -> Floats:
        """A register of dates is read anew at time 0, at each later failure, and at its end."""
        lives, installed = self.register.lives, self.register.installed
        if self.zero is None or installed is None:
            return np.zeros(0)
        ends = installed + lives.time - self.zero
        return np.unique(np.maximum([0, *ends[lives.failed], ends.max()], 0))

    def posterior(self, priors: Priors, time: float, as_of: float) -> Values:
        now = {name: source(priors, f"{self.event}.{name}") for name in self.law.parameters}
        count = known(self.times, as_of)
        if (found := next((x for key, x in self._found if key == (count, now)), None)) is None:
            self._found[:] = [((count, now), found := self._learnt(now, count)), *self._found[:_KEPT]]
        changes, notes = found
        warn(f"the life of '{self.event}': {x}" for x in notes)
        return changes

    def _learnt(
        self, now: Mapping[str, tuple[str, float | Distribution]], count: int
    ) -> tuple[Values, list[str]]:
        lives, priors, notes = self._lives(count), dict(self.prior), []
        location = now[self.law.location.name][1]
        earlier = location.joint if isinstance(location, Marginal) else None
        if earlier:  # another table of the same life: the two are pooled
            lives, priors = lives + earlier.lives, {**earlier.priors, **priors}
        for name, (_, value) in now.items():
            if earlier:
                if getattr(value, "joint", None) is not earlier and value != earlier.priors.get(name):
                    raise InputError(
                        f"'{self.event}' shares its {self.law.location.name} alone with a learnt event"
                    )
            elif value != self.written[name] or (isinstance(value, Distribution) and name not in priors):
                priors[name] = value
                if isinstance(value, float):
                    notes.append(f"{name} is set to {value:g}, so the records are read as if that were known")
        try:
            joint = Posterior(self.law, lives, priors)
        except UndeterminedError as error:
            if count == len(self.times):
                raise
            return {}, [f"the event's own numbers stand while {error.cause}"]
        marginals = joint.marginals(now[self.law.slope.name][0] if self.law.slope else "")
        notes += [
            f"{x} has no mean, so its median stands for one" for x, y in marginals.items() if not y.has_mean
        ]
        changes: Values = {x: y for x, y in priors.items() if isinstance(y, float)}
        return {now[name][0]: x for name, x in {**changes, **marginals}.items()}, [*cautions(joint), *notes]

    def _lives(self, count: int) -> Lives:
        if self.zero is None or count == len(self.times):
            return self.register.lives
        return self.register.known_on(self.zero + self.times[count - 1])


def attach(spec: Lifetimes, network: Network, folder: Path) -> Network:
    with at("event"):
        law = _law_of(network, spec.event)
        written = {name: source(network.parameters, f"{spec.event}.{name}")[1] for name in law.parameters}
    register = read_lives(spec, folder, network.time_unit)
    origins = (network.find(Calendar) or Calendar()).origins
    zero = moment(origins[0][1], network.time_unit) if origins and register.installed is not None else None
    hook = LearntLife(spec.event, law, register, written, read_priors(spec, [law], network.time_unit), zero)
    notes = list(register.warnings)
    for other in (x for x in network.hooks if isinstance(x, LearntLife) and x.law is law):
        names = {source(network.parameters, f"{x.event}.{law.location.name}")[0] for x in (hook, other)}
        if len(names) == 1 and np.array_equal(other.register.lives.time, register.lives.time):
            notes.append(f"two hooks give '{names.pop()}' the records of {spec.data}, so they count twice")
    network = network.extended(warnings=notes).with_hooks(hook)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BndraWarning)  # each answer repeats them
        network.changed(hooks=tuple(x for x in network.hooks if isinstance(x, LearntLife))).parameters_at(
            math.inf
        )
    return network


def _law_of(network: Network, event: str) -> Law:
    for tree in (x for x in network.models if isinstance(x, FaultTree)):
        if event in tree.events and tree.events[event].phases > 1:
            raise InputError(f"'{event}' has phases, which lives cannot fit", "Give it a weibull life.")
    for law in LAWS.values():
        if all(f"{event}.{name}" in network.parameters for name in law.parameters):
            return law
    if event not in network.nodes:
        raise unknown("event", event, (name for name, node in network.nodes.items() if not node.hidden))
    raise InputError(f"'{event}' has no life to learn", "Give it a weibull or lognormal life, or a rate.")
