"""Galileo (.dft) files."""
