"""Probabilities and failure frequencies over time: their values, averages and peaks."""
