"""The probabilities, frequencies and losses of outcomes, at some times or averaged over a span.

The frequency of a sequence s is f(i) P(s | i, evidence), summed over the initiators i. Where a fault
tree gives the initiator, it is the rate at which that tree's top event occurs and meets the barriers so.
Products are taken draw by draw, and averages are those of the joint probability.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import groupby, pairwise

import numpy as np

from bndra.converters.dft.lowering import Lowered
from bndra.converters.maintenance.plans import Regime
from bndra.distributions import Distribution
from bndra.errors import InputError, TooLargeError, some, unknown
from bndra.inference import uncertainty
from bndra.inference.curves import curves
from bndra.inference.evidence import Evidence, Time, read_evidence, read_time, read_times
from bndra.inference.options import Options
from bndra.inference.query import after_initiator
from bndra.inference.question import Arrival
from bndra.network.batch import Batch
from bndra.network.initiators import InitiatingEvent, RiskModel
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Gate, Steps
from bndra.studies.measures.integration import integrate, read_span
from bndra.studies.risk.figures import Figures
from bndra.support import graphs
from bndra.support.arrays import Floats
from bndra.support.expressions import Value, names_in
from bndra.support.notes import distinct
from bndra.support.progress import progress_bar

TOTAL = "(total)"
KEYS = {"outcome": ("outcome",), "initiator": ("initiator", "outcome"), "sequence": ("sequence",)}
"""For each kind of row, the columns that name it."""
Item = tuple[str, ...]
_MANY_PARTS = 10  # from so many, progress is shown
_LOSSES = {"probability": "expected_loss", "frequency": "loss_rate"}


@dataclass(frozen=True)
class _Term:
    """One way in which an initiator ends, and the rows that it counts towards."""

    literal: Is
    outcome: str
    items: Sequence[Item]


@dataclass(frozen=True, eq=False)
class _Solved:
    """The chance of each literal, or the rate of each arrival, by (draw, time)."""

    values: Mapping[Is, Floats]
    std_errors: Mapping[Is, Floats]
    weights: Floats
    engine: str
    warnings: Sequence[str]
    seed: int | None


class Frequencies:
    """The rows of a risk study, `by` outcome, initiator or sequence. `items` name them, as `KEYS` says."""

    def __init__(self, network: Network, by: str = "outcome") -> None:
        model = network.find(RiskModel)
        if model is None or not model.initiators:
            raise InputError("the model has no event_tree section, so no frequencies or losses", "Use query.")
        if by not in KEYS:
            raise unknown("kind of row", by, KEYS)
        self.model, self.by, self.notes = model, by, list[str]()
        self._terms = {event: _terms(event, by) for event in model.initiators}
        self.network = network.extended(self._joint_gates())
        self._causes: dict[Item, dict[str, InitiatingEvent]] = defaultdict(dict)
        for event, terms in self._terms.items():
            for item in (item for term in terms for item in term.items):
                self._causes[item].setdefault(event.name, event)
        if by == "outcome":  # a probability is then that of any demand
            every = self._causes[TOTAL,]
            self._causes = {(name,): every for name in (*model.outcomes, TOTAL)}
        self._stated = all(event.frequency is not None for event in model.initiators)
        self.items = sorted(self._answerable(), key=lambda item: item[0] == TOTAL)
        self._cause = self._cause_in_time()

    def at(
        self,
        times: Time | Iterable[Time] | None = None,
        evidence: Evidence | None = None,
        *,
        as_of: Time | None = None,
        options: Options | None = None,
        progress: bool = False,
    ) -> Figures:
        """At some times, which come back sorted. Frequencies are per the network's unit of time."""
        from bndra.support.workers import spread

        options, asked = options or Options(), read_times(self.network, times)
        seen = [x.node for x in read_evidence(self.network, evidence, asked)]
        self._check_evidence(evidence, asked)
        parts, executor = self._parts(), options.executor
        solve = partial(_solve, asked, evidence, as_of)
        if len(parts) == 1:
            solved = [solve(options, (self.network, parts[0]))]
        else:
            known = self.network.as_known(None if as_of is None else read_time(self.network, as_of))
            tasks = [(_pruned(known, x, seen) if executor else known, x) for x in parts]
            with progress_bar("event trees", len(tasks), progress and len(tasks) >= _MANY_PARTS) as advance:
                solved = spread(partial(solve, replace(options, executor=None)), tasks, executor, advance)
        return self._figures(asked, solved, self._batches(asked.tolist() or [math.inf], as_of, options))

    def averaged(
        self,
        start: Time,
        horizon: Time,
        evidence: Evidence | None = None,
        *,
        as_of: Time | None = None,
        options: Options | None = None,
        accuracy: float = 1e-7,
    ) -> Figures:
        """The time averages from `start` to `horizon`, as the figures of one time."""
        options, (first, last) = options or Options(), read_span(self.network, start, horizon)
        self._check_evidence(evidence, np.zeros(0))
        pieces, shares = [], []
        for begin, end in self._steady_spans(first, last, as_of):
            average = partial(_average, self.network, begin, end, evidence, as_of, accuracy, options)
            batch = self._batches([(begin + end) / 2, end], as_of, options)[0][1]
            solved = [average(part) for part in self._parts()]
            pieces.append(self._figures(np.array([last]), solved, [(slice(None), batch)]))
            shares.append((end - begin) / (last - first))
        return Figures.mixed(pieces, shares)

    def _check_evidence(self, evidence: Evidence | None, times: Floats) -> None:
        uncertain = any(isinstance(self.network.parameters[x], Distribution) for x in self._parameters)
        seen = (x.node for x in read_evidence(self.network, evidence, times))
        if uncertain and after_initiator(self.network, seen):
            self.notes.append(
                "evidence on how a demand went also shifts any uncertain frequencies of the initiators; "
                "for the state of a barrier, give evidence on its fault tree"
            )

    def _joint_gates(self) -> Iterator[Gate]:
        """Where initiators share their nodes, a gate for each that tells how its own demands end."""
        for event, terms in self._terms.items():
            if event.chosen is not None:
                name, cases = f"(ending of {event.name})", {str(i): x for i, x in enumerate(terms)}
                self._terms[event] = [replace(x, literal=Is(name, state)) for state, x in cases.items()]
                formulas = {state: event.chosen & x.literal for state, x in cases.items()}
                yield Gate(name, formulas, ("other", *cases), hidden=True)

    def _answerable(self) -> list[Item]:
        """A row that adds up several initiators needs their frequencies."""
        items = [item for item, causes in self._causes.items() if self._stated or len(causes) == 1]
        if len(items) < len(self._causes):
            names = list(dict.fromkeys(x.name for x in self.model.initiators if x.frequency is None))
            cause = f"of several initiators, there is no frequency for {some(names)}"
            if self.by == "outcome" or not items:
                raise InputError(cause, "Give each a frequency, or ask by initiator for probabilities alone.")
            self.notes.append(f"{cause}, so there are only probabilities given each initiator")
        return items

    def _cause_in_time(self) -> Is | None:
        """The failure of a lone initiator's node, if that gives the frequency."""
        first, *others = self.model.initiators
        if others or self._stated or (name := first.occurs_with) is None or name not in self.network.dynamic:
            return None
        if any(isinstance(getattr(x, "dynamics", None), Steps) for x in self.network.ancestors([name])):
            self.notes.append(f"there are no frequencies: the initiator '{name}' changes in steps")
            return None
        if lasting := _never_restored(self.network, name):
            self.notes.append(
                f"the frequency of '{name}' decays, since it can occur only once through {some(lasting)}; "
                "give such events an mttr, or list the causes with their frequencies under initiators"
            )
        return Is(name)

    def _parts(self) -> list[list[Is]]:
        """The targets of each question. Initiators that have nodes of their own are solved apart."""
        parts: dict[object, list[Is]] = defaultdict(list)
        for event, terms in self._terms.items():
            literals = [term.literal for term in terms]
            literals += [Arrival(x, self._cause) for x in literals] if self._cause is not None else []
            parts[event if event.chosen is None else None] += (
                literals if event.chosen is None else [*literals, event.chosen]
            )
        return [part for part in parts.values() if part]

    @cached_property
    def _parameters(self) -> list[str]:
        """Those that multiply the probabilities."""
        values = [value for x in self.model.initiators for value in (x.frequency, *x.losses.values())]
        own = [name for value in values for name in names_in(value)]
        return sorted(graphs.reach(own, lambda name: names_in(self.network.parameters[name])))

    def _batches(
        self, times: Sequence[float], as_of: Time | None, options: Options
    ) -> list[tuple[slice, Batch]]:
        """For each run of the times, the draws of the parameters that `curves` makes."""
        cutoff = None if as_of is None else read_time(self.network, as_of)
        epochs = uncertainty.epochs(self.network, times, cutoff, {})
        levels = uncertainty.quantile_levels(epochs, options.draws, options.seed)
        return [(x.rows, Batch(uncertainty.draw(self.network, x, levels, {}))) for x in epochs]

    def _steady_spans(self, first: float, last: float, as_of: Time | None) -> list[tuple[float, float]]:
        """The span, cut wherever a hook changes a frequency or a loss."""
        cutoff = None if as_of is None else read_time(self.network, as_of)

        def known(time: float) -> list[object]:
            values = uncertainty.epochs(self.network, [time], cutoff, {})[0].parameters
            return [values[name] for name in self._parameters]

        records = {float(time) for hook in self.network.hooks for time in getattr(hook, "times", ())}
        pieces = pairwise([first, *sorted(x for x in records if first < x < last), last])
        runs = [list(run) for _, run in groupby(pieces, lambda piece: known(sum(piece) / 2))]
        spans = [(run[0][0], run[-1][1]) for run in runs]
        if any(known((3 * begin + end) / 4) != known((begin + end) / 2) for begin, end in spans):
            self.notes.append(
                "a hook changes a frequency or a loss all the time, and its midway value is used"
            )
        return spans

    def _figures(
        self, times: Floats, solved: Sequence[_Solved], batches: Sequence[tuple[slice, Batch]]
    ) -> Figures:
        weights, values = solved[0].weights, {key: x for part in solved for key, x in part.values.items()}
        errors = {key: x for part in solved for key, x in part.std_errors.items()}
        notes = [note for part in solved for note in part.warnings] + self.notes

        @cache
        def drawn(value: Value) -> Floats:
            found = np.empty(weights.shape)
            for rows, batch in batches:
                found[:, rows] = batch.value(value)[:, None]
            return found

        for event in self.model.initiators:
            if event.chosen is not None and not values[event.chosen].any():
                notes.append(f"'{event.name}' adds nothing: its frequency is 0, or the evidence rules it out")
        columns = self._sums(values, values, drawn, weights)
        # The terms exclude one another, so their variances add up to an upper bound.
        variances = self._sums(errors, values, drawn, weights, power=2) if errors else {}
        return Figures(
            times=times,
            columns=columns,
            weights=weights,
            std_errors={
                key: np.sqrt((weights[..., None] ** 2 * x).sum(axis=0)) for key, x in variances.items()
            },
            tolerable={name: drawn(value) for name, value in self.model.tolerable.items()},
            engine=", ".join(sorted({part.engine for part in solved})),
            warnings=distinct(notes),
            seed=next((part.seed for part in solved if part.seed is not None), None),
        )

    def _sums(
        self,
        values: Mapping[Is, Floats],
        chances: Mapping[Is, Floats],
        drawn: Callable[[Value], Floats],
        weights: Floats,
        power: int = 1,
    ) -> dict[str, Floats]:
        """By column, the sum (draw, time, item) of each term's value times its factors, to a power."""
        place = {item: index for index, item in enumerate(self.items)}
        columns: dict[str, Floats] = defaultdict(lambda: np.zeros((*drawn(0.0).shape, len(place))))
        lossy = any(event.losses for event in self.model.initiators)

        @cache
        def demands(item: Item) -> Floats:
            """The mean: a probability is the share of all demands, whichever draw they come from."""
            total = sum(drawn(x.frequency or 0.0) for x in self._causes[item].values())
            return np.asarray((weights * total).sum(axis=0))

        for event, terms in self._terms.items():
            own = drawn(event.frequency or 0.0)
            for term in (x for x in terms if x.literal in values):
                chance = values[term.literal]
                chance = chance if event.chosen is None else _ratio(chance, chances[event.chosen])
                rate = own * chance if self._stated else None
                if self._cause is not None:
                    rate = values.get(Arrival(term.literal, self._cause))
                for item in (x for x in term.items if x in place):
                    found = {
                        "probability": chance
                        if len(self._causes[item]) == 1
                        else _ratio(own * chance, demands(item))
                    }
                    found |= {} if rate is None else {"frequency": rate}
                    if lossy:
                        found |= {
                            _LOSSES[key]: x * drawn(event.losses.get(term.outcome, 0.0))
                            for key, x in found.items()
                        }
                    for key, figure in found.items():
                        columns[key][..., place[item]] += figure**power
        return dict(columns)


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(part / np.where(whole > 0, whole, 1))


def _terms(event: InitiatingEvent, by: str) -> list[_Term]:
    total = [] if event.continues else [(TOTAL,) * len(KEYS[by])]
    if by == "sequence":
        return [_Term(x.occurs, x.outcome, [(x.name,), *total]) for x in event.sequences]
    terms = []
    for outcome in dict.fromkeys(x.outcome for x in event.sequences):
        names = dict.fromkeys([outcome, *(group for group, held in event.groups.items() if outcome in held)])
        items = [(event.name, name) if by == "initiator" else (name,) for name in names]
        terms += [_Term(x, outcome, [*items, *total]) for x in event.ending_in(outcome)]
    return terms


def _never_restored(network: Network, top: str) -> list[str]:
    """The events that fail in time and are never restored, if they can hold a gate failed for good."""
    lowered = network.find(Lowered)
    if lowered is None:
        return []
    tree, work = lowered.tree, (network.find(Regime) or Regime()).work
    maintained = {name for task in work for name in task.components}
    lasting = {name: [name] for name, x in tree.events.items() if x.mttr is None and name not in maintained}
    for name in tree.order:
        gate, held = tree.gates[name], [lasting[x] for x in tree.inputs(name) if x in lasting]
        if gate.kind not in ("not", "xor") and len(held) >= (gate.k or len(gate.inputs)):
            lasting[name] = list(dict.fromkeys(x for events in held for x in events))
    return [
        x
        for x in lasting.get(top, ())
        if tree.events[x].probability is None or tree.events[x].rate is not None
    ]


def _pruned(network: Network, targets: Sequence[Is], seen: Sequence[str]) -> Network:
    """What a worker needs of a network."""
    needed = [*(x.node for x in targets), *seen, *(x.node for x in network.observations)]
    others = network.nodes.keys() - {node.name for node in network.ancestors(needed)}
    return network.changed(models=(), tops=()).extended(without=others)


def _solve(
    times: Floats,
    evidence: Evidence | None,
    as_of: Time | None,
    options: Options,
    task: tuple[Network, Sequence[Is]],
) -> _Solved:
    network, targets = task
    (literals, arrivals), notes = _by_kind(targets), []
    ask = partial(curves, network, times=times, evidence=evidence, as_of=as_of, options=options)
    try:
        found = ask([*(x.node for x in literals), *arrivals])
    except TooLargeError as error:
        if not arrivals:
            raise
        found, arrivals = ask([x.node for x in literals]), []
        notes.append(f"there are no frequencies: {error.cause}")

    def read(tables: Mapping[str | Is, Floats]) -> dict[Is, Floats]:
        chances = {x: tables[x.node] @ network.nodes[x.node].mask(x) for x in literals}
        return chances | {x: tables[x][..., 0] for x in arrivals}

    errors = {} if found.std_errors is None else read(found.std_errors)
    return _Solved(
        read(found.posteriors), errors, found.weights, found.engine, [*found.warnings, *notes], found.seed
    )


def _by_kind(targets: Sequence[Is]) -> tuple[list[Is], list[Is]]:
    """Those whose probability is asked, and those whose frequency is."""
    return [x for x in targets if not isinstance(x, Arrival)], [x for x in targets if isinstance(x, Arrival)]


def _average(
    network: Network,
    start: float,
    end: float,
    evidence: Evidence | None,
    as_of: Time | None,
    accuracy: float,
    options: Options,
    targets: Sequence[Is],
) -> _Solved:
    literals, arrivals = _by_kind(targets)
    profile = integrate(
        network,
        literals,
        end,
        evidence,
        start=start,
        as_of=as_of,
        frequencies=arrivals,
        summits=False,
        accuracy=accuracy,
        options=options,
    )
    # Records change the draws' weights with time, and only the profile's own mean allows for that.
    averages = profile.averages * _ratio(profile.average, profile.weights @ profile.averages)
    values = dict(zip([*literals, *arrivals], averages.T[..., None], strict=True))
    errors = {}
    if profile.std_error is not None:
        spread = profile.std_error / (end - start) / np.linalg.norm(profile.weights)
        errors = dict(zip(values, spread[:, None, None], strict=True))
    return _Solved(values, errors, profile.weights[:, None], profile.engine, profile.warnings, profile.seed)
