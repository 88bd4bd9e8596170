"""Failure rates and probabilities of failure on demand, from counts of failures."""
