"""Saving a network in any format. What would change an answer is refused, and what is left out is named."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from bndra.converters.dft.lowering import dft_to_dbn
from bndra.converters.formats.amounts import MEANS, uncertain
from bndra.converters.formats.model_file import yaml
from bndra.converters.formats.model_file.model_document import document, rebaser
from bndra.converters.formats.model_file.node_document import node_document
from bndra.converters.formats.networks import two_slice
from bndra.converters.formats.networks.table_network import from_network
from bndra.converters.formats.tree_of import NotATreeError, lowered_tree, tree_of
from bndra.converters.origin import Origin
from bndra.distributions import Distribution
from bndra.errors import BndraError, InputError, some, unknown
from bndra.models.event_tree import EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.model import Model
from bndra.models.safety_function import SafetyFunction
from bndra.network.calendar import read_time
from bndra.network.initiators import RiskModel
from bndra.network.network import Network
from bndra.support import files, limits, units

FORMATS = {
    ".yaml": "YAML",
    ".yml": "YAML",
    ".dft": "Galileo",
    ".xml": "Open-PSA",
    ".xdsl": "XDSL",
    ".bif": "BIF",
    ".net": "NET",
    ".dot": "DOT",
    ".gv": "DOT",
}
Time = float | str


def write_network(
    network: Network,
    file: str | Path,
    times: Time | Iterable[Time] | None = None,
    step: Time | None = None,
    means: bool = False,
) -> list[str]:
    """Write a file in the format of its suffix, and give the warnings."""
    try:
        return _write(network, Path(file), times, step, means)
    except BndraError as error:
        error.file = error.file or file
        raise


def _write(
    network: Network, file: Path, times: Time | Iterable[Time] | None, step: Time | None, means: bool
) -> list[str]:
    form = FORMATS.get(file.suffix.lower())
    if form is None:
        raise unknown("kind of file", file.suffix, FORMATS)
    listed = [times] if isinstance(times, str | int | float) else [] if times is None else times
    moments = sorted({read_time(network, time) for time in listed})
    width = None if step is None else units.fixed(step, units.PERIOD, network.time_unit)
    if width and form != "XDSL":
        raise InputError(f"{form} has no time slices", "A step goes with XDSL.")
    if moments and form not in ("XDSL", "BIF", "NET"):
        raise InputError(f"a {form} model holds for all times", "Times go with XDSL, BIF and NET.")
    warnings = []
    if means and (names := uncertain(network)):
        values = network.parameters.items()
        fixed = {name: value.expectation() for name, value in values if isinstance(value, Distribution)}
        network = network.with_parameters(fixed)
        warnings.append(f"the distributions of {some(names)} are replaced by their means")
    if form == "DOT":
        network.diagram().save(file)
        return warnings
    if form == "Open-PSA":
        from bndra.converters.formats.openpsa import write_openpsa

        _refuse_records(network, form)
        return [*warnings, *(write_openpsa(network, file) or ())]
    content, more = _yaml(network, file.parent) if form == "YAML" else _other(network, form, moments, width)
    files.write(file, content)
    return warnings + more


def _refuse_records(network: Network, form: str) -> None:
    if network.observations or network.hooks or network.log:
        kinds = ["the log"] * bool(network.log)
        kinds += [f"the {x.source} of '{x.node}'" for x in network.observations if x.since is None]
        lost = some(kinds + ["what is learned from data"] * bool(network.hooks))
        raise InputError(f"{form} would lose {lost}", "Convert the model without its data.")


def _left_out(network: Network, plans: bool = True) -> list[str]:
    """What the model says that has no bearing on the network's probabilities."""
    model, tree = network.find(FaultTree), network.find(EventTree)
    parts = {
        "the plans": plans and model and model.plans,
        "the scenarios": getattr(model, "scenarios", None),
        "the costs": getattr(model, "costs", None),
        "the initiator's frequency": tree and tree.initiator.frequency is not None,
        "the initiators' frequencies": tree and len(tree.initiators) > 1,
        "the initiators and their outcomes": network.find(RiskModel) is not None and not tree,
        "the tolerable frequencies": getattr(model, "tolerable", None),
        "the losses": tree and tree.losses,
        "the safety function's mission and target": network.find(SafetyFunction),
    }
    lost = [part for part, present in parts.items() if present]
    return [f"the file keeps the network's probabilities, but not {', '.join(lost)}"] if lost else []


def _yaml(network: Network, folder: Path) -> tuple[str, list[str]]:
    origin = network.find(Origin)
    if origin and origin.gave(network):
        keys = document(origin.model, rebaser(origin.folder, folder))
        return yaml.dump({"name": network.name} | keys if network.name else keys), []
    _refuse_records(network, "a network that was changed after it was built")
    tree = lowered_tree(network)
    times = {"network": {"times": [*map(float, network.times)]}} if network.times else {}
    if tree and not origin:
        with suppress(InputError):  # its amounts may be arithmetic, which a file cannot hold
            keys = document(tree)
            again = dft_to_dbn(Model(**keys))
            if again.parameters == network.parameters and again.tops == network.tops:
                return yaml.dump(keys | times), []
    if network.tops:
        with suppress(NotATreeError):
            plans = {"plans": document(tree.plans)} if tree and tree.plans and not tree.common_cause else {}
            return yaml.dump(document(tree_of(network)) | plans | times), _left_out(network, plans=not plans)
    lowered = ["the event tree is written as plain nodes, since the network was changed after it was built"]
    return yaml.dump(node_document(network)), lowered * bool(network.find(EventTree)) + _left_out(network)


def _other(
    network: Network, form: str, times: Sequence[float], step: float | None
) -> tuple[str | bytes, list[str]]:
    _refuse_records(network, form)
    if names := uncertain(network):
        raise InputError(f"{form} would lose the distributions of {some(names)}", MEANS)
    warnings = _left_out(network)
    if form != "Galileo":
        content, more = _tables(network, form, times, step)
        return content, warnings + more
    from bndra.converters.formats.galileo.writer import write_galileo

    written = network.find(FaultTree) or FaultTree()
    try:
        text, more = write_galileo(tree_of(network), {*written.events, *written.gates} or network.nodes)
    except NotATreeError as error:
        raise InputError(
            f"Galileo holds only fault trees, and {error.cause}", "Choose XDSL or YAML."
        ) from None
    return text, warnings + more


def _tables(
    network: Network, form: str, times: Sequence[float], step: float | None
) -> tuple[str | bytes, list[str]]:
    from bndra.converters.formats.networks.bif import write_bif
    from bndra.converters.formats.networks.hugin import write_hugin
    from bndra.converters.formats.networks.xdsl import write_xdsl
    from bndra.network.unroll import tabulate, unroll

    warnings, count = [], 0
    if not network.nodes:
        raise InputError("the model has no nodes")
    if not network.dynamic:
        warnings = (
            ["nothing in the model changes, so times and steps have no effect"] if times or step else []
        )
        network, step = tabulate(network), None
    elif step := step or (two_slice.own_step(network) if form == "XDSL" and not times else None):
        last = max(times or network.times, default=9 * step)
        limits.check(last / step, limits.TIMES, "slices")
        count = math.ceil(last / step * (1 - 1e-9)) + 1
        network, warnings = two_slice.without_blocks(network, step)
        network = tabulate(two_slice.in_numbers(network, step))
    elif times := times or network.times:
        network = unroll(network, times)
    else:
        remedy = "Give --time, for a copy of each node per time" + ", or --step, for two slices" * (
            form == "XDSL"
        )
        raise InputError(f"the model changes with time, which {form} cannot hold as it is", f"{remedy}.")
    plain = from_network(two_slice.in_numbers(network, step), step, count)
    if form == "XDSL":
        return write_xdsl(plain), warnings
    return "\n".join([*(write_bif if form == "BIF" else write_hugin)(plain), ""]), warnings
