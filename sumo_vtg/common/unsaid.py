"""Defaults that a scenario may replace, where the caller has not given a value of their own."""

from typing import TypeVar

Value = TypeVar("Value")


class Unsaid(float):
    """It is its number to all but `or_else`."""


class UnsaidNames(tuple[str, ...]):
    """The same for names."""


def or_else(given: Value, usual: Value) -> Value:
    return usual if isinstance(given, Unsaid | UnsaidNames) else given
