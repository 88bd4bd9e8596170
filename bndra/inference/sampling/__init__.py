"""Monte Carlo simulation, for what is past the exact budget."""
