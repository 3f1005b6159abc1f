"""Choosing, driving and measuring the cars of a running SUMO. `step.py` has the order in which that happens."""
