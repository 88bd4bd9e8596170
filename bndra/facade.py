"""Joins a model's sections, templates and hooks into one network."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bndra.converters.dft.lowering import dft_to_dbn
from bndra.converters.formats.source import Source
from bndra.converters.origin import Origin
from bndra.converters.parameters import declare_parameters
from bndra.distributions import Distribution
from bndra.errors import InputError, unknown, warn
from bndra.models.data import dated
from bndra.models.log import Log
from bndra.models.model import Model
from bndra.network.calendar import with_origin
from bndra.network.network import Network
from bndra.support import memory, provenance
from bndra.tables.account import keeping_tables

if TYPE_CHECKING:
    from bndra.studies.batch_models import BatchResult
    from bndra.support.results import Result

SUFFIXES = (".yaml", ".yml", ".dft", ".json", ".jsinp", ".xml", ".xdsl", ".bif", ".net")


@memory.paused()
def load(file: str | Path, *more: str | Path, deviates: bool = False) -> Network:
    """Read a model in any format, known by its suffix.

    Only Open-PSA and SAPHIRE models may span several files. Open-PSA's deviates count as their means,
    unless `deviates` makes them uncertain parameters.
    """
    with provenance.recording() as sources:
        network = _load(file, more, deviates)
    return network.changed(sources=sources, loaded_parameters=dict(network.parameters))


def _load(file: str | Path, more: tuple[str | Path, ...], deviates: bool) -> Network:
    path = Path(file)
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        error = unknown("kind of file", suffix, SUFFIXES)
        error.file = file
        raise error
    if suffix == ".xml":
        from bndra.converters.formats.openpsa import read_openpsa

        return read_openpsa([file, *more], deviates=deviates)
    if deviates:
        raise InputError("only an Open-PSA model has deviates", "Drop the option.", file=file)
    if suffix == ".jsinp" or (suffix == ".json" and _is_saphire(file)):
        from bndra.converters.formats.saphire.reader import read_saphire

        return read_saphire([file, *more])
    if more:
        raise InputError("only an Open-PSA or a SAPHIRE model can be read from several files", file=more[0])
    if suffix in (".xdsl", ".bif", ".net"):
        from bndra.converters.formats.networks.reader import read_network

        return read_network(file)
    model, source = _read(file, suffix)
    with source.locating():
        network = build(model, path.parent)
    return network.changed(name=model.name or path.stem, warnings=(*source.warnings, *network.warnings))


def _is_saphire(file: str | Path) -> bool:
    from bndra.converters.formats import json_file

    return json_file.parse(file).kind == json_file.SAPHIRE


def _read(file: str | Path, suffix: str) -> tuple[Model, Source]:
    if suffix == ".dft":
        from bndra.converters.formats.galileo.reader import read_galileo

        return read_galileo(file)
    if suffix == ".json":
        from bndra.converters.formats import json_file
        from bndra.converters.formats.galileo.storm_json import read_storm

        document = json_file.parse(file)
        return read_storm(document), document.source
    from bndra.converters.formats.model_file.yaml import read_model

    return read_model(file)


@keeping_tables
def build(model: Model, folder: str | Path = ".") -> Network:
    """Lower each section of a model in turn. Paths to data are relative to `folder`."""
    if model.events_from is None:
        network = _lower(model, folder)
    else:
        from bndra.converters.formats.model_file.event_table import joined

        with joined(model, folder) as (whole, warnings):
            network = _lower(whole, folder).extended(warnings=warnings)
    return network.extended(model=Origin(model, Path(folder).absolute(), network))


def save(
    network: Network,
    file: str | Path,
    *,
    times: float | str | Iterable[float | str] | None = None,
    step: float | str | None = None,
    means: bool = False,
) -> None:
    """Write a network in the format of the file's suffix. What would change an answer is refused.

    XDSL, BIF and NET take a dynamic network as a copy of each node at each of some `times`. With a
    `step`, XDSL takes it as two slices. `means` puts each distribution's mean in its place.
    """
    from bndra.converters.formats.writing import write_network

    warn(write_network(network, file, times, step, means))


def with_log(network: Network, log: Any, folder: str | Path = ".") -> Network:
    """See `Network.with_log`."""
    from bndra.converters.maintenance.log_table import read_log

    spec = log if isinstance(log := Log.of(log), Log) else Log(**log)
    return read_log(network, dated(spec, network.clock), folder, _updated_rate)


def _updated_rate(prior: Distribution, failures: float, exposure: float) -> Distribution:
    from bndra.learning.rates.conjugate import POISSON
    from bndra.learning.rates.updating import update

    return update(POISSON, prior, failures, exposure)


def _lower(model: Model, folder: str | Path) -> Network:
    network = declare_parameters(model, Network(name=model.name, time_unit=model.time_unit))
    if model.origin:
        network = with_origin(network, model.origin)
    if model.degradation:
        from bndra.converters.degradation import resolve_references
        from bndra.templates.monitoring.dbn import monitoring_dbn

        degradation = resolve_references(model.degradation, folder, model.time_unit)
        network = monitoring_dbn(dated(degradation, network.clock), network, folder=folder)
    if model.sif:
        from bndra.templates.safety.dbn import safety_function_dbn

        network = safety_function_dbn(model.sif, network)
    used = model.used_by_event_trees()
    tree = model
    if model.network:
        from bndra.converters.network import add_before_trees

        network, tree, read = add_before_trees(model, network)
        used = (*used, *read)
    network = dft_to_dbn(tree, base=network, demanded=used)
    if event_trees := model.event_tree or model.event_trees:
        from bndra.converters.event_tree.lowering import event_tree_to_bn

        network = event_tree_to_bn(event_trees, network, tolerable=model.tolerable).extended(tops=tree.top)
    if model.network:
        from bndra.converters.network import add_network

        network = add_network(model.network, network).extended(tops=model.top)
    if model.learn:
        from bndra.learning.section import attach_hooks

        network = attach_hooks(model, network, Path(folder))
    if model.log:
        network = with_log(network, model.log, folder)
    if model.plans:
        from bndra.converters.maintenance.plans import check_plans

        check_plans(network)
    if model.scenarios or model.costs:
        from bndra.studies.maintenance.inputs import check_sections

        check_sections(model, network)
    return network


def batch(
    paths: str | Path | Iterable[str | Path],
    study: Callable[[Network], Result],
    *,
    deviates: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> BatchResult:
    """Load each model and give it to `study`. A folder stands for every model file below it.

    A model that fails is reported in `errors`, and the rest go on. Workers read the files
    themselves, and other processes need a `study` that can be pickled. `deviates` is as for `load`.
    """
    from bndra.converters.formats.json_file import holds_model
    from bndra.studies.batch_models import model_files, study_files

    found = model_files(paths, SUFFIXES, lambda file: file.suffix.lower() != ".json" or holds_model(file))
    return study_files(found, partial(load, deviates=deviates), study, executor, progress)
