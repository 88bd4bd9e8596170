"""Studies that put many questions to a network."""
