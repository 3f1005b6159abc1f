"""Which column is what, by its usual names."""

import re
from collections.abc import Collection, Mapping

from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.readers.sheet import column_key
from sumo_vtg.readers.units import factor
from sumo_vtg.settings.reading import DIMENSIONS

_OWN, _AHEAD = (
    "(?:follower|following|follow|ego|subject|host|own|sv|fv|f)",
    "(?:leader|leading|lead|preceding|front|lv|l)",
)
_SPEED, _PLACE = "(?:speed|velocity|vel|spd|v)", "(?:position|pos|x)"


def _of(car: str, what: str) -> str:
    return f"{car}(?:vehicle|veh|car)?{what}|{what}{car}"


LEADERS_LENGTH = _of(_AHEAD, "length")
# For each role, from the surest name to the least sure.
_NAMES = {
    "time": (
        "time",
        "t|timestamp|(?:test|totalelapsed|sim|simulation|global|date)time|timeindex|cyc",
        "elapsed(?:time)?",
    ),
    "speed": (_SPEED, _of(_OWN, _SPEED), f"(?:veh|car|v){_SPEED}|(?:.*,)?vehicle{_SPEED}|cyc", "targetspeed|vx"),
    "leader_speed": (_of(_AHEAD, _SPEED),),
    "relative_speed": (_of("(?:relative|rel|delta|d)", _SPEED) + f"|rangerate|{_SPEED}diff(?:erence)?",),
    "gap": (
        "gap",
        "(?:space|spatial|net|distance|bumper|leader)gap|gapdistance|clearance|(?:radar|target)range|ivs",
        _of("(?:leader|lead|relative|rel|following|radar)", "dist(?:ance)?"),
    ),
    "spacing": ("spacing|(?:space|spatial|distance)headway|dhw", "headway"),
    "position": (_PLACE, _of(_OWN, _PLACE), "localy|station|xloc"),
    "leader_position": (_of(_AHEAD, _PLACE),),
    "length": (LEADERS_LENGTH, "length|len|(?:vehicle|veh|car|v)length"),
    "vehicle": ("vehicle", "(?:vehicle|veh|car)(?:id|name|no|number)?", _of(_OWN, "id"), "id"),
    "leader": ("leader", _of(_AHEAD, "id") + "|preceding(?:vehicle)?"),
    "lane": ("lane(?:id|no|number|index)?",),
    "pair": (
        "(?:pair|trajectory|traj)(?:id|no|number|index)?",
        "(?:run|case|episode|event|trip|scene)(?:id|no|number|index)|run",
    ),
}
_HINTS = {
    "time": "time|sec|frame|zeit|^t",
    "speed": "speed|vel|^v(?!eh)",
    "gap": "gap|dist|headway|spac|range|sep",
    "vehicle": "(?<!val)id$|veh|car|driver|traj|pair|run|trip",
    "leader_speed": "lead|preced|front|ahead",
    "lane": "lane",
    "pair": "run|scene|road|edge|link|direction|site|location",
}


def usual_unit(key: str, role: str) -> str | None:
    """If the column has one of the role's names, the unit that this ends in, or ""."""
    return next((unit for pattern in _NAMES[role] if (unit := _unit_after(pattern, key, role)) is not None), None)


def _unit_after(pattern: str, key: str, role: str) -> str | None:
    if re.fullmatch(pattern, key) and key != "cyc":
        return ""
    for cut in range(1, len(key)) if role in DIMENSIONS else ():
        if factor(key[cut:], DIMENSIONS[role]) and re.fullmatch(f"(?:{pattern})(?:[,/:]|in)?", key[:cut]):
            return key[cut:]
    return None


def usual_roles(columns: Collection[str]) -> dict[str, str]:
    """The column for each role that one has. Columns such as `seconds` and `mph` are named by their unit alone."""
    found, columns = dict[str, str](), [key for key in columns if len(key) < 80]
    for role, patterns in _NAMES.items():
        keys = [key for pattern in patterns for key in columns if _unit_after(pattern, key, role) is not None]
        if role in ("time", "speed"):
            keys += [key for key in columns if len(key) > 2 and key != "min" and factor(key, role)]
        # These names mean other things too.
        keys += ["range"] * (
            role == "gap" and "range" in columns and bool({"leader_speed", "relative_speed"} & {*found})
        )
        keys += ["trackid"] * (
            role == "vehicle" and "trackid" in columns and "position" in found and "gap" not in found
        )
        if keys := [key for key in keys if key not in found.values()]:
            found[role] = keys[0]
    return found


def with_given(roles: Mapping[str, str], given: Mapping[str, str], names: Mapping[str, str]) -> dict[str, str]:
    """What a user names wins. An empty name leaves the role out."""
    by_name = {name: key for key, name in names.items()}
    chosen = {role: by_name.get(name) or column_key(name) for role, name in given.items()}
    for role, key in chosen.items():
        if key and key not in names:
            raise InputError(f"there is no column {given[role]!r}. {suggestion(given[role], list(by_name))}")
    rivals = ({"gap", "spacing"}, {"leader_speed", "relative_speed"})
    replaced = {role for pair in rivals if any(map(chosen.get, pair)) for role in pair}
    kept = {role: key for role, key in roles.items() if key not in chosen.values() and role not in replaced}
    return {role: key for role, key in (kept | chosen).items() if key}


def resembles(key: str, role: str) -> bool:
    return bool(re.search(_HINTS[role], key))


def not_understood(names: Mapping[str, str], given: Mapping[str, str]) -> InputError:
    roles = with_given(usual_roles(names), given, names)
    missing = [role for role in ("time", "speed") if role not in roles]
    for role in _HINTS:
        guess = next((key for key in names if key not in roles.values() and resembles(key, role)), "")
        if role not in roles and (guess or role in missing):
            roles[role] = guess
    line = ",".join(f"{role}={names.get(key, '?')}" for role, key in roles.items())
    return InputError(
        f"no known header: no column is called {' or '.join(missing)}. Its columns are {listed(names.values())}. "
        f'Say which is which, starting from --columns "{line}".'
    )


def listed(names: Collection[str], most: int = 25) -> str:
    return ", ".join(name[:40] for name in list(names)[:most]) + f" and {len(names) - most} more" * (len(names) > most)
