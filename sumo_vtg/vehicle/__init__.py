"""The car around a law, and its following loop linearised."""
