"""Defaults that a scenario may replace, where the caller has not given a value of their own."""

from typing import TypeVar

Value = TypeVar("Value")


class DefaultValue(float):
    """It is its number to all but `given_or`."""


class DefaultNames(tuple[str, ...]):
    """The same for names."""


def given_or(given: Value, usual: Value) -> Value:
    return usual if isinstance(given, DefaultValue | DefaultNames) else given
