"""Trajectories in, numbers out. The same code serves SUMO, the platoon engine and recordings."""
