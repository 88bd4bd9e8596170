"""Ready-made dynamic Bayesian networks."""
