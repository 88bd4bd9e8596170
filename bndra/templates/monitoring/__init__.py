"""The DBN of a degrading component, with its sensors and inspections."""
