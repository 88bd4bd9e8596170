"""Attaching hooks to a network, from a model's `learn` section or from Python."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from bndra.distributions import Beta, Distribution
from bndra.errors import InputError, at, warn
from bndra.learning.barriers import condition, dirichlet, sequences
from bndra.learning.hooks import Hierarchical, Monitored, Tallies, Tested, source
from bndra.learning.rates import unit_posteriors
from bndra.learning.rates.conjugate import BINOMIAL, POISSON
from bndra.learning.records import NEW_UNIT, read_counts
from bndra.learning.table_entries import with_entry
from bndra.models.data import dated
from bndra.models.learning import (
    Entry,
    FailureCounts,
    Lifetimes,
    ParticleFilter,
    PseudoTests,
    SequenceCounts,
    TableRecords,
)
from bndra.models.model import Model
from bndra.network.calendar import with_origins
from bndra.network.network import Hook, Network
from bndra.support import units
from bndra.support.units import Amount
from bndra.tables.account import keeping_tables

Learner = TypeVar("Learner")
"""A `Network`, or a pgmpy model."""


def attach_hooks(model: Model, network: Network, folder: Path) -> Network:
    for index, entry in enumerate(model.learn):
        with at("learn", index):
            network = learn(network, entry, folder=folder)
    return network


def learn(
    network: Learner,
    *hooks: Entry | Hook,
    folder: str | Path = ".",
    priors: Mapping[str, Amount] | None = None,
) -> Learner:
    """With more hooks: entries such as `FailureCounts(...)`, or your own. Tables are read now, from `folder`.

    Hooks run in order, except that pseudo-tests and particle filters come after all that the fleet tells.
    A parameter may be an entry of a table, `NODE.STATE` or `NODE[PARENT STATES].STATE`, and `priors`
    gives parameters their distributions first. A pgmpy model comes back as a copy whose tables are
    the posterior means after all the records.
    """
    if isinstance(network, Network):
        return cast(Learner, _attach(network, hooks, folder, priors or {}))
    if not hasattr(network, "cpds"):
        raise InputError(
            f"{network!r:.60} is not a network", "Use bndra.from_pgmpy, bndra.build or bndra.load."
        )
    from bndra.network.pgmpy_models import Cpds

    cpds = Cpds(network)
    learnt = _attach(cpds.network(1.0, "h"), hooks, folder, priors or {})
    warn(learnt.warnings)
    return cast(Learner, cpds.with_tables(learnt))


@keeping_tables
def _attach(
    network: Network, hooks: Sequence[Entry | Hook], folder: str | Path, priors: Mapping[str, Amount]
) -> Network:
    for name, prior in priors.items():
        network = with_entry(network, name).with_parameters({name: prior})
    for hook in dated(tuple(hooks), network.clock):
        if isinstance(hook, type):
            raise InputError(f"{hook.__name__} is a class, not a hook", f"Give {hook.__name__}(...).")
        earlier = network.hooks
        if isinstance(hook, FailureCounts | PseudoTests | ParticleFilter) and hook.parameter:
            with at("parameter"):
                network = with_entry(network, hook.parameter)
        if isinstance(hook, FailureCounts):
            network = _attach_counts(hook, network, Path(folder))
        elif isinstance(hook, Lifetimes):
            from bndra.learning.lifetimes.hook import attach  # which brings scipy.optimize

            network = attach(hook, network, Path(folder))
        elif isinstance(hook, SequenceCounts):
            network = sequences.attach(hook, network, Path(folder))
        elif isinstance(hook, TableRecords):
            network = dirichlet.attach(hook, network, Path(folder))
        elif isinstance(hook, PseudoTests):
            network = condition.attach_tests(hook, network, Path(folder))
        elif isinstance(hook, ParticleFilter):
            network = condition.attach_filter(hook, network, Path(folder))
        elif hasattr(hook, "posterior"):
            network = network.with_hooks(hook)
        else:
            raise InputError(f"{hook!r:.60} is not a hook", "A hook has the method posterior.")
        network = network.extended(warnings=_repeats(network, network.hooks[-1], earlier))
    return network.changed(
        hooks=tuple(sorted(network.hooks, key=lambda x: isinstance(x, Tested | Monitored)))
    )


def _repeats(network: Network, new: Hook, earlier: Sequence[Hook]) -> Iterator[str]:
    """Where the very same counts reach a parameter again, as through two items that share it."""
    if not isinstance(new, Tallies):
        return
    fresh = {source(network.parameters, name)[0]: x for name, x in new.totals.items() if x.any()}
    for old in earlier:
        if isinstance(old, Tallies) and old.table == new.table and np.array_equal(old.times, new.times):
            for name, totals in old.totals.items():
                if np.array_equal(fresh.get(shared := source(network.parameters, name)[0], ()), totals):
                    yield f"two hooks give '{shared}' the records of {new.table}, so they count twice"
                    return


def _attach_counts(spec: FailureCounts, network: Network, folder: Path) -> Network:
    with at("parameter"):
        name, prior = source(network.parameters, spec.parameter)
        kind = network.kind(spec.parameter)
        pair = POISSON if kind.time_power == -1 else BINOMIAL if kind == units.PROBABILITY else None
        if pair is None and kind != units.ANY:
            raise InputError(f"'{spec.parameter}' is neither a rate nor a probability")
        if spec.alpha is None and not isinstance(prior, Distribution):
            example = "beta(0.5, 50)" if pair == BINOMIAL else "gamma(0.9, 441000)"
            raise InputError(
                f"records cannot change '{name}', a fixed number", f"Give it a prior, like {example}."
            )
    counts = read_counts(
        spec, folder, network.time_unit, pair, usual=BINOMIAL if isinstance(prior, Beta) else POISSON
    )
    network = with_origins(network.extended(warnings=counts.warnings), {str(spec.data): counts.origin})
    if spec.alpha is not None:
        unit_posteriors.hyperpriors(spec, counts)
        unit = unit_posteriors.chosen(
            counts, spec.unit or NEW_UNIT, list(unit_posteriors.listing(counts.paths))
        )
        return network.with_hooks(Hierarchical(spec.parameter, prior, spec, counts, unit))
    rows = np.ones(len(counts.times), dtype=bool)
    if spec.unit is not None:
        rows = counts.owners == counts.names.index(unit_posteriors.chosen(counts, spec.unit, counts.names))
    table = f"{spec.data}{f', unit {spec.unit}' if spec.unit else ''}"
    records = {spec.parameter: np.column_stack([counts.failures, counts.survived])[rows]}
    return network.with_hooks(Tallies.of(counts.pair, counts.times[rows], records, table))
