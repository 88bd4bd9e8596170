"""Whole plants, in which shared supports such as power and air join many trains in one process.

Given the supports' history, the trains are independent. `boyen_koller` conditions each train on the
supports' present state alone, which is quick. `histories` samples the supports' history and solves all
the rest exactly. `correction` measures the first against the second.
"""
