"""Studies that need no SUMO: string stability, the analysis of recordings, calibration and tuning."""
