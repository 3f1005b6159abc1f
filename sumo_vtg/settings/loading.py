"""Parses ``KEY=VALUE`` assignments, and changes settings by dotted keys such as ``actuator.delay``."""

import copy
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from sumo_vtg.errors import InputError
from sumo_vtg.settings.base import as_list, flatten, validate
from sumo_vtg.settings.schema import Settings

Changes = Mapping[str, Any]
"""New values for settings, by dotted key or in nested tables."""
AnySettings = TypeVar("AnySettings", bound=Settings)
_TABLES_OF_A_VARIANT = ("mix", "inputs", "units", "parameters")


def parse_value(text: str) -> Any:
    """Read a value as TOML does, and as text where that fails."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):  # Python also refuses thousands of digits, or of brackets
        try:
            return float(text) if "." in text else text.strip()  # ".5" is not valid TOML
        except ValueError:
            return text.strip()
    return value if isinstance(value, int | float | str | list | dict) else text


def parse_values(text: str) -> list[Any]:
    """Read values that are separated by commas. Each may itself be a list or a table.

    >>> parse_values("a,.5"), parse_values('["x", "y"],[]')
    (['a', 0.5], [['x', 'y'], []])
    """
    values = parse_value(f"[{text}]") if any(mark in text for mark in "[{\"'") else None
    return values if isinstance(values, list) else list(map(parse_value, as_list(text)))


def split_assignment(text: str) -> tuple[str, str]:
    """Split ``KEY=VALUE`` at the first equals sign, and leave the value as text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r} is not of the form KEY=VALUE, such as actuator.delay=0.2.")
    return key.strip(), value


def parse_changes(assignments: Iterable[str]) -> dict[str, Any]:
    """Read ``KEY=VALUE`` assignments into a dict of parsed values.

    >>> parse_changes(["law.rho_v=0.5", "guard=false", "command=slowDown"])
    {'law.rho_v': 0.5, 'guard': False, 'command': 'slowDown'}
    """
    return {key: parse_value(value) for key, value in map(split_assignment, assignments)}


def split_variant_key(key: str) -> tuple[str, str, str]:
    """Split what follows ``variants.`` into the variant's name, its parameter, and the entry if that is a table.

    A variant's name may hold dots, and so may an entry.

    >>> split_variant_key("vtg-0.75.rho_u"), split_variant_key("acc.parameters.pid.k")
    (('vtg-0.75', 'rho_u', ''), ('acc', 'parameters', 'pid.k'))
    """
    parts = key.split(".")
    at = next((i for i in range(1, len(parts)) if parts[i] in _TABLES_OF_A_VARIANT), len(parts) - 1)
    return ".".join(parts[:at]), parts[at], ".".join(parts[at + 1 :])


def _set_dotted_key(content: dict[str, Any], key: str, value: Any) -> None:
    """Set a value in the nested tables of `content`, and create any tables that are missing on the way."""
    *parents, last = key.split(".")
    if len(parents) > 50:
        raise InputError(f"Unknown setting {key[:40]!r}...: it has too many parts.")
    if parents[:1] == ["variants"] and len(parents) > 1:
        variant, parameter, entry = split_variant_key(key.removeprefix("variants."))
        *parents, last = ["variants", variant, parameter, entry] if entry else ["variants", variant, parameter]
    for parent in parents:
        content = content.setdefault(parent, {})
        if not isinstance(content, dict):
            raise InputError(f"Unknown setting {key!r}: {parent} is a single value or a list.")
    content[last] = value


def nest(changes: Changes) -> dict[str, Any]:
    """Turn dotted keys into nested tables."""
    content: dict[str, Any] = {}
    for key, value in flatten(changes).items():
        _set_dotted_key(content, key, value)
    return content


def _plain_copy(value: Any) -> Any:
    """Return a deep copy of a value, with a NumPy number or array converted to Python's own types."""
    return value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value)


def change(settings: AnySettings, changes: Changes | None) -> AnySettings:
    """Return a validated copy of `settings` with the changes made, or `settings` itself if there are none.

    The copy remembers which keys were changed, so that one without an effect can be reported.
    """
    if not changes:
        return settings
    content = settings.model_dump()
    flat = {key: _plain_copy(value) for key, value in flatten(changes).items()}
    for key, value in flat.items():
        _set_dotted_key(content, key, value)
    changed = validate(type(settings), content)
    changed._changed, changed._in_file = settings._changed | flat, settings._in_file
    return changed.adjusted()
