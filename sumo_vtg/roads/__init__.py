"""The roads that SUMO runs: the built-in ones, and a user's."""
