"""Engines, and the choice among them."""
