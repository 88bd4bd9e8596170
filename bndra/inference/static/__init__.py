"""Exact answers to a static problem."""

from bndra.inference.static.solver import likeliest, solve

__all__ = ["likeliest", "solve"]
