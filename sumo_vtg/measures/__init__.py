"""Measures of flow, safety, energy and comfort, computed from trajectories.

The same code serves SUMO runs, the platoon engine and recordings.
"""
