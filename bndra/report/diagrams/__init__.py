"""Diagrams of a model: fault trees, event trees, bow-ties, a safety function's blocks, and the network."""

from bndra.report.diagrams.choice import diagram, kinds
from bndra.report.diagrams.picture import Diagram

__all__ = ["Diagram", "diagram", "kinds"]
