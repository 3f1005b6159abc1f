"""Searches: for the manoeuvre that is worst for a law, and for the settings that are best for it."""
