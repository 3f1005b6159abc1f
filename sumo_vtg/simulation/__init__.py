"""`Simulation`: observe, step and result, over either engine. `run` and the sweeps are loops over it."""
