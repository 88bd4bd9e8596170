"""Reading the networks of other Bayesian network tools."""

from __future__ import annotations

import re
from pathlib import Path

from bndra.converters.formats.networks.table_network import to_network
from bndra.converters.formats.source import Source
from bndra.network.network import Network
from bndra.support import files, limits


def read_network(file: str | Path) -> Network:
    """Read GeNIe's XDSL, BIF or Hugin's NET, known by the suffix."""
    source, suffix = Source(file), Path(file).suffix.lower()
    with source.locating():
        data = files.read_bytes(file)
        if suffix == ".xdsl":
            from bndra.converters.formats.networks.xdsl import read_xdsl

            net = read_xdsl(data, source)
        else:
            from bndra.converters.formats.networks.bif import read_bif
            from bndra.converters.formats.networks.hugin import read_hugin

            text, source.warnings = files.decode(data, file)
            opening = "variable" if suffix == ".bif" else "node"  # counted first, since parsing is slow
            limits.check(len(re.findall(rf"\b{opening}\s++[^\s{{]++\s*+{{", text)), limits.NODES, "nodes")
            net = (read_bif if suffix == ".bif" else read_hugin)(text, source)
        network = to_network(net, source)
    return network.changed(name=network.name or Path(file).stem, warnings=tuple(source.warnings))
