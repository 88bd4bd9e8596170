"""Maintenance plans: what follows from each, and which is best."""
