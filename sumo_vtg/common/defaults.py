"""Default arguments that a scenario may replace, unless the caller has given a value of their own."""

from typing import TypeVar

Value = TypeVar("Value")


class DefaultValue(float):
    """A float that also records that the caller left the argument out. Only `given_or` treats it differently."""


class DefaultNames(tuple[str, ...]):
    """A tuple of names that also records that the caller left the argument out."""


def given_or(given: Value, usual: Value) -> Value:
    """Return `given` if the caller passed it, and `usual` if it is only the argument's default."""
    return usual if isinstance(given, DefaultValue | DefaultNames) else given
