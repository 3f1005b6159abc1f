"""Scenario files, cars and the choice of law. Light to import, so that bad input is refused at once."""
