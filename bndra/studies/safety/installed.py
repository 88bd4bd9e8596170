"""A safety function in its network, with the records that bear on it, and its figures over the mission."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bndra.errors import InputError
from bndra.inference.evidence import Evidence, Time, read_time
from bndra.inference.options import Options
from bndra.inference.uncertainty import draw, epochs, quantile_levels
from bndra.learning.hooks import Monitored, Tested
from bndra.models.safety_function import TOP, SafetyFunction
from bndra.network.batch import Batch
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Process
from bndra.network.parameters import Parameters
from bndra.network.schedule import SAME_TIME
from bndra.studies.measures.evaluator import Evaluator
from bndra.studies.measures.integration import Profile, integrate
from bndra.studies.safety.architecture import Constraint, constraints
from bndra.support import graphs, units
from bndra.support.arrays import Floats
from bndra.support.expressions import names_in
from bndra.templates.safety.cells import CellDesign, read_cells

ALL_RECORDS = 1e300
_ACCURACY, _ACCURACY_OF_DRAWS = 1e-6, 1e-3  # bounds, which the true errors lie well within


@dataclass(frozen=True, eq=False)
class InstalledFunction:
    """A network with a safety function, and what is known of it. `parameters` are the function's own."""

    network: Network
    sif: SafetyFunction
    cells: Sequence[CellDesign]
    parameters: Sequence[str]
    evidence: Evidence | None
    as_of: float
    options: Options

    @classmethod
    def of(
        cls, network: Network, evidence: Evidence | None, as_of: Time | None, options: Options
    ) -> InstalledFunction:
        sif = network.find(SafetyFunction)
        if sif is None:
            raise InputError("the model has no safety function", "Give it a `sif` section.")
        parameters = Parameters(network)
        cells = read_cells(sif, parameters)
        cutoff = ALL_RECORDS if as_of is None else read_time(network, as_of)
        function = cls(network, sif, cells, list(parameters.values), evidence, cutoff, options)
        if not function._records_matter():
            network = network.changed(observations=())
        if not (evidence or network.observations):  # then the condition of other items has no bearing
            inputs = function.inputs(TOP)
            tests = [x for x in network.hooks if isinstance(x, Tested | Monitored)]
            apart = [x for x in tests if x.fusion.parameter not in inputs]
            network = network.changed(hooks=tuple(x for x in network.hooks if x not in apart))
        return replace(function, network=network)

    def _records_matter(self) -> bool:
        """Whether the network's observations may share a node or an uncertain parameter with the function."""
        network = self.network
        observed = network.ancestors(records.node for records in network.observations)
        shared = [network.parameters[name] for name in self.inputs(TOP).difference(self.parameters)]
        apart = set(observed).isdisjoint(network.ancestors([TOP]))
        fixed = not shared or (not network.hooks and all(isinstance(value, float) for value in shared))
        return bool(self.evidence) or not (apart and fixed)

    @property
    def mission_time(self) -> float:
        return read_time(self.network, self.sif.mission_time)

    @property
    def hours(self) -> float | None:
        """In the model's unit of time; None for a unit such as the cycle."""
        return units.HOURS.get(self.network.time_unit)

    def members(self, item: str) -> list[str]:
        return list(self.sif.subsystems if item == TOP else self.sif.subsystems.get(item, ()))

    def inputs(self, item: str) -> set[str]:
        """The parameters on which an item depends."""
        prefixes = tuple(f"{name}." for name in graphs.reach([item], self.members))
        own = [name for name in self.parameters if name.startswith(prefixes)]
        return graphs.reach(own, lambda name: names_in(self.network.parameters[name]))

    def batch(self, profile: Profile) -> Batch:
        """The parameters at the end of the mission, with the draws that a profile used."""
        known = epochs(self.network, [self.mission_time], self.as_of, {})[0].parameters
        return Batch({**known, **profile.parameters}, len(profile.weights))  # type: ignore[dict-item]

    def constraints(self) -> dict[str, Constraint]:
        """What the architecture allows each item, where no profile has drawn the parameters."""
        known = epochs(self.network, [self.mission_time], self.as_of, {})
        levels = quantile_levels(known, self.options.draws, self.options.seed)
        count = self.options.draws if levels else 1
        batch = Batch(draw(self.network, known[0], levels, {}), count)
        return constraints(self.sif, self.cells, batch, np.full(count, 1 / count))

    def profile(self, measures: Sequence[Is], counted: Sequence[Is], band: int = 0) -> Profile:
        certain = all(isinstance(x, float) or names_in(x) for x in self.network.parameters.values())
        return integrate(
            self.network,
            measures,
            self.mission_time,
            self.evidence,
            as_of=self.as_of,
            frequencies=counted,
            band=band,
            summits=False,
            accuracy=_ACCURACY if certain and not self.network.hooks else _ACCURACY_OF_DRAWS,
            options=self.options,
        )

    def frequencies(self, profile: Profile, counted: Sequence[Is]) -> Floats:
        """Frequencies (draw, literal) per hour, or else per unit: in operation, and caused by tests."""
        counts = profile.integrals[:, -len(counted) :] + self._at_tests(counted)
        return np.asarray(counts / self.mission_time / (self.hours or 1))

    def _at_tests(self, counted: Sequence[Is]) -> Floats:
        # A planned bypass is no failure, so here the channels stay in service.
        names = [f"{channel}.bypass" for cell in self.cells for channel in cell.channels]
        switches = [x for x in map(self.network.nodes.get, names) if isinstance(x, Process)]
        idle = [Process(x.name, x.states, x.dynamics, hidden=True) for x in switches]
        network, horizon = self.network.with_nodes(idle, replace=True), self.mission_time
        jumps = [jump for x in network.ancestors([TOP]) if isinstance(x, Process) for jump in x.jumps]
        times = np.concatenate([[], *(jump.schedule.before(horizon) for jump in jumps)])
        if network.log:  # nor is a logged outage, which begins at an instant before its row
            rows = np.array([*(entry.time for entry in network.log.entries), np.inf])
            times = times[rows[np.searchsorted(rows, times * (1 + SAME_TIME))] > times * (1 + 1e-9)]
        evaluator = Evaluator(network, (), counted, self.evidence, self.as_of, 0.0, horizon)
        return evaluator.at_instants("actions", times, self.options)[1]
