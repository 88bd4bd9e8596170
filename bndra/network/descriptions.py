"""What the analyst has written about the named parts of a model."""

from __future__ import annotations

from bndra.network.network import Network


def descriptions(network: Network) -> dict[str, str]:
    """By name, from the file that was imported and from each model that was lowered into the network."""
    models = [model for model in network.models if hasattr(model, "named_parts")]
    written = {name: x.description for model in models for name, x in model.named_parts() if x.description}
    return {**network.descriptions, **written}
