"""Exact answers to a static problem."""

from bndra.inference.static.cut_sets import likeliest_cut_sets
from bndra.inference.static.solver import likeliest, solve

__all__ = ["likeliest", "likeliest_cut_sets", "solve"]
