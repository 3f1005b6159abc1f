"""Stability, calibration and tuning."""
