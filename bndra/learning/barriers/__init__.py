"""Barriers and probability tables, from counts of sequences and from condition data."""
