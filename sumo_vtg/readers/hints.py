"""The `--columns` options that messages offer. Each can be pasted into a shell as it stands."""

import re
import shlex
from collections.abc import Mapping

from sumo_vtg.common.units import unit_in_name
from sumo_vtg.errors import InputError
from sumo_vtg.readers.roles import apply_user_columns, find_column, join_names, usual_roles
from sumo_vtg.settings.reading import DIMENSIONS

# For each role, the parts of a key that hint at it, from the most telling to the least. They never choose a column.
_HINTS = {
    "time": ("time|zeit", "sec(?!t)|^t(?:$|\\d|ms|s$)"),
    "speed": ("speed|vel", "^v(?!eh)"),
    "gap": ("gap", "dist|headway|spac|range|sep"),
    "vehicle": ("(?<!val)id$|veh|car|driver|traj|pair|run|trip",),
    "leader_speed": ("lead|preced|front|ahead",),
    "lane": ("lane",),
    "pair": ("run|scene|road|edge|link|direction|site|location",),
}
# The parts of a key that show what its column holds. The first that matches decides.
_QUANTITIES = {
    "other": "acc(?:el|$)|jerk|ang(?:le|ular)|yaw|class|type|limit|width|length|count|frame|flag|status|ttc|thw",
    "label": r"(?<!val)id\d*$|lane",
    "time between cars": "(?:time|sec).*(?:gap|headway|coll)|(?:gap|headway).*(?:time|sec)",
    "speed": "speed|vel|rate",
    "time": "time",
    "length": "gap|dist|headway|spac|range|pos",
}
_OTHER_SIGNAL = re.compile(r"(?i)(?:^|[\W_])a[xy]?(?:$|[\W_])|/s(?:\^?2|²)|rpm|\brad\b|\bdeg\b|engine|motor|%")
"""Finds the symbol or the unit of an acceleration or a turning speed in a name."""
_UNSAFE = re.compile(r'["$`\\!%\n\r]|,\s*\w+\s*=|^-')
"""Finds what a shell would act on inside double quotes, and what `--columns` would take for its own syntax."""


def resembles(key: str, name: str, role: str, strength: int = 2) -> bool:
    """Return whether a column hints at the role, and neither its name nor its unit shows another dimension.

    With a `strength` of 1, only the most telling hints count.
    """
    if not any(re.search(pattern, key) for pattern in _HINTS[role][:strength]):
        return False
    if _OTHER_SIGNAL.search(name) or (role == "speed" and re.search(_HINTS["leader_speed"][0], key)):
        return False
    return _quantity(key) in (None, DIMENSIONS.get(role, "label")) and _unit_fits(name, role)


def _quantity(key: str) -> str | None:
    return next((quantity for quantity, pattern in _QUANTITIES.items() if re.search(pattern, key)), None)


def _unit_fits(name: str, role: str) -> bool:
    """Return False if a column's name ends in a unit that is not of the role's dimension."""
    dimension = next((x for x in ("speed", "length", "time") if unit_in_name(name, x)), None)  # "m/s" ends in "s" too
    return dimension in (None, DIMENSIONS.get(role))


def columns_flag(names: Mapping[str, str], given: Mapping[str, str], keys: Mapping[str, str]) -> str:
    """Return a `--columns` option: what the user has `given`, and the columns with these `keys`, both by role.

    `names` are the header's names by key. A key may have a "-" before it. A name that would not survive the shell or
    the option's syntax is replaced by its column's number.
    """
    chosen = {role: ("-" if _is_negated(role, x) else "") + find_column(x, names) for role, x in given.items()}
    parts = []
    for role, signed_key in (chosen | dict(keys)).items():
        sign, key = ("-", signed_key[1:]) if _is_negated(role, signed_key) else ("", signed_key)
        name = names.get(key, "")
        if key and (_UNSAFE.search(name) or find_column(name, names) != key):
            place = str(list(names).index(key) + 1)
            name = place if find_column(place, names) == key else name
        parts.append(f"{role}={sign}{name}")
    line = ",".join(parts)
    return f"--columns {shlex.quote(line)}" if re.search(r'["$`\\!\n\r]', line) else f'--columns "{line}"'


def _is_negated(role: str, name: str) -> bool:
    return role in ("relative_speed", "position") and name.startswith("-")


def _guess(names: Mapping[str, str], role: str) -> str:
    """Return the key of the column that is likeliest to hold the role, or ""."""
    found = [key for strength in (1, 2) for key, name in names.items() if resembles(key, name, role, strength)]
    if role in ("time", "speed"):  # a unit alone tells these, since a file has few of them
        with_unit = [key for key, name in names.items() if unit_in_name(name, role) and _unit_fits(name, role)]
        found += [key for key in with_unit if _quantity(key) in (None, role) and not _OTHER_SIGNAL.search(names[key])]
    return found[0] if found else ""


class UnknownHeaderError(InputError):
    """A table whose header lacks a column that is needed. `names` are the header's names by key."""

    names: Mapping[str, str] = {}


def unknown_header_error(names: Mapping[str, str], given: Mapping[str, str]) -> InputError:
    """Return the error for a header with no known time or speed. It lists the columns and guesses a `--columns`."""
    usual = {role: key for role, key in usual_roles(names).items() if _unit_fits(names[key], role)}
    roles = apply_user_columns(usual, given, names)
    missing = [role for role in ("time", "speed") if role not in roles]
    served = {"gap"} if "spacing" in roles else set()
    for role in ("time", "speed", "gap", "vehicle", "leader_speed", "lane", "pair"):
        free = {key: name for key, name in names.items() if key not in roles.values()}
        if role not in {*roles, *given, *served} and (guess := _guess(free, role)):
            roles[role] = guess
    message = (
        f"no known header: no column is called {' or '.join(missing)}. Its columns are {join_names(names.values())}."
    )
    guessed = {role: key for role, key in roles.items() if role not in given}
    start = f"starting from {columns_flag(names, given, guessed)}" if roles else "with --columns"
    message += f" Say which is which, by name or by number, {start}."
    if lacking := [role for role in missing if role not in roles]:
        message += f" Add {' and '.join(f'{role}=NAME' for role in lacking)} to it."
    if "time" in lacking and any("frame" in key for key in names):
        message += " A count of frames also needs its rate, as in --units time=10Hz."
    error = UnknownHeaderError(message)
    error.names = names
    return error
