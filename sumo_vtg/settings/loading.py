"""Changing settings by dotted keys, as in ``KEY=VALUE``."""

import copy
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from sumo_vtg.errors import InputError
from sumo_vtg.settings.base import as_list, flatten, validate
from sumo_vtg.settings.schema import Settings

Changes = Mapping[str, Any]
AnySettings = TypeVar("AnySettings", bound=Settings)


def parse_value(text: str) -> Any:
    """Read a value as TOML does, and as text where that fails."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text) if "." in text else text.strip()  # ".5" is no TOML
        except ValueError:
            return text.strip()
    return value if isinstance(value, int | float | str | list | dict) else text


def parse_values(text: str) -> list[Any]:
    """Values between commas, which may be lists or tables themselves.

    >>> parse_values("a,.5"), parse_values('["x", "y"],[]')
    (['a', 0.5], [['x', 'y'], []])
    """
    values = parse_value(f"[{text}]") if any(mark in text for mark in "[{\"'") else None
    return values if isinstance(values, list) else list(map(parse_value, as_list(text)))


def split_assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r} is not of the form KEY=VALUE, such as actuator.delay=0.2.")
    return key.strip(), value


def parse_changes(assignments: Iterable[str]) -> dict[str, Any]:
    """
    >>> parse_changes(["law.rho_v=0.5", "guard=false", "command=slowDown"])
    {'law.rho_v': 0.5, 'guard': False, 'command': 'slowDown'}
    """
    return {key: parse_value(value) for key, value in map(split_assignment, assignments)}


def _put(content: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    if parents[:1] == ["variants"] and "mix" in parents[2:]:  # a law's name may hold dots
        at = parents.index("mix", 2)
        parents, last = ["variants", ".".join(parents[1:at]), "mix"], ".".join([*parents[at + 1 :], last])
    elif parents[:1] == ["variants"] and len(parents) > 2:  # a variant's name may hold dots
        parents = ["variants", ".".join(parents[1:])]
    for parent in parents:
        content = content.setdefault(parent, {})
        if not isinstance(content, dict):
            raise InputError(f"Unknown setting {key!r}: {parent} is a single value or a list.")
    content[last] = value


def nest(changes: Changes) -> dict[str, Any]:
    """Turn dotted keys into nested tables."""
    content: dict[str, Any] = {}
    for key, value in flatten(changes).items():
        _put(content, key, value)
    return content


def _setting(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's own."""
    return value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value)


def change(settings: AnySettings, changes: Changes | None) -> AnySettings:
    """A copy of `settings` with dotted keys set."""
    if not changes:
        return settings
    content = settings.model_dump()
    flat = {key: _setting(value) for key, value in flatten(changes).items()}
    for key, value in flat.items():
        _put(content, key, value)
    changed = validate(type(settings), content)
    changed._changed, changed._in_file = settings._changed | flat, settings._in_file
    return changed.adjusted()
