"""Works out each column's role, such as `speed` or `gap`, from the names that such columns usually have."""

import re
from collections.abc import Collection, Mapping

from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.readers.sheet import column_key
from sumo_vtg.readers.units import si_factor
from sumo_vtg.settings.reading import DIMENSIONS

_OWN = "(?:follower|following|follow|ego|subject|host|own|sv|fv|f)"
_AHEAD = "(?:leader|leading|lead|preceding|front|lv|l)"
_SPEED, _POSITION = "(?:speed|velocity|vel|spd|v)", "(?:position|pos|x)"


def _car_quantity(car: str, quantity: str) -> str:
    """Return a pattern for a quantity of one car in either order, such as "leadvehiclespeed" or "speedlead"."""
    return f"{car}(?:vehicle|veh|car)?{quantity}|{quantity}{car}"


LEADER_LENGTH_PATTERN = _car_quantity(_AHEAD, "length")
# For each role, the patterns that a whole column key may match, from the most certain to the least.
_KEY_PATTERNS = {
    "time": (
        "time",
        "t|timestamp|(?:test|totalelapsed|sim|simulation|global|date)time|timeindex|cyc",
        "elapsed(?:time)?",
    ),
    "speed": (
        _SPEED,
        _car_quantity(_OWN, _SPEED),
        f"(?:veh|car|v){_SPEED}|(?:.*,)?vehicle{_SPEED}|cyc",
        "targetspeed|vx",
    ),
    "leader_speed": (_car_quantity(_AHEAD, _SPEED),),
    "relative_speed": (_car_quantity("(?:relative|rel|delta|d)", _SPEED) + f"|rangerate|{_SPEED}diff(?:erence)?",),
    "gap": (
        "gap",
        "(?:space|spatial|net|distance|bumper|leader)gap|gapdistance|clearance|(?:radar|target)range|ivs",
        _car_quantity("(?:leader|lead|relative|rel|following|radar)", "dist(?:ance)?"),
    ),
    "spacing": ("spacing|(?:space|spatial|distance)headway|dhw", "headway"),
    "position": (_POSITION, _car_quantity(_OWN, _POSITION), "localy|station|xloc"),
    "leader_position": (_car_quantity(_AHEAD, _POSITION),),
    "length": (LEADER_LENGTH_PATTERN, "length|len|(?:vehicle|veh|car|v)length"),
    "vehicle": ("vehicle", "(?:vehicle|veh|car)(?:id|name|no|number)?", _car_quantity(_OWN, "id"), "id"),
    "leader": ("leader", _car_quantity(_AHEAD, "id") + "|preceding(?:vehicle)?"),
    "lane": ("lane(?:id|no|number|index)?",),
    "pair": (
        "(?:pair|trajectory|traj)(?:id|no|number|index)?",
        "(?:run|case|episode|event|trip|scene)(?:id|no|number|index)|run",
    ),
}
# Parts of a key that only hint at a role. They are used for suggestions, never to choose a column.
_LOOSE_PATTERNS = {
    "time": "time|sec|frame|zeit|^t",
    "speed": "speed|vel|^v(?!eh)",
    "gap": "gap|dist|headway|spac|range|sep",
    "vehicle": "(?<!val)id$|veh|car|driver|traj|pair|run|trip",
    "leader_speed": "lead|preced|front|ahead",
    "lane": "lane",
    "pair": "run|scene|road|edge|link|direction|site|location",
}


def unit_in_key(key: str, role: str) -> str | None:
    """Return the unit at the end of a key that is a usual name for the role, such as "mph" in "speedmph".

    The result is "" for a usual name without a unit, and None for any other key.
    """
    return next(
        (unit for pattern in _KEY_PATTERNS[role] if (unit := _unit_after(pattern, key, role)) is not None), None
    )


def _unit_after(pattern: str, key: str, role: str) -> str | None:
    """Return the unit that follows `pattern` in `key`: "" if nothing follows, and None if the key does not match."""
    if re.fullmatch(pattern, key) and key != "cyc":  # FASTSim's cycSecs and cycMps differ only in their units
        return ""
    if role not in DIMENSIONS:
        return None
    for cut in range(1, len(key)):
        if si_factor(key[cut:], DIMENSIONS[role]) and re.fullmatch(f"(?:{pattern})(?:[,/:]|in)?", key[:cut]):
            return key[cut:]
    return None


def usual_roles(columns: Collection[str]) -> dict[str, str]:
    """Return the column key for each role that can be recognised by name.

    A time or a speed may also be named by its unit alone, such as `seconds` or `mph`.
    """
    found, columns = dict[str, str](), [key for key in columns if len(key) < 80]
    for role, patterns in _KEY_PATTERNS.items():
        keys = [key for pattern in patterns for key in columns if _unit_after(pattern, key, role) is not None]
        if role in ("time", "speed"):
            keys += [key for key in columns if len(key) > 2 and key != "min" and si_factor(key, role)]
        # "range" and "trackid" have other meanings too, so they count only if the other columns fit.
        if role == "gap" and "range" in columns and ("leader_speed" in found or "relative_speed" in found):
            keys.append("range")
        if role == "vehicle" and "trackid" in columns and "position" in found and "gap" not in found:
            keys.append("trackid")
        if keys := [key for key in keys if key not in found.values()]:
            found[role] = keys[0]
    return found


def apply_user_columns(roles: Mapping[str, str], given: Mapping[str, str], names: Mapping[str, str]) -> dict[str, str]:
    """Return the column keys by role, with the user's choices in `given` overriding those in `roles`.

    `names` are the header's names by key. An empty name in `given` leaves the role out. Naming a gap also drops a
    spacing that was recognised, and the other way round; the same holds for the leader's and the relative speed.
    """
    by_name = {name: key for key, name in names.items()}
    chosen = {role: by_name.get(name) or column_key(name) for role, name in given.items()}
    for role, key in chosen.items():
        if key and key not in names:
            raise InputError(f"there is no column {given[role]!r}. {suggestion(given[role], list(by_name))}")
    alternatives = ({"gap", "spacing"}, {"leader_speed", "relative_speed"})
    replaced = {role for pair in alternatives if any(map(chosen.get, pair)) for role in pair}
    kept = {role: key for role, key in roles.items() if key not in chosen.values() and role not in replaced}
    return {role: key for role, key in (kept | chosen).items() if key}


def resembles(key: str, role: str) -> bool:
    """Return whether a column key hints at the role, so that it is worth suggesting to the user."""
    return bool(re.search(_LOOSE_PATTERNS[role], key))


def unknown_header_error(names: Mapping[str, str], given: Mapping[str, str]) -> InputError:
    """Return the error for a header with no known time or speed. It lists the columns and guesses a `--columns`."""
    roles = apply_user_columns(usual_roles(names), given, names)
    missing = [role for role in ("time", "speed") if role not in roles]
    for role in _LOOSE_PATTERNS:
        guess = next((key for key in names if key not in roles.values() and resembles(key, role)), "")
        if role not in roles and (guess or role in missing):
            roles[role] = guess
    line = ",".join(f"{role}={names.get(key, '?')}" for role, key in roles.items())
    return InputError(
        f"no known header: no column is called {' or '.join(missing)}. Its columns are {join_names(names.values())}. "
        f'Say which is which, starting from --columns "{line}".'
    )


def join_names(names: Collection[str], most: int = 25) -> str:
    """Join up to `most` names for a message, each cut to 40 characters, and say how many more there are."""
    text = ", ".join(name[:40] for name in list(names)[:most])
    return f"{text} and {len(names) - most} more" if len(names) > most else text
