"""The frequencies of outcomes."""
