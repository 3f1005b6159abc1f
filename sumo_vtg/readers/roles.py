"""Works out each column's role, such as `speed` or `gap`, from the names that such columns usually have."""

import re
from collections.abc import Collection, Mapping

from sumo_vtg.common.units import si_factor
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.readers.sheet import column_key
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


def unit_in_key(key: str, role: str) -> str | None:
    """Return the unit at the end of a key that is a usual name for the role, such as "mph" in "speedmph".

    The result is "" for a usual name without a unit, and None for any other key.
    """
    return next((unit for pattern in _KEY_PATTERNS[role] if (unit := unit_after(pattern, key, role)) is not None), None)


def unit_after(pattern: str, key: str, role: str) -> str | None:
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
        keys = [key for pattern in patterns for key in columns if unit_after(pattern, key, role) is not None]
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


def find_column(name: str, names: Mapping[str, str]) -> str:
    """Return the key of the column that the user means by a name, or "" if there is none.

    A number is the column's place, from 1, unless a column has that name. A "-" before it is ignored.
    """
    by_name, bare = {each: key for key, each in reversed([*names.items()]) if each}, name.removeprefix("-")
    if key := by_name.get(name) or by_name.get(bare):
        return key
    if bare.isdecimal():
        return list(names)[int(bare) - 1] if len(bare) < 10 and 1 <= int(bare) <= len(names) else ""
    return column_key(name) if column_key(name) in names else ""


def apply_user_columns(roles: Mapping[str, str], given: Mapping[str, str], names: Mapping[str, str]) -> dict[str, str]:
    """Return the column keys by role, with the user's choices in `given` overriding those in `roles`.

    `names` are the header's names by key. An empty name in `given` leaves the role out. Naming a gap also drops a
    spacing that was recognised, and the other way round; the same holds for the leader's and the relative speed.
    """
    chosen = {role: find_column(name, names) for role, name in given.items()}
    for role, key in chosen.items():
        if given[role] and not key:
            is_place = given[role].removeprefix("-").isdecimal()
            hint = f"They count from 1 to {len(names)}." if is_place else suggestion(given[role], names.values())
            raise InputError(f"there is no column {given[role]!r}. {hint}")
    alternatives = ({"gap", "spacing"}, {"leader_speed", "relative_speed"})
    replaced = {role for pair in alternatives if any(map(chosen.get, pair)) for role in pair}
    kept = {role: key for role, key in roles.items() if key not in chosen.values() and role not in replaced}
    return {role: key for role, key in (kept | chosen).items() if key}


def join_names(names: Collection[str], most: int = 25) -> str:
    """Join up to `most` names for a message, each cut to 40 characters, and say how many more there are."""
    text = ", ".join(name[:40] for name in list(names)[:most])
    return f"{text} and {len(names) - most} more" if len(names) > most else text
