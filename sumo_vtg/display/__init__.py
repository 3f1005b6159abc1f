"""Numbers and tables as people read them: in the terminal, a report, a notebook or LaTeX."""
