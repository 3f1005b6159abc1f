"""Loading any scenario, checking one run of it, and that run's result."""
