"""What a run in SUMO measures, step by step: counts, trips, overrides and trajectories."""
