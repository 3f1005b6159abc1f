"""Loading any scenario, and running it once."""
