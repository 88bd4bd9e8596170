"""The condition of degrading components, from their readings and inspections."""
