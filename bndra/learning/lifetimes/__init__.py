"""Life distributions, from the ages at which units failed or were last seen working."""
