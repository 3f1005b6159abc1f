"""Figures and HTML. Each plotting function takes results and returns a Matplotlib figure."""
