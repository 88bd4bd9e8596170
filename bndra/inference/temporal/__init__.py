"""Exact inference over time: a dynamic question is reduced to a static problem."""
