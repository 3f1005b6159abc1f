"""Figures and HTML reports. Each plotting function takes results and returns a Matplotlib figure."""
