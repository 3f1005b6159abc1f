"""Judging laws side by side: stability, safety, comfort and capacity."""
