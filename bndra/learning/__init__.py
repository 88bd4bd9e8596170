"""Hooks that turn data into parameter posteriors."""
