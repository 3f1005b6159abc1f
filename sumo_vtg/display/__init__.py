"""Formatting of numbers and tables for people to read: in the terminal, a report, a notebook or LaTeX."""
